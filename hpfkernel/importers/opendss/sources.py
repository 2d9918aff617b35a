"""Voltage and current sources."""

from typing import Any

import numpy as np

from hpfkernel.blocks.phases import phasor
from hpfkernel.elements.stamp import SEQUENCES
from hpfkernel.importers.draft import Draft, UnsupportedError
from hpfkernel.importers.opendss.branching import (
    conductor_pairs,
    groups,
    spectrum_rows,
)
from hpfkernel.importers.opendss.circuit import PROBES, Circuit
from hpfkernel.importers.opendss.element import Element
from hpfkernel.schema.conductors import GROUND, NEUTRAL, PHASES
from hpfkernel.schema.fields import LARGEST

_STEPS = {"pos": 1, "neg": -1, "zer": 0}  # each phase lags the one before by so many 120 degrees
_ALIKE = 1e-7  # relative
_UNGROUNDED = 2e-9  # a zero-sequence admittance this far below the positive counts as none


def add_source(element: Element, circuit: Circuit, draft: Draft) -> None:
    _check_frequency(circuit)
    count, bus = element.phase_count, element.buses[0]
    poles = circuit.conductors.labels(bus, element.nodes[0])
    if count > 3 or GROUND in poles or len(set(poles)) < count:
        raise UnsupportedError("a voltage source must feed one to three distinct conductors")
    conductor_of = np.arange(3)
    if sorted(poles) == list(PHASES):
        conductor_of, poles = np.argsort(poles), list(PHASES)
    entry = _impedances(element, circuit) | _voltages(count, conductor_of, circuit)
    star = _star_point(element, circuit, draft)
    volts = 1e3 * circuit.number("basekv") / {1: 1, 2: 2, 3: 3**0.5}[count]
    if count == 3 and "z0_ohm" not in entry:
        entry |= {"connection": "floating_wye", "phases": poles}
        entry["harmonics"] = [tone for tone in entry["harmonics"] if tone["sequence"] != "zero"]
    elif star in (GROUND, NEUTRAL) or count == 3:
        entry["phases"] = [*poles, star]
    elif count == 1:
        entry |= {"connection": "delta", "phases": [*poles, star]}
        volts /= 3**0.5
    else:
        raise UnsupportedError("a two-phase source must return through the ground or a neutral")
    place = {"node": bus, "rated_v": volts, "in_service": element.in_service()}
    draft.add("sources", element.name, element.label, place | entry)


def _star_point(element: Element, circuit: Circuit, draft: Draft) -> str:
    """One on another bus is joined to it by a switch."""
    (bus, other), (node, *rest) = element.buses, element.nodes[1]
    if set(rest) - {node}:
        raise UnsupportedError("a voltage source must have its second terminal on one node")
    if bus == other or not node:
        return circuit.conductors.label(bus, node)
    star = circuit.conductors.private(bus, "star")
    ends = {"from": bus, "to": other, "to_phases": circuit.conductors.labels(other, [node])}
    draft.add("switches", f"{element.name}.star", element.label, ends | {"phases": [star]})
    return star


def _impedances(element: Element, circuit: Circuit) -> dict[str, Any]:
    count = element.phase_count
    rows = {1: np.eye(1), 2: np.array([[1, -1], [1, 1]]) / 2**0.5, 3: SEQUENCES}[count]

    def siemens(order: float) -> np.ndarray:
        return np.diag(rows @ element.admittance[order][:count, :count] @ rows.conj().T)

    entry: dict[str, Any] = {}
    order = 1.0
    if circuit.text("model").lower() == "ideal":  # it is so at the fundamental only
        ohm, order = 1 / siemens(1.0)[0], PROBES[-1]
        entry = {"r_fundamental_ohm": max(ohm.real, 0), "x_fundamental_ohm": max(ohm.imag, 0)}
    keys = [("z_sc_ohm", "r_over_x"), ("z2_ohm", "r2_over_x2"), ("z0_ohm", "r0_over_x0")]
    values = siemens(order)
    for (size, ratio), value in zip(keys[:: 4 - count], values, strict=False):
        if size == "z2_ohm" and abs(value / values[0] - 1) < 1e-6:
            continue
        if abs(value) > _UNGROUNDED * abs(values[0]):
            ohm = complex((1 / value).real, (1 / value).imag / order)
            entry |= {size: abs(ohm), ratio: abs(_r_over_x(ohm))}
            if min(ohm.real, ohm.imag) < -1e-5 * abs(ohm):
                if size != "z0_ohm":
                    raise UnsupportedError("its impedance is negative")
                signed = np.sign(ohm.imag or ohm.real) * abs(ohm)
                entry |= {size: signed, ratio: _r_over_x(ohm), "allow_negative": True}
                sentence = "A negative Z0, as from an MVAsc1 above 1.5 times MVAsc3, is kept"
                circuit.draft.warn(sentence, element.label)
    return entry | {"z2_as_in_opendss": "z2_ohm" in entry}


def _voltages(count: int, conductor_of: np.ndarray, circuit: Circuit) -> dict[str, Any]:
    v_pu, angle = circuit.number("pu"), circuit.number("angle")
    rows = spectrum_rows(circuit)
    first_deg = next((degrees for order, _, degrees in rows if order == 1), 0.0)
    step = _STEPS[circuit.text("sequence").lower()[:3]]
    tones = [_tone(1, 100 * v_pu, angle, step, conductor_of, count)]
    for order, percent, degrees in (row for row in rows if row[0] > 1):
        step = _STEPS.get(circuit.text("scantype").lower()[:3], order)
        shifted = degrees + order * (angle - first_deg)
        tones.append(_tone(order, percent * v_pu, shifted, step, conductor_of, count))
    forward = tones.pop(0) if tones[0]["sequence"] == "positive" else {"percent": 0.0}
    angle_deg = forward.get("angle_deg")
    return {"v_pu": forward["percent"] / 100, "angle_deg": angle_deg, "harmonics": tones}


def _check_frequency(circuit: Circuit) -> None:
    if (hertz := circuit.number("frequency")) != circuit.frequency_hz:
        raise UnsupportedError(f"its frequency, {hertz:g} Hz, is not the circuit's")


def _tone(
    order: int, percent: float, degrees: float, step: int, conductors: Any, count: int
) -> dict[str, Any]:
    """`conductors` are those of the source that feed phases a, b and c."""
    lag = step * (conductors[1] - conductors[0]) % count if count > 1 else 1
    angle = np.angle(phasor(1, degrees - 120 * step * conductors[0]), deg=True)
    sequence = ("zero", "positive", "negative")[lag]
    return {"order": order, "percent": percent, "angle_deg": round(angle, 10), "sequence": sequence}


def _r_over_x(impedance: complex) -> float:
    ratio = impedance.real / impedance.imag if impedance.imag else LARGEST
    return LARGEST if abs(ratio) > LARGEST else round(ratio, 12)


def add_isource(element: Element, circuit: Circuit, draft: Draft) -> None:
    """One device if its branches inject alike, each in its own time frame; else one for each."""
    _check_frequency(circuit)
    try:
        spectrum_rows(circuit)
    except UnsupportedError as error:
        raise UnsupportedError(
            f"{error}; if it serves a frequency scan, import with --leave-out {element.label} "
            "and use `hpf scan`"
        ) from None
    if any(element.nodes[1]) and len(set(element.buses)) == 2:
        raise UnsupportedError("a current source between two buses is not supported")
    if not element.solved:
        raise UnsupportedError("OpenDSS has not solved its output")
    draft.assume("Current sources are Norton equivalents without admittance", element.label)
    pairs = conductor_pairs(element, False)
    nodes = [node for terminal in element.nodes for node in terminal]
    balanced = [np.exp(-2j * np.pi / 3 * (node - 1)) * (0 < node < 4) for node in nodes]
    # A branch from the ground to a phase is taken the other way round.
    signs = np.array([1 if nodes[start] else -1 for start, _ in pairs])
    across = signs * np.array([balanced[start] - balanced[end] for start, end in pairs])
    if not across.all():
        raise UnsupportedError("each branch of a current source must touch node 1, 2 or 3")
    frames = np.angle(across)
    injected = {
        order: -signs * amperes[: len(pairs)] * np.exp(-1j * order * frames)
        for order, (_, amperes) in element.solved.items()
        if np.abs(amperes).max() > 1e-10
    }
    unequal = any(np.abs(i - i[0]).max() > _ALIKE * np.abs(i).max() for i in injected.values())
    for name, keys, branches in groups(element, pairs, circuit, apart=unequal):
        currents = ((order, amperes[branches[0]]) for order, amperes in injected.items())
        table = [
            {
                "order": order,
                "i_a": abs(current),
                "angle_deg": round(np.angle(current, deg=True), 8),
            }
            for order, current in currents
        ]
        values = {"table": table, "angle_reference": "absolute"}
        kind = draft.shared("norton_types", name, element.label, values)
        draft.add("nortons", name, element.label, keys | {"type": kind})
