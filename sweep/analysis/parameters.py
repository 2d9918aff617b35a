"""A case's numbers in each case of a sweep, whether or not an axis sets them."""

from collections.abc import Collection

import numpy as np
import xarray as xr

from hpfkernel.files import InputError
from sweep.analysis.selection import base_case, beyond_axes


def swept(results: xr.Dataset, starts: Collection[str]) -> dict[str, xr.DataArray]:
    """The values of the swept parameters whose paths are, or lie under, one of `starts`."""

    def is_wanted(path: str) -> bool:
        return any(path == start or path.startswith(f"{start}.") for start in starts)

    found = {
        path: coordinate.reset_coords(drop=True).compute().rename(None).drop_attrs(deep=False)
        for coordinate in results.coords.values()
        for path in np.atleast_1d(coordinate.attrs.get("parameters", ())).tolist()
        if is_wanted(path)
    }
    for path, values in beyond_axes(results).items():
        if is_wanted(path):
            found[path] = values.reset_coords(drop=True).compute().rename(None).drop_attrs()
    for path in np.atleast_1d(results.attrs.get("swept_parameters", ())).tolist():
        if is_wanted(path) and path not in found:
            raise InputError(f"this needs the value of {path}; select without drop=True")
    return found


def parameter(results: xr.Dataset, path: str) -> xr.DataArray:
    """A number of the case, along the axis that sweeps it if one does; NaN where it is unset."""
    if path in (found := swept(results, [path])):
        return found[path].astype(float)
    section, rest = path.split(".", 1)
    name, key = rest.rsplit(".", 1)
    value = getattr(getattr(base_case(results), section)[name], key)
    return xr.DataArray(np.nan if value is None else float(value))
