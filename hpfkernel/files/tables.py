"""The one reader of tables, from CSV or xlsx, as people really save them."""

import itertools
import math
import re
from collections.abc import Callable, Collection, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Literal, TypeVar

import numpy as np

from hpfkernel.files.cells import (
    PERCENT_SIGNS,
    decimal_marks,
    groups_thousands,
    parse_flag,
    parse_number,
    without_percent_sign,
)
from hpfkernel.files.errors import Fault, InputError
from hpfkernel.files.headers import (
    find_header,
    heading_key,
    is_comment,
    rows_of_sheet,
    starts_with_number,
)
from hpfkernel.files.hints import nearest
from hpfkernel.files.table_rows import Row, csv_rows
from hpfkernel.files.units import Unit, agree, parse_unit

MAX_FAULTS_IN_A_COLUMN = 10

Value = TypeVar("Value")

_TOTAL = re.compile(r"(grand |sub)?totals?\b|sum\b|summe\b|gesamt|totale\b|somme\b", re.IGNORECASE)
# What a row of units holds above names and times.
_NO_DATA = re.compile(
    r"[-\u2013\u2014]|\[.*\]|\(.*\)|units?:?|einheit(en)?|text|utc|gmt|ces?t|mes?z|local time"
    r"|(dd|mm|yy|tt|jj|hh)[dmyhstj ./:-]*",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Table:
    """Cells of text under their headings.

    A column is found whatever its letter case, and with spaces or hyphens for underscores. The
    methods raise InputError with the file, line and column of each faulty cell.
    """

    file: str
    columns: tuple[str, ...]
    rows: list[tuple[str, ...]] = field(repr=False)
    lines: list[int] = field(repr=False)  # of each row in the file
    header_line: int
    decimal: str | None = None  # the mark, if the user named it
    likely_decimal: str | None = None  # the mark that the file's format implies
    units: dict[str, str] = field(default_factory=dict)  # by heading, as a row of units has them
    units_line: int | None = None

    def __len__(self) -> int:
        return len(self.rows)

    def __contains__(self, name: str) -> bool:
        return heading_key(name) in self._positions

    def heading(self, name: str) -> str:
        """The column's heading as the file spells it."""
        return self.columns[self._position(name)]

    def fault(self, row: int | None, name: str, message: str) -> Fault:
        """A fault in a row, counted from 0, or in the header if that is None."""
        line = self.header_line if row is None else self.lines[row]
        return Fault(message, f"column {name!r}", self.file, line)

    def cells(self, name: str) -> list[str]:
        """The column as it stands, with "" for an empty cell."""
        position = self._position(name)
        return [row[position] for row in self.rows]

    def texts(self, name: str, default: str | None = None) -> list[str]:
        """The column as names or words. An empty cell is a fault unless there is a default."""
        return self.parsed(name, _one_line, default)

    def flags(self, name: str, default: bool | None = None) -> np.ndarray:
        return np.array(self.parsed(name, parse_flag, default), dtype=bool)

    def numbers(self, name: str, default: float | None = None, percent: bool = False) -> np.ndarray:
        """The column as finite floats. The default, for empty cells, may be NaN.

        In a column of `percent`, 35% is 35.
        """
        column = self.cells(name)
        if percent and any(cell.endswith(PERCENT_SIGNS) for cell in column):
            return self._percentages(name, default)
        joined = "".join(column)
        plain = re.fullmatch(r"[0-9.eE+-]*", joined)
        if plain and ("." not in joined or (self.decimal or self.likely_decimal) == "."):
            with suppress(ValueError):  # the slow way below names the cell
                if np.isfinite(numbers := np.array(column, dtype=float)).all():
                    return numbers
        mark = self.decimal or next(iter(decimal_marks(column)), None) or self._shared_mark
        grouped = mark is not None and bool(self.decimal or groups_thousands(column, mark))
        parsed = self.parsed(name, lambda cell: parse_number(cell, mark, grouped), default)
        return np.array(parsed, dtype=float)

    def without_units(self, numeric: Iterable[str], textual: Iterable[str]) -> "Table":
        """The table with a row of units under its header, if it has one, moved to `units`.

        It takes the columns that will be read as numbers and as text, since A or m may be a name.
        """
        first = dict(zip(self.columns, self.rows[0], strict=True))
        stated, names = (
            {h: first[h] for h in (self.heading(n) for n in group if n in self) if first[h]}
            for group in (numeric, textual)
        )
        is_units = (
            any(map(parse_unit, stated.values()))
            and all(_NO_DATA.fullmatch(cell) for cell in names.values())
            and not any(starts_with_number(cell) and cell != "1" for cell in first.values())
            and any(cell.strip("-\u2013\u2014") for cell in first.values())  # else, missing data
        )
        if not is_units:
            return self
        if len(self) == 1:
            raise InputError(Fault("has no rows below its units", "", self.file, self.lines[0]))
        rest = replace(
            self, rows=self.rows[1:], lines=self.lines[1:], units=stated, units_line=self.lines[0]
        )
        _refuse_totals(rest, next(filter(None, rest.rows[-1]), ""))
        return rest

    def check_unit(self, name: str, wanted: Unit | None, advice: str) -> None:
        """Refuse a column whose row of units states another unit. None is a pure number."""
        text = self.units.get(self.heading(name), "1")
        if text != "1" and not ((unit := parse_unit(text)) and agree(unit, wanted)):
            takes = wanted.symbol if wanted else "a number without a unit"
            message = f"is in {text!r:.40}, but must be {'in ' * bool(wanted)}{takes}; {advice}"
            raise InputError(replace(self.fault(None, name, message), line=self.units_line))

    @cached_property
    def _positions(self) -> dict[str, list[int]]:
        positions: dict[str, list[int]] = {}
        for position, heading in enumerate(self.columns):
            positions.setdefault(heading_key(heading), []).append(position)
        return positions

    @cached_property
    def _shared_mark(self) -> str | None:
        """The decimal mark, for a column that does not show it."""
        marks = decimal_marks(itertools.chain.from_iterable(self.rows[:1000]))
        found = {*marks, self.likely_decimal} - {None}
        return found.pop() if len(found) == 1 else None

    def _percentages(self, name: str, default: float | None) -> np.ndarray:
        cells = self.cells(name)
        bare: list[tuple[str, ...]] = [(without_percent_sign(cell),) for cell in cells]
        column = replace(self, columns=(name,), rows=bare, likely_decimal=self._shared_mark)
        numbers = column.numbers(name, default)
        for row, (cell, number) in enumerate(zip(cells, numbers, strict=True)):
            if cell and 0 < abs(number) < 1 and not cell.endswith(PERCENT_SIGNS):
                message = f"{cell!r} could be {number:g} % or {100 * number:g} %; add the % sign"
                raise InputError(self.fault(row, name, f"{message}, as other rows have it"))
        return numbers

    def _position(self, name: str) -> int:
        found = self._positions.get(heading_key(name), [])
        if len(found) > 1:
            found = [position for position in found if self.columns[position] == name] or found
        if len(found) > 1:
            raise InputError(self.fault(None, name, f"{len(found)} columns have this heading"))
        if not found:
            raise InputError(self.fault(None, name, f"is missing{nearest(name, self.columns)}"))
        return found[0]

    def parsed(
        self, name: str, parse: Callable[[str], Value], default: Value | None
    ) -> list[Value]:
        """The column through a function that raises ValueError with the cause."""
        values: list[Value] = []
        faults: list[Fault] = []
        for row, cell in enumerate(self.cells(name)):
            try:
                if not cell and default is None:
                    raise ValueError("is empty")
                values.append(default if not cell and default is not None else parse(cell))
            except ValueError as error:
                units = row == 0 and not any(map(starts_with_number, self.rows[0]))
                advice = "; if this is a row of units, delete it" if units else ""
                faults.append(self.fault(row, name, f"{error}{advice}"))
                if len(faults) == MAX_FAULTS_IN_A_COLUMN:
                    faults.append(self.fault(row, name, "was not checked beyond this line"))
                    break
        if faults:
            raise InputError(faults)
        return values


def read_table(
    path: str | PathLike[str],
    sheet: str | None = None,
    decimal: Literal["point", "comma"] | None = None,
    expected: Collection[str] = (),
) -> Table:
    """Read a table with a header and at least one row. Raises InputError.

    `expected` names columns that may be there. It helps to find the header under a title, and
    the sheet among others.
    """
    path, file = Path(path), str(path)
    wanted = set(map(heading_key, expected))
    mark = {"point": ".", "comma": ",", None: None}[decimal]
    if path.suffix.lower() in {".xls", ".xlsb", ".ods", ".numbers"}:
        raise InputError(Fault("this format is not read; save it as xlsx or CSV", file=file))
    if path.suffix.lower() in {".xlsx", ".xlsm"}:
        rows, separator = rows_of_sheet(path, sheet, wanted), None
    elif sheet is not None:
        raise InputError(Fault(f"is no xlsx workbook, so it has no sheet {sheet!r}", file=file))
    else:
        rows, separator = csv_rows(path)
        if rows and mark == separator and len(rows[find_header(rows, wanted)][1]) == 1:
            rows, separator = csv_rows(path, ";")  # one column, of decimal commas
    if not rows:
        raise InputError(Fault("is empty", file=file))

    start = find_header(rows, wanted)
    header_line, header = rows[start]
    body = [row for row in rows[start + 1 :] if not is_comment(row[1])]
    if not body:
        raise InputError(Fault("has no rows below its header", file=file, line=header_line))
    named = [position for position, heading in enumerate(header) if heading]
    if separator:
        _refuse_long_rows(body, header, named[-1] + 1, file)
    width = len(header)
    padded = (row if len(row) == width else (row + ("",) * width)[:width] for _, row in body)
    table = Table(
        file,
        tuple(header[position].removeprefix("# ") for position in named),
        list(padded) if len(named) == width else [tuple(row[p] for p in named) for row in padded],
        [line for line, _ in body],
        header_line,
        mark,
        "." if separator == "," else None,
    )
    _refuse_totals(table, next(filter(None, body[-1][1])))
    return table


def _one_line(cell: str) -> str:
    if not cell.isprintable() and re.search(r"[\x00-\x1f\x7f-\x9f]", cell):
        raise ValueError(f"{cell!r} holds a line break or a control character")
    return str(cell)


def _refuse_long_rows(body: Sequence[Row], header: Sequence[str], width: int, file: str) -> None:
    """A separator too many shifts the cells after it into the wrong columns."""
    for line, row in body:
        if len(row) > len(header) and any(row[width:]):
            message = (
                f"has {len(row)} cells, but the header has {len(header)}; if its numbers have "
                "decimal commas, separate the columns by semicolons and give `decimal: comma`"
            )
            raise InputError(Fault(message, file=file, line=line))


def _refuse_totals(table: Table, first_cell: str) -> None:
    """A last row that is called a total, and is one, would be taken for data."""
    if len(table) < 2 or not _TOTAL.match(first_cell):
        return
    for name in table.columns:
        try:
            *above, last = table.numbers(name, default=0.0, percent=True)
        except InputError:
            continue
        if last and math.isclose(sum(above), last, rel_tol=1e-3):
            message = "this row holds the totals of those above; delete it"
            raise InputError(Fault(message, file=table.file, line=table.lines[-1]))
