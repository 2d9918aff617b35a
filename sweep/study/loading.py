"""From a study's text to its parts, finding every fault on the way."""

import math
from collections.abc import Iterator, Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

import hpfkernel
from hpfkernel import Case
from hpfkernel.case import BRANCH_SECTIONS, case_from_keys
from hpfkernel.files import Document, Fault, InputError, Schema, nearest
from sweep.store.variables import FOUND, MODES, RATINGS
from sweep.study.axis import MAX_AXES, MAX_CASES, Axis, Keys, name_problem
from sweep.study.listed import Together, Values
from sweep.study.placement import PLACED, SAMPLE_DIM, Place, Placement
from sweep.study.reader import Reader, collecting, find_file, raise_any
from sweep.study.samples import Samples
from sweep.study.scenarios import Outages, Scenarios
from sweep.study.search import Search, SearchKeys
from sweep.study.storage import Storage
from sweep.study.tabulated import Tabulated

Model = TypeVar("Model", bound=BaseModel)
AxisSchema = Values | Together | Scenarios | Outages | Tabulated | Samples | Place

# The key that tells each kind of axis.
KINDS: dict[str, type[AxisSchema]] = {
    "together": Together,
    "scenarios": Scenarios,
    "outages": Outages,
    "table": Tabulated,
    "place": Place,
    "samples": Samples,
    "set": Values,
}


class Outline(Schema):
    """A case, and the axes along which it varies.

    Attributes:
        case: A case file, relative to this file; or a case's keys, which may begin with `extends`.
        axes: The axes by name, in the order of the dimensions. The cases are their product.
        stability: Also store each case's growth rate, in 1/s, and its weakest converter mode.
        store: What to keep of each case; by default all spectra and indices.
        search: In each case of the axes, find how far one number goes before a limit is broken.
    """

    case: object
    axes: dict[str, object] | None = None
    stability: bool = False
    store: object = None
    search: object = None


Parts = tuple[Case, tuple[Axis, ...], bool, Storage, Search | None, tuple[Placement, ...]]


def read_parts(document: Document, folder: Path) -> Parts:
    data = document.data
    if not isinstance(data, Mapping):
        raise InputError("a study must hold `key: value` pairs")
    if "case" not in data and {"frequency_hz", "lines", "sources"} & set(data):
        message = "this is a case, not a study; a study names its case with `case: FILE`"
        raise InputError(document.fault((), message))

    faults = list(document.faults)
    case, stability, storage = None, False, Storage()
    with collecting(faults):
        stability = _validate(Outline, data, (), document).stability
    if "case" in data:
        with collecting(faults):
            case = _read_case(data["case"], folder, document)
    with collecting(faults):
        storage = _validate(Storage, data.get("store") or {}, ("store",), document)
    schemas = _axis_schemas(data.get("axes"), document, faults)
    if case is None:
        raise InputError(faults)

    reader = Reader(document, case, folder, _chosen_names(schemas))
    placing, placements = _place(schemas, reader)  # first, as other paths may name the copies
    case, search = reader.case, None
    if "search" in data:
        reader.names |= set(FOUND)
        with collecting(faults):
            asked = _validate(SearchKeys, data["search"], ("search",), document)
            search = asked.build(("search",), reader)
    axes = []
    for name, schema in schemas.items():
        with collecting(faults):
            keys = ("axes", name)
            axes += (
                placing[name] if isinstance(schema, Place) else [schema.build(name, keys, reader)]
            )
    # A faulty axis may be the one that raises h_max, so no order is too high until all are read.
    h_max = math.inf if faults else largest_h_max(case, axes)
    problems = [
        *_clashes(axes),
        *_excesses(case, axes),
        *_name_clashes(case, axes, storage, stability),
        *_point_clashes(case, axes, storage),
        *_placement_clashes(placements, axes),
        *(_search_clashes(search, axes) if search else ()),
        *((("store", *keys), text) for keys, text in storage.problems(case, h_max, stability)),
    ]
    faults += [document.fault(keys, message) for keys, message in problems]
    raise_any(sorted(faults, key=lambda fault: (fault.file, fault.line or 0)))
    return case, tuple(axes), stability, storage.resolved(), search, placements


def _place(
    schemas: Mapping[str, AxisSchema], reader: Reader
) -> tuple[dict[str, list[Axis]], tuple[Placement, ...]]:
    """Gives the reader's case its copies. All placements share one dimension of samples."""
    axes: dict[str, list[Axis]] = {}
    placements: list[Placement] = []
    for name, schema in schemas.items():
        if isinstance(schema, Place):
            reader.case, axis, placement = schema.build(name, ("axes", name), reader)
            reader.names |= {SAMPLE_DIM, PLACED}
            axes[name] = (
                [axis] if placements else [axis, Axis(SAMPLE_DIM, "placements", schema.samples, ())]
            )
            if placements and schema.samples != len(placements[0].ranks):
                message = f"must be the same as those of {placements[0].dim}"
                raise reader.refuse(("axes", name, "samples"), message)
            placements.append(placement)
    return axes, tuple(placements)


def _placement_clashes(
    placements: Sequence[Placement], axes: Sequence[Axis]
) -> Iterator[tuple[Keys, str]]:
    placed = {path for placement in placements for path in placement.paths}
    for axis in axes if placements else ():
        if PLACED in map(str.lower, axis.coordinates()):
            yield ("axes", axis.name), f"the dataset uses the name {PLACED!r}; choose another"
        for column in axis.columns:
            if shared := placed.intersection(column.paths):
                yield column.keys, f"sets {min(shared)}, and so does the placement"


def largest_h_max(case: Case, axes: Sequence[Axis]) -> int:
    swept = [column for axis in axes for column in axis.columns if "h_max" in column.paths]
    return int(swept[0].values.max()) if swept else case.h_max


def _validate(schema: type[Model], data: Any, keys: Keys, document: Document) -> Model:
    try:
        return schema.model_validate(data)
    except ValidationError as error:
        raise InputError(document.explain(error, schema, keys)) from None


def _read_case(given: Any, folder: Path, document: Document) -> Case:
    if isinstance(given, Case):
        return given
    if isinstance(given, str | PathLike):
        return hpfkernel.load_case(find_file(given, folder, document, ("case",)))
    if not isinstance(given, Mapping):
        raise InputError(document.fault(("case",), "must be the path of a case file"))
    try:
        return case_from_keys(given, folder)
    except InputError as error:
        raise InputError(_placed_in_study(fault, document) for fault in error.faults) from None


def _placed_in_study(fault: Fault, document: Document) -> Fault:
    if fault.file:
        return fault
    return document.fault(("case", *filter(None, fault.key.split("."))), fault.message)


def _axis_schemas(given: Any, document: Document, faults: list[Fault]) -> dict[str, AxisSchema]:
    if not isinstance(given, Mapping):
        return {}
    if len(given) > MAX_AXES:
        faults.append(document.fault(("axes",), f"has {len(given)} axes; the limit is {MAX_AXES}"))
        return {}
    schemas = {}
    for name, data in given.items():
        keys = ("axes", str(name))
        if problem := name_problem(str(name)):
            faults.append(document.fault(keys, problem))
        with collecting(faults):
            schemas[str(name)] = _validate(_kind_of(data, keys, document), data, keys, document)
    return schemas


def _kind_of(data: Any, keys: Keys, document: Document) -> type[Any]:
    if not isinstance(data, Mapping):
        message = "must hold `key: value` pairs, such as {set: h_max, values: [11, 25]}"
        raise InputError(document.fault(keys, message))
    for key, schema in KINDS.items():
        if key in data:
            return schema
    # The telling key is missing or misspelt, but another is there.
    for schema in sorted(KINDS.values(), key=lambda schema: schema is Place):
        if set(data) & set(schema.model_fields):
            return schema
    advice = nearest(next(iter(data), ""), KINDS)
    raise InputError(document.fault(keys, f"unknown kind of axis{advice}"))


def _chosen_names(schemas: Mapping[str, AxisSchema]) -> set[str]:
    """The names that the user chose, which derived names give way to."""
    names = set(schemas)
    for schema in schemas.values():
        names |= {*getattr(schema, "together", ()), *getattr(schema, "draw", ())}
        names |= {use.name for use in (getattr(schema, "columns", None) or {}).values() if use.name}
    return {name.lower() for name in names}


def _clashes(axes: Sequence[Axis]) -> Iterator[tuple[Keys, str]]:
    """Names that are used twice, and parameters that are set twice."""
    # Letter case does not tell names apart: they are folders, also on Windows and macOS.
    names: dict[str, str] = {}
    setters: dict[str, str] = {}
    for axis in axes:
        named: list[tuple[str, Keys]] = [(axis.name, ("axes", axis.name))]
        for column in axis.columns:
            if column.name != axis.name:
                named.append((column.name, column.keys))
                if problem := name_problem(column.name):
                    yield column.keys, problem
            if shared := [path for path in column.paths if path in setters]:
                yield column.keys, f"sets {shared[0]}, and so does {setters[shared[0]]}"
            setters |= dict.fromkeys(column.paths, ".".join(map(str, column.keys)))
        for name, keys in named:
            if name.lower() in names:
                yield keys, f"the name {name!r} is taken by {names[name.lower()]}"
            names.setdefault(name.lower(), ".".join(map(str, keys)))


def _search_clashes(search: Search, axes: Sequence[Axis]) -> Iterator[tuple[Keys, str]]:
    for axis in axes:
        for name in {name.lower() for name in axis.coordinates()} & set(FOUND):
            yield ("axes", axis.name), f"the search uses the name {name!r} itself; choose another"
        for column in axis.columns:
            if shared := set(column.paths).intersection(search.paths):
                yield column.keys, f"sets {min(shared)}, and so does the search"


def _name_clashes(
    case: Case, axes: Sequence[Axis], storage: Storage, stability: bool
) -> Iterator[tuple[Keys, str]]:
    """The name of an optional variable is free in a study that does not store it."""
    taken = {"line_current_to", "end_current", "neutral_current"} & set(storage.variables)
    taken |= {"line_end"} if taken - {"line_current_to"} else set()
    taken |= {"connection_point", "connection_current"} if case.connection_points else set()
    kinds = case.converter_types.values()
    taken |= {name for name, key in RATINGS.items() if any(kind.given(key) for kind in kinds)}
    taken |= {"neutral_voltage"} if case.topology.has_neutrals else set()
    taken |= set(MODES) if stability and storage.modes else set()
    for axis in axes:
        for name in {name.lower() for name in axis.coordinates()} & taken:
            yield ("axes", axis.name), f"the dataset uses the name {name!r} itself; choose another"


def _point_clashes(
    case: Case, axes: Sequence[Axis], storage: Storage
) -> Iterator[tuple[Keys, str]]:
    """What a connection point sums is fixed, and so are the ends that label currents."""
    by_end = {"end_current", "neutral_current"} & set(storage.variables)
    points = case.connection_points.values()
    ends = {(point.through, end) for point in points for end in ("from", "to")}
    for axis in axes:
        for column, path in ((each, path) for each in axis.columns for path in each.paths):
            section, _, rest = path.partition(".")
            is_end = tuple(rest.rsplit(".", 1)) in ends
            if is_end or (section == "connection_points" and not path.endswith("_a")):
                yield column.keys, f"{path} moves a connection point; define one for each place"
            if by_end and section in BRANCH_SECTIONS and path.endswith((".from", ".to", ".node")):
                advice = "store line_current and line_current_to instead"
                yield column.keys, f"{path} moves an end that labels {min(by_end)}; {advice}"


def _excesses(case: Case, axes: Sequence[Axis]) -> Iterator[tuple[Keys, str]]:
    size = math.prod(axis.size for axis in axes)
    if size > MAX_CASES:
        product = " x ".join(f"{axis.size:,}" for axis in axes)
        yield ("axes",), f"{product} gives {size:,} cases; the limit is {MAX_CASES:,}"
    # Other values out of bounds only make their cases invalid, but this one sizes the store.
    for column in (column for axis in axes for column in axis.columns if "h_max" in column.paths):
        try:
            case.with_values({"h_max": int(column.values.max())})
        except InputError as error:
            yield from ((column.keys, f"{fault.key}: {fault.message}") for fault in error.faults)
