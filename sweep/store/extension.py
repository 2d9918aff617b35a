"""Giving a store more labels, so that it opens, with all its results, at every moment.

Zarr has two ways to name a chunk, as `c.3.0` and as `3.0`, and the root's metadata says which
holds for each array. What has to change is written under the second, interim names, and one write
of the root then switches to the larger study. `settle` brings the usual names back the same way.

Appended labels change only the coordinates: a chunk at the edge is already padded as pending.
"""

import copy
import itertools
import json
import math
from collections.abc import Callable
from contextlib import suppress
from functools import lru_cache
from typing import Any

import numpy as np

from sweep.errors import RunError
from sweep.store import clearing
from sweep.store.blocks import Blocks
from sweep.store.claim import CLAIMS
from sweep.store.growth import Growth
from sweep.store.layout import Layout
from sweep.store.location import Folder, Location
from sweep.store.metadata import (
    INTERIM_NAMES,
    MARKER,
    METADATA,
    SPARE_ATTRIBUTES,
    Header,
    Node,
    array_names,
    encoded,
    group,
    header_of,
    is_interim,
    label_key,
    listed,
    read_attrs,
)
from sweep.store.rows import Rows, pending_rows, read_rows
from sweep.store.variables import PENDING, REASON, STATUS
from sweep.store.write import block_files, digest, empty_store

MANY_BLOCKS = 1000  # below this, the cost of small blocks does not matter
BLOCKS_KEPT = 4  # in memory, as a new block's neighbour needs some of the same old ones


def moves_results(header: Header, layout: Layout, blocks: Blocks, growth: Growth) -> bool:
    """Whether stored cases get other places in the chunks."""
    is_same_cut = blocks.block_shape == header.blocks.block_shape
    return not (growth.only_appends and is_same_cut and has_same_orders(header, layout))


def has_same_orders(header: Header, layout: Layout) -> bool:
    return all(header.written_shape(v) == layout.written_shape(v) for v in layout.variables)


def extend_store(
    location: Location, claim: str, header: Header, layout: Layout, blocks: Blocks, growth: Growth
) -> list[str]:
    """Make it the larger study's store, whose new cases are pending. Returns warnings."""
    files = empty_store(layout, blocks)
    root = json.loads(files[METADATA])
    arrays, results = listed(root), [v.path for v in (*layout.variables, REASON)]
    names = {path for path in arrays if "/" not in path} - {CLAIMS}
    is_moving = moves_results(header, layout, blocks, growth)
    kept = _still_fitting(header, arrays, clearing.own_folders(location))
    if is_moving or header.arrays.keys() - kept.keys() - arrays.keys():
        location.commit(claim, {f"{claim}/probe": b"."})
        location.remove(claim, ["probe"])  # fail now, where deletes are denied

    marker = read_attrs(location, MARKER)
    marker["arrays"] = sorted({*marker.get("arrays", ()), *names})  # so they are known as ours
    location.commit(claim, {MARKER: encoded(group(marker))})
    labels = {}
    for path, array in arrays.items():
        if array["node_type"] == "array" and path not in results:
            usual, array["chunk_key_encoding"] = label_key(path, array), INTERIM_NAMES
            labels[label_key(path, array)] = files[usual]
        elif path in results and is_moving:
            array["chunk_key_encoding"] = INTERIM_NAMES
            clearing.remove_chunks(location, path, interim=True)  # of an attempt that was killed
    if is_moving:
        _carry_over(location, claim, header, layout, blocks, growth)

    arrays |= kept
    own = read_attrs(location, SPARE_ATTRIBUTES).keys()
    root["attributes"] = {k: v for k, v in header.attrs.items() if k not in own} | root[
        "attributes"
    ]
    location.commit(claim, labels, {METADATA: encoded(root)})
    return settle(location, claim, header_of(root))


def _still_fitting(header: Header, arrays: dict[str, Node], own: set[str]) -> dict[str, Node]:
    """What a user has added to the store, apart from variables along a dimension that grows."""
    shapes = {name: array.get("shape") for name, array in header.arrays.items()}
    grown = {name for name in arrays if arrays[name].get("shape") != shapes.get(name)}
    return {
        path: node
        for path, node in header.arrays.items()
        if path.partition("/")[0] not in {*own, CLAIMS}
        and ("/" in path or grown.isdisjoint(node.get("dimension_names") or ()))
    }


def _carry_over(
    location: Location, claim: str, header: Header, layout: Layout, blocks: Blocks, growth: Growth
) -> None:
    """Write the stored cases into the new blocks. Those of a damaged block stay pending."""

    @lru_cache(BLOCKS_KEPT)
    def stored(number: int) -> Rows | None:
        return read_rows(location, layout, header.blocks, number, header.written_shape)

    for number in range(blocks.count):
        spans = zip(growth.sources, blocks.ranges(number), strict=True)
        sources = [source[span.start : span.stop] for source, span in spans]
        if all((source >= 0).any() for source in sources):
            rows = pending_rows(layout, blocks.size(number))
            _gather(rows, sources, header.blocks, stored)
            if (rows[STATUS.name] != PENDING).any():
                location.commit(claim, *block_files(layout, blocks, number, rows, interim=True))


def _gather(
    rows: Rows, sources: list[np.ndarray], old: Blocks, stored: Callable[[int], Rows | None]
) -> None:
    """Fill a block's rows from each old block that holds some of its cases."""
    homes = [source // size for source, size in zip(sources, old.block_shape, strict=True)]
    for position in itertools.product(*(np.unique(home[home >= 0]).tolist() for home in homes)):
        number = old.number(position)
        if (found := stored(number)) is None:
            continue
        here = [np.flatnonzero(home == at) for home, at in zip(homes, position, strict=True)]
        there = [s[h] % size for s, h, size in zip(sources, here, old.block_shape, strict=True)]
        into = np.ravel_multi_index(np.ix_(*here), [len(source) for source in sources]).ravel()
        out_of = np.ravel_multi_index(np.ix_(*there), old.extent(number)).ravel()
        for name, values in found.items():
            index: Any = (into, *map(slice, values.shape[1:]))  # higher orders stay NaN
            rows[name][index] = values[out_of]


def settle(location: Location, claim: str, header: Header) -> list[str]:
    """Give interim chunks their usual names. It can be begun again at any point."""
    root = copy.deepcopy(header.root)
    results = [variable.path for variable in (*header.variables, REASON)]
    paths = [*results, *sorted(key.partition("/")[0] for key in header.labels)]
    arrays = {path: listed(root)[path] for path in paths if path in listed(root)}
    identity = {"sha256": digest(header.attrs, header.blocks)}

    def metadata(marker: dict[str, object]) -> dict[str, bytes]:
        files = {f"{path}/{METADATA}": encoded(array) for path, array in arrays.items()}
        return files | {MARKER: encoded(group(marker))}

    # From here on, nothing refers to the old chunks, and those who had opened them are told.
    spare = {SPARE_ATTRIBUTES: encoded(group(header.attrs))}
    location.commit(claim, metadata(identity | {"interim": True}), spare)
    warnings = _remove_misfits(location, claim, header)
    for path, array in arrays.items():
        if not is_interim(array):
            continue
        separator = "." if path in results else "/"
        names = clearing.chunks(location, path, interim=True)
        usual = {name: separator.join(["c", *name.split(".")]) for name in names}
        if path in results:
            location.remove(path, set(clearing.chunks(location, path)) - set(usual.values()))
        elif isinstance(location, Folder):
            location.remove(path, ["c"])  # `device_node` may have had other dimensions
        location.copy(claim, {f"{path}/{old}": f"{path}/{new}" for old, new in usual.items()})
        array["chunk_key_encoding"] = {"name": "default", "configuration": {"separator": separator}}
    location.commit(claim, metadata(dict(identity)), {METADATA: encoded(root)})
    _remove_interim(location, [path for path in arrays if is_interim(header.arrays[path])])
    return warnings


def _remove_misfits(location: Location, claim: str, header: Header) -> list[str]:
    """Arrays that the root no longer lists, which xarray would find when it next lists them."""
    dims = {*array_names(header.attrs), "harmonic"}
    others = clearing.added_arrays(location, set(header.arrays), dims)
    ours = [name for name in others if clearing.is_a_swept_coordinate(location, name)]
    for name in ours:  # a scenario's shared column may have been split
        clearing.remove_array(location, name)
    return clearing.set_aside(location, claim, [name for name in others if name not in ours])


def remove_interim_chunks(location: Location, header: Header) -> None:
    """Of a store that uses none. They only take room, so they may stay where deletes are denied."""
    labels = (key.partition("/")[0] for key in header.labels)
    _remove_interim(location, [*(v.path for v in (*header.variables, REASON)), *labels])


def _remove_interim(location: Location, paths: list[str]) -> None:
    for path in paths:
        with suppress(RunError):
            clearing.remove_chunks(location, path, interim=True)


def grown_blocks(header: Header, layout: Layout, fresh: Blocks) -> Blocks:
    """The store's own cut, unless it no longer suits the study; then that of a new store."""
    kept = Blocks(fresh.shape, header.blocks.block_shape)
    # Cutting anew copies the store, which costs no more than solving as many cases again.
    has_doubled = layout.study.size >= 2 * math.prod(header.blocks.shape)
    is_too_fine = has_doubled and kept.count > max(MANY_BLOCKS, 4 * fresh.count)
    return fresh if is_too_fine or not has_same_orders(header, layout) else kept
