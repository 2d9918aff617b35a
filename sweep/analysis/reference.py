"""The voltage that a standard judges: to neutral or between phases, and its nominal value."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from sweep.analysis import indices
from sweep.analysis.limit_sections import is_within
from sweep.analysis.limits import Limits
from sweep.analysis.measurement import collapsed
from sweep.analysis.selection import (
    base_case,
    highest_order,
    quantity_in,
    variable,
    with_dim,
)
from sweep.wording import counted

NEAR_NOMINAL = 0.1  # a 420 V transformer feeds a 230 V grid; a 480 V one does not
PAIRS = {"a": "ab", "b": "bc", "c": "ca"}


class Judged(NamedTuple):
    results: xr.Dataset  # a voltage between phases is divided by sqrt 3, to share the nominal one
    between_phases: frozenset[str]
    gaps: list[str]


def nominal_voltages(results: xr.Dataset) -> xr.DataArray:
    return with_dim(variable(results, "nominal_voltage"), "node").reset_coords(drop=True)


def line_kv(nominal: xr.DataArray) -> xr.DataArray:
    """Line to line. A swept rating is NaN in cases that were not solved, which take the highest."""
    nominal = nominal.compute()
    if nominal.isnull().any():
        others = [dim for dim in nominal.dims if dim != "node"]
        nominal = nominal.fillna(nominal.max(others) if others else 0).fillna(0)
    return nominal * np.sqrt(3) / 1e3


def levels_of(results: xr.Dataset, limits: Limits) -> xr.DataArray:
    """Each node's index into the levels; one past the last for a node above them all."""
    kv = line_kv(nominal_voltages(results))
    below = sum(~is_within(kv.values, level.up_to_kv) for level in limits.levels)
    return collapsed(kv.copy(data=below), "node")


def as_judged(results: xr.Dataset, limits: Limits) -> Judged:
    """The results with `voltage`, `thd` and `nominal_voltage` as the limits mean them."""
    level = levels_of(results, limits).variable
    level = level if "node" in results.dims else level.squeeze("node")

    def by_node(values: list) -> xr.Variable:
        return level.copy(data=np.array(values)[level.values])

    nominal = results["nominal_voltage"].variable
    stated = by_node([*(each.nominal_v or np.nan for each in limits.levels), np.nan])
    if stated.notnull().any():
        nominal = nominal.where(~(abs(nominal / stated - 1) <= NEAR_NOMINAL + 1e-9), stated)
        results = results.assign(nominal_voltage=nominal)
    if "voltage" in results:
        to_neutral = quantity_in(results, "voltage").variable
        results = results.assign(voltage=to_neutral, neutral_voltage=0.0)
    kinds = (each.voltage or limits.voltage for each in limits.levels)
    wanted = by_node([*(kind == "phase_to_phase" for kind in kinds), False])
    wanted = wanted & _has_two_phases(results)
    return _between_phases(results, wanted, limits) if wanted.any() else Judged(results, _NONE, [])


_NONE: frozenset[str] = frozenset()


def _has_two_phases(results: xr.Dataset) -> xr.Variable:
    nodes = results["node"].variable.to_base_variable()
    wired = base_case(results).node_phases if "case" in results.attrs else {}
    counts = [len(set(wired.get(node, "abc")) & set("abc")) for node in nodes.values.ravel()]
    return xr.Variable(nodes.dims, np.reshape(counts, nodes.shape) > 1)


def _between_phases(results: xr.Dataset, wanted: xr.Variable, limits: Limits) -> Judged:
    anywhere = wanted.any([dim for dim in wanted.dims if dim != "node"]).values
    nodes = frozenset(results["node"].values[anywhere].ravel().tolist())
    instead = f"at {counted(len(nodes), 'node')} is phase to ground, not phase to phase"
    if "voltage" not in results or not indices.has_three_phases(voltage := results["voltage"]):
        return Judged(results, _NONE, [f"the voltage {instead}, which needs all three spectra"])
    following = voltage.sel(phase=[PAIRS[phase][1] for phase in voltage["phase"].values])
    pairs = (voltage.variable - following.variable) / 3**0.5
    results = results.assign(voltage=voltage.variable.where(~wanted, pairs))
    if "thd" not in results:
        return Judged(results, nodes, [])
    top = highest_order(results, voltage) or 1
    orders = range(1, min(top, limits.h_max or top) + 1)
    if "harmonic" not in voltage.coords or not set(orders) <= set(voltage["harmonic"].values.flat):
        return Judged(results, nodes, [f"THD {instead}, which needs every order"])
    whole = set(range(1, top + 1)) <= set(voltage["harmonic"].values.flat)
    thd = indices.thd(results, "voltage", range(1, top + 1) if whole else orders).variable
    return Judged(results.assign(thd=results["thd"].variable.where(~wanted, thd)), nodes, [])
