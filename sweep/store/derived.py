"""The stored variables that are picked or summed from the solver's results."""

from typing import Any

import numpy as np

from sweep.store.variables import MODES, RATINGS


def stored_rows(name: str, case: Any, solved: Any) -> Any:
    """A variable's values from a Batch or a Solution."""
    if name == "connection_current":
        points = case.connection_points.values()
        return np.stack([_connection_current(point, case, solved) for point in points], axis=-3)
    if name == "line_current_to":
        ends = {end: at for at, end in enumerate(case.ends)}
        seconds = [ends[name, branch.ends[1][0]] for name, branch in case.branches.items()]
        return solved.end_current[..., seconds, :, :]
    if name in MODES:
        return solved.weakest_mode[:, MODES.index(name)]
    if name in RATINGS:
        by_device = getattr(solved, name.removeprefix("converter_"))
        return np.fmax.reduce(by_device, axis=-1, initial=np.nan)
    return getattr(solved, name)


def needs_ends(case: Any) -> bool:
    """Whether a connection point's current is that of a branch."""
    return any(point.through is not None for point in case.connection_points.values())


def _connection_current(point: Any, case: Any, solved: Any) -> np.ndarray:
    if point.through is not None:
        return solved.end_current[..., list(case.ends).index((point.through, point.node)), :, :]
    members = set(point.members(case))
    currents = solved.current[..., [name in members for name in case.devices], :, :]
    absent = np.isnan(currents).all(axis=-3)  # a phase that none of them has, or an unsolved case
    return np.where(absent, complex(np.nan, np.nan), np.nansum(currents, axis=-3))
