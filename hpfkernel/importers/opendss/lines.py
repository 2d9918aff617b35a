"""Lines and series reactors, read from the admittances that the engine builds for them."""

from typing import Any

import numpy as np

from hpfkernel.elements.line import CARSON_DEPTH
from hpfkernel.importers.draft import DIGITS, Draft, UnsupportedError
from hpfkernel.importers.opendss.circuit import PROBES, Circuit, Element, letters

_METRES = (0, 1609.344, 304.8, 1000, 1, 0.3048, 0.0254, 0.01, 0.001)  # by the engine's unit code


def add_line(element: Element, circuit: Circuit, draft: Draft) -> None:
    lines = circuit.dss.Lines
    lines.Name(element.name)
    code, shape, is_switch = lines.LineCode(), lines.Geometry() or lines.Spacing(), lines.IsSwitch()
    kept = _kept_conductors(element)
    size = len(element.nodes[0])
    nanofarad = np.reshape(lines.CMatrix(), (size, size))[np.ix_(kept, kept)] * lines.Length()
    km = lines.Length() * _metres_per_unit(element, circuit, draft) / 1e3
    line_type = _capacitance(nanofarad / km) if nanofarad.any() else {}
    name = code or shape or ("switch" if is_switch else "line")
    if shape or len(kept) < size:
        impedance = _rounded(_series(element, element.admittance[1.0]) / km)
        key, known = f"{circuit.shape_of(element)} {name} {impedance.tolist()}", circuit.tabulated
        if key not in known:
            line_type |= _table(element, circuit, km)
            known[key] = draft.shared("line_types", name, element.label, line_type)
        draft.assume(f"Reduced by OpenDSS at each order up to {circuit.highest}", f"type {name}")
        name = known[key]
    else:
        line_type = _constants(element, km, circuit, lines.Rho()) | line_type
        if "earth_return" in line_type:
            draft.assume("Lines keep OpenDSS's earth-return correction (Rg, Xg) at harmonics")
        name = draft.shared("line_types", name, element.label, line_type)
    if is_switch:
        draft.assume("Switches are lines, with the small impedance that OpenDSS gives them")
    entry = {"type": name, "length_m": 1e3 * km}
    _add(element, draft, entry, charges=bool(nanofarad.any()) and not is_switch)


def add_series_impedance(element: Element, circuit: Circuit, draft: Draft) -> None:
    """A reactor or fault between two buses."""
    _kept_conductors(element)
    first, last = (_series(element, element.admittance[h]) for h in (1.0, PROBES[-1]))
    slack = 1e-9 * np.abs(last).max()
    if np.abs(first - first.T).max() > slack:
        raise UnsupportedError("its negative-sequence impedance differs from the positive")
    if np.abs(first.real + 1j * PROBES[-1] * first.imag - last).max() > slack:
        line_type = _table(element, circuit, 1e-3)
    else:
        line_type = _r_and_l(first / 1e-3, circuit.omega)
    draft.assume("Series impedances are lines of 1 m", element.label)
    name = draft.shared("line_types", element.name, element.label, line_type)
    _add(element, draft, {"type": name, "length_m": 1.0}, charges=False)


def add_branch(
    section: str, name: str, element: Element, entry: dict[str, Any], draft: Draft, charges: bool
) -> None:
    """`charges` tells whether it draws current when one end is open."""
    opened = element.open_terminals()
    half_open = element.enabled and charges and sum(opened) == 1
    if element.buses[0] == element.buses[1]:
        raise UnsupportedError("both of its ends are on one bus")
    if entry["to_phases"] == entry["phases"]:
        del entry["to_phases"]
    ends = {"from": element.buses[0], "to": element.buses[1]}
    open_at = ("from" if opened[0] else "to") if half_open else None
    state = {"in_service": element.in_service(), "open_at": open_at}
    draft.add(section, name, element.label, ends | entry | state)


def _add(element: Element, draft: Draft, entry: dict[str, Any], charges: bool) -> None:
    kept = _kept_conductors(element)
    near, far = (letters([nodes[index] for index in kept]) for nodes in element.nodes)
    phases = {"phases": near, "to_phases": far}
    add_branch("lines", element.name, element, phases | entry, draft, charges)


def _kept_conductors(element: Element) -> list[int]:
    """All but those that are grounded at both ends, which drop out exactly."""
    kept = [index for index, pair in enumerate(zip(*element.nodes, strict=True)) if any(pair)]
    if not kept:
        raise UnsupportedError("all of its conductors are grounded")
    for nodes in sorted(element.nodes, key=max, reverse=True):  # a neutral is the likelier cause
        letters([nodes[index] for index in kept])
    return kept


def _metres_per_unit(element: Element, circuit: Circuit, draft: Draft) -> float:
    lines, codes = circuit.dss.Lines, circuit.dss.LineCodes
    unit = int(lines.Units())
    if not unit and lines.LineCode():
        codes.Name(lines.LineCode())
        unit = int(codes.Units())
        lines.Name(element.name)
    if not unit and not lines.IsSwitch():
        draft.assume("Lengths without a unit count as km; impedances are exact", element.label)
    return _METRES[unit] or 1000


def _series(element: Element, primitive: np.ndarray) -> np.ndarray:
    kept = np.array(_kept_conductors(element))
    try:
        return np.linalg.inv(-primitive[np.ix_(kept, kept + len(primitive) // 2)])
    except np.linalg.LinAlgError:
        raise UnsupportedError("its impedance is not finite") from None


def _constants(element: Element, km: float, circuit: Circuit, rho: float) -> dict[str, Any]:
    """The engine has Z(h) = R + Rg (h - 1) + j h (X - k ln h), with Rg and k in every entry."""
    h = PROBES[-1]
    first, last = (_series(element, element.admittance[order]) / km for order in (1.0, h))
    growth = (last - first).real.mean() / (h - 1), (first - last / h).imag.mean() / np.log(h)
    resistance, k = _rounded(np.array(growth), np.abs(first).max() * 100)
    constants = _r_and_l(first, circuit.omega)
    if resistance or k:
        depth = CARSON_DEPTH * np.sqrt(rho / circuit.frequency_hz)
        inductance = 2e3 * k * np.log(depth) / circuit.omega
        earth = {"r_ohm_per_km": resistance, "l_mh_per_km": inductance, "rho_ohm_m": rho}
        constants["earth_return"] = earth
    return constants


def _table(element: Element, circuit: Circuit, km: float) -> dict[str, Any]:
    circuit.tabulate(element)
    rows = [
        {"frequency_hz": order * circuit.frequency_hz}
        | _r_and_l(_series(element, element.admittance[order]) / km, order * circuit.omega)
        for order in range(1, circuit.highest + 1)
    ]
    return {"over_frequency": rows}


def _r_and_l(impedance: np.ndarray, omega: float) -> dict[str, Any]:
    balanced = _is_balanced(impedance)
    impedance = _rounded(_by_sequence(impedance) if balanced else (impedance + impedance.T) / 2)
    if not balanced:
        return {"r_ohm_per_km": impedance.real, "l_mh_per_km": 1e3 * impedance.imag / omega}
    (r1, r0), (l1, l0) = impedance.real, 1e3 * impedance.imag / omega
    return {"r1_ohm_per_km": r1, "r0_ohm_per_km": r0, "l1_mh_per_km": l1, "l0_mh_per_km": l0}


def _capacitance(matrix: np.ndarray) -> dict[str, Any]:
    if not _is_balanced(matrix):
        return {"c_nf_per_km": _rounded(matrix)}
    positive, zero = _rounded(_by_sequence(matrix))
    return {"c1_nf_per_km": positive, "c0_nf_per_km": zero}


def _is_balanced(matrix: np.ndarray) -> bool:
    if len(matrix) != 3:
        return False
    even = matrix[0, 1] + np.eye(3) * (matrix[0, 0] - matrix[0, 1])
    return np.abs(matrix - even).max() <= 1e-12 * np.abs(matrix).max()


def _by_sequence(matrix: np.ndarray) -> np.ndarray:
    return np.array([matrix[0, 0] - matrix[0, 1], matrix[0, 0] + 2 * matrix[0, 1]])


def _rounded(values: np.ndarray, scale: float | None = None) -> np.ndarray:
    """Without the noise of a matrix inversion, so that lines of one type come out equal."""
    largest = scale or np.abs(values).max()
    return np.round(values, DIGITS - int(np.floor(np.log10(largest) + 0.03)))
