"""Growth rates against disturbances that grow and decay in time, and against closed forms."""

import numpy as np
import pytest
from dynamics_cases import BARE, example, follower, line, mixed_data, small
from grids import benchmark
from scipy.integrate import solve_ivp
from scipy.optimize import fsolve, newton
from scipy.sparse.linalg import LinearOperator, eigs
from scipy.special import lambertw

import hpfkernel
from hpfkernel import Case
from hpfkernel.case import ConverterType, PeriodicModel
from hpfkernel.dynamics import periodic_loop_growth_rate, stability
from hpfkernel.dynamics.model import build_model
from hpfkernel.dynamics.simulation import Simulator

OMEGA = 100 * np.pi
GRID_GAIN = "converter_types.lcl60.stages.2.k_fb"


def rates(case):
    case = case if isinstance(case, Case) else Case.from_dict(case)
    solution = hpfkernel.solve(case, stability=True)
    assert solution.converged, solution.reason
    return solution.growth_rate, solution.loop_growth_rate


def rate_of(sizes, seconds):
    """From the third quarter of a run to the last, when faster modes have gone."""
    *_, earlier, later = (np.log(part).mean() for part in np.array_split(sizes, 4))
    return (later - earlier) / (seconds / 4)


def simulated_rate(case, seconds, steps=100, settled=True, kick=1e-9):
    """How fast two runs of the nonlinear simulation part, after a kick to one of them."""
    model = build_model(case)
    simulator = Simulator(model, 100)
    start = simulator.periodic_state() if settled else simulator.idle_state()
    kicked = start.copy()
    kicked[: model.size] += kick * np.random.default_rng(0).normal(size=model.size)
    count, stepper = round(seconds * case.frequency_hz * steps), Simulator(model, steps).stepper
    first, second = (stepper.run(model.ports, state, count)[0] for state in (start, kicked))
    return rate_of(np.linalg.norm((first - second)[:, : model.size], axis=1), seconds)


def simulated_exponent(case, steps=64):
    """From the largest multiplier of kicks over one simulated period, found by Arnoldi's method."""
    model = build_model(case)
    simulator = Simulator(model, steps)
    start = simulator.periodic_state()

    def response(kick):
        change = 1e-3 * np.pad(kick, (0, len(start) - model.size))
        up, down = (
            simulator.stepper.run(model.ports, start + c, steps)[1] for c in (change, -change)
        )
        return (up - down)[: model.size] / 2e-3

    period = LinearOperator((model.size,) * 2, response, dtype=float)
    multipliers = eigs(period, 8, ncv=30, v0=np.ones(model.size), tol=1e-6)[0]
    return np.log(abs(multipliers).max()) * case.frequency_hz


@pytest.mark.slow
def test_kicks_to_the_benchmark_decay_at_its_growth_rate():
    """Eight modes lie within 2 %, so no single decay curve tells the slowest apart."""
    rate, own = rates(benchmark())
    assert own < rate < 0
    assert simulated_exponent(benchmark()) == pytest.approx(rate, rel=1e-5)


def test_the_benchmark_is_unstable_with_a_grid_stage_gain_of_10():
    solution = hpfkernel.solve(benchmark().with_values({GRID_GAIN: 10}), stability=True)
    assert solution.converged and solution.growth_rate > solution.loop_growth_rate > 0
    assert ["lcl60" in solution.warnings[0], "system" in solution.warnings[1]] == [True, True]


@pytest.mark.slow
def test_two_converters_that_are_stable_alone_oscillate_together():
    both = example("weak_grid")
    rate, own = rates(both)
    assert own < 0 < rate
    assert simulated_rate(both, 0.32) == pytest.approx(rate, rel=0.02)
    for name in both.followers:
        alone = both.with_values({f"followers.{name}.in_service": False})
        rate, _ = rates(alone)
        assert rate < 0
        assert simulated_rate(alone, 0.32, kick=1e-3) == pytest.approx(rate, rel=0.02)


def literal_equations(watts, ohm, stages):
    """One LCL follower on a balanced source, in DQ: the slopes at a distance from its rest."""
    inner, middle, outer = stages
    l1, c, l2 = 1e-3 * inner.l_mh, 1e-6 * middle.c_uf, 1e-3 * outer.l_mh
    z1, y, z2 = inner.r_ohm + 1j * OMEGA * l1, 1j * OMEGA * c, outer.r_ohm + 1j * OMEGA * l2
    grid_henry = ohm.imag / OMEGA

    def equations(state, angle):
        i1, vc, i2, *integrals = state.copy().view(complex)
        emf = np.sqrt(3) * 230 * np.exp(1j * angle)
        di2 = (vc - emf - (z2 + ohm) * i2) / (l2 + grid_henry)
        v = emf + ohm * i2 + grid_henry * di2
        wanted, errors = watts / v.real, []
        loops = zip(stages[::-1], (z2, y, z1), (i2, vc, i1), (v, i2, vc), integrals, strict=True)
        for stage, model, own, beyond, integral in loops:
            errors.append((wanted - own) / stage.t_fb_s)
            wanted = stage.k_fb * (wanted - own + integral) + model * wanted + stage.k_ft * beyond
        slopes = [(wanted - vc - z1 * i1) / l1, (i1 - i2 - y * vc) / c, di2, *errors]
        return np.array(slopes).view(float), v.imag

    guess = np.zeros(13)
    guess[[0, 2, 4]] = watts / 400, 400, watts / 400
    *rest, angle = fsolve(lambda x: np.append(*equations(x[:-1], x[-1])), guess, xtol=1e-13)
    return lambda _, change: equations(rest + change, angle)[0]


@pytest.mark.parametrize(("p_kw", "gain"), [(-50, 1), (60, 0.2)])
def test_against_equations_written_out_in_dq(p_kw, gain):
    source = {"node": "s", "z_sc_ohm": 0.35, "r_over_x": 0.75}
    data = small(sources={"grid": source}, followers={"f": follower(p_kw=p_kw, q_kvar=0)})
    case = Case.from_dict(data).with_values({GRID_GAIN: gain})
    slopes = literal_equations(1e3 * p_kw, 0.21 + 0.28j, case.converter_types["lcl60"].stages)
    jacobian = [(slopes(0, step) - slopes(0, -step)) / 2e-3 for step in 1e-3 * np.eye(12)]
    rate, _ = rates(case)
    assert (rate > 0) == (p_kw < 0)
    assert rate == pytest.approx(np.linalg.eigvals(jacobian).real.max(), rel=1e-6)
    if rate > 0:
        times = np.linspace(0, 12 / rate, 4000)
        run = solve_ivp(
            slopes, (0, times[-1]), np.full(12, 1e-7), t_eval=times, atol=1e-9, rtol=1e-6
        )
        assert rate_of(np.linalg.norm(run.y, axis=0), times[-1]) == pytest.approx(rate, rel=0.02)


@pytest.mark.slow
def test_a_cable_resonance_far_above_the_harmonics_can_be_the_unstable_mode():
    """An L filter's power feedback undamps the cable at 28 kHz, which only small steps show."""
    kind = {"legs": 3, "stages": [{"l_mh": 2, "r_ohm": 0.02, "k_fb": 4, "k_ft": 0.9}]}
    data = small(converter_types={"l": kind}, lines={"l": line("UG1", length_m=300)})
    case = Case.from_dict(data | {"followers": {"f": follower("l", node="n", p_kw=-34, q_kvar=0)}})
    rate, own = rates(case)
    assert own < 0 < rate
    assert simulated_rate(case, 0.16, steps=1500, kick=1e-5) == pytest.approx(rate, rel=0.02)


@pytest.mark.parametrize("seed", [4, 6, 8, 10])
def test_both_ways_to_the_monodromy_matrix_agree(seed, monkeypatch):
    case = Case.from_dict(mixed_data(seed))
    by_collocation, _ = rates(case)
    monkeypatch.setattr(stability, "MAX_STEPS", 1)
    assert rates(case)[0] == pytest.approx(by_collocation, rel=1e-5)


def test_a_passive_grid_decays_with_its_time_constant():
    load = {"node": "s", "p_kw": 3, "q_kvar": 30}
    z = 3 * 230**2 / (3e3 - 30e3j) + 0.05 * (0.5 + 1j) / np.hypot(0.5, 1)
    assert rates(small(loads={"z": load}))[0] == pytest.approx(-OMEGA * z.real / z.imag)


IDEAL = {"grid": {"node": "s", "z_sc_ohm": 0}}
CONSERVED = {
    "a reactor on an ideal source": {"shunts": {"x": {"node": "s", "reactor_kvar": 5}}},
    "a floating star of capacitors": {
        "shunts": {"c": {"node": "s", "c_uf": 20, "connection": "floating_wye"}}
    },
    "a ring of lossless lines": {
        "line_types": {"bare": BARE | {"r1_ohm_per_km": 0, "r0_ohm_per_km": 0}},
        "lines": {"one": line(), "two": line(length_m=70)},
    },
    "the common mode of a delta side": {
        "transformers": {
            "t": {"from": "s", "to": "n", "s_kva": 50, "v_from_kv": 0.4, "v_to_kv": 0.4}
            | {"r_percent": 1, "x_percent": 4, "vector_group": "Dd0"}
        },
        "shunts": {"c": {"node": "n", "c_uf": 1, "r_ohm": 1}},
    },
}


@pytest.mark.parametrize("name", CONSERVED)
def test_trapped_charge_and_flux_do_not_hide_the_margin(name):
    data = small(sources=IDEAL, followers={"f": follower()}) | CONSERVED[name]
    rate, own = rates(data)
    assert rate == pytest.approx(own) and own < -1


@pytest.mark.parametrize("r_damp_ohm", [0, 0.5])
def test_a_leak_across_a_floating_star_does_not_hide_the_margin(r_damp_ohm):
    """The star's common mode would decay at G / C = 0.5 1/s. The rest is an LCL on a short."""
    l1, r1, c, g, l2, r2, gain = 2e-3, 0.1, 20e-6, 1e-5, 1e-3, 0.2, 3
    stages = [
        {"l_mh": 1e3 * l1, "r_ohm": r1, "k_fb": gain},
        {"c_uf": 1e6 * c, "g_siemens": g, "r_damp_ohm": r_damp_ohm},
        {"l_mh": 1e3 * l2, "r_ohm": r2},
    ]
    s = np.polynomial.Polynomial([0, 1])
    inner, outer, lag = r1 + gain + l1 * s, r2 + l2 * s, 1 + r_damp_ohm * c * s
    roots = ((inner + outer) * lag + inner * outer * (g * lag + c * s)).roots()
    case = on_its_own({"legs": 3, "stages": stages})
    assert rates(case) == pytest.approx([roots.real.max()] * 2)
    assert periodic_loop_growth_rate(case.converter_types["own"], OMEGA) == pytest.approx(
        roots.real.max()
    )


def test_a_star_of_unequal_time_constants_keeps_the_mode_that_its_terminals_excite():
    stages = [{"l_mh": 2, "r_ohm": 1, "k_fb": 3}, {"c_uf": [10, 20, 30], "g_siemens": 1e-4}]
    case = on_its_own({"legs": 3, "stages": [*stages, {"l_mh": 1, "r_ohm": 1}]})
    assert rates(case)[0] == pytest.approx(-3e-4 / 60e-6, rel=1e-3)


RESISTIVE = {"grid": {"node": "s", "z_sc_ohm": 2, "r_over_x": 1e9}}


@pytest.mark.parametrize(
    ("keys", "polynomial"),
    [
        ({"connection": "delta", "l_mh": 100, "r_ohm": 0.01}, [0.1, 6.01]),
        ({"connection": "delta", "l_mh": 100, "c_uf": 50}, [0.1, 6, 1 / 50e-6]),
        ({"connection": "floating_wye", "l_mh": 100, "c_uf": 50}, [0.1, 2, 1 / 50e-6]),
    ],
)
def test_a_delta_or_floating_star_decays_through_the_source(keys, polynomial):
    """Each branch of a delta meets three times the source's 2 ohm. Nothing circulates in it."""
    rate, _ = rates(small(sources=RESISTIVE, shunts={"x": {"node": "s"} | keys}))
    assert rate == pytest.approx(np.roots(polynomial).real.max())


def test_nothing_circulates_in_an_unbalanced_delta_load():
    weights, z = np.array([0.5, 0.3, 0.2]), 3 * 230**2 / (1e2 - 9e3j)
    load = {"node": "s", "connection": "delta", "p_kw": 0.1, "q_kvar": 9, "weights": list(weights)}
    ring = np.eye(3) - np.roll(np.eye(3), 1, axis=1)
    _, weakest, _ = np.linalg.eigvalsh(ring.T @ np.diag(weights) @ ring)
    rate, _ = rates(small(sources=RESISTIVE, loads={"z": load}))
    assert rate == pytest.approx(-OMEGA * (z.real + 2 * weakest) / z.imag)


@pytest.mark.parametrize("followers", [{}, {"f": follower()}])
@pytest.mark.parametrize("order", [4.3, 4.7, 10.2, 12.9])
def test_an_undamped_oscillation_has_a_rate_of_exactly_zero(order, followers):
    shunts = {"lc": {"node": "s", "capacitor_kvar": 10, "tuned_order": order}}
    assert rates(small(sources=IDEAL, shunts=shunts, followers=followers))[0] == 0


def test_a_sweep_gets_the_rate_of_each_case():
    case, lengths = example("weak_grid"), np.array([100.0, 520, 9000])
    batch = hpfkernel.BatchSolver(case, stability=True).solve({"lines.feeder.length_m": lengths})
    assert batch.growth_rate[0] < 0 and np.isnan(batch.growth_rate[2])
    assert batch.growth_rate[1] == pytest.approx(rates(case)[0])


def on_its_own(kind):
    """A follower without power on a stiff voltage, or a former at no load."""
    if ConverterType(**kind).forms_grid:
        devices = {"sources": {}, "formers": {"v": {"node": "s", "type": "own"}}}
    else:
        devices = {"sources": IDEAL, "followers": {"f": follower("own", p_kw=0, q_kvar=0)}}
    return Case.from_dict(small(converter_types={"own": kind}) | devices)


def random_type(seed):
    rng = np.random.default_rng(seed)
    stages = []
    for index in range(rng.integers(1, 6)):
        if index % 2:
            stage = {"c_uf": rng.uniform(10, 150), "r_damp_ohm": rng.choice([0, 0.5])}
            stage |= {"g_siemens": rng.choice([0, 0.01]), "k_fb": rng.uniform(0.01, 1)}
        else:
            stage = {"l_mh": rng.uniform(0.2, 2), "r_ohm": 0.01, "k_fb": rng.uniform(0.2, 10)}
        stage |= {"k_ft": rng.uniform(0, 1), "k_ff": rng.uniform(0, 1)}
        if rng.random() < 0.7:
            stage["t_fb_s"] = rng.uniform(0.001, 0.1)
        if rng.random() < 0.3:
            term = {"dq_order": 6, "k_r": rng.choice([0, 50]), "bandwidth_hz": rng.choice([0, 3])}
            stage["resonant"] = [term]
        stages.append(stage)
    if len(stages) > 2 and rng.random() < 0.4:
        hardware = {"l_mh", "r_ohm", "c_uf", "r_damp_ohm", "g_siemens"}
        stages[:2] = [{key: stage[key] for key in hardware & stage.keys()} for stage in stages[:2]]
    return {"legs": 3, "stages": stages, "delay_s": rng.choice([0, 2e-5, 1.5e-4])}


@pytest.mark.parametrize("seed", range(40))
def test_the_own_loop_in_closed_form_is_that_of_the_circuit(seed):
    case = on_its_own(random_type(seed))
    system, own = rates(case)
    assert own == pytest.approx(system, rel=1e-3)
    assert periodic_loop_growth_rate(case.converter_types["own"], OMEGA) == pytest.approx(
        system, rel=1e-4
    )


@pytest.mark.slow
@pytest.mark.parametrize(("gain", "seconds"), [(0.2, 0.5), (10, 0.04)])
def test_the_own_loop_grows_and_decays_in_time(gain, seconds):
    kind = benchmark().with_values({GRID_GAIN: gain}).to_dict()["converter_types"]["lcl60"]
    case = on_its_own(kind)
    found = simulated_rate(case, seconds, steps=400, settled=False, kick=1e-3)
    assert rates(case)[1] == pytest.approx(found, rel=0.01)


@pytest.mark.parametrize("delay_s", [1e-4, 3e-4, 3.3e-4, 1e-3])
def test_a_delayed_p_loop_has_the_root_of_lamberts_function(delay_s):
    """L s + k exp(-s delay) = 0 turns unstable at k delay / L = pi / 2."""
    kind = {"legs": 3, "stages": [{"l_mh": 1, "k_fb": 5}], "delay_s": delay_s}
    exact = lambertw(-5e3 * delay_s).real / delay_s
    system, own = rates(on_its_own(kind))
    assert system == pytest.approx(exact, rel=1e-8)
    assert own == pytest.approx(exact, rel=1e-3)


def test_unequal_axes_have_the_exponents_of_their_dq_equations():
    kind = {"legs": 4, "stages": [{"l_mh": 2, "r_ohm": 0.001, "k_fb": [0.1, 3]}]}
    in_dq = np.array([[-0.101 / 2e-3, OMEGA], [-OMEGA, -3.001 / 2e-3]])
    assert rates(on_its_own(kind))[1] == pytest.approx(np.linalg.eigvals(in_dq).real.max())


def test_an_axis_without_gain_has_no_integrator_to_hide_the_margin():
    kind = {"legs": 3, "stages": [{"l_mh": 2, "r_ohm": 0.5, "k_fb": [0, 3], "t_fb_s": 0.01}]}
    in_dq = np.array([[-0.5 / 2e-3, OMEGA, 0], [-OMEGA, -3.5 / 2e-3, 1 / 2e-3], [0, -300, 0]])
    expected = np.linalg.eigvals(in_dq).real.max()
    assert rates(on_its_own(kind)) == pytest.approx([expected] * 2)


def test_unequal_phases_decay_in_time_at_their_own_loops_rate():
    stage = {"l_mh": [1, 2, 4], "r_ohm": [0.1, 0, 0.05], "k_fb": 0.1, "t_fb_s": 0.02}
    case = on_its_own({"legs": 4, "stages": [stage]})
    found = simulated_rate(case, 4, steps=20, settled=False, kick=1e3)
    assert rates(case)[1] == pytest.approx(found, rel=0.01)


def test_the_own_loop_of_a_users_periodic_hardware():
    """Each phase obeys L i' = u - R(theta) i, so its exponent is the mean of -(R + k) / L."""
    one = np.eye(3)
    hardware = PeriodicModel(
        a=lambda theta: -one * (1 + 0.9 * np.cos(theta)) / 2e-3,
        b=one / 2e-3,
        e=-one / 2e-3,
        c=one,
    )
    control = PeriodicModel(d=np.eye(2, 4) * 1.5, f=np.eye(2))  # positive feedback: k = -1.5
    kind = ConverterType(legs=3, hardware=hardware, control=control, role="follower")
    assert periodic_loop_growth_rate(kind, OMEGA) == pytest.approx(0.5 / 2e-3, rel=1e-6)


@pytest.mark.parametrize("dq_order", [12, 24, 36, 48])
@pytest.mark.parametrize("delay_s", [3e-4, 4.5e-4, 5.2e-4])
def test_a_delay_decides_whether_a_high_resonant_term_is_stable(dq_order, delay_s):
    """The two roots near the resonance, from the loop's equation with the exact delay."""
    stage = {"l_mh": 4, "k_fb": 2, "resonant": [{"dq_order": dq_order, "k_r": 100}]}
    pole = dq_order * OMEGA

    def loop(s):
        dq = s - 1j * OMEGA
        control = 2 * (dq**2 + pole**2) + 100 * dq
        return 4e-3 * s * (dq**2 + pole**2) + control * np.exp(-s * delay_s)

    exact = max(newton(loop, 1j * (OMEGA + side * pole), tol=1e-9).real for side in (1, -1))
    system, own = rates(on_its_own({"legs": 3, "stages": [stage], "delay_s": delay_s}))
    assert system == pytest.approx(exact, abs=1e-5)
    assert own == pytest.approx(exact, abs=2e-3)


@pytest.mark.parametrize("k_ft", [3, 1e3, 1e6])
def test_growth_too_fast_for_floating_point_is_still_a_positive_number(k_ft):
    changes = {"converter_types.lcl60.stages.1.k_ft": k_ft, "followers.pq.p_kw": 1}
    rate, own = rates(example("single_follower").with_values(changes))
    assert 0 < own < np.inf and 0 < rate < np.inf


def test_a_converter_whose_voltage_follows_itself_is_refused():
    """With half of the inductance in the grid, k_ft = 2 closes a loop without any dynamics."""
    source = {"node": "s", "z_sc_ohm": OMEGA * 1e-3, "r_over_x": 0}
    kind = {"legs": 3, "stages": [{"l_mh": 1, "k_fb": 1, "k_ft": 2}]}
    data = small(sources={"grid": source}, converter_types={"l": kind})
    case = Case.from_dict(data | {"followers": {"f": follower("l", p_kw=1, q_kvar=0)}})
    assert "gain of exactly 1" in hpfkernel.solve(case, stability=True).reason


@pytest.mark.parametrize("max_steps", [stability.MAX_STEPS, 1])
@pytest.mark.parametrize("p_kw", [-31, -10, 0])
def test_a_switch_modelled_as_a_tiny_resistor_does_not_blur_the_rate(p_kw, max_steps, monkeypatch):
    """Imported feeders have these. Between two capacitances, one has a mode at 1e16 1/s."""
    monkeypatch.setattr(stability, "MAX_STEPS", max_steps)
    data = example("weak_grid").with_values({"followers.*.p_kw": p_kw}).to_dict()
    data["line_types"]["overhead"] |= {"c1_nf_per_km": 10, "c0_nf_per_km": 5}
    data["line_types"]["contact"] = dict.fromkeys(BARE, 0) | {"r1_ohm_per_km": 1e-4}
    data["line_types"]["contact"]["r0_ohm_per_km"] = 1e-4
    data["lines"]["spur"]["from"] = "pole"
    joint = {"from": "farm", "to": "pole"}
    ideal, _ = rates(data | {"switches": {"joint": joint}})
    data["lines"]["joint"] = joint | {"type": "contact", "length_m": 1}
    assert rates(data)[0] == pytest.approx(ideal, rel=1e-3)
