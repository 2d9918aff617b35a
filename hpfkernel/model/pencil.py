"""A declared device's small signals between sidebands: s E x = A x + B u, y = C x + D u."""

from typing import NamedTuple

import numpy as np

from hpfkernel.model.builder import Builder
from hpfkernel.model.core import Core
from hpfkernel.model.harmonic import HarmonicModel, core_inputs, core_outputs


class DevicePencil(NamedTuple):
    """u and y are by branch and sideband, in the grid's time. E is 1 for a state, and else 0."""

    system: np.ndarray  # [[A, B], [C, D]]
    is_state: np.ndarray
    orders: np.ndarray  # of each unknown
    blocks: np.ndarray  # the block of each unknown

    def own_exponents(self) -> tuple[np.ndarray, np.ndarray]:
        """With u held, and the mean order of each one's eigenvector."""
        states, others = np.flatnonzero(self.is_state), np.flatnonzero(~self.is_state)
        a = self.system
        followed = np.linalg.solve(a[np.ix_(others, others)], a[np.ix_(others, states)])
        values, vectors = np.linalg.eig(
            a[np.ix_(states, states)] - a[np.ix_(states, others)] @ followed
        )
        return values, self.orders[states] @ np.abs(vectors) ** 2


class Linearisation:
    """Of one type, whose `rational` model has the functions of its compiled one."""

    def __init__(self, rational: Builder, window: np.ndarray) -> None:
        core = Core(rational, window)
        self._window, self._frame = window, core.frame_orders
        signals = (
            core_outputs(rational, window, self._frame),
            core_inputs(rational, window, self._frame),
        )
        self._core, variables, self._orders = core.state_space(*signals)
        self._is_state = np.array([rational.equations[v].kind == "derivative" for v in variables])
        self._blocks = np.array([rational.blocks[v] for v in variables], object)
        self._ports = len(rational.ports) * len(window)

    def about(
        self, compiled: HarmonicModel, u: np.ndarray, **arguments: np.ndarray
    ) -> DevicePencil:
        """The functions' outputs w are further unknowns, with 0 = K z - w."""
        slopes, turn = compiled.slopes(u, self._frame, **arguments)
        size, ports, outputs = len(self._orders), self._ports, len(slopes)
        core, shift = self._core, np.resize(turn**self._window, ports)
        rows = np.vstack(
            [core[:size], slopes @ core[size + ports :], shift[:, None] * core[size : size + ports]]
        )
        system = np.hstack(
            [rows[:, :size], rows[:, size + ports :], rows[:, size : size + ports] / shift]
        )
        system[size : size + outputs, size : size + outputs] -= np.eye(outputs)
        return DevicePencil(
            system,
            np.pad(self._is_state, (0, outputs)),
            np.append(self._orders, np.resize(self._frame, outputs)),
            np.append(self._blocks, [""] * outputs),
        )
