"""A model's linear core in the harmonic domain, after Becker et al. (2022).

A signal is the stack of its two-sided Fourier coefficients. A periodic coefficient is then a
Toeplitz matrix, and d/dt is diag(j h w). All equations are solved as one sparse system, so an
integrator's infinite gain needs no care.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from hpfkernel.files import InputError
from hpfkernel.model.builder import Builder, Equation
from hpfkernel.model.frames import find_frames
from hpfkernel.model.signals import Signal

# Of the core's matrix once it is factored: orders x states^2 x the band's width in orders.
MAX_ENTRIES = 50_000_000
_SPARE_ORDERS = 6  # beyond the ports', for a core that passes each order on to the next
_EDGE_DAMPING = 1e-6  # 1/s; the outermost orders lack their neighbours, and so their feedback


class Core:
    """For ports that carry these signed orders."""

    def __init__(self, model: Builder, orders: np.ndarray) -> None:
        self.model, self._rows = model, dict(model.rows())
        signals = [equation.signal for equation in self._rows.values()] + model.answers
        shifts = {abs(term.shift) for signal in signals for term in signal.terms}
        reach = max(shifts, default=0)
        spare = 0 if find_frames(model) else _SPARE_ORDERS + 2 * reach
        step = 1 if np.any(np.diff(orders) % 2) else 2
        low, high = orders[0] - 1 - spare, orders[-1] + 1 + spare
        self.frame_orders = np.arange(low, high + 1, step)  # of signals in the turning frame
        self._span = np.arange(low - 1, high + 2)
        inner = len(self._span) // step
        entries = inner * len(self._rows) ** 2 * min(inner, 2 * reach + 1)
        if entries > MAX_ENTRIES:
            raise InputError(
                f"its closed loop of {len(self._rows)} states at {inner} orders needs {entries:,} "
                f"entries, and the limit is {MAX_ENTRIES:,}; lower h_max, or simplify the model"
            )

    def transfer(
        self,
        outputs: Sequence[tuple[Signal, np.ndarray]],
        inputs: Sequence[tuple[int, np.ndarray]],
        offset: Any = 0.0,
    ) -> np.ndarray:
        """(case, output and order, input and order). Every order is moved up by `offset`.

        An array of offsets takes the place of the cases.
        """
        span, (row, column, values) = self._span, self._entries(outputs, inputs)
        height, width = (sum(len(orders) for _, orders in each) for each in (outputs, inputs))
        size = len(self._rows) * len(span)
        edge = _EDGE_DAMPING * ((span == span[0]) | (span == span[-1]))
        s = 1j * self.model.omega * np.add.outer(span, np.atleast_1d(offset)) + edge[:, None]
        own = [_left_side(equation, s, np.any(offset)) for equation in self._rows.values()]
        cases = max(part.shape[1] for part in (values, *own))
        diagonal = np.concatenate([np.broadcast_to(part, (len(span), cases)) for part in own])
        values = np.broadcast_to(values, (len(values), cases))
        matrix = np.zeros((cases, height, width), complex)
        direct = (row >= size) & (column >= size)
        matrix[:, row[direct] - size, column[direct] - size] = values[direct].T
        _add_response(matrix, diagonal, row[~direct], column[~direct], values[~direct])
        return matrix

    def state_space(
        self, outputs: Sequence[tuple[Signal, np.ndarray]], inputs: Sequence[tuple[int, np.ndarray]]
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """[[A, B], [C, D]] of a rational model, and each unknown's variable and order.

        A row of A is a state's derivative, or else sums to zero.
        """
        span, channels = self._span, list(self._rows)
        row, column, values = self._entries(outputs, inputs)
        kinds = np.repeat([equation.kind for equation in self._rows.values()], len(span))
        size, orders = len(kinds), np.tile(span, len(channels))
        live = np.append(kinds != "mean", np.ones(sum(len(o) for _, o in outputs), bool))[row]
        shape = (size + sum(len(o) for _, o in stack) for stack in (outputs, inputs))
        matrix = sparse.csr_array((values[live, 0], (row[live], column[live])), tuple(shape))
        own = np.where(kinds == "derivative", 1j * self.model.omega * orders, 1)
        matrix -= sparse.csr_array((own, (np.arange(size),) * 2), matrix.shape)
        part = connected_components(abs(matrix[:size, :size]), directed=False)[1]
        read = part[column[(row >= size) & (column < size)]]
        kept = np.flatnonzero(np.isin(part, read))
        down, across = (np.append(kept, np.arange(size, length)) for length in matrix.shape)
        variables = np.repeat([variable for variable, _ in channels], len(span))
        return matrix[down][:, across].toarray(), variables[kept], orders[kept]

    def _entries(
        self, outputs: Sequence[tuple[Signal, np.ndarray]], inputs: Sequence[tuple[int, np.ndarray]]
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The right-hand sides and outputs as Toeplitz matrices: rows, columns, (entry, case)."""
        rows = [*((equation.signal, self._span) for equation in self._rows.values()), *outputs]
        columns = [(channel, self._span) for channel in self._rows]
        columns += [((variable, 0), orders) for variable, orders in inputs]
        index = {channel: at for at, (channel, _) in enumerate(columns)}
        terms = [
            (at, index[term[:2]], term.shift, number)
            for at, (signal, _) in enumerate(rows)
            for term, number in signal.terms.items()
            if term[:2] in index
        ]
        of_row, of_column, shift = np.array([term[:3] for term in terms], int).reshape(-1, 3).T
        cases = max((len(x) for *_, x in terms if isinstance(x, np.ndarray)), default=1)
        numbers = np.empty((len(terms), cases), complex)
        for number, term in zip(numbers, terms, strict=True):
            number[:] = term[3]
        margin = np.abs(shift).max(initial=0)
        orders = np.arange(len(self._span)) + margin
        row = self._places(rows, margin)[of_row[:, None], orders]
        column = self._places(columns, margin)[of_column[:, None], orders - shift[:, None]]
        of_term, _ = kept = np.nonzero((row >= 0) & (column >= 0))
        return row[kept], column[kept], numbers[of_term]

    def _places(self, stack: Sequence[tuple[Any, np.ndarray]], margin: int) -> np.ndarray:
        """(entry of the stack, order of the span): its number, or -1 where it lacks that order."""
        places = np.full((len(stack), len(self._span) + 2 * margin), -1)
        entry = np.repeat(np.arange(len(stack)), [len(orders) for _, orders in stack])
        order = np.concatenate([orders for _, orders in stack]) - self._span[0] + margin
        places[entry, order] = np.arange(len(entry))
        return places


def _left_side(equation: Equation, s: np.ndarray, is_disturbance: Any) -> np.ndarray:
    if equation.kind == "derivative":
        return s
    if equation.kind == "mean":
        return np.where((s == 0) & ~is_disturbance, 1, 1e30)
    return np.exp(s * equation.delay)


def _add_response(
    matrix: np.ndarray,
    diagonal: np.ndarray,
    row: np.ndarray,
    column: np.ndarray,
    values: np.ndarray,
) -> None:
    """Add C inv(diagonal - A) B. The entries are of A, of B to its right, and of C below it.

    The system falls into parts that do not meet. Those that no output reads are dropped, and one
    transposed solve serves one output of every part, in every case.
    """
    (cases, height, width), size = matrix.shape, len(diagonal)
    inner, c = (column < size) & (row < size), row >= size
    graph = sparse.coo_array((np.ones(inner.sum()), (row[inner], column[inner])), (size, size))
    count, part = connected_components(graph, directed=False)
    readings, reading = np.unique(part[column[c]] * height + row[c] - size, return_inverse=True)
    of_part = readings // height
    turn = np.arange(len(readings)) - np.searchsorted(of_part, of_part)  # within its part
    output_of = np.full((count, turn.max(initial=0) + 1), -1)
    output_of[of_part, turn] = readings % height
    kept = np.flatnonzero(output_of[part, 0] >= 0)
    number = np.full(size + height, -1)
    number[kept] = np.arange(len(kept))

    def blocks(data: np.ndarray, down: np.ndarray, across: np.ndarray, rows: int) -> Any:
        """With a block for each case, whose columns are the kept unknowns."""
        each = np.arange(cases)
        index = (down[:, None] + rows * each).ravel(), (across[:, None] + len(kept) * each).ravel()
        return sparse.csc_array((data.ravel(), index), (rows * cases, len(kept) * cases))

    a, b = inner & (number[row] >= 0), ~inner & (number[row] >= 0)
    if not b.any():
        return
    own = np.arange(len(kept))
    down, across = np.append(own, number[column[a]]), np.append(own, number[row[a]])
    try:
        factors = splu(blocks(np.vstack([diagonal[kept], -values[a]]), down, across, len(kept)))
    except RuntimeError:
        raise InputError(
            "its closed loop has no steady state: an integrator or an undamped resonance is "
            "outside any feedback"
        ) from None
    read = np.zeros((cases, len(kept), output_of.shape[1]), complex)
    read[:, number[column[c]], turn[reading]] = values[c].T
    pairs, pair = np.unique(part[row[b]] * width + column[b] - size, return_inverse=True)
    fed = blocks(values[b], pair, number[row[b]], len(pairs))
    response = (fed @ factors.solve(read.reshape(-1, read.shape[-1]))).reshape(
        cases, len(pairs), -1
    )
    outputs = output_of[pairs // width]
    at, its_turn = np.nonzero(outputs >= 0)
    places, place = np.unique(
        outputs[at, its_turn] * width + pairs[at] % width, return_inverse=True
    )
    summed = sparse.csr_array((np.ones(len(at)), (place, np.arange(len(at)))))
    matrix.reshape(cases, -1)[:, places] += (summed @ response[:, at, its_turn].T).T
