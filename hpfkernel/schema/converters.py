"""The keys of a converter's type: its filter and control stages."""

from typing import Annotated, Any, Literal

from pydantic import AfterValidator, Discriminator, Field, Tag, model_validator

from hpfkernel.schema.designed import Designed
from hpfkernel.schema.fields import (
    AnyCase,
    NonNegative,
    Number,
    Part,
    Positive,
    Rows,
    Rules,
    each_order_once,
)
from hpfkernel.schema.outer_loops import DcLink, Pll
from hpfkernel.schema.periodic import PeriodicModel

MAX_STAGES = 15
OUTER_KEYS = ("pll", "v_filter_s", "dc_link")


def _one_or(count: int, number: Any) -> Any:
    """One number for all phases or axes, or a list with one for each."""
    many = Annotated[tuple[number, ...], Field(min_length=count, max_length=count), Tag("<many>")]
    choose = Discriminator(lambda value: "<many>" if isinstance(value, list | tuple) else "<one>")
    return Annotated[Annotated[number, Tag("<one>")] | many, choose]


PositiveByPhase: Any = _one_or(3, Positive)
NonNegativeByPhase: Any = _one_or(3, NonNegative)
PositiveByAxis: Any = _one_or(2, Positive)
NonNegativeByAxis: Any = _one_or(2, NonNegative)
NumberByAxis: Any = _one_or(2, Number)


class Resonant(Part):
    """A resonant term of a stage's controller.

    Attributes:
        dq_order: Its order in the DQ frame, where 6 acts on the grid's 5th and 7th.
        k_r: Its gain, in the unit of `k_fb` per second.
        bandwidth_hz: Its bandwidth, in Hz. With 0, its gain at the resonance is infinite.
        order: With `legs: 2`, in place of `dq_order`: the grid's order, in the stationary frame.
    """

    dq_order: Annotated[float, Field(gt=0, le=1000)] | None = None
    k_r: NonNegative
    bandwidth_hz: NonNegative = 0.0
    order: Annotated[float, Field(gt=1, le=1000)] | None = None

    @property
    def tuning(self) -> Any:
        """Its pole over the fundamental, in its own frame."""
        return self.dq_order if self.order is None else self.order

    def rules(self) -> Rules:
        yield self.given("dq_order", "order") != 1, "give dq_order, or with legs: 2 order"


class _Stage(Part):
    """The controller of a stage. Each gain is one number, or a list for D and Q.

    Attributes:
        k_fb: The feedback gain, in ohm for an inductor and S for a capacitor. Without it the
            stage has no controller.
        t_fb_s: The integration time, in s. Without it the feedback is P-only.
        k_ft: The feed-through gain of the next outer voltage or current.
        k_ff: A factor on the feed-forward.
        resonant: Resonant terms, in parallel with the feedback.
    """

    k_fb: NonNegativeByAxis | None = None
    t_fb_s: PositiveByAxis | None = None
    k_ft: NumberByAxis = 0.0
    k_ff: NumberByAxis = 1.0
    resonant: Annotated[Rows[Resonant], Field(max_length=20)] = ()

    @property
    def controlled(self) -> bool:
        return self.k_fb is not None

    @property
    def symmetric(self) -> bool:
        """Whether it has one value for all phases, and one gain for both axes."""
        return not any(isinstance(value, tuple) for key, value in self if key != "resonant")

    def rules(self) -> Rules:
        if not self.controlled:
            message = "a stage without k_fb has no controller, so no other gains either"
            yield self.t_fb_s is not None or bool(self.resonant), message
            yield (self.k_ft != 0) | (self.k_ff != 1), message
        for index, term in enumerate(self.resonant):
            for other in self.resonant[:index]:
                key = "dq_order" if term.order is None else "order"
                yield term.tuning == other.tuning, f"two resonant terms have one {key}"


class InductorStage(_Stage):
    """A series inductor, and the controller of its current.

    Attributes:
        l_mh: The inductance, in mH: one number, or a list for a, b and c.
        r_ohm: The resistance in series, in ohm: one number, or a list for a, b and c.
    """

    l_mh: PositiveByPhase
    r_ohm: NonNegativeByPhase = 0.0

    @model_validator(mode="before")
    @classmethod
    def _refuse_both_elements(cls, data: Any) -> Any:
        if isinstance(data, dict) and "c_uf" in data:
            raise ValueError("a stage has l_mh or c_uf; give the capacitor a stage of its own")
        return data


class CapacitorStage(_Stage):
    """A shunt capacitor, and the controller of its voltage.

    Attributes:
        c_uf: The capacitance, in uF: one number, or a list for a, b and c.
        g_siemens: A conductance across the stage, in S: one number, or a list for a, b and c.
        r_damp_ohm: A resistor in series with the capacitor, in ohm: one number, or a list of three.
    """

    c_uf: PositiveByPhase
    g_siemens: NonNegativeByPhase = 0.0
    r_damp_ohm: NonNegativeByPhase = 0.0


def _stage_kind(stage: Any) -> str:
    keys = stage.keys() if isinstance(stage, dict) else getattr(stage, "__dict__", {}).keys()
    capacitive = "l_mh" not in keys and keys & {"c_uf", "g_siemens", "r_damp_ohm"}
    return "<capacitor>" if capacitive else "<inductor>"


Stage = Annotated[
    Annotated[InductorStage, Tag("<inductor>")] | Annotated[CapacitorStage, Tag("<capacitor>")],
    Discriminator(_stage_kind),
]


class ReportedCurrent(Part):
    """A row of a test report: a harmonic current into the grid, on a clean and stiff supply.

    Attributes:
        order: The harmonic order.
        i_a: The RMS current, in A.
        percent: In place of `i_a`: the current in percent of `i_rated_a`.
        angle_deg: Its angle, in degrees, when the fundamental voltage has the angle 0.
    """

    order: Annotated[int, Field(ge=2, le=10_000)]
    i_a: NonNegative | None = None
    percent: Annotated[float, Field(ge=0, le=100)] | None = None
    angle_deg: Number = 0.0

    def rules(self) -> Rules:
        yield self.given("i_a", "percent") != 1, "give either i_a or percent"

    def amperes(self, rated: Any) -> Any:
        return self.i_a if self.percent is None else self.percent / 100 * rated

    def sequence(self, legs: int) -> int:
        """Phase b lags by this times 120 degrees. Three legs pass no zero sequence."""
        return self.order % 3 or int(legs == 3)


class ConverterType(Designed):
    """A converter's hardware and control, as stages from the actuator outwards.

    Attributes:
        datasheet: In place of `legs` and `stages`: a typical follower for a rating. Keys beside
            it override the design.
        legs: 3, or 4 with a neutral; or 2 for a single-phase follower.
        stages: From the actuator outwards: an inductor, then capacitors and inductors in turn.
            A follower's end in an inductor, and a former's in a capacitor.
        reference: A follower's law from power to current: `reciprocal` divides by v_D, `taylor2`
            is its second-order expansion, and `instantaneous` divides by the whole voltage.
        delay_s: The delay of the actuator's voltages, in s.
        hardware: A periodic model of your own, in the phases, in place of the stages' filter.
        control: A periodic model of your own, in the DQ frame, in place of their controllers.
        role: With both `hardware` and `control`, and so no stages: what kind of converter it is.
        pll: A follower's phase-locked loop. Without it, synchronisation is ideal.
        v_filter_s: The time constant of a lag on the voltage that the reference law sees, in s.
        dc_link: A follower's DC capacitor and its controller. Without it, the DC side is stiff.
        i_rated_a: The rated RMS current of each phase, in A. It limits nothing.
        emission: The harmonic currents of a test report, with a row for each order.
    """

    legs: Annotated[int, Field(ge=2, le=4)]
    stages: Annotated[tuple[Stage, ...], Field(max_length=MAX_STAGES)] = ()
    reference: Annotated[Literal["reciprocal", "taylor2", "instantaneous"], AnyCase] = "reciprocal"
    delay_s: Annotated[float, Field(ge=0, le=0.01)] = 0.0
    hardware: PeriodicModel | None = None
    control: PeriodicModel | None = None
    role: Annotated[Literal["former", "follower"], AnyCase] | None = None
    pll: Pll | None = None
    v_filter_s: Annotated[float, Field(ge=0, le=100)] | None = None
    dc_link: DcLink | None = None
    i_rated_a: Positive | None = None
    emission: Annotated[Rows[ReportedCurrent], AfterValidator(each_order_once)] | None = None

    @property
    def forms_grid(self) -> bool:
        return isinstance(self.stages[-1], CapacitorStage) if self.stages else self.role == "former"

    @property
    def has_outer_loops(self) -> bool:
        """Whether its reference has states of its own. One phase always takes a SOGI."""
        return self.legs == 2 or self.given(*OUTER_KEYS) > 0

    @property
    def has_closed_form(self) -> bool:
        is_plain = not (self.has_outer_loops or self.emission)
        return is_plain and self.is_symmetric

    @property
    def is_symmetric(self) -> bool:
        """Whether it is the same in three phases and both axes, and so makes no harmonics."""
        has_own_models = self.given("hardware", "control")
        return self.legs > 2 and not has_own_models and all(x.symmetric for x in self.stages)

    @property
    def term_orders(self) -> set[int]:
        """The orders at which a user's own models vary, and 0."""
        models = (model for model in (self.hardware, self.control) if model is not None)
        return {term.order for model in models for _, terms in model for term in terms} | {0}

    @property
    def may_hold_exactly(self) -> bool:
        """Whether its output can be independent of the grid at the fundamental."""
        if not self.has_closed_form:
            return True
        return self.stages[-1].t_fb_s is not None or self.stages[-1].k_ft == 1

    def rules(self) -> Rules:
        if self.given("hardware", "control") == 2:
            yield bool(self.stages), "with both hardware and control, give no stages"
            yield self.role is None, "with both hardware and control, give role: former or follower"
        else:
            yield not self.stages, "stages is required, with at least one stage"
            yield self.role is not None, "role is only for a type without stages"
        in_turn = all(
            isinstance(stage, CapacitorStage) == bool(index % 2)
            for index, stage in enumerate(self.stages)
        )
        yield not in_turn, "stages must start with an inductor, then be C and L in turn"
        pattern = "".join("c" if stage.controlled else "-" for stage in self.stages)
        if self.control is None:
            # A reference that skips one stage would be volts where amperes belong, or the reverse.
            yield (
                "-" in pattern.replace("--", ""),
                "give every stage a k_fb, or leave it out of adjacent pairs",
            )
        else:
            yield "c" in pattern, "control replaces the stages' controllers: give them no k_fb"
        yield from self._signal_rules()
        yield from self._follower_rules()

    def _follower_rules(self) -> Rules:
        for key in (*OUTER_KEYS, "emission"):
            yield self.forms_grid and self.given(key), f"{key} is only for a follower's type"
        message = "dc_link needs the actuator's current: give the filter as stages, not as hardware"
        yield self.given("dc_link", "hardware") == 2, message
        in_percent = any(row.percent is not None for row in self.emission or ())
        yield in_percent and self.i_rated_a is None, "emission in percent needs i_rated_a"
        if self.datasheet is not None:
            message = "a datasheet with v_ln_v has legs: 2, and one with v_ll_kv has 3 or 4"
            yield (self.legs == 2) != (self.datasheet.v_ln_v is not None), message
        terms = [term for stage in self.stages for term in stage.resonant]
        if self.legs > 2:
            message = "with three phases, a resonant term takes dq_order: 6 acts on orders 5 and 7"
            yield any(term.order is not None for term in terms), message
            return
        yield self.forms_grid, "legs: 2 is only for a follower, whose stages end in an inductor"
        yield self.given("hardware", "control"), "legs: 2 takes stages, not hardware or control"
        message = "legs: 2 has one phase and no D and Q axes: give one number, not a list"
        yield not all(stage.symmetric for stage in self.stages), message
        message = "with legs: 2, a resonant term takes the grid's order, such as order: 3"
        yield any(term.dq_order is not None for term in terms), message

    def _signal_rules(self) -> Rules:
        """The control measures each of the hardware's three-phase outputs, and its disturbance."""
        measured = len(self.stages)
        if self.hardware is not None:
            measured = measured or -(-max(self.hardware.counts("y")) // 3)
            yield from self.hardware.misfits("hardware", u=3, w=3, y=3 * measured)
        if self.control is not None:
            yield from self.control.misfits("control", u=2 * measured + 2, w=2, y=2)
