"""Making a store, and filling in its blocks."""

import hashlib
import json
import warnings
from collections.abc import Mapping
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
    metadata = {key: content for key, content in files.items() if key.endswith(METADATA)}
    labels = {key: content for key, content in files.items() if key not in metadata}
    location.commit(claim, metadata, labels, marker, root)
    return notices


def restore_metadata(location: Location, claim: str, layout: Layout, header: Header) -> None:
    """Write again all but the results, which the study alone decides."""
    files = empty_store(layout, header.blocks, header.attrs)
    root = json.loads(files.pop(METADATA))
    root["consolidated_metadata"]["metadata"] = header.arrays | listed(root)
    if has_spares(location):
        del files[MARKER], files[SPARE_ATTRIBUTES]
    location.commit(claim, files, {METADATA: encoded(root)})


def block_files(
    layout: Layout,
    blocks: Blocks,
    number: int,
    rows: Mapping[str, np.ndarray],
    interim: bool = False,
) -> tuple[Files, Files]:
    """From arrays with a row for each case, the steps of a commit: the status comes last."""
    position = blocks.position(number)
    has_failures = (rows[STATUS.name] > CONVERGED).any()
    variables = {
        variable.name: replace(variable, interim=interim)
        for variable in (*layout.variables, *([REASON] if has_failures else []))
    }
    data = {v.key(position): v.encode(rows[v.name], blocks, number) for v in variables.values()}
    last = variables[STATUS.name].key(position)
    status: Files = {last: data.pop(last)}
    return data, status


def digest(attrs: Mapping[str, Any], blocks: Blocks) -> str:
    """Lets a reader see that the store was replaced, without reading all the metadata again."""
    return hashlib.sha256(repr((attrs["case"], attrs["study"], blocks)).encode()).hexdigest()


def empty_store(
    layout: Layout, blocks: Blocks, attrs: Mapping[str, Any] | None = None
) -> dict[str, bytes]:
    """Every file but the results. `attrs` take the place of today's attributes."""
    import zarr

    contents: dict[str, Any] = {}
    memory = zarr.storage.MemoryStore(contents)
    coordinates, axes = layout.coordinates(), layout.study.dims
    others = [name for name, (dims, _, _) in coordinates.items() if dims not in (name, (name,))]
    # xarray's way to mark arrays as coordinates
    marked = " ".join([*sorted(others), *["nominal_voltage"] * layout.ratings_vary])
    attrs = {**layout.attrs(), **(attrs or {}), "coordinates": marked}
    root = zarr.create_group(memory, zarr_format=3, attributes=attrs)
    root.create_group(CLAIMS, attributes={"sha256": digest(attrs, blocks)})
    for name, coordinate in coordinates.items():
        _add_coordinate(root, name, *coordinate)
    for variable in (*layout.variables, REASON):
        root.create_array(
            variable.path,
            shape=blocks.shape + layout.inner_shape(variable),
            chunks=blocks.block_shape + layout.written_shape(variable),
            dtype=str if variable.dtype == "O" else variable.dtype,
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
    return {key: content.to_bytes() for key, content in contents.items()}


def _add_coordinate(
    root: Any, name: str, dims: str | tuple[str, ...], values: np.ndarray, attrs: dict[str, Any]
) -> None:
    """As one chunk with a checksum. xarray, which is slow to import, is needed only for times."""
    from zarr.codecs import Crc32cCodec, ZstdCodec

    if values.dtype.kind == "M":
        import xarray as xr

        times = xr.coders.CFDatetimeCoder().encode(xr.Variable(dims, values, attrs))
        values, attrs = times.values, times.attrs
    array = root.create_array(
        name,
        shape=values.shape,
        chunks=values.shape,
        dtype=str if values.dtype.kind in "OUT" else values.dtype,
        fill_value=np.nan if values.dtype.kind == "f" else None,
        compressors=[ZstdCodec(), Crc32cCodec()],
        dimension_names=[dims] if isinstance(dims, str) else dims,
        attributes=attrs,
        config={"write_empty_chunks": True},
    )
    array[...] = values
