"""A Thevenin source with harmonic tones."""

from collections.abc import Iterable
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
from pydantic import Field

from hpfkernel.elements.stamp import SEQUENCES, Context, Stamp, by_branch, phasor
from hpfkernel.schema.elements import (
    ThreePhaseDevice,
)
from hpfkernel.schema.fields import (
    AnyCase,
    NonNegative,
    Number,
    Order,
    Part,
    PerUnit,
    Rows,
)

_NATURAL = ("zero", "positive", "negative")  # by the order's remainder over 3


class Tone(Part):
    """One harmonic of a source's voltage."""

    order: Order
    percent: Annotated[float, Field(ge=0, le=1000)]
    angle_deg: Number = 0.0
    sequence: Annotated[Literal["natural", "positive", "negative", "zero"], AnyCase] = "natural"


class Source(ThreePhaseDevice):
    """A Thevenin equivalent of the grid upstream."""

    holds_voltage: ClassVar[bool] = True
    z_sc_ohm: NonNegative
    r_over_x: NonNegative = 0.1
    z0_ohm: NonNegative | None = None
    r0_over_x0: NonNegative | None = None
    v_pu: PerUnit = 1.0
    angle_deg: Number = 0.0
    v_at: Annotated[Literal["emf", "terminal"], AnyCase] = "emf"
    harmonics: Rows[Tone] = ()

    @property
    def grounds_its_node(self) -> bool:
        """Whether it offers the zero sequence a path."""
        return True

    def is_ideal(self, case: Any) -> bool:
        return self.z_sc_ohm == 0 or self.v_at == "terminal"

    def excited_orders(self, case: Any) -> Iterable[int]:
        return [tone.order for tone in self.harmonics]


def source_stamps(source: Source, context: Context) -> list[Stamp]:
    """One branch for each sequence."""
    positive = _impedance(source.z_sc_ohm, source.r_over_x, context)
    zero = _impedance(
        source.z_sc_ohm if source.z0_ohm is None else source.z0_ohm,
        source.r_over_x if source.r0_over_x0 is None else source.r0_over_x0,
        context,
    )
    nothing = np.zeros_like(context.s)
    emf = dict.fromkeys(("positive", "negative", "zero"), nothing)
    emf["positive"] = (context.h == 1) * phasor(source.v_pu, source.angle_deg)
    for tone in source.harmonics:
        added = (context.h == tone.order) * phasor(tone.percent / 100, tone.angle_deg)
        emf[_sequence(tone)] = emf[_sequence(tone)] + added
    volts = np.sqrt(3) * context.topology.nominal[source.node]
    held = (context.h == 1) & (source.v_at == "terminal")
    impedance = by_branch(np.where(held, 0, positive), positive, zero)
    return [
        Stamp(
            *context.connect(source, SEQUENCES), impedance, True, volts * by_branch(*emf.values())
        )
    ]


def _sequence(tone: Tone) -> str:
    return _NATURAL[tone.order % 3] if tone.sequence == "natural" else tone.sequence


def _impedance(magnitude: Any, r_over_x: Any, context: Context) -> np.ndarray:
    return magnitude / np.hypot(1, r_over_x) * (r_over_x + 1j * context.h)
