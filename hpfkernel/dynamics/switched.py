"""The periodic state of a case with diode bridges: even steps in time, and shooting.

A step has two implicit stages (Alexander's L-stable method of order 2), and at each the diodes of
all bridges are found together. No instant of switching is searched for, and nothing is shared with
the solver's model of a bridge.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import expm, lstsq

from hpfkernel.dynamics.bridges import Diodes, Link
from hpfkernel.dynamics.laws import Ports
from hpfkernel.dynamics.model import Model
from hpfkernel.dynamics.stepping import NoSteadyState, NoStep

COARSE_STEPS, FINE_STEPS = 256, 2048  # in a period
STEPS_PER_CYCLE = 80  # of the highest order
_GAMMA = 1 - 0.5**0.5
_MAX_SHOTS = 60
_NEUTRAL = 1e-6  # a mode that changes less in a period is undamped
_STRIDE = 0.05  # of the peak voltage: the most that a shot moves a DC link


class Period(NamedTuple):
    end: np.ndarray
    outputs: np.ndarray  # (output, step), at the end of each step
    charging: np.ndarray  # each link's largest current
    monodromy: np.ndarray  # if it was asked for


class Switched:
    """One model at one step size.

    The states are each link's current, each link's voltage, and the model's. The inputs are the
    converters' ports, each load's current, and each bridge's three voltages.
    """

    def __init__(self, model: Model, bridges: list[Link], steps: int) -> None:
        self.model, self.bridges, self.steps = model, bridges, steps
        count, own = len(bridges), len(model.derivative)
        self.ports = Ports(model.ports.ports[:-count])
        self.size, self.width = 2 * count + model.size, 2 * count + own
        self.links, ported = slice(count, 2 * count), 2 * len(self.ports)
        self.watts, self.peaks = (
            np.array([getattr(b, k) for b in bridges]) for k in ("watts", "peak")
        )
        self._smooth = self.width + ported + count  # columns before the bridges' voltages
        columns = np.eye(self._smooth + 3 * count)
        current, voltage, kept, loads, volts = np.split(
            columns, np.cumsum([count, count, own + ported, count])
        )
        volts = volts.reshape(count, 3, -1)
        place = np.vstack([kept, *volts[:, :2]])  # from the model's columns to these
        henry, farad, siemens = np.array([(b.henry, b.farad, b.siemens) for b in bridges]).T[
            ..., None
        ]
        charging = (current - siemens * voltage - loads) / farad
        derivative = np.vstack(
            [(volts[:, 2] - voltage) / henry, charging, model.derivative @ place]
        )
        # Every state in like units, as the root of an energy, for the shooting's least squares.
        self.scale = np.concatenate([*np.sqrt([henry, farad])[..., 0], np.ones(own)])

        seconds = 2 * np.pi / model.omega / steps
        implicit = np.eye(self.width) - _GAMMA * seconds * derivative[:, : self.width]
        forcing = np.hstack([np.eye(self.width), _GAMMA * seconds * derivative[:, self.width :]])
        stage = np.vstack([np.linalg.solve(implicit, forcing), columns[self.width :]])
        inputs = model.port_inputs @ place
        drawn = np.concatenate([inputs[-count:, :2], current[:, None]], axis=1)
        rows = np.vstack([columns[: self.width], *inputs[:-count], *drawn]) @ stage
        self._free, self._by_volts = map(np.ascontiguousarray, np.hsplit(rows, [self._smooth]))
        self._inputs, self._drawn = slice(self.width, -3 * count), slice(-3 * count, None)
        self._diodes = Diodes(bridges, self._by_volts[self._drawn])
        self._outputs = model.outputs @ place @ stage
        # Frames and sources turn exactly, since an error in their phase would add up.
        self._clocks = np.r_[
            self.size : self.size + model.locks, self.size + 2 * model.locks : self.width
        ]
        self._turn = expm(seconds * derivative[np.ix_(self._clocks, self._clocks)])

    def idle_state(self) -> np.ndarray:
        """With no diode conducting and the ports open; then the links are charged."""
        rows = self._closed(self._diodes.blocking)[: self.width, : self.width]
        step = rows @ (np.eye(self.width) + (1 / _GAMMA - 1) * (rows - np.eye(self.width)))
        step[np.ix_(self._clocks, self._clocks)] = self._turn
        monodromy, state = np.linalg.matrix_power(step, self.steps), np.zeros(self.width)
        state[self.size + 2 * self.model.locks :: 2] = 1
        state += self._correction(state, monodromy @ state, monodromy)
        state[self.links] = 0.93 * self.peaks
        return state

    def shoot(
        self, state: np.ndarray, share: float = 1.0, tolerance: float = 1e-6, monodromy: Any = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """The periodic state at this share of the constant powers, and its monodromy matrix."""
        last, gained = np.inf, monodromy is not None  # a matrix is kept as long as it gains
        for _ in range(_MAX_SHOTS):
            period = self.period(state, share, tangent=not gained)
            monodromy = monodromy if gained else period.monodromy
            if (blocked := period.charging < 1e-6 * self.peaks * self.scale[self.links] ** 2).any():
                state, gained = state.copy(), False
                state[self.links] -= blocked * _STRIDE / 2 * self.peaks
                continue
            change = self._correction(state, period.end, monodromy)
            state = state + change / max(1, *abs(change[self.links]) / (_STRIDE * self.peaks))
            size = float(np.linalg.norm(change * self.scale) / np.linalg.norm(state * self.scale))
            if size < tolerance:
                return state, monodromy
            gained, last = size < min(last / 4, 1e-3), size
        raise NoSteadyState("its periods do not repeat")

    def _correction(self, start: np.ndarray, end: np.ndarray, monodromy: np.ndarray) -> np.ndarray:
        """A Newton step towards states that return and frames that do not slip."""
        if not (np.isfinite(monodromy).all() and np.isfinite(end).all()):
            raise NoSteadyState("it grows without bound")
        unknown, scale = self.size + self.model.locks, self.scale
        equations = np.r_[: self.size, unknown : unknown + self.model.locks]
        jacobian = (scale[:, None] * monodromy / scale - np.eye(self.width))[equations, :unknown]
        mismatch = (scale * (start - end))[equations]
        change = lstsq(jacobian, mismatch, cond=1e-12, lapack_driver="gelsy")[0]
        return np.pad(change, (0, self.width - unknown)) / scale

    def _closed(self, gain: np.ndarray) -> np.ndarray:
        return self._free + self._by_volts @ (gain @ self._free[self._drawn])

    def period(self, state: np.ndarray, share: float = 1.0, tangent: bool = False) -> Period:
        ports, watts, width = self.ports.at_power(share), share * self.watts, self.width
        known, rise = np.zeros(self._smooth), np.zeros(width)
        ported, loads = known[width : -len(watts)], known[-len(watts) :]
        stages = np.empty((self.steps, 2, self._outputs.shape[1]))
        ported[:] = ports.guess((self._free[self._inputs, :width] @ state).reshape(-1, 6)).ravel()
        self._chord, start, charging = np.empty(0), state, np.zeros(len(watts))
        slopes = np.eye(width, width * tangent)
        for step in stages:
            base, base_slopes = state, slopes
            for stage in step:
                known[:width] = base
                ahead = base[self.links] + rise[self.links]  # good to second order
                loads[:] = watts / ahead
                found, gain, volts = self._stage(known, ports, ported)
                stage[: self._smooth], stage[self._smooth :] = known, volts
                rise = found[:width] - base
                base = state + (1 / _GAMMA - 1) * (found[:width] - state)
                if tangent:
                    moved = self._moved(base_slopes, found, gain, ports, -loads / ahead)
                    base_slopes = slopes + (1 / _GAMMA - 1) * (moved - slopes)
            found[self._clocks] = self._turn @ state[self._clocks]
            state, charging = found[:width], np.maximum(charging, found[: len(watts)])
            if tangent:
                moved[self._clocks] = self._turn @ slopes[self._clocks]
                slopes = moved
            if not (
                state[self.links] > 0.02 * self.peaks * (watts > 0) - (watts == 0) * self.peaks
            ).all():
                raise NoSteadyState("a rectifier's DC voltage collapses")
        # A voltage jumps within a step, and only its mean over the step is accurate.
        means = self._outputs @ ((1 - _GAMMA) * stages[:, 0] + _GAMMA * stages[:, 1]).T
        state[self._clocks] = start[self._clocks]
        return Period(state, (means + np.roll(means, -1, axis=1)) / 2, charging, slopes)

    def _stage(
        self, known: np.ndarray, ports: Ports, ported: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Its rows, the diodes' gain and the bridges' voltages. `ported` is found in place."""
        for attempt in range(30):
            found = self._free @ known
            gain = self._diodes.gain(found[self._drawn])
            found += self._by_volts @ (volts := gain @ found[self._drawn])
            if not len(ports):
                return found, gain, volts
            inputs = found[self._inputs].reshape(-1, 6)
            mismatch = ports(inputs).ravel() - ported
            if attempt and np.abs(mismatch).max() <= 1e-8 * np.abs(ported).max():
                return found, gain, volts
            if attempt > 1 or not self._chord.size:
                self._chord = self._loop(ports.slopes(inputs), gain)
            ported += self._chord @ mismatch
        raise NoStep

    def _loop(self, slopes: np.ndarray, gain: np.ndarray) -> np.ndarray:
        """The inverse of one less the gain from the ports' outputs back to themselves."""
        own = self._free[:, self.width : self.width + 2 * len(slopes)]
        seen = own[self._inputs] + self._by_volts[self._inputs] @ gain @ own[self._drawn]
        loop = (slopes @ seen.reshape(len(slopes), 6, -1)).reshape(2 * len(slopes), -1)
        if not np.isfinite(loop).all():
            raise NoStep
        return np.linalg.inv(np.eye(len(loop)) - loop)

    def _moved(
        self,
        base: np.ndarray,
        found: np.ndarray,
        gain: np.ndarray,
        ports: Ports,
        siemens: np.ndarray,
    ) -> np.ndarray:
        """How a stage's states move with the period's first, if its base moves by `base`."""
        closed, width, count = self._closed(gain), self.width, len(siemens)
        rows = closed[:, :width] @ base + closed[:, -count:] * siemens @ base[self.links]
        if not len(ports):
            return rows[:width]
        slopes = ports.slopes(found[self._inputs].reshape(-1, 6))
        pushed = (slopes @ rows[self._inputs].reshape(-1, 6, width)).reshape(-1, width)
        return rows[:width] + closed[:width, width:-count] @ (self._loop(slopes, gain) @ pushed)


def _coarse_state(model: Model, bridges: list[Link]) -> np.ndarray:
    """From idling to the setpoints in one go, or in as many steps of power as it takes."""
    coarse = Switched(model, bridges, COARSE_STEPS)
    state, reached, stride = coarse.idle_state(), 0.0, 1.0
    for _ in range(8):
        share = min(reached + stride, 1.0)
        try:
            state, reached = coarse.shoot(state, share, 1e-4)[0], share
        except (NoStep, NoSteadyState):
            stride /= 2
        if reached == 1:
            return state
    raise NoSteadyState(f"it found none past {100 * reached:.0f} % of the devices' power")


def switched_periods(model: Model, bridges: list[Link], h_max: int, count: int) -> list[np.ndarray]:
    """The outputs over one period in steps of twice the length, and then over `count` periods."""
    steps = max(FINE_STEPS, STEPS_PER_CYCLE * h_max)
    rough, fine = (Switched(model, bridges, each) for each in (steps // 2, steps))
    state, monodromy = rough.shoot(_coarse_state(model, bridges))
    waves = [rough.period(state).outputs]
    state = fine.shoot(state, monodromy=monodromy)[0]
    for _ in range(count):
        state, wave, *_ = fine.period(state)
        waves.append(wave)
    return waves


def switched_growth_rate(model: Model, bridges: list[Link]) -> float:
    """In 1/s; NaN if the simulation finds no periodic state."""
    try:
        with np.errstate(all="ignore"):
            fine = Switched(model, bridges, FINE_STEPS)
            state = Switched(model, bridges, FINE_STEPS // 2).shoot(_coarse_state(model, bridges))[
                0
            ]
            monodromy = fine.period(state, tangent=True).monodromy[: fine.size, : fine.size]
            largest = np.abs(np.linalg.eigvals(monodromy)).max()
    except (NoStep, NoSteadyState, np.linalg.LinAlgError):
        return np.nan
    return (
        0.0 if abs(largest - 1) < _NEUTRAL else float(np.log(largest) * model.omega / (2 * np.pi))
    )
