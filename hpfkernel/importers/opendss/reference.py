"""The engine's own solution, mended where it is known to be at fault."""

import numpy as np

from hpfkernel.files import InputError
from hpfkernel.importers.draft import Draft
from hpfkernel.importers.opendss.element import GENERATING, INJECTING, Element, as_complex, numbers
from hpfkernel.importers.opendss.engine_view import EngineView
from hpfkernel.importers.opendss.machines import machine_siemens

_TOLERANCES = (1e-10, 1e-8, 1e-6, 1e-5, 1e-4, 1e-3)  # rounding sets a floor in stiff circuits
_WIDEST = 1e9  # of a source's Z0 over its Z1
_COARSE = 1e-5  # from here on, the engine's own error may show in the comparison


def mend_data(view: EngineView, labels: list[str], draft: Draft) -> None:
    """Values that the engine's arithmetic cannot carry."""
    for label in labels:
        if label.startswith("Vsource."):
            view.select(label)
            positive, zero = (complex(*numbers(view.text(key))) for key in ("z1", "z0"))
            if abs(zero) > _WIDEST * abs(positive) > 0:
                cut = zero / abs(zero) * _WIDEST * abs(positive)
                view.dss.Text.Command(f'edit "{label}" r0={cut.real:.17g} x0={cut.imag:.17g}')
                draft.assume(f"Z0 is cut to {_WIDEST:g} times Z1, or rounding would lose Z1", label)
        elif label.startswith("Generator."):
            view.select(label)
            if not view.number("kva"):  # it would give NaN at every harmonic
                view.dss.Text.Command(f'edit "{label}" kva=1e-6')
                draft.assume(
                    "Generators of no rating have all but no admittance at harmonics", label
                )


def solve_snapshot(view: EngineView, draft: Draft) -> bool:
    """First with the controls, as the script has them; then as tightly as it settles, without."""
    dss = view.dss
    command, solution = dss.Text.Command, dss.Solution
    solution.MaxIterations(max(solution.MaxIterations(), 500))
    try:
        command("solve")
    except dss.DSSException as error:
        if "control iterations" not in str(error).lower():
            raise
        draft.warn("The controls did not settle; they are taken as they last stood")
    command("set controlmode=off")
    creeps = any(generator.Model() == 3 for generator in dss.Generators)
    for algorithm in ("normal", "newton"):
        for tolerance in _TOLERANCES:
            limit = 20_000 if creeps and algorithm == "normal" else 100
            command(f"set algorithm={algorithm} tolerance={tolerance} maxiterations={limit}")
            command("solve")
            if not np.isfinite(dss.Circuit.AllBusVolts()).all():
                break
            if solution.Converged():
                if tolerance >= _COARSE:
                    draft.warn(f"OpenDSS's own solution settles only to {tolerance:g} p.u.")
                    draft.expects_mismatch |= tolerance > 1e-4
                return True
        _forget_voltages(view)
        command("init")
    draft.warn("OpenDSS finds no power flow for this circuit, so nothing was compared")
    return False


class Reference:
    """It writes the voltages of the nodes `names` into the draft, order by order."""

    def __init__(self, view: EngineView, elements: list[Element], draft: Draft) -> None:
        self.view, self.dss, self.draft = view, view.dss, draft
        self.elements = [element for element in elements if element.enabled]
        self.names = self.dss.Circuit.AllNodeNames()
        self.machines = [each for each in self.elements if each.kind == "IndMach012"]

    def record(self, order: int) -> None:
        volts = as_complex(self.dss.Circuit.AllBusVolts())
        if not np.isfinite(volts).all():
            self.draft.warn("OpenDSS has no solution to compare with at order", str(order))
            return
        if self.machines:  # their stand-ins renumber the nodes
            by_name = dict(zip(self.dss.Circuit.AllNodeNames(), volts, strict=True))
            volts = np.array([by_name.get(name, 0j) for name in self.names])
        self.draft.voltages[str(order)] = volts.view(float).tolist()
        for element in self.elements:
            if element.kind in (INJECTING if order == 1 else ("Isource",)):
                selected = self.view.select(element)
                both = selected.Voltages(), selected.Currents()
                element.solved[order] = as_complex(both[0]), as_complex(both[1])

    def record_harmonics(self, orders: list[int], hertz: float) -> None:
        if not orders:
            return
        command = self.dss.Text.Command
        self._mend_devices()
        try:
            command("set mode=harmonic")
            for order in orders:
                self._replace_machines(order, hertz)
                self.dss.Solution.Frequency(order * hertz)
                _forget_voltages(self.view)
                self.dss.Solution.SolveDirect()
                self.record(order)
        except (self.dss.DSSException, InputError) as error:
            self.draft.warn(f"OpenDSS could not solve the harmonics ({error.args[-1]})")
        command("set mode=snapshot")

    def _mend_devices(self) -> None:
        view = self.view
        for element in self.elements:
            if element.kind == "Load":  # one of no power would give NaN everywhere
                view.select(element)
                if not view.primitive()[0].any():
                    self.dss.Text.Command(f'edit "{element.label}" %SeriesRL=0')
                if element.nodes[0][-1] > 3 and view.number("rneut") >= 0:
                    self.dss.Text.Command(f'edit "{element.label}" rneut=-1')
                    sentence = "A load's Rneut is left out, as in OpenDSS's power flow; add a shunt"
                    self.draft.warn(sentence, element.label)
            elif element.kind in GENERATING and element.nodes[0][-1]:
                view.select(element)
                if element.phase_count == 1 or view.text("conn") == "wye":
                    # Its single-phase delta is no circuit at harmonics, but the wye is the same.
                    self.dss.Text.Command(f'edit "{element.label}" conn=wye')
                    self.draft.warn(
                        "OpenDSS's own harmonics are wrong for a generator that does not return "
                        "through the ground; the comparison mends that, so expect other values "
                        "than from `Solve mode=harmonics`",
                        element.label,
                    )

    def _replace_machines(self, order: int, hertz: float) -> None:
        """By reactors of the T circuit's impedance: the engine's own is 1 p.u. of reactance."""
        for index, machine in enumerate(self.machines):
            self.view.select(machine).Enabled(False)
            forward, backward = 1 / machine_siemens(self.view, order)
            ohms = {"z1": forward, "z2": backward, "z0": 1e7 * forward}
            keys = " ".join(f"{key}=[{z.real:.17g} {z.imag:.17g}]" for key, z in ohms.items())
            bus = ".".join(map(str, [machine.buses[0], *machine.nodes[0][:3]]))
            exists = f"hpf_machine_{index}" in self.dss.Reactors.AllNames()
            head = f"{'edit' if exists else 'new'} Reactor.hpf_machine_{index}"
            self.dss.Text.Command(f'{head} bus1="{bus}" basefreq={order * hertz} {keys}')


def _forget_voltages(view: EngineView) -> None:
    """At a harmonic, a generator would add its star point's last voltage to its emf."""
    size = 2 * (view.dss.Circuit.NumNodes() + 1)
    view.dss.YMatrix.VVector()[0:size] = [0.0] * size
