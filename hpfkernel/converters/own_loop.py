"""The cheap check of each converter's own loop, with its reference held.

A follower is taken on a stiff voltage and a former at no load. In the complex space vector the
loop is time-invariant, so its exponents are the eigenvalues of one small matrix.
"""

from math import factorial
from typing import Any

import numpy as np

from hpfkernel.converters.response import immittance
from hpfkernel.schema.converters import CapacitorStage, ConverterType, InductorStage

# The diagonal Pade approximant of order 8: its denominator in s * delay, in rising powers, without
# the last 1. Its phase holds up to 8 rad, which a high resonant term behind a delay can reach.
_PADE = tuple(float(factorial(16 - k) // (factorial(k) * factorial(8 - k))) for k in range(8))
_NEUTRAL = 1e-12  # of the largest exponent: a real part below it is rounding


def loop_growth_rates(case: Any) -> dict[str, Any]:
    """In 1/s for each converter type in service; an array where the case holds arrays."""
    converters = (*case.formers.values(), *case.followers.values())
    names = dict.fromkeys(converter.type for converter in converters if converter.in_service)
    omega = 2 * np.pi * case.frequency_hz
    return {name: _growth_rate(case.converter_types[name], omega) for name in names}


def worst_loop_growth_rate(case: Any) -> Any:
    rates = loop_growth_rates(case).values()
    return np.max(np.broadcast_arrays(*rates), axis=0) if rates else np.nan


def _growth_rate(converter: ConverterType, omega: float) -> Any:
    if not converter.has_closed_form:
        from hpfkernel.dynamics import periodic_loop_growth_rate

        return periodic_loop_growth_rate(converter, omega)
    matrix = _state_matrix(converter, omega)
    finite = np.isfinite(matrix).all(axis=(1, 2))
    exponents = np.linalg.eigvals(np.where(finite[:, None, None], matrix, 0))
    rate = exponents.real.max(axis=1)
    rate[np.abs(rate) < _NEUTRAL * np.abs(exponents).max(axis=1)] = 0
    rate[~finite] = np.nan
    return rate if len(rate) > 1 else float(rate[0])


class _States:
    """Signals are rows of coefficients over the states: (state, case)."""

    def __init__(self, size: int) -> None:
        self._units = iter(np.eye(size, dtype=complex)[:, :, None])
        self.zero = np.zeros((size, 1), complex)
        self._derivatives: dict[int, np.ndarray] = {}

    def new(self) -> np.ndarray:
        return next(self._units)

    def define(self, state: np.ndarray, derivative: np.ndarray, used: Any = True) -> None:
        """A state that a zero gain leaves unused gets a fast decay, so that it is never worst."""
        self._derivatives[int(state.real.argmax())] = np.where(used, derivative, -1e6 * state)

    def matrix(self) -> np.ndarray:
        rows = [row for _, row in sorted(self._derivatives.items())]
        return np.moveaxis(np.array(np.broadcast_arrays(*rows))[:, : len(rows)], -1, 0)


def _state_matrix(converter: ConverterType, omega: float) -> np.ndarray:
    """(case, state, state) in the stationary frame, where a controller's states turn at omega."""
    stages = converter.stages
    delay_states = len(_PADE) if np.any(converter.delay_s) else 0
    states = _States(sum(2 + 2 * len(stage.resonant) for stage in stages) + delay_states)
    stored = [states.new() for _ in stages]  # inductors' currents, capacitors' own voltages
    measured = [states.zero, *stored, states.zero]
    for index, stage in enumerate(stages, start=1):
        if isinstance(stage, CapacitorStage):
            inflow = measured[index - 1] - measured[index + 1]
            drop = stage.r_damp_ohm
            measured[index] = (stored[index - 1] + drop * inflow) / (1 + drop * stage.g_siemens)
    reference = states.zero
    for index, stage in reversed(list(enumerate(stages, start=1))):
        if stage.controlled:
            feedback = _feedback(stage, reference - measured[index], states, omega)
            forward = stage.k_ff * immittance(stage, 1j * omega) * reference
            reference = feedback + forward + stage.k_ft * measured[index + 1]
    measured[0] = _delayed(reference, converter.delay_s, states)
    for index, stage in enumerate(stages, start=1):
        across = measured[index - 1] - measured[index + 1]
        if isinstance(stage, InductorStage):
            slope = (across - stage.r_ohm * measured[index]) / (stage.l_mh * 1e-3)
        else:
            slope = (across - stage.g_siemens * measured[index]) / (stage.c_uf * 1e-6)
        states.define(stored[index - 1], slope)
    return states.matrix()


def _feedback(
    stage: InductorStage | CapacitorStage, error: np.ndarray, states: _States, omega: float
) -> np.ndarray:
    gain: Any = stage.k_fb
    output = gain * error
    if stage.t_fb_s is not None:
        integral = states.new()
        states.define(integral, 1j * omega * integral + error / stage.t_fb_s, gain != 0)
        output = output + gain * integral
    for term in stage.resonant:
        first, second = states.new(), states.new()
        pole, width, used = term.dq_order * omega, 2 * np.pi * term.bandwidth_hz, term.k_r != 0
        states.define(first, (1j * omega - width) * first - pole * second + term.k_r * error, used)
        states.define(second, 1j * omega * second + pole * first, used)
        output = output + first
    return output


def _delayed(signal: np.ndarray, delay: Any, states: _States) -> np.ndarray:
    """The approximant is D(-x) / D(x) = 1 - 2 odd(x) / D(x), with x = s * delay."""
    if not np.any(delay):
        return signal
    used = delay > 0
    chain = [states.new() for _ in _PADE]
    highest = signal - sum(weight * state for weight, state in zip(_PADE, chain, strict=True))
    for state, slope in zip(chain, [*chain[1:], highest], strict=True):
        states.define(state, slope / np.where(used, delay, 1), used)
    odd = sum(weight * state for weight, state in zip(_PADE[1::2], chain[1::2], strict=True))
    return signal - 2 * used * odd
