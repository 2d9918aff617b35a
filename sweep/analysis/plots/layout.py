"""Where a grid's nodes lie: their distance from the supply, and their place in a drawing."""

from typing import TYPE_CHECKING

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components, dijkstra

if TYPE_CHECKING:
    from hpfkernel.case import Case

# A switch or a transformer has no length, but the graph routines read 0 as "not connected".
NO_LENGTH_M = 1e-6


class Layout:
    """The grid as a forest of shortest paths from its sources, or from formers on an island."""

    def __init__(self, case: "Case") -> None:
        self.case, self.nodes = case, list(case.node_names)
        index = {name: at for at, name in enumerate(self.nodes)}
        lengths: dict[tuple[int, int], float] = {}
        opened = []
        spokes = ((b, node) for b in case.branches.values() for node, _ in b.ends[1:])
        for branch, node in spokes:  # from its first end to each other
            low, high = sorted((index[branch.ends[0][0]], index[node]))
            if low == high:
                continue
            length = max(getattr(branch, "length_m", 0), NO_LENGTH_M)
            if branch.in_service:
                lengths[low, high] = min(length, lengths.get((low, high), np.inf))
            else:
                opened.append((low, high))
        self.edges = np.array(list(lengths), dtype=int).reshape(-1, 2)
        self.open_edges = np.array(opened, dtype=int).reshape(-1, 2)
        ends = tuple(self.edges.T.astype(np.int32))
        graph = coo_array((list(lengths.values()), ends), shape=(len(index),) * 2).tocsr()

        self.devices: dict[str, list[int]] = {}
        for name, kind in case.device_kinds.items():
            if case.devices[name].in_service:
                self.devices.setdefault(kind, []).append(index[case.devices[name].node])
        part = connected_components(graph, directed=False)[1]
        roots = list(dict.fromkeys(self.devices.get("source", [])))
        held = set(part[roots])
        for node in (*self.devices.get("former", []), *range(len(index))):
            if part[node] not in held:
                held.add(part[node])
                roots.append(node)
        self.distance_m, self.parent, _ = dijkstra(
            graph, directed=False, indices=roots, return_predecessors=True, min_only=True
        )
        self.outwards = np.argsort(self.distance_m, kind="stable")  # parents come first

    def map_positions(self) -> np.ndarray | None:
        """The case's own x and y, (node, 2), if most nodes have them. The rest join a neighbour."""
        given = (self.case.nodes.get(name) for name in self.nodes)
        xy = np.array([(n.x, n.y) if n else (None, None) for n in given], dtype=float)
        xy[np.isnan(xy).any(axis=1)] = np.nan
        if np.isfinite(xy[:, 0]).mean() <= 0.5:
            return None
        children = [node for node in self.outwards if self.parent[node] >= 0]
        for node in reversed(children):
            if np.isnan(xy[self.parent[node], 0]):
                xy[self.parent[node]] = xy[node]
        for node in children:
            if np.isnan(xy[node, 0]):
                xy[node] = xy[self.parent[node]]
        return xy if np.isfinite(xy).all() and np.ptp(xy, axis=0).any() else None

    def tree_positions(self) -> np.ndarray:
        """A schematic, (node, 2): steps from the supply across, and a row for each feeder end.

        The longest continuation goes straight on. Laterals that leave later take the nearer rows,
        so that no lines cross.
        """
        count = len(self.nodes)
        reach, steps = np.zeros(count), np.zeros(count)
        children: list[list[int]] = [[] for _ in range(count)]
        fed = [node for node in self.outwards if self.parent[node] >= 0]
        for node in fed:
            steps[node] = steps[self.parent[node]] + 1
            children[self.parent[node]].append(node)
        for node in reversed(fed):
            reach[self.parent[node]] = max(reach[self.parent[node]], reach[node] + 1)
        rows, row = np.zeros(count), 0
        waiting = np.flatnonzero(self.parent < 0).tolist()[::-1]
        while waiting:
            node = waiting.pop()
            rows[node] = row
            row -= not children[node]
            waiting += sorted(children[node], key=lambda child: reach[child])
        return np.column_stack([steps, rows])
