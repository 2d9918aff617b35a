"""Rectifiers against simulations made apart from the package, the textbook, and our time domain."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from grids import CONFIGS

import hpfkernel
from hpfkernel import Case, InputError, Status, solve
from hpfkernel.dynamics.simulation import simulate
from hpfkernel.rectifiers.spectra import Bridge, periodic_state

# Each table holds the currents of a simulation in time that shares no code with the package.
REFERENCES = Path(__file__).parent / "rectifier_references"
DRIVE = {"l_mh": 0.3, "r_ohm": 0.02, "l_dc_mh": 0.5, "c_uf": 3300, "p_kw": 45}
TONES = [
    {"order": 1, "percent": 2, "sequence": "negative", "angle_deg": 40},
    {"order": 5, "percent": 3, "angle_deg": 150},
]
CABLE = {"r1_ohm_per_km": 0.21, "r0_ohm_per_km": 0.84, "l1_mh_per_km": 0.25, "l0_mh_per_km": 1}


def on_a_bus(*units, z=0.04, tones=TONES, **more):
    source = {"node": "bus", "z_sc_ohm": z, "r_over_x": 0.3, "harmonics": tones}
    rectifiers = {f"r{k}": {"node": "bus", **unit} for k, unit in enumerate(units)}
    return Case(v_ln_v=230, nodes=["bus"], sources={"grid": source}, rectifiers=rectifiers, **more)


def current(solution, name="r0"):
    assert solution.converged, solution.reason
    return solution.current[solution.devices.index(name)]


def apart(found, expected):
    return np.nanmax(abs(found - expected)) / np.nanmax(abs(expected))


@pytest.mark.parametrize(
    ("name", "limit"), [("single_phase", 1e-7), ("six_pulse", 1e-7), ("six_pulse_supply", 2e-5)]
)
def test_the_references(name, limit):
    found = current(solve(hpfkernel.load_case(REFERENCES / f"{name}.yaml")), "device")
    table = pd.read_csv(REFERENCES / f"{name}.csv")
    found = found[table.phase.map("abc".index), table.order]
    assert apart(found, (table.real_a + 1j * table.imag_a).to_numpy()) < limit


@pytest.mark.parametrize(
    ("phases", "volts", "orders"), [("abc", 538.0, (5, 7)), ("a", 207.1, (3, 5))]
)
def test_a_huge_dc_choke_gives_the_textbook_blocks(phases, volts, orders):
    unit = {"phases": phases, "l_dc_mh": 1e5, "c_uf": 1000, "r_dc_ohm": 10}
    drawn = abs(current(solve(on_a_bus(unit, z=0, tones=[])))[0])
    per_dc_ampere = (6 if phases == "abc" else 8) ** 0.5 / np.pi
    assert drawn[1] == pytest.approx(per_dc_ampere * volts / 10, rel=1e-3)
    assert drawn[list(orders)] / drawn[1] == pytest.approx(1 / np.array(orders), rel=2e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("unit", "tones"),
    [
        ({"l_mh": 0.2, "c_uf": 2000, "p_kw": 3}, TONES),  # two pulses are left of six
        (
            {"l_mh": 4, "l_dc_mh": 20, "c_uf": 500, "r_dc_ohm": 0.5},
            TONES,
        ),  # overlap past 60 degrees
        ({"l_dc_mh": 1, "c_uf": 5000, "p_kw": 30}, TONES),  # only the grid commutates
        ({"phases": "b", "l_mh": 2, "l_dc_mh": 50, "c_uf": 500, "r_dc_ohm": 10}, TONES),
        ({"phases": "ca", "r_ohm": 0.5, "c_uf": 1000, "p_kw": 2, "scale": 3}, TONES),
        ({"phases": "a", "l_mh": 1, "c_uf": 500, "p_kw": 0.5}, [{"order": 2, "percent": 1}]),
    ],
)
def test_every_kind_of_conduction_agrees_with_the_time_domain(unit, tones):
    case = on_a_bus(unit, tones=tones)
    assert apart(current(solve(case)), simulate(case).current[1]) < 5e-4


def test_any_bridge_has_a_smooth_periodic_state_that_keeps_energy():
    random, count, orders = np.random.default_rng(0), 400, np.arange(1, 26, 2)

    def spread(low, high, used=1.0):
        return np.geomspace(low, high, count)[random.permutation(count)] * (
            random.random(count) < used
        )

    for fundamental in ([1], [1, -1j]):
        shape = len(orders), len(fundamental), count
        voltage = random.normal(size=shape) * spread(1e-4, 0.05) / orders[:, None, None] + 0j
        voltage[0] += np.outer(fundamental, np.exp(2j * np.pi * random.random(count)))
        watts = spread(1e-5, 1)
        bridge = Bridge(spread(1e-3, 0.1), 0, spread(0.01, 0.1, 0.5), spread(5, 100), 0, watts)
        nudge = 1e-8 * random.normal(size=shape)
        below, drawn, above = (
            periodic_state(orders, voltage + k * nudge, bridge).current for k in (-1, 0, 1)
        )
        assert (voltage * drawn.conj()).real.sum(axis=(0, 1)) == pytest.approx(watts, rel=1e-4)
        assert np.abs((below + above - 2 * drawn) * bridge.x).max() < 1e-10


def test_scale_is_so_many_units_side_by_side():
    small = DRIVE | {"p_kw": 20}
    three = current(solve(on_a_bus(small | {"scale": 3})))
    assert apart(3 * current(solve(on_a_bus(small, small | {"scale": 2}))), three) < 1e-6


def test_a_rating_stands_for_its_chokes_and_a_typical_capacitor():
    ohm, omega = 400**2 / 50e3, 100 * np.pi
    rated = {"rated_kw": 50, "v_rated_v": 400, "choke_percent": 4, "dc_choke_percent": 2}
    plain = {"l_mh": 40 * ohm / omega, "l_dc_mh": 20 * ohm / omega, "c_uf": 5000, "p_kw": 50}
    assert apart(*(current(solve(on_a_bus(unit))) for unit in (rated, plain))) < 1e-7


def test_twelve_pulses_cancel_the_fifth_and_seventh():
    unit = {"from": "mv", "s_kva": 630, "v_from_kv": 20, "v_to_kv": 0.4, "uk_percent": 5}
    unit["load_loss_kw"] = 6
    case = Case(
        sources={"grid": {"node": "mv", "z_sc_ohm": 4}},
        transformers={g: unit | {"to": g.lower(), "vector_group": g} for g in ("Dy11", "Dd0")},
        rectifiers={
            f"at_{n}": {"node": n, "rated_kw": 400, "choke_percent": 1} for n in ("dy11", "dd0")
        },
    )
    solution = solve(case)
    each, both = (abs(current(solution, name)[0]) for name in ("at_dd0", "grid"))
    assert each[5] > 0.2 * each[1]
    assert both[[5, 7, 17, 19]].max() < 1e-6 * both[1]
    assert both[11] / both[1] == pytest.approx(each[11] / each[1])


def test_a_single_phase_bridge_returns_through_the_neutral():
    wire = {"r_ohm_per_km": np.diag([2.0] * 4).tolist(), "l_mh_per_km": np.diag([1.0] * 4).tolist()}
    unit = {"phases": "a", "l_mh": 2, "r_ohm": 0.2, "c_uf": 470, "r_dc_ohm": 100}
    line = {"from": "bus", "to": "house", "phases": "abcg", "to_phases": "abcn", "length_m": 100}
    more = {"line_types": {"wire": wire}, "lines": {"service": line | {"type": "wire"}}}
    solution = solve(on_a_bus(unit | {"node": "house"}, z=0, **more))
    lumped = current(solve(on_a_bus(unit | {"l_mh": 2.2, "r_ohm": 0.6}, z=0)))
    assert apart(current(solution)[0], lumped[0]) < 2e-4
    neutral = solution.neutral_voltage[solution.nodes.index("house"), 3]
    assert neutral == pytest.approx(-lumped[0, 3] * (0.2 + 0.03j * np.pi), rel=1e-3)


def test_fifty_bridges_on_a_weak_feeder_converge_and_keep_energy():
    random = np.random.default_rng(5)
    units = [
        {"rated_kw": random.uniform(1, 5), "choke_percent": random.uniform(2, 5)}
        if k % 2
        else {
            "phases": ("a", "b", "c", "ab")[k // 2 % 4],
            "rated_kw": 1,
            "l_mh": random.uniform(1, 4),
        }
        for k in range(50)
    ]
    nodes = ["bus", *(f"n{k}" for k in range(10))]
    cable = {"type": "cable", "length_m": 40}
    lines = {f"l{k}": cable | {"from": nodes[k], "to": nodes[k + 1]} for k in range(10)}
    placed = (unit | {"node": nodes[1 + k % 10]} for k, unit in enumerate(units))
    solution = solve(on_a_bus(*placed, z=0.12, lines=lines, line_types={"cable": CABLE}))
    for k, unit in enumerate(units):
        voltage = solution.voltage[solution.nodes.index(nodes[1 + k % 10])]
        drawn = -(voltage * current(solution, f"r{k}").conj()).real.sum()
        assert drawn == pytest.approx(1e3 * unit["rated_kw"], rel=1e-5)


@pytest.mark.slow
def test_fifty_mixed_devices_on_a_weak_feeder_converge_to_their_powers():
    kw = np.random.default_rng(6).uniform(1, 4, 50).tolist()
    nodes = ["bus", *(f"n{k}" for k in range(10))]
    cable = {"type": "cable", "length_m": 40}
    lines = {f"l{k}": cable | {"from": nodes[k], "to": nodes[k + 1]} for k in range(10)}
    types = {
        "one": {"datasheet": {"s_kva": 5, "v_ln_v": 230, "switching_khz": 20}},
        "three": {"datasheet": {"s_kva": 10, "v_ll_kv": 0.4, "switching_khz": 16}},
    }
    places = [
        {"node": nodes[1 + k // 5], "phases": "abc"[k % 3] if k % 2 else "abc"} for k in range(50)
    ]
    bridges = [places[k] | {"rated_kw": kw[k], "choke_percent": 4} for k in range(50) if k % 5 < 2]
    followers = {
        f"f{k}": places[k] | {"type": "one" if k % 2 else "three", "p_kw": kw[k]}
        for k in range(50)
        if k % 5 >= 2
    }
    grid = {"lines": lines, "line_types": {"cable": CABLE}, "converter_types": types}
    solution = solve(on_a_bus(*bridges, z=0.12, followers=followers, **grid))
    expected = {f"r{k}": (unit["node"], -unit["rated_kw"]) for k, unit in enumerate(bridges)}
    expected |= {name: (unit["node"], unit["p_kw"]) for name, unit in followers.items()}
    for name, (node, power) in expected.items():
        voltage = solution.voltage[solution.nodes.index(node)]
        fed = (voltage * current(solution, name).conj()).real.sum() / 1e3
        assert fed == pytest.approx(
            power, abs=0.1
        )  # an inverter's filter takes up to 1 % of 10 kVA


@pytest.mark.parametrize(
    "values",
    [
        {f"rectifiers.r0.{key}": [0.6 * value, 1.1 * value] for key, value in DRIVE.items()},
        {"rectifiers.r0.scale": [0, 2], "rectifiers.r1.p_kw": [1, 0]},
        {"rectifiers.r1.rated_kw": [2, 4], "rectifiers.r1.choke_percent": [1, 6]},
        {"sources.grid.z_sc_ohm": [0.005, 0.1], "loads.lamps.p_kw": [5, 80]},
    ],
)
def test_a_batch_gives_what_single_solves_give(values):
    small = {"phases": "b", "rated_kw": 2, "choke_percent": 3}
    case = on_a_bus(DRIVE, small, loads={"lamps": {"node": "bus", "p_kw": 20, "pf": 0.9}})
    batch = hpfkernel.BatchSolver(case).solve(values)
    for index in range(2):
        single = solve(case.with_values({path: each[index] for path, each in values.items()}))
        assert apart(batch.current[index], single.current) < 1e-7


@pytest.mark.parametrize("unit", [DRIVE, {"phases": "a", "l_mh": 1, "c_uf": 2000, "p_kw": 3}])
def test_a_scan_gives_the_response_to_a_small_tone(unit):
    """A tone in the source is a current through its impedance."""
    case, order, volts = on_a_bus(unit, h_max=49), 7, 230e-6
    raised = on_a_bus(unit, h_max=49, tones=[*TONES, {"order": order, "percent": 1e-4}])
    turned = raised.with_values({"sources.grid.harmonics.2.angle_deg": 90})
    first, second = (
        (solve(each).voltage - solve(case).voltage)[0, :, order] for each in (raised, turned)
    )
    source = 0.04 / np.hypot(1, 0.3) * (0.3 + 1j * order)
    injected = volts / source * np.exp(-2j * np.pi / 3 * np.arange(3))
    scanned = hpfkernel.scan(case, "bus", [50.0 * order]).impedance[0, 0] @ injected
    # Half of the sum leaves out the conjugate's part, which a scan keeps as another sideband.
    measured, without = (first - 1j * second) / 2, source * injected
    assert apart(scanned - without, measured - without) < 0.01


def test_a_sensitivity_is_the_slope_of_the_solution():
    case, path = on_a_bus(DRIVE), "rectifiers.r0.l_mh"
    low, high = (current(solve(case.with_values({path: x})))[0, 5] for x in (0.299, 0.301))
    found = hpfkernel.sensitivity(case, path, device="r0", phase="a", order=5)
    assert found.derivatives[path] == pytest.approx((high - low) / 0.002, rel=1e-3)


def test_an_idle_bridge_is_open_to_a_scan():
    found = hpfkernel.scan(on_a_bus(DRIVE | {"p_kw": 0}), "bus", [125.0], sidebands=3)
    assert found.curves()["positive"] == pytest.approx(0.04 / np.hypot(1, 0.3) * (0.3 + 2.5j))


@pytest.mark.slow
def test_validate_passes_and_can_fail():
    case = on_a_bus(DRIVE, {"phases": "a", "rated_kw": 3, "choke_percent": 4})
    assert hpfkernel.validate(case).passed
    assert hpfkernel.validate(case.with_values({"h_max": 3})).outcome == "differs"


def test_an_oscillating_dc_link_is_reported():
    """With little overlap, the link grows at P / (2 C V^2) - R / (2 L)."""
    unit = {"l_mh": 0.01, "l_dc_mh": 5, "c_uf": 1000, "p_kw": 20}
    solution = solve(on_a_bus(unit, z=0, tones=[]), stability=True)
    expected = 20e3 / (2e-3 * 538**2) - 0.003 / 0.01
    assert solution.loop_growth_rate == pytest.approx(expected, rel=0.01)
    assert solution.growth_rate == pytest.approx(expected, rel=0.01)
    assert "rectifiers.r0: under constant power" in solution.warnings[0]
    assert not solve(on_a_bus(DRIVE)).warnings


def test_more_power_than_the_chokes_pass_has_no_steady_state():
    solution = solve(on_a_bus({"l_mh": 10, "c_uf": 3000, "p_kw": 100}, z=0))
    assert solution.status == Status.DIVERGED
    assert "no steady state" in solution.reason


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"r_dc_ohm": 10}, "r_dc_ohm or p_kw, not both"),
        ({"p_kw": None}, "give the load"),
        ({"p_kw": -1}, "p_kw"),
        ({"c_uf": 0}, "c_uf"),
        ({"c_uf": None}, "give c_uf"),
        ({"l_mh": 0, "l_dc_mh": 0, "r_ohm": 0}, "nothing limits"),
        ({"l_mh": None, "choke_percent": 3}, "choke_percent needs rated_kw"),
        ({"phases": "abn"}, "phases must be"),
    ],
)
def test_impossible_data_is_refused(change, message):
    with pytest.raises(InputError, match=message):
        on_a_bus(DRIVE | change)


def test_detuning_the_plants_bank_lowers_its_seventh():
    plant = hpfkernel.load_case(CONFIGS / "plant.yaml")
    detuned = plant.with_values({"shunts.bank.detuning_percent": 7})
    before, after = (
        abs(solve(c).voltage[c.node_names.index("busbar"), 1, 7]) for c in (plant, detuned)
    )
    assert after < before / 2


def test_numba_is_loaded_only_for_a_rectifier():
    code = "import sys, hpfkernel as k; k.solve(k.load_case(sys.argv[1]))\n"
    code += "assert 'numba' not in sys.modules"
    subprocess.run([sys.executable, "-c", code, CONFIGS / "cigre_lv.yaml"], check=True)
