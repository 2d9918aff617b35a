"""The whole case, linearised about its periodic solution, under a current of any frequency.

A periodic system answers order v with the sidebands v + k as well. Converters couple them: a
follower's power feedback mirrors v to v - 2 and v + 2. Each sideband meets the grid at its own
frequency and acts back on v, so all are solved together.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from hpfkernel.case import Case, Former, Norton
from hpfkernel.converters.closed_loop import ClosedLoop, Transfer
from hpfkernel.converters.following import Reference
from hpfkernel.converters.periodic import PARK, Sides, toeplitz
from hpfkernel.elements.connections import wiring
from hpfkernel.elements.stamp import SEQUENCES, Context, Stamp, by_branch
from hpfkernel.files import InputError
from hpfkernel.network.assembly import Assembly
from hpfkernel.results import Solution
from hpfkernel.schema.conductors import PHASES
from hpfkernel.solvers.toeplitz.grid import CONVERTERS_AS_PORTS, Port, find_ports, lent_siemens
from hpfkernel.solvers.toeplitz.resources import naming_type

UNBOUNDED = complex(np.inf, np.nan)

_UNKNOWNS_AT_ONCE = 300_000
_ORDERS_AT_ONCE = 500
_NUDGE = 1e-9  # of an order
_FLOATING = 1e-7  # A in a pin, or V along its mode, for each injected ampere


class SmallSignal:
    """`solution` gives the followers' frames and powers; without it their references are held."""

    def __init__(self, case: Case, solution: Solution | None, sidebands: np.ndarray) -> None:
        self.case, self.sidebands = case, sidebands
        self._loops: dict[str, ClosedLoop] = {}
        self._angles: dict[str, float] = {}
        self._feedback: dict[str, np.ndarray] = {}
        for name, converter in (*case.formers.items(), *case.followers.items()):
            if not converter.in_service:
                continue
            if converter.type not in self._loops:
                with naming_type(converter.type):
                    own, omega = case.converter_types[converter.type], 2 * np.pi * case.frequency_hz
                    self._loops[converter.type] = ClosedLoop(own, omega, sidebands)
            if isinstance(converter, Former):
                self._angles[name] = np.radians(converter.angle_deg)
            elif solution is not None:
                self._linearise(name, solution)

    def impedance(self, orders: np.ndarray, nodes: Sequence[str]) -> tuple[np.ndarray, np.ndarray]:
        """Volts at each of `nodes` for an ampere into the first: by phase, and by sequence.

        Each is (order, node, voltage's component, current's component).
        """
        at_once = min(_ORDERS_AT_ONCE, _UNKNOWNS_AT_ONCE // len(self.case.topology.conductors))
        step = max(1, at_once // len(self.sidebands))
        parts = [self._solve(orders[at : at + step], nodes) for at in range(0, len(orders), step)]
        finite, unbounded = map(np.concatenate, zip(*parts, strict=True))
        by_phase, by_sequence = (
            np.where(
                abs(t @ unbounded @ t.conj().T) > _FLOATING, UNBOUNDED, t @ finite @ t.conj().T
            )
            for t in (np.eye(3), SEQUENCES)
        )
        present = np.array([[p in self.case.node_phases[node] for p in PHASES] for node in nodes])
        absent = ~(present[:, :, None] & present[0])
        by_phase[:, absent] = by_sequence[:, absent.any(axis=(1, 2))] = complex(np.nan, np.nan)
        return by_phase, by_sequence

    def _linearise(self, name: str, solution: Solution) -> None:
        follower, h_max = solution.case.followers[name], self.case.h_max
        voltage = solution.voltage[self.case.node_names.index(follower.node)]
        angle = self._angles[name] = float(np.angle(SEQUENCES[0] @ voltage[:, 1]))
        orders, dq_orders = np.arange(h_max + 1), np.arange(-h_max - 1, h_max + 2)
        sides, loop = Sides(orders), self._loops[follower.type]
        own = sides.coefficients((voltage * np.exp(-1j * orders * angle)).T)
        v_dq = toeplitz(PARK, dq_orders, sides.signed) @ own
        law = Reference(loop.converter.reference, follower.power(), dq_orders, v_dq)
        # Off the fundamental, neither the frame nor the mean of v_D moves.
        self._feedback[name] = law.derivative(loop.dq_orders, mean_held=True) @ loop.park

    def _solve(self, orders: np.ndarray, nodes: Sequence[str]) -> tuple[np.ndarray, np.ndarray]:
        """The impedance with every floating part pinned, and the pins' share in it."""
        signed = np.add.outer(orders, self.sidebands).ravel()
        # Some elements change their model at DC and at the fundamental; a scan takes the limit.
        stamped = np.abs(signed) + _NUDGE * np.isin(np.abs(signed), (0, 1))
        network = Assembly(self.case, stamped, {**CONVERTERS_AS_PORTS, "nortons": _norton_stamps})
        matrix = self._matrix(network, orders, signed < 0)
        try:
            factors = splu(matrix, panel_size=4, relax=4)
        except RuntimeError:
            raise InputError(
                "the grid's equations are singular: a resonance without losses lies exactly on a "
                "scanned frequency, or nothing determines the voltage of some conductor"
            ) from None
        centre = np.flatnonzero(np.tile(self.sidebands == 0, len(orders)))
        conductors = self.case.topology.conductors

        def places(node: str) -> np.ndarray:
            """(order, phase) among the unknowns. An absent phase gets the spare last place."""
            found = np.array([conductors.get((node, phase), -1) for phase in PHASES])
            return np.where(found < 0, -1, found * len(signed) + centre[:, None])

        def respond(node: str) -> np.ndarray:
            x = np.zeros((matrix.shape[0] + 1, 3), complex)
            x[places(node), np.arange(3)] = 1
            x[:-1], x[-1] = factors.solve(x[:-1]), 0
            return x

        observed, x = np.stack([places(node) for node in nodes], axis=1), respond(nodes[0])
        unbounded = np.zeros_like(x[observed])
        for pinned in {pin.node for pin in network.pins}:
            floats = np.isin(centre, [pin.order for pin in network.pins if pin.node == pinned])
            pin_current = floats[:, None] * x[places(pinned)].mean(axis=1)
            if np.abs(pin_current).max() > _FLOATING:
                mode = respond(pinned)[observed].mean(axis=-1)
                unbounded += mode[..., None] * pin_current[:, None, None]
        return x[observed], unbounded

    def _matrix(
        self, network: Assembly, orders: np.ndarray, negative: np.ndarray
    ) -> sparse.csc_array:
        """The network, bordered by the Norton current j of each converter's port."""
        grid = network.matrix()
        np.conjugate(grid.data, out=grid.data, where=negative[grid.indices % len(negative)])
        ports = [port for port in find_ports(network) if not port.law]
        if not ports:
            return grid
        rows = np.concatenate([port.rows for port in ports])
        voltages = sparse.kron(network.ports[rows], sparse.eye_array(len(negative)), format="csr")
        transfers = dict(self._transfers(orders))
        laws = [self._port_law(port, transfers) for port in ports]
        on_voltage, on_current = (
            _by_port(blocks, len(self.sidebands)) for blocks in zip(*laws, strict=True)
        )
        return sparse.block_array(
            [[grid, -voltages.T], [on_voltage @ voltages, on_current]], format="csc"
        )

    def _transfers(self, orders: np.ndarray) -> Iterator[tuple[str, Transfer]]:
        for name, loop in self._loops.items():
            with naming_type(name):
                each = [loop.transfer(order) for order in orders]
            yield name, Transfer(*map(np.array, zip(*each, strict=True)))

    def _port_law(self, port: Port, transfers: dict[str, Transfer]) -> tuple[np.ndarray, ...]:
        """Matrices on v and on j whose products sum to zero. The converter injects j - lent v."""
        converter = self.case.devices[port.name]
        gain, from_reference = transfers[converter.type]
        if port.name in self._feedback:
            gain = gain + from_reference @ self._feedback[port.name]
        turn = np.exp(1j * self.sidebands * self._angles.get(port.name, 0)).repeat(len(port.rows))
        gain, lent = turn[:, None] * gain / turn, lent_siemens(self.case, converter)
        one = np.broadcast_to(np.eye(len(turn)), gain.shape)
        if port.section == "formers":  # v = gain @ (j - lent v)
            return lent * (one + lent * gain), -lent * gain
        return -(lent * one + gain), one  # j - lent v = gain @ v


def _by_port(blocks: Sequence[np.ndarray], sidebands: int) -> sparse.csr_array:
    """Each block is (order, sideband and component, the same); the order here is the network's."""
    entries, first = [], 0
    for block in blocks:
        count, size, _ = block.shape
        by_component = first + np.arange(count * size).reshape(-1, count, sidebands)
        index = by_component.transpose(1, 2, 0).reshape(count, size)
        entries.append(np.broadcast_arrays(block, index[:, :, None], index[:, None]))
        first += count * size
    values, rows, columns = (np.concatenate(part, axis=None) for part in zip(*entries, strict=True))
    return sparse.csr_array((values, (rows, columns)), shape=(first, first))


def _norton_stamps(norton: Norton, context: Context) -> list[Stamp]:
    """The table's admittance, linear between its rows and constant beyond its ends."""
    rows = sorted(context.case.norton_types[norton.type].table, key=lambda row: row.order)
    if not rows:
        return []
    measured = [row.g_siemens + 1j * row.b_siemens for row in rows]
    siemens = norton.scale * np.interp(context.h, [row.order for row in rows], measured)
    return [Stamp(*wiring(norton, context), by_branch(*[siemens] * norton.branch_count))]
