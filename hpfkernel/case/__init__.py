"""The validated description of a grid. Its classes take the keys of a case file."""

from hpfkernel.case.connection_points import ConnectionPoint
from hpfkernel.case.json_schema import case_schema as case_schema  # for `sweep`, not for users
from hpfkernel.case.model import Case, Node
from hpfkernel.case.paths import Parameter
from hpfkernel.case.paths import has_wildcard as has_wildcard  # for `sweep`, not for users
from hpfkernel.case.paths import matching as matching  # likewise
from hpfkernel.case.reading import case_from_keys as case_from_keys  # likewise
from hpfkernel.case.reading import load_case
from hpfkernel.elements.converter import POWER_KEYS as POWER_KEYS  # for `sweep`, not for users
from hpfkernel.elements.converter import Follower, Former
from hpfkernel.elements.generator import Generator
from hpfkernel.elements.induction_machine import InductionMachine
from hpfkernel.elements.line import Line, Switch
from hpfkernel.elements.line_type import LineType
from hpfkernel.elements.load import Load
from hpfkernel.elements.norton import Norton, NortonType
from hpfkernel.elements.rectifier import Rectifier
from hpfkernel.elements.series_capacitor import SeriesCapacitor
from hpfkernel.elements.shunt import Shunt
from hpfkernel.elements.source import Source, Tone
from hpfkernel.elements.transformer import Transformer, Winding
from hpfkernel.kinds import BRANCH_SECTIONS as BRANCH_SECTIONS  # likewise
from hpfkernel.schema.converters import CapacitorStage, ConverterType, InductorStage, Resonant
from hpfkernel.schema.datasheet import Datasheet
from hpfkernel.schema.periodic import PeriodicModel, PeriodicTerm

__all__ = [
    "CapacitorStage",
    "Case",
    "ConnectionPoint",
    "ConverterType",
    "Datasheet",
    "Follower",
    "Former",
    "Generator",
    "InductionMachine",
    "InductorStage",
    "Line",
    "LineType",
    "Load",
    "Node",
    "Norton",
    "NortonType",
    "Parameter",
    "PeriodicModel",
    "PeriodicTerm",
    "Rectifier",
    "Resonant",
    "SeriesCapacitor",
    "Shunt",
    "Source",
    "Switch",
    "Tone",
    "Transformer",
    "Winding",
    "load_case",
]
