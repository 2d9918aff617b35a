"""`hpfkernel.modes`: what oscillates, who takes part, and what to change."""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from hpfkernel.blocks.filter import ZERO_SEQUENCE
from hpfkernel.case import Case
from hpfkernel.case.numbers import numbers_of
from hpfkernel.files import InputError
from hpfkernel.kinds import REFERENCES
from hpfkernel.results import Solution
from hpfkernel.solvers.single import operating_point
from hpfkernel.stability.hill import Hill
from hpfkernel.stability.results import Mode, Modes
from hpfkernel.stability.search import GROWING, Search

MAX_HZ = 1e7
# An L filter can undamp a cable's resonance at a megahertz. A large grid has too many to follow.
_SMALL_GRIDS_HZ, _LARGE_GRIDS_HZ = 3e6, 5e4
_WIDE_CONDUCTORS, _WIDE_CONVERTERS = 30, 3  # up to these, five sidebands are cheap
_FINER_UNKNOWNS, _FINER_ORDERS = 10_000, 10
_CONVERTERS_SHARE = 0.1  # of the participation, from which a mode is a converter's
_PASSIVE_MODES = 2
_EXAMINED = 40
_LEAST_SHARE = 1e-3
_NEUTRAL = 1e-6  # 1/s
_NUDGE = 1e-4  # relative
_VARIED_UNKNOWNS = 150_000  # numbers that are varied, times the pencil's size
_LEAST_VARIED = 8

Pair = tuple[complex, np.ndarray]  # an eigenvalue and its vector


def modes(
    case: Case | Solution,
    count: int = 6,
    *,
    max_hz: float | None = None,
    sensitivities: bool = True,
) -> Modes:
    """Find the weakest small-signal modes about a case's steady state.

    Args:
        case: A case, or a solution whose case is taken.
        count: The most converter modes to list. The two slowest passive modes come on top.
        max_hz: The top of the band that is searched, in Hz, from order 10 to 10 MHz. By default
            3 MHz, or 50 kHz on a large grid.
        sensitivities: Also find which numbers of the case move each mode, by solving it again
            for each.

    Returns:
        The modes, the weakest first, and the verdict on stability.

    Raises:
        UnsolvedError: The case has no solution.
        InputError: `count` or `max_hz` is out of range.
    """
    case = case.case if isinstance(case, Solution) else case
    if not (count >= 1 and (max_hz is None or 10 * case.frequency_hz <= max_hz <= MAX_HZ)):
        raise InputError(f"count must be at least 1, and max_hz from order 10 to {MAX_HZ:,.0f}")
    with np.errstate(all="ignore"):
        search = started_search(case)
        max_hz = max_hz or (_SMALL_GRIDS_HZ if search.is_small else _LARGE_GRIDS_HZ)
        search.look_everywhere(2 * np.pi * max_hz)
        found = sorted(
            described(search, count, _finer(search.hill)), key=lambda x: -x[0].growth_rate
        )
        if sensitivities:
            found = list(_with_sensitivities(search.hill, found))
    grows = any(mode.growth_rate > 0 for mode, _ in found)
    complete = search.counted is not None and search.found >= search.counted
    return Modes(
        case,
        tuple(mode for mode, _ in found),
        (0.0, float(max_hz)),
        complete,
        False if grows else complete or None,
        search.hill.grid.passive.assumptions,
    )


def started_search(case: Case, is_quick: bool = False) -> Search:
    solved = operating_point(case.with_values({"solver.method": "auto"}), declared=True)
    units = [unit for unit in (*case.formers.values(), *case.followers.values()) if unit.in_service]
    terms = {0}.union(*(case.converter_types[unit.type].term_orders for unit in units))
    is_small = len(case.topology.conductors) <= _WIDE_CONDUCTORS and len(units) <= _WIDE_CONVERTERS
    reach = max(4 if is_small and not is_quick else 2, max(terms)) * bool(units)
    step = 1 if any(order % 2 for order in terms) else 2
    search = Search(Hill(solved, np.arange(-reach, reach + 1, step)))
    search.look_at_low_frequencies()
    return search


def _finer(hill: Hill) -> Hill | None:
    """With the sidebands that the solution's own harmonics reach, where that is cheap."""
    if not hill.converters or hill.pencil.size > _FINER_UNKNOWNS:
        return None
    reach, step = hill.window[-1] + _FINER_ORDERS, hill.window[1] - hill.window[0]
    return Hill(hill.solved, np.arange(-reach, reach + 1, step), hill.grid)


def described(search: Search, count: int, finer: Hill | None = None) -> Iterator[tuple[Mode, Pair]]:
    """The weakest first. Each costs a factorisation, so a crowd of passive ones is passed over."""
    hill, left_to_find, examined = search.hill, {"converter": count, "passive": _PASSIVE_MODES}, 0
    seen = np.empty(0, complex)
    for index in search.weakest():
        in_grid, at_ports = hill.currents(search.vectors[index])
        is_quiet = at_ports.sum() < 1e-6 * in_grid.max() and search.values[index].real < GROWING
        if not left_to_find["passive"] and (is_quiet or not hill.converters):
            continue
        rough, left, right = hill.pencil.refined(search.values[index], search.vectors[index])
        value = finer.pencil.refined(rough)[0] if finer else rough
        if search.is_among(value, seen):
            continue
        seen = np.append(seen, value)
        shares = hill.participation(left, right)
        active = sum(
            share for (_, block), share in shares.items() if block not in ("", ZERO_SEQUENCE)
        )
        is_converters = bool(hill.converters) and (
            active > _CONVERTERS_SHARE or value.real > GROWING
        )
        sideband = hill.window[(at_ports if is_converters and at_ports.any() else in_grid).argmax()]
        mode = Mode(
            # A passive circuit cannot grow; rounding must not decide a verdict.
            0.0
            if abs(value.real) < _NEUTRAL
            else value.real
            if is_converters
            else min(value.real, 0),
            float(abs(value.imag + sideband * hill.omega) / (2 * np.pi)),
            "converter" if is_converters else "passive",
            _summed(shares, 0),
            _summed(shares, 1),
        )
        if left_to_find[mode.kind]:
            left_to_find[mode.kind] -= 1
            yield mode, (rough, right)
        if not left_to_find["converter"] or (examined := examined + 1) == _EXAMINED:
            return


def _summed(shares: dict[tuple[str, str], float], by: int) -> dict[str, float]:
    sums: dict[str, float] = defaultdict(float)
    for key, share in shares.items():
        sums[key[by]] += share
    ranked = sorted(sums.items(), key=lambda item: -item[1])
    return {
        name: share
        for name, share in ranked
        if name and (share > _LEAST_SHARE or name == ranked[0][0])
    }


def _with_sensitivities(hill: Hill, found: list[tuple[Mode, Pair]]) -> Iterator[tuple[Mode, Pair]]:
    """Each number is nudged, the case solved again, and every mode followed to its new place."""
    case, changes = hill.case, [{} for _ in found]  # type: ignore[var-annotated]
    paths = list(dict.fromkeys(_suspects(case, [mode for mode, _ in found])))
    for path, number in paths[: max(_LEAST_VARIED, _VARIED_UNKNOWNS // hill.pencil.size)]:
        with suppress(InputError):  # the number is at a bound
            solved = operating_point(case.with_values({path: number * (1 - _NUDGE)}), declared=True)
            is_converters = path.startswith(("converter_types.", "followers.", "formers."))
            pencil = Hill(solved, hill.window, hill.grid if is_converters else None).pencil
            for own, (_, (value, vector)) in zip(changes, found, strict=True):
                moved = (value - pencil.refined(value, vector)[0]).real
                own[path] = float(np.sign(number) * moved / _NUDGE / 100)
    for own, (mode, pair) in zip(changes, found, strict=True):
        ranked = sorted(own.items(), key=lambda item: -abs(item[1]))
        felt = {path: x for path, x in ranked if abs(x) > 1e-5 * abs(mode.growth_rate) + _NEUTRAL}
        yield replace(mode, sensitivities=felt), pair


def _suspects(case: Case, found: list[Mode]) -> Iterator[tuple[str, float]]:
    """The numbers of each mode's leading elements and of their types, and the sources' strength."""
    sections: dict[str, list[str]] = defaultdict(list)
    for section, name, _ in case.elements():
        sections[name].append(section)
    ordered = sorted(found, key=lambda mode: mode.kind == "passive")
    for mode in ordered:
        for name in list(mode.participation)[:2]:
            for section in sections[name]:
                key, home = REFERENCES.get(section, ("", ""))
                if key == "type":
                    yield from numbers_of(case, home, getattr(case, section)[name].type)
                yield from numbers_of(case, section, name)
        for name in case.sources:
            own = numbers_of(case, "sources", name)
            yield from (item for item in own if item[0].endswith(("z_sc_ohm", "s_sc_mva")))
