"""The report's plots, as images with captions."""

import base64
import io
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import hpfkernel
from hpfkernel.files import InputError
from sweep.analysis.cells import case_at
from sweep.analysis.criteria import measure
from sweep.analysis.names import kind_of, order_of
from sweep.analysis.plots import Plots, grids, style, sweeps
from sweep.analysis.points import DIM, point_names
from sweep.analysis.report.causes import one_case
from sweep.analysis.selection import base_case, has_spectrum, labelled, standing, with_spectra
from sweep.analysis.verdict import Verdict
from sweep.scans import plot_scan

DOTS_PER_INCH = 150
MAX_POINTS = 3
MAX_NODES_SCANNED = 1000
FEWEST_NODES_MAPPED = 6

Drawing = Callable[..., Any]  # it may return more words for its caption


def figures(results: xr.Dataset, verdict: Verdict) -> list[dict[str, str]]:
    return [_figure(*drawing) for drawing in _drawings(results, verdict)]


def _drawings(results: xr.Dataset, verdict: Verdict) -> Iterator[tuple[str, Drawing]]:
    """Captions and drawings. They read single cases; the rest comes from the verdict."""
    cases, limits = verdict.cases, verdict.limits
    if not verdict.criteria.empty:
        yield from _at_connection_points(results, verdict)
        if "voltage" in with_spectra(results):
            yield from _at_the_worst_node(results, verdict)
        yield from _impedances(results, verdict)

    outcome = standing(results).compute()
    usage = style.Metric(cases["usage"], outcome, xr.DataArray(100.0), limits.name)
    axes = _axes_by_influence(cases)
    if len(axes) > 1:
        caption = "The share of the nearest limit, over the two axes that move it most."
        yield caption, partial(sweeps.sweep_map, usage, axes[0], axes[1])
    if axes:
        caption = f"The share of the nearest limit along {axes[0]}."
        yield caption, partial(sweeps.curve, usage, axes[0])
    if cases["usage"].size >= 20 and not verdict.criteria.empty:
        yield "How the cases are spread.", partial(sweeps.distribution, usage)
    if results["node"].size >= FEWEST_NODES_MAPPED and not _voltage_rows(verdict).empty:
        yield from _across_nodes(results, verdict, outcome)


def _voltage_rows(verdict: Verdict) -> pd.DataFrame:
    rows = pd.concat([verdict.criteria.reset_index(), verdict.nodes.reset_index()])
    return rows.loc[[kind_of(name) == "voltages" for name in rows["criterion"]]]


def _most_distorted(rows: pd.DataFrame) -> pd.Series:
    is_distortion = [name == "thd" or bool(order_of(name)) for name in rows["criterion"]]
    rows = rows[is_distortion] if any(is_distortion) else rows
    return rows.iloc[rows["usage"].argmax()]


def _point_rows(results: xr.Dataset, verdict: Verdict) -> list[tuple[str, pd.Series]]:
    """The worst connection points, each with the row of its worst case, or else its node's."""
    nodes = verdict.nodes[~verdict.nodes.index.duplicated()]
    points, overall = base_case(results).connection_points, verdict.criteria.iloc[0]
    found = [
        (name, next((nodes.loc[n] for n in (name, points[name].node) if n in nodes.index), overall))
        for name in dict.fromkeys(point_names(results))
    ]
    return sorted(found, key=lambda pair: -pair[1]["usage"])[:MAX_POINTS]


def _at_connection_points(results: xr.Dataset, verdict: Verdict) -> Iterator[tuple[str, Drawing]]:
    for name, row in _point_rows(results, verdict):
        place = one_case(results, verdict, row)
        place = place.drop_duplicates(DIM).sel({DIM: name}) if DIM in place.dims else place
        has_limits = "currents" in verdict.limits.kinds and name in verdict.nodes.index
        limits = verdict.limits if has_limits and "currents" not in verdict.left_out else None
        draw = partial(Plots(place).spectrum, "connection_current", limits=limits)
        yield f"The current at {name}{', under its limits' if limits else ''}.", draw


def _impedances(results: xr.Dataset, verdict: Verdict) -> Iterator[tuple[str, Drawing]]:
    points = base_case(results).connection_points
    rows = {points[name].node: row for name, row in reversed(_point_rows(results, verdict))}
    if not rows and len(voltages := _voltage_rows(verdict)):
        row = _most_distorted(voltages)
        rows = {row["node"]: row}
    for node, row in reversed(rows.items()):
        caption = f"The impedance at {node}{', with ' + row['case'] if row['case'] else ''}."
        yield caption, partial(_impedance, one_case(results, verdict, row), node)


def _impedance(results: xr.Dataset, node: str, ax: Axes) -> str:
    if len(base_case(results).node_names) > MAX_NODES_SCANNED:
        raise InputError(f"the grid has over {MAX_NODES_SCANNED:,} nodes; `hpf scan` draws it")
    scan = hpfkernel.scan(case_at(results, None, {}), node)
    plot_scan(scan, ax=ax)
    first = next(iter(scan.curves()))
    peaks = [r for r in scan.resonances if r.kind == "parallel" and r.component == first]
    orders = ", ".join(f"{peak.order:.1f}" for peak in peaks[:5])
    return f"Parallel resonance at order {orders}." if peaks else "It has no parallel resonance."


def _across_nodes(
    results: xr.Dataset, verdict: Verdict, outcome: xr.DataArray
) -> Iterator[tuple[str, Drawing]]:
    nodes, case, name = (
        xr.Dataset(verdict.nodes[~verdict.nodes.index.duplicated()]),
        base_case(results),
        verdict.limits.name,
    )
    if (nodes["thd"] > 0).any():
        thd = labelled(nodes["thd"], "thd", "voltage THD", "%")
        limit = measure(results, verdict.limits, only="voltages").limit.sel(
            criterion="thd", drop=True
        )
        limit = (
            limit.min(set(limit.dims) - {"node"}).drop_duplicates("node").reindex(node=thd["node"])
        )
        shown = style.Metric(thd, outcome, limit, name)
        yield "Each node's highest THD.", partial(grids.grid, shown, case)
    usage = nodes["usage"].assign_attrs(verdict.cases["usage"].attrs)
    shown = style.Metric(usage, outcome, xr.DataArray(100.0), name)
    caption = "The share of the nearest limit along the feeder."
    if not has_spectrum(results).all():
        caption += (
            " Nodes without a stored spectrum are held to fewer limits, so they may lie lower."
        )
    yield caption, partial(grids.profile, shown, case)


def _at_the_worst_node(results: xr.Dataset, verdict: Verdict) -> Iterator[tuple[str, Drawing]]:
    rows = _voltage_rows(verdict)
    rows = rows[rows["node"].isin(with_spectra(results)["node"].values.ravel())]
    if rows.empty:
        return
    row = _most_distorted(rows)
    place = one_case(results.drop_dims(["device", "line"], errors="ignore"), verdict, row)
    if "node" in place.dims:
        place = place.drop_duplicates("node").sel(node=row["node"])
    plots = Plots(place.compute())
    stored = "" if has_spectrum(results).all() else "stored "
    caption = f"The voltage's {stored}spectrum where its distortion is highest against its limit."
    yield caption, partial(plots.spectrum, limits=verdict.limits)
    orders = results["harmonic"].values.ravel().tolist()
    part = "" if len(orders) > results.attrs["h_max"] else ", from the stored orders alone"
    yield f"The voltage at that place{part}.", partial(plots.waveform, orders=orders)


def _axes_by_influence(cases: xr.Dataset) -> list[str]:
    """The axes worth plotting along, those that change the usage or the outcome most first."""
    usage = cases["usage"]
    axes = [
        str(dim)
        for dim in usage.dims
        if usage.sizes[dim] > 1 and cases[dim].attrs.get("axis") != "samples"
    ]
    score = usage.fillna(200).clip(max=200)  # so that no few extreme cases decide
    return sorted(axes, key=lambda dim: -float(score.std(dim).mean()))


def _figure(caption: str, draw: Drawing) -> dict[str, str]:
    figure, image = Figure(style.FIGURE_SIZE, layout="constrained"), io.BytesIO()
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing")  # the tables have the name
            more = draw(ax=figure.add_subplot())
            figure.savefig(image, format="png", dpi=DOTS_PER_INCH, metadata={"Software": None})
    except InputError as error:
        return {"caption": f"{caption} Not drawn: {error}.", "png": ""}
    caption += f" {more}" if isinstance(more, str) else ""
    return {"caption": caption, "png": base64.b64encode(image.getvalue()).decode()}
