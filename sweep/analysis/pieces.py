"""Going through results a piece at a time, so that memory does not grow with the sweep."""

import itertools
import math
from collections.abc import Hashable, Iterator, Mapping
from os import PathLike

import numpy as np
import xarray as xr

from sweep.analysis.lost import with_lost_cases_pending
from sweep.analysis.selection import as_slice
from sweep.store import open_results

Results = xr.Dataset | str | PathLike[str]


def opened(results: Results) -> xr.Dataset:
    dataset = results if isinstance(results, xr.Dataset) else open_results(results)
    if (judged := with_lost_cases_pending(dataset)) is dataset:
        return dataset
    return judged.assign(status=judged["status"].variable.compute(scheduler="synchronous"))  # once


def pieces(
    sizes: Mapping[Hashable, int], cases: int, grain: Mapping[Hashable, int]
) -> Iterator[dict[Hashable, slice]]:
    """Boxes of about that many cases, each of whole grains. Without a grain they are in C order."""
    box = {dim: min(grain.get(dim, 1), size) or 1 for dim, size in sizes.items()}
    for dim in reversed(box):
        box[dim] = min(box[dim] * max(cases // math.prod(box.values()), 1), sizes[dim]) or 1
        if box[dim] < sizes[dim]:
            break
    for corner in itertools.product(*(range(0, sizes[dim], box[dim]) for dim in box)):
        yield {
            dim: slice(start, min(start + box[dim], sizes[dim]))
            for dim, start in zip(box, corner, strict=True)
        }


def read(variable: xr.Variable, at: Mapping[Hashable, slice | np.ndarray]) -> np.ndarray:
    """A piece as an array, read in this process even if a cluster's client is open."""
    piece = variable.isel({dim: as_slice(at[dim]) for dim in variable.dims if dim in at})
    return (piece.compute(scheduler="synchronous") if piece.chunks is not None else piece).values
