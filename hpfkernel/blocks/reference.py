"""A follower's current reference in the DQ frame: conj(S) / conj(v), or what stands for it."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from hpfkernel.model.builder import VECTOR, Builder
from hpfkernel.model.signals import Signal


def current_reference(
    m: Builder, law: str, v: Signal, terminal: Signal, extra_watts: Signal
) -> Signal:
    """`v` is what the law sees of the `terminal` voltage. `extra_watts` adds to the setpoint."""
    inputs = [v] if law == "instantaneous" else [v.real]
    inputs += [m.mean(terminal.real)] if law == "taylor2" else []
    evaluate = _LAWS[law]
    if extra_watts.terms:
        evaluate, inputs = partial(_with_extra, evaluate), [extra_watts, *inputs]
    return m.pointwise(evaluate, *inputs, gives=(VECTOR,), takes=("power",))[0]


def _with_extra(law: Callable, extra: np.ndarray, *inputs: np.ndarray, power: Any) -> tuple:
    return law(*inputs, power + extra)


def _reciprocal(v_d: np.ndarray, power: Any) -> tuple[np.ndarray]:
    return (power.conj() * (1 / np.where(v_d > 0, v_d, np.nan)),)  # past a pole there is no series


def _taylor2(v_d: np.ndarray, mean: np.ndarray, power: Any) -> tuple[np.ndarray]:
    """Becker et al.'s expansion of 1 / v_D about its mean."""
    ripple = v_d / mean - 1
    return (power.conj() * ((1 - ripple + ripple**2) / mean),)


def _instantaneous(v: np.ndarray, power: Any) -> tuple[np.ndarray]:
    return ((power / v).conj(),)


_LAWS: dict[str, Callable[..., tuple]] = {
    "reciprocal": _reciprocal,
    "taylor2": _taylor2,
    "instantaneous": _instantaneous,
}
