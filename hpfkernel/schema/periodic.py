"""A user's own linear time-periodic model of a converter's hardware or control, as data."""

from collections.abc import Callable
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, Field

from hpfkernel.files import Also
from hpfkernel.schema.fields import Part, Rules

MAX_SIZE = 100  # rows or columns of a matrix
MAX_TERM_ORDER = 32
_SAMPLES = 257  # of a function's period; a prime, so that no regular pattern hides between them
_ROUNDING = 1e-12  # of a function's largest entry
_NEGLIGIBLE = 1e-9

# What counts the rows and the columns of each matrix.
SHAPES = {"a": "xx", "b": "xu", "e": "xw", "c": "yx", "d": "yu", "f": "yw"}
_SIGNALS = {"x": "states", "u": "inputs", "w": "disturbances", "y": "outputs"}


def _listed(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.ndarray) else value


_Entry = Annotated[float, Field(ge=-1e18, le=1e18)]
_Sized = Field(min_length=1, max_length=MAX_SIZE)
_Row = Annotated[tuple[_Entry, ...], _Sized, BeforeValidator(_listed)]
_Matrix = Annotated[tuple[_Row, ...], _Sized, BeforeValidator(_listed)]


class PeriodicTerm(Part):
    """cos * cos(order * theta) + sin * sin(order * theta), with theta the DQ frame's angle.

    Attributes:
        order: The multiple of theta; 0 is the constant term.
        cos: The matrix that multiplies the cosine, as a list of rows, in SI units.
        sin: The matrix that multiplies the sine, as a list of rows, in SI units.
    """

    order: Annotated[int, Field(ge=0, le=MAX_TERM_ORDER)] = 0
    cos: _Matrix | None = None
    sin: _Matrix | None = None

    def shapes(self) -> set[tuple[int, int]]:
        return {(len(rows), len(row)) for rows in (self.cos, self.sin) if rows for row in rows}

    def rules(self) -> Rules:
        yield not self.given("cos", "sin"), "give cos, sin or both"
        yield self.order == 0 and self.sin is not None, "a term of order 0 has no sin"
        yield len(self.shapes()) > 1, "its rows, or its cos and sin, differ in size"


def _fourier_terms(function: Callable[[float], Any]) -> list[dict[str, Any]]:
    values = [np.asarray(function(2 * np.pi * k / _SAMPLES)) for k in range(_SAMPLES)]
    if any(v.ndim != 2 or v.shape != values[0].shape or v.dtype.kind not in "fiu" for v in values):
        raise ValueError("the function must return a real matrix of one size at every angle")
    if not np.isfinite(largest := np.abs(values).max(initial=0)):
        raise ValueError("the function is not finite at every angle")
    spectrum = 2 / _SAMPLES * np.fft.rfft(values, axis=0)
    spectrum[0] /= 2
    if np.abs(spectrum[MAX_TERM_ORDER + 1 :]).max(initial=0) > _NEGLIGIBLE * largest:
        raise ValueError(
            f"the function must have period 2 pi, and no content above order {MAX_TERM_ORDER}"
        )
    cos, sin = (
        np.where(np.abs(part) > _ROUNDING * largest, part, 0.0)
        for part in (spectrum.real, -spectrum.imag)
    )
    orders = [h for h in range(1, MAX_TERM_ORDER + 1) if cos[h].any() or sin[h].any()]
    return [{"cos": cos[0]}, *({"order": h, "cos": cos[h], "sin": sin[h]} for h in orders)]


def _as_terms(value: Any) -> Any:
    """Besides its terms, a periodic matrix may be a constant matrix or a function of theta."""
    if callable(value):
        return _fourier_terms(value)
    value = () if value is None else _listed(value)
    listed = isinstance(value, list | tuple) and len(value) > 0
    constant = listed and isinstance(value[0], list | tuple | np.ndarray)
    return [{"cos": value}] if constant else value


_PeriodicMatrix = Annotated[
    tuple[PeriodicTerm, ...],
    Field(max_length=MAX_TERM_ORDER + 1),
    BeforeValidator(_as_terms),
    Also(_Matrix | None),
]


class PeriodicModel(Part):
    """dx/dt = a x + b u + e w and y = c x + d u + f w, in SI units. An absent matrix is zero.

    Each matrix is constant, a list of PeriodicTerm, or a function of the frame's angle in radians,
    which is sampled once and kept as its terms.

    Attributes:
        a: The matrix from states to their derivatives, in SI units.
        b: The matrix from inputs to the states' derivatives, in SI units.
        c: The matrix from states to outputs, in SI units.
        d: The matrix from inputs to outputs, in SI units.
        e: The matrix from disturbances to the states' derivatives, in SI units.
        f: The matrix from disturbances to outputs, in SI units.
    """

    a: _PeriodicMatrix = ()
    b: _PeriodicMatrix = ()
    c: _PeriodicMatrix = ()
    d: _PeriodicMatrix = ()
    e: _PeriodicMatrix = ()
    f: _PeriodicMatrix = ()

    def counts(self, signal: str) -> set[int]:
        """How many entries the matrices give to x, u, w or y. A valid model has at most one."""
        return {
            count
            for key, signals in SHAPES.items()
            for term in getattr(self, key)
            for shape in term.shapes()
            for name, count in zip(signals, shape, strict=True)
            if name == signal
        }

    def misfits(self, name: str, **expected: int) -> Rules:
        for signal, count in expected.items():
            for found in self.counts(signal) - {count}:
                yield True, f"{name} must have {count} {_SIGNALS[signal]} ({signal}), not {found}"

    def rules(self) -> Rules:
        yield not self.counts("y"), "it has no output: give c, d or f"
        for signal, name in _SIGNALS.items():
            counts = sorted(self.counts(signal))
            yield len(counts) > 1, f"its matrices disagree on the number of {name}: {counts}"
