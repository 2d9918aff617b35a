"""`hpf modes`: what oscillates, who takes part, and what to change."""

import json
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from sweep.cli.output import plot_option, save_plot, say, table, warn
from sweep.errors import ExitCode

if TYPE_CHECKING:
    from hpfkernel import Modes

_NUMBERS_SHOWN = 4


@click.command("modes")
@click.argument("case_file", metavar="CASE")
@click.option(
    "--count",
    type=click.IntRange(1, 30),
    default=4,
    show_default=True,
    help="Converters' modes to list.",
)
@click.option(
    "--max-hz", type=float, help="The top of the band; by default 3 MHz, or 50 kHz on a large grid."
)
@click.option("--no-sensitivities", is_flag=True, help="Do not find what moves each mode.")
@plot_option
@click.option("--json", "as_json", is_flag=True, help="Print JSON instead of tables.")
def command(
    case_file: str,
    count: int,
    max_hz: float | None,
    no_sensitivities: bool,
    plot: Path | None,
    as_json: bool,
) -> None:
    """The weakest small-signal modes. Exits 4 if one grows, and 3 without a verdict."""
    import hpfkernel

    case = hpfkernel.load_case(case_file)
    found = hpfkernel.modes(case, count, max_hz=max_hz, sensitivities=not no_sensitivities)
    say(json.dumps(_facts(found), indent=2) if as_json else _text(found))
    for warning in case.warnings:
        warn(warning)
    if plot:
        from sweep.modes import plot_modes

        save_plot(plot, lambda ax: plot_modes(found, ax=ax), quiet=as_json)
    if not found.stable:
        raise SystemExit(ExitCode.UNSOLVED if found.stable is None else ExitCode.EXCEEDED)


def _facts(found: "Modes") -> dict[str, Any]:
    return {
        "stable": found.stable,
        "complete": found.complete,
        "band_hz": found.band_hz,
        "modes": [asdict(mode) | {"damping": mode.damping} for mode in found.modes],
        "assumptions": found.assumptions,
    }


def _text(found: "Modes") -> str:
    rows = [[str(number or "mode"), *row] for number, row in enumerate(found.rows())]
    lines = [found.verdict, "", table(rows, left=4)]
    remedies = [
        [str(number), "lower" if change > 0 else "raise", path, f"{-abs(change):.3g}"]
        for number, mode in enumerate(found.modes, start=1)
        for path, change in list(mode.sensitivities.items())[:_NUMBERS_SHOWN]
        if mode.kind == "converter"
    ]
    if remedies:
        lines += ["", table([["mode", "to damp it", "", "1/s for 1 %"], *remedies], left=3)]
    searched = f"Searched from 0 to {found.band_hz[1]:,.0f} Hz."
    lines += ["", searched + " A count confirms that no growing mode was missed." * found.complete]
    return "\n".join([*lines, *(f"assumed: {text}" for text in found.assumptions)])
