"""Lines as pi sections, and switches."""

from itertools import pairwise
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from hpfkernel.elements.opening import as_switched
from hpfkernel.elements.stamp import Context, Stamp
from hpfkernel.schema.conductors import MAX_CONDUCTORS
from hpfkernel.schema.elements import Conductors, Remarks
from hpfkernel.schema.fields import Name, NonNegative, Number, Part, Rows, Rules

CARSON_DEPTH = 658.5  # the earth current's depth in m, over sqrt(rho / f)


Matrix = Annotated[tuple[tuple[Number, ...], ...], Field(min_length=1, max_length=MAX_CONDUCTORS)]

_SEQUENCE_KEYS = ("r1_ohm_per_km", "r0_ohm_per_km", "l1_mh_per_km", "l0_mh_per_km")
_MATRIX_KEYS = ("r_ohm_per_km", "l_mh_per_km")


def _matrix_rules(key: str, rows: tuple[tuple[float, ...], ...] | None) -> Rules:
    if rows is None:
        return
    if any(len(row) != len(rows) for row in rows):
        yield True, f"{key} must be a square matrix"
        return
    matrix = np.array(rows)
    slack = 1e-6 * np.abs(matrix).max()  # rounding of printed entries
    yield np.abs(matrix - matrix.T).max() > slack, f"{key} must be symmetric"
    yield np.linalg.eigvalsh(matrix).min() < -slack, f"{key} has a negative eigenvalue"


class SeriesData(Part):
    """Resistance and inductance of a line: by sequence, or as full matrices."""

    r1_ohm_per_km: NonNegative | None = None
    r0_ohm_per_km: NonNegative | None = None
    l1_mh_per_km: NonNegative | None = None
    l0_mh_per_km: NonNegative | None = None
    r_ohm_per_km: Matrix | None = None
    l_mh_per_km: Matrix | None = None

    def rules(self) -> Rules:
        by_matrix = self.given(*_MATRIX_KEYS)
        for key in _MATRIX_KEYS if by_matrix else _SEQUENCE_KEYS:
            yield getattr(self, key) is None, f"{key} is required"
        yield bool(by_matrix and self.given(*_SEQUENCE_KEYS)), "give sequence data or matrices"
        for key in _MATRIX_KEYS:
            yield from _matrix_rules(key, getattr(self, key))

    def sizes(self) -> set[int]:
        """How many conductors its matrices have. Sequence data fit any number."""
        return {len(matrix) for matrix in (self.r_ohm_per_km, self.l_mh_per_km) if matrix}


class FrequencyRow(SeriesData):
    """A line's resistance and inductance at one frequency."""

    frequency_hz: NonNegative


class EarthReturn(Part):
    """The earth's share in every entry of a line's R and L, at the fundamental."""

    r_ohm_per_km: NonNegative
    l_mh_per_km: NonNegative
    rho_ohm_m: Annotated[float, Field(ge=0.01, le=1e7)] = 100.0


class LineType(SeriesData):
    """A cable or overhead line, per kilometre."""

    c1_nf_per_km: NonNegative | None = None
    c0_nf_per_km: NonNegative | None = None
    c_nf_per_km: Matrix | None = None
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
        yield by_sequence == 1, "give both c1_nf_per_km and c0_nf_per_km, or neither"
        yield bool(by_sequence and self.c_nf_per_km), "give C by sequence or as a matrix"
        yield from _matrix_rules("c_nf_per_km", self.c_nf_per_km)
        yield len(self.sizes()) > 1, "its matrices differ in size"

    @property
    def has_no_impedance(self) -> bool:
        """In the positive sequence."""
        values = (self.r1_ohm_per_km, self.l1_mh_per_km, self.r_ohm_per_km, self.l_mh_per_km)
        return not self.over_frequency and not any(np.any(value) for value in values)

    @property
    def by_sequence(self) -> bool:
        """Whether any of its data describe three phases, and no more conductors."""
        rows = self.over_frequency or (self,)
        return self.c1_nf_per_km is not None or any(row.r_ohm_per_km is None for row in rows)

    def sizes(self) -> set[int]:
        own = super().sizes() | ({len(self.c_nf_per_km)} if self.c_nf_per_km else set())
        return own.union(*(row.sizes() for row in self.over_frequency))


class Switch(Conductors):
    """A connection without impedance. It is open when out of service."""

    def rules(self) -> Rules:
        yield from super().rules()
        yield self.open_at is not None, "a switch has no open_at"

    def is_short(self, case: Any) -> bool:
        return True


class Line(Conductors):
    """A pi section."""

    type: Name
    length_m: Annotated[float, Field(ge=0, le=1e7)]

    def is_short(self, case: Any) -> bool:
        return not self.length_m or case.line_types[self.type].has_no_impedance

    def misfits(self, case: Any) -> Remarks:
        count, sizes = len(self.phases), case.line_types[self.type].sizes()
        for size in sizes - {count}:
            yield ("phases",), f"has {count} phases, but type {self.type} has {size} conductors"
        if count > 3 and case.line_types[self.type].by_sequence:
            yield ("phases",), f"has {count} conductors, so type {self.type} needs matrices"


def line_stamps(line: Line, context: Context) -> list[Stamp]:
    near, far = (context.topology.terminals(*end) for end in line.ends)
    size, km = len(near), line.length_m / 1e3
    series, shunt = context.once(_per_km, context.case.line_types[line.type])
    stamps = [Stamp(near + far, _lengthwise(size), series[:, :size, :size] * km, is_impedance=True)]
    if shunt is not None:
        half, to_ground = shunt[:, :size, :size] * (km / 2), np.eye(size)
        stamps += [Stamp(near, to_ground, half), Stamp(far, to_ground, half)]
    return as_switched(line, stamps, context)


def switch_stamps(switch: Switch, context: Context) -> list[Stamp]:
    near, far = (context.topology.terminals(*end) for end in switch.ends)
    nothing = np.zeros((len(context.orders), len(near), 1))
    return [Stamp(near + far, _lengthwise(len(near)), nothing, is_impedance=True)]


def _lengthwise(size: int) -> np.ndarray:
    return np.eye(size, 2 * size) - np.eye(size, 2 * size, size)


def _per_km(line_type: LineType, context: Context) -> tuple[np.ndarray, np.ndarray | None]:
    """Series impedance and shunt admittance: (order, conductor, conductor, case)."""
    s = context.s[:, None, None]
    if line_type.over_frequency:
        resistance, inductance = _interpolated(line_type, context)
    else:
        resistance, inductance = _series_matrices(line_type)
    series = resistance + s * inductance
    if line_type.earth_return:
        series = series + _earth_correction(line_type.earth_return, context)[:, None, None]
    if line_type.given("c1_nf_per_km", "c_nf_per_km") == 0:
        return series, None
    nanofarad = _matrix(line_type.c_nf_per_km, line_type.c1_nf_per_km, line_type.c0_nf_per_km)
    return series, s * 1e-9 * nanofarad


def _matrix(rows: Any, positive: Any, zero: Any) -> np.ndarray:
    """(conductor, conductor, case), as given or from sequence values."""
    if rows is not None:
        return np.array(rows)[..., None]
    return np.eye(3)[..., None] * positive + (zero - positive) / 3


def _series_matrices(data: SeriesData) -> tuple[np.ndarray, np.ndarray]:
    """Ohm and henry per km."""
    return (
        _matrix(data.r_ohm_per_km, data.r1_ohm_per_km, data.r0_ohm_per_km),
        _matrix(data.l_mh_per_km, data.l1_mh_per_km, data.l0_mh_per_km) * 1e-3,
    )


def _interpolated(line_type: LineType, context: Context) -> tuple[np.ndarray, np.ndarray]:
    """R and L, linear between the table's rows and constant beyond its ends."""
    size = min(line_type.sizes(), default=3)
    rows = line_type.over_frequency
    table = np.array([[part[:size, :size] for part in _series_matrices(row)] for row in rows])
    hertz = context.orders * context.case.frequency_hz
    place = np.interp(hertz, [row.frequency_hz for row in rows], np.arange(len(rows)))
    below, above = np.floor(place).astype(int), np.ceil(place).astype(int)
    weight = (place - below).reshape(-1, 1, 1, 1, 1)
    values = table[below] * (1 - weight) + table[above] * weight
    return values[:, 0], values[:, 1]


def _earth_correction(earth: EarthReturn, context: Context) -> np.ndarray:
    """Carson's leading terms: the earth's R grows with frequency, and its depth shrinks."""
    h = np.maximum(context.h, 1)
    depth = CARSON_DEPTH * np.sqrt(earth.rho_ohm_m / context.case.frequency_hz)
    inductance = -1e-3 * earth.l_mh_per_km * np.log(h) / (2 * np.log(depth))
    return earth.r_ohm_per_km * (h - 1) + context.s * inductance
