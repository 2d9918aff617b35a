"""Why a case has no result."""

import numpy as np

from hpfkernel.case.model import SolverOptions
from hpfkernel.solvers.fixed_point import Outcome
from hpfkernel.solvers.iteration import ROUNDING_PU


def divergence(outcome: Outcome, index: int, options: SolverOptions) -> str:
    if np.isfinite(reached := outcome.reached[index]):
        return f"no steady state: the grid collapses at {_percent(reached)} % of the setpoints"
    if outcome.residual[index] < ROUNDING_PU:
        return "rounding keeps the residual above solver.tolerance"
    if outcome.iterations[index] >= options.max_iterations:
        return f"no convergence within solver.max_iterations = {options.max_iterations}"
    return "no steady state found, even with every power at zero"


def _percent(share: float) -> str:
    """To two digits, or as many more as keep it below 100."""
    texts = (f"{100 * share:.{digits}g}" for digits in range(2, 18))
    return next(text for text in texts if float(text) < 100)
