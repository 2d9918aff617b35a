"""OpenDSS's node numbers as the labels of conductors."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence

from hpfkernel.importers.draft import Draft
from hpfkernel.importers.opendss.element import Element
from hpfkernel.schema.conductors import GROUND, NEUTRAL, PHASES
from hpfkernel.schema.groups import Groups

Place = tuple[str, int]  # a bus, and a node's number

_LETTERS = GROUND + PHASES
_WINDINGS = {"Transformer", "AutoTrans", "Vsource"}
_LIVE = 0.7  # of its bus's phases: a node at more volts than this is no neutral


class Conductors:
    def __init__(
        self,
        elements: list[Element],
        volts: Mapping[Place, float],
        earths: Callable[[Element, str], bool],
        draft: Draft,
    ) -> None:
        self.draft = draft
        self._users: dict[Place, dict[str, Element]] = {}
        self._private: Counter[str] = Counter()
        for element in elements:
            for bus, nodes in zip(element.buses, element.nodes, strict=True):
                for node in nodes if max(nodes) > 3 else ():
                    self._users.setdefault((bus, node), {})[element.label] = element

        def is_neutral(bus: str) -> bool:
            """Not a floating star point, nor at a phase's voltage."""
            phase = max(volts.get((bus, node), 0) for node in (1, 2, 3))
            is_used = any(e.kind != "Transformer" or earths(e, bus) for e in self.users(bus, 4))
            return is_used and not volts.get((bus, 4), 0) > _LIVE * phase > 0

        self._with_neutral = set(
            filter(is_neutral, _wired_as_neutral(elements) if self._users else ())
        )

    def label(self, bus: str, node: int) -> str:
        if node < 4:
            return _LETTERS[node]
        return NEUTRAL if node == 4 and bus in self._with_neutral else str(node)

    def labels(self, bus: str, nodes: Sequence[int]) -> list[str]:
        return [self.label(bus, node) for node in nodes]

    def users(self, bus: str, node: int) -> list[Element]:
        """The elements that touch a node above 3."""
        return list(self._users.get((bus, node), {}).values())

    def private(self, bus: str, stem: str) -> str:
        """A new conductor at that bus."""
        self._private[bus] += 1
        return f"{stem}{self._private[bus]}"

    def at_end(self, element: Element, terminal: int, opened: bool = False) -> list[str]:
        """A branch's labels there. An open conductor ends on one of its own.

        A terminal that is open in all phases counts as closed, unless `opened`.
        """
        bus, states = element.buses[terminal], element.opened[terminal]
        labels = self.labels(bus, element.nodes[terminal])
        for index, is_open in enumerate(states) if opened or not all(states) else ():
            if is_open:
                self.draft.cut_off.append([bus, labels[index]])
                labels[index] = self.private(bus, "open")
                sentence = "Open conductors end on labels of their own, such as open1"
                self.draft.assume(sentence, element.label)
        return labels


def _wired_as_neutral(elements: list[Element]) -> set[str]:
    """The buses whose node 4 a branch or source reaches, and no wire joins to a phase."""
    groups = Groups()
    reached: set[str] = set()
    phases: list[Place] = []
    for element in elements:
        ends = [
            [(b, n) for n in nodes] for b, nodes in zip(element.buses, element.nodes, strict=True)
        ]
        in_series = len(set(element.buses)) == 2 and all(map(any, element.nodes))
        if element.kind in _WINDINGS:
            poles = ends[:1] if element.kind == "Vsource" else ends
            phases += [p for end in poles for p in end[: element.phase_count] if len(end) > 2]
        elif element.kind == "Line" or in_series:
            for near, far in zip(*ends, strict=True):
                if near[1] and far[1]:
                    groups.join(near, far)
        else:
            continue
        places = [place for end in ends for place in end]
        phases += [place for place in places if 0 < place[1] < 4]
        reached.update(bus for bus, node in places if node == 4)
    live = {groups.root(place) for place in phases}
    return {bus for bus in reached if groups.root((bus, 4)) not in live}
