"""How the branches of a load, shunt or generator sit on its bus, and what spectrum it has."""

from typing import Any, NamedTuple

import numpy as np

from hpfkernel.importers.draft import Draft, IdleError, UnsupportedError
from hpfkernel.importers.opendss.circuit import Circuit
from hpfkernel.importers.opendss.element import Element
from hpfkernel.schema.conductors import GROUND, NEUTRAL

OPEN_FROM_OHM = 1e11  # scripts write such values, up to 1e99, for an open circuit
_SOLID_OHM = 1e-6  # the engine's own, for Rneut=0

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


def groups(
    element: Element, pairs: list[Pair], circuit: Circuit, apart: bool = False
) -> list[Group]:
    """One wye or delta if the branches form it, and otherwise a device for each branch."""
    nodes = [node for terminal in element.nodes for node in terminal]
    labels = circuit.conductors.labels(element.buses[0], nodes)
    ends = [(labels[start], labels[end]) for start, end in pairs]
    starts, stars = [start for start, _ in ends], [end for _, end in ends]
    if 1 < len(ends) <= 3 and not apart and len(set(starts)) == len(starts):
        everything = list(range(len(ends)))
        has_name = stars[0] in (GROUND, NEUTRAL) or len(ends) == 3
        if len(set(stars)) == 1 and has_name and not {GROUND, stars[0]} & set(starts):
            return [_group(element, element.name, [*starts, stars[0]], "wye", everything)]
        if len(ends) == 3 and stars == [*starts[1:], starts[0]]:
            return [_group(element, element.name, starts, "delta", everything)]
    found = []
    for branch, (start, end) in enumerate(ends):
        if start != end:  # else it is shorted, and does nothing
            own = [end, start] if start == GROUND else [start, end]
            suffix = "".join(label for label in own if label != GROUND)
            name = f"{element.name}.{suffix}" if len(ends) > 1 else element.name
            connection = "wye" if own[1] in (GROUND, NEUTRAL) else "delta"
            found.append(_group(element, name, own, connection, [branch]))
    if not found:
        raise IdleError("each of its branches starts and ends on the same node")
    if len(found) > 1:
        circuit.draft.assume("Each branch is an entry of its own, such as NAME.ab", element.label)
    return found


def _group(
    element: Element, name: str, labels: list[str], connection: str, own: list[int]
) -> Group:
    keys = {"node": element.buses[0], "phases": labels, "connection": connection}
    return Group(name, keys | {"in_service": element.in_service()}, own)


def neutral_ohm(ohm: float, reactance: float, circuit: Circuit) -> complex | None:
    """From the selected element's Rneut and Xneut. A negative Rneut leaves the star point open."""
    if ohm < 0 or max(ohm, reactance) >= OPEN_FROM_OHM:
        return None
    return complex(ohm, reactance * circuit.frequency_hz / circuit.number("basefreq"))


def add_earthing(
    element: Element, name: str, bus: str, label: str, ohm: complex, circuit: Circuit
) -> None:
    entry = {"node": bus, "phases": [label, GROUND], "in_service": element.enabled}
    entry |= {
        "r_ohm": ohm.real if ohm else _SOLID_OHM,
        "l_mh": 1e3 * ohm.imag / circuit.omega or None,
    }
    circuit.draft.assume("Rneut and Xneut are a shunt of their own, NAME.neutral", element.label)
    circuit.draft.add("shunts", name, element.label, entry)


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
