"""Devices that are in service in only some cases of a batch: a factor of 1 or 0 on their stamps."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from hpfkernel.case import Case, Parameter
from hpfkernel.elements.stamp import Law, Stamp
from hpfkernel.files import InputError
from hpfkernel.kinds import DEVICE_SECTIONS, HOLDER_SECTIONS
from hpfkernel.network.assembly import Assembly
from hpfkernel.network.branches import coefficients, drive_of
from hpfkernel.results import Batch


def is_switch(parameter: Parameter) -> bool:
    """Whether it is `in_service` of a device without which the grid stays supplied."""
    section = parameter.keys[0]
    is_device = section in DEVICE_SECTIONS and section not in HOLDER_SECTIONS
    return is_device and parameter.keys[2:] == ("in_service",)


def switched(stamp: Stamp, in_service: Any) -> Stamp:
    """In admittance form, and zero in the cases that lack it. Its law is left to `switched_law`."""
    if not isinstance(in_service, np.ndarray):
        return stamp
    matrix, drive = coefficients(stamp.matrix, drive_of(stamp), stamp.is_impedance, False)
    drive_or_none = None if stamp.drive is None else np.where(in_service, drive, 0)
    matrix = np.where(in_service, matrix, 0)
    return replace(stamp, matrix=matrix, drive=drive_or_none, is_impedance=False)


def switched_law(law: Law, in_service: Sequence[Any]) -> Law:
    """A stacked law, with `in_service` for each device. One that is off has no unknowns either."""
    if not any(isinstance(each, np.ndarray) for each in in_service):
        return law
    factor = np.stack(np.broadcast_arrays(*in_service)).astype(float)[None, None]
    return replace(
        law,
        current=partial(_only_in_service, law.current, 0),
        modulation=law.modulation and partial(_only_in_service, law.modulation, np.nan),
        parameters=law.parameters | {"in_service": factor},
    )


def _only_in_service(
    function: Callable[..., np.ndarray], other: float, *args: Any, in_service: Any, **keys: Any
) -> np.ndarray:
    return np.where(in_service[0, 0] > 0, function(*args, **keys), other)


def refuse_unswitchable(network: Assembly, parameters: Sequence[Parameter]) -> None:
    """Raises InputError where a device's absence is more than a change of admittance."""
    if not (devices := {each.keys[:2] for each in parameters if is_switch(each)}):
        return
    absent: dict[Any, list[Stamp]] = {}
    for key, stamp in network.stamps.items():
        if stamp.law and stamp.law.from_beyond:
            raise InputError("a law depends on which devices are in service")
        if key[:2] in devices:
            if network.is_current[network.first_row[key]]:
                raise InputError("an ideal branch has no admittance to take away")
            absent.setdefault(key[:2], []).append(switched(stamp, np.zeros(1, bool)))
    if Assembly(network.context, absent).pins != network.pins:
        raise InputError("a part of the grid is grounded through these devices alone")


def record_absent(case: Case, cases: np.ndarray, batch: Batch) -> None:
    """The current of a device that is off is 0, and not what rounding leaves of it."""
    for place, device in enumerate(case.devices.values()):
        if isinstance(device.in_service, np.ndarray):
            batch.current[cases[~device.in_service], place] *= 0
