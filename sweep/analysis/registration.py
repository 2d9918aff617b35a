"""Importing this gives every dataset its `hpf` attribute."""

from typing import Any

import xarray as xr


def _accessor(results: xr.Dataset) -> Any:
    from sweep.analysis.accessor import Analysis  # with Dask's arrays, so only on first use

    return Analysis(results)


if not hasattr(xr.Dataset, "hpf"):
    xr.register_dataset_accessor("hpf")(_accessor)
