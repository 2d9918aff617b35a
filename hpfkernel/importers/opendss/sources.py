"""Voltage and current sources."""

from typing import Any

import numpy as np

from hpfkernel.elements.stamp import SEQUENCES, phasor
from hpfkernel.importers.draft import Draft, UnsupportedError
from hpfkernel.importers.opendss.branching import (
    conductor_pairs,
    groups,
    spectrum_rows,
)
from hpfkernel.importers.opendss.circuit import Circuit, Element, letters
from hpfkernel.schema.fields import LARGEST

_STEPS = {"pos": 1, "neg": -1, "zer": 0}  # each phase lags the one before by so many 120 degrees
_ALIKE = 1e-7  # relative


def add_source(element: Element, circuit: Circuit, draft: Draft) -> None:
    if element.phase_count != 3:
        raise UnsupportedError("a voltage source must have three phases")
    if any(element.nodes[1]):
        raise UnsupportedError("a voltage source must have its second terminal on the ground")
    if circuit.text("model").lower() == "ideal":
        raise UnsupportedError("Model=Ideal is not supported; use Model=Thevenin")
    _check_frequency(circuit)
    conductor_of = np.argsort(list(letters(element.nodes[0])))
    admittance = SEQUENCES @ element.admittance[1.0][:3, :3] @ SEQUENCES.conj().T
    positive, negative, zero = 1 / np.diag(admittance)
    if abs(negative / positive - 1) > 1e-6:
        raise UnsupportedError("its negative-sequence impedance differs from the positive")
    v_pu, angle = circuit.number("pu"), circuit.number("angle")
    rows = spectrum_rows(circuit)
    first_deg = next((degrees for order, _, degrees in rows if order == 1), 0.0)
    tones = [
        _tone(1, 100 * v_pu, angle, _STEPS[circuit.text("sequence").lower()[:3]], conductor_of)
    ]
    for order, percent, degrees in (row for row in rows if row[0] > 1):
        step = _STEPS.get(circuit.text("scantype").lower()[:3], order)
        shifted = degrees + order * (angle - first_deg)
        tones.append(_tone(order, percent * v_pu, shifted, step, conductor_of))
    forward = tones.pop(0) if tones[0]["sequence"] == "positive" else {"percent": 0.0}
    entry = {
        "node": element.buses[0],
        "rated_v": 1e3 * circuit.number("basekv") / 3**0.5,
        "v_pu": forward["percent"] / 100,
        "angle_deg": forward.get("angle_deg"),
        "z_sc_ohm": abs(positive),
        "r_over_x": _r_over_x(positive),
        "z0_ohm": abs(zero),
        "r0_over_x0": _r_over_x(zero),
        "harmonics": tones,
        "in_service": element.in_service(),
    }
    draft.add("sources", element.name, element.label, entry)


def _check_frequency(circuit: Circuit) -> None:
    if (hertz := circuit.number("frequency")) != circuit.frequency_hz:
        raise UnsupportedError(f"its frequency, {hertz:g} Hz, is not the circuit's")


def _tone(order: int, percent: float, degrees: float, step: int, conductors: Any) -> dict[str, Any]:
    """`conductors` are those of the source that feed phases a, b and c."""
    lag = step * (conductors[1] - conductors[0]) % 3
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
    balanced = [np.exp(-2j * np.pi / 3 * (node - 1)) * (node > 0) for node in nodes]
    # A branch from the ground to a phase is taken the other way round.
    signs = np.array([1 if nodes[start] else -1 for start, _ in pairs])
    frames = np.angle(signs * np.array([balanced[start] - balanced[end] for start, end in pairs]))
    injected = {
        order: -signs * amperes[: len(pairs)] * np.exp(-1j * order * frames)
        for order, (_, amperes) in element.solved.items()
        if np.abs(amperes).max() > 1e-10
    }
    unequal = any(np.abs(i - i[0]).max() > _ALIKE * np.abs(i).max() for i in injected.values())
    for name, keys, branches in groups(element, pairs, apart=unequal):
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
