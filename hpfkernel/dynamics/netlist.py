"""A circuit as a list of scalar branches: inductors, resistors, capacitors and shorts.

A branch's voltage is a weighted sum of potentials, and its current leaves each of them with the
same weight. That covers deltas, ideal transformers and the modes of coupled conductors alike.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

# Power-invariant: the space vector of phase values x is SPACE_VECTOR @ x.
SPACE_VECTOR = np.sqrt(2 / 3) * np.exp(2j * np.pi / 3 * np.arange(3))
ALPHA_BETA = np.array([SPACE_VECTOR.real, SPACE_VECTOR.imag])
COMMON_MODE = np.full(3, 3**-0.5)

EARTH = -1  # in place of a potential: the reference of all the others

_NEGLIGIBLE = 1e-11  # of an element's impedance at the fundamental


class Branch(NamedTuple):
    owner: str | None  # the device whose current it carries
    potentials: Sequence[int]
    weights: np.ndarray
    size: float = 0.0  # henry, siemens or farad
    ohm: float = 0.0  # in series with an inductor


@dataclass
class Netlist:
    """Potentials are numbered. Most are nodes; oscillators and actuators impose theirs."""

    omega: float
    count: int  # of potentials, of which the grid's conductors are the first
    owner: str | None = None  # of the branches that are added next
    inductors: list[Branch] = field(default_factory=list)
    resistors: list[Branch] = field(default_factory=list)
    capacitors: list[Branch] = field(default_factory=list)
    shorts: list[Branch] = field(default_factory=list)
    oscillators: dict[int, list[int]] = field(default_factory=dict)  # by order: cosine, sine
    actuators: list[int] = field(default_factory=list)

    def nodes(self, count: int) -> list[int]:
        self.count += count
        return list(range(self.count - count, self.count))

    def oscillator(self, order: int) -> list[int]:
        if order not in self.oscillators:
            self.oscillators[order] = self.nodes(2)
        return self.oscillators[order]

    def actuator(self) -> list[int]:
        """The alpha and beta parts of a voltage that a controller sets."""
        self.actuators += self.nodes(2)
        return self.actuators[-2:]

    @property
    def kinds(self) -> tuple[list[Branch], ...]:
        return self.shorts, self.capacitors, self.resistors, self.inductors

    @property
    def imposed(self) -> list[int]:
        return [index for pair in self.oscillators.values() for index in pair] + self.actuators

    def series(self, potentials: Sequence[int], weights: Any, ohm: Any, henry: Any) -> None:
        """Uncoupled branches of R and L, either of which may be zero; a row of weights each."""
        for row, r, inductance in _rows(weights, ohm, henry):
            if inductance > 0:
                self.inductors.append(self._branch(potentials, row, inductance, r))
            elif r > 0:
                self.resistors.append(self._branch(potentials, row, 1 / r))
            else:
                self.shorts.append(self._branch(potentials, row))

    def conductance(self, potentials: Sequence[int], weights: Any, siemens: Any) -> None:
        for row, size in _rows(weights, siemens):
            if size > 0:
                self.resistors.append(self._branch(potentials, row, size))

    def capacitor(
        self, potentials: Sequence[int], weights: Any, farad: Any, ohm: Any = 0.0, henry: Any = 0.0
    ) -> None:
        """Capacitors, each with any R and L in series."""
        for row, size, r, inductance in _rows(weights, farad, ohm, henry):
            if size <= 0:
                continue
            ends = potentials
            if r > 0 or inductance > 0:
                ends = self.nodes(1)  # this potential is the capacitor's own voltage
                self.series([*potentials, *ends], np.append(row, -1), r, inductance)
                row = np.ones(1)
            self.capacitors.append(self._branch(ends, row, size))

    def coupled(
        self, potentials: Sequence[int], weights: np.ndarray, ohm: np.ndarray, henry: np.ndarray
    ) -> None:
        """Branches with full matrices of R and L, as the modes in which both are diagonal."""
        sizes, axes = np.linalg.eigh(ohm + self.omega * henry)
        live = sizes > _NEGLIGIBLE * sizes[-1]
        self.series(potentials, axes[:, ~live].T @ weights, 0.0, 0.0)
        whitened = axes[:, live] / np.sqrt(sizes[live])
        reactive, turn = np.linalg.eigh(whitened.T @ (self.omega * henry) @ whitened)
        modes = whitened @ turn
        lengths = np.linalg.norm(modes, axis=0)
        r, x = (
            np.where(part > _NEGLIGIBLE, part, 0) / lengths**2 for part in (1 - reactive, reactive)
        )
        self.series(potentials, (modes / lengths).T @ weights, r, x / self.omega)

    def coupled_shunts(
        self, potentials: Sequence[int], farad: np.ndarray, siemens: np.ndarray
    ) -> None:
        for add, matrix in ((self.capacitor, farad), (self.conductance, siemens)):
            sizes, axes = np.linalg.eigh(matrix)
            add(potentials, axes.T, np.where(sizes > _NEGLIGIBLE * sizes[-1], sizes, 0))

    def _branch(self, potentials: Sequence[int], weights: np.ndarray, *sizes: float) -> Branch:
        summed: dict[int, float] = {}
        for potential, weight in zip(potentials, weights, strict=True):
            if potential != EARTH and weight:
                summed[potential] = summed.get(potential, 0.0) + weight
        return Branch(self.owner, list(summed), np.array(list(summed.values())), *sizes)

    def incidence(self, branches: list[Branch]) -> np.ndarray:
        """(branch, potential)."""
        matrix = np.zeros((len(branches), self.count))
        for row, branch in zip(matrix, branches, strict=True):
            row[list(branch.potentials)] = branch.weights
        return matrix

    def state_estimate(self) -> int:
        """Charged nodes plus inductors, less the nodes at which only inductors meet."""
        charged, resistive = (
            {index for branch in branches for index in branch.potentials}
            for branches in (self.capacitors, self.resistors + self.shorts)
        )
        inductive = self.count - len(charged.union(resistive, self.imposed))
        return min(len(charged), len(self.capacitors)) + max(len(self.inductors) - inductive, 0)


def is_passive(matrix: Any) -> bool:
    """Whether a matrix of R, L or C has no negative eigenvalue, beyond the rounding of its data."""
    return bool(np.linalg.eigvalsh(matrix)[0] >= -1e-6 * np.abs(matrix).max())


def _rows(weights: Any, *values: Any) -> Any:
    rows = np.atleast_2d(np.asarray(weights, float))
    return zip(rows, *(np.full(len(rows), value, float) for value in values), strict=True)
