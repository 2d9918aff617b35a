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
    """`results.hpf.plot`: each plot shows the worst over whatever it has no room for.

    Select first to see less. Each method returns the matplotlib axes that it drew on.

    `values` is a variable's name or an array of your own, and then `limits` is a number in its
    unit. With a standard, a file or a dict as `limits`, `values` is a criterion (`thd`, `h5`,
    `tdd`, `i5`, ...) or `usage`, the highest percentage of any limit.

    Args:
        results: A dataset of results, or a selection of it.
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
        """The harmonics of the most distorted case and place. Those of `voltage` are in percent.

        Args:
            quantity: The name of a stored spectrum.
            limits: A standard's name, a file or a dict, for `voltage` or `connection_current`.
            ax: The matplotlib axes to draw on; by default those of a new figure.
        """
        loaded = None if limits is None else load_limits(limits)
        return spectra.spectrum(self._results, quantity, loaded, ax)

    def waveform(
        self, quantity: str = "voltage", *, orders: Orders = None, ax: Axes | None = None
    ) -> Axes:
        """One period at the most distorted case and place, in V or A.

        Args:
            quantity: The name of a stored spectrum.
            orders: The harmonic orders to take; by default all that were solved.
            ax: The matplotlib axes to draw on; by default those of a new figure.
        """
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
        """Two axes in colour, with the limit's contour and failed cases marked.

        Args:
            x: The study's axis across; by default one of the two longest.
            y: The study's axis upwards, likewise.
            values: A variable, an array, or with a set of limits a criterion or `usage`.
            limits: A number in the unit of `values`; or a standard's name, a file or a dict.
            ax: The matplotlib axes to draw on; by default those of a new figure.
        """
        return sweeps.sweep_map(metric(self._results, values, limits), x, y, ax)

    def stability(
        self, x: str | None = None, y: str | None = None, *, ax: Axes | None = None
    ) -> Axes:
        """A map of the weakest converter mode's growth rate in 1/s, which no passive decay hides.

        Where no modes were stored, it shows the growth rate of the whole system.

        Args:
            x: The study's axis across; by default one of the two longest.
            y: The study's axis upwards, likewise.
            ax: The matplotlib axes to draw on; by default those of a new figure.
        """
        name = "mode_growth_rate" if "mode_growth_rate" in self._results else "growth_rate"
        if name not in self._results:
            raise InputError("these results have no growth rate; the study needs stability: true")
        shown = metric(self._results, name, 0.0)
        ax = sweeps.sweep_map(shown, x, y, ax)
        ax.collections[0].set_norm(
            SymLogNorm(1.0, vmin=float(shown.values.min()), vmax=float(shown.values.max()))
        )
        return ax

    def mode_path(self, axis: str | None = None, *, ax: Axes | None = None) -> Axes:
        """The weakest converter mode's way through growth rate (1/s) and frequency (Hz).

        Args:
            axis: The study's axis to follow; by default the longest.
            ax: The matplotlib axes to draw on; by default those of a new figure.
        """
        return mode_path(self._results, axis, ax)

    def curve(
        self,
        x: str | None = None,
        values: Quantity = "thd",
        *,
        limits: Limit = None,
        ax: Axes | None = None,
    ) -> Axes:
        """Values along one axis, with failed cases marked.

        Args:
            x: The study's axis; by default the longest.
            values: A variable, an array, or with a set of limits a criterion or `usage`.
            limits: A number in the unit of `values`; or a standard's name, a file or a dict.
            ax: The matplotlib axes to draw on; by default those of a new figure.
        """
        return sweeps.curve(metric(self._results, values, limits), x, ax)

    def distribution(
        self, values: Quantity = "thd", *, limits: Limit = None, ax: Axes | None = None
    ) -> Axes:
        """A histogram of each case's worst value, with its 95th percentile.

        Args:
            values: A variable, an array, or with a set of limits a criterion or `usage`.
            limits: A number in the unit of `values`; or a standard's name, a file or a dict.
            ax: The matplotlib axes to draw on; by default those of a new figure.
        """
        return sweeps.distribution(metric(self._results, values, limits), ax)

    def profile(
        self, values: Quantity = "thd", *, limits: Limit = None, ax: Axes | None = None
    ) -> Axes:
        """Each phase over the length of line from the supply.

        Args:
            values: A variable, an array, or with a set of limits a criterion or `usage`.
            limits: A number in the unit of `values`; or a standard's name, a file or a dict.
            ax: The matplotlib axes to draw on; by default those of a new figure.
        """
        return grids.profile(metric(self._results, values, limits), self._case(), ax)

    def grid(
        self, values: Quantity = "thd", *, limits: Limit = None, ax: Axes | None = None
    ) -> Axes:
        """The nodes in colour, at their own x and y, or else as a schematic.

        Args:
            values: A variable, an array, or with a set of limits a criterion or `usage`.
            limits: A number in the unit of `values`; or a standard's name, a file or a dict.
            ax: The matplotlib axes to draw on; by default those of a new figure.
        """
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
        """Along one axis, the median, the 5 to 95 % band and the range over another.

        Args:
            x: The study's axis across; by default the longest other than `over`.
            values: A variable, an array, or with a set of limits a criterion or `usage`.
            limits: A number in the unit of `values`; or a standard's name, a file or a dict.
            over: The axis whose values are spread; by default the random placements.
            ax: The matplotlib axes to draw on; by default those of a new figure.
        """
        return hosting.spread(metric(self._results, values, limits), x, over, ax)

    def influence(
        self, values: Quantity = "thd", *, over: str | None = None, ax: Axes | None = None
    ) -> Axes:
        """The drawn inputs that explain most of a result's variance.

        Args:
            values: A variable's name, or an array made from the results.
            over: The axis of random samples, if there are several.
            ax: The matplotlib axes to draw on; by default those of a new figure.
        """
        return ranked_inputs(influence(self._results, values, over), ax)

    def capacity(self, *, ax: Axes | None = None) -> Axes:
        """The hosting-capacity map of a search whose axis moves a device from node to node.

        Args:
            ax: The matplotlib axes to draw on; by default those of a new figure.
        """
        return hosting.capacity_map(self._results, ax)

    def _case(self) -> "Case":
        """The selected case, whose lengths and switches may differ from the study's base case."""
        with suppress(InputError):
            return cells.case_at(self._results, None, {})
        return base_case(self._results)
