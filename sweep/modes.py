"""`sweep.plot_modes`, which says how to install matplotlib if it is missing."""

from typing import TYPE_CHECKING

from hpfkernel.files import require

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from hpfkernel import Modes


def plot_modes(modes: "Modes", *, ax: "Axes | None" = None) -> "Axes":
    """The modes in the plane of growth rate and frequency, numbered as in their list."""
    require("matplotlib", "plot")
    from sweep.analysis.plots.modes import plane_of

    return plane_of(modes, ax)
