"""What the rest of the kernel may ask of any element, without knowing its kind.

`case` is the Case that holds the element. It is untyped here, since it is built from these classes.
"""

from collections.abc import Iterable, Iterator, Mapping
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal

from pydantic import Field

from hpfkernel.schema.conductors import GROUND, NEUTRAL, PHASES, Conductor, Labels, Phases, Wires
from hpfkernel.schema.fields import AnyCase, Name, Part, Rules

End = tuple[str, Labels]  # a node, and the labels of the conductors there
Keys = tuple[str | int, ...]
Remarks = Iterator[tuple[Keys, str]]  # keys within the element, and what to say of them


class Element(Part):
    """A part that is connected to the grid.

    Attributes:
        in_service: If false, it is disconnected, and stays in the results with no current.
    """

    in_service: bool = True

    @property
    def is_energised(self) -> bool:
        return self.in_service

    @property
    def ends(self) -> tuple[End, ...]:
        raise NotImplementedError

    def excited_orders(self, case: Any) -> Iterable[int]:
        """The orders at which it drives the grid or takes part in a coupling, above h_max too."""
        return ()

    def mixed_orders(self, case: Any) -> Literal["none", "odd", "all"]:
        """The orders that it makes of odd ones. Any that mixes makes all orders of an even one."""
        return "none"

    def sideband_offsets(self, case: Any) -> Iterable[int]:
        """How far in orders it carries a small signal, which a scan then has to follow."""
        return ()

    def split_nodes(self) -> Iterable[str]:
        """The nodes whose two phases it holds in opposition, as a centre tap does."""
        return ()

    def misfits(self, case: Any) -> Remarks:
        """Faults that show only beside its type."""
        yield from ()

    def doubts(self, case: Any) -> Iterator[str]:
        """What is valid, but may not be what was meant."""
        yield from ()


class Device(Element):
    """An element at one node.

    Attributes:
        node: The name of its node.
    """

    holds_voltage: ClassVar[bool] = False
    node: Name

    if TYPE_CHECKING:
        phases: Any  # a key of some kinds, and fixed in others

    @property
    def ends(self) -> tuple[End, ...]:
        return ((self.node, self.phases),)

    @property
    def star(self) -> str | None:
        """The conductor at its star point, if `phases` ends in n, in g or in a fourth label."""
        last, count = self.phases[-1], len(self.phases)
        return last if count == 4 or (count > 1 and last in (NEUTRAL, GROUND)) else None

    @property
    def has_own_star(self) -> bool:
        """Whether its star point is a conductor that nothing else touches."""
        return False

    @property
    def poles(self) -> Labels:
        """Its conductors, the star point aside."""
        return self.phases[:-1] if self.star else self.phases

    def is_ideal(self, case: Any) -> bool:
        """Whether it may hold its voltage whatever the current."""
        return False


class ThreePhaseDevice(Device):
    phases: ClassVar[str] = PHASES  # type: ignore[misc]


class BranchedDevice(Device):
    """A device of like branches: from each phase to a star point, or between phases.

    Attributes:
        phases: Its conductors in order, such as `abc` or `a`. A wye's may end in its star point,
            as in `abcn` or `ag`; by default that is the node's neutral, or else the ground.
        connection: How its branches lie. A `delta` of two phases is one branch between them.
    """

    phases: Phases = PHASES
    connection: Annotated[Literal["wye", "delta"], AnyCase] = "wye"

    @property
    def star(self) -> str | None:
        return super().star if self.connection == "wye" else None

    @property
    def branch_count(self) -> int:
        return 1 if self.connection == "delta" and len(self.phases) == 2 else len(self.poles)

    def rules(self) -> Rules:
        lone = self.connection != "wye" and len(self.phases) == 1
        yield lone, f"a {self.connection} connection needs two or three phases"
        yield (
            len(self.poles) > 3,
            "phases may name three conductors, and for a wye then its star point",
        )
        yield self.connection == "wye" and GROUND in self.poles, "g may only end a wye's phases"


class Branch(Element):
    """An element with any number of ends."""

    @classmethod
    def named_nodes(cls, data: Mapping[str, Any]) -> Iterator[tuple[Keys, Any]]:
        """The keys and the node of each end, from data that is not validated yet."""
        raise NotImplementedError

    def wires(self) -> Iterable[tuple[Conductor, Conductor]]:
        """The conductors that it joins, and so keeps at one voltage level."""
        return ()

    def ratings(self) -> tuple[float, ...]:
        """Rated RMS volts to ground at each end, if it is coupled by windings."""
        return ()

    def is_short(self, case: Any) -> bool:
        """Whether it has no impedance."""
        return False


class TwoEnded(Branch):
    """A branch between two nodes.

    Attributes:
        from_node: The name of the node at its `from` end.
        to_node: The name of the node at its `to` end.
        phases: Its conductors at the `from` end: letters such as `abcn`, with n for the neutral
            and g for ground, or a list of labels.
        to_phases: Its conductors at the `to` end; by default the same as `phases`.
        open_at: Out of service, a line or transformer is open at this end only.
    """

    from_node: Name = Field(alias="from")
    to_node: Name = Field(alias="to")
    phases: Phases = PHASES
    to_phases: Phases | None = None
    open_at: Annotated[Literal["from", "to"], AnyCase] | None = None

    @property
    def is_energised(self) -> bool:
        """Out of service, it is open only at the end `open_at` if that is given."""
        return self.in_service or self.open_at is not None

    @classmethod
    def named_nodes(cls, data: Mapping[str, Any]) -> Iterator[tuple[Keys, Any]]:
        for key in ("from", "to"):
            yield (key,), data.get(key, data.get(f"{key}_node"))

    def rules(self) -> Rules:
        if self.from_node == self.to_node:  # such as a jumper from one conductor to another
            yield self._is_a_loop(), "from and to are the same node"
            yield self.open_at is not None, "open_at needs two nodes"

    def _is_a_loop(self) -> bool:
        return self.to_phases in (None, self.phases)

    @property
    def ends(self) -> tuple[End, ...]:
        return (self.from_node, self.phases), (self.to_node, self.to_phases or self.phases)


class Conductors(TwoEnded):
    """A branch whose every conductor runs from one end to the other."""

    phases: Wires = PHASES
    to_phases: Wires | None = None

    def wires(self) -> Iterable[tuple[Conductor, Conductor]]:
        (near, first), (far, second) = self.ends
        return [((near, a), (far, b)) for a, b in zip(first, second, strict=True)]

    def rules(self) -> Rules:
        yield from super().rules()
        yield len(self.ends[1][1]) != len(self.phases), "phases and to_phases differ in number"
        grounded = all(set(labels) == {GROUND} for _, labels in self.ends)
        yield grounded, "all of its conductors are grounded at both ends"
