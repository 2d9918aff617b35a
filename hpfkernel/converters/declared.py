"""A converter of any type, put together from blocks.

A follower's ports are its terminal voltage, and it answers with the current that it injects. A
former's are the current into it, and it answers with its voltage. Both are in Clarke components.
"""

from hpfkernel.blocks.cascade import cascade
from hpfkernel.blocks.delay import delay
from hpfkernel.blocks.filter import filter_stages
from hpfkernel.blocks.periodic import periodic
from hpfkernel.blocks.phases import ThreePhase
from hpfkernel.blocks.reference import current_reference
from hpfkernel.model.builder import Builder
from hpfkernel.model.signals import ZERO, Signal
from hpfkernel.schema.converters import ConverterType


def declare_converter(kind: ConverterType, omega: float, rational: bool = False) -> Builder:
    m = Builder(omega, rational)
    terminal = ThreePhase(m.port() + 1j * m.port(), m.port() if kind.legs == 4 else ZERO)
    terminal = terminal.times(-1) if kind.forms_grid else terminal  # currents flow outwards
    actuator = m.variable()
    stages = _hardware(m, kind, ThreePhase(actuator), terminal)
    measured = [x.vector.turn(-1) for x in (*stages, terminal)]
    reference = m.reference()
    if not kind.forms_grid:
        reference = reference + current_reference(m, kind.reference, measured[-1])
    delay(m, actuator, _control(m, kind, reference, measured).turn(1), kind.delay_s)
    m.answers = [stages[-1].vector.real, stages[-1].vector.imag, stages[-1].zero][: kind.legs - 1]
    return m


def _hardware(
    m: Builder, kind: ConverterType, actuator: ThreePhase, terminal: ThreePhase
) -> list[ThreePhase]:
    if kind.hardware is None:
        return filter_stages(m, kind.stages, actuator, terminal, kind.legs)
    y = periodic(m, kind.hardware, actuator.phases(), terminal.phases())
    return [ThreePhase.of(y[first : first + 3]) for first in range(0, len(y), 3)]


def _control(m: Builder, kind: ConverterType, reference: Signal, measured: list[Signal]) -> Signal:
    if kind.control is None:
        return cascade(m, kind.stages, reference, measured)
    axes = [part for signal in (*measured, reference) for part in (signal.real, signal.imag)]
    direct, quadrature = periodic(m, kind.control, axes[:-2], axes[-2:])
    return direct + 1j * quadrature
