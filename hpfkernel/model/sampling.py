"""Pointwise functions on samples of one period, and their slopes as Toeplitz matrices."""

from collections.abc import Mapping

import numpy as np

from hpfkernel.model.builder import Function

SAMPLES_PER_CYCLE = 12  # of the highest order; only products of eleven or more harmonics alias
_LEAST_SAMPLES = 96
_DIFFERENCE = 1e-5  # of an input's size


class Sampling:
    """For orders 0, 1, 2, ..., or 0, 2, 4, ..., with which half a period suffices."""

    def __init__(self, orders: np.ndarray, least: int = _LEAST_SAMPLES) -> None:
        self.step = int(orders[1])
        count = max(least, SAMPLES_PER_CYCLE * int(orders[-1]) // self.step)
        self.angles = 2 * np.pi / self.step * np.arange(count) / count
        waves = np.where(orders, np.sqrt(2), 1) * np.exp(1j * np.outer(self.angles, orders))
        self._synthesis = np.hstack([waves.real, -waves.imag])

    def samples(self, spectra: np.ndarray) -> np.ndarray:
        """From (signal, part and order, ...) to (signal, sample, ...)."""
        matrix = self._synthesis.astype(spectra.dtype, copy=False)
        by_signal = spectra.reshape(-1, matrix.shape[1], spectra[0].size)
        return (matrix @ by_signal).reshape(-1, len(matrix), *spectra.shape[1:])

    def spectra(self, samples: np.ndarray) -> np.ndarray:
        matrix = (self._synthesis.T / len(self.angles)).astype(samples.dtype, copy=False)
        return (matrix @ samples.reshape(*samples.shape[:2], -1)).reshape(-1, *samples.shape[2:])


def evaluate(function: Function, samples: np.ndarray, device: Mapping) -> np.ndarray:
    """Between real samples, (signal, sample, device, case). A complex signal takes two rows."""
    rows = iter(samples)
    inputs = [next(rows) if x.is_real else next(rows) + 1j * next(rows) for x in function.inputs]
    outputs = function.evaluate(*inputs, **{key: device[key][0, 0] for key in function.parameters})
    result = np.empty((len(function.variables), *samples.shape[1:]), samples.dtype)
    rows = iter(result)
    for output, values in zip(function.outputs, outputs, strict=True):
        for part in (values,) if output.is_real else (values.real, values.imag):
            next(rows)[...] = part
    return result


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
    ahead, behind = (evaluate(function, samples + sign * moves, device) for sign in (1, -1))
    slopes = np.fft.fft((ahead - behind)[:, :, 0] / (2 * steps), axis=1, norm="forward")
    cycles, odd = np.divmod(np.subtract.outer(orders, orders), sampling.step)
    blocks = slopes[:, cycles] * (odd == 0)[..., None]  # (output, h, k, input)
    return blocks.swapaxes(2, 3).reshape(len(slopes) * len(orders), -1)
