"""`results.hpf`: the analysis of a dataset of results, or of any selection from it."""

from collections.abc import Hashable, Iterable, Mapping
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import xarray as xr

from hpfkernel.files import require
from sweep.analysis import capacity, cells, checking, criteria, duty, indices, points, waveforms
from sweep.analysis.influence import influence
from sweep.analysis.limits import LimitsSource, load_limits
from sweep.analysis.lost import with_lost_cases_pending
from sweep.analysis.selection import Orders, Quantity, base_case, variable
from sweep.analysis.verdict import Verdict

if TYPE_CHECKING:
    from hpfkernel import Explanation
    from hpfkernel.case import Case
    from sweep.analysis.plots import Plots


class Analysis:
    """`results.hpf`: indices, limits and plots of a dataset of results, or of a selection.

    A `quantity` is `voltage`, `current`, `line_current`, `line_current_to`, `end_current`,
    `connection_current`, `neutral_voltage` or `neutral_current`; or an array of complex spectra
    made from one of them. At a node with a neutral, `voltage` is taken from phase to neutral.
    A sum over orders refuses a selection that lacks a solved order, unless `orders` names those to
    take. Indices, margins, percentiles and hosting capacity are lazy. Whatever a selection lacks
    raises InputError.

    Args:
        results: The dataset, which xarray passes.
    """

    def __init__(self, results: xr.Dataset) -> None:
        self._given = results

    @property
    def _results(self) -> xr.Dataset:
        return with_lost_cases_pending(self._given)  # each time, as a dataset can be changed

    def magnitude(self, quantity: Quantity = "voltage") -> xr.DataArray:
        """The RMS value of each order.

        Args:
            quantity: A spectrum's name, or an array of complex spectra.

        Returns:
            In V or A, with the quantity's dimensions.
        """
        return indices.magnitude(self._results, quantity)

    def angle(self, quantity: Quantity = "voltage") -> xr.DataArray:
        """The angle of each order's cosine at t = 0.

        Args:
            quantity: A spectrum's name, or an array of complex spectra.

        Returns:
            In degrees, with the quantity's dimensions.
        """
        return indices.angle(self._results, quantity)

    def per_unit(
        self, quantity: Quantity = "voltage", base_kva: float | None = None
    ) -> xr.DataArray:
        """Voltages over the node's nominal voltage, or devices' currents over a base current.

        Args:
            quantity: A voltage, or the devices' `current`, by name or as an array.
            base_kva: For currents: a three-phase power in kVA. The base is this over three times
                the nominal voltage.

        Returns:
            In p.u., with the quantity's dimensions. Phasors stay complex.
        """
        return indices.per_unit(self._results, quantity, base_kva)

    def sequence(self, quantity: Quantity = "voltage") -> xr.DataArray:
        """The symmetrical components of each order.

        Args:
            quantity: A spectrum's name, or an array of complex spectra.

        Returns:
            Complex RMS V or A, with `sequence` (zero, positive, negative) in place of `phase`.
                NaN where a phase is absent.
        """
        return indices.sequence(self._results, quantity)

    def thd(self, quantity: Quantity = "voltage", orders: Orders = None) -> xr.DataArray:
        """Total harmonic distortion: orders 2 to h_max over the fundamental.

        Args:
            quantity: A spectrum's name, or an array of complex spectra.
            orders: The harmonic orders to take; by default all that were solved.

        Returns:
            In percent, without the dimension `harmonic`. NaN without a fundamental.
        """
        return indices.thd(self._results, quantity, orders)

    def vuf(self) -> xr.DataArray:
        """Voltage unbalance: negative over positive sequence at the fundamental.

        Returns:
            In percent, by (axes, node).
        """
        return indices.vuf(self._results)

    def tdd(
        self,
        demand_a: float | Mapping[str, float] | xr.DataArray,
        quantity: Quantity = "current",
        orders: Orders = None,
    ) -> xr.DataArray:
        """Total demand distortion: orders 2 to h_max over the maximum demand current.

        Args:
            demand_a: That current in A: one for all, a dict by name, or an array.
            quantity: A current's name, or an array of complex spectra.
            orders: The harmonic orders to take; by default all that were solved.

        Returns:
            In percent, without the dimension `harmonic`. NaN where no demand is given.
        """
        return indices.tdd(self._results, demand_a, quantity, orders)

    def rms(self, quantity: Quantity = "voltage", orders: Orders = None) -> xr.DataArray:
        """The true RMS value, with DC.

        Args:
            quantity: A spectrum's name, or an array of complex spectra.
            orders: The harmonic orders to take; by default all that were solved.

        Returns:
            In V or A, without the dimension `harmonic`.
        """
        return indices.rms(self._results, quantity, orders)

    def crest_factor(self, quantity: Quantity = "voltage", orders: Orders = None) -> xr.DataArray:
        """The waveform's peak over its RMS value.

        Args:
            quantity: A spectrum's name, or an array of complex spectra.
            orders: The harmonic orders to take; by default all that were solved.

        Returns:
            A ratio, without the dimension `harmonic`.
        """
        return waveforms.crest_factor(self._results, quantity, orders)

    def waveform(
        self, quantity: Quantity = "voltage", samples: int | None = None, orders: Orders = None
    ) -> xr.DataArray:
        """One period in time.

        Args:
            quantity: A spectrum's name, or an array of complex spectra.
            samples: Their number; by default 8 times the highest order, and at least 256.
            orders: The harmonic orders to take; by default all that were solved.

        Returns:
            In V or A, with `cycle` (0 to 1) in place of `harmonic`, and the coordinate `time_s`.
        """
        return waveforms.waveform(self._results, quantity, samples, orders)

    def power(self, orders: Orders = None) -> xr.Dataset:
        """What each device injects in each phase.

        Args:
            orders: The harmonic orders to take; by default all that were solved.

        Returns:
            By device and phase: `active` in W, Budeanu's `reactive` in var, `distortion` and
                `apparent` in VA; and at order 1 `fundamental_active` and `fundamental_reactive`.
        """
        return indices.power(self._results, orders)

    def short_circuit(self) -> xr.Dataset:
        """The short-circuit ratio of each connection point.

        Returns:
            `demand_a` and `short_circuit_a` in A, and their `ratio`, by `connection_point` and the
                axes that change them.
        """
        variable(self._results, "connection_current")
        return points.ratings(self._results).rename(base_a="demand_a").drop_vars("kv")

    def capacitor_duty(self) -> xr.Dataset:
        """How hard harmonics work each capacitor.

        Returns:
            By device and phase: RMS `current`, RMS `voltage` and `kvar`, in percent of rated.
        """
        return duty.capacitor_duty(self._results)

    def transformer_duty(self, eddy_loss_percent: float = 0) -> xr.Dataset:
        """How hard harmonics work each transformer. It needs the stored `line_current_to`.

        Args:
            eddy_loss_percent: The windings' eddy-current loss at rated load, in percent of their
                I²R loss.

        Returns:
            For each `line`: the load `loss` in percent of rated, its part `harmonic_loss` in W, and
                `k_factor`, which is also by phase.
        """
        return duty.transformer_duty(self._results, eddy_loss_percent)

    def neutral_current(self) -> xr.DataArray:
        """What neutral and earth carry together. It needs the stored `line_current_to`.

        Returns:
            In RMS A, by (axes, line): the sum of a three-phase branch's currents at its `to` end.
        """
        return duty.neutral_current(self._results)

    def worst(self, values: Quantity = "thd", smallest: bool | None = None) -> xr.DataArray:
        """The worst cell. Unsolved and unstable cases are left out, with a warning.

        Args:
            values: A variable's name, or an array made from the results.
            smallest: Take the smallest value, not the largest; by default only of margins.

        Returns:
            One value in the unit of `values`, with all its coordinates.
        """
        return cells.worst(self._results, values, smallest)

    def percentile(
        self,
        q: float | Iterable[float],
        dim: Hashable | Iterable[Hashable],
        values: Quantity = "thd",
        skip_failed: bool = False,
    ) -> xr.DataArray:
        """Linear percentiles across cases.

        Args:
            q: One or several, from 0 to 100.
            dim: The dimension or dimensions to reduce.
            values: A variable's name, or an array made from the results.
            skip_failed: Leave out unsolved and unstable cases. Otherwise one makes its percentile
                NaN, or among margins ranks as the worst.

        Returns:
            In the unit of `values`, without `dim`; with the dimension `percentile` for a list `q`.
        """
        return cells.percentile(self._results, values, q, dim, skip_failed)

    def influence(self, values: Quantity = "thd", over: str | None = None) -> xr.DataArray:
        """The share of the variance that each drawn input explains alone: its Sobol index.

        It needs the extra `sensitivity`. Each case counts with its worst over nodes and phases;
        select first to narrow that.

        Args:
            values: A variable's name, or an array made from the results.
            over: The axis of random samples, if there are several.

        Returns:
            Shares of 1, with the dimension `input` in place of the samples.
        """
        return influence(self._results, values, over)

    def case(self, cell: xr.DataArray | None = None, /, **labels: Any) -> "Case":
        """The case behind one cell. With no argument, the selection must be of one case.

        Args:
            cell: One value with its coordinates, as `worst` returns it.
            **labels: A label for each axis that is still open.

        Returns:
            The study's case with that cell's values, to solve or change.
        """
        return cells.case_at(self._results, cell, labels)

    def margins(self, limits: LimitsSource = "en50160", over: str | None = None) -> xr.DataArray:
        """Limit minus value, so that a negative margin is a breach.

        Args:
            limits: A standard's name, a file of limits, or a dict of that file's keys.
            over: Apply the limits' statistics along this axis, week by week if it is of times.

        Returns:
            By (axes, criterion, node, phase), in percentage points or the limit's own unit. An
                unsolved or unstable case has -inf, and NaN means that there is nothing to check.
        """
        return criteria.margins(self._results, load_limits(limits), over)

    def check(self, limits: LimitsSource = "en50160", over: str | None = None) -> Verdict:
        """Hold every case against the limits.

        Args:
            limits: A standard's name, a file of limits, or a dict of that file's keys.
            over: Apply the limits' statistics along this axis, week by week if it is of times.

        Returns:
            Whether they are kept, and where, when and why they are broken.
        """
        return checking.check(self._results, load_limits(limits), over)

    def explain(
        self,
        node: str | None = None,
        order: int | None = None,
        phase: str | None = None,
        *,
        point: str | None = None,
        limits: LimitsSource = "en50160",
        at: Mapping[str, Any] | None = None,
    ) -> "Explanation":
        """Who causes a harmonic. The cell that uses most of its limit gives what is not named.

        Args:
            node: The node whose voltage is explained.
            order: The harmonic order.
            phase: A conductor, or for a voltage two phases such as `ab`.
            point: In place of `node`: the connection point whose current is explained.
            limits: A standard's name, a file of limits, or a dict of that file's keys.
            at: Labels by axis, which choose the case.

        Returns:
            The phasor and its parts, in V or A, from solving that case again.
        """
        from sweep.analysis.explaining import explain_results

        wanted = {"node": node, "point": point, "order": order, "phase": phase}
        return explain_results(self._results, load_limits(limits), at or {}, **wanted)

    def leading_converter(self) -> xr.DataArray:
        """The converter that leads each case's weakest converter mode. It needs `stability: true`.

        Returns:
            Its name, over the axes; "" where there is none.
        """
        names = np.array([*base_case(self._results).devices, ""], object)
        index = variable(self._results, "mode_device").compute().fillna(-1).astype(int)
        return (
            index.copy(data=names[index.values]).rename("leading_converter").drop_attrs(deep=False)
        )

    def hosting_capacity(
        self,
        axis: str,
        limits: LimitsSource = "en50160",
        start: float | None = None,
        direction: Literal["up", "down"] | None = None,
        over: str | None = None,
    ) -> xr.Dataset:
        """Walk along an axis up to the first case that is not compliant.

        Args:
            axis: The name of an axis of numbers.
            limits: A standard's name, a file of limits, or a dict of that file's keys.
            start: Where the walk begins, in the axis's unit; by default 0.
            direction: By default up, or down if no value lies above the start.
            over: Apply the limits' statistics along this axis, week by week if it is of times.

        Returns:
            Over the other axes: `capacity`, `fails_at` and `last_compliant` in the axis's unit, and
                the criterion that `binds`, with its `node` and `phase`. `capacity` is NaN if the
                first value fails.
        """
        return capacity.hosting_capacity(
            self._results, axis, load_limits(limits), start, direction, over
        )

    def report(
        self,
        path: str | PathLike[str],
        limits: LimitsSource = "en50160",
        since: xr.Dataset | None = None,
        over: str | None = None,
        time_of_week: bool = False,
    ) -> Verdict:
        """Write one self-contained HTML page. It needs the extra `plot`.

        Args:
            path: The HTML file.
            limits: A standard's name, a file of limits, or a dict of that file's keys.
            since: Earlier results, to show what has changed.
            over: Apply the limits' statistics along this axis, week by week if it is of times.
            time_of_week: With `since`: match the runs by weekday and clock, and not by their
                statistics `over` the axis.

        Returns:
            The verdict that the page states.
        """
        for module in ("matplotlib", "jinja2"):
            require(module, "plot")
        from sweep.analysis.report import write_report

        return write_report(
            self._results, Path(path), load_limits(limits), since, over, time_of_week
        )

    @property
    def plot(self) -> "Plots":
        """The plots, such as `results.hpf.plot.spectrum()`. They need the extra `plot`."""
        require("matplotlib", "plot")
        from sweep.analysis.plots import Plots

        return Plots(self._results)
