"""Three-phase signals, and values that differ among the phases or the axes."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from hpfkernel.model.signals import ZERO, Signal

_TURNS = np.exp(2j * np.pi / 3 * np.arange(3))
# From the phases to alpha, beta and zero; orthogonal. Three legs pass the first two rows only.
CLARKE = np.sqrt(2 / 3) * np.array([_TURNS.real, _TURNS.imag, np.full(3, np.sqrt(0.5))])


class ThreePhase(NamedTuple):
    """In Clarke's power-invariant components."""

    vector: Signal  # alpha + j beta
    zero: Signal = ZERO

    def __add__(self, other: Any) -> "ThreePhase":  # type: ignore[override]
        return ThreePhase(self.vector + other.vector, self.zero + other.zero)

    def __sub__(self, other: "ThreePhase") -> "ThreePhase":
        return ThreePhase(self.vector - other.vector, self.zero - other.zero)

    def times(self, values: Any) -> "ThreePhase":
        """Each phase times its own value."""
        if not isinstance(values, tuple):
            return ThreePhase(values * self.vector, values * self.zero)
        common, skew = mean(values), unbalance(values)
        vector = common * self.vector + skew.conjugate() * self.vector.conj()
        zero = common * self.zero + np.sqrt(2) * (skew.conjugate() * self.vector).real
        return ThreePhase(vector + np.sqrt(2) * skew * self.zero, zero)

    def phases(self) -> list[Signal]:
        parts = self.vector.real, self.vector.imag, self.zero
        return [weighted(column, parts) for column in CLARKE.T]

    @classmethod
    def of(cls, phases: Sequence[Signal]) -> "ThreePhase":
        alpha, beta, zero = (weighted(row, phases) for row in CLARKE)
        return cls(alpha + 1j * beta, zero)


def weighted(weights: Any, signals: Sequence[Signal]) -> Signal:
    return sum((weight * signal for weight, signal in zip(weights, signals, strict=True)), ZERO)


def mean(values: Any) -> Any:
    return sum(values) / len(values) if isinstance(values, tuple) else values


def unbalance(values: Any) -> Any:
    """(a + b exp(j 120) + c exp(j 240)) / 3, exactly zero where the three are equal."""
    a, b, c = values if isinstance(values, tuple) else (0.0,) * 3
    return ((b - a) * _TURNS[1] + (c - a) * _TURNS[2]) / 3


def each(function: Any, *values: Any) -> Any:
    """A function of values that are each one number, or a tuple by phase or by axis."""
    counts = {len(value) for value in values if isinstance(value, tuple)}
    if not counts:
        return function(*values)
    count = counts.pop()
    return tuple(map(function, *(v if isinstance(v, tuple) else (v,) * count for v in values)))


def by_axis(gain: Any, signal: Signal) -> Signal:
    """D and Q of a signal in the DQ frame, each times its own gain."""
    if not isinstance(gain, tuple):
        return gain * signal
    direct, quadrature = gain
    return (direct + quadrature) / 2 * signal + (direct - quadrature) / 2 * signal.conj()


def phasor(magnitude: Any, angle_deg: Any) -> Any:
    return magnitude * np.exp(1j * np.pi / 180 * angle_deg)
