"""The nodes' voltages, measured against their limits."""

import numpy as np
import xarray as xr

from sweep.analysis import indices
from sweep.analysis.limits import Limits
from sweep.analysis.measurement import (
    Measurement,
    NothingToMeasure,
    by_place,
    in_cells,
    order_gaps,
    phase_gaps,
    stacked,
)
from sweep.analysis.names import order_of
from sweep.analysis.reference import as_judged, levels_of, line_kv, nominal_voltages
from sweep.analysis.selection import (
    Pieces,
    as_slice,
    base_case,
    has_spectrum,
    highest_order,
    in_one_chunk,
    in_pieces,
    ranges,
    with_dim,
    with_spectra,
)
from sweep.wording import counted

SOME_NODES = "nodes are stored or selected"


def measure_voltages(
    results: xr.Dataset, limits: Limits, standing: xr.DataArray, pieces: Pieces
) -> list[Measurement]:
    reference = results["voltage" if "voltage" in results else "status"]
    top = highest_order(results, reference) or 1
    table, level = limits.table(top), levels_of(results, limits)
    asked = list({name: None for at in np.unique(level) if at < len(table) for name in table[at]})
    if not asked:
        raise NothingToMeasure("there is no limit at the voltage of any selected node")

    first, *rest = (as_judged(in_pieces(part, pieces), limits) for part in _by_spectrum(results))
    value, gaps = _values(first.results, limits, top, asked)
    names = [] if value is None else value["criterion"].values.tolist()
    if value is None or set(asked).isdisjoint(names):
        raise NothingToMeasure("; ".join(gaps) or "their orders were not solved")
    gaps += first.gaps
    for part in rest:
        others, their_gaps = _values(part.results, limits, top, asked)
        value = _with_other_nodes(value, others, results)
        where = f"at {counted(part.results.sizes['node'], 'node')} without a stored spectrum"
        gaps += [f"{where}, {gap}" for gap in their_gaps if gap not in gaps] + part.gaps
    rows = [[row.get(name, np.nan) for row in (*table, {})] for name in names]
    limit = xr.DataArray(rows, {"criterion": names}, ("criterion", "_level")).isel(_level=level)
    gaps = order_gaps(results, reference, limits.name, limits.highest(asked)) + gaps
    gaps += _grid_gaps(results)
    if outside := int((level == len(table)).any(set(level.dims) - {"node"}).sum()):
        bound = limits.levels[-1].up_to_kv
        gaps.append(
            f"not checked, for lack of a limit: {counted(outside, 'node')} above {bound:g} kV"
        )
    for at in (at for at, row in enumerate(table) if not row and (level == at).any()):
        nodes = counted(int((level == at).any(set(level.dims) - {"node"}).sum()), "node")
        bound = limits.levels[at].up_to_kv
        gaps.append(
            f"not checked, for lack of a limit: {nodes}{f' up to {bound:g} kV' if bound else ''}"
        )
    kv = line_kv(nominal_voltages(results))
    by_node = kv.max(set(kv.dims) - {"node"}).to_series().to_dict()
    pairs = first.between_phases
    return [Measurement(in_cells(value), limit, standing, tuple(gaps), (), {}, by_node, pairs)]


def _by_spectrum(results: xr.Dataset) -> list[xr.Dataset]:
    """The nodes whose voltage was stored, and then any others, without it."""
    flags = has_spectrum(results)
    if flags.all() or not flags.any():
        return [with_spectra(results)]
    others = results.drop_vars("voltage").isel(node=as_slice(np.flatnonzero(~flags)))
    return [with_spectra(results), others]


def _with_other_nodes(
    value: xr.DataArray, others: xr.DataArray | None, results: xr.Dataset
) -> xr.DataArray:
    """The two parts of `_by_spectrum` in the order of `results`; NaN for what `others` lack."""
    flags = has_spectrum(results)
    if others is None:
        others = value.isel(node=[0] * int((~flags).sum())) * np.nan
    at = others.get_index("criterion").get_indexer(value.get_index("criterion"))
    padded = xr.apply_ufunc(
        lambda known: np.where(at >= 0, known[..., at], np.nan),
        in_one_chunk(others, "criterion").variable,
        input_core_dims=[["criterion"]],
        output_core_dims=[["criterion"]],
        exclude_dims={"criterion"},
        dask="parallelized",
        output_dtypes=[float],
        dask_gufunc_kwargs={"output_sizes": {"criterion": len(at)}},
    ).set_dims({**value.sizes, "node": others.sizes["node"]})
    joined = xr.Variable.concat([in_one_chunk(value, "criterion").variable, padded], "node")
    order = as_slice(np.argsort(np.argsort(~flags, kind="stable")))
    labels = {**value.coords.variables, "node": results["node"].variable}
    return xr.DataArray(joined.isel(node=order), labels)


def _values(
    results: xr.Dataset, limits: Limits, top: int, asked: list[str]
) -> tuple[xr.DataArray | None, list[str]]:
    """The criteria that can be measured, THD among them even if it has no limit, and the gaps."""
    found: dict[str, xr.DataArray] = {}
    gaps: list[str] = []
    nominal, size = nominal_voltages(results), None
    if "voltage" in results:
        size = abs(by_place(with_dim(results["voltage"], "harmonic"))).astype(float, copy=False)
        size = size.drop_duplicates("harmonic")
    stored = [] if size is None else size["harmonic"].values.tolist()
    first = size.sel(harmonic=1, drop=True) if size is not None and 1 in stored else None
    alive = None if first is None else first.where(first > 0)
    has_all = set(stored) >= set(range(1, top + 1))
    thd = by_place(indices.thd(results, "voltage", None)) if "thd" in results or has_all else None

    if thd is not None:
        found["thd"], counted = thd, min(top, limits.h_max or top)
        if counted < top and set(stored) >= set(range(1, counted + 1)):
            found["thd"] = by_place(indices.thd(results, "voltage", range(2, counted + 1)))
        elif counted < top and "thd" in asked:
            gaps.append(f"THD runs to order {top}, not {counted}, which can only overstate it")
        if limits.base == "nominal" and first is not None:
            found["thd"] = found["thd"] * (first / nominal).fillna(1)
        elif limits.base == "nominal" and "thd" in asked:
            gaps.append("THD is relative to the fundamental, not to nominal: order 1 is missing")
    if "vuf" in asked and (
        "vuf" in results or (first is not None and indices.has_three_phases(first))
    ):
        found["vuf"] = by_place(indices.vuf(results))
    if size is not None and first is not None and thd is not None:
        direct = size.sel(harmonic=0, drop=True) if 0 in stored else 0
        rms = (direct**2 + first**2 * (1 + (thd.where(first != 0, 0) / 100) ** 2)) ** 0.5
        deviation = 100 * (rms / nominal - 1)
        sides = {"overvoltage": deviation, "undervoltage": -deviation}
        found |= {name: side for name, side in sides.items() if name in asked}

    values = [array.expand_dims(criterion=[name]) for name, array in found.items()]
    solved = sorted(order for order in map(order_of, asked) if order and order <= top)
    base = nominal if limits.base == "nominal" else alive
    orders = [order for order in solved if order in stored and base is not None]
    if size is not None and base is not None and orders:
        singles = (size.sel(harmonic=orders) * (100 / base)).rename(harmonic="criterion")
        values.insert("thd" in found, singles.assign_coords(criterion=[f"h{h}" for h in orders]))
    unchecked = [name for name in asked if not order_of(name) and name not in found]
    if missing := set(solved) - set(orders):
        unchecked.append(f"order{'s' * (len(missing) > 1)} {ranges(missing)}")
    if unchecked:
        gaps.append(f"not checked, for lack of stored or selected data: {', '.join(unchecked)}")
    return stacked(values) if values else None, gaps


def _grid_gaps(results: xr.Dataset) -> list[str]:
    gaps = []
    if "case" in results.attrs:
        present, total = (
            len(set(results["node"].values.ravel())),
            len(base_case(results).node_names),
        )
        if present < total:
            gaps.append(f"only {present} of the grid's {total} {SOME_NODES}")
    if "voltage" in results or "thd" in results:
        gaps += phase_gaps(results)
    return gaps
