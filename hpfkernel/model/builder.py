"""A device as a linear core and pointwise functions.

The core may be periodic in the frame's angle theta, which turns at the fundamental. All that is
nonlinear is a function of signals at one instant. Those signals are in the turning frame, as DQ
quantities and a DC link's are, so under odd harmonics they hold even orders only.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

from hpfkernel.model.signals import Signal, Term


class Equation(NamedTuple):
    """Of a variable x: dx/dt = signal; x(t) = signal(t - delay); or x = the signal's mean."""

    kind: Literal["derivative", "value", "mean"]
    signal: Signal
    delay: Any = 0.0


class Output(NamedTuple):
    """Of a pointwise function. Its base is the node's nominal voltage to the power `degree`."""

    is_real: bool
    degree: int


VECTOR = Output(is_real=False, degree=1)  # volts, or amperes through 1 ohm
NUMBER = Output(is_real=True, degree=0)
WATTS = Output(is_real=True, degree=2)


@dataclass(frozen=True)
class Function:
    """`evaluate(*inputs, **parameters)` takes samples of one period, and returns its outputs'.

    All are real: a complex signal is two arguments, or two results.
    """

    evaluate: Callable[..., tuple]
    inputs: tuple[Signal, ...]
    outputs: tuple[Output, ...]
    parameters: tuple[str, ...]  # those of the device that it takes, such as its power
    variables: list[int]  # the real ones that hold its outputs


@dataclass
class Builder:
    """Collects a model's equations. With `rational`, blocks make their delays of states."""

    omega: float
    rational: bool = False
    own_loop: bool = False  # whether to leave out what is passive and outside the control loop
    block: str = ""  # the one that new variables belong to, by which modes name their states
    blocks: list[str] = field(default_factory=list)  # of each variable
    is_real: list[bool] = field(default_factory=list)  # of each variable
    equations: dict[int, Equation] = field(default_factory=dict)  # an input has none
    functions: list[Function] = field(default_factory=list)
    ports: list[int] = field(default_factory=list)  # inputs from the grid, one for each branch
    setpoint: list[int] = field(default_factory=list)  # inputs: a reference's D and Q
    answers: list[Signal] = field(default_factory=list)  # to the grid, one for each branch
    watched: list[Signal] = field(default_factory=list)  # in the turning frame, for reports

    def variable(self, is_real: bool = False) -> Signal:
        """Give it an equation with `derivative` or `define`."""
        self.is_real.append(is_real)
        self.blocks.append(self.block)
        return Signal({Term(len(self.is_real) - 1, 0 if is_real else 1, 0): 1.0}, is_real)

    def derivative(self, state: Signal, slope: Signal) -> None:
        self._equate(state, Equation("derivative", slope))

    def define(self, variable: Signal, value: Signal, delay: Any = 0.0) -> None:
        self._equate(variable, Equation("value", value, delay))

    def mean(self, signal: Signal) -> Signal:
        """Over a period of the steady state. No small disturbance moves it."""
        variable = self.variable(signal.is_real)
        self._equate(variable, Equation("mean", signal))
        return variable

    def port(self) -> Signal:
        """The voltage of a branch, or the current into a branch that holds its voltage."""
        return self._input(self.ports, is_real=True)

    def reference(self) -> Signal:
        """An input in the DQ frame."""
        return self._input(self.setpoint, is_real=False)

    def pointwise(
        self,
        evaluate: Callable[..., tuple],
        *inputs: Signal,
        gives: tuple[Output, ...],
        takes: tuple[str, ...] = (),
    ) -> list[Signal]:
        """Functions are evaluated in turn. An output that feeds back is an unknown of the device.

        The core must have a steady state without them, and the solver converges the faster the
        less they matter: give the core a function's linear part, and the function only the rest.
        """
        self.functions.append(function := Function(evaluate, inputs, gives, takes, []))
        return [self._input(function.variables, output.is_real) for output in gives]

    def rows(self) -> Iterator[tuple[tuple[int, int], Equation]]:
        """Each variable's equation, and that of its conjugate, by variable and side."""
        for variable, equation in self.equations.items():
            if self.is_real[variable]:
                yield (variable, 0), equation
            else:
                yield (variable, 1), equation
                yield (variable, -1), equation._replace(signal=equation.signal.conj())

    def _input(self, among: list[int], is_real: bool) -> Signal:
        among += range(len(self.is_real), len(self.is_real) + 2 - is_real)
        first = self.variable(True)
        return first if is_real else first + 1j * self.variable(True)

    def _equate(self, variable: Signal, equation: Equation) -> None:
        (term,) = variable.terms
        assert equation.signal.is_real or not variable.is_real
        self.equations[term.variable] = equation
