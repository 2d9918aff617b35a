"""A block's results in memory: for each variable, an array with a row for each case."""

from collections.abc import Callable

import numpy as np

from sweep.store.blocks import Blocks
from sweep.store.layout import Layout
from sweep.store.location import Location
from sweep.store.variables import REASON, Variable

Rows = dict[str, np.ndarray]


def pending_rows(layout: Layout, cases: int) -> Rows:
    return {
        v.name: np.full((cases, *layout.written_shape(v)), v.fill_value, v.dtype)
        for v in (*layout.variables, REASON)
    }


def read_rows(
    location: Location,
    layout: Layout,
    blocks: Blocks,
    number: int,
    shape_of: Callable[[Variable], tuple[int, ...]],
) -> Rows | None:
    """None if one of the block's files is absent or damaged. The status is read first."""
    rows, position = {}, blocks.position(number)
    for variable in sorted(layout.variables, key=lambda variable: variable.name != "status"):
        content = location.read(variable.key(position))
        if (values := variable.decode(content, blocks, number, shape_of(variable))) is None:
            return None
        rows[variable.name] = values
    reasons = REASON.decode(location.read(REASON.key(position)), blocks, number)
    rows[REASON.name] = np.full(blocks.size(number), "", object) if reasons is None else reasons
    return rows
