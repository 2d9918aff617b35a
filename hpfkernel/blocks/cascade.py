"""The stages' controllers, each of which makes the reference of the next one inwards:

r(n-1) = C(s) (r(n) - x(n)) + k_ft x(n+1) + k_ff Z(j w) r(n)        in the DQ frame
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from hpfkernel.blocks.filter import steady_immittance
from hpfkernel.blocks.phases import by_axis
from hpfkernel.blocks.pi import pi
from hpfkernel.blocks.resonant import resonant
from hpfkernel.model.builder import Builder
from hpfkernel.model.signals import Signal, is_zero


def cascade(m: Builder, stages: Sequence[Any], reference: Signal, x: Sequence[Signal]) -> Signal:
    """The actuator's voltage. `x` is each stage's current or voltage, and then the terminal's."""
    for n, stage in reversed(list(enumerate(stages))):
        if not stage.controlled:
            continue
        m.block, error = f"controller of stages.{n}", reference - x[n]
        feedback = pi(m, error, stage.k_fb, stage.t_fb_s)
        for term in stage.resonant:
            pole, width = term.dq_order * m.omega, 2 * np.pi * term.bandwidth_hz
            feedback = feedback + resonant(m, error, term.k_r, pole, width)
        forward = by_axis(stage.k_ff, steady_immittance(stage, m.omega) * reference)
        reference = feedback + forward + by_axis(stage.k_ft, x[n + 1])
    return reference


def measured_places(stages: Sequence[Any]) -> list[int]:
    """Which entries of `x` the cascade reads, and the terminal's."""
    own = [n for n, stage in enumerate(stages) if stage.controlled]
    return sorted({*own, *(n + 1 for n in own if not is_zero(stages[n].k_ft)), len(stages)})


def stationary_cascade(
    m: Builder, stages: Sequence[Any], wanted: Signal, x: Sequence[Signal]
) -> Signal:
    """For one phase, where an integrator becomes a resonance at the fundamental.

    The reference is the real part of `wanted`. Only that vector, which has a quadrature, is fed
    forward.
    """
    reference = wanted.real
    for n, stage in reversed(list(enumerate(stages))):
        if not stage.controlled:
            continue
        m.block, error = f"controller of stages.{n}", reference - x[n]
        wanted = stage.k_ff * steady_immittance(stage, m.omega) * wanted
        reference = stage.k_fb * error + wanted.real + stage.k_ft * x[n + 1]
        if stage.t_fb_s is not None:
            reference = reference + resonant(m, error, 2 * stage.k_fb / stage.t_fb_s, m.omega, 0.0)
        for term in stage.resonant:
            pole, width = term.order * m.omega, 2 * np.pi * term.bandwidth_hz
            reference = reference + resonant(m, error, term.k_r, pole, width)
    return reference
