"""A cable's or overhead line's data per kilometre, and its matrices at each order."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from hpfkernel.elements.stamp import Context
from hpfkernel.schema.conductors import MAX_CONDUCTORS
from hpfkernel.schema.fields import NonNegative, Number, Part, Rows, Rules

CARSON_DEPTH = 658.5  # the earth current's depth in m, over sqrt(rho / f)


Matrix = Annotated[tuple[tuple[Number, ...], ...], Field(min_length=1, max_length=MAX_CONDUCTORS)]

_INDUCTIVE = {s: (f"l{s}_mh_per_km", f"x{s}_ohm_per_km") for s in ("1", "0", "")}
_SEQUENCE_KEYS = ("r1_ohm_per_km", "r0_ohm_per_km", *_INDUCTIVE["1"], *_INDUCTIVE["0"])
_MATRIX_KEYS = ("r_ohm_per_km", *_INDUCTIVE[""])
_ZERO_OVER_POSITIVE = 4  # Z0 = Z1 + 3 Zn, for a return through one more conductor like a phase


def _matrix_rules(key: str, rows: tuple[tuple[float, ...], ...] | None, any_sign: bool) -> Rules:
    if rows is None:
        return
    if any(len(row) != len(rows) for row in rows):
        yield True, f"{key} must be a square matrix"
        return
    matrix = np.array(rows)
    slack = 1e-6 * np.abs(matrix).max()  # rounding of printed entries
    yield np.abs(matrix - matrix.T).max() > slack, f"{key} must be symmetric"
    negative = not any_sign and np.linalg.eigvalsh(matrix).min() < -slack
    yield negative, f"{key} has a negative eigenvalue; if that is meant, give allow_negative: true"


class SeriesData(Part):
    """Resistance and inductance of a line: by sequence, or as full matrices.

    Attributes:
        r1_ohm_per_km: Positive-sequence resistance, in ohm/km.
        r0_ohm_per_km: Zero-sequence resistance, in ohm/km; by default 4 times the positive.
        l1_mh_per_km: Positive-sequence inductance, in mH/km.
        l0_mh_per_km: Zero-sequence inductance, in mH/km; by default 4 times the positive.
        r_ohm_per_km: In place of sequence data: the symmetric resistance matrix, in ohm/km, with
            a row for each conductor.
        l_mh_per_km: In place of sequence data: the symmetric inductance matrix, in mH/km.
        x1_ohm_per_km: In place of `l1_mh_per_km`: the reactance at `frequency_hz`, in ohm/km.
        x0_ohm_per_km: In place of `l0_mh_per_km`: the reactance at `frequency_hz`, in ohm/km.
        x_ohm_per_km: In place of `l_mh_per_km`: the reactance matrix at `frequency_hz`, in ohm/km.
        allow_negative: Accept matrices with a negative eigenvalue, as some published models have.
    """

    r1_ohm_per_km: NonNegative | None = None
    r0_ohm_per_km: NonNegative | None = None
    l1_mh_per_km: NonNegative | None = None
    l0_mh_per_km: NonNegative | None = None
    r_ohm_per_km: Matrix | None = None
    l_mh_per_km: Matrix | None = None
    x1_ohm_per_km: NonNegative | None = None
    x0_ohm_per_km: NonNegative | None = None
    x_ohm_per_km: Matrix | None = None
    allow_negative: bool = False

    def rules(self) -> Rules:
        by_matrix = self.given(*_MATRIX_KEYS)
        sequence = "" if by_matrix else "1"
        for keys in ([f"r{sequence}_ohm_per_km"], _INDUCTIVE[sequence]):
            yield not self.given(*keys), f"{' or '.join(keys)} is required"
        for keys in _INDUCTIVE.values():
            yield self.given(*keys) == 2, f"give {' or '.join(keys)}, not both"
        yield bool(by_matrix and self.given(*_SEQUENCE_KEYS)), "give sequence data or matrices"
        for key in _MATRIX_KEYS:
            yield from _matrix_rules(key, getattr(self, key), self.allow_negative)

    def sizes(self) -> set[int]:
        """How many conductors its matrices have. Sequence data fit any number."""
        return {len(matrix) for key in _MATRIX_KEYS if (matrix := getattr(self, key))}

    def resistance(self) -> tuple[Any, Any, Any]:
        """In ohm per km: the matrix, or else the positive and the zero sequence."""
        return _completed(self.r_ohm_per_km, self.r1_ohm_per_km, self.r0_ohm_per_km)

    def inductance(self, frequency_hz: float) -> tuple[Any, Any, Any]:
        """Likewise in mH per km. Reactances hold at this frequency."""

        def millihenry(sequence: str) -> Any:
            given, ohm = (getattr(self, key) for key in _INDUCTIVE[sequence])
            return given if ohm is None else np.multiply(ohm, 1e3 / (2 * np.pi * frequency_hz))

        return _completed(*map(millihenry, ("", "1", "0")))

    def assumptions(self) -> Iterator[str]:
        if self.r_ohm_per_km is None and self.r0_ohm_per_km is None:
            yield f"R0 = {_ZERO_OVER_POSITIVE} R1"
        if self.r_ohm_per_km is None and not self.given(*_INDUCTIVE["0"]):
            yield f"X0 = {_ZERO_OVER_POSITIVE} X1"


def _completed(matrix: Any, positive: Any, zero: Any) -> tuple[Any, Any, Any]:
    lacking = zero is None and positive is not None
    return matrix, positive, _ZERO_OVER_POSITIVE * positive if lacking else zero


class FrequencyRow(SeriesData):
    """A line's resistance and inductance at one frequency.

    Attributes:
        frequency_hz: The frequency at which this row holds, in Hz.
    """

    frequency_hz: NonNegative

    def rules(self) -> Rules:
        yield from super().rules()
        reactances = self.given(*(keys[1] for keys in _INDUCTIVE.values()))
        yield reactances > 0 and self.frequency_hz == 0, "at 0 Hz, give L in place of X"


class EarthReturn(Part):
    """The earth's share in every entry of a line's R and L, which follows Carson at harmonics.

    Attributes:
        r_ohm_per_km: Its share of the resistance at the fundamental, in ohm/km.
        l_mh_per_km: Its share of the inductance at the fundamental, in mH/km.
        rho_ohm_m: The earth's resistivity, in ohm m.
        lumped: As in OpenDSS, its change with frequency is not distributed along the line.
    """

    r_ohm_per_km: NonNegative
    l_mh_per_km: NonNegative
    rho_ohm_m: Annotated[float, Field(ge=0.01, le=1e7)] = 100.0
    lumped: bool = False


class LineType(SeriesData):
    """A cable or overhead line, per kilometre.

    Attributes:
        c1_nf_per_km: Positive-sequence capacitance, in nF/km.
        c0_nf_per_km: Zero-sequence capacitance, in nF/km; by default the positive.
        c_nf_per_km: In place of sequence data: the nodal capacitance matrix, in nF/km, with
            negative mutual entries.
        g1_us_per_km: Positive-sequence conductance to ground, in uS/km.
        g0_us_per_km: Zero-sequence conductance to ground, in uS/km.
        distributed: Take the long-line equations, which are exact for any length.
        earth_return: The earth's share of R and L, which changes with frequency.
        over_frequency: In place of constant R and L: rows at rising frequencies, from the
            fundamental to `h_max`. They are interpolated linearly.
    """

    c1_nf_per_km: NonNegative | None = None
    c0_nf_per_km: NonNegative | None = None
    c_nf_per_km: Matrix | None = None
    g1_us_per_km: NonNegative | None = None
    g0_us_per_km: NonNegative | None = None
    distributed: bool = False
    earth_return: EarthReturn | None = None
    over_frequency: Rows[FrequencyRow] = ()

    def rules(self) -> Rules:
        if self.over_frequency:
            constants = self.given(*_SEQUENCE_KEYS, *_MATRIX_KEYS, "earth_return")
            yield constants > 0, "over_frequency replaces the constant R, L and earth_return"
            for low, high in pairwise(row.frequency_hz for row in self.over_frequency):
                yield low >= high, "the frequencies of over_frequency must rise"
        else:
            yield from super().rules()
        by_sequence = self.given("c1_nf_per_km", "c0_nf_per_km")
        yield by_sequence == 1 and self.c1_nf_per_km is None, "c0_nf_per_km needs c1_nf_per_km"
        yield bool(by_sequence and self.c_nf_per_km), "give C by sequence or as a matrix"
        yield from _matrix_rules("c_nf_per_km", self.c_nf_per_km, self.allow_negative)
        yield (
            self.given("g1_us_per_km", "g0_us_per_km") == 1,
            "give both g1_us_per_km and g0_us_per_km",
        )
        yield len(self.sizes()) > 1, "its matrices differ in size"

    def capacitance(self) -> tuple[Any, Any, Any]:
        """In nF per km: the matrix, or else the positive and the zero sequence."""
        zero = self.c1_nf_per_km if self.c0_nf_per_km is None else self.c0_nf_per_km
        return self.c_nf_per_km, self.c1_nf_per_km, zero

    def assumptions(self) -> Iterator[str]:
        """What stands in for zero-sequence data that are left out."""
        for data in self.over_frequency or (self,):
            yield from SeriesData.assumptions(data)
        if self.c1_nf_per_km is not None and self.c0_nf_per_km is None:
            yield "C0 = C1"

    @property
    def has_no_impedance(self) -> bool:
        """In the positive sequence."""
        values = (getattr(self, key) for key in ("r1_ohm_per_km", *_INDUCTIVE["1"], *_MATRIX_KEYS))
        return not self.over_frequency and not any(np.any(value) for value in values)

    @property
    def by_sequence(self) -> bool:
        """Whether any of its data describe three phases, and no more conductors."""
        rows = self.over_frequency or (self,)
        shunts = self.given("c1_nf_per_km", "g1_us_per_km")
        return shunts > 0 or any(row.r_ohm_per_km is None for row in rows)

    def delay_s_per_km(self, frequency_hz: float) -> float:
        """The time that its slowest wave takes."""
        if not self.given("c1_nf_per_km", "c_nf_per_km"):
            return 0.0
        size = min(self.sizes(), default=3)
        data = self.over_frequency[-1] if self.over_frequency else self
        henry = _series_matrices(data, getattr(data, "frequency_hz", frequency_hz))[1]
        farad = 1e-9 * _matrix(*self.capacitance())
        product = henry[:size, :size, 0] @ farad[:size, :size, 0]
        return float(np.abs(np.linalg.eigvals(product)).max() ** 0.5)

    def sizes(self) -> set[int]:
        own = super().sizes() | ({len(self.c_nf_per_km)} if self.c_nf_per_km else set())
        return own.union(*(row.sizes() for row in self.over_frequency))


def per_km(line_type: LineType, context: Context) -> tuple[np.ndarray, np.ndarray | None]:
    """Series impedance and shunt admittance: (order, conductor, conductor, case)."""
    s = context.s[:, None, None]
    if line_type.over_frequency:
        resistance, inductance = _interpolated(line_type, context)
    else:
        resistance, inductance = _series_matrices(line_type, context.case.frequency_hz)
    series = resistance + s * inductance
    if line_type.earth_return:
        series = series + earth_correction(line_type.earth_return, context)[:, None, None]
    shunt = None
    if line_type.given("c1_nf_per_km", "c_nf_per_km"):
        nanofarad = _matrix(*line_type.capacitance())
        shunt = s * 1e-9 * nanofarad
    if line_type.g1_us_per_km is not None:
        size = min(line_type.sizes(), default=3)
        leak = 1e-6 * _matrix(None, line_type.g1_us_per_km, line_type.g0_us_per_km)[:size, :size]
        shunt = leak + (0 * s if shunt is None else shunt[:, :size, :size])
    return series, shunt


def _matrix(rows: Any, positive: Any, zero: Any) -> np.ndarray:
    """(conductor, conductor, case), as given or from sequence values."""
    if rows is not None:
        return np.array(rows)[..., None]
    return np.eye(3)[..., None] * positive + (zero - positive) / 3


def _series_matrices(data: SeriesData, frequency_hz: float) -> tuple[np.ndarray, np.ndarray]:
    """Ohm and henry per km."""
    return _matrix(*data.resistance()), 1e-3 * _matrix(*data.inductance(frequency_hz))


def _interpolated(line_type: LineType, context: Context) -> tuple[np.ndarray, np.ndarray]:
    """R and L, linear between the table's rows and constant beyond its ends."""
    size = min(line_type.sizes(), default=3)
    rows = line_type.over_frequency
    pairs = (_series_matrices(row, row.frequency_hz) for row in rows)
    table = np.array([[part[:size, :size] for part in pair] for pair in pairs])
    hertz = context.orders * context.case.frequency_hz
    place = np.interp(hertz, [row.frequency_hz for row in rows], np.arange(len(rows)))
    below, above = np.floor(place).astype(int), np.ceil(place).astype(int)
    weight = (place - below).reshape(-1, 1, 1, 1, 1)
    values = table[below] * (1 - weight) + table[above] * weight
    return values[:, 0], values[:, 1]


def earth_correction(earth: EarthReturn, context: Context) -> np.ndarray:
    """Carson's leading terms: the earth's R grows with frequency, and its depth shrinks."""
    h = np.maximum(context.h, 1)
    depth = CARSON_DEPTH * np.sqrt(earth.rho_ohm_m / context.case.frequency_hz)
    inductance = -1e-3 * earth.l_mh_per_km * np.log(h) / (2 * np.log(depth))
    return earth.r_ohm_per_km * (h - 1) + context.s * inductance
