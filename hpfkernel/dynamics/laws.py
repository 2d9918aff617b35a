"""The ports of the linear system: all that is nonlinear, or that turns with a DQ frame.

A port takes a signal and its converter's frame, both space vectors at one instant, and returns
a space vector. The frame lies along the D axis; a follower's is as long as its mean voltage.
A third input trims it: the real part is a PLL's angle ahead of the frame, and the imaginary part a
DC link's addition to the power. The outer loops' own ports each read three inputs of their own.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

WATTS_PER_UNIT = 1e3  # of the third input
_NUDGE = 1e-5  # relative, for central differences


def _reciprocal(voltage: np.ndarray, frame: np.ndarray) -> np.ndarray:
    direct = (voltage * frame.conj()).real
    return frame * (1 / np.where(direct > 0, direct, np.nan))


def _taylor2(voltage: np.ndarray, frame: np.ndarray) -> np.ndarray:
    ripple = (voltage / frame).real - 1
    return (1 - ripple + ripple**2) / frame.conj()


def _instantaneous(voltage: np.ndarray, frame: np.ndarray) -> np.ndarray:
    return 1 / voltage.conj()


_REFERENCES: dict[str, Callable[[np.ndarray, np.ndarray], np.ndarray]] = {
    "reciprocal": _reciprocal,
    "taylor2": _taylor2,
    "instantaneous": _instantaneous,
}
_LAWS = _REFERENCES | {
    "turn": lambda signal, _: signal,
    "turn conjugate": lambda signal, _: signal.conj(),
}


def _phase_error(voltage: np.ndarray, frame: np.ndarray, angle: np.ndarray, _: Any) -> np.ndarray:
    return (voltage * np.exp(-1j * (np.angle(frame) + angle.real))).imag + angle.real


def _charging(duty: np.ndarray, current: np.ndarray, link: np.ndarray, fed: Any) -> np.ndarray:
    """C du/dt, plus the current asked for. `link` holds u / v_dc - 1, and that current."""
    ratio = np.where(link.real > -1, 1 + link.real, np.nan)
    return (fed.real - (duty * current.conj()).real) / ratio + link.imag


_OUTER_LAWS: dict[str, Callable[..., np.ndarray]] = {
    "phase error": _phase_error,
    "charging": _charging,
    "product": lambda first, second, *_: first * second,
}


class Port(NamedTuple):
    """Its output is factor * law(signal, frame) * exp(j order theta)."""

    law: str
    factor: complex  # for a reference current, the conjugate of the power
    order: int
    node: str | None  # where a follower's frame locks
    angle: float  # of a frame that is a clock
    owner: str | None = None  # a follower with outer loops, whose ports read its inner states
    series: tuple[tuple[int, complex], ...] = ()  # of "tones": each k, and exp(j k theta)'s factor

    @property
    def is_linear(self) -> bool:
        """Whether it does without the setpoint."""
        return self.law not in (*_REFERENCES, "charging")


class Ports:
    """Inputs are real, (..., port, 6): signal, frame and trim. Outputs are (..., port, 2)."""

    def __init__(self, ports: Sequence[Port]) -> None:
        self.ports = tuple(ports)
        self._factors = np.array([port.factor for port in ports], complex)
        self._orders = np.array([port.order for port in ports], int)
        names = np.array([port.law if port.factor or port.owner else "turn" for port in ports])
        self._groups = [(name, np.flatnonzero(names == name)) for name in set(names)]
        self._references = [at for at, port in enumerate(ports) if port.law in _REFERENCES]
        self.moving = 6 if any(port.owner for port in ports) else 2  # inputs that states reach

    def __len__(self) -> int:
        return len(self.ports)

    def at_power(self, share: float) -> "Ports":
        """With every follower's setpoint scaled."""
        return Ports(
            [p if p.is_linear else p._replace(factor=p.factor * share) for p in self.ports]
        )

    def __call__(self, inputs: np.ndarray) -> np.ndarray:
        vectors = np.ascontiguousarray(inputs).view(complex)
        outputs = np.empty(vectors.shape[:-1], complex)
        for name, chosen in self._groups:
            signal, frame, trim = (vectors[..., chosen, place] for place in range(3))
            factor, order = self._factors[chosen], self._orders[chosen]
            if name == "tones":
                for at in chosen:
                    k, weights = np.reshape(self.ports[at].series, (-1, 2)).T
                    outputs[..., at] = np.exp(1j * k * np.angle(vectors[..., at, 1:2])) @ weights
                continue
            if name in _OUTER_LAWS:
                outputs[..., chosen] = _OUTER_LAWS[name](signal, frame, trim, factor)
                continue
            if self.moving > 2:
                frame = frame * np.exp(1j * trim.real)
                factor = factor + WATTS_PER_UNIT * trim.imag * (name in _REFERENCES)
            if order.any():
                factor = factor * np.exp(1j * order * np.angle(frame))
            outputs[..., chosen] = factor * _LAWS[name](signal, frame)
        return outputs[..., None].view(float)

    def guess(self, inputs: np.ndarray) -> np.ndarray:
        """The outputs, as if each follower's voltage were at its mean."""
        inputs = inputs.copy()
        inputs[..., self._references, :2] = inputs[..., self._references, 2:4]
        return self(inputs)

    def slopes(self, inputs: np.ndarray) -> np.ndarray:
        """(..., port, 2, 6)."""
        lengths = np.maximum(np.hypot(inputs[..., :4:2], inputs[..., 1:4:2]), 1)
        sizes = np.stack([lengths.max(axis=-1), lengths[..., 1], np.ones(inputs.shape[:-1])])
        nudge = _NUDGE * sizes.repeat(2, axis=0)[..., None]
        steps = np.eye(6).reshape(6, *[1] * (inputs.ndim - 1), 6) * nudge
        above, below = self(np.stack([inputs + steps, inputs - steps]))
        return np.moveaxis((above - below) / (2 * nudge), 0, -1)
