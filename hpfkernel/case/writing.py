"""Writing a case as a file that a person can read: an element a line, and long lists as CSV."""

import csv
import io
import json
import os
import re
import textwrap
from collections.abc import Iterable, Iterator
from os import PathLike
from pathlib import Path
from typing import Any

from hpfkernel.case.columns import NAME, SECTIONS, Keys, columns, row_lists
from hpfkernel.case.model import Case
from hpfkernel.files import Fault, InputError
from hpfkernel.schema.fields import Part

MAX_ROWS_INLINE = 100

_ALWAYS_WRITTEN = ("frequency_hz", "h_max")
_PLAIN = re.compile(r"\w[\w.-]*", re.ASCII)  # the same text to YAML, CSV and a spreadsheet


def write_case(
    case: Case,
    path: str | PathLike[str],
    *,
    tables: bool = True,
    overwrite: bool = False,
    comments: Iterable[str] = (),
) -> list[Path]:
    """Write a case file. Keys at their defaults are left out.

    Args:
        case: What to write.
        path: The YAML file. Its folder is made if need be.
        tables: Write sections and lists of more than 100 rows as CSV files beside it.
        overwrite: Replace files that exist with other contents.
        comments: Paragraphs for the top of the file.

    Returns:
        The files, of which the case file is the last.

    Raises:
        InputError: A file exists with other contents, and `overwrite` is false.
    """
    return write_files(case_files(case, path, tables, comments), overwrite)


def write_files(texts: dict[Path, str], overwrite: bool) -> list[Path]:
    files = {file: text.encode() for file, text in texts.items()}
    differing = [file for file in files if file.exists() and file.read_bytes() != files[file]]
    if differing and not overwrite:
        message = "exists with other contents; choose another name, or give --overwrite"
        raise InputError(Fault(message, file=str(file)) for file in differing)
    _write_all(files)
    return list(files)


def case_files(
    case: Case, path: str | PathLike[str], tables: bool, comments: Iterable[str]
) -> dict[Path, str]:
    try:
        data = case.model_dump(mode="json", by_alias=True, exclude_defaults=True, exclude_none=True)
    except ValueError as error:
        raise InputError(f"this case holds Python objects that no file can ({error})") from None
    head = {key: value for key, value in data.items() if not isinstance(value, dict)}
    data = head | {key: getattr(case, key) for key in _ALWAYS_WRITTEN} | data
    files = _moved_to_tables(data, Path(path)) if tables else {}
    lines = [*_comment_lines(comments)]
    for key, value in data.items():
        if value != {}:
            lines += [""] * (isinstance(value, dict) or key in SECTIONS)
            lines += _block(key, value, "", open_up=True)
    return files | {Path(path): "\n".join(lines) + "\n"}


def _write_all(files: dict[Path, bytes]) -> None:
    """No file is replaced before all are complete, so a full disk spoils no earlier case."""
    partial = {path: path.with_name(f".{path.name}.{os.getpid()}.partial") for path in files}
    try:
        for path, content in files.items():
            path.parent.mkdir(parents=True, exist_ok=True)
            partial[path].write_bytes(content)
        for path in files:
            partial[path].replace(path)
    finally:
        for leftover in filter(Path.exists, partial.values()):
            leftover.unlink()


def _moved_to_tables(data: dict[str, Any], path: Path) -> dict[Path, str]:
    files: dict[Path, str] = {}

    def move(keys: Keys, holder: dict[str, Any], rows: list[Any], model: type[Part]) -> None:
        if (text := _csv(rows, model)) is None:
            return
        name = ".".join(key if _PLAIN.fullmatch(key[:100]) else "_" for key in keys).lower()[:150]
        table = path.with_name(f"{path.stem}.{name}.csv")
        table = table.with_stem(f"{table.stem}.{len(files)}") if table in files else table
        files[table], holder[keys[-1]] = text, table.name

    for keys, holder, model in row_lists(data):
        if len(holder[keys[-1]]) > MAX_ROWS_INLINE:
            move(keys, holder, holder[keys[-1]], model)
    for section, model in SECTIONS.items():
        if len(entries := data.get(section, {})) > MAX_ROWS_INLINE:
            move((section,), data, [{NAME: name, **e} for name, e in entries.items()], model)
    return files


def _csv(rows: list[dict[str, Any]], model: type[Part]) -> str | None:
    """None if a value has no column, or a name might not survive a spreadsheet."""
    cells = [dict(_flat(row, "")) for row in rows]
    used = {heading for row in cells for heading in row}
    headings = [heading for heading in (NAME, *columns(model)) if heading in used]
    texts = {value for row in cells for value in row.values() if isinstance(value, str)}
    if len(headings) < len(used) or not all(map(_is_inert, texts)):
        return None
    stream = io.StringIO()
    writer = csv.writer(stream, lineterminator="\n")
    writer.writerow(headings)
    for row in cells:
        values = (row.get(heading, "") for heading in headings)
        writer.writerow(value if isinstance(value, str) else _inline(value) for value in values)
    return stream.getvalue()


def _is_inert(text: str) -> bool:
    return all(map(_PLAIN.fullmatch, text.split(" ")))


def _flat(value: Any, heading: str) -> Iterator[tuple[str, Any]]:
    if not isinstance(value, dict | list):
        yield heading[1:], value
        return
    for key, item in value.items() if isinstance(value, dict) else enumerate(value):
        yield from _flat(item, f"{heading}.{key}")


def _comment_lines(comments: Iterable[str]) -> Iterator[str]:
    for comment in comments:
        text = "".join(char if char.isprintable() else " " for char in comment)
        indent = "  " * text.startswith("- ")
        wrapped = textwrap.wrap(text, 98, subsequent_indent=indent, break_on_hyphens=False)
        yield from (f"# {line}" for line in wrapped) if wrapped else ["#"]


def _block(key: str, value: Any, indent: str, open_up: bool = False) -> Iterator[str]:
    """An entry takes one line, unless it holds a matrix, rows or a mapping."""
    head = f"{indent}{_inline(key)}:"
    if isinstance(value, dict) and value and (open_up or any(map(_is_deep, value.values()))):
        yield head
        for inner, item in value.items():
            yield from _block(inner, item, indent + "  ")
    elif isinstance(value, list) and any(isinstance(row, dict) for row in value):
        yield head
        yield from (f"{indent}  - {_inline(row)}" for row in value)
    else:
        yield f"{head} {_inline(value)}"


def _is_deep(value: Any) -> bool:
    if isinstance(value, list):
        return any(isinstance(item, dict | list) for item in value)
    return isinstance(value, dict)


def _inline(value: Any) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{_inline(k)}: {_inline(v)}" for k, v in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(_inline, value)) + "]"
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    if not isinstance(value, str):
        return json.dumps(value)
    if _PLAIN.fullmatch(value) and value.lower() != "null":
        return value
    escaped = (c if c.isprintable() and c not in '"\\' else f"\\U{ord(c):08x}" for c in value)
    return f'"{"".join(escaped)}"'
