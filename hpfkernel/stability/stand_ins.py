"""The grid without its converters, as a passive circuit.

What has no differential equations gets a stand-in of R, L and C. Being passive, no stand-in can
be the source of an instability. Each says what it assumed.
"""

import re
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from scipy.optimize import nnls

from hpfkernel.case import Case, Generator, InductionMachine, Load, Norton, NortonType, Transformer
from hpfkernel.case.names import listed
from hpfkernel.dynamics.elements import add_load
from hpfkernel.dynamics.machines import add_machine
from hpfkernel.dynamics.model import PASSIVE_SECTIONS, add_passive
from hpfkernel.dynamics.netlist import Netlist
from hpfkernel.dynamics.support import obstacles
from hpfkernel.dynamics.transformers import is_a_circuit
from hpfkernel.dynamics.wiring import conductors, star_point, to_star
from hpfkernel.elements.connections import incidence
from hpfkernel.elements.generator import inner_impedance
from hpfkernel.schema.fields import unvalidated

_POLES = np.geomspace(0.1, 300, 8)  # of a fitted admittance, in orders
_NEGLIGIBLE = 1e-6  # a term this small would add a mode, and nothing else
_OPEN = "a current source, so an open circuit for small signals"


class PassiveGrid:
    """`owners` names the element of each of the netlist's inductors and capacitors."""

    def __init__(self, case: Case) -> None:
        self.netlist = netlist = Netlist(
            2 * np.pi * case.frequency_hz, len(case.topology.conductors)
        )
        self.owners: tuple[list[str], list[str]] = [], []
        assumed: dict[str, list[str]] = {}
        for section, name, element in case.elements():
            if section in ("formers", "followers"):
                continue
            netlist.owner = name
            add = _STAND_INS.get(type(element), _as_it_is if section in PASSIVE_SECTIONS else _open)
            for note in add(netlist, case, section, element):
                assumed.setdefault(note, []).append(f"{section}.{name}")
            for names, branches in zip(
                self.owners, (netlist.inductors, netlist.capacitors), strict=True
            ):
                names += [name] * (len(branches) - len(names))
        self.assumptions = tuple(f"{listed(names)}: {note}" for note, names in assumed.items())


def _changed(element: Any, **values: Any) -> Any:
    return unvalidated(type(element), dict(element) | values)


def _open(netlist: Netlist, case: Case, section: str, element: Any) -> Iterator[str]:
    yield _OPEN


def _as_it_is(netlist: Netlist, case: Case, section: str, element: Any) -> Iterator[str]:
    """The netlist takes no negative R, L or C, and reads only the keys of a circuit."""
    add_passive(netlist, case, section, element)
    for obstacle in obstacles(case, element):
        yield "the nearest passive circuit, without " + re.split(":|, which", obstacle)[0]


def _transformer(netlist: Netlist, case: Case, section: str, unit: Transformer) -> Iterator[str]:
    if not is_a_circuit(unit):
        unit = _changed(
            unit,
            iron_loss_percent=0.0,
            magnetising_percent=0.0,
            no_load_loss_kw=None,
            core_share=None,
        )
        yield "without its magnetising branch"
    yield from _as_it_is(netlist, case, section, unit)


def _load(netlist: Netlist, case: Case, section: str, load: Load) -> Iterator[str]:
    """Its admittance at the harmonics, which is what a scan takes too."""
    if not (power := load.power()):
        return
    if not load.harmonic_admittance or power.real < 0:
        yield _OPEN
        return
    if load.motor_x_pu is not None:
        locked = (
            abs(power)
            * load.series_share
            / np.conj(load.motor_x_pu * (1 / load.motor_x_over_r + 1j))
        )
        add_load(netlist, case, _drawing(load, locked, series_share=1.0))
        load = _drawing(load, power * (1 - load.series_share), series_share=0.0)
        yield "its motor part as the locked rotor's impedance"
    add_load(netlist, case, load)
    if load.model != "impedance" or load.spectrum is not None:
        yield "its rated impedance; a slower control of its power, and its emission, do not react"
    if power.imag < 0 and load.leading_as == "inductor":
        yield "its leading part as a capacitor"


def _drawing(load: Load, va: complex, series_share: float) -> Load:
    power = {"p_kw": va.real / 1e3, "q_kvar": va.imag / 1e3, "s_kva": None, "pf": None, "scale": 1}
    return _changed(load, **power, series_share=series_share)


def _generator(netlist: Netlist, case: Case, section: str, generator: Generator) -> Iterator[str]:
    if generator.rated_kva and generator.at_harmonics:
        add_load(netlist, case, inner_impedance(generator))
        yield "a steady EMF behind its impedance; its own controls do not react"
    else:
        yield _OPEN


def _machine(
    netlist: Netlist, case: Case, section: str, machine: InductionMachine
) -> Iterator[str]:
    add_machine(netlist, case, machine)
    yield "its locked rotor's circuit, so self-excitation is not found"


def _norton(netlist: Netlist, case: Case, section: str, norton: Norton) -> Iterator[str]:
    table = case.norton_types[norton.type]
    (siemens, farad, *rungs), misfit = case.cache.call(fitted_admittance, table)
    potentials, weights = conductors(case, norton.node, norton.poles), incidence(norton)
    if norton.connection == "wye":
        potentials, weights = [*potentials, star_point(case, norton)], to_star(weights)
    netlist.conductance(potentials, weights, norton.scale * siemens)
    netlist.capacitor(potentials, weights, norton.scale * farad / netlist.omega)
    for pole, coil, capacitor in zip(
        netlist.omega * _POLES, *np.split(norton.scale * np.array(rungs), 2), strict=True
    ):
        if coil:
            netlist.series(potentials, weights, 1 / coil, 1 / (coil * pole))
        if capacitor:
            netlist.capacitor(potentials, weights, capacitor / pole, 1 / capacitor)
    if not any(row.g_siemens or row.b_siemens for row in table.table):
        yield _OPEN
    else:
        yield (
            f"an R-L-C network fitted to type {norton.type}, off by up to {100 * misfit:.3g} % of "
            "its largest admittance"
        )
    if table.coupling:
        yield "without its coupling between orders"


def fitted_admittance(table: NortonType) -> tuple[np.ndarray, float]:
    """G + sC + sum of (a p + b s) / (s + p), with no negative weight; s is j times the order."""
    measured = np.array([complex(row.g_siemens, row.b_siemens) for row in table.table])
    if not measured.any():
        return np.zeros(2 + 2 * len(_POLES)), 0.0
    s = 1j * np.array([[row.order] for row in table.table])
    shapes = np.hstack([np.ones_like(s), s, _POLES / (s + _POLES), s / (s + _POLES)])
    weights = nnls(
        np.vstack([shapes.real, shapes.imag]), np.append(measured.real, measured.imag), maxiter=2000
    )[0]
    weights *= weights * np.abs(shapes).max(axis=0) > _NEGLIGIBLE * np.abs(measured).max()
    return weights, float(np.abs(shapes @ weights - measured).max() / np.abs(measured).max())


_STAND_INS: dict[type, Callable[..., Iterator[str]]] = {
    Transformer: _transformer,
    Load: _load,
    Generator: _generator,
    InductionMachine: _machine,
    Norton: _norton,
}
