"""The network as seen from a few ports, and the way back to all nodes and devices.

Arrays are (order, port, case); expanded ones are (order, case, slot).
"""

from collections.abc import Callable, Iterator
from copy import copy
from functools import cached_property

import numpy as np
from scipy import sparse

from hpfkernel.kinds import BRANCH_SECTIONS
from hpfkernel.network.assembly import Network, times
from hpfkernel.network.slots import ResultSlots

MAX_DENSE_BYTES = 300_000_000
# From this many cases, and unknowns in all, compiled substitution earns the time to load it.
_COMPILED_CASES, _COMPILED_VALUES = 4, 200_000
_LEAST_OHM = 1e-6
_WORK_BYTES = 30_000_000  # of one array, while the dense matrices are made


class Reduction:
    """Each use solves with the sparse factors: best for one case, or very many ports."""

    is_changed = False  # whether it is of other admittances than its network's

    def __init__(self, network: Network, rows: np.ndarray, line_currents: bool) -> None:
        self.network, self.rows, self.line_currents = network, rows, line_currents
        self._select = network.ports[rows]
        self._spread = self._select.conj().T
        self.slots = ResultSlots(network.case, line_currents)
        self._to_slots = _slot_matrix(network, self.slots)
        self.open_circuit = self.at_ports(network.driven)
        # The residual's base. A port that is a current counts as the voltage across 1 ohm.
        self.volts = network.rated(rows)

    @property
    def nbytes(self) -> int:
        return self.network.nbytes

    def respond(self, injected: np.ndarray) -> np.ndarray:
        """The ports' values when `injected` is added to their drives."""
        cases = injected.shape[-1]
        if cases < _COMPILED_CASES or cases * self.network.driven.size < _COMPILED_VALUES:
            return self.open_circuit + self.at_ports(self._unknowns(injected))
        values = self._substitution(injected.reshape(-1, cases)).reshape(injected.shape)
        values += self.open_circuit
        return values

    @cached_property
    def _substitution(self) -> Callable[[np.ndarray], np.ndarray]:
        from hpfkernel.network.substitution import Substitution

        orders, ports = len(self.network.orders), len(self.rows)
        by_order = np.arange(ports * orders).reshape(ports, orders).T.ravel()
        select = sparse.kron(self._select, sparse.eye_array(orders), "csr")[by_order]
        return Substitution(self.network.factors, select.conj().T, select)

    def expand(self, injected: np.ndarray, voltage: np.ndarray, current: np.ndarray) -> None:
        """Write the voltages of all nodes, and the currents of all devices and branch ends."""
        voltage[...], current[...] = self._outputs(self.unknowns(injected), injected, driven=True)

    def unknowns(self, injected: np.ndarray) -> np.ndarray:
        """All of the network's: (unknown, order, case)."""
        return self.network.driven + self._unknowns(injected)

    def adjoint(self, at_ports: np.ndarray) -> np.ndarray:
        """The same of the adjoint network, which has no drives."""
        return self.network.solve(times(self._spread, at_ports.swapaxes(0, 1)), adjoint=True)

    def voltages(self, injected: np.ndarray, conductors: list[int]) -> np.ndarray:
        """Of a few conductors: (order, conductor, case)."""
        return self.unknowns(injected)[conductors].swapaxes(0, 1)

    def driving_points(self, devices: np.ndarray) -> np.ndarray:
        """|Z| at the fundamental at each device's ports, for currents in phase with them."""
        first, each = np.searchsorted(self.network.orders, 1), np.arange(len(devices))[:, None]
        turns = np.exp(1j * np.angle(self.open_circuit[first, devices, 0]))
        ohm = np.empty(len(devices))
        for own in np.array_split(each, -(-len(devices) // 16)):
            injected = np.zeros((*self.open_circuit.shape[:2], len(own)), complex)
            place = first, devices[own[:, 0]], own - own[0]
            injected[place] = turns[own[:, 0]]
            ohm[own[:, 0]] = np.abs(
                (self.at_ports(self._unknowns(injected))[place] / injected[place]).mean(axis=1)
            )
        return np.maximum(ohm, _LEAST_OHM)

    @cached_property
    def impedance(self) -> np.ndarray:
        """Z, as (order, port, port)."""
        return np.concatenate([self.at_ports(x) for *_, x in self.unit_responses()], axis=-1)

    def unit_responses(self) -> Iterator[tuple[slice, np.ndarray, np.ndarray]]:
        """Some ports at a time: which, a unit injection at each, and the unknowns under it."""
        count, ports = len(self.network.orders), len(self.rows)
        longest = max(self.network.size, len(self.network.is_current))
        step = max(1, _WORK_BYTES // (16 * count * longest))
        for first in range(0, ports, step):
            columns = slice(first, min(first + step, ports))
            unit = np.tile(np.eye(ports, dtype=complex)[:, columns], (count, 1, 1))
            yield columns, unit, self._unknowns(unit)

    def _unknowns(self, injected: np.ndarray) -> np.ndarray:
        if not len(self.rows):
            return np.zeros((*self.network.driven.shape[:2], injected.shape[-1]), complex)
        return self.network.solve(times(self._spread, injected.swapaxes(0, 1)))

    def at_ports(self, x: np.ndarray) -> np.ndarray:
        return np.ascontiguousarray(times(self._select, x).swapaxes(0, 1))

    def currents(self, x: np.ndarray, injected: np.ndarray, driven: bool) -> np.ndarray:
        """Through every branch, with what the laws inject: (branch, order, case)."""
        currents = self.network.currents(x, driven, self.line_currents)
        is_voltage = ~self.network.is_current[self.rows]
        currents[self.rows[is_voltage]] -= injected.swapaxes(0, 1)[is_voltage]
        return currents

    def _outputs(
        self, x: np.ndarray, injected: np.ndarray, driven: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        network, currents = self.network, self.currents(x, injected, driven)
        voltage = np.zeros((self.slots.voltage.count, *x.shape[1:]), complex)
        voltage[self.slots.of_conductors] = x[: len(network.volts)]
        return np.moveaxis(voltage, 0, -1), np.moveaxis(times(self._to_slots, currents), 0, -1)


class DenseReduction(Reduction):
    """Solves once for each port; after that, a batch needs only matrix products."""

    def __init__(self, network: Network, rows: np.ndarray, line_currents: bool) -> None:
        super().__init__(network, rows, line_currents)
        count, ports = len(network.orders), len(rows)
        nothing = np.zeros((count, ports, 1), complex)
        constants = self._outputs(network.driven, nothing, driven=True)
        self.impedance = np.empty((count, ports, ports), complex)
        # A last row holds what the elements' own drives contribute.
        self._expansions = [np.repeat(part, ports + 1, axis=1) for part in constants]
        for columns, unit, x in self.unit_responses():
            self.impedance[..., columns] = self.at_ports(x)
            for whole, part in zip(self._expansions, self._outputs(x, unit, False), strict=True):
                whole[:, columns] = part

    @cached_property
    def rough(self) -> "DenseReduction":
        """A copy that responds in single precision."""
        twin = copy(self)
        twin.impedance = self.impedance.astype(np.complex64)
        twin.open_circuit = self.open_circuit.astype(np.complex64)
        return twin

    def changed(self, ports: slice, elimination: np.ndarray, kept: int) -> "DenseReduction":
        """The network with other admittances at `ports`, as seen from its first `kept` ports.

        `elimination` is that of one case of a `Change`. The sparse factors no longer apply.
        """
        count, size = self.impedance.shape[:2]
        response = np.concatenate([self.impedance, self.open_circuit], axis=-1)
        # From what the kept ports inject, and 1, to what all ports inject, and 1.
        weights = np.tile(np.eye(size + 1, dtype=complex)[:, [*range(kept), size]], (count, 1, 1))
        weights[:, ports] -= elimination @ response[:, ports] @ weights
        twin, response = copy(self), response[:, :kept] @ weights
        vars(twin).pop("rough", None)
        twin.is_changed, twin.rows, twin.volts = True, self.rows[:kept], self.volts[:kept]
        twin.impedance, twin.open_circuit = response[..., :-1].copy(), response[..., -1:].copy()
        twin._expansions = [weights.swapaxes(1, 2) @ part for part in self._expansions]
        return twin

    @staticmethod
    def fits(network: Network, ports: int, line_currents: bool) -> bool:
        case = network.case
        places = len(case.node_names) + len(case.devices) + 2 * len(case.branches) * line_currents
        return 16 * len(network.orders) * ports * (ports + 3 * places) <= MAX_DENSE_BYTES

    @property
    def nbytes(self) -> int:
        return super().nbytes + sum(part.nbytes for part in (self.impedance, *self._expansions))

    def respond(self, injected: np.ndarray) -> np.ndarray:
        values = self.impedance @ injected
        values += self.open_circuit
        return values

    def voltages(self, injected: np.ndarray, conductors: list[int]) -> np.ndarray:
        rows = self._expansions[0][..., self.slots.of_conductors[conductors]].swapaxes(1, 2)
        return rows[..., :-1] @ injected + rows[..., -1:]

    def expand(self, injected: np.ndarray, voltage: np.ndarray, current: np.ndarray) -> None:
        count, _, cases = injected.shape
        weights = np.concatenate([injected, np.ones((count, 1, cases))], axis=1).swapaxes(1, 2)
        for expansion, out in zip(self._expansions, (voltage, current), strict=True):
            np.matmul(weights, expansion, out=out)


def _slot_matrix(network: Network, slots: ResultSlots) -> sparse.csr_array:
    """From branch currents to what devices inject, and to what enters each end of a branch."""
    devices = {name: place for place, name in enumerate(network.case.devices)}
    ends = {end: place for place, end in enumerate(slots.ends, slots.devices)}
    pairs, slot_of = list(network.case.topology.numbers), slots.current.of
    values, places, rows = [np.empty(0)], [np.empty(0, int)], [np.empty(0, int)]
    for group in network.groups:
        is_branch = group.keys[0][0] in BRANCH_SECTIONS
        if is_branch and not ends:
            continue
        terminals, incidence = group.wired
        found = [
            slot_of(ends[name, node] if is_branch else devices[name], label)
            for (_, name, _), own in zip(group.keys, terminals.tolist(), strict=True)
            for node, label in map(pairs.__getitem__, own)
        ]
        _, branch_count, terminal_count = incidence.shape
        values.append((1 if is_branch else -1) * incidence.conj().ravel())
        places.append(np.repeat(np.reshape(found, terminals.shape), branch_count, axis=0).ravel())
        rows.append(np.repeat(np.arange(group.rows.start, group.rows.stop), terminal_count))
    value, place, row = map(np.concatenate, (values, places, rows))
    kept = place >= 0
    shape = slots.current.count, len(network.is_current)
    return sparse.csr_array((value[kept], (place[kept], row[kept])), shape)
