"""The linear part of a case, factored once for all orders.

The unknowns are the conductors' voltages, then the currents of ideal and stiff branches. Arrays
here are (unknown or branch, order, column).
"""

from collections.abc import Mapping

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from hpfkernel.case.names import listed
from hpfkernel.elements.stamp import Context, Stamp
from hpfkernel.files import Fault, InputError
from hpfkernel.kinds import BRANCH_SECTIONS, STAMPS
from hpfkernel.network.branches import FLOOR_OHM, Branches, stack
from hpfkernel.network.grounding import find_pins

_RESERVED_BYTES = 1200  # what SuperLU sets aside for each entry of a matrix, however little fills
_EXACT_PU = 1e-12
_SINGULAR_PU = 1e-3  # an error that refinement leaves only where rounding decides the solution
_PIN_SIEMENS = 1.0
_AID_PU = 1e-7  # a pin or FLOOR_OHM that takes more voltage than this shapes the solution
_SINGULAR = (
    "the network's equations are singular: a resonance without losses lies exactly on an order, "
    "or nothing determines the voltage of some conductor"
)


class Assembly:
    """Every element in service, numbered. `given` holds stamps to use in place of an element's."""

    def __init__(
        self, context: Context, given: Mapping[tuple[str, str], list[Stamp]] | None = None
    ) -> None:
        case, orders, given = context.case, context.orders, given or {}
        self.case, self.orders, self.context = case, orders, context
        self.stamps = {
            (section, name, place): stamp
            for section, name, element in case.elements()
            for place, stamp in enumerate(
                given.get((section, name)) or STAMPS[section](element, context)
            )
        }
        self.groups = stack(self.stamps, len(case.topology.conductors))
        self._refuse_infinite()
        self._number()
        self.pins = find_pins(case, self.groups, len(orders))
        self.pinned = sorted({conductor for pin in self.pins for conductor in pin.conductors})

    def _refuse_infinite(self) -> None:
        for group in self.groups:
            finite = np.isfinite(group.matrix).all(axis=(2, 3)) & np.isfinite(group.drive).all(2)
            if not finite.all():
                stamp, order = np.argwhere(~finite)[0]
                message = f"has no finite response at order {self.orders[order]:g}"
                raise InputError(Fault(message, ".".join(group.keys[stamp][:2])))

    def _number(self) -> None:
        topology = self.case.topology
        self.volts = np.array([topology.nominal[node] for node, _ in topology.conductors])
        self.is_current = np.concatenate(
            [
                np.full(group.rows.stop - group.rows.start, group.own_currents)
                for group in self.groups
            ]
        )
        self.size = len(self.volts) + int(self.is_current.sum())
        self.current_unknown = len(self.volts) + np.cumsum(self.is_current) - 1  # by branch
        self.first_row = {
            key: group.rows.start + index * group.incidence.shape[1]
            for group in self.groups
            for index, key in enumerate(group.keys)
        }
        self.incidence = self._rows([self._incidence_rows(group) for group in self.groups])
        self.ports = self._rows([self._port_rows(group) for group in self.groups])

    def _incidence_rows(self, group: Branches) -> tuple[np.ndarray, np.ndarray]:
        columns = np.repeat(group.terminals, group.incidence.shape[1], axis=0)
        return group.incidence.reshape(columns.shape), columns

    def _port_rows(self, group: Branches) -> tuple[np.ndarray, np.ndarray]:
        if not group.own_currents:
            return self._incidence_rows(group)
        columns = self.current_unknown[group.rows, None]
        return np.ones(columns.shape), columns

    def _rows(self, parts: list[tuple[np.ndarray, np.ndarray]]) -> sparse.csr_array:
        """A (branch, unknown) matrix from each group's values and columns."""
        values, columns = (np.concatenate([p[i].ravel() for p in parts]) for i in (0, 1))
        lengths = np.concatenate([[0], *(np.full(len(p[1]), p[1].shape[1]) for p in parts)])
        shape = len(self.is_current), self.size
        return sparse.csr_array((values.astype(complex), columns, np.cumsum(lengths)), shape)

    def matrix(self) -> sparse.csc_array:
        count = len(self.orders)
        blocks = [self._block(group) for group in self.groups]
        for order, _, terminals in self.pins:
            pin = np.zeros((1, count, len(terminals), len(terminals)))
            pin[0, order] = _PIN_SIEMENS / len(terminals)
            blocks.append((np.array([terminals]), pin))
        values, rows, columns = [], [], []
        for unknowns, block in blocks:
            index = (unknowns[:, None] * count + np.arange(count)[:, None]).astype(np.int32)
            width = index.shape[-1]
            values.append(block.ravel())
            rows.append(np.repeat(index.ravel(), width))
            columns.append(np.repeat(index, width, axis=1).ravel())
        entries = np.concatenate(values), (np.concatenate(rows), np.concatenate(columns))
        return sparse.csc_array(entries, shape=(self.size * count,) * 2)

    def currents(self, x: np.ndarray, driven: bool, with_lines: bool = True) -> np.ndarray:
        """The current through every branch; zero in lines and the like, unless `with_lines`."""
        currents = times(self.ports, x)
        for group in self.groups:
            if not with_lines and group.keys[0][0] in BRANCH_SECTIONS:
                currents[group.rows] = 0
            elif not group.own_currents:
                currents[group.rows] = _apply(group, currents[group.rows], driven)
        return currents

    def _block(self, group: Branches) -> tuple[np.ndarray, np.ndarray]:
        """The unknowns of each stamp, and its block of the matrix at each order."""
        if not group.own_currents:  # A^H Y A, as one product for all of a stamp's orders
            stamps, branches, terminals = group.incidence.shape
            pairs = group.incidence.conj()[:, :, None, :, None] * group.incidence[:, None, :, None]
            flat = group.matrix.reshape(stamps, -1, branches**2)
            return group.terminals, flat @ pairs.reshape(stamps, branches**2, terminals**2)
        incidence = group.incidence[:, None]
        adjoint = incidence.conj().swapaxes(-1, -2)
        own = self.current_unknown[group.rows].reshape(len(group.keys), -1)
        unknowns, split = np.hstack([group.terminals, own]), group.terminals.shape[1]
        block = np.zeros((*group.matrix.shape[:2], *unknowns.shape[1:] * 2), complex)
        block[..., :split, split:], block[..., split:, :split] = adjoint, incidence
        block[..., split:, split:] = group.matrix
        return unknowns, block


class Network(Assembly):
    """An assembly with its factors, and its solution under the elements' own drives."""

    def __init__(
        self, context: Context, given: Mapping[tuple[str, str], list[Stamp]] | None = None
    ) -> None:
        super().__init__(context, given)
        matrix = self.matrix()
        self._factor_bytes = _RESERVED_BYTES * matrix.nnz
        try:
            self.factors = splu(matrix, permc_spec="COLAMD", panel_size=1, relax=1)
        except RuntimeError:
            raise InputError(_SINGULAR) from None
        del matrix
        self.driven, self.error = self._solve_driven()
        self._refuse_short_circuit()
        if self.error > _SINGULAR_PU:
            raise InputError(_SINGULAR)

    def _refuse_short_circuit(self) -> None:
        """Where only FLOOR_OHM limits a current, its size means nothing."""
        rows = np.flatnonzero(self.is_current)
        shorted = self.are_shorted(rows, self.driven[len(self.volts) :, :, 0].T[..., None])[..., 0]
        if shorted.any():
            order = np.argwhere(shorted)[0, 0]
            keys = [key for g in self.groups for key in g.keys for _ in g.incidence[0]]
            names = [".".join(keys[row][:2]) for row in rows[shorted[order]]]
            raise InputError(
                f"nothing limits the current of order {self.orders[order]:g} through "
                f"{listed(names)}: they short-circuit an ideal voltage; add an impedance"
            )

    def are_shorted(self, rows: np.ndarray, ports: np.ndarray) -> np.ndarray:
        """For the ports of these branches, as (order, port, case)."""
        limit = np.where(self.is_current[rows], _AID_PU * self.rated(rows) / FLOOR_OHM, np.inf)
        return np.abs(ports) > limit[:, None]

    def rated(self, rows: np.ndarray) -> np.ndarray:
        """The nominal voltage at these branches."""
        return self.volts[self.incidence.indices[self.incidence.indptr[rows]]]

    def stray_currents(self, voltage: np.ndarray) -> dict[int, str]:
        """The cases in which a pin carries current, and why. `voltage` is (order, pinned, case)."""
        reasons: dict[int, str] = {}
        for order, node, terminals in self.pins:
            common = np.abs(voltage[order, np.searchsorted(self.pinned, terminals)].sum(axis=0))
            for index in np.flatnonzero(common > _AID_PU * self.volts[terminals[0]]).tolist():
                reasons[index] = (
                    f"current of order {self.orders[order]} enters at or near {node}, "
                    "with no way to ground"
                )
        return reasons

    def solve(self, injected: np.ndarray, adjoint: bool = False) -> np.ndarray:
        """The unknowns that this right-hand side causes, with the elements' drives at zero."""
        flat = injected.reshape(-1, injected.shape[-1]).astype(complex, copy=False)
        return self.factors.solve(flat, "H" if adjoint else "N").reshape(injected.shape)

    @property
    def nbytes(self) -> int:
        return self._factor_bytes + 3 * sum(group.matrix.nbytes for group in self.groups)

    def release_factors(self) -> None:
        """For an owner that has made all its solves."""
        del self.factors
        self._factor_bytes = 0

    def _solve_driven(self) -> tuple[np.ndarray, float]:
        """The unknowns under the elements' own drives, refined, and their error in p.u."""
        x = np.zeros((self.size, len(self.orders), 1), complex)
        spread = self.incidence.conj().T
        for step in range(4):
            currents = self.currents(x, driven=True)
            mismatch = -times(spread, currents)  # Kirchhoff's current law
            across = times(self.incidence, x)
            for group in self.groups:
                if group.own_currents:
                    law = across[group.rows] + _apply(group, currents[group.rows], driven=True)
                    mismatch[self.current_unknown[group.rows]] = -law
            correction = self.solve(mismatch)
            x += correction
            error = float((np.abs(correction[: len(self.volts), :, 0]).T / self.volts).max())
            if step and not error > _EXACT_PU:
                break
        return x, error


def times(matrix: sparse.sparray, x: np.ndarray) -> np.ndarray:
    return (matrix @ x.reshape(len(x), -1)).reshape(matrix.shape[0], *x.shape[1:])


def _apply(group: Branches, ports: np.ndarray, driven: bool) -> np.ndarray:
    """matrix @ ports - drive, for each of a group's stamps."""
    by_stamp = ports.reshape(len(group.keys), -1, *ports.shape[1:]).swapaxes(1, 2)
    result = group.matrix @ by_stamp
    if driven:
        result -= group.drive[..., None]
    return result.swapaxes(1, 2).reshape(ports.shape)
