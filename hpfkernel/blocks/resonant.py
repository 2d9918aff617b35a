"""A resonant term: k s / (s^2 + width s + pole^2), with both frequencies in rad/s."""

from typing import Any

from hpfkernel.blocks.filter import FAST_DECAY
from hpfkernel.model.builder import Builder
from hpfkernel.model.signals import Signal


def resonant(m: Builder, error: Signal, gain: Any, pole: Any, width: Any) -> Signal:
    output, inner = m.variable(error.is_real), m.variable(error.is_real)
    idle = FAST_DECAY * (gain == 0)
    m.derivative(output, gain * error - (width + idle) * output - pole * inner)
    m.derivative(inner, pole * output - idle * inner)
    return output
