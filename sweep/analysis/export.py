"""Results as a tidy CSV table or a netCDF file, for programs that do not read Zarr."""

import itertools
import json
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from datetime import datetime
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from hpfkernel.files import Fault, InputError, nearest
from sweep.analysis.netcdf import write_netcdf
from sweep.analysis.pieces import Results, opened, pieces, read
from sweep.analysis.selection import GRID_DIMS, base_case, grid_dims, variable, with_spectra
from sweep.saving import csv_cell, whole_file
from sweep.store.variables import STATUS_NAMES, VARIABLES, VOLTAGES, end_label

VALUES_AT_ONCE = 1_000_000


def export(results: Results, path: str | PathLike[str]) -> None:
    """Write results as a tidy CSV table, or as netCDF with the extra `netcdf`.

    It reads a piece at a time, and the file appears only once it is whole.

    Args:
        results: The path or URL of a store, an opened one, or a selection of it.
        path: The file, whose ending `.csv` or `.nc` chooses the format.

    Raises:
        InputError: The ending is another, or the path is a folder.
    """
    target = Path(path)
    writer = {".csv": _write_csv, ".nc": write_netcdf, ".nc4": write_netcdf}.get(
        target.suffix.lower()
    )
    if writer is None:
        raise InputError(Fault("must end in .csv or .nc", file=str(path)))
    if target.is_dir():
        raise InputError(Fault("is a folder", file=str(path)))
    dataset = opened(results)
    with whole_file(target) as draft:
        writer(dataset, draft)


def select(
    results: xr.Dataset, variables: Sequence[str], labels: Mapping[str, Sequence[str]]
) -> xr.Dataset:
    """Variables and labels as they are typed: one a word, or several between commas."""
    faults = []
    labels = dict(labels)
    if "line" in labels and "line_end" in grid_dims(results) and "line_end" in results.dims:
        results = _ends_of(
            results, labels["line"] if "line" in results.dims else labels.pop("line")
        )
    for dim, words in labels.items():
        if dim not in results.dims:
            faults.append(Fault(f"the store has no {dim!r}{nearest(dim, map(str, results.dims))}"))
            continue
        try:
            results = results.isel({dim: _positions(results.get_index(dim), dim, words)})
        except InputError as error:
            faults += error.faults
    try:
        names = pd.Index(list(results.data_vars))
        chosen = names[_positions(names, "variable", variables)] if variables else names
    except InputError as error:
        faults += error.faults
    if faults:
        raise InputError(faults)
    for name in set(VOLTAGES).intersection(chosen) if variables else ():
        variable(results, name)  # refuses nodes of which none has a spectrum
    return results[list(dict.fromkeys([*chosen, "status"]))]


def _ends_of(results: xr.Dataset, words: Sequence[str]) -> xr.Dataset:
    line_of = {end_label(*end): end[0] for end in base_case(results).ends}
    owners = pd.Index([line_of[end] for end in results["line_end"].values])
    lines = owners.unique()
    return results.isel(line_end=owners.isin(lines[_positions(lines, "line", words)]))


def count_rows(results: xr.Dataset) -> int:
    """The rows of the CSV table, below its header."""
    return sum(holder[name].size for name, holder in _tabulated(results).items())


def _positions(index: pd.Index, what: str, words: Sequence[str]) -> list[int]:
    positions, faults = [], []
    for word in words:
        for part in [word] if _find(index, word) is not None else map(str.strip, word.split(",")):
            if (position := _find(index, part)) is None:
                known = _texts(index.values[:1000])
                advice = nearest(part, known)
                if index.dtype.kind in "ifM":  # a number that looks alike is no help
                    advice = f"; it has {', '.join(known[:12])}{', ...' * (len(index) > 12)}"
                faults.append(Fault(f"the store has no {what} {part!r}{advice}"))
            else:
                positions.append(position)
    if faults:
        raise InputError(faults)
    return list(dict.fromkeys(positions))


def _find(index: pd.Index, word: str) -> int | None:
    readers: dict[str, Any] = {"f": float, "i": float, "M": _moment, "b": json.loads}
    try:
        label = readers.get(index.dtype.kind, str)(word.lower() if index.dtype == bool else word)
    except ValueError:
        return None
    found = np.flatnonzero(index.values == label)
    return int(found[0]) if len(found) else None


def _moment(word: str) -> np.datetime64:
    """A timestamp with an offset becomes UTC, as it is stored."""
    moment = pd.Timestamp(datetime.fromisoformat(word))
    return (moment.tz_convert(None) if moment.tz else moment).to_datetime64()


def _tabulated(results: xr.Dataset) -> dict[Hashable, xr.Dataset]:
    """The variables that get rows, each with the part of the results that holds it.

    Status is a column of every row, and has rows of its own only if nothing else has.
    """
    holders = {n: with_spectra(results) if n in VOLTAGES else results for n in results.data_vars}
    names = [name for name, holder in holders.items() if name != "status" and name in holder]
    return {name: holders[name] for name in names} or {"status": results}


def _write_csv(results: xr.Dataset, path: Path) -> None:
    axes = variable(results, "status").dims
    names = _tabulated(results)
    if odd := [n for n in names if not set(axes) <= set(results[n].dims) <= {*axes, *GRID_DIMS}]:
        raise InputError(f"{odd[0]} does not lie on the axes of status; export it as netCDF")
    about_case = _case_columns(results, axes)
    places = [d for d in grid_dims(results) if any(d in _places(results, name) for name in names)]
    phasors = any(results[name].dtype.kind == "c" for name in names)
    own = [
        "status",
        "variable",
        *places,
        "value",
        *["angle_deg", "real", "imag"] * phasors,
        "units",
    ]
    # An axis may well be called angle_deg.
    header = [*(f"{name}_axis" if name in own else str(name) for name in about_case), *own]
    with path.open("w", encoding="utf-8", newline="") as file:
        file.write(",".join(map(csv_cell, header)) + "\n")
        for name, holder in names.items():
            file.writelines(_csv_blocks(holder, name, about_case, places, phasors))


def _places(results: xr.Dataset, name: Hashable) -> set[Hashable]:
    """A variable's dimensions in the grid, also those of which one label was selected."""
    stored = VARIABLES[name].dims if name in VARIABLES else ()
    return {*results[name].dims, *(dim for dim in stored if dim in results.coords)}


def _case_columns(results: xr.Dataset, axes: tuple[Hashable, ...]) -> list[Hashable]:
    """The axes, and then the values of the parameters that move along them."""
    # An outage's label says it all, and its switches would be a column for each element.
    outages = {dim for dim in axes if results[dim].attrs.get("axis") == "outages"}
    others = [
        name
        for name, coordinate in results.coords.items()
        if name not in axes
        and {"parameters", "axis"} & set(coordinate.attrs)
        and not outages & set(coordinate.dims)
    ]
    return [*axes, *others]


def _csv_blocks(
    results: xr.Dataset,
    name: Hashable,
    about_case: list[Hashable],
    places: list[str],
    phasors: bool,
) -> Iterator[str]:
    """The rows of one variable, as one text for each case."""
    status = results["status"].variable
    inner = [dim for dim in places if dim in results[name].dims]
    array = results[name].variable.transpose(*status.dims, *inner)
    own = _places(results, name)
    labels = [_cells(results[dim].values) if dim in own else [""] for dim in places]
    middles = [",".join((csv_cell(str(name)), *where)) for where in itertools.product(*labels)]
    end = f",{csv_cell(array.attrs.get('units', ''))}\n"
    columns = [results[column].variable for column in about_case]
    for box in pieces(status.sizes, max(VALUES_AT_ONCE // max(len(middles), 1), 1), {}):
        codes = np.nan_to_num(read(status, box)).astype(int)
        sizes = dict(zip(status.dims, np.shape(codes), strict=True))
        starts = [
            _label_cells(xr.Variable(column.dims, read(column, box), column.attrs).set_dims(sizes))
            for column in columns
        ]
        starts.append([STATUS_NAMES[code] for code in codes.ravel()])
        values = read(array, box).reshape(codes.size, len(middles))
        for row, start in zip(values, map(",".join, zip(*starts, strict=True)), strict=True):
            numbers = zip(middles, _numbers(row, phasors), strict=True)
            yield "".join([f"{start},{middle},{text}{end}" for middle, text in numbers])


def _numbers(values: np.ndarray, phasors: bool) -> Iterable[str]:
    """The cells `value`, and with phasors `angle_deg`, `real` and `imag`, joined by commas."""
    if values.dtype.kind != "c":
        return (text + ",,," * phasors for text in _cells(values))
    parts = np.abs(values), np.angle(values, deg=True), values.real, values.imag
    return map(",".join, zip(*map(_cells, parts), strict=True))


def _texts(values: np.ndarray) -> list[str]:
    """Values as text that reads back as the same values. NaN is empty."""
    values = values.ravel()
    if values.dtype.kind == "M":
        return list(map(str, pd.DatetimeIndex(values)))
    texts = map(str, values if values.dtype == np.float32 else values.tolist())
    return (
        ["" if text == "nan" else text for text in texts] if values.dtype.kind == "f" else [*texts]
    )


def _cells(values: np.ndarray) -> list[str]:
    texts = _texts(values)
    return texts if values.dtype.kind in "fibM" else list(map(csv_cell, texts))


def _label_cells(labels: xr.Variable) -> list[str]:
    cells = _cells(labels.values)
    return [f"{cell}+00:00" for cell in cells] if "time_zone" in labels.attrs else cells
