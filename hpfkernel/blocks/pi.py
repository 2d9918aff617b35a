"""A PI controller in the DQ frame: k (1 + 1 / (s T)), with a k and a T for each axis."""

from typing import Any

from hpfkernel.blocks.filter import FAST_DECAY
from hpfkernel.blocks.phases import by_axis, each
from hpfkernel.model.builder import Builder
from hpfkernel.model.signals import Signal


def pi(m: Builder, error: Signal, gain: Any, seconds: Any) -> Signal:
    """Without `seconds` it is proportional only."""
    if seconds is None:
        return by_axis(gain, error)
    integral = m.variable(error.is_real)
    idle = each(lambda k: FAST_DECAY * (k == 0), gain)  # else it would have no steady state
    rate = each(lambda k, t: k / t, gain, seconds)
    m.derivative(integral, by_axis(rate, error) - by_axis(idle, integral))
    return by_axis(gain, error) + integral
