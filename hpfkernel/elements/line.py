"""Lines as pi sections, plain or exact, and switches."""

from collections.abc import Iterator
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from hpfkernel.elements.line_type import earth_correction, per_km
from hpfkernel.elements.long_line import exact_pi
from hpfkernel.elements.opening import as_switched
from hpfkernel.elements.stamp import Context, Stamp
from hpfkernel.schema.elements import Conductors, Remarks
from hpfkernel.schema.fields import Name, Rules

_LONGEST_PI = 1 / 20  # of a wavelength; its series impedance is then 1.6 % too high


class Switch(Conductors):
    """A connection without impedance. It is open when out of service."""

    def rules(self) -> Rules:
        yield from super().rules()
        yield self.open_at is not None, "a switch has no open_at"

    def is_short(self, case: Any) -> bool:
        return True


class Line(Conductors):
    """A cable or overhead line, as a pi section.

    Attributes:
        type: A name in `line_types`.
        length_m: Its length, in m. 0 is a connection without impedance.
    """

    type: Name
    length_m: Annotated[float, Field(ge=0, le=1e7)]

    def is_short(self, case: Any) -> bool:
        return not self.length_m or case.line_types[self.type].has_no_impedance

    def doubts(self, case: Any) -> Iterator[str]:
        if assumed := ", ".join(dict.fromkeys(case.line_types[self.type].assumptions())):
            yield (
                f"type {self.type} lacks zero-sequence data, so {assumed} is assumed; triplen "
                "harmonics and unbalanced loads depend on it"
            )
        kind = case.line_types[self.type]
        waves = case.line_delays[self.type] * self.length_m / 1e3 * case.h_max * case.frequency_hz
        if waves > _LONGEST_PI and not kind.distributed:
            yield (
                f"too long for one pi section at h_max = {case.h_max} (over a twentieth of a "
                "wavelength), which misplaces resonances; give the line type distributed: true"
            )

    def misfits(self, case: Any) -> Remarks:
        count, sizes = len(self.phases), case.line_types[self.type].sizes()
        for size in sizes - {count}:
            yield ("phases",), f"has {count} phases, but type {self.type} has {size} conductors"
        if count > 3 and case.line_types[self.type].by_sequence:
            yield ("phases",), f"has {count} conductors, so type {self.type} needs matrices"


def line_stamps(line: Line, context: Context) -> list[Stamp]:
    near, far = (context.topology.terminals(*end) for end in line.ends)
    size, km = len(near), line.length_m / 1e3
    kind = context.case.line_types[line.type]
    series, shunt = context.once(per_km, kind)
    series, stamps = series[:, :size, :size] * km, []
    if shunt is not None:
        half, to_ground = shunt[:, :size, :size] * (km / 2), np.eye(size)
        if kind.distributed:
            earth, apart = kind.earth_return, 0.0
            if earth and earth.lumped:
                apart = earth_correction(earth, context)[:, None, None] * km
            series, half = exact_pi(series - apart, half)
            series = series + apart
        stamps = [Stamp(near, to_ground, half), Stamp(far, to_ground, half)]
    stamps.insert(0, Stamp(near + far, lengthwise(size), series, is_impedance=True))
    return as_switched(line, stamps, context)


def switch_stamps(switch: Switch, context: Context) -> list[Stamp]:
    near, far = (context.topology.terminals(*end) for end in switch.ends)
    nothing = np.zeros((len(context.orders), len(near), 1))
    return [Stamp(near + far, lengthwise(len(near)), nothing, is_impedance=True)]


def lengthwise(size: int) -> np.ndarray:
    return np.eye(size, 2 * size) - np.eye(size, 2 * size, size)
