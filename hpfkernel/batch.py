"""Solving many cases of one grid. A single case is a batch of one."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

from hpfkernel.case import Case, Parameter
from hpfkernel.case.batches import takes_arrays, valid_cases
from hpfkernel.case.names import listed
from hpfkernel.files import InputError
from hpfkernel.network.slots import ResultSlots
from hpfkernel.recording import Memory, Recorder
from hpfkernel.results import Batch, Solution, Status, first_of
from hpfkernel.solvers.equations import Equations
from hpfkernel.solvers.fixed_point import Outcome
from hpfkernel.solvers.iteration import iterate
from hpfkernel.solvers.own_loop import unstable_devices, unstable_loops
from hpfkernel.solvers.ratings import overloads, record_loading, record_modulation
from hpfkernel.solvers.reasons import divergence
from hpfkernel.solvers.single import Spectra, single_template, solve_single, start_spectra
from hpfkernel.solvers.switching import is_switch, record_absent
from hpfkernel.solvers.template import Template

CACHE_BYTES = 300_000_000
CACHE_TEMPLATES = 512
CASES_PER_CONDUCTOR = 8  # from here on, a new network costs less than iterating a change
CASES_PER_PATTERN = 32  # likewise for cases that have the same devices in service
CASES_PER_LOADING = 150  # from here on, a change that they share is eliminated once for them
FEW_LOAD_NUMBERS = 64  # with more, that elimination costs as much as a new network

Columns = dict[Parameter, np.ndarray]


def solve(
    case: Case, stability: bool = False, line_currents: bool = False, *, start: Any = None
) -> Solution:
    """Solve the harmonic power flow of one case.

    Args:
        case: The grid and its operating point.
        stability: Also find `growth_rate`, that of the whole system's weakest mode in 1/s.
        line_currents: Also find the currents (A) and losses (W) of the branches.
        start: An initial point for the toeplitz method, which it selects: a Solution, or a pair
            of voltage (V) and current (A) shaped like a Solution's.

    Returns:
        The spectra and indices. A case that diverges or is invalid raises nothing: its values
            are NaN, and `converged` and `reason` tell.
    """
    solver = BatchSolver(case, stability, line_currents)
    if start is not None:
        solver._start = start_spectra(case, start)
    found = first_of(solver.solve({}))
    warnings = [*case.warnings, *overloads(case, found)]
    if found["loop_growth_rate"] > 0:
        warnings += [
            f"the control loop of converter type {name} is unstable on its own (growth rate "
            f"{rate:.4g} 1/s): no real converter would hold this steady state"
            for name, rate in unstable_loops(case)
        ]
        if names := solver._unstable_devices:
            warnings.append(
                f"{listed(names)}: under constant power the DC link oscillates, so this steady "
                "state would not last; add capacitance or resistance, or check it with hpf validate"
            )
    warnings += [f"for stability, {text}" for text in solver.assumptions]
    if stability and found["growth_rate"] > 0:
        warnings.append(f"the system is unstable (growth rate {found['growth_rate']:.4g} 1/s)")
    return Solution(case, **found, warnings=tuple(warnings))


class BatchSolver:
    """Solves variations of one case, and keeps their factored networks between calls.

    Args:
        case: The case that is varied.
        stability: Also find each case's `growth_rate`, in 1/s.
        line_currents: Also find the currents (A) and losses (W) of the branches.
        modes: With `stability`, also find each case's `weakest_mode` among the converters'.
    """

    def __init__(
        self,
        case: Case,
        stability: bool = False,
        line_currents: bool = False,
        *,
        modes: bool = False,
    ) -> None:
        self.modes = stability and modes
        self.assumptions: tuple[str, ...] = ()  # of the last stability check
        self.case, self.stability, self.line_currents = case, stability, line_currents
        self._start: Spectra | None = None
        self._memory = Memory()
        self._unstable_devices: list[str] = []  # in the last batch
        self._parameters: dict[str, list[Parameter]] = {}
        self._templates: dict[Any, Template | None] = {}

    def solve(
        self, values: Mapping[str, Any], h_max: int | None = None, *, reuse: bool = False
    ) -> Batch:
        """Solve many cases at once, in memory.

        Args:
            values: For each dotted path, such as `loads.*.scale`, one value for each case, in the
                unit that its key names. Without a path, the case itself is solved.
            h_max: The last order of the harmonic axis; by default the largest of any case.
            reuse: Write the spectra over those of the last call with `reuse`, which is quicker.

        Returns:
            Arrays with the case as first axis. A case that is invalid or diverges gets its status
                and reason, and does not disturb the others.

        Raises:
            InputError: A path matches nothing, or the arrays are not 1-D and of one length.
        """
        columns, count = self._columns(values)
        h_max = _highest_order(self.case, columns) if h_max is None else h_max
        wanted = self.stability, self.line_currents, self.modes
        out = Recorder(self.case, count, h_max, *wanted, self._memory if reuse else Memory())
        loading = _loading(columns)
        numbers = {p: c for p, c in columns.items() if p in loading or self._is_array(p, c)}
        others = {p: c for p, c in columns.items() if p not in numbers}
        with np.errstate(all="ignore"):  # a hopeless case may overflow; its status will say so
            if switches := _many_switches(others, count):
                rest = {p: c for p, c in others.items() if p not in switches}
                all_on = {parameter.path: True for parameter in switches}
                for cases, shared in _alike(rest, count):
                    self._solve_together(shared | all_on, numbers | switches, cases, out)
            left = np.flatnonzero(out.batch.status == Status.PENDING)
            for cases, shared in _alike({p: c[left] for p, c in others.items()}, len(left)):
                self._solve_together(shared, numbers, left[cases], out)
            for index in np.flatnonzero(out.batch.status == Status.PENDING).tolist():
                self._solve_alone(self._values_of(columns, index), index, out)
            if self.stability:
                for index in np.flatnonzero(out.batch.status == Status.CONVERGED).tolist():
                    self._judge_stability(self._values_of(columns, index), index, out)
        self._unstable_devices = out.unstable_devices
        return out.batch

    def _columns(self, values: Mapping[str, Any]) -> tuple[Columns, int]:
        columns: Columns = {}
        for path, given in values.items():
            if path not in self._parameters:
                self._parameters[path] = self.case.parameters(path)
            for parameter in self._parameters[path]:
                columns[parameter] = _typed(parameter, np.asarray(given))
        shapes = {column.shape for column in columns.values()} or {(1,)}
        if len(shapes) > 1 or len(shape := shapes.pop()) != 1:
            raise InputError("the values of a batch must be one-dimensional, and of one length")
        return columns, shape[0]

    def _is_array(self, parameter: Parameter, column: np.ndarray) -> bool:
        """A change to the network that a whole large batch shares is cheaper factored in."""
        if not (takes_arrays(parameter) and column.dtype == float):
            return False
        is_large = len(column) >= CASES_PER_CONDUCTOR * len(self.case.topology.conductors)
        return parameter.keys[0] == "followers" or not is_large or bool((column != column[0]).any())

    @staticmethod
    def _values_of(columns: Columns, index: int) -> dict[str, Any]:
        return {parameter.path: column[index] for parameter, column in columns.items()}

    def _solve_together(
        self, shared: dict[str, Any], numbers: Columns, cases: np.ndarray, out: Recorder
    ) -> None:
        """Solve what one network can serve; the other cases stay pending."""
        template = self._prepare(shared, tuple(numbers))
        if template is None or template.case.h_max >= out.batch.voltage.shape[-1]:
            return
        columns = [column[cases] for column in numbers.values()]
        whole = template.batch(columns)
        if not (is_valid := valid_cases(whole, template.parameters, columns, len(cases))).all():
            cases, whole = cases[is_valid], template.batch([each[is_valid] for each in columns])
        if len(cases):
            for own, alike in _by_loading(template, numbers, cases):
                for chunk in np.array_split(alike, -(-len(alike) // own.chunk)):
                    is_whole = len(chunk) == len(cases)
                    batch = whole if is_whole else own.batch([c[chunk] for c in numbers.values()])
                    _solve_chunk(own, batch, chunk, out)
            out.loops_grow(cases, template.loop_growth_rate(whole))
            record_absent(whole, cases, out.batch)
            record_loading(whole, cases, out.batch)

    def _prepare(
        self, shared: dict[str, Any], parameters: tuple[Parameter, ...]
    ) -> Template | None:
        key = repr(shared), tuple(parameter.keys for parameter in parameters)
        if key not in self._templates:
            kept = [entry.reduction.nbytes for entry in self._templates.values() if entry]
            if sum(kept) > CACHE_BYTES or len(self._templates) >= CACHE_TEMPLATES:
                self._templates.clear()
            self._templates[key] = None
            try:
                case = self._variant(shared)
                if not self._start and case.solver.method != "toeplitz":
                    self._templates[key] = (
                        Template(case, parameters, self.line_currents)
                        if parameters
                        else single_template(case, self.line_currents)
                    )
            except InputError:
                pass  # each case's own values may yet mend it; if not, `_solve_alone` says why
        return self._templates[key]

    def _variant(self, values: dict[str, Any]) -> Case:
        case = self.case.with_values(values)
        if case.node_names != self.case.node_names:
            raise InputError("these values change which nodes the grid has")
        if (
            case is not self.case
            and ResultSlots(case, self.line_currents).shape
            != ResultSlots(self.case, self.line_currents).shape
        ):
            raise InputError("these values change which conductors the grid has")
        return case

    def _solve_alone(self, values: dict[str, Any], index: int, out: Recorder) -> None:
        cases = np.array([index])
        try:
            case = self._variant(values)
            if case.h_max >= out.batch.voltage.shape[-1]:
                raise InputError(f"h_max is {case.h_max}, above the batch's")
            if self._start:
                case = case.with_values({"solver.method": "toeplitz"})
            solved = solve_single(single_template(case, self.line_currents), self._start)
            _record(*solved, cases, out)
            out.loops_grow(cases, solved.template.loop_growth_rate(case))
            record_loading(case, cases, out.batch)
        except InputError as error:
            out.failed(cases, Status.INVALID, "; ".join(map(str, error.faults[:3])))

    def _judge_stability(self, values: dict[str, Any], index: int, out: Recorder) -> None:
        from hpfkernel.stability.verdict import judge  # SciPy's part of it takes a second to load

        assert out.batch.growth_rate is not None
        case = self._variant(values)
        try:
            voltage = out.batch.voltage[index, ..., : case.h_max + 1]
            neutral = out.batch.neutral_voltage
            neutral = None if neutral is None else neutral[index, :, : case.h_max + 1]
            out.batch.growth_rate[index], mode, self.assumptions = judge(
                case, voltage, neutral, self.modes
            )
        except InputError as error:
            return out.failed(index, Status.INVALID, str(error.faults[0]))
        if mode and out.batch.weakest_mode is not None:
            converters = (
                name
                for name in mode.participation
                if name in case.formers or name in case.followers
            )
            leader = next((list(case.devices).index(name) for name in converters), np.nan)
            out.batch.weakest_mode[index] = mode.growth_rate, mode.frequency_hz, leader


def _loading(columns: Columns) -> Columns:
    """The plain numbers of loads, generators and shunts, if they are few."""
    found = {
        parameter: column
        for parameter, column in columns.items()
        if parameter.keys[0] in ("loads", "generators", "shunts")
        and takes_arrays(parameter)
        and column.dtype == float
    }
    return found if len(found) <= FEW_LOAD_NUMBERS else {}


def _by_loading(
    template: Template, numbers: Columns, cases: np.ndarray
) -> Iterator[tuple[Template, np.ndarray]]:
    """Many cases with the same loads get a template that has those loads in its network."""
    loading = {parameter: column[cases] for parameter, column in _loading(numbers).items()}
    most, rest = len(cases) // CASES_PER_LOADING, [cases]
    if loading and most and all(len(np.unique(c)) <= most + 2 for c in loading.values()):
        rest = []
        for group, shared in _alike(loading, len(cases)):
            alike, own = cases[group], template
            if len(alike) >= CASES_PER_LOADING:
                two = [shared.get(p.path, column[alike[:2]]) for p, column in numbers.items()]
                with suppress(InputError):
                    own = template.with_admittances_of(template.batch(two))
            if own is template:
                rest.append(alike)
            else:
                yield own, alike
    if rest:
        yield template, np.sort(np.concatenate(rest))


def _solve_chunk(template: Template, batch: Case, cases: np.ndarray, out: Recorder) -> None:
    options = template.case.solver
    with suppress(InputError):  # `_solve_alone` finds whose fault it is
        for chosen, equations in template.equations(batch, len(cases)):
            outcome = iterate(equations, options.tolerance, options.max_iterations)
            _record(template, equations, outcome, cases[chosen], out)


def _record(
    template: Template, equations: Equations, outcome: Outcome, cases: np.ndarray, out: Recorder
) -> None:
    """A case that only a network of its own can judge stays pending."""
    options, network, reduction = template.case.solver, template.network, template.reduction
    injected = outcome.outputs[:, : equations.ports]
    outcome.residual = np.maximum(outcome.residual, network.error)
    is_solved = outcome.residual <= options.tolerance
    is_judged = is_solved | (not equations.is_tentative)
    stray = (
        network.stray_currents(reduction.voltages(injected, network.pinned)) if network.pins else {}
    )
    if equations.change or reduction.is_changed:  # a case's own admittances may ground the part
        is_judged[list(stray)] = False
    if equations.extra_drive is not None and network.is_current[reduction.rows].any():
        shorted = network.are_shorted(reduction.rows, reduction.respond(injected))
        is_judged &= ~shorted.any(axis=(0, 1))
    if is_judged.any():
        judged = injected if is_judged.all() else injected[..., is_judged]
        out.solved(cases[is_judged], template.layout, partial(reduction.expand, judged))
        for name, rates in unstable_devices(equations, outcome.outputs, template.law_groups):
            kept = is_judged & is_solved
            out.loops_grow(cases[kept], rates[kept])
            out.unstable_devices.append(name)
    out.batch.iterations[cases], out.batch.residual[cases] = outcome.iterations, outcome.residual
    if len(failed := np.flatnonzero(is_judged & ~is_solved)):
        reasons = [divergence(outcome, index, options) for index in failed.tolist()]
        out.failed(cases[failed], Status.DIVERGED, reasons)
    for index, reason in stray.items():
        if is_judged[index] and is_solved[index]:
            out.failed(cases[index], Status.INVALID, reason)
    record_modulation(template, equations, outcome.outputs, cases, out.batch)


def _many_switches(columns: Columns, count: int) -> Columns:
    """Those that are cheaper as factors on one network. Single outages keep their own networks."""
    switches = {p: c for p, c in columns.items() if is_switch(p) and c.dtype == bool}
    if len(switches) < 2 or count < 2:
        return {}
    changed = np.array([column != parameter.value for parameter, column in switches.items()])
    if changed.sum(axis=0).max() < 2:
        return {}
    patterns = len(np.unique(np.packbits(changed, axis=0), axis=1).T)
    return switches if count < CASES_PER_PATTERN * patterns else {}


def _typed(parameter: Parameter, column: np.ndarray) -> np.ndarray:
    """Numbers as floats. Anything else stays as it is, for the schema to judge case by case."""
    if parameter.kind is not float:
        return column
    numeric = column.dtype.kind in "fiu" or (
        column.dtype == object and all(type(v) in (int, float, np.float64) for v in column.flat)
    )
    return column.astype(float, copy=False) if numeric else column


def _highest_order(case: Case, columns: Columns) -> int:
    for parameter, column in columns.items():
        if parameter.keys == ("h_max",):
            numbers = np.array([v for v in column if isinstance(v, int | float | np.number)], float)
            return int(max(numbers[parameter.in_bounds(numbers)], default=case.h_max))
    return case.h_max


def _alike(columns: Columns, count: int) -> Iterator[tuple[np.ndarray, dict[str, Any]]]:
    """Groups of cases that agree in all of these columns, and the values that they share."""
    labels = np.zeros(count, int)
    for column in columns.values():
        codes = np.unique(
            column.astype(str) if column.dtype == object else column, return_inverse=True
        )[1]
        labels = np.unique(labels * count + codes, return_inverse=True)[1]
    order = np.argsort(labels, kind="stable")
    for cases in np.split(order, np.flatnonzero(np.diff(labels[order])) + 1) if count else ():
        yield cases, {parameter.path: column[cases[0]] for parameter, column in columns.items()}
