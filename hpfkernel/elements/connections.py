"""How a device's branches sit between its phases and its star point."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from hpfkernel.elements.stamp import Context
from hpfkernel.files import InputError
from hpfkernel.schema.conductors import PHASES, own_star
from hpfkernel.schema.elements import BranchedDevice

_BALANCED = {phase: np.exp(-2j * np.pi / 3 * lag) for lag, phase in enumerate(PHASES)}


def incidence(device: BranchedDevice) -> np.ndarray:
    """(branch, pole). A delta's branches are ab, bc and ca."""
    wye = np.eye(len(device.poles))
    if device.connection == "delta":
        return (wye - np.roll(wye, 1, axis=1))[: device.branch_count]
    if device.connection == "floating_wye":  # equal branches put the star point at the mean
        return wye - 1 / len(wye)
    return wye


def wiring(device: BranchedDevice, context: Context) -> tuple[tuple[int, ...], np.ndarray]:
    """A stamp's terminals and incidence."""
    if device.has_own_star:
        star = own_star(context.once(_names, context.case.loads)[id(device)])
        return context.connect(device, np.eye(len(device.poles)), star)
    return context.connect(device, incidence(device))


def _names(loads: Mapping[str, BranchedDevice], context: Context) -> dict[int, str]:
    names: dict[int, str] = {}
    for name, load in loads.items():
        if load.has_own_star and names.setdefault(id(load), name) != name:
            raise InputError(f"loads {names[id(load)]} and {name} need a Load object each")
    return names


def rated_voltage(device: Any, context: Context) -> float:
    """RMS volts across each branch. One that joins no phase is rated as a phase is."""
    if device.v_rated_v is not None:
        return device.v_rated_v
    return nominal_across(device, context)


def nominal_across(device: BranchedDevice, context: Context) -> float:
    factor = abs(balanced_voltages(device)[0]) or 1
    if device.node in context.topology.split_phase and device.connection != "wye":
        factor *= 2 / 3**0.5 if set(device.phases) <= set(PHASES) else 1
    return context.topology.nominal[device.node] * factor


def balanced_voltages(device: BranchedDevice) -> np.ndarray:
    """The branch voltages under a balanced supply of 1 V, with phase a at angle 0."""
    return incidence(device) @ np.array([_BALANCED.get(label, 0j) for label in device.poles])
