"""One factored network that serves every case which differs from it only in plain numbers."""

from collections.abc import Iterator, Sequence
from copy import copy
from dataclasses import replace
from typing import Any, Self

import numpy as np

from hpfkernel.case import Case, Parameter
from hpfkernel.case.paths import with_arrays
from hpfkernel.elements.stamp import Context, Stamp
from hpfkernel.indices import as_slice
from hpfkernel.kinds import REFERENCES, STAMPS
from hpfkernel.network.assembly import Network
from hpfkernel.network.beyond import Beyond
from hpfkernel.network.branches import coefficients, drive_of
from hpfkernel.network.change import Change
from hpfkernel.network.orders import live_orders
from hpfkernel.network.reduction import DenseReduction, Reduction
from hpfkernel.network.slots import Layout
from hpfkernel.solvers.equations import Devices, Equations, stacked
from hpfkernel.solvers.own_loop import worst_loop_growth_rate
from hpfkernel.solvers.switching import refuse_unswitchable, switched, switched_law

Key = tuple[str, str, int]  # of a stamp

FEW_PORTS = 16  # dense matrices pay for themselves even within one case
ITERATED_GAIN = 0.5  # of Z @ change; below it, iterating is cheaper than eliminating
ELIMINATED_PORTS = 300  # with more, a network of its own costs less than eliminating
TRUSTED_GAIN = 1e4  # beyond it, or its inverse, elimination would lose too many digits
SHARED_BYTES = 8_000_000  # of a law's matrices, where each case has its own
MOST_CASES = 1024
CHUNK_VALUES = 100_000  # of one (order, port, case) array, so that a step stays in the cache


class Template:
    def __init__(
        self,
        case: Case,
        parameters: Sequence[Parameter],
        line_currents: bool,
        *,
        declared: bool = False,
        keep_factors: bool = False,
    ) -> None:
        self.case, self.parameters = case, parameters
        self._keys = [parameter.keys for parameter in parameters]
        declared = declared or case.solver.method == "toeplitz"
        self.network = network = Network(Context(case, live_orders(case), declared))
        refuse_unswitchable(network, parameters)
        self._varied = varied_elements(case, parameters)
        # Two cases at the template's own values show, by their shapes, what can vary.
        probe = self._restamp(self.batch([np.full(2, each.value) for each in parameters]))
        self._changed = [key for key, stamp in probe.items() if stamp.matrix.shape[-1] > 1]
        self._redriven = [
            key
            for key, stamp in probe.items()
            if stamp.drive is not None and (stamp.drive.shape[-1] > 1 or key in self._changed)
        ]
        rows = self._place_ports()
        dense = not keep_factors and (
            len(rows) <= FEW_PORTS
            or (bool(parameters) and DenseReduction.fits(network, len(rows), line_currents))
        )
        self.reduction = (DenseReduction if dense else Reduction)(network, rows, line_currents)
        self._grid_ohm = {
            ports.start: self.reduction.driving_points(np.array([self._ports[key] for key in keys]))
            for ports, keys in self.law_groups
            if network.stamps[keys[0]].law.takes_grid_ohm  # type: ignore[union-attr]
        }
        looking = [keys for _, keys in self.law_groups if network.stamps[keys[0]].law.from_beyond]  # type: ignore[union-attr]
        if looking:
            self._beyond = Beyond(case, looking, self._changed)
        self.layout = Layout(self.reduction.slots, network.orders)
        self._most_cases = MOST_CASES if dense else 4_000_000 // network.driven.size
        for law in (stamp.law for stamp in probe.values() if stamp.law):
            for own in (array[0] for array in law.shared.values() if len(array) > 1):
                fitting = SHARED_BYTES // max(own.nbytes, law.case_bytes)
                self._most_cases = min(self._most_cases, fitting)
        if dense:
            network.release_factors()

    @property
    def chunk(self) -> int:
        """How many cases to iterate at once."""
        unknowns = sum(stamp.law.unknowns for stamp in self.network.stamps.values() if stamp.law)
        values = max(1, (len(self.reduction.rows) + unknowns) * len(self.network.orders))
        return max(1, min(max(CHUNK_VALUES // values, 32), self._most_cases, MOST_CASES))

    def with_admittances_of(self, batch: Case) -> Self:
        """For cases that all have the admittances of `batch`, which holds two of them.

        The change is eliminated once for all, so its ports leave the iteration. Where that cannot
        be done, or would lose digits, this is the template itself.
        """
        stamps = self._restamp(batch)
        is_shared = all(stamps[key].matrix.shape[-1] == 1 for key in self._changed)
        if not (self._changed and is_shared and isinstance(self.reduction, DenseReduction)):
            return self
        change = self._change(stamps, 1)
        elimination, size = change.eliminated(self.reduction)
        if not max(size[0], change.loop_gain(self.reduction)[0]) < TRUSTED_GAIN:
            return self
        twin = copy(self)
        needed = [*self._redriven, *(key for _, keys in self.law_groups for key in keys)]
        kept = max((self._ports[key].max() + 1 for key in needed), default=0)
        twin.reduction = self.reduction.changed(change.ports, elimination[:, 0], kept)
        elements = {key[:2] for key in needed}
        twin._changed, twin._varied = [], [each for each in self._varied if each in elements]
        return twin

    def with_power_of(self, case: Case) -> Self:
        """For a case that differs from the template's only in its followers' power."""
        twin = copy(self)
        twin.case = case
        twin._varied = [("followers", name) for name, f in case.followers.items() if f.in_service]
        return twin

    def batch(self, columns: Sequence[np.ndarray]) -> Case:
        """The template's case with an array for each parameter."""
        return with_arrays(self.case, zip(self._keys, columns, strict=True))

    def equations(self, batch: Case, count: int) -> Iterator[tuple[np.ndarray, Equations]]:
        """Cases and their equations. A case that is left out needs a network of its own."""
        stamps = self._restamp(batch)
        devices, unknowns = self._devices(stamps, batch, count)
        change = self._change(stamps, count) if self._changed else None
        extra_drive = self._extra_drive(stamps, count) if self._redriven else None
        equations = Equations(self.reduction, count, devices, unknowns, extra_drive, change)
        if change is None:
            yield np.arange(count), equations
        elif not isinstance(self.reduction, DenseReduction):
            yield np.arange(count), replace(equations, is_tentative=True)
        else:
            gain = change.loop_gain(self.reduction)
            if len(weak := np.flatnonzero(gain <= ITERATED_GAIN)):
                yield weak, equations.take(weak)
            strong = np.flatnonzero((gain > ITERATED_GAIN) & (gain < TRUSTED_GAIN))
            ports = change.diagonal.shape[1]
            if ports > ELIMINATED_PORTS and len(strong):
                yield strong, replace(equations.take(strong), is_tentative=True)
                return
            step = max(1, 1_000_000 // (len(change.diagonal) * ports**2))
            for first in range(0, len(strong), step):
                yield from _eliminate(equations, strong[first : first + step])

    def loop_growth_rate(self, batch: Case) -> Any:
        """What the template's own types give is found once."""
        context = self.network.context
        own = worst_loop_growth_rate(context)
        is_same = not any(k[0] == "converter_types" or k[-1] == "in_service" for k in self._keys)
        return own if is_same else worst_loop_growth_rate(context.for_batch(batch))

    def _restamp(self, batch: Case) -> dict[Key, Stamp]:
        context = self.network.context.for_batch(batch)
        return {
            (section, name, place): switched(stamp, getattr(batch, section)[name].in_service)
            for section, name in self._varied
            for place, stamp in enumerate(STAMPS[section](getattr(batch, section)[name], context))
        }

    def _place_ports(self) -> np.ndarray:
        """Choose the ports: first those with a law, then changed and redriven ones."""
        stamps = self.network.stamps
        alike: dict[tuple, list[Key]] = {}
        for key, stamp in stamps.items():
            if stamp.law:
                law = stamp.law
                kind = law.current, len(stamp.incidence), law.unknowns, tuple(law.parameters)
                alike.setdefault(kind, []).append(key)
        self._ports: dict[Key, np.ndarray] = {}
        self.law_groups: list[tuple[slice, list[Key]]] = []
        first = 0
        for (_, branches, *_), keys in alike.items():
            for device, key in enumerate(keys):
                self._ports[key] = first + device + len(keys) * np.arange(branches)
            self.law_groups.append((slice(first, first := first + branches * len(keys)), keys))
        for key in (*self._changed, *self._redriven):
            if key not in self._ports:
                self._ports[key] = np.arange(first, first := first + len(stamps[key].incidence))
        rows = np.empty(first, int)
        for key, ports in self._ports.items():
            rows[ports] = self.network.first_row[key] + np.arange(len(ports))
        return rows

    def _devices(
        self, varied: dict[Key, Stamp], batch: Case, count: int
    ) -> tuple[list[Devices], int]:
        """And how many unknowns of their own they have, whose rows follow the ports."""
        groups, first = [], len(self.reduction.rows)
        for ports, keys in self.law_groups:
            stamps = (varied.get(key) or self.network.stamps[key] for key in keys)
            law = stacked([stamp.law for stamp in stamps if stamp.law])
            if law.takes_grid_ohm:
                law.parameters["grid_ohm"] = self._grid_ohm[ports.start][None, None, :, None]
            if law.from_beyond:
                between = self._beyond.impedance(keys, batch, count)
                law.parameters.update(law.from_beyond(between, **law.parameters))
            law = switched_law(law, [getattr(batch, s)[name].in_service for s, name, _ in keys])
            own = slice(first, first := first + law.unknowns * len(keys))
            rows = as_slice(np.r_[ports, own]) if law.unknowns else ports
            groups.append(Devices(law, rows, len(keys)))
        return groups, first - len(self.reduction.rows)

    def _change(self, stamps: dict[Key, Stamp], count: int) -> Change:
        """How the batch's matrices differ from the network's."""
        changed = np.concatenate([self._ports[key] for key in self._changed])
        span = slice(changed.min(), changed.max() + 1)
        shape = len(self.network.orders), span.stop - span.start, count
        change = Change(span, np.zeros(shape, complex), [])
        for key in self._changed:
            matrix = self._coefficients(key, stamps[key])[0] - self._coefficients(key)[0]
            if matrix.ndim == 3:
                change.diagonal[:, self._ports[key] - span.start] = matrix
            else:
                change.blocks.append((self._ports[key] - span.start, matrix))
        return change

    def _extra_drive(self, stamps: dict[Key, Stamp], count: int) -> np.ndarray:
        """Likewise its drives."""
        extra = np.zeros((*self.reduction.open_circuit.shape[:2], count), complex)
        for key in self._redriven:
            drive = self._coefficients(key, stamps[key])[1] - self._coefficients(key)[1]
            extra[:, self._ports[key]] = drive
        return extra

    def _coefficients(self, key: Key, stamp: Stamp | None = None) -> tuple[np.ndarray, np.ndarray]:
        stamp = stamp or self.network.stamps[key]
        own_currents = self.network.is_current[self.network.first_row[key]]
        return coefficients(stamp.matrix, drive_of(stamp), stamp.is_impedance, own_currents)


def _eliminate(equations: Equations, cases: np.ndarray) -> Iterator[tuple[np.ndarray, Equations]]:
    taken = equations.take(cases)
    assert taken.change and isinstance(taken.reduction, DenseReduction)
    elimination, size = taken.change.eliminated(taken.reduction)
    if len(trusted := np.flatnonzero(size < TRUSTED_GAIN)):
        yield cases[trusted], replace(taken, elimination=elimination).take(trusted)


def varied_elements(case: Case, parameters: Sequence[Parameter]) -> list[tuple[str, str]]:
    """The elements in service that a parameter touches, directly or through their type."""
    touched = {parameter.keys[:2] for parameter in parameters}
    if not touched:
        return []

    def type_of(section: str, element: object) -> tuple[str, str] | None:
        key, home = REFERENCES.get(section, ("", ""))
        return (home, getattr(element, key)) if key else None

    return [
        (section, name)
        for section, name, element in case.elements()
        if (section, name) in touched or type_of(section, element) in touched
    ]
