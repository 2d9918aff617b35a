"""Capacitors, reactors and tuned filters."""

from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from hpfkernel.elements.connections import rated_voltage, wiring
from hpfkernel.elements.stamp import OPEN_OHM, Context, Stamp, by_branch
from hpfkernel.schema.elements import (
    BranchedDevice,
)
from hpfkernel.schema.fields import (
    AnyCase,
    NonNegative,
    Number,
    Positive,
    Rules,
)


class Shunt(BranchedDevice):
    """A capacitor, reactor or tuned filter: R, L and C in series in each branch.

    Attributes:
        capacitor_kvar: The power of all capacitors by themselves at rated voltage, in kvar.
        c_uf: In place of `capacitor_kvar`: one branch's capacitance, in uF.
        reactor_kvar: The power of all reactors by themselves at rated voltage, in kvar.
        l_mh: In place of `reactor_kvar`: one branch's inductance, in mH.
        tuned_order: In place of an inductance: the order at which L and C resonate.
        detuning_percent: In place of an inductance: its reactance in percent of the capacitor's,
            at the fundamental. 7 tunes to order 3.78.
        r_ohm: The resistance in series in each branch, in ohm.
        r_parallel_ohm: A resistor across the inductor, in ohm, as in a high-pass filter.
        loss_kw: The loss at rated voltage of resistors across the whole branches, in kW.
        r_across_ohm: In place of `loss_kw`: the resistor across one whole branch, in ohm.
        scale: The number of like units in parallel.
        v_rated_v: The rated RMS voltage across one branch, in V; by default from the node's.
    """

    connection: Annotated[Literal["wye", "delta", "floating_wye"], AnyCase] = "wye"  # type: ignore[assignment]
    capacitor_kvar: NonNegative | None = None
    c_uf: NonNegative | None = None
    reactor_kvar: Positive | None = None
    l_mh: NonNegative | None = None
    tuned_order: Annotated[float, Field(gt=1, le=10_000)] | None = None
    detuning_percent: Annotated[float, Field(ge=0, lt=100)] | None = None
    r_ohm: NonNegative = 0.0
    r_parallel_ohm: Positive | None = None
    loss_kw: Number | None = None
    r_across_ohm: Positive | None = None
    scale: NonNegative = 1.0
    v_rated_v: Positive | None = None

    def rules(self) -> Rules:
        yield from super().rules()
        capacitors = self.given("capacitor_kvar", "c_uf")
        inductors = self.given("reactor_kvar", "l_mh", "tuned_order", "detuning_percent")
        yield capacitors > 1, "give capacitor_kvar or c_uf, not both"
        yield self.given("loss_kw", "r_across_ohm") > 1, "give loss_kw or r_across_ohm, not both"
        yield inductors > 1, "give only one of reactor_kvar, l_mh, tuned_order and detuning_percent"
        for key in ("tuned_order", "detuning_percent"):
            yield self.given(key) > capacitors, f"{key} needs a capacitor"
        yield self.given("r_parallel_ohm") > inductors, "r_parallel_ohm needs an inductor"
        if not capacitors and self.reactor_kvar is None:
            no_inductance = True if self.l_mh is None else self.l_mh == 0
            yield no_inductance & (self.r_ohm == 0), "it has no R, L or C: a short circuit"


def shunt_stamps(shunt: Shunt, context: Context) -> list[Stamp]:
    volts = rated_voltage(shunt, context)
    henry, farad = _branch_elements(shunt, volts, context.omega)
    coil = context.s * henry
    if shunt.r_parallel_ohm is not None:
        coil = coil * shunt.r_parallel_ohm / (coil + shunt.r_parallel_ohm)
    impedance = shunt.r_ohm + coil
    if farad is not None:
        susceptance = context.s * farad
        impedance = np.where(susceptance == 0, OPEN_OHM, impedance + 1 / susceptance)
    if shunt.loss_kw is not None:
        siemens = 1e3 * shunt.loss_kw / (shunt.branch_count * volts**2)
        impedance = impedance / (1 + impedance * siemens)
    if shunt.r_across_ohm is not None:
        impedance = impedance / (1 + impedance / shunt.r_across_ohm)
    impedance = np.where(shunt.scale == 0, OPEN_OHM, impedance / (shunt.scale + (shunt.scale == 0)))
    return [Stamp(*wiring(shunt, context), by_branch(*[impedance] * shunt.branch_count), True)]


def _branch_elements(shunt: Shunt, volts: float, omega: float) -> tuple[Any, Any]:
    """L and C of one branch; C is None where there is no capacitor."""
    siemens_per_kvar = 1e3 / (shunt.branch_count * volts**2)
    farad = None if shunt.c_uf is None else shunt.c_uf * 1e-6
    if shunt.capacitor_kvar is not None:
        farad = shunt.capacitor_kvar * siemens_per_kvar / omega
    if shunt.reactor_kvar is not None:
        return 1 / (omega * shunt.reactor_kvar * siemens_per_kvar), farad
    if shunt.tuned_order is not None and farad is not None:
        return np.divide(1, (shunt.tuned_order * omega) ** 2 * farad), farad
    if shunt.detuning_percent is not None and farad is not None:
        return np.divide(shunt.detuning_percent / 100, omega**2 * farad), farad
    return (0.0 if shunt.l_mh is None else shunt.l_mh * 1e-3), farad
