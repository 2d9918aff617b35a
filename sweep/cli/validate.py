"""`hpf validate`: a case's solution against its simulation in time."""

import math
from typing import TYPE_CHECKING, Any

import click

from sweep.cli.output import say, table, warn
from sweep.errors import ExitCode
from sweep.wording import printable

if TYPE_CHECKING:
    from hpfkernel import Validation

_POSITIVE = click.FloatRange(0, min_open=True)
_SILENT_PU = 1e-9  # an order at which nothing is larger gets no row


@click.command("validate")
@click.argument("case_file", metavar="CASE")
@click.option(
    "--h-max",
    type=int,
    metavar="ORDER",
    help="Solve to this order, and compare only up to the case's own, to hide truncation.",
)
@click.option(
    "--exact-reciprocal", is_flag=True, help="Simulate taylor2 followers with the exact law."
)
@click.option(
    "--voltage-tolerance",
    type=_POSITIVE,
    metavar="PU",
    help="[default: 6.3e-5; with rectifiers 3e-3]",
)
@click.option(
    "--current-tolerance",
    type=_POSITIVE,
    metavar="PU",
    help="[default: 1.3e-3; with rectifiers 1e-2]",
)
@click.option(
    "--angle-tolerance",
    type=_POSITIVE,
    metavar="DEGREES",
    help="[default: 0.9; with rectifiers none]",
)
@click.option(
    "--base-kva",
    type=_POSITIVE,
    metavar="KVA",
    help="Over a node's nominal voltage, this is 1 p.u. of current.  [default: 10]",
)
def command(case_file: str, **options: Any) -> None:
    """Compare the solution with a time-domain simulation.

    Exits 4 if they differ by more than a tolerance or the case is unstable, and 3 if it has no
    solution.
    """
    import hpfkernel

    case = hpfkernel.load_case(case_file)
    given = {name: value for name, value in options.items() if value is not None}
    result = hpfkernel.validate(case, **given)
    if result.errors is not None:
        _say_errors(case.name or case_file, result)
    for text in (*result.solution.warnings, *result.notes):
        warn(text)
    if result.passed:
        say("The solution agrees with the simulation.")
        return
    click.echo(printable(f"error: {case_file}: {result.reason}"), err=True)
    if result.outcome == "differs" and (case.followers or case.rectifiers) and "h_max" not in given:
        click.echo(
            "The simulation has no highest order: a larger --h-max may close this.", err=True
        )
    code = ExitCode.UNSOLVED if result.outcome == "unsolved" else ExitCode.EXCEEDED
    click.get_current_context().exit(code)


def _say_errors(name: str, result: "Validation") -> None:
    import numpy as np

    solution, simulation = result.solution, result.simulation
    assert simulation is not None
    say(f"{name}: solved to order {solution.case.h_max}; growth rate {result.growth_rate:.4g} 1/s")
    say(
        f"Simulated in {simulation.steps_per_period} steps a period; "
        f"the last five periods repeat within {simulation.drift_pu:.0e} p.u."
    )
    say()
    sizes = np.nanmax(abs(simulation.voltage) / solution.nominal_voltage[:, None, None], (0, 1))
    rows = [["order", "V (p.u.)", "V (deg)", "I (p.u.)", "I (deg)"]]
    for order, errors in enumerate(zip(*result.by_order, strict=True)):
        if np.nanmax([sizes[order], *errors]) > _SILENT_PU:
            rows.append([str(order), *map(_number, errors)])
    say(table([*rows, ["worst", *map(_number, result.worst)]]))
    say()
    say("Each is the largest error of any conductor or device. Angles count above 1e-4 p.u.")


def _number(value: Any) -> str:
    return "-" if math.isnan(value) else f"{value:.1e}"
