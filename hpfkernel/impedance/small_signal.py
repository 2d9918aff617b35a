"""The whole case, linearised about its periodic solution, under a current of any frequency.

A periodic system answers order v with the sidebands v + k as well. Converters couple them: a
follower's power feedback mirrors v to v - 2 and v + 2. Each sideband meets the grid at its own
frequency and acts back on v, so all are solved together.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from hpfkernel.case import Case
from hpfkernel.elements.stamp import SEQUENCES, Context, Stamp
from hpfkernel.files import InputError
from hpfkernel.network.assembly import Assembly, times
from hpfkernel.schema.conductors import NEUTRAL, PHASES
from hpfkernel.solvers.single import Solved

UNBOUNDED = complex(np.inf, np.nan)

_UNKNOWNS_AT_ONCE = 300_000
_ORDERS_AT_ONCE = 500
_BESIDE_DC, _BESIDE_FUNDAMENTAL = 1e-9, 1 + 1e-12  # as orders
_FLOATING = 1e-7  # A in a pin, or V along its mode, for each injected ampere


class SmallSignal:
    """`solved` is the operating point of the elements that couple sidebands, if there are any."""

    def __init__(self, case: Case, solved: Solved | None, sidebands: np.ndarray) -> None:
        self.case, self.sidebands = case, sidebands
        self._coupling: dict[tuple[str, str, int], tuple[Stamp, np.ndarray, dict]] = {}
        if solved is None:
            return
        template, state = solved.template, solved.state()
        self._solved_orders = template.network.orders
        for (_, keys), devices in zip(template.law_groups, solved.equations.devices, strict=True):
            for index, key in enumerate(keys):
                if case.devices[key[1]].sideband_offsets(case):
                    u = devices.of(state)[:, :, index, None]
                    own = {k: v[:, :, index, None] for k, v in devices.law.parameters.items()}
                    self._coupling[key] = template.network.stamps[key], u, own

    def impedance(self, orders: np.ndarray, nodes: Sequence[str]) -> tuple[np.ndarray, np.ndarray]:
        """Volts at each of `nodes` for an ampere into the first: by phase, and by sequence.

        Both are against the neutral, if there is one.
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

    def reactive_powers(
        self, order: float, node: str, amperes: np.ndarray
    ) -> dict[tuple[str, int], float]:
        """In var under these phase currents, by element, and by 1 or -1 for taken or given."""
        network, matrix = self._assemble(np.array([order]))
        conductors, centre = self.case.topology.conductors, np.searchsorted(self.sidebands, 0)
        right = np.zeros((network.size, len(self.sidebands), 1), complex)
        for label, current in zip((*PHASES, NEUTRAL), (*amperes, -amperes.sum()), strict=True):
            if (node, label) in conductors:
                right[conductors[node, label], centre] = current
        x = splu(matrix).solve(right.ravel()).reshape(right.shape)
        var = (times(network.incidence, x) * network.currents(x, False).conj()).imag[:, centre, 0]
        powers: dict[tuple[str, int], float] = defaultdict(float)
        for key, stamp in network.stamps.items():
            if own := var[network.first_row[key] :][: len(stamp.incidence)].sum():
                powers[key[1], int(np.sign(own))] += float(own)
        return powers

    def _solve(self, orders: np.ndarray, nodes: Sequence[str]) -> tuple[np.ndarray, np.ndarray]:
        """The impedance with every floating part pinned, and the pins' share in it."""
        network, matrix = self._assemble(orders)
        try:
            factors = splu(matrix, panel_size=4, relax=4)
        except RuntimeError:
            raise InputError(
                "the grid's equations are singular: a resonance without losses lies exactly on a "
                "scanned frequency, or nothing determines the voltage of some conductor"
            ) from None
        centre = np.flatnonzero(np.tile(self.sidebands == 0, len(orders)))
        conductors, count = self.case.topology.conductors, len(network.orders)

        def ports(node: str) -> sparse.csr_array:
            """From the unknowns to the voltages of (order, phase)."""
            pairs = [
                (row, conductors[node, label], sign)
                for row, phase in enumerate(PHASES)
                for label, sign in ((phase, 1), (NEUTRAL, -1))
                if (node, label) in conductors and (node, phase) in conductors
            ]
            row, conductor, sign = np.array(pairs, int).reshape(-1, 3).T
            index = (
                (row + 3 * np.arange(len(orders))[:, None]).ravel(),
                (conductor * count + centre[:, None]).ravel(),
            )
            return sparse.csr_array(
                (np.tile(sign, len(orders)), index), (3 * len(orders), matrix.shape[0])
            )

        watched = [ports(node) for node in nodes]

        def observed(x: np.ndarray) -> np.ndarray:
            return np.stack([(each @ x).reshape(len(orders), 3, -1) for each in watched], axis=1)

        x = factors.solve(watched[0].T @ np.tile(np.eye(3, dtype=complex), (len(orders), 1)))
        unbounded = np.zeros_like(finite := observed(x))
        for terminals in {pin.conductors for pin in network.pins}:
            floats = np.isin(
                centre, [pin.order for pin in network.pins if pin.conductors == terminals]
            )
            places = np.array(terminals) * count + centre[:, None]
            pin_current = floats[:, None] * x[places].mean(axis=1)
            if np.abs(pin_current).max() > _FLOATING:
                common = np.zeros((len(x), 1), complex)
                common[places] = 1 / len(terminals)
                unbounded += observed(factors.solve(common)) * pin_current[:, None, None]
        return finite, unbounded

    def _assemble(self, orders: np.ndarray) -> tuple[Assembly, sparse.csc_array]:
        """Each sideband has its own copy of the network, and the coupling devices join them."""
        signed = np.add.outer(orders, self.sidebands).ravel()
        negative, own = signed < 0, np.arange(len(self.sidebands))
        given, couplings = {}, {}
        for key, (stamp, u, parameters) in self._coupling.items():
            assert stamp.law and stamp.law.sidebands
            arguments = parameters | stamp.law.shared
            whole = stamp.law.sidebands(self._solved_orders, u, self.sidebands, orders, **arguments)
            direct = (
                whole[:, own, :, own].swapaxes(0, 1).reshape(len(signed), *whole.shape[2::2], 1)
            )
            direct[negative] = direct[negative].conj()
            whole[:, own, :, own] = 0
            given[key[:2]] = [replace(stamp, matrix=direct, drive=None)]
            couplings[key] = -whole if stamp.is_impedance else whole
        # Some elements change their model at DC and at the fundamental; a scan takes the limit.
        stamped = np.where(
            np.abs(signed) == 1, _BESIDE_FUNDAMENTAL, np.maximum(np.abs(signed), _BESIDE_DC)
        )
        network = Assembly(Context(self.case, stamped), given)
        matrix = network.matrix()
        np.conjugate(matrix.data, out=matrix.data, where=negative[matrix.indices % len(signed)])
        if not couplings:
            return network, matrix
        rows = [
            network.first_row[key] + b for key, m in couplings.items() for b in range(m.shape[2])
        ]
        ports = sparse.kron(network.ports[rows], sparse.eye_array(len(signed)), format="csr")
        between = sparse.block_diag([_by_branch(each) for each in couplings.values()], format="csr")
        return network, (matrix + ports.T @ between @ ports).tocsc()


def _by_branch(blocks: np.ndarray) -> sparse.coo_array:
    """From (order, sideband, branch, sideband, branch) to the network's branch, order, sideband."""
    orders, sidebands, branches = blocks.shape[:3]
    order, to, row, start, column = at = np.nonzero(blocks)
    index = (row * orders + order) * sidebands + to, (column * orders + order) * sidebands + start
    return sparse.coo_array((blocks[at], index), (branches * orders * sidebands,) * 2)
