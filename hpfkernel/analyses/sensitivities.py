"""`hpfkernel.sensitivity`: the derivative of one result by any numbers of the case."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from hpfkernel.analyses.variations import differentiate, find_numbers
from hpfkernel.case import Case
from hpfkernel.files import InputError, nearest
from hpfkernel.kinds import KINDS
from hpfkernel.results import Solution
from hpfkernel.schema.conductors import NEUTRAL
from hpfkernel.solvers.adjoint import Adjoint
from hpfkernel.solvers.single import Solved, operating_point
from hpfkernel.summaries import html_table

_UNITS = {"voltage": "V", "current": "A", "thd": "%"}


@dataclass(frozen=True, eq=False, repr=False)
class Sensitivity:
    """A result, and its derivatives by path, each for one unit of that number."""

    subject: str
    value: Any  # a complex RMS phasor in V or A, or a THD in percent
    unit: str
    derivatives: dict[str, Any]  # complex for a phasor
    numbers: dict[str, float]  # the values at which they are taken

    @property
    def of_magnitude(self) -> dict[str, float]:
        """The derivatives of abs(value). NaN where the value is 0."""
        turn = np.conj(self.value) / abs(self.value) if self.value else np.nan
        return {path: float(np.real(turn * each)) for path, each in self.derivatives.items()}

    def ranked(self) -> dict[str, float]:
        """The change of abs(value) for a rise of 1 % in each number, the largest first."""
        changes = {path: x * abs(self.numbers[path]) / 100 for path, x in self.of_magnitude.items()}
        return dict(sorted(changes.items(), key=lambda item: -abs(np.nan_to_num(item[1]))))

    def __repr__(self) -> str:
        return f"<Sensitivity of {self._caption()}, to {len(self.derivatives)} numbers>"

    def _repr_html_(self) -> str:
        rows = [[path, f"{self.numbers[path]:g}", f"{x:+.3g}"] for path, x in self.ranked().items()]
        return html_table(self._caption(), rows[:25], ["number", "value", f"{self.unit} for +1 %"])

    def _caption(self) -> str:
        return f"{self.subject}: {abs(self.value):.4g} {self.unit}"


def sensitivity(
    case: Case | Solution,
    parameters: str | Iterable[str] | None = None,
    *,
    of: Literal["voltage", "current", "thd"] | None = None,
    node: str | None = None,
    device: str | None = None,
    line: str | None = None,
    phase: str = "a",
    order: int | None = None,
) -> Sensitivity:
    """The derivatives of one result by the numbers that `parameters` names, by default all but 0s.

    The result is a `node`'s voltage at an `order` or, without one, its THD; the current that a
    `device` injects; or the current into the first end of a `line`, which may be any branch.
    Raises InputError if the case has no solution.
    """
    case = case.case if isinstance(case, Solution) else case
    if [node, device, line].count(None) != 2:
        raise InputError("give one of node, device and line")
    of = of or ("current" if node is None else "thd" if order is None else "voltage")
    if of not in _UNITS or (of == "current") != (node is None):
        raise InputError("of is voltage or thd with a node, and current with a device or a line")
    if (of == "thd") != (order is None) or order not in (None, *range(case.h_max + 1)):
        raise InputError(f"a phasor needs an order from 0 to h_max = {case.h_max}, and a THD none")
    numbers = find_numbers(case, parameters)
    node, element = _place(case, node, device, line)
    if (node, phase) not in case.topology.conductors:
        raise InputError(f"node {node} has no conductor {phase!r}")
    with np.errstate(all="ignore"):
        solved = operating_point(case)
        weights = (
            _thd(solved, node, phase) if order is None else _phasor(solved, node, phase, order)
        )
        adjoint = Adjoint(solved, -weights if device is not None else weights, element)
        slopes = differentiate(solved.template.network.context, numbers, adjoint.term)
    parts = np.array([1, 1j]) if order is not None else np.ones(1)
    name = node if element is None else element[1]
    return Sensitivity(
        f"the {of} of {name}, phase {phase}" + ("" if order is None else f", order {order}"),
        (adjoint.values @ parts).item() if order is not None else _thd_value(solved, node, phase),
        _UNITS[of],
        {
            n.path: (parts @ (x * np.ones(len(parts)))).item()
            for n, x in zip(numbers, slopes, strict=True)
        },
        {number.path: number.value for number in numbers},
    )


def _place(case: Case, node: Any, device: Any, line: Any) -> tuple[str, tuple[str, str] | None]:
    """The node, and the element whose current is meant."""
    what, name, known = next(
        entry
        for entry in (
            ("node", node, case.node_phases),
            ("device", device, case.devices),
            ("line", line, case.branches),
        )
        if entry[1] is not None
    )
    if (name := str(name)) not in known:
        raise InputError(f"there is no {what} {name!r}{nearest(name, known)}")
    if what == "node":
        return name, None
    section = next(key for key in KINDS if getattr(case, key).get(name) is known[name])
    return getattr(case, section)[name].ends[0][0], (section, name)


def _phasor(solved: Solved, node: str, phase: str, order: int) -> np.ndarray:
    """Weights for its real and its imaginary part: (conductor, order, output)."""
    network = solved.template.network
    weights = np.zeros((len(network.volts), len(network.orders), 2), complex)
    weights[network.case.topology.conductors[node, phase], network.orders == order] = 1, 1j
    return weights


def _to_neutral(solved: Solved, node: str, phase: str) -> tuple[np.ndarray, np.ndarray]:
    """The conductors' weights in the voltage from phase to neutral, and its spectrum."""
    conductors = solved.template.case.topology.conductors
    signs = np.zeros(len(conductors))
    signs[conductors[node, phase]] = 1
    if (node, NEUTRAL) in conductors and phase != NEUTRAL:
        signs[conductors[node, NEUTRAL]] = -1
    return signs, signs @ solved.unknowns()[: len(signs), :, 0]


def _thd_value(solved: Solved, node: str, phase: str) -> float:
    orders, spectrum = solved.template.network.orders, _to_neutral(solved, node, phase)[1]
    return float(100 * np.linalg.norm(spectrum[orders > 1]) / abs(spectrum[orders == 1][0]))


def _thd(solved: Solved, node: str, phase: str) -> np.ndarray:
    """d ln THD = d ln |harmonics| - d ln |fundamental|."""
    orders, (signs, spectrum) = solved.template.network.orders, _to_neutral(solved, node, phase)
    harmonics, first = spectrum * (orders > 1), spectrum * (orders == 1)
    if not harmonics.any():
        raise InputError(f"node {node} has no harmonics, so its THD has no derivative")
    gradient = harmonics / np.vdot(harmonics, harmonics) - first / np.vdot(first, first)
    return np.outer(signs, _thd_value(solved, node, phase) * gradient)[..., None]
