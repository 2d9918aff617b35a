"""pandapower's own solution of a net, and where it is known not to follow the net's data."""

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from hpfkernel.files import require
from hpfkernel.importers.pandapower.net import Net, Row
from hpfkernel.schema.conductors import PHASES

_POWER_TABLES = ("load", "sgen", "asymmetric_load", "asymmetric_sgen")
_ZIP_COLUMNS = tuple(f"const_{kind}_{side}_percent" for kind in "zi" for side in "pq")
_MISREAD_COLUMNS = {
    "storage": ("p_mw", "q_mvar"),
    "motor": ("pn_mech_mw",),
    "ward": ("ps_mw", "qs_mvar"),
    "gen": ("vm_pu",),
    "xward": ("vm_pu",),
    "load": _ZIP_COLUMNS,
    "switch": ("z_ohm",),
    "trafo": ("rn_ohm", "xn_ohm"),
}
_ABSURD_PU = 3.0  # above any rise that an earth fault gives


def record_reference(grid: Net) -> None:
    """`runpp` knows more elements than `runpp_3ph`, so it is taken for a balanced net."""
    pandapower, net, draft = require("pandapower", "pandapower"), grid.net, grid.draft
    net["user_pf_options"] = dict(grid.options)
    unbalanced = any(_any_in_service(net, f"asymmetric_{kind}") for kind in ("load", "sgen"))
    options = {"numba": False, "calculate_voltage_angles": True, "max_iteration": 100}
    try:
        with _quiet():
            if not unbalanced or _any_in_service(net, "gen"):
                pandapower.runpp(net, tolerance_mva=1e-9, **options)
                grid.results["gen"] = net["res_gen"].copy()
            if unbalanced:
                for table in _POWER_TABLES:  # it would skip a row of any other type
                    net[table]["type"] = np.where(net[table]["type"] == "delta", "delta", "wye")
                pandapower.runpp_3ph(net, **options)
    except Exception as error:  # it raises all kinds for a net that lacks some data
        why = " ".join(f"{type(error).__name__}: {error}".split())[:200]
        draft.warn(f"pandapower could not solve the net, so nothing was compared ({why})")
        return
    solver = "runpp_3ph" if unbalanced else "runpp"
    draft.tool = f"pandapower's {solver}"
    _record(grid, net["res_bus_3ph" if unbalanced else "res_bus"], unbalanced)
    if labels := list(_misread_by_runpp_3ph(grid) if unbalanced else _misread_by_runpp(grid)):
        draft.warn(f"Imported as their data say, though {solver} skips or misreads them", *labels)
        draft.expects_mismatch = True


def _misread_by_runpp_3ph(grid: Net) -> Iterator[str]:
    """It skips these powers, has these impedances on another base, and needs a path to ground."""
    for table, columns in _MISREAD_COLUMNS.items():
        for row in grid.rows(table):
            group = row.text("vector_group").lower()
            odd = ("z" in group and grid.net["sn_mva"] != 1) or (group and "n" not in group)
            if row.in_service and (odd or any(map(row.cells.get, columns))):
                yield row.label


def _misread_by_runpp(grid: Net) -> Iterator[str]:
    """It drops or doubles a core at the star point unless its option and the row agree on that.

    It also applies the mean voltage dependence of a bus's loads to all the power at that bus.
    """
    at_star = grid.options["trafo3w_losses"].lower() == "star"
    for row in grid.rows("trafo3w"):
        if row.in_service and row.has("loss_side") and (row.text("loss_side") == "star") != at_star:
            yield row.label
    if not grid.options["voltage_depend_loads"]:
        return
    at_bus: dict[Any, list[Row]] = {}
    for table in ("load", "sgen", "storage", "motor", "ward", "xward", "gen"):
        for row in grid.rows(table):
            if row.in_service:
                at_bus.setdefault(grid.fused.root(row.cells.get("bus")), []).append(row)
    for rows in at_bus.values():
        if len({tuple(row.cells.get(c, 0) for c in _ZIP_COLUMNS) for row in rows}) > 1:
            yield from (row.label for row in rows)


def _record(grid: Net, results: Any, unbalanced: bool) -> None:
    draft, buses = grid.draft, list(grid.buses.values())
    results = results.reindex(list(grid.buses))
    by_phase = []
    for lag, phase in enumerate(PHASES):
        tag, shift = (f"_{phase}", 0) if unbalanced else ("", -120 * lag)
        angle = np.radians(results[f"va{tag}_degree"].to_numpy(float) + shift)
        by_phase.append(results[f"vm{tag}_pu"].to_numpy(float) * np.exp(1j * angle))
    sizes = np.nan_to_num(np.abs(by_phase)).max(axis=0)
    if not 0 < sizes.max(initial=0) < _ABSURD_PU:
        finding = f"{sizes.max():.3g} p.u. at bus {buses[sizes.argmax()].name}"
        draft.warn(
            f"The reference, {draft.tool}, is at fault: it gives "
            f"{finding if sizes.any() else 'no voltages'}. Nothing was compared"
        )
        return
    bases = np.array([draft.bases[bus.name] for bus in buses])
    draft.conductors = [[bus.name, phase] for phase in PHASES for bus in buses]
    draft.voltages["1"] = (bases * np.array(by_phase)).ravel().view(float).tolist()


def _any_in_service(net: Any, table: str) -> bool:
    return table in net and bool(net[table]["in_service"].any())


@contextmanager
def _quiet() -> Iterator[None]:
    logger = logging.getLogger("pandapower")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    finally:
        logger.setLevel(level)
