"""How the branches of a load, shunt or generator sit on its bus, and what spectrum it has."""

from typing import Any, NamedTuple

import numpy as np

from hpfkernel.importers.draft import Draft, UnsupportedError
from hpfkernel.importers.opendss.circuit import EXPLICIT_NEUTRAL, Circuit, Element, letters

Pair = tuple[int, int]  # the conductors at a branch's ends, counted over all terminals


class Group(NamedTuple):
    """Branches that make one device of a case."""

    name: str
    keys: dict[str, Any]  # node, phases, connection and in_service
    branches: list[int]


def conductor_pairs(element: Element, is_delta: bool) -> list[Pair]:
    count, conductors = element.phase_count, len(element.nodes[0])
    if is_delta:
        return [(phase, (phase + 1) % conductors) for phase in range(count)]
    if len(element.nodes) == 2:
        return [(phase, conductors + phase) for phase in range(count)]
    return [(phase, count) for phase in range(count)]


def incidence(pairs: list[Pair], conductors: int) -> np.ndarray:
    """(branch, conductor)"""
    starts, ends = (np.eye(conductors)[list(side)] for side in zip(*pairs, strict=True))
    return starts - ends


def groups(element: Element, pairs: list[Pair], apart: bool = False) -> list[Group]:
    """One wye or delta if the branches form it, and otherwise a device for each branch."""
    nodes = [node for terminal in element.nodes for node in terminal]
    ends = [(nodes[start], nodes[end]) for start, end in pairs]
    starts, everything = [start for start, _ in ends], list(range(len(ends)))
    if max(map(max, ends)) > 3:
        raise UnsupportedError(EXPLICIT_NEUTRAL)
    if len(ends) > 1 and not apart and 0 not in starts and len(set(starts)) == len(starts):
        if not any(end for _, end in ends):
            return [_group(element, element.name, starts, "wye", everything)]
        if len(ends) == 3 and [end for _, end in ends] == [*starts[1:], starts[0]]:
            return [_group(element, element.name, starts, "delta", everything)]
    found = []
    for branch, pair in enumerate(ends):
        if pair[0] != pair[1]:  # else it is shorted, and does nothing
            own = [node for node in pair if node]
            name = f"{element.name}.{letters(own)}" if len(ends) > 1 else element.name
            found.append(_group(element, name, own, "wye" if 0 in pair else "delta", [branch]))
    if not found:
        raise UnsupportedError("each of its branches starts and ends on the same node")
    return found


def _group(element: Element, name: str, nodes: list[int], connection: str, own: list[int]) -> Group:
    keys = {"node": element.buses[0], "phases": letters(nodes), "connection": connection}
    return Group(name, keys | {"in_service": element.in_service()}, own)


def branch_volts(element: Element, circuit: Circuit, is_delta: bool) -> float:
    if circuit.number("kv") <= 0:
        raise UnsupportedError("its kV must be above 0")
    between_phases = not is_delta and element.phase_count in {2, 3}
    return 1e3 * circuit.number("kv") / (3**0.5 if between_phases else 1)


def add_spectrum(circuit: Circuit, draft: Draft) -> str | None:
    """The name of the selected element's spectrum, unless it has no harmonics."""
    rows, name = spectrum_rows(circuit), circuit.text("spectrum").lower()
    if all(order == 1 for order, _, _ in rows):
        return None
    if name == "defaultload":
        sentence = "Loads with no spectrum of their own emit OpenDSS's defaultload (27 % THD)"
        draft.warn(sentence)
    draft.data.setdefault("spectra", {})[name] = [
        {"order": order, "percent": 100 if order == 1 else round(size, 10), "angle_deg": angle}
        for order, size, angle in rows
    ]
    return name


def spectrum_rows(circuit: Circuit) -> list[tuple[int, float, float]]:
    """Order, percent and angle of the selected element's spectrum, each order once."""
    name = circuit.text("spectrum").lower()
    rows: dict[int, tuple[int, float, float]] = {}
    for order, percent, angle in circuit.spectra[name]:
        if abs(order - round(order)) >= 0.01 or round(order) < 1:
            raise UnsupportedError(f"its spectrum {name} has order {order:g}, which is no harmonic")
        rows.setdefault(round(order), (round(order), abs(percent), angle + 180 * (percent < 0)))
    return list(rows.values())
