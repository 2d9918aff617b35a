"""Time steps by Radau's implicit method with six nodes, which is of order 11.

It damps what is too fast for the step, so a cable's megahertz modes cost nothing. The linear
system is eliminated once, which leaves only the ports' outputs at the nodes to solve for.
"""

from collections.abc import Iterable

import numpy as np
from numpy.polynomial import legendre
from numpy.polynomial.polynomial import polyvander

from hpfkernel.dynamics.laws import Ports

NODES = (1 + legendre.legroots([0, 0, 0, 0, 0, -1, 1]).real) / 2  # as shares of a step
SAMPLES_PER_STEP = 8
_MAX_ITERATIONS = 20


class NoStep(ArithmeticError):
    """The ports' equations have no solution near the last one, as when a voltage collapses."""


class NoSteadyState(ArithmeticError):
    pass


class Stepper:
    """A step maps the state z, and the ports' outputs U at its nodes, to the next state."""

    def __init__(self, derivative: np.ndarray, port_inputs: np.ndarray, seconds: float) -> None:
        self.size = size = len(derivative)
        system, feed = seconds * derivative[:, :size], seconds * derivative[:, size:]
        powers = np.arange(1, len(NODES) + 1)
        tableau = NODES[:, None] ** powers / powers @ _to_powers(NODES)
        roots, mixes = np.linalg.eig(tableau)
        self._rises = np.zeros((len(NODES), size, size + len(NODES) * feed.shape[1]))
        for root, mix, unmix in zip(roots, mixes.T, np.linalg.inv(mixes), strict=True):
            if root.imag > 0:  # and its conjugate
                forcing = np.hstack([unmix.sum() * system, np.kron(unmix, feed)])
                slope = np.linalg.solve(np.eye(size) - root * system, forcing)
                for rise, share in zip(self._rises, 2 * root * mix, strict=True):
                    rise += (share * slope).real  # of z, from the step's start to each node
        self._inputs = self._at(NODES, port_inputs)  # (node, port, input, z and U)
        self._advance = np.eye(*self._rises.shape[1:]) + self._rises[-1]

    def _at(self, shares: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Rows over z and u at these shares of a step, as rows over its first z and its U."""
        of_state, of_ports = rows[..., : self.size], rows[..., self.size :]
        knots = np.append(0, NODES)
        rises = np.array([of_state @ rise for rise in self._rises])
        found = np.tensordot(_interpolation(knots, shares)[:, 1:], rises, 1)
        found[..., : self.size] += of_state
        for at_share, weights in zip(found, _interpolation(NODES, shares), strict=True):
            at_share[..., self.size :] += np.kron(weights, of_ports)
        return found

    def run(self, ports: Ports, state: np.ndarray, steps: int) -> tuple[np.ndarray, np.ndarray]:
        """Each step's z and U as one row, and the last state."""
        rows = np.zeros((steps, self._advance.shape[1]))
        guess = ports.guess(self._inputs[..., : self.size] @ state).ravel()
        for row in rows:
            row[: self.size], row[self.size :] = state, guess
            if len(ports):
                self._collocate(ports, row)
            state, guess = self._advance @ row, row[self.size :]
        return rows, state

    def _collocate(self, ports: Ports, row: np.ndarray) -> None:
        """Newton's method on U, in place."""
        outputs, from_outputs = row[self.size :], self._inputs[..., self.size :]
        change = np.zeros_like(outputs)
        for _ in range(_MAX_ITERATIONS):
            inputs = self._inputs @ row
            loop = (ports.slopes(inputs) @ from_outputs).reshape(len(outputs), -1)
            mismatch = ports(inputs).ravel() - outputs
            if not np.isfinite(loop).all():  # past a law's pole: go half of the way back
                change /= 2
                outputs -= change
                continue
            change = np.linalg.solve(np.eye(len(loop)) - loop, mismatch)
            outputs += change
            if np.abs(change).max() <= 1e-7 * np.abs(outputs).max():  # what is left is its square
                return
        raise NoStep

    def monodromy(self, ports: Ports, rows: np.ndarray) -> np.ndarray:
        """How the last state of a run moves with its first."""
        slopes = ports.slopes(np.moveaxis(self._inputs @ rows.T, -1, 0))
        matrix, log_scale = product(tangents(self._advance, self._inputs, slopes))
        return matrix * np.exp(log_scale)

    def with_open_ports(self, steps: int) -> np.ndarray:
        return np.linalg.matrix_power(self._advance[:, : self.size], steps)

    def sampler(self, outputs: np.ndarray) -> np.ndarray:
        """(sample, output, z and U), evenly spaced from just after a step's start to its end."""
        return self._at(np.arange(1, SAMPLES_PER_STEP + 1) / SAMPLES_PER_STEP, outputs)


def _to_powers(knots: np.ndarray) -> np.ndarray:
    return np.linalg.inv(polyvander(knots, len(knots) - 1))


def _interpolation(knots: np.ndarray, places: np.ndarray) -> np.ndarray:
    """Lagrange's weights: (place, knot)."""
    others = np.array([np.delete(knots, index) for index in range(len(knots))])
    return np.prod((places[:, None, None] - others) / (knots[:, None] - others), axis=-1)


def tangents(advance: np.ndarray, inputs: np.ndarray, slopes: np.ndarray) -> Iterable[np.ndarray]:
    """Each step's matrix for small changes of z; slopes are (step, node, port, 2, input)."""
    size, width = advance.shape
    for slope in slopes:
        loop = (slope @ inputs).reshape(-1, width)
        gain = np.linalg.inv(np.eye(len(loop)) - loop[:, size:]) @ loop[:, :size]
        yield advance[:, :size] + advance[:, size:] @ gain


def product(matrices: Iterable[np.ndarray]) -> tuple[np.ndarray, float]:
    """The last times ... times the first, as a matrix of norm 1 and the logarithm of its scale."""
    total, log_scale = None, 0.0
    for matrix in matrices:
        total = matrix if total is None else matrix @ total
        norm = np.linalg.norm(total)
        total, log_scale = total / norm, log_scale + np.log(norm)
    assert total is not None
    return total, log_scale
