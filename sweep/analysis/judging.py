"""Judging a batch as it leaves the solver, by the same criteria as `hpf check`."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from sweep.analysis.checking import cell_labels, cell_names, largest, outcomes
from sweep.analysis.criteria import measure
from sweep.analysis.selection import OUTCOME_NAMES, Outcome, standing
from sweep.store.derived import stored_rows
from sweep.store.layout import Layout
from sweep.store.rows import Rows, pending_rows
from sweep.study import Study
from sweep.study.axis import as_coordinate
from sweep.study.storage import whole_storage


class Judged(NamedTuple):
    keeps: np.ndarray  # for each case: solved, stable and within the limits
    binds: np.ndarray  # else the criterion of highest usage, or the outcome
    node: np.ndarray


class Judge:
    """Of a study's search. It sees every node and order, whatever the study stores."""

    def __init__(self, study: Study) -> None:
        assert study.search
        self.limits = study.search.limits
        with_lines = bool(self.limits and self.limits.equipment)
        self._layout = Layout(replace(study, storage=whole_storage(study.case, with_lines)))
        self._attrs = self._layout.attrs()
        del self._attrs["study"]  # here every value that varies is a coordinate
        self._grid = {
            name: coordinate.variable
            for name, coordinate in self._layout.skeleton().coords.items()
            if set(coordinate.dims).isdisjoint(study.dims)
        }

    def __call__(self, batch: Any, values: dict[str, np.ndarray]) -> Judged:
        case, variables = self._layout.study.case, self._layout.solved_variables
        rows = {v.name: stored_rows(v.name, case, batch) for v in variables}
        results = self._dataset(rows, values)
        if self.limits is None:
            outcome = standing(results).values
            nowhere = np.full(len(outcome), "", object)
            return Judged(outcome == Outcome.COMPLIANT, OUTCOME_NAMES[outcome], nowhere)
        measured = measure(results, self.limits)
        usage, place = largest(measured.usage.values)
        outcome = outcomes(measured.standing.values, usage)
        breaches = outcome == Outcome.BREACHING
        cell = np.unravel_index(place, measured.value.shape[-3:])
        names = cell_names(cell_labels(measured), breaches, *cell)
        binds = np.where(breaches, names["criterion"], OUTCOME_NAMES[outcome])
        return Judged(outcome == Outcome.COMPLIANT, binds, names["node"])

    def gaps(self) -> tuple[str, ...]:
        """What the limits ask and no case will show. Raises InputError if that is everything."""
        if self.limits is None:
            return ()
        layout, study = self._layout, self._layout.study
        assert study.search
        values = study.values_at([np.zeros(1, int)] * len(study.dims))
        values |= dict.fromkeys(study.search.paths, np.array([study.search.first]))
        if "h_max" in values:
            orders = (c[1] for c in study.coordinates().values() if _sets(c[2], "h_max"))
            values["h_max"] = next(orders).min(keepdims=True)
        rows = pending_rows(layout, 1) | {"nominal_voltage": layout.nominal_voltages[None]}
        return measure(self._dataset(rows, values), self.limits).gaps

    def _dataset(self, rows: Rows, values: dict[str, np.ndarray]) -> xr.Dataset:
        columns: dict[int, tuple[np.ndarray, list[str]]] = {}
        for path, column in values.items():
            columns.setdefault(id(column), (column, []))[1].append(path)
        swept = {
            f"_{number}": ("_case", as_coordinate(column), {"parameters": paths})
            for number, (column, paths) in enumerate(columns.values())
        }
        data = {
            v.name: (("_case", *v.dims), rows[v.name], v.attrs)
            for v in self._layout.solved_variables
        }
        results = xr.Dataset(data, self._grid | swept, self._attrs)
        return results.set_coords("nominal_voltage")


def _sets(attrs: dict[str, Any], path: str) -> bool:
    return path in attrs.get("parameters", ())
