"""A standard's statistics along one axis: the value that a share of each week's values keeps."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr

from hpfkernel.files import InputError, nearest
from sweep.analysis.limit_sections import Statistics
from sweep.analysis.limits import Limits
from sweep.analysis.measurement import CELL, Measurement
from sweep.analysis.names import kind_of
from sweep.analysis.selection import Outcome, as_slice
from sweep.analysis.times import wall_clock
from sweep.wording import counted, duration

WEEK = pd.Timedelta(days=7)
# Of the cases behind one statistic, the first of these outcomes stands for all.
_WORST_FIRST = ("UNSTABLE", "DIVERGED", "INVALID", "PENDING", "UNCHECKED", "COMPLIANT")


class _Row(NamedTuple):
    name: str
    criterion: int  # its position in the measurement
    share: float  # percent
    factor: np.ndarray  # on the limit, by node; NaN where the rule does not hold


def pooled(measured: Measurement, limits: Limits, axis: str) -> Measurement:
    """Each week of a time axis, or the whole of another axis, becomes one case."""
    axes = [str(dim) for dim in measured.value.dims[:-3]]
    if axis not in axes:
        hint = nearest(axis, axes) if axes else "; they are one case"
        raise InputError(f"the results have no axis {axis!r}{hint}")
    rules, labels = limits.statistics, measured.value[axis]
    rows = sorted(_rows(measured, rules), key=lambda row: row.share)
    usage = da.asarray(measured.usage.transpose(axis, ...).data)
    notes = [describe_rule(limits, is_time := labels.dtype.kind == "M")]
    if further := [row.name for row in rows if "@" in row.name]:
        share = further[0].partition("@")[2]
        notes.append(f"It has further rules: {further[0]} is the value that {share} % keep.")
    if is_time:
        order = np.argsort(labels.values, kind="stable")
        firsts, gaps = _intervals(labels[order], rules, limits.name)
        usage = usage[as_slice(order)]
        if len(firsts) < len(order):
            usage = _interval_means(usage, firsts, measured.value["criterion"].values)
            notes.append(f"Values were first combined into {rules.interval_min}-minute RMS means.")
        weeks = _weeks(labels[order[firsts]], _step(labels[order], rules))
        members = [order[firsts[w[0]] : np.append(firsts, len(order))[w[-1] + 1]] for w in weeks]
    else:
        weeks = members = [np.arange(labels.size)]
        gaps = _too_few(labels.size, rules, axis)

    outcome = measured.standing.compute()
    if unsolved := int((~outcome.isin([Outcome.COMPLIANT, Outcome.UNSTABLE])).sum()):
        gaps.append(f"the statistics lack {counted(unsolved, 'case')} without a result")
    rest = measured.value.isel({axis: 0, "criterion": 0}, drop=True).transpose(..., *CELL[1:])
    coords = {name: c.variable for name, c in rest.coords.items()}
    coords["criterion"] = xr.Variable("criterion", [row.name for row in rows])
    coords[axis] = labels.variable[[member[0] for member in members]]
    kept = da.stack([_kept_by(usage[as_slice(week)], rows) for week in weeks])
    shares = xr.DataArray(kept, coords, (axis, *rest.dims[:-2], *CELL))

    limit = measured.limit.isel(criterion=[row.criterion for row in rows])
    limit = limit.assign_coords(criterion=coords["criterion"])
    limit = limit.min(axis) if axis in limit.dims else limit
    value = (shares * (limit / 100)).transpose(*measured.value.dims)
    limit = limit * xr.Variable(CELL[:2], np.array([row.factor for row in rows]))
    worst = [worst_outcome(outcome.isel({axis: member}), axis) for member in members]
    standing = xr.concat(worst, axis).assign_coords({axis: coords[axis]}).transpose(*outcome.dims)
    if not is_time:
        value, standing = (array.isel({axis: 0}, drop=True) for array in (value, standing))
    return replace(
        measured,
        value=value,
        limit=limit,
        standing=standing,
        gaps=(*measured.gaps, *gaps),
        notes=(*notes, *filter(None, [rules.note]), *measured.notes),
        is_pooled=True,
    )


def describe_rule(limits: Limits, is_time: bool = True) -> str:
    rules = limits.statistics
    values = f"each week's {rules.interval_min}-minute values" if is_time else "the values"
    return f"Under {limits.name}, {rules.share_percent:g} % of {values} must keep the limits."


def rank(share_percent: float, count: int) -> int:
    """How many of `count` values may lie above the one that this share of them keeps."""
    return count - max(math.ceil(share_percent * count / 100 - 1e-9), 1)


def largest(values: da.Array, count: int) -> da.Array:
    """Along the first axis, falling, with -inf for NaN. No more than these are held at once."""
    return da.topk(da.where(da.isnan(values), -np.inf, values), count, axis=0)


def _rows(measured: Measurement, rules: Statistics) -> Iterator[_Row]:
    kv = np.array([measured.kv.get(node, np.nan) for node in measured.value["node"].values])
    for at, name in enumerate(measured.value["criterion"].values.tolist()):
        # Heat does not wait for the end of the week.
        share = 100 if kind_of(name) == "equipment" else rules.share_percent
        factors = {share: np.ones(len(kv))}
        for rule in rules.also:
            if rule.covers(name) and (holds := rule.holds(kv)).any():
                factor = np.where(holds, rule.factor, np.nan)
                factors[rule.share_percent] = np.fmin(
                    factors.get(rule.share_percent, factor), factor
                )
        for own, factor in factors.items():
            yield _Row(name if own == share else f"{name}@{own:g}", at, own, factor)


def _kept_by(usage: da.Array, rows: list[_Row]) -> da.Array:
    """Each row's share of the values along the first axis keeps these."""
    ranks = np.array([rank(row.share, len(usage)) for row in rows])
    top = largest(usage, int(ranks.max()) + 1)
    criteria = np.array([row.criterion for row in rows])

    def pick(block: np.ndarray) -> np.ndarray:
        picked = np.moveaxis(block[ranks, ..., criteria, :, :], 0, -3)
        return np.where(picked > -np.inf, picked, np.nan)

    chunks = (*top.chunks[1:-3], (len(rows),), *top.chunks[-2:])
    return top.map_blocks(pick, drop_axis=0, chunks=chunks, dtype=float, meta=np.empty(0))


def worst_outcome(outcome: xr.DataArray, axis: str) -> xr.DataArray:
    codes = np.array([Outcome[name] for name in _WORST_FIRST], np.int8)
    place = outcome.copy(data=np.argsort(codes)[outcome.values]).min(axis)
    return place.copy(data=codes[place.values])


def _too_few(count: int, rules: Statistics, axis: str) -> list[str]:
    if rules.share_percent == 100 or rank(rules.share_percent, count):
        return []
    few = f"{axis} has {counted(count, 'value')}"
    return [f"{few}, too few for a share of {rules.share_percent:g} %: the worst one decides"]


def _usual_step(times: xr.DataArray) -> pd.Timedelta:
    steps = np.sort(np.diff(times.values))
    return pd.Timedelta(steps[(len(steps) - 1) // 2] if len(steps) else 0)


def _step(times: xr.DataArray, rules: Statistics) -> pd.Timedelta:
    """The time that one value, or one interval's mean, stands for."""
    return max(_usual_step(times).round("min"), pd.Timedelta(minutes=rules.interval_min))


def _intervals(times: xr.DataArray, rules: Statistics, name: str) -> tuple[np.ndarray, list[str]]:
    """The position of each interval's first value, and where the times fall short."""
    interval = pd.Timedelta(minutes=rules.interval_min)
    index, step, gaps = pd.DatetimeIndex(times.values), _step(times, rules), []
    slack = min(_usual_step(times) or interval, interval) / 2  # a meter's clock may run early
    numbers = (index - index[0] + slack) // interval
    firsts = np.flatnonzero(~numbers.duplicated())
    if step > interval:
        asked = f"the {rules.interval_min}-minute values that {name} judges"
        gaps.append(
            f"the values are {duration(step.total_seconds())} apart, too coarse for {asked}"
        )
    clock = wall_clock(times[firsts])
    if (span := clock[-1] - clock[0] + step) < WEEK - step / 2:
        days = span / pd.Timedelta(days=1)
        gaps.append(f"the values cover {days:.3g} days, too short for the week that {name} judges")
    expected = round((index[firsts[-1]] - index[0]) / step) + 1
    if (missing := expected - len(firsts)) > 0:
        gaps.append(f"there is no value for {missing:,} of {counted(expected, 'interval')}")
    return firsts, gaps


def _weeks(times: xr.DataArray, step: pd.Timedelta) -> list[np.ndarray]:
    """Positions in each week from the first time on. For a rest, the last seven days."""
    clock = pd.DatetimeIndex(np.maximum.accumulate(wall_clock(times).values))  # autumn's hour
    end = clock[-1] + step
    whole = int((end - clock[0] + step / 2) / WEEK)
    starts = [clock[0] + number * WEEK for number in range(max(whole, 1))]
    if clock[-1] >= starts[-1] + WEEK:
        starts.append(end - WEEK)
    weeks = (np.arange(*clock.searchsorted([start, start + WEEK])) for start in starts)
    return [week for week in weeks if len(week)]


def _interval_means(usage: da.Array, firsts: np.ndarray, criteria: np.ndarray) -> da.Array:
    """RMS means, as in IEC 61000-4-30. A deviation from nominal has a sign, and a plain mean."""
    signed = np.isin(criteria, ("overvoltage", "undervoltage"))[:, None, None]

    def means(block: np.ndarray, starts: np.ndarray) -> np.ndarray:
        total = np.add.reduceat(np.nan_to_num(np.where(signed, block, block**2)), starts)
        count = np.add.reduceat(~np.isnan(block), starts, dtype=int)
        mean = total / np.where(count, count, np.nan)
        return np.where(signed, mean, np.sqrt(abs(mean)))

    at_once = max(len(firsts) // usage.numblocks[0], 1)
    parts = []
    for at in range(0, len(firsts), at_once):
        starts, stop = firsts[at : at + at_once], np.append(firsts, len(usage))[: at + at_once + 1]
        part = usage[starts[0] : stop[-1]].rechunk({0: -1})
        chunks = ((len(starts),), *part.chunks[1:])
        parts.append(part.map_blocks(means, starts - starts[0], chunks=chunks, meta=part._meta))
    return da.concatenate(parts)
