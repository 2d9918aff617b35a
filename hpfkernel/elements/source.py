"""A Thevenin source with harmonic tones."""

from collections.abc import Iterable
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
from pydantic import Field, model_validator

from hpfkernel.blocks.phases import phasor
from hpfkernel.elements.stamp import SEQUENCES, Context, Stamp, by_branch
from hpfkernel.schema.elements import (
    BranchedDevice,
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
_NEGATIVE_KEYS, _ZERO_KEYS = ("z2_ohm", "r2_over_x2"), ("z0_ohm", "r0_over_x0")
_ROWS = {1: np.eye(1), 2: np.array([[1, -1], [1, 1]]) / np.sqrt(2), 3: SEQUENCES}  # by phases


class Tone(Part):
    """One harmonic of a source's voltage.

    Attributes:
        order: The harmonic order. A tone of order 1 unbalances the fundamental.
        percent: Its size, in percent of the nominal voltage.
        angle_deg: Its angle in phase a, in degrees, which the source's own does not shift.
        sequence: With `natural`, phase b lags by the order times 120 degrees.
    """

    order: Order
    percent: Annotated[float, Field(ge=0, le=1000)]
    angle_deg: Number = 0.0
    sequence: Annotated[Literal["natural", "positive", "negative", "zero"], AnyCase] = "natural"


class Source(BranchedDevice):
    """A Thevenin equivalent of the grid upstream.

    Attributes:
        z_sc_ohm: The positive-sequence short-circuit impedance at the fundamental, in ohm.
            0 is an ideal source.
        s_sc_mva: In place of `z_sc_ohm`: the short-circuit power at nominal voltage, in MVA.
        r_over_x: R/X of that impedance.
        x_over_r: In place of `r_over_x`: X/R.
        z0_ohm: The zero-sequence impedance, in ohm; by default the positive.
        r0_over_x0: R/X of the zero sequence; by default that of the positive.
        allow_negative: Accept a negative `z0_ohm` or `r0_over_x0`.
        z2_ohm: The negative-sequence impedance, in ohm; by default the positive.
        r2_over_x2: R/X of the negative sequence; by default that of the positive.
        z2_as_in_opendss: At order h, half the difference of Z1 and Z2 is hR + jX, not R + jhX.
        r_fundamental_ohm: Another resistance at the fundamental alone, in all sequences, in ohm.
        x_fundamental_ohm: Another reactance at the fundamental alone, in all sequences, in ohm.
        v_pu: The fundamental's positive sequence, in p.u. of the node's nominal voltage.
        angle_deg: The angle of its first conductor, in degrees.
        v_at: Where that voltage is held: behind the impedance (`emf`), or at the `terminal`, as
            at a slack bus.
        harmonics: The background distortion, with a row for each tone.
    """

    holds_voltage: ClassVar[bool] = True
    connection: Annotated[Literal["wye", "delta", "floating_wye"], AnyCase] = "wye"  # type: ignore[assignment]
    z_sc_ohm: NonNegative | None = None
    s_sc_mva: Positive | None = None
    r_over_x: NonNegative | None = 0.1
    x_over_r: NonNegative | None = None
    z0_ohm: Number | None = None
    r0_over_x0: Number | None = None
    allow_negative: bool = False
    z2_ohm: NonNegative | None = None
    r2_over_x2: NonNegative | None = None
    z2_as_in_opendss: bool = False
    r_fundamental_ohm: NonNegative | None = None
    x_fundamental_ohm: NonNegative | None = None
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

    def is_stated(self, key: str) -> bool:
        return key != "r_over_x" or key in self.model_fields_set

    def rules(self) -> Rules:
        yield from super().rules()
        yield self.given("z_sc_ohm", "s_sc_mva") == 0, "z_sc_ohm or s_sc_mva is required"
        for keys in (("z_sc_ohm", "s_sc_mva"), ("r_over_x", "x_over_r")):
            yield self.given(*keys) == 2, f"give {keys[0]} or {keys[1]}, not both"
        for sequence, keys in (("negative", _NEGATIVE_KEYS), ("zero", _ZERO_KEYS)):
            if sequence not in self.sequences:
                lack = f"this source has no {sequence} sequence"
                yield self.given(*keys) > 0, f"{lack}, and so no {' or '.join(keys)}"
                yield any(t.sequence == sequence for t in self.harmonics), f"{lack} for a tone"
        for key in _ZERO_KEYS if not self.allow_negative else ():
            negative = self.given(key) and getattr(self, key) < 0
            yield negative, f"{key} is negative; if that is meant, give allow_negative: true"
        given = self.given("r_fundamental_ohm", "x_fundamental_ohm")
        yield given == 1, "give both r_fundamental_ohm and x_fundamental_ohm, or neither"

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
        """Whether it offers all three phases a path to ground."""
        return self.connection == "wye" and len(self.poles) == 3

    @property
    def sequences(self) -> tuple[str, ...]:
        """Those that it has. Of two phases, the positive is their difference."""
        count = len(self.poles)
        return ("positive", "negative")[: max(count - 1, 1)] + ("zero",) * (
            self.connection == "wye" and count > 1
        )

    def is_ideal(self, case: Any) -> bool:
        bare = self.r_fundamental_ohm == self.x_fundamental_ohm == 0
        return self.z_sc_ohm == 0 or self.v_at == "terminal" or bare

    def split_nodes(self) -> Iterable[str]:
        return [self.node] * (self.sequences == ("positive", "zero"))

    def excited_orders(self, case: Any) -> Iterable[int]:
        return [tone.order for tone in self.harmonics]


def source_stamps(source: Source, context: Context) -> list[Stamp]:
    """One branch for each sequence."""
    count, sequences = len(source.poles), source.sequences
    emf = dict.fromkeys(_NATURAL, np.zeros_like(context.s))
    emf["positive"] = (context.h == 1) * phasor(source.v_pu, source.angle_deg)
    for tone in source.harmonics:
        added = (context.h == tone.order) * phasor(tone.percent / 100, tone.angle_deg)
        emf[_sequence(tone, source)] = emf[_sequence(tone, source)] + added
    if count == 2 and source.connection != "wye":  # a single phase, between two conductors
        rows, volts = np.array([[1.0, -1.0]]), np.sqrt(3) * context.topology.nominal[source.node]
    else:
        rows = _ROWS[count][: len(sequences)]
        volts = np.sqrt(count) * context.topology.nominal[source.node]
    ohm = _impedances(source, context)
    impedance, drive = (by_branch(*(part[key] for key in sequences)) for part in (ohm, emf))
    return [Stamp(*context.connect(source, rows), impedance, True, volts * drive)]


def _sequence(tone: Tone, source: Source) -> str:
    if tone.sequence != "natural":
        return tone.sequence
    if len(source.poles) == 3:
        return _NATURAL[tone.order % 3]
    return "zero" if "zero" in source.sequences and tone.order % 2 == 0 else "positive"


def _impedances(source: Source, context: Context) -> dict[str, np.ndarray]:
    first, zero = source.ohms(context.topology.nominal[source.node])
    second = first
    if source.given(*_NEGATIVE_KEYS):
        angle = np.angle(first if source.r2_over_x2 is None else source.r2_over_x2 + 1j)
        second = (abs(first) if source.z2_ohm is None else source.z2_ohm) * np.exp(1j * angle)
    positive, negative, zero = (z.real + 1j * context.h * z.imag for z in (first, second, zero))
    if source.z2_as_in_opendss:  # it scales the imaginary parts of the phases' matrix with h
        mean, gap = (positive + negative) / 2, (positive - negative) / 2
        gap = gap.real * context.h + 1j * gap.imag / np.where(context.h == 0, 1, context.h)
        positive, negative = mean + gap, mean - gap
    ohm = {"positive": positive, "negative": negative, "zero": zero}
    if source.x_fundamental_ohm is not None:
        own = source.r_fundamental_ohm + 1j * source.x_fundamental_ohm  # type: ignore[operator]
        ohm = {key: np.where(context.h == 1, own, value) for key, value in ohm.items()}
    held = (context.h == 1) & (source.v_at == "terminal")
    return ohm | {"positive": np.where(held, 0, ohm["positive"])}
