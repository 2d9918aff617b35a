"""`hpf report`: one self-contained page about a store."""

import click

from sweep.cli.check import limits_option, node_option, open_nodes
from sweep.cli.output import say


@click.command("report")
@click.argument("store")
@click.option("-o", "--output", required=True, metavar="PAGE.html", help="The page to write.")
@limits_option
@node_option
@click.option("--since", metavar="STORE", help="Add the changes since this earlier store.")
def command(
    store: str, output: str, limits: str, nodes: tuple[str, ...], since: str | None
) -> None:
    """Write one self-contained page: verdict, worst cases, plots, failures.

    Exits 0 once the page is written, whatever its verdict.
    """
    from sweep.analysis.accessor import Analysis
    from sweep.analysis.limits import load_limits

    loaded = load_limits(limits)
    earlier = None if since is None else open_nodes(since, nodes)
    verdict = Analysis(open_nodes(store, nodes)).report(output, loaded, earlier)
    say(verdict.headline)
    say(f"Wrote {output}")
