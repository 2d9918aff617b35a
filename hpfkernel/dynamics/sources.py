"""A source of one, two or three phases, as branches of a netlist."""

from typing import Any

import numpy as np

from hpfkernel.case import Case, Source
from hpfkernel.dynamics.circuit import Circuit
from hpfkernel.dynamics.netlist import EARTH, SPACE_VECTOR, Netlist
from hpfkernel.dynamics.signals import Signals
from hpfkernel.dynamics.wiring import conductors, star_point, to_star

_LAGS = {"positive": 1, "negative": -1, "zero": 0}  # of the next phase, in turns over the phases
# The positive sequence's weights on one phase, on two in opposition, and on three.
_FORWARD = {1: np.ones(1, complex), 2: np.array([1, -1 + 0j]) / 2**0.5, 3: SPACE_VECTOR}


def add_source(netlist: Netlist, case: Case, source: Source) -> None:
    """A branch for each axis of the positive sequence; in a wye, one more for the common mode."""
    peaks, count = _peaks(case, source), len(source.poles)
    waves = [index for order in peaks for index in netlist.oscillator(order)]
    emf = np.column_stack([part for peak in peaks.values() for part in (peak.real, -peak.imag)])
    axes = np.array([_FORWARD[count].real, _FORWARD[count].imag])
    if holds_terminal(source):
        waves += netlist.actuator()
        emf = np.hstack([emf, axes.T])
    positive, zero = source.ohms(case.nominal_voltages[source.node])
    modes, ohm = [*axes[: max(count - 1, 1)]], [positive] * max(count - 1, 1)
    ends, weights = conductors(case, source.node, source.poles), np.eye(count)
    if source.connection == "wye":
        ends, weights = [*ends, star_point(case, source)], to_star(weights)
        if count > 1:
            modes, ohm = [*modes, np.full(count, count**-0.5)], [*ohm, zero]
    elif count == 2:  # its impedance is that of the whole loop
        modes = [2**0.5 * modes[0]]
    rows = np.array(modes) @ np.hstack([weights, -emf])
    netlist.series(ends + waves, rows, np.real(ohm), np.imag(ohm) / netlist.omega)


def holds_terminal(source: Source) -> bool:
    """If so, an actuator adds the fundamental voltage that the source's impedance drops."""
    return source.v_at == "terminal" and source.z_sc_ohm != 0


def boost(case: Case, circuit: Circuit, signals: Signals, source: Source) -> np.ndarray:
    """A steady positive-sequence voltage, locked so that the terminal is at its setpoint."""
    ends, star = conductors(case, source.node, source.poles), star_point(case, source)
    voltages = signals.widened(circuit.voltage[ends] - (star != EARTH) * circuit.voltage[star])
    wanted = np.outer(_peaks(case, source)[1], signals.clock).real
    lock = signals.new_lock()
    signals.add_slip(_FORWARD[len(ends)] @ (voltages - wanted))
    return lock


def _peaks(case: Case, source: Source) -> dict[int, np.ndarray]:
    """By order, the complex peak of each phase's voltage."""
    count, volts = len(source.poles), case.nominal_voltages[source.node]
    between_two = count == 2 and source.connection != "wye"
    if between_two:  # each has half of the line voltage
        volts *= 3**0.5 / 2
    tones = [(1, source.v_pu, source.angle_deg, 1)] + [
        (tone.order, tone.percent / 100, tone.angle_deg, _LAGS.get(tone.sequence, tone.order))
        for tone in source.harmonics
        if tone.order <= case.h_max
    ]
    peaks: dict[int, Any] = {}
    for order, per_unit, angle_deg, lag in tones:
        angles = np.radians(
            angle_deg - 360 / count * (1 if between_two else lag) * np.arange(count)
        )
        peaks[order] = peaks.get(order, 0) + np.sqrt(2) * per_unit * volts * np.exp(1j * angles)
    return peaks
