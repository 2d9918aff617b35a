"""Results as a netCDF-4 file."""

import io
import json
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import dask
import numpy as np
import xarray as xr

from hpfkernel.files import require
from sweep.analysis.selection import has_spectrum, with_spectra
from sweep.store.variables import VOLTAGES


def write_netcdf(results: xr.Dataset, path: Path) -> None:
    require("h5py", "netcdf")
    require("h5netcdf", "netcdf")
    variables, results = {}, _with_voltage_nodes(results)
    for name, array in results.variables.items():
        parts = {name: ("", array)}
        if array.dtype.kind == "c":
            parts = {
                f"{name}_real": (", real part", array.real),
                f"{name}_imag": (", imaginary part", array.imag),
            }
        for key, (suffix, part) in parts.items():
            attributes = _attributes(array.attrs)
            attributes["long_name"] = f"{attributes.get('long_name', name)}{suffix}"
            data = part.values.astype(object) if part.dtype.kind in "OT" else part.data
            variables[key] = xr.Variable(part.dims, data, attributes)
    flat = xr.Dataset(variables, attrs=_attributes(results.attrs)).set_coords(list(results.coords))
    # In another thread, since an interrupt inside one of HDF5's writes would be a failed write.
    with _UnfailingFile(path) as file, ThreadPoolExecutor(1) as thread:
        try:
            thread.submit(_save, flat, file).result()
        except BaseException as error:
            file.failure = file.failure or error
    if file.failure:
        raise file.failure


class _UnfailingFile(io.FileIO):
    """HDF5 crashes when it closes a file after a failed write, so it is never told of one.

    From the first failure on, what it writes is kept in memory for it to read back.
    """

    def __init__(self, path: Path) -> None:
        super().__init__(path, "w+")
        self.failure: BaseException | None = None
        self._unwritten: list[tuple[int, bytes]] = []

    def write(self, content: Any, /) -> int:
        start, view = self.tell(), memoryview(content).cast("B")
        try:
            while not self.failure and (done := self.tell() - start) < len(view):
                super().write(view[done:])
        except OSError as error:
            self.failure = error
        if self.failure:
            self._unwritten.append((start, bytes(view)))
            self.seek(start + len(view))
        return len(view)

    def readinto(self, buffer: Any, /) -> int:
        start, view = self.tell(), memoryview(buffer).cast("B")
        view[:] = (self.read(len(view)) or b"").ljust(len(view), b"\0")
        for offset, content in self._unwritten:
            first, end = max(start, offset), min(start + len(view), offset + len(content))
            if first < end:
                view[first - start : end - start] = content[first - offset : end - offset]
        return len(view)

    def truncate(self, size: int | None = None, /) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.failure = self.failure or error
            return size or 0


def _save(flat: xr.Dataset, file: _UnfailingFile) -> None:
    def stop_at_a_failure(*_: object) -> None:
        if file.failure:
            raise OSError("stopped")

    def scheduler(graph: Any, keys: Any, **_: object) -> Any:
        return dask.get(graph, keys, callbacks=[(None, None, stop_at_a_failure, None, None)])

    with dask.config.set(scheduler=scheduler):
        flat.to_netcdf(file, engine="h5netcdf")  # type: ignore[call-overload]


def _with_voltage_nodes(results: xr.Dataset) -> xr.Dataset:
    """Spectra at only some nodes get a dimension of their own, or NaN would fill the file."""
    if has_spectrum(results).all():
        return results
    stored = with_spectra(results)
    spectra = {
        name: stored[name].reset_coords(drop=True).rename(node="voltage_node")
        for name in VOLTAGES
        if name in stored
    }
    return results.assign(spectra) if spectra else stored


def _attributes(attributes: Mapping[Any, Any]) -> dict[str, Any]:
    """Attributes of the types that netCDF has."""
    converted = {}
    for key, value in attributes.items():
        if key == "flag_values":  # CF wants the variable's own type
            value = np.array(value, dtype=np.int8)
        elif isinstance(value, bool):
            value = int(value)
        elif value is None or isinstance(value, dict) or (isinstance(value, list) and not value):
            value = json.dumps(value)
        converted[key] = value
    return converted
