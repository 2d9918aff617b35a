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
    """Indices, limits and plots of harmonic power-flow results.

    `quantity` is "voltage", "current", "line_current", or an array of complex spectra made from
    one of them. A sum over orders takes every solved order and refuses a selection that lacks
    one, unless `orders` names those to take. `limits` is a standard's name, a file or a dict;
    with `over`, their statistics apply along that axis, week by week if it is one of times.
    All but `worst`, `influence`, `case`, `check`, `report` and the plots are lazy.
    """

    def __init__(self, results: xr.Dataset) -> None:
        self._given = results

    @property
    def _results(self) -> xr.Dataset:
        return with_lost_cases_pending(self._given)  # each time, as a dataset can be changed

    def magnitude(self, quantity: Quantity = "voltage") -> xr.DataArray:
        """The RMS value of each order, in V or A."""
        return indices.magnitude(self._results, quantity)

    def angle(self, quantity: Quantity = "voltage") -> xr.DataArray:
        """The angle of each order's cosine at t = 0, in degrees."""
        return indices.angle(self._results, quantity)

    def per_unit(
        self, quantity: Quantity = "voltage", base_kva: float | None = None
    ) -> xr.DataArray:
        """Voltages over the node's nominal voltage; currents over base_kva / (3 x nominal)."""
        return indices.per_unit(self._results, quantity, base_kva)

    def sequence(self, quantity: Quantity = "voltage") -> xr.DataArray:
        """Complex zero, positive and negative sequence; NaN where a phase is absent."""
        return indices.sequence(self._results, quantity)

    def thd(self, quantity: Quantity = "voltage", orders: Orders = None) -> xr.DataArray:
        """Orders 2 to h_max in percent of the fundamental; NaN without a fundamental."""
        return indices.thd(self._results, quantity, orders)

    def vuf(self) -> xr.DataArray:
        """Negative over positive sequence of the fundamental voltage, in percent."""
        return indices.vuf(self._results)

    def tdd(
        self,
        demand_a: float | Mapping[str, float] | xr.DataArray,
        quantity: Quantity = "current",
        orders: Orders = None,
    ) -> xr.DataArray:
        """Orders 2 to h_max in percent of the maximum demand current, one for all or by name."""
        return indices.tdd(self._results, demand_a, quantity, orders)

    def rms(self, quantity: Quantity = "voltage", orders: Orders = None) -> xr.DataArray:
        """The true RMS value, with DC."""
        return indices.rms(self._results, quantity, orders)

    def crest_factor(self, quantity: Quantity = "voltage", orders: Orders = None) -> xr.DataArray:
        """The waveform's peak over its RMS value."""
        return waveforms.crest_factor(self._results, quantity, orders)

    def waveform(
        self, quantity: Quantity = "voltage", samples: int | None = None, orders: Orders = None
    ) -> xr.DataArray:
        """One period, along the dimension `cycle` (0 to 1), with the coordinate `time_s`."""
        return waveforms.waveform(self._results, quantity, samples, orders)

    def power(self, orders: Orders = None) -> xr.Dataset:
        """What each device injects in each phase: active, reactive, distortion, apparent."""
        return indices.power(self._results, orders)

    def short_circuit(self) -> xr.Dataset:
        """Each connection point's `demand_a`, `short_circuit_a` and their `ratio`."""
        variable(self._results, "connection_current")
        return points.ratings(self._results).rename(base_a="demand_a").drop_vars("kv")

    def capacitor_duty(self) -> xr.Dataset:
        """Each capacitor's RMS `current`, RMS `voltage` and `kvar`, in percent of its rating."""
        return duty.capacitor_duty(self._results)

    def transformer_duty(self, eddy_loss_percent: float = 0) -> xr.Dataset:
        """Each transformer's `k_factor`, load `loss` in percent of rated, and `harmonic_loss`.

        `eddy_loss_percent` is the windings' eddy-current loss over their I²R loss at rated load.
        """
        return duty.transformer_duty(self._results, eddy_loss_percent)

    def neutral_current(self) -> xr.DataArray:
        """The RMS value of the sum of each three-phase branch's currents, at its `to` end."""
        return duty.neutral_current(self._results)

    def worst(self, values: Quantity = "thd", smallest: bool | None = None) -> xr.DataArray:
        """The largest value (of margins, the smallest), with all its coordinates.

        Unsolved and unstable cases are left out, with a warning.
        """
        return cells.worst(self._results, values, smallest)

    def percentile(
        self,
        q: float | Iterable[float],
        dim: Hashable | Iterable[Hashable],
        values: Quantity = "thd",
        skip_failed: bool = False,
    ) -> xr.DataArray:
        """Percentiles `q` (0 to 100) over `dim`.

        An unsolved or unstable case makes its percentile NaN, unless `skip_failed` leaves it out.
        Among margins it ranks as the worst.
        """
        return cells.percentile(self._results, values, q, dim, skip_failed)

    def influence(self, values: Quantity = "thd", over: str | None = None) -> xr.DataArray:
        """The share of the variance that each drawn `input` explains alone: its Sobol index.

        The result is each case's worst over nodes and phases; select first to narrow it.
        """
        return influence(self._results, values, over)

    def case(self, cell: xr.DataArray | None = None, /, **labels: Any) -> "Case":
        """The case behind one cell: this selection's, that of `cell`, or the one at `labels`."""
        return cells.case_at(self._results, cell, labels)

    def margins(self, limits: LimitsSource = "en50160", over: str | None = None) -> xr.DataArray:
        """Limit minus value for each criterion, node and phase, in percentage points.

        Negative is a breach. An unsolved or unstable case has -inf; NaN means nothing to check.
        """
        return criteria.margins(self._results, load_limits(limits), over)

    def check(self, limits: LimitsSource = "en50160", over: str | None = None) -> Verdict:
        """Hold every case against the limits, and say where, when and why they are broken."""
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
        """Who causes a harmonic, in the case `at` these labels. The worst cell gives the rest."""
        from sweep.analysis.explaining import explain_results

        wanted = {"node": node, "point": point, "order": order, "phase": phase}
        return explain_results(self._results, load_limits(limits), at or {}, **wanted)

    def leading_converter(self) -> xr.DataArray:
        """The name of the converter that leads each case's weakest converter mode, or ""."""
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
        """The last value of `axis` before the first case that fails, and what fails there.

        The walk begins at `start` (default 0) and goes up, or down if no value lies above it.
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
        """Write one self-contained HTML page, with the changes `since` earlier results.

        The changes are those of the statistics `over` an axis, unless matched by `time_of_week`.
        """
        for module in ("matplotlib", "jinja2"):
            require(module, "plot")
        from sweep.analysis.report import write_report

        return write_report(
            self._results, Path(path), load_limits(limits), since, over, time_of_week
        )

    @property
    def plot(self) -> "Plots":
        """spectrum, waveform, map, curve, profile, grid, distribution and others."""
        require("matplotlib", "plot")
        from sweep.analysis.plots import Plots

        return Plots(self._results)
