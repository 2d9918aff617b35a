"""`hpf export`: a store as CSV or netCDF."""

from pathlib import Path

import click

from sweep.cli.output import say, warn
from sweep.interrupts import signals_as_interrupts

SPREADSHEET_ROWS = 1_048_576


@click.command("export")
@click.argument("store")
@click.option("-o", "--output", required=True, metavar="FILE", help="Ends in .csv or .nc.")
@click.option("--variable", multiple=True, metavar="NAMES", help="Only these, as in thd,vuf.")
@click.option("--node", multiple=True, metavar="NAMES", help="Only these nodes.")
@click.option("--device", multiple=True, metavar="NAMES", help="Only these devices.")
@click.option("--line", multiple=True, metavar="NAMES", help="Only these lines.")
@click.option("--line-end", multiple=True, metavar="NAMES", help="Only these, as in LINE@NODE.")
@click.option("--phase", multiple=True, metavar="NAMES", help="Only these phases.")
@click.option("--harmonic", multiple=True, metavar="ORDERS", help="Only these orders.")
@click.option("--select", "choices", multiple=True, metavar="AXIS=LABELS", help="Only these cases.")
def command(
    store: str,
    output: str,
    variable: tuple[str, ...],
    choices: tuple[str, ...],
    **places: tuple[str, ...],
) -> None:
    """Write a store as a tidy CSV table or a netCDF file.

    Each selection takes a list with commas, and may be repeated.
    """
    labels = {dim: list(words) for dim, words in places.items() if words}
    for choice in choices:
        axis, equals, words = choice.partition("=")
        if not equals:
            raise click.BadParameter(f"{choice!r} is not like h_max=11,25", param_hint="--select")
        labels.setdefault(axis.strip(), []).append(words)
    if "://" in output or Path(store).resolve() in Path(output).resolve().parents:
        raise click.BadParameter("must be a local file outside the store", param_hint="--output")

    from sweep import open_results
    from sweep.analysis.export import count_rows, export, select
    from sweep.analysis.pieces import opened
    from sweep.store.variables import CONVERGED

    results = opened(select(open_results(store), variable, labels))
    if output.lower().endswith(".csv") and (rows := count_rows(results)) >= SPREADSHEET_ROWS:
        advice = "--variable, --node, --harmonic and --select make fewer"
        warn(f"{rows:,} rows are more than a spreadsheet holds; {advice}")
    with signals_as_interrupts():
        export(results, output)
    if unsolved := int((results["status"] != CONVERGED).sum()):
        cases = f"{unsolved:,} of {results['status'].size:,} cases"
        warn(f"{cases} are not solved and have no values; see `status`")
    say(f"Wrote {output}")
