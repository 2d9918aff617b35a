"""Switches, series capacitors, loads and shunts, as branches of a netlist."""

from typing import Any

import numpy as np

from hpfkernel.case import Case, Line, Load, SeriesCapacitor, Shunt, Switch
from hpfkernel.dynamics.netlist import Netlist
from hpfkernel.dynamics.wiring import conductors, ends_of, star_point, to_star, without_idle_mode
from hpfkernel.schema.conductors import PHASES, own_star

_BALANCED = dict(zip(PHASES, np.exp(-2j * np.pi / 3 * np.arange(3)), strict=True))


def add_switch(netlist: Netlist, case: Case, switch: Switch | Line) -> None:
    near, far = ends_of(netlist, case, switch)
    netlist.series(near + far, _lengthwise(len(near)), 0.0, 0.0)


def add_series_capacitor(netlist: Netlist, case: Case, bank: SeriesCapacitor) -> None:
    near, far = ends_of(netlist, case, bank)
    farad = 1 / (netlist.omega * bank.x_ohm) if bank.x_ohm else 1e-6 * (bank.c_uf or 0)
    netlist.capacitor(near + far, _lengthwise(len(near)), farad, bank.r_ohm, 1e-3 * bank.l_mh)


def add_load(netlist: Netlist, case: Case, load: Load) -> None:
    """A series and a parallel branch, which share the load's power at its rated voltage."""
    shares = np.array([share if share > 1e-12 else 0 for share in load.shares()])
    if load.has_own_star and load.power():  # Millman's theorem; this short carries no current
        labels = (*load.poles, own_star(netlist.owner or ""))
        netlist.series(conductors(case, load.node, labels), [*shares, -shares.sum()], 0.0, 0.0)
    potentials, weights, shares = _connected(case, load, shares)
    volts, omega = _branch_volts(case, load), netlist.omega
    for row, share in zip(weights, shares, strict=True):
        power = load.power() * share
        if in_series := power * load.series_share:
            ohm = volts**2 / np.conj(in_series)
            if ohm.imag < 0:
                netlist.capacitor(potentials, row, -1 / (omega * ohm.imag), ohm.real)
            else:
                netlist.series(potentials, row, ohm.real, ohm.imag / omega)
        parallel = power * (1 - load.series_share) / volts**2
        netlist.conductance(potentials, row, parallel.real)
        if parallel.imag > 0:
            netlist.series(potentials, row, 0.0, 1 / (omega * parallel.imag))
        else:
            netlist.capacitor(potentials, row, -parallel.imag / omega)


def add_shunt(netlist: Netlist, case: Case, shunt: Shunt) -> None:
    ohm_kvar = shunt.branch_count * _branch_volts(case, shunt) ** 2 / 1e3  # reactance times rating
    farad = None if shunt.c_uf is None else 1e-6 * shunt.c_uf
    if shunt.capacitor_kvar is not None:
        farad = shunt.capacitor_kvar / ohm_kvar / netlist.omega
    siemens = (shunt.loss_kw or 0) / ohm_kvar + 1 / (shunt.r_across_ohm or np.inf)
    if shunt.scale == 0 or (farad == 0 and not siemens):
        return
    henry = 1e-3 * (shunt.l_mh or 0.0)
    if shunt.reactor_kvar:
        henry = ohm_kvar / shunt.reactor_kvar / netlist.omega
    elif shunt.tuned_order and farad:
        henry = 1 / (farad * (shunt.tuned_order * netlist.omega) ** 2)
    elif shunt.detuning_percent and farad:
        henry = shunt.detuning_percent / 100 / (farad * netlist.omega**2)
    potentials, weights, shares = _connected(case, shunt, shunt.scale)
    weights = weights * np.sqrt(shares)[:, None]  # which multiplies each branch's admittance
    netlist.conductance(potentials, weights, siemens)
    if farad == 0:
        return
    if shunt.r_parallel_ohm and henry:  # a new potential is the voltage of L and its resistor
        coils, each = netlist.nodes(len(weights)), np.eye(len(weights))
        netlist.series(coils, each, 0.0, henry)
        netlist.conductance(coils, each, 1 / shunt.r_parallel_ohm)
        potentials, weights, henry = [*potentials, *coils], np.hstack([weights, -each]), 0.0
    if farad:
        netlist.capacitor(potentials, weights, farad, shunt.r_ohm, henry)
    else:
        netlist.series(potentials, weights, shunt.r_ohm, henry)


def _connected(
    case: Case, device: Load | Shunt, shares: Any
) -> tuple[list[int], np.ndarray, np.ndarray]:
    """A device's potentials, and the weights and shares of its branches."""
    ends = conductors(case, device.node, device.poles)
    weights = np.eye(len(ends))
    if device.connection == "delta":
        weights = (weights - np.roll(weights, -1, axis=0))[: device.branch_count]
    elif device.connection == "wye":
        ends, weights = [*ends, star_point(case, device)], to_star(weights)
    return ends, *without_idle_mode(weights, shares, device.connection == "floating_wye")


def _branch_volts(case: Case, device: Load | Shunt) -> float:
    """By default, what its first branch has from a balanced supply; or a phase's, if nothing."""
    supply = [_BALANCED.get(label, 0) for label in device.poles]
    if device.node in case.topology.split_phase and len(supply) == 2 and all(supply):
        supply = [1, -1]
    if device.connection != "wye":
        supply[0] -= supply[1] if device.connection == "delta" else sum(supply) / len(supply)
    return device.v_rated_v or (abs(supply[0]) or 1) * case.nominal_voltages[device.node]


def _lengthwise(conductors: int) -> np.ndarray:
    return np.kron([1.0, -1.0], np.eye(conductors))
