"""The nodes to which an axis can move a device."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from hpfkernel.case import matching
from hpfkernel.files import nearest
from hpfkernel.kinds import DEVICE_SECTIONS
from sweep.study.axis import Keys
from sweep.study.reader import Reader, Target

SAME_LEVEL = 0.05  # relative, between nominal voltages


def places_for(target: Target, globs: Sequence[str], keys: Keys, reader: Reader) -> np.ndarray:
    """The matching nodes that have the devices' conductors, and the voltage of their own node."""
    case, devices = reader.case, []
    for parameter in target.parameters:
        if parameter.keys[0] not in DEVICE_SECTIONS or parameter.keys[2:] != ("node",):
            raise reader.refuse(keys, f"is for the node of a device, not for {parameter.path}")
        devices.append(case.devices[str(parameter.keys[1])])
    chosen: set[str] = set()
    for glob in globs:
        if not (names := [glob] if glob in case.node_phases else matching(glob, case.node_names)):
            raise reader.refuse(keys, f"no node matches {glob!r}{nearest(glob, case.node_names)}")
        fitting = {name for name in names if all(fits(each, name, case) for each in devices)}
        if not fitting:
            message = f"no node that matches {glob!r} has the device's phases and voltage"
            raise reader.refuse(keys, message)
        chosen |= fitting
    return np.array([name for name in case.node_names if name in chosen], object)


def fits(device: Any, node: str, case: Any) -> bool:
    nominal = case.nominal_voltages
    is_wired = set(device.phases) <= {*case.topology.labels[node], "g"}
    return is_wired and math.isclose(nominal[node], nominal[device.node], rel_tol=SAME_LEVEL)
