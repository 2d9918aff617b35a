"""Filling a Batch, some cases at a time."""

from collections.abc import Callable
from typing import Any

import numpy as np

from hpfkernel.case import Case
from hpfkernel.elements.stamp import SEQUENCES
from hpfkernel.indices import as_slice
from hpfkernel.network.slots import Layout, ResultSlots, Slots
from hpfkernel.results import Batch, Status

NOT_SOLVED = complex(np.nan, np.nan)

# Writes the spectra of some cases into a voltage and a current array of (order, case, slot).
Expand = Callable[[np.ndarray, np.ndarray], None]


class Memory:
    """Room for spectra as (order, case, slot). Using it again spares clearing all of it."""

    def __init__(self) -> None:
        self._arrays: list[np.ndarray] = []
        self.is_written = np.zeros(0, bool)  # by order

    def take(self, orders: int, cases: int, *slots: int) -> list[np.ndarray]:
        if len(self.is_written) != orders or self._arrays[0].shape[1] < cases:
            self._arrays = [np.zeros((orders, cases, count), complex) for count in slots]
            self.is_written = np.zeros(orders, bool)
        return [array[:, :cases] for array in self._arrays]


class Recorder:
    """An order that is zero is not touched, unless an earlier batch has written there."""

    def __init__(
        self,
        case: Case,
        count: int,
        h_max: int,
        stability: bool,
        lines: bool,
        modes: bool,
        memory: Memory,
    ) -> None:
        self.slots = slots = ResultSlots(case, lines)
        nodes, devices, branches = len(case.node_names), slots.devices, len(case.branches)
        sizes = h_max + 1, count, slots.voltage.count, slots.current.count
        self._voltage, self._current = memory.take(*sizes)
        self._is_written, self._stale = memory.is_written, np.flatnonzero(memory.is_written)
        voltage, current = (np.moveaxis(whole, 0, -1) for whole in (self._voltage, self._current))
        neutrals = case.topology.has_neutrals
        by_phase = _by_phase(current, slots.current)
        self.unstable_devices: list[str] = []
        self.batch = Batch(
            voltage=_by_phase(voltage, slots.voltage),
            current=by_phase[:, :devices],
            thd=np.full((count, nodes, 3), np.nan),
            vuf=np.full((count, nodes), np.nan),
            nominal_voltage=np.tile(list(case.nominal_voltages.values()), (count, 1)),
            status=np.zeros(count, np.int8),
            reason=np.full(count, "", object),
            iterations=np.zeros(count, np.int32),
            residual=np.full(count, np.nan),
            loop_growth_rate=np.full(count, np.nan),
            loading=np.full((count, devices), np.nan),
            modulation=np.full((count, devices), np.nan),
            growth_rate=np.full(count, np.nan) if stability else None,
            line_current=by_phase[:, devices : devices + branches] if lines else None,
            weakest_mode=np.full((count, 3), np.nan) if modes else None,
            line_loss=np.full((count, branches), np.nan) if lines else None,
            neutral_voltage=voltage[:, slots.voltage.neutrals] if neutrals else None,
            other_voltage=voltage[:, slots.voltage.neutrals.stop :],
            end_current=by_phase[:, devices:] if lines else None,
            neutral_current=(
                current[:, slots.current.neutrals][:, devices:] if lines and neutrals else None
            ),
        )

    def solved(self, cases: np.ndarray, layout: Layout, expand: Expand) -> None:
        orders, where = as_slice(layout.orders), as_slice(cases)
        if isinstance(orders, slice) and isinstance(where, slice):
            voltage, current = self._voltage[orders, where], self._current[orders, where]
            expand(voltage, current)
        else:
            voltage, current = (
                np.empty((len(layout.orders), len(cases), whole.shape[2]), complex)
                for whole in (self._voltage, self._current)
            )
            expand(voltage, current)
            index = np.ix_(layout.orders, cases)
            self._voltage[index], self._current[index] = voltage, current
        self._indices(where, layout, _phase_to_neutral(voltage, layout.slots.voltage))
        if self.batch.line_loss is not None:
            self.batch.line_loss[where] = _losses(layout.slots, voltage, current)
        stale = set(self._stale.tolist()).difference(layout.orders.tolist())
        self._is_written[layout.orders] = self._is_written[layout.h_max + 1 :] = True
        self._is_written |= any(map(len, layout.absent))
        for whole, absent in zip((self._voltage, self._current), layout.absent, strict=True):
            for order in stale:
                whole[order, where] = 0
            if layout.orders[0] == 0:
                whole.imag[0, where] = 0
            whole[layout.h_max + 1 :, where] = NOT_SOLVED
            if len(absent):
                whole[:, cases[:, None], absent] = NOT_SOLVED
        self.batch.nominal_voltage[where] = layout.nominal
        self.batch.status[where] = Status.CONVERGED

    def loops_grow(self, cases: np.ndarray, rates: np.ndarray | float) -> None:
        """The largest of all rates that are given for a case is kept."""
        self.batch.loop_growth_rate[cases] = np.fmax(self.batch.loop_growth_rate[cases], rates)

    def failed(self, cases: Any, status: Status, reason: str | list[str]) -> None:
        batch = self.batch
        batch.status[cases], batch.reason[cases] = status, reason
        self._voltage[:, cases] = self._current[:, cases] = NOT_SOLVED
        self._is_written[:] = True
        batch.loading[cases] = batch.modulation[cases] = np.nan
        for values in (batch.thd, batch.vuf, batch.line_loss, batch.growth_rate):
            if values is not None:
                values[cases] = np.nan

    def _indices(self, cases: Any, layout: Layout, voltage: np.ndarray) -> None:
        first = int(np.searchsorted(layout.orders, 1))
        fundamental = voltage[first]
        parts = voltage[first + 1 :].view(float)
        squares = np.einsum("hcnp,hcnp->cnp", parts, parts)
        ratio = (squares[..., ::2] + squares[..., 1::2]) / (
            fundamental.real**2 + fundamental.imag**2
        )
        self.batch.thd[cases] = np.sqrt(ratio) * layout.percent_by_phase
        sequences = np.abs(fundamental.reshape(-1, 3) @ SEQUENCES[:2].T).reshape(
            len(fundamental), -1, 2
        )
        self.batch.vuf[cases] = sequences[..., 1] / sequences[..., 0] * layout.percent_by_node


def _by_phase(spectra: np.ndarray, slots: Slots) -> np.ndarray:
    return spectra[:, slots.phases].reshape(len(spectra), slots.places, 3, spectra.shape[-1])


def _phase_to_neutral(voltage: np.ndarray, slots: Slots) -> np.ndarray:
    """What a customer sees: (order, case, node, phase). An absent neutral is still at 0 here."""
    phases = voltage[..., slots.phases].reshape(*voltage.shape[:2], slots.places, 3)
    neutrals = voltage[..., slots.neutrals, None]
    return phases - neutrals if neutrals.size else phases


def _losses(slots: ResultSlots, voltage: np.ndarray, current: np.ndarray) -> np.ndarray:
    """The power that enters each branch, over all its conductors and orders: (case, branch)."""
    entering, at, branch = slots.end_conductors.T
    power = (voltage[..., at] * current[..., entering].conj()).real.sum(axis=0)
    losses = np.zeros((len(slots.case.branches), len(power)))
    np.add.at(losses, branch, power.T)
    return losses.T
