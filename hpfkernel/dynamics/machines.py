"""An induction machine at constant speed, as a T circuit in each axis of the stator.

In the stator's frame the rotor's loop has the speed voltage j w_r psi_r, which an actuator adds.
"""

from dataclasses import dataclass

import numpy as np

from hpfkernel.case import Case, InductionMachine
from hpfkernel.dynamics.circuit import Circuit
from hpfkernel.dynamics.netlist import ALPHA_BETA, SPACE_VECTOR, Netlist
from hpfkernel.dynamics.wiring import conductors
from hpfkernel.schema.conductors import PHASES


@dataclass(frozen=True)
class Rotor:
    """Its flux is these inductances times the currents of these inductors: (term, axis)."""

    machine: InductionMachine
    inductors: np.ndarray
    henry: np.ndarray

    def speed_voltage(self, circuit: Circuit) -> np.ndarray:
        assert self.machine.slip is not None, "the case must come from at_their_slips"
        flux = np.einsum("t,a,tas->s", self.henry, [1, 1j], circuit.coil_current[self.inductors])
        return 1j * (1 - self.machine.slip) * circuit.netlist.omega * flux


def add_machine(netlist: Netlist, case: Case, machine: InductionMachine) -> Rotor:
    ohm, each = _base_ohm(case, machine), np.eye(2)
    xs, xm, xr = ohm / netlist.omega * np.array([machine.xs_pu, machine.xm_pu, machine.xr_pu])
    stator, gap = conductors(case, machine.node, machine.phases), netlist.nodes(2)
    netlist.series(stator + gap, np.hstack([ALPHA_BETA, -each]), ohm * machine.rs_pu, xs)
    first = len(netlist.inductors)
    netlist.series(gap, each, 0.0, xm)
    netlist.series(netlist.actuator() + gap, np.hstack([each, -each]), ohm * machine.rr_pu, xr)
    inductors = np.arange(first, len(netlist.inductors)).reshape(-1, 2)
    return Rotor(machine, inductors, np.array([xm, xr])[: len(inductors)])


def at_their_slips(case: Case, voltage: np.ndarray) -> Case:
    """A machine that is given by its power gets the slip at which it draws that.

    `voltage` is (node, phase, harmonic).
    """
    slips: dict[str, float | None] = {}
    for name, machine in case.induction_machines.items():
        if machine.in_service and machine.p_kw is not None:
            phases = voltage[case.node_names.index(machine.node), :, 1]
            phases = phases[[PHASES.index(phase) for phase in machine.phases]]
            squares = np.abs([SPACE_VECTOR @ phases, SPACE_VECTOR.conj() @ phases]) ** 2 / 2
            slip = _slip(machine, squares / (1e3 * _base_ohm(case, machine)))
            slips |= {
                f"induction_machines.{name}.slip": slip,
                f"induction_machines.{name}.p_kw": None,
            }
    return case.with_values(slips)


def _slip(machine: InductionMachine, kw_per_unit: np.ndarray) -> float:
    """The root nearest to no load. Each sequence draws `kw_per_unit` times the conductance."""
    from scipy.optimize import brentq  # slow to import, and seldom needed

    def surplus_kw(slip: float) -> float:
        slips = np.array([slip, 2 - slip])
        rotor = slips / (machine.rr_pu + 1j * slips * machine.xr_pu)
        whole = machine.rs_pu + 1j * machine.xs_pu + 1 / (rotor + 1 / (1j * machine.xm_pu))
        return kw_per_unit @ (1 / whole).real - machine.p_kw

    way = -np.sign(surplus_kw(0.0)) or 1.0
    steps = way * np.geomspace(1e-7, 2, 2000)
    beyond = next(slip for slip in steps if way * surplus_kw(slip) >= 0)
    return brentq(surplus_kw, 0.0, beyond, xtol=1e-16)


def _base_ohm(case: Case, machine: InductionMachine) -> float:
    kv = machine.v_rated_kv or 3**0.5 * case.nominal_voltages[machine.node] / 1e3
    return 1e3 * kv**2 / machine.rated_kva
