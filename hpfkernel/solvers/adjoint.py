"""The adjoint of one solved case: what a change of any element does to a few real outputs.

With the multipliers of the network's equations, an output's derivative by a parameter is that of
the Lagrangian at a fixed solution, and each element has its own term in it (Director and Rohrer,
1969). Arrays are (unknown or branch, order, output).
"""

import numpy as np

from hpfkernel.elements.stamp import Stamp
from hpfkernel.files import InputError
from hpfkernel.network.assembly import Assembly, times
from hpfkernel.network.branches import coefficients, drive_of
from hpfkernel.solvers.equations import Devices, stacked
from hpfkernel.solvers.krylov import gmres
from hpfkernel.solvers.single import Solved

Key = tuple[str, str]  # a section, and an element's name

_TOLERANCE = 1e-11
_RESTARTS = 10


class Adjoint:
    """Of the outputs Re(conj(weights) . v), with v the conductors' voltages.

    With `elements`, they are of the currents that enter these from the conductors instead.
    """

    def __init__(self, solved: Solved, weights: np.ndarray, elements: frozenset[Key]) -> None:
        template, self._elements = solved.template, elements
        self.network, self._reduction = network, reduction = template.network, template.reduction
        ports, state = solved.equations.ports, solved.state()
        x = solved.unknowns()
        weights = np.pad(weights, ((0, network.size - len(weights)), (0, 0), (0, 0)))
        right, direct = output_weights(network, weights, elements)
        multipliers = network.solve(right, adjoint=True)
        self.values = self._values(solved, x, weights)
        of_state = np.zeros((*state.shape[:2], weights.shape[-1]), complex)
        if ports:
            of_state[:, :ports] = reduction.at_ports(multipliers) - direct[reduction.rows].swapaxes(
                0, 1
            )
            of_state, through_laws = self._through_laws(solved, of_state)
            multipliers += reduction.adjoint(through_laws[:, :ports])
        self._solution, self._multipliers = x[..., 0], multipliers
        # By terminal, as the topology numbers them: the grounds are at 0.
        conductors, grounds = (
            len(network.volts),
            ((0, len(network.case.node_names)), (0, 0), (0, 0)),
        )
        self._voltage, self._of_voltage, self._weights = (
            np.pad(part[:conductors], grounds) for part in (x, multipliers, weights)
        )
        self._devices = {
            key: (devices, index, devices.of(state)[:, :, index], devices.of(of_state)[:, :, index])
            for (_, keys), devices in zip(
                template.law_groups, solved.equations.devices, strict=True
            )
            for index, key in enumerate(keys)
        }

    def term(self, element: Key, stamps: list[Stamp]) -> np.ndarray:
        """The element's part of the Lagrangian, were these its stamps: (output, case)."""
        return sum(self._term((*element, at), stamp) for at, stamp in enumerate(stamps))  # type: ignore[return-value]

    def _term(self, key: tuple[str, str, int], stamp: Stamp) -> np.ndarray:
        network, terminals = self.network, list(stamp.terminals)
        of_voltage = self._of_voltage[terminals]
        if key[:2] in self._elements:
            of_voltage = of_voltage - self._weights[terminals]
        across = stamp.incidence @ self._voltage[terminals].swapaxes(0, 1)  # (order, branch, 1)
        of_across = stamp.incidence @ of_voltage.swapaxes(0, 1)
        first = network.first_row.get(key)
        has_current = first is not None and stamp.is_impedance and network.is_current[first]
        port = across
        if first is not None and has_current:
            own = network.current_unknown[first : first + len(stamp.incidence)]
            port = self._solution[own].T[..., None]
        matrix, drive = coefficients(stamp.matrix, drive_of(stamp), stamp.is_impedance, has_current)
        rest = (matrix * port if matrix.ndim == 3 else (matrix * port[:, None]).sum(axis=2)) - drive
        of_own: np.ndarray | float = 0.0
        if stamp.law:
            injected, of_own = self._law(key, stamp, port)
            rest = rest - injected
        if not has_current:
            return of_own - _inner(of_across, rest)
        of_current = self._multipliers[own].swapaxes(0, 1)
        return of_own - _inner(of_across, port) - _inner(of_current, across + rest)

    def _law(
        self, key: tuple[str, str, int], stamp: Stamp, port: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """What it injects at the solution, and the term of its own unknowns."""
        assert stamp.law is not None
        (devices, index, state, of_state), law = self._devices[key], stacked([stamp.law])
        if law.unknowns != devices.law.unknowns:
            raise InputError(f"a change of this number gives {'.'.join(key[:2])} other equations")
        for name, values in devices.law.parameters.items():  # what the grid gave it is held
            law.parameters.setdefault(name, values[:, :, index, None])
        cases = max(
            [*(x.shape[-1] for x in law.parameters.values()), *map(len, law.shared.values())]
        )
        branches = port.shape[1]
        u = np.concatenate([port, state[:, branches:]], axis=1)[:, :, None].repeat(cases, axis=-1)
        outputs = Devices(law, slice(None), 1).evaluate(self.network.orders, u, None)[:, :, 0]
        return outputs[:, :branches], _inner(of_state[:, branches:], outputs[:, branches:])

    def _values(self, solved: Solved, x: np.ndarray, weights: np.ndarray) -> np.ndarray:
        if not self._elements:
            return _inner(weights, x)[:, 0]
        network, injected = self.network, solved.outcome.outputs[:, : solved.equations.ports]
        rows = [
            network.first_row[key] + branch
            for key, stamp in network.stamps.items()
            if key[:2] in self._elements
            for branch in range(len(stamp.incidence))
        ]
        currents = self._reduction.currents(x, injected, driven=True)
        return _inner(times(network.incidence, weights)[rows], currents[rows])[:, 0]

    def _through_laws(self, solved: Solved, start: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Solve n = start + Z^H L^T n, with L the laws' slopes. Returns n and L^T n."""
        transposed, reduction = solved.tangent().slopes.T.tocsr(), self._reduction
        bases, ports = solved.equations.bases[:, None], solved.equations.ports

        def vectors(rows: np.ndarray) -> np.ndarray:
            return (
                np.ascontiguousarray(np.moveaxis(rows * bases, -1, 0))
                .reshape(rows.shape[-1], -1)
                .view(float)
            )

        def rows(vectors: np.ndarray) -> np.ndarray:
            by_output = (
                np.ascontiguousarray(vectors).view(complex).reshape(len(vectors), -1, len(bases))
            )
            return np.moveaxis(by_output, 0, -1) / bases

        def apply(n: np.ndarray) -> np.ndarray:
            following = rows((transposed @ n.T).T)
            following[:, :ports] = reduction.at_ports(reduction.adjoint(following[:, :ports]))
            return n - vectors(following)

        right = vectors(start)
        found, rest = np.zeros_like(right), right
        for _ in range(_RESTARTS):
            found += gmres(apply, rest, _TOLERANCE, noise=1e-13)
            if np.linalg.norm(rest := right - apply(found)) <= 100 * _TOLERANCE * np.linalg.norm(
                right
            ):
                return rows(found), rows((transposed @ found.T).T)
        raise InputError("the solution is singular, as at a collapse, and has no derivative")


def output_weights(
    network: Assembly, weights: np.ndarray, elements: frozenset[Key]
) -> tuple[np.ndarray, np.ndarray]:
    """An output as weights on the network's unknowns, less weights on the branches' sources."""
    on_source, on_port = np.zeros((2, len(network.is_current), *weights.shape[1:]), complex)
    if not elements:
        return weights, on_source
    across = times(network.incidence, weights)
    for group in network.groups:
        for at in (at for at, key in enumerate(group.keys) if key[:2] in elements):
            rows = network.first_row[group.keys[at]] + np.arange(group.incidence.shape[1])
            if group.own_currents:
                on_port[rows] = across[rows]
            else:
                on_source[rows] = across[rows]
                on_port[rows] = np.einsum("hab,aho->bho", group.matrix[at].conj(), across[rows])
    return times(network.ports.conj().T, on_port), on_source


def _inner(multipliers: np.ndarray, values: np.ndarray) -> np.ndarray:
    """(order, branch, output) and (order, branch, case) to (output, case)."""
    flat = multipliers.reshape(-1, multipliers.shape[-1])
    return (flat.conj().T @ values.reshape(len(flat), values.shape[-1])).real
