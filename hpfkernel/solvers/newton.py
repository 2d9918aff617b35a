"""Damped Newton's method for a batch. Each case stops on its own."""

from typing import NamedTuple

import numpy as np

from hpfkernel.solvers.tangent import Residual, Tangent

HALVINGS = 10
PATIENCE = 3  # steps in a row that may gain less than a tenth


class Iterate(NamedTuple):
    y: np.ndarray
    value: np.ndarray  # F(y)
    steps: np.ndarray


def at_fixed_power(y: np.ndarray) -> np.ndarray:
    """The border that holds the share of the power."""
    return np.tile(np.eye(1, y.shape[1], y.shape[1] - 1), (len(y), 1))


def newton(
    residual: Residual,
    y: np.ndarray,
    border: np.ndarray,
    tolerance: float | np.ndarray,
    limit: int | np.ndarray,
    halvings: int = HALVINGS,
) -> Iterate:
    """Every step is normal to `border`."""
    found = Iterate(y.copy(), residual(y), np.zeros(len(y), int))
    idle = np.zeros(len(y), int)
    while True:
        going = (residual.size(found.value) > tolerance) & (found.steps < limit) & (idle < PATIENCE)
        if not len(cases := np.flatnonzero(going)):
            return found
        own, y, value = residual.take(cases), found.y[cases], found.value[cases]
        step = Tangent(own, y, value).solve(np.pad(-value, ((0, 0), (0, 1))), border[cases])
        before = np.linalg.norm(value, axis=1)
        _search(own, y, value, step, halvings)
        after = np.linalg.norm(value, axis=1)
        found.y[cases], found.value[cases] = y, value
        found.steps[cases] += 1
        slow = np.where(after < before, idle[cases] + 1, PATIENCE)
        idle[cases] = np.where(after < 0.9 * before, 0, slow)


def _search(
    residual: Residual, y: np.ndarray, value: np.ndarray, step: np.ndarray, halvings: int
) -> None:
    """Take, in place, the longest of 1, 1/2, 1/4, ... of each step that lowers the mismatch."""
    cases = np.arange(len(y))
    for halving in range(halvings):
        trial = y[cases] + step[cases] / 2**halving
        there = residual.take(cases)(trial)
        better = np.linalg.norm(there, axis=1) < np.linalg.norm(value[cases], axis=1)
        y[cases[better]], value[cases[better]] = trial[better], there[better]
        if not len(cases := cases[~better]):
            return
