"""Induction machines."""

from typing import Any

import numpy as np

from hpfkernel.elements.induction_machine import InductionMachine
from hpfkernel.importers.opendss.engine_view import EngineView


def machine_keys(view: EngineView) -> dict[str, Any]:
    """Of the selected IndMach012."""
    is_fixed = view.text("slipoption").lower().startswith("f")
    return {
        "rated_kva": view.number("kva"),
        "v_rated_kv": view.number("kv"),
        **({"slip": view.number("slip")} if is_fixed else {"p_kw": view.number("kw")}),
        **{f"{key}_pu": view.number(f"pu{key}") for key in ("rs", "xs", "rr", "xr", "xm")},
    }


def machine_siemens(view: EngineView, order: int) -> np.ndarray:
    """Its positive and negative sequence at a harmonic."""
    machine = InductionMachine(node="any", **machine_keys(view))
    return machine.sequence_siemens(np.full((1, 1), float(order)), 1e3 * view.number("kv"))[0, :, 0]
