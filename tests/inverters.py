"""Small cases around one follower, named `pv` and of the type `unit`."""

import numpy as np

import hpfkernel

LOOPS = {
    "pll": {"natural_hz": 15, "damping": 0.8},
    "v_filter_s": 0.02,
    "dc_link": {"v_dc_v": 700, "c_uf": 800, "k_fb": 30, "t_fb_s": 0.06, "compensated": False},
}
LCL = [
    {"l_mh": 2, "r_ohm": 0.05},
    {"c_uf": 5, "r_damp_ohm": 4},
    {"l_mh": 1, "r_ohm": 0.02, "k_fb": 8, "t_fb_s": 0.01, "k_ft": 0.5},
]
THREE_PHASE = {"legs": 3, "delay_s": 5e-5, "stages": LCL, **LOOPS}
SINGLE_PHASE = THREE_PHASE | {"legs": 2}
TONES = [
    {"order": 1, "percent": 2, "sequence": "negative"},
    {"order": 5, "percent": 3, "angle_deg": 20},
]


def on_supply(kind, *, tones=TONES, ohm=0.5, source=(), h_max=15, hertz=50, volts=230, **follower):
    grid = {"node": "bus", "z_sc_ohm": ohm, "r_over_x": 0.3, "harmonics": tones, **dict(source)}
    return hpfkernel.Case(
        frequency_hz=hertz,
        v_ln_v=volts,
        h_max=h_max,
        nodes=["bus"],
        sources={"grid": grid},
        converter_types={"unit": kind},
        followers={"pv": {"node": "bus", "type": "unit", "p_kw": 4, **follower}},
    )


def behind_a_neutral(kind, **follower):
    """At the end of a four-wire cable, whose neutral a load on phase c lifts."""
    data = on_supply(kind, ohm=0.1, **follower).to_dict()
    data["followers"]["pv"]["node"] = "end"
    wires = {"r_ohm_per_km": np.eye(4).tolist(), "l_mh_per_km": (0.5 + 0.3 * np.eye(4)).tolist()}
    cable = {"from": "bus", "to": "end", "phases": "abcg", "to_phases": "abcn", "length_m": 200}
    return hpfkernel.Case(
        **data
        | {
            "nodes": ["bus", "end"],
            "line_types": {"cable": wires},
            "lines": {"cable": cable | {"type": "cable"}},
            "loads": {"oven": {"node": "end", "phases": "c", "p_kw": 6, "pf": 1}},
        }
    )


def injected(solution):
    """(phase, harmonic)."""
    assert solution.converged, solution.reason
    return np.nan_to_num(solution.current[solution.devices.index("pv")])
