"""Pointwise functions on samples of one period, and their slopes as Toeplitz matrices."""

from collections.abc import Mapping

import numpy as np

from hpfkernel.model.builder import Function

SAMPLES_PER_CYCLE = 12  # of the highest order; only products of eleven or more harmonics alias
_LEAST_SAMPLES = 96
_DIFFERENCE = 1e-5  # of an input's size


class Sampling:
    """For orders 0, 1, 2, ..., or 0, 2, 4, ..., with which half a period suffices."""

    def __init__(
        self, orders: np.ndarray, least: int = _LEAST_SAMPLES, per_cycle: int = SAMPLES_PER_CYCLE
    ) -> None:
        self.step = int(orders[1])
        count = max(least, per_cycle * int(orders[-1]) // self.step + 1)
        self.angles = 2 * np.pi / self.step * np.arange(count) / count
        waves = np.where(orders, np.sqrt(2), 1) * np.exp(1j * np.outer(self.angles, orders))
        synthesis = waves.conj().view(float)  # (sample, order and part)
        self._synthesis = {kind: synthesis.astype(kind) for kind in "fd"}
        self._analysis = {kind: (synthesis.T / count).astype(kind, order="C") for kind in "fd"}

    def samples(self, spectra: np.ndarray) -> np.ndarray:
        """From (order, part, signal, device, case) to (signal, sample, device, case)."""
        matrix = self._synthesis[spectra.dtype.char]
        by_signal = spectra.reshape(matrix.shape[1], spectra.shape[2], -1).swapaxes(0, 1)
        return (matrix @ by_signal).reshape(-1, len(matrix), *spectra.shape[3:])

    def analyse(self, samples: np.ndarray, out: np.ndarray) -> None:
        """Of one signal. `out` is (order, part, device, case), from within a contiguous vector."""
        matrix = self._analysis[out.dtype.char]
        np.matmul(matrix, samples.reshape(len(samples), -1), out=out.reshape(len(matrix), -1))


def evaluate(function: Function, samples: np.ndarray, device: Mapping) -> tuple[np.ndarray, ...]:
    """Between real signals, each (sample, device, case)."""
    return function.evaluate(*samples, **{key: device[key][0, 0] for key in function.parameters})


def toeplitz_slopes(
    function: Function, spectra: np.ndarray, device: Mapping, sampling: Sampling, orders: np.ndarray
) -> np.ndarray:
    """The derivative about one device's inputs, between two-sided coefficients of these orders.

    At each instant it is a matrix K(t), so the block from order k to h is K's coefficient h - k.
    """
    samples = sampling.samples(spectra)
    sizes = np.abs(samples).max(axis=(1, 2, 3))
    owner = np.repeat(np.arange(len(function.inputs)), [2 - x.is_real for x in function.inputs])
    steps = _DIFFERENCE * np.maximum([sizes[owner == each].max() for each in owner], 1)
    moves = np.diag(steps)[:, None, None]  # each input in turn, in the place of the cases
    ahead, behind = (np.array(evaluate(function, samples + x, device)) for x in (moves, -moves))
    slopes = np.fft.fft((ahead - behind)[:, :, 0] / (2 * steps), axis=1, norm="forward")
    cycles, odd = np.divmod(np.subtract.outer(orders, orders), sampling.step)
    blocks = slopes[:, cycles] * (odd == 0)[..., None]  # (output, h, k, input)
    return blocks.swapaxes(2, 3).reshape(len(slopes) * len(orders), -1)
