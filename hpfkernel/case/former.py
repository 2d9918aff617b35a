"""Where a value stands now that an earlier release's import put elsewhere.

Generation and lossy shunts were loads, and some devices were two entries. Paths and files that
name those places keep their effect.
"""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

# The keys of an entry, by its section and name; None if there is no such entry.
Lookup = Callable[[str, str], Mapping[str, Any] | None]


class Place(NamedTuple):
    section: str
    name: str
    key: str
    negated: bool = False  # consumed power became injected power


# A section and the end of a name in it; the sections of the whole, and the present keys.
_PARTS = {
    ("nortons", ".harmonics"): (
        ("generators",),
        {"in_service": "at_harmonics", "scale": "rated_kva"},
    ),
    ("shunts", ".rp"): (("shunts",), {"in_service": "in_service", "r_ohm": "r_across_ohm"}),
    ("switches", ".from_switch"): (("lines", "transformers"), {"in_service": "in_service"}),
    ("switches", ".to_switch"): (("lines", "transformers"), {"in_service": "in_service"}),
}


def present_place(lookup: Lookup, section: str, name: str, key: str) -> Place | None:
    if lookup(section, name) is not None:
        return None
    if section == "loads":
        return _of_load(lookup, name, key)
    whole, dot, part = name.rpartition(".")
    homes, keys = _PARTS.get((section, dot + part), ((), {}))
    for home in homes:
        if key in keys and lookup(home, whole) is not None:
            return Place(home, whole, keys[key])
    return None


def _of_load(lookup: Lookup, name: str, key: str) -> Place | None:
    if lookup("generators", name) is not None:
        return Place("generators", name, key, key in {"p_kw", "q_kvar"})
    if (shunt := lookup("shunts", name)) is None or shunt.get("loss_kw") is None:
        return None
    if key == "q_kvar":
        is_reactor = shunt.get("reactor_kvar") is not None
        return Place(
            "shunts", name, "reactor_kvar" if is_reactor else "capacitor_kvar", not is_reactor
        )
    return Place("shunts", name, "loss_kw" if key == "p_kw" else key)


def negative(value: Any) -> Any:
    """What is no number stays, for the schema to name."""
    if isinstance(value, str):
        return value[1:] if value.startswith("-") else f"-{value.removeprefix('+')}"
    return value if isinstance(value, bool) or not hasattr(value, "__neg__") else -value


def in_present_places(base: Mapping[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    """The keys of a file that extends `base`."""

    def lookup(section: str, name: str) -> Mapping[str, Any] | None:
        entries = base.get(section)
        entry = entries.get(name) if isinstance(entries, dict) else None
        return entry if isinstance(entry, dict) else None

    moved = {key: dict(v) if isinstance(v, dict) else v for key, v in changes.items()}
    for section in ("loads", *dict.fromkeys(section for section, _ in _PARTS)):
        entries = changes.get(section)
        for name, entry in entries.items() if isinstance(entries, dict) else ():
            keys = entry if isinstance(entry, dict) else {}
            places = [present_place(lookup, section, name, str(key)) for key in keys]
            for place, value in zip(places, keys.values(), strict=True):
                if place and all(places) and isinstance(moved.setdefault(place.section, {}), dict):
                    moved[section].pop(name, None)
                    own = moved[place.section].get(place.name) or {}
                    value = negative(value) if place.negated else value
                    moved[place.section][place.name] = {place.key: value} | own
    return moved
