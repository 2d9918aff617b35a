"""JSON Schemas (draft 7) of what users write, from the types and docstrings of the models.

Pydantic's own describe the validated values, and change with its version. In a file a name may
look like a number, a number may be quoted, and many keys have a short form.
"""

import inspect
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from pydantic.fields import FieldInfo

from hpfkernel.files.document import Schema
from hpfkernel.files.forms import Also, AnyCase, Only

Json = dict[str, Any]

_BOUNDS = {"ge": "minimum", "gt": "exclusiveMinimum", "le": "maximum", "lt": "exclusiveMaximum"}
_LENGTHS = {"min_length": "min", "max_length": "max"}
_SIZED = {"array": "Items", "object": "Properties", "string": "Length"}


def in_any_case(words: Iterable[str], between: str = "") -> str:
    """A pattern, as those of JSON Schema take no flags."""
    spelled = ([f"[{c.lower()}{c.upper()}]" if c.isalpha() else c for c in word] for word in words)
    return f"^({'|'.join(map(between.join, spelled))})$"


def _or_as_text(kinds: list[str], pattern: str, expected: str) -> Json:
    message = f"Expected {expected}."
    return {"type": [*kinds, "string"], "pattern": pattern, "patternErrorMessage": message}


_FLAGS = in_any_case(["true", "false", "yes", "no", "on", "off", "t", "f", "y", "n", "0", "1"])
_SCALARS: dict[Any, Json] = {
    NoneType: {"type": ["null"]},
    str: {"type": ["string", "number"]},
    Path: {"type": ["string"]},
    object: {"type": ["string", "number", "boolean"]},
    int: _or_as_text(["integer"], r"^[-+]?[0-9_]+(\.0+)?$", "a whole number"),
    float: _or_as_text(["number"], r"^[-+]?\.?[0-9][0-9_.]*([eE][-+]?[0-9]+)?$", "a number"),
    bool: _or_as_text(["boolean", "integer"], _FLAGS, "true or false")
    | {"minimum": 0, "maximum": 1},
}


class Definitions(dict[str, Json]):
    """The schemas of the models that were met, by name. Callers may add to them."""

    def of(self, annotation: Any, partial: bool = False) -> Json:
        """The schema of a type. With `partial`, no key outside a list is required."""
        origin, arguments = get_origin(annotation), get_args(annotation)
        if origin is Annotated:
            return self._marked(arguments[0], list(_marks(arguments[1:])), partial)
        if origin in (Union, UnionType):
            return either(*(self.of(member, partial) for member in arguments))
        if origin is Literal:
            return {"enum": list(arguments)}
        if origin is tuple:
            return {"type": ["array"], "items": self.of(arguments[0])}
        if origin is dict:
            return self._mapping(arguments[0], self.of(arguments[1], partial))
        if not is_model(annotation):
            return dict(_SCALARS[annotation or NoneType])
        if annotation.__name__ not in self:
            self[annotation.__name__] = self._model(annotation, partial)
        keyed, short = {"$ref": f"#/definitions/{annotation.__name__}"}, annotation.short_form()
        return either(keyed, self.of(short)) if short else keyed

    def keys_of(self, model: type[Schema]) -> Json:
        self.of(model)
        return self[model.__name__]["properties"]

    def replace(self, model: type[Schema], key: str, schema: Json) -> None:
        """Give a key another schema, and keep its description and default."""
        keys = self.keys_of(model)
        notes = {name: keys[key][name] for name in ("description", "default") if name in keys[key]}
        keys[key] = _noted(schema, notes)

    def _marked(self, annotation: Any, marks: list[Any], partial: bool) -> Json:
        annotation = next((m.annotation for m in marks if isinstance(m, Only)), annotation)
        schema = self.of(annotation, partial)
        for mark in marks:
            schema |= _constraints(mark, schema.get("type", ()))
        forms = [self.of(mark.annotation) for mark in marks if isinstance(mark, Also)]
        if AnyCase in marks:
            forms.append({"type": ["string"], "pattern": in_any_case(schema["enum"])})
        return either(schema, *forms)

    def _mapping(self, key: Any, values: Json) -> Json:
        if get_origin(key) is Literal:
            known = dict.fromkeys(get_args(key), values)
            return {"type": ["object"], "properties": known, "additionalProperties": False}
        names = {"propertyNames": {"pattern": "^[0-9]+$"}} if int in get_args(key) else {}
        return {"type": ["object"], **names, "additionalProperties": values}

    def _model(self, model: type[Schema], partial: bool) -> Json:
        texts, keys = descriptions(model), {}
        for name, info in model.model_fields.items():
            annotation = info.annotation
            if not model.takes_null and NoneType in get_args(annotation):
                annotation = get_args(annotation)[0]
            notes: Json = {"description": texts.get(name, "")}
            if isinstance(info.default, str | int | float):
                notes["default"] = info.default
            keys[info.alias or name] = _noted(
                self._marked(annotation, info.metadata, partial), notes
            )
            if info.alias:
                keys[name] = keys[info.alias] | {"doNotSuggest": True}
        return {
            "description": (model.__doc__ or "").partition("\n")[0],
            "type": ["object"],
            "properties": keys,
            "additionalProperties": False,
            **({} if partial else required_keys(model)),
        }


def is_model(annotation: Any) -> bool:
    return inspect.isclass(annotation) and issubclass(annotation, Schema)


def required_keys(model: type[Schema]) -> Json:
    needed = {name: info.alias for name, info in model.model_fields.items() if info.is_required()}
    plain = [name for name, alias in needed.items() if not alias]
    aliased = [
        {"if": {"required": [name]}, "else": {"required": [alias]}}
        for name, alias in needed.items()
        if alias
    ]
    return {word: keys for word, keys in (("required", plain), ("allOf", aliased)) if keys}


def either(*forms: Json) -> Json:
    """Forms of different types join into one schema, of which editors give clearer messages."""
    flat = [each for form in forms for each in form.get("anyOf", [form])]
    kinds = [kind for form in flat for kind in form.get("type", ())]
    kinds = [kind for kind in kinds if kind != "null"] + ["null"] * ("null" in kinds)
    if len(flat) == 1:
        return flat[0]
    if not all("type" in form for form in flat) or len(set(kinds)) < len(kinds):
        return {"anyOf": flat}
    return {word: value for form in flat for word, value in form.items()} | {"type": kinds}


def descriptions(model: type) -> dict[str, str]:
    """Of each key, from `Attributes:` in the docstrings of a class and its bases."""
    found: dict[str, str] = {}
    for base in reversed(model.__mro__):
        section = inspect.cleandoc(base.__doc__ or "").partition("\nAttributes:\n")[2]
        for name, text in re.findall(r"^ {4}([a-z]\w*): (.*(?:\n {8}.*)*)", section, re.MULTILINE):
            found[name] = " ".join(text.split())
    return found


def _noted(schema: Json, notes: Json) -> Json:
    """Draft 7 ignores whatever stands beside a reference."""
    return notes | ({"allOf": [schema]} if "$ref" in schema else schema)


def _marks(metadata: Iterable[Any]) -> Iterator[Any]:
    for mark in metadata:
        yield from mark.metadata if isinstance(mark, FieldInfo) else [mark]


def _constraints(mark: Any, kinds: Iterable[str]) -> Json:
    words = _BOUNDS | {
        name: end + _SIZED[kind] for name, end in _LENGTHS.items() for kind in {*kinds} & {*_SIZED}
    }
    if pattern := getattr(mark, "pattern", None):
        return {"type": ["string"], "pattern": pattern}
    limits = {word: getattr(mark, name, None) for name, word in words.items()}
    return {word: limit for word, limit in limits.items() if limit is not None}
