"""The duty of equipment, measured against its limits."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache
from typing import Any

import xarray as xr

from hpfkernel.files import InputError, nearest
from sweep.analysis.duty import (
    capacitor_duty,
    capacitors,
    neutral_current,
    three_phase_branches,
    transformer_duty,
)
from sweep.analysis.limits import Limits
from sweep.analysis.measurement import Measurement, NothingToMeasure, by_place, in_cells
from sweep.analysis.selection import Pieces, base_case, in_pieces
from sweep.wording import listed

UNITS = {"k_factor": "", "neutral_current": "A"}


def measure_equipment(
    results: xr.Dataset, limits: Limits, standing: xr.DataArray, pieces: Pieces
) -> list[Measurement]:
    assert limits.equipment
    if "case" not in results.attrs:
        raise NothingToMeasure("the results do not hold their case")
    results, parts, gaps = in_pieces(results, pieces), [], []
    for name, limit, known, index in _asked(results, limits):
        by_name = limit if isinstance(limit, dict) else dict.fromkeys(known, limit)
        for unknown in by_name.keys() - known:
            message = f"{limits.name} limits the {name} of {unknown!r}, which has none in this case"
            raise InputError(message + nearest(unknown, known))
        if not by_name:
            continue  # a case without capacitors keeps their limits
        try:
            array = index()
        except InputError as error:
            gaps.append(f"{name} was not checked: {error}")
            continue
        array = by_place(array, "device" if "device" in array.dims else "line")
        present = [each for each in array["node"].values.tolist() if each in by_name]
        if absent := [each for each in by_name if each not in set(present)]:
            gaps.append(
                f"{name} was not checked for {listed(absent)}: not stored, selected or defined"
            )
        if present:
            value = in_cells(array.sel(node=present).expand_dims(criterion=[name]))
            own = xr.DataArray(
                [[by_name[n] for n in present]], {"criterion": [name], "node": present}
            )
            parts.append(Measurement(value, own, standing, (), units=UNITS))
    if not parts and gaps:
        raise NothingToMeasure("; ".join(gaps))
    return [replace(part, gaps=tuple(gaps)) for part in parts]


def _asked(
    results: xr.Dataset, limits: Limits
) -> Iterator[tuple[str, Any, list[str], Callable[[], xr.DataArray]]]:
    """Each criterion with its limit, the elements that have it, and what computes it."""
    assert limits.equipment
    case, eddy = base_case(results), limits.equipment.eddy_loss_percent or 0
    banks, transformers = capacitors(case), list(case.transformers)
    of_banks = cache(lambda: capacitor_duty(results))
    of_transformers = cache(lambda: transformer_duty(results, eddy))
    sources: dict[str, tuple[list[str], Callable[[], xr.DataArray]]] = {
        "capacitor_current": (banks, lambda: of_banks()["current"]),
        "capacitor_voltage": (banks, lambda: of_banks()["voltage"]),
        "capacitor_kvar": (banks, lambda: of_banks()["kvar"]),
        "k_factor": (transformers, lambda: of_transformers()["k_factor"]),
        "transformer_loss": (transformers, lambda: of_transformers()["loss"]),
        "neutral_current": (three_phase_branches(case), lambda: neutral_current(results)),
    }
    for name, limit in limits.equipment.table().items():
        yield name, limit, *sources[name]
