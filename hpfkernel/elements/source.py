"""A Thevenin source with harmonic tones."""

from collections.abc import Iterable
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
from pydantic import Field, model_validator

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
    Positive,
    Rows,
    Rules,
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
    z_sc_ohm: NonNegative | None = None
    s_sc_mva: Positive | None = None
    r_over_x: NonNegative | None = 0.1
    x_over_r: NonNegative | None = None
    z0_ohm: NonNegative | None = None
    r0_over_x0: NonNegative | None = None
    v_pu: PerUnit = 1.0
    angle_deg: Number = 0.0
    v_at: Annotated[Literal["emf", "terminal"], AnyCase] = "emf"
    harmonics: Rows[Tone] = ()

    @model_validator(mode="before")
    @classmethod
    def _default_ratio(cls, data: Any) -> Any:
        """`r_over_x` has its default only where `x_over_r` does not stand in for it."""
        if not isinstance(data, dict) or data.get("r_over_x") is not None:
            return data
        rest = {key: value for key, value in data.items() if key != "r_over_x"}
        return rest if data.get("x_over_r") is None else rest | {"r_over_x": None}

    def rules(self) -> Rules:
        yield from super().rules()
        yield self.given("z_sc_ohm", "s_sc_mva") == 0, "z_sc_ohm or s_sc_mva is required"
        for keys in (("z_sc_ohm", "s_sc_mva"), ("r_over_x", "x_over_r")):
            yield self.given(*keys) == 2, f"give {keys[0]} or {keys[1]}, not both"

    def ohms(self, nominal: float) -> tuple[Any, Any]:
        """R + jX at the fundamental, in the positive and the zero sequence."""
        size: Any = (
            self.z_sc_ohm if self.s_sc_mva is None else 3 * nominal**2 / (1e6 * self.s_sc_mva)
        )
        own = 1 + 1j * self.x_over_r if self.r_over_x is None else self.r_over_x + 1j  # type: ignore[operator]
        zero = own if self.r0_over_x0 is None else self.r0_over_x0 + 1j
        size0 = size if self.z0_ohm is None else self.z0_ohm
        return size / abs(own) * own, size0 / abs(zero) * zero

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
    ohms = source.ohms(context.topology.nominal[source.node])
    positive, zero = (ohm.real + 1j * context.h * ohm.imag for ohm in ohms)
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
