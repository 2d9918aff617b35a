"""`hpfkernel.explain`: who causes a harmonic, which resonance helps, and what would change it."""

from dataclasses import dataclass

import numpy as np

from hpfkernel.analyses.probes import Probe, point_probe, voltage_probe
from hpfkernel.analyses.sensitivities import sensitivity_at
from hpfkernel.analyses.variations import find_numbers
from hpfkernel.case import Case
from hpfkernel.elements.stamp import SEQUENCES
from hpfkernel.files import InputError
from hpfkernel.impedance import Resonance
from hpfkernel.impedance.scanning import SEQUENCE_NAMES, linearised, scan_system
from hpfkernel.results import Solution
from hpfkernel.solvers.adjoint import output_weights
from hpfkernel.solvers.single import Solved, operating_point
from hpfkernel.summaries import html_table

_SCANNED_CONDUCTORS = 300  # a larger grid is scanned only near the order
_NEAR_ORDERS = 4
_LEAST_SHARE = 0.02  # of a resonance's reactive power
_RATINGS = ("V", "kV")  # the units of numbers that describe a voltage level, and are no remedy


@dataclass(frozen=True, eq=False, repr=False)
class Explanation:
    """Who causes one phasor: a voltage in V, or a connection point's current in A.

    Attributes:
        subject: What is explained, in words.
        quantity: `voltage` or `current`.
        order: The harmonic order.
        value: The complex RMS phasor, in V or A.
        contributions: Phasors by device, the largest first. They add up to `value`.
        background: The devices that are the grid upstream.
        resonance: The parallel resonance at the node that is nearest to the order, if any.
        scanned_orders: The lowest and highest order at which it was looked for.
        inductive: Shares of 1 in the resonance's inductive reactive power, by element.
        capacitive: The same of its capacitive reactive power.
        sensitivities: By path, the change of abs(value) in V or A when that number rises by 1 %,
            the largest first.
    """

    subject: str
    quantity: str
    order: int
    value: complex
    contributions: dict[str, complex]
    background: tuple[str, ...]
    resonance: Resonance | None
    scanned_orders: tuple[float, float]
    inductive: dict[str, float]
    capacitive: dict[str, float]
    sensitivities: dict[str, float]

    @property
    def unit(self) -> str:
        """`V` or `A`."""
        return "V" if self.quantity == "voltage" else "A"

    @property
    def shares(self) -> dict[str, float]:
        """Each contribution's part along the total. They add up to 1; a negative one cancels."""
        return {
            n: (x / self.value).real if self.value else 0.0 for n, x in self.contributions.items()
        }

    @property
    def exponent(self) -> float:
        """Of the summation law of IEC TR 61000-3-6."""
        return 1.0 if self.order < 5 else 1.4 if self.order <= 10 else 2.0

    @property
    def summation(self) -> float:
        """The size to expect if the contributions' angles were unknown, in V or A."""
        return float(np.linalg.norm(list(self.contributions.values()), self.exponent))

    def rows(self, top: int = 10) -> list[list[str]]:
        """The contributions as a table.

        Args:
            top: How many to name. The smaller ones stand together.

        Returns:
            Rows of text: the headings, the contributions and their total.
        """
        named = [
            (n + " (background)" * (n in self.background), x)
            for n, x in self.contributions.items()
            if x
        ]
        if len(named) > top + 1:
            named[top:] = [(f"{len(named) - top:,} others", sum(x for _, x in named[top:]))]
        rows = [["device", f"size ({self.unit})", "angle (deg)", "share (%)"]]
        for name, x in (*named, ("total", self.value)):
            share = 100 * (x / self.value).real if self.value else 0
            rows.append([name, f"{abs(x):.4g}", f"{np.angle(x, deg=True):.1f}", f"{share:.1f}"])
        return rows

    def __repr__(self) -> str:
        return f"<Explanation of {self.subject}: {abs(self.value):.4g} {self.unit}>"

    def _repr_html_(self) -> str:
        headings, *rows = self.rows()
        return html_table(self.subject, rows, headings)


def explain(
    case: Case | Solution,
    node: str | None = None,
    order: int | None = None,
    phase: str = "a",
    *,
    point: str | None = None,
    causes: bool = True,
) -> Explanation:
    """Split a harmonic into the devices' contributions, and find what would change it.

    Args:
        case: A case, or a solution whose case is taken.
        node: The node whose voltage is explained: to its neutral where there is one.
        order: The harmonic order, from 0 to `h_max`; by default the largest harmonic.
        phase: A conductor, or for a voltage two phases such as `ab`.
        point: In place of `node`: the connection point whose current is explained.
        causes: Also find the nearest resonance and the sensitivities.

    Returns:
        The phasor and its parts, in V or A.

    Raises:
        UnsolvedError: The case has no solution.
        InputError: There is no such node, point, phase or order.
    """
    case = case.case if isinstance(case, Solution) else case
    if (node is None) == (point is None):
        raise InputError("give either a node or a connection point")
    if order not in (None, *range(case.h_max + 1)):
        raise InputError(f"the order must be a whole number from 0 to h_max = {case.h_max}")
    probe = (
        point_probe(case, str(point), phase)
        if node is None
        else voltage_probe(case, node, phase, True)
    )
    with np.errstate(all="ignore"):
        solved = operating_point(case)
        orders, parts = solved.template.network.orders, _contributions(solved, probe)
        if order is None:
            order = int(orders[np.argmax(np.abs(parts.sum(axis=0)) * (orders > 1))])
        phasors = parts[:, orders == order].sum(axis=1)
        reach = max(50, case.h_max) if len(case.topology.conductors) <= _SCANNED_CONDUCTORS else 0
        band = (
            (1.0, float(reach)) if reach else (max(1.0, order - _NEAR_ORDERS), order + _NEAR_ORDERS)
        )
        reactive: dict[tuple[str, int], float] = {}
        resonance, ranked = None, {}
        if causes:
            resonance, reactive = _resonance(solved, probe.node, order, band)
            numbers = [
                number for number in find_numbers(case, None) if number.units not in _RATINGS
            ]
            ranked = sensitivity_at(solved, probe, order, numbers).ranked()
    quantity, names = "current" if node is None else "voltage", list(case.devices)
    return Explanation(
        f"the {quantity} of order {order} {probe.name}",
        quantity,
        order,
        complex(phasors.sum()),
        {names[at]: complex(phasors[at]) for at in np.argsort(-np.abs(phasors), kind="stable")},
        tuple(case.sources),
        resonance,
        band,
        _shares(reactive, 1),
        _shares(reactive, -1),
        {path: change for path, change in ranked.items() if abs(change) > 0},
    )


def _contributions(solved: Solved, probe: Probe) -> np.ndarray:
    """(device, order), by superposition: each Norton source alone, all admittances in place."""
    network, reduction = solved.template.network, solved.template.reduction
    weights = np.zeros((network.size, len(network.orders), 1), complex)
    weights[: len(probe.weights)] = probe.weights[:, None, None]
    right, direct = output_weights(network, weights, probe.elements)
    transfer = (network.ports @ network.solve(right, adjoint=True)[..., 0] - direct[..., 0]).conj()
    sources = np.concatenate(
        [g.drive.swapaxes(1, 2).reshape(-1, len(network.orders)) for g in network.groups]
    )
    sources[reduction.rows] += solved.outcome.outputs[:, : solved.equations.ports, 0].T
    place = {name: index for index, name in enumerate(network.case.devices)}
    parts = np.zeros((len(place), len(network.orders)), complex)
    for (_, name, at), stamp in network.stamps.items():
        if stamp.law or stamp.drive is not None:
            rows = network.first_row[_, name, at] + np.arange(len(stamp.incidence))
            parts[place[name]] += (transfer[rows] * sources[rows]).sum(axis=0)
    return parts


def _resonance(
    solved: Solved, node: str, order: int, band: tuple[float, float]
) -> tuple[Resonance | None, dict[tuple[str, int], float]]:
    """The nearest in the sequence that dominates the node's voltage, and its reactive powers."""
    case, network = solved.template.case, solved.template.network
    system, phases = linearised(case, True, None), case.node_phases[node]
    hertz = case.frequency_hz * np.arange(10 * band[0], 10 * band[1] + 1) / 10
    found = [r for r in scan_system(system, (node,), hertz).resonances if r.kind == "parallel"]
    if len(phases) == 3:
        voltage = solved.unknowns()[list(case.topology.terminals(node, phases)), :, 0]
        sizes = np.abs(SEQUENCES @ voltage[:, network.orders == order]).sum(axis=1)
        found = [r for r in found if r.component == SEQUENCE_NAMES[sizes.argmax()]]
    if not found:
        return None, {}
    nearest = min(found, key=lambda resonance: abs(resonance.order - order))
    patterns = dict(zip((*SEQUENCE_NAMES, *"abc"), (*SEQUENCES.conj(), *np.eye(3)), strict=True))
    return nearest, system.reactive_powers(nearest.order, node, patterns[nearest.component])


def _shares(reactive: dict[tuple[str, int], float], sign: int) -> dict[str, float]:
    own = {name: var for (name, side), var in reactive.items() if side == sign}
    shares = sorted(((var / sum(own.values()), name) for name, var in own.items()), reverse=True)
    return {name: share for share, name in shares if share >= _LEAST_SHARE}
