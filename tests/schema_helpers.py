"""What an editor would mark in a file."""

from functools import cache

import yaml
from jsonschema import Draft7Validator

from sweep.schemas import schema_of


@cache
def validator(kind):
    return Draft7Validator(schema_of(kind))


def complaints(kind, text):
    errors = validator(kind).iter_errors(yaml.safe_load(text))
    return [f"{error.json_path}: {error.message[:200]}" for error in errors]
