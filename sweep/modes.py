"""`sweep.plot_modes`, which says how to install matplotlib if it is missing."""

from typing import TYPE_CHECKING

from hpfkernel.files import require

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from hpfkernel import Modes


def plot_modes(modes: "Modes", *, ax: "Axes | None" = None) -> "Axes":
    """Draw modes in the plane of growth rate (1/s) and frequency (Hz), numbered as in their list.

    Args:
        modes: What `hpfkernel.modes` returned.
        ax: The matplotlib axes to draw on; by default those of a new figure.

    Returns:
        The matplotlib axes.
    """
    require("matplotlib", "plot")
    from sweep.analysis.plots.modes import plane_of

    return plane_of(modes, ax)
