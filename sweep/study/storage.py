"""What a study keeps of each case."""

from collections.abc import Collection, Iterator
from typing import TYPE_CHECKING, Annotated, Literal

from pydantic import Field, NonNegativeInt, field_validator

from hpfkernel.files import Also, Only, Schema, nearest
from sweep.study.axis import Keys

if TYPE_CHECKING:
    from hpfkernel import Case

OPTIONAL: tuple[str, ...] = ("voltage", "current", "thd", "vuf", "line_current", "line_loss")
OPTIONAL += ("line_current_to", "end_current", "neutral_current")
ALWAYS_STORED = ("status", "iterations", "residual", "loop_growth_rate", "growth_rate")
LINE_RESULTS = OPTIONAL[4:]
_VARIABLES = (*OPTIONAL, *ALWAYS_STORED, "connection_current", "neutral_voltage")

_Variable = Annotated[str, Only(Literal[_VARIABLES])]
_Names = Annotated[tuple[str, ...], Field(min_length=1), Also(str)]
_Orders = Annotated[tuple[NonNegativeInt, ...], Field(min_length=1), Also(NonNegativeInt)]

# The keys that list names, and what each name is of.
_NAMED = {
    "variables": "variable",
    "nodes": "node",
    "voltage_nodes": "node",
    "devices": "device",
    "lines": "line",
}


class Storage(Schema):
    """What a study keeps of each case.

    Attributes:
        variables: The spectra and indices to store. The status and growth rates always are.
        nodes: The nodes of `voltage`, `thd` and `vuf`; by default all.
        voltage_nodes: Keep `voltage` at these nodes only, and the indices at all of `nodes`.
        devices: The devices of `current`; by default all.
        lines: The branches of the lines' variables; by default all.
        harmonics: The orders of the spectra; by default all. `thd` still covers every order.
        modes: With `stability`: find and store the weakest converter mode.
        precision: `single` halves the size and keeps seven digits. Cases are solved in double.
    """

    variables: Annotated[tuple[_Variable, ...], Also(_Variable)] = OPTIONAL[:4]
    nodes: _Names | None = None
    voltage_nodes: _Names | None = None
    devices: _Names | None = None
    lines: _Names | None = None
    harmonics: _Orders | None = None
    modes: bool = True
    precision: Literal["double", "single"] = "double"

    @field_validator(*_NAMED, "harmonics", mode="before")
    @classmethod
    def _from_one_name(cls, given: object) -> object:
        return [given] if isinstance(given, str | int) else given

    def problems(self, case: "Case", h_max: float, stability: bool) -> Iterator[tuple[Keys, str]]:
        """What is selected but would not be there."""
        known: dict[str, Collection[str]] = {
            "variables": _VARIABLES,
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
