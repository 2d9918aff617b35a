"""From the spectrum of a bridge's voltage to that of its current, by way of the time domain."""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

# (branch, line). Six pulses see Clarke's two components; a single phase sees one voltage.
BRANCHES = {
    2: np.array([[2, -1, -1], [0, 3**0.5, -(3**0.5)]]) / 6**0.5,
    1: np.array([[0.5, -0.5, 0]]),
}
FASTEST = 3e4  # orders; no time constant is shorter than one radian at this frequency

_CELLS_AT_ONCE = 4_000  # so that their polynomials stay in the cache


class Bridge(NamedTuple):
    """In ohms and siemens at the fundamental. Each is a number, or has one for each bridge."""

    x: Any  # in each line
    r: Any
    x_dc: Any
    b: Any  # of the capacitor
    g: Any  # of the load
    watts: Any


class Periodic(NamedTuple):
    current: np.ndarray  # (order, branch, bridge): RMS amperes drawn, or NaN
    monodromy: np.ndarray  # (bridge, state, state), over `span`
    bridge: Bridge  # as it was solved
    span: float  # radians: half a period if all orders are odd, and else a whole one
    steps: np.ndarray  # of the last bridge: as in `Work.log`, with time in radians


def periodic_state(
    orders: np.ndarray, voltage: np.ndarray, bridge: Bridge, logged: int = 0
) -> Periodic:
    """`voltage` is (order, branch, bridge). Up to `logged` steps are kept."""
    from hpfkernel.rectifiers.conduction import VOLTAGE_TERMS, new_work, settle  # slow to import

    _, branches, count = voltage.shape
    span, cells, synthesis, analysis = _tables(tuple(orders.tolist()), VOLTAGE_TERMS)
    x, r, x_dc, b, g, watts = bridge
    b = np.maximum(b, g / FASTEST)
    x = np.maximum(x, np.maximum(r / FASTEST, 1e-7 * x_dc))
    x = np.maximum(x, 1 / (b * FASTEST**2) - x_dc / 2)
    radian, values = cells / span, np.empty((count, 6))
    for column, value in enumerate((x * radian, r, x_dc * radian, b * radian, g, watts)):
        values[:, column] = value
    by_line = np.ascontiguousarray((voltage.T.swapaxes(1, 2) @ BRANCHES[branches]).swapaxes(1, 2))
    drawn, monodromy, work = np.empty_like(by_line), np.zeros((count, 5, 5)), new_work(logged)
    flip, step = (-1.0 if span < 4 else 1.0), max(1, _CELLS_AT_ONCE // cells)
    for first in range(0, count, step):
        own = slice(first, first + step)
        volts = by_line[own].view(float).reshape(-1, len(synthesis)) @ synthesis
        volts = volts.reshape(-1, 3, cells, VOLTAGE_TERMS)
        moments = np.zeros_like(volts)
        settle(volts, branches + 1, flip, values[own], moments, monodromy[own], work)
        spectra = moments.reshape(-1, len(analysis)) @ analysis
        drawn[own] = spectra.view(complex).reshape(-1, 3, len(orders))
    drawn[np.isnan(monodromy[:, 0, 0])] = np.nan
    steps = work.log[np.cumsum(work.log[:, 0] < 0) == 0] / [radian, radian, 1, 1, 1, 1]
    solved = Bridge(x, r, x_dc, b, g, watts)
    return Periodic((BRANCHES[branches] @ drawn).T, monodromy, solved, span, steps)


@lru_cache(maxsize=8)
def _tables(orders: tuple[int, ...], terms: int) -> tuple[float, int, np.ndarray, np.ndarray]:
    """Span and cells; from phasors to each cell's polynomial; and from moments to phasors."""
    h = np.array(orders)
    halves = 1 if all(h % 2) else 2
    span, cells = np.pi * halves, halves * max(24, int(1.25 * h[-1]))
    nodes = (1 + np.polynomial.chebyshev.chebpts1(terms)) / 2
    turning = 1j * h * span / cells
    within = np.linalg.solve(np.vander(nodes, increasing=True), np.exp(np.outer(nodes, turning)))
    waves = np.exp(np.outer(np.arange(cells), turning))[:, None] * within * np.where(h, 2**0.5, 1)
    table = waves.conj().reshape(-1, len(h)).view(float)
    return span, cells, np.ascontiguousarray(table.T), table / cells
