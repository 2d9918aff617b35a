"""Cases for the tests of the time domain and of stability."""

import numpy as np
from grids import BASE_AMPERES, BASE_VOLTS, CONFIGS, benchmark, random_data

import hpfkernel
from hpfkernel import Case

TONES = [{"order": 3, "percent": 2}, {"order": 5, "percent": 4}, {"order": 7, "percent": 3}]
BARE = {"r1_ohm_per_km": 0.4, "r0_ohm_per_km": 1.2, "l1_mh_per_km": 0.3, "l0_mh_per_km": 1.1}
L_FILTER = {"l_mh": 2, "r_ohm": 0.02, "k_fb": 3, "t_fb_s": 0.01, "k_ft": 0.8}
GROUPS = ["Dyn11", "Dyn5", "YNyn0", "YNyn6", "YNyn4", "YNyn10", "Yyn0", "Yd1", "YNd11", "Dd0"]
GROUPS += ["Dd4", "Yy0", "Dzn0", "Yzn5", "ZNyn1", "ZNd6"]


def example(name):
    return hpfkernel.load_case(CONFIGS / f"{name}.yaml")


def converter_types():
    types = benchmark().to_dict()["converter_types"]
    return types | {"l30": {"legs": 3, "stages": [dict(L_FILTER)]}}


def small(**sections):
    """A source at node s, with whatever the test adds."""
    source = {"node": "s", "z_sc_ohm": 0.05, "r_over_x": 0.5, "harmonics": TONES}
    data = {
        "v_ln_v": 230,
        "h_max": 7,
        "line_types": benchmark().to_dict()["line_types"] | {"bare": BARE},
        "converter_types": converter_types(),
        "sources": {"grid": source},
    }
    return data | sections


def line(kind="bare", **keys):
    return {"from": "s", "to": "n", "type": kind, "length_m": 100} | keys


def follower(kind="lcl60", **keys):
    return {"node": "s", "type": kind, "p_kw": 20, "q_kvar": -6} | keys


def assert_proved(data, h_max=45, volts=1e-7, amperes=1e-6):
    """The complex spectra agree, not just their magnitudes."""
    case = data if isinstance(data, Case) else Case.from_dict(data)
    result = hpfkernel.validate(case, h_max=h_max)
    assert result.passed, result.reason
    solved, simulated, kept = result.solution, result.simulation, slice(case.h_max + 1)
    scale = (BASE_VOLTS / solved.nominal_voltage)[:, None, None]
    for found, expected, tolerance in (
        (solved.voltage * scale, simulated.voltage * scale, volts * BASE_VOLTS),
        (solved.current, simulated.current, amperes * BASE_AMPERES),
    ):
        np.testing.assert_allclose(found[..., kept], expected[..., kept], rtol=0, atol=tolerance)
    for (node, label), expected in simulated.conductor_voltages().items():
        found, tolerance = (
            solved.conductor_voltages()[node, label],
            volts * case.nominal_voltages[node],
        )
        np.testing.assert_allclose(found[kept], expected[kept], rtol=0, atol=tolerance)
    return result


def mixed_data(seed):
    """A random grid that draws on every element and converter feature with a circuit."""
    rng = np.random.default_rng([seed, 1])
    behind_transformer = rng.random() < 0.4
    data = random_data(seed, h_max=11, even_tones=False if behind_transformer else None)
    nodes = sorted({line[end] for line in data["lines"].values() for end in ("from", "to")})

    def maybe(chance=0.3):
        return rng.random() < chance

    def place():
        phases = str(rng.choice(["abc", "abc", "cab", "ca", "b"]))
        delta = len(phases) > 1 and maybe()
        return {"node": str(rng.choice(nodes)), "phases": phases} | {
            "connection": "delta" if delta else "wye"
        }

    data["line_types"] |= {"bare": BARE, "wire": BARE | {"l1_mh_per_km": 0, "l0_mh_per_km": 0}}
    for branch in data["lines"].values():
        branch["type"] = str(rng.choice([branch["type"], "bare", "wire"], p=[0.5, 0.4, 0.1]))
    if behind_transformer and data["sources"]:
        unit = {"from": "up", "to": nodes[0], "s_kva": 400, "v_from_kv": 20, "v_to_kv": 0.4}
        unit |= {"r_percent": 1, "x_percent": 4, "vector_group": str(rng.choice(GROUPS))}
        unit |= {"tap_to_pu": 1.025, "iron_loss_percent": 0.2 * maybe(0.5)}
        unit |= {"x0_percent": 3 if maybe() else None, "from_share": rng.choice([0, 0.5, 1])}
        unit |= {"shift_deg": 7.5 * maybe()}
        data["transformers"] = {"unit": unit | {"magnetising_percent": 1.0 * maybe()}}
        data["sources"]["grid"] |= {"node": "up", "z_sc_ohm": 3 * maybe(0.7), "z0_ohm": 5}
        data["sources"]["grid"]["v_at"] = "terminal" if maybe() else "emf"
        data["formers"] = {}
    for index in range(rng.integers(3)):
        power = {"p_kw": rng.uniform(1, 8), "q_kvar": rng.uniform(-3, 3) * maybe(0.8)}
        data["loads"][f"more{index}"] = place() | power | {"series_share": rng.choice([0, 0.5, 1])}
    shunts = [
        {"capacitor_kvar": 5},
        {"capacitor_kvar": 5, "tuned_order": 4.7, "r_ohm": 0.1},
        {"c_uf": 30, "l_mh": 1, "r_parallel_ohm": 20},
        {"reactor_kvar": 4},
        {"c_uf": 50, "r_ohm": 1, "phases": "abc", "connection": "floating_wye"},
    ]
    data["shunts"] = {f"shunt{k}": place() | shunt for k, shunt in enumerate(shunts) if maybe(0.2)}
    for kind in data["converter_types"].values():
        kind["legs"] = int(rng.integers(3, 5))
        kind["delay_s"] = rng.uniform(1e-6, 1e-5) * maybe()
        for stage in kind["stages"]:
            stage["k_ff"] = rng.uniform(0, 1) if maybe() else 1
            if maybe(0.15):
                stage["t_fb_s"] = None
            if maybe(0.15):
                term = {"dq_order": 6, "k_r": 20 * stage["k_fb"], "bandwidth_hz": 5 * maybe(0.7)}
                stage["resonant"] = [term]
            if "c_uf" in stage and maybe():
                stage |= {"r_damp_ohm": 0.05, "g_siemens": 0.01}
            if maybe(0.08):
                key = "c_uf" if "c_uf" in stage else "l_mh"
                stage[key] = (stage[key] * rng.uniform(0.9, 1.1, 3)).tolist()
            if maybe(0.08):
                key = str(rng.choice(["k_fb", "k_ff", "k_ft"]))
                stage[key] = (stage[key] * rng.uniform(0.8, 1, 2)).tolist()
    return data
