"""Which of a sweep's values can be solved together as arrays, and which of those are valid."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from hpfkernel.case.model import Case
from hpfkernel.case.paths import Keys, Parameter, with_arrays
from hpfkernel.kinds import KINDS
from hpfkernel.schema.fields import Part


def takes_arrays(parameter: Parameter) -> bool:
    """Whether it is a plain number: one that changes no shape, rating or kind of equation."""
    kind = KINDS.get(str(parameter.keys[0]))
    is_number = parameter.kind is float and parameter.value is not None
    is_number &= parameter.keys[2:3] != ("datasheet",)  # from which other numbers are derived
    return is_number and kind is not None and len(parameter.keys) - 2 <= kind.batch_depth


def valid_cases(
    batch: Case, parameters: Sequence[Parameter], columns: Sequence[np.ndarray], count: int
) -> np.ndarray:
    """The schema's bounds and rules, applied to the whole columns that `batch` holds."""
    valid = np.ones(count, bool)
    for parameter, column in zip(parameters, columns, strict=True):
        valid &= parameter.in_bounds(column)
    touched = {id(part): part for each in parameters for part in _parts_along(batch, each.keys)}
    for part in touched.values():
        for broken, _ in part.rules():
            if broken is not False:
                valid &= np.logical_not(broken)
    return valid


def _parts_along(value: Any, keys: Keys) -> Iterator[Part]:
    for key in keys[:-1]:
        value = getattr(value, str(key)) if isinstance(value, Part) else value[key]
        if isinstance(value, Part):
            yield value


def holds_arrays(part: Part) -> bool:
    return any(_arrays(part, ()))


def split_cases(part: Any) -> list[Any]:
    """A part that may hold arrays, as one of plain numbers for each case."""
    arrays = dict(_arrays(part, ()))
    return [
        with_arrays(part, zip(arrays, values, strict=True))
        for values in zip(*(array.tolist() for array in arrays.values()), strict=True)
    ] or [part]


def _arrays(value: Any, keys: Keys) -> Iterator[tuple[Keys, np.ndarray]]:
    if isinstance(value, np.ndarray):
        yield keys, value
    elif isinstance(value, Part | tuple):
        for key, item in enumerate(value) if isinstance(value, tuple) else value:
            yield from _arrays(item, (*keys, key))
