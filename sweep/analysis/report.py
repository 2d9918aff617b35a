"""One self-contained page: the verdict, then worst cases, plots, failures and provenance."""

import base64
import hashlib
import io
import json
import warnings
from collections.abc import Callable, Iterator
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from hpfkernel import __version__
from hpfkernel.files import Fault, InputError
from sweep.analysis import findings
from sweep.analysis.cells import label_text
from sweep.analysis.checking import OWN_NAMES, check
from sweep.analysis.criteria import measure
from sweep.analysis.diff import diff
from sweep.analysis.limits import Limits
from sweep.analysis.names import order_of
from sweep.analysis.plots import Plots, grids, style, sweeps
from sweep.analysis.selection import (
    Outcome,
    base_case,
    has_spectrum,
    labelled,
    make_room,
    standing,
    with_spectra,
)
from sweep.analysis.verdict import Verdict, case_label
from sweep.saving import whole_file
from sweep.store import failure_reasons

ROWS = 10
DOTS_PER_INCH = 150
TEMPLATE = Path(__file__).with_name("report.html.jinja")

Drawing = Callable[..., Any]


def write_report(
    results: xr.Dataset, path: Path, limits: Limits, since: xr.Dataset | None
) -> Verdict:
    if path.suffix.lower() not in {".html", ".htm"} or path.is_dir():
        raise InputError(Fault("the report must be a file that ends in .html", file=str(path)))
    changes = None if since is None else str(diff(since, results))
    reasons = failure_reasons(results)
    results = make_room(results, *OWN_NAMES)
    verdict = check(results, limits)
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    page = environment.from_string(TEMPLATE.read_text(encoding="utf-8")).render(
        name=base_case(results).name or "Harmonic study",
        verdict=verdict,
        counts=verdict.counts,
        tables=findings.tables(verdict, ROWS),
        figures=[_figure(*drawing) for drawing in _drawings(results, verdict)],
        reasons=sorted(reasons.items(), key=lambda item: -item[1]),
        unstable=_most_unstable(results, verdict),
        changes=changes,
        compared=None if since is None else since.encoding.get("source"),
        provenance=_provenance(results, verdict),
        rows=ROWS,
    )
    with whole_file(path) as draft:
        draft.write_text(page, encoding="utf-8", errors="replace")
    return verdict


def _drawings(results: xr.Dataset, verdict: Verdict) -> Iterator[tuple[str, Drawing]]:
    """Captions and drawings. They read one case; the rest comes from the verdict."""
    cases, limits = verdict.cases, verdict.limits
    outcome = standing(results).compute()
    usage = style.Metric(cases["usage"], outcome, xr.DataArray(100.0), limits.name)
    axes = _axes_by_influence(cases)
    if len(axes) > 1:
        caption = "The share of the nearest limit, over the two axes that move it most."
        yield caption, partial(sweeps.sweep_map, usage, axes[0], axes[1])
    if axes:
        caption = f"The share of the nearest limit along {axes[0]}."
        yield caption, partial(sweeps.curve, usage, axes[0])
    if verdict.criteria.empty:
        return
    if cases["usage"].size >= 20:
        yield "How the cases are spread.", partial(sweeps.distribution, usage)

    if results["node"].size > 1:
        yield from _across_nodes(results, verdict, outcome)
    if "voltage" in with_spectra(results):
        yield from _at_the_worst_place(results, verdict)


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
        limit = measure(results, verdict.limits).limit.sel(criterion="thd", drop=True)
        limit = limit.min(set(limit.dims) - {"node"}).drop_duplicates("node").sel(node=thd["node"])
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


def _at_the_worst_place(results: xr.Dataset, verdict: Verdict) -> Iterator[tuple[str, Drawing]]:
    rows = pd.concat([verdict.criteria.reset_index(), verdict.nodes.reset_index()])
    rows = rows[rows["node"].isin(with_spectra(results)["node"].values.ravel())]
    if rows.empty:
        return
    is_distortion = [name == "thd" or bool(order_of(name)) for name in rows["criterion"]]
    rows = rows[is_distortion] if any(is_distortion) else rows
    row = rows.iloc[rows["usage"].argmax()]
    place = results.drop_vars(["current", "line_current"], errors="ignore")
    place = place.isel(dict(zip(verdict.cases["usage"].dims, row["position"], strict=True)))
    if "node" in place.dims:
        place = place.drop_duplicates("node").sel(node=row["node"])
    plots = Plots(place.compute())
    stored = "" if has_spectrum(results).all() else "stored "
    caption = f"The {stored}spectrum where distortion is highest against its limit."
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
            draw(ax=figure.add_subplot())
            figure.savefig(image, format="png", dpi=DOTS_PER_INCH, metadata={"Software": None})
    except InputError as error:
        return {"caption": f"{caption} Not drawn: {error}.", "png": ""}
    return {"caption": caption, "png": base64.b64encode(image.getvalue()).decode()}


def _most_unstable(results: xr.Dataset, verdict: Verdict) -> list[tuple[str, str, str]]:
    if not verdict.counts["unstable"]:
        return []
    like = verdict.cases["usage"]
    checks = {"growth_rate": "whole system", "loop_growth_rate": "a converter's own loop"}
    names = [name for name in checks if name in results]

    def by_case(array: xr.DataArray) -> np.ndarray:
        others = [dim for dim in array.dims if dim not in like.dims]  # spread by Dataset.where
        return array.compute().max(others).transpose(*like.dims).values.ravel()

    rates = np.array([by_case(results[name]) for name in names])
    rates = np.nan_to_num(rates, nan=-np.inf, posinf=np.inf)
    unstable = np.flatnonzero(by_case(standing(results)) == Outcome.UNSTABLE)
    fastest = unstable[np.argsort(-rates.max(axis=0)[unstable], kind="stable")[:ROWS]]
    return [
        (case_label(like, at), f"{rates[:, at].max():.4g}", checks[names[rates[:, at].argmax()]])
        for at in fastest
    ]


def _provenance(results: xr.Dataset, verdict: Verdict) -> list[tuple[str, str]]:
    case, attrs = base_case(results), results.attrs
    facts = [("Store", results.encoding["source"])] if "source" in results.encoding else []
    digest = hashlib.sha256(attrs["case"].encode()).hexdigest()[:16]
    size = f"{len(case.node_names):,} nodes, {len(case.devices):,} devices"
    facts.append(("Case", f"{size}, {case.frequency_hz:g} Hz; SHA-256 {digest}"))
    facts.append(("Highest order", str(attrs["h_max"])))
    for name, coordinate in results.coords.items():
        if "axis" in coordinate.attrs:
            facts.append((f"Axis {name}", _axis_text(results, coordinate)))
    scope = "the whole system" if "growth_rate" in results else "each converter's own loop only"
    facts.append(("Stability checked for", scope))
    limits = verdict.limits.model_dump(exclude_defaults=True, exclude={"name", "note"})
    facts.append(("Limits", f"{verdict.limits.name}: {json.dumps(limits)}".replace('"', "")))
    versions = json.loads(attrs.get("versions", "{}"))
    facts.append(("Solved with", ", ".join(f"{name} {v}" for name, v in versions.items())))
    now = datetime.now(UTC).strftime("%Y-%m-%d %H:%M UTC")
    return [*facts, ("Report written", f"{now} by hpf-sweep {__version__}")]


def _axis_text(results: xr.Dataset, coordinate: xr.DataArray) -> str:
    labels = coordinate.values.ravel()
    shown = [label_text(label) for label in (labels if len(labels) <= 6 else labels[[0, -1]])]
    text = ", ".join(shown) if len(labels) <= 6 else f"{len(labels):,} values, {' to '.join(shown)}"
    units = coordinate.attrs.get("units", "1")
    along = [c for c in results.coords.values() if c.dims == coordinate.dims and c.dims]
    paths = [path for c in along or [coordinate] for path in c.attrs.get("parameters", ())]
    more = f" and {len(paths) - 4:,} more" if len(paths) > 4 else ""
    text += "" if units in {"", "1"} else f" {units}"
    return f"{text}; sets {', '.join(paths[:4]) or 'nothing'}{more}"
