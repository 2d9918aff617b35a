"""Deleting a store's own files, and nothing that somebody else has put among them."""

import itertools
import re
from collections.abc import Collection, Iterable
from contextlib import suppress

from sweep.errors import RunError
from sweep.store.claim import CLAIMS
from sweep.store.location import Location
from sweep.store.metadata import (
    MARKER,
    METADATA,
    SPARE_ATTRIBUTES,
    ZARR_2_FILES,
    array_names,
    encoded,
    group,
    has_checksum,
    read_attrs,
    read_node,
)
from sweep.store.variables import FOUND, GRID_DIMS, REASON, VARIABLES

SET_ASIDE = "_set_aside"  # no axis can have such a name
_USUAL_NAMES = frozenset(
    (*VARIABLES, *GRID_DIMS, "device_kind", "device_node", "has_spectrum", REASON.group)
).difference(FOUND)
_CHUNK, _INTERIM_CHUNK = re.compile(r"c(\.\d+)*"), re.compile(r"\d+(\.\d+)*")


def refuse_clashes(location: Location, names: Iterable[str]) -> None:
    """Raises InputError if something of the user's has a name that a store would take."""
    present = location.entries().keys()
    taken = (present & {*names, *_USUAL_NAMES}) - own_folders(location)
    if taken:
        raise location.fault(
            f"{min(taken)} is not part of a store of hpf-sweep, and the results need that name; "
            "move it, or write elsewhere"
        )


def own_folders(location: Location) -> set[str]:
    """The folders that a run has written, by the store's own record of them."""
    marker, spare, root = (read_attrs(location, k) for k in (MARKER, SPARE_ATTRIBUTES, METADATA))
    attrs = next((attrs for attrs in (spare, root) if "format_version" in attrs), {})
    recorded = {*marker.get("arrays", ()), *array_names(attrs)}
    if attrs and root.get("study", attrs["study"]) != attrs["study"]:  # an extension was stopped
        recorded |= array_names(root)
    present = location.entries().keys()
    if marker or attrs:
        recorded |= _USUAL_NAMES
    if marker and not attrs and "arrays" not in marker:  # no record is left
        recorded |= {name for name in present if is_a_swept_coordinate(location, name)}
    return {name for name in recorded & present if not _is_foreign(location, name)}


def is_a_swept_coordinate(location: Location, name: str) -> bool:
    array = read_node(location, f"{name}/{METADATA}")
    return bool(
        array and {"parameters", "axis"} & array["attributes"].keys() and has_checksum(array)
    )


def _is_foreign(location: Location, name: str) -> bool:
    if (node := read_node(location, f"{name}/{METADATA}")) is None:
        return location.read(name) is not None or bool(ZARR_2_FILES & location.entries(name).keys())
    if name == REASON.group:  # its attributes are the last to be written
        return node["node_type"] != "group"
    return not has_checksum(node)


def clear(location: Location, claim: str, new_names: Collection[str]) -> list[str]:
    """Delete the store, to make way for one with these folders. Returns warnings.

    Raises unless every chunk has gone: one that stayed would be read as the new store's.
    """
    refuse_clashes(location, set(new_names) - {CLAIMS})
    old, marker = own_folders(location), location.read(MARKER)
    # This tells the remains of an overwritten store from a store that was damaged.
    being_made = group({"being_made": True, "arrays": sorted({*old, *new_names} - {CLAIMS})})
    location.commit(claim, {MARKER: encoded(being_made)})
    try:
        location.remove("", [METADATA])
    except BaseException:
        with suppress(OSError, RunError):
            if marker and location.read(METADATA):  # the store is as it was
                location.commit(claim, {MARKER: marker})
        raise
    for name in sorted(old - {REASON.group}):
        remove_array(location, name)
    if REASON.group in old:
        remove_array(location, REASON.path)
        location.remove(REASON.group, [METADATA])
    return set_aside(location, claim, added_arrays(location, old, {*old, *new_names}))


def chunks(location: Location, path: str, interim: bool = False) -> list[str]:
    return list(filter((_INTERIM_CHUNK if interim else _CHUNK).fullmatch, location.entries(path)))


def remove_chunks(location: Location, path: str, interim: bool) -> None:
    if names := chunks(location, path, interim):
        location.remove(path, names)


def remove_array(location: Location, path: str) -> None:
    names = [
        n for n in location.entries(path) if _CHUNK.fullmatch(n) or _INTERIM_CHUNK.fullmatch(n)
    ]
    location.remove(path, [*names, METADATA])


def added_arrays(location: Location, own: set[str], dims: set[str]) -> list[str]:
    """Variables that a user has added along one of these dimensions."""
    others = sorted(location.entries().keys() - own - {METADATA})
    nodes = {name: read_node(location, f"{name}/{METADATA}") or {} for name in others}
    return [name for name, node in nodes.items() if dims & {*(node.get("dimension_names") or ())}]


def set_aside(location: Location, claim: str, names: list[str]) -> list[str]:
    """Left in place, these arrays would be read under labels that are not theirs."""
    if not names:
        return []
    present = location.entries()
    folder = next(f for n in itertools.count(1) if (f := f"{SET_ASIDE}_{n}") not in present)
    location.commit(claim, {f"{folder}/{METADATA}": encoded(group({}))})
    for name in names:
        location.move(name, f"{folder}/{name}")
    return [
        f"{location}: what was added to the earlier results ({', '.join(names)}) does not fit the "
        f"new labels, and is now in {folder}"
    ]
