"""Loads, capacitors and reactors."""

from typing import Any

import numpy as np

from hpfkernel.importers.draft import Draft, UnsupportedError
from hpfkernel.importers.opendss.branching import (
    OPEN_FROM_OHM,
    Group,
    Pair,
    add_spectrum,
    branch_volts,
    conductor_pairs,
    groups,
    incidence,
)
from hpfkernel.importers.opendss.circuit import PROBES, Circuit
from hpfkernel.importers.opendss.element import Element, numbers
from hpfkernel.importers.opendss.lines import add_branch, add_series_impedance

_FIT = 1e-5  # the engine adds a millionth to some diagonals


def add_load(element: Element, circuit: Circuit, draft: Draft) -> None:
    is_delta, count = circuit.text("conn") == "delta", element.phase_count
    pairs = conductor_pairs(element, is_delta)
    devices = groups(element, pairs, circuit)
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
        draft.assume(
            "Loads are at their snapshot power; --study writes their load shapes as a study"
        )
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
    in_series = (
        not (is_delta or star) and all(map(any, element.nodes)) and len(set(element.buses)) == 2
    )
    if not (is_delta or any(element.nodes[0])):  # it is connected from the ground up
        element.buses.reverse()
    is_off = element.kind == "Fault" and not element.admittance[1.0].any()
    if is_off:
        _switch_off(element, circuit, draft)
    pairs = conductor_pairs(element, is_delta)
    if in_series and element.kind != "Capacitor":
        add_series_impedance(element, circuit, draft)
        return
    try:
        paths = _paths(element, pairs, circuit, draft)
    except UnsupportedError:
        if is_delta or (element.kind == "Capacitor" and any(element.nodes[1])):
            raise
        coupled = _add_coupled_capacitors if element.kind == "Capacitor" else add_series_impedance
        coupled(element, circuit, draft)
        return
    if in_series:
        _add_series_capacitors(element, paths, circuit, draft)
        return
    if paths and np.abs(_impedance(*paths[0][1])).min() >= OPEN_FROM_OHM:
        element.enabled = False
        draft.assume("Shunts of all but infinite impedance are out of service", element.label)
    devices = [star] if star else groups(element, pairs, circuit)
    volts = None if element.kind == "Fault" else branch_volts(element, circuit, is_delta)
    across = circuit.number("rp") if element.kind == "Reactor" else 0
    for suffix, (ohm, inductive, capacitive), is_on in paths:
        for name, keys, branches in devices:
            entry = {"r_ohm": ohm, "l_mh": 1e3 * inductive / circuit.omega or None}
            entry["r_across_ohm"] = across or None
            if capacitive and volts:
                kvar = len(branches) * volts**2 / capacitive / 1e3
                entry |= {"capacitor_kvar": kvar, "v_rated_v": volts}
            state = {"in_service": keys["in_service"] and is_on}
            draft.add("shunts", name + suffix, element.label, keys | entry | state)


def _switch_off(fault: Element, circuit: Circuit, draft: Draft) -> None:
    """Its admittance is zero until its ONtime, so it is made from its resistance."""
    each = np.eye(fault.phase_count) / circuit.number("r")
    fault.admittance = dict.fromkeys(PROBES, np.kron([[1, -1], [-1, 1]], each + 0j))
    fault.enabled = False
    draft.assume("Faults that are not on yet are out of service", fault.label)


def _add_series_capacitors(element: Element, paths: list, circuit: Circuit, draft: Draft) -> None:
    near, far = (circuit.conductors.at_end(element, end) for end in (0, 1))
    for suffix, (ohm, inductive, capacitive), is_on in paths:
        entry = {"phases": near, "to_phases": far, "c_uf": 1e6 / (circuit.omega * capacitive)}
        entry |= {"r_ohm": ohm, "l_mh": 1e3 * inductive / circuit.omega}
        name = add_branch("series_capacitors", element.name + suffix, element, entry, draft, False)
        draft.data["series_capacitors"][name]["in_service"] &= is_on


def _add_coupled_capacitors(element: Element, circuit: Circuit, draft: Draft) -> None:
    """A nodal matrix is a capacitor between each two conductors, and from each to the ground."""
    count = element.phase_count
    nodal = element.admittance[1.0][:count, :count].imag / circuit.omega
    farad = {(i, j): -nodal[i, j] for i in range(count) for j in range(i + 1, count)}
    farad |= {(i, count + i): nodal[i].sum() for i in range(count)}
    if min(farad.values()) < -_FIT * nodal.max() or not nodal.any():
        raise UnsupportedError("its matrix is that of no real capacitors")
    pairs = [pair for pair, size in farad.items() if size > _FIT * nodal.max()]
    for name, keys, (branch,) in groups(element, pairs, circuit, apart=True):
        draft.add("shunts", name, element.label, keys | {"c_uf": 1e6 * farad[pairs[branch]]})


def _floating_star(element: Element, circuit: Circuit) -> Group | None:
    """A star point on a node above 3 that nothing else touches."""
    ends, count = set(element.nodes[1]), element.phase_count
    if len(ends) > 1 or not 2 <= count <= 3 or max(ends) <= 3:
        return None
    if circuit.conductors.users(element.buses[1], max(ends)) != [element]:
        return None
    labels = circuit.conductors.labels(element.buses[0], element.nodes[0])
    keys = {"node": element.buses[0], "phases": labels}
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
