"""What sets a connection point's limits: its voltage, demand and short-circuit current."""

import numpy as np
import xarray as xr

import hpfkernel
from hpfkernel.files import InputError
from hpfkernel.kinds import BRANCH_SECTIONS
from sweep.analysis.parameters import parameter, swept
from sweep.analysis.reference import line_kv
from sweep.analysis.selection import base_case, with_dim

DIM = "connection_point"
FAULT_OHM = 1e-10  # far below any grid's impedance
CASES_AT_ONCE = 256
# What is left of a case for a short circuit: devices feed no fault, as in IEEE 519's ratio.
_GRID = ("frequency_hz", "v_ln_v", "v_ll_kv", "nodes", "sources", "line_types", *BRANCH_SECTIONS)


def point_names(results: xr.Dataset) -> list[str]:
    if "connection_current" not in results:
        return []
    return with_dim(results["connection_current"], DIM)[DIM].values.tolist()


def ratings(results: xr.Dataset, base: str = "demand", with_ratio: bool = True) -> xr.Dataset:
    """`kv`, `base_a`, `short_circuit_a` and `ratio` by point, over the axes that change them."""
    case, found = base_case(results), []
    for name in point_names(results):
        point, path = case.connection_points[name], f"connection_points.{name}"
        base_a = parameter(results, f"{path}.{base}_a")
        fault_a = parameter(results, f"{path}.short_circuit_a")
        if with_ratio and fault_a.isnull().any():
            fault_a = xr.where(
                fault_a.isnull(), short_circuit_current(results, point.node), fault_a
            )
        facts = {"base_a": base_a, "short_circuit_a": fault_a, "ratio": fault_a / base_a}
        facts["kv"] = line_kv(nominal_at(results, point.node))
        found.append(xr.Dataset(facts).expand_dims({DIM: [name]}))
    return xr.concat(found, DIM, data_vars="all", coords="minimal", join="exact")


def nominal_at(results: xr.Dataset, node: str) -> xr.DataArray:
    """From the results if they hold the node, as a study may sweep ratings."""
    if "nominal_voltage" in results.variables and "node" in results.coords:
        nominal = with_dim(results["nominal_voltage"], "node").drop_duplicates("node")
        if node in nominal["node"]:
            return nominal.sel(node=node).reset_coords(drop=True).compute()
    return xr.DataArray(base_case(results).nominal_voltages[node])


def short_circuit_current(results: xr.Dataset, node: str) -> xr.DataArray:
    """Nominal voltage over the grid's impedance, in the weakest phase of a fault of all phases.

    NaN where the sources alone do not supply the grid.
    """
    case = base_case(results)
    grid = {key: value for key, value in case.to_dict().items() if key in _GRID}
    phases = "".join(phase for phase in case.node_phases[node] if phase in ("a", "b", "c"))
    name = max(grid["sources"], key=len, default="")[:199] + "!"  # no source has it
    fault = {name: {"node": node, "phases": phases, "r_ohm": FAULT_OHM}}
    try:
        idle = hpfkernel.Case.from_dict(grid | {"h_max": 1})
        faulted = hpfkernel.Case.from_dict(grid | {"h_max": 1, "shunts": fault})
        if any(source.v_at == "terminal" for source in idle.sources.values()):
            idle, faulted = (c.with_values({"sources.*.v_at": "emf"}) for c in (idle, faulted))
    except InputError:
        return xr.DataArray(np.nan)
    columns = {
        path: values
        for path, values in swept(results, _GRID).items()
        if ".harmonics." not in path and not path.endswith(".v_at")
    }
    like, *spread = xr.broadcast(xr.DataArray(np.nan), *columns.values())
    solvers, at = [hpfkernel.BatchSolver(c) for c in (idle, faulted)], idle.node_names.index(node)
    amperes = np.empty(like.size)
    for start in range(0, like.size, CASES_AT_ONCE):
        part = slice(start, start + CASES_AT_ONCE)
        values = {
            p: _unset_as_none(c.values.flat[part]) for p, c in zip(columns, spread, strict=True)
        }
        before, during = (solver.solve(values) for solver in solvers)
        with np.errstate(all="ignore"):
            current = during.current[:, list(faulted.devices).index(name), :, 1]
            siemens = np.fmin.reduce(abs(current / before.voltage[:, at, :, 1]), axis=1)
        amperes[part] = before.nominal_voltage[:, at] * siemens
    return like.copy(data=amperes.reshape(like.shape))


def _unset_as_none(values: np.ndarray) -> np.ndarray:
    """A coordinate holds NaN or an empty word for a key that a scenario leaves unset."""
    unset = (values != values) | (values.astype(object) == "")
    return np.where(unset, np.array(None), values) if unset.any() else values
