"""Transformers and autotransformers, at their solved taps."""

from typing import Any, NamedTuple

import numpy as np

from hpfkernel.elements.stamp import SEQUENCES
from hpfkernel.importers.draft import Draft, UnsupportedError
from hpfkernel.importers.opendss.branching import OPEN_FROM_OHM, add_earthing, neutral_ohm
from hpfkernel.importers.opendss.circuit import PROBES, Circuit
from hpfkernel.importers.opendss.element import Element, numbers
from hpfkernel.importers.opendss.lines import add_branch


class _Winding(NamedTuple):
    bus: str
    labels: list[str]  # of all its conductors
    kv: float
    tap: float
    is_delta: bool
    neutral_ohm: complex | None = None  # from its star point to the ground


def add_transformer(element: Element, circuit: Circuit, draft: Draft) -> None:
    units, count = circuit.dss.Transformers, len(element.buses)
    units.Name(element.name)
    windings, resistances, kvas = [], [], []
    for side, bus in enumerate(element.buses):
        units.Wdg(side + 1)
        labels = circuit.conductors.at_end(element, side, opened=count > 2)
        is_delta = units.IsDelta()
        has_star = not is_delta and element.nodes[side][-1] != 0
        ohm = neutral_ohm(units.Rneut(), units.Xneut(), circuit) if has_star else None
        windings.append(_Winding(bus, labels, units.kV(), units.Tap(), is_delta, ohm))
        resistances.append(units.R())
        kvas.append(units.kVA())
    to_fundamental = circuit.frequency_hz / circuit.number("basefreq")
    reactances = np.zeros((count, count))
    reactances[np.triu_indices(count, 1)] = numbers(circuit.text("xscarray"))
    percent = np.add.outer(resistances, resistances) + 1j * to_fundamental * reactances.T
    core = complex(circuit.number("%noloadloss"), -circuit.number("%imag") / to_fundamental)
    entry = _common_keys(kvas[0], core, circuit)
    if element.phase_count == 3:
        clocks = _clocks(element, windings)
        kinds = ["d" if winding.is_delta else "yn" for winding in windings]
        if count == 2:
            entry |= _absorb_star_points(element, windings, kinds, percent[1, 0], entry, circuit)
        groups = [f"{kind}{clock}" for kind, clock in zip(kinds, clocks, strict=True)]
        groups[1] = kinds[0].upper() + groups[1]
        wired = [
            w._replace(labels=w.labels[: 4 if kind == "yn" else 3])
            for w, kind in zip(windings, kinds, strict=True)
        ]
        _add(element.name, element, wired, percent, entry, draft, groups)
    elif element.phase_count == 1:
        _add(element.name, element, windings, percent, entry, draft)
    elif element.phase_count == 2:
        _add_two_units(element, windings, percent, entry, draft)
    else:
        raise UnsupportedError(f"a unit of {element.phase_count} phases is not supported")
    for number, winding in enumerate(windings, 1):
        if winding.neutral_ohm is not None:
            place = f"{element.name}.neutral{number}", winding.bus, winding.labels[-1]
            add_earthing(element, *place, winding.neutral_ohm, circuit)


def _common_keys(kva: float, core_percent: complex, circuit: Circuit) -> dict[str, Any]:
    return {
        "s_kva": kva,
        "iron_loss_percent": core_percent.real,
        "magnetising_percent": -core_percent.imag,
        "constant_x_over_r": circuit.text("xrconst") == "Yes",
        "antifloat_ppm": circuit.number("ppm_antifloat"),
    }


def _add(
    name: str,
    element: Element,
    windings: list[_Winding],
    percent: np.ndarray,  # the short-circuit impedances, below the diagonal
    entry: dict[str, Any],
    draft: Draft,
    groups: list[str] | None = None,
) -> None:
    first, second = windings[:2]
    entry = entry | {
        "phases": first.labels,
        "to_phases": second.labels,
        "v_from_kv": first.kv,
        "v_to_kv": second.kv,
        "r_percent": percent[1, 0].real,
        "x_percent": percent[1, 0].imag,
        "vector_group": groups and groups[1],
        "tap_from_pu": first.tap,
        "tap_to_pu": second.tap,
        "further_windings": [
            {
                "node": winding.bus,
                "phases": winding.labels,
                "v_kv": winding.kv,
                "tap_pu": winding.tap,
                "vector_group": groups and groups[index],
                "r_percent": percent[index, :index].real,
                "x_percent": percent[index, :index].imag,
            }
            for index, winding in enumerate(windings[2:], 2)
        ],
    }
    if min(percent[1, 0].real, percent[1, 0].imag) < 0:
        entry["allow_negative"] = True
        draft.warn("A negative impedance, as of a star equivalent's leg, is kept", element.label)
    grounds = "n" in (entry["vector_group"] or "").lower()
    charges = bool(entry["iron_loss_percent"] or entry["magnetising_percent"] or grounds)
    add_branch("transformers", name, element, entry, draft, charges)


def _add_two_units(
    element: Element, windings: list[_Winding], percent: np.ndarray, entry: dict, draft: Draft
) -> None:
    if any(winding.is_delta for winding in windings):
        raise UnsupportedError("a two-phase unit with a delta winding is not supported")
    draft.assume("A two-phase transformer is two units, NAME.1 and NAME.2", element.label)
    for core in (0, 1):
        own = [w._replace(labels=[w.labels[core], w.labels[2]], kv=w.kv / 3**0.5) for w in windings]
        half = entry | {"s_kva": entry["s_kva"] / 2}
        _add(f"{element.name}.{core + 1}", element, own, percent, half, draft)


def _positive_sequence(element: Element, order: float, phasors: np.ndarray) -> np.ndarray:
    """The admittance between windings, whose conductors are at `phasors`: (winding, conductor)."""
    return phasors.conj() @ element.admittance[order] @ phasors.T


def _forward(element: Element) -> np.ndarray:
    one = np.zeros(len(element.nodes[0]), complex)
    one[: element.phase_count] = SEQUENCES[0].conj() if element.phase_count == 3 else 1
    return np.kron(np.eye(len(element.buses)), one)


def _clocks(element: Element, windings: list[_Winding]) -> list[int]:
    """The engine has its own rule for which side leads; its idle voltages show the outcome."""
    siemens = _positive_sequence(element, 1.0, _forward(element))
    idle = -np.linalg.solve(siemens[1:, 1:], siemens[1:, 0])
    return [0, *(round(-np.angle(volts, deg=True) / 30) % 12 for volts in idle)]


def _absorb_star_points(
    unit: Element,
    windings: list[_Winding],
    kinds: list[str],
    percent: complex,
    entry: dict[str, Any],
    circuit: Circuit,
) -> dict[str, float]:
    """A star point that nothing else uses floats, or its earthing goes into the zero sequence."""
    paths = {
        side: found
        for side, kind in enumerate(kinds)
        if kind == "yn" and (found := _earthing(unit, side, windings[side], circuit)) is not None
    }
    for side in (side for side, found in paths.items() if not found):
        kinds[side] = "y"
    added = 0j
    for side, found in paths.items() if "y" not in kinds else ():
        ((label, ohm),), winding = found.items(), windings[side]
        added += 300 * ohm * entry["s_kva"] / (1e3 * (winding.kv * winding.tap) ** 2)
        windings[side] = winding._replace(labels=[*winding.labels[:3], "g"], neutral_ohm=None)
        circuit.absorbed.add(label)
    if not added:
        return {}
    circuit.draft.assume("A neutral's impedance is part of r0_percent and x0_percent", unit.label)
    return {"r0_percent": (percent + added).real, "x0_percent": (percent + added).imag}


def _earthing(
    unit: Element, side: int, winding: _Winding, circuit: Circuit
) -> dict[str, complex] | None:
    """Its one impedance to ground by label, or none; None if the star point is a conductor."""
    if (node := unit.nodes[side][3]) <= 3 or len(set(unit.buses)) == 1:
        return None
    paths = {} if winding.neutral_ohm is None else {"": winding.neutral_ohm}
    for other in circuit.conductors.users(winding.bus, node):
        if other is unit:
            continue
        if other.kind != "Reactor" or not sum(map(any, other.nodes)) == other.phase_count == 1:
            return None
        first, last = (1 / other.admittance[h][0, 0] for h in (1.0, PROBES[-1]))
        if not (np.isclose(first.real + 1j * PROBES[-1] * first.imag, last) and other.in_service()):
            return None
        if abs(first) < OPEN_FROM_OHM:
            paths[other.label] = first
        else:
            circuit.absorbed.add(other.label)
    return paths if len(paths) < 2 else None


def add_autotransformer(element: Element, circuit: Circuit, draft: Draft) -> None:
    """As two windings to one star point. The impedances are read from the engine's admittance."""
    count, phases = len(element.buses), element.phase_count
    kvs, taps, kvas = (numbers(circuit.text(key)) for key in ("kvs", "taps", "kvas"))
    kinds = circuit.text("conns").strip("[] ").replace(",", " ").split()
    ends = [circuit.conductors.at_end(element, side, opened=count > 2) for side in range(count)]
    if phases == 2 or kinds[:2] != ["series", "wye"] or len(set(ends[1][phases:])) > 1:
        raise UnsupportedError("it needs a series winding and then a common one, in wye")
    taps[0] = ((kvs[0] - kvs[1]) * taps[0] + kvs[1] * taps[1]) / kvs[0]
    windings = [
        _Winding(bus, labels[: phases + (phases == 1 or kind != "delta")], kv, tap, kind == "delta")
        for bus, labels, kv, tap, kind in zip(element.buses, ends, kvs, taps, kinds, strict=True)
    ]
    if phases == 1 and ends[1][1] != "g":
        raise UnsupportedError("a single-phase unit must have its common winding on the ground")
    windings[0] = windings[0]._replace(labels=ends[0][:3] if phases == 3 else [ends[0][0], "g"])
    phasors = _forward(element)
    phasors[1, phases : 2 * phases] = phasors[0, :phases]  # the series winding's inner ends
    siemens = _positive_sequence(element, 1.0, phasors)
    idle = np.array([1, *-np.linalg.solve(siemens[1:, 1:], siemens[1:, 0])])
    clocks = [round(-np.angle(volts, deg=True) / 30) % 12 for volts in idle]
    rated = 1e3 * np.multiply(kvs, taps) * np.exp(-1j * np.pi / 6 * np.array(clocks))
    per_unit = np.outer(rated.conj(), rated) * siemens / (1e3 * kvas[0])
    # The core lies at the common winding, so it drops out of the others' impedances to that one.
    others = np.delete(np.arange(count), 1)
    mutual = np.zeros((count, count), complex)
    mutual[np.ix_(others, others)] = 100 * np.linalg.inv(per_unit[np.ix_(others, others)])
    percent = np.add.outer(mutual.diagonal(), mutual.diagonal()) - 2 * mutual
    percent = np.round(percent, 7)
    core = complex(circuit.number("%noloadloss"), -circuit.number("%imag"))
    groups = [f"{'d' if w.is_delta else 'yn'}{c}" for w, c in zip(windings, clocks, strict=True)]
    groups[1] = "YNa0"
    entry = _common_keys(kvas[0], core, circuit)
    _add(element.name, element, windings, percent, entry, draft, groups if phases == 3 else None)
