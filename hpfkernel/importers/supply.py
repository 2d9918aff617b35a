"""Which parts of a draft have a supply."""

from collections.abc import Hashable
from itertools import product

from hpfkernel.importers.draft import Draft
from hpfkernel.importers.entries import Entry, ends_of, entries
from hpfkernel.kinds import BRANCH_SECTIONS, DEVICE_SECTIONS, REFERENCES
from hpfkernel.schema.conductors import GROUND, NEUTRAL, PHASES, Conductor
from hpfkernel.schema.groups import Groups

_PHASES = frozenset(PHASES)
_SOURCE = ("", "")  # stands for all sources


class _Supply:
    """A conductor is live if a source feeds it, and near if it shares a branch with one that is."""

    def __init__(self, draft: Draft) -> None:
        fed, coupled, seen = Groups(), Groups(), set()
        for section, _, entry in entries(draft, *BRANCH_SECTIONS, "sources"):
            if not entry.get("in_service", True):
                continue
            ends = ends_of(entry)
            wires = [c for end in ends for c in end if c[1] != GROUND]
            seen.update(wires)
            anchor = [_SOURCE] if section == "sources" else wires[:1]
            for pair in product(anchor, wires):
                coupled.join(*pair)
            if section in ("sources", "transformers"):
                poles = [conductor for conductor in wires if conductor[1] != NEUTRAL]
                poles = poles[:3] if section == "sources" else poles
                pairs = product([_SOURCE] if section == "sources" else poles[:1], poles)
            else:
                pairs = (p for p in zip(*ends, strict=True) if GROUND not in (p[0][1], p[1][1]))  # type: ignore[assignment]
            for pair in pairs:
                fed.join(*pair)
        # An open conductor leaves its far side beside the phases that are still closed.
        for node, label in draft.cut_off:
            seen.add((node, label))
            for phase in (phase for phase in PHASES if (node, phase) in seen):
                coupled.join((node, phase), (node, label))
        self.live, self.near = (_joined_to_source(groups, seen) for groups in (fed, coupled))
        self.nodes = {node for node, _ in self.near}

    def lacks(self, conductor: Conductor) -> bool:
        """Other conductors than phases need no supply, only a node."""
        node, label = conductor
        return conductor not in self.near if label in _PHASES else node not in self.nodes


def _joined_to_source(groups: Groups, conductors: set[Conductor]) -> set[Conductor]:
    root: Hashable = groups.root(_SOURCE)
    return {conductor for conductor in conductors if groups.root(conductor) == root}


def remove_unsupplied(draft: Draft, allow_dead_loads: bool) -> None:
    """A case has no dead nodes. They do not act on the rest, but a dead load may be a mistake."""
    supply = _Supply(draft)
    dead_nodes: list[str] = []
    for section, name, entry in list(entries(draft, *BRANCH_SECTIONS, *DEVICE_SECTIONS)):
        origin, in_service = draft.origins[section][name], entry.get("in_service", True)
        if "open_at" in entry:
            in_service = _settle_open_end(name, entry, supply, origin, draft)
        conductors = [c for end in ends_of(entry) for c in end if c[1] != GROUND]
        phases = [conductor for conductor in conductors if conductor[1] in _PHASES]
        dead = [conductor for conductor in conductors if supply.lacks(conductor)]
        is_partly_fed = in_service and not supply.near.isdisjoint(phases)
        if not dead or is_partly_fed:
            unfed = [c for c in phases if c not in supply.live]
            broken = [c for c in conductors if c[1] == NEUTRAL and list(c) in draft.cut_off]
            _declare_unsupplied(unfed + broken, origin, draft)
            continue
        del draft.data[section][name]
        dead_nodes += [node for node, _ in dead if node not in supply.nodes]
        if not in_service:
            draft.assume("Left out, being out of service and leading to no supplied node", origin)
        elif section in BRANCH_SECTIONS or allow_dead_loads or not phases:
            draft.warn("Left out, having no supply", origin)
        else:
            advice = "connect it, or leave such parts out with --skip-unsupplied"
            draft.refuse(f"no source supplies it; {advice}", f"{origin} (at {dead[0][0]})")
    if dead_nodes:
        draft.warn("Nodes left out, having no supply", *dead_nodes)
    used = {
        (home, entry.get(key))
        for section, (key, home) in REFERENCES.items()
        for _, _, entry in entries(draft, section)
    }
    for _, home in REFERENCES.values():
        draft.data[home] = {name: e for _, name, e in entries(draft, home) if (home, name) in used}


def _declare_unsupplied(conductors: list[Conductor], origin: str, draft: Draft) -> None:
    for node, phase in conductors:
        row = draft.data.setdefault("nodes", {}).setdefault(node, {})
        row["unsupplied"] = "".join(sorted({*row.get("unsupplied", ""), phase}))
        sentence = (
            "Conductors that no source supplies have only what their neighbours induce or feed back"
        )
        draft.warn(sentence, f"{origin} (phase {phase} of {node})")


def _settle_open_end(name: str, entry: Entry, supply: _Supply, origin: str, draft: Draft) -> bool:
    """A branch that is open towards a dead part ends in a node of its own, and so is in service."""
    near, far = ends_of(entry)[:: 1 if entry["open_at"] == "to" else -1]
    if any(map(supply.lacks, near)):
        return False
    if not any(map(supply.lacks, far)):
        draft.assume("Open at one end and live from the other; in_service: true closes it", origin)
        return False
    end = entry.pop("open_at")
    entry |= {end: f"{name}.{end}_end", "in_service": True}
    for conductors in (supply.live, supply.near):
        conductors.update((entry[end], label) for _, label in far)
    supply.nodes.add(entry[end])
    draft.assume("Open towards a part with no supply, so it ends in a node of its own", origin)
    return True
