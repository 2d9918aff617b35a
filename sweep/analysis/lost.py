"""Converged cases whose numbers have gone.

Zarr reads a lost file as NaN. `open_results` looks at a store's files and calls such cases
pending. Plain xarray does not, nor does a copy of what it read, so there the values have to tell.
"""

import numpy as np
import xarray as xr

from sweep.analysis.selection import base_case, grid_dims, has_spectrum, solved_to
from sweep.store.variables import CONVERGED, FILES_CHECKED, PENDING, VARIABLES, VOLTAGES, end_label

_ON_THE_GRID = tuple(name for name, variable in VARIABLES.items() if variable.dims)
_REWIRING_KEYS = ("phases", "to_phases", "from", "to")


def with_lost_cases_pending(results: xr.Dataset) -> xr.Dataset:
    """Lazily, a case is pending if a variable that must have a number for it has only NaN."""
    status = results.variables.get("status")
    if status is None or not ("case" in results.attrs or "flag_meanings" in status.attrs):
        return results  # not from a run
    if set(status.dims) & set(grid_dims(results)):
        return results  # masked by `where`, so that NaN means nothing
    kept = status
    for name in (*_ON_THE_GRID, "loop_growth_rate"):
        is_axis = name in results.coords and name != "nominal_voltage"
        array = None if is_axis else results.variables.get(name)
        if array is None or not array.size or (array.chunks and FILES_CHECKED in array.encoding):
            continue
        array = array.to_base_variable()
        if array.chunks is None and not np.isnan(array.values).any():
            continue
        is_due = _must_have_a_number(results, name)
        if is_due.any() and set(is_due.dims) <= set(status.dims):
            is_empty = array.isnull().all([dim for dim in array.dims if dim not in status.dims])
            kept = kept.where(~(is_empty & is_due & (status == CONVERGED)), PENDING)
    if kept is status:
        return results
    kept = xr.Variable(kept.dims, kept.data.astype(status.dtype), status.attrs, status.encoding)
    return results.assign(status=kept.transpose(*status.dims))


def _must_have_a_number(results: xr.Dataset, name: str) -> xr.Variable:
    """For each case. A selection may hold only absent phases, or orders that were not solved."""
    dims = VARIABLES[name].dims
    if name == "loop_growth_rate":
        return xr.Variable((), _always_has_a_converter(results))
    is_due = xr.Variable((), _has_a_conductor(results, name))
    if "harmonic" in dims:
        h_max = solved_to(results, results[name])
        lowest = min(_labels(results, "harmonic"), default=np.inf)
        is_due = is_due & (lowest <= (1 if h_max is None else h_max.variable))
    if name in ("thd", "vuf"):
        is_due = is_due & _has_a_fundamental(results)
    return is_due


def _labels(results: xr.Dataset, dim: str) -> list:
    """Nothing if they were dropped, or if they differ from case to case."""
    is_plain = dim in results.coords and results[dim].dims in ((), (dim,))
    return results[dim].values.ravel().tolist() if is_plain else []


def _has_a_conductor(results: xr.Dataset, name: str) -> bool:
    dims, nodes = VARIABLES[name].dims, _labels(results, "node")
    if name in VOLTAGES and not (stored := has_spectrum(results)).all():
        nodes = np.array(nodes, object)[stored.ravel()].tolist() if nodes else []
        if not nodes:
            return False
    phases = set(_labels(results, "phase"))
    is_neutral = name.startswith("neutral_")
    if name != "vuf" and not is_neutral and ("phase" not in dims or phases >= set("abc")):
        return True
    swept = results.attrs.get("swept_parameters", ())
    is_rewired = any(path.rpartition(".")[2] in _REWIRING_KEYS for path in np.atleast_1d(swept))
    if "case" not in results.attrs or is_rewired:
        return False
    if name == "neutral_current":
        ends = {end_label(*end) for end, labels in base_case(results).ends.items() if "n" in labels}
        return not ends.isdisjoint(_labels(results, "line_end"))
    if name == "neutral_voltage":
        return any("n" in base_case(results).topology.labels.get(node, ()) for node in nodes)
    if "node" not in dims:
        return False
    wired = base_case(results).node_phases
    present = [set(wired.get(node, ())) for node in nodes]
    return any(own >= set("abc") if name == "vuf" else own & phases for own in present)


def _has_a_fundamental(results: xr.Dataset) -> xr.Variable:
    """Without one, distortion and unbalance are undefined."""
    is_live = xr.Variable((), True)
    if "case" in results.attrs:
        case = base_case(results)
        is_live = is_live & all(source.v_pu for source in case.sources.values())
        is_live = is_live & all(former.v_pu for former in case.formers.values())
    for coordinate in results.coords.variables.values():
        paths = np.atleast_1d(coordinate.attrs.get("parameters", ()))
        if any(path.endswith(".v_pu") for path in paths):
            is_live = is_live & (coordinate.to_base_variable() != 0)
    return is_live


def _always_has_a_converter(results: xr.Dataset) -> bool:
    if "case" not in results.attrs:
        return False
    case, swept = base_case(results), set(np.atleast_1d(results.attrs.get("swept_parameters", ())))
    return any(
        converter.in_service and f"{section}.{name}.in_service" not in swept
        for section in ("formers", "followers")
        for name, converter in getattr(case, section).items()
    )
