"""The keys of a transformer of two or more windings. `cores` has its equations."""

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Annotated, Any, ClassVar, NamedTuple

from pydantic import Field

from hpfkernel.schema.conductors import GROUND, NEUTRAL, PHASES, Labels, Phases
from hpfkernel.schema.elements import End, Keys, TwoEnded
from hpfkernel.schema.fields import Name, NonNegative, Number, Part, Positive, Rules, Share

MAX_WINDINGS = 32

Tap = Annotated[float, Field(ge=0.1, le=10)]
Shift = Annotated[float, Field(ge=-360, le=360)]
Group = Annotated[str, Field(max_length=8)]
Pairwise = Annotated[tuple[NonNegative, ...], Field(max_length=MAX_WINDINGS)]

_ZERO_CORE_KEYS = ("from_share0", "rm0_percent", "xm0_percent")
_KIND, _CLOCK = "(d|[yz]n?)", r"(1[01]|\d)"


def volts_to_ground(labels: Sequence[str], rated: float) -> float:
    """Of a winding's level; 0 if its place says nothing of that, as with a booster."""
    live = [label for label in labels if label not in (NEUTRAL, GROUND)]
    if len(labels) < 3 and not (live and set(live) <= {*PHASES}):
        return 0.0
    return rated if len(labels) < 3 and len(live) == 1 else rated / 3**0.5


class VectorGroup(NamedTuple):
    from_winding: str  # d, y, yn, z or zn
    to_winding: str
    clock: int  # the to side lags by 30 degrees for each


class Side(NamedTuple):
    """Any winding, whether the from, the to or a further one."""

    node: str
    labels: Labels
    kind: str  # d, y, yn, z or zn; empty for a single-phase unit
    clock: int
    shift_deg: float
    volts: float  # rated: across a single-phase winding, or of a phase to the star point
    tap: float


class Winding(Part):
    """A third or later winding. Its lists have an entry for each earlier one: from, to, and on.

    Attributes:
        node: The name of its node.
        phases: Its conductors, such as `abc`, `abcn` or `gb`.
        v_kv: Its rated voltage, in kV: line to line, or across a single-phase winding.
        tap_pu: A factor on its rated voltage.
        vector_group: For three phases: its connection and clock number, such as `d11` or `yn0`.
        shift_deg: A further lag, in degrees.
        r_percent: The short-circuit resistance to each earlier winding, in percent on `s_kva`.
        x_percent: The short-circuit reactance to each earlier winding, in percent on `s_kva`.
        r0_percent: The same resistances in the zero sequence, in percent.
        x0_percent: The same reactances in the zero sequence, in percent.
    """

    fits_in_row: ClassVar[bool] = True
    node: Name
    phases: Phases = PHASES
    v_kv: Positive
    tap_pu: Tap = 1.0
    vector_group: Group | None = None
    shift_deg: Shift = 0.0
    r_percent: Annotated[tuple[Number, ...], Field(max_length=MAX_WINDINGS)]
    x_percent: Pairwise
    r0_percent: Pairwise | None = None
    x0_percent: Pairwise | None = None


class Transformer(TwoEnded):
    """A transformer: three-phase with a vector group, or single-phase without one.

    Attributes:
        s_kva: The whole unit's rating, in kVA: the base of all percentages.
        v_from_kv: The rated voltage of the `from` side, in kV: line to line, or across a
            single-phase winding.
        v_to_kv: The rated voltage of the `to` side, in kV, likewise.
        r_percent: The short-circuit resistance of both windings together, in percent.
        x_percent: The short-circuit reactance of both windings together, in percent.
        uk_percent: In place of `x_percent`: the nameplate's short-circuit voltage, in percent.
        load_loss_kw: In place of `r_percent`: the nameplate's load loss, in kW.
        no_load_loss_kw: In place of `iron_loss_percent`: the nameplate's no-load loss, in kW.
        vector_group: For three phases: D, Y, YN, Z or ZN for each side, and the clock number, as
            in `Dyn11`. `YNa0` is an autotransformer.
        r0_percent: The zero-sequence resistance, in percent; by default the positive.
        x0_percent: The zero-sequence reactance, in percent; by default the positive.
        tap_from_pu: A factor on the rated voltage of the `from` side.
        tap_to_pu: A factor on the rated voltage of the `to` side.
        iron_loss_percent: The active no-load current, in percent.
        magnetising_percent: The reactive no-load current, in percent.
        from_share: The part of the short-circuit impedance, from 0 to 1, between the `from` side
            and the magnetising branch.
        from_share0: For YNyn: that part in the zero sequence.
        rm0_percent: For YNyn: the zero sequence's magnetising resistance, in series, in percent.
        xm0_percent: For YNyn: the zero sequence's magnetising reactance, in percent.
        shift_deg: A further lag of the `to` side, in degrees, as for 18-pulse sets.
        constant_x_over_r: The resistance grows with the order, to allow for eddy currents.
        allow_negative: Accept negative resistances and reactances, as in a grid's equivalent.
        antifloat_ppm: OpenDSS's `ppm_antifloat`: a susceptance from each winding to ground, in
            millionths of the rating.
        further_windings: The third and later windings, such as the other half of a centre tap.
        core_share: With further windings: the part of the `from` winding's own leakage, from 0
            to 1, before the magnetising branch. By default that branch lies at the `to` winding.
    """

    s_kva: Positive
    v_from_kv: Positive
    v_to_kv: Positive
    r_percent: Number | None = None
    x_percent: Number | None = None
    uk_percent: Positive | None = None
    load_loss_kw: NonNegative | None = None
    no_load_loss_kw: NonNegative | None = None
    vector_group: Group | None = None
    r0_percent: Number | None = None
    x0_percent: Number | None = None
    tap_from_pu: Tap = 1.0
    tap_to_pu: Tap = 1.0
    iron_loss_percent: NonNegative = 0.0
    magnetising_percent: NonNegative = 0.0
    from_share: Share = 1.0
    from_share0: Share | None = None
    rm0_percent: NonNegative | None = None
    xm0_percent: Positive | None = None
    shift_deg: Shift = 0.0
    constant_x_over_r: bool = False
    allow_negative: bool = False
    antifloat_ppm: Annotated[float, Field(ge=-1e6, le=1e6)] = 0.0
    further_windings: Annotated[tuple[Winding, ...], Field(max_length=MAX_WINDINGS - 2)] = ()
    core_share: Share | None = None

    @classmethod
    def named_nodes(cls, data: Mapping[str, Any]) -> Iterator[tuple[Keys, Any]]:
        yield from super().named_nodes(data)
        further = data.get("further_windings")
        for index, winding in enumerate(further) if isinstance(further, list | tuple) else ():
            keys = winding if isinstance(winding, dict) else getattr(winding, "__dict__", {})
            yield ("further_windings", index, "node"), keys.get("node")

    @property
    def ends(self) -> tuple[End, ...]:
        return (*super().ends, *((each.node, each.phases) for each in self.further_windings))

    @property
    def is_auto(self) -> bool:
        """Its from and to windings share their star point."""
        return (self.vector_group or "").lower() == "yna0"

    @property
    def group(self) -> VectorGroup | None:
        text = "ynyn0" if self.is_auto else (self.vector_group or "").lower()
        match = re.fullmatch(_KIND + _KIND + _CLOCK, text)
        return VectorGroup(match[1], match[2], int(match[3])) if match else None

    @property
    def core_va(self) -> float:
        return 1e3 * self.s_kva / (3 if self.vector_group else 1)

    def sides(self) -> list[Side]:
        near, far, clock = self.group or ("", "", 0)
        base = 3**0.5 if self.vector_group else 1
        first, second = super().ends
        sides = [
            Side(*first, near, 0, 0.0, 1e3 * self.v_from_kv / base, self.tap_from_pu),
            Side(*second, far, clock, self.shift_deg, 1e3 * self.v_to_kv / base, self.tap_to_pu),
        ]
        for each in self.further_windings:
            match = re.fullmatch(_KIND + _CLOCK, (each.vector_group or "").lower())
            group = (match[1], int(match[2])) if match else ("", 0)
            rating = each.shift_deg, 1e3 * each.v_kv / base, each.tap_pu
            sides.append(Side(each.node, each.phases, *group, *rating))
        return sides

    @property
    def leakage_percent(self) -> complex:
        """R + jX between the windings, at the fundamental."""
        r = self._percent(self.load_loss_kw, self.r_percent)
        x = self.x_percent if self.uk_percent is None else max(self.uk_percent**2 - r**2, 0) ** 0.5
        return complex(r, x or 0)

    @property
    def leakage0_percent(self) -> complex:
        """In the zero sequence."""
        r = self.leakage_percent.real if self.r0_percent is None else self.r0_percent
        return complex(r, self.leakage_percent.imag if self.x0_percent is None else self.x0_percent)

    @property
    def iron_percent(self) -> float:
        return self._percent(self.no_load_loss_kw, self.iron_loss_percent)

    def _percent(self, loss_kw: float | None, otherwise: float | None) -> float:
        return otherwise or 0.0 if loss_kw is None else 100 * loss_kw / self.s_kva

    def _impedance_rules(self) -> Rules:
        pairs = ("r_percent", "load_loss_kw"), ("x_percent", "uk_percent")
        for first, second in pairs:
            yield self.given(first, second) == 0, f"{first} or {second} is required"
            yield self.given(first, second) == 2, f"give {first} or {second}, not both"
        for key in (
            () if self.allow_negative else ("r_percent", "x_percent", "r0_percent", "x0_percent")
        ):
            negative = (getattr(self, key) or 0) < 0
            yield negative, f"{key} is negative; if that is meant, give allow_negative: true"
        twice = self.no_load_loss_kw is not None and self.iron_loss_percent > 0
        yield twice, "give iron_loss_percent or no_load_loss_kw, not both"
        if all(self.given(*pair) == 1 for pair in pairs):
            r = self.leakage_percent.real
            yield self.leakage_percent == 0, "r_percent and x_percent are both zero"
            yield r > (self.uk_percent or r), f"its resistance, {r:.4g} %, is above uk_percent"
        yield (
            bool(self.no_load_loss_kw) and self.iron_percent > 100,
            "no_load_loss_kw is above s_kva",
        )

    def rules(self) -> Rules:
        yield from super().rules()
        yield from self._impedance_rules()
        yield from self._further_rules()
        counts = {len(labels) for _, labels in self.ends}
        grounded = any(set(labels) == {GROUND} for _, labels in self.ends)
        yield grounded, "a winding lies on the ground alone"
        if max(counts) < 3:
            for key in ("vector_group", "r0_percent", "x0_percent", *_ZERO_CORE_KEYS):
                yield self.given(key) > 0, f"a single-phase unit has no {key}"
            yield self.shift_deg != 0, "a single-phase unit has no shift_deg"
        elif not counts <= {3, 4}:
            yield True, "a three-phase unit needs three phases at both ends"
        elif group := self.group:
            yield from self._three_phase_rules(group)
        else:
            yield True, "a three-phase unit needs a vector_group such as Dyn11, YNyn0 or Dd0"

    def _three_phase_rules(self, group: VectorGroup) -> Rules:
        names = [None, self.vector_group, *(each.vector_group for each in self.further_windings)]
        for side, name in zip(self.sides(), names, strict=True):
            if not side.kind:
                yield True, "a further winding needs a vector_group such as d11 or yn0"
                continue
            odd = group.from_winding.startswith("y") != side.kind.startswith("y")
            yield side.clock % 2 != odd, f"there is no vector group {name}"
            star = len(side.labels) == 4 and not side.kind.endswith("n")
            yield (
                star,
                f"the {side.kind} winding at {side.node} has no star point to connect",
            )
        for key in _ZERO_CORE_KEYS if group[:2] != ("yn", "yn") else ():
            yield self.given(key) > 0, f"{key} is for YNyn units; give r0_percent, x0_percent"
        yield self.given("rm0_percent") > self.given("xm0_percent"), "xm0_percent is required"
        yield (
            self.is_auto and len(self.phases) > 3,
            "to_phases names an autotransformer's star point",
        )

    def _further_rules(self) -> Rules:
        if not self.further_windings:
            yield self.core_share is not None, "core_share needs further_windings; give from_share"
            return
        for key in ("from_share", *_ZERO_CORE_KEYS):
            is_set = getattr(self, key) != type(self).model_fields[key].default
            yield is_set, f"{key} is for two windings"
        zigzag = any(side.kind.startswith("z") for side in self.sides())
        yield zigzag, "a zigzag winding cannot go with further_windings"
        for count, each in enumerate(self.further_windings, 2):
            lists = each.r_percent, each.x_percent, each.r0_percent, each.x0_percent
            if any(values is not None and len(values) != count for values in lists):
                yield (
                    True,
                    f"winding {count + 1} needs lists of {count}: an entry for each before it",
                )
            else:
                bare = any(r + x == 0 for r, x in zip(each.r_percent, each.x_percent, strict=True))
                yield bare, f"winding {count + 1} has no impedance to an earlier one"
            three_phase = each.given("vector_group", "r0_percent", "x0_percent") or each.shift_deg
            single = bool(three_phase) and len(self.phases) < 3
            yield single, "a single-phase winding has no vector_group, shift_deg or zero sequence"

    def doubts(self, case: Any) -> Iterator[str]:
        if any(min(each.r_percent) < 0 for each in self.further_windings):
            yield "a short-circuit resistance is negative, which no real transformer has"

    def ratings(self) -> tuple[float, ...]:
        kvs = self.v_from_kv, self.v_to_kv, *(each.v_kv for each in self.further_windings)
        pairs = zip(self.ends, kvs, strict=True)
        return tuple(volts_to_ground(labels, 1e3 * kv) for (_, labels), kv in pairs)

    def split_nodes(self) -> set[str]:
        """A centre tap: one winding runs to the ground or neutral, and another from it."""
        single = [end for end in self.ends[1:] if len(end[1]) < 3]
        outward = {node for node, labels in single if labels[0] in (NEUTRAL, GROUND)}
        return {n for n, labels in single if n in outward and labels[0] not in (NEUTRAL, GROUND)}
