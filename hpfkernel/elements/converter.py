"""Formers and followers as Thevenin and Norton equivalents for each order and sequence."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any, ClassVar, Literal

import numpy as np

from hpfkernel.blocks.phases import CLARKE, phasor
from hpfkernel.converters.declared import declare_converter
from hpfkernel.converters.emission import Emitting, reported_currents
from hpfkernel.converters.modulation import peak_modulation
from hpfkernel.converters.references import ReferenceLaw
from hpfkernel.converters.response import closed_loop, zero_sequence_impedance
from hpfkernel.elements.stamp import SEQUENCES, Context, Law, Stamp, by_branch
from hpfkernel.files import Fault, InputError
from hpfkernel.model.harmonic import HarmonicModel
from hpfkernel.schema.conductors import PHASES, Phases, spelled
from hpfkernel.schema.converters import ConverterType
from hpfkernel.schema.elements import Device, Remarks, ThreePhaseDevice
from hpfkernel.schema.fields import (
    Name,
    Number,
    PerUnit,
)

_OFF_RATING = 0.15  # a larger difference in voltage is more likely a mistake


class _Converter(Device):
    type: Name

    def mixed_orders(self, case: Any) -> Literal["none", "odd", "all"]:
        own = case.converter_types[self.type]
        if any(order % 2 for order in own.term_orders):
            return "all"
        return "none" if self.holds_voltage and own.has_closed_form else "odd"

    def sideband_offsets(self, case: Any) -> Iterable[int]:
        own = case.converter_types[self.type]
        return () if own.has_closed_form else {4, *own.term_orders, 2 * max(own.term_orders)}

    def misfits(self, case: Any) -> Remarks:
        if case.converter_types[self.type].forms_grid != self.holds_voltage:
            role, end = (
                ("former", "a capacitor") if self.holds_voltage else ("follower", "an inductor")
            )
            yield ("type",), f"the stages of a {role}'s type must end in {end}"


class Former(_Converter, ThreePhaseDevice):
    """A grid-forming converter, with the setpoint of its positive-sequence voltage.

    Attributes:
        type: A name in `converter_types`, whose stages end in a capacitor.
        v_pu: The reference of its terminal voltage, in p.u. of the node's nominal voltage.
        angle_deg: The angle of that reference, in degrees.
    """

    holds_voltage: ClassVar[bool] = True
    v_pu: PerUnit = 1.0
    angle_deg: Number = 0.0

    def is_ideal(self, case: Any) -> bool:
        return case.converter_types[self.type].may_hold_exactly


POWER_KEYS = ("p_kw", "q_kvar", "scale")  # of a follower: they enter its law, and no matrix


class Follower(_Converter):
    """A grid-following converter.

    Attributes:
        type: A name in `converter_types`, whose stages end in an inductor.
        p_kw: Active power over all its phases, in kW, positive when injected into the grid.
        q_kvar: Reactive power over all its phases, in kvar, positive when injected.
        scale: A factor on both powers, and not on the hardware.
        phases: `abc`; or with `legs: 2` one phase such as `a`, to the neutral, or two such as `ab`.
    """

    p_kw: Number
    q_kvar: Number = 0.0
    scale: Number = 1.0
    phases: Phases = PHASES

    def misfits(self, case: Any) -> Remarks:
        yield from super().misfits(case)
        given = spelled(self.phases)
        if case.converter_types[self.type].legs > 2:
            if self.phases != PHASES:
                yield ("phases",), f"type {self.type} takes abc, not {given}; one phase is legs: 2"
        elif len(self.phases) > 2 or not set(self.poles) <= set(PHASES):
            message = f"type {self.type} is single-phase: give phases such as a or ab, not {given}"
            yield ("phases",), message

    def excited_orders(self, case: Any) -> Iterable[int]:
        return (row.order for row in case.converter_types[self.type].emission or ())

    def doubts(self, case: Any) -> Iterator[str]:
        kind = case.converter_types[self.type]
        if kind.legs == 3 and any(row.order % 3 == 0 for row in kind.emission or ()):
            yield "three legs pass no zero sequence, so triplen orders are emitted in the positive"
        if kind.datasheet and abs(kind.datasheet.volts / self.nominal_dq(case) - 1) > _OFF_RATING:
            yield (
                f"the datasheet of type {self.type} is for {kind.datasheet.volts:.4g} V, and the "
                f"nominal voltage between these terminals is {self.nominal_dq(case):.4g} V"
            )

    def branch_weights(self, legs: int) -> np.ndarray:
        """(branch, pole)."""
        return CLARKE[: legs - 1] if legs > 2 else np.array([[1.0, -1.0][: len(self.poles)]])

    def nominal_dq(self, case: Any) -> float:
        """The length of the nominal voltage in its DQ frame; on one phase, the RMS value."""
        volts = case.topology.nominal[self.node]
        if len(self.poles) == 1:
            return volts
        return volts * (2 if self.node in case.topology.split_phase else 3**0.5)

    def sideband_offsets(self, case: Any) -> Iterable[int]:
        """Its power feedback mirrors each frequency about the fundamental."""
        return super().sideband_offsets(case) or ((2,) if self.power() else ())

    def power(self) -> complex:
        """Complex VA injected, over all its phases."""
        return 1e3 * self.scale * (self.p_kw + 1j * self.q_kvar)


def former_stamps(former: Former, context: Context) -> list[Stamp]:
    converter = context.case.converter_types[former.type]
    v_d = np.sqrt(3) * former.v_pu * context.topology.nominal[former.node]
    if context.declared or not converter.has_closed_form:
        model, law = _declared(former, context, angle=by_branch(np.radians(former.angle_deg)))
        emf = model.from_setpoint * phasor(v_d, context.h * former.angle_deg)[:, None]
        wiring = context.connect(former, CLARKE[: converter.legs - 1])
        return [Stamp(*wiring, model.nominal, is_impedance=True, drive=emf, law=law)]
    gain, impedance = context.once(_by_sequence, converter)
    emf = by_branch(np.where(context.h == 1, gain[:, 0], 0) * phasor(v_d, former.angle_deg), 0)
    stamp = Stamp(*context.connect(former, SEQUENCES[:2]), impedance, is_impedance=True, drive=emf)
    return [stamp, *_fourth_leg(former, converter, context)]


def follower_stamps(follower: Follower, context: Context) -> list[Stamp]:
    converter, power = context.case.converter_types[follower.type], follower.power()
    if context.declared or not converter.has_closed_form:
        v_dq = by_branch(follower.nominal_dq(context.case))
        model, law = _declared(follower, context, power=by_branch(power), v_dq=v_dq)
        if converter.dc_link:
            law = replace(law, modulation=partial(peak_modulation, model))
        if converter.emission:
            emitting, table = context.once(_emitting, converter)
            parameters = law.parameters | {"emission": table}
            law = replace(law, current=emitting, parameters=parameters, unknowns=emitting.unknowns)
        wiring = context.connect(follower, follower.branch_weights(converter.legs))
        return [Stamp(*wiring, -model.nominal, law=law)]
    gain, admittance = context.once(_by_sequence, converter)
    reference = context.once(_reference_law, converter.reference)
    law = Law(reference, {"gain": gain * by_branch(np.conj(power), power)})
    stamp = Stamp(*context.connect(follower, SEQUENCES[:2]), admittance, law=law)
    return [stamp, *_fourth_leg(follower, converter, context)]


@contextmanager
def naming_type(name: str) -> Iterator[None]:
    """Place the faults of a closed loop, which knows no name."""
    try:
        yield
    except InputError as error:
        raise InputError(Fault(str(error), f"converter_types.{name}")) from None


def _declared(unit: _Converter, context: Context, **parameters: Any) -> tuple[HarmonicModel, Law]:
    with naming_type(unit.type):
        model = context.once(_compiled, context.case.converter_types[unit.type])

    def sidebands(orders: np.ndarray, u: np.ndarray, *arguments: Any, **keys: Any) -> np.ndarray:
        u, sign = u[:, : model.rows], 1 if unit.holds_voltage else -1
        with naming_type(unit.type):  # a stamp's current flows inwards
            return model.sidebands(orders, u, *arguments, **keys) * sign

    parameters["volts"] = by_branch(context.topology.nominal[unit.node])
    shared = {"matrix": model.matrix}
    return model, Law(
        model, parameters, shared, model.unknowns, case_bytes=model.case_bytes, sidebands=sidebands
    )


def _compiled(converter: ConverterType, context: Context) -> HarmonicModel:
    return HarmonicModel(declare_converter(converter, context.omega), context.orders)


def _emitting(converter: ConverterType, context: Context) -> tuple[Emitting, np.ndarray]:
    law = Emitting(context.once(_compiled, converter), has_twin=not converter.is_symmetric)
    return law, reported_currents(converter, context.orders)


def _reference_law(name: str, context: Context) -> ReferenceLaw:
    return ReferenceLaw(name)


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
