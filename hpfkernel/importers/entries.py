"""The conductors of a draft's entries, which are still plain data."""

from collections.abc import Iterator
from typing import Any

from hpfkernel.importers.draft import Draft
from hpfkernel.kinds import BRANCH_SECTIONS, DEVICE_SECTIONS
from hpfkernel.schema.conductors import GROUND, NEUTRAL, PHASES, Conductor, joined

Entry = dict[str, Any]


def entries(draft: Draft, *sections: str) -> Iterator[tuple[str, str, Any]]:
    for section in sections:
        yield from ((section, name, entry) for name, entry in draft.data.get(section, {}).items())


def ends_of(entry: Entry) -> list[list[Conductor]]:
    """The conductors at each end, the ground among them."""
    labels = entry.get("phases", PHASES)
    if "node" in entry:
        return [[(entry["node"], label) for label in labels]]
    ends = [(entry["from"], labels), (entry["to"], entry.get("to_phases") or labels)]
    further = [ends_of(winding)[0] for winding in entry.get("further_windings", ())]
    return [[(node, label) for label in own] for node, own in ends] + further


def shorten_phases(draft: Draft) -> None:
    """Labels as a person writes them, and with no g where a star point has no other choice."""
    everything = list(entries(draft, *BRANCH_SECTIONS, *DEVICE_SECTIONS))
    conductors = (c for _, _, entry in everything for end in ends_of(entry) for c in end)
    with_neutral = {node for node, label in conductors if label == NEUTRAL}

    def shorten(holder: Entry, key: str, node: str, has_star: bool) -> None:
        if labels := list(holder.get(key, ())):
            if has_star and labels[1:][-1:] == [GROUND] and node not in with_neutral:
                labels.pop()
            wires = [label for label in labels if label != GROUND]
            holder[key] = joined(labels) if len(set(wires)) == len(wires) else labels

    for section, _, entry in everything:
        if "node" in entry:
            shorten(entry, "phases", entry["node"], entry.get("connection", "wye") == "wye")
            continue
        # A corner-grounded delta ends in g too, but as the third of three.
        is_unit = section == "transformers"
        for holder, key, node in (
            (entry, "phases", entry["from"]),
            (entry, "to_phases", entry["to"]),
            *(
                (winding, "phases", winding["node"])
                for winding in entry.get("further_windings", ())
            ),
        ):
            shorten(holder, key, node, is_unit and len(holder.get(key, ())) != 3)
        if entry.get("to_phases") == entry.get("phases"):
            entry.pop("to_phases", None)
