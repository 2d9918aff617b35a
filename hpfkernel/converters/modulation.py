"""The share of its DC voltage that a converter's bridge needs at the worst instant of a period."""

from typing import Any

import numpy as np

from hpfkernel.model.harmonic import HarmonicModel

# From a space vector to the voltages between its three legs.
_BETWEEN_LEGS = 2**0.5 * np.exp(1j * np.radians([30, 150, 270]))


def peak_modulation(model: HarmonicModel, u: np.ndarray, **device: Any) -> np.ndarray:
    """(device, case). Three phases may shift their common voltage, as space vectors do."""
    angles, (direct, quadrature, *energy) = model.watch(u[:, : model.rows], **device)
    turns = np.outer(_BETWEEN_LEGS if len(model.model.ports) > 1 else 1, np.exp(1j * angles))
    duty = np.zeros_like(direct)
    for turn in turns[..., None, None]:
        np.maximum(duty, np.abs(direct * turn.real - quadrature * turn.imag), out=duty)
    return (duty / np.sqrt(1 + 2 * energy[0]) if energy else duty).max(axis=0)
