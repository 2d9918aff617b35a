"""Where an element's branches lie among the potentials of a netlist."""

from typing import Any

import numpy as np

from hpfkernel.case import Case
from hpfkernel.dynamics.netlist import EARTH, Netlist
from hpfkernel.schema.conductors import GROUND, NEUTRAL, Labels
from hpfkernel.schema.elements import Device, TwoEnded

_ROUNDING = 1e-9  # of weights of size 1


def conductors(case: Case, node: str, labels: Labels) -> list[int]:
    return [EARTH if label == GROUND else case.topology.conductors[node, label] for label in labels]


def ends_of(netlist: Netlist, case: Case, branch: TwoEnded) -> list[list[int]]:
    """An end that is open has potentials of its own."""
    ends = [conductors(case, *end) for end in branch.ends]
    if not branch.in_service:
        opened = int(branch.open_at == "to")
        ends[opened] = netlist.nodes(len(ends[opened]))
    return ends


def star_point(case: Case, device: Device) -> int:
    """Where a wye returns: as it says, else to its node's neutral, else to ground."""
    has_neutral = NEUTRAL in case.topology.labels[device.node] and NEUTRAL not in device.poles
    return conductors(case, device.node, device.star or (NEUTRAL if has_neutral else GROUND))[0]


def to_star(weights: np.ndarray) -> np.ndarray:
    """With a last column for the star point, which takes what the branches draw in common."""
    return np.column_stack([weights, -weights.sum(axis=1)])


def without_idle_mode(
    weights: np.ndarray, shares: Any, floating: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    """The weights and shares of the fewest branches that draw the same currents as these.

    The branches' admittances must be one function of frequency, times their `shares`. A current
    that circulates in a delta of such branches, or a voltage common to a `floating` star of them,
    is then cut off from the terminals. It would be a mode of its own, which nothing can excite.
    """
    shares = np.broadcast_to(shares, len(weights))
    weights, shares = weights[shares > 0], shares[shares > 0]
    if not len(weights):
        return weights, shares
    if floating:
        weights = weights - shares @ weights / shares.sum()
    rank = np.linalg.matrix_rank(weights, _ROUNDING)
    if rank == len(weights):
        return weights, shares
    _, sizes, rows = np.linalg.svd(np.sqrt(shares)[:, None] * weights)
    return rows[:rank], sizes[:rank] ** 2
