"""A converter of any type, put together from blocks.

A follower's ports are its terminal voltage, and it answers with the current that it injects. A
former's are the current into it, and it answers with its voltage. With three phases, both are in
Clarke components.
"""

from hpfkernel.blocks.cascade import cascade, measured_places, stationary_cascade
from hpfkernel.blocks.dc_link import Link
from hpfkernel.blocks.delay import delay
from hpfkernel.blocks.filter import filter_stages
from hpfkernel.blocks.lag import lag
from hpfkernel.blocks.periodic import periodic
from hpfkernel.blocks.phases import ThreePhase
from hpfkernel.blocks.pll import pll, turned
from hpfkernel.blocks.reference import current_reference
from hpfkernel.blocks.sogi import sogi
from hpfkernel.model.builder import Builder
from hpfkernel.model.signals import ZERO, Signal
from hpfkernel.schema.converters import ConverterType


def declare_converter(
    kind: ConverterType, omega: float, rational: bool = False, held: bool = False
) -> Builder:
    """With its reference `held`, a follower has no power law, no PLL and a stiff DC link."""
    m = Builder(omega, rational, own_loop=held)
    (_single_phase if kind.legs == 2 else _three_phase)(m, kind, held or kind.forms_grid)
    return m


def _three_phase(m: Builder, kind: ConverterType, held: bool) -> None:
    terminal = ThreePhase(m.port() + 1j * m.port(), m.port() if kind.legs == 4 else ZERO)
    terminal = terminal.times(-1) if kind.forms_grid else terminal  # currents flow outwards
    actuator, link = m.variable(), Link(m, None if held else kind.dc_link)
    command = actuator if link.is_compensated else m.variable()
    stages = _hardware(m, kind, ThreePhase(actuator), terminal)
    nominal = [x.vector.turn(-1) for x in (*stages, terminal)]
    angle = pll(m, nominal[-1], None if held else kind.pll)
    used = range(len(nominal)) if kind.control else measured_places(kind.stages)
    seen = dict(zip(used, turned(m, -angle, [nominal[n] for n in used]), strict=True))
    measured = [seen.get(n, ZERO) for n in range(len(nominal))]
    reference = m.reference()
    if not held:
        reference = reference + _power_law(m, kind, measured[-1], nominal[-1], link)
    (volts,) = turned(m, angle, [_control(m, kind, reference, measured)])
    delay(m, command, volts.turn(1), kind.delay_s)
    ripple = link.feed(command.turn(-1), nominal[0])
    if command is not actuator:
        m.define(actuator, command + ripple.turn(1))
    m.answers = [stages[-1].vector.real, stages[-1].vector.imag, stages[-1].zero][: kind.legs - 1]


def _single_phase(m: Builder, kind: ConverterType, held: bool) -> None:
    """Only its reference is made in a DQ frame, in which vectors are as long as RMS values."""
    terminal, actuator, command = m.port(), m.variable(is_real=True), m.variable(is_real=True)
    link = Link(m, None if held else kind.dc_link)
    stages = filter_stages(m, kind.stages, ThreePhase(actuator), ThreePhase(terminal), kind.legs)
    measured = [*(x.vector for x in stages), terminal]
    reference = m.reference()
    if not held:
        nominal = sogi(m, terminal).turn(-1)
        angle = pll(m, nominal, kind.pll)
        (seen,) = turned(m, -angle, [nominal])
        reference = reference + turned(m, angle, [_power_law(m, kind, seen, nominal, link)])[0]
    volts = stationary_cascade(m, kind.stages, 2**0.5 * reference.turn(1), measured)
    delay(m, command, volts, kind.delay_s)
    m.define(actuator, command + link.feed(command.turn(-1), measured[0].turn(-1)).turn(1).real)
    m.answers = [measured[-2]]


def _power_law(m: Builder, kind: ConverterType, v: Signal, nominal: Signal, link: Link) -> Signal:
    filtered = lag(m, v, kind.v_filter_s)
    return current_reference(m, kind.reference, filtered, nominal, link.extra_watts)


def _hardware(
    m: Builder, kind: ConverterType, actuator: ThreePhase, terminal: ThreePhase
) -> list[ThreePhase]:
    if kind.hardware is None:
        return filter_stages(m, kind.stages, actuator, terminal, kind.legs)
    m.block = "hardware"
    y = periodic(m, kind.hardware, actuator.phases(), terminal.phases())
    return [ThreePhase.of(y[first : first + 3]) for first in range(0, len(y), 3)]


def _control(m: Builder, kind: ConverterType, reference: Signal, measured: list[Signal]) -> Signal:
    if kind.control is None:
        return cascade(m, kind.stages, reference, measured)
    axes = [part for signal in (*measured, reference) for part in (signal.real, signal.imag)]
    m.block = "control"
    direct, quadrature = periodic(m, kind.control, axes[:-2], axes[-2:])
    return direct + 1j * quadrature
