"""A test report's harmonic currents, as a source in parallel with the converter's own admittance.

The source follows the angle of the fundamental voltage. The report includes what the model makes
by itself, such as a DC link's third harmonic, so that is taken off: a twin of the device runs on
a clean supply at the nominal voltage.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from hpfkernel.blocks.phases import CLARKE, phasor
from hpfkernel.model.harmonic import HarmonicModel
from hpfkernel.schema.converters import ConverterType


def reported_currents(kind: ConverterType, orders: np.ndarray) -> np.ndarray:
    """(order, branch, case), with the fundamental voltage at angle 0."""
    rows = [row for row in kind.emission or () if row.order in orders]
    values = [phasor(row.amperes(kind.i_rated_a), row.angle_deg) for row in rows]
    table = np.zeros((len(orders), kind.legs - 1, max(map(np.size, values), default=1)), complex)
    for row, value in zip(rows, values, strict=True):
        phases = phasor(1, -120 * row.sequence(kind.legs) * np.arange(3))
        branches = CLARKE[: kind.legs - 1] @ phases if kind.legs > 2 else phases[:1]
        table[np.searchsorted(orders, row.order)] = branches[:, None] * value
    return table


@dataclass(frozen=True, eq=False)
class Emitting:
    """A model's law with the source added. The twin's unknowns follow the model's own."""

    model: HarmonicModel
    has_twin: bool

    @property
    def unknowns(self) -> int:
        return self.model.unknowns * (1 + self.has_twin)

    def __call__(
        self, orders: np.ndarray, u: np.ndarray, share: Any, emission: np.ndarray, **device: Any
    ) -> np.ndarray:
        model, branches = self.model, emission.shape[1]
        own, result = model.rows, np.empty_like(u)
        result[:, :own] = model(orders, u[:, :own], share, **device)
        if self.has_twin:
            clean = np.concatenate([np.zeros_like(u[:, :branches]), u[:, own:]], axis=1)
            unit = np.array([1] if branches == 1 else [0.5**0.5, -(0.5**0.5) * 1j, 0][:branches])
            clean[orders == 1, :branches] = unit[:, None, None] * device["v_dq"]
            twin = model(orders, clean, share, **device)
            twin[orders == 1, :branches] = 0
            emission, result[:, own:] = emission - twin[:, :branches], twin[:, branches:]
        result[:, :branches] += emission * model.turn(u, device)
        return result

    def slopes(
        self, u: np.ndarray, frame: np.ndarray, emission: np.ndarray, **device: np.ndarray
    ) -> tuple[np.ndarray, complex]:
        """The model's own: a source moves its operating point, but adds no dynamics."""
        return self.model.slopes(u[:, : self.model.rows], frame, **device)
