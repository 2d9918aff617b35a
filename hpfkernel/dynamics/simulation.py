"""An averaged simulation in time, to its steady state, and the spectra of its last periods.

Slow modes, such as an integrator's or a magnetising current's, would take thousands of periods
to die out. Shooting skips that wait: Newton's method on the state that one simulated period
returns to. A plain run from there must then repeat itself. No solver's result enters anywhere.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lstsq

from hpfkernel.case import Case
from hpfkernel.dynamics.bridges import links
from hpfkernel.dynamics.laws import Ports
from hpfkernel.dynamics.model import Model, build_model
from hpfkernel.dynamics.orbits import reported_tones
from hpfkernel.dynamics.stepping import NoSteadyState, NoStep, Stepper
from hpfkernel.dynamics.switched import switched_periods
from hpfkernel.schema.conductors import NEUTRAL, PHASES, Conductor

WINDOW = 5  # periods in the DFT
STEADY_PU = 1e-9  # the largest change of any voltage's spectrum from one period to the next
ACCURACY_PU = 1e-9  # and from one step size to its half
MAX_PERIODS = 40
MAX_HALVINGS = 5
_MAX_SHOTS = 12
_MAX_TRIES = 12


@dataclass(frozen=True, repr=False, eq=False)
class Simulation:
    """The last five periods of a simulation. Absent phases and neutrals are NaN."""

    time: np.ndarray  # (sample): s
    voltage_waveform: np.ndarray  # (node, phase, sample): V
    current_waveform: np.ndarray  # (device, phase, sample): A into the grid
    voltage: np.ndarray  # (node, phase, harmonic): complex RMS, as in a Solution
    current: np.ndarray  # (device, phase, harmonic)
    steps_per_period: int
    drift_pu: float  # the largest change of a voltage from one period to the next
    step_error_pu: float  # and from steps of twice the length
    neutral_waveform: np.ndarray | None  # (node, sample): V, if any node has a neutral
    neutral_voltage: np.ndarray | None  # (node, harmonic)
    _spectra: dict[Conductor, np.ndarray]

    def conductor_voltages(self) -> dict[Conductor, np.ndarray]:
        """The spectrum to ground of every conductor, by node and label."""
        return dict(self._spectra)


class Simulator:
    """Runs one model with one step size. Every run starts and ends at a whole period."""

    def __init__(self, model: Model, steps: int) -> None:
        self.model, self.steps = model, steps
        seconds = 2 * np.pi / model.omega / steps
        self.stepper = Stepper(model.derivative, model.port_inputs, seconds)
        self._sampler = self.stepper.sampler(model.outputs)
        self._unknown = model.size + model.locks  # the states that shooting finds
        self._slips = slice(self._unknown, self._unknown + model.locks)
        self.rest = np.zeros(len(model.derivative))
        self.rest[self._slips.stop :: 2] = 1  # the cosines

    def period(self, state: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The outputs over one period, (output, sample), and the state after it."""
        rows, end = self.stepper.run(self.model.ports, state, self.steps)
        end[self.model.size :] = state[self.model.size :]  # clocks come round exactly
        return np.moveaxis(self._sampler @ rows.T, 0, -1).reshape(len(self.model.outputs), -1), end

    def idle_state(self) -> np.ndarray:
        """The periodic state with all ports open, so that the followers inject nothing."""
        monodromy = self.stepper.with_open_ports(self.steps)
        return self._corrected(self.rest, monodromy @ self.rest, monodromy)[0]

    def periodic_state(self) -> np.ndarray:
        """From idling to the setpoints in one go, or in as many steps of power as it takes."""
        state, reached, stride = self.idle_state(), 0.0, 1.0
        if any(port.is_linear for port in self.model.ports.ports):
            state = self.shoot(state, self.model.ports.at_power(0))
        for _ in range(_MAX_TRIES):
            share = min(reached + stride, 1.0)
            try:
                state, reached = self.shoot(state, self.model.ports.at_power(share)), share
            except (NoStep, NoSteadyState):
                stride /= 2
            if reached == 1:
                return state
        raise NoSteadyState(f"it found none past {100 * reached:.0f} % of the followers' power")

    def shoot(self, state: np.ndarray, ports: Ports) -> np.ndarray:
        for _ in range(_MAX_SHOTS):
            rows, end = self.stepper.run(ports, state, self.steps)
            state, mismatch = self._corrected(state, end, self.stepper.monodromy(ports, rows))
            if mismatch < 1e-8:  # the correction leaves its square
                return state
        raise NoSteadyState("its periods do not repeat")

    def _corrected(
        self, start: np.ndarray, end: np.ndarray, monodromy: np.ndarray
    ) -> tuple[np.ndarray, float]:
        """A Newton step towards states that return and frames that do not slip."""
        equations = np.r_[: self.model.size, self._slips]
        jacobian = (monodromy - np.eye(len(start)))[equations, : self._unknown]
        if not (np.isfinite(jacobian).all() and np.isfinite(end).all()):
            raise NoSteadyState("it grows without bound")
        if not jacobian.size:
            return start, 0.0
        change = lstsq(jacobian, (start - end)[equations], cond=1e-12, lapack_driver="gelsy")[0]
        state = start.copy()
        state[: self._unknown] += change
        return state, float(np.linalg.norm(jacobian @ change) / np.linalg.norm(state))


def simulate(case: Case) -> Simulation:
    """Raises NoSteadyState if the simulation does not settle."""
    model = build_model(case, tones=reported_tones(case))
    nominal = np.array([[case.nominal_voltages[node]] for node, _ in case.topology.conductors])

    def distance(first: np.ndarray, second: np.ndarray) -> float:
        one, other = (_spectra(x[: len(nominal)] / nominal, 1, case.h_max) for x in (first, second))
        return float(np.abs(one - other).max())

    try:
        with np.errstate(all="ignore"):  # a run that overflows is caught by its values
            if bridges := links(case):
                coarse, *waves = switched_periods(model, list(bridges.values()), case.h_max, WINDOW)
                drift = max(map(distance, waves, waves[1:]))
                error = distance(waves[0], coarse)
                return _recorded(case, np.hstack(waves), coarse.shape[1] * 2, drift, error)
            simulator = Simulator(model, max(64, 4 * _highest_tone(case), 2 * case.h_max))
            state = simulator.periodic_state()
            wave = simulator.period(state)[0]
            for _ in range(MAX_HALVINGS):
                coarse, simulator = wave, Simulator(model, 2 * simulator.steps)
                state = simulator.shoot(state, model.ports)
                wave = simulator.period(state)[0]
                if (step_error := distance(wave, coarse)) < ACCURACY_PU:
                    break
            waves, drifts = [wave], []
            for _ in range(MAX_PERIODS):
                wave, state = simulator.period(state)
                drifts.append(distance(wave, waves[-1]))
                waves = [*waves, wave][-WINDOW:]
                if len(drifts) >= WINDOW and (drift := np.max(drifts[-WINDOW:])) < STEADY_PU:
                    return _recorded(case, np.hstack(waves), simulator.steps, drift, step_error)
    except NoStep:
        raise NoSteadyState("a follower's voltage collapses") from None
    raise NoSteadyState(f"it still moves by {drifts[-1]:.1e} p.u. a period")


def _highest_tone(case: Case) -> int:
    orders = [tone.order for source in case.sources.values() for tone in source.harmonics]
    return max((order for order in orders if order <= case.h_max), default=1)


def _spectra(samples: np.ndarray, periods: int, h_max: int) -> np.ndarray:
    """The last sample ends a period, so it stands for time zero."""
    lines = np.fft.rfft(np.roll(samples, 1, axis=-1), norm="forward")
    return lines[..., : periods * h_max + 1 : periods] * np.where(np.arange(h_max + 1), 2**0.5, 1)


def _recorded(
    case: Case, samples: np.ndarray, steps: int, drift: float, step_error: float
) -> Simulation:
    numbers, count = case.topology.conductors, samples.shape[-1]
    waves = np.vstack([samples[: len(numbers)], np.full(count, np.nan)])  # last, an absent one
    spectra = _spectra(waves, WINDOW, case.h_max)
    phases = np.array([[numbers.get((n, p), -1) for p in PHASES] for n in case.node_names])
    neutrals = [numbers.get((node, NEUTRAL), -1) for node in case.node_names]
    current = samples[len(numbers) :].reshape(-1, 3, count)
    current[[[(d.node, p) not in numbers for p in PHASES] for d in case.devices.values()]] = np.nan
    return Simulation(
        time=np.linspace(0, WINDOW / case.frequency_hz, count + 1)[1:],
        voltage_waveform=waves[phases],
        current_waveform=current,
        voltage=spectra[phases],
        current=_spectra(current, WINDOW, case.h_max),
        steps_per_period=steps,
        drift_pu=float(drift),
        step_error_pu=step_error,
        neutral_waveform=waves[neutrals] if case.topology.has_neutrals else None,
        neutral_voltage=spectra[neutrals] if case.topology.has_neutrals else None,
        _spectra=dict(zip(numbers, spectra, strict=False)),
    )
