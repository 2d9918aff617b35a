"""Axes from the rows of a table: scenarios, or a time series."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from hpfkernel.files import Fault, InputError, Schema
from hpfkernel.files.cells import parse_phases
from hpfkernel.files.tables import Table, read_table
from hpfkernel.files.units import PERCENT, agree, unit_in_heading, unit_of_path
from sweep.study.axis import Axis, Column, Keys, derived_name, first_repeat
from sweep.study.reader import Paths, Reader, Target, collecting, find_file, raise_any
from sweep.study.timestamps import timestamps

GAPS = {"", "-", "--", "nan", "na", "n/a", "#n/a", "#nv", "null"}  # as meters and sheets write them


class Use(Schema):
    """What one column of the table sets.

    Attributes:
        set: A dotted path into the case, or several that get one value.
        factor: A factor on the column's numbers, which brings them to the parameter's unit.
        name: The name of its coordinate; by default one from its heading.
    """

    set: Paths
    factor: float = 1
    name: str | None = None

    @classmethod
    def short_form(cls) -> Any:
        return Paths

    @model_validator(mode="before")
    @classmethod
    def _from_paths(cls, given: Any) -> Any:
        return {"set": given} if isinstance(given, str | list | tuple) else given


class Tabulated(Schema):
    """An axis from the rows of a table, such as a time series.

    Attributes:
        table: A CSV or xlsx file, relative to this file.
        sheet: The workbook's sheet, where several could hold the table.
        decimal: The decimal mark, where no number tells.
        label: The heading of the column that names the rows.
        time: In place of `label`: the heading of the column of timestamps.
        date_order: The order of day and month, where no date tells.
        time_zone: The zone of timestamps that have no offset, such as `Europe/Zurich`.
        skip_gaps: Leave out each row with a gap in a column that is used.
        columns: For each heading, the paths that it sets. Without it, every heading must be a path.
    """

    table: Path
    sheet: str | None = None
    decimal: Literal["point", "comma"] | None = None
    label: str | None = None
    time: str | None = None
    date_order: Literal["day_first", "month_first"] | None = None
    time_zone: str | None = None
    skip_gaps: bool = False
    columns: dict[str, Use] | None = Field(None, min_length=1)

    @model_validator(mode="after")
    def _has_one_index(self) -> Self:
        if self.label and self.time:
            raise ValueError("takes `label` or `time`, not both")
        if not self.time and (self.date_order or self.time_zone):
            raise ValueError("needs `time`, the column that holds the timestamps")
        return self

    def build(self, name: str, keys: Keys, reader: Reader) -> Axis:
        faults: list[Fault] = []
        targets = {}
        for heading, use in (self.columns or {}).items():
            with collecting(faults):
                targets[heading] = reader.target(use.set, (*keys, "columns", heading))
        try:
            table = self._read(keys, reader)
        except InputError as error:
            raise InputError([*faults, *error.faults]) from None
        if self.columns is None:
            targets = self._targets_in_headings(table, keys, reader)
        numeric = {heading for heading, target in targets.items() if target.kind in (int, float)}
        table = table.without_units(numeric, {self.label or self.time or "", *targets} - numeric)
        remarks: dict[str, Any] = {"local_zone": self.time_zone} if self.time_zone else {}
        whole, kept = table, self._rows_without_gaps(table, targets)
        if skipped := len(table) - len(kept):
            remarks["skipped_rows"] = skipped
            rows, lines = [table.rows[row] for row in kept], [table.lines[row] for row in kept]
            table = replace(table, rows=rows, lines=lines)
        reader.check_size(len(table), len(targets), keys)
        columns = []
        for heading, target in targets.items():
            with collecting(faults):
                columns.append(self._column(name, table, heading, target, reader))
        with collecting(faults):
            labels, settings = self._labels(whole)  # rows with gaps help to tell the hour
        raise_any(faults)
        kind = "time" if self.time else "table"
        if skipped:
            labels = np.array(kept) if labels is None else labels[kept]
        return Axis(name, kind, len(table), tuple(columns), labels, settings, remarks)

    def _rows_without_gaps(self, table: Table, headings: Iterable[str]) -> Sequence[int]:
        if not self.skip_gaps:
            return range(len(table))
        gaps = {
            row
            for heading in headings
            if heading in table
            for row, cell in enumerate(table.cells(heading))
            if cell.lower() in GAPS
        }
        if len(gaps) == len(table):
            raise InputError(Fault("has a gap in every row", file=table.file))
        return [row for row in range(len(table)) if row not in gaps]

    def _read(self, keys: Keys, reader: Reader) -> Table:
        path = find_file(self.table, reader.folder, reader.document, (*keys, "table"))
        expected = [name for name in (self.label, self.time, *(self.columns or ())) if name]
        return read_table(path, self.sheet, self.decimal, expected)

    def _targets_in_headings(self, table: Table, keys: Keys, reader: Reader) -> dict[str, Target]:
        index = self.label or self.time
        headings = sorted(set(table.columns) - {table.heading(index) if index else None})
        targets, faults = {}, []
        for heading in headings:
            try:
                targets[heading] = reader.target([heading], (*keys, "table"))
            except InputError as error:
                advice = "" if "." in heading else " (or give it a use: `columns`, `label`, `time`)"
                at_heading = table.fault(None, heading, "")
                faults += [replace(at_heading, message=f.message + advice) for f in error.faults]
        raise_any(faults)
        if not targets:
            raise reader.refuse((*keys, "table"), "has no column that sets a parameter")
        return targets

    def _column(
        self, axis: str, table: Table, heading: str, target: Target, reader: Reader
    ) -> Column:
        use = (self.columns or {}).get(heading) or Use(set=(heading,))
        if use.name == axis:
            raise reader.refuse((*target.keys, "name"), "needs another name than its axis")

        def fault(row: int, message: str) -> Fault:
            return table.fault(row, heading, message)

        if target.kind in (int, float):
            numbers = _numbers(table, heading, target, use)
            with np.errstate(over="ignore"):  # refused just below
                values = target.from_numbers(numbers * use.factor + 0.0, fault)
        elif use.factor != 1:
            raise reader.refuse((*target.keys, "factor"), "applies to numbers only")
        elif target.kind is bool:
            values = table.flags(heading)
        else:
            texts = table.texts(heading)
            if target.parameters[0].path.endswith("phases"):
                texts = list(map(parse_phases, texts))
            values = target.parse_all(texts, fault)
        return target.column(use.name or derived_name(heading, reader.names), values)

    def _labels(self, table: Table) -> tuple[np.ndarray | None, dict[str, Any]]:
        heading, advice, settings = self.time or self.label, "", {}
        if heading is None:
            return None, {}
        if self.time:
            labels, in_utc = timestamps(table, heading, self.date_order, self.time_zone)
            if in_utc:
                settings = {"time_zone": "UTC"}
            else:
                advice = "; if the clocks went back here, give the table's `time_zone`"
        else:
            texts = table.texts(heading)
            counts = all(re.fullmatch(r"0|-?[1-9][0-9]{0,14}", text) for text in texts)
            labels = np.array(texts, dtype=int if counts else object)  # 007 stays a name
        if repeat := first_repeat(labels):
            first, second = repeat
            text = table.texts(heading)[second]
            message = f"{text!r} repeats line {table.lines[first]}{advice}"
            raise InputError(table.fault(second, heading, message))
        return labels, settings


def _numbers(table: Table, heading: str, target: Target, use: Use) -> np.ndarray:
    """A column's numbers, if the unit that it states fits or the user gave a factor for it."""
    units = {unit_of_path(parameter.path) for parameter in target.parameters}
    if "factor" not in use.model_fields_set or use.factor == -1:  # a sign converts no unit
        advice = "give the column a `factor` that converts it"
        named = unit_in_heading(table.heading(heading))
        for unit in units:
            table.check_unit(heading, unit, advice)
            # A heading is free text, so only another unit of the same measure is a sure sign.
            if named and unit and named.measures == unit.measures and not agree(named, unit):
                message = f"is in {named.symbol}, but must be in {unit.symbol}; {advice}"
                raise InputError(table.fault(None, heading, message))
    try:
        return table.numbers(heading, percent=units == {PERCENT})
    except InputError as error:
        cells = (
            dict(zip(table.lines, table.cells(heading), strict=True)) if heading in table else {}
        )
        advice = "; `skip_gaps: true` leaves such rows out"
        raise InputError(
            replace(f, message=f.message + advice * (cells.get(f.line or 0, "?").lower() in GAPS))
            for f in error.faults
        ) from None
