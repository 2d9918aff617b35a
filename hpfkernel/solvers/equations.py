"""The equations of a batch of cases at the ports of one shared network:

    u = open_circuit + Z (laws(u) + extra_drive - change @ u)

`change` is how each case's admittances differ from those that the network was factored with.
A small change is iterated along with the laws; a large one is eliminated exactly (Woodbury).
Arrays are (order, port, case).
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from hpfkernel.network.branches import invert
from hpfkernel.network.reduction import DenseReduction, Reduction

Convert = Callable[[np.ndarray], np.ndarray]


def _single(array: np.ndarray) -> np.ndarray:
    return array.astype(np.complex64 if np.iscomplexobj(array) else np.float32)


@dataclass(frozen=True)
class StackedLaw:
    """One law for many devices, whose ports are ordered by branch and then by device."""

    ports: slice
    branch_count: int
    current: Callable[..., np.ndarray]
    parameters: dict[str, np.ndarray]

    def __call__(self, orders: np.ndarray, u: np.ndarray) -> np.ndarray:
        own = u[:, self.ports]
        by_device = own.reshape(len(orders), self.branch_count, -1, u.shape[-1])
        return self.current(orders, by_device, **self.parameters).reshape(own.shape)

    def mapped(self, convert: Convert) -> Self:
        return replace(self, parameters={k: convert(v) for k, v in self.parameters.items()})


@dataclass(frozen=True)
class Change:
    """A block-diagonal matrix over a range of the ports."""

    ports: slice
    diagonal: np.ndarray  # (order, port in the range, case)
    blocks: list[tuple[np.ndarray, np.ndarray]]  # ports in the range; (order, port, port, case)

    def __call__(self, u: np.ndarray) -> np.ndarray:
        product = self.diagonal * u
        for ports, block in self.blocks:
            product[:, ports] += (block * u[:, None, ports]).sum(axis=2)
        return product

    def mapped(self, convert: Convert) -> Self:
        blocks = [(ports, convert(block)) for ports, block in self.blocks]
        return replace(self, diagonal=convert(self.diagonal), blocks=blocks)

    def loop_gain(self, reduction: DenseReduction) -> np.ndarray:
        """For each case, a bound on the norm of Z @ change."""
        volts = reduction.volts[self.ports]
        sizes = Change(self.ports, abs(self.diagonal), [(p, abs(b)) for p, b in self.blocks])
        impedance = np.abs(reduction.impedance[:, self.ports, self.ports]) / volts[:, None]
        return (impedance @ sizes(np.tile(volts[:, None], (len(impedance), 1, 1)))).max(axis=(0, 1))

    def eliminated(self, reduction: DenseReduction) -> tuple[np.ndarray, np.ndarray]:
        """change @ inv(1 + Z @ change) as (order, case, port, port), and that inverse's size."""
        impedance = reduction.impedance[:, None, self.ports, self.ports]
        diagonal = self.diagonal.swapaxes(1, 2)
        blocks = [(ports, np.moveaxis(block, -1, 1)) for ports, block in self.blocks]
        loop = impedance * diagonal[..., None, :]
        for ports, block in blocks:
            loop[..., ports] += impedance[..., ports] @ block
        loop += np.eye(loop.shape[-1])
        inverse = invert(loop)
        size = np.abs(inverse.diagonal(axis1=2, axis2=3)).max(axis=(0, 2))
        product = diagonal[..., None] * inverse
        for ports, block in blocks:
            product[..., ports, :] += block @ inverse[..., ports, :]
        return product, size


@dataclass(frozen=True)
class Equations:
    reduction: Reduction
    count: int  # of cases
    laws: list[StackedLaw]
    extra_drive: np.ndarray | None = None
    change: Change | None = None
    elimination: np.ndarray | None = None  # from `change.eliminated`; it then replaces iteration

    def start(self) -> np.ndarray:
        """The ports' values with every law's current at zero."""
        shape = (*self.reduction.open_circuit.shape[:2], self.count)
        if self.extra_drive is None and self.elimination is None:
            return np.broadcast_to(self.reduction.open_circuit, shape)
        return replace(self, laws=[]).step(np.broadcast_to(self.reduction.open_circuit, shape))[0]

    def step(self, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The right-hand side at u, and the injections that give it."""
        injected = self.injections(u)
        return self.reduction.respond(injected), injected

    def injections(self, u: np.ndarray) -> np.ndarray:
        injected = self._law_currents(u)
        if self.extra_drive is not None:
            injected += self.extra_drive
        if self.change is None:
            return injected
        ports = self.change.ports
        if self.elimination is None:
            injected[:, ports] -= self.change(u[:, ports])
        else:
            unchanged = self.reduction.respond(injected)[:, ports].swapaxes(1, 2)[..., None]
            injected[:, ports] -= (self.elimination @ unchanged)[..., 0].swapaxes(1, 2)
        return injected

    def rough(self) -> Self:
        """The same equations in single precision, which halves the cost of a step."""
        assert isinstance(self.reduction, DenseReduction)
        return replace(self._mapped(_single), reduction=self.reduction.rough)

    def residual(self, mismatch: np.ndarray) -> np.ndarray:
        """For each case, the largest RMS mismatch of any port over all orders, in p.u."""
        parts = np.ascontiguousarray(mismatch).view(float)
        squares = np.einsum("hpc,hpc->pc", parts, parts)
        by_port = (squares[:, ::2] + squares[:, 1::2]) / self.reduction.volts[:, None] ** 2
        return np.sqrt(by_port.max(axis=0, initial=0))

    def take(self, cases: np.ndarray) -> Self:
        if len(cases) == self.count:
            return self
        return replace(
            self._mapped(lambda array: array if array.shape[-1] == 1 else array.take(cases, -1)),
            count=len(cases),
            elimination=None if self.elimination is None else self.elimination[:, cases],
        )

    def _mapped(self, convert: Convert) -> Self:
        """With every array whose last axis is the case converted."""
        return replace(
            self,
            laws=[law.mapped(convert) for law in self.laws],
            extra_drive=None if self.extra_drive is None else convert(self.extra_drive),
            change=self.change and self.change.mapped(convert),
        )

    def _law_currents(self, u: np.ndarray) -> np.ndarray:
        orders = self.reduction.network.orders
        if len(self.laws) == 1 and self.laws[0].ports == slice(0, u.shape[1]):
            return self.laws[0](orders, u)
        injected = np.zeros(u.shape, u.dtype)
        for law in self.laws:
            injected[:, law.ports] = law(orders, u)
        return injected
