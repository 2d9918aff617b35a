"""Time axes: they are stored in UTC, and shown in the study's zone."""

import pandas as pd
import xarray as xr


def zone_of(coordinate: xr.DataArray) -> str | None:
    """None for labels that are no times, or times in a zone that nobody named."""
    return coordinate.attrs.get("local_zone", "UTC") if "time_zone" in coordinate.attrs else None


def shown(coordinate: xr.DataArray) -> pd.Index:
    """A coordinate's labels, with times in the study's zone."""
    index = pd.Index(coordinate.values.ravel())
    if isinstance(index, pd.DatetimeIndex) and (zone := coordinate.attrs.get("local_zone")):
        return index.tz_localize("UTC").tz_convert(zone)
    return index


def wall_clock(coordinate: xr.DataArray) -> pd.DatetimeIndex:
    """What the clocks showed, by which weeks and days are counted."""
    return pd.DatetimeIndex(shown(coordinate)).tz_localize(None)


def time_axes(data: xr.Dataset | xr.DataArray) -> list[str]:
    return [str(dim) for dim in data.dims if data[dim].dtype.kind == "M" and data.sizes[dim] > 1]
