"""A DC link, C u du/dt = P - p, whose controller adds k (d + int(d) / T) to P, with d = u - v_dc.

Its state is the stored energy, y = ((u / v_dc)^2 - 1) / 2, in which the capacitor is linear.
"""

from typing import Any

import numpy as np

from hpfkernel.blocks.pi import pi
from hpfkernel.model.builder import NUMBER, VECTOR, WATTS, Builder
from hpfkernel.model.signals import ZERO, Signal
from hpfkernel.schema.outer_loops import DcLink


class Link:
    """`extra_watts` is its controller's output. `feed` closes its loop."""

    def __init__(self, m: Builder, settings: DcLink | None) -> None:
        self.m, self.settings = m, settings
        self.extra_watts = ZERO if settings is None else m.variable(is_real=True)
        self.is_compensated = settings is None or settings.compensated

    def feed(self, command: Signal, current: Signal) -> Signal:
        """What the ripple adds to the actuator's voltage. All three are in the DQ frame."""
        m, link, extra = self.m, self.settings, self.extra_watts
        if link is None:
            return ZERO
        m.block = "DC link"
        energy = m.variable(is_real=True)
        watts, root, *ripple = m.pointwise(
            _compensated if link.compensated else _uncompensated,
            *(energy, extra, command, current),
            gives=(WATTS, NUMBER) if link.compensated else (WATTS, NUMBER, VECTOR),
            takes=("power",),
        )
        m.derivative(energy, -(extra + watts) / (1e-6 * link.c_uf * link.v_dc_v**2))
        m.define(extra, pi(m, link.v_dc_v * (energy + root), link.k_fb, link.t_fb_s))
        # The duty; a compensated modulator also divides it by u / v_dc.
        m.watched = [command / link.v_dc_v, *[energy] * link.compensated]
        return ripple[0] if ripple else ZERO


def _compensated(
    energy: np.ndarray, extra: np.ndarray, *vectors: np.ndarray, power: Any
) -> tuple[np.ndarray, np.ndarray]:
    """p and u / v_dc - 1, each without its linear part: the power asked for, and y."""
    return _drawn(*vectors) - extra - power.real, _rise(energy) - energy


def _uncompensated(
    energy: np.ndarray, extra: np.ndarray, *vectors: np.ndarray, power: Any
) -> tuple[np.ndarray, ...]:
    """Likewise, and the ripple on the command."""
    rise = _rise(energy)
    watts = _drawn(*vectors) * (1 + rise) - extra - power.real
    return watts, rise - energy, rise * vectors[0], rise * vectors[1]


def _drawn(e_d: np.ndarray, e_q: np.ndarray, i_d: np.ndarray, i_q: np.ndarray) -> np.ndarray:
    return e_d * i_d + e_q * i_q


def _rise(energy: np.ndarray) -> np.ndarray:
    """sqrt(1 + 2 y) - 1, in a form that keeps its digits."""
    return energy / (0.5 + np.sqrt(0.25 + 0.5 * energy))
