"""Signals as linear forms in a model's variables, with coefficients that may vary by case."""

from typing import Any, NamedTuple

import numpy as np


class Term(NamedTuple):
    """A variable, or its conjugate, times exp(j shift theta), where theta is the frame's angle."""

    variable: int
    side: int  # 1 for a complex variable, -1 for its conjugate, and 0 for a real one
    shift: int


def is_zero(number: Any) -> bool:
    """An array over cases never is, so that a batch has one structure whatever its values."""
    return not isinstance(number, np.ndarray) and number == 0


class Signal:
    """A real signal, or a complex one such as a space vector."""

    __slots__ = ("is_real", "terms")
    __array_ufunc__ = None  # an array times a signal is a signal

    def __init__(self, terms: dict[Term, Any], is_real: bool = False) -> None:
        self.terms, self.is_real = terms, is_real or not terms

    def __add__(self, other: "Signal") -> "Signal":
        terms = dict(self.terms)
        for term, number in other.terms.items():
            terms[term] = terms[term] + number if term in terms else number
            if is_zero(terms[term]):
                del terms[term]
        return Signal(terms, self.is_real and other.is_real)

    def __sub__(self, other: "Signal") -> "Signal":
        return self + -other

    def __neg__(self) -> "Signal":
        return self * -1

    def __mul__(self, factor: Any) -> "Signal":
        if is_zero(factor):
            return ZERO
        is_real = self.is_real and not np.iscomplexobj(factor)
        return Signal({term: number * factor for term, number in self.terms.items()}, is_real)

    __rmul__ = __mul__

    def __truediv__(self, divisor: Any) -> "Signal":
        return self * (1 / divisor)

    def conj(self) -> "Signal":
        terms = {
            Term(v, -side, -shift): x.conjugate() for (v, side, shift), x in self.terms.items()
        }
        return Signal(terms, self.is_real)

    @property
    def real(self) -> "Signal":
        return self if self.is_real else Signal(((self + self.conj()) * 0.5).terms, True)

    @property
    def imag(self) -> "Signal":
        return ZERO if self.is_real else (self * -1j).real

    def turn(self, order: int) -> "Signal":
        """Times exp(j order theta): -1 is Park's transform of a space vector, and 1 its inverse."""
        terms = {Term(v, side, shift + order): x for (v, side, shift), x in self.terms.items()}
        return Signal(terms, self.is_real and not order)

    def parts(self) -> list["Signal"]:
        """As one or two real signals."""
        return [self] if self.is_real else [self.real, self.imag]


ZERO = Signal({})
