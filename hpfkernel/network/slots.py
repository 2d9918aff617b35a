"""Where each conductor's voltage, and each device's and branch end's current, lie in results."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from hpfkernel.case import Case
from hpfkernel.schema.conductors import GROUND, NEUTRAL, PHASES, Labels

_PHASES = {phase: index for index, phase in enumerate(PHASES)}


class Slots:
    """Three phases for each place; a neutral for each, if the case has any; then the others."""

    def __init__(self, labels: Sequence[Labels], with_neutrals: bool) -> None:
        self.labels, self.places = labels, len(labels)
        self.phases = slice(0, 3 * self.places)
        self.neutrals = slice(3 * self.places, (3 + with_neutrals) * self.places)
        others = [
            (place, label)
            for place, own in enumerate(labels)
            if not isinstance(own, str)
            for label in own
            if label not in (*PHASES, NEUTRAL, GROUND)
        ]
        self.others = {key: slot for slot, key in enumerate(others, self.neutrals.stop)}
        self.count = self.neutrals.stop + len(others)
        self._with_neutrals = with_neutrals

    def of(self, place: int, label: str) -> int:
        """-1 if it has none. A wire that is grounded at this end counts as its neutral."""
        if label in _PHASES:
            return 3 * place + _PHASES[label]
        if label == NEUTRAL or (label == GROUND and NEUTRAL not in self.labels[place]):
            return self.neutrals.start + place if self._with_neutrals else -1
        return self.others.get((place, label), -1)


class ResultSlots:
    """The places of voltages are the nodes; of currents, the devices and then `case.ends`."""

    def __init__(self, case: Case, line_currents: bool) -> None:
        self.case, topology = case, case.topology
        self.voltage = Slots(list(topology.labels.values()), topology.has_neutrals)
        self.ends = list(case.ends) if line_currents else []
        self.devices = len(case.devices)
        labels = [device.phases for device in case.devices.values()]
        labels += [case.ends[end] for end in self.ends]
        self.current = Slots(labels, topology.has_neutrals)
        self.node_index = {node: index for index, node in enumerate(topology.nodes)}

    @property
    def shape(self) -> tuple[int, ...]:
        return self.voltage.places, self.voltage.count, self.current.places, self.current.count

    @cached_property
    def of_conductors(self) -> np.ndarray:
        """The slot of each conductor's voltage."""
        conductors = self.case.topology.conductors
        return np.array([self.voltage.of(self.node_index[n], label) for n, label in conductors])

    @cached_property
    def end_conductors(self) -> np.ndarray:
        """Rows of a current's slot, its voltage's slot and its branch, for all ends."""
        branches = {name: index for index, name in enumerate(self.case.branches)}
        rows = [
            (self.current.of(place, x), self.voltage.of(self.node_index[node], x), branches[name])
            for place, (name, node) in enumerate(self.ends, self.devices)
            for x in dict.fromkeys(self.current.labels[place])
            if x != GROUND
        ]
        return np.array(rows, int).reshape(-1, 3)

    def absent(self) -> tuple[np.ndarray, np.ndarray]:
        """Flags on the voltages' and the currents' slots: a conductor that the node lacks."""
        voltage = np.ones(self.voltage.count, bool)
        voltage[self.of_conductors] = False
        nodes = [device.node for device in self.case.devices.values()]
        places = [self.node_index[node] for node in (*nodes, *(node for _, node in self.ends))]
        current = np.zeros(self.current.count, bool)
        current[self.current.phases] = voltage[self.voltage.phases].reshape(-1, 3)[places].ravel()
        if self.case.topology.has_neutrals:
            wired = [NEUTRAL in labels or GROUND in labels for labels in self.current.labels]
            current[self.current.neutrals] = np.logical_not(wired)
        return voltage, current


class Layout:
    """Which orders and conductors a case has, and so where its results are NaN."""

    def __init__(self, slots: ResultSlots, orders: np.ndarray) -> None:
        self.slots, self.orders, self.h_max = slots, orders, slots.case.h_max
        self.nominal = np.array(list(slots.case.nominal_voltages.values()))
        absent = slots.absent()
        self.absent = tuple(map(np.flatnonzero, absent))
        lacking = absent[0][slots.voltage.phases].reshape(-1, 3)
        self.percent_by_phase = np.where(lacking, np.nan, 100.0)
        self.percent_by_node = self.percent_by_phase.mean(axis=1)
