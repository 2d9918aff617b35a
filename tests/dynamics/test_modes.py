"""Modes against circuit laws, dense Floquet, a kicked simulation and a separate simulator."""

import json

import numpy as np
import pytest
from click.testing import CliRunner
from dynamics_cases import example, follower, line, mixed_data, small
from grids import CONFIGS, random_case
from scipy import sparse

import hpfkernel
import sweep
from hpfkernel import BatchSolver, Case, modes, solve
from hpfkernel.dynamics.model import build_model
from hpfkernel.dynamics.simulation import Simulator
from hpfkernel.stability.counting import count_zeros
from hpfkernel.stability.pencils import Pencil
from sweep.cli import main

OMEGA = 100 * np.pi
R, X = 0.05 * 0.5 / np.hypot(0.5, 1), 0.05 / np.hypot(0.5, 1)  # of the source in `small`


def quick(case, count=1):
    return modes(
        case if isinstance(case, Case) else Case.from_dict(case), count, sensitivities=False
    )


def assert_as_floquet(case):
    found, rate = quick(case), solve(case, stability=True).growth_rate
    assert found.stable == (rate < 0) and found.complete
    assert found.growth_rate == pytest.approx(rate, rel=0.01)
    return found


def test_a_series_resonance():
    found = modes(Case.from_dict(small(shunts={"bank": {"node": "s", "c_uf": 200, "r_ohm": 0.1}})))
    henry, (mode,) = X / OMEGA, found.modes
    rate = -(R + 0.1) / (2 * henry)
    assert (mode.kind, found.stable) == ("passive", True) and mode.growth_rate == pytest.approx(
        rate
    )
    assert mode.frequency_hz == pytest.approx(np.sqrt(1 / (henry * 200e-6) - rate**2) / (2 * np.pi))
    assert mode.damping == pytest.approx((R + 0.1) / 2 * np.sqrt(200e-6 / henry))
    assert mode.participation == pytest.approx({"grid": 0.5, "bank": 0.5})
    assert mode.sensitivities["shunts.bank.r_ohm"] == pytest.approx(-0.001 / (2 * henry), rel=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 3, 7, 10])
def test_grids_of_every_element(seed):
    assert_as_floquet(Case.from_dict(mixed_data(seed)))


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "gain"), [(2, 0.2), (5, 4), (7, 8), (12, 1)])
def test_random_grids_at_high_gains(seed, gain):
    values = {"converter_types.lcl60.stages.2.k_fb": gain, "followers.*.scale": 2}
    assert_as_floquet(random_case(seed, h_max=11).with_values(values))


def test_a_cable_that_is_undamped_far_above_the_harmonics():
    kind = {"legs": 3, "stages": [{"l_mh": 2, "r_ohm": 0.02, "k_fb": 4, "k_ft": 0.9}]}
    data = small(converter_types={"l": kind}, lines={"l": line("UG1", length_m=300)})
    case = Case.from_dict(data | {"followers": {"f": follower("l", node="n", p_kw=-34, q_kvar=0)}})
    mode = assert_as_floquet(case).modes[0]
    assert 26e3 < mode.frequency_hz < 29e3 and (mode.kind, mode.element) == ("converter", "l")
    assert modes(case, max_hz=20e3, sensitivities=False).band_hz == (0, 20e3)


@pytest.mark.parametrize("name", ["pll", "pll_weak", "pll_dc_link"])
def test_the_separate_simulators_rates(name):
    file = next(CONFIGS.parent.glob(f"tests/**/{name}.yaml"))
    rate = float(file.with_suffix(".csv").read_text().split()[2])
    found = quick(hpfkernel.load_case(file))
    assert found.growth_rate == pytest.approx(rate, rel=0.01)
    assert rate < 0 or next(iter(found.modes[0].blocks)) == "PLL"


def test_the_frequency_is_that_of_a_kicked_simulation():
    case = example("weak_grid")
    simulator = Simulator(build_model(case), 128)
    state = simulator.periodic_state()
    steady = simulator.period(state)[0]
    state[: simulator.model.size] += 1e-6 * np.random.default_rng(0).normal(
        size=simulator.model.size
    )
    waves = []
    for _ in range(10):
        wave, state = simulator.period(state)
        waves.append((wave - steady)[-3])  # the last charger's current in phase a
    spectrum = abs(np.fft.rfft(np.concatenate(waves), 50 * steady.shape[1]))  # in steps of 1 Hz
    assert quick(case).modes[0].frequency_hz == pytest.approx(spectrum.argmax(), abs=2)


def test_the_advice_damps_the_mode():
    case = example("weak_grid")
    before = solve(case, stability=True).growth_rate
    for path, change in list(modes(case, 1).modes[0].sensitivities.items())[:3]:
        value = case.parameters(path)[0].value
        after = solve(
            case.with_values({path: value - 1e-3 * abs(value)}), stability=True
        ).growth_rate
        assert after - before == pytest.approx(-change / 10, rel=0.05)


def test_a_passive_decay_does_not_hide_the_margin():
    reactor = {"reactor": {"node": "s", "reactor_kvar": 5}}
    plain = solve(Case.from_dict(small(followers={"f": follower()})), stability=True).growth_rate
    found = quick(small(followers={"f": follower()}, shunts=reactor))
    assert (found.modes[0].kind, found.modes[0].element) == ("passive", "reactor")
    assert found.growth_rate > -1 > plain
    assert found.weakest_converter_mode.growth_rate == pytest.approx(plain, rel=0.01)


TABLE = [{"order": h, "g_siemens": 0.2, "b_siemens": h * OMEGA * 100e-6} for h in (1, 5, 11, 25)]


@pytest.mark.parametrize(
    ("sections", "circuit", "words"),
    [
        (
            {"loads": {"it": {"p_kw": 9, "q_kvar": 6, "model": "power"}}},
            {"loads": {"it": {"p_kw": 9, "q_kvar": 6}}},
            "rated impedance",
        ),
        ({"loads": {"it": {"p_kw": -9, "q_kvar": 6}}}, {}, "open circuit"),
        (
            {
                "generators": {
                    "it": {"p_kw": 9, "rated_kva": 15.87, "r_percent": 1, "x_percent": 10 * np.pi}
                }
            },
            {"shunts": {"it": {"r_ohm": 0.1, "l_mh": 10}}},
            "steady EMF",
        ),
        (
            {"nortons": {"it": {"type": "d"}}},
            {"shunts": {"it": {"c_uf": 100}, "r": {"r_ohm": 5}}},
            "fitted to type d",
        ),
    ],
)
def test_stand_ins(sections, circuit, words):
    def case(more):
        placed = {key: {n: e | {"node": "s"} for n, e in own.items()} for key, own in more.items()}
        damper = {"damper": {"node": "s", "c_uf": 300, "r_ohm": 0.1}} | placed.get("shunts", {})
        return Case.from_dict(
            small(**placed, norton_types={"d": {"table": TABLE}}) | {"shunts": damper}
        )

    found = solve(case(sections), stability=True)
    assert found.growth_rate == pytest.approx(solve(case(circuit), stability=True).growth_rate)
    assert any(words in warning for warning in found.warnings)


def test_a_table_of_negative_conductance_invents_nothing():
    table = [{"order": h, "g_siemens": -30} for h in (3, 9)]
    found = quick(
        small(norton_types={"d": {"table": table}}, nortons={"d": {"node": "s", "type": "d"}})
    )
    assert found.stable and "off by up to 100 %" in found.assumptions[0]


@pytest.mark.parametrize("zeros", [[], [3], [0.5 + 900j, 40 + 2e4j], [-0.5 + 900j]])
def test_the_count(zeros):
    roots = np.array([*zeros, *(z.conjugate() for z in zeros if z.imag), -1])
    poles = -abs(roots.real) - 20 + 1j * roots.imag
    found = count_zeros(lambda s: np.log((s - roots) / (s - poles)).sum(), 1e-3, 1e5, 0.01, 5000)
    assert found.zeros == (roots.real > 0).sum()


def test_the_command(tmp_path):
    def hpf(*arguments):
        return CliRunner().invoke(main, ["modes", *map(str, arguments)], catch_exceptions=False)

    done = hpf(CONFIGS / "weak_grid.yaml", "--json", "--no-sensitivities")
    first = json.loads(done.output)["modes"][0]
    assert done.exit_code == 4 and first["growth_rate"] == pytest.approx(42.66, rel=0.01)
    assert sum(first["participation"].values()) == pytest.approx(1, abs=0.01)
    done = hpf(CONFIGS / "village.yaml", "--count", 1, "--plot", tmp_path / "p.png")
    assert done.exit_code == 0 and "assumed: loads.houses" in done.output
    assert hpf(CONFIGS / "village.yaml", "--max-hz", 1).exit_code == 2


def test_a_batch_gives_the_weakest_converter_mode():
    solver = BatchSolver(example("weak_grid"), stability=True, modes=True)
    batch = solver.solve({"lines.feeder.length_m": np.array([100.0, 520, 9000])})
    np.testing.assert_allclose(batch.weakest_mode[:, 0], batch.growth_rate, rtol=0.01)


@pytest.mark.slow
def test_a_store_that_was_begun_without_modes_is_resumed(tmp_path):
    def study(values, **store):
        axes = {"m": {"set": "lines.feeder.length_m", "values": values}}
        keys = {"case": example("weak_grid"), "stability": True, "axes": axes, "store": store}
        return sweep.Study.from_dict(keys)

    sweep.run(study([100], modes=False), tmp_path / "s.zarr", workers=1)
    results = sweep.run(study([100, 520]), tmp_path / "s.zarr", workers=1, extend=True)
    assert "mode_frequency" not in results and (results["growth_rate"].values > 0).tolist() == [
        False,
        True,
    ]


def test_a_crowd_of_nearly_equal_modes_is_found():
    """Like the voltage filters of many converters, which a stiff grid hardly couples."""
    exact = np.append(-50 - 2 * np.linspace(0, 1, 600) ** 3, -np.geomspace(60, 1e4, 600))
    found, _ = Pencil(sparse.diags_array(exact), sparse.eye_array(len(exact))).near(-47.4, 14)
    assert found.real.max(initial=-np.inf) == pytest.approx(-50, rel=1e-3)
