"""A user's own periodic model: dx/dt = a x + b u + e w and y = c x + d u + f w."""

from collections.abc import Sequence

from hpfkernel.blocks.phases import weighted
from hpfkernel.model.builder import Builder
from hpfkernel.model.signals import ZERO, Signal
from hpfkernel.schema.periodic import PeriodicModel, PeriodicTerm


def periodic(m: Builder, model: PeriodicModel, u: list[Signal], w: list[Signal]) -> list[Signal]:
    """All of these signals are real."""
    x = [m.variable(is_real=True) for _ in range(max(model.counts("x"), default=0))]
    for row, state in enumerate(x):
        m.derivative(state, _row(model.a, row, x) + _row(model.b, row, u) + _row(model.e, row, w))
    rows = range(max(model.counts("y")))
    return [_row(model.c, row, x) + _row(model.d, row, u) + _row(model.f, row, w) for row in rows]


def _row(matrix: Sequence[PeriodicTerm], row: int, signals: list[Signal]) -> Signal:
    """A term of order k is the real part of (cos - j sin) exp(j k theta)."""
    total = ZERO
    for term in matrix:
        cos, sin = (weighted(part[row], signals) if part else ZERO for part in (term.cos, term.sin))
        total = total + (cos - 1j * sin).turn(term.order).real
    return total
