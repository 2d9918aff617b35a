"""A converter's closed loop in closed form.

With equal phases and equal gains on both axes, the loop is linear and time-invariant in the
complex space vector. At signed order k the filter sees s = j k w and the controller j (k - 1) w.

Every signal is a linear form in three quantities: the outermost stage's state x (a follower's
current, a former's voltage), the other terminal quantity w, and the reference r.
"""

from typing import Any

import numpy as np

from hpfkernel.schema.converters import CapacitorStage, ConverterType, InductorStage

Stage = InductorStage | CapacitorStage
Form = tuple[Any, Any]  # the coefficients of x and of w


def closed_loop(converter: ConverterType, k: np.ndarray, omega: float) -> tuple[Any, Any]:
    """The gains in x = from_reference * r + from_terminal * w, with currents flowing outwards."""
    s, s_dq = 1j * omega * k, 1j * omega * (k - 1)
    signals = _filter_signals(converter, s)
    # A stage's reference is (of_x x + of_w w + of_r r) / scale. Keeping the fraction apart
    # lets an integrator or a resonant term have infinite gain.
    of_x: Any = 0.0
    of_w: Any = 0.0
    of_r: Any = 1.0
    scale: Any = 1.0
    for index, stage in reversed(list(enumerate(converter.stages, start=1))):
        if not stage.controlled:
            continue
        top, bottom = _feedback(stage, s_dq, omega)
        forward = top + bottom * stage.k_ff * immittance(stage, 1j * omega)
        through = bottom * stage.k_ft
        own, outer = signals[index], signals[index + 1]
        of_x = forward * of_x + scale * (through * outer[0] - top * own[0])
        of_w = forward * of_w + scale * (through * outer[1] - top * own[1])
        of_r, scale = forward * of_r, scale * bottom
    delay = np.exp(-s * converter.delay_s)
    actuator = signals[0]
    loop = scale * actuator[0] - delay * of_x
    return delay * of_r / loop, (delay * of_w - scale * actuator[1]) / loop


def zero_sequence_impedance(converter: ConverterType, s: np.ndarray) -> np.ndarray:
    """The passive filter, seen from the grid with the actuator at 0 V."""
    of_x, of_w = _filter_signals(converter, s)[0]
    return of_w / of_x if converter.forms_grid else of_x / of_w


def immittance(stage: Stage, s: Any) -> Any:
    """An inductive stage's impedance, or a capacitive stage's admittance."""
    if isinstance(stage, InductorStage):
        return stage.r_ohm + s * (stage.l_mh * 1e-3)
    capacitor = s * (stage.c_uf * 1e-6)
    return stage.g_siemens + capacitor / (1 + capacitor * stage.r_damp_ohm)


def _filter_signals(converter: ConverterType, s: np.ndarray) -> list[Form]:
    """The actuator's voltage, each stage's state, and w."""
    signals: list[Form] = [(1.0, 0.0), (0.0, 1.0)]
    for stage in reversed(converter.stages):
        own, outer, drop = signals[0], signals[1], immittance(stage, s)
        signals.insert(0, (outer[0] + drop * own[0], outer[1] + drop * own[1]))
    return signals


def _feedback(stage: Stage, s: np.ndarray, omega: float) -> tuple[Any, Any]:
    """Numerator and denominator of the feedback controller."""
    top: Any = stage.k_fb
    bottom: Any = 1.0
    terms = [] if stage.t_fb_s is None else [(top / (stage.t_fb_s * omega), s / omega)]
    for term in stage.resonant:
        pole = term.tuning * omega
        width = 2 * np.pi * term.bandwidth_hz
        terms.append((term.k_r * s / pole**2, (s**2 + width * s + pole**2) / pole**2))
    for above, below in terms:
        below = np.where(above == 0, 1, below)  # a term without gain has no pole
        top, bottom = top * below + above * bottom, bottom * below
    return top, bottom
