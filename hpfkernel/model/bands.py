"""A core's real matrix as one block for each order of the turning frame.

With equal phases, frame order m meets only itself and the ports' orders m - 1 and m + 1. So a
vector is laid out as (frame order, real or imaginary part, signal, device, case), where the first
signals are the ports at m - 1 and then at m + 1. Any other core is a single block.
"""

from collections.abc import Sequence
from itertools import accumulate, pairwise

import numpy as np


class Bands:
    """`reads` counts the signals of each group of outputs, and `given` those of the inputs."""

    def __init__(
        self, orders: np.ndarray, frame: np.ndarray, branches: int, reads: Sequence[int], given: int
    ) -> None:
        self.branches, self._first = branches, int(orders[0] == 0)  # DC has no order below it
        self._above = np.searchsorted(frame, orders + 1)
        self._below = np.searchsorted(frame, orders[self._first :] - 1)
        self.shape = len(frame), 2, 2 * branches + given
        self._sizes = [2 * branches, *reads]
        # The dense matrix has the ports first, and is ordered by signal, part and order.
        ports = np.arange(2 * branches * len(orders)).reshape(branches, 2, -1).T
        by_frame = np.full((len(frame), 2, 2 * branches), -1)
        by_frame[self._above, :, :branches] = ports
        by_frame[self._below, :, branches:] = ports[self._first :]
        count = max(sum(reads), given)
        inner = ports.size + np.arange(count * 2 * len(frame)).reshape(count, 2, len(frame)).T
        self._columns = np.concatenate([by_frame, inner[..., :given]], axis=-1)
        self._rows = [by_frame, *(inner[..., a:b] for a, b in pairwise([0, *accumulate(reads)]))]

    def blocks(self, dense: np.ndarray) -> np.ndarray:
        """From (case, output, input) to (case, block, output, input)."""
        for count in len(self._columns), 1:
            rest = np.pad(dense, ((0, 0), (0, 1), (0, 1)))  # place -1 is a zero
            rows = np.hstack([group.reshape(count, -1) for group in self._rows])
            found = []
            for down, across in zip(rows, self._columns.reshape(count, -1), strict=True):
                index = slice(None), _once(down)[:, None], _once(across)
                found.append(rest[index])
                rest[index] = 0
            if not rest.any():
                break
        return np.stack(found, axis=1)

    def times(self, blocks: np.ndarray, group: int, vector: np.ndarray) -> np.ndarray:
        """One group of outputs, laid out as the vector. Group 0 is the answers."""
        height = 2 * len(vector) // blocks.shape[1]
        first = height * sum(self._sizes[:group])
        matrix = blocks[:, :, first : first + height * self._sizes[group]]
        _, count, _, width = matrix.shape
        if len(matrix) == 1:
            product = matrix[0] @ vector.reshape(count, width, -1)
        else:
            by_case = np.moveaxis(vector.reshape(count, width, *vector.shape[3:]), -1, 0)
            product = np.moveaxis(matrix @ np.ascontiguousarray(by_case), 0, -1)
        return product.reshape(len(vector), 2, -1, *vector.shape[3:])

    def vector(self, ports: np.ndarray) -> np.ndarray:
        """With these phasors, (order, branch, device, case), and all else at zero."""
        vector, branches = np.zeros(self.shape + ports.shape[2:], ports.real.dtype), self.branches
        for part, values in enumerate((ports.real, ports.imag)):
            vector[self._above, part, :branches] = values
            vector[self._below, part, branches : 2 * branches] = values[self._first :]
        return vector

    def answers(self, blocks: np.ndarray, vector: np.ndarray) -> np.ndarray:
        """(order, part, branch, device, case)."""
        halves = self.times(blocks, 0, vector)
        total = halves[self._above, :, : self.branches]
        total[self._first :] += halves[self._below, :, self.branches :]
        return total


def _once(places: np.ndarray) -> np.ndarray:
    """With -1 for each repetition."""
    kept, first = np.full_like(places, -1), np.unique(places, return_index=True)[1]
    kept[first] = places[first]
    return kept
