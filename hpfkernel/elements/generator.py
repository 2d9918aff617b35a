"""Generators: a load of negative power at the fundamental, and a Norton equivalent above it."""

from dataclasses import replace
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from hpfkernel.elements.connections import balanced_voltages, rated_voltage
from hpfkernel.elements.load import Load, LoadModel, PoweredDevice, load_current, load_stamps
from hpfkernel.elements.stamp import Context, Law, Stamp, by_branch
from hpfkernel.elements.voltage_control import control_parameters, hold_voltage
from hpfkernel.schema.conductors import PHASES
from hpfkernel.schema.fields import AnyCase, NonNegative, Number, Positive, Rules, unvalidated

_TINY = 1e-27  # keeps the angle of 0 V or 0 A from giving NaN, in single precision too


class Generator(PoweredDevice):
    """A machine, PV system or storage. At harmonics it is an impedance, and a spectrum.

    Attributes:
        p_kw: Active power of all branches at rated voltage, in kW, positive when injected.
        q_kvar: With `p_kw`: reactive power, in kvar, positive when injected; by default 0.
        pf: The power factor, with `s_kva` or `p_kw`. Below 1 it injects reactive power.
        balanced: It sees only the voltage's positive sequence, so its fundamental is balanced.
        i_max_pu: A limit on each branch's current, in p.u. of that of its power at rated voltage.
        rated_kva: The base of `r_percent` and `x_percent`, in kVA. Without it, the generator has
            no admittance at harmonics.
        r_percent: Its resistance at harmonics, in percent on `rated_kva`.
        x_percent: Its reactance, such as the subtransient one, in percent on `rated_kva`. At
            order h it is h times this.
        spectrum_of: What the spectrum refers to: the injected fundamental `current`, or the `emf`
            behind the impedance.
        at_harmonics: If false, it has neither impedance nor emission at harmonics.
        v_pu: The voltage that its reactive power holds, in p.u. of its rated voltage.
        q_min_kvar: With `v_pu`: the least reactive power that it injects, in kvar.
        q_max_kvar: With `v_pu`: the most reactive power that it injects, in kvar.
    """

    model: Annotated[LoadModel, AnyCase] = "power"
    balanced: bool = False
    i_max_pu: Positive | None = None
    rated_kva: NonNegative | None = None
    r_percent: NonNegative = 0.0
    x_percent: NonNegative = 0.0
    spectrum_of: Annotated[Literal["current", "emf"], AnyCase] = "current"
    at_harmonics: bool = True
    v_pu: Annotated[float, Field(gt=0, le=10)] | None = None
    q_min_kvar: Number | None = None
    q_max_kvar: Number | None = None

    def rules(self) -> Rules:
        yield from super().rules()
        percent = self.r_percent + self.x_percent
        if self.rated_kva is None:
            yield percent > 0, "r_percent and x_percent need rated_kva, their base"
            yield self.spectrum_of == "emf", "an emf needs rated_kva, and r_percent or x_percent"
        else:
            yield percent == 0, "rated_kva needs r_percent or x_percent"
        yield self.balanced and set(self.poles) != set(PHASES), "balanced needs the three phases"
        limits = self.given("q_min_kvar", "q_max_kvar")
        yield limits > 0 and self.v_pu is None, "q_min_kvar and q_max_kvar need v_pu"
        if self.q_min_kvar is not None and self.q_max_kvar is not None:
            yield self.q_min_kvar > self.q_max_kvar, "q_min_kvar is above q_max_kvar"


def generator_stamps(generator: Generator, context: Context) -> list[Stamp]:
    (stamp,) = load_stamps(_output(generator), context)
    assert stamp.law is not None
    parameters = dict(stamp.law.parameters)
    if holds := generator.v_pu is not None:
        parameters |= control_parameters(generator)
    law = Law(
        generator_current,
        parameters,
        unknowns=int(holds),
        reads_fundamental_only=True,
        jumps=stamp.law.jumps,
        takes_grid_ohm=holds,
    )
    if generator.balanced:
        parameters["forward"] = by_branch(*np.exp(1j * np.angle(balanced_voltages(generator))))
    if generator.i_max_pu is not None:
        rated = np.abs(parameters["admittance"]) * parameters["volts"]
        parameters["i_max"] = np.maximum(generator.i_max_pu * rated, _TINY)
    if generator.rated_kva is not None and generator.at_harmonics:
        (inner,) = load_stamps(inner_impedance(generator), context)
        harmonic = np.where(context.h[:, None] == 1, 0, inner.matrix)
        stamp = replace(stamp, matrix=stamp.matrix + harmonic)
        if generator.spectrum_of == "emf" and generator.spectrum is not None:
            return [_with_emf(generator, stamp, harmonic, law, context)]
    return [replace(stamp, law=law)]


def _as_load(generator: Generator, va: Any, **keys: Any) -> Load:
    shared = {key: getattr(generator, key) for key in PoweredDevice.model_fields}
    power = {"p_kw": va.real / 1e3, "q_kvar": va.imag / 1e3, "s_kva": None, "pf": None, "scale": 1}
    return unvalidated(Load, shared | power | keys)


def _output(generator: Generator) -> Load:
    keys: dict[str, Any] = {"harmonic_admittance": False}
    if generator.model == "impedance":  # the same, but stated as a law
        keys |= {"model": "zip", "p_zip": (1, 0, 0), "q_zip": (1, 0, 0)}
    if not generator.at_harmonics:
        keys["spectrum"] = None
    power = generator.power()
    return _as_load(generator, -(power if generator.v_pu is None else power.real), **keys)


def inner_impedance(generator: Generator) -> Load:
    va = 1e3 * generator.rated_kva / np.conj(_per_unit(generator))  # type: ignore[operator]
    return _as_load(generator, va, model="impedance", spectrum=None, weights=None)


def _per_unit(generator: Generator) -> Any:
    return (generator.r_percent + 1j * generator.x_percent) / 100


def _with_emf(
    generator: Generator, stamp: Stamp, harmonic: np.ndarray, law: Law, context: Context
) -> Stamp:
    """As in OpenDSS, the first phase's emf stands for all: each lags the last by 120 degrees."""
    count = generator.branch_count
    va = 1e3 * np.maximum(generator.rated_kva, _TINY**0.5) / count  # type: ignore[arg-type]
    ohm = _per_unit(generator) * rated_voltage(generator, context) ** 2 / va
    lags = np.exp(-2j * np.pi / 3 * context.h * np.arange(count))[..., None]
    of_voltage = of_current = np.eye(count)[0]
    if generator.connection == "delta" and count == 3:
        # The emf is that of the equivalent wye. A further branch only measures the first phase.
        lags, of_current = lags - np.roll(lags, -1, axis=1), np.array([1, 0, -1]) / 3
        of_voltage, probe = np.eye(4)[3], np.eye(len(stamp.terminals))[0]
        matrix = np.concatenate([stamp.matrix, 0 * stamp.matrix[:, :1]], axis=1)
        stamp = replace(stamp, incidence=np.vstack([stamp.incidence, probe]), matrix=matrix)
    parameters = law.parameters | {
        "spectrum": law.parameters["spectrum"] * harmonic * lags,
        "emf_per_volt": by_branch(*of_voltage),
        "emf_per_ampere": by_branch(*(weight * ohm for weight in of_current)),
    }
    return replace(stamp, law=replace(law, parameters=parameters))


def generator_current(
    orders: np.ndarray,
    u: np.ndarray,
    share: np.ndarray | None,
    admittance: np.ndarray,  # of the rated output, as a load's
    spectrum: np.ndarray,  # amperes for each ampere of output, or for each volt of emf
    forward: np.ndarray | None = None,  # a positive sequence of 1 V
    i_max: np.ndarray | None = None,
    emf_per_volt: np.ndarray | None = None,
    emf_per_ampere: np.ndarray | None = None,
    v_set: np.ndarray | None = None,
    q_limits: Any = None,
    grid_ohm: Any = None,
    **model: np.ndarray,
) -> np.ndarray:
    """What generators inject beside the current of their admittance."""
    first, own = np.searchsorted(orders, 1), slice(admittance.shape[1])
    seen = u[first : first + 1, own]
    if forward is not None:
        seen = forward * (seen * forward.conj()).mean(axis=1, keepdims=True)
    correction = load_current(
        orders[first : first + 1], seen, share, admittance, 0 * admittance, **model
    )
    output = (correction - admittance * seen)[0]
    injected = np.zeros_like(u)
    if v_set is not None:  # the last row is its unknown
        setting = model["volts"][0, 0], grid_ohm[0, 0], v_set[0, 0], q_limits[0]
        reactive, injected[first, -1] = hold_voltage(seen[0], u[first, -1].real, *setting)
        output = output + reactive
    if i_max is not None:
        output = output * (i_max[0] / np.maximum(np.abs(output), i_max[0]))
    reference = output
    if emf_per_volt is not None and emf_per_ampere is not None:
        reference = (emf_per_volt[0] * u[first, : emf_per_volt.shape[1]]).sum(0) + (
            emf_per_ampere[0] * output
        ).sum(0)
    size = np.abs(reference)
    turn = reference / np.maximum(size, _TINY)
    for row in np.flatnonzero(spectrum.any(axis=(1, 2, 3))):
        injected[row, own] = spectrum[row] * size * turn ** int(orders[row])
    injected[first, own] = output + admittance[0] * u[first, own]
    return injected
