"""Indexing without a copy."""

from typing import Any

import numpy as np


def as_slice(indices: np.ndarray) -> Any:
    """Rising indices as a slice where they are evenly spaced, since a slice needs no copy."""
    step = indices[1] - indices[0] if len(indices) > 1 else 1
    even = (np.diff(indices) == step).all()
    return slice(indices[0], indices[-1] + 1, step) if even else indices
