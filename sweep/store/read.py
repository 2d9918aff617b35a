"""Opening a store as a labelled dataset, also while a run is writing to it."""

import json
from collections import Counter
from dataclasses import replace
from typing import Any, Self

import numpy as np
import xarray as xr
from zarr.abc.store import ByteRequest, Store
from zarr.core.buffer import Buffer, BufferPrototype
from zarr.storage import FsspecStore, LocalStore, WrapperStore

from sweep.errors import RunError
from sweep.store.location import Bucket, Location, StorePath, locate
from sweep.store.metadata import (
    MARKER,
    METADATA,
    DamagedStore,
    Header,
    check_format,
    is_ours,
    read_header,
)
from sweep.store.survey import count_reasons, list_blocks
from sweep.store.variables import CONVERGED, FILES_CHECKED, REASON, STATUS_NAMES, is_intact

MAX_LOADED_BYTES = 2**26  # of coordinates


def open_results(store: StorePath) -> xr.Dataset:
    """Open the results in a store, to be read lazily.

    An unfinished store is seen as it was at this moment: its pending cases are NaN throughout,
    and stay so until it is opened again.

    Args:
        store: A path, or an fsspec URL such as `s3://bucket/night.zarr`.

    Returns:
        The variables that the study stores, each with its `units` and with the study's axes
            first: `voltage` (axes, node, phase, harmonic) in complex RMS V, `thd` (axes, node,
            phase) in percent, `status` (axes) and so on.

    Raises:
        InputError: There is no store of results there, or its format is of a later release.
    """
    location = locate(store)
    snapshot, attrs = _snapshot(location)
    results = xr.open_zarr(snapshot, consolidated=None, decode_timedelta=False)
    if "format_version" not in results.attrs:
        results = results.set_coords(attrs.pop("coordinates", "").split()).assign_attrs(attrs)
    if "format_version" not in results.attrs or "status" not in results:
        raise location.fault("this Zarr store does not hold results of hpf-sweep")
    check_format(results.attrs, location)

    results = _with_handy_coordinates(results.drop_encoding())  # codecs would not fit a selection
    words = {name: v for name, v in results.data_vars.variables.items() if v.dtype.kind == "T"}
    results = results.assign({name: v.astype(object) for name, v in words.items()})  # for `where`
    if isinstance(snapshot, _WholeBlocks):
        for variable in results.variables.values():
            variable.encoding[FILES_CHECKED] = True
    results.encoding["source"] = results.variables["status"].encoding["source"] = location.address
    return results


def open_labels(location: Location) -> xr.Dataset:
    """A store of ours with every case hidden, which spares listing its files."""
    snapshot, attrs = _snapshot(location, with_results=False)
    labels = xr.open_zarr(snapshot, chunks=None, decode_timedelta=False)
    labels = labels.set_coords(attrs.get("coordinates", "").split()).coords.to_dataset()
    return _with_handy_coordinates(labels)


def _with_handy_coordinates(results: xr.Dataset) -> xr.Dataset:
    """Small ones in memory, and text as objects: `idxmax` and `reindex` fail on NumPy's strings."""
    handy, loaded = {}, 0
    for name, coordinate in sorted(results.coords.variables.items(), key=lambda c: c[1].nbytes):
        loaded += coordinate.nbytes
        if coordinate.dtype.kind == "T":
            handy[name] = coordinate.dims, _in_memory(coordinate).astype(object), coordinate.attrs
        elif coordinate.chunks and loaded <= MAX_LOADED_BYTES:
            handy[name] = coordinate.dims, _in_memory(coordinate), coordinate.attrs
    return results.assign_coords(handy)


def _in_memory(variable: xr.Variable) -> np.ndarray:
    return variable.to_base_variable().compute(scheduler="synchronous").values


def case_reasons(results: xr.Dataset) -> xr.DataArray:
    """Tell why each case failed.

    Args:
        results: An opened store, or a selection of it.

    Returns:
        Text over the study's axes; "" for a case that did not fail. Only "diverged" or "invalid"
            if the selection no longer tells its place in the store.
    """
    status = results["status"].compute()
    failed = status.values > CONVERGED
    reasons = np.full(status.shape, "", object)
    reasons[failed] = np.array(STATUS_NAMES, object)[status.values[failed].astype(int)]
    if failed.any() and (stored := _stored_reasons(results)) is not None:
        texts = stored.set_dims(status.sizes).values.astype(object)
        reasons = np.where(failed & (texts != ""), texts, reasons)
    return xr.DataArray(reasons, status.coords, status.dims, REASON.name, REASON.attrs)


def failure_reasons(results: xr.Dataset) -> dict[str, int]:
    """Count the failed cases by their reason.

    Args:
        results: An opened store, or a selection of it.

    Returns:
        The number of cases for each reason, the most common first.
    """
    counts: Counter[str] = Counter()
    results = results[["status"]].compute()
    if (results["status"] > CONVERGED).any():
        count_reasons(counts, results["status"].values, case_reasons(results).values)
    return dict(counts.most_common())


def _stored_reasons(results: xr.Dataset) -> xr.Variable | None:
    """None where the results no longer tell their store, or their place in it."""
    source = results["status"].encoding.get("source") or results.encoding.get("source")
    if source is None or not is_ours(location := locate(source)):
        return None
    store, _ = _snapshot(location)
    try:
        reasons = xr.open_zarr(store, group=REASON.group)[REASON.name]
    except (FileNotFoundError, KeyError):
        return None
    if not set(reasons.dims) <= set(results.coords):
        return None
    axes = xr.open_zarr(store, chunks=None, decode_timedelta=False)
    reasons = reasons.assign_coords({dim: axes[dim].variable for dim in reasons.dims})
    labels: dict[Any, Any] = {dim: results[dim] for dim in reasons.dims}
    for dim, label in labels.items():
        labels[dim] = label.values if label.dims == (dim,) else label.variable.to_base_variable()
    try:
        return reasons.sel(labels).variable.compute()
    except KeyError:
        return None


def _zarr_store(location: Location) -> Store:
    if isinstance(location, Bucket):
        return FsspecStore.from_url(location.address, location.options, read_only=True)
    return LocalStore(location.address, read_only=True)


def _snapshot(location: Location, with_results: bool = True) -> tuple[Store, dict[str, Any]]:
    """What to read from, and the attributes that a run gave it."""
    names = location.entries()
    if not is_ours(location):
        if METADATA not in names:
            raise location.fault("this is not a store" if names else "there is no such store")
        return _zarr_store(location), {}  # such as a copy that xarray wrote
    marker = location.read(MARKER)
    try:
        header = read_header(location)
    except DamagedStore as error:
        raise location.fault(str(error)) from None
    if header is None:
        raise location.fault("this store has not been made yet; run its study again, or wait")
    if header.undescribed:
        raise location.fault(
            f"its {METADATA} and that of {header.undescribed[0]} are lost; "
            "`hpf run` with the store's study writes them again"
        )
    whole = (
        list_blocks(location, header)[1] if with_results else np.zeros(header.blocks.count, bool)
    )
    light = header if header.is_rebuilt else replace(header, root={})  # it goes with every task
    return _WholeBlocks(_zarr_store(location), location.name, light, whole, marker), header.attrs


class _WholeBlocks(WrapperStore):
    """Hides the blocks that were not whole at one moment, and names a damaged chunk.

    Lazy reads come in any order, so otherwise a block's voltage could be read before it is
    written and its status afterwards, or come from another study that has replaced the store.
    """

    def __init__(
        self, store: Store, name: str, header: Header, whole: np.ndarray, marker: bytes | None
    ) -> None:
        super().__init__(store)
        self._name, self._header, self._whole, self._marker = name, header, whole, marker

    def _with_store(self, store: Store) -> Self:
        return type(self)(store, self._name, self._header, self._whole, self._marker)

    async def get(
        self, key: str, prototype: BufferPrototype, byte_range: ByteRequest | None = None
    ) -> Buffer | None:
        if key == METADATA and self._header.is_rebuilt:
            return prototype.buffer.from_bytes(json.dumps(self._header.root).encode())
        number = self._block_of(key)
        if number is None and key not in self._header.labels:
            return await super().get(key, prototype, byte_range)
        if number is not None and not self._whole[number]:
            return None
        chunk = await super().get(key, prototype, byte_range)
        marker = await super().get(MARKER, prototype)
        if (None if marker is None else marker.to_bytes()) != self._marker:
            raise RunError(f"{self._name} was replaced, extended or removed after it was opened")
        if chunk is None or not (byte_range or is_intact(chunk.as_numpy_array())):
            raise RunError(
                f"{self._name}: {key} is damaged or has gone; "
                "`hpf run --verify` with the store's study makes it again"
            )
        return chunk

    def _block_of(self, key: str) -> int | None:
        path, _, name = key.rpartition("/")
        variable = next((v for v in self._header.variables if v.path == path), None)
        return variable.block_of(name, self._header.blocks) if variable else None
