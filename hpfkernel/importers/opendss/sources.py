"""Voltage and current sources, and generators of all kinds."""

from typing import Any

import numpy as np

from hpfkernel.elements.stamp import SEQUENCES, phasor
from hpfkernel.importers.draft import Draft, UnsupportedError
from hpfkernel.importers.opendss.branching import (
    Pair,
    conductor_pairs,
    groups,
    incidence,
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


def add_generator(element: Element, circuit: Circuit, draft: Draft) -> None:
    """A generator, PV system or storage: its solved power, and a Norton equivalent at harmonics."""
    is_delta = circuit.text("conn") == "delta"
    pairs = conductor_pairs(element, is_delta)
    groups(element, pairs)
    spectrum_rows(circuit)
    if len(element.solved) < 2:
        raise UnsupportedError("OpenDSS has not solved its output")
    volts, amperes, _ = element.solved[1]
    across = np.array([volts[start] - volts[end] for start, end in pairs])
    kva = across * _in_branches(amperes, pairs).conj() / 1e3
    if is_delta and len(pairs) == 3:  # the terminals do not show what circulates
        kva = np.full(3, kva.mean())
    unequal = np.abs(kva - kva.mean()).max() > 1e-6 * np.abs(kva).max()
    for name, keys, branches in groups(element, pairs, apart=unequal):
        power = np.round(kva[branches].sum(), 7)
        entry = {"p_kw": power.real, "q_kvar": power.imag, "model": "power"}
        draft.add("loads", name, element.label, keys | entry | {"harmonic_admittance": False})
    draft.assume(
        "Generation is a load of constant negative power, as solved, plus a Norton equivalent with "
        f"OpenDSS's impedance up to order {circuit.highest} and its emission at that power",
        element.label,
    )
    order = max(element.solved)
    primitive = element.solved[order][2]
    siemens = -primitive[pairs[0]]
    if element.phase_count == 1 and all(element.nodes[0]):
        draft.warn(
            "Between two phases, where OpenDSS's harmonic model is no circuit; it emits nothing "
            "here, and the harmonics were not compared",
            element.label,
        )
        siemens, element.solved = primitive[0, 0], {}
        draft.voltages = {"1": draft.voltages["1"]}
    orders = range(2, circuit.highest + 1)
    admittance = {h: complex(siemens.real, siemens.imag * order / h) for h in orders}
    _add_nortons(element, pairs, admittance, circuit.number("kva"), draft)


def add_isource(element: Element, circuit: Circuit, draft: Draft) -> None:
    _check_frequency(circuit)
    spectrum_rows(circuit)
    if any(element.nodes[1]) and len(set(element.buses)) == 2:
        raise UnsupportedError("a current source between two buses is not supported")
    if len(element.solved) < 2:
        raise UnsupportedError("OpenDSS has not solved its output")
    draft.assume("Current sources are Norton equivalents without admittance", element.label)
    _add_nortons(element, conductor_pairs(element, False), {}, 1.0, draft)


def _in_branches(amperes: np.ndarray, pairs: list[Pair]) -> np.ndarray:
    """The branch currents that give these currents at the terminals."""
    if {end for _, end in pairs}.isdisjoint(start for start, _ in pairs):
        return amperes[[start for start, _ in pairs]]
    return np.linalg.lstsq(incidence(pairs, len(amperes)).T, amperes, rcond=None)[0]


def _add_nortons(
    element: Element, pairs: list[Pair], admittance: dict[int, complex], scale: float, draft: Draft
) -> None:
    """One device if its branches inject alike, each in its own time frame; else one for each."""
    nodes = [node for terminal in element.nodes for node in terminal]
    balanced = [np.exp(-2j * np.pi / 3 * (node - 1)) * (node > 0) for node in nodes]
    # A branch from the ground to a phase is taken the other way round.
    signs = np.array([1 if nodes[start] else -1 for start, _ in pairs])
    frames = np.angle(signs * np.array([balanced[start] - balanced[end] for start, end in pairs]))
    injected = {}
    for order, (volts, amperes, primitive) in element.solved.items():
        if order > 1 or not admittance:
            passive = primitive @ volts
            own = signs * _in_branches(passive - amperes, pairs) * np.exp(-1j * order * frames)
            if np.abs(own).max() > _ALIKE * max(np.abs(passive).max(), 1e-3):
                injected[order] = own
    unequal = any(np.abs(i - i[0]).max() > _ALIKE * np.abs(i).max() for i in injected.values())
    for name, keys, branches in groups(element, pairs, apart=unequal):
        table = []
        for order in sorted({*injected, *admittance}):
            current = injected[order][branches[0]] / scale if order in injected else 0j
            siemens = admittance.get(order, 0j) / scale
            row = {"i_a": abs(current), "angle_deg": round(np.angle(current, deg=True), 8)}
            table.append(
                {"order": order, **row, "g_siemens": siemens.real, "b_siemens": siemens.imag}
            )
        values = {"table": table, "angle_reference": "absolute"}
        kind = name if injected else element.kind.lower()
        kind = draft.shared("norton_types", kind, element.label, values)
        name += ".harmonics" if admittance else ""
        draft.add("nortons", name, element.label, keys | {"type": kind, "scale": scale})
