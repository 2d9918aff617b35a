"""A branch that is open at one end: an admittance at its other ends."""

import numpy as np

from hpfkernel.elements.stamp import Context, Stamp
from hpfkernel.schema.elements import TwoEnded

_LEAST_OHM = 1e-9
_ROUNDING = 1e-13  # relative to the largest admittance


def as_switched(branch: TwoEnded, stamps: list[Stamp], context: Context) -> list[Stamp]:
    """Out of service, no current enters its end `open_at`, which Kron's reduction removes."""
    if branch.in_service:
        return stamps
    opened = context.topology.terminals(*branch.ends[branch.open_at == "to"])
    live = tuple(dict.fromkeys(t for stamp in stamps for t in stamp.terminals if t not in opened))
    if not live:
        return []
    whole = sum(_nodal(stamp, np.array(live + opened)) for stamp in stamps)
    assert isinstance(whole, np.ndarray)
    near, far = slice(len(live)), slice(len(live), None)
    # An open delta winding floats, so its block has no inverse.
    inverse = np.linalg.pinv(whole[..., far, far], _ROUNDING)
    reduced = whole[..., near, near] - whole[..., near, far] @ inverse @ whole[..., far, near]
    noise = _ROUNDING * np.abs(whole).max(axis=(-1, -2), keepdims=True)
    reduced = np.where(np.abs(reduced) > noise, reduced, 0)
    return [Stamp(live, np.eye(len(live)), np.moveaxis(reduced, 1, -1))]


def _nodal(stamp: Stamp, terminals: np.ndarray) -> np.ndarray:
    """Its admittance as (order, case, terminal, terminal)."""
    matrix, each = np.moveaxis(stamp.matrix, -1, 1), np.eye(len(stamp.incidence))
    if matrix.ndim == 3:
        matrix = matrix[..., None] * each
    if stamp.is_impedance:
        matrix = np.linalg.inv(matrix + _LEAST_OHM * each)
    incidence = stamp.incidence @ np.equal.outer(stamp.terminals, terminals)
    return incidence.conj().T @ matrix @ incidence
