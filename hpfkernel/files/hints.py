"""Hints for unknown names. One that leads to another quantity or unit says so."""

import difflib
import re
from collections.abc import Iterable

from hpfkernel.files.units import Unit, split_unit

MAX_LISTED = 20

# Letters are symbols only in keys that have a unit or are a ratio; elsewhere they name things.
_SYMBOLS = {
    "r": "resistance",
    "x": "reactance",
    "z": "impedance",
    "l": "inductance",
    "c": "capacitance",
    "g": "conductance",
    "b": "susceptance",
    "p": "active power",
    "q": "reactive power",
    "s": "apparent power",
    "v": "voltage",
    "i": "current",
    "uk": "short-circuit impedance",
    "ur": "resistance",
    "rm": "magnetising resistance",
    "xm": "magnetising reactance",
}
_SEQUENCES = {"0": "zero-sequence ", "1": "positive-sequence ", "2": "negative-sequence ", "": ""}
_WORDS = {
    "thd": "total harmonic distortion",
    "thdi": "the current's total harmonic distortion",
    "ithd": "the current's total harmonic distortion",
    "tdd": "total demand distortion",
    "trd": "total rated-current distortion",
    "ll": "line to line",
    "ln": "line to neutral",
    "min": "a minimum",
    "max": "a maximum",
    "from": "at the from end",
    "to": "at the to end",
    "overvoltage": "a voltage above nominal",
    "undervoltage": "a voltage below nominal",
    "pf": "a power factor",
}


def nearest(name: object, known: Iterable[str]) -> str:
    """The end of a message about an unknown name: the likely one, or a few to choose from."""
    given = str(name).lower()[:100]
    spelt = {option.lower(): option for option in known}
    if matches := difflib.get_close_matches(given, spelt, n=5):
        # A slip of the keys is likelier than another unit, and that than another quantity.
        hints = {match: _hint(given, match, spelt[match]) for match in matches}
        rivals = [match for match, hint in hints.items() if hint[0] == 0 and _is_a_quantity(match)]
        if len(rivals) > 1 and given not in spelt:
            return f"; did you mean {' or '.join(repr(spelt[match]) for match in rivals)}?"
        return min(hints.values(), key=lambda hint: hint[0])[1]
    return f"; choose from {', '.join(spelt.values())}" if 0 < len(spelt) <= MAX_LISTED else ""


def _hint(given: str, match: str, spelling: str) -> tuple[int, str]:
    """How far the match leads from what was meant, and the words for that."""
    (ours, our_unit), (theirs, their_unit) = _parts(given), _parts(match)
    question = f"; did you mean {spelling!r}?"
    if "".join(ours) + _symbol(our_unit) == "".join(theirs) + _symbol(their_unit):
        return 0, question
    if "over" in ours and ours != theirs and sorted(ours) == sorted(theirs):
        return 2, f"; {spelling!r} looks alike, but is the inverse: give it 1 / your value"
    has_symbols = bool(our_unit or their_unit) or "over" in theirs
    meant, offered = (
        [meaning for word in one if word not in other and (meaning := _meaning(word, has_symbols))]
        for one, other in ((ours, theirs), (theirs, ours))
    )
    if meant and offered and meant != offered:
        return 3, f"; {spelling!r} looks alike, but is {offered[0]}, not {meant[0]}"
    if our_unit and their_unit and our_unit != their_unit and _are_units(given, match):
        units = f"in {their_unit.symbol}, not {our_unit.symbol}"
        if ours != theirs:
            return 3, f"; {spelling!r} looks alike, but is another quantity, {units}"
        convert = ": convert the value" if our_unit.measures == their_unit.measures else ""
        return 1, f"{question} It is {units}{convert}"
    if their_unit and not our_unit and ours == theirs and _are_units(match):
        return 1, f"{question} It is in {their_unit.symbol}"
    if _is_slip(given, match) and not (meant and offered != meant and our_unit):
        return 0, question
    return 3, f"{question} Check that it means the same"


def _parts(name: str) -> tuple[list[str], Unit | None]:
    stem, unit = split_unit(re.sub(r"[\s-]+", "_", name))
    return re.split(r"[_.]", stem), unit


def _is_a_quantity(name: str) -> bool:
    words, unit = _parts(name)
    return any(_meaning(word, unit is not None) for word in words)


def _symbol(unit: Unit | None) -> str:
    return unit.symbol.lower() if unit else ""


def _are_units(*names: str) -> bool:
    """The ends of `feeder_a` and `feeder_s` are no ampere and second."""
    return any(len(re.split(r"[\s_-]", name)[-1]) > 1 for name in names)


def _meaning(word: str, has_symbols: bool) -> str | None:
    if order := re.fullmatch(r"([hi])(\d+)", word):
        return f"order {order[2]} of the {'voltage' if order[1] == 'h' else 'current'}"
    letters = word.rstrip("012")
    if has_symbols and letters in _SYMBOLS and word[len(letters) :] in _SEQUENCES:
        return _SEQUENCES[word[len(letters) :]] + _SYMBOLS[letters]
    return _WORDS.get(word)


def _is_slip(given: str, match: str) -> bool:
    """Whether one letter was added, dropped, mistyped or swapped with the next."""
    ours, theirs = (re.sub(r"[\s_-]", "", name) for name in (given, match))
    while ours and ours[:1] == theirs[:1]:
        ours, theirs = ours[1:], theirs[1:]
    while ours and ours[-1:] == theirs[-1:]:
        ours, theirs = ours[:-1], theirs[:-1]
    return max(len(ours), len(theirs)) <= 1 or (len(ours) == 2 and ours == theirs[::-1])
