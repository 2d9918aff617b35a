"""`hpfkernel.sensitivity`: the derivative of one result by any numbers of the case."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from hpfkernel.analyses.probes import Probe, branch_probe, device_probe, point_probe, voltage_probe
from hpfkernel.analyses.variations import differentiate, find_numbers
from hpfkernel.case import Case, Parameter
from hpfkernel.files import InputError
from hpfkernel.results import Solution
from hpfkernel.solvers.adjoint import Adjoint
from hpfkernel.solvers.single import Solved, operating_point
from hpfkernel.summaries import html_table


@dataclass(frozen=True, eq=False, repr=False)
class Sensitivity:
    """A result, and its derivatives by numbers of the case.

    Attributes:
        subject: The result, in words.
        value: A complex RMS phasor in V or A, or a THD in percent.
        unit: `V`, `A` or `%`.
        derivatives: By path, the change of `value` for one unit of that number, such as 1 kW of
            `p_kw`. Complex for a phasor.
        numbers: By path, the values at which they are taken.
    """

    subject: str
    value: Any
    unit: str
    derivatives: dict[str, Any]
    numbers: dict[str, float]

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
    node: str | None = None,
    device: str | None = None,
    line: str | None = None,
    point: str | None = None,
    phase: str = "a",
    order: int | None = None,
) -> Sensitivity:
    """Differentiate one result by numbers of the case.

    Give one of `node`, `device`, `line` and `point`.

    Args:
        case: A case, or a solution whose case is taken.
        parameters: Dotted paths, with wildcards. By default, every number of the elements and
            their types that is not 0.
        node: The result is this node's voltage to ground at `order`, or without one its THD.
        device: It is the current that this device injects.
        line: It is the current into the first end of this branch, which may be of any kind.
        point: It is this connection point's current.
        phase: A conductor, or for a voltage two phases such as `ab`.
        order: The harmonic order, from 0 to `h_max`. A current needs one.

    Returns:
        The result in V, A or percent, and its derivatives.

    Raises:
        UnsolvedError: The case has no solution.
        InputError: There is no such result, or a path names no real number.
    """
    case = case.case if isinstance(case, Solution) else case
    if [node, device, line, point].count(None) != 3:
        raise InputError("give one of node, device, line and point")
    if order not in (None, *range(case.h_max + 1)) or (order is None and node is None):
        raise InputError(f"a phasor needs an order from 0 to h_max = {case.h_max}")
    if node is not None:
        probe = voltage_probe(case, node, phase, to_neutral=order is None)
    elif device is not None:
        probe = device_probe(case, device, phase)
    else:
        probe = (
            point_probe(case, str(point), phase)
            if line is None
            else branch_probe(case, line, phase)
        )
    numbers = find_numbers(case, parameters)
    with np.errstate(all="ignore"):
        return sensitivity_at(operating_point(case), probe, order, numbers)


def sensitivity_at(
    solved: Solved, probe: Probe, order: int | None, numbers: list[Parameter]
) -> Sensitivity:
    """Of the probe's phasor at this order or, without one, of its THD."""
    network = solved.template.network
    parts = np.ones(1) if order is None else np.array([1, 1j])  # the real outputs
    if order is None:
        value, by_order = _thd(solved, probe)
    else:
        by_order = np.outer(network.orders == order, parts)
    adjoint = Adjoint(solved, np.multiply.outer(probe.weights, by_order), probe.elements)
    slopes = differentiate(network.context, numbers, adjoint.term)
    quantity, unit = ("current", "A") if probe.elements else ("voltage", "V")
    return Sensitivity(
        f"the THD {probe.name}"
        if order is None
        else f"the {quantity} of order {order} {probe.name}",
        value if order is None else complex(adjoint.values @ parts),
        "%" if order is None else unit,
        {n.path: np.sum(parts * x).item() for n, x in zip(numbers, slopes, strict=True)},
        {number.path: number.value for number in numbers},
    )


def _thd(solved: Solved, probe: Probe) -> tuple[float, np.ndarray]:
    """And its gradient by the spectrum, from d ln THD = d ln |harmonics| - d ln |fundamental|."""
    orders = solved.template.network.orders
    spectrum = probe.weights @ solved.unknowns()[: len(probe.weights), :, 0]
    harmonics, first = spectrum * (orders > 1), spectrum * (orders == 1)
    if not harmonics.any():
        raise InputError(f"node {probe.node} has no harmonics, so its THD has no derivative")
    thd = float(100 * np.linalg.norm(harmonics) / np.linalg.norm(first))
    gradient = harmonics / np.vdot(harmonics, harmonics) - first / np.vdot(first, first)
    return thd, thd * gradient[:, None]
