"""A follower's PLL, voltage filter and DC link, and the control of a single-phase one.

The PLL's frame is a small angle ahead of the lock. A state that is at rest in it turns at the PLL's
speed. Each port gives only what is not linear, so that the loops are closed in the linear system.
"""

import numpy as np

from hpfkernel.case import ConverterType
from hpfkernel.dynamics.laws import WATTS_PER_UNIT, Port
from hpfkernel.dynamics.signals import Signals

COLUMNS = 20  # at most, besides a port for each state of the cascade


class OuterLoops:
    """`voltage` is the terminal's space vector, and `rated` its nominal length."""

    def __init__(
        self,
        kind: ConverterType,
        signals: Signals,
        owner: str | None,
        voltage: np.ndarray,
        lock: np.ndarray,
        rated: float,
    ) -> None:
        self.signals, self.owner = signals, owner
        self.angle = self.extra_watts = np.zeros(signals.width)
        self._speed, self._link = None, kind.dc_link if owner else None
        self.voltage = voltage  # as the reference law sees it
        if owner is None:
            return
        if kind.pll is not None:
            natural = 2 * np.pi * kind.pll.natural_hz
            self.angle, integral = signals.new_real(2)
            error = self._port("phase error", voltage / rated, lock, self.angle).real - self.angle
            self._speed = natural * (2 * kind.pll.damping * error + integral)
            signals.define(integral, natural * error)
            signals.define(self.angle, self._speed)
        if kind.v_filter_s:
            self.voltage = signals.new()
            slope = (voltage - self.voltage) / kind.v_filter_s
            signals.define(self.voltage, self.spin(self.voltage) + slope)
        if self._link is not None:
            (self._rise,) = signals.new_real(1)  # of the DC voltage, in V
            held = self._rise
            if self._link.t_fb_s is not None:
                (integral,) = signals.new_real(1)
                signals.define(integral, self._rise / self._link.t_fb_s)
                held = held + integral
            self.extra_watts = self._link.k_fb * held

    @property
    def trim(self) -> np.ndarray:
        """The third input of a reference's port."""
        return self.angle + 1j * self.extra_watts / WATTS_PER_UNIT

    def spin(self, state: np.ndarray) -> np.ndarray:
        """The derivative of a vector that is at rest in the controller's frame."""
        steady = 1j * self.signals.omega * state
        if self._speed is None:
            return steady
        return steady + self._port("product", state, 1j * self._speed)

    def actuate(self, command: np.ndarray, current: np.ndarray, watts: float) -> np.ndarray:
        """The actuator's voltage. It drains the DC link, which `watts` fill."""
        if (link := self._link) is None:
            return command
        rise, asked = self._rise / link.v_dc_v, self.extra_watts / link.v_dc_v
        volts = command if link.compensated else command + self._port("product", command, rise)
        inputs = volts / link.v_dc_v, current, rise + 1j * asked
        charging = self._port("charging", *inputs, factor=watts / link.v_dc_v).real - asked
        self.signals.define(self._rise, 1e6 / link.c_uf * charging)
        return volts

    def _port(self, law: str, *inputs: np.ndarray, factor: float = 1) -> np.ndarray:
        return self.signals.through(Port(law, factor, 0, None, 0.0, self.owner), *inputs)


def with_quadrature(voltage: np.ndarray, signals: Signals) -> np.ndarray:
    """A SOGI: one phase's voltage as a space vector, as long as its RMS value."""
    vector = signals.new()
    signals.define(vector, signals.omega * (1j * vector + voltage - np.sqrt(2) * vector.real))
    return vector


def resonance(
    error: np.ndarray, gain: float, pole: float, width: float, signals: Signals
) -> np.ndarray:
    """gain s / (s^2 + width s + pole^2) of a real signal."""
    state = signals.new()
    signals.define(state, 1j * pole * state + gain * error - width * state.real)
    return state.real
