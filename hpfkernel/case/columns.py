"""Which parts of a case may be tables, and how their keys map to columns."""

from collections.abc import Iterator
from functools import cache
from typing import Any, Literal, get_args, get_origin

from hpfkernel.case.model import Node
from hpfkernel.kinds import KINDS
from hpfkernel.schema.fields import Part

Keys = tuple[Any, ...]

NAME = "name"  # the column that names a section's entries
SECTIONS: dict[str, type[Part]] = {"nodes": Node} | {
    section: kind.schema for section, kind in KINDS.items() if kind.tabular
}
# A section, and the keys from each of its entries to a list of rows.
LISTS: dict[tuple[str, Keys], type[Part]] = {
    (section, (key,) if key else ()): model
    for section, kind in KINDS.items()
    for key, model in kind.rows.items()
}


@cache
def columns(model: type[Part]) -> dict[str, tuple[Keys, type]]:
    """Each heading, such as weights.0, with its keys and its kind: float, bool or str."""
    return {".".join(map(str, keys)): (keys, kind) for keys, kind in _leaves(model, ())}


def _leaves(annotation: Any, keys: Keys) -> Iterator[tuple[Keys, type]]:
    if isinstance(annotation, type) and issubclass(annotation, Part):
        in_list = any(isinstance(key, int) for key in keys)
        if not in_list or getattr(annotation, "fits_in_row", False):
            for name, info in annotation.model_fields.items():
                yield from _leaves(info.annotation, (*keys, info.alias or name))
    elif get_origin(annotation) is tuple:
        for index in range(3):
            yield from _leaves(get_args(annotation)[0], (*keys, index))
    elif get_origin(annotation) is Literal or annotation is str:
        yield keys, str
    elif annotation is bool:
        yield keys, bool
    elif annotation is float or annotation is int:
        yield keys, float
    else:
        for part in get_args(annotation):
            yield from _leaves(part, keys)


def row_lists(data: dict[str, Any]) -> Iterator[tuple[Keys, dict[str, Any], type[Part]]]:
    """Each list of rows in a case's data: its keys, the mapping that holds it, and its model."""
    for (section, inner), model in LISTS.items():
        entries = data.get(section)
        for name, entry in list(entries.items()) if isinstance(entries, dict) else ():
            holder = entry if inner else entries
            keys = (section, name, *inner)
            if isinstance(holder, dict) and keys[-1] in holder:
                yield keys, holder, model
