"""Elements against circuit laws worked out here, and as parameters of a batch."""

import numpy as np
import pytest

from hpfkernel import BatchSolver, Case, InputError, Status, solve
from hpfkernel.elements.stamp import Context
from hpfkernel.kinds import STAMPS

V, OMEGA = 230.0, 100 * np.pi
TURN = np.exp(-2j * np.pi / 3 * np.arange(3))
TONES = [{"order": h, "percent": 10, "angle_deg": 0} for h in (3, 5, 7)]
STIFF = {"grid": {"node": "n", "z_sc_ohm": 0, "harmonics": TONES}}
CABLE = {"r1_ohm_per_km": 0.2, "r0_ohm_per_km": 0.8, "l1_mh_per_km": 0.3, "l0_mh_per_km": 1.2}
UNIT = {"s_kva": 400, "v_from_kv": 20, "v_to_kv": 0.4, "r_percent": 1, "x_percent": 5}
SIX_PULSE = [{"order": h, "percent": 100 / h, "angle_deg": 180 * (h in (5, 7))} for h in (5, 7, 11)]


def solved(**sections):
    solution = solve(Case.from_dict({"v_ln_v": V, "h_max": 11, **sections}), line_currents=True)
    assert solution.converged, solution.reason
    return solution


def drawn(solution, device):
    return -solution.current[solution.devices.index(device)]


def at(solution, node):
    return solution.voltage[solution.nodes.index(node)]


def behind(group, loads, **keys):
    return solved(
        sources={"grid": {"node": "hv", "z_sc_ohm": 0}},
        transformers={"t": {"from": "hv", "to": "lv", "vector_group": group, **UNIT, **keys}},
        spectra={"third": [{"order": 3, "percent": 50}]},
        loads=loads,
    )


@pytest.mark.parametrize(
    "group", ["Dyn1", "Dyn5", "Dyn11", "YNyn0", "Yy6", "Dd4", "Yd7", "Yzn11", "Dzn2"]
)
def test_clock_taps_and_shift_set_the_open_circuit_voltage(group):
    solution = behind(group, {}, tap_from_pu=1.05, tap_to_pu=0.98, shift_deg=7.5)
    lag = np.radians(30 * int(group.lstrip("DYNZdynz")) + 7.5)
    expected = 400 / 3**0.5 * 0.98 / 1.05 * np.exp(-1j * lag) * TURN
    np.testing.assert_allclose(at(solution, "lv")[:, 1], expected, rtol=1e-9)


@pytest.mark.parametrize(("group", "passes"), [("Dyn11", 0), ("Yzn11", 0), ("YNyn0", 1)])
def test_delta_and_zigzag_trap_zero_sequence(group, passes):
    load = {"node": "lv", "p_kw": 100, "spectrum": "third", "harmonic_admittance": False}
    solution = behind(group, {"it": load}, x0_percent=2)
    third = drawn(solution, "it")[:, 3]
    assert abs(third[0]) > 50
    np.testing.assert_allclose(drawn(solution, "grid")[:, 3], -passes * third / 50, atol=1e-9)
    np.testing.assert_allclose(at(solution, "lv")[:, 3], -third * 0.4 * (0.01 + 3j * 0.02))


def test_yyn_has_a_zero_sequence_path_only_if_one_is_given():
    load = {"it": {"node": "lv", "p_kw": 20, "phases": "a"}}
    assert abs(drawn(behind("Yyn0", load), "it")[0, 1]) < 1e-6
    solution = behind("Yyn0", load, r0_percent=10, x0_percent=60)
    loop = (0.4 / 3**0.5) ** 2 / 0.02 + 0.4 * (2 * (0.01 + 0.05j) + 0.1 + 0.6j) / 3
    assert drawn(solution, "it")[0, 1] == pytest.approx(400 / 3**0.5 / loop)


def test_twelve_pulse_pair_cancels_the_fifth_and_seventh():
    bridge = {"p_kw": 200, "model": "power", "spectrum": "six", "harmonic_admittance": False}
    solution = solved(
        sources={"grid": {"node": "hv", "z_sc_ohm": 2}},
        transformers={
            g: {"from": "hv", "to": g, "vector_group": g, **UNIT} for g in ("Dd0", "Dyn1")
        },
        spectra={"six": SIX_PULSE},
        loads={group: {"node": group, **bridge} for group in ("Dd0", "Dyn1")},
    )
    supply = np.abs(drawn(solution, "grid")[0])
    assert supply[[5, 7]].max() < 1e-9
    assert supply[11] == pytest.approx(supply[1] / 11)


def test_magnetising_branch_sits_within_the_leakage():
    solution = behind("Dd0", {}, magnetising_percent=20, iron_loss_percent=5, from_share=0.3)
    core = 1 / (0.05 - 0.2j)
    assert at(solution, "lv")[0, 1] == pytest.approx(400 / 3**0.5 * core / (core + 0.003 + 0.015j))


def test_no_direct_current_crosses_a_transformer():
    case = behind("YNyn0", {}, magnetising_percent=1).case
    admittance = np.zeros((6, 6), complex)
    for stamp in STAMPS["transformers"](case.transformers["t"], Context(case, np.array([0]))):
        each = stamp.matrix[0, :, 0]
        siemens = np.diag(1 / each if stamp.is_impedance else each)
        rows = np.ix_(stamp.terminals, stamp.terminals)
        admittance[rows] += stamp.incidence.T @ siemens @ stamp.incidence
    windings = np.repeat([0.005 * 20**2 / 0.4, 0.005 * 0.4], 3)
    np.testing.assert_allclose(admittance, np.diag(1 / windings), atol=1e-9)


@pytest.mark.parametrize("connection", ["wye", "delta", "floating_wye"])
def test_capacitor_draws_its_rating_and_no_zero_sequence_unless_grounded(connection):
    bank = {"node": "n", "capacitor_kvar": 30, "connection": connection}
    current = drawn(solved(sources=STIFF, shunts={"c": bank}), "c")[0]
    rated = 1j * 10e3 / V
    third = 0.3 * rated * (connection == "wye")
    np.testing.assert_allclose(current[[1, 3, 5]], [rated, third, 0.5 * rated], atol=1e-8)


def test_damped_filter_and_reactor():
    shunts = {
        "f": {"node": "n", "c_uf": 200, "tuned_order": 4.7, "r_ohm": 0.1, "r_parallel_ohm": 20},
        "l": {"node": "n", "reactor_kvar": 6, "phases": "ab", "connection": "delta"},
    }
    solution = solved(sources=STIFF, shunts=shunts)
    coil = 7j / (4.7**2 * OMEGA * 200e-6)
    impedance = 0.1 + 1 / (1 / coil + 1 / 20) + 1 / (7j * OMEGA * 200e-6)
    assert drawn(solution, "f")[0, 7] == pytest.approx(0.1 * V / impedance)
    power = (at(solution, "n")[:2, 1] * drawn(solution, "l")[:2, 1].conj()).sum()
    assert power == pytest.approx(6000j)


@pytest.mark.parametrize("connection", ["wye", "delta", "floating_wye"])
def test_filter_without_resistance_shorts_its_order(connection):
    shunt = {"node": "n", "capacitor_kvar": 30, "tuned_order": 5, "connection": connection}
    source = STIFF["grid"] | {"z_sc_ohm": 0.1, "r_over_x": 0}
    solution = solved(sources={"grid": source}, shunts={"f": shunt})
    assert np.abs(at(solution, "n")[:, 5]).max() < 1e-8
    np.testing.assert_allclose(drawn(solution, "f")[:, 5], 0.1 * V / 0.5j * TURN**5, rtol=1e-7)


def test_switches_and_lines_of_no_length_carry_the_current_without_a_drop():
    solution = solved(
        sources=STIFF,
        line_types={"c": CABLE},
        lines={"l": {"from": "n", "to": "m", "type": "c", "length_m": 0}},
        switches={"s": {"from": "m", "to": "k", "phases": "ca", "to_phases": "ab"}},
        loads={"it": {"node": "k", "phases": "a", "p_kw": 2.3}},
    )
    np.testing.assert_allclose(at(solution, "k")[:2], at(solution, "n")[[2, 0]], atol=1e-8)
    np.testing.assert_allclose(solution.line_current[:, 2, 1], 10 * TURN[2])


def test_single_phase_line_has_the_self_impedance_and_its_earth_return():
    earth = {"r_ohm_per_km": 0.05, "l_mh_per_km": 0.4, "rho_ohm_m": 200}
    solution = solved(
        sources=STIFF,
        line_types={"c": CABLE | {"earth_return": earth}},
        lines={"l": {"from": "n", "to": "m", "type": "c", "length_m": 500, "phases": "a"}},
        shunts={"r": {"node": "m", "phases": "a", "r_ohm": 3}},
    )
    depth_at = [658.5 * (200 / hertz) ** 0.5 for hertz in (50, 350)]
    henry = 1e-3 * (0.6 - 0.4 + 0.4 * np.log(depth_at[1]) / np.log(depth_at[0]))
    line = 0.5 * (0.4 - 0.05 + 7 * 0.05 + 7j * OMEGA * henry)
    assert drawn(solution, "r")[0, 7] == pytest.approx(0.1 * V / (3 + line))


@pytest.mark.parametrize(("v_at", "positive"), [("emf", 0.2j), ("terminal", 0)])
def test_source_has_its_sequence_impedances(v_at, positive):
    source = {"node": "n", "z_sc_ohm": 0.2, "r_over_x": 0, "z0_ohm": 0.5, "r0_over_x0": 0.75}
    shunts = {"r": {"node": "n", "phases": "a", "r_ohm": 2}}
    solution = solved(sources={"grid": source | {"v_at": v_at}}, shunts=shunts)
    loop = 2 + (positive + 0.2j + 0.3 + 0.4j) / 3
    assert drawn(solution, "r")[0, 1] == pytest.approx(V / loop)


@pytest.mark.parametrize(
    ("model", "p", "q"),
    [
        ({"model": "impedance"}, 0.81, 0.81),
        ({"model": "current"}, 0.9, 0.9),
        ({"model": "power"}, 1, 1),
        ({"model": "power", "v_min_pu": 0.95}, (0.9 / 0.95) ** 2, (0.9 / 0.95) ** 2),
        ({"model": "exponential", "p_exponent": 0.5, "q_exponent": 3}, 0.9**0.5, 0.729),
        ({"model": "zip", "p_zip": [0.5, 0, 0.5], "q_zip": [0, 2, -1]}, 0.905, 0.8),
    ],
)
def test_load_power_follows_its_model(model, p, q):
    load = {"node": "n", "p_kw": 9, "q_kvar": 4, "connection": "delta", **model}
    solution = solved(sources={"grid": STIFF["grid"] | {"v_pu": 0.9}}, loads={"it": load})
    power = at(solution, "n")[:, 1] @ drawn(solution, "it")[:, 1].conj()
    assert power == pytest.approx(9e3 * p + 4e3j * q)


def test_leading_load_is_a_capacitor_at_harmonics():
    load = {"node": "n", "phases": "a", "p_kw": 3, "q_kvar": -4, "series_share": 0.25}
    series = V**2 / (3e3 + 4e3j)
    siemens = 0.25 / (series.real + 1j * series.imag / 5) + 0.75 * (3e3 + 5 * 4e3j) / V**2
    current = drawn(solved(sources=STIFF, loads={"it": load}), "it")[0, 5]
    assert current == pytest.approx(0.1 * V * siemens)


@pytest.mark.parametrize(
    ("keys", "ohm"),
    [
        ({"q_kvar": 4}, 0.12 * V**2 / 1e3),
        ({"q_kvar": 4, "series_share": 0.5}, 0),
        ({"q_kvar": 4, "p_kw": 0}, 0),
        ({"q_kvar": -4, "series_share": 0.5}, V**2 / 1.5e3),
    ],
)
def test_load_is_a_resistance_for_direct_current(keys, ohm):
    case = solved(sources=STIFF, loads={"it": {"node": "n", "phases": "a", "p_kw": 3} | keys}).case
    (stamp,) = STAMPS["loads"](case.loads["it"], Context(case, np.array([0, 1])))
    siemens = stamp.matrix[0, 0, 0]
    assert siemens.imag == 0
    assert 1 / siemens.real == pytest.approx(ohm, abs=1e-6)


MEASURED = {
    "table": [
        {"order": 1, "i_a": 4, "angle_deg": 180},
        {"order": 3, "g_siemens": 0.02},
        {"order": 7, "i_a": 0.5, "angle_deg": 40, "g_siemens": 0.04, "b_siemens": 0.08},
    ],
    "coupling": [
        {"order": 7, "from_order": 5, "b_siemens": 0.01},
        {"order": 7, "from_order": 3, "g_siemens": 0.03, "conjugate": True},
    ],
}


@pytest.mark.parametrize("delay_deg", [0, 25])
def test_norton_follows_its_table_and_moves_with_the_voltage(delay_deg):
    """Delaying the whole supply delays the whole current."""
    tones = [{"order": h, "percent": 10, "angle_deg": 20 - h * delay_deg} for h in (3, 5, 7)]
    solution = solved(
        sources={"grid": {"node": "n", "z_sc_ohm": 0, "angle_deg": -delay_deg, "harmonics": tones}},
        norton_types={"lamp": MEASURED},
        nortons={"it": {"node": "n", "type": "lamp", "scale": 3}},
    )
    volts = 0.1 * V * np.exp(1j * np.radians(20))
    seventh = (0.04 + 0.09j) * volts + 0.03 * volts.conjugate() - 0.5 * np.exp(1j * np.radians(40))
    orders = np.array([1, 3, 5, 7])
    expected = 3 * np.array([4, 0.02 * volts, (0.03 + 0.04j) * volts, seventh])
    delay = (TURN[:, None] * np.exp(-1j * np.radians(delay_deg))) ** orders
    np.testing.assert_allclose(drawn(solution, "it")[:, orders], expected * delay, atol=1e-8)


EVERYTHING = {
    "h_max": 7,
    "nodes": {"hv": {"v_ll_kv": 20}, "lv": {"v_ll_kv": 0.4}},
    "sources": {
        "grid": {
            "node": "hv",
            "z_sc_ohm": 4,
            "z0_ohm": 9,
            "r0_over_x0": 0.3,
            "harmonics": TONES[:2],
        }
    },
    "transformers": {
        "t": {"from": "hv", "to": "lv", "vector_group": "YNyn0", **UNIT, "magnetising_percent": 1}
        | {"from_share": 0.5, "xm0_percent": 80, "shift_deg": 3, "antifloat_ppm": 1}
    },
    "line_types": {
        "c": CABLE
        | {"c1_nf_per_km": 500, "c0_nf_per_km": 300}
        | {"earth_return": {"r_ohm_per_km": 0.05, "l_mh_per_km": 0.2}},
        "m": {"r_ohm_per_km": [[0.5]], "l_mh_per_km": [[0.6]]},
    },
    "lines": {
        "a": {"from": "lv", "to": "n", "type": "c", "length_m": 100},
        "b": {"from": "n", "to": "m", "type": "m", "length_m": 50, "phases": "b"},
    },
    "switches": {"s": {"from": "lv", "to": "n", "in_service": False}},
    "spectra": {"six": [{"order": 1, "percent": 100, "angle_deg": 5}, *SIX_PULSE[:2]]},
    "loads": {
        "p": {"node": "m", "phases": "b", "p_kw": 9, "q_kvar": 2, "model": "power"}
        | {"v_min_pu": 0.99, "v_low_pu": 0.5, "v_max_pu": 1.2, "v_rated_v": 235, "spectrum": "six"},
        "z": {"node": "n", "s_kva": 30, "pf": 0.8, "connection": "delta", "model": "zip"}
        | {"p_zip": [0.2, 0.3, 0.5], "q_zip": [1, 1, -1], "series_share": 0.5, "motor_x_pu": 0.2},
        "e": {"node": "n", "p_kw": 9, "q_kvar": -3, "model": "exponential"}
        | {"p_exponent": 0.7, "q_exponent": 2.5},
    },
    "shunts": {
        "f": {"node": "n", "capacitor_kvar": 20, "tuned_order": 4.5, "r_ohm": 0.1}
        | {"r_parallel_ohm": 30, "connection": "delta", "v_rated_v": 440},
        "l": {"node": "lv", "reactor_kvar": 5, "connection": "floating_wye"},
        "c": {"node": "m", "phases": "b", "c_uf": 20, "l_mh": 0.1},
    },
    "norton_types": {"lamp": MEASURED},
    "nortons": {"it": {"node": "n", "type": "lamp", "phases": "ac", "connection": "delta"}},
}


def numbers_in(data, path):
    for key, value in data.items() if isinstance(data, dict) else enumerate(data):
        if isinstance(value, dict | list):
            yield from numbers_in(value, f"{path}.{key}")
        elif isinstance(value, float | bool):
            yield f"{path}.{key}", value


@pytest.mark.slow
@pytest.mark.parametrize("section", [key for key in EVERYTHING if key not in {"h_max", "nodes"}])
def test_each_number_can_be_swept(section):
    case = Case.from_dict(EVERYTHING)
    for path, value in numbers_in(case.to_dict()[section], section):
        values = [value, not value] if isinstance(value, bool) else [0.9 * value + 0.01, 0.0]
        batch = BatchSolver(case).solve({path: np.array(values)})
        for index, each in enumerate(values):
            try:
                single = solve(case.with_values({path: each}))
            except InputError:
                assert batch.status[index] == Status.INVALID, (path, each)
                continue
            assert batch.status[index] == single.status, (path, each)
            assert single.converged != ((path, each) == ("sources.grid.v_pu", 0)), (path, each)
            scale = single.nominal_voltage[:, None, None]
            voltages = batch.voltage[index] / scale, single.voltage / scale
            np.testing.assert_allclose(*voltages, atol=1e-8, err_msg=path)
            np.testing.assert_allclose(
                batch.current[index], single.current, atol=1e-5, err_msg=path
            )


@pytest.mark.parametrize(
    ("path", "value", "cause"),
    [
        ("transformers.t.vector_group", "Dyn0", "no vector group Dyn0"),
        ("transformers.t.vector_group", "Dyn1", "xm0_percent is for YNyn"),
        ("transformers.t.to_phases", "ab", "three phases at both ends"),
        ("loads.p.connection", "delta", "two or three phases"),
        ("loads.p.model", "zip", "needs p_zip"),
        ("loads.p.p_exponent", 1, "need `model: exponential`"),
        ("shunts.f.l_mh", 1, "only one of"),
        ("lines.a.type", "m", "has 3 phases"),
    ],
)
def test_contradictions_are_named(path, value, cause):
    with pytest.raises(InputError, match=cause):
        Case.from_dict(EVERYTHING).with_values({path: value})
