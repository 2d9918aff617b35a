"""The pi section that is exact for a line with distributed parameters."""

from math import factorial

import numpy as np

_TERMS = 8  # of each power series, whose argument is at most 1/4 in norm


def exact_pi(series: np.ndarray, half: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """From the plain section's Z and Y / 2, each (order, conductor, conductor, case).

    With G^2 = Z Y, they become sinh(G) / G Z and Y / 2 tanh(G / 2) / (G / 2).
    """
    z, y = np.broadcast_arrays(np.moveaxis(series, -1, 1), np.moveaxis(half, -1, 1))
    sinhc, cosh = _hyperbolic(z @ y / 2)
    exact = sinhc @ cosh @ z, y @ np.linalg.solve(cosh, sinhc)
    return np.moveaxis(exact[0], 1, -1), np.moveaxis(exact[1], 1, -1)


def _hyperbolic(square: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """sinh(X) / X and cosh(X) from X^2, by series and doubling: modes may coincide."""
    norm = np.abs(square).sum(axis=-1).max()
    doublings = int(np.ceil(np.log(max(4 * norm, 1)) / np.log(4)))
    small, one = square / 4.0**doublings, np.eye(square.shape[-1])
    sinhc = cosh = np.zeros_like(small)
    for term in range(_TERMS, -1, -1):
        sinhc = small @ sinhc + one / factorial(2 * term + 1)
        cosh = small @ cosh + one / factorial(2 * term)
    for _ in range(doublings):
        sinhc, cosh = sinhc @ cosh, 2 * cosh @ cosh - one
    return sinhc, cosh
