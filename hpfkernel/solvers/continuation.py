"""The normal solution, reached by raising all powers together from the idle grid.

The path is followed by its arc length, with a tangent predictor and Newton's method as corrector
(Ajjarapu and Christy, 1992). So it is followed up to its nose, where the grid collapses.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hpfkernel.solvers.newton import Iterate, at_fixed_power, newton
from hpfkernel.solvers.tangent import Residual, Tangent

LONGEST_PU = 0.12  # of a stride, in the voltage that moves most
SHORTEST_PU = 1e-5
MAX_STRIDES = 300
NOSE_PRECISION = 1e-3  # relative, in the power
_CORRECTOR_STEPS = 6
_LAST_STEPS = 12  # at full power, where the nose may be near
_PATH_PU = 1e-6  # the tolerance on the way
_BEND = 0.3  # of a stride: a larger correction may have left the path
_KINK_PU = 2e-3  # a correction that is always allowed, since a law's limits bend the path at once


class Path(NamedTuple):
    y: np.ndarray  # where each case ended; the last entry is stretched
    steps: np.ndarray  # of Newton's method
    reached: np.ndarray  # the largest share of the power that has a solution; NaN if not known


def raise_power(residual: Residual, tolerance: float, limit: int) -> Path:
    """`limit` bounds the steps of each corrector."""
    y = residual.point(residual.equations.start(), share=0)
    y, value, steps = newton(residual, y, at_fixed_power(y), _PATH_PU, limit)
    started = residual.size(value) <= _PATH_PU
    # Measure the power by what it does to the voltages, so that neither swamps the other.
    effect = np.linalg.norm(residual(residual.point(residual.state(y))), axis=1)
    residual = replace(residual, stretch=np.where(effect > 1e-3, effect, 1e-3))
    direction = _direction(residual, y, value, at_fixed_power(y))
    path = Path(y, steps, np.full(len(y), np.nan))
    strides, cases = np.full(len(y), LONGEST_PU), np.flatnonzero(started)
    for _ in range(MAX_STRIDES):
        if not len(cases):
            break
        own, y, along = residual.take(cases), path.y[cases], direction[cases]
        share, rate = own.share(y), own.share(along)
        length, to_end = strides[cases] / own.distance(along), (1 - share) / rate
        is_last = to_end <= length
        length = np.where(is_last, to_end, length)
        found, is_sound = _stride(own, y, along, length, is_last, tolerance, limit)
        onward = np.full_like(y, np.nan)
        if len(sound := np.flatnonzero(is_sound)):
            onward[sound] = _direction(
                own.take(sound), found.y[sound], found.value[sound], along[sound]
            )
        rises, falls = onward[:, -1] > 0, onward[:, -1] <= 0
        path.y[cases[rises]], direction[cases[rises]] = found.y[rises], onward[rises]
        path.steps[cases] += found.steps

        # Past the nose, the share is a parabola over the stride, and lies below its first tangent.
        to_nose = length * rate / (rate - own.share(onward))
        nose = share + rate * to_nose / 2
        is_nose = falls & (share + rate * length < 1) & (nose - share < 10 * NOSE_PRECISION * share)
        taken = np.abs(length) * own.distance(along)
        shorter = taken * np.where(falls, np.clip(0.8 * to_nose / length, 0.2, 0.8), 0.4)
        strides[cases] = np.where(rises, np.minimum(1.6 * strides[cases], LONGEST_PU), shorter)
        is_stuck = ~rises & ~(strides[cases] > SHORTEST_PU)
        reached = np.select([rises & is_last, is_nose, is_stuck], [1.0, nose, share], np.nan)
        path.reached[cases] = reached
        cases = cases[np.isnan(reached)]
    return path


def _stride(
    residual: Residual,
    y: np.ndarray,
    along: np.ndarray,
    length: np.ndarray,
    is_last: np.ndarray,
    tolerance: float,
    limit: int,
) -> tuple[Iterate, np.ndarray]:
    """The next points, and whether each lies on the same path."""
    predicted = y + length[:, None] * along
    border = np.where(is_last[:, None], at_fixed_power(y), along)
    goal = np.where(is_last, tolerance, max(tolerance, _PATH_PU))
    most = np.minimum(limit, np.where(is_last, _LAST_STEPS, _CORRECTOR_STEPS))
    found = newton(residual, predicted, border, goal, most, halvings=3)
    allowed = np.maximum(_BEND * residual.distance(predicted - y), _KINK_PU)
    is_near = residual.distance(found.y - predicted) <= allowed
    return found, is_near & (residual.size(found.value) <= np.maximum(goal, 1e-10))


def _direction(
    residual: Residual, y: np.ndarray, value: np.ndarray, last: np.ndarray
) -> np.ndarray:
    """The path's tangent, of length 1, on the side of the last one."""
    tangent = Tangent(residual, y, value).solve(at_fixed_power(y), last)
    return tangent / np.linalg.norm(tangent, axis=1, keepdims=True)
