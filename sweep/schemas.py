"""The JSON Schemas of case, study and limit files, with which editors complete and check them."""

import json
from pathlib import Path
from typing import Any

from hpfkernel.case import case_schema
from hpfkernel.files.json_schema import Definitions, Json, either, in_any_case
from sweep.analysis.limits import Limits, standard_names
from sweep.study.loading import KINDS, Outline
from sweep.study.scenarios import Scenarios
from sweep.study.search import SearchKeys
from sweep.study.storage import Storage

_KEYS_DEPTH = 4  # of a key's schema, within its model's properties within the definitions


def _limits_schema(definitions: Definitions) -> Json:
    letters = ("".join(filter(str.isalnum, name)) for name in standard_names())
    definitions.keys_of(Limits)["extends"] = {
        "description": "A standard, whose keys hold where this file does not give them.",
        "anyOf": [
            {"enum": standard_names()},
            {"type": ["string"], "pattern": in_any_case(letters, between="[^a-zA-Z0-9]*")},
        ],
    }
    return definitions.of(Limits)


def _study_schema(definitions: Definitions) -> Json:
    of = definitions.of
    axis = either(*map(of, KINDS.values()))
    changes = {"type": ["object", "null"]}  # by path, or nested to any depth
    standards = {"enum": [*standard_names(), "none"]}
    for model, key, schema in (
        (Outline, "case", either(of(Path), case_schema(definitions))),
        (Outline, "axes", {"type": ["object", "null"], "additionalProperties": axis}),
        (Outline, "store", of(Storage | None)),
        (Outline, "search", of(SearchKeys)),
        (SearchKeys, "limits", either(standards, of(Path), _limits_schema(definitions))),
    ):
        definitions.replace(model, key, schema)
    definitions.keys_of(Scenarios)["scenarios"]["additionalProperties"] = changes
    return of(Outline)


_SCHEMAS = {"case": case_schema, "study": _study_schema, "limits": _limits_schema}


def schema_of(kind: str) -> Json:
    """The schema of a `case`, `study` or `limits` file. It refers to no other file."""
    definitions = Definitions()
    top = _SCHEMAS[kind](definitions)
    return {
        "$schema": "http://json-schema.org/draft-07/schema#",
        "title": f"hpf-sweep {kind}",
        "allOf": [top],
        "definitions": dict(sorted(definitions.items())),
    }


def schema_text(kind: str) -> str:
    """As JSON, with a line for each key of the file."""
    return _laid_out(schema_of(kind), 0) + "\n"


def _laid_out(value: Any, depth: int) -> str:
    if depth == _KEYS_DEPTH or not isinstance(value, dict):
        return json.dumps(value)
    indent = "  " * depth
    lines = (f'{indent}  "{key}": {_laid_out(item, depth + 1)}' for key, item in value.items())
    return "{\n" + ",\n".join(lines) + f"\n{indent}}}"
