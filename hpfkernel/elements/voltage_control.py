"""A generator that holds its voltage: its reactive power is an unknown of its own."""

from typing import Any

import numpy as np

from hpfkernel.elements.stamp import by_branch


def control_parameters(generator: Any) -> dict[str, np.ndarray]:
    low, high = generator.q_min_kvar, generator.q_max_kvar
    return {
        "v_set": by_branch(generator.v_pu),
        "q_limits": 1e3
        * by_branch(-np.inf if low is None else low, np.inf if high is None else high),
    }


def hold_voltage(
    voltage: np.ndarray,  # (branch, device, case), at the fundamental
    x: np.ndarray,  # the reactive power, over that which would raise the voltage by 1 p.u.
    volts: np.ndarray,
    grid_ohm: np.ndarray,
    v_set: np.ndarray,
    q_limits: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """The reactive current that each branch injects, and a better x.

    x = clip(x + error) holds where the voltage is met within the limits, and at a limit where it
    cannot be: the PV and the PQ state of a power flow's bus, in one equation.
    """
    base = len(voltage) * volts**2 / grid_ohm
    error = v_set - np.abs(voltage).mean(axis=0) / volts
    return -1j * x * base / (len(voltage) * voltage.conj()), np.clip(x + error, *(q_limits / base))
