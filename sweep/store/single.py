"""One solution in the layout of a sweep's results, without the sweep's dimensions."""

from typing import TYPE_CHECKING

import numpy as np

from sweep.store.blocks import Blocks
from sweep.store.claim import Claim
from sweep.store.layout import Layout
from sweep.store.location import Location
from sweep.store.metadata import holds_a_store
from sweep.store.resume import refuse_foreign
from sweep.store.variables import REASON
from sweep.store.write import create_store, write_block
from sweep.study import Study

if TYPE_CHECKING:
    import xarray as xr

    from hpfkernel import Solution


def to_dataset(solution: "Solution") -> "xr.Dataset":
    """A solution as a labelled dataset, as `open_results` would give one case of a sweep."""
    layout = _layout(solution)
    rows = _rows(solution, layout)
    return layout.skeleton().assign(
        {v.name: (v.dims, rows[v.name][0], v.attrs) for v in layout.variables}
    )


def refuse_occupied(location: Location, overwrite: bool) -> None:
    refuse_foreign(location)
    if not overwrite and holds_a_store(location):
        raise location.fault("there is a store here already; pass --overwrite to replace it")


def write_solution(solution: "Solution", location: Location, overwrite: bool) -> list[str]:
    """Returns warnings."""
    layout, blocks = _layout(solution), Blocks((), ())
    refuse_occupied(location, overwrite)
    with Claim(location) as claim:
        refuse_occupied(location, overwrite)
        warnings = create_store(location, claim.key, layout, blocks)
        write_block(location, claim.key, layout, blocks, 0, _rows(solution, layout))
    return warnings


def _layout(solution: "Solution") -> Layout:
    names = ["voltage", "current", "thd", "vuf"]
    if solution.line_current is not None and solution.case.branches:
        names += ["line_current", "line_loss"]
    stability = solution.growth_rate is not None
    keys = {"case": solution.case, "stability": stability, "store": {"variables": names}}
    return Layout(Study.from_dict(keys))


def _rows(solution: "Solution", layout: Layout) -> dict[str, np.ndarray]:
    return {
        variable.name: np.asarray(getattr(solution, variable.name), variable.dtype)[np.newaxis]
        for variable in (*layout.variables, REASON)
    }
