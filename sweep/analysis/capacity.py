"""Hosting capacity: how far along an axis the limits are kept, and what stops it."""

import warnings
from typing import Any

import numpy as np
import xarray as xr

from hpfkernel.files import InputError, nearest
from sweep.analysis.checking import cell_labels, cell_names, largest, outcomes
from sweep.analysis.criteria import measure
from sweep.analysis.limits import Limits
from sweep.analysis.measurement import CELL
from sweep.analysis.selection import (
    OUTCOME_NAMES,
    Outcome,
    case_dims,
    in_one_chunk,
    make_room,
)

_VARIABLES = {
    "capacity": "last value before the first failure",
    "fails_at": "first value that fails",
    "last_compliant": "last value that keeps the limits, also past a failure",
    "binds": "what fails first",
    "node": "where it fails",
    "phase": "in which phase it fails",
}


def hosting_capacity(
    results: xr.Dataset,
    axis: str,
    limits: Limits,
    start: float | None,
    direction: str | None,
    over: str | None = None,
) -> xr.Dataset:
    dims = case_dims(results)
    numeric = [
        str(name)
        for name, coordinate in results.coords.items()
        if coordinate.ndim == 1 and coordinate.dims[0] in dims and coordinate.dtype.kind in "iuf"
    ]
    if axis not in numeric:
        raise InputError(
            f"{axis!r} is not a numeric axis of this selection" + nearest(axis, numeric)
        )
    values, units = results[axis].values.astype(float), results[axis].attrs.get("units", "")
    position = dims.index(results[axis].dims[0])
    results = make_room(
        results, "criterion", "limit", "capacity", "fails_at", "binds", "last_compliant"
    )
    dim = case_dims(results)[position]
    if over == dims[position]:
        raise InputError(f"the walk goes along {over}, so the statistics need another axis")
    measured = measure(results, limits, over)
    path = _path(values, start, direction)
    for gap in measured.gaps:
        warnings.warn(gap, stacklevel=3)
    usage, place = xr.apply_ufunc(
        largest,
        measured.usage,
        input_core_dims=[CELL],
        output_core_dims=[[], []],
        dask="parallelized",
        output_dtypes=[float, int],
    )
    found = xr.apply_ufunc(
        _walk,
        *(in_one_chunk(a, dim).isel({dim: path}) for a in (usage, place, measured.standing)),
        kwargs={"values": values[path], "labels": cell_labels(measured)},
        input_core_dims=[[dim]] * 3,
        output_core_dims=[[]] * 6,
        dask="parallelized",
        output_dtypes=[float] * 3 + [object] * 3,
    )
    answer = xr.Dataset(attrs={"axis": axis, "limits": limits.name, "gaps": list(measured.gaps)})
    for (name, meaning), array in zip(_VARIABLES.items(), found, strict=True):
        array.attrs = {"long_name": meaning} | ({"units": units} if array.dtype == float else {})
        answer[name] = array
    return answer


def _path(values: np.ndarray, start: float | None, direction: str | None) -> np.ndarray:
    """The positions to visit, in order."""
    if direction not in {None, "up", "down"}:
        raise InputError(f"direction must be 'up' or 'down', not {direction!r}")
    origin = 0 if start is None else start
    if direction is None:
        direction = "up" if (values > origin).any() else "down"
    distance = (values - origin) * (1 if direction == "up" else -1)
    rounding = 1e-9 * np.nanmax(np.abs(values))  # linspace may give -1e-16 for 0
    path = np.array([at for at in np.argsort(distance, kind="stable") if distance[at] >= -rounding])
    if not len(path):
        raise InputError(f"the axis has no value from {origin:g} {direction}wards; give a start")
    return path


def _walk(
    usage: np.ndarray, place: np.ndarray, standing: np.ndarray, values: np.ndarray, labels: Any
) -> tuple[np.ndarray, ...]:
    """Along the last axis, to the first case that is not compliant."""
    outcome = outcomes(standing, usage)
    keeps = outcome == Outcome.COMPLIANT
    first = np.logical_and.accumulate(keeps, axis=-1).sum(axis=-1)  # len(values) if none fails
    at = np.minimum(first, len(values) - 1)[..., None]
    why, where = (np.take_along_axis(a, at, axis=-1)[..., 0] for a in (outcome, place))
    cell = np.unravel_index(where, [len(labels[dim]) for dim in CELL])
    names = cell_names(labels, why == Outcome.BREACHING, *cell)
    binds = np.where(why == Outcome.BREACHING, names["criterion"], OUTCOME_NAMES[why])
    binds = np.where(first == len(values), "end of axis", binds).astype(object)
    padded = np.append(values, np.nan)  # both -1 and len(values) give NaN
    last = np.where(keeps, np.arange(len(values)), -1).max(axis=-1)
    # Of equal values, one that fails spoils the others.
    before = np.array([np.flatnonzero(values == value)[0] for value in values] + [len(values)])
    capacity = padded[before[first] - 1]
    return capacity, padded[first], padded[last], binds, names["node"], names["phase"]
