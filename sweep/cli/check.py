"""`hpf check`: hold a store against limits."""

import json
import textwrap
from typing import TYPE_CHECKING, Any

import click

from sweep.cli.output import say
from sweep.errors import ExitCode

if TYPE_CHECKING:
    import xarray as xr

    from sweep.analysis.verdict import Verdict

limits_option = click.option(
    "--limits",
    default="en50160",
    show_default=True,
    metavar="NAME|FILE",
    help="en50160, en50160-2022, iec61000-2-2, iec61000-3-6, ieee519, ieee1547, or your own file.",
)
node_option = click.option(
    "--node", "nodes", multiple=True, metavar="NODE", help="Only this node; may be repeated."
)
over_option = click.option(
    "--over", metavar="AXIS", help="Apply the statistics along this axis; of times, week by week."
)


@click.command("check")
@click.argument("store")
@limits_option
@node_option
@over_option
@click.option("--complete", is_flag=True, help="Exit 3 if anything could not be checked.")
@click.option(
    "--top", type=click.IntRange(min=1), default=5, show_default=True, help="Rows a table."
)
@click.option("--json", "as_json", is_flag=True, help="Print JSON instead of tables.")
def command(
    store: str,
    limits: str,
    nodes: tuple[str, ...],
    over: str | None,
    complete: bool,
    top: int,
    as_json: bool,
) -> None:
    """Hold results against a standard's limits, or your own.

    Exits 4 if a case breaks a limit or is unstable, and otherwise 3 if a case is unsolved.
    """
    from sweep.analysis.accessor import Analysis
    from sweep.analysis.currents import SOME_POINTS
    from sweep.analysis.limits import load_limits
    from sweep.analysis.voltages import SOME_NODES

    loaded = load_limits(limits)
    verdict = Analysis(open_nodes(store, nodes)).check(loaded, over)
    # Other nodes and connection points were left out on request.
    is_complete = all(nodes and gap.endswith((SOME_NODES, SOME_POINTS)) for gap in verdict.gaps)
    say(_json(verdict, top, is_complete) if as_json else _text(verdict, top))
    if verdict.counts["breaching"] or verdict.counts["unstable"]:
        raise SystemExit(ExitCode.EXCEEDED)
    if not verdict.compliant or (complete and not is_complete):
        raise SystemExit(ExitCode.UNSOLVED)


def open_nodes(store: str, nodes: tuple[str, ...]) -> "xr.Dataset":
    """The store's results at these nodes and their connection points, or everywhere."""
    from hpfkernel.files import Fault, InputError, nearest
    from sweep.analysis.points import DIM, point_names
    from sweep.analysis.selection import base_case
    from sweep.store import open_results

    results = open_results(store)
    known = results["node"].values.tolist()
    if unknown := [name for name in nodes if name not in known]:
        raise InputError(
            Fault(f"holds no node {name!r}" + nearest(name, known), file=store) for name in unknown
        )
    if nodes and (names := point_names(results)):
        points = base_case(results).connection_points
        there = [name for name in names if points[name].node in nodes]
        results = results.sel({DIM: there}) if there else results.drop_dims(DIM)
    return results.sel(node=list(dict.fromkeys(nodes))) if nodes else results


def _text(verdict: "Verdict", top: int) -> str:
    from sweep.analysis.findings import tables

    opening = [verdict.headline, *(f"incomplete: {gap}" for gap in verdict.gaps)]
    parts = ["\n".join(opening), *map(str, tables(verdict, top))]
    for outcome, title in ("breaching", "Breaches"), ("unstable", "Unstable cases"):
        if by_axis := verdict.breaches_by_axis(outcome):
            lines = [f"  {axis}: {values}" for axis, values in by_axis.items()]
            parts.append("\n".join([f"{title} occur at", *lines]))
    if verdict.notes:
        parts.append(
            "\n".join(textwrap.fill(note, 100, break_on_hyphens=False) for note in verdict.notes)
        )
    return "\n\n".join(parts)


def _json(verdict: "Verdict", top: int, is_complete: bool) -> str:
    def records(frame: Any) -> Any:
        return json.loads(frame.to_json(orient="records"))  # NaN becomes null

    summary = {
        "limits": verdict.limits.name,
        "compliant": verdict.compliant,
        "headline": verdict.headline,
        "complete": is_complete,
        "over": verdict.over,
        "counts": verdict.counts,
        "gaps": verdict.gaps,
        "notes": verdict.notes,
        "criteria": records(verdict.criteria.reset_index()),
        "nodes": records(verdict.nodes.reset_index().head(top)),
        "cases": records(verdict.worst_cases(top)),
    }
    return json.dumps(summary, indent=2)
