"""Axes whose values are listed or evenly spaced, alone or moving together."""

import numpy as np
from pydantic import Field, model_validator

from hpfkernel.files import Fault, Schema
from sweep.study.axis import Axis, Column, Keys, first_repeat
from sweep.study.places import places_for
from sweep.study.reader import Paths, Reader, collecting, raise_any
from sweep.study.spacing import SPACINGS, EndsAndCount, EndsAndStep

_WAYS = ("values", *SPACINGS, "nodes")


class Values(Schema):
    """Values of one parameter, in the unit that its key names. Give them in exactly one way.

    Attributes:
        set: A dotted path into the case, such as `loads.*.scale`; or several that get one value.
        values: The values, in their order.
        linspace: Evenly spaced values as [first, last, count], with both ends.
        logspace: Logarithmically spaced values as [first, last, count]; the ends are powers of ten.
        geomspace: Logarithmically spaced values as [first, last, count]; the ends are values.
        range: Values as [start, stop] or [start, stop, step], without `stop`.
        nodes: For a device's `node`: the nodes of these names, with wildcards, that can take it.
    """

    set: Paths
    values: tuple[object, ...] | None = Field(None, min_length=1)
    linspace: EndsAndCount | None = None
    logspace: EndsAndCount | None = None
    geomspace: EndsAndCount | None = None
    range: EndsAndStep | None = None
    nodes: Paths | None = None

    @model_validator(mode="after")
    def _has_one_way(self) -> "Values":
        if len(ways := self._ways()) != 1:
            given = f", not {' and '.join(ways)}" if ways else ""
            raise ValueError(f"needs exactly one of {', '.join(_WAYS)}{given}")
        return self

    def build(self, name: str, keys: Keys, reader: Reader) -> Axis:
        column = self.column(name, keys, reader, is_label=True)
        return Axis(name, "values", len(column.values), (column,))

    def column(self, name: str, keys: Keys, reader: Reader, is_label: bool) -> Column:
        (way,) = self._ways()
        faults: list[Fault] = []

        def fault(position: int, message: str) -> Fault:
            place = (*keys, way, position) if way == "values" else (*keys, way)
            return reader.document.fault(place, message)

        with collecting(faults):
            target = reader.target(self.set, (*keys, "set"))
        try:
            numbers = SPACINGS[way](getattr(self, way)) if way in SPACINGS else None
        except ValueError as error:
            faults.append(fault(0, str(error)))
        raise_any(faults)
        if self.nodes:
            values = places_for(target, self.nodes, (*keys, way), reader)
        elif numbers is None:
            values = target.parse_all(self.values or (), fault)
        else:
            values = target.from_numbers(numbers, fault)
        if is_label and (repeat := first_repeat(values)):
            value = values[repeat[1] :][:1].tolist()[0]
            raise_any([fault(repeat[1], f"{value!r} comes twice, so it cannot label the results")])
        return target.column(name, values)

    def _ways(self) -> list[str]:
        return [way for way in _WAYS if getattr(self, way) is not None]


class Together(Schema):
    """An axis of parameters that move together.

    Attributes:
        together: The parameters by the names of their coordinates, with equally many values each.
        labels: A label for each position; by default 0, 1, 2 and so on.
    """

    together: dict[str, Values] = Field(min_length=1)
    labels: tuple[str, ...] | None = None

    def build(self, name: str, keys: Keys, reader: Reader) -> Axis:
        columns: list[Column] = []
        faults: list[Fault] = []
        for member, values in self.together.items():
            with collecting(faults):
                place = (*keys, "together", member)
                columns.append(values.column(member, place, reader, is_label=member == name))
            if columns:
                reader.check_size(len(columns[-1].values), len(self.together), keys)
        raise_any(faults)
        lengths = {column.name: len(column.values) for column in columns}
        if self.labels is not None:
            lengths["its labels"] = len(self.labels)
        if len(set(lengths.values())) > 1:
            found = ", ".join(f"{length} for {member}" for member, length in lengths.items())
            raise reader.refuse(keys, f"needs equally many values in each list, but has {found}")
        labels = self._labels(name, (*keys, "labels"), reader)
        return Axis(name, "together", len(columns[0].values), tuple(columns), labels)

    def _labels(self, name: str, keys: Keys, reader: Reader) -> np.ndarray | None:
        if self.labels is None:
            return None
        if name in self.together:
            raise reader.refuse(keys, f"the values of {name} already label this axis")
        labels = np.array(self.labels, dtype=object)
        if repeat := first_repeat(labels):
            raise reader.refuse((*keys, repeat[1]), f"{labels[repeat[1]]!r} comes twice")
        return labels
