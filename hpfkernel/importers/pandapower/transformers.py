"""Transformers of two and three windings."""

import cmath
import math
import re

from hpfkernel.importers.draft import Draft, UnsupportedError
from hpfkernel.importers.pandapower.branches import add_branch, signed_leakage
from hpfkernel.importers.pandapower.net import Net, Row

_ZIGZAG_FACTOR = 1.1547  # by which it raises the zero-sequence admittance of Yzn
_SIDES = ("hv", "mv", "lv")
_CORE_SHARES = {"hv": 0.5, "star": 1.0}  # of the hv leg, by where the net puts the losses


def add_trafo(row: Row, net: Net, draft: Draft) -> None:
    _refuse_tables(row)
    leakage = _leakage(row.number("vk_percent"), row.number("vkr_percent"))
    iron, magnetising = _core(row, row.positive("sn_mva"))
    share = row.number("leakage_reactance_ratio_hv", 0.5) if iron or magnetising else 1
    if net.options["trafo_model"] == "pi" and (core := complex(iron, -magnetising)):
        stretch = 1 + leakage * core / 4e4  # to the T circuit that equals the pi
        leakage, core, share = leakage / stretch, core * stretch, 0.5
        iron, magnetising = max(core.real, 0), max(-core.imag, 0)
    _warn_of_idle_taps(row, draft)
    hv_tap, lv_tap = _tap(row, "hv"), _tap(row, "lv")
    shift = row.number("shift_degree", 0) + math.degrees(cmath.phase(hv_tap / lv_tap))
    hv, lv = _windings(row, draft)
    clock, shift_deg = _clock(row, row.number("shift_degree", 0), shift, (hv, lv), draft)
    zero, zero_core = _zero_sequence(row, hv, lv, draft)
    entry = {
        "s_kva": 1e3 * row.number("sn_mva") * row.positive("parallel", 1),
        "v_from_kv": row.positive("vn_hv_kv"),
        "v_to_kv": row.positive("vn_lv_kv"),
        **signed_leakage(row, leakage, zero, net),
        "vector_group": f"{hv.upper()}{lv}{clock}",
        "shift_deg": shift_deg,
        "tap_from_pu": abs(hv_tap),
        "tap_to_pu": abs(lv_tap),
        "iron_loss_percent": iron,
        "magnetising_percent": magnetising,
        "from_share": share,
        **zero_core,
    }
    charges = bool(iron or magnetising) or "n" in hv + lv
    add_branch("transformers", row, ("hv_bus", "lv_bus"), entry, net, draft, charges)


def add_trafo3w(row: Row, net: Net, draft: Draft) -> None:
    """pandapower has a star of three two-winding units; ours has what lies between each two."""
    _refuse_tables(row)
    _warn_of_idle_taps(row, draft)
    taps, mva = [_tap(row, side) for side in _SIDES], row.positive("sn_hv_mva")
    # At the star point a tap leaves its leg's ohms as they are; at the terminals they follow it.
    scales = [abs(tap) ** (-2 * bool(row.cells.get("tap_at_star_point"))) for tap in taps]
    place = row.text("loss_side") or net.options["trafo3w_losses"].lower()
    iron, magnetising = (part / (scales[0] if place == "hv" else 1) for part in _core(row, mva))
    if place not in _CORE_SHARES and (iron or magnetising):
        draft.warn(f"The core is at the star point, not on the {place} leg", row.label)
        draft.expects_mismatch = True
    kinds = _three_windings(row, draft)
    clocks, shifts = {}, {}
    for side, tap, kind in zip(_SIDES[1:], taps[1:], kinds[1:], strict=True):
        rated = row.number(f"shift_{side}_degree", 0)
        shift = rated + math.degrees(cmath.phase(taps[0] / tap))
        clocks[side], shifts[side] = _clock(row, rated, shift, (kinds[0], kind), draft)
    hv_mv, *to_lv = _between_windings(row, "", scales)
    hv_mv0, to_lv0 = None, []
    if row.has(*(f"vk0_{side}_percent" for side in _SIDES)):
        hv_mv0, *to_lv0 = _between_windings(row, "0", scales)
    elif "yn" in kinds:
        draft.warn("No zero-sequence data, so equal to the positive", row.label)
    nodes = [_terminal(row, side, net, draft) for side in _SIDES]
    third = {
        "node": nodes[2],
        "v_kv": row.positive("vn_lv_kv"),
        "tap_pu": abs(taps[2]),
        "vector_group": f"{kinds[2]}{clocks['lv']}",
        "shift_deg": shifts["lv"],
        "r_percent": [z.real for z in to_lv],
        "x_percent": [z.imag for z in to_lv],
        "r0_percent": [z.real for z in to_lv0] or None,
        "x0_percent": [z.imag for z in to_lv0] or None,
    }
    entry = {
        "from": nodes[0],
        "to": nodes[1],
        "in_service": row.in_service,
        "s_kva": 1e3 * mva,
        "v_from_kv": row.positive("vn_hv_kv"),
        "v_to_kv": row.positive("vn_mv_kv"),
        **signed_leakage(row, hv_mv, hv_mv0, net),
        "vector_group": f"{kinds[0].upper()}{kinds[1]}{clocks['mv']}",
        "shift_deg": shifts["mv"],
        "tap_from_pu": abs(taps[0]),
        "tap_to_pu": abs(taps[1]),
        "iron_loss_percent": iron,
        "magnetising_percent": magnetising,
        "core_share": _CORE_SHARES.get(place, 1.0) if iron or magnetising else None,
        "further_windings": [third],
    }
    draft.add("transformers", row.name, row.label, entry)


def _between_windings(row: Row, sequence: str, scales: list[float]) -> list[complex]:
    """In percent on sn_hv_mva: hv to mv, hv to lv, and mv to lv, with each leg scaled.

    The net's columns hv, mv and lv are from that winding to the next, on the smaller rating.
    """
    ratings = [row.positive(f"sn_{side}_mva") for side in _SIDES]
    hv_mv, mv_lv, lv_hv = (
        _leakage(*(row.number(f"{key}{sequence}_{side}_percent") for key in ("vk", "vkr")))
        * ratings[0]
        / min(ratings[index], ratings[(index + 1) % 3])
        for index, side in enumerate(_SIDES)
    )
    half = (hv_mv + mv_lv + lv_hv) / 2
    hv, mv, lv = ((half - z) * k for z, k in zip((mv_lv, lv_hv, hv_mv), scales, strict=True))
    return [hv + mv, hv + lv, mv + lv]


def _terminal(row: Row, side: str, net: Net, draft: Draft) -> str:
    """The node of one of three windings. One that is cut off ends before an open switch."""
    bus = net.bus(row, f"{side}_bus")
    if bus.in_service and ("t3", row.index, bus.index) not in net.open_switches:
        return bus.name
    draft.assume("An open winding ends in a node of its own, before NAME.SIDE_switch", row.label)
    node = net.new_node(f"{row.name}.{side}_end", bus)
    switch = {"from": bus.name, "to": node, "in_service": False}
    draft.add("switches", f"{row.name}.{side}_switch", row.label, switch)
    return node


def _three_windings(row: Row, draft: Draft) -> tuple[str, ...]:
    if not (group := row.text("vector_group").lower()):
        draft.warn("No vector group, so YN, and yn or d as the phase shifts say", row.label)
        clocks = (round(row.number(f"shift_{side}_degree", 0) / 30) for side in _SIDES[1:])
        return "yn", *("d" if clock % 2 else "yn" for clock in clocks)
    if not (match := re.fullmatch(r"(d|yn?)\d*" * 3, group)):
        raise UnsupportedError(f"the vector group {row.text('vector_group')} is not supported")
    return match.groups()


def _refuse_tables(row: Row) -> None:
    if row.cells.get("tap_dependency_table") or row.cells.get("tap_dependent_impedance"):
        raise UnsupportedError("impedances and ratios from a table of taps are not supported")


def _core(row: Row, mva: float) -> tuple[float, float]:
    """The active and the reactive no-load current, in percent."""
    iron = row.number("pfe_kw", 0) / mva / 10
    return iron, math.sqrt(max(row.number("i0_percent", 0) ** 2 - iron**2, 0))


def _clock(
    row: Row, rated_deg: float, shift_deg: float, kinds: tuple[str, str], draft: Draft
) -> tuple[int, float]:
    """The clock number nearest to the rated shift that these windings allow, and what is left."""
    odd = kinds[0].startswith("y") != kinds[1].startswith("y")
    clock = 2 * math.floor((rated_deg / 30 - odd) / 2 + 0.5) + odd
    if rest := round(shift_deg - 30 * clock, 10):
        draft.assume("The phase shift is not its vector group's; shift_deg has the rest", row.label)
    return clock % 12, rest


def _leakage(whole: float, real: float) -> complex:
    """As in pandapower, a negative vk stands for a negative reactance."""
    if not whole or abs(real) > abs(whole):
        raise UnsupportedError(
            "its short-circuit voltage vk must not be 0, nor below its real part"
        )
    return complex(real, math.copysign(math.sqrt(whole**2 - real**2), whole))


def _idle_tap(row: Row, changer: str) -> str:
    """The empty column for which pandapower ignores a tap changer, if there is one."""
    needed = [f"{changer}_{key}" for key in ("pos", "side", "neutral", "changer_type")]
    if row.cells.get("tap_at_star_point"):
        needed.append(f"{changer}_step_degree")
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


def _zero_sequence(
    row: Row, hv: str, lv: str, draft: Draft
) -> tuple[complex | None, dict[str, float]]:
    """pandapower has a T circuit; unless both sides are grounded wyes, one side sees all of it."""
    if "n" not in hv + lv:
        return None, {}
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
    return leakage + neutral, keys
