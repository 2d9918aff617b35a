"""Where to look for a Hill pencil's weakest eigenvalues, and a count of the growing ones."""

import numpy as np
from scipy.signal import find_peaks

from hpfkernel.stability.counting import Count, count_zeros
from hpfkernel.stability.hill import Hill

GROWING = 1e-3  # 1/s: the left edge of the counted rectangle
_NEAREST = 14  # eigenvalues for each shift
_OWN_SHIFTS, _PEAK_SHIFTS, _MORE_SHIFTS = 3, 5, 30
_SMALL_UNKNOWNS = 5000
_WORK = 60_000_000  # samples of the determinant times unknowns
_CENTRED = 1.1  # orders; copies lie 2 apart


class Search:
    """It keeps the eigenvalues of the upper half-plane; the others are their conjugates."""

    def __init__(self, hill: Hill) -> None:
        self.hill, self.top = hill, np.inf  # rad/s
        self.is_small = hill.pencil.size < _SMALL_UNKNOWNS
        self.values, self.centres = np.empty(0, complex), np.empty(0)
        self.vectors: list[np.ndarray] = []
        self.counted: int | None = None if hill.converters else 0
        self._covered: list[tuple[complex, float]] = []
        self._own = [converter.pencil.own_exponents() for converter in hill.converters]

    def look_at_low_frequencies(self) -> None:
        """Beside the fundamental, near DC, and at the converters' weakest modes on a stiff grid."""
        self._look(1 + 1j * self.hill.omega * 1.01)
        self._look(1 + 0.5j)
        own = np.concatenate([[], *(v[(abs(c) <= _CENTRED) & (v.imag >= 0)] for v, c in self._own)])
        looks = 0
        for value in own[np.argsort(-own.real)]:
            looks += self._look(value + 0.05 * abs(value.real) + 0.1)
            if looks == _OWN_SHIFTS or value.real < 2 * self._weakest_own(own):
                break

    def look_everywhere(self, top: float) -> None:
        """At the peaks of the determinant's phase, until as many grow as it counts."""
        self.top = top
        if not self.hill.converters:
            return
        count = self._count()
        self.counted = count.zeros
        for frequency in _peaks(count, 1)[:_PEAK_SHIFTS]:
            self._look(1 + 1j * frequency)
        deep = np.geomspace(10, self.top, 15) * np.exp(0.8j)
        suspects = [*(1 + 1j * _peaks(count, -1)[: _MORE_SHIFTS // 2]), *deep]
        for shift in suspects:
            if self.counted is not None and self.found >= self.counted:
                break
            self._look(shift, min(_NEAREST + 2 * (self.counted or 0), 60))

    @property
    def found(self) -> int:
        """Growing eigenvalues in the rectangle, with their conjugates and inexact copies."""
        values = self.values[
            (self.values.real > GROWING)
            & (np.maximum(self.values.real, self.values.imag) < self.top)
        ]
        return int(len(values) + (values.imag > _blur(values)).sum())

    def weakest(self) -> list[int]:
        """One copy of each mode, the weakest first."""
        exact = np.flatnonzero((np.abs(self.centres) <= _CENTRED) & (np.abs(self.values) > 1e-6))
        kept: list[int] = []
        for index in exact[np.argsort(-self.values[exact].real)].tolist():
            if not self.is_among(self.values[index], self.values[kept]):
                kept.append(index)
        return kept

    def is_among(self, value: complex, others: np.ndarray) -> bool:
        """Whether one of them is the same mode within 1 %, a conjugate or a neighbouring copy."""
        spacing = self.hill.omega * np.diff(self.hill.window).min(initial=2)
        gaps = np.append(others - value, others.conj() - value)
        gaps -= 1j * spacing * np.clip(np.round(gaps.imag / spacing), -1, 1)
        return bool((np.abs(gaps) < 0.01 * abs(value.real) + 1e-6).any())

    @staticmethod
    def _weakest_own(own: np.ndarray) -> float:
        return min(own.real.max(), -10.0)

    def _look(self, shift: complex, count: int = _NEAREST) -> bool:
        """Whether it had to: an earlier look may have covered the place."""
        pencil = self.hill.pencil
        if any(abs(shift - centre) < reach for centre, reach in self._covered):
            return False
        values, vectors = pencil.near(shift, count)
        reach = np.abs(values - shift).max(initial=0)
        self._covered.append((shift, 0.5 * reach))
        known = list(self.values)
        for value, vector in zip(values, vectors.T, strict=True):
            same = np.flatnonzero(np.abs(np.array(known) - value) < _blur(value))
            if len(same):
                del known[same[0]]
            elif value.imag > -_blur(value):
                weights = np.abs(vector) ** 2
                self.values = np.append(self.values, value)
                self.centres = np.append(self.centres, weights @ self.hill.orders / weights.sum())
                self.vectors.append(vector.copy())
        return True

    def _count(self) -> Count:
        """The determinant is divided by the passive grid's and by the converters' own.

        The latter's growing exponents are mirrored, so the quotient has no pole to the right.
        """
        closed, reference = self.hill.pencil, self.hill.reference()
        own = np.concatenate([values for values, _ in self._own])
        poles = -np.maximum(np.abs(own.real), 1.0) + 1j * own.imag

        def log_quotient(s: complex) -> complex:
            return (
                closed.log_determinant(s) - reference.log_determinant(s) - np.log(s - poles).sum()
            )

        tolerance = 0.01 if self.is_small else 0.05
        most = int(np.clip(_WORK // closed.size, 1500, 20_000))
        return count_zeros(log_quotient, GROWING, self.top, tolerance, most)


def _blur(values: np.ndarray) -> np.ndarray:
    """Eigenvalues that are closer are the same."""
    return 1e-5 + 1e-6 * np.abs(values)


def _peaks(count: Count, sign: int) -> np.ndarray:
    """Frequencies of decaying modes (1), or of growing ones and poles (-1), sharpest first."""
    at = find_peaks(np.pad(sign * count.delays, 1), height=0)[0] - 1
    return count.frequencies[at[np.argsort(-sign * count.delays[at])]]
