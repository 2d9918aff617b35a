"""What the plots share: colours, labels, and the values that they show."""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import PathCollection

from hpfkernel.files import InputError, nearest
from sweep.analysis.cells import real_values
from sweep.analysis.criteria import measure
from sweep.analysis.limits import LimitsSource, load_limits
from sweep.analysis.names import VOLTAGE, in_words
from sweep.analysis.selection import OF_STABILITY, Outcome, Quantity, labelled, standing_of
from sweep.analysis.times import zone_of

# Okabe and Ito's palette and viridis can be told apart with any colour vision.
BLUE, ORANGE, GREEN, VERMILION = "#0072B2", "#E69F00", "#009E73", "#D55E00"
GREY, LIGHT_GREY = "#777777", "#DDDDDD"
PHASE_COLOURS = {"a": BLUE, "b": ORANGE, "c": GREEN, "n": GREY}
PHASE_DASHES = {"a": "-", "b": "--", "c": "-.", "n": "-"}
FIGURE_SIZE = (7.2, 4.2)
MAX_LABEL_LENGTH = 28

Limit = LimitsSource | float | None


class Worst(NamedTuple):
    value: xr.DataArray
    excess: xr.DataArray  # over the limit


@dataclass(frozen=True)
class Metric:
    """The values of a plot, NaN for unsolved and unstable cases, and their limit."""

    values: xr.DataArray
    standing: xr.DataArray
    limit: xr.DataArray | None
    limit_name: str = "limit"

    @property
    def sign(self) -> int:
        """-1 where lower is worse."""
        return -1 if self.values.name in ("margin", "capacity") else 1

    @property
    def colour_map(self) -> str:
        """Brighter is worse."""
        return "viridis" if self.sign > 0 else "viridis_r"

    @property
    def levels(self) -> list[float]:
        """The different values of the limit; several in a grid of several voltages."""
        found = [] if self.limit is None else np.unique(self.limit.values).tolist()
        return [level for level in found if np.isfinite(level)]

    @property
    def limit_label(self) -> str:
        figures = ", ".join(f"{level:g}" for level in self.levels)
        text = f"{self.limit_name}: {figures} {self.values.attrs.get('units', '')}".strip()
        return plain(text + " by voltage level" * (len(self.levels) > 1))

    def worst(self, kept: Iterable[Hashable]) -> Worst:
        """Over all other dimensions."""
        kept = list(kept)
        signed = self.sign * self.values
        limit = np.nan if self.limit is None else self.sign * self.limit
        both = xr.Dataset({"_value": signed, "_excess": signed - limit}).fillna(-np.inf)
        worst = both.max([dim for dim in both.dims if dim not in kept], skipna=False).compute()
        worst = worst.where(worst > -np.inf).transpose(*kept)
        return Worst(self.sign * worst["_value"], worst["_excess"])

    def any_case(self, outcomes: Iterable[Outcome], like: xr.DataArray) -> np.ndarray:
        """Whether some case behind each entry of `like` has one of these outcomes."""
        found = self.standing.isin([outcome.value for outcome in outcomes])
        found = found.any([dim for dim in found.dims if dim not in like.dims])
        return found.broadcast_like(like).reindex_like(like).transpose(*like.dims).values

    def failure_note(self) -> str:
        failed = int((self.standing != Outcome.COMPLIANT).sum())
        return f"; {failed:,} unsolved or unstable left out" if failed else ""


def metric(results: xr.Dataset, values: Quantity, limits: Limit) -> Metric:
    """With a set of limits, `values` names a criterion or "usage", on the limits' own base."""
    limit, limit_name = None, "limit"
    if limits is None or isinstance(limits, Real):
        array = real_values(results, values)
        if isinstance(values, str) and values in VOLTAGE:
            array = labelled(array, values, in_words(values), "%")
        limit = None if limits is None else xr.DataArray(float(limits))
    else:
        loaded = load_limits(limits)  # type: ignore[arg-type]
        measured, limit_name = measure(results, loaded), loaded.name
        known = [*measured.value["criterion"].values.tolist(), "usage"]
        if not isinstance(values, str):
            raise InputError("the limit of an array of your own is a number, as in limits=8")
        if values not in known:
            raise InputError(f"no criterion {values!r} to plot" + nearest(values, known))
        if values == "usage":
            array, limit = measured.usage, xr.DataArray(100.0)
        else:
            array = measured.value.sel(criterion=values, drop=True)
            array = labelled(array, values, in_words(values), measured.unit(values))
            limit = measured.limit.sel(criterion=values, drop=True)
    standing = standing_of(results, array).compute()
    shown = standing == Outcome.COMPLIANT
    if array.name in OF_STABILITY:
        shown |= standing == Outcome.UNSTABLE
    return Metric(array.where(shown).assign_attrs(array.attrs), standing, limit, limit_name)


def axes(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt

    return plt.subplots(figsize=FIGURE_SIZE, layout="constrained")[1]


def finish(ax: Axes, title: str, xlabel: str, ylabel: str, grid: bool = True) -> Axes:
    """Titles and labels, and the legend below the plot, where it hides nothing."""
    ax.set_title(plain(title), loc="left", fontsize="medium", wrap=True)
    ax.set_xlabel(plain(xlabel))
    ax.set_ylabel(plain(ylabel))
    if grid:
        ax.grid(color=LIGHT_GREY, linewidth=0.6)
        ax.set_axisbelow(True)
        ax.spines[["top", "right"]].set_visible(False)
    if count := len(ax.get_legend_handles_labels()[0]):
        legend = ax.legend(
            loc="upper center",
            bbox_to_anchor=(0.5, 0),
            borderaxespad=4.2 if xlabel else 0.5,
            ncols=count if count <= 4 else 3,
            frameon=False,
            fontsize="small",
        )
        for handle in legend.legend_handles:
            if isinstance(handle, PathCollection):  # a large grid's dots are too small for a key
                handle.set_sizes([36])
    return ax


def limit_lines(draw: Any, shown: Metric) -> None:
    """`draw` is an Axes' axhline or axvline."""
    for index, level in enumerate(shown.levels):
        draw(level, color=VERMILION, linestyle="--", label=None if index else shown.limit_label)


def axis_label(array: xr.DataArray, name: str | None = None) -> str:
    name = name or array.attrs.get("long_name") or str(array.name or "value")
    units = zone_of(array) or array.attrs.get("units", "")
    return name if units in {"", "1"} else f"{name} ({units})"


def plain(text: str) -> str:
    """Users' text, safe from matplotlib's reading of $...$ as mathematics."""
    return text.replace("\\$", "$").replace("$", "\\$")


def short(label: Any) -> str:
    text = str(label)
    return plain(text if len(text) <= MAX_LABEL_LENGTH else text[: MAX_LABEL_LENGTH - 1] + "…")
