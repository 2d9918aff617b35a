"""Generators, PV systems, storage and induction machines."""

from typing import Any

import numpy as np

from hpfkernel.importers.draft import Draft, UnsupportedError
from hpfkernel.importers.opendss.branching import (
    Pair,
    add_spectrum,
    branch_volts,
    conductor_pairs,
    groups,
)
from hpfkernel.importers.opendss.circuit import Circuit
from hpfkernel.importers.opendss.element import Element
from hpfkernel.importers.opendss.machines import machine_keys

_SAME = 1e-6  # of the rating: a solved power this near its setpoint is that setpoint


def add_generator(element: Element, circuit: Circuit, draft: Draft) -> None:
    is_delta = circuit.text("conn") == "delta"
    pairs = conductor_pairs(element, is_delta)
    if len(devices := groups(element, pairs, circuit)) > 1:
        raise UnsupportedError("its branches form neither a wye nor a whole delta")
    volts = branch_volts(element, circuit, is_delta)
    entry = {"v_rated_v": volts, **_model(element, volts, circuit, draft)}
    scale = _multiplier(element, circuit)
    kva = _rated_output(element, pairs, entry, scale, circuit)
    entry |= {"p_kw": kva.real, "q_kvar": None if "v_pu" in entry else kva.imag, "scale": scale}
    entry |= _at_harmonics(element, circuit, draft)
    draft.assume(
        "Generators, PV systems and storage keep their dispatch; at harmonics each is "
        "OpenDSS's impedance, with its spectrum on the emf behind it",
        element.label,
    )
    draft.add("generators", element.name, element.label, devices[0].keys | entry)


def add_machine(element: Element, circuit: Circuit, draft: Draft) -> None:
    if element.phase_count != 3:
        raise UnsupportedError("an induction machine must have three phases")
    labels = circuit.conductors.labels(element.buses[0], element.nodes[0][:3])
    place = {"node": element.buses[0], "phases": labels, "in_service": element.in_service()}
    draft.warn(
        "Induction machines are their T circuit at harmonics too, and emit nothing; OpenDSS has a "
        "reactance of 1 p.u. there, which the comparison replaces",
        element.label,
    )
    draft.add("induction_machines", element.name, element.label, place | machine_keys(circuit))


def _model(element: Element, volts: float, circuit: Circuit, draft: Draft) -> dict[str, Any]:
    number = int(circuit.number("model"))
    balanced = circuit.text("balanced") == "Yes" and element.phase_count == 3
    if element.kind != "Generator" and circuit.text("controlmode").upper() == "GFM":
        raise UnsupportedError("ControlMode=GFM is not supported; put a former in its place")
    if number == 2:
        return {"model": "impedance", "balanced": balanced and element.kind != "Generator"}
    least = min(circuit.number("vminpu"), most := min(circuit.number("vmaxpu"), 10))
    limits = {"v_min_pu": least, "v_max_pu": most}
    if element.kind == "Generator" and number == 3:
        low, high = sorted(circuit.number(key) for key in ("minkvar", "maxkvar"))
        return {"v_pu": circuit.number("vpu"), "q_min_kvar": low, "q_max_kvar": high}
    if element.kind == "Generator" and number == 5:
        return {"model": "zip", "p_zip": [0, 0, 1], "q_zip": [1, 0, 0], **limits}
    if number == 7 or (element.kind != "Generator" and circuit.text("limitcurrent") == "Yes"):
        if number == 7 and circuit.number("kvar") and _is_below(element, least * volts):
            sentence = (
                "At its limit of current, where OpenDSS's model 7 reverses the reactive power"
            )
            draft.warn(sentence, element.label)
            draft.expects_mismatch = True
        return {"balanced": balanced, "i_max_pu": 1 / least if least else None}
    return {"balanced": balanced and number == 1, **limits}


def _is_below(element: Element, volts: float) -> bool:
    pairs = conductor_pairs(element, len(element.nodes[0]) == element.phase_count)
    solved = element.solved[1][0] if 1 in element.solved else None
    return solved is not None and any(abs(solved[i] - solved[j]) < volts for i, j in pairs)


def _multiplier(element: Element, circuit: Circuit) -> float:
    follows = element.kind == "Generator" and circuit.text("status").lower() != "fixed"
    factor = float(circuit.option("genmult")) if follows else 1.0
    return factor if factor >= 0 else 1.0


def _setpoint(element: Element, circuit: Circuit) -> complex:
    if element.kind != "PVSystem":
        return complex(circuit.number("kw"), circuit.number("kvar"))
    systems = circuit.dss.PVsystems
    systems.Name(element.name)
    return complex(systems.kW(), systems.kvar())


def _rated_output(
    element: Element, pairs: list[Pair], model: dict[str, Any], scale: float, circuit: Circuit
) -> complex:
    """kVA at rated voltage, from the solution where there is one: controls may have moved it."""
    setpoint = _setpoint(element, circuit)
    if 1 not in element.solved or not scale or model.get("i_max_pu"):
        return setpoint
    volts, amperes = element.solved[1]
    across = np.array([volts[start] - volts[end] for start, end in pairs])
    if model.get("balanced"):
        across = np.array([np.mean(across * np.exp(2j * np.pi / 3 * np.arange(3)))])
    if (v := np.abs(across) / model["v_rated_v"]).min() < 1e-3:
        return setpoint
    # Outside its limits a unit is the impedance that it had there.
    as_power = np.mean((v / np.clip(v, model.get("v_min_pu", 0), model.get("v_max_pu", 99))) ** 2)
    kind, solved = model.get("model"), -(volts @ amperes.conj()) / 1e3 / scale
    p_factor = np.mean(v**2) if kind == "impedance" else as_power
    q_factor = np.mean(v**2) if kind else as_power
    kva = complex(round(solved.real / p_factor, 7), round(solved.imag / q_factor, 7))
    return setpoint if abs(kva - setpoint) <= _SAME * abs(setpoint) else kva


def _at_harmonics(element: Element, circuit: Circuit, draft: Draft) -> dict[str, Any]:
    if element.kind == "Generator":
        percent = 100j * circuit.number("xdpp") * circuit.frequency_hz / circuit.number("basefreq")
    else:
        percent = complex(circuit.number("%r"), circuit.number("%x"))
    if not percent:
        raise UnsupportedError("it has no impedance at harmonics")
    if element.phase_count == 2:  # the engine gives each branch the ohms of a three-phase unit
        percent *= 1.5
    spectrum = add_spectrum(circuit, draft)
    return {
        "rated_kva": circuit.number("kva"),
        "r_percent": percent.real,
        "x_percent": percent.imag,
        "series_share": 0.0 if percent.real and percent.imag else None,
        "spectrum": spectrum,
        "spectrum_of": spectrum and "emf",
    }
