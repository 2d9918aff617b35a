"""Lines, switches, sources, loads and shunts, as branches of a netlist."""

from typing import Any

import numpy as np

from hpfkernel.case import Case, Line, Load, Shunt, Source, Switch
from hpfkernel.dynamics.lines import LineModel
from hpfkernel.dynamics.netlist import ALPHA_BETA, COMMON_MODE, SPACE_VECTOR, Netlist
from hpfkernel.dynamics.wiring import conductors, ends_of, star_point, to_star, without_idle_mode
from hpfkernel.schema.conductors import PHASES

_LAGS = {"positive": 1, "negative": -1, "zero": 0}  # of phase b, in units of 120 degrees
_BALANCED = dict(zip(PHASES, np.exp(-2j * np.pi / 3 * np.arange(3)), strict=True))


def add_switch(netlist: Netlist, case: Case, switch: Switch | Line) -> None:
    near, far = ends_of(netlist, case, switch)
    netlist.series(near + far, _lengthwise(len(near)), 0.0, 0.0)


def add_line(netlist: Netlist, case: Case, line: Line, model: LineModel) -> None:
    near, far = ends_of(netlist, case, line)
    km = line.length_m / 1e3
    weights = np.zeros((len(model.ohm), 2 * len(near)))  # a ladder's inner loops touch no node
    weights[: len(near)] = _lengthwise(len(near))
    netlist.coupled(near + far, weights, km * model.ohm, km * model.henry)
    for end in (near, far):
        netlist.coupled_capacitors(end, km / 2 * model.farad)


def add_source(netlist: Netlist, case: Case, source: Source) -> None:
    peaks = _peaks(case, source)
    waves = [index for order in peaks for index in netlist.oscillator(order)]
    emf = np.column_stack([part for peak in peaks.values() for part in (peak.real, -peak.imag)])
    if holds_terminal(source):
        waves += netlist.actuator()
        emf = np.hstack([emf, ALPHA_BETA.T])
    positive, zero = source.ohms(case.nominal_voltages[source.node])
    ohm = np.array([positive, positive, zero])
    netlist.series(
        [*conductors(case, source.node, PHASES), star_point(case, source), *waves],
        np.vstack([ALPHA_BETA, COMMON_MODE]) @ np.hstack([to_star(np.eye(3)), -emf]),
        ohm.real,
        ohm.imag / netlist.omega,
    )


def _peaks(case: Case, source: Source) -> dict[int, np.ndarray]:
    """By order, the complex peak of each phase's voltage."""
    tones = [(1, source.v_pu, source.angle_deg, 1)] + [
        (tone.order, tone.percent / 100, tone.angle_deg, _LAGS.get(tone.sequence, tone.order))
        for tone in source.harmonics
        if tone.order <= case.h_max
    ]
    peaks: dict[int, Any] = {}
    for order, per_unit, angle_deg, lag in tones:
        angles = np.radians(angle_deg - 120 * lag * np.arange(3))
        peak = np.sqrt(2) * per_unit * case.nominal_voltages[source.node] * np.exp(1j * angles)
        peaks[order] = peaks.get(order, 0) + peak
    return peaks


def positive_fundamental(case: Case, source: Source) -> complex:
    """Its space vector at time zero."""
    return SPACE_VECTOR @ _peaks(case, source)[1] / 2


def holds_terminal(source: Source) -> bool:
    """If so, an actuator adds the fundamental voltage that the source's impedance drops."""
    return source.v_at == "terminal" and source.z_sc_ohm != 0


def add_load(netlist: Netlist, case: Case, load: Load) -> None:
    """A series and a parallel branch, which share the load's power at its rated voltage."""
    shares = np.array(load.shares())
    potentials, weights, shares = _connected(case, load, np.where(shares > 1e-12, shares, 0))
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
    if device.connection != "wye":
        supply[0] -= supply[1] if device.connection == "delta" else sum(supply) / len(supply)
    return device.v_rated_v or (abs(supply[0]) or 1) * case.nominal_voltages[device.node]


def _lengthwise(conductors: int) -> np.ndarray:
    return np.kron([1.0, -1.0], np.eye(conductors))
