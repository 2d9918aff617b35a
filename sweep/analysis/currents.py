"""The currents at connection points, measured against their limits."""

import numpy as np
import xarray as xr

from sweep.analysis import indices
from sweep.analysis.limit_sections import Currents
from sweep.analysis.limits import Limits
from sweep.analysis.measurement import (
    Measurement,
    NothingToMeasure,
    by_place,
    collapsed,
    in_cells,
    order_gaps,
    phase_gaps,
    stacked,
)
from sweep.analysis.names import order_of
from sweep.analysis.points import DIM, point_names, ratings
from sweep.analysis.selection import Pieces, base_case, highest_order, in_pieces, ranges, with_dim
from sweep.wording import listed

SOME_POINTS = "connection points are selected"


def measure_currents(
    results: xr.Dataset, limits: Limits, standing: xr.DataArray, pieces: Pieces
) -> list[Measurement]:
    assert limits.currents
    rules, names = limits.currents, point_names(results)
    defined = base_case(results).connection_points if "case" in results.attrs else {}
    if not defined:
        raise NothingToMeasure("the case has no `connection_points`")
    if not names:
        raise NothingToMeasure("no connection point is selected")
    results = in_pieces(results, pieces)
    current = results["connection_current"]
    top = highest_order(results, current) or 1
    table = rules.table(limits.h_max or top)
    asked = sorted({name for row in table for name in row}, key=lambda n: order_of(n, "i") or 0)
    amperes, gaps = _amperes(results, asked, top, min(top, limits.h_max or top))

    needs_ratio = any(each.below_ratio for each in rules.classes)
    facts = ratings(results, rules.base, needs_ratio).rename({DIM: "node"})
    in_percent = ~amperes["criterion"].isin(list(rules.in_amperes))
    value = amperes * xr.where(in_percent, 100 / facts["base_a"], 1)
    rows = [[row.get(name, np.nan) for row in (*table, {})] for name in value["criterion"].values]
    limit = xr.DataArray(rows, {"criterion": value["criterion"].values}, ("criterion", "_class"))
    classes, lacks = _classes(facts, rules, needs_ratio, bool(in_percent.any()))
    limit = limit.isel(_class=classes)
    if facts["base_a"].isnull().any():
        limit = limit.where(~in_percent | facts["base_a"].notnull())
    if limit.isnull().all():
        raise NothingToMeasure(
            "; ".join(lacks) or "their limits are for orders that were not solved"
        )

    gaps += [f"currents were not checked {lack}" for lack in lacks]
    gaps += order_gaps(results, current, limits.name, limits.highest(asked)) + phase_gaps(results)
    if len(set(names)) < len(defined):
        gaps.append(f"only {len(set(names))} of the {len(defined)} {SOME_POINTS}")
    kv = facts["kv"].max(set(facts["kv"].dims) - {"node"})
    measured = Measurement(
        in_cells(value),
        limit,
        standing,
        tuple(gaps),
        tuple(_described(name, facts.isel(node=at), rules) for at, name in enumerate(names[:10])),
        dict.fromkeys(rules.in_amperes, "A"),
        dict(zip(names, kv.values.tolist(), strict=True)),
    )
    return [measured]


def _amperes(
    results: xr.Dataset, asked: list[str], top: int, summed: int
) -> tuple[xr.DataArray, list[str]]:
    """The criteria that can be measured, in amperes, and the gaps."""
    current = with_dim(results["connection_current"], "harmonic").drop_duplicates("harmonic")
    stored = set(current["harmonic"].values.tolist())
    solved = [order for name in asked if (order := order_of(name, "i")) and order <= top]
    values, unchecked = [], []
    if "tdd" in asked and stored >= set(range(2, summed + 1)) and summed > 1:
        total = indices.rms(results, current, range(2, summed + 1))
        values.append(by_place(total, DIM).expand_dims(criterion=["tdd"]))
    elif "tdd" in asked:
        unchecked.append("tdd")
    if orders := [order for order in solved if order in stored]:
        singles = by_place(abs(current.sel(harmonic=orders)), DIM).rename(harmonic="criterion")
        values.append(singles.assign_coords(criterion=[f"i{order}" for order in orders]))
    if missing := set(solved) - stored:
        unchecked.append(f"the current's order{'s' * (len(missing) > 1)} {ranges(missing)}")
    if not values:
        raise NothingToMeasure("their orders were not solved, stored or selected")
    gap = f"not checked, for lack of stored or selected data: {', '.join(unchecked)}"
    return stacked(values), [gap] if unchecked else []


def _classes(
    facts: xr.Dataset, rules: Currents, needs_ratio: bool, needs_base: bool
) -> tuple[xr.DataArray, list[str]]:
    """Each point's index into the classes, or one past the last; and why some have none."""
    kv, ratio = xr.broadcast(facts["kv"], facts["ratio"])
    holds = [each.holds(kv.values, ratio.values) for each in rules.classes]
    index = kv.copy(data=np.select(holds, range(len(holds)), len(holds)))
    no_base = facts["base_a"].isnull() & (needs_base or needs_ratio)
    no_ratio = ratio.isnull() & needs_ratio
    causes = {
        f"for lack of `{rules.base}_a`": no_base,
        "for lack of `short_circuit_a`, as no source alone supplies it": no_ratio & ~no_base,
        "for lack of a limit at its voltage and ratio": (index == len(holds)) & ~no_ratio,
    }
    lacks = []
    for cause, where in causes.items():
        if len(names := facts["node"].values[where.any(set(where.dims) - {"node"}).values]):
            lacks.append(f"at {listed(names)}, {cause}")
    return collapsed(index.where(~no_ratio, len(holds)), "node"), lacks


def _described(name: str, facts: xr.Dataset, rules: Currents) -> str:
    words = {
        "base_a": f"a {rules.base} current of {{}} A",
        "short_circuit_a": "a short-circuit current of {} A",
        "ratio": "a short-circuit ratio of {}",
    }
    known = (key for key in words if facts[key].notnull().any())
    parts = [words[key].format(span(facts[key])) for key in known]
    return f"Connection point {name} has {', '.join(parts) or 'limits in amperes'}."


def span(values: xr.DataArray) -> str:
    ends = (float(values.min()), float(values.max()))
    return " to ".join(dict.fromkeys(f"{end:,.0f}" if end >= 1e3 else f"{end:.4g}" for end in ends))
