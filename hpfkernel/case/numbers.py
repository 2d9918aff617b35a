"""The real numbers of a case, by path."""

from collections.abc import Iterator
from typing import Any

from hpfkernel.case.model import Case
from hpfkernel.schema.fields import Part


def numbers_of(case: Case, section: str, name: str) -> Iterator[tuple[str, float]]:
    """Those of one entry, apart from zeros."""
    return _numbers(getattr(case, section)[name], f"{section}.{name}")


def _numbers(value: Any, path: str) -> Iterator[tuple[str, float]]:
    if isinstance(value, Part | tuple):
        for key, item in enumerate(value) if isinstance(value, tuple) else value:
            yield from _numbers(item, f"{path}.{key}")
    elif isinstance(value, float) and value:
        yield path, value
