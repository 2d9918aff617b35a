"""A line as a chain of sections: one pi section, or as many as distributed parameters need.

The voltages are taken at Lobatto's points along the line, which hold its capacitance, and the
currents at Gauss's, which hold its impedance; each current is driven by the slope of the polynomial
through all the voltages. The circuit is passive, and its error falls faster than any power of the
count, where that of equal pi sections falls with the square. One section is the plain pi.
"""

import numpy as np
from numpy.polynomial import legendre

from hpfkernel.case import Case, Line
from hpfkernel.dynamics.lines import LineModel
from hpfkernel.dynamics.netlist import Netlist
from hpfkernel.dynamics.support import MAX_STATES, check_size
from hpfkernel.dynamics.wiring import ends_of

MISFIT = 1e-10  # of a wave that has passed a distributed line, at the highest order


def add_line(netlist: Netlist, case: Case, line: Line, model: LineModel) -> None:
    near, far = ends_of(netlist, case, line)
    km, size, count = line.length_m / 1e3, len(near), 1
    if case.line_types[line.type].distributed:
        count = section_count(km * model.propagation(netlist.omega * case.h_max))
        check_size(2 * size * count, "states in one line", MAX_STATES)
    points = [near, *(netlist.nodes(size) for _ in range(count - 1)), far]
    shunt_shares, series_shares, drops = _chain(count)
    potentials = [potential for point in points for potential in point]
    for share, drop in zip(km * series_shares, drops, strict=True):
        weights = np.zeros((len(model.ohm), len(potentials)))  # a ladder's loops touch no node
        weights[:size] = np.kron(drop, np.eye(size))
        netlist.coupled(potentials, weights, share * model.ohm, share * model.henry)
    for share, point in zip(km * shunt_shares, points, strict=True):
        netlist.coupled_shunts(point, share * model.farad, share * model.siemens)


def section_count(radians: float) -> int:
    """The error with n is about (n!)^2 x^(2n+1) / ((2n)! (2n+1)!), as of a Pade approximant."""
    count, log_error = 0, np.log(max(radians, MISFIT))
    while log_error > np.log(MISFIT) and count <= MAX_STATES:
        count += 1
        log_error += np.log(radians**2 / (4 * (4 * count**2 - 1)))
    return max(count, 1)


def _chain(count: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The shares of the length at each point and in each section, and (section, point) drops."""
    if count == 1:
        return np.full(2, 0.5), np.ones(1), np.array([[1.0, -1.0]])
    highest = legendre.Legendre.basis(count)
    points = np.r_[-1, np.sort(highest.deriv().roots().real), 1]
    middles, lengths = legendre.leggauss(count)
    slopes = legendre.legvander(middles, count - 1) @ legendre.legder(np.eye(count + 1))
    drops = -lengths[:, None] * slopes @ np.linalg.inv(legendre.legvander(points, count))
    return 1 / (count * (count + 1) * highest(points) ** 2), lengths / 2, drops
