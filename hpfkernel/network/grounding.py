"""Parts of the grid with no path to ground, such as the delta side of a transformer.

Their common-mode voltage is undetermined. A conductance to ground, the pin, holds it at zero, and
changes nothing else as long as it carries no current.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from hpfkernel.case import Case
from hpfkernel.network.branches import Branches
from hpfkernel.schema.conductors import NEUTRAL

_ROUNDING = 1e-9  # relative
_OPEN_SIEMENS = 1e-20


class Pin(NamedTuple):
    order: int  # its place among the orders
    node: str
    conductors: tuple[int, ...]  # whose mean it holds at zero


def find_pins(case: Case, groups: list[Branches], order_count: int) -> list[Pin]:
    """One for each part that floats at each order."""
    topology = case.topology
    roots = {node: topology.levels.root(node) for node in topology.nodes}
    if _is_plainly_grounded(case, len(set(roots.values()))):
        return []
    number = {root: index for index, root in enumerate(dict.fromkeys(roots.values()))}
    level = np.array([number[roots[node]] for node, _ in topology.conductors])
    ground = len(level)
    ties = [tie for group in groups for tie in _ties(group, level)]
    order, first, second = np.concatenate(ties, axis=1)
    edges = order * (ground + 1) + first, order * (ground + 1) + second
    graph = sparse.coo_array((np.ones(len(order)), edges), shape=(order_count * (ground + 1),) * 2)
    parts = connected_components(graph, directed=False)[1].reshape(order_count, -1)
    floats = parts[:, :ground] != parts[:, ground:]
    return [
        pin
        for order in np.flatnonzero(floats.any(axis=1)).tolist()
        for pin in _pins(case, order, np.flatnonzero(floats[order]), parts[order])
    ]


def _is_plainly_grounded(case: Case, levels: int) -> bool:
    """One level of phases alone, all of it in service, behind a source with a zero sequence."""
    topology = case.topology
    return (
        levels == 1
        and topology.labels == topology.phases
        and all(branch.in_service for branch in case.branches.values())
        and any(s.in_service and s.grounds_its_node for s in case.sources.values())
    )


def _pins(case: Case, order: int, floating: np.ndarray, part_of: np.ndarray) -> list[Pin]:
    """A winding's own terminals are where a real part's stray capacitance centres it."""
    pairs = list(case.topology.conductors)
    windings = (node for b in case.branches.values() if b.ratings() for node, _ in b.ends)
    holders = (device.node for device in case.devices.values() if device.holds_voltage)
    preferred = (*windings, *(holders if case.topology.has_neutrals else ()), *case.node_names)
    rank = {node: index for index, node in enumerate(dict.fromkeys(preferred))}
    parts: dict[int, list[int]] = {}
    for conductor in floating.tolist():
        parts.setdefault(part_of[conductor], []).append(conductor)
    pins = []
    for conductors in parts.values():
        node = min((pairs[conductor][0] for conductor in conductors), key=rank.__getitem__)
        there = [conductor for conductor in conductors if pairs[conductor][0] == node]
        neutral = [conductor for conductor in there if pairs[conductor][1] == NEUTRAL]
        pins.append(Pin(order, node, tuple(neutral or there)))
    return pins


def _ties(group: Branches, level: np.ndarray) -> list[np.ndarray]:
    """Columns of an order and two conductors, or one and the ground, that a branch ties.

    A branch ties its terminals within each voltage level. Across a transformer's core, and to
    ground, it ties only what answers a common rise of a side's terminals with a current.
    """
    size = np.abs(group.matrix).max(axis=-1)  # (stamp, order, branch)
    conducts = size < 1 / _OPEN_SIEMENS if group.own_currents else size > _OPEN_SIEMENS
    weights = np.abs(group.incidence)
    used = weights > _ROUNDING * weights.max(axis=-1, keepdims=True)  # (stamp, branch, terminal)
    terminals = np.broadcast_to(group.terminals[:, None], used.shape)

    def first(among: np.ndarray) -> np.ndarray:
        return np.take_along_axis(terminals, among.argmax(axis=-1)[..., None], axis=-1)

    near = used & (level[terminals] == level[first(used)])
    sides = near, used & ~near
    anchors = np.where(near, first(near), first(sides[1]))
    stamp, order, branch, at = np.nonzero(
        conducts[..., None] & (used & (terminals != anchors))[:, None]
    )
    within = np.array([order, terminals[stamp, branch, at], anchors[stamp, branch, at]])
    feels = [conducts & _feels(group, group.incidence * side, size) for side in sides]
    stamp, order, branch = np.nonzero(feels[0] | feels[1])
    across = [
        np.where(own[stamp, order, branch], first(side)[stamp, branch, 0], len(level))
        for own, side in zip(feels, sides, strict=True)
    ]
    return [within, np.array([order, *across])]


def _feels(group: Branches, incidence: np.ndarray, size: np.ndarray) -> np.ndarray:
    """Whether a common rise of these terminals drives current: (stamp, order, branch)."""
    common = incidence.sum(axis=-1)
    common = np.where(np.abs(common) > _ROUNDING * np.abs(incidence).sum(axis=-1), common, 0)
    if group.own_currents or not common.any():
        return (common != 0)[:, None]
    current = np.abs((group.matrix * common[:, None, None]).sum(axis=-1))
    felt = current > _ROUNDING * size * np.abs(common).max(axis=-1)[:, None, None]
    return felt & (common != 0)[:, None]
