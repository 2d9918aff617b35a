"""Data that remembers where it came from, and its validation against a schema."""

import re
import reprlib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any, ClassVar, TypeVar, get_args, get_origin

from pydantic import BaseModel, ConfigDict, ValidationError

from hpfkernel.files.commas import COMMA_ADVICE, has_number_comma
from hpfkernel.files.errors import Fault, InputError
from hpfkernel.files.hints import nearest
from hpfkernel.files.yaml_tree import Keys, parse_yaml, read_text


class Schema(BaseModel):
    """Base of everything that users describe: immutable, finite, and without unknown keys."""

    model_config = ConfigDict(
        frozen=True,
        extra="forbid",
        allow_inf_nan=False,
        coerce_numbers_to_str=True,
        populate_by_name=True,
        defer_build=True,
    )
    takes_null: ClassVar[bool] = True  # for an optional key

    @classmethod
    def short_form(cls) -> Any:
        """For the JSON Schema: the type that a file may hold in place of these keys."""
        return None


Model = TypeVar("Model", bound=BaseModel)


@dataclass
class Document:
    """Plain data, with the file and line of its keys where it has them."""

    data: Any
    file: str = ""
    places: dict[Keys, tuple[str, int]] = field(default_factory=dict)
    faults: list[Fault] = field(default_factory=list)  # found while reading, such as duplicates

    def fault(self, keys: Iterable[str | int], message: str) -> Fault:
        """A fault at these keys, placed at the nearest enclosing key that has a line."""
        keys = known = tuple(keys)
        while known and known not in self.places:
            known = known[:-1]
        file, line = self.places.get(known, (self.file, 1 if self.file else None))
        return Fault(message, ".".join(map(str, keys)), file, line)

    def validate(self, schema: type[Model]) -> Model:
        """The data as a model. Raises InputError with every fault."""
        try:
            model = schema.model_validate(self.data)
        except ValidationError as error:
            raise InputError([*self.faults, *self.explain(error, schema)]) from None
        if self.faults:
            raise InputError(self.faults)
        return model

    def explain(
        self, error: ValidationError, schema: type[BaseModel], at: Keys = ()
    ) -> list[Fault]:
        """Pydantic's findings about the data under `at`, in users' words."""
        faults = []
        for item in error.errors(include_url=False):
            keys = tuple(key for key in item["loc"] if not _is_union_tag(key))
            if not _follows_from_bad_items(item):
                faults.append(self.fault((*at, *keys), _message({**item, "loc": keys}, schema)))
        return faults


def read_document(path: str | PathLike[str]) -> Document:
    """Read a YAML or JSON file whose top level is a mapping."""
    file = str(path)
    data, lines, faults = parse_yaml(read_text(Path(path)), file)
    if not isinstance(data, dict):
        message = "is empty" if data is None else "must hold `key: value` lines at its top level"
        raise InputError(Fault(message, file=file, line=1))
    return Document(data, file, {keys: (file, line) for keys, line in lines.items()}, faults)


def _is_union_tag(key: str | int) -> bool:
    """The members of our unions are tagged <like this>; users never wrote these keys."""
    return key in {"<one>", "<many>", "<inductor>", "<capacitor>", "[key]"}


def _follows_from_bad_items(item: Mapping[str, Any]) -> bool:
    """Pydantic calls a list too short when it has dropped the list's faulty items."""
    return item["type"] == "too_short" and len(item["input"]) >= item["ctx"]["min_length"]


def _message(item: Mapping[str, Any], schema: type[BaseModel]) -> str:
    kind, given = item["type"], item["input"]
    if kind == "missing":
        return "is required"
    if kind == "extra_forbidden":
        name = str(item["loc"][-1])
        if name.isdigit() and given is None:
            return "unknown key; if this is a decimal comma, write a point"
        known = _keys_at(schema, item["loc"][:-1])
        return "unknown key" + (" here" if name in known else nearest(name, known))
    if kind == "literal_error" and (words := re.findall(r"'([^']*)'", item["ctx"]["expected"])):
        return f"unknown value {reprlib.repr(given)}" + nearest(given, words)
    if kind == "value_error":
        return str(item["ctx"]["error"])
    if kind in {"model_type", "dict_type"}:
        return f"must hold `key: value` pairs, not {_shown(given)}"
    if kind in {"tuple_type", "list_type"}:
        return f"must be a list, not {_shown(given)}"
    if kind in {"int_parsing", "int_from_float", "int_type"}:
        return f"must be an integer, not {_shown(given)}"
    if kind == "float_parsing":
        advice = f"; {COMMA_ADVICE}" if has_number_comma(str(given)[:100]) else ""
        return f"must be a number, not {_shown(given)}{advice}"
    text = re.sub(r"^\w+ should", "must", item["msg"]).replace(" after validation", "")
    text = text.removesuffix(", not more")
    return text if kind in {"too_short", "too_long"} else f"{text}, not {_shown(given)}"


def _shown(value: Any) -> str:
    return "an empty value" if value is None else reprlib.repr(value)


def _keys_at(annotation: Any, keys: Keys) -> list[str]:
    """The keys that the schema allows in the mapping at `keys`."""
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        fields = {info.alias or name: info for name, info in annotation.model_fields.items()}
        if not keys:
            return list(fields)
        return _keys_at(fields[keys[0]].annotation, keys[1:]) if keys[0] in fields else []
    inner = keys[1:] if get_origin(annotation) in {dict, Mapping, list, tuple} else keys
    return [key for part in get_args(annotation) for key in _keys_at(part, inner)]
