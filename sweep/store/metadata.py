"""A store's metadata: whether it is ours, what it says, and what stands in for a lost root."""

import json
from dataclasses import dataclass, replace
from typing import Any

from sweep.store.blocks import Blocks
from sweep.store.claim import CLAIMS
from sweep.store.layout import FORMAT_VERSION
from sweep.store.location import Location
from sweep.store.variables import FOUND, GRID_DIMS, REASON, STATUS, VARIABLES, Variable

Node = dict[str, Any]  # the content of a zarr.json

METADATA = "zarr.json"
# It changes whenever the store does. While a store is being made, it lists the arrays to clear.
MARKER = f"{CLAIMS}/{METADATA}"
# Adding a variable with xarray's `to_zarr(mode="a")` discards the root's attributes.
SPARE_ATTRIBUTES = f"{REASON.group}/{METADATA}"
INTERIM_NAMES = {"name": "v2", "configuration": {"separator": "."}}  # see extension.py
ZARR_2_FILES = frozenset((".zgroup", ".zarray"))


class DamagedStore(ValueError):
    """A store of ours whose metadata cannot be read."""


@dataclass(frozen=True)
class Header:
    """What a store's metadata says."""

    root: Node
    blocks: Blocks
    variables: tuple[Variable, ...]  # those written block by block, the status first
    labels: frozenset[str]  # the key of each coordinate's chunk
    is_rebuilt: bool  # from the arrays' own metadata, as the root's is lost
    undescribed: tuple[str, ...]  # arrays whose own metadata is lost as well

    @property
    def attrs(self) -> dict[str, Any]:
        return self.root["attributes"]

    @property
    def arrays(self) -> dict[str, Node]:
        """And groups, by their paths."""
        return listed(self.root)

    @property
    def is_interim(self) -> bool:
        """Whether an extension was stopped before the chunks had their usual names."""
        return self.variables[0].interim or any("/c" not in key for key in self.labels)

    def written_shape(self, variable: Variable) -> tuple[int, ...]:
        """Of one case in a chunk."""
        chunk = self.arrays[variable.path]["chunk_grid"]["configuration"]["chunk_shape"]
        return tuple(chunk[len(self.blocks.shape) :])


def group(attrs: dict[str, Any]) -> Node:
    return {"zarr_format": 3, "node_type": "group", "attributes": attrs}


def encoded(node: Node) -> bytes:
    return json.dumps(node, indent=2).encode()


def read_node(location: Location, key: str) -> Node | None:
    """None if the file is absent or is not Zarr's metadata."""
    try:
        node = json.loads(location.read(key) or b"")
    except (ValueError, RecursionError):
        return None
    is_node = isinstance(node, dict) and isinstance(node.setdefault("attributes", {}), dict)
    return node if is_node and "node_type" in node else None


def read_attrs(location: Location, key: str) -> dict[str, Any]:
    return (read_node(location, key) or {}).get("attributes", {})


def has_checksum(array: Node) -> bool:
    """Every array of ours has."""
    return (array.get("codecs") or [{}])[-1].get("name") == "crc32c"


def is_ours(location: Location) -> bool:
    """Whether a run wrote this. A copy by xarray has the attributes, but not the files' names."""
    names = location.entries()
    is_marked = CLAIMS in names or "format_version" in read_attrs(location, SPARE_ATTRIBUTES)
    if (root := read_node(location, METADATA)) is None:
        return is_marked and ZARR_2_FILES.isdisjoint(names)
    version = root["attributes"].get("format_version")
    if is_marked and isinstance(version, int) and version > FORMAT_VERSION:
        return True
    status = listed(root).get(STATUS.path) or read_node(location, f"{STATUS.path}/{METADATA}")
    return (is_marked or REASON.path in listed(root)) and bool(status and _is_in_blocks(status))


def holds_a_store(location: Location) -> bool:
    """Rather than nothing, or the remains of one that was being made."""
    try:
        return read_header(location) is not None
    except ValueError:  # damaged, or of a later format
        return True


def has_spares(location: Location) -> bool:
    """Whether the marker and the spare attributes are those of a finished store."""
    marker, spare = (read_attrs(location, key) for key in (MARKER, SPARE_ATTRIBUTES))
    return "sha256" in marker and "format_version" in spare


def array_names(attrs: dict[str, Any]) -> set[str]:
    """The arrays that a store with these attributes must have."""
    if "study" not in attrs:
        return set()
    study = json.loads(attrs["study"])
    coordinates = attrs.get("coordinates", "").split()
    found = FOUND if "search" in study else ()
    return {*study["dims"], *coordinates, *study["store"]["variables"], *found, STATUS.name}


def read_header(location: Location) -> Header | None:
    """None if the store was never finished being made."""
    root = read_node(location, METADATA)
    if root is None:
        has_results = location.entries(STATUS.path).keys() - {METADATA}
        if not has_results or read_attrs(location, MARKER).get("being_made"):
            return None
    try:
        if root is None or "format_version" not in root["attributes"]:
            root = root or group({})
            root["attributes"] |= read_attrs(location, SPARE_ATTRIBUTES)
        if "format_version" not in root["attributes"]:
            raise DamagedStore(f"its {METADATA} and the spare {SPARE_ATTRIBUTES} are both lost")
        check_format(root["attributes"], location)
        if listed(root):
            return header_of(root)
        return header_of(root, _rebuild(location, root))
    except (json.JSONDecodeError, KeyError, TypeError, AttributeError) as error:
        raise DamagedStore(f"its {METADATA} cannot be read ({error})") from None


def check_format(attrs: dict[str, Any], location: Location) -> None:
    if attrs["format_version"] > FORMAT_VERSION:
        raise location.fault(
            f"this store has format {attrs['format_version']}, from a later release; "
            "update hpf-sweep to use it"
        )


def header_of(root: Node, undescribed: tuple[str, ...] | None = None) -> Header:
    arrays = listed(root)
    names = [name for name in VARIABLES if name in arrays and _is_in_blocks(arrays[name])]
    if not names:
        raise DamagedStore(f"its {METADATA} is lost, and so is that of every variable")
    first = arrays[names[0]]
    count = len(first["shape"]) - len(VARIABLES[names[0]].dims)
    dims = tuple(first.get("dimension_names") or ())[:count]
    chunks = first["chunk_grid"]["configuration"]["chunk_shape"]
    blocks = Blocks(tuple(first["shape"][:count]), tuple(chunks[:count]))
    coordinates = {*root["attributes"].get("coordinates", "").split(), *dims, *GRID_DIMS}
    labels = frozenset(
        label_key(name, array)
        for name, array in arrays.items()
        if name in coordinates and name not in names and has_checksum(array)
    )
    variables = tuple(
        replace(VARIABLES[name], interim=is_interim(arrays.get(name, first)))
        for name in dict.fromkeys((STATUS.name, *names))
    )
    return Header(root, blocks, variables, labels, undescribed is not None, undescribed or ())


def is_interim(array: Node) -> bool:
    return array["chunk_key_encoding"]["name"] == INTERIM_NAMES["name"]


def label_key(name: str, array: Node) -> str:
    """Of the one chunk of a coordinate."""
    zeros = ["0"] * len(array["shape"])
    return f"{name}/" + (".".join(zeros) if is_interim(array) else "/".join(["c", *zeros]))


def _rebuild(location: Location, root: Node) -> tuple[str, ...]:
    """List the arrays in `root` from their own metadata. Returns those that have none."""
    usual = {*VARIABLES, *GRID_DIMS}.difference(FOUND)
    needed = array_names(root["attributes"]) | location.entries().keys() & usual
    axes, arrays = json.loads(root["attributes"]["study"])["axes"], {}
    for name in sorted(location.entries()):
        array = read_node(location, f"{name}/{METADATA}") or {}
        sizes = dict(zip(array.get("dimension_names") or (), array.get("shape", ()), strict=False))
        if any(size != axes[dim]["size"] for dim, size in sizes.items() if dim in axes):
            if name in needed:
                raise DamagedStore(f"its {METADATA} is lost, and {name} does not fit its study")
        elif sizes or (array and name in needed):  # also a variable that a user has added
            arrays[name] = array
    if reason := read_node(location, f"{REASON.path}/{METADATA}"):
        arrays |= {REASON.group: group({}), REASON.path: reason}
    root["consolidated_metadata"] = {"kind": "inline", "must_understand": False, "metadata": arrays}
    return tuple(sorted(needed - arrays.keys()))


def listed(root: Node) -> dict[str, Node]:
    """The consolidated metadata."""
    return (root.get("consolidated_metadata") or {}).get("metadata") or {}


def _is_in_blocks(array: Node) -> bool:
    """Rather than a coordinate, or an array that xarray has written."""
    naming = array.get("chunk_key_encoding", {}).get("configuration", {})
    is_blosc = any(codec.get("name") == "blosc" for codec in array.get("codecs", ()))
    return naming.get("separator") == "." and is_blosc and has_checksum(array)
