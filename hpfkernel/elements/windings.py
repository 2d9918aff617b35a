"""How a transformer's windings sit on the conductors, and the coupling of more than two."""

from typing import Any, NamedTuple

import numpy as np

from hpfkernel.elements.stamp import OPEN_OHM, Context, Stamp
from hpfkernel.elements.transformer import Side, Transformer
from hpfkernel.schema.conductors import GROUND, NEUTRAL

COMMON = np.full((1, 3), 3**-0.5)


class Coils(NamedTuple):
    """One side's winding, or its three."""

    side: Side
    terminals: tuple[int, ...]
    rows: np.ndarray  # (phase, terminal): the voltage across it, or of each phase to the star point

    @property
    def volts(self) -> float:
        return self.side.volts * self.side.tap


def coils_of(unit: Transformer, context: Context) -> list[Coils]:
    """A star point or second end that is not named is the node's neutral, or else the ground."""
    topology, sides = context.topology, unit.sides()
    coils = []
    for index, side in enumerate(sides):
        count = 3 if side.kind else 1
        owner = sides[1] if index == 0 and unit.is_auto else side  # of the star point
        returns = side.kind[-1:] in ("", "n") and NEUTRAL not in owner.labels[:count]
        usual = NEUTRAL if returns and NEUTRAL in topology.labels[owner.node] else GROUND
        star = owner.labels[count] if len(owner.labels) > count else usual
        terminals, rows = topology.terminals(side.node, side.labels[:count]), np.eye(count)
        if star != GROUND:
            terminals += topology.terminals(owner.node, (star,))
            rows = np.column_stack([rows, -np.ones(count)])
        coils.append(Coils(side, terminals, rows))
    return coils


def alpha_beta(lag: float) -> np.ndarray:
    """Clarke's power-invariant rows, for a side whose positive sequence lags by `lag`."""
    angles = lag + 2 * np.pi / 3 * np.arange(3)
    return np.sqrt(2 / 3) * np.array([np.cos(angles), np.sin(angles)])


def leakage_of(unit: Transformer, percent: Any, h: np.ndarray) -> np.ndarray:
    growth = np.maximum(h, 1) if unit.constant_x_over_r else 1
    return (percent.real * growth + 1j * h * percent.imag) / 100


def magnetising_of(unit: Transformer, h: np.ndarray) -> np.ndarray | None:
    """Per-unit admittance: (order, case)."""
    if not (unit.iron_percent or unit.magnetising_percent):
        return None
    return (unit.iron_percent - 1j * unit.magnetising_percent / np.where(h == 0, 1, h)) / 100


def many_winding_stamps(unit: Transformer, coils: list[Coils], h: np.ndarray) -> list[Stamp]:
    """One core; or one each for the alpha, beta and zero components."""
    main = _short_circuit_impedances(unit, h, zero_sequence=False)
    if not unit.vector_group:
        return _core_stamps(unit, coils, {k: np.ones(1) for k in range(len(coils))}, main, h)
    sides = [coil.side for coil in coils]
    axes = [alpha_beta(np.radians(30 * side.clock + side.shift_deg)) for side in sides]
    stamps = []
    for axis in (0, 1):
        stamps += _core_stamps(unit, coils, {k: a[axis] for k, a in enumerate(axes)}, main, h)
    # A delta is closed on itself, and a floating star carries no zero sequence.
    common = {
        k: COMMON[0] * (side.kind == "yn") * (-1) ** (side.clock // 2)
        for k, side in enumerate(sides)
        if side.kind != "y"
    }
    zero = _short_circuit_impedances(unit, h, zero_sequence=True)
    return stamps + _core_stamps(unit, coils, common, zero, h)


def _short_circuit_impedances(unit: Transformer, h: np.ndarray, zero_sequence: bool) -> np.ndarray:
    """Per unit between each two windings, the core last: (order, winding, winding)."""
    count = len(unit.further_windings) + 2
    percent = np.zeros((count + 1, count + 1), complex)
    percent[1, 0] = unit.leakage0_percent if zero_sequence else unit.leakage_percent
    for index, each in enumerate(unit.further_windings, 2):
        r, x = (each.r0_percent, each.x0_percent) if zero_sequence else (None, None)
        percent[index, :index] = np.array(r or each.r_percent) + 1j * np.array(x or each.x_percent)
    between = leakage_of(unit, percent + percent.T, h[..., None])
    if unit.core_share is None:  # at the terminals of the to winding
        to_core = between[:, 1].copy()
    else:
        before = unit.core_share * (between[:, 0, 1] + between[:, 0, 2] - between[:, 1, 2]) / 2
        to_core = between[:, 0] - before[:, None]
        to_core[:, 0] = before
    between[:, -1, :-1] = between[:, :-1, -1] = to_core[:, :-1]
    return between


def _core_stamps(
    unit: Transformer,
    coils: list[Coils],
    weights: dict[int, np.ndarray],  # of the phases, for each winding that takes part
    between: np.ndarray,
    h: np.ndarray,
) -> list[Stamp]:
    """A branch from one winding to each other, referred to that one; the core is a shorted one."""
    if not (live := [k for k, row in weights.items() if row.any()]):
        return []
    first, magnetising = live[0], magnetising_of(unit, h)
    edges = np.cumsum([0, *(len(coil.terminals) for coil in coils)])
    rows = np.zeros((len(coils) + 1, edges[-1]))
    for k in live:
        ratio = coils[first].volts / coils[k].volts
        rows[k, edges[k] : edges[k + 1]] = ratio * weights[k] @ coils[k].rows
    others = [k for k in weights if k != first] + [len(coils)] * (magnetising is not None)
    own = between[:, first, others]
    per_unit = (own[:, None] + own[:, :, None] - between[:, others][:, :, others]) / 2
    if magnetising is not None:
        per_unit[:, -1, -1] += 1 / magnetising[:, 0]
    terminals = tuple(terminal for coil in coils for terminal in coil.terminals)
    base_ohm, is_dc = coils[first].volts ** 2 / unit.core_va, h == 0
    ohm = np.where(is_dc[..., None], OPEN_OHM * np.eye(len(others)), base_ohm * per_unit)
    stamps = [Stamp(terminals, rows[first] - rows[others], ohm[..., None], True)] if others else []
    if is_dc.any():  # no DC crosses the core; a winding has half of the R to its neighbour
        halves = np.array([between[:, k, int(k == 0)].real / 2 for k in live]).T
        ohm = np.where(is_dc, base_ohm * halves, OPEN_OHM)
        stamps.append(Stamp(terminals, rows[live], ohm[..., None], True))
    return stamps
