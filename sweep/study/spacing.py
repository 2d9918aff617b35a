"""Evenly spaced numbers: `linspace`, `range`, `logspace` and `geomspace`.

They follow NumPy and Python, but land on the decimal that a user would type: 0.3, where NumPy
gives 0.30000000000000004, which no `.sel()` would find. Each raises ValueError for bad arguments.
"""

import math
from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import Annotated

import numpy as np
from pydantic import Field

from hpfkernel.files import Only
from sweep.study.axis import MAX_AXIS_LENGTH

EXPONENTS = (-15, 9)  # beyond these, no quantity of a grid makes sense in its units
MIN_DECADES = 0.5  # over less, nobody asks for a logarithmic spacing
MAX_TIDIED = 100_000


def _numbers(fewest: int, most: int) -> Only:
    return Only(Annotated[tuple[float, ...], Field(min_length=fewest, max_length=most)])


Ends = Annotated[tuple[float, ...], _numbers(2, 2)]
EndsAndCount = Annotated[tuple[float, ...], _numbers(3, 3)]
EndsAndStep = Annotated[tuple[float, ...], _numbers(2, 3)]


def linspace(arguments: Sequence[float]) -> np.ndarray:
    first, last, count = _ends_and_count(arguments)
    return _steps(_exact(first), (_exact(last) - _exact(first)) / max(count - 1, 1), count)


def range_(arguments: Sequence[float]) -> np.ndarray:
    if len(arguments) not in (2, 3):
        raise ValueError("must be [start, stop] or [start, stop, step]; stop is left out")
    start, stop, step = map(_exact, (*arguments, 1)[:3])
    if step == 0:
        raise ValueError("has a step of 0")
    count = math.ceil((stop - start) / step)
    if count < 1:
        raise ValueError("is empty: its step does not lead from start to stop, which is left out")
    if abs(step) > abs(stop - start):
        raise ValueError(
            "gives only its start, as the step is longer than the range; "
            "for a number of values use linspace: [first, last, count]"
        )
    return _steps(start, step, _within_limit(count))


def logspace(arguments: Sequence[float]) -> np.ndarray:
    first, last, count = _ends_and_count(arguments)
    low, high = sorted((first, last))
    look_like_values = low > 0 and (high >= 10 * low or 0 < high - low < MIN_DECADES)
    if look_like_values or low < EXPONENTS[0] or high > EXPONENTS[1]:
        raise ValueError(
            f"takes powers of ten, so this would run from 10^{first:g} to 10^{last:g}; "
            "to give the values themselves use geomspace: [first, last, count]"
        )
    return _tidied(np.logspace(first, last, count))


def geomspace(arguments: Sequence[float]) -> np.ndarray:
    first, last, count = _ends_and_count(arguments)
    if np.sign(first) * np.sign(last) != 1:
        raise ValueError("needs two ends of the same sign, neither of them 0")
    return _tidied(np.geomspace(first, last, count))


SPACINGS: dict[str, Callable[[Sequence[float]], np.ndarray]] = {
    "linspace": linspace,
    "logspace": logspace,
    "geomspace": geomspace,
    "range": range_,
}


def _ends_and_count(arguments: Sequence[float]) -> tuple[float, float, int]:
    if len(arguments) != 3:
        raise ValueError(f"must be [first, last, count], not {len(arguments)} numbers")
    first, last, count = arguments
    if count < 1 or count != int(count):
        raise ValueError(
            f"ends in the count of values, a whole number from 1, not {count:g}; "
            "for a step use range: [start, stop, step]"
        )
    if count == 1 and first != last:
        raise ValueError("has a count of 1, which cannot reach from the first value to the last")
    return first, last, _within_limit(int(count))


def _within_limit(count: int) -> int:
    if count > MAX_AXIS_LENGTH:
        raise ValueError(f"gives more than {MAX_AXIS_LENGTH:,} values, the limit for one axis")
    return count


def _exact(number: float) -> Fraction:
    return Fraction(repr(number))


def _steps(start: Fraction, step: Fraction, count: int) -> np.ndarray:
    last = start + step * (count - 1)
    denominator = math.lcm(start.denominator, step.denominator)
    if max(abs(start), abs(last), Fraction(1)) * denominator >= 2**52:
        with np.errstate(all="ignore"):  # the caller refuses what overflows
            return np.linspace(float(start), float(last), count)
    # Whole numbers of this size are exact, so the division is the only rounding.
    return (int(start * denominator) + int(step * denominator) * np.arange(count)) / denominator


def _tidied(values: np.ndarray) -> np.ndarray:
    if len(values) > MAX_TIDIED:
        return values
    return np.array([float(f"{value:.14g}") for value in values])
