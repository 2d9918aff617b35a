"""Rectifiers: bridges of ideal diodes, with chokes, a capacitor and a load."""

from typing import Annotated, Any, Literal, NamedTuple

import numpy as np
from pydantic import Field

from hpfkernel.elements.stamp import Context, Law, Stamp, by_branch
from hpfkernel.rectifiers.law import (
    bridge_current,
    bridge_sidebands,
    grid_impedance,
    link_growth_rate,
)
from hpfkernel.rectifiers.spectra import BRANCHES
from hpfkernel.schema.conductors import GROUND, PHASES, Labels, Phases
from hpfkernel.schema.elements import Device
from hpfkernel.schema.fields import NonNegative, Positive, Rules

# A typical capacitor times the base impedance, by the number of lines: 100 uF/kW at 400 V for six
# pulses, and 950 uF/kW at 230 V for two.
_TYPICAL_SECONDS = {3: 0.016, 2: 0.05}
_SIDEBANDS = 12

Percent = Annotated[float, Field(ge=0, le=1000)]


class Values(NamedTuple):
    """Of one unit. A bridge on one phase has two lines, with half of the loop in each."""

    henry: Any  # in each line
    ohm: Any
    dc_henry: Any
    farad: Any
    siemens: Any
    watts: Any


class Rectifier(Device):
    """A bridge of ideal diodes, with its chokes, capacitor and load.

    Attributes:
        phases: Three for six pulses, two for a bridge between them, or one for a bridge to neutral.
        l_mh: The inductance in each AC line, in mH; for one phase, that of the whole loop.
        r_ohm: The resistance in each AC line, in ohm; for one phase, that of the whole loop.
        l_dc_mh: The DC choke, in mH.
        c_uf: The capacitor behind the DC choke, in uF.
        r_dc_ohm: The load on the capacitor as a resistor, in ohm.
        p_kw: In place of `r_dc_ohm`: the load as constant power, in kW.
        rated_kw: The rated power, in kW. The load defaults to it, and `c_uf` to a typical value.
        choke_percent: In place of `l_mh`: the reactance in percent of V^2 / `rated_kw`.
        dc_choke_percent: In place of `l_dc_mh`: the reactance in percent of V^2 / `rated_kw`.
        v_rated_v: That V, between the bridge's lines, in RMS volts; by default from the node's.
        scale: The number of like units in parallel.
    """

    phases: Phases = PHASES
    l_mh: NonNegative | None = None
    r_ohm: NonNegative = 0.0
    l_dc_mh: NonNegative | None = None
    c_uf: Positive | None = None
    r_dc_ohm: Positive | None = None
    p_kw: NonNegative | None = None
    rated_kw: Positive | None = None
    choke_percent: Percent | None = None
    dc_choke_percent: Percent | None = None
    v_rated_v: Positive | None = None
    scale: NonNegative = 1.0

    @property
    def lines(self) -> int:
        return max(len(self.poles), 2)

    def volts(self, case: Any) -> float:
        """The nominal RMS voltage between its lines."""
        return case.nominal_voltages[self.node] * (3**0.5 if len(self.poles) > 1 else 1)

    def values(self, case: Any) -> Values:
        """What is not given follows from the rating."""
        volts = _first(self.v_rated_v, self.volts(case))
        base = volts**2 / (1e3 * _first(self.rated_kw, np.inf))
        mh_per_percent = 10 * base / (2 * np.pi * case.frequency_hz)
        in_line = 0.5 if len(self.poles) == 1 else 1.0
        choke = _first(self.choke_percent, 0) * mh_per_percent * (1 if self.lines == 3 else 0.5)
        return Values(
            1e-3 * (choke if self.l_mh is None else in_line * self.l_mh),
            in_line * self.r_ohm,
            1e-3 * _first(self.l_dc_mh, _first(self.dc_choke_percent, 0) * mh_per_percent),
            _TYPICAL_SECONDS[self.lines] / base if self.c_uf is None else 1e-6 * self.c_uf,
            1 / _first(self.r_dc_ohm, np.inf),
            1e3 * _first(self.p_kw, self.rated_kw) if self.r_dc_ohm is None else 0.0,
        )

    def mixed_orders(self, case: Any) -> Literal["none", "odd", "all"]:
        return "odd"

    def sideband_offsets(self, case: Any) -> tuple[int, ...]:
        return (_SIDEBANDS,)

    def rules(self) -> Rules:
        wired = len(self.poles) in (1, 3) or (len(self.poles) == 2 and not self.star)
        yield (
            not wired or GROUND in self.poles,
            "phases must be three for six pulses, two for a bridge between them, or one for a "
            "bridge to neutral",
        )
        for pair in (
            ("l_mh", "choke_percent"),
            ("l_dc_mh", "dc_choke_percent"),
            ("r_dc_ohm", "p_kw"),
        ):
            yield self.given(*pair) == 2, f"give {' or '.join(pair)}, not both"
        if self.rated_kw is None:
            for key in ("choke_percent", "dc_choke_percent", "v_rated_v"):
                yield self.given(key), f"{key} needs rated_kw"
            yield self.c_uf is None, "give c_uf, or rated_kw for a typical capacitor"
            yield not self.given("r_dc_ohm", "p_kw"), "give the load, as r_dc_ohm or p_kw"
        keys = "l_mh", "choke_percent", "l_dc_mh", "dc_choke_percent", "r_ohm"
        yield (
            sum(_first(getattr(self, key), 0) for key in keys) == 0,
            "nothing limits the capacitor's current: give l_mh, l_dc_mh or r_ohm above 0, or a "
            "choke's percentage with rated_kw",
        )


def _first(given: Any, default: Any) -> Any:
    return default if given is None else given


def _unbalance(poles: Labels) -> np.ndarray:
    """The projection of the branches' phasors on the negative sequence."""
    if len(poles) < 3:
        return np.zeros((1, 1))
    turn = -1j if "".join(poles) in "acbac" else 1j
    return np.array([[1, -turn], [turn, 1]]) / 2


def rectifier_stamps(rectifier: Rectifier, context: Context) -> list[Stamp]:
    henry, ohm, dc_henry, farad, siemens, watts = rectifier.values(context.case)
    omega, volts, is_six_pulse = context.omega, rectifier.volts(context.case), rectifier.lines == 3
    poles = rectifier.poles
    rows = BRANCHES[2] if is_six_pulse else np.array([[1.0, -1.0]])[:, : len(poles)]
    # A bridge's admittance lies between none and that of its chokes; about half converges best.
    x = omega * (henry + 0.1 * dc_henry if is_six_pulse else 2 * henry + 1.1 * dc_henry)
    half = 0.6 * rectifier.scale / ((1 if is_six_pulse else 2) * ohm + x * (1 + 1j * context.h))
    # The normal sequence at the fundamental sees only the load, and is left to the law.
    shape = np.where(context.h[:, None] == 1, _unbalance(poles), np.eye(len(rows)))
    nominal = shape[..., None] * half[:, None, None]
    parameters = {
        "bridge": by_branch(omega * henry, ohm, omega * dc_henry, omega * farad, siemens, watts),
        "scale": by_branch(rectifier.scale),
        "nominal": nominal.reshape(len(nominal), len(rows) ** 2, -1),
        "wiring": by_branch(float(sum(2**i for i, p in enumerate(PHASES) if p in poles)), volts),
        "volts": by_branch(context.topology.nominal[rectifier.node]),
    }
    law = Law(
        bridge_current,
        parameters,
        unknowns=len(rows),
        from_beyond=grid_impedance,
        growth_rate=link_growth_rate,
        leeway=3.0,
        is_costly=True,
        single_precision=False,
        sidebands=bridge_sidebands,
    )
    return [Stamp(*context.connect(rectifier, rows), nominal, law=law)]
