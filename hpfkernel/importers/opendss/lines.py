"""Lines and series reactors, read from the admittances that the engine builds for them."""

from typing import Any

import numpy as np

from hpfkernel.elements.line_type import CARSON_DEPTH
from hpfkernel.importers.draft import DIGITS, Draft, IdleError, UnsupportedError
from hpfkernel.importers.opendss.circuit import PROBES, Circuit
from hpfkernel.importers.opendss.element import Element
from hpfkernel.schema.conductors import GROUND

_METRES = (0, 1609.344, 304.8, 1000, 1, 0.3048, 0.0254, 0.01, 0.001)  # by the engine's unit code


def add_line(element: Element, circuit: Circuit, draft: Draft) -> None:
    lines = circuit.dss.Lines
    lines.Name(element.name)
    code, shape, is_switch = lines.LineCode(), lines.Geometry() or lines.Spacing(), lines.IsSwitch()
    size, length, rho = len(element.nodes[0]), lines.Length(), lines.Rho()
    km = length * _metres_per_unit(element, circuit, draft) / 1e3
    nanofarad = np.reshape(lines.CMatrix(), (size, size)) * (length / km)
    if is_corrected := nanofarad.any() and circuit.is_corrected(element):
        _doubt_correction(element, circuit)
    # Most lines repeat a type, which their admittances per km show to seven digits.
    name, kept = code or shape or ("switch" if is_switch else "line"), _kept_conductors(element)
    per_km = [nanofarad, *(element.admittance[h][:size, size:] * km for h in (1.0, PROBES[-1]))]
    geometry = circuit.shape_of(element) if shape else ""
    key = name, geometry, rho, is_corrected, tuple(kept), np.array(per_km, np.complex64).tobytes()
    if key not in circuit.line_types:
        own = nanofarad[np.ix_(kept, kept)]
        line_type = _capacitance(own) if own.any() else {}
        line_type["distributed"] = bool(is_corrected) or None
        if shape or len(kept) < size:
            line_type |= _table(element, circuit, km)
            draft.assume(
                f"Tabulated by OpenDSS at each order up to {circuit.highest}", f"type {name}"
            )
        else:
            line_type = _constants(element, km, circuit, rho) | line_type
        if "earth_return" in line_type:
            line_type["earth_return"]["lumped"] = line_type["distributed"]
            draft.assume("Lines keep OpenDSS's earth-return correction (Rg, Xg) at harmonics")
        circuit.line_types[key] = draft.shared("line_types", name, element.label, line_type)
        if _has_negative(line_type):
            sentence = "Line data with a negative eigenvalue, which no real line has, are kept"
            draft.warn(sentence, f"type {circuit.line_types[key]}")
    if is_switch:
        draft.assume("Switches are lines, with the small impedance that OpenDSS gives them")
    entry = {"type": circuit.line_types[key], "length_m": 1e3 * km}
    _add(element, circuit, entry, charges=bool(nanofarad.any()) and not is_switch)


def _doubt_correction(line: Element, circuit: Circuit) -> None:
    lines, codes = circuit.dss.Lines, circuit.dss.LineCodes
    if code := lines.LineCode():
        codes.Name(code)
        unit = codes.Units()
        lines.Name(line.name)
        if unit and lines.Units() not in (0, unit):
            circuit.draft.warn(
                "OpenDSS's LongLineCorrection is wrong where a line and its code differ in units; "
                "the import follows the data",
                line.label,
            )
            circuit.draft.expects_mismatch = True


def _has_negative(line_type: dict[str, Any]) -> bool:
    return any(
        "allow_negative" in part for part in (line_type, *line_type.get("over_frequency", ()))
    )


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
    _add(element, circuit, {"type": name, "length_m": 1.0}, charges=False)


def add_branch(
    section: str, name: str, element: Element, entry: dict[str, Any], draft: Draft, charges: bool
) -> str:
    """`charges` tells whether it draws current when one end is open."""
    near, far = element.buses[:2]
    if set(entry["to_phases"]) == {GROUND}:  # that bus may have no conductor at all
        far = near
    elif set(entry["phases"]) == {GROUND}:
        near = far
    opened = element.open_terminals()
    # With more windings, open ones have labels of their own, and the rest still work.
    is_closed = not (any(opened) if len(opened) == 2 else all(opened))
    half_open = element.enabled and charges and opened in ([True, False], [False, True])
    open_at = ("from" if opened[0] else "to") if half_open and near != far else None
    state = {"in_service": element.enabled and is_closed, "open_at": open_at}
    return draft.add(section, name, element.label, {"from": near, "to": far} | entry | state)


def _add(element: Element, circuit: Circuit, entry: dict[str, Any], charges: bool) -> None:
    kept, conductors = _kept_conductors(element), circuit.conductors
    near, far = (
        [labels[i] for i in kept] for labels in (conductors.at_end(element, e) for e in (0, 1))
    )
    if near == far and len(set(element.buses)) == 1:
        far = [conductors.private(element.buses[0], "open") for _ in far]
        circuit.draft.warn(
            "Both ends are on the same conductors, so one is left open", element.label
        )
    phases = {"phases": near, "to_phases": far}
    add_branch("lines", element.name, element, phases | entry, circuit.draft, charges)


def _kept_conductors(element: Element) -> list[int]:
    """All but those that are grounded at both ends, which drop out exactly."""
    kept = [index for index, pair in enumerate(zip(*element.nodes, strict=True)) if any(pair)]
    if not kept:
        raise IdleError("all of its conductors are grounded")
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
    if _is_balanced(impedance):
        sequences = _rounded(_by_sequence(impedance))
        (r1, r0), (l1, l0) = sequences.real, 1e3 * sequences.imag / omega
        if min(r1, r0, l1, l0) >= 0:
            return {
                "r1_ohm_per_km": r1,
                "r0_ohm_per_km": r0,
                "l1_mh_per_km": l1,
                "l0_mh_per_km": l0,
            }
    impedance = _rounded((impedance + impedance.T) / 2)
    keys = {"r_ohm_per_km": impedance.real, "l_mh_per_km": 1e3 * impedance.imag / omega}
    if impedance.imag.diagonal().min() < 0:
        raise UnsupportedError(
            "its reactance is negative, and would grow with frequency; write a Capacitor"
        )
    return keys | _negative(*keys.values())


def _capacitance(matrix: np.ndarray) -> dict[str, Any]:
    if _is_balanced(matrix) and (sequences := _rounded(_by_sequence(matrix))).min() >= 0:
        return {"c1_nf_per_km": sequences[0], "c0_nf_per_km": sequences[1]}
    return {"c_nf_per_km": _rounded(matrix), **_negative(matrix)}


def _negative(*matrices: np.ndarray) -> dict[str, Any]:
    lowest = (np.linalg.eigvalsh(each)[0] + 9e-7 * np.abs(each).max() for each in matrices)
    return {"allow_negative": True} if min(lowest) < 0 else {}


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
