"""A table's cells as numbers, flags and phases. What could be read two ways is refused."""

import math
import re
import reprlib
import unicodedata
from collections.abc import Iterable

MARK_NAMES = {".": "point", ",": "comma"}
OTHER_MARK = {".": ",", ",": "."}
PERCENT_SIGNS = ("%", "\uff05")

_FLAGS = {
    **dict.fromkeys(("true", "yes", "on", "1", "1.0"), True),
    **dict.fromkeys(("false", "no", "off", "0", "0.0"), False),
}
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}")  # 1,234: a little over 1, or over 1000
_PLAIN = {
    mark: re.compile(rf"[-+]?(\d+[{mark}]?\d*|[{mark}]\d+)([eE][-+]?\d+)?", re.ASCII)
    for mark in ".,"
}
_GROUPED = {
    mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}([{other} '\u2019]\d{{3}})+([{mark}]\d*)?", re.ASCII)
    for mark, other in OTHER_MARK.items()
}
_MAX_NUMBER_LENGTH = 400


class StoredNumber(str):
    """The text of a cell that a workbook holds as a number, so that it has one reading."""


def decimal_marks(cells: Iterable[str]) -> dict[str, str]:
    """The decimal marks that these cells prove, each with the first cell that does."""
    found: dict[str, str] = {}
    for cell in cells:
        if ("." in cell or "," in cell) and not isinstance(cell, StoredNumber):
            text = _ascii(cell)
            marks = [mark for mark in ".," if _is_number(text, mark)]
            if len(marks) == 1:
                found.setdefault(marks[0], cell)
    return found


def groups_thousands(cells: Iterable[str], mark: str) -> bool:
    """Whether some cell can only be read as a number with the other mark between thousands."""
    other = OTHER_MARK[mark]
    texts = (_ascii(cell) for cell in cells if other in cell)
    return any(_GROUPED[mark].fullmatch(text) and not _EITHER.fullmatch(text) for text in texts)


def parse_number(cell: str, mark: str | None, grouped: bool) -> float:
    """A finite number. `mark` is the decimal mark if known. Raises ValueError with the cause."""
    if cell.endswith(PERCENT_SIGNS):
        raise ValueError(f"{cell!r:.40} is a percentage; write a plain number in the column's unit")
    if isinstance(cell, StoredNumber):
        return _finite(float(cell), cell)
    text = _ascii(cell)
    if (either := _EITHER.fullmatch(text)) and either[1] != mark and not grouped:
        small, large = text.replace(",", "."), text.replace(either[1], "")
        raise ValueError(
            f"{cell!r} could be {small} or {large}; give `decimal: point` or `decimal: comma`, "
            "or write it with another number of decimals"
        )
    mark = mark or "."
    if _is_number(text, mark):
        return _finite(float(re.sub(rf"[^\d{mark}eE+-]", "", text).replace(",", ".")), cell)
    if _is_number(text, OTHER_MARK[mark]):
        raise ValueError(f"{cell!r} does not go with the decimal {MARK_NAMES[mark]} used here")
    raise ValueError(f"must be a number, not {reprlib.repr(cell)}")


def parse_flag(cell: str) -> bool:
    if (flag := _FLAGS.get(_ascii(cell).lower())) is None:
        raise ValueError(f"must be true or false, not {reprlib.repr(cell)}")
    return flag


def without_percent_sign(cell: str) -> str:
    if not cell.endswith(PERCENT_SIGNS) or len(cell) == 1:
        return cell
    return type(cell)(cell[:-1].rstrip())


def parse_phases(cell: str) -> str:
    """L1, L2 and L3, as in `L1-L2`, `L1, L2, L3, N` or `L123`, become a, b and c."""
    if not re.fullmatch(r"(L ?[123]+[-+,;/ ]*)+N?", cell[:40], re.IGNORECASE):
        return cell
    return re.sub("[^123n]", "", cell.lower()).translate(str.maketrans("123", "abc"))


def _is_number(text: str, mark: str) -> bool:
    if len(text) > _MAX_NUMBER_LENGTH:
        return False
    return bool(_PLAIN[mark].fullmatch(text) or _GROUPED[mark].fullmatch(text))


def _finite(number: float, cell: str) -> float:
    if not math.isfinite(number):
        raise ValueError(f"must be a finite number, not {reprlib.repr(cell)}")
    return number


def _ascii(cell: str) -> str:
    """With the plain forms of minus signs, no-break spaces and full-width characters."""
    if cell.isascii():
        return cell
    # Not NFKC on the whole: it would turn 10 to the power 3, as a superscript, into 103.
    return "".join(
        unicodedata.normalize("NFKC", char)
        if char.isspace() or "\uff01" <= char <= "\uff5e"
        else char
        for char in cell.replace("\u2212", "-").replace("\u2013", "-")
    )
