"""One case on a network of its own, which its variations reuse where only setpoints differ.

Loops, bisections and optimisers mostly change the followers' power, which enters their laws and
no matrix. The result is the same to the last bit as on a new network.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from hpfkernel.case import POWER_KEYS, Case
from hpfkernel.files import Fault, InputError, UnsolvedError
from hpfkernel.solvers.equations import Equations
from hpfkernel.solvers.fixed_point import Outcome
from hpfkernel.solvers.iteration import iterate, newton_raphson
from hpfkernel.solvers.reasons import divergence
from hpfkernel.solvers.tangent import Residual, Tangent
from hpfkernel.solvers.template import Template

KEPT_BYTES = 100_000_000
MAX_DENSE_UNKNOWNS = 6000  # real ones: the Jacobian of the toeplitz method then takes 290 MB

Spectra = tuple[np.ndarray, np.ndarray]  # voltage and current, as in a Solution


class Solved(NamedTuple):
    template: Template
    equations: Equations
    outcome: Outcome

    def state(self) -> np.ndarray:
        return self.equations.respond(self.outcome.outputs)

    def unknowns(self) -> np.ndarray:
        return self.template.reduction.unknowns(self.outcome.outputs[:, : self.equations.ports])

    def tangent(self) -> Tangent:
        residual = Residual(self.equations, np.ones(1))
        return Tangent(residual, y := residual.point(self.state()), residual(y))


def solve_single(template: Template, start: Spectra | None = None) -> Solved:
    case, options = template.case, template.case.solver
    ((_, equations),) = template.equations(case, 1)
    if options.method != "toeplitz":
        outcome = iterate(equations, options.tolerance, options.max_iterations)
        return Solved(template, equations, outcome)
    orders, rows = len(template.network.orders), len(equations.bases)
    if 2 * rows * orders > MAX_DENSE_UNKNOWNS:
        message = (
            f"the toeplitz method takes up to {MAX_DENSE_UNKNOWNS:,} unknowns, and this case has "
            f"{2 * rows * orders:,}: 2 x {rows:,} ports x {orders} orders. Lower h_max, or use "
            "method auto"
        )
        raise InputError(Fault(message, "solver.method"))
    state = None if start is None else _state_at(template, equations, *start)
    outcome = newton_raphson(equations, state, options.tolerance, options.max_iterations)
    return Solved(template, equations, outcome)


def operating_point(case: Case, declared: bool = False, advice: str = "") -> Solved:
    """A solution with its factors, for analyses of small signals."""
    solved = solve_single(Template(case, (), True, declared=declared, keep_factors=True))
    network = solved.template.network
    if not max(solved.outcome.residual[0], network.error) <= case.solver.tolerance:
        reason = divergence(solved.outcome, 0, case.solver)
        raise UnsolvedError(f"the case has no operating point: {reason}{advice}")
    if network.pins:
        for reason in network.stray_currents(
            solved.unknowns()[network.pinned].swapaxes(0, 1)
        ).values():
            raise InputError(reason)
    return solved


def single_template(case: Case, line_currents: bool) -> Template:
    """A case that is solved only once keeps nothing."""
    cache = case.cache
    last: Template | None = cache.template
    if last and last.reduction.line_currents == line_currents and _same_network(last.case, case):
        return last.with_power_of(case)
    template = Template(case, (), line_currents)
    cache.solves += 1
    if cache.solves > 1 and template.reduction.nbytes <= KEPT_BYTES:
        cache.template = template
    return template


def start_spectra(case: Case, start: Any) -> Spectra:
    """Voltage and current up to h_max. What is NaN, as absent phases are, counts as zero."""
    given = (start.voltage, start.current) if hasattr(start, "voltage") else start
    counts = len(case.node_names), len(case.devices)
    try:
        voltage, current = parts = [np.array(part, complex) for part in given]
    except (TypeError, ValueError):
        parts = []
    if [(part.shape[:2], part.ndim) for part in parts] != [((n, 3), 3) for n in counts]:
        shapes = " and ".join(f"({count}, 3, orders)" for count in counts)
        message = f"must be a Solution of this grid, or a voltage and a current of shape {shapes}"
        raise InputError(Fault(message, "start"))

    def fitted(part: np.ndarray) -> np.ndarray:
        padded = np.pad(part, ((0, 0), (0, 0), (0, case.h_max + 1)))[..., : case.h_max + 1]
        return np.where(np.isfinite(padded), padded, 0)

    return fitted(voltage), fitted(current)


def _state_at(
    template: Template, equations: Equations, voltage: np.ndarray, current: np.ndarray
) -> np.ndarray:
    """Neutrals, and the devices' own unknowns, start at zero."""
    network, slots = template.network, template.reduction.slots
    by_slot = np.zeros((slots.voltage.count, len(network.orders)), complex)
    by_slot[slots.voltage.phases] = voltage[..., network.orders].reshape(-1, len(network.orders))
    x = np.zeros((network.size, len(network.orders), 1), complex)
    x[: len(network.volts), :, 0] = by_slot[slots.of_conductors]
    injected = dict(zip(template.case.devices, current[..., network.orders], strict=True))
    for key, stamp in network.stamps.items():
        if stamp.law and stamp.is_impedance:  # its ports are its currents
            rows = network.first_row[key] + np.arange(len(stamp.incidence))
            x[network.current_unknown[rows], :, 0] = -stamp.incidence[:, :3] @ injected[key[1]]
    return np.pad(template.reduction.at_ports(x), ((0, 0), (0, equations.unknowns), (0, 0)))


def _same_network(first: Case, second: Case) -> bool:
    return list(_all_but_power(first)) == list(_all_but_power(second))


def _all_but_power(case: Case) -> Iterator[object]:
    """Sections as lists, since the order of their names is that of the results."""
    for key in Case.model_fields:
        value = getattr(case, key)
        if key == "followers":
            yield [
                (name, [item for item in follower if item[0] not in POWER_KEYS])
                for name, follower in value.items()
            ]
        else:
            yield list(value.items()) if isinstance(value, dict) else value
