"""A net's rows under the names that they will have, and pandapower's own solution."""

import json
import logging
import math
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from hpfkernel.files import require
from hpfkernel.importers.draft import Draft, UnsupportedError, left_out
from hpfkernel.schema.conductors import PHASES

_POWER_TABLES = ("load", "sgen", "asymmetric_load", "asymmetric_sgen")
_MISREAD_COLUMNS = {
    "storage": ("p_mw", "q_mvar"),
    "motor": ("pn_mech_mw",),
    "ward": ("ps_mw", "qs_mvar"),
    "load": tuple(f"const_{kind}_{side}_percent" for kind in "zi" for side in "pq"),
    "switch": ("z_ohm",),
    "trafo": ("rn_ohm", "xn_ohm"),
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
            draft.warn("Controllers are not run; taps and setpoints are as they stand in the net")
        self._solve()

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

    def _solve(self) -> None:
        """`runpp` knows more elements than `runpp_3ph`, so it is taken for a balanced net."""
        pandapower, net = require("pandapower", "pandapower"), self.net
        net["user_pf_options"] = {}
        unbalanced = any(_any_in_service(net, f"asymmetric_{kind}") for kind in ("load", "sgen"))
        options = {"numba": False, "calculate_voltage_angles": True, "max_iteration": 100}
        self.gen_results = None
        try:
            with _quiet():
                if not unbalanced or _any_in_service(net, "gen"):
                    pandapower.runpp(net, tolerance_mva=1e-9, **options)
                    self.gen_results = net["res_gen"].copy()
                if unbalanced:
                    for table in _POWER_TABLES:  # it would skip a row of any other type
                        net[table]["type"] = np.where(net[table]["type"] == "delta", "delta", "wye")
                    pandapower.runpp_3ph(net, **options)
        except Exception as error:  # it raises all kinds for a net that lacks some data
            why = " ".join(f"{type(error).__name__}: {error}".split())[:200]
            self.draft.warn(f"pandapower could not solve the net, so nothing was compared ({why})")
            return
        self.draft.tool = f"pandapower's {'runpp_3ph' if unbalanced else 'runpp'}"
        self._record(net["res_bus_3ph" if unbalanced else "res_bus"], unbalanced)
        if unbalanced and (labels := list(self._misread_by_runpp_3ph())):
            sentence = "Imported as their data say, though runpp_3ph skips or misreads them"
            self.draft.warn(sentence, *labels)
            self.draft.expects_mismatch = True

    def _misread_by_runpp_3ph(self) -> Iterator[str]:
        """It skips these powers, and has these impedances on another per-unit base."""
        for table, columns in _MISREAD_COLUMNS.items():
            for row in self.rows(table):
                zigzag = "z" in row.text("vector_group").lower() and self.net["sn_mva"] != 1
                if row.in_service and (zigzag or any(map(row.cells.get, columns))):
                    yield row.label

    def _record(self, results: Any, unbalanced: bool) -> None:
        results = results.reindex(list(self.buses))
        bases = np.array([self.draft.bases[bus.name] for bus in self.buses.values()])
        by_phase = []
        for lag, phase in enumerate(PHASES):
            tag, shift = (f"_{phase}", 0) if unbalanced else ("", -120 * lag)
            angle = np.radians(results[f"va{tag}_degree"].to_numpy(float) + shift)
            by_phase.append(bases * results[f"vm{tag}_pu"].to_numpy(float) * np.exp(1j * angle))
        self.draft.conductors = [[bus.name, p] for p in PHASES for bus in self.buses.values()]
        self.draft.voltages["1"] = np.concatenate(by_phase).view(float).tolist()


def _is_elements(key: str, table: Any) -> bool:
    """Whether the rows of a table, even one of a later release, are connected to buses."""
    if key.startswith(("_", "res_")) or not hasattr(table, "columns"):
        return False
    return key == "bus_dc" or any("bus" in str(column).split("_") for column in table.columns)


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
