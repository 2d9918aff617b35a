"""Lines, transformers, impedances and switches."""

import cmath
import math
import re
from typing import Any

from hpfkernel.importers.draft import Draft, UnsupportedError
from hpfkernel.importers.pandapower.net import Net, Row

_PER_KELVIN = 4e-3  # of a line's resistance, where the net has no column alpha
_ZIGZAG_FACTOR = 1.1547  # by which it raises the zero-sequence admittance of Yzn


def add_line(row: Row, net: Net, draft: Draft) -> None:
    if row.number("g_us_per_km", 0) or row.number("g0_us_per_km", 0):
        raise UnsupportedError("a line's shunt conductance is not supported; set it to 0")
    if not row.has("r0_ohm_per_km", "x0_ohm_per_km"):
        sentence = "No zero-sequence data, so equal to the positive (real ones are 2 to 4 times it)"
        draft.warn(sentence, row.label)
    parallel = row.positive("parallel", 1)
    r1, x1, c1 = (row.number(f"{key}_per_km") for key in ("r_ohm", "x_ohm", "c_nf"))
    if net.options["consider_line_temperature"]:
        alpha = row.number("alpha", 0 if "alpha" in net.net["line"] else _PER_KELVIN)
        r1 *= 1 + alpha * (row.number("temperature_degree_celsius") - 20)
    zero = complex(row.number("r0_ohm_per_km", r1), row.number("x0_ohm_per_km", x1))
    values = _sequence_data(complex(r1, x1) / parallel, zero / parallel, net)
    if (c0 := row.number("c0_nf_per_km", c1)) or c1:
        values |= {"c1_nf_per_km": c1 * parallel, "c0_nf_per_km": c0 * parallel}
    name = (row.text("std_type") or "line") + (f" x{parallel:g}" if parallel != 1 else "")
    entry = {"type": draft.shared("line_types", name, row.label, values)}
    entry["length_m"] = 1e3 * row.number("length_km")  # type: ignore[assignment]
    draft.assume("Lines have constant R, L and C over frequency")
    _add("lines", row, ("from_bus", "to_bus"), entry, net, draft, charges=bool(c1 or c0))


def add_impedance(row: Row, net: Net, draft: Draft) -> None:
    positive = complex(row.number("rft_pu"), row.number("xft_pu"))
    zero = complex(row.number("rft0_pu", positive.real), row.number("xft0_pu", positive.imag))
    backwards = {"rtf_pu": positive.real, "xtf_pu": positive.imag}
    backwards |= {"rtf0_pu": zero.real, "xtf0_pu": zero.imag}
    shunts = (
        f"{kind}{end}{sequence}_pu" for kind in "gb" for end in "ft" for sequence in ("", "0")
    )
    if any(row.number(key, value) != value for key, value in backwards.items()):
        raise UnsupportedError("its impedance depends on the direction")
    if any(row.number(key, 0) for key in shunts) or min(positive.real, positive.imag) < 0:
        raise UnsupportedError("only a series resistance and inductance is supported")
    base_ohm = net.bus(row, "from_bus").number("vn_kv") ** 2 / row.positive("sn_mva")
    entry = _as_line(row, positive * base_ohm, zero * base_ohm, net, draft)
    _add("lines", row, ("from_bus", "to_bus"), entry, net, draft)


def add_switch(row: Row, net: Net, draft: Draft) -> None:
    """Those at lines and transformers are taken with their branch."""
    if row.text("et") != "b":
        if row.cells.get("closed", True):
            draft.assume("Closed switches at lines and transformers are part of their branch")
        return
    row.cells["in_service"] = row.cells.get("closed", True)
    if ohm := row.number("z_ohm", 0):
        impedance = cmath.rect(ohm, math.atan2(1, net.options["switch_rx_ratio"]))
        entry = _as_line(row, impedance, impedance, net, draft)
        _add("lines", row, ("bus", "element"), entry, net, draft)
    else:
        _add("switches", row, ("bus", "element"), {}, net, draft)


def _as_line(row: Row, positive: complex, zero: complex, net: Net, draft: Draft) -> dict[str, Any]:
    draft.assume("Series impedances are lines of 1 m", row.label)
    values = _sequence_data(1e3 * positive, 1e3 * zero, net)
    return {"type": draft.shared("line_types", row.name, row.label, values), "length_m": 1.0}


def _sequence_data(positive: complex, zero: complex, net: Net) -> dict[str, float]:
    return {
        "r1_ohm_per_km": positive.real,
        "r0_ohm_per_km": zero.real,
        "l1_mh_per_km": 1e3 * positive.imag / net.omega,
        "l0_mh_per_km": 1e3 * zero.imag / net.omega,
    }


def _add(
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


def add_trafo(row: Row, net: Net, draft: Draft) -> None:
    if row.cells.get("tap_dependency_table") or row.cells.get("tap_dependent_impedance"):
        raise UnsupportedError("impedances and ratios from a table of taps are not supported")
    leakage = _leakage(row.positive("vk_percent"), row.number("vkr_percent"))
    iron = row.number("pfe_kw", 0) / row.positive("sn_mva") / 10
    magnetising = math.sqrt(max(row.number("i0_percent", 0) ** 2 - iron**2, 0))
    share = row.number("leakage_reactance_ratio_hv", 0.5) if iron or magnetising else 1
    if net.options["trafo_model"] == "pi" and (core := complex(iron, -magnetising)):
        stretch = 1 + leakage * core / 4e4  # to the T circuit that equals the pi
        leakage, core, share = leakage / stretch, core * stretch, 0.5
        iron, magnetising = max(core.real, 0), max(-core.imag, 0)
    _warn_of_idle_taps(row, draft)
    hv_tap, lv_tap = _tap(row, "hv"), _tap(row, "lv")
    shift = row.number("shift_degree", 0) + math.degrees(cmath.phase(hv_tap / lv_tap))
    hv, lv = _windings(row, draft)
    odd = hv.startswith("y") != lv.startswith("y")
    clock = 2 * math.floor((row.number("shift_degree", 0) / 30 - odd) / 2 + 0.5) + odd
    if shift_deg := round(shift - 30 * clock, 10):
        draft.assume("The phase shift is not its vector group's; shift_deg has the rest", row.label)
    entry = {
        "s_kva": 1e3 * row.number("sn_mva") * row.positive("parallel", 1),
        "v_from_kv": row.positive("vn_hv_kv"),
        "v_to_kv": row.positive("vn_lv_kv"),
        "r_percent": leakage.real,
        "x_percent": leakage.imag,
        "vector_group": f"{hv.upper()}{lv}{clock % 12}",
        "shift_deg": shift_deg,
        "tap_from_pu": abs(hv_tap),
        "tap_to_pu": abs(lv_tap),
        "iron_loss_percent": iron,
        "magnetising_percent": magnetising,
        "from_share": share,
        **_zero_sequence(row, hv, lv, draft),
    }
    charges = bool(iron or magnetising) or "n" in hv + lv
    _add("transformers", row, ("hv_bus", "lv_bus"), entry, net, draft, charges)


def _leakage(whole: float, real: float) -> complex:
    if not 0 <= real <= whole:
        raise UnsupportedError("the real part of its short-circuit voltage must be from 0 to vk")
    return complex(real, math.sqrt(whole**2 - real**2))


def _idle_tap(row: Row, changer: str) -> str:
    """The empty column for which pandapower ignores a tap changer, if there is one."""
    needed = [f"{changer}_{key}" for key in ("pos", "side", "neutral", "changer_type")]
    if not row.has(f"{changer}_step_degree"):
        needed.append(f"{changer}_step_percent")
    return next((column for column in needed if not row.text(column)), "")


def _warn_of_idle_taps(row: Row, draft: Draft) -> None:
    for changer in ("tap", "tap2"):
        neutral = row.number(f"{changer}_neutral", 0)
        position = row.number(f"{changer}_pos", neutral)
        if position != neutral and (column := _idle_tap(row, changer)):
            draft.warn(
                f"The tap position is not applied, as in pandapower, since {column} is empty; fill "
                "it in, or set tap_from_pu or tap_to_pu in the case",
                f"{row.label} at {changer}_pos {position:g}",
            )


def _tap(row: Row, side: str) -> complex:
    """The factor on that side's rated voltage."""
    factor = 1 + 0j
    for changer in ("tap", "tap2"):
        if row.text(f"{changer}_side") != side or _idle_tap(row, changer):
            continue
        steps = row.number(f"{changer}_pos") - row.number(f"{changer}_neutral")
        change = steps * row.number(f"{changer}_step_percent", 0) / 100
        angle = math.radians(row.number(f"{changer}_step_degree", 0))
        kind = row.text(f"{changer}_changer_type")
        if kind in {"Ratio", "Symmetrical"}:
            factor *= 1 + cmath.rect(change, angle)
        elif kind == "Ideal" and abs(change) <= 2:
            factor *= cmath.rect(1, steps * angle if angle else 2 * math.asin(change / 2))
        elif kind:
            raise UnsupportedError(f"this tap changer of type {kind} is not supported")
    return factor


def _windings(row: Row, draft: Draft) -> tuple[str, str]:
    if not (group := row.text("vector_group").lower()):
        draft.warn("No vector group, so Dyn", row.label)
        return "d", "yn"
    if not (match := re.fullmatch(r"(d|[yz]n?)(d|[yz]n?)\d*", group)):
        raise UnsupportedError(f"the vector group {row.text('vector_group')} is unknown")
    return match[1], match[2]


def _zero_sequence(row: Row, hv: str, lv: str, draft: Draft) -> dict[str, float]:
    """pandapower has a T circuit; unless both sides are grounded wyes, one side sees all of it."""
    if "n" not in hv + lv:
        return {}
    if not row.has("vk0_percent"):
        draft.warn("No zero-sequence data, so equal to the positive", row.label)
    leakage = _leakage(
        row.number("vk0_percent", 0) or row.number("vk_percent"),
        row.number("vkr0_percent", 0) or row.number("vkr_percent"),
    )
    grounded_kv = row.number("vn_hv_kv" if "n" in hv else "vn_lv_kv")
    neutral = complex(row.number("rn_ohm", 0), row.number("xn_ohm", 0))
    neutral *= 300 * row.number("sn_mva") * row.number("parallel", 1) / grounded_kv**2
    share = row.number("si0_hv_partial", 0.5)
    size = abs(leakage) * row.number("mag0_percent", 0) / 100
    core = cmath.rect(size, math.atan2(1, row.number("mag0_rx", 0)))
    own, other = (share, lv) if "n" in hv else (1 - share, hv)
    keys: dict[str, float] = {}
    if core and hv == lv == "yn":
        keys = {"rm0_percent": round(core.real, 10), "xm0_percent": core.imag, "from_share0": share}
    elif hv == "zn":
        leakage *= share
    elif core and other == "d":
        rest = (1 - own) * leakage
        leakage = own * leakage + rest * core / (rest + core)
    elif core:
        leakage = (own * leakage + core) / (_ZIGZAG_FACTOR if lv == "zn" else 1)
    return {"r0_percent": (leakage + neutral).real, "x0_percent": (leakage + neutral).imag, **keys}
