"""Parts of the grid with no path to ground, such as the delta side of a transformer.

Their common-mode voltage is undetermined. A conductance to ground, the pin, holds it at zero, and
changes nothing else as long as it carries no current.
"""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import null_space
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
    within, across = zip(*(_ties(group, level) for group in groups), strict=True)
    order, first, second = np.concatenate(within, axis=1)
    ground = len(level)
    edges = order * (ground + 1) + first, order * (ground + 1) + second
    graph = sparse.coo_array((np.ones(len(order)), edges), shape=(order_count * (ground + 1),) * 2)
    parts = connected_components(graph, directed=False)[1].reshape(order_count, -1)
    windings = sparse.vstack([rows for rows, _ in across], format="csr")
    conducts = np.hstack([flags for _, flags in across])
    pins: list[Pin] = []
    known: dict[bytes, list[Pin]] = {}  # most orders are alike
    for at in np.flatnonzero((parts[:, :ground] != parts[:, ground:]).any(axis=1)).tolist():
        _, firsts, own = np.unique(parts[at], return_index=True, return_inverse=True)
        part = np.where(own == own[ground], -1, firsts[own])[:ground]  # by its first conductor
        if (key := part.tobytes() + conducts[at].tobytes()) not in known:
            known[key] = _pins(case, _free_modes(part, windings[conducts[at]]))
        pins += [pin._replace(order=at) for pin in known[key]]
    return pins


def _is_plainly_grounded(case: Case, levels: int) -> bool:
    """One level of phases alone, all of it in service, behind a source with a zero sequence."""
    topology = case.topology
    return (
        levels == 1
        and topology.labels == topology.phases
        and all(branch.in_service for branch in case.branches.values())
        and any(s.in_service and s.grounds_its_node for s in case.sources.values())
    )


def _free_modes(
    part: np.ndarray, windings: sparse.csr_array
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Conductors, and as columns the ways in which they can move without any current.

    Each part that is not grounded has one voltage, and each winding is one equation among those.
    """
    floating = np.flatnonzero(part >= 0)
    _, own = np.unique(part[floating], return_inverse=True)
    members = sparse.csr_array((np.ones(len(own)), (floating, own)), (len(part), own.max() + 1))
    equations = (windings @ members).tocsr()
    equations.data[np.abs(equations.data) < _ROUNDING] = 0
    equations.eliminate_zeros()
    is_free = np.ones(members.shape[1], bool)
    while len(lone := np.flatnonzero(np.diff(equations.indptr) == 1)):  # each fixes its part
        is_free[equations.indices[equations.indptr[lone]]] = False
        equations = (equations @ sparse.diags_array(1.0 * is_free)).tocsr()
        equations.eliminate_zeros()
    cluster = connected_components(abs(equations).T @ abs(equations), directed=False)[1]
    by_column = equations.tocsc()
    for label in np.unique(cluster[is_free]):
        columns = np.flatnonzero(cluster == label)
        block = by_column[:, columns].tocsr()
        block = block[np.diff(block.indptr) > 0].toarray()
        modes = null_space(block, _ROUNDING) if len(block) else np.ones((1, 1))
        if modes.size:
            chosen = cluster[own] == label
            yield floating[chosen], modes[np.searchsorted(columns, own[chosen])]


def _pins(case: Case, free: Iterable[tuple[np.ndarray, np.ndarray]]) -> list[Pin]:
    """A winding's own terminals are where a real part's stray capacitance centres it."""
    pairs = list(case.topology.conductors)
    windings = (node for b in case.branches.values() if b.ratings() for node, _ in b.ends)
    holders = (device.node for device in case.devices.values() if device.holds_voltage)
    preferred = (*windings, *(holders if case.topology.has_neutrals else ()), *case.node_names)
    rank = {node: index for index, node in enumerate(dict.fromkeys(preferred))}
    pins = []
    for conductors, modes in free:
        while modes.size:
            moving = conductors[np.abs(modes).max(axis=1) > _ROUNDING].tolist()
            node = min((pairs[conductor][0] for conductor in moving), key=rank.__getitem__)
            there = [conductor for conductor in moving if pairs[conductor][0] == node]
            there = [c for c in there if pairs[c][1] == NEUTRAL] or there
            if np.abs(modes[np.isin(conductors, there)].sum(axis=0)).max() < _ROUNDING:
                there = there[:1]  # they move against each other
            pins.append(Pin(0, node, tuple(there)))
            modes = modes @ null_space(modes[np.isin(conductors, there)].sum(axis=0)[None])
    return pins


def _ties(
    group: Branches, level: np.ndarray
) -> tuple[np.ndarray, tuple[sparse.csr_array, np.ndarray]]:
    """What its branches tie within a voltage level, and the equations of those across a core.

    The first are columns of an order and two conductors, or one and the ground. The second are
    rows of weights on the conductors, with whether each conducts, as (order, row).
    """
    size = np.abs(group.matrix).max(axis=-1)  # (stamp, order, branch)
    conducts = size < 1 / _OPEN_SIEMENS if group.own_currents else size > _OPEN_SIEMENS
    largest = np.abs(group.incidence).max(axis=-1, keepdims=True)
    used = np.abs(group.incidence) > _ROUNDING * largest  # (stamp, branch, terminal)
    terminals = np.broadcast_to(group.terminals[:, None], used.shape)
    first = np.take_along_axis(terminals, used.argmax(axis=-1)[..., None], axis=-1)
    is_winding = (used & (level[terminals] != level[first])).any(axis=-1)
    ties = conducts & ~is_winding[:, None]
    stamp, order, branch, at = np.nonzero(ties[..., None] & (used & (terminals != first))[:, None])
    between = [order, terminals[stamp, branch, at], first[stamp, branch, 0]]
    stamp, order, branch = np.nonzero(ties & _feels(group, size))
    to_ground = [order, first[stamp, branch, 0], np.full(len(order), len(level))]
    weights = (group.incidence * used)[is_winding] / largest[is_winding]
    index = np.indices(weights.shape)[0].ravel(), terminals[is_winding].ravel()
    rows = sparse.csr_array((weights.ravel(), index), (len(weights), len(level)))
    return np.hstack([between, to_ground]), (rows, conducts.swapaxes(0, 1)[:, is_winding])


def _feels(group: Branches, size: np.ndarray) -> np.ndarray:
    """Whether a common rise of its terminals drives current: (stamp, order, branch)."""
    incidence = group.incidence
    common = incidence.sum(axis=-1)
    common = np.where(np.abs(common) > _ROUNDING * np.abs(incidence).sum(axis=-1), common, 0)
    if group.own_currents or not common.any():
        return (common != 0)[:, None]
    current = np.abs((group.matrix * common[:, None, None]).sum(axis=-1))
    felt = current > _ROUNDING * size * np.abs(common).max(axis=-1)[:, None, None]
    return felt & (common != 0)[:, None]
