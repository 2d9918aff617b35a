"""Diode bridges: their chokes in the netlist, their DC links, and which diodes conduct.

A bridge's input voltage is an actuator, and the voltage between its rails a third unknown. Current
takes paths from one line through the DC side to another line, or to the same one while the choke
freewheels. Along each, either the current or the reverse voltage is zero, and neither is negative.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag, cholesky
from scipy.optimize import nnls

from hpfkernel.case import Case
from hpfkernel.dynamics.circuit import Circuit
from hpfkernel.dynamics.laws import Port
from hpfkernel.dynamics.netlist import ALPHA_BETA, Netlist
from hpfkernel.dynamics.signals import Signals
from hpfkernel.dynamics.wiring import conductors, star_point

_STRAY = 1e-6  # of the loop's inductance: what a missing choke is given


class Link(NamedTuple):
    """All units of a rectifier as one."""

    paths: np.ndarray  # (alpha, beta and DC current, path)
    line_henry: float
    line_ohm: float
    henry: float
    farad: float
    siemens: float
    watts: float
    peak: float  # of the nominal voltage between lines


def links(case: Case) -> dict[str, Link]:
    """Of the rectifiers that draw any current."""
    found = {}
    for name, unit in case.rectifiers.items():
        henry, ohm, dc_henry, farad, siemens, watts = unit.values(case)
        if not (unit.in_service and (count := unit.scale) and siemens + watts):
            continue
        lines = ALPHA_BETA if unit.lines == 3 else np.array([[0.5, -0.5], [0, 0]])
        pairs = [(j, k) for j in range(unit.lines) for k in range(unit.lines) if j != k or j == 0]
        paths = np.array([[*(lines[:, j] - lines[:, k]), 1] for j, k in pairs]).T
        stray = _STRAY * (henry + dc_henry + ohm / case.frequency_hz)
        series = np.array([max(henry, stray), ohm, max(dc_henry, stray)]) / count
        shunt = count * np.array([farad, siemens, watts])
        found[name] = Link._make([paths, *series, *shunt, 2**0.5 * unit.volts(case)])
    return found


def add_chokes(netlist: Netlist, case: Case, name: str, link: Link) -> None:
    netlist.owner, unit = name, case.rectifiers[name]
    lines = [*conductors(case, unit.node, unit.poles), star_point(case, unit)][: unit.lines]
    if unit.lines == 3:
        weights, count = np.hstack([ALPHA_BETA, -np.eye(2)]), 1
    else:
        weights, count = np.array([[1.0, -1, -1, 0]]), 2
    series = count * link.line_ohm, count * link.line_henry
    netlist.series([*lines, *netlist.actuator()], weights, *series)


def bridge_commands(case: Case, circuit: Circuit, signals: Signals) -> list[np.ndarray]:
    """The last actuators and the last ports. Each port shows its bridge's current."""
    names, actuators = list(links(case)), np.reshape(circuit.netlist.actuators, (-1, 2))
    commands = []
    for name, actuator in zip(names, actuators[len(actuators) - len(names) :], strict=True):
        current = signals.widened(np.array([1, 1j]) @ circuit.injected(name, actuator))
        commands.append(signals.through(Port("turn", 0, 0, None, 0), current))
    return commands


class Diodes:
    """Finds the bridges' voltages v, where their currents are `free + response @ v`."""

    def __init__(self, bridges: list[Link], response: np.ndarray) -> None:
        self._paths = paths = block_diag(*(link.paths for link in bridges))
        self._used = used = np.flatnonzero(paths.any(axis=1))  # one phase has no beta
        self._volts = np.zeros_like(response)
        self._volts[np.ix_(used, used)] = np.linalg.inv(response[np.ix_(used, used)])
        self._ohms = np.tile([[-1], [-1], [1]], (len(bridges), 1)) * self._volts
        own = self._ohms[np.ix_(used, used)]
        self._root = cholesky((own + own.T) / 2)
        self._slack = 1e-10 * min(link.peak for link in bridges)
        self._known: dict[bytes, tuple[np.ndarray, np.ndarray]] = {}
        self._conduct(np.zeros(paths.shape[1], bool))

    def gain(self, free: np.ndarray) -> np.ndarray:
        """The matrix from `free` to v, with the diodes that conduct under it."""
        if (self._margins @ free).min() < -self._slack:
            used = self._used
            goal = self._root @ free[used]
            self._conduct(
                nnls(self._root @ self._paths[used], goal, maxiter=100 * len(goal))[0] > 0
            )
        return self._gain

    @property
    def blocking(self) -> np.ndarray:
        return -self._volts

    def _conduct(self, chosen: np.ndarray) -> None:
        if (key := chosen.tobytes()) not in self._known:
            paths = self._paths[:, chosen]
            loops = paths.T @ self._ohms @ paths
            along = np.linalg.solve(loops, paths.T @ self._ohms)
            surplus = paths @ along - np.eye(len(paths))
            margins = self._paths.T @ self._ohms @ surplus  # reverse voltages
            margins[chosen] = loops.diagonal()[:, None] * along  # and currents, in volts too
            self._known[key] = margins, self._volts @ surplus
        self._margins, self._gain = self._known[key]
