"""What the solver returns: for a batch of cases, and for one."""

from dataclasses import dataclass, fields
from enum import IntEnum
from typing import Any

import numpy as np

from hpfkernel.case import Case
from hpfkernel.network.slots import ResultSlots
from hpfkernel.schema.conductors import Conductor
from hpfkernel.summaries import html_table


class Status(IntEnum):
    """How a case ended: 0 pending, 1 converged, 2 diverged, 3 invalid."""

    PENDING = 0
    CONVERGED = 1
    DIVERGED = 2
    INVALID = 3


@dataclass(frozen=True, repr=False, eq=False)
class Batch:
    """The results of many cases. What was not solved is NaN, as is a phase that a node lacks.

    Nodes, devices, branches and ends are in the order of the case's `node_names`, `devices`,
    `branches` and `ends`. Phases are a, b and c, and the harmonic axis begins at order 0.

    Attributes:
        voltage: (case, node, phase, harmonic), complex RMS V from phase to ground.
        current: (case, device, phase, harmonic), complex RMS A into the grid.
        thd: (case, node, phase), the voltage's THD in percent.
        vuf: (case, node), negative over positive sequence at the fundamental, in percent.
        nominal_voltage: (case, node), RMS V from phase to ground.
        status: (case), the values of `Status`.
        reason: (case), why a case is unsolved.
        iterations: (case), the solver's steps.
        residual: (case), in p.u.
        loop_growth_rate: (case), of the worst converter's own loop, in 1/s. Above 0 is unstable.
        growth_rate: (case), of the whole system, in 1/s. None without `stability`.
        line_current: (case, branch, phase, harmonic), complex RMS A into the `from` end. None
            without `line_currents`, like `line_loss` and the currents by end.
        line_loss: (case, branch), in W over all orders.
        neutral_voltage: (case, node, harmonic), complex RMS V. None if no node has a neutral.
        other_voltage: (case, conductor, harmonic), the same of conductors with further labels.
        end_current: (case, end, phase, harmonic), complex RMS A into each end of each branch.
        neutral_current: (case, end, harmonic), the same into the neutral.
        weakest_mode: (case, 3), the weakest converter mode's growth rate in 1/s, its frequency in
            Hz, and the index of its leading device. None without `modes`.
        loading: (case, device), in percent of a converter's rated current.
        modulation: (case, device), in percent of a converter's DC voltage, at the peak.
    """

    voltage: np.ndarray
    current: np.ndarray
    thd: np.ndarray
    vuf: np.ndarray
    nominal_voltage: np.ndarray
    status: np.ndarray
    reason: np.ndarray
    iterations: np.ndarray
    residual: np.ndarray
    loop_growth_rate: np.ndarray
    growth_rate: np.ndarray | None
    line_current: np.ndarray | None
    line_loss: np.ndarray | None
    neutral_voltage: np.ndarray | None = None
    other_voltage: np.ndarray | None = None
    end_current: np.ndarray | None = None
    neutral_current: np.ndarray | None = None
    weakest_mode: np.ndarray | None = None
    loading: Any = None
    modulation: Any = None


@dataclass(frozen=True, repr=False, eq=False)
class Solution:
    """The results of one case. They are NaN if it is unsolved, and in a phase that a node lacks.

    Phases are a, b and c, and the harmonic axis runs from order 0 to `h_max`.

    Attributes:
        case: What was solved. Its `branches` and `ends` give the order of those axes.
        voltage: (node, phase, harmonic), complex RMS V from phase to ground.
        current: (device, phase, harmonic), complex RMS A into the grid.
        thd: (node, phase), the voltage's THD in percent.
        vuf: (node), negative over positive sequence at the fundamental, in percent.
        nominal_voltage: (node), RMS V from phase to ground.
        status: How the case ended.
        reason: Why it is unsolved.
        iterations: The solver's steps.
        residual: In p.u.
        loop_growth_rate: Of the worst converter's own loop, in 1/s. Above 0 is unstable.
        growth_rate: Of the whole system, in 1/s. None without `stability`.
        line_current: (branch, phase, harmonic), complex RMS A into the `from` end. None without
            `line_currents`, like `line_loss` and the currents by end.
        line_loss: (branch), in W over all orders.
        warnings: What is valid, but may not be what was meant or would not last.
        neutral_voltage: (node, harmonic), complex RMS V. None if no node has a neutral.
        other_voltage: (conductor, harmonic), the same of conductors with further labels.
        end_current: (end, phase, harmonic), complex RMS A into each end of each branch.
        neutral_current: (end, harmonic), the same into the neutral.
        loading: (device), in percent of a converter's rated current.
        modulation: (device), in percent of a converter's DC voltage, at the peak.
    """

    case: Case
    voltage: np.ndarray
    current: np.ndarray
    thd: np.ndarray
    vuf: np.ndarray
    nominal_voltage: np.ndarray
    status: Status
    reason: str
    iterations: int
    residual: float
    loop_growth_rate: float
    growth_rate: float | None
    line_current: np.ndarray | None
    line_loss: np.ndarray | None
    warnings: tuple[str, ...] = ()
    neutral_voltage: np.ndarray | None = None
    other_voltage: np.ndarray | None = None
    end_current: np.ndarray | None = None
    neutral_current: np.ndarray | None = None
    loading: Any = None
    modulation: Any = None

    @property
    def converged(self) -> bool:
        """Whether a steady state was found. It may still be unstable."""
        return self.status == Status.CONVERGED

    @property
    def nodes(self) -> tuple[str, ...]:
        """The names along the node axis."""
        return self.case.node_names

    @property
    def devices(self) -> tuple[str, ...]:
        """The names along the device axis."""
        return tuple(self.case.devices)

    def conductor_voltages(self) -> dict[Conductor, np.ndarray]:
        """Every conductor's spectrum, in complex RMS V to ground, by its node and label."""
        parts = self.voltage, self.neutral_voltage, self.other_voltage
        flat = np.vstack([p.reshape(-1, p.shape[-1]) for p in parts if p is not None])
        slots = ResultSlots(self.case, False).of_conductors
        return dict(zip(self.case.topology.conductors, flat[slots], strict=True))

    def __repr__(self) -> str:
        return f"<Solution of {self.case.name!r}: {self._verdict()}>"

    def _repr_html_(self) -> str:
        caption = "; ".join([f"{self.case.name}: {self._verdict()}", *self.warnings])
        if not self.converged:
            return html_table(caption, [])
        per_unit = np.abs(self.voltage[..., 1]) / self.nominal_voltage[:, None]
        worst = np.fmax.reduce(self.thd, axis=1)
        shown = sorted(np.argsort(-worst, kind="stable")[:25])  # the most distorted nodes
        rows = [
            [
                self.nodes[n],
                *(f"{v:.4f}" for v in per_unit[n]),
                f"{worst[n]:.2f}",
                f"{self.vuf[n]:.2f}",
            ]
            for n in shown
        ]
        header = ["node", "V a (p.u.)", "V b (p.u.)", "V c (p.u.)", "THD (%)", "unbalance (%)"]
        return html_table(caption, rows, header)

    def _verdict(self) -> str:
        if not self.converged:
            return f"{self.status.name.lower()}, {self.reason}"
        worst = np.fmax.reduce(self.thd, axis=1)
        node = self.nodes[np.nan_to_num(worst).argmax()]
        return (
            f"converged in {self.iterations} iterations, "
            f"worst THD {np.fmax.reduce(worst):.2f} % at {node}"
        )


def first_of(batch: Batch) -> dict[str, Any]:
    """The fields of a Solution from a batch's first case."""
    values = {
        field.name: getattr(batch, field.name)
        for field in fields(batch)
        if field.name != "weakest_mode"
    }
    first = {
        name: array if array is None else array.item(0) if array.ndim == 1 else array[0]
        for name, array in values.items()
    }
    return first | {"status": Status(batch.status[0])}
