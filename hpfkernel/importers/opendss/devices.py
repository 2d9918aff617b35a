"""Loads, capacitors and reactors."""

from typing import Any

import numpy as np

from hpfkernel.importers.draft import Draft, UnsupportedError
from hpfkernel.importers.opendss.branching import (
    Group,
    Pair,
    add_spectrum,
    branch_volts,
    conductor_pairs,
    groups,
    incidence,
)
from hpfkernel.importers.opendss.circuit import PROBES, Circuit, Element, letters, numbers
from hpfkernel.importers.opendss.lines import add_series_impedance

_FIT = 1e-5  # the engine adds a millionth to some diagonals


def add_load(element: Element, circuit: Circuit, draft: Draft) -> None:
    is_delta, count = circuit.text("conn") == "delta", element.phase_count
    pairs = conductor_pairs(element, is_delta)
    devices = groups(element, pairs)
    volts = branch_volts(element, circuit, is_delta)
    kva = complex(circuit.number("kw"), circuit.number("kvar"))
    # The admittance holds LoadMult and the year's growth, where they apply to this load.
    drawn = -element.admittance[1.0][pairs[0]].conjugate() * volts**2 * count / 1e3
    scale = drawn.real / kva.real if kva.real else drawn.imag / kva.imag if kva.imag else 1.0
    entry = {
        "scale": abs(scale),
        "v_rated_v": volts,
        **_load_model(element, circuit, draft),
        "series_share": circuit.number("%seriesrl") / 100,
        "leading_as": "inductor" if kva.imag * scale < 0 else None,
        "harmonic_admittance": circuit.loads_have_admittance,
        "spectrum": add_spectrum(circuit, draft),
    }
    if motor_x := circuit.number("puxharm"):  # the engine refers it to kV and the whole kVA
        own_base = (1e3 * circuit.number("kv") / volts) ** 2 / count * abs(scale)
        entry["motor_x_pu"] = motor_x * own_base or None
        entry["motor_x_over_r"] = circuit.number("xrharm")
    if circuit.text("status").lower() != "variable":
        sentence = "LoadMult skips these fixed or exempt loads, but loads.*.scale does not"
        draft.assume(sentence, element.label)
    if any(map(circuit.text, ("yearly", "daily", "duty"))):
        draft.assume("Loads are at their snapshot power; load shapes are not applied")
    for name, keys, branches in devices:
        part = kva * len(branches) / count * (-1 if scale < 0 else 1)
        power = {"p_kw": part.real, "q_kvar": part.imag}
        draft.add("loads", name, element.label, keys | power | entry)


def _load_model(element: Element, circuit: Circuit, draft: Draft) -> dict[str, Any]:
    number = int(circuit.number("model"))
    low, least, most = (circuit.number(key) for key in ("vlowpu", "vminpu", "vmaxpu"))
    least = min(max(low, least), most)
    limits = {"v_low_pu": min(low, least), "v_min_pu": least, "v_max_pu": min(most, 10)}
    match number:
        case 2:
            return {}
        case 1 | 5:
            return {"model": "power" if number == 1 else "current", **limits}
        case 3:
            return {"model": "exponential", "p_exponent": 0.0, "q_exponent": 2.0, **limits}
        case 4:
            p, q = circuit.number("cvrwatts"), circuit.number("cvrvars")
            return {"model": "exponential", "p_exponent": p, "q_exponent": q, **limits}
        case 6 | 7:
            sentence = "Load models 6 and 7 are exact only from vminpu to vmaxpu, at LoadMult 1"
            draft.assume(sentence, element.label)
            reactive = [0, 0, 1] if number == 6 else [1, 0, 0]
            return {"model": "zip", "p_zip": [0, 0, 1], "q_zip": reactive, **limits}
        case 8:
            *shares, cutoff = numbers(circuit.text("zipv"))
            if cutoff:
                draft.assume("ZIPV loads stay on below their cut-off voltage", element.label)
            return {"model": "zip", "p_zip": shares[:3], "q_zip": shares[3:], **limits}
    raise UnsupportedError(f"load model {number} is unknown")


def add_shunt(element: Element, circuit: Circuit, draft: Draft) -> None:
    """A capacitor, reactor or fault."""
    is_delta = element.kind != "Fault" and circuit.text("conn") == "delta"
    star = None if is_delta else _floating_star(element, circuit)
    if not (is_delta or star) and any(element.nodes[1]) and len(set(element.buses)) == 2:
        if element.kind == "Capacitor":
            raise UnsupportedError("a capacitor in series between two buses is not supported")
        add_series_impedance(element, circuit, draft)
        return
    pairs = conductor_pairs(element, is_delta)
    devices = [star] if star else groups(element, pairs)
    volts = None if element.kind == "Fault" else branch_volts(element, circuit, is_delta)
    across = circuit.number("rp") if element.kind == "Reactor" else 0
    for suffix, (ohm, inductive, capacitive), is_on in _paths(element, pairs, circuit, draft):
        for name, keys, branches in devices:
            entry = {"r_ohm": ohm, "l_mh": 1e3 * inductive / circuit.omega or None}
            entry["r_across_ohm"] = across or None
            if capacitive and volts:
                kvar = len(branches) * volts**2 / capacitive / 1e3
                entry |= {"capacitor_kvar": kvar, "v_rated_v": volts}
            state = {"in_service": keys["in_service"] and is_on}
            draft.add("shunts", name + suffix, element.label, keys | entry | state)


def _floating_star(element: Element, circuit: Circuit) -> Group | None:
    """A star point on a node above 3 that nothing else touches."""
    ends, count = set(element.nodes[1]), element.phase_count
    if len(ends) > 1 or count < 2 or max(ends) <= 3:
        return None
    if any(other is not element for other in circuit.at_neutral(element.buses[1], max(ends))):
        return None
    keys = {"node": element.buses[0], "phases": letters(element.nodes[0])}
    state = {"connection": "floating_wye", "in_service": element.in_service()}
    return Group(element.name, keys | state, list(range(count)))


def _paths(
    element: Element, pairs: list[Pair], circuit: Circuit, draft: Draft
) -> list[tuple[str, tuple[float, float, float], bool]]:
    """The series R-L-C paths in each branch: a suffix, R, XL and XC, and whether it is on."""
    siemens = np.array([_branch_admittance(element.admittance[h], pairs) for h in PROBES])
    if element.kind == "Capacitor":
        states = numbers(circuit.text("states"))
        steps = _capacitor_steps(circuit, states)
        total = sum(1 / _impedance(*ohms) for _, ohms, is_on in steps if is_on)
        if np.allclose(total, siemens, rtol=_FIT, atol=0):
            if len(steps) > 1:
                draft.assume("Each step is a shunt of its own", element.label)
            return steps
    if element.kind == "Reactor" and (parallel := circuit.number("rp")):
        siemens = siemens - 1 / parallel
    return [("", _fitted(1 / siemens), True)]


def _branch_admittance(primitive: np.ndarray, pairs: list[Pair]) -> complex:
    rows = incidence(pairs, len(primitive))
    siemens = -primitive[pairs[0]]
    if np.abs(primitive - siemens * rows.T @ rows).max() > _FIT * np.abs(primitive).max():
        raise UnsupportedError("its branches are unequal or coupled")
    return siemens


def _capacitor_steps(circuit: Circuit, states: list[float]) -> list[Any]:
    microfarad, ohms, reactances = (numbers(circuit.text(key)) for key in ("cuf", "r", "xl"))
    to_fundamental = circuit.frequency_hz / circuit.number("basefreq")
    return [
        (
            f".{step + 1}" if len(states) > 1 else "",
            (ohms[step], reactances[step] * to_fundamental, 1e6 / (circuit.omega * size)),
            bool(states[step]),
        )
        for step, size in enumerate(microfarad)
        if size
    ]


def _impedance(ohm: float, inductive: float, capacitive: float) -> np.ndarray:
    h = np.array(PROBES)
    return ohm + 1j * (h * inductive - capacitive / h)


def _fitted(impedance: np.ndarray) -> tuple[float, float, float]:
    """R, XL and XC from the impedance at two orders, checked at the third."""
    h, (first, second) = PROBES[1], impedance.imag[:2]
    inductive = (h * second - first) / (h**2 - 1)
    found = np.array([impedance[0].real, inductive, inductive - first])
    ohm, inductive, capacitive = np.where(found > 1e-10 * abs(impedance[0]), found, 0).tolist()
    if not np.allclose(_impedance(ohm, inductive, capacitive), impedance, rtol=_FIT, atol=0):
        raise UnsupportedError("it is no series circuit of constant R, L and C")
    return ohm, inductive, capacitive
