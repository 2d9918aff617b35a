"""The JSON Schema of a case as it is written: with tables, and in part if it extends another."""

from pathlib import Path
from typing import Any, get_args, get_origin

from hpfkernel.case.columns import LISTS, SECTIONS
from hpfkernel.case.model import Case
from hpfkernel.case.tabular import TableReference
from hpfkernel.files.json_schema import Definitions, Json, is_model, required_keys
from hpfkernel.kinds import KINDS

_EXTENDS = "Another case file, relative to this file, to which this one adds key by key."


def case_schema(definitions: Definitions) -> Json:
    keyed = definitions.of(Case, partial=True)
    definitions.keys_of(Case)["extends"] = {"description": _EXTENDS, **definitions.of(Path)}
    definitions[Case.__name__] |= {"if": {"required": ["extends"]}, "else": _needs(Case)}
    _allow_tables(definitions)
    return keyed


def _allow_tables(definitions: Definitions) -> None:
    is_table = {"type": "object", "required": ["file"], "properties": {"file": {"type": "string"}}}
    table = definitions.of(TableReference)

    def or_table(schema: Json) -> Json:
        """Each keyword holds for its own type alone, so text passes them all."""
        if "array" in schema["type"] and "object" not in schema["type"]:
            mapping = {"if": {"type": "object"}, "then": table}
            return schema | mapping | {"type": [*schema["type"], "object", "string"]}
        entries = {"additionalProperties": schema.pop("additionalProperties")}
        mapping = {"if": is_table, "then": table, "else": entries}
        return schema | mapping | {"type": [*schema["type"], "string"]}

    sections = definitions.keys_of(Case)
    for section in SECTIONS:
        sections[section] = or_table(sections[section])
    for section, inner in LISTS:
        holder = definitions.keys_of(KINDS[section].schema) if inner else sections[section]
        key = inner[0] if inner else "additionalProperties"
        holder[key] = or_table(holder[key])


def _needs(annotation: Any) -> Json:
    """The keys that are required where no other file can give them. Lists are whole anyway."""
    if get_origin(annotation) is dict:
        entry = _needs(get_args(annotation)[1])
        return entry and {"additionalProperties": entry}
    if get_origin(annotation) is tuple:
        return {}
    if not is_model(annotation):
        return next(filter(None, map(_needs, get_args(annotation))), {})
    fields = annotation.model_fields.items()
    # As patterns, or editors would offer each of these keys twice.
    inner = {f"^{name}$": needs for name, info in fields if (needs := _needs(info.annotation))}
    whole = required_keys(annotation) | ({"patternProperties": inner} if inner else {})
    if not (key := annotation.designed_from):
        return whole
    is_designed = {"required": [key], "properties": {key: {"type": "object"}}}
    return {
        "if": is_designed,
        "then": {"patternProperties": {f"^{key}$": inner[f"^{key}$"]}},
        "else": whole,
    }
