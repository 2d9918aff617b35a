"""A follower's reference current in the closed form: its only coupling of orders.

Each law is a pointwise function of the terminal voltage in the DQ frame, so it is applied to
samples of one period. In that frame, which locks to the fundamental positive sequence, the
positive sequence of order h turns at h - 1 and the negative one at -(h + 1).
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

# Samples for each cycle of the highest DQ order. Only products of six or more harmonics alias.
SAMPLES_PER_CYCLE = 7
# 1 / v has no mirror image to share each tone with, so its ripple is twice that of 1 / v_D.
INSTANTANEOUS_SAMPLES_PER_CYCLE = 10
MIN_SAMPLES = 48


@dataclass(frozen=True)
class _Sampling:
    """Fourier matrices for the DQ orders that the solved orders reach."""

    shift: int  # the negative sequence's place among those orders, from the positive one's
    weights: np.ndarray | None  # (order, 1, 1, 1); None when all are 1
    waves: np.ndarray  # (sample, DQ order): exp(j m w t)
    synthesis: np.ndarray  # (sample, real parts then imaginary parts)
    analysis: np.ndarray  # its counterpart, transposed


def _sampling(lowest: int, count: int, dtype: np.dtype, per_cycle: int) -> _Sampling:
    # The orders are 0, 1, 2, ... or 1, 3, 5, ...; with the latter, half a period suffices.
    shift = 2 if lowest == 0 else 1
    cycles = np.arange(count + shift) + (lowest - 1)
    samples = max(MIN_SAMPLES, -(-per_cycle * cycles[-1] // 8) * 8)
    if dtype == np.complex64:  # a first guess, which aliasing of this size does not spoil
        samples = samples * 2 // 3
    waves = np.exp(2j * np.pi / samples * np.outer(np.arange(samples), cycles)).astype(dtype)
    synthesis = np.hstack([waves.real, -waves.imag])
    # DC is no RMS phasor, and stands in both sequences.
    weights = np.where(np.arange(count), 1, 0.5**0.5).reshape(-1, 1, 1, 1).astype(synthesis.dtype)
    analysis = np.ascontiguousarray(synthesis.T / len(waves))
    return _Sampling(shift, None if lowest else weights, waves, synthesis, analysis)


def _reciprocal(v_d: np.ndarray, mean: np.ndarray) -> np.ndarray:
    if not v_d.min() > 0:  # where it is not, the reference has a pole, and no Fourier series
        v_d[0, v_d.min(axis=0) <= 0] = np.nan
    return np.divide(1, v_d, out=v_d)


def _taylor2(v_d: np.ndarray, mean: np.ndarray) -> np.ndarray:
    ripple = v_d / mean - 1
    return (1 + ripple * (ripple - 1)) / mean


def _from_direct_axis(
    invert: Callable[[np.ndarray, np.ndarray], np.ndarray],
    grid: _Sampling,
    orders: np.ndarray,
    u: np.ndarray,
    gain: np.ndarray,
) -> np.ndarray:
    """i* = conj(S) / v_D, where `invert` gives the samples of 1 / v_D."""
    count, size = len(orders), len(orders) + grid.shift
    fundamental = u[1 - orders[0], 0]
    mean = np.abs(fundamental)
    turn = fundamental / mean
    back = turn.conj()
    u = u if grid.weights is None else u * grid.weights
    spectrum = np.empty((size, *u.shape[2:]), u.dtype)
    np.multiply(u[:, 0], back, out=spectrum[:count])
    spectrum[count:] = 0
    spectrum[grid.shift :] += u[:, 1] * turn
    parts = np.concatenate([spectrum.real, spectrum.imag]).reshape(2 * size, -1)
    parts = grid.analysis @ invert(grid.synthesis @ parts, mean.ravel())
    spectrum.real, spectrum.imag = parts.reshape(2, *spectrum.shape)
    current = np.empty(u.shape, u.dtype)
    np.multiply(spectrum[:count], turn, out=current[:, 0])
    np.multiply(spectrum[grid.shift :], back, out=current[:, 1])
    current *= gain
    return current if grid.weights is None else current * grid.weights


def _instantaneous(
    grid: _Sampling, orders: np.ndarray, u: np.ndarray, gain: np.ndarray
) -> np.ndarray:
    """i* = conj(S / v), which holds in any frame."""
    weights = 1 if grid.weights is None else grid.weights
    forward, backward = grid.waves[:, : len(orders)], grid.waves[:, grid.shift :]
    flat = (u * weights).reshape(len(orders), 2, -1)
    inverse = 1 / ((forward @ flat[:, 0]).conj() + backward @ flat[:, 1])
    parts = [forward.conj().T @ inverse, (backward.T @ inverse).conj()]
    return np.stack(parts, axis=1).reshape(u.shape) * (weights / len(inverse)) * gain


_LAWS: dict[str, tuple[Callable[..., np.ndarray], int]] = {
    "reciprocal": (partial(_from_direct_axis, _reciprocal), SAMPLES_PER_CYCLE),
    "taylor2": (partial(_from_direct_axis, _taylor2), SAMPLES_PER_CYCLE),
    "instantaneous": (_instantaneous, INSTANTANEOUS_SAMPLES_PER_CYCLE),
}


class ReferenceLaw:
    """From the sequence voltages (order, positive or negative, device, case) to the currents.

    `gain` leads from the Fourier coefficients of 1 / v to the injected sequence currents.
    """

    def __init__(self, name: str) -> None:
        self._law, self._per_cycle = _LAWS[name]
        self._grids: dict[np.dtype, _Sampling] = {}

    def __call__(
        self, orders: np.ndarray, u: np.ndarray, share: np.ndarray | None, gain: np.ndarray
    ) -> np.ndarray:
        if u.dtype not in self._grids:
            self._grids[u.dtype] = _sampling(int(orders[0]), len(orders), u.dtype, self._per_cycle)
        return self._law(self._grids[u.dtype], orders, u, gain if share is None else gain * share)
