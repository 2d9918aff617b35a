"""What was found: the verdict by subject, the equipment's duty, and the limits applied."""

from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import dask
import numpy as np
import xarray as xr

from hpfkernel.files import InputError
from sweep.analysis import duty
from sweep.analysis.currents import span
from sweep.analysis.findings import Table
from sweep.analysis.limits import Limits
from sweep.analysis.measurement import Measurement
from sweep.analysis.names import in_words, kind_of, order_of
from sweep.analysis.selection import Outcome, ranges, standing
from sweep.analysis.verdict import Verdict, case_label
from sweep.wording import counted, listed

MAX_COLUMNS = 4
MAX_DUTY_ROWS = 30
SUBJECTS = {"voltages": "Voltage", "currents": "Current", "equipment": "Equipment"}
_CHECKS = {"growth_rate": "whole system", "loop_growth_rate": "a converter's own loop"}


class Finding(NamedTuple):
    subject: str
    state: str  # pass, fail or open
    answer: str
    detail: str


def summary(results: xr.Dataset, verdict: Verdict, by_case: Verdict) -> list[Finding]:
    kinds = [kind for kind in SUBJECTS if kind != "equipment" or verdict.limits.equipment]
    return [*(_finding(kind, verdict) for kind in kinds), _stability(results, by_case)]


def _finding(kind: str, verdict: Verdict) -> Finding:
    subject, counts = SUBJECTS[kind], verdict.counts
    rows = verdict.criteria.loc[[kind_of(name) == kind for name in verdict.criteria.index]]
    if kind not in verdict.limits.kinds:
        return Finding(subject, "open", "Not checked", f"{verdict.limits.name} sets no such limit.")
    if rows.empty:
        why = "See the gaps below." if kind in verdict.left_out else "No case has a value."
        return Finding(subject, "open", "Not checked", why)
    row, broken = rows.iloc[0], int((rows["usage"] > 100).sum())
    place = row["node"] + (f", phase {row['phase']}" if row["phase"] else "")
    unit = f"\u00a0{row['unit']}" if row["unit"] else ""
    when = "in the week that starts with" if verdict.noun == "week" else "with"
    place += f", {when} {row['case']}" if row["case"] else ""
    detail = (
        f"{'Worst' if broken else 'Nearest'}: {in_words(str(row.name))} at "
        f"{row['value']:.2f}{unit} against {row['limit']:g}{unit} ({place})."
    )
    if broken:
        return Finding(subject, "fail", f"{counted(broken, 'limit')} exceeded", detail)
    if sum(counts.values()) > counts["compliant"] + counts["breaching"]:
        return Finding(subject, "open", "Within limits where solved and stable", detail)
    return Finding(
        subject, "pass", "Within limits" + " as far as checked" * _has_gap(kind, verdict), detail
    )


def _has_gap(kind: str, verdict: Verdict) -> bool:
    """A subject that was left out whole is no gap in the others."""
    others = tuple(f"{other} w" for other in verdict.left_out if other != kind)
    return any(not gap.startswith(others) for gap in verdict.gaps)


def _stability(results: xr.Dataset, by_case: Verdict) -> Finding:
    counts = by_case.counts
    if counts["unstable"]:
        detail = f"A disturbance grows in {counted(counts['unstable'], 'case')}; see Failures."
        return Finding("Stability", "fail", "Unstable", detail)
    known = counts["compliant"] + counts["breaching"]
    if "growth_rate" in results and known:
        whole = known == sum(counts.values())
        answer, which = ("Stable", "") if whole else ("Stable where known", " in the cases judged")
        detail = f"No small disturbance of the modelled system grows{which}."
        return Finding("Stability", "pass" if whole else "open", answer, detail)
    if results["loop_growth_rate"].notnull().any():
        detail = (
            "Each converter's own loop is stable. Their interplay with the grid was not checked."
        )
        return Finding("Stability", "open", "Partly checked", detail)
    detail = "No converter's control is modelled." if known else "No case has a result."
    return Finding("Stability", "open", "Not checked", detail)


def most_unstable(results: xr.Dataset, verdict: Verdict, count: int) -> list[tuple[str, str, str]]:
    if not verdict.counts["unstable"]:
        return []
    like = verdict.cases["usage"]
    names = [name for name in _CHECKS if name in results]

    def by_case(array: xr.DataArray) -> np.ndarray:
        others = [dim for dim in array.dims if dim not in like.dims]  # spread by Dataset.where
        return array.compute().max(others).transpose(*like.dims).values.ravel()

    rates = np.array([by_case(results[name]) for name in names])
    rates = np.nan_to_num(rates, nan=-np.inf, posinf=np.inf)
    unstable = np.flatnonzero(by_case(standing(results)) == Outcome.UNSTABLE)
    fastest = unstable[np.argsort(-rates.max(axis=0)[unstable], kind="stable")[:count]]
    return [
        (case_label(like, at), f"{rates[:, at].max():.4g}", _CHECKS[names[rates[:, at].argmax()]])
        for at in fastest
    ]


def duty_table(results: xr.Dataset, limits: Limits) -> Table | None:
    """The highest of each index over the phases and the solved, stable cases, where it is known."""
    counts = standing(results) == Outcome.COMPLIANT
    arrays = dict(
        _duties(results, limits.equipment.eddy_loss_percent if limits.equipment else None)
    )
    highest = (
        array.where(counts).fillna(-np.inf).max(set(array.dims) - {"device", "line"})
        for array in arrays.values()
    )
    by_name: dict[str, list[str]] = {}
    for words, array in zip(arrays, dask.compute(*highest), strict=True):
        for name, value in array.to_series().nlargest(MAX_DUTY_ROWS // 3).items():
            if value > -np.inf:
                by_name.setdefault(str(name), []).append(words.format(value))
    rows = [[name, ", ".join(texts)] for name, texts in by_name.items()]
    return Table.plain("", ["element", "highest values"], rows, MAX_DUTY_ROWS) if rows else None


def _duties(results: xr.Dataset, eddy: float | None) -> Iterator[tuple[str, xr.DataArray]]:
    with suppress(InputError):
        found = duty.capacitor_duty(results)
        yield "RMS current {:.1f}\u00a0% of rated", found["current"]
        yield "RMS voltage {:.1f}\u00a0%", found["voltage"]
        yield "reactive power {:.1f}\u00a0%", found["kvar"]
    with suppress(InputError):
        found = duty.transformer_duty(results, eddy or 0)
        losses = "load loss" if eddy else "I²R loss"
        yield "K-factor {:.2f}", found["k_factor"]
        yield losses + " {:.1f}\u00a0% of rated", found["loss"]
        yield losses + " from harmonics {:,.0f}\u00a0W", found["harmonic_loss"]
    with suppress(InputError):
        yield "neutral current {:,.1f}\u00a0A", duty.neutral_current(results)


def limit_tables(measured: Measurement, limits: Limits) -> list[Table]:
    """A column for each group of places, and a row for each group of orders, with like limits."""
    limit = measured.limited().limit.drop_duplicates("node")
    axes = set(limit.dims) - {"criterion", "node"}
    ends = xr.concat([limit.min(axes), limit.max(axes)], "_end").transpose("node", "criterion", ...)
    bases = {"voltages": f"{limits.base} voltage"}
    bases["currents"] = f"{limits.currents.base} current" if limits.currents else ""
    tables = []
    for kind, subject in SUBJECTS.items():
        own = ends.isel(criterion=[kind_of(name) == kind for name in ends["criterion"].values])
        own = own.dropna("node", how="all")
        if not own.size:
            continue
        groups: dict[bytes, list[int]] = {}
        for at, values in enumerate(np.nan_to_num(own.values)):
            groups.setdefault(values.tobytes(), []).append(at)
        title = subject + (f"; distortion in % is of the {bases[kind]}" if kind in bases else "")
        columns = list(groups.values())
        for first in range(0, min(len(columns), 3 * MAX_COLUMNS), MAX_COLUMNS):
            tables.append(_limit_table(title, own, columns[first : first + MAX_COLUMNS], measured))
        if rest := [at for column in columns[3 * MAX_COLUMNS :] for at in column]:
            tables[-1] = tables[-1]._replace(left_out=len(rest))
    return tables


def _limit_table(
    title: str, ends: xr.DataArray, columns: list[list[int]], measured: Measurement
) -> Table:
    rows: dict[tuple[str, ...], list[int]] = {}
    for at, name in enumerate(ends["criterion"].values.tolist()):
        cells = (ends[column[0], at] for column in columns)
        texts = [
            f"{span(c)}\u00a0{measured.unit(name)}" if c.notnull().all() else "" for c in cells
        ]
        order = order_of(name) or order_of(name, "i")
        words = in_words(name).replace(f"order {order}", "order {}") if order else in_words(name)
        if any(texts):
            rows.setdefault((words, *texts), []).extend([order] if order else [])
    lines = [
        [words.replace("order {}", f"order{'s' * (len(orders) > 1)} {ranges(orders)}"), *texts]
        if orders
        else [words, *texts]
        for (words, *texts), orders in rows.items()
    ]
    headings = ["", *(f"at {listed(ends['node'].values[column], 3)}" for column in columns)]
    return Table(title, headings, [False] + [True] * len(columns), lines, [False] * len(lines), 0)
