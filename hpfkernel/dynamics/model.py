"""The whole case as one linear system, closed through its ports:

z' = A z + B u,    u = ports(C z + D u)
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from hpfkernel.case import (
    Case,
    ConverterType,
    Follower,
    Former,
    InductionMachine,
    Line,
    Rectifier,
    Source,
)
from hpfkernel.dynamics import elements, sources
from hpfkernel.dynamics.bridges import add_chokes, bridge_commands, links
from hpfkernel.dynamics.circuit import Circuit
from hpfkernel.dynamics.control import Controller, Setpoint, column_count
from hpfkernel.dynamics.emitters import Tones, add_emitter
from hpfkernel.dynamics.filters import Filter, add_filter
from hpfkernel.dynamics.laws import Ports
from hpfkernel.dynamics.lines import LineModel, line_model
from hpfkernel.dynamics.machines import Rotor, add_machine
from hpfkernel.dynamics.netlist import ALPHA_BETA, SPACE_VECTOR, Netlist
from hpfkernel.dynamics.periodic import respond
from hpfkernel.dynamics.sections import add_line
from hpfkernel.dynamics.signals import Signals, parts
from hpfkernel.dynamics.support import MAX_STATES, MAX_SWITCHED_STATES, check_elements, check_size
from hpfkernel.dynamics.transformers import add_transformer
from hpfkernel.dynamics.wiring import conductors, star_point
from hpfkernel.files import InputError
from hpfkernel.schema.conductors import NEUTRAL, PHASES
from hpfkernel.schema.elements import Device

_ADD = {
    "switches": elements.add_switch,
    "transformers": add_transformer,
    "sources": sources.add_source,
    "loads": elements.add_load,
    "shunts": elements.add_shunt,
    "series_capacitors": elements.add_series_capacitor,
}
PASSIVE_SECTIONS = ("lines", *_ADD)


@dataclass(frozen=True)
class Model:
    """Rows are over z and then u. The states z are, in this order:

    - `size` of the circuit and the controllers;
    - `locks`, such as the followers' frames, which turn freely from their first value;
    - as many slips, which add up over a period how far each lock is from where it should be;
    - the cosine and sine of each order in the sources.
    """

    omega: float
    size: int
    locks: int
    derivative: np.ndarray  # [A B]
    port_inputs: np.ndarray  # [C D], as (port, 6, column)
    ports: Ports
    outputs: np.ndarray  # the rows that `_close` was asked to keep


def wire(case: Case) -> tuple[Netlist, list[Filter], list[Rotor]]:
    """The case's circuit. InputError if it has none, or is too large."""
    check_elements(case)
    netlist = Netlist(2 * np.pi * case.frequency_hz, len(case.topology.conductors))
    netlist.oscillator(1)
    filters, rotors, bridges = [], [], links(case)
    for section, name, element in case.elements():
        netlist.owner = name if isinstance(element, Device) else None
        if isinstance(element, Former | Follower):
            kind, phases = (
                case.converter_types[element.type],
                conductors(case, element.node, element.poles),
            )
            filters.append(add_filter(netlist, name, kind, phases, star_point(case, element)))
        elif isinstance(element, InductionMachine):
            rotors.append(add_machine(netlist, case, element))
        elif not isinstance(element, Rectifier):  # their actuators come last
            add_passive(netlist, case, section, element)
    control = sum(column_count(unit.kind, case.h_max, netlist.omega) for unit in filters)
    states = netlist.state_estimate() + control + 4 * len(bridges)
    check_size(states, "states, by estimate", MAX_STATES)
    if bridges:
        check_size(states, "states, by estimate, and rectifiers", MAX_SWITCHED_STATES)
    return netlist, filters, rotors


def add_passive(netlist: Netlist, case: Case, section: str, element: Any) -> None:
    if not isinstance(element, Line):
        _ADD[section](netlist, case, element)  # type: ignore[operator]
    elif element.length_m:
        add_line(netlist, case, element, model_of(case, element))
    else:
        elements.add_switch(netlist, case, element)


def check_stability_support(case: Case) -> None:
    """Raise InputError if the case is too large, or naming each element that has no dynamics."""
    wire(case)


def model_of(case: Case, line: Line) -> LineModel:
    kind, count = case.line_types[line.type], len(line.phases)
    return case.cache.call(line_model, kind, count, case.frequency_hz, case.h_max)


def build_model(case: Case, outputs: bool = True, tones: Tones | None = None) -> Model:
    """The outputs are each conductor's voltage, then three phases of each device's current.

    `tones` are the followers' reported emission, which no small disturbance feels.
    """
    netlist, filters, rotors = wire(case)
    emitters, frames, tones = {}, {}, tones or {}
    for unit in (unit for unit in filters if unit.name in tones):
        star = star_point(case, case.devices[unit.name])
        emitters[unit.name] = add_emitter(netlist, unit, star, tones[unit.name])
    for name, link in links(case).items():
        add_chokes(netlist, case, name, link)
    circuit = Circuit(netlist, _anchors(case))
    rows = _outputs(case, circuit) if outputs else circuit.voltage[:0]
    signals = _signals(circuit, [unit.kind for unit in filters], case.h_max)
    commands = [sources.boost(case, circuit, signals, unit) for unit in _regulated_sources(case)]
    for unit in filters:
        setpoint = _setpoint(case, unit.name)
        controller = Controller(unit.kind, setpoint, signals, case.h_max)
        commands.append(controller.command([*signals.widened(unit.measurements(circuit))]))
        frames[unit.name] = controller.frame
    commands += [signals.widened(rotor.speed_voltage(circuit)) for rotor in rotors]
    for name, emitter in emitters.items():
        commands += emitter.commands(
            circuit.voltage, frames[name], case.devices[name].node, signals
        )
    commands += bridge_commands(case, circuit, signals)
    return _close(circuit, signals, commands, rows)


def _anchors(case: Case) -> Iterator[list[int]]:
    """A part with no path to ground is centred at a winding, else at a source; on its neutral."""
    topology = case.topology
    windings = [node for b in case.branches.values() if b.ratings() for node, _ in b.ends]
    holders = [d.node for d in case.devices.values() if d.holds_voltage and topology.has_neutrals]
    for node in dict.fromkeys((*windings, *holders, *topology.nodes)):
        if NEUTRAL in topology.labels[node]:
            yield conductors(case, node, NEUTRAL)
        yield conductors(case, node, topology.labels[node])


def _outputs(case: Case, circuit: Circuit) -> np.ndarray:
    currents = np.zeros((len(case.devices), 3, circuit.voltage.shape[1]))
    for rows, (name, device) in zip(currents, case.devices.items(), strict=True):
        phases = case.node_phases[device.node]
        present = [PHASES.index(phase) for phase in phases]
        rows[present] = circuit.injected(name, conductors(case, device.node, phases))
    return np.vstack([circuit.voltage[: len(case.topology.conductors)], *currents])


def build_own_loop(kind: ConverterType, omega: float) -> Model:
    """One converter with its reference at zero: a former at no load, a follower on a short."""
    netlist = Netlist(omega, 3, owner="converter")
    netlist.oscillator(1)
    if kind.hardware is None:
        unit = add_filter(netlist, "converter", kind, range(3))
    else:
        actuator = netlist.actuator()
    if not kind.forms_grid:
        netlist.owner = None
        netlist.series(range(3), np.eye(3), 0.0, 0.0)
    circuit = Circuit(netlist)
    signals = _signals(circuit, [kind], 1)
    check_size(signals.width, "states, by estimate", MAX_STATES)
    controller = Controller(kind, Setpoint(), signals, 1)
    if kind.hardware is None:
        measured = [*signals.widened(unit.measurements(circuit))]
    else:
        volts = ALPHA_BETA.T @ signals.widened(circuit.voltage[actuator])
        outputs = respond(kind.hardware, volts, 0 * volts, signals, controller.turn)
        measured = [*SPACE_VECTOR @ outputs.reshape(-1, 3, signals.width), 0 * signals.clock]
    return _close(circuit, signals, [controller.command(measured)], circuit.voltage[:0])


def build_alone(case: Case, name: str) -> Model:
    """One follower, whose branches' voltages are the first locks. The outputs are its currents."""
    kind = case.converter_types[case.followers[name].type]
    netlist = Netlist(2 * np.pi * case.frequency_hz, 0, owner=name)
    netlist.oscillator(1)
    terminals = (netlist.actuator() + netlist.actuator())[: 1 if kind.legs == 2 else 3]
    unit = add_filter(netlist, name, kind, terminals)
    circuit = Circuit(netlist)
    signals = _signals(circuit, [kind], case.h_max)
    supply = [signals.new_lock(), signals.new_lock()]
    controller = Controller(kind, _setpoint(case, name), signals, case.h_max)
    command = controller.command([*signals.widened(unit.measurements(circuit))])
    return _close(circuit, signals, [*supply, command], circuit.injected(name, terminals))


def _regulated_sources(case: Case) -> list[Source]:
    return [s for s in case.sources.values() if s.in_service and sources.holds_terminal(s)]


def _setpoint(case: Case, name: str) -> Setpoint:
    if isinstance(converter := case.devices[name], Follower):
        owner = name if case.converter_types[converter.type].has_outer_loops else None
        rated = case.nominal_voltages[converter.node] * (np.sqrt(3) if converter.poles[1:] else 1)
        return Setpoint(converter.power().conjugate(), converter.node, 0.0, owner, rated)
    length = np.sqrt(3) * converter.v_pu * case.nominal_voltages[converter.node]
    return Setpoint(length, angle=np.radians(converter.angle_deg))


def _signals(circuit: Circuit, kinds: list[ConverterType], h_max: int) -> Signals:
    spare = sum(column_count(kind, h_max, circuit.netlist.omega) for kind in kinds)
    spare += 2 * len(circuit.netlist.actuators)  # a lock and a slip for each
    return Signals(circuit.voltage.shape[1], spare, circuit.size, circuit.netlist.omega)


def _close(
    circuit: Circuit, signals: Signals, commands: list[np.ndarray], outputs: np.ndarray
) -> Model:
    """Put the controllers' commands in place of the actuators' voltages."""
    known = circuit.voltage.shape[1]
    waves = range(circuit.size, circuit.size + len(circuit.rotation))
    actuators = list(range(waves.stop, known))
    added = [*signals.columns["control"], *signals.columns["lock"], *signals.columns["slip"]]
    kept = [*range(circuit.size), *added, *waves, *signals.columns["port"]]
    asked = parts(commands).reshape(-1, signals.width)
    applied = _without_algebraic_loop(asked[:, actuators], asked[:, kept])

    def closed(rows: np.ndarray | list[np.ndarray]) -> np.ndarray:
        matrix = np.reshape(rows, (-1, signals.width))
        return matrix[:, kept] + matrix[:, actuators] @ applied

    derivative = [
        *signals.widened(circuit.derivative),
        *(signals.derivatives[column] for column in added),
        *circuit.rotation @ np.eye(len(waves), signals.width, waves.start),
    ]
    return Model(
        circuit.netlist.omega,
        circuit.size + len(signals.columns["control"]),
        len(signals.columns["lock"]),
        closed(derivative),
        closed(signals.port_inputs).reshape(-1, 6, len(kept)),
        Ports(signals.ports),
        closed(signals.widened(outputs)),
    )


def _without_algebraic_loop(own: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Where only inductors meet, the measured voltage follows the actuator at once."""
    loop = np.eye(len(own)) - own
    if len(own) and np.linalg.svd(loop, compute_uv=False)[-1] < 1e-10:
        raise InputError(
            "a converter feeds its own voltage back with a gain of exactly 1, so the case has no "
            "defined dynamics; change k_ft, or add a capacitance at its node"
        )
    return np.linalg.solve(loop, others)
