"""What several commands print."""

import os
import shlex
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from sweep.saving import whole_file
from sweep.wording import printable

if TYPE_CHECKING:
    from sweep.store.survey import Survey

REASONS_SHOWN = 5


def say(text: str = "") -> None:
    click.echo(printable(text))


def warn(text: str) -> None:
    click.echo(f"warning: {printable(text)}", err=True)


def _checked_plot(
    context: click.Context, option: click.Parameter, path: Path | None
) -> Path | None:
    if path:
        from hpfkernel.files import require

        if path.suffix.lower() not in {".png", ".svg", ".pdf"}:
            raise click.BadParameter("must end in .png, .svg or .pdf")
        require("matplotlib", "plot")
    return path


plot_option = click.option(
    "--plot",
    type=click.Path(dir_okay=False, path_type=Path),
    callback=_checked_plot,
    help="Write a .png, .svg or .pdf file.",
)


def save_plot(path: Path, draw: Callable[[Any], object], quiet: bool = False) -> None:
    """`draw` gets the axes of a figure that needs no screen."""
    from matplotlib.figure import Figure

    figure = Figure((7.2, 4.8), dpi=150, layout="constrained")
    draw(figure.subplots())
    with whole_file(path) as draft:
        figure.savefig(draft, format=path.suffix[1:].lower())
    if not quiet:
        say(f"Wrote {path}")


def quoted(argument: object) -> str:
    """As it must be typed in a shell."""
    return shlex.quote(str(argument)) if os.name == "posix" else f'"{argument}"'


def table(rows: Iterable[Sequence[str]], left: int = 1) -> str:
    """Plain columns; the first `left` are aligned to the left, and the others to the right."""
    cells = [[printable(cell).replace("\n", "\\n") for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join(
        "  ".join(
            cell.ljust(width) if index < left else cell.rjust(width)
            for index, (cell, width) in enumerate(zip(row, widths, strict=True))
        ).rstrip()
        for row in cells
    )


def survey_facts(survey: "Survey") -> dict[str, Any]:
    """The keys that `hpf run --json` and `hpf status --json` have in common."""
    return {
        "total": survey.total,
        **survey.counts,
        "unstable_converters": survey.unstable_converters,
        "unstable_systems": survey.unstable_systems,
        "overloaded_converters": survey.overloaded["converter_loading"],
        "overmodulated_converters": survey.overloaded["converter_modulation"],
        "reasons": dict(survey.reasons.most_common()),
        "damaged_blocks": survey.damaged_blocks,
        "bytes": survey.bytes_on_disk,
    }


def say_reasons(survey: "Survey") -> None:
    shown = survey.reasons.most_common(REASONS_SHOWN)
    if rest := survey.unsolved - sum(count for _, count in shown):
        shown.append(("for other reasons, which `hpf status --json` lists", rest))
    if shown:
        say("Why cases failed:")
    for reason, count in shown:
        say(f"  {count:>9,}  {' '.join(reason.split())}")
