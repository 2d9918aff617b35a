"""The load shapes that loads, generators and PV systems follow over time."""

from typing import Any

from hpfkernel.importers.draft import Draft
from hpfkernel.importers.opendss.circuit import Circuit
from hpfkernel.importers.opendss.element import INJECTING, Element

MODES = ("yearly", "daily", "duty")  # each falls back on the daily shape

_FOLLOWING = {"Load", "Generator", "PVSystem"}


def read_shapes(circuit: Circuit, mode: str, draft: Draft) -> None:
    """Those of `mode`; without one, of the first of MODES that any element has."""
    named: dict[Element, dict[str, str]] = {}
    for element in circuit.elements:
        if element.kind in {"Load", "Vsource", "IndMach012", *INJECTING}:
            circuit.select(element)
            named[element] = {key: circuit.text(key).lower() for key in MODES}
    mode = mode or next((key for key in MODES if any(own[key] for own in named.values())), "")
    for element, own in named.items():
        if not (mode and (name := own[mode] or own["daily"])):
            continue
        circuit.select(element)
        if element.kind not in _FOLLOWING:
            draft.warn("The study does not follow the load shapes of these", element.label)
        elif element.kind == "PVSystem":
            draft.shaped[element.label] = {"shape": name, **_panel(element, circuit, draft)}
        elif circuit.text("status").lower() != "fixed":
            draft.shaped[element.label] = {"shape": name}
    shapes = circuit.dss.LoadShape
    for name in dict.fromkeys(use["shape"] for use in draft.shaped.values()):
        shapes.Name(name)
        p, q, step = shapes.PMult(), shapes.QMult(), shapes.HrInterval()
        draft.shapes[name] = {
            "p": list(p),
            "q": list(q) if len(q) == len(p) and (len(q) > 1 or q[0]) else None,
            "step_hours": step,
            "hours": None if step else list(shapes.TimeArray()),
            "is_actual": shapes.UseActual(),
        }
    if draft.shaped:
        draft.assume(f"The study follows the {mode} load shapes, from 1 January 2001 at 00:00")


def _panel(system: Element, circuit: Circuit, draft: Draft) -> dict[str, Any]:
    if circuit.text("effcurve") or circuit.text("p-tcurve"):
        sentence = "The study keeps the snapshot's efficiency and temperature of these PV systems"
        draft.warn(sentence, system.label)
    selected = circuit.dss.CktElement
    state = dict(zip(selected.AllVariableNames(), selected.AllVariableValues(), strict=False))
    kva, rated = circuit.number("kva"), circuit.number("pmpp")
    factor = state.get("P_TFactor", 1) * circuit.number("irradiance")
    return {
        "panel_kw": rated * factor,
        "efficiency": state.get("Efficiency", 1),
        "most_kw": min(kva, rated * circuit.number("%pmpp") / 100),
        "least_kw": kva * circuit.number("%cutout") / 100,
    }
