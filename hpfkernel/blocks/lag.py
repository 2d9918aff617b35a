"""A first-order lag, 1 / (1 + s T)."""

from typing import Any

from hpfkernel.blocks.filter import FAST_DECAY
from hpfkernel.model.builder import Builder
from hpfkernel.model.signals import Signal, is_zero


def lag(m: Builder, signal: Signal, seconds: Any) -> Signal:
    """Among an array of times, some may be zero."""
    if seconds is None or is_zero(seconds):
        return signal
    m.block = "voltage filter"
    state, unused = m.variable(signal.is_real), 1.0 * (seconds == 0)
    m.derivative(state, (signal - state) / (seconds + unused / FAST_DECAY))
    return state + unused * (signal - state)
