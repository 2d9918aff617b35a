"""How many zeros an analytic function has in a rectangle of the right half-plane.

By the argument principle that is the number of turns that its value makes around the rectangle.
The function is real on the real axis, so the upper half of the way suffices.
"""

from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np

_LONGEST = 0.04  # a step, relative to |s|
_LONGEST_NEAR_ZERO = 15.0  # rad/s
_SHORTEST = 1e-8  # relative
_POINTS = 4  # through which the next value is extrapolated


class Count(NamedTuple):
    zeros: int | None  # None if the samples ran out
    frequencies: np.ndarray  # rad/s, along the left edge
    delays: np.ndarray  # s: the phase's slope there, which peaks at 1 / decay beside a zero


def count_zeros(
    log_function: Callable[[complex], complex], left: float, top: float, tolerance: float, most: int
) -> Count:
    """Between the real parts `left` and `top`, and the imaginary parts -`top` and `top`.

    The logarithm may be off by multiples of j pi. A step is taken only where the values so far
    predict the next within `tolerance`, so a narrow resonance shows in its flanks and is resolved.
    """
    points, values = [complex(left)], [log_function(left)]
    step, on_edge, corners = 1e-3 * left, 0, (left, left + 1j * top, top + 1j * top, top)
    for start, end in pairwise(corners):
        while points[-1] != end and most:
            last, most = points[-1], most - 1
            s = (
                end
                if abs(end - last) < 1.2 * step
                else last + step * (end - start) / abs(end - start)
            )
            predicted = _extrapolated(points[-_POINTS:], values[-_POINTS:], s)
            error = log_function(s) - predicted
            error -= 1j * np.pi * round(error.imag / np.pi)
            if abs(error) < tolerance or abs(s - last) < _SHORTEST * abs(s):
                points.append(s)
                values.append(predicted + error)
            growth = np.clip(0.8 * (tolerance / max(abs(error), 1e-12)) ** (1 / _POINTS), 0.2, 1.7)
            step = min(abs(s - last) * growth, _LONGEST * abs(s) + _LONGEST_NEAR_ZERO)
        on_edge = on_edge or len(points)
    frequencies, phases = np.imag(points[:on_edge]), np.imag(values)
    zeros = round((phases[0] - phases[-1]) / np.pi) if points[-1] == top else None
    middles = (frequencies[1:] + frequencies[:-1]) / 2
    return Count(zeros, middles, np.diff(phases[:on_edge]) / np.diff(frequencies))


def _extrapolated(points: list[complex], values: list[complex], s: complex) -> complex:
    """By Neville's scheme."""
    for span in range(1, len(points)):
        values = [
            ((s - low) * upper - (s - high) * lower) / (high - low)
            for low, high, lower, upper in zip(
                points, points[span:], values, values[1:], strict=False
            )
        ]
    return values[0]
