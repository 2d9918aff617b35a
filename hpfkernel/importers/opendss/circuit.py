"""What the engine knows of a circuit: its elements, its solution, and their admittances."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from hpfkernel.case.names import listed
from hpfkernel.files import InputError
from hpfkernel.importers.draft import Draft, left_out
from hpfkernel.importers.opendss.conductors import Conductors
from hpfkernel.importers.opendss.element import INJECTING, Element, numbers
from hpfkernel.importers.opendss.engine_view import EngineView
from hpfkernel.importers.opendss.reference import Reference, mend_data, solve_snapshot
from hpfkernel.schema.fields import MAX_ORDER

PROBES = (1.0, 2.3, 3.7)  # orders that reveal R, L and C; no filter is tuned exactly to them
TABLE_ORDER = 50  # what varies with frequency is tabulated at least this far

_METERS = {"Monitor", "EnergyMeter", "Sensor"}
_REGULATING = {
    *("RegControl", "CapControl", "InvControl", "ExpControl", "StorageController"),
    *("GenDispatcher", "ESPVLControl", "UPFCControl"),
}
_CONTROLS = {*_REGULATING, "SwtControl", "Fuse", "Relay", "Recloser"}
_NO_CONTROL = (
    "Controls are not carried over: taps, steps and outputs stay as solved, whatever is swept"
)
_PROBED = {  # the orders at which each kind's admittance is read
    **dict.fromkeys(("Capacitor", "Reactor", "Fault"), PROBES),
    **dict.fromkeys(("Vsource", "Line"), (PROBES[0], PROBES[-1])),
    **dict.fromkeys(("Transformer", "AutoTrans", "Load"), PROBES[:1]),
}
_GEOMETRY = ("geometry", "spacing", "wires", "cncables", "tscables", "rho", "earthmodel")
_WHOLE_MATRIX = 2


class Circuit(EngineView):
    """Making one solves the circuit, and then takes it apart."""

    def __init__(self, dss: Any, draft: Draft, h_max: int | None, leave_out: Sequence[str]) -> None:
        super().__init__(dss)
        self.draft = draft
        self.absorbed: set[str] = set()  # labels of elements that became part of another
        self.line_types: dict[tuple, str] = {}  # their names, by what tells them apart
        self.frequency_hz = self._fundamental()
        self.omega = 2 * np.pi * self.frequency_hz
        labels = dss.Circuit.AllElementNames()
        if twice := [label for label, count in Counter(labels).items() if count > 1]:
            raise InputError(f"more than one element has the name {listed(twice)}; rename them")
        unwanted = left_out(leave_out, labels, draft)
        for label in unwanted:
            self.select(label).Enabled(False)
        if not dss.Vsources.First():
            raise InputError("no source is in service")
        self._check_options()
        mend_data(self, labels, draft)
        converged = solve_snapshot(self, draft)
        self.elements = self._inventory([label for label in labels if label not in unwanted])
        self._read_buses(converged)
        self.spectra = self._spectra()
        orders = sorted({round(row[0]) for rows in self.spectra.values() for row in rows} | {1})
        self.h_max = min(max(25, orders[-1]), MAX_ORDER) if h_max is None else h_max
        self.highest = min(max(TABLE_ORDER, self.h_max), MAX_ORDER)
        draft.data |= {"name": dss.Circuit.Name(), "frequency_hz": self.frequency_hz}
        draft.data["h_max"] = self.h_max
        if converged:
            reference = Reference(self, self.elements, draft)
            reference.record(1)
            harmonics = [order for order in orders if 1 < order <= self.highest]
            reference.record_harmonics(harmonics, self.frequency_hz)
        self._probe()

    def is_corrected(self, line: Element) -> bool:
        """LongLineCorrection acts on lines of sequence data only."""
        if not self.corrects_long_lines or line.kind != "Line":
            return False
        self.select(line)
        return self.text("r1") not in ("", "----")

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

    def _fundamental(self) -> float:
        self.select("Vsource.source")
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
            self.draft.warn(
                "CktModel=Positive: the case has the model's one phase, a, and a third of its "
                "powers; triplen harmonics meet the positive-sequence impedance there"
            )
        self.corrects_long_lines = self.option("longlinecorrection") == "yes"
        if self.option("loadmodel").startswith("adm"):
            self.draft.assume(
                "LoadModel=Admittance makes every load an impedance, which still emits"
            )
            self.dss.Text.Command("batchedit load..* model=2")
            self.dss.Text.Command("set loadmodel=powerflow")
        self.loads_have_admittance = self.option("neglectloady") == "no"

    def _inventory(self, labels: list[str]) -> list[Element]:
        elements = []
        for label in labels:
            kind, selected = label.partition(".")[0], self.select(label)
            if kind in _CONTROLS:
                if kind in _REGULATING and selected.Enabled():
                    self.draft.warn(_NO_CONTROL, label)
                else:
                    self.draft.assume("Switches keep their states; protection does not act", label)
                selected.Enabled(False)  # or a change of mode resets it, and closes its switch
            elif kind in _METERS:
                self.draft.assume("Meters, which do not act on the circuit, are left out", label)
            else:
                elements.append(Element.read(label, selected))
        return elements

    def _read_buses(self, is_solved: bool) -> None:
        bus = self.dss.Bus
        for index in range(self.dss.Circuit.NumBuses()):
            self.dss.Circuit.SetActiveBusi(index)
            self.draft.bases[bus.Name()] = 1e3 * bus.kVBase()
            if bus.Coorddefined():
                self.draft.places[bus.Name()] = [bus.X(), bus.Y()]
        places = [name.rpartition(".") for name in self.dss.Circuit.AllNodeNames()]
        nodes = [(bus, int(number)) for bus, _, number in places]
        volts = dict(zip(nodes, self.dss.Circuit.AllBusVMag(), strict=True)) if is_solved else {}
        self.conductors = Conductors(self.elements, volts, self._earths, self.draft)
        self.draft.conductors = [[bus, self.conductors.label(bus, node)] for bus, node in nodes]

    def _earths(self, unit: Element, bus: str) -> bool:
        """Whether a transformer has an Rneut at that bus."""
        units = self.dss.Transformers
        units.Name(unit.name)
        for side in (side for side, own in enumerate(unit.buses) if own == bus):
            units.Wdg(side + 1)
            if units.Rneut() >= 0:
                return True
        return False

    def _spectra(self) -> dict[str, list[tuple[float, float, float]]]:
        """Order, percent and angle of the spectra in use, without their empty rows."""
        spectra: dict[str, list[tuple[float, float, float]]] = {"": []}
        for element in self.elements:
            if element.kind in {"Vsource", "Load", *INJECTING}:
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

    def _probe(self) -> None:
        """Everything is switched on, so that elements out of service can be read too."""
        for element in self.elements:
            if not element.enabled:
                self.select(element.label).Enabled(True)
            for terminal, phases in enumerate(element.opened, 1):
                if any(phases):
                    self.select(element.label).Close(terminal, 0)
        if self.corrects_long_lines:
            self._undo_correction()
        for order in reversed(PROBES):
            probed = [each for each in self.elements if order in _PROBED.get(each.kind, ())]
            if probed or order == 1:
                self._read_admittances(probed, order)

    def _undo_correction(self) -> None:
        """It has overwritten the lines' matrices. A rebuild may rescale their capacitance."""
        self.dss.Text.Command("set longlinecorrection=no")
        lines, capacitances = self.dss.Lines, {}
        for line in filter(self.is_corrected, self.elements):
            lines.Name(line.name)
            capacitances[line.name] = lines.C1(), lines.C0()
            lines.R1(lines.R1())
        self.dss.Solution.BuildYMatrix(_WHOLE_MATRIX, True)
        for name, (positive, zero) in capacitances.items():
            lines.Name(name)
            lines.C1(positive)
            lines.C0(zero)

    def _read_admittances(self, elements: list[Element], order: float) -> None:
        self.dss.Solution.Frequency(order * self.frequency_hz)
        self.dss.Solution.BuildYMatrix(_WHOLE_MATRIX, True)
        for element in elements:
            self.select(element)
            element.admittance[order] = self.primitive()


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
