"""Sparse LU factors applied to many cases at once. SuperLU takes them one at a time."""

from typing import Any

import numpy as np
from scipy import sparse

from hpfkernel.compiling import cached, inner


class Substitution:
    """outputs @ inv(A) @ inputs, for SuperLU's factors of A: Pr A Pc = L U."""

    def __init__(self, factors: Any, inputs: sparse.sparray, outputs: sparse.sparray) -> None:
        upper = factors.U
        pivots = sparse.diags_array(1 / upper.diagonal())
        self._matrices = [
            (matrix.indptr, matrix.indices, matrix.data.astype(complex))
            for matrix in (
                sparse.csr_array(inputs)[np.argsort(factors.perm_r)],
                sparse.tril(-factors.L, -1, "csr"),
                sparse.triu(-pivots @ upper, 1, "csr"),
                sparse.csr_array(sparse.csc_array(outputs)[:, np.argsort(factors.perm_c)]),
            )
        ]
        self._pivots = pivots.diagonal()

    def __call__(self, given: np.ndarray) -> np.ndarray:
        """From (input, case) to (output, case)."""
        sizes = len(self._pivots), len(self._matrices[-1][0]) - 1
        x, found = (np.empty((size, given.shape[1]), complex) for size in sizes)
        _substitute(*self._matrices, self._pivots, np.ascontiguousarray(given, complex), x, found)
        return found


@inner
def _add_row(matrix: Any, row: int, x: np.ndarray, total: np.ndarray) -> None:
    starts, columns, values = matrix
    for entry in range(starts[row], starts[row + 1]):
        value, other = values[entry], x[columns[entry]]
        for case in range(len(total)):
            total[case] += value * other[case]


@cached
def _substitute(
    inputs: Any, lower: Any, upper: Any, outputs: Any, pivots: np.ndarray,
    given: np.ndarray, x: np.ndarray, found: np.ndarray,
) -> None:  # fmt: skip
    for row in range(len(x)):
        x[row] = 0
        _add_row(inputs, row, given, x[row])
        _add_row(lower, row, x, x[row])
    for row in range(len(x) - 1, -1, -1):
        for case in range(x.shape[1]):
            x[row, case] *= pivots[row]
        _add_row(upper, row, x, x[row])
    for row in range(len(found)):
        found[row] = 0
        _add_row(outputs, row, x, found[row])
