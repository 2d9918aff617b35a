"""A bridge's small-signal admittance between sidebands, at any frequency.

Diodes switch at zero current or zero voltage, so a small signal sees a linear circuit that changes
at the instants of the periodic state, and keeps its flux when it does. Between those instants the
response to exp(j s t) has a closed form in the circuit's modes.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.linalg import null_space

from hpfkernel.rectifiers.spectra import BRANCHES, Periodic

_LONGEST = 0.2  # radians over which a load of constant power counts as one conductance
_LOSS = 1e-6  # per radian; it keeps a lossless mode from lying exactly on a sideband


class _Interval(NamedTuple):
    """The state is y = modes @ z, with z' = exponents z + driven @ v, and z = weights @ y."""

    start: float
    length: float
    exponents: np.ndarray
    modes: np.ndarray
    weights: np.ndarray
    driven: np.ndarray


def admittance(state: Periodic, window: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """Between the signed orders offset + window: (offset, sideband, branch, sideband, branch)."""
    lines = BRANCHES[state.current.shape[1]]
    if state.span < 4 and (odd := window % 2 == 1).sum() > 0:
        return _by_parity(state, window, offsets, odd)
    count, size = len(offsets), len(window) * len(lines)
    total = np.zeros((count, len(window), len(lines), size), complex)
    intervals = list(_intervals(state, lines))
    s = 1j * np.add.outer(offsets, window)

    def through(y: np.ndarray, integrate: bool) -> np.ndarray:
        """Columns of y answer each input; five more, if there are, answer the first state."""
        for start, length, exponents, modes, weights, driven in intervals:
            forced = driven[:, None] / (s[:, None] - exponents[:, None])[..., None]
            first, last = (
                (forced * np.exp(s * time)[:, None, :, None]).reshape(count, -1, size)
                for time in (start, start + length)
            )
            free = weights @ y
            free[..., :size] -= first
            if integrate:
                drawn = lines @ modes[:3]
                fading = _integral(exponents - s[..., None], length) * np.exp(-s * start)[..., None]
                by_mode = (fading[:, :, None] * drawn).reshape(count, size, -1)
                apart = 1j * (window - window[:, None]).repeat(len(lines), axis=1)
                steady = _integral(apart, length) * np.exp(apart * start)
                total[:] += (by_mode @ free).reshape(total.shape)
                total[:] += steady[:, None] * (drawn @ forced.reshape(count, -1, size))[:, None]
            free *= np.exp(exponents * length)[:, None]
            free[..., :size] += last
            y = modes @ free
        return y

    if intervals:
        end = through(np.tile(np.eye(5, size + 5, size, complex), (count, 1, 1)), False)
        # A span later every signal has turned, and after half a period the rails have changed over.
        turn = np.exp(1j * offsets * state.span)[:, None, None]
        flip = np.diag([1, 1, 1, *[np.cos(state.span)] * 2])
        through(np.linalg.solve(turn * flip - end[..., size:], end[..., :size]), True)
    return total.reshape(*total.shape[:3], *total.shape[1:3]) / state.span


def _by_parity(
    state: Periodic, window: np.ndarray, offsets: np.ndarray, odd: np.ndarray
) -> np.ndarray:
    """With half-wave symmetry, odd and even sidebands do not meet."""
    branches = state.current.shape[1]
    whole = np.zeros((len(offsets), len(window), len(window), branches, branches), complex)
    for shift, chosen in enumerate(map(np.flatnonzero, (~odd, odd))):
        part = admittance(state, window[chosen] - shift, offsets + shift)
        whole[:, chosen[:, None], chosen] = part.swapaxes(2, 3)
    return whole.swapaxes(2, 3)


def _integral(exponent: np.ndarray, length: float) -> np.ndarray:
    """Of exp(exponent t) from 0 to `length`."""
    safe = np.where(exponent == 0, 1e-100, exponent)
    return np.expm1(safe * length) / safe


def _intervals(state: Periodic, lines: np.ndarray) -> Iterator[_Interval]:
    """The state y is the three line currents, the DC current and the capacitor's voltage."""
    x, r, x_dc, b = (np.ravel(value)[0] for value in state.bridge[:4])
    storage, steps = np.diag([x, x, x, x_dc, b]), state.steps[state.steps[:, 1] > 0]
    switched = np.diff(steps[:, 3:], axis=0).any(axis=1) | (np.diff(steps[:, 0] // _LONGEST) != 0)
    for run in np.split(steps, np.flatnonzero(switched) + 1) if len(steps) else ():
        rails, length = run[0, 3:], run[:, 1].sum()
        coupling = np.diag([-r, -r, -r, 0, -(run[:, 1] @ run[:, 2]) / length])
        coupling[3, 4], coupling[4, 3] = -1, 1
        free = null_space(_kirchhoff(rails))
        inverse = np.linalg.solve(free.T @ storage @ free, free.T)
        exponents, modes = np.linalg.eig(inverse @ coupling @ free)
        into = np.linalg.solve(modes, inverse)
        driven = into[:, :3] @ lines.T
        yield _Interval(run[0, 0], length, exponents - _LOSS, free @ modes, into @ storage, driven)


def _kirchhoff(rails: np.ndarray) -> np.ndarray:
    """Rows that the state must annul."""
    idle = np.eye(3, 5)[rails == 0]
    if rails.any() and rails.min() >= 0:  # the choke freewheels
        return np.vstack([idle, [1, 1, 1, 0, 0]])
    return np.vstack([idle, [*(rails > 0), -1, 0], [*(rails < 0), 1, 0]])
