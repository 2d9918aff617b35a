"""`hpf scan`: impedance over frequency, and its resonances."""

import math
from pathlib import Path
from typing import TYPE_CHECKING

import click

from sweep.cli.output import plot_option, say, table, warn
from sweep.errors import ExitCode
from sweep.saving import whole_file
from sweep.wording import printable

if TYPE_CHECKING:
    import numpy as np

    from hpfkernel import Case
    from hpfkernel.impedance import Scan

ROWS_SHOWN = 50
_HERTZ = click.FloatRange(1e-3, 1e6)
_FILE = click.Path(dir_okay=False, path_type=Path)


@click.command("scan")
@click.argument("case_file", metavar="CASE")
@click.option("--node", required=True, metavar="NODE", help="Where the current is injected.")
@click.option(
    "--transfer-to", multiple=True, metavar="NODE", help="Also watch this node. May be repeated."
)
@click.option("--min-hz", type=_HERTZ, metavar="HZ", help="By default the fundamental.")
@click.option(
    "--max-hz", type=_HERTZ, metavar="HZ", help="By default order 50, or h_max if higher."
)
@click.option("--step-hz", type=_HERTZ, metavar="HZ", help="By default a tenth of an order.")
@click.option(
    "--by",
    type=click.Choice(["sequence", "phase"]),
    help="What to print and plot. By default sequences, where there are three phases.",
)
@click.option(
    "--power-feedback/--no-power-feedback",
    default=True,
    help="Linearise followers about the solution (the default), or hold their references.",
)
@click.option(
    "--sidebands", type=int, metavar="N", help="Orders solved on each side of a frequency."
)
@click.option("-o", "--output", type=_FILE, metavar="FILE.csv", help="Write every value.")
@plot_option
def command(
    case_file: str,
    node: str,
    transfer_to: tuple[str, ...],
    by: str | None,
    power_feedback: bool,
    sidebands: int | None,
    output: Path | None,
    plot: Path | None,
    **hertz: float | None,
) -> None:
    """Impedance over frequency at a node, and its resonances."""
    import hpfkernel
    from hpfkernel.impedance import UnsolvedError

    if output and output.suffix.lower() != ".csv":
        raise click.BadParameter("must end in .csv", param_hint="--output")
    case = hpfkernel.load_case(case_file)
    if by == "sequence" and len(case.node_phases.get(node, "abc")) < 3:
        raise click.BadParameter(f"node {node!r} has fewer than three phases", param_hint="--by")
    try:
        scan = hpfkernel.scan(
            case,
            node,
            _frequencies(case, **hertz),
            transfer_to=transfer_to,
            power_feedback=power_feedback,
            sidebands=sidebands,
        )
    except UnsolvedError as error:
        click.echo(printable(f"error: {case_file}: {error}"), err=True)
        raise click.exceptions.Exit(ExitCode.UNSOLVED) from None

    _say_impedances(scan, by)
    _say_resonances(scan)
    if output or plot:
        from sweep.scans import scan_figure, scan_lines
    if output:
        with whole_file(output) as draft, draft.open("w", encoding="utf-8", newline="") as file:
            file.writelines(scan_lines(scan))
        say(f"Wrote {output}")
    if plot:
        with whole_file(plot) as draft:
            scan_figure(scan, by).savefig(draft, format=plot.suffix[1:].lower())
        say(f"Wrote {plot}")
    for warning in scan.warnings:
        warn(warning)


def _frequencies(
    case: "Case", min_hz: float | None, max_hz: float | None, step_hz: float | None
) -> "np.ndarray":
    import numpy as np

    from hpfkernel.impedance import MAX_FREQUENCIES, default_frequencies

    default = default_frequencies(case)
    low, high, step = min_hz or default[0], max_hz or default[-1], step_hz or default[0] / 10
    steps = (high - low) / step + 1e-9
    if not 0 <= steps < MAX_FREQUENCIES:
        raise click.UsageError(
            f"from {low:g} to {high:g} Hz in steps of {step:g} Hz: the range must rise, "
            f"and hold at most {MAX_FREQUENCIES:,} frequencies"
        )
    return np.minimum(low + step * np.arange(math.floor(steps) + 1), high)


def _say_impedances(scan: "Scan", by: str | None) -> None:
    """At the whole orders, or at evenly spaced rows if those are too few or too many."""
    orders = (scan.frequency_hz / scan.case.frequency_hz).tolist()
    shown = [index for index, order in enumerate(orders) if abs(order - round(order)) < 1e-9]
    shown = shown if len(shown) > 4 else list(range(len(orders)))
    shown = shown[:: math.ceil(len(shown) / ROWS_SHOWN)]
    for node in scan.nodes:
        kind = "Driving-point impedance" if node == scan.nodes[0] else "Transfer impedance"
        to = "" if node == scan.nodes[0] else f", for a current into {scan.nodes[0]}"
        if not (curves := scan.curves(node, by)):
            say(f"{kind} at {node}{to}: the two share no {by or 'phase'}; --output has the rest.\n")
            continue
        rows = [["order", "Hz", *(word for name in curves for word in (f"{name} (ohm)", "deg"))]]
        for index in shown:
            cells = (cell for curve in curves.values() for cell in _polar(curve[index]))
            rows.append([f"{orders[index]:.6g}", f"{scan.frequency_hz[index]:.6g}", *cells])
        say(f"{kind} at {node}{to}\n{table(rows, left=0)}\n")


def _say_resonances(scan: "Scan") -> None:
    place = f"at {scan.nodes[0]} from {scan.frequency_hz[0]:g} to {scan.frequency_hz[-1]:g} Hz"
    rows = [
        [r.component, r.kind, f"{r.frequency_hz:.2f}", f"{r.order:.3f}", *_polar(r.impedance)]
        for r in scan.resonances
    ]
    header = ["component", "kind", "Hz", "order", "ohm", "deg"]
    say(f"Resonances {place}\n{table([header, *rows], 2)}" if rows else f"No resonance {place}.")


def _polar(z: complex) -> tuple[str, str]:
    if math.isinf(z.real):
        return "open", "-"
    if abs(z) < 1e-9:  # rounding, as across an ideal source
        return "0", "-"
    return f"{abs(z):#.4g}".rstrip("."), f"{math.degrees(math.atan2(z.imag, z.real)):.1f}"
