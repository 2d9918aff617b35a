"""Which inputs matter, as bars."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from hpfkernel.files import InputError
from sweep.analysis.plots import style

MAX_BARS = 15


def ranked_inputs(indices: xr.DataArray, ax: Axes | None) -> Axes:
    others = [str(dim) for dim in indices.dims if dim != "input"]
    largest = (indices.max(others) if others else indices).to_series().dropna()
    if largest.empty:
        raise InputError("the result does not vary over the samples, or too few were solved")
    shown = largest.nlargest(MAX_BARS)[::-1]
    ax = style.axes(ax)
    ax.barh(np.arange(len(shown)), shown.clip(lower=0), color=style.BLUE)
    ax.set_yticks(np.arange(len(shown)), [style.short(name) for name in shown.index])
    ax.set_xlim(0, 1)
    title = "What each input explains alone"
    title += f"; the largest {len(shown)} of {len(largest):,}" * (len(shown) < len(largest))
    if several := [dim for dim in others if indices.sizes[dim] > 1]:
        title += f"; the most over {', '.join(several)}"
    return style.finish(ax, title, style.axis_label(indices), "")
