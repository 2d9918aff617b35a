"""The derivative of each element's equations by the numbers of a case.

Only the elements that a number touches are stamped again, a little above and below its value.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from hpfkernel.case import Case, Parameter
from hpfkernel.case.batches import takes_arrays
from hpfkernel.case.numbers import numbers_of
from hpfkernel.case.paths import with_arrays
from hpfkernel.elements.stamp import Context, Stamp
from hpfkernel.files import Fault, InputError
from hpfkernel.kinds import KINDS, REFERENCES, STAMPS

Key = tuple[str, str]  # a section, and an entry's name
Term = Callable[[Key, list[Stamp]], np.ndarray]  # of an element with these stamps: (output, case)

_STEP = 1e-5  # relative
_STEP_AT_ZERO = 1e-6  # in the number's unit, or of its range if that is smaller


def find_numbers(case: Case, patterns: str | Iterable[str] | None) -> list[Parameter]:
    """Those that the paths name. By default, all numbers of the case's sections other than 0."""
    if patterns is None:
        entries = ((section, name) for section in KINDS for name in getattr(case, section))
        patterns = [path for entry in entries for path, _ in numbers_of(case, *entry)]
    found: dict[str, Parameter] = {}
    for pattern in [patterns] if isinstance(patterns, str) else patterns:
        named = case.parameters(pattern)
        if not (numbers := [p for p in named if p.kind is float and p.value is not None]):
            cause = "is not set in this case" if named[0].kind is float else "is no real number"
            raise InputError(Fault(f"{cause}, so nothing has a derivative by it", pattern))
        found |= {number.path: number for number in numbers}
    return list(found.values())


def differentiate(context: Context, numbers: list[Parameter], term: Term) -> list[Any]:
    """For each number, the derivative of the sum of all elements' terms."""
    case, users = context.case, _users(context.case)
    stencils = [_stencil(number) for number in numbers]
    totals: list[Any] = [0.0] * len(numbers)
    together: dict[Key, list[int]] = defaultdict(list)
    for index, number in enumerate(numbers):
        if takes_arrays(number):
            together[str(number.keys[0]), str(number.keys[1])].append(index)
            continue
        for value, weight in zip(*stencils[index], strict=True):
            varied = with_arrays(case, [(number.keys, float(value))])
            if _moves_ratings(number, case, varied):
                own, touched = Context(varied, context.orders, context.declared), users[None]
            else:
                own, touched = context.for_batch(varied), users[number.keys[:2]]
            totals[index] = totals[index] + weight * sum(
                x[:, 0] for x in _terms(own, touched, term)
            )
    for entry, indices in together.items():  # the numbers of one entry, as one batch
        ends = np.cumsum([0, *(len(stencils[index][0]) for index in indices)])
        changes = []
        for index, first, last in zip(indices, ends, ends[1:], strict=False):
            changes.append((numbers[index].keys, column := np.full(ends[-1], numbers[index].value)))
            column[first:last] = stencils[index][0]
        for values in _terms(context.for_batch(with_arrays(case, changes)), users[entry], term):
            for index, first, last in zip(indices, ends, ends[1:], strict=False):
                if values.shape[1] > 1:
                    totals[index] = totals[index] + values[:, first:last] @ stencils[index][1]
    return totals


def _terms(context: Context, elements: list[Key], term: Term) -> Iterator[np.ndarray]:
    for section, name in elements:
        yield term((section, name), STAMPS[section](getattr(context.case, section)[name], context))


def _stencil(number: Parameter) -> tuple[np.ndarray, np.ndarray]:
    """Values and weights of a difference of second order, one-sided at a bound."""
    step = _STEP * abs(number.value)
    if not step:
        scales = 10.0 ** -np.arange(7)
        step = (
            _STEP_AT_ZERO * scales[(number.in_bounds(scales) | number.in_bounds(-scales)).argmax()]
        )
    below, above = number.in_bounds(number.value + np.array([-step, step]))
    if below and above:
        return number.value + step * np.array([-1, 1]), np.array([-0.5, 0.5]) / step
    step = step if above else -step
    return number.value + step * np.arange(3), np.array([-1.5, 2, -0.5]) / step


def _users(case: Case) -> Mapping[Any, list[Key]]:
    """The elements in service that each entry is, or is the type of. None has them all."""
    users: dict[Any, list[Key]] = defaultdict(list)
    for section, name, element in case.elements():
        key, home = REFERENCES.get(section, ("in_service", None))
        for entry in (None, (section, name), (home, getattr(element, key))):
            users[entry].append((section, name))
    return users


def _moves_ratings(number: Parameter, case: Case, varied: Case) -> bool:
    if number.keys[0] not in KINDS:
        return True
    return number.units in ("V", "kV") and varied.nominal_voltages != case.nominal_voltages
