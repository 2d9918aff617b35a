"""How much of its rated current and of its DC voltage a solution asks of each converter.

The model limits neither, so above 100 % a real converter would behave otherwise.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from hpfkernel.case import Case
from hpfkernel.case.names import listed
from hpfkernel.margins import OVERLOAD_PERCENT
from hpfkernel.results import Batch, Status
from hpfkernel.solvers.equations import Equations
from hpfkernel.solvers.template import Template


def record_loading(case: Case, cases: np.ndarray, batch: Batch) -> None:
    """The RMS current of the worst phase. `case` may hold arrays, one entry for each of `cases`."""
    if all(kind.i_rated_a is None for kind in case.converter_types.values()):
        return
    converters = {**case.formers, **case.followers}
    for place, name in enumerate(case.devices):
        if name not in converters or not np.any(converters[name].in_service):
            continue
        if (rated := case.converter_types[converters[name].type].i_rated_a) is not None:
            squares = np.nansum(np.abs(batch.current[cases, place]) ** 2, axis=-1).max(axis=-1)
            is_solved = (batch.status[cases] == Status.CONVERGED) & converters[name].in_service
            batch.loading[cases, place] = np.where(is_solved, 100 * squares**0.5 / rated, np.nan)


def record_modulation(
    template: Template, equations: Equations, outputs: np.ndarray, cases: np.ndarray, batch: Batch
) -> None:
    if not any(devices.law.modulation for devices in equations.devices):
        return
    state = equations.respond(outputs)
    places = {name: place for place, name in enumerate(template.case.devices)}
    is_solved = batch.status[cases] == Status.CONVERGED
    for (_, keys), devices in zip(template.law_groups, equations.devices, strict=True):
        if (law := devices.law).modulation:
            share = law.modulation(devices.of(state), **law.parameters, **law.shared)
            index = cases[:, None], np.array([places[key[1]] for key in keys])
            batch.modulation[index] = np.where(is_solved, 100 * share, np.nan).T


def overloads(case: Case, found: dict[str, Any]) -> Iterator[str]:
    for key, what in ("loading", "rated current"), ("modulation", "DC link's voltage"):
        names = [n for n, x in zip(case.devices, found[key], strict=True) if x > OVERLOAD_PERCENT]
        if names:
            yield (
                f"{listed(names)}: the solution needs up to {np.nanmax(found[key]):.1f} % of the "
                f"{what}; a real converter would limit it, and this model does not"
            )
