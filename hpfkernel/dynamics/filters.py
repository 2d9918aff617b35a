"""A converter's actuator and filter, as branches of a netlist."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hpfkernel.case import CapacitorStage, ConverterType, InductorStage
from hpfkernel.dynamics.circuit import Circuit
from hpfkernel.dynamics.netlist import ALPHA_BETA, EARTH, SPACE_VECTOR, Netlist
from hpfkernel.dynamics.wiring import to_star, without_idle_mode


@dataclass(frozen=True)
class Filter:
    """Where a converter's hardware lies in the netlist."""

    name: str
    kind: ConverterType
    terminals: Sequence[int]
    places: list[Sequence[int]]  # for each stage: its inductors, or its capacitors' nodes

    def measurements(self, circuit: Circuit) -> np.ndarray:
        """Each stage's current or voltage, and last the other quantity at the terminals."""
        signals = [
            (circuit.voltage if index % 2 else circuit.coil_current)[list(place)]
            for index, place in enumerate(self.places)
        ]
        if self.kind.legs == 2:
            across = [circuit.voltage[end] * (end != EARTH) for end in self.terminals]
            return np.vstack([*signals, across[0] - across[1]])
        if self.kind.forms_grid:
            signals.append(circuit.injected(self.name, self.terminals))
        else:
            signals.append(circuit.voltage[list(self.terminals)])
        return SPACE_VECTOR @ np.array(signals)


def add_filter(
    netlist: Netlist, name: str, kind: ConverterType, terminals: Sequence[int], neutral: int = EARTH
) -> Filter:
    """With four legs every star point is on the neutral. With three, each floats on its own."""
    if kind.legs == 2:
        return _add_single_phase(netlist, name, kind, [*terminals, neutral][:2])
    fourth_leg = [neutral] if kind.legs == 4 else []
    behind = netlist.actuator() + (fourth_leg or netlist.nodes(1))
    weights = np.hstack([ALPHA_BETA.T, np.ones((3, 1))])
    places: list[Sequence[int]] = []
    for index, stage in enumerate(kind.stages):
        if isinstance(stage, InductorStage):
            ahead = list(terminals) if index >= len(kind.stages) - 2 else netlist.nodes(3)
            places.append(range(len(netlist.inductors), len(netlist.inductors) + 3))
            henry = 1e-3 * np.array(stage.l_mh)
            netlist.series(behind + ahead, np.hstack([weights, -np.eye(3)]), stage.r_ohm, henry)
            behind, weights = ahead, np.eye(3)
        else:
            _add_capacitors(netlist, stage, behind, fourth_leg)
            places.append(behind)
    return Filter(name, kind, terminals, places)


def _add_single_phase(netlist: Netlist, name: str, kind: ConverterType, ends: list[int]) -> Filter:
    """The bridge floats, so each inner potential stands for a voltage between its two rails."""
    behind = netlist.actuator()[:1]
    places: list[Sequence[int]] = []
    for stage in kind.stages:
        if isinstance(stage, InductorStage):
            ahead = ends if len(places) == len(kind.stages) - 1 else netlist.nodes(1)
            places.append([len(netlist.inductors)])
            weights = [1, -1, 1][: 1 + len(ahead)]
            netlist.series(behind + ahead, weights, stage.r_ohm, 1e-3 * stage.l_mh)
            behind = ahead
        else:
            netlist.conductance(behind, [1], stage.g_siemens)
            netlist.capacitor(behind, [1], 1e-6 * stage.c_uf, stage.r_damp_ohm)
            places.append(behind)
    return Filter(name, kind, ends, places)


def _add_capacitors(
    netlist: Netlist, stage: CapacitorStage, phases: list[int], star: list[int]
) -> None:
    farad, siemens, ohm = (
        np.broadcast_to(value, 3)
        for value in (1e-6 * np.array(stage.c_uf), stage.g_siemens, stage.r_damp_ohm)
    )
    leak, lag = siemens / farad, ohm * farad
    if not star and all(np.ptp(value) <= 1e-12 * value.max() for value in (leak, lag)):
        weights, farad = without_idle_mode(np.eye(3), farad, floating=True)
        siemens, ohm = leak[0] * farad, lag[0] / farad
    else:
        phases, weights = phases + (star or netlist.nodes(1)), to_star(np.eye(3))
    netlist.conductance(phases, weights, siemens)
    netlist.capacitor(phases, weights, farad, ohm)
