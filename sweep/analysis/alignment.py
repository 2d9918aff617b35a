"""Matching two runs by their labels, and finding the inputs that differ between them."""

import json
from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from hpfkernel.files import InputError
from sweep.analysis.selection import GRID_DIMS, variable, with_spectra
from sweep.store.resume import case_as_today
from sweep.study.axis import label_text

Positions = dict[Hashable, np.ndarray]


@dataclass(frozen=True)
class Alignment:
    """Where each label that both runs have stands in each, in the new run's order."""

    old: xr.Dataset
    new: xr.Dataset
    axes: tuple[Hashable, ...]
    in_old: Positions
    in_new: Positions

    def within(self, box: Mapping[Hashable, slice]) -> tuple[Positions, Positions]:
        """The same, for the labels inside a box of the new run."""
        in_old, in_new = dict(self.in_old), dict(self.in_new)
        for dim, part in box.items():
            inside = slice(*np.searchsorted(in_new[dim], (part.start, part.stop)))
            in_old[dim], in_new[dim] = in_old[dim][inside], in_new[dim][inside]
        return in_old, in_new

    def labels(self, dims: tuple[Hashable, ...], in_new: Positions, at: tuple) -> dict[str, Any]:
        """The labels of one cell of a piece."""
        found = (self.new[d].variable[in_new[d][i]].values for d, i in zip(dims, at, strict=True))
        return {
            str(dim): label[()] if label.dtype.kind == "M" else label.item()
            for dim, label in zip(dims, found, strict=True)
        }

    def left_over(self) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray]]:
        """The labels and variables of the old run alone, and of the new run alone."""
        return (
            _left_over(self.old, self.new, self.in_old),
            _left_over(self.new, self.old, self.in_new),
        )


def align(old: xr.Dataset, new: xr.Dataset) -> Alignment:
    # A label that was selected from one of them becomes a dimension again.
    old, new = _with_dims_of(old, new), _with_dims_of(new, old)
    old_axes, axes = variable(old, "status").dims, variable(new, "status").dims
    if set(old_axes) != set(axes):
        listed = [", ".join(map(str, dims)) or "none" for dims in (old_axes, axes)]
        raise InputError(
            f"the runs have different axes (old: {listed[0]}; new: {listed[1]}); in Python, "
            "select one label of each extra axis and pass the results to sweep.diff"
        )
    in_old, in_new = {}, {}
    for dim in (dim for dim in (*axes, *GRID_DIMS) if dim in old.dims and dim in new.dims):
        before, after = _index(old, dim), _index(new, dim)
        found = before.get_indexer(after)
        in_old[dim], in_new[dim] = found[found >= 0], np.flatnonzero(found >= 0)
        if dim in axes and not len(in_new[dim]):
            zone = new[dim].attrs.get("local_zone")
            firsts = [label_text(results[dim].values[0], zone) for results in (old, new)]
            advice = f"; compare them with --over {dim} or --time-of-week"
            raise InputError(
                f"the runs have no case in common: no label of {dim} is in both "
                f"(the old one starts at {firsts[0]}, the new one at {firsts[1]})"
                + advice
                * (new[dim].dtype.kind == "M")
            )
    return Alignment(old, new, axes, in_old, in_new)


def changed_inputs(runs: Alignment) -> Iterator[str]:
    """What differs in the case, in the values behind each label, in settings and in software."""
    cases = [json.loads(results.attrs.get("case", "{}")) for results in (runs.old, runs.new)]
    if cases[0] != cases[1]:
        yield from _differences(case_as_today(cases[0]), case_as_today(cases[1]), "")
    old, new = (_settings(results) for results in (runs.old, runs.new))
    yield from _differences(old, new, "")
    for name, after in runs.new.coords.items():
        before = runs.old.coords.get(name)
        if before is None or before.dims != after.dims or "parameters" not in after.attrs:
            continue
        places = [{dim: side[dim] for dim in after.dims} for side in (runs.in_old, runs.in_new)]
        first = np.atleast_1d(before.variable.isel(places[0]).values)
        second = np.atleast_1d(after.variable.isel(places[1]).values)
        differs = (first.astype(second.dtype) if second.dtype == object else first) != second
        differs &= ~(pd.isna(first) & pd.isna(second))
        if differs.any():
            at = int(differs.argmax())
            text = f"{name}: {label_text(first[at])} -> {label_text(second[at])}"
            for dim, label in runs.labels(after.dims, runs.in_new, (at,) * after.ndim).items():
                text += (
                    f" at {dim}={label_text(label)} ({differs.sum():,} of {differs.size:,} differ)"
                )
            yield text


def _with_dims_of(results: xr.Dataset, other: xr.Dataset) -> xr.Dataset:
    for dim in other.dims:
        if dim in results.coords and dim not in results.dims and results[dim].ndim == 0:
            having = [name for name in results.data_vars if dim in other.get(name, other).dims]
            expanded = {name: results[name].expand_dims(dim).variable for name in having}
            label = results[dim].variable.set_dims(dim)
            results = results.drop_vars([*having, dim]).assign_coords({dim: label}).assign(expanded)
    return results


def _index(results: xr.Dataset, dim: Hashable) -> pd.Index:
    index = results.get_index(dim)
    if not index.is_unique:
        raise InputError(f"labels of {dim} repeat, so the runs cannot be aligned")
    return index


def _left_over(results: xr.Dataset, other: xr.Dataset, shared: Positions) -> dict[str, np.ndarray]:
    found = {str(dim): np.delete(results[dim].values, at) for dim, at in shared.items()}
    if "node" in shared and "voltage" in results and "voltage" in other:
        only = set(_nodes_with_spectra(results)) - set(_nodes_with_spectra(other))
        nodes = results["node"].values[shared["node"]]
        found["spectra"] = np.array([node for node in nodes if node in only])
    found["variables"] = np.array([name for name in results.data_vars if name not in other])
    return {dim: labels for dim, labels in found.items() if len(labels)}


def _nodes_with_spectra(results: xr.Dataset) -> list[str]:
    results = with_spectra(results)
    return results["node"].values.tolist() if "voltage" in results else []


def _settings(results: xr.Dataset) -> dict[str, Any]:
    study, versions = (json.loads(results.attrs.get(key, "{}")) for key in ("study", "versions"))
    # Labels and values are compared as coordinates, which tells more than their digests would.
    axes = {
        name: {
            **{key: axis[key] for key in ("method", "seed", "time_zone") if key in axis},
            **{
                column: {
                    key: value for key, value in facts.items() if key not in ("values", "sha256")
                }
                for column, facts in axis["columns"].items()
            },
        }
        for name, axis in study.get("axes", {}).items()
    }
    precision = study.get("store", {}).get("precision", "double")
    settings = {"stability": study.get("stability", False), "precision": precision, "axes": axes}
    return {"study": settings, "versions": versions}


def _differences(old: Any, new: Any, path: str) -> Iterator[str]:
    if old == new:
        return
    if all(isinstance(side, list) and not isinstance([*side, 0][0], str) for side in (old, new)):
        old, new = dict(enumerate(old)), dict(enumerate(new))
    if isinstance(old, dict) and isinstance(new, dict):
        for key in old | new:
            yield from _differences(old.get(key), new.get(key), f"{path}.{key}" if path else key)
    elif isinstance(old or new, dict):
        yield f"{label_text(path)}: {'added' if old is None else 'removed'}"
    else:
        yield f"{label_text(path)}: {_shown(old)} -> {_shown(new)}"


def _shown(value: Any) -> str:
    if isinstance(value, list):
        more = f" and {len(value) - 4:,} more" if len(value) > 4 else ""
        return ", ".join(map(label_text, value[:4])) + more
    return "unset" if value is None else label_text(str(value))
