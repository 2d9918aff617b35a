"""The one list of a case's sections. Files, paths, checks, sweeps and solvers all follow it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from hpfkernel.elements.converter import Follower, Former, follower_stamps, former_stamps
from hpfkernel.elements.cores import transformer_stamps
from hpfkernel.elements.generator import Generator, generator_stamps
from hpfkernel.elements.induction_machine import InductionMachine, induction_machine_stamps
from hpfkernel.elements.line import Line, Switch, line_stamps, switch_stamps
from hpfkernel.elements.line_type import FrequencyRow, LineType
from hpfkernel.elements.load import Emission, Load, Spectrum, load_stamps
from hpfkernel.elements.norton import CouplingRow, Norton, NortonRow, NortonType, norton_stamps
from hpfkernel.elements.rectifier import Rectifier, rectifier_stamps
from hpfkernel.elements.series_capacitor import SeriesCapacitor, series_capacitor_stamps
from hpfkernel.elements.shunt import Shunt, shunt_stamps
from hpfkernel.elements.source import Source, Tone, source_stamps
from hpfkernel.elements.stamp import Context, Stamp
from hpfkernel.elements.transformer import Transformer
from hpfkernel.schema.converters import ConverterType, ReportedCurrent
from hpfkernel.schema.elements import Branch, Device
from hpfkernel.schema.fields import Part


@dataclass(frozen=True)
class Kind:
    schema: Any  # of one entry
    stamps: Callable[[Any, Context], list[Stamp]] | None = None  # None for a section of types
    refers: tuple[str, str] | None = None  # the key that names its type, and that type's section
    batch_depth: int = 99  # numbers up to this many keys into an entry may be arrays over cases
    tabular: bool = True  # whether the section may be a table
    rows: Mapping[str, type[Part]] = field(default_factory=dict)  # its lists that may be tables


_CONVERTER = ("type", "converter_types")

# Results list devices and branches in this order, so new kinds go last.
KINDS: dict[str, Kind] = {
    "line_types": Kind(LineType, batch_depth=1, rows={"over_frequency": FrequencyRow}),
    "lines": Kind(Line, line_stamps, ("type", "line_types")),
    "switches": Kind(Switch, switch_stamps),
    "transformers": Kind(Transformer, transformer_stamps, batch_depth=0),
    "sources": Kind(Source, source_stamps, rows={"harmonics": Tone}),
    "converter_types": Kind(ConverterType, tabular=False, rows={"emission": ReportedCurrent}),
    "formers": Kind(Former, former_stamps, _CONVERTER),
    "followers": Kind(Follower, follower_stamps, _CONVERTER),
    "spectra": Kind(Spectrum, tabular=False, rows={"": Emission}),  # an entry is itself the list
    "loads": Kind(Load, load_stamps, ("spectrum", "spectra")),
    "shunts": Kind(Shunt, shunt_stamps),
    "norton_types": Kind(
        NortonType, batch_depth=0, tabular=False, rows={"table": NortonRow, "coupling": CouplingRow}
    ),
    "nortons": Kind(Norton, norton_stamps, ("type", "norton_types")),
    "generators": Kind(Generator, generator_stamps, ("spectrum", "spectra")),
    "series_capacitors": Kind(SeriesCapacitor, series_capacitor_stamps),
    "induction_machines": Kind(InductionMachine, induction_machine_stamps),
    "rectifiers": Kind(Rectifier, rectifier_stamps),
}


def _sections(base: type) -> tuple[str, ...]:
    return tuple(
        key for key, kind in KINDS.items() if kind.stamps and issubclass(kind.schema, base)
    )


BRANCH_SECTIONS, DEVICE_SECTIONS = _sections(Branch), _sections(Device)
HOLDER_SECTIONS = tuple(key for key in DEVICE_SECTIONS if KINDS[key].schema.holds_voltage)
REFERENCES = {key: kind.refers for key, kind in KINDS.items() if kind.refers}
STAMPS = {key: kind.stamps for key, kind in KINDS.items() if kind.stamps}
