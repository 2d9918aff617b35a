"""The nodes of a case: their order, conductors and nominal voltages."""

import math
import re
from collections.abc import Hashable, Mapping
from typing import Any

from hpfkernel.case.names import UNRATED
from hpfkernel.kinds import BRANCH_SECTIONS
from hpfkernel.schema.conductors import GROUND, NEUTRAL, PHASES, Labels, in_order, joined, own_star
from hpfkernel.schema.fields import FrozenDict
from hpfkernel.schema.groups import Groups

_ROUNDED = 0.01  # windings of 7.2 kV and 12.47 kV over root three are rated alike
_NEAR = 0.2  # a rating this close to another was probably meant for the same level
_FAR = 2  # no winding serves a level whose voltage differs by this factor

_PHASES = frozenset(PHASES)


class Topology:
    """It does not depend on what is in service, so an outage keeps the results' shape.

    Conductors are numbered node by node. The numbers after them are each node's ground.
    """

    def __init__(self, case: Any) -> None:
        reached = {name: set(node.unsupplied or ()) for name, node in case.nodes.items()}
        self.levels = Groups()  # of the nodes that lines and the like join
        for branch in case.branches.values():
            ends = branch.ends
            for node, labels in ends:
                reached.setdefault(node, set()).update(labels)
            for node, _ in () if branch.ratings() else ends[1:]:
                if not _changes_level(case, ends):
                    self.levels.join(ends[0][0], node)
        for name, device in case.devices.items():
            if device.has_own_star:
                reached.setdefault(device.node, set()).add(own_star(name))
            if device.holds_voltage:
                reached.setdefault(device.node, set()).update(device.phases)
            elif not isinstance(device.phases, str):  # a label of its own, such as a star point
                reached.setdefault(device.node, set()).update(set(device.phases) - {*"abcn"})

        self.nodes = tuple(sorted(reached, key=_natural_order))
        self.labels: Mapping[str, Labels] = FrozenDict(
            (node, joined(in_order(reached[node] - {GROUND}))) for node in self.nodes
        )
        self.phases = FrozenDict((n, "".join(sorted(reached[n] & _PHASES))) for n in self.nodes)
        pairs = [(node, label) for node in self.nodes for label in self.labels[node]]
        self.conductors = {pair: index for index, pair in enumerate(pairs)}
        self.has_neutrals = any(NEUTRAL in labels for labels in reached.values())
        grounds = {(node, GROUND): index for index, node in enumerate(self.nodes, len(pairs))}
        self.numbers = self.conductors | grounds
        elements = (*case.branches.values(), *case.devices.values())
        split = {self.levels.root(node) for each in elements for node in each.split_nodes()}
        # Their phases a and b are in opposition.
        self.split_phase = frozenset(
            n for n in self.nodes if split and self.levels.root(n) in split
        )
        self.rating_faults: list[tuple[tuple[str, ...], str]] = []
        self.rating_doubts: list[str] = []
        self.nominal = FrozenDict(self._nominal_voltages(case))

    def terminals(self, node: str, labels: Labels) -> tuple[int, ...]:
        return tuple([self.numbers[node, label] for label in labels])

    def _nominal_voltages(self, case: Any) -> dict[str, float]:
        """A level is rated by `nodes`, else by a winding, else by the case."""
        levels = self.levels
        stated = [(("nodes", name), name, node.rating) for name, node in case.nodes.items()]
        by_node = self._agreed([entry for entry in stated if entry[2]], 1e-6)
        units = [
            ((section, name), unit)
            for section in BRANCH_SECTIONS
            for name, unit in getattr(case, section).items()
            if unit.ratings()
        ]
        windings = [
            (keys, node, volts)
            for keys, unit in sorted(units, key=_precedence)
            for (node, _), volts in zip(unit.ends, unit.ratings(), strict=True)
            if volts
        ]
        for keys, node, volts in windings:
            if not 1 / _FAR < volts / by_node.get(levels.root(node), volts) < _FAR:
                message = (
                    f"its winding at {node} is for {volts:.6g} V to ground, but that level is "
                    f"rated {by_node[levels.root(node)]:.6g} V; are from and to swapped?"
                )
                self.rating_faults.append((keys, message))
        windings = [entry for entry in windings if levels.root(entry[1]) not in by_node]
        by_winding = self._agreed(windings, _ROUNDED)
        rated = by_winding | by_node
        nominal = {node: rated.get(levels.root(node), case.rating or 0.0) for node in self.nodes}
        if unrated := next((node for node, volts in nominal.items() if not volts), None):
            self.rating_faults.append((("v_ln_v",), f"{UNRATED} {unrated}"))
        for level, volts in by_winding.items() if case.rating else ():
            if _ROUNDED < abs(volts / (case.rating or volts) - 1) < _NEAR:
                self.rating_doubts.append(
                    f"a transformer's winding rates the level of {level} at {volts:.6g} V, not at "
                    f"the case's {case.rating:.6g} V; to change that, rate {level} under nodes"
                )
        return nominal

    def _agreed(self, ratings: list, tolerance: float) -> dict[Hashable, float]:
        agreed: dict[Hashable, float] = {}
        for keys, node, volts in ratings:
            first = agreed.setdefault(self.levels.root(node), volts)
            if not math.isclose(first, volts, rel_tol=tolerance):
                message = (
                    f"rates node {node} at {volts:.6g} V, but its voltage level is also rated "
                    f"{first:.6g} V; give the level one rating under nodes"
                )
                self.rating_faults.append((keys, message))
        return agreed


def _changes_level(case: Any, ends: tuple[tuple[str, Labels], ...]) -> bool:
    """Numbered conductors may carry another voltage, as at an autotransformer's one node."""
    if all(isinstance(labels, str) for _, labels in ends):
        return False
    ratings = [getattr(case.nodes.get(node), "rating", None) or 0.0 for node, _ in ends]
    return min(ratings) > 0 and max(ratings) > (1 + _NEAR) * min(ratings)


def _precedence(entry: tuple[tuple[str, str], Any]) -> tuple[bool, tuple[str, str]]:
    """Three-phase units rate a level first, whatever the order of the file."""
    keys, unit = entry
    return len(unit.ends[0][1]) < 3, keys


def _natural_order(name: str) -> tuple[list[str | int], str]:
    """N2 before N10, whatever the order of the file."""
    parts = re.split(r"([0-9]+)", name)
    return [int(part) if index % 2 else part for index, part in enumerate(parts)], name
