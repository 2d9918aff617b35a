"""An explanation as a phasor diagram."""

from typing import TYPE_CHECKING

import numpy as np

from hpfkernel.files import require

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from hpfkernel import Explanation


def plot_explanation(
    explanation: "Explanation", top: int = 6, *, ax: "Axes | None" = None
) -> "Axes":
    """Draw the contributions head to tail, in V or A, turned so that their total lies flat.

    Args:
        explanation: What `hpfkernel.explain` or `results.hpf.explain` returned.
        top: How many to name. The smaller ones stand together.
        ax: The matplotlib axes to draw on; by default those of a new figure.

    Returns:
        The matplotlib axes.
    """
    require("matplotlib", "plot")
    from sweep.analysis.plots import style

    ax, total, unit = style.axes(ax), explanation.value, explanation.unit
    named = [(name, part) for name, part in explanation.contributions.items() if part]
    if len(named) > top + 1:
        named[top:] = [(f"{len(named) - top:,} others", sum(part for _, part in named[top:]))]
    tips = np.cumsum([0, *(part for _, part in named)]) * np.exp(-1j * np.angle(total))
    colours = [
        style.BLUE,
        style.ORANGE,
        style.GREEN,
        style.VERMILION,
        "#CC79A7",
        "#56B4E9",
        style.GREY,
    ]
    ax.plot(
        [0, abs(total)],
        [0, 0],
        color="black",
        linestyle="--",
        label=f"total: {abs(total):.3g} {unit}",
    )
    for index, (name, part) in enumerate(named):
        ends, colour = tips[index : index + 2], colours[index % len(colours)]
        ax.plot(
            ends.real, ends.imag, color=colour, label=f"{style.short(name)}: {abs(part):.3g} {unit}"
        )
        arrow = {"arrowstyle": "-|>", "color": colour, "shrinkA": 0, "shrinkB": 0}
        ax.annotate(
            "", (ends[1].real, ends[1].imag), (ends[0].real, ends[0].imag), arrowprops=arrow
        )
    ax.set_aspect("equal", adjustable="datalim")
    title = f"Contributions to {explanation.subject}"
    return style.finish(ax, title, f"along the total ({unit})", f"across it ({unit})")
