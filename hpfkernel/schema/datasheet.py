"""A typical follower for a rating. It is no maker's design.

The filter follows the rules of Reznik et al. (2014). Its bases are taken at 60 Hz, where their
limits are the tighter, so one design serves both mains frequencies.
"""

from math import pi, sqrt
from typing import Annotated, Any

from pydantic import Field

from hpfkernel.schema.fields import Part, Rules

_OMEGA = 2 * pi * 60
_DC_OVER_AC = 1.75  # 700 V on 400 V, and 402 V on 230 V
_RIPPLE = 0.1  # of the peak current
_MOST_L_PU, _MOST_C_PU = 0.1, 0.05
_HIGHEST_RESONANCE = 0.48  # of the switching frequency
_LOSS_PU = 0.003  # of each inductor
_SLOW_LOOPS_HZ = 10.0  # at most; a faster PLL loses a weak grid


class Datasheet(Part):
    """A rating, from which a typical follower is designed. It is not the maker's design.

    Attributes:
        s_kva: The rated apparent power, in kVA.
        switching_khz: The switching frequency, in kHz.
        v_ll_kv: The rated voltage of a three-phase converter, line to line, in kV.
        v_ln_v: In place of `v_ll_kv`: the rated voltage of a single-phase converter, in V.
    """

    s_kva: Annotated[float, Field(ge=0.05, le=100_000)]
    switching_khz: Annotated[float, Field(ge=1, le=200)]
    v_ll_kv: Annotated[float, Field(ge=0.05, le=100)] | None = None
    v_ln_v: Annotated[float, Field(ge=20, le=50_000)] | None = None

    def rules(self) -> Rules:
        message = "give v_ll_kv for three phases or v_ln_v for one, and not both"
        yield self.given("v_ll_kv", "v_ln_v") != 1, message

    @property
    def volts(self) -> float:
        """RMS, between two terminals."""
        return self.v_ln_v or 1e3 * (self.v_ll_kv or 0)

    def design(self) -> dict[str, Any]:
        """The keys of a converter's type."""
        is_single, watts, hertz = (
            self.v_ln_v is not None,
            1e3 * self.s_kva,
            1e3 * self.switching_khz,
        )
        ohm, v_dc = self.volts**2 / watts, _DC_OVER_AC * self.volts
        inner, outer, capacitor = _filter_pu(hertz, is_single)
        resonance = _OMEGA * sqrt((inner + outer) / (inner * outer * capacitor))
        # It samples twice in each switching period. The loop's gain stays below 1 at the resonance.
        bandwidth = min(2 * pi * 2 * hertz / 10, resonance / 5)
        slow = min(bandwidth / 10, 2 * pi * _SLOW_LOOPS_HZ)
        dc_loop = 0.4 * slow if is_single else slow  # else it passes too much of the ripple
        dc_farad = 2 * (0.03 if is_single else 0.015) * watts / v_dc**2  # from its energy in s
        henry, loss = ohm / _OMEGA, _LOSS_PU * ohm
        control = {"k_fb": bandwidth * (inner + outer) * henry, "t_fb_s": 0.02, "k_ft": 0.5}
        stages = [
            {"l_mh": 1e3 * inner * henry, "r_ohm": loss},
            {
                "c_uf": 1e6 * capacitor / (_OMEGA * ohm),
                "r_damp_ohm": _OMEGA / resonance * ohm / capacitor / 3,
            },
            {"l_mh": 1e3 * outer * henry, "r_ohm": loss, **control},
        ]
        link = {"v_dc_v": v_dc, "c_uf": 1e6 * dc_farad, "k_fb": dc_loop * dc_farad * v_dc}
        return {
            "legs": 2 if is_single else 3,
            "i_rated_a": watts / self.volts / (1 if is_single else sqrt(3)),
            "stages": [_rounded(stage) for stage in stages],
            **_rounded({"delay_s": 1.5 / (2 * hertz), "v_filter_s": 0.02}),
            "pll": _rounded({"natural_hz": slow / (2 * pi), "damping": 0.707}),
            "dc_link": _rounded(link | {"t_fb_s": 4 / dc_loop}),
        }


def _filter_pu(hertz: float, is_single: bool) -> tuple[float, float, float]:
    """The inner and outer inductances, and the capacitance."""
    swing = _DC_OVER_AC / 8 if is_single else _DC_OVER_AC * sqrt(3) / 6
    inner = min(_OMEGA * swing / (hertz * _RIPPLE * sqrt(2)), 0.666 * _MOST_L_PU)
    highest = _HIGHEST_RESONANCE * 2 * pi * hertz / _OMEGA
    if sqrt(3 / (inner * _MOST_C_PU)) <= highest:
        return inner, inner / 2, 0.999 * _MOST_C_PU
    # Equal inductors resonate lowest. If that is still too high, L and C exceed their limits.
    excess = max(0.999, sqrt(4 / (_MOST_L_PU * _MOST_C_PU)) / highest)
    return excess * _MOST_L_PU / 2, excess * _MOST_L_PU / 2, excess * _MOST_C_PU


def _rounded(keys: dict[str, float]) -> dict[str, float]:
    return {key: float(f"{value:.4g}") for key, value in keys.items()}
