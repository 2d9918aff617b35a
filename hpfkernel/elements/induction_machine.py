"""An induction machine's T circuit, in both directions of its field. Its star point floats."""

from typing import Annotated, Any

import numpy as np
from pydantic import Field

from hpfkernel.elements.stamp import SEQUENCES, Context, Law, Stamp, by_branch
from hpfkernel.schema.elements import BranchedDevice
from hpfkernel.schema.fields import NonNegative, Number, Positive, Rules

_NEARLY_DC = 1e-9  # as an order
_PASSES = 4  # each gains the ratio of the negative sequence's power to the positive's, twice over


class InductionMachine(BranchedDevice):
    """A three-phase induction motor or generator, by its equivalent circuit.

    Attributes:
        phases: Its three conductors.
        rated_kva: Its rated power, in kVA: the base of its impedances.
        v_rated_kv: Its rated voltage from line to line, in kV; by default the node's nominal one.
        p_kw: The electrical power to which the slip settles, in kW, positive when consumed.
        slip: In place of `p_kw`: a fixed slip, in p.u. of the synchronous speed.
        rs_pu: The stator's resistance, in p.u.
        xs_pu: The stator's leakage reactance, in p.u.
        rr_pu: The rotor's resistance, in p.u.
        xr_pu: The rotor's leakage reactance, in p.u.
        xm_pu: The magnetising reactance, in p.u.
    """

    rated_kva: Positive
    v_rated_kv: Positive | None = None
    p_kw: Number | None = None
    slip: Annotated[float, Field(ge=-1, le=2)] | None = None
    rs_pu: Positive = 0.01
    xs_pu: NonNegative = 0.1
    rr_pu: Positive = 0.01
    xr_pu: NonNegative = 0.1
    xm_pu: Positive = 3.5

    def rules(self) -> Rules:
        yield len(self.phases) != 3 or len(self.poles) != 3, "it needs three phases"
        yield self.given("p_kw", "slip") != 1, "give either p_kw or slip"
        if self.p_kw is not None:
            stalls = np.isnan(_slip(self.circuit(), self.p_kw / self.rated_kva))
            yield stalls, "p_kw is more than it can take or give at its rated voltage"

    def circuit(self) -> np.ndarray:
        """Rs, Xs, Rr, Xr and Xm as (value, case)."""
        return by_branch(self.rs_pu, self.xs_pu, self.rr_pu, self.xr_pu, self.xm_pu)[0]

    def sequence_siemens(self, h: np.ndarray, volts: float) -> np.ndarray:
        """Positive and negative sequence, at the slip for rated voltage: (order, 2, case)."""
        circuit, h = self.circuit(), np.maximum(h, _NEARLY_DC)
        slip = self.slip if self.p_kw is None else _slip(circuit, self.p_kw / self.rated_kva)
        speed = 1 - np.asarray(slip)
        both = (_admittance(circuit, h, 1 - way * speed / h) for way in (1, -1))
        return by_branch(*both) * 1e3 * self.rated_kva / volts**2


def induction_machine_stamps(machine: InductionMachine, context: Context) -> list[Stamp]:
    volts: Any = np.sqrt(3) * context.topology.nominal[machine.node]
    volts = volts if machine.v_rated_kv is None else 1e3 * machine.v_rated_kv
    siemens = machine.sequence_siemens(context.h, volts)
    law = None
    if machine.p_kw is not None:
        parameters = {
            "circuit": machine.circuit()[None],
            "base_siemens": by_branch(1e3 * machine.rated_kva / volts**2),
            "watts": by_branch(1e3 * machine.p_kw),
            "stamped": machine.sequence_siemens(np.ones((1, 1)), volts),
        }
        law = Law(machine_current, parameters, reads_fundamental_only=True)
    terminals = context.topology.terminals(machine.node, machine.phases)
    return [Stamp(terminals, SEQUENCES[:2], siemens, law=law)]


def machine_current(
    orders: np.ndarray,
    u: np.ndarray,
    share: np.ndarray | None,
    circuit: np.ndarray,
    base_siemens: np.ndarray,
    watts: np.ndarray,
    stamped: np.ndarray,
) -> np.ndarray:
    """The slip settles where both sequences together draw the power. A stall gives NaN."""
    first = np.searchsorted(orders, 1)
    forward, backward = base_siemens[0] * np.abs(u[first]) ** 2
    braking, power = 0, watts[0, 0] * (1 if share is None else share)
    for _ in range(_PASSES):
        slip = _slip(circuit[0], (power - braking) / forward)
        braking = backward * _admittance(circuit[0], 1, 2 - slip).real
    actual = np.stack([_admittance(circuit[0], 1, each) for each in (slip, 2 - slip)])
    injected = np.zeros_like(u)
    injected[first] = (stamped[0] - base_siemens[0] * actual) * u[first]
    return injected


def _terms(circuit: np.ndarray, h: Any) -> tuple[Any, Any, Any, Any]:
    """At slip s the admittance is (a + b s) / (c + d s)."""
    rs, xs, rr, xr, xm = circuit
    stator, rotor = rs + 1j * h * xs, 1j * h * (xm + xr)
    return rr, rotor, rr * (stator + 1j * h * xm), stator * rotor - h**2 * xm * xr


def _admittance(circuit: np.ndarray, h: Any, slip: Any) -> np.ndarray:
    a, b, c, d = _terms(circuit, h)
    return (a + b * slip) / (c + d * slip)


def _slip(circuit: np.ndarray, conductance: Any) -> np.ndarray:
    """The stable root of Re Y(s) = conductance; NaN beyond the pull-out."""
    a, b, c, d = _terms(circuit, 1)
    square = (b * d.conj()).real - conductance * np.abs(d) ** 2
    linear = (a * d.conj() + b * c.conj() - 2 * conductance * c * d.conj()).real
    constant = (a * c.conj()).real - conductance * np.abs(c) ** 2
    discriminant = linear**2 - 4 * square * constant
    return -2 * constant / (linear + np.sqrt(np.where(discriminant >= 0, discriminant, np.nan)))
