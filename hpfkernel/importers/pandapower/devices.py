"""External grids, loads, generation and shunts."""

import math
from typing import Any

from hpfkernel.importers.draft import Draft, UnsupportedError
from hpfkernel.importers.pandapower.net import Net, Row
from hpfkernel.schema.conductors import PHASES

_VOLTAGE_FACTOR = 1.1  # IEC 60909's c, which pandapower puts into the grid's impedance
_NO_LIMIT = 1e8  # MW or Mvar; nets write 1e9 or infinity for none


def add_ext_grid(row: Row, net: Net, draft: Draft) -> None:
    kv = net.bus(row).number("vn_kv")
    entry: dict[str, Any] = {
        "rated_v": 1e3 * kv / 3**0.5,
        "v_pu": row.number("vm_pu"),
        "angle_deg": row.number("va_degree", 0),
        "z_sc_ohm": 0.0,
    }
    if row.has("s_sc_max_mva"):
        ohm, ratio = (
            _VOLTAGE_FACTOR * kv**2 / row.positive("s_sc_max_mva"),
            row.number("rx_max", 0.1),
        )
        entry |= {"z_sc_ohm": ohm, "r_over_x": ratio, "v_at": "terminal"}
        draft.assume("The grid's impedance is 1.1 vn_kv^2 / s_sc_max_mva, and it has no harmonics")
        if row.has("x0x_max"):
            zero_ratio = row.number("r0x0_max", ratio)
            reactance = row.number("x0x_max") * ohm / math.hypot(1, ratio)
            entry |= {"z0_ohm": reactance * math.hypot(1, zero_ratio), "r0_over_x0": zero_ratio}
        if not row.has("rx_max", "x0x_max"):
            draft.assume("Where rx_max is missing R/X is 0.1; where x0x_max is, Z0 = Z1", row.label)
    else:
        draft.warn("No s_sc_max_mva, so the grid is ideal and absorbs all harmonics", row.label)
    _add("sources", row, entry, net, draft)


def _add(
    section: str, row: Row, entry: dict[str, Any], net: Net, draft: Draft, suffix: str = ""
) -> None:
    bus = net.bus(row)
    place = {"node": bus.name, "in_service": row.in_service and bus.in_service}
    draft.add(section, row.name + suffix, row.label, place | entry)


def _kva(row: Row, p: str = "p_mw", q: str = "q_mvar") -> complex:
    return 1e3 * complex(row.number(p), row.number(q, 0))


def _power(row: Row, kva: complex) -> dict[str, Any]:
    scaling = row.number("scaling", 1)
    kva *= math.copysign(1, scaling)
    return {
        "connection": "delta" if row.text("type") == "delta" else "wye",
        "p_kw": kva.real,
        "q_kvar": kva.imag,
        "scale": abs(scaling),
        "model": "power",
    }


def _consumed(row: Row, kva: complex, draft: Draft) -> dict[str, Any]:
    entry = _power(row, kva)
    if is_passive := entry["p_kw"] >= 0:
        draft.assume("At harmonics a load is a series R-L or R-C of its power, and emits nothing")
    else:
        sentence = "Loads of negative power stay loads, and are open circuits at harmonics"
        draft.warn(sentence, row.label)
    return entry | {"harmonic_admittance": is_passive}


def _injected(row: Row, kva: complex, draft: Draft) -> dict[str, Any]:
    draft.warn(
        "Generators and storage are open circuits at harmonics; give them a harmonic impedance and "
        "a spectrum, or replace converters by followers",
        row.label,
    )
    return _power(row, kva)


def add_load(row: Row, net: Net, draft: Draft) -> None:
    entry = _consumed(row, _kva(row), draft)
    shares = {}
    for side in "pq":
        z, i = (row.number(f"const_{kind}_{side}_percent", 0) / 100 for kind in "zi")
        shares[f"{side}_zip"] = [z, i, 1 - z - i]
    if net.options["voltage_depend_loads"] and any(z or i for z, i, _ in shares.values()):
        entry |= {"model": "zip", **shares}
    _add("loads", row, entry, net, draft)


def add_storage(row: Row, net: Net, draft: Draft) -> None:
    _add("generators", row, _injected(row, -_kva(row), draft), net, draft)


def add_sgen(row: Row, net: Net, draft: Draft) -> None:
    kva = complex(_limited(row, "p_mw", net), _limited(row, "q_mvar", net))
    _add("generators", row, _injected(row, kva, draft), net, draft)


def _limited(row: Row, column: str, net: Net) -> float:
    """kW or kvar, within the limits that the net's options enforce."""
    low, high = _limits(row, column, net)
    value = 1e3 * row.number(column, 0 if column == "q_mvar" else None)
    return min(max(value, -math.inf if low is None else low), math.inf if high is None else high)


def _limits(row: Row, column: str, net: Net) -> list[float | None]:
    if not net.options[f"enforce_{column[0]}_lims"]:
        return [None, None]
    if column == "q_mvar" and row.cells.get("reactive_capability_curve"):
        sentence = "Curves of reactive capability are not carried over; the plain limits are"
        net.draft.warn(sentence, row.label)
        net.draft.expects_mismatch = True
    ends = f"min_{column}", f"max_{column}"
    finite = (abs(row.cells.get(end, math.inf)) < _NO_LIMIT for end in ends)
    return [1e3 * row.number(end) if has else None for end, has in zip(ends, finite, strict=True)]


def add_asymmetric(row: Row, net: Net, draft: Draft) -> None:
    """An entry for each phase that has power; in a delta, phase a stands for the branch ab."""
    is_load = row.table == "asymmetric_load"
    section, keys = ("loads", _consumed) if is_load else ("generators", _injected)
    powers = {p: _kva(row, f"p_{p}_mw", f"q_{p}_mvar") for p in PHASES}
    if not (used := {phase: kva for phase, kva in powers.items() if kva}):
        _add(section, row, keys(row, 0j, draft), net, draft)
    if len(used) > 1:
        draft.assume("Each phase is an entry of its own, such as NAME.a", row.label)
    for phase, kva in used.items():
        entry = keys(row, kva, draft)
        following = PHASES[(PHASES.index(phase) + 1) % 3]
        entry["phases"] = phase + following if entry["connection"] == "delta" else phase
        _add(section, row, entry, net, draft, f".{entry['phases']}" if len(used) > 1 else "")


def add_gen(row: Row, net: Net, draft: Draft) -> None:
    if row.cells.get("slack"):
        draft.assume("A generator that is the slack is a source", row.label)
        add_ext_grid(row, net, draft)
        return
    kw = _limited(row, "p_mw", net) * row.number("scaling", 1)
    entry = _injected(row, kw, draft) | {"p_kw": kw, "scale": 1.0, "connection": "wye"}
    if "gen" in net.results and row.in_service:
        entry["q_kvar"] = 1e3 * net.results["gen"]["q_mvar"].fillna(0)[row.index]
    if net.is_slack(net.bus(row)):
        draft.assume("At a slack bus a generator keeps its solved reactive power", row.label)
    else:
        low, high = _limits(row, "q_mvar", net)
        entry |= {"v_pu": row.positive("vm_pu"), "q_min_kvar": low, "q_max_kvar": high}
        if not net.options["enforce_q_lims"]:
            sentence = "Generators hold their voltage without limit, as enforce_q_lims is not saved"
            draft.assume(sentence)
    _add("generators", row, entry, net, draft)


def add_motor(row: Row, net: Net, draft: Draft) -> None:
    kw = 1e3 * row.number("pn_mech_mw") * row.number("loading_percent", 100)
    kw /= row.positive("efficiency_percent", 100)
    kvar = kw * math.tan(math.acos(min(row.positive("cos_phi"), 1)))
    _add("loads", row, _consumed(row, complex(kw, kvar), draft), net, draft)


def add_shunt(row: Row, net: Net, draft: Draft) -> None:
    if row.cells.get("step_dependency_table"):
        raise UnsupportedError("a shunt's power from a table of steps is not supported")
    volts = 1e3 * row.positive("vn_kv", net.bus(row).number("vn_kv")) / 3**0.5
    step = row.number("step", 1)
    kva = _kva(row) * (step or 1)
    row.cells["in_service"] = row.in_service and step != 0
    draft.assume("Shunts are grounded wyes")
    _add("shunts", row, parallel_shunt(kva) | {"v_rated_v": volts}, net, draft)


def add_ward(row: Row, net: Net, draft: Draft) -> None:
    _add("loads", row, _consumed(row, _kva(row, "ps_mw", "qs_mvar"), draft), net, draft)
    if kva := _kva(row, "pz_mw", "qz_mvar"):
        draft.assume("A ward's impedance is a shunt of its own, NAME.shunt", row.label)
        _add("shunts", row, parallel_shunt(kva) | {"loss_kw": kva.real}, net, draft, ".shunt")


def parallel_shunt(kva: complex) -> dict[str, Any]:
    """A resistor in parallel with an inductor or a capacitor."""
    key = "reactor_kvar" if kva.imag > 0 else "capacitor_kvar"
    return {key: abs(kva.imag), "loss_kw": kva.real if kva.real or not kva.imag else None}
