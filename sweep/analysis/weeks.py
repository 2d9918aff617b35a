"""Making one week's results comparable with another's, whose timestamps all differ."""

from collections.abc import Collection

import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr

from hpfkernel.files import InputError, nearest
from sweep.analysis.selection import Outcome, case_dims
from sweep.analysis.statistics import largest, rank, worst_outcome
from sweep.analysis.times import wall_clock
from sweep.store.variables import RATINGS

SHARE_PERCENT = 95
DAYS = np.array(["Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun"], object)  # in any locale


def statistics_of(results: xr.Dataset, axis: str, names: Collection[str]) -> xr.Dataset:
    """Without the axis: of `names` the magnitude that 95 % keep, and of the rest the worst."""
    axes = list(map(str, case_dims(results)))
    if axis not in axes:
        raise InputError(f"a run has no axis {axis!r}{nearest(axis, axes)}")
    reduced = results.drop_dims(axis)
    above = rank(SHARE_PERCENT, results.sizes[axis])
    for name, array in results.variables.items():
        if axis not in array.dims:
            continue
        if name in names:
            array = array.transpose(axis, ...)
            kept = largest(abs(da.asarray(array.data)), above + 1)[above]
            reduced[name] = array.dims[1:], da.where(kept > -np.inf, kept, np.nan), array.attrs
        elif name in ("growth_rate", "loop_growth_rate", "nominal_voltage", *RATINGS):
            reduced[name] = array.compute().reduce(np.fmax.reduce, axis, keep_attrs=True)
    status = results["status"].compute().fillna(Outcome.PENDING.value).astype(np.int8)
    reduced["status"] = worst_outcome(xr.DataArray(status.variable), axis).variable
    return reduced


def with_every_statistic(statistics: xr.Dataset) -> xr.Dataset:
    """As if all were solved: where too few are, the values are NaN."""
    return statistics.assign(status=xr.full_like(statistics["status"], Outcome.COMPLIANT))


def by_time_of_week(results: xr.Dataset) -> xr.Dataset:
    """With labels such as `Mon 14:30`. One that comes again, as in autumn, is `Sun 02:30 (2)`."""
    axes = [dim for dim in case_dims(results) if results[dim].dtype.kind == "M"]
    if not axes:
        raise InputError("a run has no axis of timestamps to match by time of week")
    for axis in axes:
        clock = wall_clock(results[axis])
        times = clock.strftime("%H:%M:%S").str.removesuffix(":00")
        labels = pd.Series(DAYS[clock.dayofweek] + " " + times.to_numpy(object))
        turn = labels.iloc[np.argsort(results[axis].values)].pipe(lambda s: s.groupby(s).cumcount())
        labels += turn.map(lambda count: f" ({count + 1})" if count else "")
        results = results.assign_coords({axis: (axis, labels.to_numpy(object), {"axis": "time"})})
    return results
