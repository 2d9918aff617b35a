"""Plots across cases: a map over two axes, a curve along one, and a distribution."""

from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from matplotlib import colormaps, dates, patheffects
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.collections import LineCollection
from matplotlib.ticker import MaxNLocator

from hpfkernel.files import InputError, nearest
from sweep.analysis.cells import label_text
from sweep.analysis.plots import style
from sweep.analysis.plots.style import Metric, Worst
from sweep.analysis.selection import Outcome, grid_dims

MAX_TICKS = 16
FAILURES = {
    "unsolved": ("X", (Outcome.DIVERGED, Outcome.INVALID)),
    "unstable": ("^", (Outcome.UNSTABLE,)),
    "not yet known": ("o", (Outcome.PENDING, Outcome.UNCHECKED)),
}
_HALO = [patheffects.withStroke(linewidth=4, foreground="white")]


class _Scale(NamedTuple):
    """An axis of the study, laid along an axis of a plot."""

    coordinate: xr.DataArray
    order: np.ndarray  # indices that sort the study's axis
    centres: np.ndarray
    kind: str  # linear, log, time or names

    @classmethod
    def of(cls, coordinate: xr.DataArray) -> "_Scale":
        values = coordinate.values
        if values.dtype.kind == "M":
            values, kind = dates.date2num(values), "time"
        elif values.dtype.kind in "iuf" and np.isfinite(values).all():
            kind = "log" if _is_geometric(np.sort(values)) else "linear"
        else:
            values, kind = np.arange(len(values)), "names"
        order = np.argsort(values, kind="stable")
        return cls(coordinate, order, values[order].astype(float), kind)

    @property
    def edges(self) -> np.ndarray:
        at = np.log(self.centres) if self.kind == "log" else self.centres
        ends = (2 * at[0] - at[1], 2 * at[-1] - at[-2]) if len(at) > 1 else (at[0] - 1, at[0] + 1)
        padded = np.concatenate([ends[:1], at, ends[1:]])
        edges = (padded[1:] + padded[:-1]) / 2
        return np.exp(edges) if self.kind == "log" else edges

    def apply(self, axis: Axis) -> str:
        """Set the ticks, and return the label."""
        if self.kind == "log":
            axis.axes.set(**{f"{axis.axis_name}scale": "log"})  # type: ignore[attr-defined]
        elif self.kind == "time":
            locator = dates.AutoDateLocator(zone := self.coordinate.attrs.get("local_zone"))
            axis.set_major_locator(locator)
            axis.set_major_formatter(dates.ConciseDateFormatter(locator, zone))
        elif self.kind == "names" or len(self.centres) <= 3:
            step = -(-len(self.order) // MAX_TICKS)
            names = [style.short(label_text(v)) for v in self.coordinate.values[self.order[::step]]]
            crowded = axis is axis.axes.xaxis and len(names) * max(map(len, names)) > 60
            slant: dict[str, Any] = {"rotation": 30, "ha": "right"} if crowded else {}
            axis.set_ticks(self.centres[::step], names, **slant)
        elif self.coordinate.dtype.kind in "iu":
            axis.set_major_locator(MaxNLocator(integer=True))
        return style.axis_label(self.coordinate, str(self.coordinate.name))


def _is_geometric(values: np.ndarray) -> bool:
    """Whether sorted values lie more evenly on a logarithmic scale, as 1, 2, 5, 10 do."""
    if len(values) < 3 or values[0] <= 0 or values[-1] < 10 * values[0]:
        return False
    linear, logarithmic = np.diff(values), np.diff(np.log(values))
    return bool(logarithmic.std() / logarithmic.mean() < 0.7 * linear.std() / linear.mean())


def scales_of(shown: Metric, *names: str | None) -> list[_Scale]:
    """The named coordinates, and the longest other axes where a name is None."""
    values = shown.values
    known = [str(name) for name, c in values.coords.items() if c.ndim == 1]
    for name in names:
        if name is not None and name not in known:
            raise InputError(f"no axis {name!r} in this selection" + nearest(name, known))
    used = [values[name].dims[0] for name in names if name is not None]
    free = [dim for dim in values.dims if dim not in (*grid_dims(values), "criterion", *used)]
    free.sort(key=lambda dim: -values.sizes[dim])
    if len(set(used)) < len(used) or len(free) < names.count(None):
        raise InputError(f"this plot needs {len(names)} different axes of the sweep")
    return [_Scale.of(values[free.pop(0) if name is None else name]) for name in names]


def reduced(shown: Metric, scales: list[_Scale]) -> tuple[Worst, str]:
    order: dict[Hashable, np.ndarray] = {s.coordinate.dims[0]: s.order for s in scales}
    others = [str(d) for d, size in shown.values.sizes.items() if d not in order and size > 1]
    worst = Worst(*(part.isel(order) for part in shown.worst(order)))
    return worst, f"Worst over {', '.join(others)}" if others else ""


def mark_failures(ax: Axes, shown: Metric, like: xr.DataArray, at: Any, **look: Any) -> None:
    for label, (marker, outcomes) in FAILURES.items():
        if (failed := shown.any_case(outcomes, like)).any():
            ax.scatter(*(a[failed] for a in at), marker=marker, label=label, color="black", **look)


def sweep_map(shown: Metric, x: str | None, y: str | None, ax: Axes | None) -> Axes:
    across, up = scales_of(shown, x, y)
    worst, title = reduced(shown, [up, across])
    ax = style.axes(ax)
    xlabel, ylabel = across.apply(ax.xaxis), up.apply(ax.yaxis)
    colours = colormaps[shown.colour_map].with_extremes(bad=style.LIGHT_GREY)
    mesh = ax.pcolormesh(across.edges, up.edges, worst.value.values, cmap=colours)
    if worst.value.notnull().any():
        bar = ax.figure.colorbar(mesh, ax=ax, label=style.plain(style.axis_label(shown.values)))
        for level in shown.levels:
            if bar.vmin < level < bar.vmax:  # type: ignore[attr-defined]
                bar.ax.axhline(level, color=style.VERMILION, linewidth=2, path_effects=_HALO)
    if worst.excess.notnull().any():
        _draw_limit(ax, across, up, worst.excess.values, shown.limit_label)
    size = float(np.clip(250 / max(worst.value.shape), 1.5, 7)) ** 2
    grid = np.meshgrid(across.centres, up.centres)
    mark_failures(ax, shown, worst.value, grid, s=size, edgecolors="white", lw=size / 80)
    ax.set(xlim=across.edges[[0, -1]], ylim=up.edges[[0, -1]])
    return style.finish(ax, title, xlabel, ylabel, grid=False)


def _draw_limit(ax: Axes, across: _Scale, up: _Scale, excess: np.ndarray, label: str) -> None:
    look: dict[str, Any] = {"linewidths": 2, "colors": style.VERMILION}
    breaks, keeps = excess > 0, excess <= 0
    if not (breaks.any() and keeps.any()):
        label += ", broken everywhere" if breaks.any() else ", not reached"
    elif "names" in (across.kind, up.kind) or min(excess.shape) < 2:
        # There is nothing between two names, so the line follows the cells' edges.
        x, y, side = across.edges, up.edges, breaks.astype(int) - keeps
        upright = np.argwhere(side[:, 1:] * side[:, :-1] < 0)
        level = np.argwhere(side[1:] * side[:-1] < 0)
        edges = [[(x[i + 1], y[j]), (x[i + 1], y[j + 1])] for j, i in upright]
        edges += [[(x[i], y[j + 1]), (x[i + 1], y[j + 1])] for j, i in level]
        ax.add_collection(LineCollection(edges, path_effects=_HALO, **look))
    else:
        x, y = (np.r_[s.edges[0], s.centres, s.edges[-1]] for s in (across, up))  # to the frame
        contour = ax.contour(x, y, np.pad(excess, 1, "edge"), levels=[0], **look)
        contour.set_path_effects(_HALO)  # type: ignore[arg-type]
    ax.plot([], [], color=style.VERMILION, linewidth=2, label=label)


def curve(shown: Metric, x: str | None, ax: Axes | None) -> Axes:
    (across,) = scales_of(shown, x)
    worst, title = reduced(shown, [across])
    ax = style.axes(ax)
    xlabel = across.apply(ax.xaxis)
    line = "" if across.kind == "names" else "-"
    size = 4 if len(across.centres) <= 60 or not line else 1.5
    ax.plot(across.centres, worst.value.values, f"o{line}", color=style.BLUE, markersize=size)
    style.limit_lines(ax.axhline, shown)
    top = (across.centres, np.full(len(across.centres), 0.97))
    mark_failures(ax, shown, worst.value, top, s=25, transform=ax.get_xaxis_transform())
    ax.set_xlim(*across.edges[[0, -1]])
    ax.margins(y=0.1)
    return style.finish(ax, title, xlabel, style.axis_label(shown.values))


def distribution(shown: Metric, ax: Axes | None) -> Axes:
    within = (*grid_dims(shown.values), "criterion")
    worst = shown.worst(dim for dim in shown.values.dims if dim not in within)
    values = worst.value.values[np.isfinite(worst.value.values)]
    if not values.size:
        raise InputError("no solved, stable case has a value to plot")
    ax = style.axes(ax)
    bins = int(np.clip(np.sqrt(values.size), 5, 60))
    low, high = values.min(), values.max()
    spread = 0 if high - low > 1e-9 * abs(high) else 0.01 * abs(high) or 1  # all cases alike
    ax.hist(values, bins, range=(low - spread, high + spread), color=style.BLUE, rwidth=0.92)
    share, units = 95 if shown.sign > 0 else 5, shown.values.attrs.get("units", "")
    mark = np.percentile(values, share)
    label = f"{share}th percentile: {mark:.4g} {units}"
    ax.axvline(mark, color="black", linestyle=":", label=style.plain(label))
    extreme = high if shown.sign > 0 else low
    label = style.plain(f"worst: {extreme:.4g} {units}")
    ax.plot(extreme, 0.02, "v", color="black", transform=ax.get_xaxis_transform(), label=label)
    style.limit_lines(ax.axvline, shown)
    ax.yaxis.set_major_locator(MaxNLocator(integer=True))
    title = f"Each case's worst value, {values.size:,} cases"
    if shown.levels:
        title += f"; {int((worst.excess > 0).sum()):,} past the limit"
    return style.finish(ax, title + shown.failure_note(), style.axis_label(shown.values), "cases")
