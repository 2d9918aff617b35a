"""The whole system about its periodic solution, as a sparse pencil: s E x = A x (Hill's method).

A mode exp(s t) has sidebands at s + j k w. The grid has a copy for each, and the converters join
them. Every mode appears once for each sideband, and only the copies in the middle are exact.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from hpfkernel.converters.declared import declare_converter
from hpfkernel.elements.stamp import Context, Stamp
from hpfkernel.model.pencil import DevicePencil, Linearisation
from hpfkernel.network.assembly import Assembly
from hpfkernel.solvers.equations import stacked
from hpfkernel.solvers.single import Solved
from hpfkernel.stability.pencils import Pencil
from hpfkernel.stability.stand_ins import PassiveGrid

_SHORT_OHM = 1e-9  # so that a ring of closed switches has a solution
_PIN_SIEMENS = 1.0
# What ends a converter's port in the passive reference, in siemens at 230 V: nearly open for a
# follower, and nearly shorted for a former, as their filters are at high frequencies.
_ENDING_SIEMENS = {False: 1e-5, True: 1e3}


class Grid:
    """In modified nodal form: potentials, then the currents of inductors and of shorts."""

    def __init__(self, solved: Solved) -> None:
        self.passive = passive = PassiveGrid(solved.template.case)
        netlist = passive.netlist
        self._nodes = np.delete(np.arange(netlist.count), netlist.imposed)
        shorts, capacitors, resistors, coils = (
            self.rows((b.potentials, b.weights) for b in kind) for kind in netlist.kinds
        )
        _, farad, siemens, henry = ([branch.size for branch in kind] for kind in netlist.kinds)
        pins = self.rows((pin, np.ones(len(pin)) / len(pin)) for pin in _floating_parts(solved))
        conductance = (
            resistors.T @ sparse.diags_array(np.array(siemens)) @ resistors
            + _PIN_SIEMENS * pins.T @ pins
        )
        currents = sparse.vstack([coils, shorts])
        ohm = np.array(
            [*(branch.ohm for branch in netlist.inductors), *[_SHORT_OHM] * shorts.shape[0]]
        )
        self.a = sparse.block_array(
            [[-conductance, -currents.T], [currents, sparse.diags_array(-ohm)]], format="csr"
        )
        self.size = size = self.a.shape[0]
        self.currents = slice(len(self._nodes), size)
        # E is the sum over these stores of energy of size * row^T row.
        capacitors.resize(len(farad), size)
        self.stores = sparse.vstack(
            [sparse.eye_array(len(henry), size, k=len(self._nodes)), capacitors], format="csr"
        )
        self.sizes, self.owners = (
            np.array([*henry, *farad]),
            [*passive.owners[0], *passive.owners[1]],
        )
        self.e = self.stores.T @ sparse.diags_array(self.sizes) @ self.stores

    def rows(self, branches: Any) -> sparse.csr_array:
        """From each branch's potentials and weights."""
        potentials, weights = zip(([], []), *branches, strict=True)
        ends = np.cumsum([len(each) for each in potentials])
        entries = np.concatenate(weights), np.concatenate(potentials).astype(int), ends
        return sparse.csr_array(entries, (len(ends) - 1, self.passive.netlist.count))[
            :, self._nodes
        ]


def _floating_parts(solved: Solved) -> list[tuple[int, ...]]:
    """At an order at which loads and generators have their small-signal admittances."""
    network = solved.template.network
    given = {
        key[:2]: [
            replace(
                stamp,
                matrix=np.ones((1, len(stamp.incidence), 1)) * (key[0] in _CONVERTERS),
                drive=None,
                is_impedance=False,
            )
        ]
        for key, stamp in network.stamps.items()
        if stamp.law and stamp.law.sidebands and key[0] != "nortons"
    }
    return [pin.conductors for pin in Assembly(Context(network.case, np.array([2.0])), given).pins]


_CONVERTERS = ("formers", "followers")


class Converter(NamedTuple):
    name: str
    stamp: Stamp
    pencil: DevicePencil
    volts: float


class Hill:
    """Its unknowns are the grid's by sideband, then each converter's own and its ports' values."""

    def __init__(self, solved: Solved, window: np.ndarray, grid: Grid | None = None) -> None:
        self.solved, self.case = solved, solved.template.case
        self.window, self.grid = window, grid or Grid(solved)
        self.omega, self.converters = (
            2 * np.pi * self.case.frequency_hz,
            _converters(solved, window),
        )
        grid, each = self.grid, sparse.eye_array(len(window))
        e = sparse.kron(each, grid.e)
        a = sparse.kron(each, grid.a) - sparse.kron(
            sparse.diags_array(1j * self.omega * window), grid.e
        )
        self._passive = a, e
        size = a.shape[0]
        entries, orders, states = (
            [_entries(a, 0, 0)],
            [window.repeat(grid.size)],
            [np.zeros(size, bool)],
        )
        self.slices, self._ports = [], []
        for converter in self.converters:
            self._ports.append(ports := self._port_rows(converter.stamp))
            self.slices.append(slice(size, size + len(converter.pencil.orders)))
            entries += _connected(converter, ports, size)
            orders += [converter.pencil.orders, np.resize(window, ports.shape[0])]
            states += [converter.pencil.is_state, np.zeros(ports.shape[0], bool)]
            size += len(converter.pencil.system)
        self.orders = np.concatenate(orders)
        values, rows, columns = map(np.concatenate, zip(*entries, strict=True))
        e = sparse.csr_array(e, copy=True)
        e.resize(size, size)
        e = e + sparse.diags_array(np.concatenate(states).astype(float))
        self.pencil = Pencil(sparse.coo_array((values, (rows, columns)), (size, size)), e)

    def reference(self) -> Pencil:
        """The grid with resistors in place of the converters: it has no growing mode."""
        a, e = self._passive
        ports = sparse.vstack(self._ports)
        siemens = [
            _ENDING_SIEMENS[c.stamp.is_impedance] * (230 / c.volts) ** 2 for c in self.converters
        ]
        ending = np.repeat(siemens, [each.shape[0] for each in self._ports])
        return Pencil(a - ports.T @ sparse.diags_array(ending) @ ports, e)

    def currents(self, vector: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The squares of a mode's currents by sideband: in the grid, and from the converters."""
        count = len(self.window)
        in_grid = np.abs(vector[: count * self.grid.size].reshape(count, -1)[:, self.grid.currents])
        at_ports = np.zeros(count)
        for converter, own in zip(self.converters, self.slices, strict=True):
            system, size = converter.pencil.system, own.stop - own.start
            x = vector[own.start : own.start + len(system)]
            amperes = x[size:] if converter.stamp.is_impedance else system[size:] @ x
            at_ports += (np.abs(amperes.reshape(-1, count)) ** 2).sum(axis=0)
        return (in_grid**2).sum(axis=1), at_ports

    def participation(self, left: np.ndarray, right: np.ndarray) -> dict[tuple[str, str], float]:
        """|left^H E right| by element and block, as shares. A passive element has the block ""."""
        grid, count = self.grid, len(self.window)
        stored = (
            grid.stores @ x[: count * grid.size].reshape(count, -1).T for x in (left.conj(), right)
        )
        keys: list[Any] = [(name, "") for name in grid.owners]
        products = [grid.sizes * np.multiply(*stored).sum(axis=1)]
        for converter, own in zip(self.converters, self.slices, strict=True):
            states = converter.pencil.is_state
            keys += [(converter.name, block) for block in converter.pencil.blocks[states]]
            products.append((left[own].conj() * right[own])[states])
        sums: dict[tuple[str, str], complex] = dict.fromkeys(keys, 0j)
        for key, product in zip(keys, np.concatenate(products).tolist(), strict=True):
            sums[key] += product
        total = sum(map(abs, sums.values()))
        return {key: abs(value) / total for key, value in sums.items()}

    def _port_rows(self, stamp: Stamp) -> sparse.coo_array:
        """From the grid's unknowns to the voltages of a converter's branches and sidebands."""
        count, terminals = len(self.window), np.array(stamp.terminals)
        live = terminals < len(self.case.topology.conductors)
        branch, at, sideband = np.indices((len(stamp.incidence), live.sum(), count)).reshape(3, -1)
        index = branch * count + sideband, sideband * self.grid.size + terminals[live][at]
        shape = len(stamp.incidence) * count, count * self.grid.size
        return sparse.coo_array((stamp.incidence[:, live][branch, at], index), shape)


def _converters(solved: Solved, window: np.ndarray) -> list[Converter]:
    template, state, found = solved.template, solved.state(), []
    case, types = template.case, {}
    for (_, keys), devices in zip(template.law_groups, solved.equations.devices, strict=True):
        for index, key in enumerate(keys if keys[0][0] in _CONVERTERS else ()):
            unit, stamp = case.devices[key[1]], template.network.stamps[key]
            if unit.type not in types:
                kind, omega = case.converter_types[unit.type], template.network.context.omega
                types[unit.type] = Linearisation(
                    declare_converter(kind, omega, rational=True), window
                )
            law: Any = stacked([stamp.law])  # type: ignore[list-item]
            u = devices.of(state)[:, :, index, None]
            pencil = types[unit.type].about(law.current, u, **law.parameters, **law.shared)
            found.append(Converter(key[1], stamp, pencil, case.nominal_voltages[unit.node]))
    return found


def _connected(converter: Converter, ports: sparse.coo_array, first: int) -> list[tuple]:
    """Its entries of A. A follower's ports are its voltages, and a former's its currents."""
    system, size = converter.pencil.system, len(converter.pencil.orders)
    answers, own_ports = system[size:], np.eye(len(system))[size:]
    injected, equal = (
        (-own_ports, answers) if converter.stamp.is_impedance else (answers, own_ports)
    )
    into_grid = sparse.coo_array(injected)
    return [
        _entries(sparse.coo_array(np.vstack([system[:size], -equal])), first, first),
        _entries(ports, first + size, 0),
        _entries((into_grid.T @ ports).T, 0, first),
    ]


def _entries(matrix: Any, row: int, column: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    entries = matrix.tocoo()
    return entries.data, entries.row + row, entries.col + column
