"""Results measured in the terms of a set of limits: voltages, currents and equipment."""

from dataclasses import replace

import numpy as np
import xarray as xr

from hpfkernel.files import InputError
from sweep.analysis.currents import measure_currents
from sweep.analysis.equipment import measure_equipment
from sweep.analysis.limits import Limits
from sweep.analysis.measurement import CELL, Measurement, NothingToMeasure, joined
from sweep.analysis.selection import (
    Outcome,
    case_dims,
    in_pieces,
    labelled,
    make_room,
    name_in,
    refuse_empty,
    small_pieces,
    standing,
)
from sweep.analysis.statistics import pooled
from sweep.analysis.voltages import measure_voltages

MEASURED = ("status", "voltage", "thd", "vuf")
_KINDS = {
    "voltages": measure_voltages,
    "currents": measure_currents,
    "equipment": measure_equipment,
}


def measure(
    results: xr.Dataset, limits: Limits, over: str | None = None, only: str | None = None
) -> Measurement:
    """With `over`, the limits' statistics along that axis. `only` is one kind of criteria."""
    results = make_room(results, "criterion", "limit")
    refuse_empty(results[[name for name in MEASURED if name in results]])
    pieces = small_pieces(results)
    outcome = standing(in_pieces(results.drop_vars("voltage", errors="ignore"), pieces))
    parts: list[Measurement] = []
    gaps: list[str] = []
    for kind in (kind for kind in limits.kinds if only in (None, kind)):
        try:
            parts += _KINDS[kind](results, limits, outcome, pieces)
        except NothingToMeasure as error:
            gaps.append(f"{kind} {'was' if kind == 'equipment' else 'were'} not checked: {error}")
    if not parts:
        why = "; ".join(gaps) or f"they have no {only or ' or '.join(limits.kinds)} that it limits"
        raise InputError(f"the results hold nothing that {limits.name} limits: {why}")
    measured = joined(parts)
    value = measured.value.transpose(*case_dims(results), *CELL)
    reference = results["voltage" if "voltage" in results else "status"]
    own = {name: c for name, c in reference.coords.items() if set(c.dims) <= set(outcome.dims)}
    value = value.assign_coords(
        {n: c.variable for n, c in own.items() if n not in (*CELL, "harmonic")}
    )
    measured = replace(measured, value=value, gaps=(*gaps, *measured.gaps))
    return measured if over is None else pooled(measured, limits, str(name_in(value, over)))


def margins(results: xr.Dataset, limits: Limits, over: str | None = None) -> xr.DataArray:
    measured = measure(results, limits, over).limited()
    margin = (1 - measured.usage / 100) * measured.limit
    margin = margin.where(measured.standing == Outcome.COMPLIANT, -np.inf)
    units = [measured.unit(name) for name in margin["criterion"].values]
    in_percent = set(units) == {"%"}
    limit = labelled(measured.limit, "limit", "limit", "%" if in_percent else "")
    margin = margin.assign_coords(limit=limit.variable)
    if not in_percent:
        margin = margin.assign_coords(unit=("criterion", units))
    selected = (dim for dim in ("node", "phase") if dim not in results.dims)
    margin = margin.squeeze([dim for dim in selected if margin.sizes[dim] == 1])
    unit = "percentage points" if in_percent else ""
    margin = labelled(margin, "margin", f"margin to {limits.name}", unit)
    return margin.assign_attrs(gaps=list(measured.gaps))
