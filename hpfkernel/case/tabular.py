"""Sections and lists of a case file that are given as the name of a table."""

import math
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal

from hpfkernel.case.columns import NAME, SECTIONS, Keys, columns, row_lists
from hpfkernel.files import Document, Fault, InputError, Schema, nearest
from hpfkernel.files.cells import parse_phases
from hpfkernel.files.tables import Table, read_table
from hpfkernel.files.units import PERCENT, unit_of_path
from hpfkernel.schema.fields import MAX_ROWS, Part

# Columns that are not read.
_REMARKS = ("comment", "comments", "note", "notes", "remark", "remarks", "description")
_ORDER_HEADINGS = ("harmonic", "harmonic_order", "harmonic_number", "h")  # as in test reports


class TableReference(Schema):
    """A table, in place of a section or a list of rows. Its name alone will also do.

    Attributes:
        file: A CSV or xlsx file, relative to the case file. Its columns are the keys.
        sheet: The workbook's sheet, where several could hold the table.
        decimal: The decimal mark, where no number tells.
    """

    file: Path
    sheet: str | None = None
    decimal: Literal["point", "comma"] | None = None


def read_tables(document: Document, folder: Path) -> None:
    """Put each table's rows in place of its name. Raises InputError with the faults of all."""
    faults: list[Fault] = []

    def fill(keys: Keys, holder: dict[str, Any], model: type[Part]) -> None:
        if (reference := _reference(holder.get(keys[-1]))) is None:
            return
        try:
            table = _open(reference, keys, model, document, folder)
            holder[keys[-1]] = _entries(table, keys, model, document)
        except InputError as error:
            faults.extend(error.faults)

    for section, model in SECTIONS.items():
        fill((section,), document.data, model)
        if isinstance(entries := document.data.get(section), dict) and len(entries) > MAX_ROWS:
            # At once: to check so many entries would take long.
            raise InputError(document.fault((section,), f"must have at most {MAX_ROWS} items"))
    for keys, holder, model in row_lists(document.data):
        fill(keys, holder, model)
    if faults:
        raise InputError([*document.faults, *faults])


def _reference(value: Any) -> dict[str, Any] | None:
    """An entry that happens to be called `file` holds a mapping, so it is not mistaken."""
    if isinstance(value, dict) and isinstance(value.get("file"), str):
        return value
    return {"file": value} if isinstance(value, str) else None


def _open(
    reference: dict[str, Any], keys: Keys, model: type[Part], document: Document, folder: Path
) -> Table:
    def refusal(message: str, *inner: str) -> InputError:
        return InputError(document.fault((*keys, *inner), message))

    for key in reference.keys() - TableReference.model_fields.keys():
        raise refusal("unknown key beside `file`; choose from sheet, decimal", key)
    decimal, sheet = reference.get("decimal"), reference.get("sheet")
    if decimal not in (None, "point", "comma"):
        raise refusal("must be point or comma", "decimal")
    path = folder / reference["file"].replace("\\", "/")
    try:
        exists = path.is_file()
    except OSError:
        exists = False
    if not exists:
        raise refusal(f"there is no table {reference['file']!r:.200} beside this file")
    known = columns(model)
    aliases = _ORDER_HEADINGS if "order" in known else ()
    table = read_table(path, sheet and str(sheet), decimal, expected=[NAME, *known, *aliases])
    if "order" not in table and (alias := next((a for a in aliases if a in table), None)):
        heading = table.heading(alias)
        table = replace(table, columns=tuple("order" if c == heading else c for c in table.columns))
    numeric = {name for name, (_, kind) in known.items() if kind is float}
    return table.without_units(numeric, {NAME, *known} - numeric)


def _entries(table: Table, keys: Keys, model: type[Part], document: Document) -> Any:
    is_section = len(keys) == 1
    known = {heading: column for heading, column in columns(model).items() if heading in table}
    if is_section:
        known[NAME] = (NAME,), str
        table.heading(NAME)
    rows = _rows(table, known, model)
    if not is_section:
        document.places |= {(*keys, at): (table.file, line) for at, line in enumerate(table.lines)}
        return rows
    entries: dict[str, Any] = {}
    for index, (row, line) in enumerate(zip(rows, table.lines, strict=True)):
        if not (name := row.pop(NAME, "")):
            document.faults.append(table.fault(index, NAME, "is empty"))
        elif name in entries:
            first = document.places[(*keys, name)][1]
            document.faults.append(table.fault(index, NAME, f"{name} first stands on line {first}"))
        else:
            entries[name], document.places[(*keys, name)] = row, (table.file, line)
    return entries


def _rows(table: Table, known: dict[str, tuple[Keys, type]], model: type[Part]) -> list[Any]:
    """An empty cell leaves its key at the default."""
    used = {table.heading(heading) for heading in (*known, *_REMARKS) if heading in table}
    faults = [
        table.fault(None, heading, f"unknown column{nearest(heading, columns(model))}")
        for heading in table.columns
        if heading not in used
    ]
    rows: list[Any] = [{} for _ in range(len(table))]
    for heading, (keys, kind) in known.items():
        try:
            values = _values(table, heading, kind)
        except InputError as error:
            faults += error.faults
            continue
        for row, cell, value in zip(rows, table.cells(heading), values, strict=True):
            if cell:
                for key in keys[:-1]:
                    row = row.setdefault(key, {})
                row[keys[-1]] = value
    if faults:
        raise InputError(faults)
    nested = any(len(keys) > 1 for keys, _ in known.values())
    return [_with_lists(row) for row in rows] if nested else rows


def _values(table: Table, heading: str, kind: type) -> list[Any]:
    if kind is float:
        unit = unit_of_path(heading)
        table.check_unit(heading, unit, "convert the numbers, and correct the unit")
        return table.numbers(heading, math.nan, percent=unit == PERCENT).tolist()
    if heading.endswith("phases"):
        return list(map(parse_phases, table.texts(heading, "")))
    return table.flags(heading, False).tolist() if kind is bool else table.texts(heading, "")


def _with_lists(value: Any) -> Any:
    """Mappings by index become lists; a gap stays, for the schema to report."""
    if not isinstance(value, dict):
        return value
    if value and all(isinstance(key, int) for key in value):
        return [_with_lists(value.get(index)) for index in range(max(value) + 1)]
    return {key: _with_lists(item) for key, item in value.items()}
