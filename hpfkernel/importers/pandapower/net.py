"""A net's rows under the names that they will have, and its saved options."""

import json
import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from hpfkernel.importers.draft import Draft, UnsupportedError, left_out
from hpfkernel.schema.groups import Groups

# The options of `user_pf_options` that change the result and are carried over, with their defaults.
_OPTIONS = {
    "enforce_q_lims": False,
    "enforce_p_lims": False,
    "voltage_depend_loads": True,
    "consider_line_temperature": False,
    "neglect_open_switch_branches": False,
    "trafo_model": "t",
    "switch_rx_ratio": 2,
    "trafo3w_losses": "hv",
}
_NOT_CARRIED = {  # unless they have these values
    "calculate_voltage_angles": True,
    "distributed_slack": False,
    "tdpf": False,
    "run_control": False,
    "ac": True,
    "delta_q": 0,
    "delta": 0,
    "mode": "pf",
}
_NUMERICAL = {
    *("algorithm", "init", "init_vm_pu", "init_va_degree", "init_results", "max_iteration"),
    *("tolerance_mva", "numba", "lightsim2grid", "recycle", "check_connectivity", "v_debug"),
    *("trafo_loading", "use_umfpack", "permc_spec", "only_v_results", "copy_constraints_to_ppc"),
}


class MissingValueError(UnsupportedError):
    pass


@dataclass
class Row:
    table: str
    index: int
    name: str  # in the case
    cells: dict[str, Any]  # without the empty ones

    @property
    def label(self) -> str:
        own = self.cells.get("name")
        return f"{self.table}.{self.index}" + (f" ({own})" if own else "")

    @property
    def in_service(self) -> bool:
        return bool(self.cells.get("in_service", True))

    def has(self, *columns: str) -> bool:
        return all(column in self.cells for column in columns)

    def text(self, column: str) -> str:
        return str(self.cells.get(column, ""))

    def number(self, column: str, default: float | None = None) -> float:
        cell: Any = self.cells.get(column, default)
        with suppress(TypeError, ValueError):
            if math.isfinite(number := float(cell)):
                return number
        raise MissingValueError(f"{self.table}.{column} must be a finite number")

    def positive(self, column: str, default: float | None = None) -> float:
        if (number := self.number(column, default)) <= 0:
            raise MissingValueError(f"{self.table}.{column} must be above 0")
        return number


class Net:
    """It changes the net that it is given."""

    def __init__(self, net: Any, draft: Draft, leave_out: Sequence[str]) -> None:
        self.net, self.draft = net, draft
        header = Row("net", 0, "", {"f_hz": net.get("f_hz")})
        self.omega = 2 * math.pi * header.positive("f_hz")
        draft.data |= {"name": str(net.get("name") or ""), "frequency_hz": header.number("f_hz")}
        self.element_tables = [key for key, table in net.items() if _is_elements(key, table)]
        labels = [f"{key}.{index}" for key in self.element_tables for index in net[key].index]
        self.unwanted = left_out(leave_out, labels, draft)
        for label in self.unwanted:
            table, _, index = label.rpartition(".")
            net[table].loc[int(index), "closed" if table == "switch" else "in_service"] = False
        self.buses = {row.index: row for row in self.rows("bus")}
        for bus in self.buses.values():
            draft.bases[bus.name] = 1e3 * bus.positive("vn_kv") / 3**0.5
            with suppress(ValueError, TypeError, LookupError):
                x, y = json.loads(bus.text("geo"))["coordinates"]
                draft.places[bus.name] = [float(x), float(y)]
        self.open_switches = {
            (row.text("et"), row.cells.get("element"), row.cells.get("bus"))
            for row in self.rows("switch", wanted_only=False)
            if not row.cells.get("closed", True)
        }
        if len(net.get("controller", ())):
            sentence = "Controllers are not run; taps and setpoints are as they stand in the net"
            draft.warn(sentence, *(f"controller.{index}" for index in net["controller"].index))
        self.options = self._read_options()
        self.results: dict[str, Any] = {}  # of `runpp`, by table

    def rows(self, table: str, wanted_only: bool = True) -> Iterator[Row]:
        """Rows keep their names if all have distinct ones, and are numbered otherwise."""
        if table not in self.net:
            return
        frame = self.net[table]
        if not frame.index.is_unique:
            raise MissingValueError(f"the index of table {table} repeats a number")
        records = [
            {column: cell for column, cell in record.items() if filled[column]}
            for record, filled in zip(
                *(f.to_dict("records") for f in (frame, frame.notna())), strict=True
            )
        ]
        names = [str(record.get("name", "")).strip() for record in records]
        if not all(0 < len(name) <= 150 for name in names) or len(set(names)) < len(names):
            names = [str(index) if table == "bus" else f"{table}_{index}" for index in frame.index]
            if table != "switch":
                self.draft.assume("Named by index, for want of distinct names", f"table {table}")
        for index, name, record in zip(frame.index, names, records, strict=True):
            if not (wanted_only and f"{table}.{index}" in self.unwanted):
                yield Row(table, index, name, record)

    def bus(self, row: Row, column: str = "bus") -> Row:
        if (bus := self.buses.get(int(row.number(column)))) is None:
            raise MissingValueError(f"its {column} is not in the table of buses")
        return bus

    def new_node(self, name: str, beside: Row) -> str:
        """A name that no bus has, for a node inside an element at this bus's level."""
        while name in self.draft.bases:
            name += "_"
        self.draft.bases[name] = self.draft.bases[beside.name]
        return name

    @cached_property
    def fused(self) -> Groups:
        """Buses that closed switches without impedance join."""
        switches = (row.cells for row in self.rows("switch") if row.text("et") == "b")
        closed = (cells for cells in switches if cells.get("closed") and not cells.get("z_ohm"))
        return Groups((cells.get("bus"), cells.get("element")) for cells in closed)

    @cached_property
    def _slack_buses(self) -> set[Any]:
        rows = (*self.rows("ext_grid"), *(r for r in self.rows("gen") if r.cells.get("slack")))
        return {self.fused.root(row.cells.get("bus")) for row in rows if row.in_service}

    def is_slack(self, bus: Row) -> bool:
        return self.fused.root(bus.index) in self._slack_buses

    def _read_options(self) -> dict[str, Any]:
        saved = self.net.get("user_pf_options") or {}
        for key, value in saved.items():
            shown = f"{key}={value}"
            if key in _OPTIONS:
                self.draft.assume("Saved options of the power flow that are carried over", shown)
            elif key not in _NUMERICAL and _NOT_CARRIED.get(key, math.nan) != value:
                sentence = "Saved options that neither the import nor its comparison follows"
                self.draft.warn(sentence, shown)
        return {key: saved.get(key, default) for key, default in _OPTIONS.items()}


def _is_elements(key: str, table: Any) -> bool:
    """Whether the rows of a table, even one of a later release, are connected to buses."""
    if key.startswith(("_", "res_")) or not hasattr(table, "columns"):
        return False
    return key == "bus_dc" or any("bus" in str(column).split("_") for column in table.columns)
