"""The grid's hybrid parameters at the ports of converters and other nonlinear devices.

The grid takes each former's voltage and each follower's current, y, and answers with the other
quantity, w. Plain hybrid parameters do not exist for every grid: not for a former beside an ideal
source, nor for a part that only a converter grounds. So a resistor is lent to the grid at each
converter, in series with a former and across a follower, and taken back on the converter's side:

    w = open_circuit + hybrid @ (y + lent * w)
"""

from typing import NamedTuple

import numpy as np

from hpfkernel.case import Case, Follower, Former
from hpfkernel.converters.periodic import CLARKE
from hpfkernel.elements.stamp import Context, Law, Stamp
from hpfkernel.files import Fault, InputError
from hpfkernel.kinds import BRANCH_SECTIONS, STAMPS
from hpfkernel.network.assembly import Assembly, Network, StandIns
from hpfkernel.network.reduction import Reduction

MAX_UNKNOWNS = 6000  # real ones: the dense Jacobian then takes 290 MB

_LENT_VA = 50e3  # what the lent resistor would draw in a phase: it is about 1 ohm at 230 V


def lent_siemens(case: Case, converter: Former | Follower) -> float:
    return _LENT_VA / case.nominal_voltages[converter.node] ** 2


def _port_stamps(converter: Former | Follower, context: Context) -> list[Stamp]:
    case = context.case
    port = CLARKE[: case.converter_types[converter.type].legs - 1]
    siemens = np.full((len(context.orders), len(port), 1), lent_siemens(case, converter))
    return [Stamp(*context.connect(converter, port), siemens)]


CONVERTERS_AS_PORTS: StandIns = {"formers": _port_stamps, "followers": _port_stamps}


class Port(NamedTuple):
    section: str
    name: str
    law: Law | None
    rows: np.ndarray  # among the network's branches
    own: slice  # among all ports


def find_ports(network: Assembly) -> list[Port]:
    ports, first = [], 0
    for key, stamp in network.stamps.items():
        if stamp.law or key[0] in CONVERTERS_AS_PORTS:
            rows = network.first_row[key] + np.arange(len(stamp.incidence))
            ports.append(Port(*key[:2], stamp.law, rows, slice(first, first := first + len(rows))))
    return ports


class HybridGrid:
    """Spectra are (order, port), and `hybrid` is (order, port, port)."""

    def __init__(self, case: Case, orders: np.ndarray, line_currents: bool) -> None:
        _refuse_large(case, len(orders))
        self.case, self.network = case, Network(case, orders, CONVERTERS_AS_PORTS)
        self.ports = find_ports(self.network)
        self._rows = np.array([row for port in self.ports for row in port.rows], int)
        self._reduction = Reduction(self.network, self._rows, line_currents)
        siemens, self.is_former = np.zeros(len(self._rows)), np.zeros(len(self._rows), bool)
        for port in (port for port in self.ports if not port.law):
            siemens[port.own] = lent_siemens(case, case.devices[port.name])
            self.is_former[port.own] = port.section == "formers"
        # The network holds every port as a Norton source j, which a former's voltage drives
        # through the lent resistor. The former's current is then j - siemens * v.
        self._to_norton = np.where(self.is_former, siemens, 1)
        from_voltage = np.where(self.is_former, -siemens, 1)
        self.lent = np.where(self.is_former, 1 / self._to_norton, siemens)
        self.base = self._reduction.volts * self._to_norton  # of w
        self.open_circuit = from_voltage * self._reduction.open_circuit[..., 0]
        from_norton = from_voltage[:, None] * self._impedance() + np.diag(self.is_former)
        self.hybrid = from_norton * self._to_norton

    def respond(self, y: np.ndarray, w: np.ndarray) -> np.ndarray:
        return self.open_circuit + (self.hybrid @ (y + self.lent * w)[..., None])[..., 0]

    def at_ports(self, voltage: np.ndarray, current: np.ndarray) -> np.ndarray:
        """w from spectra of (node, phase, order) and (device, phase, order)."""
        network, devices = self.network, list(self.case.devices)
        x = np.zeros((network.size, len(network.orders)), complex)
        x[: len(network.volts)] = voltage.reshape(-1, x.shape[1])[
            self._reduction.slots.of_conductors
        ]
        w = network.ports[self._rows] @ x
        for port in (port for port in self.ports if port.section == "formers"):
            w[port.own] = CLARKE[: len(port.rows)] @ current[devices.index(port.name)]
        return np.ascontiguousarray(w.T)

    def expand(
        self, y: np.ndarray, w: np.ndarray, voltage: np.ndarray, current: np.ndarray
    ) -> None:
        """Write all voltages and currents, as (order, 1, slot)."""
        self._reduction.expand(self._norton(y, w), voltage, current)

    def _norton(self, y: np.ndarray, w: np.ndarray) -> np.ndarray:
        return (self._to_norton * (y + self.lent * w))[..., None]

    def _impedance(self) -> np.ndarray:
        impedance = np.empty((len(self.network.orders), *self._rows.shape * 2), complex)
        for columns, _, x in self._reduction.unit_responses():
            impedance[..., columns] = self._reduction.at_ports(x)
        return impedance


def _refuse_large(case: Case, orders: int) -> None:
    """Counted on the fundamental's stamps, before anything is factored."""
    context, ports = Context(case, np.array([1])), 0
    for section, _, element in case.elements():
        if section in CONVERTERS_AS_PORTS:
            ports += len(CONVERTERS_AS_PORTS[section](element, context)[0].incidence)
        elif section not in BRANCH_SECTIONS:
            ports += sum(len(s.incidence) for s in STAMPS[section](element, context) if s.law)
    if 2 * ports * orders > MAX_UNKNOWNS:
        message = (
            f"the toeplitz method takes up to {MAX_UNKNOWNS:,} unknowns, and this case has "
            f"{2 * ports * orders:,}: 2 x {ports:,} ports x {orders} orders. Lower h_max; or, with "
            "method auto, give every converter equal phases and axes, and no model of its own"
        )
        raise InputError(Fault(message, "solver.method"))
