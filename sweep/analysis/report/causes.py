"""Who contributes to a breach: its value in the same case without each device in turn.

Unlike shares of a phasor, this answers for sums such as TDD too, and it shows a capacitor that
emits nothing but amplifies what others do.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

import hpfkernel
from hpfkernel.case import Case
from hpfkernel.files import InputError
from sweep.analysis.cells import case_at
from sweep.analysis.criteria import measure
from sweep.analysis.names import in_words, kind_of, order_of, without_share
from sweep.analysis.selection import Outcome
from sweep.analysis.verdict import Verdict
from sweep.store import to_dataset
from sweep.wording import listed

MAX_BREACHES = 6
MAX_CASES = 3
MAX_DEVICES = 12  # each is a solve
MAX_SHOWN = 5
NOTICEABLE = 0.01  # of the value


class Effect(NamedTuple):
    name: str
    value: str  # without it
    change: float  # in percent of the breach's value; NaN if the rest does not solve
    cures: bool


class Cause(NamedTuple):
    title: str
    effects: list[Effect]
    note: str = ""
    shares: str = ""  # of a single order's phasor


def one_case(results: xr.Dataset, verdict: Verdict, row: pd.Series) -> xr.Dataset:
    """The case of a row of the verdict's criteria or nodes."""
    return results.isel(dict(zip(verdict.cases["usage"].dims, row["position"], strict=True)))


def causes(results: xr.Dataset, verdict: Verdict, by_case: Verdict) -> list[Cause]:
    """For the worst breaches, each in its worst single case."""
    broken = verdict.criteria.index[verdict.criteria["usage"] > 100]
    rows = by_case.criteria.loc[by_case.criteria.index.intersection(broken.map(without_share))]
    rows = rows[rows["position"].isin(rows["position"].unique()[:MAX_CASES])].head(MAX_BREACHES)
    found: dict[Any, Cause] = {}
    for _, alike in rows.groupby("position", sort=False):
        try:
            case = case_at(one_case(results, by_case, alike.iloc[0]), None, {})
            found |= _in_one_case(case, alike, by_case)
        except InputError as error:
            found |= {
                n: Cause(_title(row), [], f"Not known: {error}.") for n, row in alike.iterrows()
            }
    return [found[name] for name in rows.index]


def _in_one_case(case: Case, rows: pd.DataFrame, verdict: Verdict) -> dict[Any, Cause]:
    solution = hpfkernel.solve(case)
    if not solution.converged:
        raise InputError(f"the case does not solve again: {solution.reason}")
    removals = list(_removals(solution))
    values = {name: _values(case, change, rows, verdict) for name, change in removals[:MAX_DEVICES]}
    whole, found = _values(case, {}, rows, verdict), {}
    for at, (criterion, row) in enumerate(rows.iterrows()):
        effects = [
            Effect(
                name,
                "no result" if np.isnan(left[at]) else _amount(left[at], row),
                100 * (left[at] / whole[at] - 1),
                left[at] <= row["limit"],
            )
            for name, left in values.items()
            if not abs(left[at] / whole[at] - 1) < NOTICEABLE and name != _own(criterion, row)
        ]
        effects.sort(key=lambda effect: -np.nan_to_num(abs(effect.change)))
        effects = sorted(
            effects[:MAX_SHOWN], key=lambda effect: np.nan_to_num(effect.change, nan=np.inf)
        )
        note = "" if effects else "No single device moves it by a hundredth."
        if len(removals) > MAX_DEVICES:
            note += f" Of {len(removals):,} devices, the {MAX_DEVICES} largest were tried."
        found[criterion] = Cause(_title(row), effects, note.strip(), _shares(case, row))
    return found


def _shares(case: Case, row: pd.Series) -> str:
    voltage, current = order_of(str(row.name)), order_of(str(row.name), "i")
    if not (voltage or current):
        return ""
    place = {"node" if voltage else "point": row["node"]}
    found = hpfkernel.explain(
        case, order=voltage or current, phase=row["phase"], causes=False, **place
    )
    large = [(name, share) for name, share in found.shares.items() if abs(share) >= NOTICEABLE]
    return listed((f"{name} {100 * share:.0f}\u00a0%" for name, share in large), MAX_SHOWN)


def _own(criterion: Any, row: pd.Series) -> str:
    """A capacitor is no cause of its own duty."""
    return row["node"] if str(criterion).startswith("capacitor") else ""


def _removals(solution: "hpfkernel.Solution") -> Iterator[tuple[str, dict[str, Any]]]:
    """The supplies' distortion, and then the devices, those with most harmonic power first."""
    case = solution.case
    for name, source in case.sources.items():
        if source.in_service and any(tone.percent for tone in source.harmonics):
            yield f"background distortion at {name}", {f"sources.{name}.harmonics.*.percent": 0}
    sections = {n: key for key, n, element in case.elements() if case.devices.get(n) is element}
    squares = np.nansum(abs(solution.current) ** 2, axis=1)  # (device, harmonic)
    volts = np.array([case.nominal_voltages[device.node] for device in case.devices.values()])
    # A hundredth of the fundamental counts too, for breaches of the voltage's size.
    size = volts * np.sqrt(squares[:, 2:].sum(axis=1) + 1e-4 * squares[:, 1])
    for name in np.array(solution.devices, object)[np.argsort(-size, kind="stable")]:
        if sections.get(name, "sources") != "sources":
            yield name, {f"{sections[name]}.{name}.in_service": False}


def _values(case: Case, change: dict[str, Any], rows: pd.DataFrame, verdict: Verdict) -> np.ndarray:
    """Each row's criterion at its place, in the worst phase."""
    try:
        solution = hpfkernel.solve(case.with_values(change), line_currents=True)
    except InputError:  # as without an island's only former
        return np.full(len(rows), np.nan)
    results = to_dataset(solution)
    nodes = [row["node"] for name, row in rows.iterrows() if kind_of(str(name)) == "voltages"]
    kinds = {kind_of(name) for name in rows.index}
    results = results.sel(node=list(set(nodes))) if nodes else results
    measured = measure(results, verdict.limits, only=kinds.pop() if len(kinds) == 1 else None)
    if measured.standing != Outcome.COMPLIANT:
        return np.full(len(rows), np.nan)
    value = measured.value.max("phase")
    return np.array([value.sel(criterion=n, node=row["node"]).item() for n, row in rows.iterrows()])


def _amount(value: float, row: pd.Series, digits: str = ".2f") -> str:
    return f"{value:{digits}}\u00a0{row['unit']}".strip()


def _title(row: pd.Series) -> str:
    words = in_words(str(row.name))
    return (
        f"{words[0].upper()}{words[1:]} at {row['node']}: {_amount(row['value'], row)} against "
        f"{_amount(row['limit'], row, 'g')}{', with ' + row['case'] if row['case'] else ''}"
    )
