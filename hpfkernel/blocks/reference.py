"""A follower's current reference in the DQ frame: conj(S) / conj(v), or what stands for it."""

from typing import Any

import numpy as np

from hpfkernel.model.builder import VECTOR, Builder
from hpfkernel.model.signals import Signal


def current_reference(m: Builder, law: str, v: Signal) -> Signal:
    if law == "instantaneous":
        return m.pointwise(_instantaneous, v, gives=(VECTOR,), takes=("power",))[0]
    if law == "taylor2":
        return m.pointwise(_taylor2, v.real, m.mean(v.real), gives=(VECTOR,), takes=("power",))[0]
    return m.pointwise(_reciprocal, v.real, gives=(VECTOR,), takes=("power",))[0]


def _reciprocal(v_d: np.ndarray, power: Any) -> tuple[np.ndarray]:
    return (power.conj() * (1 / np.where(v_d > 0, v_d, np.nan)),)  # past a pole there is no series


def _taylor2(v_d: np.ndarray, mean: np.ndarray, power: Any) -> tuple[np.ndarray]:
    """Becker et al.'s expansion of 1 / v_D about its mean."""
    ripple = v_d / mean - 1
    return (power.conj() * ((1 - ripple + ripple**2) / mean),)


def _instantaneous(v: np.ndarray, power: Any) -> tuple[np.ndarray]:
    return ((power / v).conj(),)
