"""One solution in the layout of a sweep's results, without the sweep's dimensions."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

import hpfkernel
from sweep.store.blocks import Blocks
from sweep.store.claim import Claim
from sweep.store.derived import needs_ends, stored_rows
from sweep.store.layout import Layout
from sweep.store.location import Location
from sweep.store.metadata import holds_a_store
from sweep.store.resume import refuse_foreign
from sweep.store.variables import REASON
from sweep.store.write import block_files, create_store
from sweep.study import Study

if TYPE_CHECKING:
    import xarray as xr

    from hpfkernel import Solution


def to_dataset(solution: "Solution") -> "xr.Dataset":
    """Label the arrays of one solution.

    Args:
        solution: What `hpfkernel.solve` returned.

    Returns:
        A dataset in memory, as `open_results` would give one case of a sweep: `voltage` (node,
            phase, harmonic) in complex RMS V, and so on.
    """
    if needs_ends(solution.case) and solution.end_current is None:
        ends = hpfkernel.solve(solution.case, line_currents=True).end_current
        solution = replace(solution, end_current=ends)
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
        location.commit(claim.key, *block_files(layout, blocks, 0, _rows(solution, layout)))
    return warnings


def _layout(solution: "Solution") -> Layout:
    names = ["voltage", "current", "thd", "vuf"]
    if solution.line_current is not None and solution.case.branches:
        names += ["line_current", "line_loss", "line_current_to"]
        has_many_ends = len(solution.case.ends) > 2 * len(solution.case.branches)
        names += ["end_current"] * (has_many_ends or solution.neutral_current is not None)
        names += ["neutral_current"] * (solution.neutral_current is not None)
    stability = solution.growth_rate is not None
    keys = {
        "case": solution.case,
        "stability": stability,
        "store": {"variables": names, "modes": not stability},
    }
    return Layout(Study.from_dict(keys))


def _rows(solution: "Solution", layout: Layout) -> dict[str, np.ndarray]:
    return {
        v.name: np.asarray(stored_rows(v.name, solution.case, solution), v.dtype)[np.newaxis]
        for v in (*layout.variables, REASON)
    }
