"""Stamps of like shape, stacked, in the form in which they enter the network's matrix."""

from dataclasses import dataclass, field

import numpy as np

from hpfkernel.elements.stamp import Stamp

# A branch that conducts better than this keeps its current as an unknown of its own: as an
# admittance it would swamp its neighbours' digits.
STIFF_SIEMENS = 1e6
# Added to every impedance, so that a ring of closed switches has a solution.
FLOOR_OHM = 1e-12


@dataclass
class Branches:
    """Their port is the branch voltage, or the branch current where that is an unknown."""

    keys: list[tuple[str, str, int]]  # section, element, and place among the element's stamps
    terminals: np.ndarray  # (stamp, terminal)
    incidence: np.ndarray  # (stamp, branch, terminal)
    matrix: np.ndarray  # (stamp, order, branch, branch): Y, or -Z where currents are unknowns
    drive: np.ndarray  # (stamp, order, branch): Norton current, or EMF likewise
    own_currents: bool
    wired: tuple[np.ndarray, np.ndarray]  # terminals and incidence as stamped, with the ground
    rows: slice = field(init=False)  # among all branches of the network


def coefficients(
    matrix: np.ndarray, drive: np.ndarray, is_impedance: bool, own_currents: bool
) -> tuple[np.ndarray, np.ndarray]:
    """A stamp's matrix and drive as the network takes them, in the stamp's own axes."""
    if not is_impedance:
        return matrix, drive
    diagonal = matrix.ndim == 3
    impedance = matrix + FLOOR_OHM * (1 if diagonal else np.eye(matrix.shape[1])[..., None])
    if own_currents:
        return -impedance, drive
    if diagonal:
        return 1 / impedance, drive / impedance
    admittance = np.moveaxis(invert(np.moveaxis(impedance, -1, 1)), 1, -1)
    return admittance, (admittance * drive[:, None]).sum(axis=2)


def invert(matrices: np.ndarray) -> np.ndarray:
    """Inverses over the last two axes; NaN for a singular one, which spoils no other."""
    try:
        return np.linalg.inv(matrices)
    except np.linalg.LinAlgError:
        regular = np.abs(np.linalg.slogdet(matrices).sign) > 0
        inverses = np.full_like(matrices, np.nan)
        inverses[regular] = np.linalg.inv(matrices[regular])
        return inverses


def drive_of(stamp: Stamp) -> np.ndarray:
    return np.zeros((*stamp.matrix.shape[:2], 1)) if stamp.drive is None else stamp.drive


def stack(stamps: dict[tuple[str, str, int], Stamp], conductors: int) -> list[Branches]:
    """The stamps of a single case, in groups that number their branches consecutively."""
    by_shape: dict[tuple, list[tuple[str, str, int]]] = {}
    for key, stamp in stamps.items():
        shape = (
            key[0],
            stamp.incidence.shape,
            stamp.matrix.ndim,
            stamp.is_impedance,
            bool(stamp.law),
        )
        by_shape.setdefault(shape, []).append(key)
    groups = [part for keys in by_shape.values() for part in _stack_alike(keys, stamps, conductors)]
    first = 0
    for group in groups:
        group.rows = slice(first, first := first + group.incidence[..., 0].size)
    return groups


def _stack_alike(
    keys: list, stamps: dict[tuple[str, str, int], Stamp], conductors: int
) -> list[Branches]:
    members = [stamps[key] for key in keys]
    # The stamps take the place of the case axis.
    given = np.concatenate([stamp.matrix for stamp in members], axis=-1, dtype=complex)
    driven = np.zeros((*given.shape[:2], len(members)), complex)
    for index, stamp in enumerate(members):
        if stamp.drive is not None:
            driven[..., index] = stamp.drive[..., 0]
    terminals = ends = np.array([stamp.terminals for stamp in members])
    incidence = weights = np.array([stamp.incidence for stamp in members])
    if (grounded := ends >= conductors).any():  # at 0 V, so no unknown: any stands in, weightless
        terminals = np.where(grounded, ends.min(axis=1, keepdims=True) % conductors, ends)
        incidence = weights * ~grounded[:, None]

    def group(chosen: np.ndarray, matrix: np.ndarray, drive: np.ndarray, own: bool) -> Branches:
        matrix, drive = (np.moveaxis(part, -1, 0)[chosen] for part in (matrix, drive))
        if matrix.ndim == 3:
            matrix = matrix[..., None] * np.eye(matrix.shape[-1])
        names = [keys[index] for index in chosen]
        wired = ends[chosen], weights[chosen]
        return Branches(names, terminals[chosen], incidence[chosen], matrix, drive, own, wired)

    is_impedance = members[0].is_impedance
    matrix, drive = coefficients(given, driven, is_impedance, own_currents=False)
    largest = np.abs(matrix).reshape(-1, len(members)).max(axis=0)
    stiff = is_impedance & (~(largest < STIFF_SIEMENS) | bool(members[0].law))  # a law reads it
    groups = [] if stiff.all() else [group(np.flatnonzero(~stiff), matrix, drive, False)]
    if stiff.any():
        groups.append(group(np.flatnonzero(stiff), *coefficients(given, driven, True, True), True))
    return groups
