"""`hpf diff`: what moved between two runs."""

import click

from sweep.errors import ExitCode

time_of_week_option = click.option(
    "--time-of-week", is_flag=True, help="Match the runs' times by weekday and clock."
)


@click.command("diff")
@click.argument("old")
@click.argument("new")
@click.option(
    "--tolerance",
    "limits",
    multiple=True,
    metavar="[VARIABLE=]NUMBER",
    help="The largest change allowed: in per unit for all variables (default 1e-6), or for one "
    "in its own units, as in thd=0.1. May be repeated.",
)
@click.option(
    "--top",
    type=click.IntRange(1, 1000),
    default=5,
    show_default=True,
    help="How many of the largest changes to list for each variable.",
)
@click.option(
    "--strict", is_flag=True, help="Also exit 4 for a changed input or a label in one run only."
)
@click.option("--over", metavar="AXIS", help="Compare the values that 95 % keep along this axis.")
@time_of_week_option
def command(
    old: str,
    new: str,
    limits: tuple[str, ...],
    top: int,
    strict: bool,
    over: str | None,
    time_of_week: bool,
) -> None:
    """Compare two runs by their labels.

    Exits 4 if a result moved past the tolerance, or if the status of a case changed, and
    otherwise 3 if a case is pending in both runs.
    """
    tolerances = {}
    for limit in limits:
        name, _, number = limit.rpartition("=")
        try:
            tolerances[name.strip()] = float(number)
        except ValueError:
            message = f"{limit!r} is not like 1e-3 or thd=0.1"
            raise click.BadParameter(message, param_hint="--tolerance") from None

    from sweep.analysis.diff import diff

    for_all = tolerances.pop("", None)
    difference = diff(
        old,
        new,
        tolerance=for_all,
        tolerances=tolerances,
        top=top,
        strict=strict,
        over=over,
        time_of_week=time_of_week,
    )
    click.echo(difference)
    if difference.exceeded:
        raise click.exceptions.Exit(ExitCode.EXCEEDED)
    if difference.pending:
        raise click.exceptions.Exit(ExitCode.UNSOLVED)
