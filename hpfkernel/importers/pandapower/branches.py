"""Lines, impedances and switches."""

import cmath
import math
from typing import Any

import numpy as np

from hpfkernel.importers.draft import Draft, UnsupportedError
from hpfkernel.importers.pandapower.devices import add_ward, parallel_shunt
from hpfkernel.importers.pandapower.net import Net, Row

_PER_KELVIN = 4e-3  # of a line's resistance, where the net has no column alpha


def add_line(row: Row, net: Net, draft: Draft) -> None:
    if not row.has("r0_ohm_per_km", "x0_ohm_per_km"):
        sentence = "No zero-sequence data, so equal to the positive (real ones are 2 to 4 times it)"
        draft.warn(sentence, row.label)
    parallel = row.positive("parallel", 1)
    r1, x1, c1 = (row.number(f"{key}_per_km") for key in ("r_ohm", "x_ohm", "c_nf"))
    if net.options["consider_line_temperature"]:
        alpha = row.number("alpha", 0 if "alpha" in net.net["line"] else _PER_KELVIN)
        r1 *= 1 + alpha * (row.number("temperature_degree_celsius") - 20)
    zero = complex(row.number("r0_ohm_per_km", r1), row.number("x0_ohm_per_km", x1))
    c0, g1 = row.number("c0_nf_per_km", c1), row.number("g_us_per_km", 0)
    g0, km = row.number("g0_us_per_km", g1), row.number("length_km")
    charges = bool(c1 or c0 or g1 or g0)
    if not charges and _as_capacitor(
        row, km * complex(r1, x1) / parallel, km * zero / parallel, net
    ):
        return
    values = _sequence_data(row, complex(r1, x1) / parallel, zero / parallel, net)
    if min(c1, c0) < 0:
        draft.warn(
            "Negative capacitance, as in a grid's equivalent, stays so at harmonics", row.label
        )
        values |= {"c_nf_per_km": parallel * _matrix(c1, c0), "allow_negative": True}
    elif c1 or c0:
        values |= {"c1_nf_per_km": c1 * parallel, "c0_nf_per_km": c0 * parallel}
    if g1 or g0:
        values |= {"g1_us_per_km": g1 * parallel, "g0_us_per_km": g0 * parallel}
    name = (row.text("std_type") or "line") + (f" x{parallel:g}" if parallel != 1 else "")
    entry = {"type": draft.shared("line_types", name, row.label, values)}
    entry["length_m"] = 1e3 * km  # type: ignore[assignment]
    draft.assume("Lines have constant R, L and C over frequency")
    add_branch("lines", row, ("from_bus", "to_bus"), entry, net, draft, charges)


def add_impedance(row: Row, net: Net, draft: Draft) -> None:
    positive = complex(row.number("rft_pu"), row.number("xft_pu"))
    zero = complex(row.number("rft0_pu", positive.real), row.number("xft0_pu", positive.imag))
    backwards = {"rtf_pu": positive.real, "xtf_pu": positive.imag}
    backwards |= {"rtf0_pu": zero.real, "xtf0_pu": zero.imag}
    if any(row.number(key, value) != value for key, value in backwards.items()):
        raise UnsupportedError("its impedance depends on the direction")
    ends, mva = ("from_bus", "to_bus"), row.positive("sn_mva")
    from_kv, to_kv = (net.bus(row, end).number("vn_kv") for end in ends)
    ohms = positive * from_kv**2 / mva, zero * from_kv**2 / mva
    if from_kv != to_kv:
        draft.assume("An impedance between two voltage levels is a YNyn0 transformer", row.label)
        entry = {"s_kva": 1e3 * mva, "v_from_kv": from_kv, "v_to_kv": to_kv}
        entry |= signed_leakage(row, 100 * positive, 100 * zero, net)
        add_branch("transformers", row, ends, entry | {"vector_group": "YNyn0"}, net, draft)
    elif not _as_capacitor(row, *ohms, net):
        add_branch("lines", row, ends, as_line(row, *ohms, net, draft), net, draft)
    is_closed = row.in_service and all(net.bus(row, end).in_service for end in ends)
    for end, letter in zip(("from", "to"), "ft", strict=True):
        if admittance := complex(row.number(f"g{letter}_pu", 0), row.number(f"b{letter}_pu", 0)):
            sentence = "An impedance's shunts are grounded wyes of their own, such as NAME.to_shunt"
            draft.assume(sentence, row.label)
            place = {"node": net.bus(row, f"{end}_bus").name, "in_service": is_closed}
            shunt = place | parallel_shunt(1e3 * mva * admittance.conjugate())
            draft.add("shunts", f"{row.name}.{end}_shunt", row.label, shunt)


def add_xward(row: Row, net: Net, draft: Draft) -> None:
    """A ward, and behind an impedance a voltage that gives reactive power only."""
    add_ward(row, net, draft)
    bus, ohm = net.bus(row), complex(row.number("r_ohm"), row.number("x_ohm"))
    if not ohm:
        raise UnsupportedError("its r_ohm and x_ohm are both zero")
    draft.assume(
        "An extended ward also has a line NAME.impedance to a generator NAME.emf, which holds its "
        "voltage and is a short circuit at harmonics",
        row.label,
    )
    inner, state = net.new_node(f"{row.name}.emf", bus), {"in_service": row.in_service}
    line = {"from": bus.name, "to": inner, **as_line(row, ohm, ohm, net, draft)}
    draft.add("lines", f"{row.name}.impedance", row.label, line)
    kva = 1e3 * bus.number("vn_kv") ** 2 / abs(ohm)  # so that 100 % is its own impedance
    emf = {"node": inner, "p_kw": 0.0, "v_pu": row.positive("vm_pu")} | state
    if bus.in_service:
        harmonics = {"rated_kva": kva, "x_percent": 1e-4}
        draft.add("generators", f"{row.name}.emf", row.label, emf | harmonics)


def _as_capacitor(row: Row, ohm: complex, zero: complex, net: Net) -> bool:
    """Add a series capacitor, if this is the impedance of one."""
    if is_one := ohm.imag < 0 <= ohm.real and ohm == zero:
        net.draft.warn(
            "A negative reactance is taken for a series capacitor; at harmonics that is wrong for "
            "a leg of a transformer's star equivalent",
            row.label,
        )
        entry = {"x_ohm": -ohm.imag, "r_ohm": ohm.real}
        add_branch("series_capacitors", row, ("from_bus", "to_bus"), entry, net, net.draft)
    return is_one


def _is_negative(row: Row, net: Net, *impedances: complex) -> bool:
    if is_negative := any(min(z.real, z.imag) < 0 for z in impedances):
        sentence = (
            "Negative R or X, as in a grid's equivalent, stays a negative R or L at harmonics"
        )
        net.draft.warn(sentence, row.label)
    return is_negative


def signed_leakage(row: Row, positive: complex, zero: complex | None, net: Net) -> dict[str, Any]:
    """A transformer's keys for these impedances in percent."""
    keys: dict[str, Any] = {"r_percent": positive.real, "x_percent": positive.imag}
    if zero is not None:
        keys |= {"r0_percent": zero.real, "x0_percent": zero.imag}
    return keys | {"allow_negative": _is_negative(row, net, positive, zero or 0j) or None}


def add_switch(row: Row, net: Net, draft: Draft) -> None:
    """Those at lines and transformers are taken with their branch."""
    if row.text("et") != "b":
        if row.cells.get("closed", True):
            draft.assume("Closed switches at lines and transformers are part of their branch")
        return
    row.cells["in_service"] = row.cells.get("closed", True)
    if ohm := row.number("z_ohm", 0):
        impedance = cmath.rect(ohm, math.atan2(1, net.options["switch_rx_ratio"]))
        entry = as_line(row, impedance, impedance, net, draft)
        add_branch("lines", row, ("bus", "element"), entry, net, draft)
    else:
        add_branch("switches", row, ("bus", "element"), {}, net, draft)


def as_line(row: Row, positive: complex, zero: complex, net: Net, draft: Draft) -> dict[str, Any]:
    draft.assume("Series impedances are lines of 1 m", row.label)
    values = _sequence_data(row, 1e3 * positive, 1e3 * zero, net)
    return {"type": draft.shared("line_types", row.name, row.label, values), "length_m": 1.0}


def _matrix(positive: complex, zero: complex) -> np.ndarray:
    return positive * np.eye(3) + (zero - positive) / 3


def _sequence_data(row: Row, positive: complex, zero: complex, net: Net) -> dict[str, Any]:
    if _is_negative(row, net, positive, zero):
        ohm = _matrix(positive, zero)
        return {
            "r_ohm_per_km": ohm.real,
            "l_mh_per_km": 1e3 * ohm.imag / net.omega,
            "allow_negative": True,
        }
    return {
        "r1_ohm_per_km": positive.real,
        "r0_ohm_per_km": zero.real,
        "l1_mh_per_km": 1e3 * positive.imag / net.omega,
        "l0_mh_per_km": 1e3 * zero.imag / net.omega,
    }


def add_branch(
    section: str,
    row: Row,
    columns: tuple[str, str],
    entry: dict[str, Any],
    net: Net,
    draft: Draft,
    charges: bool = False,
) -> None:
    """`charges` tells whether it draws current when one end is open."""
    first, second = buses = [net.bus(row, column) for column in columns]
    if first is second:
        raise UnsupportedError("both of its ends are on one bus")
    if section != "transformers" and first.number("vn_kv") != second.number("vn_kv"):
        raise UnsupportedError("it joins buses of different vn_kv")
    kind = {"line": "l", "trafo": "t"}.get(row.table)
    opened = [(kind, row.index, b.index) in net.open_switches or not b.in_service for b in buses]
    stays_live = charges and (row.table == "line" or (first.in_service and second.in_service))
    if net.options["neglect_open_switch_branches"]:
        stays_live &= not any((kind, row.index, b.index) in net.open_switches for b in buses)
    half_open = row.in_service and stays_live and sum(opened) == 1
    open_at = ("from" if opened[0] else "to") if half_open else None
    state = {"in_service": row.in_service and not any(opened), "open_at": open_at}
    ends = {"from": first.name, "to": second.name}
    draft.add(section, row.name, row.label, ends | entry | state)
