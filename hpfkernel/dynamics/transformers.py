"""A transformer as ideal windings around T circuits, one for each core."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from hpfkernel.case import Case, Transformer
from hpfkernel.dynamics.netlist import ALPHA_BETA, COMMON_MODE, SPACE_VECTOR, Netlist
from hpfkernel.dynamics.wiring import ends_of

_CLOSED = np.zeros(3)  # a delta winding, as the zero sequence finds it


class _Core(NamedTuple):
    """Impedances are per unit at the fundamental."""

    near: np.ndarray | None  # the winding's weights on the from side; None if it is open
    far: np.ndarray | None
    leakage: complex
    from_share: float = 1.0
    magnetising: tuple[complex, ...] = ()  # branches in parallel


def add_transformer(netlist: Netlist, case: Case, unit: Transformer) -> None:
    """Everything is referred to the to side, at its tap."""
    near, far = ends_of(netlist, case, unit)
    to_kv = unit.v_to_kv * unit.tap_to_pu
    ratio, base_ohm = to_kv / (unit.v_from_kv * unit.tap_from_pu), 1e3 * to_kv**2 / unit.s_kva

    def branch(potentials: list[int], weights: np.ndarray, per_unit: complex) -> None:
        ohm = base_ohm * per_unit
        netlist.series(potentials, weights, ohm.real, ohm.imag / netlist.omega)

    for core in _cores(unit):
        if not core.magnetising:
            if core.near is not None and core.far is not None:
                branch([*near, *far], np.append(ratio * core.near, -core.far), core.leakage)
            continue
        middle = netlist.nodes(1)
        for impedance in core.magnetising:
            branch(middle, np.ones(1), impedance)
        if core.near is not None:
            weights = np.append(ratio * core.near, -1)
            branch([*near, *middle], weights, core.from_share * core.leakage)
        if core.far is not None:
            branch([*far, *middle], np.append(core.far, -1), (1 - core.from_share) * core.leakage)


def _cores(unit: Transformer) -> Iterator[_Core]:
    branches = (1, unit.iron_percent), (1j, unit.magnetising_percent)
    magnetising = tuple(100 * turn / percent for turn, percent in branches if percent)
    leakage = unit.leakage_percent / 100
    main = _Core(None, None, leakage, unit.from_share, magnetising)
    if unit.group is None:
        near, far = (np.array([1.0, -1.0])[: len(phases)] for _, phases in unit.ends)
        yield main._replace(near=near, far=far)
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
