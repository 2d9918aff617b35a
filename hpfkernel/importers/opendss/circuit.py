"""What the engine knows of a circuit: its elements, its solution, and their admittances."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from hpfkernel.files import InputError
from hpfkernel.importers.draft import Draft, UnsupportedError, left_out
from hpfkernel.schema.conductors import PHASES
from hpfkernel.schema.fields import MAX_ORDER

PROBES = (1.0, 2.3, 3.7)  # orders that reveal R, L and C; no filter is tuned exactly to them
TABLE_ORDER = 50  # what varies with frequency is tabulated at least this far
EXPLICIT_NEUTRAL = "explicit neutrals (nodes above 3) are not supported"

_METERS = {"Monitor", "EnergyMeter", "Sensor"}
_REGULATING = {
    *("RegControl", "CapControl", "InvControl", "ExpControl", "StorageController"),
    *("GenDispatcher", "ESPVLControl", "UPFCControl"),
}
_CONTROLS = {*_REGULATING, "SwtControl", "Fuse", "Relay", "Recloser"}
_NO_CONTROL = (
    "Controls are not carried over: taps, steps and outputs stay as solved, whatever is swept"
)
_PASSIVE = {"Vsource", "Line", "Transformer", "Load", "Capacitor", "Reactor", "Fault"}
_GENERATING = {"Generator", "PVSystem", "Storage"}
_INJECTING = {*_GENERATING, "Isource"}
_GEOMETRY = ("geometry", "spacing", "wires", "cncables", "tscables", "rho", "earthmodel")
_WHOLE_MATRIX = 2


@dataclass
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

    def open_terminals(self) -> list[bool]:
        if any(any(phases) != all(phases) for phases in self.opened):
            raise UnsupportedError("only some of its phases are open")
        return [all(phases) for phases in self.opened]

    def in_service(self) -> bool:
        return self.enabled and not any(self.open_terminals())


def letters(nodes: Sequence[int]) -> str:
    if any(node > 3 for node in nodes):
        raise UnsupportedError(EXPLICIT_NEUTRAL)
    if 0 in nodes or len(set(nodes)) < len(nodes):
        raise UnsupportedError("a phase conductor is tied to the ground or to another")
    return "".join(PHASES[node - 1] for node in nodes)


class Circuit:
    """Making one solves the circuit, and then takes it apart."""

    def __init__(self, dss: Any, draft: Draft, h_max: int | None, leave_out: Sequence[str]) -> None:
        self.dss, self.draft = dss, draft
        self.absorbed: set[str] = set()  # labels of elements that became part of another
        self.tabulated: dict[str, str] = {}  # line types, by geometry and impedance
        self.frequency_hz = self._fundamental()
        self.omega = 2 * np.pi * self.frequency_hz
        labels = dss.Circuit.AllElementNames()
        unwanted = left_out(leave_out, labels, draft)
        for label in unwanted:
            self._select(label).Enabled(False)
        if not dss.Vsources.First():
            raise InputError("no source is in service")
        self._check_options()
        converged = self._solve()
        self.elements = self._inventory([label for label in labels if label not in unwanted])
        self._read_buses()
        self.spectra = self._spectra()
        orders = sorted({round(row[0]) for rows in self.spectra.values() for row in rows} | {1})
        self.h_max = min(max(25, orders[-1]), MAX_ORDER) if h_max is None else h_max
        self.highest = min(max(TABLE_ORDER, self.h_max), MAX_ORDER)
        draft.data |= {"name": dss.Circuit.Name(), "frequency_hz": self.frequency_hz}
        draft.data["h_max"] = self.h_max
        if converged:
            self._record(1)
            self._solve_harmonics([order for order in orders if 1 < order <= self.highest])
        self._probe()

    def select(self, element: Element) -> None:
        self._select(element.label)

    def text(self, name: str) -> str:
        """A property of the selected element."""
        return self.dss.Properties.Value(name)

    def number(self, name: str) -> float:
        return float(self.text(name))

    def option(self, name: str) -> str:
        self.dss.Text.Command(f"get {name}")
        return self.dss.Text.Result().lower()

    def at_neutral(self, bus: str, node: int) -> list[Element]:
        """The enabled elements that touch a node above 3."""
        return list(self._neutrals.get((bus, node), {}).values())

    @cached_property
    def _neutrals(self) -> dict[tuple[str, int], dict[str, Element]]:
        found: dict[tuple[str, int], dict[str, Element]] = {}
        for element in self.elements:
            for bus, nodes in zip(element.buses, element.nodes, strict=True):
                for node in (node for node in nodes if node > 3 and element.enabled):
                    found.setdefault((bus, node), {})[element.label] = element
        return found

    def shape_of(self, line: Element) -> str:
        """What tells one geometry from another; empty for a line that has none."""
        self.select(line)
        if not (self.text("geometry") or self.text("spacing")):
            return ""
        return " ".join(self.text(key) for key in _GEOMETRY)

    def tabulate(self, element: Element) -> None:
        """Add its admittance at orders 1 to `highest`.

        Each order takes a pass over the circuit, so the first call serves every geometry.
        """
        if self.highest in element.admittance:
            return
        lines = [each for each in self.elements if each.kind == "Line"]
        first_of_shape = {self.shape_of(line): line for line in reversed(lines)}
        for order in range(self.highest, 0, -1):
            self._read_admittances([element, *first_of_shape.values()], order)
        self.select(element)

    def _select(self, label: str) -> Any:
        self.dss.Circuit.SetActiveElement(label)
        return self.dss.CktElement

    def _fundamental(self) -> float:
        self._select("Vsource.source")
        hertz = self.number("frequency")
        if hertz not in (self.dss.Solution.Frequency(), float(self.option("basefrequency"))):
            raise InputError(_frequency_advice(hertz, float(self.option("basefrequency"))))
        if hertz != float(self.option("basefrequency")):  # or the engine solves no harmonics
            self.dss.Text.Command(f"set basefrequency={hertz}")
        if hertz != self.dss.Solution.Frequency():
            self.dss.Solution.Frequency(hertz)
        return hertz

    def _check_options(self) -> None:
        if self.dss.Settings.CktModel():
            self.draft.refuse("a positive-sequence model has no phases", "CktModel=Positive")
        if self.option("longlinecorrection") == "yes":
            self.draft.refuse("lines are plain pi sections", "LongLineCorrection=Yes")
        if self.option("loadmodel").startswith("adm"):
            self.draft.assume(
                "LoadModel=Admittance makes every load an impedance, which still emits"
            )
            self.dss.Text.Command("batchedit load..* model=2")
            self.dss.Text.Command("set loadmodel=powerflow")
        self.loads_have_admittance = self.option("neglectloady") == "no"

    def _solve(self) -> bool:
        """First with the controls, as the script has them; then tightly, without."""
        command, solution = self.dss.Text.Command, self.dss.Solution
        solution.MaxIterations(max(solution.MaxIterations(), 500))
        try:
            command("solve")
        except self.dss.DSSException as error:
            if "control iterations" not in str(error).lower():
                raise
            self.draft.warn("The controls did not settle; they are taken as they last stood")
        command("set controlmode=off")
        for tolerance in (1e-10, 1e-8, 1e-6):  # rounding sets a floor in stiff circuits
            command(f"set tolerance={tolerance} maxiterations=200")
            command("solve")
            if solution.Converged():
                return True
        self.draft.warn("OpenDSS finds no power flow for this circuit, so nothing was compared")
        return False

    def _inventory(self, labels: list[str]) -> list[Element]:
        elements = []
        for label in labels:
            kind, selected = label.partition(".")[0], self._select(label)
            if kind in _CONTROLS:
                if kind in _REGULATING and selected.Enabled():
                    self.draft.warn(_NO_CONTROL, label)
                else:
                    self.draft.assume("Switches keep their states; protection does not act", label)
                selected.Enabled(False)  # or a change of mode resets it, and closes its switch
            elif kind in _METERS:
                self.draft.assume("Meters, which do not act on the circuit, are left out", label)
            elif kind == "Generator" and not self.number("kva"):
                selected.Enabled(False)  # it would give NaN at every harmonic
                self.draft.assume("Left out, being a generator of no power and no rating", label)
            else:
                elements.append(_described(label, selected))
        return elements

    def _read_buses(self) -> None:
        bus = self.dss.Bus
        for index in range(self.dss.Circuit.NumBuses()):
            self.dss.Circuit.SetActiveBusi(index)
            self.draft.bases[bus.Name()] = 1e3 * bus.kVBase()
            if bus.Coorddefined():
                self.draft.places[bus.Name()] = [bus.X(), bus.Y()]
        for name in self.dss.Circuit.AllNodeNames():
            node, _, number = name.rpartition(".")
            self.draft.conductors.append([node, PHASES[int(number) - 1 : int(number)]])

    def _spectra(self) -> dict[str, list[tuple[float, float, float]]]:
        """Order, percent and angle of the spectra in use, without their empty rows."""
        spectra: dict[str, list[tuple[float, float, float]]] = {"": []}
        for element in self.elements:
            if element.kind in {"Vsource", "Load", *_INJECTING}:
                self.select(element)
                if (name := self.text("spectrum").lower()) not in spectra:
                    columns = [
                        self._spectrum_column(name, c) for c in ("harmonic", "%mag", "angle")
                    ]
                    rows = zip(*columns, strict=False)
                    spectra[name] = [row for row in rows if row[1] or round(row[0], 2) == 1]
        return spectra

    def _spectrum_column(self, name: str, column: str) -> list[float]:
        self.dss.Text.Command(f'? "spectrum.{name}.{column}"')
        return numbers(self.dss.Text.Result())

    def _record(self, order: int) -> None:
        volts = np.array(self.dss.Circuit.AllBusVolts())
        if not np.isfinite(volts).all():
            self.draft.warn("OpenDSS has no solution to compare with at order", str(order))
            return
        self.draft.voltages[str(order)] = volts.tolist()
        for element in self.elements:
            if element.enabled and element.kind in _INJECTING:
                selected = self._select(element.label)
                element.solved[order] = _complex(selected.Voltages()), _complex(selected.Currents())

    def _solve_harmonics(self, orders: list[int]) -> None:
        command = self.dss.Text.Command
        for element in self.elements:  # a load of no power would give NaN everywhere
            if element.kind == "Load" and element.enabled:
                self.select(element)
                if not self._primitive()[0].any():
                    command(f'edit "{element.label}" %SeriesRL=0')
        if orders:
            self._mend_generators()
        try:
            command("set mode=harmonic")
            for order in orders:
                self.dss.Solution.Frequency(order * self.frequency_hz)
                self._forget_voltages()
                self.dss.Solution.SolveDirect()
                self._record(order)
        except self.dss.DSSException as error:
            self.draft.warn(f"OpenDSS could not solve the harmonics ({error.args[-1]})")
        command("set mode=snapshot")

    def _mend_generators(self) -> None:
        """The engine's single-phase delta is no circuit at harmonics, but its wye is the same."""
        for element in self.elements:
            if element.kind in _GENERATING and element.enabled and any(element.nodes[0][-1:]):
                self.select(element)
                if element.phase_count == 1 or self.text("conn") == "wye":
                    self.dss.Text.Command(f'edit "{element.label}" conn=wye')
                    self.draft.warn(
                        "OpenDSS's own harmonics are wrong for a generator that does not return "
                        "through the ground; the comparison mends that, so expect other values "
                        "than from `Solve mode=harmonics`",
                        element.label,
                    )

    def _forget_voltages(self) -> None:
        """A generator would add the last solution's voltage of its star point to its emf."""
        volts = self.dss.YMatrix.VVector()
        size = 2 * (self.dss.Circuit.NumNodes() + 1)
        volts[0:size] = [0.0] * size

    def _probe(self) -> None:
        """Everything is switched on, so that elements out of service can be read too."""
        passive = [element for element in self.elements if element.kind in _PASSIVE]
        for element in self.elements:
            if not element.enabled:
                self._select(element.label).Enabled(True)
            for terminal, phases in enumerate(element.opened, 1):
                if any(phases):
                    self._select(element.label).Close(terminal, 0)
        for order in reversed(PROBES):
            self._read_admittances(passive, order)

    def _read_admittances(self, elements: list[Element], order: float) -> None:
        self.dss.Solution.Frequency(order * self.frequency_hz)
        self.dss.Solution.BuildYMatrix(_WHOLE_MATRIX, True)
        for element in elements:
            self.select(element)
            element.admittance[order] = self._primitive()

    def _primitive(self) -> np.ndarray:
        values = _complex(self.dss.CktElement.YPrim())
        size = round(len(values) ** 0.5)
        return values.reshape(size, size).T


def _frequency_advice(source: float, circuit: float) -> str:
    """The script states the one that is not OpenDSS's default of 60 Hz."""
    if source == 60:
        advice = (
            f"for {circuit:g} Hz, `Set DefaultBaseFrequency={circuit:g}` must stand before `New "
            "Circuit`, and the source must give no other frequency"
        )
    else:
        advice = (
            f"for {source:g} Hz, put `Set DefaultBaseFrequency={source:g}` before `New Circuit`, "
            "and set no other base frequency after it"
        )
    return f"the source has {source:g} Hz but the circuit {circuit:g} Hz; {advice}"


def numbers(text: str) -> list[float]:
    return [float(word) for word in text.strip("[]() ").replace(",", " ").split()]


def _complex(pairs: Sequence[float]) -> np.ndarray:
    return np.array(pairs, float).view(complex)


def _described(label: str, selected: Any) -> Element:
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
        opened.append([selected.IsOpen(terminal, phase + 1) for phase in range(phases)])
    return Element(label, selected.Enabled(), phases, buses, nodes, opened)
