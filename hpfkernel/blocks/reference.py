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
    inputs = [extra_watts, *inputs] if extra_watts.terms else inputs
    evaluate = partial(_with_extra if extra_watts.terms else _at_setpoint, _LAWS[law])
    return m.pointwise(evaluate, *inputs, gives=(VECTOR,), takes=("power",))[0]


def _at_setpoint(law: Callable, *inputs: np.ndarray, power: Any) -> tuple:
    return law(*inputs, power.real, power.imag)


def _with_extra(law: Callable, extra: np.ndarray, *inputs: np.ndarray, power: Any) -> tuple:
    return law(*inputs, power.real + extra, power.imag)


def _reciprocal(v_d: np.ndarray, p: Any, q: Any) -> tuple[np.ndarray, np.ndarray]:
    inverse = 1 / v_d
    inverse[0, v_d.min(axis=0) <= 0] = np.nan  # past a pole there is no series
    return p * inverse, -q * inverse


def _taylor2(v_d: np.ndarray, mean: np.ndarray, p: Any, q: Any) -> tuple[np.ndarray, np.ndarray]:
    """Becker et al.'s expansion of 1 / v_D about its mean."""
    ripple = v_d / mean - 1
    inverse = (1 - ripple + ripple**2) / mean
    return p * inverse, -q * inverse


def _instantaneous(v_d: np.ndarray, v_q: np.ndarray, p: Any, q: Any) -> tuple[np.ndarray, ...]:
    square = v_d**2 + v_q**2
    return (p * v_d + q * v_q) / square, (p * v_q - q * v_d) / square


_LAWS: dict[str, Callable[..., tuple]] = {
    "reciprocal": _reciprocal,
    "taylor2": _taylor2,
    "instantaneous": _instantaneous,
}
