"""Solving a batch's equations: a fixed point, and Newton's method for the cases that stall.

Each case stops on its own residual, so its result does not depend on its neighbours.
"""

from dataclasses import dataclass

import numpy as np

from hpfkernel.network.reduction import DenseReduction
from hpfkernel.solvers.equations import Equations

SLOW = 0.6  # a fixed-point step that leaves more of the residual than this has stalled
ROUGH_STEPS = 5
KRYLOV_SIZE = 60
KRYLOV_BYTES = 100_000_000
FORCING = 1e-3  # how exactly each Newton step is solved for
DIFFERENCE_PU = 1e-7  # the step of finite differences
HALVINGS = 8
PATIENCE = 3  # Newton steps in a row that may gain less than a tenth


@dataclass
class Outcome:
    ports: np.ndarray  # (order, port, case)
    injected: np.ndarray  # likewise
    iterations: np.ndarray
    residual: np.ndarray


def iterate(equations: Equations, tolerance: float, limit: int) -> Outcome:
    outcome = _fixed_point(equations, tolerance, limit)
    stalled = np.flatnonzero(~(outcome.residual <= tolerance) & (outcome.iterations < limit))
    per_case = 2 * KRYLOV_SIZE * max(outcome.ports[..., 0].nbytes, 1)
    step = max(1, KRYLOV_BYTES // per_case)
    for first in range(0, len(stalled), step):
        cases = stalled[first : first + step]
        _newton(equations.take(cases), cases, outcome, tolerance, limit)
    return outcome


def _first_guess(equations: Equations, limit: int) -> tuple[np.ndarray, int]:
    """A few cheap steps, and their number. Only exact steps are judged, so they cost no digits."""
    steps = min(ROUGH_STEPS, limit - 1)
    if not (steps and equations.laws and isinstance(equations.reduction, DenseReduction)):
        return equations.start(), 0
    rough = equations.rough()
    u = rough.start()
    for _ in range(steps - 1):
        u = rough.step(u)[0]
    # The open-circuit voltage dwarfs the rest, so it is added in full precision.
    return equations.reduction.respond(rough.injections(u).astype(complex)), steps


def _fixed_point(equations: Equations, tolerance: float, limit: int) -> Outcome:
    (u, spent), count = _first_guess(equations, limit), equations.count
    outcome = Outcome(
        np.empty(u.shape, complex),
        np.empty(u.shape, complex),
        np.zeros(count, int),
        np.zeros(count),
    )
    cases, running, last = np.arange(count), np.ones(count, bool), np.full(count, np.inf)
    for iteration in range(spent + 1, limit + 1):
        following, injected = equations.step(u)
        residual = equations.residual(following - u)
        # The first steps may rise, while the fundamental settles and the harmonics follow it.
        progress = residual < (SLOW * last if iteration > 3 else np.inf)
        going = running & progress & (residual > tolerance) & (iteration < limit)
        if len(leaving := np.flatnonzero(running & ~going)):
            done = cases[leaving]
            outcome.injected[..., done] = injected[..., leaving]
            outcome.iterations[done], outcome.residual[done] = iteration, residual[leaving]
            stalled = leaving[~(residual[leaving] <= tolerance)]
            outcome.ports[..., cases[stalled]] = u[..., stalled]
        u, running, last = following, going, residual
        if not running.any():
            break
        if running.mean() < 0.7:  # dropping finished cases costs about a third of a step
            kept = np.flatnonzero(running)
            equations, u = equations.take(kept), u.take(kept, axis=-1)
            cases, running, last = cases[kept], running[kept], last[kept]
    return outcome


def _newton(
    equations: Equations, cases: np.ndarray, outcome: Outcome, tolerance: float, limit: int
) -> None:
    """Damped Newton-Krylov, from the better of the stalled iterate and the open circuit."""
    u = equations.start()
    keep = outcome.residual[cases] < equations.residual(equations.step(u)[0] - u)
    u = np.where(keep, outcome.ports[..., cases], u)
    mismatch = equations.step(u)[0] - u
    idle = np.zeros(len(cases), int)
    while len(cases):
        before = _norm(equations, mismatch)
        u = _line_search(equations, u, _newton_step(equations, u, mismatch), before)
        following, injected = equations.step(u)
        mismatch = following - u
        residual, after = equations.residual(mismatch), _norm(equations, mismatch)
        outcome.injected[..., cases], outcome.residual[cases] = injected, residual
        outcome.iterations[cases] += 1
        idle = np.where(after < 0.9 * before, 0, idle + 1)
        hopeful = (after < before) & (idle < PATIENCE) & (outcome.iterations[cases] < limit)
        kept = np.flatnonzero(hopeful & (residual > tolerance))
        equations, u, mismatch = equations.take(kept), u[..., kept], mismatch[..., kept]
        cases, idle = cases[kept], idle[kept]


def _norm(equations: Equations, mismatch: np.ndarray) -> np.ndarray:
    return np.linalg.norm(_as_vectors(equations, mismatch), axis=1)


def _as_vectors(equations: Equations, ports: np.ndarray) -> np.ndarray:
    """(case, real unknown) in p.u.: the laws are not analytic, so real and imaginary part apart."""
    per_unit = np.moveaxis(ports / equations.reduction.volts[:, None], -1, 0)
    return np.ascontiguousarray(per_unit).reshape(len(per_unit), -1).view(float)


def _as_ports(equations: Equations, vectors: np.ndarray) -> np.ndarray:
    volts = equations.reduction.volts
    return np.moveaxis(vectors.view(complex).reshape(len(vectors), -1, len(volts)) * volts, 0, -1)


def _newton_step(equations: Equations, u: np.ndarray, mismatch: np.ndarray) -> np.ndarray:
    """GMRES for each case, in the form that keeps the images of its directions orthonormal."""
    rest = _as_vectors(equations, mismatch)
    count, size = rest.shape
    goal = FORCING * np.linalg.norm(rest, axis=1)
    directions, images = np.empty((2, count, min(KRYLOV_SIZE, size), size))
    step, direction = np.zeros_like(rest), rest / np.linalg.norm(rest, axis=1, keepdims=True)
    going = np.ones(count, bool)
    for index in range(images.shape[1]):
        moved = u + DIFFERENCE_PU * _as_ports(equations, direction)
        image = (
            _as_vectors(equations, mismatch - (equations.step(moved)[0] - moved)) / DIFFERENCE_PU
        )
        overlap = (images[:, :index] @ image[..., None]).swapaxes(1, 2)
        image -= (overlap @ images[:, :index])[:, 0]
        direction = direction - (overlap @ directions[:, :index])[:, 0]
        length = np.linalg.norm(image, axis=1, keepdims=True)
        going &= length[:, 0] > 1e-7  # below this, the image is the differences' rounding
        images[:, index] = np.where(going[:, None], image / length, 0)
        directions[:, index] = np.where(going[:, None], direction / length, 0)
        share = (rest * images[:, index]).sum(axis=1, keepdims=True)
        step += share * directions[:, index]
        rest -= share * images[:, index]
        going &= np.linalg.norm(rest, axis=1) > goal
        if not going.any():
            break
        direction = images[:, index]
    return _as_ports(equations, step)


def _line_search(
    equations: Equations, u: np.ndarray, step: np.ndarray, before: np.ndarray
) -> np.ndarray:
    """The longest of 1, 1/2, 1/4, ... of each case's step that lowers its mismatch."""
    best, searching = u, np.ones(len(before), bool)
    for halving in range(HALVINGS):
        trial = u + step / 2**halving
        better = searching & (_norm(equations, equations.step(trial)[0] - trial) < before)
        best, searching = np.where(better, trial, best), searching & ~better
        if not searching.any():
            break
    return best
