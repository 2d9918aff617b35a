"""The peaks and dips of a driving-point impedance, located between the scanned frequencies."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.optimize.elementwise import find_minimum
from scipy.signal import find_peaks, peak_prominences

PROMINENCE = 1.01  # how far a resonance must stand out of the curve on both sides, as a ratio

_ROUNDING = 1e-7  # relative; a smaller bump is not worth refining
_SHORT_OHM = 1e-9  # below it, the curve is rounding
_RELATIVE_HZ = 1e-7


@dataclass(frozen=True)
class Resonance:
    """A peak or a dip of a driving-point impedance.

    Attributes:
        frequency_hz: Its frequency, in Hz.
        order: That frequency over the fundamental.
        kind: `parallel` for a peak, and `series` for a dip.
        component: A sequence, or the phase of a node with fewer than three.
        impedance: The complex impedance there, in ohm.
    """

    frequency_hz: float
    order: float
    kind: Literal["parallel", "series"]
    component: str
    impedance: complex


def find_resonances(
    hertz: np.ndarray,
    curves: np.ndarray,
    components: Sequence[str],
    evaluate: Callable[[np.ndarray], np.ndarray],
    fundamental_hz: float,
) -> tuple[Resonance, ...]:
    """`curves` is (frequency, component), and `evaluate` gives the same at other frequencies."""
    levels = _level(curves)
    candidates = [
        (index, column, sign)
        for column in range(len(components))
        if np.isfinite(levels[:, column]).all()
        for sign in (1, -1)
        for index in find_peaks(sign * levels[:, column], prominence=_ROUNDING)[0]
    ]
    if not candidates:
        return ()
    indices, columns, signs = np.array(candidates).T

    def at(frequencies: np.ndarray, columns: np.ndarray) -> np.ndarray:
        distinct, where = np.unique(frequencies, return_inverse=True)
        return evaluate(distinct)[where, columns.astype(int)]

    # Near a resonance |1 / Z|^2 or |Z|^2 is a parabola, however small the losses.
    refined = find_minimum(
        lambda frequencies, columns, signs: np.abs(at(frequencies, columns)) ** (-2.0 * signs),
        (hertz[indices - 1], hertz[indices], hertz[indices + 1]),
        args=(columns, signs),
        tolerances={"xrtol": _RELATIVE_HZ, "frtol": 1e-12},
    )
    frequencies = np.where(np.isfinite(refined.x), refined.x, hertz[indices])
    impedances = at(frequencies, columns)
    levels[indices, columns] = signs * np.maximum(
        signs * levels[indices, columns], signs * _level(impedances)
    )
    found = [
        Resonance(
            f, f / fundamental_hz, "parallel" if sign > 0 else "series", components[column], z
        )
        for (index, column, sign), f, z in zip(
            candidates, frequencies.tolist(), impedances.tolist(), strict=True
        )
        if peak_prominences(sign * levels[:, column], [index])[0] >= np.log(PROMINENCE)
    ]
    return tuple(sorted(found, key=lambda r: (components.index(r.component), r.frequency_hz)))


def _level(impedance: np.ndarray) -> np.ndarray:
    return np.log(np.maximum(np.abs(impedance), _SHORT_OHM))
