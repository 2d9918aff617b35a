"""A converter's control, as equations between signals.

They are written in the stationary frame. A state that is at rest in the DQ frame turns there, so
its derivative gains j omega times itself, and a cascade with equal axes has constant matrices.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from hpfkernel.case import CapacitorStage, ConverterType, InductorStage
from hpfkernel.dynamics import outer_loops
from hpfkernel.dynamics.laws import Port
from hpfkernel.dynamics.outer_loops import OuterLoops, resonance, with_quadrature
from hpfkernel.dynamics.periodic import Turn, periodic_columns, respond
from hpfkernel.dynamics.signals import Signals, parts

DELAY_ERROR = 1e-10  # rad, of the Pade approximant at twice the highest order
MIN_DELAY_ORDER = 12  # good to 1e-4 rad at 13 rad, for modes above the highest order


class Setpoint(NamedTuple):
    """A follower's conjugate power and its node, or a former's reference and its clock's angle."""

    value: complex = 0.0
    node: str | None = None
    angle: float = 0.0
    owner: str | None = None  # a follower's name, if it has outer loops
    rated: float = 1.0  # then the nominal length of its voltage's vector


class Controller:
    def __init__(
        self, kind: ConverterType, setpoint: Setpoint, signals: Signals, h_max: int
    ) -> None:
        self.kind, self.setpoint, self.signals = kind, setpoint, signals
        self._delay_order = delay_order(kind, h_max, signals.omega)
        is_clock = setpoint.node is None
        self.frame = signals.clock * np.exp(1j * setpoint.angle) if is_clock else signals.new_lock()

    def command(self, measured: list[np.ndarray]) -> np.ndarray:
        """The actuator's voltage, from each stage's state and the terminal's other quantity."""
        kind, signals, setpoint = self.kind, self.signals, self.setpoint
        terminal = with_quadrature(measured[-1], signals) if kind.legs == 2 else measured[-1]
        loops = OuterLoops(kind, signals, setpoint.owner, terminal, self.frame, setpoint.rated)
        self._trim = loops.trim
        reference = self._reference(terminal, loops.voltage)
        if kind.legs == 2:
            volts = _single_phase_cascade(kind, np.sqrt(2) * reference, measured, signals)
        elif kind.control is None:
            frame = loops.spin, self._mirror, self._park
            volts = _cascade(kind, reference, measured, signals, *frame)
        else:
            in_dq = parts([self._park(signal, -1) for signal in (*measured, reference)])
            d, q = respond(kind.control, in_dq[:-2], in_dq[-2:], signals, self.turn)
            volts = self._park(d + 1j * q, 1)
        volts = _delayed(volts, kind.delay_s, self._delay_order, signals)
        return loops.actuate(volts, measured[0], np.real(setpoint.value))

    def turn(self, signal: np.ndarray, order: int) -> np.ndarray:
        """By the steady frame, which no PLL moves."""
        return self._through("turn", signal, order=order)

    def _park(self, signal: np.ndarray, order: int) -> np.ndarray:
        return self._through("turn", signal, self._trim.real, order=order)

    def _mirror(self, signal: np.ndarray) -> np.ndarray:
        """Keeps the D part and reverses the Q part: how two axes' gains differ from their mean."""
        return self._through("turn conjugate", signal, self._trim.real, order=2)

    def _reference(self, terminal: np.ndarray, seen: np.ndarray) -> np.ndarray:
        if self.setpoint.node is None:
            return self.setpoint.value * self.frame
        self.signals.add_slip(terminal - self.frame)
        return self._through(self.kind.reference, seen, self._trim, factor=self.setpoint.value)

    def _through(
        self, law: str, signal: np.ndarray, *trim: np.ndarray, factor: complex = 1, order: int = 0
    ) -> np.ndarray:
        _, node, angle, owner, _ = self.setpoint
        port = Port(law, factor, order, node, angle, owner)
        return self.signals.through(port, signal, self.frame, *trim)


def column_count(kind: ConverterType, h_max: int, omega: float) -> int:
    """At most this many columns are needed for one converter's control."""
    vectors = sum(2 + 2 * len(stage.resonant) for stage in kind.stages)
    vectors += sum(2 for stage in kind.stages if np.any(stage.k_fb) > np.all(stage.k_fb))
    vectors += kind.has_outer_loops * (vectors + outer_loops.COLUMNS // 2)
    own = sum(periodic_columns(model) for model in (kind.hardware, kind.control) if model)
    inputs = 2 * len(kind.stages) + (max(kind.hardware.counts("y")) if kind.hardware else 0)
    return 2 * (2 + vectors + delay_order(kind, h_max, omega)) + (own and own + inputs)


def _cascade(
    kind: ConverterType,
    reference: np.ndarray,
    measured: list[np.ndarray],
    signals: Signals,
    spin: Callable[[np.ndarray], np.ndarray],
    mirror: Callable[[np.ndarray], np.ndarray],
    turn: Turn,
) -> np.ndarray:
    """Each stage makes the reference of the next one, from the outermost inwards."""
    omega = signals.omega
    for index, stage in reversed(list(enumerate(kind.stages))):
        if stage.k_fb is None:
            continue
        error = reference - measured[index]
        terms = [
            (stage.k_fb, error),
            (stage.k_ff, _feed_forward(stage, omega) * reference),
            (stage.k_ft, measured[index + 1]),
        ]
        if stage.t_fb_s is not None and np.all(stage.k_fb):
            gain = np.divide(stage.k_fb, stage.t_fb_s)
            integral = signals.new()  # scaled to the stage's output
            signals.define(integral, spin(integral) + gain.max() * error)
            terms.append((gain / gain.max(), integral))
        elif stage.t_fb_s is not None and np.any(stage.k_fb):
            # One axis has no gain. An integrator there would be a mode that acts on nothing.
            gain, (integral,) = np.divide(stage.k_fb, stage.t_fb_s), signals.new_real(1)
            axis = 1 if gain[0] else 1j
            signals.define(integral, gain.max() * (turn(error, -1) / axis).real)
            terms.append((1.0, turn(axis * integral + 0j, 1)))
        for term in stage.resonant:
            if term.k_r:
                output, inner = signals.new(), signals.new()
                pole, damping = term.tuning * omega, 2 * np.pi * term.bandwidth_hz
                slope = term.k_r * error - damping * output - pole * inner
                signals.define(output, spin(output) + slope)
                signals.define(inner, spin(inner) + pole * output)
                terms.append((1.0, output))
        by_axis = np.array([np.broadcast_to(gain, 2) for gain, _ in terms])
        direct, quadrature = by_axis.T @ np.array([signal for _, signal in terms])
        reference = (direct + quadrature) / 2
        if np.any(by_axis[:, 0] != by_axis[:, 1]):
            reference = reference + mirror((direct - quadrature) / 2)
    return reference


def _single_phase_cascade(
    kind: ConverterType, vector: np.ndarray, measured: list[np.ndarray], signals: Signals
) -> np.ndarray:
    """All is real but the `vector`, whose real part is the reference, and which is fed forward."""
    omega, reference = signals.omega, vector.real
    for index, stage in reversed(list(enumerate(kind.stages))):
        if stage.k_fb is None:
            continue
        error, vector = (
            reference - measured[index],
            stage.k_ff * _feed_forward(stage, omega) * vector,
        )
        terms = [(term.k_r, term.tuning, term.bandwidth_hz) for term in stage.resonant]
        terms += [(2 * stage.k_fb / stage.t_fb_s, 1, 0)] if stage.t_fb_s else []
        reference = stage.k_fb * error + stage.k_ft * measured[index + 1] + vector.real
        for gain, order, hertz in terms:
            if gain:
                reference += resonance(error, gain, order * omega, 2 * np.pi * hertz, signals)
    return reference


def _feed_forward(stage: InductorStage | CapacitorStage, omega: float) -> complex:
    """What the stage, with its phases' mean values, needs for a constant reference in DQ."""
    if isinstance(stage, InductorStage):
        return complex(np.mean(stage.r_ohm), 1e-3 * omega * np.mean(stage.l_mh))
    branch = complex(np.mean(stage.r_damp_ohm), -1e6 / (omega * np.mean(stage.c_uf)))
    return complex(np.mean(stage.g_siemens)) + 1 / branch


def delay_order(kind: ConverterType, h_max: int, omega: float) -> int:
    """The lowest order whose error, (n!)^2 x^(2n+1) / ((2n)! (2n+1)!), is below DELAY_ERROR."""
    if not kind.delay_s:
        return 0
    resonances = [term.tuning + 1 for stage in kind.stages for term in stage.resonant]
    x = max([2 * h_max, *resonances]) * omega * kind.delay_s
    order, log_error = 0, np.log(x)
    while order < MIN_DELAY_ORDER or log_error > np.log(DELAY_ERROR):
        order += 1
        log_error += np.log(x**2 / (4 * (4 * order**2 - 1)))
    return order


def _delayed(signal: np.ndarray, delay_s: float, order: int, signals: Signals) -> np.ndarray:
    """The diagonal Pade approximant, as a ladder that stays well conditioned at any order.

    exp(-2 z) = (1 - tanh z) / (1 + tanh z), and the continued fraction of tanh is the chain
    (2 k - 1) w_k = z (w_(k-1) - w_(k+1)), with w_0 = signal - w_1.
    """
    if not order:
        return signal
    chain = np.eye(order, k=1) - np.eye(order, k=-1)
    chain[0, 0] = 1
    is_real = np.isrealobj(signal)
    states: Any = np.array([signals.new_real(1)[0] if is_real else signals.new() for _ in chain])
    links = np.linalg.solve(chain, states + np.eye(order, 1) * signal)
    for index, state in enumerate(states):
        signals.define(state, -2 / delay_s * (2 * index + 1) * links[index])
    return signal - 2 * links[0]
