"""A transformer's equations: ideal ratios, leakage impedances and a magnetising branch."""

from itertools import count
from typing import Any, NamedTuple

import numpy as np

from hpfkernel.elements.opening import as_switched
from hpfkernel.elements.stamp import OPEN_OHM, Context, Stamp
from hpfkernel.elements.transformer import Transformer
from hpfkernel.elements.windings import (
    COMMON,
    Coils,
    alpha_beta,
    coils_of,
    leakage_of,
    magnetising_of,
    many_winding_stamps,
)

_PLACES: Any = {"from_node": True, "to_node": True, "further_windings": {"__all__": {"node"}}}


class _Cores(NamedTuple):
    """Like T circuits. Each row takes a side's phase voltages to the voltage of one winding."""

    near: np.ndarray  # (core, from terminal); zero for a winding that is closed on itself
    far: np.ndarray  # (core, to terminal)
    leakage: np.ndarray  # (order, case), per unit; its real part is the DC resistance at order 0
    magnetising: np.ndarray | None = None  # (order, case), per-unit admittance
    from_share: float = 1.0


def transformer_stamps(unit: Transformer, context: Context) -> list[Stamp]:
    """A feeder's many service transformers are of a few designs, so each is worked out once."""
    coils = coils_of(unit, context)
    design = unit.model_dump_json(exclude=_PLACES), *(len(coil.terminals) for coil in coils)
    if (key := (_design_stamps, design)) not in context.shared:
        context.shared[key] = _design_stamps(unit, coils, context.h), None
    ends = [terminal for coil in coils for terminal in coil.terminals]
    stamps = [
        Stamp(tuple(ends[k] for k in own.terminals), own.incidence, own.matrix, own.is_impedance)
        for own in context.shared[key][0]
    ]
    return as_switched(unit, stamps, context)


def _design_stamps(unit: Transformer, coils: list[Coils], h: np.ndarray) -> list[Stamp]:
    """With the coils' terminals numbered from 0."""
    numbers = count()
    coils = [c._replace(terminals=tuple(next(numbers) for _ in c.terminals)) for c in coils]
    if unit.further_windings:
        stamps = many_winding_stamps(unit, coils, h)
    else:
        stamps = _two_winding_stamps(unit, coils[0], coils[1], h)
    if unit.antifloat_ppm:
        siemens = _antifloat(unit, h)[:, None] * unit.core_va
        for coil in coils:
            # OpenDSS has one at each end of each winding, and one more at a star point.
            counts = np.full(len(coil.terminals), 2 / 3 if coil.side.kind == "d" else 1.0)
            counts[3:] = 4
            each = siemens * counts[:, None] / coil.side.volts**2
            stamps.append(Stamp(coil.terminals, np.eye(len(counts)), each))
    return stamps


def _two_winding_stamps(unit: Transformer, near: Coils, far: Coils, h: np.ndarray) -> list[Stamp]:
    """Impedances are referred to the to side, at its tap."""
    kinds = _three_phase(unit, h) if unit.group else [_main_cores(unit, np.eye(1), np.eye(1), h)]
    ratio, base_ohm = far.volts / near.volts, far.volts**2 / unit.core_va
    wired = (c._replace(near=c.near @ near.rows * ratio, far=c.far @ far.rows) for c in kinds)
    ends = near.terminals, far.terminals
    return [stamp for cores in wired for stamp in _as_pi(cores, *ends, base_ohm, h == 0)]


def _antifloat(unit: Transformer, h: np.ndarray) -> np.ndarray:
    """OpenDSS's per-unit admittance from each end of a winding to ground, alike at all orders."""
    return -0.5e-6j * unit.antifloat_ppm * (h != 0)


def _as_pi(
    cores: _Cores, first: tuple, second: tuple, base_ohm: float, is_dc: np.ndarray
) -> list[Stamp]:
    near, far, leakage, magnetising, share = cores

    def branches(terminals: tuple, rows: np.ndarray, ohm: np.ndarray, on: np.ndarray) -> Stamp:
        each = np.repeat(np.where(on, ohm, OPEN_OHM)[:, None], len(rows), axis=1)
        return Stamp(terminals, rows, each, is_impedance=True)

    stretch = 1 if magnetising is None else 1 + share * (1 - share) * leakage * magnetising
    across = np.hstack([near, -far])
    stamps = [branches(first + second, across, base_ohm * leakage * stretch, ~is_dc)]
    for terminals, rows, part in ((first, near, 1 - share), (second, far, share)):
        if rows.any() and is_dc.any():  # no DC crosses the core; a winding has half of the R
            stamps.append(branches(terminals, rows, base_ohm * leakage.real / 2, is_dc))
        if rows.any() and magnetising is not None and part:
            siemens = ~is_dc * part * magnetising / (stretch * base_ohm)
            stamps.append(Stamp(terminals, rows, np.repeat(siemens[:, None], len(rows), axis=1)))
    return stamps


def _main_cores(unit: Transformer, near: np.ndarray, far: np.ndarray, h: np.ndarray) -> _Cores:
    leakage = leakage_of(unit, unit.leakage_percent, h)
    return _Cores(near, far, leakage, magnetising_of(unit, h), unit.from_share)


def _three_phase(unit: Transformer, h: np.ndarray) -> list[_Cores]:
    """Two cores carry the alpha and beta components, and a third the zero sequence."""
    assert unit.group is not None
    lag = np.radians(30 * unit.group.clock + unit.shift_deg)
    main = _main_cores(unit, alpha_beta(0.0), alpha_beta(lag), h)
    return [main, *_zero_sequence(unit, main, h)]


def _zero_sequence(unit: Transformer, main: _Cores, h: np.ndarray) -> list[_Cores]:
    assert unit.group is not None
    from_winding, to_winding, clock = unit.group[:3]
    leakage = leakage_of(unit, unit.leakage0_percent, h)
    if from_winding == to_winding == "yn":
        magnetising = main.magnetising
        if unit.xm0_percent is not None:
            reactance = unit.xm0_percent * np.where(h == 0, 1, h)
            magnetising = 100 / ((unit.rm0_percent or 0) + 1j * reactance)
        share = unit.from_share if unit.from_share0 is None else unit.from_share0
        return [_Cores(COMMON, COMMON * (-1) ** (clock // 2), leakage, magnetising, share)]
    paths = []
    if unit.antifloat_ppm and {from_winding, to_winding} <= {"y", "yn"}:
        taps = [unit.tap_from_pu] * (from_winding == "y") + [unit.tap_to_pu] * (to_winding == "y")
        star_points = sum(3 / (4 * _antifloat(unit, h + (h == 0)) * tap**2) for tap in taps)
        through = np.where(h == 0, OPEN_OHM, star_points)  # each has four such admittances
        paths.append(_Cores(COMMON, COMMON * (-1) ** (clock // 2), through))
    for near, far, own, other, own_share in (
        (COMMON, 0 * COMMON, from_winding, to_winding, main.from_share),
        (0 * COMMON, COMMON, to_winding, from_winding, 1 - main.from_share),
    ):
        if own not in {"yn", "zn"}:
            continue
        if own == "zn" or unit.given("r0_percent", "x0_percent"):  # as measured at its terminals
            paths.append(_Cores(near, far, leakage))
        elif other == "d":
            paths.append(main._replace(near=near, far=far))
        elif main.magnetising is not None:  # no other winding balances its ampere-turns
            through_core = own_share * leakage + 1 / main.magnetising
            paths.append(_Cores(near, far, np.where(h == 0, leakage, through_core)))
    return paths
