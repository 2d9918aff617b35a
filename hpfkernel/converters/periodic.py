"""Linear time-periodic systems in the harmonic domain.

A signal is the stack of its two-sided Fourier coefficients, order by order. Multiplying it by a
periodic matrix is then a product with a block-Toeplitz matrix, and d/dt is diag(j h w).
"""

from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from hpfkernel.schema.periodic import SHAPES, PeriodicModel

# M(theta) = sum of M[h] exp(j h theta). Order 0 is always there.
Fourier = dict[int, np.ndarray]

_LAGS = 2 * np.pi / 3 * np.arange(3)
# From the phases to alpha, beta and zero; orthogonal. Three legs pass the first two rows only.
CLARKE = np.sqrt(2 / 3) * np.array([np.cos(_LAGS), np.sin(_LAGS), np.full(3, np.sqrt(0.5))])

# From the phases to D and Q: sqrt(2/3) times cos(theta - lag) and -sin(theta - lag).
_FORWARD = np.sqrt(2 / 3) / 2 * np.outer([1, 1j], np.exp(-1j * _LAGS))
PARK: Fourier = {-1: _FORWARD.conj(), 0: np.zeros((2, 3)), 1: _FORWARD}


class StateSpace(NamedTuple):
    """dx/dt = a x + b u + e w and y = c x + d u + f w."""

    a: Fourier
    b: Fourier
    e: Fourier
    c: Fourier
    d: Fourier
    f: Fourier

    @classmethod
    def constant(cls, slopes: np.ndarray, outputs: np.ndarray, inputs: int) -> Self:
        """From dx/dt and y, each as a matrix on the stack of x, u and w."""
        splits = [len(slopes), len(slopes) + inputs]
        return cls(*({0: part} for rows in (slopes, outputs) for part in np.hsplit(rows, splits)))

    @classmethod
    def of(cls, model: PeriodicModel, inputs: int, disturbances: int) -> Self:
        size = {name: max(model.counts(name), default=0) for name in "xy"}
        size |= {"u": inputs, "w": disturbances}
        matrices: dict[str, Fourier] = {}
        for key, (rows, columns) in ((key, tuple(shape)) for key, shape in SHAPES.items()):
            zero = np.zeros((size[rows], size[columns]))
            matrix = matrices[key] = {0: zero}
            for term in getattr(model, key):
                half = (np.array(term.cos or zero) - 1j * np.array(term.sin or zero)) / 2
                for order, part in ((term.order, half), (-term.order, half.conj())):
                    matrix[order] = matrix.get(order, zero) + part
        return cls(**matrices)

    @property
    def states(self) -> int:
        return len(self.a[0])

    @property
    def outputs(self) -> int:
        return len(self.c[0])

    @property
    def orders(self) -> set[int]:
        return set().union(*self)


def toeplitz(matrix: Fourier, rows: np.ndarray, columns: np.ndarray) -> sparse.csr_array:
    """The block at row order h and column order k is the coefficient h - k."""
    height, width = matrix[0].shape
    entries = []
    for order, block in matrix.items():
        h, k = np.nonzero(rows[:, None] - columns == order)
        i, j = np.nonzero(block)
        values = np.tile(block[i, j].astype(complex), len(h))
        entries.append((values, np.add.outer(h * height, i), np.add.outer(k * width, j)))
    values, down, across = (np.concatenate(part, axis=None) for part in zip(*entries, strict=True))
    return sparse.csr_array((values, (down, across)), (len(rows) * height, len(columns) * width))


def two_sided(orders: np.ndarray) -> np.ndarray:
    return np.union1d(-orders, orders)


class Sides:
    """Between RMS phasors (order, signal), as in results, and two-sided Fourier coefficients."""

    def __init__(self, orders: np.ndarray) -> None:
        self.signed = two_sided(orders)
        self._plus, self._minus = np.searchsorted(self.signed, [orders, -orders])
        # DC is no RMS phasor, and stands on both sides at once.
        self._share = np.where(orders, np.sqrt(0.5), 0.5)[:, None]
        self._rms = np.where(orders, np.sqrt(2), 1)[:, None]

    def coefficients(self, phasors: np.ndarray) -> np.ndarray:
        both = np.zeros((len(self.signed), phasors.shape[1]), complex)
        both[self._plus] = self._share * phasors
        both[self._minus] += self._share * phasors.conj()
        return both.ravel()

    def phasors(self, coefficients: np.ndarray) -> np.ndarray:
        return self._rms * coefficients.reshape(len(self.signed), -1)[self._plus]

    def slopes(self, matrix: np.ndarray) -> np.ndarray:
        """A matrix between coefficients, as (order, signal, order, signal, real or imaginary)."""
        count = len(self.signed)
        blocks = matrix.reshape(count, len(matrix) // count, count, -1)[self._plus]
        blocks = blocks * self._rms[..., None, None]
        plus, minus = (blocks[:, :, side] * self._share for side in (self._plus, self._minus))
        return np.stack([plus + minus, 1j * (plus - minus)], axis=-1)
