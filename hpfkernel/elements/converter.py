"""Formers and followers as Thevenin and Norton equivalents for each order and sequence."""

from typing import Any, ClassVar, Literal

import numpy as np

from hpfkernel.converters.references import REFERENCE_LAWS
from hpfkernel.converters.response import closed_loop, zero_sequence_impedance
from hpfkernel.elements.stamp import SEQUENCES, Context, Law, Stamp, by_branch, phasor
from hpfkernel.schema.converters import ConverterType
from hpfkernel.schema.elements import (
    Remarks,
    ThreePhaseDevice,
)
from hpfkernel.schema.fields import (
    Name,
    Number,
    PerUnit,
)


class _Converter(ThreePhaseDevice):
    type: Name

    def mixed_orders(self, case: Any) -> Literal["none", "odd", "all"]:
        own = case.converter_types[self.type]
        if any(order % 2 for order in own.term_orders):
            return "all"
        return "none" if self.holds_voltage and own.has_closed_form else "odd"

    def misfits(self, case: Any) -> Remarks:
        if case.converter_types[self.type].forms_grid != self.holds_voltage:
            role, end = (
                ("former", "a capacitor") if self.holds_voltage else ("follower", "an inductor")
            )
            yield ("type",), f"the stages of a {role}'s type must end in {end}"


class Former(_Converter):
    """A grid-forming converter, with the setpoint of its positive-sequence voltage."""

    holds_voltage: ClassVar[bool] = True
    v_pu: PerUnit = 1.0
    angle_deg: Number = 0.0

    def is_ideal(self, case: Any) -> bool:
        return case.converter_types[self.type].may_hold_exactly


POWER_KEYS = ("p_kw", "q_kvar", "scale")  # of a follower: they enter its law, and no matrix


class Follower(_Converter):
    """A grid-following converter; power is positive when injected into the grid."""

    p_kw: Number
    q_kvar: Number = 0.0
    scale: Number = 1.0

    def power(self) -> complex:
        """Complex VA injected, over all three phases."""
        return 1e3 * self.scale * (self.p_kw + 1j * self.q_kvar)


def former_stamps(former: Former, context: Context) -> list[Stamp]:
    converter = context.case.converter_types[former.type]
    gain, impedance = context.once(_by_sequence, converter)
    volts = phasor(
        np.sqrt(3) * former.v_pu * context.topology.nominal[former.node], former.angle_deg
    )
    emf = by_branch(np.where(context.h == 1, gain[:, 0], 0) * volts, 0)
    stamp = Stamp(*context.connect(former, SEQUENCES[:2]), impedance, is_impedance=True, drive=emf)
    return [stamp, *_fourth_leg(former, converter, context)]


def follower_stamps(follower: Follower, context: Context) -> list[Stamp]:
    converter = context.case.converter_types[follower.type]
    gain, admittance = context.once(_by_sequence, converter)
    power = follower.power()
    law = Law(
        REFERENCE_LAWS[converter.reference], {"gain": gain * by_branch(np.conj(power), power)}
    )
    stamp = Stamp(*context.connect(follower, SEQUENCES[:2]), admittance, law=law)
    return [stamp, *_fourth_leg(follower, converter, context)]


def _by_sequence(converter: ConverterType, context: Context) -> tuple[np.ndarray, np.ndarray]:
    """The gain from the reference, and the output immittance: (order, sequence, case)."""
    signed = np.stack([context.h, -context.h], axis=1)
    gain, from_terminal = closed_loop(converter, signed, context.omega)
    immittance = -from_terminal  # a stamp's current flows inwards
    for response in (gain, immittance):  # a negative-sequence phasor is the conjugate of order -h
        np.conjugate(response[:, 1], out=response[:, 1])
    return gain, immittance


def _fourth_leg(unit: _Converter, converter: ConverterType, context: Context) -> list[Stamp]:
    if converter.legs == 3:
        return []
    impedance = by_branch(zero_sequence_impedance(converter, context.s))
    return [Stamp(*context.connect(unit, SEQUENCES[2:]), impedance, is_impedance=True)]
