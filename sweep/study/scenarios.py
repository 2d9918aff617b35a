"""Axes of named scenarios, each a set of overrides, and of outages."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from pydantic import Field

from hpfkernel.case import has_wildcard
from hpfkernel.files import Fault, Schema
from sweep.study.axis import Axis, Column, Keys, derived_name
from sweep.study.reader import Paths, Reader, Target, collecting, raise_any

if TYPE_CHECKING:
    from hpfkernel.case import Parameter

NO_OUTAGE = "none"


class Scenarios(Schema):
    """An axis of named scenarios.

    Attributes:
        scenarios: By name, what each changes: values by dotted path, or keys nested as in a case.
    """

    scenarios: dict[str, dict[str, object] | None] = Field(min_length=1)

    def build(self, name: str, keys: Keys, reader: Reader) -> Axis:
        overrides = _Overrides(reader)
        faults: list[Fault] = []
        for position, (label, changes) in enumerate(self.scenarios.items()):
            flat = _flattened(changes or {}, (*keys, "scenarios", label))
            # A narrower path is an exception to a broader one, in any order.
            for pattern, given, place in sorted(flat, key=lambda i: _breadth(i[0]), reverse=True):
                with collecting(faults):
                    overrides.add(position, pattern, given, place)
        raise_any(faults)
        labels = np.array(list(self.scenarios), dtype=object)
        return Axis(name, "scenarios", len(labels), overrides.columns(len(labels), keys), labels)


def _breadth(pattern: str) -> tuple[int, int]:
    """How many names have a wildcard, and how many of those are nothing else."""
    words = pattern.split(".")
    return sum(map(has_wildcard, words)), words.count("*")


def _flattened(
    changes: Mapping[str, Any], keys: Keys, prefix: str = ""
) -> Iterator[tuple[str, Any, Keys]]:
    """Each override's path, value and place. Keys may be nested, as they are in a case."""
    for key, given in changes.items():
        if isinstance(given, Mapping) and given:
            yield from _flattened(given, (*keys, key), f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", given, (*keys, key)


class Outages(Schema):
    """An axis of single outages, after the label `none`.

    Attributes:
        outages: Paths of the elements to take out of service one by one, such as `lines.*`.
    """

    outages: Paths

    def build(self, name: str, keys: Keys, reader: Reader) -> Axis:
        patterns = [f"{path.removesuffix('.in_service')}.in_service" for path in self.outages]
        keys = (*keys, "outages")
        switches = [item for item in reader.target(patterns, keys).parameters if item.value]
        if not switches:
            raise reader.refuse(keys, "names nothing that is in service")
        size = len(switches) + 1
        reader.check_size(size, len(switches), keys)
        columns = tuple(
            Target(reader.case, (switch,), keys).column(
                derived_name(switch.path, reader.names), np.arange(size) != position
            )
            for position, switch in enumerate(switches, start=1)
        )
        elements = [switch.path.removesuffix(".in_service") for switch in switches]
        labels = [NO_OUTAGE, *(element.partition(".")[2] for element in elements)]
        if len(set(labels)) < size:  # say, a line and a load of one name
            labels = [NO_OUTAGE, *elements]
        return Axis(name, "outages", size, columns, np.array(labels, dtype=object))


class _Overrides:
    """For each parameter, the scenarios that change it, with the path that did and the value."""

    def __init__(self, reader: Reader) -> None:
        self.reader = reader
        self.targets: dict[str, Target] = {}
        self.parameters: dict[str, tuple[Parameter, Keys]] = {}
        self.changes: dict[str, dict[int, tuple[str, Any]]] = defaultdict(dict)

    def add(self, scenario: int, pattern: str, given: Any, keys: Keys) -> None:
        if isinstance(given, list | tuple) and given:
            self._add_list(scenario, pattern, given, keys)
            return
        if pattern not in self.targets:
            self.targets[pattern] = self.reader.target([pattern], keys)
        target = self.targets[pattern]
        try:
            value = target.parse(given)
        except ValueError as error:
            raise self.reader.refuse(keys, str(error)) from None
        for parameter in target.parameters:
            other, other_value = self.changes[parameter.path].get(scenario, (pattern, value))
            if _breadth(other) == _breadth(pattern) and other_value != value:
                raise self.reader.refuse(keys, f"sets {parameter.path}, and so does {other}")
            self.parameters.setdefault(parameter.path, (parameter, keys))
            self.changes[parameter.path][scenario] = pattern, value

    def _add_list(self, scenario: int, pattern: str, given: Sequence[Any], keys: Keys) -> None:
        """A list of values such as a load's weights, which keeps its length."""
        entries = self.reader.target([f"{pattern}.*"], keys).parameters
        lengths = Counter(entry.path.rpartition(".")[0] for entry in entries)
        for path, length in lengths.items():
            if length != len(given):
                raise self.reader.refuse(keys, f"{path} takes {length} values, not {len(given)}")
        for index, value in enumerate(given):
            self.add(scenario, f"{pattern}.{index}", value, (*keys, index))

    def columns(self, size: int, keys: Keys) -> tuple[Column, ...]:
        """One column for a wildcard's parameters if they never differ, else one for each."""
        groups: list[tuple[str, tuple[str, ...]]] = []
        left = dict.fromkeys(self.parameters)
        for pattern, target in self.targets.items():
            paths = tuple(parameter.path for parameter in target.parameters)
            if all(path in left for path in paths) and self._never_differ(paths, size):
                groups.append((pattern, paths))
                for path in paths:
                    del left[path]
        groups += [(path, (path,)) for path in left]
        self.reader.check_size(size, len(groups), keys)
        return tuple(self._column(name, paths, size) for name, paths in groups)

    def _never_differ(self, paths: tuple[str, ...], size: int) -> bool:
        first = self._values(paths[0], size)
        return all(self._values(path, size) == first for path in paths[1:])

    def _values(self, path: str, size: int) -> list[Any]:
        values = [self.parameters[path][0].value] * size
        for scenario, (_, value) in self.changes[path].items():
            values[scenario] = value
        return values

    def _column(self, name: str, paths: tuple[str, ...], size: int) -> Column:
        parameters = tuple(self.parameters[path][0] for path in paths)
        target = Target(self.reader.case, parameters, self.parameters[paths[0]][1])
        values = self._values(paths[0], size)
        dtype = object if target.kind is str or None in values else target.kind
        return target.column(derived_name(name, self.reader.names), np.array(values, dtype=dtype))
