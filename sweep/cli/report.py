"""`hpf report`: one self-contained page about a store."""

import click

from sweep.cli.check import limits_option, node_option, open_nodes, over_option
from sweep.cli.diff import time_of_week_option
from sweep.cli.output import say


@click.command("report")
@click.argument("store")
@click.option("-o", "--output", required=True, metavar="PAGE.html", help="The page to write.")
@limits_option
@node_option
@over_option
@click.option("--since", metavar="STORE", help="Add the changes since this earlier store.")
@time_of_week_option
def command(
    store: str,
    output: str,
    limits: str,
    nodes: tuple[str, ...],
    over: str | None,
    since: str | None,
    time_of_week: bool,
) -> None:
    """Write one self-contained page: verdict, equipment, breaches, plots, limits.

    Exits 0 once the page is written, whatever its verdict.
    """
    from sweep.analysis.accessor import Analysis
    from sweep.analysis.limits import load_limits

    loaded = load_limits(limits)
    earlier = None if since is None else open_nodes(since, nodes)
    verdict = Analysis(open_nodes(store, nodes)).report(output, loaded, earlier, over, time_of_week)
    say(verdict.headline)
    say(f"Wrote {output}")
