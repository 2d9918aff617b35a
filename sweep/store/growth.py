"""Whether a study is a store's study with more labels, and where the stored cases lie in it."""

import json
from collections import defaultdict, deque
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from hpfkernel.files import InputError
from sweep.store.layout import Layout
from sweep.store.location import Location
from sweep.store.metadata import Header
from sweep.study.axis import label_text
from sweep.wording import counted

# Two linspaces, or two processors' draws, give the same number only up to rounding.
ROUNDING = 1e-12  # of the number
ROUNDING_AT_ZERO = 1e-14  # of the largest on its axis

Values = dict[str, np.ndarray]  # along one axis, by path


class NotLarger(InputError):
    """Some stored case is not a case of the study."""


@dataclass(frozen=True)
class Growth:
    sources: tuple[np.ndarray, ...]  # for each axis, each label's position in the store, or -1

    @property
    def only_appends(self) -> bool:
        counts = (int((source >= 0).sum()) for source in self.sources)
        return all((s[:n] == np.arange(n)).all() for s, n in zip(self.sources, counts, strict=True))

    def describe(self, dims: tuple[str, ...]) -> str:
        added = zip(dims, (int((source < 0).sum()) for source in self.sources), strict=True)
        return ", ".join(
            f"{counted(count, 'more label')} on {dim}" for dim, count in added if count
        )


def find_growth(location: Location, header: Header, layout: Layout) -> Growth:
    """For a study that differs from the store's in its axes alone. Raises NotLarger."""
    from sweep.store.read import open_labels

    study, stored = layout.study, open_labels(location).variables
    old_axes, new_axes = json.loads(header.attrs["study"])["axes"], study.to_dict()["axes"]
    new = study.coordinates()
    old = {name: (a.dims[0], a.values, a.attrs) for name, a in stored.items() if a.ndim == 1}
    sources = []
    for dim, size in zip(study.dims, study.shape, strict=True):
        _check_settings(dim, old_axes[dim], new_axes[dim])
        old_values, new_values = _values(old, dim), _values(new, dim)
        for path in old_values.keys() ^ new_values.keys():  # a new scenario may set a new one
            given = (old_values | new_values)[path]
            old_values.setdefault(path, _unswept(layout, path, given, len(old[dim][1])))
            new_values.setdefault(path, _unswept(layout, path, given, size))
        is_counted = "labels" not in new_axes[dim] and dim not in new_axes[dim]["columns"]
        places = _places(old[dim][1], new[dim][1])
        fault = next(_faults(dim, old[dim][1], places, old_values, new_values), None)
        if fault and (not is_counted or (places := _by_rows(old_values, new_values)).min() < 0):
            is_redrawn = new_axes[dim].get("method") == "latin_hypercube"
            note = "; a Latin hypercube of another size is drawn anew, unlike monte_carlo or sobol"
            raise NotLarger(fault + note * is_redrawn)
        sources.append(np.full(size, -1))
        sources[-1][places] = np.arange(len(places))

    if study.shape == header.blocks.shape:
        raise NotLarger("no axis has a new label")
    for name in sorted({v.name for v in layout.variables} ^ {v.name for v in header.variables}):
        raise NotLarger(f"the new labels change how {name} is stored")
    for dim, labels in layout.labels.items():  # a higher h_max adds orders
        if dim in old and (before := tuple(old[dim][1].tolist())) != labels[: len(before)]:
            raise NotLarger(f"the new labels change those of {dim}")
    return Growth(tuple(sources))


def _check_settings(dim: str, old: dict[str, Any], new: dict[str, Any]) -> None:
    for key in sorted(old.keys() & new.keys() - {"size", "labels", "columns"} | {"time_zone"}):
        if old.get(key) != new.get(key):
            raise NotLarger(f"{dim}: its {key} was {old.get(key)}, and is now {new.get(key)}")


def _values(coordinates: dict[Any, Any], dim: str) -> Values:
    return {
        path: values
        for along, values, attrs in coordinates.values()
        if along == dim
        for path in attrs.get("parameters", ())
    }


def _unswept(layout: Layout, path: str, like: np.ndarray, size: int) -> np.ndarray:
    """The case's own value, as a coordinate would hold it."""
    value = layout.study.case.parameters(path)[0].value
    if like.dtype == object:
        return np.full(size, "" if value is None else value, object)
    return np.full(size, np.nan if value is None else value)


def _are_same(old: np.ndarray, new: np.ndarray) -> np.ndarray:
    if not {old.dtype.kind, new.dtype.kind} <= set("biuf"):
        return old.astype(object) == new.astype(object)
    old, new = old.astype(float), new.astype(float)
    largest = np.abs(old).max(initial=0, where=np.isfinite(old))
    return np.isclose(new, old, ROUNDING, ROUNDING_AT_ZERO * largest, equal_nan=True)


def _places(old: np.ndarray, new: np.ndarray) -> np.ndarray:
    """The position of each old label among the new ones, or -1."""
    import pandas as pd

    places = pd.Index(new).get_indexer(pd.Index(old))
    if old.dtype.kind == new.dtype.kind == "f" and (places < 0).any():
        order = np.argsort(new)
        above = np.searchsorted(new[order], old)
        for neighbour in (above, above - 1):
            near = order[neighbour.clip(0, len(new) - 1)]
            places = np.where((places < 0) & _are_same(old, new[near]), near, places)
        repeated = np.ones(len(old), bool)
        repeated[np.unique(places, return_index=True)[1]] = False
        places[repeated] = -1
    return places


def _faults(
    dim: str, labels: np.ndarray, places: np.ndarray, old: Values, new: Values
) -> Iterator[str]:
    if len(lost := labels[places < 0]):
        shown = ", ".join(map(label_text, lost[:3])) + ", ..." * (len(lost) > 3)
        yield f"{dim}: the study lacks {counted(len(lost), 'label')} of the store ({shown})"
        return
    for path in sorted(old):
        for at in np.flatnonzero(~_are_same(old[path], new[path][places]))[:1]:
            was, now = label_text(old[path][at]), label_text(new[path][places[at]])
            yield f"at {dim} = {label_text(labels[at])}, {path} was {was}, and is now {now}"


def _by_rows(old: Values, new: Values) -> np.ndarray:
    """Rows that are only counted get other numbers when one is put between them."""

    def rows(values: Values) -> Iterator[tuple[Any, ...]]:
        columns = (values[path].tolist() for path in sorted(values))
        return (tuple(v if v == v else None for v in row) for row in zip(*columns, strict=True))

    free: dict[tuple[Any, ...], deque[int]] = defaultdict(deque)
    for position, row in enumerate(rows(new)):
        free[row].append(position)
    return np.array([free[row].popleft() if free[row] else -1 for row in rows(old)] or [-1])
