"""The growth rate of small disturbances about a periodic solution: Floquet's largest exponent.

Without a PLL, a follower's frame keeps turning as in the solution: ideal synchronisation. The
references follow the terminal voltage, so the linearised system is periodic in time.
"""

from collections.abc import Callable, Iterable
from contextlib import suppress

import numpy as np
from scipy.linalg import matrix_balance

from hpfkernel.case import Case, ConverterType
from hpfkernel.dynamics.bridges import links
from hpfkernel.dynamics.circuit import FASTEST_DECAY
from hpfkernel.dynamics.machines import at_their_slips
from hpfkernel.dynamics.model import Model, build_model, build_own_loop
from hpfkernel.dynamics.netlist import SPACE_VECTOR
from hpfkernel.dynamics.orbits import orbit
from hpfkernel.dynamics.propagators import (
    Slopes,
    closed_loops,
    collocation_steps,
    exponential,
    magnus_steps,
)
from hpfkernel.dynamics.stepping import product
from hpfkernel.dynamics.switched import switched_growth_rate
from hpfkernel.files import InputError
from hpfkernel.schema.conductors import GROUND, PHASES

MIN_STEPS = 64  # in a period
MAX_STEPS = 2048  # past it, exponentials of the closed loop are cheaper
MAGNUS_STEPS = 128
_RADIANS_PER_STEP = 3.0
_SMALL_GAIN = 0.5  # it takes a loop gain of 1 to make a mode
_NEUTRAL = 1e-6  # 1/s
_NEUTRAL_SHARE = 1e-14  # of the fastest oscillation


def growth_rate(case: Case, voltage: np.ndarray, neutral: np.ndarray | None = None) -> float:
    """In 1/s, about the solution with these node voltages: (node, phase, harmonic).

    `neutral` is (node, harmonic), in a case that has neutrals.
    """
    model = build_model(at_their_slips(case, voltage), outputs=False)
    if bridges := links(case):  # their diodes switch in the simulation's own periodic state
        return switched_growth_rate(model, list(bridges.values()))
    spectra = np.zeros((len(model.ports), 3, voltage.shape[-1]), complex)
    for spectrum, port in zip(spectra, model.ports.ports, strict=True):
        if port.node is not None:
            spectrum[:] = np.nan_to_num(voltage[case.node_names.index(port.node)])
    owners = dict.fromkeys(port.owner for port in model.ports.ports if port.owner)
    with np.errstate(all="ignore"):
        orbits = [orbit(case, name, _across(case, name, voltage, neutral))[0] for name in owners]
    if not orbits:
        return _largest_exponent(model, spectra)
    inner = np.concatenate(orbits, axis=1)
    return _largest_exponent(model, spectra, inner) if np.isfinite(inner).all() else np.nan


def _across(case: Case, name: str, voltage: np.ndarray, neutral: np.ndarray | None) -> np.ndarray:
    """The voltage of each of a follower's branches."""
    follower = case.followers[name]
    node = case.node_names.index(follower.node)
    poles = voltage[node, [PHASES.index(pole) for pole in follower.poles]]
    if len(poles) == 2:
        return poles[:1] - poles[1:]
    return (
        poles
        if neutral is None or follower.star == GROUND
        else poles - np.nan_to_num(neutral[node])
    )


def periodic_loop_growth_rate(converter_type: ConverterType, omega: float) -> float:
    """In 1/s, of a converter's own loop where it has no closed form. NaN if undefined."""
    hardware = ("l_mh", "r_ohm", "c_uf", "g_siemens", "r_damp_ohm")
    values = (getattr(stage, key, 0) for stage in converter_type.stages for key in hardware)
    if not any(np.ptp(value) for value in values):  # then the zero sequence is outside the loop
        converter_type = converter_type.model_copy(update={"legs": 3})
    try:
        model = build_own_loop(converter_type, omega)
    except InputError:
        return np.nan
    return _largest_exponent(model, np.zeros((len(model.ports), 3, 2), complex))


def _largest_exponent(model: Model, spectra: np.ndarray, orbits: np.ndarray | None = None) -> float:
    """`spectra` are the terminal voltages of each port's follower: (port, phase, harmonic).

    `orbits` are the inputs of the ports that have an owner: (harmonic, port, input).
    """
    if not model.size:
        return -FASTEST_DECAY
    system, inputs = _small_signal(model)
    if not any(port.factor or port.owner for port in model.ports.ports):
        return _time_invariant(system[:, : model.size])
    slopes = _slopes(model, spectra, orbits)
    with np.errstate(all="ignore"):
        with suppress(np.linalg.LinAlgError):
            return _floquet(system, inputs, slopes, model.omega, *_periodicity(model, spectra))
        # A step overflowed. Beside growth that fast the period is long, and each instant counts.
        with suppress(np.linalg.LinAlgError):
            instants = slopes(np.linspace(0, 2 * np.pi / model.omega, 15, endpoint=False))
            exponents = np.linalg.eigvals(closed_loops(system, inputs, instants))
            if (rate := exponents.real.max(axis=1).mean()) > 100 * model.omega:
                return float(rate)
    return np.nan


def _time_invariant(matrix: np.ndarray) -> float:
    exponents = np.linalg.eigvals(matrix)
    rate = exponents.real.max()
    if abs(rate) < 1e-9 * np.abs(exponents).max() and abs(rate) < FASTEST_DECAY:
        # Rounding in the fastest modes blurs this one. After a microsecond they are gone.
        rate = 1e6 * np.log(np.abs(np.linalg.eigvals(exponential(1e-6 * matrix))).max())
    return _rounded(rate, exponents)


def _floquet(
    system: np.ndarray, inputs: np.ndarray, slopes: Slopes, omega: float, share: float, highest: int
) -> float:
    period = 2 * np.pi / omega
    loop = _OpenLoop(system, inputs, slopes(np.linspace(0, period, 61)))

    def rate_from(method: Callable[..., Iterable[np.ndarray]], steps: float) -> float:
        count = int(np.ceil(share * steps))
        seconds = share * period / count
        starts = seconds * np.arange(count)[:, None]
        monodromy, log_scale = product(method(system, inputs, slopes, starts, seconds))
        return (np.log(np.abs(np.linalg.eigvals(monodromy)).max()) + log_scale) / (share * period)

    # Collocation is blind to feedback that is too fast for its steps, so refine until none is left
    # that could lift a mode above the rate found.
    steps = max(MIN_STEPS, 2.0 * highest)
    while steps <= MAX_STEPS:
        rate = rate_from(collocation_steps, steps)
        needed = loop.reach(rate) * period / _RADIANS_PER_STEP
        if needed <= steps:
            return _rounded(rate, loop.exponents)
        steps = 1.2 * needed
    steps = max(MAGNUS_STEPS * (4 if len(system) <= 50 else 1), 5 * highest)  # small is cheap
    return _rounded(rate_from(magnus_steps, steps), loop.exponents)


def _periodicity(model: Model, spectra: np.ndarray) -> tuple[float, int]:
    """The share of a period after which the system repeats, and its highest order of any size."""
    sizes = np.abs(spectra).max(axis=(0, 1))
    turns = np.array([abs(port.order) for port in model.ports.ports])
    halves_alike = sizes[::2].max() <= 1e-9 * sizes.max() and not any(turns % 2)
    halves_alike &= model.ports.moving == 2  # half a period reverses no angle and no DC voltage
    highest = np.flatnonzero(sizes > 1e-3 * sizes.max()).max(initial=1) + 1 + turns.max()
    return 0.5 if halves_alike else 1.0, int(highest)


def _rounded(rate: float, exponents: np.ndarray) -> float:
    """An undamped mode gets exactly zero, and not the sign of a rounding error."""
    neutral = abs(rate) < max(_NEUTRAL, _NEUTRAL_SHARE * exponents.imag.max())
    return 0.0 if neutral else max(float(rate), -FASTEST_DECAY)


def _small_signal(model: Model) -> tuple[np.ndarray, np.ndarray]:
    """[A B] and [C D] without the frames and sources, in balanced states."""
    size = model.size
    columns = np.r_[:size, len(model.derivative) : model.derivative.shape[1]]
    scale = np.ones(len(columns))
    scale[:size] = matrix_balance(model.derivative[:size, :size], permute=False, separate=True)[1][
        0
    ]
    system = model.derivative[:size, columns] * scale / scale[:size, None]
    return system, model.port_inputs[:, : model.ports.moving, columns] * scale


def _slopes(model: Model, spectra: np.ndarray, orbits: np.ndarray | None) -> Slopes:
    peaks = spectra * np.where(np.arange(spectra.shape[-1]), np.sqrt(2), 1)
    clocks = [np.exp(1j * port.angle) for port in model.ports.ports]
    locked = [port.node is not None for port in model.ports.ports]
    owned = [port.owner is not None for port in model.ports.ports]
    frames = np.where(locked, peaks[..., 1] @ SPACE_VECTOR / 2, clocks)

    def at(times: np.ndarray) -> np.ndarray:
        turns = np.exp(1j * model.omega * times[..., None] * np.arange(spectra.shape[-1]))
        signal = np.tensordot(turns, peaks, (-1, -1)).real @ SPACE_VECTOR
        inputs = np.stack([signal, frames * turns[..., 1:2], 0 * signal], axis=-1).view(float)
        if orbits is not None:
            turns = np.exp(1j * model.omega * times[..., None] * np.arange(len(orbits)))
            inputs[..., owned, :] = np.tensordot(turns, orbits, 1).real
        return model.ports.slopes(inputs)[..., : model.ports.moving]

    return at


class _OpenLoop:
    """The loop through the ports, cut open, with each port at its steepest."""

    def __init__(self, system: np.ndarray, inputs: np.ndarray, slopes: np.ndarray) -> None:
        size = len(system)
        self.exponents, modes = np.linalg.eig(system[:, :size])
        by_vector = slopes.reshape(*slopes.shape[:-1], -1, 2)
        gains = np.linalg.norm(by_vector, 2, axis=(-3, -1)).max(axis=0).repeat(2)
        rows = gains[:, None] * inputs.reshape(len(gains), -1)
        self._seen, self._direct = rows[:, :size] @ modes, rows[:, size:]
        self._excited = np.linalg.solve(modes, system[:, size:])

    def reach(self, rate: float) -> float:
        """The highest rad/s at which its gain is not small, for signals that grow at this rate."""
        margin = _NEUTRAL + 1e-5 * abs(rate)
        peaks = np.append(self.exponents.imag[self.exponents.imag > 0], np.geomspace(1e3, 1e7, 25))
        for frequency in np.sort(peaks)[::-1]:
            s = rate + margin + 1j * frequency
            if not _is_small(self._direct + self._seen / (s - self.exponents) @ self._excited):
                return frequency
        return 0.0


def _is_small(loop: np.ndarray) -> bool:
    """The spectral radius of the ports' norms bounds the gain, whatever units the ports have."""
    count = loop.shape[1] // 2
    norms = np.linalg.norm(loop.reshape(count, -1, 2, count, 2), axis=(2, 4)).sum(axis=1)
    if not np.isfinite(total := norms.sum(axis=1).max()):
        return False
    return bool(total < _SMALL_GAIN or np.abs(np.linalg.eigvals(norms)).max() < _SMALL_GAIN)
