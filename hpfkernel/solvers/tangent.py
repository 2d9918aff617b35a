"""The one linearisation: the residual as a real function, and its derivative.

No law comes with a derivative. Each is differenced, so none can disagree with its own equations.
The laws are not analytic, so real and imaginary parts are unknowns of their own.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy import sparse
from scipy.linalg.lapack import dgesv

from hpfkernel.solvers.equations import Devices, Equations
from hpfkernel.solvers.krylov import gmres

_FORWARD_PU = 1e-7  # the step of a directional difference
_CENTRAL_PU = 1e-6
_FORCING = 1e-3  # how exactly a Newton step is solved for
_DIFFERENCED_VALUES = 400_000  # of the states that one call of a law takes


@dataclass(frozen=True)
class Residual:
    """F(y) = step(state, share) - state, in p.u., with a row for each case.

    A point y is the state by order, row and part, and last the share of the power times `stretch`.
    """

    equations: Equations
    stretch: np.ndarray
    is_dense: bool = False  # whether its tangents are solved as matrices; for one case

    def __call__(self, y: np.ndarray) -> np.ndarray:
        return self.vectors(self.equations.step(self.state(y), self.share(y))[0]) - y[:, :-1]

    def take(self, cases: np.ndarray) -> Self:
        return replace(self, equations=self.equations.take(cases), stretch=self.stretch[cases])

    def point(self, state: np.ndarray, share: float = 1.0) -> np.ndarray:
        return np.column_stack([self.vectors(state), share * self.stretch])

    def vectors(self, state: np.ndarray) -> np.ndarray:
        per_unit = np.moveaxis(state / self.equations.bases[:, None], -1, 0)
        return np.ascontiguousarray(per_unit).reshape(len(per_unit), -1).view(float)

    def state(self, y: np.ndarray) -> np.ndarray:
        bases = self.equations.bases
        per_unit = np.ascontiguousarray(y[:, :-1]).view(complex).reshape(len(y), -1, len(bases))
        return np.ascontiguousarray(np.moveaxis(per_unit * bases, 0, -1))

    def share(self, y: np.ndarray) -> np.ndarray:
        return y[:, -1] / self.stretch

    def size(self, vectors: np.ndarray) -> np.ndarray:
        """The largest RMS of any row, as `Equations.residual` measures it."""
        return self._by_row(vectors).max(axis=1, initial=0)

    def distance(self, step: np.ndarray) -> np.ndarray:
        """Likewise between two points, of the ports that are voltages."""
        reduction = self.equations.reduction
        voltages = np.flatnonzero(~reduction.network.is_current[reduction.rows])
        return self._by_row(step[:, :-1])[:, voltages].max(axis=1, initial=0)

    def _by_row(self, vectors: np.ndarray) -> np.ndarray:
        parts = vectors.reshape(len(vectors), -1, len(self.equations.bases), 2)
        return np.sqrt(np.einsum("chrp,chrp->cr", parts, parts))


@dataclass(frozen=True)
class Tangent:
    """F' at y, where F has this value."""

    residual: Residual
    y: np.ndarray
    value: np.ndarray

    def apply(self, direction: np.ndarray) -> np.ndarray:
        """For directions of length 1."""
        return (self.residual(self.y + _FORWARD_PU * direction) - self.value) / _FORWARD_PU

    def solve(self, right: np.ndarray, border: np.ndarray) -> np.ndarray:
        """The step d for which F' d, and then border . d, are `right`. NaN where there is none."""
        if not self.residual.is_dense:

            def bordered(d: np.ndarray) -> np.ndarray:
                return np.column_stack([self.apply(d), (border * d).sum(axis=1)])

            return gmres(bordered, right, _FORCING, noise=_FORWARD_PU)
        matrix = self.matrix()
        matrix[-1] = border[0]
        _, _, step, singular = dgesv(matrix, right[0], overwrite_a=True)
        return np.nan * right if singular else step[None]

    def matrix(self) -> np.ndarray:
        """F' of one case on its own network, and a spare last row."""
        equations, size = self.residual.equations, self.y.shape[1]
        shape = -1, len(equations.reduction.network.orders), len(equations.bases)
        ports, volts = equations.ports, equations.reduction.volts
        impedance = equations.reduction.impedance * volts / volts[:, None]
        matrix = np.zeros((size, size), order="F")
        by_column = self.slopes.T.tocsr()
        for first in range(0, size - 1, 512):
            columns = by_column[first : first + 512].toarray().view(complex).reshape(shape)
            columns[..., :ports] = (impedance @ columns[..., :ports].transpose(1, 2, 0)).transpose(
                2, 0, 1
            )
            matrix[:-1, first : first + len(columns)] = (
                columns.reshape(len(columns), -1).view(float).T
            )
        matrix[np.diag_indices(size - 1)] -= 1
        matrix[:-1, -1] = self.apply(np.eye(1, size, size - 1))[0]
        return matrix

    @cached_property
    def slopes(self) -> sparse.csr_array:
        """Of one case's laws by its state, both over the rows' bases: a block for each device."""
        residual, equations = self.residual, self.residual.equations
        orders, state = equations.reduction.network.orders, residual.state(self.y)
        return law_slopes(orders, equations.devices, equations.bases, state, residual.share(self.y))


def law_slopes(
    orders: np.ndarray, groups: list[Devices], bases: np.ndarray, state: np.ndarray, share: Any
) -> sparse.csr_array:
    blocks = [_blocks(orders, devices, bases, state, share) for devices in groups]
    nothing = np.empty(0), np.empty(0, int), np.empty(0, int)
    values, rows, columns = map(np.concatenate, zip(nothing, *blocks, strict=True))
    return sparse.csr_array((values, (rows, columns)), shape=(2 * state.size,) * 2)


def _blocks(
    orders: np.ndarray, devices: Devices, bases: np.ndarray, state: np.ndarray, share: Any
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Values, rows and columns. Devices do not see each other, so all move at once."""
    u, bases = devices.of(state), devices.of(np.broadcast_to(bases[:, None], state.shape))
    places = 2 * devices.of(np.arange(state.size).reshape(state.shape))[..., 0]
    read = np.flatnonzero(orders == 1) if devices.law.reads_fundamental_only else range(len(orders))
    order, row, part = np.array(np.meshgrid(read, range(u.shape[1]), range(2))).reshape(3, -1)
    found, at_once = [], max(1, _DIFFERENCED_VALUES // u.size)
    for own in np.array_split(np.arange(len(order)), -(-len(order) // at_once)):
        moves = np.zeros((*u.shape[:3], len(own)), complex)
        moves[order[own], row[own], :, np.arange(len(own))] = _CENTRAL_PU * 1j ** part[own, None]
        ahead, behind = (
            devices.evaluate(orders, u + sign * moves * bases, share) for sign in (1, -1)
        )
        slopes = np.ascontiguousarray((ahead - behind) / (2 * _CENTRAL_PU * bases))[..., None].view(
            float
        )
        to_order, to_row, device, moved, to_part = np.nonzero(slopes)
        moved = own[moved]
        rows = places[to_order, to_row, device] + to_part
        found.append(
            (slopes[slopes != 0], rows, places[order[moved], row[moved], device] + part[moved])
        )
    values, rows, columns = map(np.concatenate, zip(*found, strict=True))
    return values, rows, columns
