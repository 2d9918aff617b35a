"""A converter's filter: inductors and capacitors in turn, from the actuator outwards.

Stage n obeys x(n-1) - x(n+1) = Z(s) x(n), with Z = R + sL or G + sC / (1 + sC R_damp). With three
legs every star point floats, so no current has a zero sequence. With two, each `vector` is the
one phase's real signal.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from hpfkernel.blocks.phases import ThreePhase, each, mean, unbalance
from hpfkernel.model.builder import Builder
from hpfkernel.model.signals import ZERO
from hpfkernel.schema.converters import CapacitorStage, InductorStage

FAST_DECAY = 1e6  # 1/s, given to a state that takes no part, so that it is never the slowest
ZERO_SEQUENCE = "filter, zero sequence"
_LEAST_OHM = 1e-12  # of an inductor, so that the fourth leg's DC admittance is finite
_ALIKE = 1e-12  # relative


def filter_stages(
    m: Builder, stages: Sequence[Any], actuator: ThreePhase, terminal: ThreePhase, legs: int
) -> list[ThreePhase]:
    """Each stage's current or voltage."""
    keys = ("l_mh", "r_ohm", "c_uf", "g_siemens", "r_damp_ohm")
    values = [getattr(stage, key, 0.0) for stage in stages for key in keys]
    has_lists = any(isinstance(value, tuple) for value in values)
    # With equal phases the zero sequence is passive, and no mode of the control loop.
    damping = m.own_loop * FAST_DECAY * (sum(abs(unbalance(value)) for value in values) == 0)
    grounded = legs == 4 and (has_lists or not m.own_loop)
    states = []
    for n in range(len(stages)):
        m.block = "filter"
        vector, m.block = m.variable(is_real=legs == 2), ZERO_SEQUENCE
        has_zero = grounded or (n % 2 and has_lists)
        states.append(ThreePhase(vector, m.variable(is_real=True) if has_zero else ZERO))
    x = [actuator, *states, terminal]
    slopes = {}
    for n in range(2, len(x) - 1, 2):
        x[n], slopes[n] = _capacitor(stages[n - 1], states[n - 1], x[n - 1] - x[n + 1], legs)
    for n in range(1, len(x) - 1, 2):
        slopes[n] = _inductor(stages[n - 1], x[n], x[n - 1] - x[n + 1], legs)
    for n, state in enumerate(states, start=1):
        m.derivative(state.vector, slopes[n].vector)
        if state.zero is not ZERO:
            m.derivative(state.zero, slopes[n].zero - damping * state.zero)
    return x[1:-1]


def _inductor(
    stage: InductorStage, current: ThreePhase, across: ThreePhase, legs: int
) -> ThreePhase:
    """di/dt, from L di/dt = v - R i."""
    per_henry = each(lambda l_mh: 1e3 / l_mh, stage.l_mh)
    ohm = each(lambda r_ohm: np.maximum(r_ohm, _LEAST_OHM), stage.r_ohm)
    voltage = across - current.times(ohm)
    if legs == 4:
        return voltage.times(per_henry)
    slope = ThreePhase(voltage.vector).times(per_henry)
    # The star point takes the voltage that keeps the three currents' sum at zero.
    return ThreePhase(
        slope.vector - np.sqrt(2) * unbalance(per_henry) / mean(per_henry) * slope.zero
    )


def _capacitor(
    stage: CapacitorStage, own: ThreePhase, inflow: ThreePhase, legs: int
) -> tuple[ThreePhase, ThreePhase]:
    """v and d(own)/dt, from v = own + R_damp C d(own)/dt and inflow = G v + C d(own)/dt."""
    divider = each(lambda r, g: 1 / (1 + r * g), stage.r_damp_ohm, stage.g_siemens)
    per_farad = each(lambda c_uf, part: 1e6 * part / c_uf, stage.c_uf, divider)
    decay = each(np.multiply, stage.g_siemens, per_farad)
    slope = inflow.times(per_farad) - own.times(decay)
    if legs == 3:  # where all phases decay alike, no current reaches the floating star's charge
        unreached = abs(unbalance(decay)) <= _ALIKE * mean(decay)
        charge = own.times(each(lambda x: mean(per_farad) / x, per_farad)).zero
        slope = slope - ThreePhase(ZERO, FAST_DECAY * unreached * charge)
    return (own + inflow.times(stage.r_damp_ohm)).times(divider), slope


def steady_immittance(stage: InductorStage | CapacitorStage, omega: float) -> Any:
    """Z(j w) with the means of the phases: what a steady value in the DQ frame takes."""
    if isinstance(stage, InductorStage):
        return mean(stage.r_ohm) + 1e-3j * omega * mean(stage.l_mh)
    return mean(stage.g_siemens) + 1 / (mean(stage.r_damp_ohm) - 1e6j / (omega * mean(stage.c_uf)))
