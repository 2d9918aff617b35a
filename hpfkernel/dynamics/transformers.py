"""A transformer as ideal windings around a T circuit, or coupled branches, for each core."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import block_diag, null_space

from hpfkernel.case import Case, Transformer
from hpfkernel.dynamics.netlist import ALPHA_BETA, COMMON_MODE, SPACE_VECTOR, Netlist, is_passive
from hpfkernel.dynamics.wiring import conductors, ends_of, to_star
from hpfkernel.schema.conductors import GROUND, NEUTRAL

_CLOSED = np.zeros(3)  # a delta winding, as the zero sequence finds it


class _Core(NamedTuple):
    """Impedances are per unit at the fundamental."""

    near: np.ndarray | None  # the winding's weights on the from side's phases; None if it is open
    far: np.ndarray | None
    leakage: complex
    from_share: float = 1.0
    magnetising: tuple[complex, ...] = ()  # branches in parallel


def add_transformer(netlist: Netlist, case: Case, unit: Transformer) -> None:
    """Everything is referred to the to side, at its tap."""
    ends, coils = _coils(netlist, case, unit)
    to_side = unit.sides()[1]
    base_ohm = (to_side.volts * to_side.tap) ** 2 / unit.core_va

    def branch(potentials: list[int], weights: np.ndarray, per_unit: complex) -> None:
        ohm = base_ohm * per_unit
        netlist.series(potentials, weights, ohm.real, ohm.imag / netlist.omega)

    def magnetised(impedances: tuple[complex, ...]) -> list[int]:
        middle = netlist.nodes(1 if impedances else 0)
        for impedance in impedances:
            branch(middle, np.ones(1), impedance)
        return middle

    if unit.further_windings:
        for weights, per_unit in _many_windings(unit, coils):
            potentials, ohm = ends + magnetised(_magnetising(unit)), base_ohm * per_unit
            if len(ohm):
                netlist.coupled(potentials, weights, ohm.real, ohm.imag / netlist.omega)
        return
    for core in _cores(unit):
        near, far = (None if w is None else w @ c for w, c in zip(core[:2], coils, strict=True))
        if middle := magnetised(core.magnetising):
            for winding, share in ((near, core.from_share), (far, 1 - core.from_share)):
                if winding is not None:
                    branch(ends + middle, np.append(winding, -1), share * core.leakage)
        elif near is not None and far is not None:
            branch(ends, near - far, core.leakage)


def is_a_circuit(unit: Transformer) -> bool:
    """One leg of a star of windings may be negative, as long as their whole matrix is passive."""
    if not unit.further_windings:
        return all(min(z.real, z.imag) >= 0 for z in (unit.leakage_percent, unit.leakage0_percent))
    coils = [np.ones((3 if side.kind else 1, 1)) for side in unit.sides()]
    matrices = (matrix for _, matrix in _many_windings(unit, coils))
    return all(is_passive(z.real) and is_passive(z.imag) for z in matrices if len(z))


def _coils(netlist: Netlist, case: Case, unit: Transformer) -> tuple[list[int], list[np.ndarray]]:
    """Potentials, and each side's (phase, potential) weights for the voltage to its star point.

    A star point or second end that has no label is the node's neutral, or else the ground.
    """
    sides, ends = unit.sides(), ends_of(netlist, case, unit)
    count = 3 if unit.vector_group else 1
    for side, end in zip(sides, ends, strict=True):
        if len(end) == count:
            is_free = side.kind in ("", "yn", "zn") and NEUTRAL not in side.labels
            has_neutral = is_free and NEUTRAL in case.topology.labels[side.node]
            end += conductors(case, side.node, NEUTRAL if has_neutral else GROUND)
    if unit.is_auto:
        ends[0][count] = ends[1][count]
    turns = np.array([side.volts * side.tap for side in sides])
    weights = np.kron(np.diag(turns[1] / turns), to_star(np.eye(count)))
    return [potential for end in ends for potential in end], np.vsplit(weights, len(sides))


def _many_windings(
    unit: Transformer, coils: list[np.ndarray]
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """For each core, the weights of coupled branches and their per-unit impedance.

    The ampere-turns i of a core's windings sum to zero, and with z between each two of them they
    meet the matrix -z / 2. The magnetising branch is one more winding, on a last potential.
    """
    has_core = bool(_magnetising(unit))
    for phases, is_zero_sequence in _axes(unit):
        present = [k for k, weights in enumerate(phases) if weights is not None]
        rows = np.array([phases[k] @ coils[k] for k in present])
        between = _between(unit, is_zero_sequence)
        if has_core:
            rows, present = block_diag(rows, 1), [*present, len(phases)]
        balanced = null_space(np.ones((1, len(present))))
        yield balanced.T @ rows, -balanced.T @ between[np.ix_(present, present)] @ balanced / 2


def _axes(unit: Transformer) -> Iterator[tuple[list[Any], bool]]:
    """For each core, each winding's weights on its phases, and if it is the zero sequence's."""
    sides = unit.sides()
    if not unit.vector_group:
        yield [np.ones(1)] * len(sides), False
        return
    lags = np.radians([30 * side.clock + side.shift_deg for side in sides])
    advanced = np.outer(np.exp(1j * lags), SPACE_VECTOR)
    yield [*advanced.real], False
    yield [*advanced.imag], False
    if any(side.kind == "yn" for side in sides):
        signs = [-1 if side.clock % 4 in (2, 3) else 1 for side in sides]
        kinds = [{"yn": sign * COMMON_MODE, "d": _CLOSED, "y": None} for sign in signs]
        yield [kind[side.kind] for kind, side in zip(kinds, sides, strict=True)], True


def _between(unit: Transformer, is_zero_sequence: bool) -> np.ndarray:
    """Per unit, between each two windings; the last row and column are the magnetising branch's."""
    percent = np.zeros((len(unit.further_windings) + 3,) * 2, complex)
    percent[1, 0] = unit.leakage0_percent if is_zero_sequence else unit.leakage_percent
    for row, winding in enumerate(unit.further_windings, 2):
        r, x = winding.r_percent, winding.x_percent
        if is_zero_sequence:
            r, x = winding.r0_percent or r, winding.x0_percent or x
        percent[row, :row] = np.array(r) + 1j * np.array(x)
    percent += percent.T
    to_core = percent[1].copy()
    if unit.core_share is not None:  # it lies on the from winding's leg of the star
        passed = unit.core_share * (percent[0, 1] + percent[0, 2] - percent[1, 2]) / 2
        to_core = np.r_[passed, percent[0, 1:] - passed]
    percent[-1, :-1] = percent[:-1, -1] = to_core[:-1]
    return percent / 100


def _magnetising(unit: Transformer) -> tuple[complex, ...]:
    branches = (1, unit.iron_percent), (1j, unit.magnetising_percent)
    return tuple(100 * turn / percent for turn, percent in branches if percent)


def _cores(unit: Transformer) -> Iterator[_Core]:
    main = _Core(None, None, unit.leakage_percent / 100, unit.from_share, _magnetising(unit))
    if unit.group is None:
        yield main._replace(near=np.ones(1), far=np.ones(1))
        return
    lag = np.radians(30 * unit.group.clock + unit.shift_deg)
    advanced = SPACE_VECTOR * np.exp(1j * lag)
    yield main._replace(near=ALPHA_BETA[0], far=advanced.real)
    yield main._replace(near=ALPHA_BETA[1], far=advanced.imag)
    yield from _zero_sequence(unit, main)


def _zero_sequence(unit: Transformer, main: _Core) -> Iterator[_Core]:
    assert unit.group is not None
    high, low, clock = unit.group
    leakage = unit.leakage0_percent / 100
    if high == low == "yn":
        share = unit.from_share if unit.from_share0 is None else unit.from_share0
        magnetising = main.magnetising
        if unit.xm0_percent:
            magnetising = (complex(unit.rm0_percent or 0, unit.xm0_percent) / 100,)
        reversed_windings = clock % 4 == 2
        far = -COMMON_MODE if reversed_windings else COMMON_MODE
        yield _Core(COMMON_MODE, far, leakage, share, magnetising)
        return
    measured = unit.given("r0_percent", "x0_percent")
    for winding, facing, flip in ((high, low, 1), (low, high, -1)):
        if winding == "zn" or (winding == "yn" and measured):
            near, far = (COMMON_MODE, _CLOSED)[::flip]
            yield _Core(near, far, leakage)
        elif winding == "yn":
            sides = (COMMON_MODE, _CLOSED if facing == "d" else None)[::flip]
            yield main._replace(near=sides[0], far=sides[1])
