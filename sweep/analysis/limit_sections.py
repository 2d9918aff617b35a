"""The sections of a file of limits: currents, equipment, and the statistics over an axis."""

import math
import re
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import Discriminator, Field, Tag, field_validator, model_validator

from hpfkernel.files import Only, Schema, nearest
from sweep.analysis.names import EQUIPMENT, VOLTAGE, kind_of

MAX_ORDER = 1000
MAX_LEVELS = 100
KV_ROUNDING = 1e-3  # relative: 39,840 V to ground is a 69 kV node
RATIO_ROUNDING = 1e-6  # relative: a short-circuit ratio that is 20 by hand is not below 20

Percent = Annotated[float, Field(gt=0, le=100)]
Positive = Annotated[float, Field(gt=0)]
Order = Annotated[int, Field(ge=2, le=MAX_ORDER)]
OneOrByName = Annotated[
    Annotated[Positive, Tag("<one>")] | Annotated[dict[str, Positive], Tag("<many>")],
    Discriminator(lambda given: "<many>" if isinstance(given, dict) else "<one>"),
]

_CRITERIA = ("voltages", "currents", "tdd", *VOLTAGE)
_OF_AN_ORDER = r"^[hi][1-9]\d{0,3}$"
_Criterion = Annotated[str, Only(Literal[_CRITERIA] | Annotated[str, Field(pattern=_OF_AN_ORDER)])]


class Section(Schema):
    takes_null: ClassVar[bool] = False

    @field_validator("*", mode="wrap")
    @classmethod
    def _has_a_value_once(cls, given: Any, validate: Any) -> Any:
        if given is None:  # a forgotten number must not switch a limit off
            raise ValueError("has no value; give one, or remove the key")
        value = validate(given)
        if isinstance(value, dict) and len(value) < len(given):
            raise ValueError("names an order twice")
        return value


def is_within(kv: Any, up_to_kv: float | None) -> Any:
    return kv <= (up_to_kv or math.inf) * (1 + KV_ROUNDING)


class _CurrentShares(Section):
    """Limits of a current, as shares of its base.

    Attributes:
        tdd_percent: The limit of total demand distortion (TDD), in percent of the base.
        harmonics_percent: Limits of single harmonic currents by order, in percent of the base.
        from_order_percent: Bands, in percent: each limit holds from its order up to the next band.
        other_harmonics_percent: The limit of every order that is not listed, in percent.
    """

    tdd_percent: Percent | None = None
    harmonics_percent: dict[Order, Percent] = Field(default_factory=dict)
    from_order_percent: dict[Order, Percent] = Field(default_factory=dict)
    other_harmonics_percent: Percent | None = None

    def by_criterion(self, top: int) -> dict[str, float]:
        orders = dict.fromkeys(range(2, top + 1), self.other_harmonics_percent)
        for first, percent in sorted(self.from_order_percent.items()):
            orders |= dict.fromkeys(range(first, top + 1), percent)
        row = {f"i{order}": limit for order, limit in (orders | self.harmonics_percent).items()}
        return {name: limit for name, limit in ({"tdd": self.tdd_percent} | row).items() if limit}


class CurrentClass(_CurrentShares):
    """Limits for connection points up to a voltage, and below a short-circuit ratio.

    Attributes:
        up_to_kv: The highest nominal line-to-line voltage of its points, in kV.
        below_ratio: Its points' short-circuit current over their base current is below this.
    """

    up_to_kv: Positive | None = None
    below_ratio: Positive | None = None

    def holds(self, kv: Any, ratio: Any) -> Any:
        weak = self.below_ratio is None or ratio < self.below_ratio * (1 - RATIO_ROUNDING)
        return is_within(kv, self.up_to_kv) & weak


class Currents(_CurrentShares):
    """At connection points, in percent of their demand or rated current, or in amperes.

    Attributes:
        base: Which current of a point is 100 %: its `demand_a` or its `rated_a`.
        tdd_a: The limit of the root sum square of the harmonic currents, in A.
        harmonics_a: Limits of single harmonic currents by order, in A.
        classes: Limits by voltage and short-circuit ratio, in rising order. A point takes the
            first that holds it.
    """

    base: Literal["demand", "rated"] = "demand"
    tdd_a: Positive | None = None
    harmonics_a: dict[Order, Positive] = Field(default_factory=dict)
    classes: tuple[CurrentClass, ...] = Field(
        (CurrentClass(),), min_length=1, max_length=MAX_LEVELS
    )

    @model_validator(mode="after")
    def _is_clear(self) -> Self:
        if not any(self.table(MAX_ORDER)):
            raise ValueError("sets no limit; add one such as `tdd_percent: 8`")
        parts: list[_CurrentShares] = [self, *self.classes]
        for part in parts:
            if (
                self.tdd_a and part.tdd_percent
            ) or self.harmonics_a.keys() & part.harmonics_percent:
                raise ValueError("limits one current both in amperes and in percent")
        bounds = [(c.up_to_kv or math.inf, c.below_ratio or math.inf) for c in self.classes]
        if bounds != sorted(set(bounds)):
            raise ValueError("classes must be in rising order of up_to_kv, and then of below_ratio")
        return self

    @property
    def in_amperes(self) -> dict[str, float]:
        orders = {f"i{order}": limit for order, limit in self.harmonics_a.items()}
        return ({"tdd": self.tdd_a} if self.tdd_a else {}) | orders

    def table(self, top: int) -> list[dict[str, float]]:
        """For each class, its limits by criterion: tdd, i2, i3, ..."""
        own = self.by_criterion(top)
        return [own | each.by_criterion(top) | self.in_amperes for each in self.classes]


class Equipment(Section):
    """Each limit is one number for all, or numbers by the elements' names.

    Attributes:
        capacitor_current_percent: The limit of a capacitor's RMS current, in percent of rated.
        capacitor_voltage_percent: The limit of a capacitor's RMS voltage, in percent of rated.
        capacitor_kvar_percent: The limit of a capacitor's reactive power, in percent of rated.
        k_factor: The limit of a transformer's K-factor.
        transformer_loss_percent: The limit of a transformer's load loss, in percent of rated.
        neutral_current_a: The limit of a branch's RMS neutral current, in A.
        eddy_loss_percent: For `transformer_loss_percent`: the windings' eddy-current loss at
            rated load, in percent of their resistive loss.
    """

    capacitor_current_percent: OneOrByName | None = None
    capacitor_voltage_percent: OneOrByName | None = None
    capacitor_kvar_percent: OneOrByName | None = None
    k_factor: OneOrByName | None = None
    transformer_loss_percent: OneOrByName | None = None
    neutral_current_a: OneOrByName | None = None
    eddy_loss_percent: Annotated[float, Field(ge=0, le=1000)] | None = None

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        if not self.table():
            raise ValueError("sets no limit; add one such as `capacitor_current_percent: 130`")
        if self.transformer_loss_percent and self.eddy_loss_percent is None:
            raise ValueError("transformer_loss_percent needs eddy_loss_percent")
        return self

    def table(self) -> dict[str, float | dict[str, float]]:
        limits = {re.sub("_(percent|a)$", "", key): limit for key, limit in self}
        return {name: limits[name] for name in EQUIPMENT if limits[name]}


class Rule(Section):
    """A share of the values must keep a multiple of the limit.

    Attributes:
        criteria: Those that it applies to, such as `thd`, `h5` or `i7`; or `voltages`, `currents`.
        share_percent: The share of the values that must keep it, in percent.
        factor: A factor on the limit.
        above_kv: It holds only above this nominal line-to-line voltage, in kV.
        up_to_kv: It holds only up to this nominal line-to-line voltage, in kV.
    """

    criteria: tuple[_Criterion, ...] = Field(min_length=1)
    share_percent: Percent
    factor: Positive = 1
    above_kv: Positive | None = None
    up_to_kv: Positive | None = None

    @field_validator("criteria")
    @classmethod
    def _are_known(cls, names: tuple[str, ...]) -> tuple[str, ...]:
        for name in names:
            if name not in _CRITERIA and not re.fullmatch(_OF_AN_ORDER, name):
                raise ValueError(f"unknown criterion {name!r}{nearest(name, _CRITERIA)}")
        return names

    def covers(self, criterion: str) -> bool:
        return criterion in self.criteria or kind_of(criterion) in self.criteria

    def holds(self, kv: Any) -> Any:
        return is_within(kv, self.up_to_kv) & ~is_within(kv, self.above_kv or -1)


class Statistics(Section):
    """What share of a week's values must keep the limits.

    Attributes:
        share_percent: That share, in percent.
        interval_min: The time that each value stands for, in minutes.
        also: Further rules, each with a share of its own.
        note: A remark that is shown with a verdict over an axis.
    """

    share_percent: Percent = 95
    interval_min: Annotated[int, Field(ge=1, le=1440)] = 10
    also: tuple[Rule, ...] = Field(default=(), max_length=MAX_LEVELS)
    note: str = ""
