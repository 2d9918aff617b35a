"""A phase-locked loop in the DQ frame: dtheta/dt = w + 2 zeta w_n e + w_n^2 int(e), e = v_Q / V.

The nominal frame already follows the fundamental, so the PLL's angle is a small ripple on it.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from hpfkernel.model.builder import NUMBER, VECTOR, Builder
from hpfkernel.model.signals import ZERO, Signal
from hpfkernel.schema.outer_loops import Pll


def pll(m: Builder, v: Signal, settings: Pll | None) -> Signal:
    """How far its frame is ahead of the nominal one, in rad."""
    if settings is None:
        return ZERO
    m.block = "PLL"
    angle, speed = m.variable(is_real=True), m.variable(is_real=True)
    (rest,) = m.pointwise(_error, v, angle, gives=(NUMBER,), takes=("v_dq",))
    error, natural = rest - angle, 2 * np.pi * settings.natural_hz
    m.derivative(speed, natural**2 * error)
    m.derivative(angle, speed + 2 * settings.damping * natural * error)
    return angle


def turned(m: Builder, angle: Signal, vectors: Sequence[Signal]) -> list[Signal]:
    """Each times exp(j angle)."""
    if not angle.terms:
        return list(vectors)
    changes = m.pointwise(_changes, angle, *vectors, gives=(VECTOR,) * len(vectors))
    return [vector + change for vector, change in zip(vectors, changes, strict=True)]


def _error(v_d: np.ndarray, v_q: np.ndarray, angle: np.ndarray, v_dq: Any) -> tuple[np.ndarray]:
    """Without its linear part, -angle."""
    sine, versine = _sine_and_versine(angle)
    return ((v_q - v_q * versine - v_d * sine) * (1 / v_dq) + angle,)


def _changes(angle: np.ndarray, *parts: np.ndarray) -> tuple[np.ndarray, ...]:
    """Each vector times exp(j angle) - 1."""
    sine, versine = _sine_and_versine(angle)
    back, changes = -sine, []
    for real, imaginary in zip(parts[::2], parts[1::2], strict=True):
        changes += [back * imaginary, sine * real]
        changes[-2] -= versine * real
        changes[-1] -= versine * imaginary
    return tuple(changes)


def _sine_and_versine(angle: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """sin and 1 - cos, from one tangent, which costs less than either."""
    tangent = np.tan(angle / 2)
    sine = tangent / (0.5 + 0.5 * tangent * tangent)
    return sine, tangent * sine
