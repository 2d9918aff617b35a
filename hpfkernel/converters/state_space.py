"""A converter's hardware and control as state-space models, built from the law of each stage.

Every signal is a matrix on the stack of states, inputs and disturbances, so the laws can be
written as they stand. The hardware's outputs are each stage's current or voltage, the outermost
last; the control's inputs are those and then the terminal's other quantity, in the DQ frame.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from hpfkernel.converters.periodic import CLARKE, StateSpace
from hpfkernel.schema.converters import CapacitorStage, ConverterType, InductorStage

Stage = InductorStage | CapacitorStage

_LEAST_OHM = 1e-12  # of an inductor, so that the fourth leg's DC admittance is finite


def hardware_model(converter: ConverterType) -> StateSpace:
    """In the phases: u is the actuator's voltage, and w the terminal's voltage or current."""
    if converter.hardware is not None:
        return StateSpace.of(converter.hardware, inputs=3, disturbances=3)
    stages = converter.stages
    # With three legs every star point floats, so a current has no zero sequence to be a state.
    paths = CLARKE[: converter.legs - 1]
    sizes = [3 if isinstance(stage, CapacitorStage) else len(paths) for stage in stages]
    *stored, actuator, terminal = _signals([*sizes, 3, 3])
    signals = [actuator, *stored, terminal]
    signals[1:-1:2] = [paths.T @ state for state in stored[::2]]  # the inductors' currents
    slopes = {}
    for index, stage in enumerate(stages, start=1):
        if isinstance(stage, CapacitorStage):
            inflow = paths.T @ paths @ (signals[index - 1] - signals[index + 1])
            signals[index], slopes[index] = _capacitor(stage, stored[index - 1], inflow, paths)
    for index, stage in enumerate(stages, start=1):
        if isinstance(stage, InductorStage):
            # v_inner - v_outer = R i + L di/dt
            drop = np.maximum(_each(stage.r_ohm, 3), _LEAST_OHM) * signals[index]
            inductance = paths @ (1e-3 * _each(stage.l_mh, 3) * paths.T)
            across = paths @ (signals[index - 1] - signals[index + 1] - drop)
            slopes[index] = np.linalg.solve(inductance, across)
    in_order = [slope for _, slope in sorted(slopes.items())]
    return StateSpace.constant(np.vstack(in_order), np.vstack(signals[1:-1]), inputs=3)


def _capacitor(
    stage: CapacitorStage, own: np.ndarray, inflow: np.ndarray, paths: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The stage's voltage and the slope of its capacitors' `own`: inflow = G v + C d(own)/dt."""
    farad = 1e-6 * _each(stage.c_uf, 3)
    siemens, damping = _each(stage.g_siemens, 3), _each(stage.r_damp_ohm, 3)
    voltage = (own + damping * inflow) / (1 + damping * siemens)
    slope = (inflow - siemens * voltage) / farad
    if len(paths) == 2 and not siemens.any():
        # A floating star keeps any charge for ever, unseen. A leak of it leaves DC one solution.
        slope = slope - 100 * (farad.T @ own) / farad.sum()
    return voltage, slope


def control_model(converter: ConverterType, measured: int, omega: float) -> StateSpace:
    """In the DQ frame: u is the `measured` signals, w the reference, y the actuator's voltage."""
    if converter.control is not None:
        return StateSpace.of(converter.control, inputs=2 * measured, disturbances=2)
    stages = converter.stages
    count = sum(_state_count(stage) for stage in stages)
    states, *signals, reference = _signals([count, *[2] * measured, 2])
    free, slopes = iter(states), []

    def new_states(used: np.ndarray) -> np.ndarray:
        """One for each axis that uses it: an idle integrator would have no steady state."""
        return np.array([next(free) if axis else 0 * reference[0] for axis in used])

    for index, stage in reversed(list(enumerate(stages))):
        if not stage.controlled:
            continue
        error, gain = reference - signals[index], _each(stage.k_fb, 2)
        feedback = gain * error
        if stage.t_fb_s is not None:
            used = gain[:, 0] != 0
            feedback = feedback + gain * new_states(used)
            slopes.append((error / _each(stage.t_fb_s, 2))[used])
        for term in (term for term in stage.resonant if term.k_r):
            # k_r s / (s^2 + width s + pole^2)
            first, second = new_states(np.ones(2)), new_states(np.ones(2))
            pole, width = term.dq_order * omega, 2 * np.pi * term.bandwidth_hz
            feedback = feedback + first
            slopes += [term.k_r * error - width * first - pole * second, pole * first]
        forward = _each(stage.k_ff, 2) * (_decoupling(stage, omega) @ reference)
        reference = feedback + forward + _each(stage.k_ft, 2) * signals[index + 1]
    return StateSpace.constant(np.vstack([states[:0], *slopes]), reference, inputs=2 * measured)


def _state_count(stage: Stage) -> int:
    integrators = 0 if stage.t_fb_s is None else int(np.count_nonzero(_each(stage.k_fb, 2)))
    return integrators + 4 * sum(term.k_r != 0 for term in stage.resonant)


def _decoupling(stage: Stage, omega: float) -> np.ndarray:
    """The stage's steady state in the DQ frame, from the means of its phases."""
    if isinstance(stage, InductorStage):
        value = np.mean(stage.r_ohm) + 1j * omega * 1e-3 * np.mean(stage.l_mh)
    else:
        branch = np.mean(stage.r_damp_ohm) + 1 / (1j * omega * 1e-6 * np.mean(stage.c_uf))
        value = np.mean(stage.g_siemens) + 1 / branch
    return np.array([[value.real, -value.imag], [value.imag, value.real]])


def _signals(sizes: Sequence[int]) -> list[np.ndarray]:
    return np.vsplit(np.eye(sum(sizes)), np.cumsum(sizes)[:-1])


def _each(value: Any, count: int) -> np.ndarray:
    """A column with the value of each phase or axis, which scales a signal's rows."""
    return np.broadcast_to(np.array(value, float), count)[:, None]
