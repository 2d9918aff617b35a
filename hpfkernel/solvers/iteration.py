"""Finding the normal solution: by a fixed point, else by Newton's method, else by continuation."""

import numpy as np

from hpfkernel.solvers.continuation import raise_power
from hpfkernel.solvers.equations import Equations
from hpfkernel.solvers.fixed_point import Outcome, fixed_point
from hpfkernel.solvers.newton import at_fixed_power, newton
from hpfkernel.solvers.tangent import Residual

# Other solutions lie at a low voltage, or are heavily distorted. One that is this near to the
# linear network's, or to the first step from it, is taken as the normal one at once.
NEAR_PU = 0.1
# The path also ends where a control resonance crosses an order, and may go on beyond it. A solution
# that is this near is kept then.
BEYOND_PU = 0.2
ROUNDING_PU = 1e-9  # a smaller residual that will not fall is rounding
_VALUES_AT_ONCE = 60_000  # of the states; GMRES keeps tens to hundreds of each


def iterate(equations: Equations, tolerance: float, limit: int) -> Outcome:
    outcome = fixed_point(equations, tolerance, limit)
    if equations.is_tentative:
        return outcome
    stalled = np.flatnonzero(~(outcome.residual <= tolerance) & (outcome.iterations < limit))
    step = max(1, _VALUES_AT_ONCE // max(outcome.outputs[..., 0].size, 1))
    for first in range(0, len(stalled), step):
        cases = stalled[first : first + step]
        residual = Residual(equations.take(cases), np.ones(len(cases)))
        last = residual.point(residual.equations.respond(outcome.outputs[..., cases]))
        linear = residual.point(residual.equations.start())
        is_better = residual.size(residual(last)) < residual.size(residual(linear))
        start = np.where(is_better[:, None], last, linear)
        _settle(residual, start, cases, outcome, tolerance, limit)
    return outcome


def newton_raphson(
    equations: Equations, start: np.ndarray | None, tolerance: float, limit: int
) -> Outcome:
    """The paper's method, for one case. Whichever solution a given `start` leads to is kept."""
    residual, cases = Residual(equations, np.ones(1), is_dense=True), np.zeros(1, int)
    linear = residual.point(state := equations.start()) if equations.ports else None
    if linear is None:
        return fixed_point(equations, tolerance, limit)
    outcome = Outcome.empty(state.shape)
    if start is not None:
        y = _within_reach(residual, residual.point(start), linear)
        y, _, outcome.iterations = newton(residual, y, at_fixed_power(y), tolerance, limit)
        _record(residual, y, cases, outcome)
    if not outcome.residual[0] <= tolerance and outcome.iterations[0] < limit:
        _settle(residual, linear, cases, outcome, tolerance, limit)
    return outcome


def _settle(
    residual: Residual,
    y: np.ndarray,
    cases: np.ndarray,
    outcome: Outcome,
    tolerance: float,
    limit: int,
) -> None:
    y, _, steps = newton(
        residual, y, at_fixed_power(y), tolerance, limit - outcome.iterations[cases]
    )
    outcome.iterations[cases] += steps
    _record(residual, y, cases, outcome)
    linear = residual.point(residual.equations.start())
    emitting = linear + np.pad(residual(linear), ((0, 0), (0, 1)))
    distance = np.fmin(_apart(residual, y - linear), _apart(residual, y - emitting))
    is_solved = outcome.residual[cases] <= max(tolerance, ROUNDING_PU)
    is_spent = ~is_solved & (outcome.iterations[cases] >= limit)
    if not len(doubtful := np.flatnonzero(~(is_solved & (distance < NEAR_PU)) & ~is_spent)):
        return
    path = raise_power(residual.take(doubtful), tolerance, limit)
    outcome.iterations[cases[doubtful]] += path.steps
    is_beyond = (is_solved & (distance < BEYOND_PU))[doubtful] & ~(path.reached == 1)
    if len(ended := doubtful[~is_beyond]):
        y, reached = path.y[~is_beyond], path.reached[~is_beyond]
        y[:, -1] = 1
        _record(residual.take(ended), y, cases[ended], outcome)
        outcome.reached[cases[ended]] = np.where(reached < 1, reached, np.nan)


def _apart(residual: Residual, step: np.ndarray) -> np.ndarray:
    """A distance in which each law's ports count by its leeway."""
    moved = residual.state(step)
    for devices in residual.equations.devices:
        moved[:, devices.rows] /= devices.law.leeway
    return residual.distance(residual.point(moved))


def _record(residual: Residual, y: np.ndarray, cases: np.ndarray, outcome: Outcome) -> None:
    state, equations = residual.state(y), residual.equations
    following, outcome.outputs[..., cases] = equations.step(state)
    outcome.residual[cases] = equations.residual(following - state)


def _within_reach(residual: Residual, y: np.ndarray, linear: np.ndarray) -> np.ndarray:
    """A start where a law has no value, such as 1 / v_D at a zero, moves towards the idle grid."""
    nearer = (linear + (y - linear) / 2**halving for halving in range(40))
    return next((y for y in nearer if np.isfinite(residual(y)).all()), linear)
