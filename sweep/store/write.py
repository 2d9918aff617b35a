"""Making a store, and filling in its blocks."""

import hashlib
import json
import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from sweep.store.blocks import Blocks
from sweep.store.claim import CLAIMS
from sweep.store.clearing import clear
from sweep.store.layout import Layout
from sweep.store.location import Files, Location
from sweep.store.metadata import (
    MARKER,
    METADATA,
    SPARE_ATTRIBUTES,
    Header,
    encoded,
    has_spares,
    listed,
)
from sweep.store.variables import CONVERGED, REASON, STATUS


def create_store(location: Location, claim: str, layout: Layout, blocks: Blocks) -> list[str]:
    """Replace what is there by a store whose cases are all pending. Returns warnings.

    The root's metadata goes first and comes last, so a store is either whole or not yet there.
    """
    files = empty_store(layout, blocks)
    notices = clear(location, claim, {key.partition("/")[0] for key in files if "/" in key})
    root, marker = {METADATA: files.pop(METADATA)}, {MARKER: files.pop(MARKER)}
    metadata = {key: parts for key, parts in files.items() if key.endswith(METADATA)}
    labels = {key: parts for key, parts in files.items() if key not in metadata}
    location.commit(claim, metadata, labels, marker, root)
    return notices


def restore_metadata(location: Location, claim: str, layout: Layout, header: Header) -> None:
    """Write again all but the results, which the study alone decides."""
    files = empty_store(layout, header.blocks, header.attrs)
    root = json.loads(files.pop(METADATA)[0])
    root["consolidated_metadata"]["metadata"] = header.arrays | listed(root)
    if has_spares(location):
        del files[MARKER], files[SPARE_ATTRIBUTES]
    location.commit(claim, files, {METADATA: encoded(root)} if header.is_rebuilt else {})


def write_block(
    location: Location,
    claim: str,
    layout: Layout,
    blocks: Blocks,
    number: int,
    rows: Mapping[str, np.ndarray],
    on_wait: Callable[[], None] | None = None,
    interim: bool = False,
) -> None:
    """Store a block from its arrays, which have a row for each case. The status comes last."""
    position = blocks.position(number)
    has_failures = (rows[STATUS.name] > CONVERGED).any()
    variables = {
        variable.name: replace(variable, interim=interim)
        for variable in (*layout.variables, *([REASON] if has_failures else []))
    }
    data = {v.key(position): v.encode(rows[v.name], blocks, number) for v in variables.values()}
    last = variables[STATUS.name].key(position)
    status: Files = {last: data.pop(last)}
    location.commit(claim, data, status, on_wait=on_wait)


def digest(attrs: Mapping[str, Any], blocks: Blocks) -> str:
    """Lets a reader see that the store was replaced, without reading all the metadata again."""
    return hashlib.sha256(repr((attrs["case"], attrs["study"], blocks)).encode()).hexdigest()


def empty_store(
    layout: Layout, blocks: Blocks, attrs: Mapping[str, Any] | None = None
) -> dict[str, list[bytes]]:
    """Every file but the results. `attrs` take the place of today's attributes."""
    import zarr

    contents: dict[str, Any] = {}
    memory = zarr.storage.MemoryStore(contents)
    skeleton, axes = layout.skeleton(), layout.study.dims
    skeleton.attrs |= {key: value for key, value in (attrs or {}).items() if key != "coordinates"}
    # Each coordinate is one chunk with a checksum, even if it equals the fill value.
    checked = {"compressors": [zarr.codecs.ZstdCodec(), zarr.codecs.Crc32cCodec()]}
    whole = {name: {"chunks": v.shape, **checked} for name, v in skeleton.variables.items()}
    skeleton.to_zarr(
        memory, zarr_format=3, consolidated=False, encoding=whole, write_empty_chunks=True
    )

    root = zarr.open_group(memory)
    if layout.ratings_vary:  # xarray's way to mark an array as a coordinate
        root.attrs["coordinates"] = f"{root.attrs['coordinates']} nominal_voltage"
    root.create_group(CLAIMS, attributes={"sha256": digest(skeleton.attrs, blocks)})
    for variable in (*layout.variables, REASON):
        root.create_array(
            variable.path,
            shape=blocks.shape + layout.inner_shape(variable),
            chunks=blocks.block_shape + layout.written_shape(variable),
            dtype=str if variable is REASON else variable.dtype,
            fill_value=variable.fill_value,
            dimension_names=axes + variable.dims,
            attributes=variable.attrs,
            **variable.codecs(len(axes)),
        )
    with warnings.catch_warnings():
        # Zarr calls this an extension of format 3, but xarray warns about a store without it.
        warnings.filterwarnings("ignore", "Consolidated metadata")
        zarr.consolidate_metadata(memory)
    zarr.open_group(memory, path=REASON.group).attrs.update(root.attrs)
    return {key: [content.to_bytes()] for key, content in contents.items()}
