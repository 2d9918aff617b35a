"""How each case's admittances differ from those that its network was factored with."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from hpfkernel.network.branches import invert
from hpfkernel.network.reduction import DenseReduction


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

    def mapped(self, convert: Callable[[np.ndarray], np.ndarray]) -> Self:
        blocks = [(ports, convert(block)) for ports, block in self.blocks]
        return replace(self, diagonal=convert(self.diagonal), blocks=blocks)

    def loop_gain(self, reduction: DenseReduction) -> np.ndarray:
        """For each case, a bound on the spectral radius of Z @ change, from two passes."""
        volts = reduction.volts[self.ports, None]
        sizes = Change(self.ports, abs(self.diagonal), [(p, abs(b)) for p, b in self.blocks])
        impedance = np.abs(reduction.impedance[:, self.ports, self.ports])
        once = impedance @ sizes(np.tile(volts, (len(impedance), 1, 1)))
        return np.sqrt(((impedance / volts) @ sizes(once)).max(axis=(0, 1)))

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
