"""Across the cases of a sweep: the worst cell, percentiles, and the case behind a cell."""

import warnings
from collections.abc import Hashable, Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from hpfkernel.files import InputError, nearest
from sweep.analysis import indices
from sweep.analysis.selection import (
    OF_STABILITY,
    Outcome,
    Quantity,
    base_case,
    beyond_axes,
    make_room,
    name_in,
    quantity_in,
    rechunked,
    refuse_empty,
    standing_of,
)
from sweep.wording import counted

if TYPE_CHECKING:
    from hpfkernel.case import Case


def real_values(results: xr.Dataset, values: Quantity) -> xr.DataArray:
    """A variable by name, or any array of the user's. A spectrum counts by its magnitude."""
    if isinstance(values, str) and values in {"thd", "vuf"}:
        values = indices.thd(results, "voltage", None) if values == "thd" else indices.vuf(results)
    refuse_empty(array := quantity_in(results, values))
    return indices.magnitude(results, array) if array.dtype.kind == "c" else array


def worst(results: xr.Dataset, values: Quantity, smallest: bool | None = None) -> xr.DataArray:
    cell = find_worst(results, values, smallest)
    if count := cell.attrs["cases_left_out"]:
        warnings.warn(f"left out: {counted(count, 'unsolved or unstable case')}", stacklevel=3)
    return cell


def find_worst(results: xr.Dataset, values: Quantity, smallest: bool | None = None) -> xr.DataArray:
    array = real_values(results, values)
    sign = -1.0 if (array.name == "margin" if smallest is None else smallest) else 1.0
    outcome = standing_of(results, array).compute()
    counts = outcome == Outcome.COMPLIANT
    if array.name in OF_STABILITY:  # here the unstable ones are the point
        counts |= outcome == Outcome.UNSTABLE
    score = (sign * array.variable).where(counts.variable).fillna(-np.inf)
    place = np.unravel_index(int(score.transpose(*array.dims).data.argmax()), array.shape)
    at = dict(zip(array.dims, place, strict=True))
    cell = array.isel(at).compute()
    if cell.isnull() or not counts.isel(at, missing_dims="ignore"):
        raise InputError(f"no solved, stable case has a value of {array.name or 'this'}")
    return cell.assign_attrs(cases_left_out=int((~counts).sum()))


def percentile(
    results: xr.Dataset,
    values: Quantity,
    q: float | Iterable[float],
    dim: Hashable | Iterable[Hashable],
    skip_failed: bool,
) -> xr.DataArray:
    array = make_room(real_values(results, values), "percentile")
    results = make_room(results, "percentile")
    dims = [dim] if isinstance(dim, str) or not isinstance(dim, Iterable) else list(dim)
    for name in set(dims) - set(array.dims):
        raise InputError(f"no dimension {name!r}" + nearest(name, map(str, array.dims)))
    levels = np.asarray(list(q) if isinstance(q, Iterable) else q, dtype=float)
    if not ((levels >= 0) & (levels <= 100)).all():
        raise InputError(f"a percentile lies between 0 and 100, not at {q}")
    failed = standing_of(results, array) != Outcome.COMPLIANT
    ranked = array.name == "margin" and not skip_failed  # their -inf sorts below everything
    kept = array if ranked else array.where(~failed)
    found = xr.apply_ufunc(
        _percentiles,
        rechunked(kept, {name: -1 if name in dims else "auto" for name in kept.dims}),
        kwargs={"shares": levels.ravel() / 100, "axes": len(dims)},
        input_core_dims=[dims],
        output_core_dims=[["percentile"]],
        dask="parallelized",
        output_dtypes=[float],
        dask_gufunc_kwargs={"output_sizes": {"percentile": levels.size}},
        keep_attrs=True,
    ).assign_coords(percentile=levels.ravel())
    if not (ranked or skip_failed):
        found = found.where(~failed.any([name for name in dims if name in failed.dims]))
    return found if levels.ndim else found.isel(percentile=0)


def _percentiles(values: np.ndarray, shares: np.ndarray, axes: int) -> np.ndarray:
    """NumPy's linear percentiles over the last axes, but quick with NaN and right with inf."""
    ordered = np.sort(values.reshape(*values.shape[: values.ndim - axes], -1).astype(float))
    count = (~np.isnan(ordered)).sum(axis=-1, keepdims=True)
    rank = shares * np.maximum(count - 1, 0)
    low, high = (np.take_along_axis(ordered, f(rank).astype(int), -1) for f in (np.floor, np.ceil))
    with np.errstate(invalid="ignore"):
        return np.where(low == high, low, (1 - rank % 1) * low + rank % 1 * high)


def case_at(results: xr.Dataset, cell: xr.DataArray | None, labels: Mapping[str, Any]) -> "Case":
    for name in labels.keys() - results.dims:
        raise InputError(f"no axis {name!r}" + nearest(name, map(str, results.dims)))
    if cell is not None:
        labels = {**labels_of(cell, results.dims), **labels}
    try:
        chosen = results.coords.to_dataset().sel(labels)
    except KeyError:
        raise InputError(f"no case at {describe(labels)}") from None
    values: dict[str, Any] = {}
    for coordinate in chosen.coords.values():
        paths = coordinate.attrs.get("parameters", ())
        if len(paths) and coordinate.size != 1:
            axes = ", ".join(map(str, coordinate.dims))
            raise InputError(f"this is more than one case; choose one value of {axes}")
        values |= {path: coordinate.values.item() for path in paths}
    for path, array in beyond_axes(results).items():
        array = array.sel({dim: at for dim, at in labels.items() if dim in array.dims})
        if array.size != 1:
            axes = ", ".join(map(str, array.dims))
            raise InputError(f"this is more than one case; choose one value of {axes}")
        values[path] = array.values.item()
    if lost := [path for path in results.attrs.get("swept_parameters", ()) if path not in values]:
        raise InputError(
            f"the value of {lost[0]} was dropped from this selection; "
            "select without drop=True, and do not reduce over its axis"
        )
    return base_case(results).with_values(
        {p: None if _is_unset(v) else v for p, v in values.items()}
    )


def _is_unset(value: Any) -> bool:
    return value == "" or pd.isna(value)


def labels_of(cell: xr.DataArray, dims: Iterable[Hashable]) -> dict[str, Any]:
    """The labels that an array has kept of the dimensions that were selected away."""
    names = {str(dim): name_in(cell, dim) for dim in dims}
    kept = {dim: cell[name] for dim, name in names.items() if name in cell.coords}
    return {dim: label.values[()] for dim, label in kept.items() if label.ndim == 0}


def describe(labels: Mapping[Any, Any]) -> str:
    return ", ".join(f"{name}={label_text(value)}" for name, value in labels.items())


def label_text(value: Any) -> str:
    if isinstance(value, np.datetime64 | pd.Timestamp):
        return str(pd.Timestamp(value))
    return f"{value:.6g}" if isinstance(value, float | np.floating) else str(value)
