"""Newton-Raphson on the mismatch between the grid and its resources:

    f(w) = w - open_circuit - hybrid @ (y(w) + lent * w)
    f'(w) = 1 - hybrid @ (y'(w) + lent)

y is no analytic function of the phasors, so real and imaginary parts are unknowns of their own.
"""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy.linalg.lapack import dgesv

from hpfkernel.case import Case
from hpfkernel.converters.closed_loop import term_orders
from hpfkernel.files import Fault, InputError
from hpfkernel.network.assembly import Network
from hpfkernel.network.orders import live_orders
from hpfkernel.recording import Expand
from hpfkernel.solvers.toeplitz.grid import HybridGrid, Port
from hpfkernel.solvers.toeplitz.resources import (
    FollowingConverter,
    FormingConverter,
    LawDevice,
    Resource,
)

Spectra = tuple[np.ndarray, np.ndarray]  # voltage and current, as in a Solution

HALVINGS = 12
PATIENCE = 5  # steps in a row that may gain less than a tenth


@dataclass(frozen=True)
class Result:
    network: Network
    iterations: int
    residual: float  # p.u.
    restarted: bool  # from the idle grid, after stalling on the way from the given start
    expand: Expand


def solve_toeplitz(case: Case, line_currents: bool = False, start: Spectra | None = None) -> Result:
    """`start` comes from `start_spectra`; by default it is the idle grid."""
    orders = _orders(case, start)
    equations = Equations(case, HybridGrid(case, orders, line_currents))
    grid, tolerance, limit = equations.grid, case.solver.tolerance, case.solver.max_iterations
    iterations, restarted = 0, False
    with np.errstate(all="ignore"):  # a trial point may lie where a law has no value
        if start is not None:
            w = _within_reach(equations, grid.at_ports(*(part[..., orders] for part in start)))
            w, iterations = _iterate(equations, w, tolerance, limit)
            solved = equations.residual(equations.mismatch(w)) <= tolerance
            restarted = not solved and iterations < limit
        if start is None or restarted:
            w, more = _iterate(equations, equations.idle_point(), tolerance, limit - iterations)
            iterations += more
        y = equations.outputs(w)
        residual = np.maximum(equations.residual(w - grid.respond(y, w)), grid.network.error)
    expand = partial(grid.expand, y, w)
    return Result(grid.network, iterations, float(residual), restarted, expand)


class Equations:
    def __init__(self, case: Case, grid: HybridGrid) -> None:
        self.grid = grid
        self._resources = [(port.own, _resource(case, grid, port)) for port in grid.ports]

    def outputs(self, w: np.ndarray) -> np.ndarray:
        return np.hstack([w[:, :0], *(each.output(w[:, own]) for own, each in self._resources)])

    def mismatch(self, w: np.ndarray) -> np.ndarray:
        return w - self.grid.respond(self.outputs(w), w)

    def residual(self, mismatch: np.ndarray) -> float:
        """The largest RMS mismatch of any port over all orders, in p.u."""
        return (np.linalg.norm(mismatch, axis=0) / self.grid.base).max(initial=0)

    def norm(self, mismatch: np.ndarray) -> float:
        return float(np.linalg.norm(mismatch / self.grid.base))

    def jacobian(self, w: np.ndarray) -> np.ndarray:
        return self._assemble([each.slopes(w[:, own]) for own, each in self._resources])

    def idle_point(self) -> np.ndarray:
        """The solution with every follower's reference and every law's current at zero."""
        w = np.zeros_like(self.grid.open_circuit)
        if not w.size:
            return w
        y, slopes = zip(*(each.idle(w[:, own]) for own, each in self._resources), strict=True)
        return self.step(self._assemble(list(slopes)), -self.grid.respond(np.hstack(y), w))

    def step(self, jacobian: np.ndarray, mismatch: np.ndarray) -> np.ndarray:
        """NaN where the Jacobian is singular. It is overwritten."""
        per_unit = (mismatch / self.grid.base).T.copy().view(float).ravel()
        _, _, step, singular = dgesv(jacobian, -per_unit, overwrite_a=True)
        step = step.view(complex).reshape(mismatch.T.shape).T * self.grid.base
        return np.nan * step if singular else step

    def _assemble(self, slopes: list[np.ndarray]) -> np.ndarray:
        """f' in p.u. Unknowns are ordered by port, order, and real or imaginary part."""
        grid, (orders, ports) = self.grid, self.grid.open_circuit.shape
        columns = np.empty((ports, orders, 2, ports, orders), complex)
        for (own, _), block in zip(self._resources, slopes, strict=True):
            size = block.shape[1]
            identity = np.multiply.outer(np.eye(orders * size), [1, 1j]).reshape(block.shape)
            block = (block + grid.lent[own.start] * identity) * grid.base[own.start]
            answer = grid.hybrid[..., own] / grid.base[:, None] @ block.reshape(orders, size, -1)
            columns[own] = -answer.reshape(orders, ports, orders, size, 2).transpose(3, 2, 4, 1, 0)
        jacobian = columns.view(float).reshape(2 * orders * ports, -1).T
        jacobian[np.diag_indices_from(jacobian)] += 1
        return jacobian


def _iterate(
    equations: Equations, w: np.ndarray, tolerance: float, limit: int
) -> tuple[np.ndarray, int]:
    """Each step is halved until it lowers the mismatch."""
    mismatch, idle = equations.mismatch(w), 0
    for iteration in range(limit):
        if not equations.residual(mismatch) > tolerance or idle == PATIENCE:
            return w, iteration
        before, step = equations.norm(mismatch), equations.step(equations.jacobian(w), mismatch)
        for halving in range(HALVINGS):
            trial = w + step / 2**halving
            if (after := equations.norm(mismatch := equations.mismatch(trial))) < before:
                break
        else:
            return w, iteration + 1
        w, idle = trial, 0 if after < 0.9 * before else idle + 1
    return w, limit


def _within_reach(equations: Equations, w: np.ndarray) -> np.ndarray:
    """A start where a law has no value, such as 1 / v_D at a zero, moves towards the idle grid."""
    if np.isfinite(equations.mismatch(w)).all():
        return w
    idle = equations.idle_point()
    nearer = (idle + (w - idle) / 2**halving for halving in range(1, 40))
    return next((w for w in nearer if np.isfinite(equations.mismatch(w)).all()), idle)


def _resource(case: Case, grid: HybridGrid, port: Port) -> Resource:
    orders, device = grid.network.orders, case.devices[port.name]
    if port.law:
        return LawDevice(port.law, orders, case.nominal_voltages[device.node])
    kind = FormingConverter if port.section == "formers" else FollowingConverter
    return kind(case, device, orders)


def _orders(case: Case, start: Spectra | None) -> np.ndarray:
    """Those that can be other than zero, at the start or in the solution."""
    orders = set(live_orders(case).tolist())
    for converter in (*case.formers.values(), *case.followers.values()):
        own = case.converter_types[converter.type]
        if converter.in_service and not own.has_closed_form:
            orders |= set(range(1, case.h_max + 1, 2))
            orders |= {0} if any(order % 2 for order in term_orders(own)) else set()
            if any(order % 2 == 0 for order in orders):
                orders = set(range(case.h_max + 1))
    for part in start or ():
        orders |= set(np.flatnonzero(part.any(axis=(0, 1))).tolist())
    return np.array(sorted(orders))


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
