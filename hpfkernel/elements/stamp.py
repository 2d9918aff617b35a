"""The one form in which every element states its equations.

An element is a few branches. With the voltages v of its conductors, the branch voltages are
u = incidence @ v, and the currents i through the branches obey, at each order, one of

    i = matrix @ u - drive - law(u)        (admittance form)
    u = matrix @ i + drive + law(i)        (impedance form)

Any number in an element may be an array with one entry for each case of a batch. That axis is
always the last, and has length 1 where nothing varies.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np

from hpfkernel.schema.conductors import GROUND, NEUTRAL
from hpfkernel.schema.elements import Device

OPEN_OHM = 1e30  # stands for an open circuit, since infinity breeds NaN

_TURN = np.exp(2j * np.pi / 3)
# Rows: positive, negative and zero sequence. Unitary, so magnitudes are sqrt(3) times a phase's.
SEQUENCES = np.array([[1, _TURN, _TURN**2], [1, _TURN**2, _TURN], [1, 1, 1]]) / np.sqrt(3)

Result = TypeVar("Result")


@dataclass(frozen=True, slots=True)
class Law:
    """A current, or in impedance form an EMF, that depends on the whole spectrum of the ports.

    The solver stacks like devices and calls `current(orders, u, share, **parameters, **shared)`
    once, with u of shape (order, branch, device, case); each parameter gains the device axis
    likewise. `share` is the part of its power that each case has reached in a continuation, or
    None for all of it. Where a law has no value it returns NaN.

    A device's own `unknowns` are further branches of u, in p.u., and start at zero. For each, the
    law returns a better value, which at the solution is the same.

    A scan takes the stamp's matrix alone, unless the element names its `sideband_offsets`. Then it
    calls `sidebands(orders, u, window, offsets, **parameters, **shared)` for one device, and gets
    the whole device's small-signal matrix, in the stamp's form, between the signed orders
    offset + window: (offset, sideband, branch, sideband, branch). Its incidence must be real.
    """

    current: Callable[..., np.ndarray]
    parameters: dict[str, np.ndarray]  # each (any, any, case)
    shared: dict[str, np.ndarray] = field(
        default_factory=dict
    )  # by all with this `current`: (case, ...)
    unknowns: int = 0
    case_bytes: int = 0  # what it takes to make `shared` for one case, if more than that keeps
    reads_fundamental_only: bool = False  # which saves differencing it at the other orders
    jumps: bool = False  # whether it is discontinuous, so that it has no path to follow
    takes_grid_ohm: bool = False  # a further parameter: |Z| at its ports, at the fundamental
    # Further parameters, from these and the grid's impedance above h_max between like devices.
    from_beyond: Callable[..., dict[str, np.ndarray]] | None = None
    # Of each device on its own, per radian: (device, case), from the orders, u, what the law gives
    # there, and the parameters.
    growth_rate: Callable[..., np.ndarray] | None = None
    leeway: float = 1.0  # how many times as far as usual its ports may lie from the idle grid's
    is_costly: bool = False  # so that mixing the steps pays even with few ports
    single_precision: bool = True  # whether it may be used so for a first guess
    sidebands: Callable[..., np.ndarray] | None = None
    # The peak share of the DC voltage in use, (device, case), from u and the parameters.
    modulation: Callable[..., np.ndarray] | None = None


@dataclass(frozen=True, slots=True)
class Stamp:
    terminals: tuple[int, ...]  # conductors, or the ground, as the topology numbers them
    incidence: np.ndarray  # (branch, terminal)
    matrix: np.ndarray  # (order, branch, branch, case), or its diagonal (order, branch, case)
    is_impedance: bool = False
    drive: np.ndarray | None = None  # (order, branch, case)
    law: Law | None = None


@dataclass
class Context:
    """What an element needs to know of the case, and results that its type's elements share."""

    case: Any  # the Case, which is built from the elements' classes
    orders: np.ndarray  # rising; whole numbers, except in a frequency scan
    declared: bool = False  # whether converters forgo their closed form
    shared: dict[tuple[Any, Any], tuple[Any, Any]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.h = self.orders[:, None].astype(float)  # (order, case)
        self.omega = 2 * np.pi * self.case.frequency_hz
        self.s = 1j * self.omega * self.h
        self.topology = self.case.topology

    def connect(
        self, device: Device, rows: np.ndarray, star: str | None = None
    ) -> tuple[tuple[int, ...], np.ndarray]:
        """Terminals and incidence of branches with these weights on the device's poles.

        What they draw in common returns through the star point: the conductor that the device
        names for it, else its node's neutral, else the ground.
        """
        topology, poles = self.topology, device.poles
        terminals = topology.terminals(device.node, poles)
        has_neutral = NEUTRAL not in poles and NEUTRAL in topology.labels[device.node]
        if (star := star or device.star or (NEUTRAL if has_neutral else GROUND)) == GROUND:
            return terminals, rows
        common = rows.sum(axis=1, keepdims=True)
        if np.abs(common).max() < 1e-12:
            return terminals, rows
        return (*terminals, topology.numbers[device.node, star]), np.hstack([rows, -common])

    def once(self, compute: Callable[[Any, "Context"], Result], part: Any) -> Result:
        key = (compute, part if isinstance(part, str) else id(part))
        if key not in self.shared:
            self.shared[key] = compute(part, self), part  # holding the part keeps its id unique
        return self.shared[key][0]

    def for_batch(self, case: Any) -> "Context":
        """The same grid, with arrays in place of some numbers."""
        batch = Context(self.case, self.orders, self.declared, dict(self.shared))
        batch.case = case
        return batch


def by_branch(*values: Any) -> np.ndarray:
    """One value for each branch, each a number, (case) or (order, case): (order, branch, case)."""
    if len(values) == 1:
        single = np.asarray(values[0])
        return single[:, None] if single.ndim == 2 else single.reshape(1, 1, -1)
    parts = [np.atleast_2d(value) for value in values]
    rows, cases = (max(sizes) for sizes in zip(*(part.shape for part in parts), strict=True))
    stacked = np.empty((rows, len(parts), cases), np.result_type(*parts))
    for branch, part in enumerate(parts):
        stacked[:, branch] = part
    return stacked
