"""A case's solution, held against its simulation in time. Only here do the two meet."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np

from hpfkernel.batch import solve
from hpfkernel.case import Case, Line
from hpfkernel.dynamics.bridges import links
from hpfkernel.dynamics.machines import at_their_slips
from hpfkernel.dynamics.model import check_stability_support, model_of
from hpfkernel.dynamics.simulation import ACCURACY_PU, NoSteadyState, Simulation, simulate
from hpfkernel.dynamics.stability import growth_rate
from hpfkernel.files import Fault, InputError
from hpfkernel.results import Solution, Status
from hpfkernel.summaries import html_table

ANGLE_FLOOR_PU = 1e-4  # the angle of a smaller phasor is not compared
_DC_PU = 1e-9
_TOLERANCES = 6.3e-5, 1.3e-3, 0.9  # of voltage, current and angle
_SWITCHED_TOLERANCES = 3e-3, 1e-2, np.inf  # a rectifier's spectrum falls slowly, and is cut off


class Errors(NamedTuple):
    """The largest difference among the conductors, in magnitude and in angle.

    Attributes:
        voltage_pu: Of the voltage's magnitude, in p.u. of the node's nominal voltage.
        voltage_deg: Of its angle, in degrees; NaN where the phasor is too small.
        current_pu: Of the current's magnitude, in p.u. of the currents' base.
        current_deg: Of its angle, in degrees; NaN where the phasor is too small.
    """

    voltage_pu: np.ndarray
    voltage_deg: np.ndarray
    current_pu: np.ndarray
    current_deg: np.ndarray


@dataclass(frozen=True, repr=False, eq=False)
class Validation:
    """A solution, held against a simulation in time.

    Attributes:
        outcome: `agrees`, `differs`, `unstable`, `unsettled` or `unsolved`.
        reason: Why it did not pass.
        solution: The solver's.
        growth_rate: From the stability check, in 1/s. Above 0 is unstable.
        simulation: If it settled: `time` (sample) in s, `voltage_waveform` (node, phase, sample)
            in V, `current_waveform` (device, phase, sample) in A, and their spectra `voltage`
            and `current` as in a Solution.
        errors: If it settled: the differences, by (node or device, harmonic).
        notes: On what the simulation only approximates.
    """

    outcome: Literal["agrees", "differs", "unstable", "unsettled", "unsolved"]
    reason: str
    solution: Solution
    growth_rate: float = np.nan
    simulation: Simulation | None = None
    errors: Errors | None = None
    notes: tuple[str, ...] = ()

    @property
    def passed(self) -> bool:
        """Whether every node and device is within the tolerances."""
        return self.outcome == "agrees"

    @property
    def by_order(self) -> Errors:
        """The worst of all nodes or devices. NaN where there is nothing to compare."""
        if self.errors is None:
            raise ValueError(f"nothing was compared: {self.reason}")
        return Errors(*(np.fmax.reduce(error, axis=0) for error in self.errors))

    @property
    def worst(self) -> Errors:
        """The worst of all orders too: one number for each kind of error."""
        return Errors(*(np.fmax.reduce(error) for error in self.by_order))

    def __repr__(self) -> str:
        return f"<Validation of {self.solution.case.name!r}: {self._verdict()}>"

    def _repr_html_(self) -> str:
        table = np.transpose(self.by_order) if self.errors else ()
        rows = [[order, *(f"{value:.1e}" for value in row)] for order, row in enumerate(table)]
        return html_table(self._verdict(), rows, ["order", *Errors._fields] if rows else [])

    def _verdict(self) -> str:
        if not self.passed:
            return self.reason
        worst = self.worst
        return f"agrees within {worst.voltage_pu:.1e} p.u. (V) and {worst.current_pu:.1e} p.u. (I)"


def validate(
    case: Case,
    *,
    h_max: int | None = None,
    exact_reciprocal: bool = False,
    voltage_tolerance: float | None = None,
    current_tolerance: float | None = None,
    angle_tolerance: float | None = None,
    base_kva: float | None = None,
) -> Validation:
    """Solve a case, simulate it in time, and compare the two up to the case's highest order.

    The default tolerances are the worst errors of Becker et al. (2022). With rectifiers, whole
    phasors are compared, within 3e-3 p.u. and 1e-2 of each device's largest current.

    Args:
        case: The grid and its operating point.
        h_max: Solve to this order, above those compared, so that truncation does not show.
        exact_reciprocal: Simulate followers whose law is `taylor2` with the reciprocal itself.
        voltage_tolerance: In p.u. of the node's nominal voltage; by default 6.3e-5.
        current_tolerance: In p.u. of `base_kva` over that voltage; by default 1.3e-3.
        angle_tolerance: In degrees, for phasors above 1e-4 p.u.; by default 0.9.
        base_kva: The base of the currents, in kVA; by default 10.

    Returns:
        The outcome, the differences and the waveforms.

    Raises:
        InputError: The case is invalid, or the time domain cannot represent it.
    """
    _check_positive(
        voltage_tolerance=voltage_tolerance,
        current_tolerance=current_tolerance,
        angle_tolerance=angle_tolerance,
        base_kva=base_kva,
    )
    compared = case.h_max
    if h_max is not None:
        case = case.with_values({"h_max": h_max})
        compared = min(compared, case.h_max)
    check_stability_support(case)
    solution = solve(case)
    if solution.status == Status.INVALID:
        raise InputError(solution.reason)
    if not solution.converged:
        return Validation("unsolved", f"the case was not solved: {solution.reason}", solution)
    _refuse_transformers_under_dc(solution)

    simulated = _with_exact_reciprocal(case) if exact_reciprocal else case
    simulated = at_their_slips(simulated, solution.voltage)
    rate = growth_rate(simulated, solution.voltage, solution.neutral_voltage)
    if rate > 0:
        reason = f"the case is unstable: a disturbance grows at {rate:.4g} 1/s"
        return Validation("unstable", reason, solution, rate)
    try:
        simulation = simulate(simulated)
    except NoSteadyState as error:
        return Validation("unsettled", f"the simulation did not settle: {error}", solution, rate)

    errors = _errors(solution, simulation, compared, base_kva)
    volts, amperes, degrees = _SWITCHED_TOLERANCES if links(case) else _TOLERANCES
    degrees = angle_tolerance or degrees
    notes = tuple(_notes(case, simulation, compared))
    result = Validation("agrees", "", solution, rate, simulation, errors, notes)
    limits = voltage_tolerance or volts, degrees, current_tolerance or amperes, degrees
    if breaches := "; ".join(_breaches(solution, errors, limits)):
        return replace(result, outcome="differs", reason=breaches)
    return result


def _check_positive(**values: float | None) -> None:
    wrong = [name for name, x in values.items() if x is not None and not 0 < x < np.inf]
    if wrong:
        raise InputError(Fault(f"must be above 0, not {values[name]}", name) for name in wrong)


def _refuse_transformers_under_dc(solution: Solution) -> None:
    """The solver stops DC at a transformer's core, while the ideal windings here would pass it."""
    direct = np.abs(solution.voltage[..., 0]) / solution.nominal_voltage[:, None]
    units = [name for section, name, _ in solution.case.elements() if section == "transformers"]
    if units and (np.nanmax(direct) > _DC_PU or np.nanmax(abs(solution.current[..., 0])) > 1e-6):
        message = (
            "the time domain cannot represent a transformer under DC, which followers inject "
            "when their voltage has even orders"
        )
        raise InputError(Fault(message, f"transformers.{name}") for name in units)


def _with_exact_reciprocal(case: Case) -> Case:
    data = case.to_dict()
    for kind in data["converter_types"].values():
        if kind.get("reference") == "taylor2":
            kind["reference"] = "reciprocal"
    return Case.from_dict(data)


def _errors(
    solution: Solution, simulation: Simulation, highest: int, base_kva: float | None
) -> Errors:
    case = solution.case
    nominal = np.array([case.nominal_voltages[unit.node] for unit in case.devices.values()])
    amperes, whole = 1e3 * (base_kva or 10.0) / nominal, bool(links(case))
    if whole and base_kva is None:
        amperes = np.maximum(np.nanmax(abs(simulation.current), axis=(1, 2)), 1e-4 * amperes)
    solved, simulated = solution.conductor_voltages(), simulation.conductor_voltages()
    by_conductor = _differences(
        np.array(list(solved.values()))[:, None],
        np.array([simulated[conductor] for conductor in solved])[:, None],
        np.array([case.nominal_voltages[node] for node, _ in solved]),
        highest,
        whole,
    )
    index = {node: row for row, node in enumerate(case.node_names)}
    by_node = np.full((2, len(index), highest + 1), np.nan)
    for worst, error in zip(by_node, by_conductor, strict=True):
        np.fmax.at(worst, [index[node] for node, _ in solved], error)
    currents = _differences(solution.current, simulation.current, amperes, highest, whole)
    return Errors(by_node[0], by_node[1], *currents)


def _differences(
    solved: np.ndarray, simulated: np.ndarray, base: np.ndarray, highest: int, whole: bool
) -> tuple[np.ndarray, np.ndarray]:
    first, second = (x[..., : highest + 1] / base[:, None, None] for x in (solved, simulated))
    apart = abs(first - second) if whole else abs(abs(first) - abs(second))
    magnitude = np.where(np.isnan(first) != np.isnan(second), np.inf, apart)
    large = np.maximum(abs(first), abs(second)) > ANGLE_FLOOR_PU
    angle = np.where(large, abs(np.angle(first * second.conj(), deg=True)), np.nan)
    return np.fmax.reduce(magnitude, axis=1), np.fmax.reduce(angle, axis=1)


def _breaches(solution: Solution, errors: Errors, limits: tuple[float, ...]) -> Iterator[str]:
    for key, error, limit in zip(Errors._fields, errors, limits, strict=True):
        if (error > limit).any():
            place, order = np.unravel_index(np.nanargmax(error), error.shape)
            quantity, unit = key.split("_")
            name = (solution.nodes if quantity == "voltage" else solution.devices)[place]
            yield (
                f"the {quantity} of {name} differs by {error[place, order]:.2g} "
                f"{'p.u.' if unit == 'pu' else 'degrees'} at order {order} (tolerance {limit:g})"
            )


def _notes(case: Case, simulation: Simulation, highest: int) -> Iterator[str]:
    if links(case):
        yield (
            "with rectifiers, an error in p.u. is that of the whole phasor, and a current's base "
            "is the device's own largest, unless one is given"
        )
    if simulation.step_error_pu > ACCURACY_PU:
        yield f"the simulation itself is good to about {simulation.step_error_pu:.1e} p.u. only"
    if any(unit.in_service and unit.slip is None for unit in case.induction_machines.values()):
        yield "induction machines turn at the steady speed that gives p_kw at the solved voltage"
    if not (ladders := _ladder_lines(case)):
        return
    misfit, kind = max((model_of(case, line).misfit, line.type) for line in ladders.values())
    note = (
        "frequency-dependent lines are simulated as R-L ladders, whose impedance is off by up to "
        f"{100 * misfit:.2g} % (type {kind})"
    )
    if (alike := solve(with_ladders(case))).converged:
        left = np.nanmax(_errors(alike, simulation, highest, 1.0).voltage_pu)
        note += f"; solved with the ladders' own R and L, the voltages differ by {left:.1e} p.u."
    yield note


def _ladder_lines(case: Case) -> dict[str, Line]:
    live = {name: line for name, line in case.lines.items() if line.is_energised and line.length_m}
    return {name: line for name, line in live.items() if model_of(case, line).fitted is not None}


def with_ladders(case: Case) -> Case:
    """The case as it is simulated: its ladders' R and L stand in tables."""
    data = case.to_dict()
    made: dict[tuple[str, int], str] = {}
    for name, line in _ladder_lines(case).items():
        key, model = (line.type, len(line.phases)), model_of(case, line)
        if key not in made:
            made[key] = f"ladder {len(made)} of {line.type}"[:200]
            assert model.fitted is not None
            rows = [
                {
                    "frequency_hz": order * case.frequency_hz,
                    "r_ohm_per_km": ohm.real.tolist(),
                    "l_mh_per_km": (500 * ohm.imag / (np.pi * order * case.frequency_hz)).tolist(),
                }
                for order, ohm in enumerate(model.fitted, start=1)
            ]
            table = {"over_frequency": rows, "c_nf_per_km": (1e9 * model.farad).tolist()}
            kept = ("distributed", "g1_us_per_km", "g0_us_per_km")
            table |= {each: getattr(case.line_types[line.type], each) for each in kept}
            data["line_types"][made[key]] = table
        data["lines"][name]["type"] = made[key]
    return Case.from_dict(data)
