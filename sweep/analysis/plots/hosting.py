"""Plots of hosting capacity."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from hpfkernel.files import InputError
from sweep.analysis.plots import grids, style, sweeps
from sweep.analysis.selection import Outcome, base_case, search_of
from sweep.store.variables import PENDING
from sweep.wording import counted


def capacity_map(results: xr.Dataset, ax: Axes | None) -> Axes:
    """At each place, the capacity nearest to the first end over all other axes."""
    if not (search := search_of(results)):
        raise InputError("this plot needs the `capacity` of a study with a `search`")
    places = [
        coordinate
        for coordinate in results["capacity"].coords.values()
        if coordinate.ndim == 1
        and any(path.endswith(".node") for path in coordinate.attrs.get("parameters", ()))
    ]
    if len(places) != 1:
        raise InputError("this plot needs one axis that sets a device's node; select or add one")
    (first, last), (dim,) = search["between"], places[0].dims
    found = results[["capacity", "binds", "status"]].compute()
    others = [other for other in found["capacity"].dims if other != dim]
    fails = found["capacity"].isnull() & (found["status"] != PENDING)
    capacity = found["capacity"].where(~fails, first)
    least = (capacity.min if last > first else capacity.max)(others, skipna=False)
    values = xr.DataArray(
        least.values,
        {"node": places[0].values.astype(object)},
        name="capacity" if last > first else "capacity downwards",  # so that brighter is worse
        attrs={"long_name": "capacity", "units": found["capacity"].attrs.get("units", "")},
    )
    shown = style.Metric(values, xr.DataArray(Outcome.COMPLIANT.value), None)
    ax = grids.grid(shown, base_case(results), ax)
    goal = (search["limits"] or {"name": "stability"}).get("name", "custom limits")
    words = [f"Hosting capacity under {goal}"]
    if several := [str(other) for other in others if found.sizes[other] > 1]:
        words.append(f"the least over {', '.join(several)}")
    for flags, what in ((fails.any(others), f"none even at {first:g}"), (least == last, "no edge")):
        if count := int(np.sum(flags.values)):
            words.append(f"{what} at {counted(count, 'node')}")
    ax.set_title(style.plain("; ".join(words)), loc="left", fontsize="medium", wrap=True)
    return ax


def spread(shown: style.Metric, x: str | None, over: str, ax: Axes | None) -> Axes:
    across, samples = sweeps.scales_of(shown, x, over)
    worst, title = sweeps.reduced(shown, [across, samples])
    known = worst.value.notnull().any([worst.value.dims[1]]).values
    if not known.any():
        raise InputError("no solved, stable case has a value to plot")
    at = across.centres[known]
    least, low, median, high, most = np.nanpercentile(
        worst.value.values[known], [0, 5, 50, 95, 100], axis=1
    )
    ax = style.axes(ax)
    xlabel = across.apply(ax.xaxis)
    count = counted(len(samples.centres), over)
    ax.fill_between(
        at, least, most, color=style.BLUE, alpha=0.15, lw=0, label=style.plain(f"all {count}")
    )
    ax.fill_between(at, low, high, color=style.BLUE, alpha=0.3, lw=0, label="5 to 95 %")
    ax.plot(at, median, "o-", color=style.BLUE, markersize=4, label="median")
    style.limit_lines(ax.axhline, shown)
    top = (across.centres, np.full(len(across.centres), 0.97))
    along = worst.value.isel({worst.value.dims[1]: 0}, drop=True)
    sweeps.mark_failures(ax, shown, along, top, s=25, transform=ax.get_xaxis_transform())
    ax.margins(y=0.1)
    return style.finish(ax, title + shown.failure_note(), xlabel, style.axis_label(shown.values))
