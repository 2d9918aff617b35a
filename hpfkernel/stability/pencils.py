"""The eigenvalues of a sparse pencil, s E x = A x, and its determinant."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import ArpackNoConvergence, LinearOperator, eigs, splu

_DENSE_STATES = 120
_RESTARTS = 12
_TOLERANCE, _ROUGH_TOLERANCE = 1e-9, 1e-3
_FARTHEST = 3e5  # 1/s from a shift; beyond lie idle states, and the rounding of infinite modes


class Pencil:
    def __init__(self, a: Any, e: Any) -> None:
        self.a, self.e = sparse.csr_array(a, dtype=complex), sparse.csr_array(e, dtype=complex)
        self.size = a.shape[0]
        self._states = np.unique(self.e.nonzero()[1])
        self._arrange(np.arange(self.size))
        self._arrange(np.argsort(self._factors(1 + 100j, "COLAMD").perm_c))  # found once

    def _arrange(self, columns: np.ndarray) -> None:
        a, e = (matrix[:, columns].tocoo() for matrix in (self.a, self.e))
        index = np.append(a.row, e.row), np.append(a.col, e.col)
        self._columns = columns
        self._a, self._e = (  # with one pattern
            sparse.csc_array((np.append(of_a * a.data, of_e * e.data), index), a.shape)
            for of_a, of_e in ((1, 0), (0, 1))
        )

    def _factors(self, s: complex, ordering: str = "NATURAL") -> Any:
        entries = self._a.data - s * self._e.data, self._a.indices, self._a.indptr
        return splu(sparse.csc_array(entries, self._a.shape), ordering, relax=1, panel_size=1)

    def _solve(self, factors: Any, right: np.ndarray) -> np.ndarray:
        x = np.empty_like(right)
        x[self._columns] = factors.solve(right)
        return x

    def log_determinant(self, s: complex) -> complex:
        """Of A - s E, apart from a multiple of j pi."""
        pivots = self._factors(s).U.diagonal()
        return complex(np.log(np.abs(pivots)).sum(), np.angle(pivots).sum())

    def near(self, shift: complex, count: int) -> tuple[np.ndarray, np.ndarray]:
        """About `count` eigenvalues and their vectors, by shift-and-invert Arnoldi."""
        states, factors = self._states, self._factors(shift)
        e = self.e[:, states]
        if self.is_small:
            inverses, vectors = np.linalg.eig(self._solve(factors, e.toarray())[states])
        else:
            shape = len(states), len(states)
            operator = LinearOperator(
                shape, lambda x: self._solve(factors, e @ x)[states], dtype=complex
            )
            count = min(count, len(states) // 4)
            inverses, vectors = _largest(operator, count, _TOLERANCE)
            if len(inverses) < count:
                # A crowd, as of like converters' filters, is resolved only roughly. Growing
                # eigenvalues are counted, so they must be exact.
                rough, more = _largest(operator, count, _ROUGH_TOLERANCE)
                is_known = np.isclose(rough[:, None], inverses, _ROUGH_TOLERANCE, 0).any(axis=1)
                new = ~is_known & ((shift + 1 / rough).real < 0)
                inverses = np.append(inverses, rough[new])
                vectors = np.hstack([vectors, more[:, new]])
        finite = np.abs(inverses) > 1 / _FARTHEST
        return shift + 1 / inverses[finite], self._solve(factors, e @ vectors[:, finite])

    @property
    def is_small(self) -> bool:
        """Then one shift gives all eigenvalues within reach."""
        return len(self._states) <= _DENSE_STATES

    def refined(
        self, value: complex, right: np.ndarray | None = None
    ) -> tuple[complex, np.ndarray, np.ndarray]:
        """The nearest eigenvalue with its left and right vector, by inverse iteration."""
        factors = self._factors(value + 1e-9 * (1 + abs(value)))
        left = right = _noise(self.size) if right is None or len(right) != self.size else right
        for _ in range(3):
            right = self._solve(factors, self.e @ right)
            left = factors.solve((self.e @ left)[self._columns], "H")  # E is real and symmetric
            left, right = left / np.linalg.norm(left), right / np.linalg.norm(right)
        return complex(np.vdot(left, self.a @ right) / np.vdot(left, self.e @ right)), left, right


def _largest(operator: Any, count: int, tolerance: float) -> tuple[np.ndarray, np.ndarray]:
    """Those of the largest eigenvalues that converge, with their vectors."""
    start = operator @ (operator @ _noise(operator.shape[0]))
    try:
        return eigs(operator, count, v0=start, ncv=3 * count, tol=tolerance, maxiter=_RESTARTS)
    except ArpackNoConvergence as partial:
        return partial.eigenvalues, partial.eigenvectors


def _noise(size: int) -> np.ndarray:
    return np.random.default_rng(0).normal(size=(size, 2)) @ np.array([1, 1j])
