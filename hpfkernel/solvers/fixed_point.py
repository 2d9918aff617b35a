"""The cheap iteration that settles most cases. Each stops on its own residual."""

from dataclasses import dataclass

import numpy as np

from hpfkernel.solvers.anderson import Anderson
from hpfkernel.solvers.equations import Equations

SLOW = 0.6  # a step that leaves more of the residual than this has stalled
ROUGH_STEPS = 6
SLOWER_ROUGH_STEPS = 8  # a device's own loops, or an iterated change, take longer to settle
MIXED_PORTS = 200  # from here on a step is dear, and so is what follows a stall
_PLAIN_STEPS = 2  # before steps are mixed


@dataclass
class Outcome:
    outputs: np.ndarray  # (order, row, case), as `Equations.outputs` gives them
    iterations: np.ndarray
    residual: np.ndarray
    reached: np.ndarray  # the share of the power at which the grid collapses; else NaN

    @classmethod
    def empty(cls, shape: tuple[int, ...]) -> "Outcome":
        count = shape[-1]
        unknown = np.full(count, np.nan)
        return cls(np.empty(shape, complex), np.zeros(count, int), unknown, unknown.copy())


def fixed_point(equations: Equations, tolerance: float, limit: int) -> Outcome:
    (state, spent), count = _first_guess(equations, limit), equations.count
    outcome = Outcome.empty(state.shape)
    cases, running, last = np.arange(count), np.ones(count, bool), np.full(count, np.inf)
    # The first steps may rise, while the fundamental settles and the harmonics follow it. So may
    # any step in which a load jumps at a limit, and only this iteration gets past such jumps.
    jumps = any(devices.law.jumps for devices in equations.devices)
    grace = limit // 2 if jumps else 3
    is_costly = any(devices.law.is_costly for devices in equations.devices)
    pays = is_costly or equations.ports >= MIXED_PORTS
    # Slow but steady mixing must leave Newton's method some of the iterations.
    most = (limit + 1) // 2 if is_costly and not jumps else limit
    mixer = Anderson(equations.bases) if pays and not jumps else None
    for iteration in range(spent + 1, limit + 1):
        following, outputs = equations.step(state)
        residual = equations.residual(mismatch := following - state)
        progress = residual < (SLOW * last if iteration > grace else np.inf)
        going = running & progress & (residual > tolerance) & (iteration < most)
        if len(leaving := np.flatnonzero(running & ~going)):
            done = cases[leaving]
            outcome.outputs[..., done] = outputs[..., leaving]
            outcome.iterations[done], outcome.residual[done] = iteration, residual[leaving]
        if mixer and iteration >= _PLAIN_STEPS and going.any():
            # Mixed steps gain unevenly, so they are held to a bound that falls steadily.
            bound = last * SLOW**0.3 if iteration > grace else 3 * residual
            following, residual = mixer.mixed(following, mismatch), np.minimum(bound, 30 * residual)
        state, running, last = following, going, residual
        if not running.any():
            break
        if running.mean() < 0.7:  # dropping finished cases costs about a third of a step
            kept = np.flatnonzero(running)
            equations, state = equations.take(kept), state.take(kept, axis=-1)
            cases, running, last = cases[kept], running[kept], last[kept]
            if mixer:
                mixer.keep(kept)
    return outcome


def _first_guess(equations: Equations, limit: int) -> tuple[np.ndarray, int]:
    """A few cheap steps, and their number. Only exact steps are judged, so they cost no digits."""
    is_slower = equations.unknowns or (equations.change and equations.elimination is None)
    steps = min(SLOWER_ROUGH_STEPS if is_slower else ROUGH_STEPS, limit - 1)
    if not steps or (rough := equations.rough()) is None:
        return equations.start(), 0
    state = rough.start()
    for _ in range(steps - 1):
        state = rough.step(state)[0]
    # The open-circuit voltage dwarfs the rest, so it is added in full precision.
    return equations.respond(rough.outputs(state).astype(complex)), steps
