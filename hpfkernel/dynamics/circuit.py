"""A netlist's state equations, whatever its loops of capacitors and cut-sets of inductors."""

from collections.abc import Iterable, Sequence

import numpy as np
from scipy.linalg import block_diag, cholesky, solve_triangular

from hpfkernel.dynamics.directions import Directions, split
from hpfkernel.dynamics.netlist import Netlist

FASTEST_DECAY = 1e6  # 1/s; given to modes that are no part of the dynamics


class Circuit:
    """Every signal is a row over the states, then the oscillators, then the actuators.

    The states are charges and then fluxes, scaled so that the stored energy is half their sum of
    squares. `anchors` are groups of nodes, by preference, at which to centre floating parts.
    """

    def __init__(self, netlist: Netlist, anchors: Iterable[Sequence[int]] = ()) -> None:
        self.netlist = netlist
        self._wiring = wiring = Directions(netlist)
        _, self._farad, self._siemens, self._henry = (
            np.array([branch.size for branch in kind])[:, None] for kind in netlist.kinds
        )
        ohm = np.array([branch.ohm for branch in netlist.inductors])[:, None]
        turning = [[[0, -order], [order, 0]] for order in netlist.oscillators]
        self.rotation = netlist.omega * block_diag(*turning)  # the oscillators' own equations

        charged = _of_unit_energy(wiring.charged, wiring.capacitors @ wiring.charged, self._farad)
        loops = _of_unit_energy(wiring.loops, wiring.loops, self._henry)
        self.size = charged.shape[1] + loops.shape[1]
        columns = np.eye(self.size + len(netlist.imposed))
        charges, fluxes, inputs = np.split(columns, [charged.shape[1], self.size])
        self._waves = inputs[: len(self.rotation)]

        self.coil_current = loops @ fluxes  # (inductor, signal)
        held = self._held(inputs, charged)
        voltage = self._with_resistive_nodes(held + charged @ charges)
        driving = wiring.coils @ voltage - ohm * self.coil_current
        charging, fluxing = -self._leaving(charged, voltage), loops.T @ driving
        voltage += wiring.across_cut_sets(self._henry * (loops @ fluxing) - driving)
        self.voltage = _centred(voltage, wiring.floating, anchors)  # (potential, signal)
        self._currents = self._branch_currents(charged @ charging + self._differentiated(held))

        # Trapped charge and flux keep their first value for ever. Real losses take them to zero,
        # and so do we: that moves their own modes, and no others.
        trapped = self._charge_in(wiring.isolated, charged)
        linked = wiring.rings.T @ (self._henry * loops)
        swing = self._differentiated(wiring.rings.T @ wiring.coils @ held, times=-1)
        charging -= FASTEST_DECAY * _solve(trapped, trapped @ charges)
        fluxing -= FASTEST_DECAY * _solve(linked, linked @ fluxes - swing)
        self.derivative = np.vstack([charging, fluxing])  # (state, signal)

    def injected(self, owner: str, conductors: Sequence[int]) -> np.ndarray:
        """The currents that a device feeds into these conductors: (conductor, signal)."""
        total = np.zeros((len(conductors), self.voltage.shape[1]))
        for branches, currents in zip(self.netlist.kinds, self._currents, strict=True):
            for branch, current in zip(branches, currents, strict=True):
                if branch.owner == owner:
                    weights = np.equal.outer(conductors, branch.potentials) @ branch.weights
                    total -= np.outer(weights, current)
        return total

    def _held(self, inputs: np.ndarray, charged: np.ndarray) -> np.ndarray:
        """The potentials that the inputs impose, directly or through shorts, at zero charge."""
        shorts, fixed = self._wiring.shorts, self._wiring.fixed
        held = np.zeros((self.netlist.count, inputs.shape[1]))
        held[self.netlist.imposed] = inputs
        held -= fixed @ _solve(shorts @ fixed, shorts @ held)
        return held - charged @ self._charge_in(charged, held)

    def _charge_in(self, directions: np.ndarray, voltage: np.ndarray) -> np.ndarray:
        capacitors = self._wiring.capacitors
        return (capacitors @ directions).T @ (self._farad * (capacitors @ voltage))

    def _leaving(self, directions: np.ndarray, voltage: np.ndarray) -> np.ndarray:
        """The current that leaves through resistors and inductors."""
        resistors, coils = self._wiring.resistors, self._wiring.coils
        resistive = (resistors @ directions).T @ (self._siemens * (resistors @ voltage))
        return resistive + (coils @ directions).T @ self.coil_current

    def _with_resistive_nodes(self, voltage: np.ndarray) -> np.ndarray:
        directions = self._wiring.resistive
        across = self._wiring.resistors @ directions
        conductance = across.T @ (self._siemens * across)
        surplus = self._leaving(directions, voltage)
        return voltage - directions @ np.linalg.solve(conductance, surplus)

    def _differentiated(self, signals: np.ndarray, times: int = 1) -> np.ndarray:
        """Of the signals' parts that come from the oscillators."""
        return signals @ self._waves.T @ np.linalg.matrix_power(self.rotation, times) @ self._waves

    def _branch_currents(self, slope: np.ndarray) -> list[np.ndarray]:
        """For each kind of branch, given the potentials' slope. Shorts carry what is left."""
        wiring = self._wiring
        charging = self._farad * (wiring.capacitors @ slope)
        resistive = self._siemens * (wiring.resistors @ self.voltage)
        left = self._charge_in(wiring.fixed, slope) + self._leaving(wiring.fixed, self.voltage)
        shorted = -_solve((wiring.shorts @ wiring.fixed).T, left)
        return [shorted, charging, resistive, self.coil_current]


def _of_unit_energy(basis: np.ndarray, by_branch: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    factor = cholesky(by_branch.T @ (sizes * by_branch), lower=True)
    return solve_triangular(factor, basis.T, lower=True).T


def _solve(matrix: np.ndarray, right: np.ndarray) -> np.ndarray:
    """The smallest solution of equations that are consistent, but need not be square."""
    return np.linalg.lstsq(matrix, right, rcond=1e-13)[0]


def _centred(
    voltage: np.ndarray, floating: np.ndarray, anchors: Iterable[Sequence[int]]
) -> np.ndarray:
    """Shift each floating part, so that its voltages at its first anchor sum to zero."""
    for anchor in map(list, anchors):
        for member in anchor if floating.size else ():
            total = np.zeros((1, len(voltage)))
            total[0, anchor] = np.abs(floating[anchor] - floating[member]).sum(axis=1) < 1e-9
            moved, floating = split(total, floating)
            if moved.size:
                voltage = voltage - moved @ (total @ voltage) / (total @ moved)
    return voltage
