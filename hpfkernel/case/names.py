"""Faults in how a case's parts name each other.

These checks read the data before it is typed, so that one pass can report them together with
the faults in single values.
"""

from collections.abc import Hashable, Iterable, Iterator, Mapping
from typing import Any

from hpfkernel.files import Fault, nearest
from hpfkernel.kinds import BRANCH_SECTIONS, DEVICE_SECTIONS, HOLDER_SECTIONS, KINDS, REFERENCES
from hpfkernel.schema.fields import MAX_NAME
from hpfkernel.schema.groups import Groups

UNRATED = "is required (or v_ll_kv): nothing else rates node"
MAX_SUGGESTIONS = 20  # each one searches every name

Found = Iterator[tuple[tuple[str | int, ...], str]]  # keys, and what is wrong there

Ends = list[tuple[tuple[str | int, ...], str | None]]  # a branch's keys that name nodes, with those
Places = dict[str, tuple[Any, ...]]  # each node, and the keys where it first stands


def listed(names: Iterable[str], limit: int = 5) -> str:
    unique = list(dict.fromkeys(names))
    more = f" and {len(unique) - limit:,} more" if len(unique) > limit else ""
    return ", ".join(unique[:limit]) + more


def name_faults(data: Mapping[str, Any]) -> Found:
    yield from _repeated_names(data, DEVICE_SECTIONS)
    yield from _repeated_names(data, BRANCH_SECTIONS)
    ends = {(s, name): _ends(s, branch) for s, name, branch in _entries(data, *BRANCH_SECTIONS)}
    places = _node_places(data, ends)
    unknown = list(_unknown_names(data, places))
    for index, (keys, what, name, known) in enumerate(unknown):
        hint = nearest(name, known) if index < MAX_SUGGESTIONS else ""
        yield keys, f"unknown {what} {name!r}{hint}"
    yield from _parts_without_holder(data, places, ends.values())
    yield from _no_rating(data, places)


def _entries(data: Mapping[str, Any], *sections: str) -> Iterator[tuple[str, str, Any]]:
    for section in sections:
        entries = data.get(section)
        if section == "nodes" and isinstance(entries, list | tuple):
            entries = dict.fromkeys(map(str, entries))
        if isinstance(entries, Mapping):
            yield from ((section, str(name), entry) for name, entry in entries.items())


def _fields(entry: Any) -> Mapping[str, Any]:
    return entry if isinstance(entry, dict) else getattr(entry, "__dict__", {})


def _as_name(value: Any) -> str | None:
    return str(value) if isinstance(value, str | int | float) else None


def _name(entry: Any, key: str) -> str | None:
    """The name that an entry, a mapping or a model, holds under this key."""
    return _as_name(_fields(entry).get(key))


def _ends(section: str, branch: Any) -> Ends:
    named = KINDS[section].schema.named_nodes(_fields(branch))
    return [(keys, _as_name(node)) for keys, node in named]


def _node_places(data: Mapping[str, Any], branches: Mapping[tuple[str, str], Ends]) -> Places:
    places: Places = {name: (s, name) for s, name, _ in _entries(data, "nodes")}
    for (section, name), ends in branches.items():
        for keys, node in ends:
            if node is not None:
                places.setdefault(node, (section, name, *keys))
    if not places:  # a case of a single node
        for section, name, device in _entries(data, *DEVICE_SECTIONS):
            if (node := _name(device, "node")) is not None:
                return {node: (section, name, "node")}
    return places


def _repeated_names(data: Mapping[str, Any], sections: tuple[str, ...]) -> Found:
    seen: dict[str, str] = {}
    for section, name, _ in _entries(data, *sections):
        if name in seen:
            yield (section, name), f"this name is already used in {seen[name]}"
        seen[name] = section


def _unknown_names(
    data: Mapping[str, Any], nodes: Places
) -> Iterator[tuple[tuple[str, ...], str, str, Any]]:
    for section, name, device in _entries(data, *DEVICE_SECTIONS):
        if (node := _name(device, "node")) is not None and node not in nodes:
            yield (section, name, "node"), "node", node, nodes
    for section, (key, home) in REFERENCES.items():
        known = {name: None for _, name, _ in _entries(data, home)}
        for _, name, element in _entries(data, section):
            if (target := _name(element, key)) is not None and target not in known:
                yield (section, name, key), key, target, known


def _parts_without_holder(
    data: Mapping[str, Any], places: Places, branches: Iterable[Ends]
) -> Found:
    holders = [_name(device, "node") for _, _, device in _entries(data, *HOLDER_SECTIONS)]
    ends = [[node for _, node in branch] for branch in branches]
    if not holders:
        yield ("sources",), "nothing holds the grid's voltage: add a source or a former"
    if not holders or any(node not in places for node in holders) or any(None in e for e in ends):
        return  # whatever follows would only repeat another fault
    groups = Groups((nodes[0], node) for nodes in ends for node in nodes[1:])
    held = {groups.root(node) for node in holders}
    parts: dict[Hashable, list[str]] = {}
    for node in places:
        if (root := groups.root(node)) not in held:
            parts.setdefault(root, []).append(node)
    for nodes in parts.values():
        yield places[nodes[0]], f"no source or former holds the part with node {listed(nodes)}"


def _no_rating(data: Mapping[str, Any], places: Places) -> Found:
    parts = (data, *(node for _, _, node in _entries(data, "nodes")))
    rated = data.get("transformers") or any(
        _fields(part).get(key) is not None for part in parts for key in ("v_ln_v", "v_ll_kv")
    )
    if not rated and (node := next(iter(places), None)):
        yield ("v_ln_v",), f"{UNRATED} {node}"


def without_faulty(data: Mapping[str, Any], faults: Iterable[Fault]) -> dict[str, Any]:
    """The keys and entries that have no fault, and whose type has none."""
    words = [fault.key[: 2 * MAX_NAME].split(".") for fault in faults]
    blamed = {".".join(key[:count]) for key in words for count in range(1, len(key) + 1)}
    kept = {key: value for key, value in data.items() if key not in blamed}
    homes = {home for _, home in REFERENCES.values()}
    for section in blamed & {"nodes", *BRANCH_SECTIONS, *DEVICE_SECTIONS, *homes}:
        entries = _entries(data, section)
        kept[section] = {name: e for _, name, e in entries if f"{section}.{name}" not in blamed}
    for section, (key, home) in REFERENCES.items():
        known = {None, *(name for _, name, _ in _entries(kept, home))}
        kept[section] = {
            name: e for _, name, e in _entries(kept, section) if _name(e, key) in known
        }
    return kept
