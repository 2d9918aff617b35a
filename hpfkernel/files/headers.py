"""Finding a table: its sheet in a workbook, and its header under titles and comments."""

import itertools
import re
import unicodedata
from collections.abc import Iterable, Sequence
from pathlib import Path

from hpfkernel.files.cells import StoredNumber
from hpfkernel.files.errors import Fault, InputError
from hpfkernel.files.hints import nearest
from hpfkernel.files.table_rows import Row, sheet_rows, workbook_sheets

MAX_ROWS_ABOVE_HEADER = 100


def heading_key(name: str) -> str:
    text = unicodedata.normalize("NFKC", name).casefold().removeprefix("# ")
    return re.sub(r"[\s_-]+", "_", text.strip())


def is_comment(row: Sequence[str]) -> bool:
    return row[0].startswith("# ") and not any(map(starts_with_number, row[1:]))


def starts_with_number(cell: str) -> bool:
    return bool(re.match(r"[-+\u2212]?[.,]?\d", cell))


def _count_wanted(row: Iterable[str], wanted: set[str]) -> int:
    return len(wanted.intersection(map(heading_key, row)))


def find_header(rows: Sequence[Row], wanted: set[str]) -> int:
    """The row with most of the wanted names, or else the fullest one above the numbers."""
    top = [row for _, row in rows[:MAX_ROWS_ABOVE_HEADER]]
    counts = [_count_wanted(row, wanted) for row in top]
    filled = [0 if is_comment(row) else sum(map(bool, row)) for row in top]
    if any(counts):
        return max(range(len(top)), key=lambda at: (counts[at], filled[at] > 1))
    has_numbers = (
        filled[at] > 1 and any(map(starts_with_number, row)) for at, row in enumerate(top)
    )
    first_data = next(itertools.compress(itertools.count(), has_numbers), len(top))
    return max(range(first_data), key=filled.__getitem__, default=0)


def rows_of_sheet(path: Path, name: str | None, wanted: set[str]) -> list[Row]:
    file = str(path)
    with workbook_sheets(path) as sheets:
        if name is None:
            fits = {
                title: _sheet_fit(sheet_rows(sheet, file), wanted)
                for title, sheet in sheets.items()
            }
            best = [title for title, fit in fits.items() if fit == max(fits.values())]
            if len(best) > 1:
                message = f"has the sheets {', '.join(map(repr, best))}; choose one with `sheet`"
                raise InputError(Fault(message, file=file))
            name = best[0]
        if name not in sheets:
            raise InputError(Fault(f"has no sheet {name!r}{nearest(name, sheets)}", file=file))
        return list(sheet_rows(sheets[name], file))


def _sheet_fit(rows: Iterable[Row], wanted: set[str]) -> tuple[int, int]:
    """How many wanted names a sheet has, and whether it is empty (0), notes (1) or a table (2)."""
    top = [row for _, row in itertools.islice(rows, MAX_ROWS_ABOVE_HEADER)]
    has_numbers = any(isinstance(cell, StoredNumber) for row in top for cell in row)
    width = max((sum(map(bool, row)) for row in top), default=0)
    names = max((_count_wanted(row, wanted) for row in top), default=0)
    return names, 2 if has_numbers else min(width, 2)
