"""Modes in the plane of growth rate and frequency."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from hpfkernel import Modes
from hpfkernel.files import InputError, nearest
from sweep.analysis.cells import label_text
from sweep.analysis.plots import style
from sweep.analysis.selection import variable


def plane_of(modes: Modes, ax: Axes | None) -> Axes:
    """Each mode is numbered as in the list, with its leading element."""

    ax = style.axes(ax)
    for kind, marker, colour in (("converter", "o", style.BLUE), ("passive", "x", style.GREY)):
        if own := [(m.growth_rate, m.frequency_hz) for m in modes.modes if m.kind == kind]:
            ax.plot(*np.transpose(own), marker, color=colour, label=kind)
    for number, mode in enumerate(modes.modes, start=1):
        place, text = (mode.growth_rate, mode.frequency_hz), f"{number} {style.short(mode.element)}"
        offset = 4, 5 if number % 2 else -11
        ax.annotate(text, place, offset, textcoords="offset points", fontsize="small")
    return _plane(ax, modes.verdict)


def mode_path(results: xr.Dataset, axis: str | None, ax: Axes | None) -> Axes:
    """The weakest converter mode along an axis: a path for each case of the other axes."""

    rate, hertz = (
        variable(results, name).compute() for name in ("mode_growth_rate", "mode_frequency")
    )
    axes = list(map(str, rate.dims))
    axis = axis or max(axes, key=rate.sizes.__getitem__, default="")
    if axis not in axes:
        raise InputError(f"no axis {axis!r}{nearest(axis, axes)}")
    x, y = (
        array.transpose(axis, ...).values.reshape(rate.sizes[axis], -1) for array in (rate, hertz)
    )
    ax, places = style.axes(ax), np.arange(len(x))
    ax.plot(x, y, color=style.GREY, linewidth=0.7, zorder=1)
    dots = ax.scatter(x, y, c=places.repeat(x.shape[1]), vmin=0, vmax=places[-1], zorder=2)
    ticks = places[:: -(-len(places) // 8)]
    bar = ax.figure.colorbar(dots, ax=ax, label=style.plain(style.axis_label(rate[axis], axis)))
    bar.set_ticks(
        ticks.tolist(), labels=[style.short(label_text(v)) for v in rate[axis].values[ticks]]
    )
    return _plane(ax, f"The weakest converter mode along {axis}")


def _plane(ax: Axes, title: str) -> Axes:
    ax.axvline(0, color=style.VERMILION, linestyle="--", label="limit of stability")
    # Logarithmic only over decades, since a narrower axis would have no ticks.
    if abs(ax.dataLim.intervalx).max() > 1e3:
        ax.set_xscale("symlog", linthresh=10)
    if ax.dataLim.ymax > 3e3:
        ax.set_yscale("symlog", linthresh=100)
    ax.margins(0.12)
    return style.finish(ax, title, "growth rate (1/s)", "frequency in the phases (Hz)")
