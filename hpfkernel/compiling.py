"""Numba, for the few inner loops that NumPy cannot express. Importing this takes half a second."""

from collections.abc import Callable
from typing import Any

import numba

_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"contract", "arcp"},
    "_nrt": False,  # no allocation, so no counting of references
}

# What Python never calls needs no wrapper, which saves time in compiling.
_UNWRAPPED: dict[str, Any] = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
inner = numba.njit(**_OPTIONS, **_UNWRAPPED)


def cached(function: Callable[..., Any]) -> Any:
    """Numba's cache notices changes only in the function's file, so what it calls must be there."""
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # no folder for the cache can be written
        return numba.njit(**_OPTIONS)(function)
