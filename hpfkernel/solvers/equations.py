"""The one residual: the equations of a batch of cases at the ports of one shared network.

    u = open_circuit + Z (laws(u, x) + extra_drive - change @ u)
    x = laws(u, x)

u are the ports' values and x the devices' own unknowns. The state holds both, as (order, row,
case). `change` is how each case's admittances differ from those that the network was factored
with. A small change is iterated along with the laws; a large one is eliminated exactly (Woodbury).
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from hpfkernel.elements.stamp import Law
from hpfkernel.network.change import Change
from hpfkernel.network.reduction import DenseReduction, Reduction

Convert = Callable[[np.ndarray], np.ndarray]


def _single(array: np.ndarray) -> np.ndarray:
    return array.astype(np.complex64 if np.iscomplexobj(array) else np.float32)


def stacked(laws: Sequence[Law]) -> Law:
    """Like laws as one, whose parameters have an axis for the device."""
    parameters = {
        name: np.stack(np.broadcast_arrays(*(law.parameters[name] for law in laws)), axis=2)
        for name in laws[0].parameters
    }
    return replace(laws[0], parameters=parameters, jumps=any(law.jumps for law in laws))


@dataclass(frozen=True)
class Devices:
    """Like devices. Their rows of the state are ordered by branch or unknown, then by device."""

    law: Law  # stacked
    rows: slice | np.ndarray
    count: int

    def of(self, state: np.ndarray) -> np.ndarray:
        """(order, branch and unknown, device, case)."""
        return state[:, self.rows].reshape(len(state), -1, self.count, state.shape[-1])

    def evaluate(self, orders: np.ndarray, u: np.ndarray, share: np.ndarray | None) -> np.ndarray:
        law = self.law
        return law.current(orders, u, share, **law.parameters, **law.shared)

    def mapped(self, convert: Convert) -> Self:
        law = self.law
        parameters = {name: convert(value) for name, value in law.parameters.items()}
        shared = {name: convert(value.T).T for name, value in law.shared.items()}
        return replace(self, law=replace(law, parameters=parameters, shared=shared))


@dataclass(frozen=True)
class Equations:
    reduction: Reduction
    count: int  # of cases
    devices: list[Devices]
    unknowns: int = 0  # rows of x
    extra_drive: np.ndarray | None = None
    change: Change | None = None
    elimination: np.ndarray | None = None  # from `change.eliminated`; it then replaces iteration
    is_tentative: bool = False  # whether `change` may prove too large to iterate

    @property
    def ports(self) -> int:
        return len(self.reduction.rows)

    @cached_property
    def bases(self) -> np.ndarray:
        """Of each row. A device's own unknowns are in p.u. already."""
        return np.append(self.reduction.volts, np.ones(self.unknowns))

    def start(self) -> np.ndarray:
        """The state with every law at zero."""
        u = self.reduction.open_circuit
        u = np.broadcast_to(u, (*u.shape[:2], self.count))
        if self.extra_drive is not None or self.elimination is not None:
            u = replace(self, devices=[], unknowns=0).step(u)[0]
        return np.pad(u, ((0, 0), (0, self.unknowns), (0, 0))) if self.unknowns else u

    def step(
        self, state: np.ndarray, share: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """The right-hand side, and the outputs that give it. `share` scales each case's powers."""
        outputs = self.outputs(state, share)
        return self.respond(outputs), outputs

    def respond(self, outputs: np.ndarray) -> np.ndarray:
        u = self.reduction.respond(outputs[:, : self.ports])
        return np.concatenate([u, outputs[:, self.ports :]], axis=1) if self.unknowns else u

    def outputs(self, state: np.ndarray, share: np.ndarray | None = None) -> np.ndarray:
        """What is injected at the ports, and then the next x."""
        outputs = self._laws(state, share)
        injected = outputs[:, : self.ports]
        if self.extra_drive is not None:
            injected += self.extra_drive
        if self.change is None:
            return outputs
        ports = self.change.ports
        if self.elimination is None:
            injected[:, ports] -= self.change(state[:, ports])
        else:
            unchanged = self.reduction.respond(injected)[:, ports].swapaxes(1, 2)[..., None]
            injected[:, ports] -= (self.elimination @ unchanged)[..., 0].swapaxes(1, 2)
        return outputs

    def rough(self) -> Self | None:
        """The same equations in single precision, which halves the cost of a step."""
        laws = [devices.law.single_precision for devices in self.devices]
        if not (laws and all(laws) and isinstance(self.reduction, DenseReduction)):
            return None
        return replace(self._mapped(_single), reduction=self.reduction.rough)

    def residual(self, mismatch: np.ndarray) -> np.ndarray:
        """For each case, the largest RMS mismatch of any row over all orders, in p.u."""
        parts = np.ascontiguousarray(mismatch).view(float)
        squares = np.einsum("hpc,hpc->pc", parts, parts)
        by_row = (squares[:, ::2] + squares[:, 1::2]) / self.bases[:, None] ** 2
        return np.sqrt(by_row.max(axis=0, initial=0))

    def take(self, cases: np.ndarray) -> Self:
        if len(cases) == self.count:
            return self
        return replace(
            self._mapped(lambda array: array if array.shape[-1] == 1 else _taken(array, cases)),
            count=len(cases),
            elimination=None if self.elimination is None else self.elimination[:, cases],
        )

    def _mapped(self, convert: Convert) -> Self:
        """With every array converted, as one whose last axis is the case."""
        return replace(
            self,
            devices=[devices.mapped(convert) for devices in self.devices],
            extra_drive=None if self.extra_drive is None else convert(self.extra_drive),
            change=self.change and self.change.mapped(convert),
        )

    def _laws(self, state: np.ndarray, share: np.ndarray | None) -> np.ndarray:
        orders = self.reduction.network.orders
        each = [devices.evaluate(orders, devices.of(state), share) for devices in self.devices]
        if len(each) == 1 and each[0].size == state.size:
            return each[0].reshape(state.shape)
        outputs = np.zeros(state.shape, state.dtype)
        for devices, values in zip(self.devices, each, strict=True):
            outputs[:, devices.rows] = values.reshape(len(state), -1, state.shape[-1])
        return outputs


def _taken(array: np.ndarray, cases: np.ndarray) -> np.ndarray:
    """It keeps the array's layout in memory."""
    return array.T[cases].T if array.T.flags.c_contiguous else array.take(cases, -1)
