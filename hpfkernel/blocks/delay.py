"""A delay, exp(-s T): exact, or where a model must be rational, its Pade approximant."""

from math import factorial
from typing import Any

import numpy as np

from hpfkernel.blocks.filter import FAST_DECAY
from hpfkernel.blocks.phases import weighted
from hpfkernel.model.builder import Builder
from hpfkernel.model.signals import Signal

# The diagonal approximant of order 8: its denominator D in x = s T, in rising powers, without the
# last 1. Its phase holds up to 8 rad, which a high resonant term behind a delay can reach.
_PADE = tuple(float(factorial(16 - k) // (factorial(k) * factorial(8 - k))) for k in range(8))


def delay(m: Builder, output: Signal, signal: Signal, seconds: Any) -> None:
    """Define `output`. The approximant is D(-x) / D(x) = 1 - 2 odd(x) / D(x)."""
    if not (m.rational and np.any(seconds)):
        return m.define(output, signal, seconds)
    m.block, used = "delay", seconds > 0
    rate, idle = used / (seconds + (seconds == 0)), FAST_DECAY * (seconds == 0)
    chain = [m.variable(signal.is_real) for _ in _PADE]
    for state, slope in zip(chain, [*chain[1:], signal - weighted(_PADE, chain)], strict=True):
        m.derivative(state, rate * slope - idle * state)
    return m.define(output, signal - 2.0 * used * weighted(_PADE[1::2], chain[1::2]))
