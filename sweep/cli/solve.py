"""`hpf solve`: one case."""

import math
from typing import TYPE_CHECKING

import click

from sweep.cli.output import say, table, warn
from sweep.errors import ExitCode
from sweep.wording import counted, printable

if TYPE_CHECKING:
    from hpfkernel import Solution


@click.command("solve")
@click.argument("case_file", metavar="CASE")
@click.option("-o", "--output", metavar="STORE", help="Also write the spectra to a Zarr store.")
@click.option("--stability", is_flag=True, help="Check the whole system's stability.")
@click.option("--line-currents", is_flag=True, help="Also store the lines' currents and losses.")
@click.option("--overwrite", is_flag=True, help="Replace a store that is there.")
def command(
    case_file: str, output: str | None, stability: bool, line_currents: bool, overwrite: bool
) -> None:
    """Solve one case; print voltage, THD and unbalance by node."""
    if line_currents and output is None:
        raise click.UsageError("--line-currents needs a store to write them to; add -o STORE")

    import hpfkernel

    case = hpfkernel.load_case(case_file)
    if output is not None:
        from sweep.store.location import locate
        from sweep.store.single import refuse_occupied, write_solution

        location = locate(output)
        refuse_occupied(location, overwrite)

    solution = hpfkernel.solve(case, stability, line_currents or bool(case.connection_points))
    if output is not None:
        for warning in write_solution(solution, location, overwrite):
            warn(warning)
    if solution.converged:
        _say_solution(case.name or case_file, solution)
    if output is not None:
        say(f"Written to {output}")
    for warning in solution.warnings:
        warn(warning)
    if not solution.converged:
        click.echo(printable(f"error: {case_file} was not solved: {solution.reason}"), err=True)
        click.get_current_context().exit(ExitCode.UNSOLVED)


def _say_solution(name: str, solution: "Solution") -> None:
    import numpy as np

    iterations = counted(int(solution.iterations), "iteration")
    say(f"{name}: converged in {iterations}, to order {solution.case.h_max}")
    say()
    rows = [["node", *(f"V{p} (V)" for p in "abc"), *(f"THD{p} (%)" for p in "abc"), "VUF (%)"]]
    phasors, neutrals = solution.voltage[..., 1], solution.neutral_voltage
    if neutrals is not None:
        phasors = phasors - np.nan_to_num(neutrals[:, 1:2])
        rows[0] += ["Vn (V)", "Vn,rms (V)"]
    for index, node in enumerate(solution.nodes):
        volts = [_number(abs(phasor), 2) for phasor in phasors[index]]
        percents = [_number(value, 3) for value in (*solution.thd[index], solution.vuf[index])]
        rows.append([node, *volts, *percents])
        if neutrals is not None:
            sizes = abs(neutrals[index])
            rows[-1] += [_number(sizes[1], 2), _number(math.hypot(*sizes), 2)]
    say(table(rows))
    say()
    if neutrals is None:
        say("Voltages are the RMS fundamental, phase to ground.")
    else:
        say("Voltages are the RMS fundamental, phase to neutral; to ground at a node without one.")
        say("Vn is the neutral's fundamental to ground, and Vn,rms its RMS value over all orders.")
    if solution.growth_rate is not None:
        rate = float(solution.growth_rate)
        verdict = "unknown" if math.isnan(rate) else "unstable" if rate > 0 else "stable"
        say(f"Stability: {verdict}; the growth rate is {rate:.4g} 1/s.")


def _number(value: float, digits: int) -> str:
    return "-" if math.isnan(value) else f"{value:.{digits}f}"
