"""A follower's reported emission, as ideal current sources that follow its frame.

Each is an actuator behind R and L, whose command is the terminal's voltage plus R i + L di/dt of
the wanted current. An error then dies out at R / L, whatever the grid does.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from hpfkernel.dynamics.filters import Filter
from hpfkernel.dynamics.laws import Port
from hpfkernel.dynamics.netlist import ALPHA_BETA, COMMON_MODE, EARTH, Netlist
from hpfkernel.dynamics.signals import Signals

Tones = Mapping[str, np.ndarray]  # by follower: peak phasors, (order, phase or the one branch)

_HENRY, _OHM = 1.0, 1e4


@dataclass(frozen=True)
class Emitter:
    ends: Sequence[int]
    weights: np.ndarray  # (branch, end)
    tones: np.ndarray  # (order, branch)

    def commands(self, voltage: np.ndarray, frame: np.ndarray, node: str, signals: Signals) -> list:
        """For each of its actuators, which take two branches each."""
        across = self.weights @ signals.widened(
            np.array([voltage[end] * (end != EARTH) for end in self.ends])
        )
        orders = np.arange(len(self.tones))
        ahead = self.tones * (1 + 1j * signals.omega * _HENRY / _OHM * orders)[:, None]
        commands = []
        for first in range(0, len(across), 2):
            axes = np.array([1, 1j])[: len(across) - first]
            pair = ahead[:, first : first + 2]
            series: list = [*zip(orders, pair @ axes / 2, strict=True)]
            series += zip(-orders, pair.conj() @ axes / 2, strict=True)
            port = Port("tones", 1, 0, node, 0.0, series=tuple(x for x in series if x[1]))
            wanted = signals.through(port, np.zeros(signals.width), frame)
            commands.append(axes @ across[first : first + 2] + _OHM * wanted)
        return commands


def add_emitter(netlist: Netlist, unit: Filter, star: int, tones: np.ndarray) -> Emitter:
    ends, weights, netlist.owner = unit.terminals, np.array([[1.0, -1.0]]), unit.name
    if unit.kind.legs > 2:
        modes = np.vstack([ALPHA_BETA, COMMON_MODE])[: unit.kind.legs - 1]
        back = np.array([0, 0, -COMMON_MODE.sum()])[: len(modes)]
        ends, weights, tones = [*ends, star], np.column_stack([modes, back]), tones @ modes.T
    sources = [potential for _ in range(0, len(weights), 2) for potential in netlist.actuator()]
    for source, row in zip(sources, weights, strict=False):
        netlist.series([source, *ends], np.append(1, -row), _OHM, _HENRY)
    return Emitter(ends, weights, tones)
