"""Marks on a key's type that tell its JSON Schema what a file may hold. Validation ignores them."""

from dataclasses import dataclass
from typing import Any

from pydantic import BeforeValidator


@dataclass(frozen=True)
class Also:
    """A short form, which a validator turns into the key's own type."""

    annotation: Any


@dataclass(frozen=True)
class Only:
    """What a file may hold, where the key's own type is wider and other code checks the rest."""

    annotation: Any


def _lower_case(value: Any) -> Any:
    return value.lower() if isinstance(value, str) else value


AnyCase = BeforeValidator(_lower_case)
