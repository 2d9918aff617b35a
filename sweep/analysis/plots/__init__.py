"""`results.hpf.plot`: each method draws on `ax`, or on a new figure, and returns the axes."""

from contextlib import suppress
from typing import TYPE_CHECKING

import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import SymLogNorm

from hpfkernel.files import InputError
from sweep.analysis import cells
from sweep.analysis.influence import influence
from sweep.analysis.limits import LimitsSource, load_limits
from sweep.analysis.plots import grids, hosting, spectra, sweeps
from sweep.analysis.plots.inputs import ranked_inputs
from sweep.analysis.plots.modes import mode_path
from sweep.analysis.plots.style import Limit, metric
from sweep.analysis.selection import Orders, Quantity, base_case

if TYPE_CHECKING:
    from hpfkernel.case import Case


class Plots:
    """Each plot shows the worst over whatever it has no room for; select first to see less.

    `values` is a variable or an array of your own, and then `limits` is a number. With a standard
    or a file as `limits`, `values` is a criterion ("thd", "h5", "tdd", "i5", ...) or
    "usage", the highest share of any limit.
    """

    def __init__(self, results: xr.Dataset) -> None:
        self._results = results

    def spectrum(
        self,
        quantity: str = "voltage",
        *,
        limits: LimitsSource | None = None,
        ax: Axes | None = None,
    ) -> Axes:
        """The harmonics of the most distorted case and place, against their limits."""
        loaded = None if limits is None else load_limits(limits)
        return spectra.spectrum(self._results, quantity, loaded, ax)

    def waveform(
        self, quantity: str = "voltage", *, orders: Orders = None, ax: Axes | None = None
    ) -> Axes:
        """One period at the most distorted case and place."""
        return spectra.waveform(self._results, quantity, orders, ax)

    def map(
        self,
        x: str | None = None,
        y: str | None = None,
        values: Quantity = "thd",
        *,
        limits: Limit = None,
        ax: Axes | None = None,
    ) -> Axes:
        """Two axes (by default the longest), with the limit's contour and failed cases marked."""
        return sweeps.sweep_map(metric(self._results, values, limits), x, y, ax)

    def stability(
        self, x: str | None = None, y: str | None = None, *, ax: Axes | None = None
    ) -> Axes:
        """A map of the weakest converter mode's growth rate, which no slow passive decay hides."""
        shown = metric(self._results, "mode_growth_rate", 0.0)
        ax = sweeps.sweep_map(shown, x, y, ax)
        ax.collections[0].set_norm(
            SymLogNorm(1.0, vmin=float(shown.values.min()), vmax=float(shown.values.max()))
        )
        return ax

    def mode_path(self, axis: str | None = None, *, ax: Axes | None = None) -> Axes:
        """That mode's way through the plane along an axis, by default the longest."""
        return mode_path(self._results, axis, ax)

    def curve(
        self,
        x: str | None = None,
        values: Quantity = "thd",
        *,
        limits: Limit = None,
        ax: Axes | None = None,
    ) -> Axes:
        """One axis (by default the longest), with failed cases marked."""
        return sweeps.curve(metric(self._results, values, limits), x, ax)

    def distribution(
        self, values: Quantity = "thd", *, limits: Limit = None, ax: Axes | None = None
    ) -> Axes:
        """A histogram of each case's worst value, with its 95th percentile."""
        return sweeps.distribution(metric(self._results, values, limits), ax)

    def profile(
        self, values: Quantity = "thd", *, limits: Limit = None, ax: Axes | None = None
    ) -> Axes:
        """Each phase over the distance from the supply."""
        return grids.profile(metric(self._results, values, limits), self._case(), ax)

    def grid(
        self, values: Quantity = "thd", *, limits: Limit = None, ax: Axes | None = None
    ) -> Axes:
        """The nodes in colour, at their own x and y, or else as a schematic."""
        return grids.grid(metric(self._results, values, limits), self._case(), ax)

    def spread(
        self,
        x: str | None = None,
        values: Quantity = "thd",
        *,
        limits: Limit = None,
        over: str = "placement",
        ax: Axes | None = None,
    ) -> Axes:
        """Along one axis, the median and the range over another, such as the random placements."""
        return hosting.spread(metric(self._results, values, limits), x, over, ax)

    def influence(
        self, values: Quantity = "thd", *, over: str | None = None, ax: Axes | None = None
    ) -> Axes:
        """The drawn inputs that explain most of a result's variance."""
        return ranked_inputs(influence(self._results, values, over), ax)

    def capacity(self, *, ax: Axes | None = None) -> Axes:
        """The hosting-capacity map of a search whose axis moves a device from node to node."""
        return hosting.capacity_map(self._results, ax)

    def _case(self) -> "Case":
        """The selected case, whose lengths and switches may differ from the study's base case."""
        with suppress(InputError):
            return cells.case_at(self._results, None, {})
        return base_case(self._results)
