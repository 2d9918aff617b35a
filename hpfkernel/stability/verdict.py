"""A solved case's growth rate and weakest converter mode, as a sweep stores them."""

from typing import NamedTuple

import numpy as np

from hpfkernel.case import Case
from hpfkernel.dynamics import growth_rate
from hpfkernel.dynamics.support import UnsupportedError
from hpfkernel.stability.analysis import described, modes, started_search
from hpfkernel.stability.results import Mode

_SAME = 0.05  # relative, between two methods' rates


class Stability(NamedTuple):
    growth_rate: float  # 1/s, of all modes
    mode: Mode | None  # the weakest of the converters
    assumptions: tuple[str, ...] = ()


def judge(
    case: Case, voltage: np.ndarray, neutral: np.ndarray | None, with_mode: bool
) -> Stability:
    """By Floquet's method where the case is small and needs no stand-in, and else by its modes."""
    try:
        rate = growth_rate(case, voltage, neutral)
    except UnsupportedError:
        found = modes(case, 1, sensitivities=False)
        return Stability(found.growth_rate, found.weakest_converter_mode, found.assumptions)
    if not with_mode or np.isnan(rate):
        return Stability(rate, None)
    nearby = (mode for mode, _ in described(started_search(case, is_quick=True), 1))
    mode = next((mode for mode in nearby if mode.kind == "converter"), None)
    if rate > 0 and (mode is None or abs(mode.growth_rate - rate) > _SAME * rate):
        mode = modes(case, 1, sensitivities=False).weakest_converter_mode
    return Stability(rate, mode)
