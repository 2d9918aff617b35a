"""One of the engine's elements: where it is connected, and what was read of it."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from hpfkernel.files import InputError
from hpfkernel.importers.draft import UnsupportedError

GENERATING = {"Generator", "PVSystem", "Storage"}
INJECTING = {*GENERATING, "Isource"}


@dataclass(eq=False)
class Element:
    label: str  # such as Line.650632
    enabled: bool
    phase_count: int
    buses: list[str]  # by terminal
    nodes: list[list[int]]  # by terminal and conductor; 0 is the ground
    opened: list[list[bool]]  # by terminal and phase
    admittance: dict[float, np.ndarray] = field(default_factory=dict)  # primitive, by order
    # Of generators and current sources, by order: volts and inward amperes.
    solved: dict[int, tuple[np.ndarray, np.ndarray]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.kind, _, self.name = self.label.partition(".")

    @classmethod
    def read(cls, label: str, selected: Any) -> Self:
        phases, conductors = selected.NumPhases(), selected.NumConductors()
        usual = [*range(1, phases + 1), *[0] * conductors]
        buses, nodes, opened = [], [], []
        for terminal, text in enumerate(selected.BusNames(), 1):
            bus, *given = text.lower().split(".")
            if not all(word.isdecimal() for word in filter(None, given)):
                raise InputError(f"{label}: the nodes of bus {text!r} must be numbers")
            own = [int(word) for word in given if word]
            buses.append(bus)
            nodes.append([*own, *usual[len(own) :]][:conductors])
            has_open = selected.IsOpen(terminal, 0)
            opened.append([has_open and selected.IsOpen(terminal, p + 1) for p in range(phases)])
        return cls(label, selected.Enabled(), phases, buses, nodes, opened)

    def open_terminals(self) -> list[bool]:
        return [all(phases) for phases in self.opened]

    def in_service(self) -> bool:
        """Of a device."""
        if any(any(phases) != all(phases) for phases in self.opened):
            raise UnsupportedError("only some of its phases are open")
        return self.enabled and not any(self.open_terminals())


def numbers(text: str) -> list[float]:
    return [float(word) for word in text.strip("[]() ").replace(",", " ").split()]


def as_complex(pairs: Sequence[float]) -> np.ndarray:
    return np.array(pairs, float).view(complex)
