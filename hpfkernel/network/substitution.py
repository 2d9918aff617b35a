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
        cases, given = given.shape[1], np.ascontiguousarray(given, complex)
        x = np.empty((len(self._pivots), 2 * cases))
        found = np.empty((len(self._matrices[-1][0]) - 1, cases), complex)
        _substitute(*self._matrices, self._pivots, given, x, found, np.empty(2 * cases))
        return found


@cached
def _substitute(
    inputs: Any, lower: Any, upper: Any, outputs: Any, pivots: np.ndarray,
    given: np.ndarray, x: np.ndarray, found: np.ndarray, total: np.ndarray,
) -> None:  # fmt: skip
    """A row of `x`, like `total`, has the real parts and then the imaginary ones, for speed."""
    cases = given.shape[1]
    starts, columns, values = inputs
    for row in range(len(x)):
        x[row] = 0
        for entry in range(starts[row], starts[row + 1]):
            for case in range(cases):
                term = values[entry] * given[columns[entry], case]
                x[row, case] += term.real
                x[row, cases + case] += term.imag
        _add_row(lower, row, x, x[row])
    for row in range(len(x) - 1, -1, -1):
        for case in range(cases):
            term = pivots[row] * complex(x[row, case], x[row, cases + case])
            x[row, case], x[row, cases + case] = term.real, term.imag
        _add_row(upper, row, x, x[row])
    for row in range(len(found)):
        total[:] = 0
        _add_row(outputs, row, x, total)
        for case in range(cases):
            found[row, case] = complex(total[case], total[cases + case])


@inner
def _add_row(matrix: Any, row: int, x: np.ndarray, total: np.ndarray) -> None:
    starts, columns, values = matrix
    cases = np.uint64(len(total) // 2)  # unsigned, or each index is checked for being negative
    for entry in range(starts[row], starts[row + 1]):
        a, b, other = values[entry].real, values[entry].imag, x[columns[entry]]
        for case in range(cases):
            real, imaginary = other[case], other[cases + case]
            total[case] += a * real - b * imaginary
            total[cases + case] += a * imaginary + b * real
