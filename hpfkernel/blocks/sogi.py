"""A second-order generalised integrator at the nominal frequency, which gives one phase a frame."""

from hpfkernel.model.builder import Builder
from hpfkernel.model.signals import Signal

GAIN = 2**0.5  # a damping of 0.707


def sogi(m: Builder, signal: Signal) -> Signal:
    """A space vector as long as the fundamental's RMS value."""
    m.block = "SOGI"
    alpha, beta = m.variable(is_real=True), m.variable(is_real=True)
    m.derivative(alpha, m.omega * (GAIN * (signal - alpha) - beta))
    m.derivative(beta, m.omega * alpha)
    return (alpha + 1j * beta) / 2**0.5
