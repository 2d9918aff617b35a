"""Dotted paths into a case: finding what they name, and replacing it."""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from functools import cache
from typing import Any, Literal, get_args, get_origin

import numpy as np
from pydantic import TypeAdapter, ValidationError

from hpfkernel.case.former import negative, present_place
from hpfkernel.files import Fault, InputError, nearest
from hpfkernel.schema.fields import Part, unvalidated

Keys = tuple[str | int, ...]
Changes = Iterable[tuple[Keys, Any]]

_UNITS = {
    "ohm_per_km": "ohm/km",
    "mh_per_km": "mH/km",
    "nf_per_km": "nF/km",
    "ohm_m": "ohm m",
    "ohm": "ohm",
    "siemens": "S",
    "mh": "mH",
    "uf": "uF",
    "kw": "kW",
    "kvar": "kvar",
    "kva": "kVA",
    "mva": "MVA",
    "kv": "kV",
    "v": "V",
    "a": "A",
    "hz": "Hz",
    "khz": "kHz",
    "s": "s",
    "m": "m",
    "deg": "degree",
    "percent": "percent",
    "pu": "p.u.",
}
_TESTS = {"ge": np.greater_equal, "gt": np.greater, "le": np.less_equal, "lt": np.less}
_MIRRORED = {"ge": "le", "gt": "lt", "le": "ge", "lt": "gt"}
_MINUS = "-"  # before a key: the path names the negative of its value


@dataclass(frozen=True)
class Parameter:
    """One value of a case that can be set: a number, a switch or a word.

    Attributes:
        keys: The names and indices that lead to it.
        kind: `float`, `int`, `bool` or `str`.
        value: Its present value; None if it is unset.
        units: Such as `kW`; `1` if its key names none.
    """

    keys: Keys
    kind: type
    value: Any
    units: str
    _bounds: tuple[tuple[str, float], ...] = field(repr=False)
    _former_path: str = field(default="", repr=False)

    @property
    def path(self) -> str:
        """Its dotted path, as `Case.with_values` takes it."""
        return self._former_path or ".".join(map(str, self.keys))

    def parse(self, given: Any) -> Any:
        """`given` as a value of this kind, whether or not a case would accept it."""
        given = given.item() if isinstance(given, np.generic) else given
        if self.kind is str and isinstance(given, str | int | float):
            return str(given)
        try:
            value = _adapter(self.kind).validate_python(given)
        except ValidationError:
            value = math.nan
        if isinstance(given, bool) > (self.kind is bool) or not -1e300 < value < 1e300:
            words = {float: "a number", int: "a whole number", bool: "true or false", str: "a word"}
            raise ValueError(f"{self.path} takes {words[self.kind]}, not {given!r:.40}")
        return value

    def in_bounds(self, values: np.ndarray) -> np.ndarray:
        allowed = np.isfinite(values)
        for test, bound in self._bounds:
            allowed &= _TESTS[test](values, bound)
        return allowed


@cache
def _adapter(kind: type) -> TypeAdapter:
    return TypeAdapter(kind)


def has_wildcard(text: str) -> bool:
    return "*" in text or "?" in text


def matching(glob: str, names: Iterable[str]) -> list[str]:
    """`*` stands for any text, and `?` for one character. Brackets are plain text."""
    literal = glob.replace("[", "[[]")
    return [name for name in names if fnmatchcase(name, literal)]


def find_keys(case: Part, pattern: str) -> list[Keys]:
    path, negated = _present_path(case, pattern)
    return [_signed(keys, negated) for keys, _, _ in _matches(case, path)]


def find_parameters(case: Part, pattern: str) -> list[Parameter]:
    found = []
    path, negated = _present_path(case, pattern)
    for keys, value, (owner, key) in _matches(case, path):
        kind, bounds, scalar = _describe(type(owner), key)
        in_list = isinstance(keys[-1], int)
        if kind and (scalar or in_list) and not isinstance(value, Part | Mapping | tuple):
            units = next((u for end, u in _UNITS.items() if f"_{key}".endswith(f"_{end}")), "1")
            if negated:
                value, bounds = negative(value), tuple((_MIRRORED[t], -b) for t, b in bounds)
            former = pattern if path != pattern and "*" not in pattern else ""
            found.append(Parameter(_signed(keys, negated), kind, value, units, bounds, former))
    if not found:
        raise InputError(Fault("is not a single value; add a key or an index to the path", pattern))
    return found


def _present_path(case: Part, pattern: str) -> tuple[str, bool]:
    """The path itself, unless it names a former place; and whether the value's sign differs."""

    def lookup(section: str, name: str) -> Mapping[str, Any] | None:
        entry = _children(getattr(case, section, None)).get(name)
        return getattr(entry, "__dict__", None)

    section, *words = str(pattern).split(".", 100)
    for count in range(len(words) - 1, 0, -1):  # a name may itself hold dots
        if lookup(section, name := ".".join(words[:count])) is not None:
            break
        if place := present_place(lookup, section, name, words[count]):
            return ".".join([*place[:3], *words[count + 1 :]]), place.negated
    return pattern, False


def _signed(keys: Keys, negated: bool) -> Keys:
    return (*keys[:-1], f"{_MINUS}{keys[-1]}") if negated else keys


def _unsigned(changes: Changes) -> list[tuple[Keys, Any]]:
    return [
        ((*keys[:2], str(keys[2])[1:]), negative(new))
        if len(keys) == 3 and str(keys[2]).startswith(_MINUS)
        else (keys, new)
        for keys, new in changes
    ]


def _matches(case: Part, pattern: str) -> list[tuple[Keys, Any, tuple[Part, str]]]:
    misses: list[tuple[Keys, str, Iterable[Any]]] = []
    found = list(_walk(case, tuple(str(pattern).split(".")), (), (case, ""), misses))
    if found:
        return found
    keys, name, known = max(misses, key=lambda miss: len(miss[0]))
    place = ".".join(map(str, keys)) or "the case"
    message = f"matches nothing: {place} has no {name!r}{nearest(name, map(str, known))}"
    raise InputError(Fault(message, str(pattern)))


def _walk(
    value: Any, words: tuple[str, ...], keys: Keys, owner: tuple[Part, str], misses: list
) -> Iterator[tuple[Keys, Any, tuple[Part, str]]]:
    if not words:
        yield keys, value, owner
        return
    children = _children(value)
    steps: list[tuple[Any, int]]  # a child, and how many words name it
    if words[0] == "*" and not isinstance(value, Part):
        steps = [(key, 1) for key in children]
    elif isinstance(value, tuple):
        steps = [(index, 1) for index in children if str(index) == words[0]]
    else:  # a name may itself hold dots
        names = [(".".join(words[:count]), count) for count in range(1, min(len(words), 100) + 1)]
        steps = [(name, count) for name, count in names if name in children]
        for glob, count in () if isinstance(value, Part) else names:
            if has_wildcard(glob) and glob not in children:  # a name with * or ? means itself
                steps += [(name, count) for name in matching(glob, children)]
    if not steps:
        misses.append((keys, words[0], children))
    for key, count in steps:
        inner = (value, key) if isinstance(value, Part) else owner
        yield from _walk(children[key], words[count:], (*keys, key), inner, misses)


@cache
def _field_names(model: type[Part]) -> dict[str, str]:
    """The attribute behind each of a file's keys."""
    return {info.alias or name: name for name, info in model.model_fields.items()}


def _children(value: Any) -> Mapping[Any, Any]:
    if isinstance(value, Part):
        fields = {key: value.__dict__[name] for key, name in _field_names(type(value)).items()}
        return {key: value.implied(key) if old is None else old for key, old in fields.items()}
    if isinstance(value, tuple):
        return dict(enumerate(value))
    return value if isinstance(value, Mapping) else {}


@cache
def _describe(model: type[Part], key: str) -> tuple[type | None, tuple, bool]:
    """The kind and bounds of a field's numbers or words, and whether it may hold just one."""
    info = model.model_fields[_field_names(model)[key]]
    kind: Any = None
    bounds, scalar = set(), False
    pending = [(item, False) for item in (info.annotation, *info.metadata)]
    while pending:
        item, nested = pending.pop()
        if get_origin(item) is Literal or any(item is plain for plain in (float, int, bool, str)):
            kind, scalar = str if get_origin(item) else item, scalar or not nested
        elif get_origin(item) is not dict:
            bounds |= {(test, getattr(item, test)) for test in _TESTS if hasattr(item, test)}
            inner = (*get_args(item), *getattr(item, "metadata", ()))
            pending += [(part, nested or get_origin(item) is tuple) for part in inner]
    return kind, tuple(bounds), scalar


def changed_data(case: Part, changes: Changes) -> dict[str, Any]:
    """The case's keys with changes made: touched parts as plain data, to be validated again."""
    return _changed(case, _unsigned(changes), validated=True)


def with_arrays(case: Any, changes: Changes) -> Any:
    """An unvalidated copy in which numbers are replaced by arrays, one entry for each case."""
    batch = _changed(case, _unsigned(changes), validated=False)
    if batch is not case and hasattr(case, "cache"):
        batch.__dict__["cache"] = case.cache
    return batch


def _changed(value: Any, changes: list[tuple[Keys, Any]], validated: bool) -> Any:
    by_child: dict[Any, list[tuple[Keys, Any]]] = {}
    for keys, new in changes:
        if keys:
            by_child.setdefault(keys[0], []).append((keys[1:], new))
        else:
            new = new.tolist() if validated and isinstance(new, np.generic | np.ndarray) else new
            value, by_child = tuple(new) if isinstance(new, list) else new, {}
    if not by_child:
        return value
    if not isinstance(value, Part):
        children = _children(value)
        made = {key: _changed(children[key], inner, validated) for key, inner in by_child.items()}
        return (
            tuple({**children, **made}.values())
            if isinstance(value, tuple)
            else {**children, **made}
        )
    if validated and value.designed_from in by_child and len(by_child) > 1:
        first = [(keys, new) for keys, new in changes if keys[:1] == (value.designed_from,)]
        rest = [change for change in changes if change[0][:1] not in ((), (value.designed_from,))]
        return _changed(type(value)(**_changed(value, first, True)), rest, True)  # the new design
    names = _field_names(type(value))
    fields = {key: value.__dict__[name] for key, name in names.items()}
    for key, inner in by_child.items():
        old = value.implied(key) if fields[key] is None else fields[key]
        fields[key] = _changed(old, inner, validated)
    if validated:
        return {key: new for key, new in fields.items() if key in by_child or value.is_stated(key)}
    return unvalidated(type(value), dict(zip(names.values(), fields.values(), strict=True)))
