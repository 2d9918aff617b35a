"""Signals as rows of coefficients over the system's columns, all of which are real.

A complex row is a space vector in the stationary frame, unless it is said to be in DQ.
"""

from collections import defaultdict

import numpy as np

from hpfkernel.dynamics.laws import Port


class Signals:
    """Hands out new columns by role, and collects the equations that define them."""

    def __init__(self, known: int, spare: int, cosine: int, omega: float) -> None:
        self.width, self._next, self.omega = known + spare, known, omega
        self.clock = np.array([1, 1j]) @ np.eye(2, self.width, cosine)  # exp(j omega t)
        self.columns: dict[str, list[int]] = defaultdict(list)
        self.derivatives: dict[int, np.ndarray] = {}
        self.ports: list[Port] = []
        self.port_inputs: list[np.ndarray] = []

    def widened(self, rows: np.ndarray) -> np.ndarray:
        wide = np.zeros((*rows.shape[:-1], self.width), rows.dtype)
        wide[..., : rows.shape[-1]] = rows
        return wide

    def new_real(self, count: int, role: str = "control") -> np.ndarray:
        first, self._next = self._next, self._next + count
        assert self._next <= self.width
        self.columns[role] += range(first, self._next)
        return np.eye(count, self.width, first)

    def new(self, role: str = "control") -> np.ndarray:
        real, imaginary = self.new_real(2, role)
        return real + 1j * imaginary

    def define(self, state: np.ndarray, derivative: np.ndarray) -> None:
        column = int(state.real.argmax())
        self.derivatives[column] = derivative.real
        if np.iscomplexobj(state):
            self.derivatives[column + 1] = derivative.imag

    def new_lock(self) -> np.ndarray:
        """A vector that turns at the fundamental. Shooting finds its size and angle."""
        lock = self.new("lock")
        self.define(lock, 1j * self.omega * lock)
        return lock

    def add_slip(self, error: np.ndarray) -> None:
        """One for each lock: shooting takes this error's mean in the DQ frame to zero."""
        slip = self.new("slip")
        self.define(slip, 1j * self.omega * slip + self.omega / (2 * np.pi) * error)

    def through(self, port: Port, *inputs: np.ndarray) -> np.ndarray:
        """Of its three inputs, those that are left out are zero."""
        self.ports.append(port)
        self.port_inputs += [*parts([*inputs, *np.zeros((3 - len(inputs), self.width))])]
        return self.new("port")


def parts(vectors: list[np.ndarray]) -> np.ndarray:
    """Real rows: the real and the imaginary part of each."""
    return np.array([part for vector in vectors for part in (vector.real, vector.imag)])
