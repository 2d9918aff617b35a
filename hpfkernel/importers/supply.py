"""Which parts of a draft have a supply, and the nominal voltage of each of its levels."""

from collections.abc import Hashable, Iterator
from typing import Any

from hpfkernel.importers.draft import Draft, tidy
from hpfkernel.kinds import BRANCH_SECTIONS, DEVICE_SECTIONS, REFERENCES
from hpfkernel.schema.groups import Groups

Conductors = list[tuple[str, str]]

_PLAUSIBLE = 0.2  # how far a voltage base may be from a rating at its level


def remove_unsupplied(draft: Draft, allow_dead_loads: bool) -> None:
    """A case has no dead nodes. They do not act on the rest, but a dead load may be a mistake."""
    live = _live_conductors(draft)
    dead_nodes: list[str] = []
    for section, name, entry in list(_entries(draft, *BRANCH_SECTIONS, *DEVICE_SECTIONS)):
        if "open_at" in entry:
            _settle_open_end(name, entry, live, draft.origins[section][name], draft)
        conductors = [conductor for end in _ends(entry) for conductor in end]
        if not (dead := [conductor for conductor in conductors if conductor not in live]):
            continue
        origin = draft.origins[section][name]
        del draft.data[section][name]
        dead_nodes += [node for node, _ in dead if all((node, p) not in live for p in "abc")]
        if not entry.get("in_service", True):
            draft.assume("Left out, being out of service and leading to no supplied node", origin)
        elif len(dead) < len(conductors):
            place = f"{origin} (phase {dead[0][1]} of {dead[0][0]})"
            draft.refuse("has a phase that no source supplies", place)
        elif section in BRANCH_SECTIONS or allow_dead_loads:
            draft.warn("Left out, having no supply", origin)
        else:
            advice = "connect it, or leave such parts out with --skip-unsupplied"
            draft.refuse(f"no source supplies it; {advice}", f"{origin} (at {dead[0][0]})")
    if dead_nodes:
        draft.warn("Nodes left out, having no supply", *dead_nodes)
    used = {
        (home, entry.get(key))
        for section, (key, home) in REFERENCES.items()
        for _, _, entry in _entries(draft, section)
    }
    for _, home in REFERENCES.values():
        draft.data[home] = {name: e for _, name, e in _entries(draft, home) if (home, name) in used}


def _settle_open_end(
    name: str, entry: dict[str, Any], live: set, origin: str, draft: Draft
) -> None:
    """A branch that is open towards a dead part ends in a node of its own."""
    near, far = _ends(entry)[:: 1 if entry["open_at"] == "to" else -1]
    if live.issuperset(near + far):
        draft.assume("Open at one end and live from the other; in_service: true closes it", origin)
    elif live.issuperset(near):
        end = entry.pop("open_at")
        entry |= {end: f"{name}.{end}_end", "in_service": True}
        live.update((entry[end], phase) for _, phase in far)
        draft.assume("Open towards a part with no supply, so it ends in a node of its own", origin)


def _entries(draft: Draft, *sections: str) -> Iterator[tuple[str, str, Any]]:
    for section in sections:
        yield from ((section, name, entry) for name, entry in draft.data.get(section, {}).items())


def _ends(entry: dict[str, Any]) -> list[Conductors]:
    phases = entry.get("phases", "abc")
    if "node" in entry:
        return [[(entry["node"], phase) for phase in phases]]
    ends = (entry["from"], phases), (entry["to"], entry.get("to_phases", phases))
    return [[(node, phase) for phase in letters] for node, letters in ends]


def _live_conductors(draft: Draft) -> set[tuple[str, str]]:
    groups, seen = Groups(), set()
    for section, _, entry in _entries(draft, *BRANCH_SECTIONS, "sources"):
        if not entry.get("in_service", True):
            continue
        ends = _ends(entry)
        conductors = [conductor for end in ends for conductor in end]
        seen.update(conductors)
        if section in {"lines", "switches"}:
            pairs: list[tuple[Hashable, Hashable]] = list(zip(*ends, strict=True))
        else:
            anchor = "supply" if section == "sources" else conductors[0]
            pairs = [(anchor, conductor) for conductor in conductors]
        for pair in pairs:
            groups.join(*pair)
    return {conductor for conductor in seen if groups.root(conductor) == groups.root("supply")}


def rate_nodes(draft: Draft) -> None:
    """Rate one node of each level: by the tool's voltage base, unless it is far from all ratings.

    A source's `rated_v` is the voltage that its per-unit values refer to until now.
    """
    levels = Groups((e["from"], e["to"]) for _, _, e in _entries(draft, "lines", "switches"))
    ratings: dict[Hashable, list[float]] = {}
    for node, volts in _ratings(draft):
        ratings.setdefault(levels.root(node), []).append(volts)
    entries = _entries(draft, "sources", *BRANCH_SECTIONS)
    nodes = dict.fromkeys(end[0][0] for _, _, entry in entries for end in _ends(entry))
    nominal: dict[Hashable, float] = {}
    draft.data["nodes"] = {}
    for node in nodes:
        row = dict(zip("xy", draft.places.get(node, ()), strict=False))
        if (level := levels.root(node)) not in nominal:
            base, rated = draft.bases.get(node, 0.0), ratings[level]
            if not any(abs(base / volts - 1) <= _PLAUSIBLE for volts in rated):
                base = rated[0]
                sentence = "Rated by a source or winding, for want of a voltage base near it"
                draft.assume(sentence, f"the level of {node}")
            nominal[level] = base
            row = {"v_ll_kv": tidy(base * 3**0.5 / 1e3), **row}
        if row:
            draft.data["nodes"][node] = row
    for _, _, source in _entries(draft, "sources"):
        ratio = source.pop("rated_v") / nominal[levels.root(source["node"])]
        if abs(ratio - 1) > 1e-9:
            source["v_pu"] = tidy(source["v_pu"] * ratio)
            for tone in source.get("harmonics", ()):
                tone["percent"] = tidy(tone["percent"] * ratio)


def _ratings(draft: Draft) -> Iterator[tuple[str, float]]:
    """Nodes and their volts to ground; those of a level's supply side come first."""
    yield from ((e["node"], e["rated_v"]) for _, _, e in _entries(draft, "sources"))
    for side, key in ((1, "v_to_kv"), (0, "v_from_kv")):
        for _, _, unit in _entries(draft, "transformers"):
            end = _ends(unit)[side]
            yield end[0][0], 1e3 * unit[key] / (1 if len(end) == 1 else 3**0.5)
