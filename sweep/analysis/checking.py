"""Every case against the limits, block by block, in one pass over the data."""

import math
import os
from collections.abc import Iterator
from typing import Any, NamedTuple

import dask
import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr

from sweep.analysis.criteria import measure
from sweep.analysis.limits import Limits
from sweep.analysis.measurement import CELL, Measurement
from sweep.analysis.names import kind_of, without_share
from sweep.analysis.reference import PAIRS
from sweep.analysis.selection import OUTCOME_NAMES, Outcome, make_room
from sweep.analysis.statistics import describe_rule
from sweep.analysis.times import time_axes, zone_of
from sweep.analysis.verdict import Verdict, case_label, position, with_margins
from sweep.store.survey import overload_warning, overloaded_cases
from sweep.store.variables import RATINGS
from sweep.wording import counted

MAX_THREADS = 2  # each holds a chunk and a few arrays of its size
OWN_NAMES = ("criterion", "limit", "usage", "outcome")
NO_ONE_PHASE = ("vuf", "transformer_loss", "neutral_current")
OWN_LOOPS_ONLY = (
    "Stability is known for each converter's own loop only; a study with stability: true "
    "checks the whole system."
)


class _Worst(NamedTuple):
    """For each criterion or node: its highest usage, where that is, and how many cases breach."""

    usage: np.ndarray
    case: np.ndarray  # flat index
    other: np.ndarray  # the node of a criterion, the criterion of a node
    phase: np.ndarray
    breaching: np.ndarray


def check(results: xr.Dataset, limits: Limits, over: str | None = None) -> Verdict:
    results = make_room(results, *OWN_NAMES)
    # A run writes the status last, so a status that is read first never vouches for missing data.
    flags = {"status", "growth_rate", "loop_growth_rate"} & set(results.data_vars)
    results = results.assign(results[list(flags)].compute().data_vars.variables)
    measured = measure(results, limits, over)
    usage = measured.usage
    if usage.chunks is None:
        usage = usage.chunk()
    has_thd = "thd" in usage["criterion"]
    thd = (
        measured.value.sel(criterion="thd")
        if has_thd
        else xr.full_like(usage, np.nan)[..., 0, :, :]
    )
    thd = thd.where(measured.standing == Outcome.COMPLIANT).transpose(*usage.dims[:-3], ...)
    thd = thd.chunk({dim: usage.chunksizes[dim] for dim in thd.dims})

    shape, chunks = usage.shape[:-3], usage.data.chunks[:-3]
    flat = da.from_array(np.arange(math.prod(shape)).reshape(shape), chunks, name=False)
    blocks = (
        array.to_delayed(optimize_graph=False).ravel() for array in (usage.data, thd.data, flat)
    )
    tasks = [dask.delayed(_summarise)(*block) for block in zip(*blocks, strict=True)]
    threads = dask.config.get("num_workers", None) or min(MAX_THREADS, os.cpu_count() or 1)
    with dask.config.set(num_workers=threads):
        parts = dask.compute(*tasks)
    kinds = {kind_of(name) for name in usage["criterion"].values}
    return Verdict(
        limits,
        *_assemble(parts, measured),
        measured.gaps,
        tuple(_notes(results, limits, measured)),
        over,
        tuple(kind for kind in limits.kinds if kind not in kinds),
    )


def _notes(results: xr.Dataset, limits: Limits, measured: Measurement) -> Iterator[str]:
    if not measured.is_pooled and limits.has_statistics:
        times = time_axes(measured.value)
        advice = f"--over {times[0]} applies that rule" if times else "that is a screening"
        yield f"{describe_rule(limits)} Here each case is judged alone; {advice}."
    yield from measured.notes
    if measured.between_phases:
        yield f"At {counted(len(measured.between_phases), 'node')}, voltages are phase to phase."
    yield from filter(None, [limits.note])
    has_loops = "loop_growth_rate" in results and results["loop_growth_rate"].notnull().any()
    if has_loops and "growth_rate" not in results:
        yield OWN_LOOPS_ONLY
    for rating in filter(results.__contains__, RATINGS):
        percent, status = xr.broadcast(results[rating], results["status"])
        if count := overloaded_cases(percent.values, status.values):
            yield f"The model has no limiter, and {overload_warning(rating, count)}."
    for name, coordinate in results.coords.items():
        if zone := zone_of(coordinate):
            yield f"Timestamps are in {zone}."
        if skipped := coordinate.attrs.get("skipped_rows"):
            yield f"The table of {name} has {counted(skipped, 'row')} with gaps, left out."


def largest(usage: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The highest usage over the last three axes and its flat index; -inf where there is none."""
    cells = np.where(np.isnan(usage), -np.inf, usage).reshape(*usage.shape[:-3], -1)
    return cells.max(axis=-1), cells.argmax(axis=-1)


def _summarise(usage: np.ndarray, thd: np.ndarray, cases: np.ndarray) -> dict[str, Any]:
    """One block, (cases..., criterion, node, phase), reduced to what a verdict keeps."""
    cases = np.ravel(cases)
    usage = usage.reshape(len(cases), *usage.shape[-3:])
    thd = np.fmax.reduce(thd.reshape(len(cases), *thd.shape[-2:]), axis=2)
    over_phases = np.full(usage.shape[:3], -np.inf)
    for of_one_phase in np.moveaxis(
        usage, -1, 0
    ):  # quicker than a reduction along so short an axis
        np.fmax(over_phases, of_one_phase, out=over_phases)

    def phase_at(*place: np.ndarray) -> np.ndarray:
        return np.nan_to_num(usage[place], nan=-np.inf).argmax(axis=-1)

    def worst_along(axis: int) -> _Worst:
        grouped = np.moveaxis(over_phases, axis, 0)  # (own, case, other)
        by_case, own = grouped.max(axis=2), np.arange(len(grouped))
        case = by_case.argmax(axis=1)
        other = grouped[own, case].argmax(axis=1)
        phase = phase_at(case, own, other) if axis == 1 else phase_at(case, other, own)
        return _Worst(by_case[own, case], cases[case], other, phase, (by_case > 100).sum(axis=1))

    highest, place = largest(over_phases[..., None])
    phase = phase_at(np.arange(len(cases)), *np.divmod(place, usage.shape[2]))
    return {
        "cases": cases,
        "usage": highest,
        "place": place * usage.shape[3] + phase,
        "case_thd": np.fmax.reduce(thd, axis=1),
        "node_thd": np.fmax.reduce(thd, axis=0),
        "criterion": worst_along(1),
        "node": worst_along(2),
    }


def _assemble(
    parts: tuple[dict[str, Any], ...], measured: Measurement
) -> tuple[xr.Dataset, pd.DataFrame, pd.DataFrame]:
    """A verdict's cases, criteria and nodes."""
    template = measured.value.isel(dict.fromkeys(CELL, 0), drop=True)
    order = np.argsort(np.concatenate([part["cases"] for part in parts]))
    usage, place, thd = (
        np.concatenate([part[name] for part in parts])[order].reshape(template.shape)
        for name in ("usage", "place", "case_thd")
    )
    standing = measured.standing.variable.set_dims(dict(template.sizes)).values
    criterion, node, phase = np.unravel_index(place, measured.value.shape[-3:])
    every_case = np.arange(template.size).reshape(template.shape)
    columns = _cells(measured, usage, every_case, criterion, node, phase)
    columns |= {"outcome": OUTCOME_NAMES[outcomes(standing, usage)], "thd": thd}
    cases = xr.Dataset(
        {name: (template.dims, values) for name, values in columns.items()}, template.coords
    ).compute()
    cases["usage"].attrs.update(long_name="highest share of a limit", units="%")
    cases["thd"].attrs.update(long_name="highest voltage THD", units="%")

    def table(dim: str) -> pd.DataFrame:
        stacked = _Worst(*(np.array(field) for field in zip(*(p[dim] for p in parts), strict=True)))
        own = np.arange(stacked.usage.shape[1])
        top = _Worst(*(field[stacked.usage.argmax(axis=0), own] for field in stacked))
        pair = (own, top.other) if dim == "criterion" else (top.other, own)
        frame = pd.DataFrame(_cells(measured, top.usage, top.case, *pair, top.phase))
        frame = with_margins(frame).assign(breaching=stacked.breaching.sum(axis=0))
        frame["unit"] = [measured.unit(name) for name in frame["criterion"]]
        frame["case"] = [case_label(template, at) for at in top.case]
        frame["position"] = [position(template, at) for at in top.case]
        if dim == "node":
            frame["thd"] = np.fmax.reduce([part["node_thd"] for part in parts])
        frame = frame.dropna(subset="usage").set_index(dim)
        return frame.sort_values("usage", ascending=False, kind="stable")

    return cases, table("criterion"), table("node")


def outcomes(standing: np.ndarray, usage: np.ndarray) -> np.ndarray:
    """Each case's Outcome, from its standing and its highest usage.

    Only a statistic has a usage without being solved in full. Its breach then stands.
    """
    judged = np.where(usage > -np.inf, Outcome.COMPLIANT, Outcome.UNCHECKED)
    judged = np.where(standing == Outcome.COMPLIANT, judged, standing)
    return np.where(usage > 100, Outcome.BREACHING, judged)


def cell_labels(measured: Measurement) -> dict[str, np.ndarray]:
    """The labels of each dimension of a cell, and in `phases` how each cell's phase is called."""
    labels = {dim: measured.value[dim].values.astype(object) for dim in CELL}
    phases = np.tile(labels["phase"], (*measured.value.shape[-3:-1], 1))
    criteria = [without_share(name) for name in labels["criterion"]]
    is_voltage = np.array([kind_of(name) == "voltages" for name in criteria])
    is_paired = np.array([node in measured.between_phases for node in labels["node"]])
    phases[np.outer(is_voltage, is_paired)] = [PAIRS.get(name, name) for name in labels["phase"]]
    phases[np.isin(criteria, NO_ONE_PHASE)] = ""
    return labels | {"phases": phases}


def cell_names(
    labels: dict[str, np.ndarray], known: np.ndarray, *place: np.ndarray
) -> dict[str, np.ndarray]:
    """The criterion, node and phase at these indices; empty where nothing is `known`."""
    names = labels["criterion"][place[0]], labels["node"][place[1]], labels["phases"][place]
    return {
        dim: np.where(known, np.array(found, object), "")
        for dim, found in zip(CELL, names, strict=True)
    }


def _cells(
    measured: Measurement, usage: np.ndarray, case: np.ndarray, *place: np.ndarray
) -> dict[str, np.ndarray]:
    known = usage > -np.inf
    sizes = {dim: size for dim, size in measured.value.sizes.items() if dim != "phase"}
    limit = measured.limit.variable.set_dims(sizes).values  # a view, without copies
    shape = limit.shape[:-2]
    at = (*(np.unravel_index(case, shape) if shape else ()), *place[:2])
    names = cell_names(cell_labels(measured), known, *place)
    return names | {
        "limit": np.where(known, limit[at], np.nan),
        "usage": np.where(known, usage, np.nan),
    }
