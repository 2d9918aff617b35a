"""Loads: an admittance, corrected at the fundamental, and an emission that follows the current."""

from collections.abc import Callable, Iterable, Iterator
from itertools import pairwise
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import AfterValidator, Field

from hpfkernel.blocks.phases import phasor
from hpfkernel.elements.connections import rated_voltage, wiring
from hpfkernel.elements.stamp import Context, Law, Stamp, by_branch
from hpfkernel.schema.elements import (
    BranchedDevice,
)
from hpfkernel.schema.fields import (
    AnyCase,
    Name,
    NonNegative,
    Number,
    Order,
    Part,
    PerUnit,
    Positive,
    Rows,
    Rules,
    each_order_once,
)

_EXPONENTS = {"impedance": 2.0, "current": 1.0, "power": 0.0}  # of the voltage, in the power
_NEARLY_DC = 1e-9  # as an order; it keeps an inductor's admittance finite
_TINY = 1e-9  # keeps 0 V and 0 A from giving NaN, in single precision too


Exponent = Annotated[float, Field(ge=-20, le=20)]
ZipShares = Annotated[tuple[Number, ...], Field(min_length=3, max_length=3)]
LoadModel = Literal["impedance", "current", "power", "zip", "exponential"]

_MODEL_KEYS = {"zip": ("p_zip", "q_zip"), "exponential": ("p_exponent", "q_exponent")}


class Emission(Part):
    """One harmonic of a load's or generator's spectrum.

    Attributes:
        order: The harmonic order.
        percent: Its size, in percent of the fundamental.
        angle_deg: Its angle, in degrees, when the fundamental has that of the row of order 1, or 0.
    """

    order: Order
    percent: NonNegative
    angle_deg: Number = 0.0

    def rules(self) -> Rules:
        yield (self.order == 1) & (self.percent != 100), "order 1 must be at 100 percent"


Spectrum = Annotated[Rows[Emission], AfterValidator(each_order_once)]


class PoweredDevice(BranchedDevice):
    """What loads and generators share: a power, how it follows the voltage, and a spectrum.

    Attributes:
        s_kva: With `pf`: apparent power of all branches at rated voltage, in kVA.
        pf: The power factor, with `s_kva` or `p_kw`.
        p_kw: Active power of all branches at rated voltage, in kW.
        q_kvar: With `p_kw`: reactive power, in kvar.
        scale: A factor on the power; 0 is an open circuit.
        weights: Each branch's share of the power; they sum to 1. By default they are equal.
        unbalance: A factor on how far the `weights` are from equal; 0 is balanced.
        model: How the fundamental power follows the voltage: constant `impedance`, `current` or
            `power`, a mix of them (`zip`), or `exponential`.
        p_zip: For `zip`: the shares of constant impedance, current and power in P.
        q_zip: For `zip`: the shares of constant impedance, current and power in Q.
        p_exponent: For `exponential`: the exponent of the voltage in P.
        q_exponent: For `exponential`: the exponent of the voltage in Q.
        v_rated_v: The rated RMS voltage across one branch, in V; by default from the node's.
        v_min_pu: Below this voltage, in p.u. of the rated one, it is a constant impedance.
        v_max_pu: Above this voltage, in p.u. of the rated one, it is a constant impedance.
        v_low_pu: From `v_min_pu` down to this voltage, in p.u., the current falls in a straight
            line to that of the rated impedance.
        series_share: The part that is R and L in series at harmonics; the rest is in parallel.
        spectrum: A name in `spectra`: the harmonics that it emits.
    """

    s_kva: NonNegative | None = None
    pf: Annotated[float, Field(ge=0, le=1)] | None = None
    p_kw: Number | None = None
    q_kvar: Number | None = None
    scale: NonNegative = 1.0
    weights: Annotated[tuple[NonNegative, ...], Field(max_length=3)] | None = None
    unbalance: Number = 1.0
    model: Annotated[LoadModel, AnyCase] = "impedance"
    p_zip: ZipShares | None = None
    q_zip: ZipShares | None = None
    p_exponent: Exponent | None = None
    q_exponent: Exponent | None = None
    v_rated_v: Positive | None = None
    v_min_pu: PerUnit | None = None
    v_max_pu: PerUnit | None = None
    v_low_pu: PerUnit | None = None
    series_share: Annotated[float, Field(ge=0, le=1)] = 1.0
    spectrum: Name | None = None

    def implied(self, key: str) -> Any:
        return (1 / self.branch_count,) * self.branch_count if key == "weights" else None

    def shares(self) -> list[Any]:
        """The part of the power that each branch draws."""
        weights = self.weights or self.implied("weights")
        equal, total = 1 / len(weights), sum(weights)
        return [equal + self.unbalance * (weight / total - equal) for weight in weights]

    def power(self) -> Any:
        """Complex VA at the rated voltage."""
        if self.pf is None:
            return 1e3 * self.scale * (self.p_kw + 1j * (0 if self.q_kvar is None else self.q_kvar))  # type: ignore[operator]
        apparent = self.p_kw / self.pf if self.s_kva is None else self.s_kva  # type: ignore[operator]
        return 1e3 * self.scale * apparent * (self.pf + 1j * np.sqrt(1 - self.pf**2))

    def excited_orders(self, case: Any) -> Iterable[int]:
        return [row.order for row in case.spectra.get(self.spectrum, ())]

    def rules(self) -> Rules:
        yield from super().rules()
        given = {key for key in ("s_kva", "pf", "p_kw", "q_kvar") if self.given(key)}
        forms = [{"s_kva", "pf"}, {"p_kw", "pf"}, {"p_kw", "q_kvar"}, {"p_kw"}]
        yield given not in forms, "give s_kva and pf, or p_kw with q_kvar or pf"
        if given == {"p_kw", "pf"}:
            yield self.pf == 0, "pf must be above 0 when it goes with p_kw"
        for key in _MODEL_KEYS.get(self.model, ()):
            yield not self.given(key), f"model {self.model} needs {key}"
        for model, keys in _MODEL_KEYS.items():
            unused = self.model != model and self.given(*keys) > 0
            yield unused, f"{' and '.join(keys)} need `model: {model}`"
        limits = [
            limit for limit in (self.v_low_pu, self.v_min_pu, self.v_max_pu) if limit is not None
        ]
        for low, high in pairwise(limits):
            yield low > high, "v_low_pu, v_min_pu and v_max_pu must be in rising order"
        yield self.given("v_low_pu") > self.given("v_min_pu"), "v_low_pu needs v_min_pu"
        if self.weights is None:
            return
        if len(self.weights) != self.branch_count:
            yield True, f"weights must have {self.branch_count} entries, one for each branch"
            return
        off = abs(sum(self.weights) - 1) > 0.02 + 1e-12
        yield off, "weights must sum to 1 within 0.02"
        if not np.all(off):
            negative = np.min(np.broadcast_arrays(*self.shares()), axis=0) < -1e-12
            yield negative, "this unbalance gives a phase a negative share"


class Load(PoweredDevice):
    """A load: a power at the fundamental, and an admittance and a spectrum at harmonics.

    Attributes:
        p_kw: Active power of all branches at rated voltage, in kW, positive when consumed.
        q_kvar: With `p_kw`: reactive power, in kvar, positive when consumed; by default 0.
        pf: The lagging power factor, with `s_kva` or `p_kw`.
        motor_x_pu: The series part's reactance at harmonics as a motor's, in p.u. on its own kVA.
        motor_x_over_r: With `motor_x_pu`: the motor's X/R at the fundamental.
        leading_as: How negative Q behaves at harmonics. `inductor` is OpenDSS's negative one.
        harmonic_admittance: If false, only its emission is left at harmonics.
    """

    connection: Annotated[Literal["wye", "delta", "floating_wye"], AnyCase] = "wye"  # type: ignore[assignment]
    motor_x_pu: Positive | None = None
    motor_x_over_r: Positive = 6.0
    leading_as: Annotated[Literal["capacitor", "inductor"], AnyCase] = "capacitor"
    harmonic_admittance: bool = True

    @property
    def has_own_star(self) -> bool:
        return self.connection == "floating_wye"

    def doubts(self, case: Any) -> Iterator[str]:
        if self.harmonic_admittance and case.h_max > 1 and self.power().real < 0:
            yield (
                "a load of negative power is a negative resistance at the harmonics, which "
                "amplifies them; move it to generators, or give it harmonic_admittance: false"
            )


def load_stamps(load: Load, context: Context) -> list[Stamp]:
    volts = rated_voltage(load, context)
    shares = np.maximum(by_branch(*load.shares()), 0)
    total = np.conj(load.power()) / volts**2
    admittance = _over_orders(load, total, context)[:, None] * shares
    law = None
    if load.model != "impedance" or load.spectrum is not None:
        parameters = _law_parameters(load, total * shares, volts, context)
        jumps = load.model == "exponential" and load.given("v_min_pu", "v_max_pu") > 0
        law = Law(load_current, parameters, reads_fundamental_only=True, jumps=jumps)
    return [Stamp(*wiring(load, context), admittance, law=law)]


def _over_orders(load: Load, rated: Any, context: Context) -> np.ndarray:
    """A series and a parallel branch that share the `rated` admittance: (order, case)."""
    if not load.harmonic_admittance:
        return (context.h == 1) * rated
    g, b = np.real(rated), np.imag(rated)
    h = np.maximum(context.h, _NEARLY_DC)
    growth = np.where((b > 0) & (load.leading_as == "capacitor"), 1 / h, h)  # of the reactance
    if load.motor_x_pu is None:
        series = (g**2 + b**2) / (g - 1j * b * growth + (rated == 0))
    else:
        locked_rotor = load.motor_x_pu * (1 / load.motor_x_over_r + 1j * h)
        series = np.where(h == 1, rated, np.abs(rated) / locked_rotor)
    both = load.series_share * series + (1 - load.series_share) * (g + 1j * b / growth)
    if context.orders[0] == 0:  # a bare inductor is a short circuit, and a real one
        both[0] = both[0].real + np.abs(both[0].imag)
    return both


def _law_parameters(
    load: Load, admittance: np.ndarray, volts: float, context: Context
) -> dict[str, np.ndarray]:
    rows = context.case.spectra[load.spectrum] if load.spectrum is not None else ()
    if load.p_zip and load.q_zip:
        model = {"p_zip": by_branch(*load.p_zip), "q_zip": by_branch(*load.q_zip)}
    elif load.model == "exponential":
        model = {"p_exponent": by_branch(load.p_exponent), "q_exponent": by_branch(load.q_exponent)}
    else:
        model = {"exponent": by_branch(_EXPONENTS[load.model])}
    return model | {
        "admittance": admittance,
        "spectrum": context.once(_spectrum, rows),
        "volts": by_branch(volts),
        "v_low": by_branch(0.0 if load.v_low_pu is None else load.v_low_pu),
        "v_min": by_branch(0.0 if load.v_min_pu is None else load.v_min_pu),
        "v_max": by_branch(np.inf if load.v_max_pu is None else load.v_max_pu),
    }


def _spectrum(rows: tuple[Emission, ...], context: Context) -> np.ndarray:
    """Per unit of the fundamental current, in a time frame where that has angle 0."""
    reference_deg = next((row.angle_deg for row in rows if row.order == 1), 0.0)
    spectrum = np.zeros_like(context.s)
    for row in rows:
        if row.order > 1:
            tone = phasor(row.percent / 100, row.angle_deg - row.order * reference_deg)
            spectrum = spectrum + (context.h == row.order) * tone
    return by_branch(spectrum)


def load_current(
    orders: np.ndarray,
    u: np.ndarray,
    share: np.ndarray | None,
    admittance: np.ndarray,
    spectrum: np.ndarray,
    volts: np.ndarray,
    v_low: np.ndarray,
    v_min: np.ndarray,
    v_max: np.ndarray,
    **model: np.ndarray,
) -> np.ndarray:
    """What loads inject beside the current of their admittance."""
    first = np.searchsorted(orders, 1)
    v = np.maximum(np.abs(u[first]) / volts[0], _TINY)
    drawn = u[first] * _at_voltage(admittance[0], v, v_low[0], v_min[0], v_max[0], model)
    if share is not None:  # an impedance is no setpoint
        drawn *= np.where(model["exponent"][0] == 2, 1, share) if "exponent" in model else share
    injected = np.zeros_like(u)
    size = np.abs(drawn)
    turn = drawn / np.maximum(size, _TINY**3)
    for row in np.flatnonzero(spectrum.any(axis=(1, 2, 3))):
        injected[row] = -spectrum[row] * size * turn ** int(orders[row])
    injected[first] = admittance[0] * u[first] - drawn
    return injected


def _at_voltage(
    rated: np.ndarray, v: np.ndarray, v_low: Any, v_min: Any, v_max: Any, model: dict[str, Any]
) -> np.ndarray:
    """The admittance that draws the model's fundamental current at `v` per unit."""
    held = np.clip(v, v_min, v_max)

    def factor(exponent: Any) -> np.ndarray:
        """The model from v_min to v_max, an impedance outside, and a ramp up from v_low."""
        relative = held ** (exponent - 2)
        if not (v < v_min).any():
            return relative
        span = np.where(v_min > v_low, v_min - v_low, 1)
        ramp = (v_low + (v - v_low) * (relative * v_min - v_low) / span) / v
        return np.where(v >= v_min, relative, np.where(v > v_low, ramp, 1))

    def apart(part: Callable[[str], Any]) -> np.ndarray:
        return rated.real * part("p") + 1j * rated.imag * part("q")

    if "exponent" in model:
        return rated * factor(model["exponent"][0])
    if "p_zip" in model:
        terms = np.stack([factor(exponent) for exponent in _EXPONENTS.values()], axis=1)
        return apart(lambda side: (model[f"{side}_zip"] * terms).sum(axis=1))
    outside = factor(_EXPONENTS["power"])  # as in OpenDSS
    return apart(lambda side: np.where(v == held, factor(model[f"{side}_exponent"][0]), outside))
