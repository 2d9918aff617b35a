"""How a device's branches sit between its phases and its star point."""

from typing import Any

import numpy as np

from hpfkernel.elements.stamp import Context
from hpfkernel.schema.conductors import PHASES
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
    return context.connect(device, incidence(device))


def rated_voltage(device: Any, context: Context) -> float:
    """RMS volts across each branch. One that joins no phase is rated as a phase is."""
    if device.v_rated_v is not None:
        return device.v_rated_v
    return context.topology.nominal[device.node] * (abs(balanced_voltages(device)[0]) or 1)


def balanced_voltages(device: BranchedDevice) -> np.ndarray:
    """The branch voltages under a balanced supply of 1 V, with phase a at angle 0."""
    return incidence(device) @ np.array([_BALANCED.get(label, 0j) for label in device.poles])
