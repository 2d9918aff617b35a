"""What a selection of results holds, and what it no longer holds.

Users cut results down before they analyse them. The attributes survive that, so they tell a
spectrum that ends at order 13 from one that was cut there.
"""

import json
import math
import re
from collections.abc import Hashable, Iterable
from enum import IntEnum
from functools import lru_cache
from typing import Any, TypeVar

import numpy as np
import xarray as xr

from hpfkernel.case import Case
from hpfkernel.files import InputError, nearest
from sweep.store.variables import GRID_DIMS, VOLTAGES

SPECTRA = {"voltage": "V", "current": "A", "line_current": "A"}
SPECTRA |= {"line_current_to": "A", "connection_current": "A", "end_current": "A"}
SPECTRA |= {"neutral_voltage": "V", "neutral_current": "A"}
OF_STABILITY = ("growth_rate", "loop_growth_rate", "mode_growth_rate", "mode_frequency")
VALUES_IN_A_PIECE = 2**20
# In a case's text, which is quicker to search than to validate.
_NEUTRAL = re.compile(r'phases": ("[abcg]*n[abcg]*"|\[[^\]]*"n")')

Quantity = str | xr.DataArray
Orders = Iterable[int] | None
Pieces = dict[Hashable, tuple[int, ...]]
Labelled = TypeVar("Labelled", xr.DataArray, xr.Dataset)


class Outcome(IntEnum):
    """How a case ended. The first four are the store's `status`."""

    PENDING = 0
    COMPLIANT = 1
    DIVERGED = 2
    INVALID = 3
    UNSTABLE = 4
    UNCHECKED = 5  # converged, but without a stability result or without a value to check
    BREACHING = 6


OUTCOME_NAMES = np.array([outcome.name.lower() for outcome in Outcome], dtype=object)


def grid_dims(data: xr.Dataset | xr.DataArray) -> tuple[str, ...]:
    """The dimensions within a case. A study that does not use one may have an axis so named."""
    return tuple(
        dim for dim in GRID_DIMS if dim not in data.coords or "axis" not in data[dim].attrs
    )


def case_dims(results: xr.Dataset) -> tuple[Hashable, ...]:
    """The dimensions that count cases, in the study's order."""
    dims = dict.fromkeys(dim for array in results.data_vars.values() for dim in array.dims)
    return tuple(dim for dim in dims if dim not in grid_dims(results))


def variable(results: xr.Dataset, name: Quantity) -> xr.DataArray:
    if isinstance(name, xr.DataArray):
        return name
    if name in VOLTAGES and name in results and name not in (results := with_spectra(results)):
        raise InputError(f"this needs {name!r}, and no selected node is in the `voltage_nodes`")
    if name in results.variables:
        return results[name]
    if name in (*SPECTRA, "thd", "vuf", "status", "nominal_voltage", "device_node", "line_loss"):
        raise InputError(f"this needs {name!r}, which was not stored or is not in the selection")
    raise InputError(f"no variable {name!r}" + nearest(name, map(str, results.data_vars)))


def quantity_in(results: xr.Dataset, name: Quantity) -> xr.DataArray:
    """A variable as indices take it: `voltage` is phase to neutral where a node has a neutral."""
    array = variable(results, name)
    if not isinstance(name, str) or name != "voltage":
        return array
    if "neutral_voltage" not in results:
        if _NEUTRAL.search(results.attrs.get("case", "")):
            raise InputError("this needs 'neutral_voltage' beside 'voltage'; keep it selected")
        return array
    neutral = with_spectra(results)["neutral_voltage"].variable
    if not neutral.dims and neutral == 0:
        return array
    to_neutral = (array.variable - neutral.fillna(0)).transpose(*array.dims)
    return array.copy(deep=False, data=to_neutral.data)


def has_spectrum(results: xr.Dataset) -> np.ndarray:
    """For each selected node, whether its `voltage` was stored; just True if all are alike."""
    if results.keys().isdisjoint(VOLTAGES) or "has_spectrum" not in results.coords:
        return np.array(True)
    flags = results["has_spectrum"].variable
    return flags.all([dim for dim in flags.dims if dim != "node"]).values


def with_spectra(results: xr.Dataset) -> xr.Dataset:
    """Only the nodes whose `voltage` was stored. If there are none, all without `voltage`."""
    flags = has_spectrum(results)
    if not flags.any():
        return results.drop_vars(VOLTAGES, errors="ignore")
    return results if flags.all() else results.isel(node=as_slice(np.flatnonzero(flags)))


def as_slice(index: slice | np.ndarray) -> slice | np.ndarray:
    """Dask takes a slice much faster than the same positions."""
    if isinstance(index, np.ndarray) and len(index) and (np.diff(index) == 1).all():
        return slice(int(index[0]), int(index[-1]) + 1)
    return index


def phasors(results: xr.Dataset, quantity: Quantity) -> xr.DataArray:
    array = quantity_in(results, quantity)
    if array.dtype.kind != "c":
        raise InputError(f"{array.name!r} is not a complex spectrum; use {', '.join(SPECTRA)}")
    return array


def refuse_empty(data: xr.Dataset | xr.DataArray) -> None:
    if empty := [str(dim) for dim, size in data.sizes.items() if size == 0]:
        raise InputError(f"the selection is empty along {', '.join(empty)}")


def with_dim(array: xr.DataArray, dim: str) -> xr.DataArray:
    """The array with a labelled dimension `dim`, also after one label of it was selected."""
    if dim not in array.coords or array[dim].dims not in {(), (dim,)}:
        raise InputError(
            f"this needs the labels of {dim!r}; select with plain labels and without drop=True"
        )
    return array if dim in array.dims else array.expand_dims(dim, axis=-1)


def make_room(data: Labelled, *names: str) -> Labelled:
    """Free names that a result needs: an axis that has one of them becomes `<name>_axis`."""
    taken = {name: f"{name}_axis" for name in names if name in data.coords or name in data.dims}
    return data.rename(taken) if taken else data


def name_in(array: xr.DataArray, axis: Hashable) -> Hashable:
    """What an axis is called in an array that may have come through `make_room`."""
    return f"{axis}_axis" if f"{axis}_axis" in array.coords else axis


def solved_to(results: xr.Dataset, array: xr.DataArray) -> xr.DataArray | None:
    """Each case's h_max, or None where the selection does not tell."""
    for coordinate in array.coords.values():
        if "h_max" in coordinate.attrs.get("parameters", ()):
            return coordinate.reset_coords(drop=True).compute()
    if "h_max" in results.attrs.get("swept_parameters", ()):
        return None
    stated = results.attrs.get("h_max", -1)
    # Stores that were joined keep the attributes of the first.
    return xr.DataArray(int(stated)) if stated >= _highest_label(array) else None


def highest_order(results: xr.Dataset, array: xr.DataArray) -> int | None:
    """The highest order solved in any selected case, stored or not."""
    if (h_max := solved_to(results, array)) is not None:
        return int(h_max.values.max(initial=1))
    return max(int(results.attrs.get("h_max", 0)), _highest_label(array)) or None


def _highest_label(array: xr.DataArray) -> int:
    return int(array["harmonic"].values.max(initial=0)) if "harmonic" in array.coords else 0


def spectrum_to_sum(
    results: xr.Dataset, quantity: Quantity, orders: Orders, lowest: int = 0
) -> xr.DataArray:
    """The orders that a sum needs, in double precision, and 0 above each case's h_max.

    With `orders` None, these are all solved orders from `lowest`. None of them may be missing.
    """
    array = with_dim(phasors(results, quantity), "harmonic")
    top = highest_order(results, array) or 1
    wanted = range(lowest, top + 1) if orders is None else sorted(set(orders))
    if not wanted or any(order < 0 or order != int(order) for order in wanted):
        raise InputError("orders must be whole numbers from 0, and at least one")
    position = {order: at for at, order in enumerate(array["harmonic"].values.tolist())}
    solved = [order for order in wanted if order <= top]
    if not solved:
        raise InputError(f"orders {ranges(wanted)} were not solved: h_max is {top}")
    if missing := [order for order in solved if order not in position]:
        advice = "; for a sum over some orders only, name them with orders=[...]"
        raise InputError(
            f"this sums over orders {ranges(solved)}, but {array.name or 'the spectrum'} lacks "
            f"{ranges(missing)} in this store or selection{advice if orders is None else ''}"
        )
    if solved != list(position):
        array = array.isel(harmonic=[position[order] for order in solved])
    h_max = solved_to(results, array)
    if h_max is None:
        array = array.where(array.notnull() | array.isnull().all("harmonic"), 0)
    elif (h_max < solved[-1]).any():
        array = array.where((array["harmonic"] <= h_max) | array.isnull().all("harmonic"), 0)
    return in_one_chunk(array.astype(complex, copy=False), "harmonic")


def in_one_chunk(array: xr.DataArray, *dims: Hashable) -> xr.DataArray:
    return rechunked(array, dict.fromkeys(dims, -1))


def rechunked(array: xr.DataArray, chunks: dict[Hashable, Any]) -> xr.DataArray:
    """Unlike DataArray.chunk, this leaves in memory what is there: NumPy data, and labels."""
    if array.chunks is None:
        return array
    return array.copy(deep=False, data=array.variable.chunk(chunks).data)


def small_pieces(results: xr.Dataset) -> Pieces:
    """The chunks cut along the cases, since a check makes several arrays of their size."""
    if not (lazy := [array.variable for array in results.data_vars.values() if array.chunks]):
        return {}
    largest = max(lazy, key=lambda array: array.size)
    sizes = {d: (sum if d in grid_dims(results) else max)(c) for d, c in largest.chunksizes.items()}
    pieces = {}
    for dim in (dim for dim in largest.dims if dim not in grid_dims(results)):
        count = min(sizes[dim], math.ceil(math.prod(sizes.values()) / VALUES_IN_A_PIECE))
        sizes[dim] = step = math.ceil(sizes[dim] / count)
        chunks = largest.chunksizes[dim]
        pieces[dim] = tuple(min(step, size - at) for size in chunks for at in range(0, size, step))
    return pieces


def in_pieces(results: xr.Dataset, pieces: Pieces) -> xr.Dataset:
    return results.assign(
        {
            name: rechunked(array, {d: pieces[d] for d in array.dims if d in pieces}).variable
            for name, array in results.data_vars.items()
        }
    )


def standing(results: xr.Dataset) -> xr.DataArray:
    """Each case's Outcome before any limit is applied: COMPLIANT if it is solved and stable."""
    status = variable(results, "status").reset_coords(drop=True)
    outcome = status.fillna(Outcome.PENDING.value).astype(np.int8)
    expected = {"loop_growth_rate": "case" in results.attrs}
    expected["growth_rate"] = bool(results.attrs.get("stability"))
    for name, is_expected in expected.items():
        if name in results:
            rate = results[name].reset_coords(drop=True)
            outcome = outcome.where(~((status == 1) & (rate > 0)), Outcome.UNSTABLE.value)
        elif is_expected:
            raise InputError(f"this needs {name!r} to tell unstable cases; keep it selected")
    if "growth_rate" in results:
        unknown = (outcome == 1) & results["growth_rate"].reset_coords(drop=True).isnull()
        outcome = outcome.where(~unknown, Outcome.UNCHECKED.value)
    # Dataset.where spreads every variable over the dimensions of its condition.
    spread = [dim for dim in outcome.dims if dim in grid_dims(results)]
    return (outcome.max(spread) if spread else outcome).drop_attrs(deep=False)


def standing_of(results: xr.Dataset, values: xr.DataArray) -> xr.DataArray:
    """`standing` for values that were selected or reduced after they left `results`."""
    if "status" not in results and "case" not in results.attrs:
        return xr.DataArray(np.int8(Outcome.COMPLIANT))
    outcome = standing(results)
    outcome = make_room(outcome, *(str(d) for d in outcome.dims if name_in(values, d) != d))
    shared = [dim for dim in outcome.dims if dim in values.coords and dim in outcome.coords]
    labels = {dim: values[dim].variable for dim in shared}
    outcome = outcome.sel({d: v for d, v in labels.items() if not v.equals(outcome[d].variable)})
    if reduced := [dim for dim in outcome.dims if dim not in values.dims]:
        outcome = outcome.max(reduced).where((outcome != 1).all(reduced), 1)
    return outcome.reset_coords(drop=True)


def attribute(results: xr.Dataset, key: str) -> Any:
    if key not in results.attrs:
        raise InputError(f"this needs the dataset's attribute {key!r}, which was dropped")
    return results.attrs[key]


def base_case(results: xr.Dataset) -> Case:
    """The study's case, before any axis has set a value."""
    return _parsed_case(attribute(results, "case"))


@lru_cache(maxsize=2)
def _parsed_case(text: str) -> Case:
    return Case.from_dict(json.loads(text))


def search_of(results: xr.Dataset) -> dict[str, Any] | None:
    """The keys of the study's search, if the results hold what it found."""
    study = results.attrs.get("study", "{}") if "capacity" in results else "{}"
    return json.loads(study).get("search")


def beyond_axes(results: xr.Dataset) -> dict[str, xr.DataArray]:
    """The values of parameters that vary along several axes at once, by path."""
    found = {}
    if search := search_of(results):
        # Without a capacity, the spectra are those at the first end.
        found = dict.fromkeys(search["set"], results["capacity"].fillna(search["between"][0]))
    if "placed" in results.coords and "device" in results["placed"].dims:
        placed = results["placed"].reset_coords(drop=True)
        places = {name: place for place, name in enumerate(placed["device"].values.tolist())}
        axes = json.loads(results.attrs.get("study", "{}")).get("axes", {}).values()
        of_axes = {p for axis in axes for each in axis["columns"].values() for p in each["set"]}
        for path in np.atleast_1d(results.attrs.get("swept_parameters", ())).tolist():
            name = path.partition(".")[2].removesuffix(".in_service")
            if path.endswith(".in_service") and path not in of_axes and name in places:
                found[path] = placed.isel(device=places[name], drop=True)
    return found


def labelled(array: xr.DataArray, name: str, long_name: str, units: str) -> xr.DataArray:
    """The array under a new name, with none of the attributes of what it was made from."""
    array = array.rename(name)
    array.attrs, array.encoding = {"long_name": long_name, "units": units}, {}
    return array


def ranges(numbers: Iterable[int]) -> str:
    """Sorted whole numbers as text, with runs shortened: "2 to 4, 6, 7"."""
    values = np.array(sorted(numbers), dtype=int)
    runs = np.split(values, np.flatnonzero(np.diff(values) != 1) + 1)
    return ", ".join(
        f"{run[0]} to {run[-1]}" if len(run) > 2 else ", ".join(map(str, run)) for run in runs
    )
