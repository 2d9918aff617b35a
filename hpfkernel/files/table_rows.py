"""The rows of a CSV file or a workbook's sheet, as text, each with its line."""

import csv
import io
import itertools
import re
import unicodedata
import warnings
import zipfile
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager, suppress
from datetime import date, datetime, timedelta
from pathlib import Path
from typing import Any

from hpfkernel.files.cells import StoredNumber
from hpfkernel.files.errors import Fault, InputError, require
from hpfkernel.files.yaml_tree import read_text

MAX_ROWS = 2_000_000
MAX_CELLS = 20_000_000
MAX_UNPACKED_BYTES = 500_000_000
SEPARATORS = "\t;|,"  # of two that fit equally, the later one is more likely part of the text

Row = tuple[int, tuple[str, ...]]  # the line, and the cells


def csv_rows(path: Path, separator: str | None = None) -> tuple[list[Row], str]:
    """The rows that hold something, and the separator."""
    text = read_text(path)
    # Emptied, not cut out, so that the lines keep their numbers.
    if hint := re.match(r'"?sep=(.)"?(?=[\r\n])', text):
        separator, text = separator or hint[1], text[hint.end() :]
    if text.lstrip().startswith("```"):
        text = re.sub(r"(?m)^```\w*", "", text)
    separator = separator or max(SEPARATORS, key=lambda mark: _fit(text[:200_000], mark))
    return list(_filled(_split(text, separator, str(path)), str(path))), separator


@contextmanager
def workbook_sheets(path: Path) -> Iterator[dict[str, Any]]:
    """The sheets of a workbook by name, for `sheet_rows`."""
    openpyxl = require("openpyxl", "excel")
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(item.file_size for item in archive.infolist()) > MAX_UNPACKED_BYTES:
                message = f"unpacks to more than {MAX_UNPACKED_BYTES // 10**6} MB"
                raise InputError(Fault(message, file=str(path)))
        with warnings.catch_warnings(), path.open("rb") as stream:
            warnings.filterwarnings("ignore", module="openpyxl")  # about styles and extensions
            with closing(openpyxl.load_workbook(stream, read_only=True, data_only=True)) as book:
                yield {sheet.title: sheet for sheet in book.worksheets}
    except (InputError, MemoryError):
        raise
    except Exception as error:  # openpyxl passes on whatever its parsers raise
        cause = getattr(error, "strerror", None) or error
        message = f"cannot be read as an xlsx workbook: {cause}"
        raise InputError(Fault(message, file=str(path))) from error


def sheet_rows(sheet: Any, file: str) -> Iterator[Row]:
    sheet.reset_dimensions()  # some writers state a wrong size, which would cut the table short
    rows = enumerate(sheet.iter_rows(), start=1)
    return _filled(((line, tuple(map(_cell_text, cells))) for line, cells in rows), file)


def _split(text: str, separator: str, file: str) -> Iterator[Row]:
    # Without strict, a quote left open would swallow the rows after it.
    stream = io.StringIO(text, newline="")
    reader = csv.reader(stream, delimiter=separator, skipinitialspace=True, strict=True)
    clean = str.strip if text.isascii() else _clean
    line = 1
    try:
        for cells in reader:
            yield line, tuple(map(clean, cells))
            line = reader.line_num + 1
    except csv.Error as error:
        message = f"not valid CSV ({error}); look for a stray quotation mark"
        raise InputError(Fault(message, file=file, line=line)) from None


def _fit(text: str, separator: str) -> float:
    """How many of the first rows this separator splits alike."""
    widths: Counter[int] = Counter()
    with suppress(InputError):
        for _, cells in itertools.islice(_split(text, separator, ""), 200):
            if len(cells) > 1 and not cells[0].startswith("# "):
                widths[len(cells)] += 1
    return max(widths.values(), default=0.5 if separator == "," else 0)


def _filled(rows: Iterable[Row], file: str) -> Iterator[Row]:
    count = 0
    for line, cells in rows:
        count += len(cells)
        if line > MAX_ROWS or count > MAX_CELLS:
            message = f"has more than {MAX_ROWS:,} rows or {MAX_CELLS:,} cells"
            raise InputError(Fault(message, file=file))
        if any(cells):
            yield line, cells


def _clean(text: str) -> str:
    return unicodedata.normalize("NFC", text).strip().strip("\ufeff\u200b")


def _cell_text(cell: Any) -> str:
    value = cell.value
    if value is None:
        return ""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, int | float):
        # A cell that shows 5% holds 0.05, so only a column in percent can take it.
        if "%" in re.sub(r'"[^"]*"|\\.', "", cell.number_format or ""):
            return StoredNumber(f"{value * 100:.12g}%")
        return StoredNumber(repr(value).removesuffix(".0"))
    if isinstance(value, datetime):  # stored as a fraction of a day, which drifts when filled down
        return (value + timedelta(seconds=0.5)).replace(microsecond=0).isoformat(" ")
    return value.isoformat() if isinstance(value, date) else _clean(str(value))
