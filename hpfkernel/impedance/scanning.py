"""`hpfkernel.scan`: its arguments, its result, and what the user should know about the model."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from operator import length_hint
from typing import Any

import numpy as np

from hpfkernel.case import Case
from hpfkernel.files import InputError, nearest
from hpfkernel.impedance.resonances import Resonance, find_resonances
from hpfkernel.impedance.small_signal import SmallSignal
from hpfkernel.schema.conductors import PHASES
from hpfkernel.solvers.own_loop import unstable_loops
from hpfkernel.solvers.single import Solved, operating_point
from hpfkernel.summaries import html_table

SEQUENCE_NAMES = ("positive", "negative", "zero")
LOWEST_HZ, HIGHEST_HZ = 1e-3, 1e6
MAX_FREQUENCIES = 100_000
MAX_RESULTS = 1_000_000  # frequencies times observed nodes
MAX_UNKNOWNS = 200_000_000  # frequencies times sidebands times conductors
MAX_SIDEBANDS = 50


@dataclass(frozen=True, eq=False, repr=False)
class Scan:
    """Volts at each of `nodes` for each ampere of the same frequency into the first of them.

    NaN stands for an absent phase, and an infinite value for a part with no way to ground.

    Attributes:
        case: The case that was scanned.
        nodes: The driving point, then the nodes of the transfer impedances.
        frequency_hz: (frequency), in Hz.
        impedance: (frequency, node, voltage's phase, current's phase), complex ohm.
        sequence_impedance: The same by positive, negative and zero sequence.
        resonances: Those of the driving point.
        warnings: Where the model may not hold.
    """

    case: Case
    nodes: tuple[str, ...]
    frequency_hz: np.ndarray
    impedance: np.ndarray
    sequence_impedance: np.ndarray
    resonances: tuple[Resonance, ...]
    warnings: tuple[str, ...]

    def curves(self, node: str | None = None, by: str | None = None) -> dict[str, np.ndarray]:
        """The diagonal of one node's impedance matrix.

        Args:
            node: One of `nodes`; by default the driving point.
            by: `sequence` or `phase`; by default by sequence, if the node has any.

        Returns:
            For each sequence or phase that exists, complex ohm over `frequency_hz`.
        """
        node = self.nodes[0] if node is None else str(node)
        if node not in self.nodes:
            raise InputError(f"node {node!r} was not scanned{nearest(node, self.nodes)}")
        if by not in (None, "sequence", "phase"):
            raise InputError(f"by must be 'sequence' or 'phase', not {by!r}")
        place = self.nodes.index(node)
        both = self.impedance[:, place], self.sequence_impedance[:, place]
        names, diagonal = _diagonal(*both, by)
        return {n: z for n, z in zip(names, diagonal.T, strict=True) if not np.isnan(z.real).all()}

    def __repr__(self) -> str:
        return f"<{self._caption()}>"

    def _repr_html_(self) -> str:
        rows = [
            [
                r.component,
                r.kind,
                f"{r.frequency_hz:.2f}",
                f"{r.order:.3f}",
                f"{abs(r.impedance):.4g}",
            ]
            for r in self.resonances
        ]
        header = ["component", "kind", "frequency (Hz)", "order", "|Z| (ohm)"]
        return html_table("; ".join([self._caption(), *self.warnings]), rows, header)

    def _caption(self) -> str:
        low, high = self.frequency_hz[[0, -1]]
        return (
            f"Scan at {self.nodes[0]}, {low:g} to {high:g} Hz; resonances: {len(self.resonances)}"
        )


def scan(
    case: Case,
    node: str,
    frequency_hz: Any = None,
    *,
    transfer_to: str | Iterable[str] = (),
    power_feedback: bool = True,
    sidebands: int | None = None,
) -> Scan:
    """Find a node's impedance over frequency, with the converters' control, and its resonances.

    Args:
        case: The grid and its operating point.
        node: The driving point.
        frequency_hz: Rising frequencies, in Hz. By default tenths of an order, from 1 to 50, or
            to `h_max` if that is higher.
        transfer_to: Further nodes, for their transfer impedances from `node`.
        power_feedback: Linearise followers about the case's solution. If false, their current
            references are held.
        sidebands: How many orders on each side are solved with a frequency, up to 50; by default
            as far as the devices couple them.

    Returns:
        The impedances in ohm, by phase and by sequence.

    Raises:
        UnsolvedError: The scan needs the case's solution, and there is none.
        InputError: A node is unknown, or the frequencies are unusable or too many.
    """
    others = [transfer_to] if isinstance(transfer_to, str | int) else transfer_to
    nodes = tuple(dict.fromkeys(map(str, (node, *others))))
    for name in nodes:
        if name not in case.node_phases:
            raise InputError(f"there is no node {name!r}{nearest(name, case.node_names)}")
    hertz = _frequencies(case, frequency_hz)
    if len(hertz) * len(nodes) > MAX_RESULTS:
        raise InputError(f"frequencies times nodes may be at most {MAX_RESULTS:,}")
    return scan_system(linearised(case, power_feedback, sidebands), nodes, hertz, case)


def linearised(case: Case, power_feedback: bool, sidebands: int | None) -> SmallSignal:
    held = (
        case if power_feedback or not case.followers else case.with_values({"followers.*.scale": 0})
    )
    coupled = {h for _, _, element in held.elements() for h in element.sideband_offsets(held)}
    advice = ". Try a scan without power feedback" if power_feedback and case.followers else ""
    with np.errstate(all="ignore"):
        solved = operating_point(held, declared=True, advice=advice) if coupled else None
    return SmallSignal(held, solved, _sidebands(coupled, solved, sidebands))


def scan_system(
    system: SmallSignal, nodes: tuple[str, ...], hertz: np.ndarray, case: Case | None = None
) -> Scan:
    """`case` is the one to report, where the system's has its followers held."""
    case, offsets = case or system.case, system.sidebands
    if (unknowns := len(hertz) * len(offsets) * len(case.topology.conductors)) > MAX_UNKNOWNS:
        raise InputError(
            f"frequencies times sidebands times conductors is {unknowns:,}, and the limit is "
            f"{MAX_UNKNOWNS:,}; scan fewer frequencies"
        )

    def driving_point(hertz: np.ndarray) -> np.ndarray:
        by_phase, by_sequence = system.impedance(hertz / case.frequency_hz, nodes[:1])
        return _diagonal(by_phase[:, 0], by_sequence[:, 0])[1]

    with np.errstate(divide="ignore", invalid="ignore"):  # open branches; NaN for absent phases
        by_phase, by_sequence = system.impedance(hertz / case.frequency_hz, nodes)
        names, curves = _diagonal(by_phase[:, 0], by_sequence[:, 0])
        resonances = find_resonances(hertz, curves, names, driving_point, case.frequency_hz)
        warnings = tuple(_warnings(case, hertz))
    return Scan(case, nodes, hertz, by_phase, by_sequence, resonances, warnings)


def _diagonal(
    by_phase: np.ndarray, by_sequence: np.ndarray, by: str | None = None
) -> tuple[tuple[str, ...], np.ndarray]:
    if by == "phase" or (by is None and np.isnan(by_sequence.real).all()):
        return tuple(PHASES), by_phase.diagonal(axis1=1, axis2=2)
    return SEQUENCE_NAMES, by_sequence.diagonal(axis1=1, axis2=2)


def default_frequencies(case: Case) -> np.ndarray:
    return case.frequency_hz * np.arange(10, 10 * max(case.h_max, 50) + 1) / 10


def _frequencies(case: Case, given: Any) -> np.ndarray:
    if given is None:
        return default_frequencies(case)
    if length_hint(given) > MAX_FREQUENCIES:
        raise InputError(f"a scan takes at most {MAX_FREQUENCIES:,} frequencies")
    try:
        hertz = np.array(given, float, ndmin=1)
    except (TypeError, ValueError):
        hertz = np.empty(0)
    if hertz.ndim > 1 or not len(hertz) or (np.diff(hertz) <= 0).any():
        raise InputError("the frequencies must be a list of rising numbers")
    if not ((hertz >= LOWEST_HZ) & (hertz <= HIGHEST_HZ)).all():
        raise InputError(f"the frequencies must lie between {LOWEST_HZ:g} and {HIGHEST_HZ:,.0f} Hz")
    return hertz


def _sidebands(coupled: set[int], solved: Solved | None, reach: int | None) -> np.ndarray:
    """Their distances in orders from the scanned frequency. Half-wave symmetry leaves even ones."""
    if reach is None:
        reach = max(coupled, default=0)
    elif not isinstance(reach, int | np.integer) or not 0 <= reach <= MAX_SIDEBANDS:
        raise InputError(f"sidebands must be a whole number from 0 to {MAX_SIDEBANDS}")
    even_orders = solved is not None and not all(solved.template.network.orders % 2)
    offsets = np.arange(-reach, reach + 1)
    return offsets if even_orders or any(h % 2 for h in coupled) else offsets[offsets % 2 == 0]


def _warnings(case: Case, hertz: np.ndarray) -> Iterator[str]:
    for name, _ in unstable_loops(case):
        yield (
            f"the control loop of converter type {name} is unstable on its own: "
            "no measurement would give this impedance"
        )
    for name in dict.fromkeys(line.type for line in case.lines.values() if line.is_energised):
        if rows := case.line_types[name].over_frequency:
            low, high = rows[0].frequency_hz, rows[-1].frequency_hz
            if hertz[0] < low or hertz[-1] > high:
                yield (
                    f"line type {name} is tabulated from {low:g} to {high:g} Hz only; "
                    "beyond that its R and L are taken as constant"
                )
    for name in dict.fromkeys(each.type for each in case.nortons.values() if each.in_service):
        measured = case.norton_types[name]
        orders = [row.order for row in measured.table]
        if any(row.g_siemens or row.b_siemens for row in measured.table):
            yield (
                f"Norton type {name} is measured at whole orders from {min(orders)} to "
                f"{max(orders)}; its admittance is taken as linear between its rows, and as "
                "zero beyond them"
            )
