"""Which case and which phasor of a dataset to explain: the one named, or the worst."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import xarray as xr

from hpfkernel import Explanation, explain
from hpfkernel.files import InputError
from sweep.analysis.cells import case_at, describe
from sweep.analysis.checking import check
from sweep.analysis.limits import Limits
from sweep.analysis.names import kind_of, order_of


def explain_results(
    results: xr.Dataset, limits: Limits, labels: Mapping[str, Any], **wanted: Any
) -> Explanation:
    """`wanted` holds node, point, order and phase. The worst cell fills in what is None."""
    others = dict.fromkeys(results.sizes.keys() - labels.keys(), 0)
    case_at(results.isel(others), None, labels)  # it names an unknown axis or label
    results, place = results.sel(labels), wanted["node"] or wanted["point"]
    axes = results["status"].dims
    if place is None or results["status"].size > 1:
        worst = _worst(results, limits, wanted)
        cell = dict(zip(axes, worst["position"], strict=True))
        results = results.isel(cell)
        labels = {**labels, **{str(axis): results[axis].values[()] for axis in cell}}
        is_current = kind_of(worst.name) == "currents"
        found = {
            "point" if is_current else "node": worst["node"],
            "order": order_of(worst.name, "i" if is_current else "h"),
            "phase": worst["phase"],
        }
        wanted |= {key: value for key, value in found.items() if wanted[key] is None}
    wanted["phase"] = wanted["phase"] or "a"
    explained = explain(case_at(results, None, {}), **wanted)
    return (
        replace(explained, subject=f"{explained.subject}, for {describe(labels)}")
        if labels
        else explained
    )


def _worst(results: xr.Dataset, limits: Limits, wanted: Mapping[str, Any]) -> Any:
    """The row of the harmonic criterion that uses most of its limit."""
    for key, dim in (("node", "node"), ("point", "connection_point")):
        if wanted[key] is not None:
            if dim not in results.coords or wanted[key] not in results[dim]:
                raise InputError(f"the results have no {dim.replace('_', ' ')} {wanted[key]!r}")
            results = results.sel({dim: [wanted[key]]})
    criteria = check(results, limits, None).criteria
    for name, row in criteria.iterrows():
        is_current = kind_of(str(name)) == "currents"
        order = order_of(str(name), "i" if is_current else "h")
        is_harmonic = order is not None or name in ("thd", "tdd")
        is_excluded = wanted["node" if is_current else "point"] is not None
        if is_harmonic and not is_excluded and wanted["order"] in (None, order):
            return row
    raise InputError(
        f"{limits.name} limits no such harmonic of a solved case; name the case's labels"
    )
