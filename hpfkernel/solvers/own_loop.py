"""The cheap check of each converter's own loop, with its reference held.

A follower is taken on a stiff voltage and a former at no load. With equal phases or equal axes the
loop is time-invariant in suitable frames, and its exponents are the eigenvalues of small matrices.
"""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from hpfkernel.case import Case, ConverterType
from hpfkernel.case.batches import holds_arrays, split_cases
from hpfkernel.converters.declared import declare_converter
from hpfkernel.elements.stamp import Context
from hpfkernel.model.frames import exponents
from hpfkernel.solvers.equations import Equations

_NEUTRAL = 1e-12  # of the largest exponent: a real part below it is rounding


def loop_growth_rates(context: Context) -> dict[str, Any]:
    """In 1/s for each converter type in service; an array where the case holds arrays."""
    types = context.case.converter_types
    return {name: context.once(_growth_rate, types[name]) for name in _types_in_use(context.case)}


def worst_loop_growth_rate(context: Context) -> Any:
    """NaN for a case without a converter in service."""
    used = _types_in_use(context.case)
    rates = [
        np.where(used[name], rate, -np.inf) for name, rate in loop_growth_rates(context).items()
    ]
    if not rates:
        return np.nan
    has_any = np.any(np.broadcast_arrays(*used.values()), axis=0)
    return np.where(has_any, np.max(np.broadcast_arrays(*rates), axis=0), np.nan)[()]


def unstable_devices(
    equations: Equations, outputs: np.ndarray, groups: Sequence[tuple[slice, list]]
) -> Iterator[tuple[str, np.ndarray]]:
    """Those whose own stability depends on the solution: the name, and by case 1/s or NaN."""
    network = equations.reduction.network
    for (_, own), devices in zip(groups, equations.devices, strict=True):
        if (law := devices.law).growth_rate:
            u = devices.of(equations.respond(outputs))
            given = (
                devices.evaluate(network.orders, u, None)
                if equations.change
                else devices.of(outputs)
            )
            rates = network.context.omega * law.growth_rate(
                network.orders, u, given, **law.parameters
            )
            for index in np.flatnonzero((rates > 0).any(axis=1)):
                yield ".".join(own[index][:2]), np.where(rates[index] > 0, rates[index], np.nan)


def unstable_loops(case: Case) -> Iterator[tuple[str, float]]:
    rates = loop_growth_rates(Context(case, np.ones(1)))
    return ((name, rate) for name, rate in rates.items() if rate > 0)


def _types_in_use(case: Case) -> dict[str, Any]:
    """And in which cases, where `in_service` is an array."""
    used: dict[str, Any] = {}
    for converter in (*case.formers.values(), *case.followers.values()):
        used[converter.type] = used.get(converter.type, False) | converter.in_service
    return {name: cases for name, cases in used.items() if np.any(cases)}


def _growth_rate(converter: ConverterType, context: Context) -> Any:
    cache = context.case.cache
    if holds_arrays(converter):
        rate = _time_invariant(converter, context.omega)
    else:
        rate = cache.call(_time_invariant, converter, context.omega)
    if rate is None:
        from hpfkernel.dynamics import periodic_loop_growth_rate  # rare, and slow to load

        types = split_cases(converter)
        rate = np.array([cache.call(periodic_loop_growth_rate, x, context.omega) for x in types])
    return rate if len(rate) > 1 else float(rate[0])


def _time_invariant(converter: ConverterType, omega: float) -> np.ndarray | None:
    found = exponents(declare_converter(converter, omega, rational=True, held=True))
    if found is None or not found.size:
        return None
    rate = found.real.max(axis=1)
    return np.where(np.abs(rate) < _NEUTRAL * np.abs(found).max(axis=1), 0, rate)
