"""The case: one validated, immutable description of a grid."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cached_property
from itertools import chain
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, create_model

from hpfkernel.case import paths
from hpfkernel.case.cache import Cache
from hpfkernel.case.checks import SHAPING_KEYS, consistency_faults, doubts
from hpfkernel.case.connection_points import ConnectionPoint, connection_faults
from hpfkernel.case.names import Found, name_faults, without_faulty
from hpfkernel.case.topology import Topology
from hpfkernel.files import Also, Document, Fault, InputError, Only
from hpfkernel.kinds import BRANCH_SECTIONS, DEVICE_SECTIONS, KINDS
from hpfkernel.schema.conductors import Labels, Phases, joined
from hpfkernel.schema.elements import Element
from hpfkernel.schema.fields import (
    MAX_NAME,
    MAX_ORDER,
    AnyCase,
    FrozenDict,
    Name,
    Number,
    Part,
    Rated,
    Section,
)
from hpfkernel.summaries import html_table


class Node(Rated):
    """A node's own nominal voltage, and its place in drawings.

    Attributes:
        x: Its horizontal place in drawings, in any unit.
        y: Its vertical place in drawings, in the same unit.
        unsupplied: Conductors that it has though no source reaches them, as behind a blown fuse.
    """

    x: Number | None = None
    y: Number | None = None
    unsupplied: Phases | None = None


class SolverOptions(Part):
    """How a case is solved.

    Attributes:
        method: `auto` takes the batched solver where it can; `toeplitz` always takes
            Newton-Raphson on the full Toeplitz matrices.
        tolerance: A case has converged when its residual, in p.u., is below this.
        max_iterations: The most fixed-point and Newton steps together.
    """

    method: Annotated[Literal["auto", "toeplitz"], AnyCase] = "auto"
    tolerance: Annotated[float, Field(gt=0, le=0.1)] = 1e-9
    max_iterations: Annotated[int, Field(ge=1, le=10_000)] = 100


def _listed_nodes(nodes: Any) -> Any:
    """`nodes` may be a plain list of names, and a node needs no keys."""
    if isinstance(nodes, list | tuple) and all(isinstance(name, str | int) for name in nodes):
        return {name: {} for name in nodes}
    if isinstance(nodes, dict):
        return {name: {} if node is None else node for name, node in nodes.items()}
    return nodes


class _Settings(Rated):
    name: Annotated[str, Field(max_length=1000)] = ""
    frequency_hz: Annotated[float, Field(ge=1, le=1000)] = 50.0
    h_max: Annotated[int, Field(ge=1, le=MAX_ORDER)] = 25
    solver: Annotated[
        SolverOptions, BeforeValidator(lambda v: {} if v is None else v), Also(None)
    ] = Field(default_factory=SolverOptions)
    nodes: Annotated[
        Section[Node],
        BeforeValidator(_listed_nodes),
        Only(dict[Name, Node | None]),
        Also(tuple[Name, ...]),
    ]

    if TYPE_CHECKING:

        def __getattr__(self, section: str) -> Any: ...


_fields: dict[str, Any] = {key: Section[kind.schema] for key, kind in KINDS.items()}  # type: ignore[name-defined]
if TYPE_CHECKING:
    _Sections = _Settings
else:
    _Sections = create_model("Sections", __base__=_Settings, **_fields)


class Case(_Sections):
    """A grid and its operating point. It is immutable, and bad input raises InputError.

    Attributes:
        name: A label for summaries and reports.
        frequency_hz: The fundamental frequency, in Hz.
        h_max: The highest harmonic order that is solved.
        v_ln_v: The nominal RMS voltage from phase to neutral, in V, of every node that nothing
            else rates.
        v_ll_kv: In place of `v_ln_v`: that voltage from line to line, in kV.
        solver: The solver's method, tolerance and number of steps.
        nodes: A list of names, or nodes by name. The ends of branches need no entry.
        line_types: Cables and overhead lines per kilometre, by name.
        lines: Lines by name.
        switches: Connections without impedance, by name.
        transformers: Transformers by name.
        sources: Thevenin equivalents of the grid upstream, by name.
        converter_types: Converters' hardware and control, by name.
        formers: Grid-forming converters by name.
        followers: Grid-following converters by name.
        spectra: Harmonic spectra of loads and generators by name, each a list of rows.
        loads: Loads by name.
        shunts: Capacitors, reactors and tuned filters, by name.
        norton_types: Measured Norton equivalents by name.
        nortons: Devices that follow a measured Norton equivalent, by name.
        generators: Machines, PV systems and storage that are known by their power, by name.
        series_capacitors: Series capacitors by name.
        induction_machines: Induction motors and generators by name.
        rectifiers: Diode bridges by name.
        connection_points: Points of common coupling, where current limits apply, by name.
    """

    connection_points: Section[ConnectionPoint]

    def __init__(self, /, **data: Any) -> None:
        document = Document(data)
        faults = [document.fault(*found) for found in name_faults(data)]
        try:
            super().__init__(**data)
        except InputError as error:
            faults = [*error.faults, *faults]
        found = _faults_in_the_rest(data, faults) if faults else consistency_faults(self)
        found = found if faults else chain(found, connection_faults(self))
        if faults := faults + [document.fault(*each) for each in found]:
            raise InputError(faults)

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> Self:
        """Validate the keys of a case file.

        Args:
            data: The keys, without `extends` and without names of tables.

        Returns:
            The case.

        Raises:
            InputError: With every fault.
        """
        if not isinstance(data, Mapping):
            raise InputError(f"a case is a mapping of keys, not a {type(data).__name__}")
        return cls(**{str(key): value for key, value in data.items()})

    @classmethod
    def from_document(cls, document: Document) -> Self:
        """A case from a file's data, with faults placed on the file's lines."""
        faults = list(document.faults)
        try:
            case = cls.from_dict(document.data)
        except InputError as error:
            faults += _placed(error.faults, document)
        if faults:
            raise InputError(sorted(faults, key=lambda fault: (fault.file, fault.line or 0)))
        return case

    def to_dict(self) -> dict[str, Any]:
        """Plain data with every default written out, which `from_dict` turns back."""
        return self.model_dump(mode="json", by_alias=True, exclude_none=True)

    def parameters(self, pattern: str) -> list[paths.Parameter]:
        """Find the single values that a dotted path names.

        Args:
            pattern: Such as `loads.pv*.scale`; `*` and `?` are wildcards in names.

        Returns:
            Each with its path, present value and unit.

        Raises:
            InputError: The path matches nothing.
        """
        return paths.find_parameters(self, pattern)

    def with_values(self, values: Mapping[str, Any]) -> Self:
        """Make a changed copy.

        Args:
            values: For each dotted path, which may have wildcards, its new value in the unit that
                its key names: `{"followers.pv.p_kw": 20}`.

        Returns:
            The validated copy.

        Raises:
            InputError: A path matches nothing, or the changed case is invalid.
        """
        changes = [
            (keys, value) for path, value in values.items() for keys in paths.find_keys(self, path)
        ]
        if not changes:
            return self
        varied = type(self)(**paths.changed_data(self, changes))
        varied.__dict__["cache"] = self.cache
        return varied

    def elements(self) -> Iterator[tuple[str, str, Element]]:
        """Section, name and element of everything that is in service, or live from one end."""
        for section in (*BRANCH_SECTIONS, *DEVICE_SECTIONS):
            for name, element in getattr(self, section).items():
                if element.is_energised:
                    yield section, name, element

    @cached_property
    def cache(self) -> Cache:
        return Cache()

    @cached_property
    def topology(self) -> Topology:
        return Topology(self)

    @cached_property
    def devices(self) -> Mapping[str, Any]:
        """Every element at a node, in the results' order."""
        return self._merged(DEVICE_SECTIONS)

    @cached_property
    def branches(self) -> Mapping[str, Any]:
        """Every element between nodes, in the results' order."""
        return self._merged(BRANCH_SECTIONS)

    @cached_property
    def ends(self) -> Mapping[tuple[str, str], Labels]:
        """The conductors of each branch at each of its nodes: all first ends, then the others."""
        ends = {(name, branch.ends[0][0]): () for name, branch in self.branches.items()}
        found: dict[tuple[str, str], tuple[str, ...]] = dict(ends)
        for name, branch in self.branches.items():
            for node, labels in branch.ends:
                found[name, node] = (*found.get((name, node), ()), *labels)
        return FrozenDict((end, joined(labels)) for end, labels in found.items())

    @cached_property
    def line_delays(self) -> Mapping[str, float]:
        """Seconds per km of each line type's slowest wave."""
        kinds = self.line_types.items()
        return FrozenDict((name, kind.delay_s_per_km(self.frequency_hz)) for name, kind in kinds)

    @property
    def device_kinds(self) -> dict[str, str]:
        """By device, its section's name in the singular."""
        return {name: key[:-1] for key in DEVICE_SECTIONS for name in getattr(self, key)}

    @property
    def node_names(self) -> tuple[str, ...]:
        """Every node, in the results' order."""
        return self.topology.nodes

    @property
    def node_phases(self) -> Mapping[str, str]:
        """Which of a, b and c each node has."""
        return self.topology.phases

    @property
    def nominal_voltages(self) -> Mapping[str, float]:
        """By node, in RMS volts from phase to ground."""
        return self.topology.nominal

    @cached_property
    def warnings(self) -> tuple[str, ...]:
        """What is valid, but may not be what was meant."""
        return tuple(doubts(self))

    def _merged(self, sections: tuple[str, ...]) -> Mapping[str, Any]:
        return FrozenDict(item for key in sections for item in getattr(self, key).items())

    def _summary(self) -> dict[str, Any]:
        levels = sorted({round(volts, 1) for volts in self.nominal_voltages.values()})
        counts = {key: len(getattr(self, key)) for key in (*BRANCH_SECTIONS, *DEVICE_SECTIONS)}
        return {
            "frequency_hz": self.frequency_hz,
            "h_max": self.h_max,
            "v_ln_v": ", ".join(f"{volts:g}" for volts in levels),
            "nodes": len(self.node_names),
            **{key: count for key, count in counts.items() if count},
        }

    def __repr__(self) -> str:
        facts = ", ".join(f"{key}={value}" for key, value in self._summary().items())
        return f"<Case {self.name!r}: {facts}>"

    __str__ = __repr__

    def _repr_html_(self) -> str:
        return html_table(f"Case {self.name}", self._summary().items())


def _faults_in_the_rest(data: dict[str, Any], faults: list[Fault]) -> Found:
    """Between the parts that are sound, so that one pass lists all that it can."""
    case = Case.__new__(Case)
    try:
        Rated.__init__(case, **without_faulty(data, faults))
    except InputError:
        return iter(())
    blamed = {fault.key.partition(".")[0] for fault in faults}
    has_its_shape = blamed.isdisjoint(("", *SHAPING_KEYS)) and all(
        len(getattr(case, key)) == len(data.get(key) or ()) for key in ("lines", "formers")
    )
    return consistency_faults(case, has_its_shape)


def _placed(faults: tuple[Fault, ...], document: Document) -> Iterator[Fault]:
    keys_by_path = {".".join(map(str, keys)): keys for keys in document.places}
    for fault in faults:
        path = fault.key[: 2 * MAX_NAME]
        while path and path not in keys_by_path:
            path = path.rpartition(".")[0]
        yield replace(document.fault(keys_by_path.get(path, ()), fault.message), key=fault.key)
