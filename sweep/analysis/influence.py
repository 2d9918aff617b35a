"""Which drawn inputs matter: first-order Sobol indices from the samples that a study has."""

import warnings

import numpy as np
import pandas as pd
import xarray as xr

from hpfkernel.files import InputError, nearest, require
from sweep.analysis.cells import real_values
from sweep.analysis.selection import Outcome, Quantity, grid_dims, make_room, standing_of
from sweep.wording import counted

MIN_SAMPLES = 64
HARMONICS = 10  # of the Fourier series that stands for the result along one input
_ROUNDING = 1e-9  # relative: a result that varies by less is constant


def influence(results: xr.Dataset, values: Quantity, over: str | None) -> xr.DataArray:
    require("SALib", "sensitivity")
    array = real_values(results, values)
    over = _sample_axis(results, array, over)
    inputs = {
        str(name): coordinate.values
        for name, coordinate in results.coords.items()
        if coordinate.dims == (over,) and "parameters" in coordinate.attrs
    }
    if not inputs:
        raise InputError(f"the drawn values along {over} were dropped from this selection")
    if not array.get_index(over).equals(results.get_index(over)):
        raise InputError(f"the values must have the same samples along {over} as the results")
    counts = standing_of(results, array) == Outcome.COMPLIANT
    if array.name in ("growth_rate", "loop_growth_rate"):
        counts |= standing_of(results, array) == Outcome.UNSTABLE
    if failed := int((~counts).sum()):
        cases = counted(failed, "unsolved or unstable case")
        warnings.warn(f"left out: {cases}; the indices are those of the others", stacklevel=3)
    within = [dim for dim in array.dims if dim in (*grid_dims(array), "criterion")]
    worst = (array.min if array.name == "margin" else array.max)(within) if within else array
    worst = make_room(worst.where(counts).reset_coords(drop=True), "input").compute()
    ranks = np.column_stack([_ranks(drawn, seed) for seed, drawn in enumerate(inputs.values())])
    found = xr.apply_ufunc(
        lambda result: _first_order(ranks, result),
        worst,
        input_core_dims=[[over]],
        output_core_dims=[["input"]],
        vectorize=True,
    )
    what = array.attrs.get("long_name") or array.name or "the result"
    found.attrs = {"long_name": f"share of the variance of {what}", "units": "1"}
    return found.rename("influence").assign_coords(input=np.array(list(inputs), object))


def _sample_axis(results: xr.Dataset, array: xr.DataArray, over: str | None) -> str:
    drawn = [str(dim) for dim in array.dims if dim in results.coords and _is_drawn(results[dim])]
    if over is not None and over not in drawn:
        raise InputError(f"{over!r} is no axis of `samples` in these values{nearest(over, drawn)}")
    if over is None and len(drawn) != 1:
        raise InputError("this needs one axis of `samples`; of several, name one with over=")
    if array.sizes[over := over or drawn[0]] < MIN_SAMPLES:
        raise InputError(f"this needs at least {MIN_SAMPLES} samples along {over}")
    return over


def _is_drawn(axis: xr.DataArray) -> bool:
    return axis.attrs.get("axis") == "samples"


def _ranks(drawn: np.ndarray, seed: int) -> np.ndarray:
    """Equal draws, as of a choice, come in a random order, which says nothing of other inputs."""
    ties = np.random.default_rng(seed).random(len(drawn))
    return np.lexsort((ties, pd.factorize(drawn, sort=True)[0])).argsort()


def _first_order(ranks: np.ndarray, result: np.ndarray) -> np.ndarray:
    from SALib.analyze import rbd_fast

    known = np.isfinite(result)
    ranks, result, count = ranks[known], result[known], ranks.shape[1]
    if len(result) < MIN_SAMPLES or np.ptp(result) <= _ROUNDING * np.abs(result).max():
        return np.full(count, np.nan)
    problem = {"num_vars": count, "names": list(range(count))}
    # Its confidence intervals are not used, so they get the fewest resamples.
    return np.array(rbd_fast.analyze(problem, ranks, result, HARMONICS, num_resamples=2)["S1"])
