"""Where a customer meets the grid, and which current flows there. No solver reads this.

`case` is the Case that holds the points. It is untyped here, since it is built from this class.
"""

from collections.abc import Iterator
from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from hpfkernel.case.names import MAX_SUGGESTIONS, Found
from hpfkernel.case.paths import matching
from hpfkernel.files import Also, nearest
from hpfkernel.schema.fields import MAX_ROWS, Name, Part, Positive, Rules

SAME_LEVEL = 0.05  # relative, between nominal voltages

Names = Annotated[
    tuple[Name, ...],
    Field(min_length=1, max_length=MAX_ROWS),
    BeforeValidator(lambda given: [given] if isinstance(given, str) else given),
    Also(Name),
]


class ConnectionPoint(Part):
    """A point of common coupling, whose current is held against limits.

    Attributes:
        node: The name of its node, whose voltage and short-circuit current choose the limits.
        through: The name of a branch. The current is that into it, at its end at `node`.
        devices: In place of `through`: the devices whose injected currents are summed. `*` and
            `?` match parts of names.
        demand_a: The maximum demand current, in A: the base of TDD under IEEE 519.
        rated_a: The rated current, in A: the base under IEEE 1547.
        short_circuit_a: The short-circuit current, in A; by default it comes from the case.
    """

    node: Name
    through: Name | None = None
    devices: Names | None = None
    demand_a: Positive | None = None
    rated_a: Positive | None = None
    short_circuit_a: Positive | None = None

    def rules(self) -> Rules:
        yield self.given("through", "devices") != 1, "give either through or devices"

    def members(self, case: Any) -> list[str]:
        """The devices whose currents add up, each once."""
        patterns = self.devices or ()
        return list(dict.fromkeys(name for each in patterns for name in _matches(each, case)))


def _matches(pattern: str, case: Any) -> list[str]:
    """A source is the grid, so no wildcard takes it in."""
    if pattern in case.devices:
        return [pattern]
    return [name for name in matching(pattern, case.devices) if name not in case.sources]


def connection_faults(case: Any) -> Found:
    count = 0
    for name, point in case.connection_points.items():
        for keys, message, typo, known in _faults(point, case):
            count += 1
            hint = nearest(typo, known) if known and count <= MAX_SUGGESTIONS else ""
            yield ("connection_points", name, *keys), message + hint


def _faults(point: ConnectionPoint, case: Any) -> Iterator[tuple[tuple, str, str, Any]]:
    """Keys and message, and for an unknown name that name and the known ones."""
    nominal, branch = case.nominal_voltages, point.through
    if point.node not in nominal:
        yield ("node",), f"unknown node {point.node!r}", point.node, nominal
        return
    if branch is not None and branch not in case.branches:
        yield ("through",), f"unknown branch {branch!r}", branch, case.branches
    elif branch is not None and (branch, point.node) not in case.ends:
        ends = " and ".join(node for node, _ in case.branches[branch].ends)
        yield ("through",), f"{branch} joins {ends}, and does not end at {point.node}", "", ()
    for index, pattern in enumerate(point.devices or ()):
        if not (names := _matches(pattern, case)):
            yield ("devices", index), f"no device matches {pattern!r}", pattern, case.devices
        for name in names:
            if abs(nominal[case.devices[name].node] / nominal[point.node] - 1) > SAME_LEVEL:
                message = (
                    f"{name} is at another voltage than {point.node}, so its amperes do not add "
                    "up there; name the transformer with `through`"
                )
                yield ("devices", index), message, "", ()
                break
