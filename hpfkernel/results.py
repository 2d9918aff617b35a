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
    PENDING = 0
    CONVERGED = 1
    DIVERGED = 2
    INVALID = 3


@dataclass(frozen=True, repr=False, eq=False)
class Batch:
    """Results with the case as first axis. What was not solved is NaN."""

    voltage: np.ndarray  # (case, node, phase, harmonic): complex RMS V, phase to ground
    current: np.ndarray  # (case, device, phase, harmonic): complex RMS A into the grid
    thd: np.ndarray  # (case, node, phase): percent
    vuf: np.ndarray  # (case, node): percent
    nominal_voltage: np.ndarray  # (case, node): V
    status: np.ndarray  # of Status
    reason: np.ndarray  # why a case is unsolved
    iterations: np.ndarray
    residual: np.ndarray  # p.u.
    loop_growth_rate: np.ndarray  # 1/s, of the worst converter's own loop
    growth_rate: np.ndarray | None  # 1/s, of the whole system
    line_current: np.ndarray | None  # (case, branch, phase, harmonic): A into the from end
    line_loss: np.ndarray | None  # (case, branch): W over all orders
    neutral_voltage: np.ndarray | None = None  # (case, node, harmonic), if any node has a neutral
    other_voltage: np.ndarray | None = None  # (case, conductor, harmonic): further labels
    end_current: np.ndarray | None = None  # (case, end, phase, harmonic): A into each of case.ends
    neutral_current: np.ndarray | None = None  # (case, end, harmonic): likewise
    # (case, 3), of the converters: growth rate, frequency, and the leading one among case.devices
    weakest_mode: np.ndarray | None = None
    loading: Any = None  # (case, device): percent of a converter's rated current
    modulation: Any = None  # (case, device): percent of its DC voltage, at the peak


@dataclass(frozen=True, repr=False, eq=False)
class Solution:
    """The results of one case, as in Batch but without the case axis."""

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
        return self.status == Status.CONVERGED

    @property
    def nodes(self) -> tuple[str, ...]:
        return self.case.node_names

    @property
    def devices(self) -> tuple[str, ...]:
        return tuple(self.case.devices)

    def conductor_voltages(self) -> dict[Conductor, np.ndarray]:
        """The spectrum to ground of every conductor, by node and label."""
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
