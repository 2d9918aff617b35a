"""Two-winding transformers: an ideal ratio, a leakage impedance and a magnetising branch."""

import re
from typing import Annotated, NamedTuple

import numpy as np
from pydantic import Field

from hpfkernel.elements.opening import as_switched
from hpfkernel.elements.stamp import OPEN_OHM, Context, Stamp
from hpfkernel.schema.conductors import PHASES
from hpfkernel.schema.elements import (
    TwoEnded,
)
from hpfkernel.schema.fields import (
    NonNegative,
    Positive,
    Rules,
    Share,
)

_COMMON = np.full((1, 3), 3**-0.5)


_ZERO_CORE_KEYS = ("from_share0", "rm0_percent", "xm0_percent")


class VectorGroup(NamedTuple):
    from_winding: str  # d, y, yn, z or zn
    to_winding: str
    clock: int  # the to side lags by 30 degrees for each


class Transformer(TwoEnded):
    """Two windings: three-phase with a vector group, or single-phase without one."""

    s_kva: Positive
    v_from_kv: Positive
    v_to_kv: Positive
    r_percent: NonNegative | None = None
    x_percent: NonNegative | None = None
    uk_percent: Positive | None = None
    load_loss_kw: NonNegative | None = None
    no_load_loss_kw: NonNegative | None = None
    vector_group: Annotated[str, Field(max_length=8)] | None = None
    r0_percent: NonNegative | None = None
    x0_percent: NonNegative | None = None
    tap_from_pu: Annotated[float, Field(ge=0.1, le=10)] = 1.0
    tap_to_pu: Annotated[float, Field(ge=0.1, le=10)] = 1.0
    iron_loss_percent: NonNegative = 0.0
    magnetising_percent: NonNegative = 0.0
    from_share: Share = 1.0  # of the leakage, between the from side and the magnetising branch
    from_share0: Share | None = None
    rm0_percent: NonNegative | None = None
    xm0_percent: Positive | None = None
    shift_deg: Annotated[float, Field(ge=-360, le=360)] = 0.0
    constant_x_over_r: bool = False
    antifloat_ppm: Annotated[float, Field(ge=-1e6, le=1e6)] = 0.0

    @property
    def group(self) -> VectorGroup | None:
        match = re.fullmatch(r"(d|[yz]n?)(d|[yz]n?)(1[01]|\d)", (self.vector_group or "").lower())
        return VectorGroup(match[1], match[2], int(match[3])) if match else None

    @property
    def leakage_percent(self) -> complex:
        """R + jX between the windings, at the fundamental."""
        r = self._percent(self.load_loss_kw, self.r_percent)
        x = self.x_percent if self.uk_percent is None else max(self.uk_percent**2 - r**2, 0) ** 0.5
        return complex(r, x or 0)

    @property
    def leakage0_percent(self) -> complex:
        """In the zero sequence."""
        r = self.leakage_percent.real if self.r0_percent is None else self.r0_percent
        return complex(r, self.leakage_percent.imag if self.x0_percent is None else self.x0_percent)

    @property
    def iron_percent(self) -> float:
        return self._percent(self.no_load_loss_kw, self.iron_loss_percent)

    def _percent(self, loss_kw: float | None, otherwise: float | None) -> float:
        return otherwise or 0.0 if loss_kw is None else 100 * loss_kw / self.s_kva

    def _impedance_rules(self) -> Rules:
        pairs = ("r_percent", "load_loss_kw"), ("x_percent", "uk_percent")
        for first, second in pairs:
            yield self.given(first, second) == 0, f"{first} or {second} is required"
            yield self.given(first, second) == 2, f"give {first} or {second}, not both"
        twice = self.no_load_loss_kw is not None and self.iron_loss_percent > 0
        yield twice, "give iron_loss_percent or no_load_loss_kw, not both"
        if all(self.given(*pair) == 1 for pair in pairs):
            r = self.leakage_percent.real
            yield self.leakage_percent == 0, "r_percent and x_percent are both zero"
            yield r > (self.uk_percent or r), f"its resistance, {r:.4g} %, is above uk_percent"
        yield (
            bool(self.no_load_loss_kw) and self.iron_percent > 100,
            "no_load_loss_kw is above s_kva",
        )

    def rules(self) -> Rules:
        yield from super().rules()
        yield from self._impedance_rules()
        beyond = not all(set(phases) <= set(PHASES) for _, phases in self.ends)
        yield beyond, "a transformer's windings lie on the phases a, b and c"
        counts = {len(phases) for _, phases in self.ends}
        if 3 not in counts:
            for key in ("vector_group", "r0_percent", "x0_percent", *_ZERO_CORE_KEYS):
                yield self.given(key) > 0, f"a single-phase unit has no {key}"
            yield self.shift_deg != 0, "a single-phase unit has no shift_deg"
        elif counts != {3}:
            yield True, "a three-phase unit needs three phases at both ends"
        elif group := self.group:
            odd = group.from_winding.startswith("y") != group.to_winding.startswith("y")
            yield group.clock % 2 != odd, f"there is no vector group {self.vector_group}"
            for key in _ZERO_CORE_KEYS if group[:2] != ("yn", "yn") else ():
                yield self.given(key) > 0, f"{key} is for YNyn units; give r0_percent, x0_percent"
            yield self.given("rm0_percent") > self.given("xm0_percent"), "xm0_percent is required"
        else:
            yield True, "a three-phase unit needs a vector_group such as Dyn11, YNyn0 or Dd0"

    def ratings(self) -> tuple[float, float]:
        """Rated RMS volts of each end, phase to ground."""
        first, second = (
            kv * 1e3 / (1 if len(phases) == 1 else 3**0.5)
            for kv, (_, phases) in zip((self.v_from_kv, self.v_to_kv), self.ends, strict=True)
        )
        return first, second


class _Cores(NamedTuple):
    """Like T circuits. Each row takes a side's phase voltages to the voltage of one winding."""

    near: np.ndarray  # (core, from terminal); zero for a winding that is closed on itself
    far: np.ndarray  # (core, to terminal)
    leakage: np.ndarray  # (order, case), per unit; its real part is the DC resistance at order 0
    magnetising: np.ndarray | None = None  # (order, case), per-unit admittance
    from_share: float = 1.0


def transformer_stamps(unit: Transformer, context: Context) -> list[Stamp]:
    """Impedances are referred to the to side, at its tap."""
    if unit.group:
        kinds, rated, va = _three_phase(unit, context.h), unit.ratings(), unit.s_kva * 1e3 / 3
    else:
        rated, va = (1e3 * unit.v_from_kv, 1e3 * unit.v_to_kv), unit.s_kva * 1e3
        near, far = (np.array([[1.0, -1.0][: len(phases)]]) for _, phases in unit.ends)
        kinds = [_main_cores(unit, near, far, context.h)]
    volts = rated[0] * unit.tap_from_pu, rated[1] * unit.tap_to_pu
    first, second = (context.topology.terminals(*end) for end in unit.ends)
    stamps = [
        stamp
        for cores in kinds
        for stamp in _as_pi(
            cores._replace(near=cores.near * volts[1] / volts[0]),
            first,
            second,
            volts[1] ** 2 / va,
            context.h == 0,
        )
    ]
    if unit.antifloat_ppm:
        kinds_of_winding = unit.group[:2] if unit.group else ("y", "y")
        for terminals, winding, volts_rated in zip(
            (first, second), kinds_of_winding, rated, strict=True
        ):
            share = 2 / 3 if winding == "d" else 1  # two winding ends, at sqrt(3) times the voltage
            siemens = _antifloat(unit, context.h) * share * va / volts_rated**2
            each = np.repeat(siemens[:, None], len(terminals), axis=1)
            stamps.append(Stamp(terminals, np.eye(len(terminals)), each))
    return as_switched(unit, stamps, context)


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
    magnetising = None
    if unit.iron_percent or unit.magnetising_percent:
        inductive = unit.magnetising_percent / np.where(h == 0, 1, h)
        magnetising = (unit.iron_percent - 1j * inductive) / 100
    leakage = _leakage(unit, unit.leakage_percent, h)
    return _Cores(near, far, leakage, magnetising, unit.from_share)


def _leakage(unit: Transformer, percent: complex, h: np.ndarray) -> np.ndarray:
    growth = np.maximum(h, 1) if unit.constant_x_over_r else 1
    return (percent.real * growth + 1j * h * percent.imag) / 100


def _three_phase(unit: Transformer, h: np.ndarray) -> list[_Cores]:
    """Two cores carry the alpha and beta components, and a third the zero sequence."""
    assert unit.group is not None
    lag = np.radians(30 * unit.group.clock + unit.shift_deg)
    main = _main_cores(unit, _alpha_beta(0.0), _alpha_beta(lag), h)
    return [main, *_zero_sequence(unit, main, h)]


def _alpha_beta(lag: float) -> np.ndarray:
    """Clarke's power-invariant rows, for a side whose positive sequence lags by `lag`."""
    angles = lag + 2 * np.pi / 3 * np.arange(3)
    return np.sqrt(2 / 3) * np.array([np.cos(angles), np.sin(angles)])


def _zero_sequence(unit: Transformer, main: _Cores, h: np.ndarray) -> list[_Cores]:
    assert unit.group is not None
    from_winding, to_winding, clock = unit.group
    leakage = _leakage(unit, unit.leakage0_percent, h)
    if from_winding == to_winding == "yn":
        magnetising = main.magnetising
        if unit.xm0_percent is not None:
            reactance = unit.xm0_percent * np.where(h == 0, 1, h)
            magnetising = 100 / ((unit.rm0_percent or 0) + 1j * reactance)
        share = unit.from_share if unit.from_share0 is None else unit.from_share0
        return [_Cores(_COMMON, _COMMON * (-1) ** (clock // 2), leakage, magnetising, share)]
    paths = []
    if unit.antifloat_ppm and {from_winding, to_winding} <= {"y", "yn"}:
        taps = [unit.tap_from_pu] * (from_winding == "y") + [unit.tap_to_pu] * (to_winding == "y")
        star_points = sum(3 / (4 * _antifloat(unit, h + (h == 0)) * tap**2) for tap in taps)
        through = np.where(h == 0, OPEN_OHM, star_points)  # each has four such admittances
        paths.append(_Cores(_COMMON, _COMMON * (-1) ** (clock // 2), through))
    for near, far, own, other, own_share in (
        (_COMMON, 0 * _COMMON, from_winding, to_winding, main.from_share),
        (0 * _COMMON, _COMMON, to_winding, from_winding, 1 - main.from_share),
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
