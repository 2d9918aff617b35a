"""YAML text to plain containers, with the line of every key.

Scalars stay text and the schema gives them their type, so `1e-3` is a number where a number
belongs, and `no` or `007` is a name where a name belongs.
"""

import codecs
import itertools
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import yaml

from hpfkernel.files.commas import COMMA_ADVICE, doubtful_runs, has_number_comma
from hpfkernel.files.errors import Fault, InputError

MAX_FILE_BYTES = 64_000_000
MAX_DEPTH = 32
MAX_VALUES = 5_000_000  # with every alias written out

Keys = tuple[str | int, ...]

_NULLS = {"", "~", "null", "Null", "NULL"}
_HINTS = {
    "\t": "; indent with spaces, not tabs",
    "\xa0": "; replace the no-break space here by a plain one",
    "```": "; remove the Markdown fence",
}
_TOO_MANY = f"more than {MAX_VALUES:,} values, aliases written out"
_LOADER = getattr(yaml, "CBaseLoader", yaml.BaseLoader)


def read_text(path: Path, strays: bool = False) -> str:
    """The text of a file in UTF-8, UTF-16 or the Windows code page; `strays` drops NULs."""
    try:
        with path.open("rb") as stream:
            raw = stream.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise InputError(Fault(f"cannot be read: {error.strerror}", file=str(path))) from error
    if len(raw) > MAX_FILE_BYTES:
        raise InputError(Fault(f"is larger than {MAX_FILE_BYTES // 10**6} MB", file=str(path)))
    wide = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    for encoding in ("utf-16",) if wide else ("utf-8-sig", "cp1252"):
        try:
            text = raw.decode(encoding)
        except UnicodeDecodeError:
            continue
        if strays or "\0" not in text:
            return text.replace("\0", "")
    raise InputError(Fault("is not a text file; save it as UTF-8", file=str(path)))


def parse_yaml(text: str, file: str) -> tuple[Any, dict[Keys, int], list[Fault]]:
    """The data, the line of each key, and the duplicate keys and ambiguous commas."""
    if len(text) > MAX_VALUES and _fewest_values(text) > MAX_VALUES:
        raise InputError(Fault(_TOO_MANY, file=file))
    builder = _Builder(yaml.parse(text, _LOADER), file)
    try:
        return builder.document(), builder.lines, builder.faults
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else None
        message = f"not valid YAML: {error.problem}"
        if error.context and error.context_mark:
            message += f" {error.context} from line {error.context_mark.line + 1}"
        near = "".join(text.splitlines()[max(line - 2, 0) : line]) if line else ""
        message += "".join(hint for mark, hint in _HINTS.items() if mark in near)
        raise InputError(Fault(message, file=file, line=line)) from error
    except yaml.YAMLError as error:
        raise InputError(Fault(f"not valid YAML: {error}", file=file)) from error


def _fewest_values(text: str) -> int:
    """A count from the punctuation, as parsing takes seconds to reach the limit."""
    if "#" in text:
        text = re.sub(r"#.*", "", text)
    count = text.count
    in_brackets = count(",") + count("[") + count("{") - count("[]") - count("{}")
    in_pairs = count(": ") + count(":\n") + count(":\r")
    return count("- ") + max(in_brackets, in_pairs)


def _touch(first: Any, second: Any) -> bool:
    """Whether two events are unquoted scalars with just one character, a comma, between them."""
    return (
        first.end_mark.index + 1 == second.start_mark.index
        and first.end_mark.line == second.start_mark.line
        and all(
            isinstance(event, yaml.ScalarEvent) and not event.style for event in (first, second)
        )
    )


def _line(event: Any) -> int:
    return event.start_mark.line + 1


class _Builder:
    def __init__(self, events: Iterator[Any], file: str) -> None:
        self.events = events
        self.file = file
        self.lines: dict[Keys, int] = {}
        self.faults: list[Fault] = []
        self.anchors: dict[str, tuple[Any, int]] = {}  # value, and how many values it holds
        self.count = 0

    def document(self) -> Any:
        found: list[Any] = []
        for event in self.events:
            if isinstance(event, yaml.NodeEvent):
                value = self.value(event, ())
                if value is not None and found:
                    raise self.refuse(event, "a second document starts here; use one to a file")
                found += [] if value is None else [value]
        return found[0] if found else None

    def refuse(self, event: Any, message: str) -> InputError:
        return InputError(Fault(message, file=self.file, line=_line(event)))

    def note(self, keys: Keys, line: int, message: str) -> None:
        self.faults.append(Fault(message, ".".join(map(str, keys)), self.file, line))

    def value(self, event: Any, keys: Keys) -> Any:
        before = self.count
        self.count += 1
        if len(keys) > MAX_DEPTH:
            raise self.refuse(event, f"nested more than {MAX_DEPTH} levels deep")
        if self.count > MAX_VALUES:
            raise self.refuse(event, _TOO_MANY)
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self.anchors:
                raise self.refuse(event, f"*{event.anchor} is no anchor; quote a leading *")
            value, size = self.anchors[event.anchor]
            self.count += size
            return value
        if event.tag and event.tag.rpartition(":")[2] not in {"str", "int", "float", "bool"}:
            raise self.refuse(event, f"the tag {event.tag} is not supported")
        if isinstance(event, yaml.ScalarEvent):
            value = None if event.implicit[0] and event.value in _NULLS else event.value
        elif isinstance(event, yaml.SequenceStartEvent):
            value = self.sequence(keys)
        else:
            value = self.mapping(keys)
        if event.anchor:
            self.anchors[event.anchor] = value, self.count - before
        return value

    def sequence(self, keys: Keys) -> list[Any]:
        items: list[Any] = []
        runs: list[tuple[int, list[str]]] = []
        previous = None
        while not isinstance(event := next(self.events), yaml.SequenceEndEvent):
            place = (*keys, len(items))
            self.lines[place] = _line(event)
            items.append(self.value(event, place))
            if previous and _touch(previous, event):
                if not runs or runs[-1][0] + len(runs[-1][1]) < len(items) - 1:
                    runs.append((len(items) - 2, [previous.value]))
                runs[-1][1].append(event.value)
            previous = event
        for start, text in itertools.islice(doubtful_runs(runs, len(items)), 5) if runs else ():
            message = (
                f"{text[:40]!r} could be one number or several; {COMMA_ADVICE}, "
                "and put a space after each comma of a list"
            )
            self.note(keys, self.lines[(*keys, start)], message)
        return items

    def mapping(self, keys: Keys) -> dict[str, Any]:
        own: dict[str, Any] = {}
        merged: dict[str, Any] = {}
        previous, number = None, ""  # the last value's event, and its text up to here
        while not isinstance(event := next(self.events), yaml.MappingEndEvent):
            if not isinstance(event, yaml.ScalarEvent):
                raise self.refuse(event, "a key must be a plain name")
            key, line = event.value, _line(event)
            place = (*keys, key)
            value = self.value(start := next(self.events), place)
            # In {p_kw: 1,5}, YAML sees the key 5 without a value.
            if value is None and previous and _touch(previous, event):
                number = f"{number or previous.value},{key}"
                if has_number_comma(number):
                    message = f"{number!r} has a decimal comma or one between thousands; "
                    self.note(place, line, message + COMMA_ADVICE)
                    previous = event
                    continue
            previous, number = start, ""
            if key == "<<":
                for parent in value if isinstance(value, list) else [value]:
                    if not isinstance(parent, dict):
                        raise self.refuse(event, "<< needs a mapping to merge")
                    merged = parent | merged
            elif key in own:
                message = f"duplicate key; it first stands on line {self.lines[place]}"
                self.note(place, line, message)
            else:
                own[key], self.lines[place] = value, line
        return merged | own
