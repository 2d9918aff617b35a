"""PLL, voltage filter and DC link, on three phases and on one."""

import csv

import numpy as np
import pytest
from grids import ROOT, benchmark
from inverters import LCL, SINGLE_PHASE, THREE_PHASE, behind_a_neutral, injected, on_supply
from scipy.integrate import solve_ivp

import hpfkernel

REFERENCES = ROOT / "tests" / "data" / "converters"
BOTH = pytest.mark.parametrize(("kind", "phases"), [(THREE_PHASE, "abc"), (SINGLE_PHASE, "b")])


@pytest.mark.parametrize("name", ["pll", "pll_dc_link", "pll_weak"])
def test_currents_and_growth_rates_are_those_of_a_separate_simulation(name):
    solution = hpfkernel.solve(hpfkernel.load_case(REFERENCES / f"{name}.yaml"), stability=True)
    (rate,), _, *rows = csv.reader((REFERENCES / f"{name}.csv").read_text().splitlines())
    current = solution.current[solution.devices.index("device")]
    ours = [current["abc".index(phase), int(order)] for phase, order, *_ in rows]
    theirs = [complex(float(real), float(imag)) for *_, real, imag in rows]
    np.testing.assert_allclose(ours, theirs, rtol=0, atol=1e-8 * abs(theirs[0]))
    assert solution.growth_rate == pytest.approx(float(rate.split()[-1]), abs=1e-3)


def test_a_single_phase_converter_obeys_its_documented_equations():
    """They are written here from the manual, and integrated until they repeat."""
    w, wn, volts, p, q = 100 * np.pi, 2 * np.pi * 15, 230, 3000, 800

    def slope(t, x):
        i, r1, r2, h1, h2, alpha, beta, theta, speed, seen, u, held = x
        v = 2**0.5 * volts * (np.cos(w * t) + 0.03 * np.cos(5 * w * t + np.radians(20)))
        dq = complex(alpha, beta) / 2**0.5 * np.exp(-1j * theta)
        watts = p + 40 * (u - 400 + held / 0.05)
        wanted = 2**0.5 * complex(watts, -q) / seen * np.exp(1j * theta)
        error = wanted.real - i
        command = 8 * error + r1 + h1 + 0.5 * v + (complex(0.05, 3e-3 * w) * wanted).real
        bridge = command * u / 400
        return [
            (bridge - v - 0.05 * i) / 3e-3,
            *(2 * 8 / 0.01 * error - w * r2, w * r1),
            *(400 * error - 10 * np.pi * h1 - 5 * w * h2, 5 * w * h1),
            *(w * (2**0.5 * (v - alpha) - beta), w * alpha),
            *(w + 2 * 0.707 * wn * dq.imag / volts + speed, wn**2 * dq.imag / volts),
            (dq.real - seen) / 0.01,
            *((p - bridge * i) / (1.5e-3 * u), u - 400),
        ]

    start = [0, 0, 0, 0, 0, 2**0.5 * volts, 0, 0, 0, volts, 400, 0]
    times = 0.6 + np.arange(200) / 10_000
    run = solve_ivp(slope, (0, 0.62), start, "DOP853", times, rtol=1e-9, atol=1e-9)
    expected = 2**0.5 * np.fft.rfft(run.y[0], norm="forward")[:20]

    stage = {"l_mh": 3, "r_ohm": 0.05, "k_fb": 8, "t_fb_s": 0.01, "k_ft": 0.5}
    kind = {
        "legs": 2,
        "stages": [stage | {"resonant": [{"order": 5, "k_r": 400, "bandwidth_hz": 5}]}],
        "pll": {"natural_hz": 15},
        "v_filter_s": 0.01,
        "dc_link": {"v_dc_v": 400, "c_uf": 1500, "k_fb": 40, "t_fb_s": 0.05, "compensated": False},
    }
    tones = [{"order": 5, "percent": 3, "angle_deg": 20}]
    case = on_supply(kind, tones=tones, ohm=0, h_max=19, phases="a", p_kw=3, q_kvar=0.8)
    assert abs(expected[3]) > 0.03 * abs(expected[1])
    found = injected(hpfkernel.solve(case))[0]
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-5 * abs(expected[1]))


UNEQUAL = [LCL[0] | {"l_mh": [2, 2.2, 1.9]}, LCL[1], LCL[2] | {"k_fb": [8, 6]}]
RESONANT = [*LCL[:2], LCL[2] | {"resonant": [{"dq_order": 6, "k_r": 200, "bandwidth_hz": 3}]}]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "phases"),
    [
        (THREE_PHASE | {"legs": 4, "stages": UNEQUAL, "reference": "taylor2"}, "abc"),
        (THREE_PHASE | {"stages": RESONANT, "reference": "instantaneous"}, "abc"),
        (SINGLE_PHASE, "b"),
        ({"legs": 2, "stages": LCL}, "ca"),
    ],
)
def test_the_time_domain_agrees_on_a_neutral(kind, phases):
    case = behind_a_neutral(kind, phases=phases, h_max=7)
    result = hpfkernel.validate(case, h_max=15, voltage_tolerance=1e-6, current_tolerance=1e-6)
    assert result.passed, result.reason
    assert result.growth_rate < 0 and abs(result.solution.neutral_voltage[1, 1]) > 2


@BOTH
def test_every_number_can_be_swept(kind, phases):
    case = on_supply(kind, phases=phases, h_max=7)
    keys = ["pll.natural_hz", "pll.damping", "v_filter_s", "delay_s", "stages.2.k_ft"]
    keys += [f"dc_link.{key}" for key in ("v_dc_v", "c_uf", "k_fb", "t_fb_s")]
    paths = ["followers.pv.p_kw", *(f"converter_types.unit.{key}" for key in keys)]
    values = {path: case.parameters(path)[0].value * np.array([0.8, 1.3]) for path in paths}
    values["converter_types.unit.v_filter_s"][0] = values["converter_types.unit.stages.2.k_ft"][
        1
    ] = 0
    batch = hpfkernel.BatchSolver(case).solve(values)
    for index, current in enumerate(batch.current):
        alone = hpfkernel.solve(case.with_values({path: x[index] for path, x in values.items()}))
        np.testing.assert_allclose(current[1], injected(alone), atol=1e-6)


@BOTH
def test_a_scan_gives_the_answer_to_a_small_tone(kind, phases):
    clean, toned = (
        on_supply(kind, phases=phases, ohm=2, tones=tones, h_max=21)
        for tones in ([], [{"order": 7, "percent": 0.001}])
    )
    change = (hpfkernel.solve(toned).voltage - hpfkernel.solve(clean).voltage)[0, :, 7]
    norton = 230e-5 * np.exp(-2j * np.pi / 3 * np.arange(3)) / (2 * (0.3 + 7j) / np.hypot(0.3, 1))
    impedance = hpfkernel.scan(clean, "bus", [350]).impedance[0, 0]
    np.testing.assert_allclose(impedance @ norton, change, rtol=1e-3)


def test_a_filter_of_no_time_changes_nothing():
    filtered = benchmark().with_values({"converter_types.lcl60.v_filter_s": 0})
    found, released = (hpfkernel.solve(case).voltage for case in (filtered, benchmark()))
    np.testing.assert_allclose(found, released, atol=1e-5)


@pytest.mark.parametrize(
    ("kind", "phases", "message"),
    [
        (SINGLE_PHASE, "abc", "is single-phase: give phases such as a or ab"),
        (SINGLE_PHASE, "n", "is single-phase"),
        (THREE_PHASE, "a", "takes abc, not a"),
        (SINGLE_PHASE | {"stages": UNEQUAL}, "a", "one number, not a list"),
        (SINGLE_PHASE | {"stages": RESONANT}, "a", "takes the grid's order"),
        (THREE_PHASE | {"stages": LCL[:2]}, "abc", "pll is only for a follower's type"),
        (THREE_PHASE | {"pll": {"natural_hz": 0}}, "abc", "pll.natural_hz"),
        (THREE_PHASE | {"dc_link": {"v_dc_v": 700, "k_fb": 1}}, "abc", "c_uf"),
    ],
)
def test_impossible_data_is_refused(kind, phases, message):
    with pytest.raises(hpfkernel.InputError, match=message):
        on_supply(kind, phases=phases)
