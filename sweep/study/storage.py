"""What a study keeps of each case."""

from collections.abc import Collection, Iterator
from typing import TYPE_CHECKING, Literal

from pydantic import Field, NonNegativeInt, field_validator

from hpfkernel.files import Schema, nearest
from sweep.study.axis import Keys

if TYPE_CHECKING:
    from hpfkernel import Case

OPTIONAL: tuple[str, ...] = ("voltage", "current", "thd", "vuf", "line_current", "line_loss")
OPTIONAL += ("line_current_to", "end_current", "neutral_current")
ALWAYS_STORED = ("status", "iterations", "residual", "loop_growth_rate", "growth_rate")
LINE_RESULTS = OPTIONAL[4:]

# The keys that list names, and what each name is of.
_NAMED = {
    "variables": "variable",
    "nodes": "node",
    "voltage_nodes": "node",
    "devices": "device",
    "lines": "line",
}


class Storage(Schema):
    """The study's `store` section. None selects everything."""

    variables: tuple[str, ...] = OPTIONAL[:4]
    nodes: tuple[str, ...] | None = Field(default=None, min_length=1)
    voltage_nodes: tuple[str, ...] | None = Field(default=None, min_length=1)
    devices: tuple[str, ...] | None = Field(default=None, min_length=1)
    lines: tuple[str, ...] | None = Field(default=None, min_length=1)
    harmonics: tuple[NonNegativeInt, ...] | None = Field(default=None, min_length=1)
    modes: bool = True  # with `stability`
    precision: Literal["double", "single"] = "double"

    @field_validator(*_NAMED, "harmonics", mode="before")
    @classmethod
    def _from_one_name(cls, given: object) -> object:
        return [given] if isinstance(given, str | int) else given

    def problems(self, case: "Case", h_max: float, stability: bool) -> Iterator[tuple[Keys, str]]:
        """What is selected but would not be there."""
        known: dict[str, Collection[str]] = {
            "variables": (*OPTIONAL, *ALWAYS_STORED, "connection_current", "neutral_voltage"),
            "nodes": set(case.node_names),
            "voltage_nodes": set(case.node_names),
            "devices": case.devices,
            "lines": case.branches,
        }
        for key in (*known, "harmonics"):
            seen = set()
            for position, item in enumerate(getattr(self, key) or ()):
                if item in seen:
                    yield (key, position), f"{item!r} comes twice"
                elif key == "harmonics" and item > h_max:
                    yield (key, position), f"order {item} is above the largest h_max, {h_max}"
                elif key in known and item not in known[key]:
                    advice = nearest(item, sorted(known[key]))
                    yield (key, position), f"unknown {_NAMED[key]} {item!r}{advice}"
                elif key == "voltage_nodes" and self.nodes and item not in self.nodes:
                    yield (key, position), f"{item!r} is not among the stored `nodes`"
                seen.add(item)
        if "growth_rate" in self.variables and not stability:
            yield ("variables",), "growth_rate needs `stability: true`"
        if "connection_current" in self.variables and not case.connection_points:
            yield ("variables",), "the case has no `connection_points`"
        for name in ("neutral_voltage", "neutral_current"):
            if name in self.variables and not case.topology.has_neutrals:
                yield ("variables",), f"{name} needs a neutral, and no node has a conductor n"
        if "neutral_voltage" in self.variables and "voltage" not in self.variables:
            yield ("variables",), "neutral_voltage is stored with voltage; add that"
        if self.voltage_nodes and "voltage" not in self.variables:
            yield ("voltage_nodes",), "has no effect unless `variables` has voltage"
        has_line_results = bool(set(LINE_RESULTS) & set(self.variables))
        if self.lines and not has_line_results:
            yield ("lines",), "has no effect unless `variables` has line_current or line_loss"
        if has_line_results and not case.branches:
            yield ("variables",), "the case has no lines"

    def resolved(self) -> "Storage":
        """The same selection in its one canonical form."""
        variables = tuple(name for name in OPTIONAL if name in self.variables)
        harmonics = self.harmonics and tuple(sorted(self.harmonics))
        return self.model_copy(update={"variables": variables, "harmonics": harmonics})


def whole_storage(case: "Case", with_lines: bool) -> Storage:
    """Everything that a limit may ask for."""
    names = OPTIONAL if with_lines and case.branches else OPTIONAL[:4]
    absent = () if case.topology.has_neutrals else ("neutral_current",)
    return Storage(variables=tuple(name for name in names if name not in absent), modes=False)
