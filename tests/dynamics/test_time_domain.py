"""The solver and the simulation share no model, so each case here checks one against the other."""

import ast

import numpy as np
import pytest
from dynamics_cases import (
    BARE,
    GROUPS,
    L_FILTER,
    TONES,
    assert_proved,
    converter_types,
    example,
    follower,
    line,
    mixed_data,
    small,
)
from grids import LAWS, ROOT, benchmark

import hpfkernel
from hpfkernel import Case
from hpfkernel.analyses.validation import with_ladders
from hpfkernel.case import PeriodicModel
from hpfkernel.dynamics.model import build_model
from hpfkernel.dynamics.simulation import NoSteadyState, Simulator, simulate

FORMER = {"node": "n", "type": "lc100", "v_pu": 1.01, "angle_deg": 1}
LOAD = {"node": "n", "p_kw": 12, "q_kvar": 4, "weights": [0.5, 0.2, 0.3]}
IDEAL = {"node": "s", "z_sc_ohm": 0, "harmonics": TONES}
UNIT = {"from": "s", "to": "n", "s_kva": 250, "v_from_kv": 20, "v_to_kv": 0.4}
UNIT |= {"r_percent": 1, "x_percent": 4}


def test_only_the_comparison_imports_the_frequency_domain():
    """Elements' classes come through `hpfkernel.case`; their stamps and the solvers do not."""
    allowed = ("hpfkernel.case", "hpfkernel.dynamics", "hpfkernel.files", "hpfkernel.schema")
    for path in (ROOT / "hpfkernel" / "dynamics").glob("*.py"):
        nodes = list(ast.walk(ast.parse(path.read_text())))
        names = [node.module for node in nodes if isinstance(node, ast.ImportFrom)]
        names += [
            item.name for node in nodes if isinstance(node, ast.Import) for item in node.names
        ]
        foreign = [n for n in names if n.startswith("hpfkernel") and not n.startswith(allowed)]
        assert not foreign, path.name


def test_a_transient_follows_the_textbook():
    """An R-L load is switched on to an ideal source at the voltage's peak."""
    load = {"node": "s", "p_kw": 1, "q_kvar": 8, "phases": "a"}
    case = Case.from_dict(small(sources={"grid": IDEAL | {"harmonics": []}}, loads={"z": load}))
    simulator = Simulator(build_model(case), 100)
    current = -simulator.period(simulator.rest)[0][-3]
    z, angle = 230**2 / (1e3 - 8e3j), np.linspace(0, 2 * np.pi, 801)[1:]
    steady = np.sqrt(2) * 230 / z
    expected = (steady * np.exp(1j * angle)).real - steady.real * np.exp(-angle * z.real / z.imag)
    np.testing.assert_allclose(current, expected, atol=1e-9)


@pytest.mark.parametrize("name", ["cigre_lv", "single_follower", "single_former"])
def test_the_papers_cases_agree_far_inside_its_errors(name):
    worst = assert_proved(example(name), h_max=49, volts=1e-8, amperes=1e-7).worst
    assert worst.voltage_deg < 0.01 and worst.current_deg < 0.01


def test_truncation_shows_at_order_25_but_within_the_papers_errors():
    result = hpfkernel.validate(benchmark())
    assert result.passed and 1e-7 < result.worst.voltage_pu < 1e-5


def test_taylor2_differs_from_the_exact_reciprocal_only():
    case = example("single_follower").with_values({"converter_types.*.reference": "taylor2"})
    assert hpfkernel.validate(case, h_max=49).worst.current_pu < 1e-8
    papers = hpfkernel.validate(case, h_max=49, exact_reciprocal=True)
    assert 1e-4 < papers.worst.current_pu < 1e-2


def test_the_waveforms_are_five_periods_of_the_spectra():
    simulation = simulate(example("single_former"))
    assert simulation.time[-1] == pytest.approx(0.1)
    turns = np.exp(2j * np.pi * 50 * np.outer(np.arange(26), simulation.time))
    rebuilt = np.sqrt(2) * (simulation.current @ turns).real
    np.testing.assert_allclose(rebuilt, simulation.current_waveform, atol=1e-7)


STRUCTURES = {
    "inductor cut-sets": small(
        lines={"l": line()}, followers={"f": follower(node="n")}, loads={"z": LOAD}
    ),
    "an L filter on an inductive grid": small(followers={"f": follower("l30")}),
    "a former beside line capacitance": small(
        lines={"l": line("UG1")}, formers={"v": FORMER}, loads={"z": LOAD}
    ),
    "an island at 60 Hz": small(
        frequency_hz=60,
        sources={},
        lines={"l": line("UG3")},
        formers={"v": FORMER},
        followers={"f": follower(p_kw=5)},
        loads={"z": LOAD},
    ),
    "a former alone": small(sources={}, formers={"v": FORMER}),
    "a source alone": small(),
    "a capacitor on an ideal source": small(
        sources={"grid": IDEAL},
        shunts={"c": {"node": "s", "capacitor_kvar": 9, "connection": "delta"}},
        followers={"f": follower()},
    ),
    "a source without zero-sequence impedance": small(
        sources={"grid": IDEAL | {"z_sc_ohm": 0.1, "z0_ohm": 0}}, loads={"z": LOAD | {"node": "s"}}
    ),
    "a source held at its terminal": small(
        sources={"grid": IDEAL | {"z_sc_ohm": 0.2, "v_at": "terminal", "angle_deg": 40}},
        lines={"l": line("UG1")},
        followers={"f": follower(node="n")},
        loads={"z": LOAD},
    ),
    "switches and a line of no length": small(
        switches={
            "w": {"from": "s", "to": "m", "to_phases": "bca"},
            "open": {"from": "s", "to": "n", "in_service": False},
        },
        lines={"l": line("UG1", length_m=0) | {"from": "m"}},
        loads={"z": LOAD, "off": LOAD | {"in_service": False}, "none": LOAD | {"scale": 0}},
    ),
    "a cable and a transformer that are open at one end": small(
        lines={"l": line(), "tie": line("UG1", length_m=900, in_service=False, open_at="to")},
        transformers={
            "spare": UNIT
            | {"v_from_kv": 0.4, "vector_group": "Dyn5", "magnetising_percent": 2}
            | {"iron_loss_percent": 1, "in_service": False, "open_at": "from"}
        },
        loads={"z": LOAD},
    ),
    "a lateral from matrices": small(
        line_types={
            "two": {
                "r_ohm_per_km": [[0.8, 0.2], [0.2, 0.9]],
                "l_mh_per_km": [[2, 0.7], [0.7, 1.8]],
                "c_nf_per_km": [[9, -2], [-2, 8]],
            },
            "bare": BARE,
        },
        lines={
            "l": line("two", phases="ca", to_phases="ab"),
            "tail": line(phases="b") | {"from": "n", "to": "end"},
        },
        loads={
            "z": {"node": "n", "phases": "ab", "connection": "delta", "p_kw": 9, "q_kvar": -2},
            "y": {"node": "end", "phases": "b", "p_kw": 3, "v_rated_v": 240},
        },
    ),
    "a line without positive-sequence inductance": small(
        line_types={"bare": BARE | {"l1_mh_per_km": 0, "r0_ohm_per_km": 0}},
        lines={"l": line()},
        loads={"z": LOAD | {"series_share": 0.4}},
    ),
    "a very short cable": small(
        lines={"l": line("UG1", length_m=0.05)},
        followers={"f": follower(node="n")},
        loads={"z": LOAD},
    ),
    "filters and reactors": small(
        shunts={
            "lossless": {"node": "s", "capacitor_kvar": 20, "tuned_order": 4.6},
            "damped": {"node": "s", "c_uf": 80, "l_mh": 2, "r_parallel_ohm": 9, "r_ohm": 0.1},
            "star": {"node": "s", "c_uf": 60, "connection": "floating_wye"},
            "pair": {
                "node": "s",
                "capacitor_kvar": 3,
                "connection": "floating_wye",
                "phases": "bc",
            },
            "coil": {"node": "s", "reactor_kvar": 5, "phases": "a"},
            "twin": {"node": "s", "reactor_kvar": 7},
            "empty": {"node": "s", "c_uf": 0},
        }
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", STRUCTURES)
def test_circuits_that_are_hard_to_put_in_state_equations(name):
    assert_proved(STRUCTURES[name])


@pytest.mark.parametrize("law", LAWS)
def test_even_tones_make_followers_inject_dc(law):
    data = small(followers={"f": follower()}, loads={"z": LOAD | {"node": "s"}})
    data["converter_types"]["lcl60"] |= {"reference": law, "legs": 4}
    data["sources"]["grid"]["harmonics"] = [{"order": 2, "percent": 3, "sequence": "positive"}]
    assert abs(assert_proved(data).simulation.current[1, :, 0]).max() > 0.01


def test_a_floating_zero_sequence_is_centred():
    load = LOAD | {"connection": "delta"}
    data = small(sources={}, lines={"l": line()}, formers={"v": FORMER}, loads={"z": load})
    data["converter_types"]["lc100"]["legs"] = 3
    assert abs(assert_proved(data).simulation.voltage[0].sum(axis=0)).max() < 1e-7


CORES = [
    {},
    {"iron_loss_percent": 0.3, "magnetising_percent": 1, "from_share": 0.4, "tap_from_pu": 1.05},
    {"magnetising_percent": 2, "r0_percent": 0.7, "x0_percent": 3, "shift_deg": 7.5},
]


@pytest.mark.parametrize("core", CORES)
@pytest.mark.parametrize("group", GROUPS)
def test_three_phase_transformers(group, core):
    assert_proved(
        small(
            sources={"grid": IDEAL | {"z_sc_ohm": 4}},
            transformers={"t": UNIT | core | {"vector_group": group}},
            loads={"z": LOAD},
        ),
        h_max=7,
    )


def test_a_follower_behind_a_phase_shift_finds_its_frame():
    unit = UNIT | {
        "vector_group": "YNyn6",
        "xm0_percent": 90,
        "rm0_percent": 20,
        "from_share0": 0.9,
    }
    sources, followers = {"grid": IDEAL | {"z_sc_ohm": 4}}, {"f": follower(node="n")}
    assert_proved(
        small(sources=sources, transformers={"t": unit}, followers=followers, loads={"z": LOAD})
    )


def test_a_single_phase_transformer():
    unit = UNIT | {"phases": "ca", "to_phases": "b", "v_to_kv": 0.24, "magnetising_percent": 1}
    load = {"node": "n", "phases": "b", "p_kw": 20, "q_kvar": 3}
    assert_proved(small(transformers={"t": unit}, loads={"z": load}), h_max=7)


LIBRARY = {
    "resonant terms": {"stages.2.resonant": [{"dq_order": 6, "k_r": 20}]},
    "a resonant term with a bandwidth": {
        "stages.0.resonant": [{"dq_order": 2, "k_r": 900, "bandwidth_hz": 4}]
    },
    "P-only stages": {"stages.1.t_fb_s": None, "stages.2.t_fb_s": None},
    "a damping resistor": {"stages.1.r_damp_ohm": 0.3, "stages.1.g_siemens": 0.02},
    "a delay": {"delay_s": 1e-5},
    "less feed-forward": {"stages.0.k_ff": 0, "stages.1.k_ff": 0.5, "stages.1.k_ft": 0.3},
    "unequal phases": {"stages.0.l_mh": [0.3, 0.35, 0.4], "stages.1.c_uf": [80, 90, 105]},
    "unequal phases on four legs": {"stages.2.l_mh": [0.3, 0.35, 0.4], "legs": 4},
    "unequal axes": {"stages.0.k_fb": [9, 12], "stages.2.t_fb_s": [0.1, 0.03]},
    "no gain on one axis": {"stages.2.k_fb": [0.2, 0]},
    "one loop around an LCL filter": {
        "stages": [
            {"l_mh": 1, "r_ohm": 0.01},
            {"c_uf": 10, "r_damp_ohm": 3},
            {"l_mh": 0.5, "k_fb": 2, "t_fb_s": 0.01, "k_ft": 0.5},
        ],
        "delay_s": 1.5e-4,
    },
    "five stages": {
        "stages": [
            {"l_mh": 2, "k_fb": 3, "t_fb_s": 0.01},
            *[{"c_uf": 5, "r_damp_ohm": 4}, {"l_mh": 0.3, "r_ohm": 0.05}] * 2,
        ]
    },
    "a delay of several cycles of the highest order": {
        "stages": [{"l_mh": 20, "r_ohm": 1, "k_fb": 1, "k_ft": 0.2}],
        "delay_s": 0.004,
    },
}


def changed_type(name, changes):
    kind = converter_types()[name]
    for path, value in changes.items():
        *keys, last = path.split(".")
        (kind[keys[0]][int(keys[1])] if keys else kind)[last] = value
    return kind


@pytest.mark.slow
@pytest.mark.parametrize("name", LIBRARY)
def test_the_model_library(name):
    types = {"lcl60": changed_type("lcl60", LIBRARY[name])}
    loads = {"z": LOAD | {"node": "s"}}
    assert_proved(small(converter_types=types, followers={"f": follower()}, loads=loads), h_max=31)


def test_a_former_with_the_model_library():
    changes = {"stages.1.r_damp_ohm": [0.1, 0.2, 0.3], "stages.1.k_ft": [0.2, 0.6], "delay_s": 5e-6}
    changes |= {"stages.1.resonant": [{"dq_order": 6, "k_r": 5}], "stages.0.k_ff": [1, 0]}
    types = {"lc100": changed_type("lc100", changes)}
    data = small(converter_types=types, lines={"l": line("UG1")}, formers={"v": FORMER})
    assert_proved(data, h_max=31)


def test_a_users_periodic_control():
    """A PI loop whose gain swings with the frame's angle, at an odd order too."""

    def gain(theta):
        return np.diag([3 + 0.5 * np.cos(2 * theta), 3 + 0.2 * np.sin(3 * theta)])

    one = np.eye(2)
    control = PeriodicModel(
        b=np.hstack([-one, 0 * one]),
        e=one,
        c=300 * one,
        d=lambda theta: np.hstack([-gain(theta), 0.8 * one]),
        f=gain,
    )
    kind = {"legs": 3, "stages": [{"l_mh": L_FILTER["l_mh"], "r_ohm": 0.02}], "control": control}
    data = small(converter_types={"own": kind}, followers={"f": follower("own")})
    data["sources"]["grid"]["angle_deg"] = 70
    assert abs(assert_proved(data, h_max=31).simulation.current[1, :, 2]).max() > 1e-3


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 1, 2, 5, 6, 9, 10, 12, 13, 14, 37, 47])
def test_random_grids(seed):
    assert_proved(mixed_data(seed), h_max=35)


@pytest.mark.parametrize(("l_mh", "k_ft", "p_kw", "metres"), [(1, 0.9, -8, 646), (2, 1, 38, 447)])
def test_lightly_damped_modes_that_are_too_fast_for_the_step(l_mh, k_ft, p_kw, metres):
    stage = L_FILTER | {"l_mh": l_mh, "k_fb": 4, "k_ft": k_ft}
    data = small(converter_types={"l": {"legs": 3, "stages": [stage]}})
    data["sources"]["grid"]["z_sc_ohm"] = 0.1
    data["lines"] = {"l": line("UG1", length_m=metres)}
    assert_proved(data | {"followers": {"f": follower("l", node="n", p_kw=p_kw, q_kvar=0)}})


def test_a_weak_grid_that_multiplies_each_step_of_the_reference():
    stage = L_FILTER | {"l_mh": 0.5, "k_fb": 4, "k_ft": 1}
    data = small(converter_types={"l": {"legs": 3, "stages": [stage]}})
    data["sources"]["grid"]["z_sc_ohm"] = 0.4
    assert_proved(data | {"followers": {"f": follower("l", p_kw=50, q_kvar=0)}})


def skin_effect(hertz):
    """Per km, of a conductor whose internal impedance is R0 sqrt(1 + j f / f0)."""
    positive, zero = 0.16 * np.sqrt(1 + 1j * hertz / 400), 0.5 * np.sqrt(1 + 1j * hertz / 150)
    henry = [1e3 * z.imag / (2 * np.pi * hertz) for z in (positive, zero)]
    row = {"frequency_hz": hertz, "r1_ohm_per_km": positive.real, "r0_ohm_per_km": zero.real}
    return row | {"l1_mh_per_km": 0.2 + henry[0], "l0_mh_per_km": 0.8 + henry[1]}


EARTH = {"r_ohm_per_km": 0.0493, "l_mh_per_km": 1.367}
OVERHEAD = {"r1_ohm_per_km": 0.3, "r0_ohm_per_km": 0.448, "l1_mh_per_km": 1, "l0_mh_per_km": 5.1}


def with_line_type(kind):
    data = small(line_types={"own": kind}, lines={"l": line("own")}, loads={"z": LOAD})
    return Case.from_dict(data | {"h_max": 25, "followers": {"f": follower(node="n")}})


@pytest.mark.parametrize(
    "kind",
    [
        {"over_frequency": [skin_effect(50.0 * order) for order in range(1, 26)]},
        OVERHEAD | {"earth_return": EARTH},
    ],
)
def test_real_conductors_are_fitted_closely(kind):
    result = hpfkernel.validate(with_line_type(kind))
    assert result.worst.voltage_pu < 1e-6 and "ladders" in result.notes[0]


def test_a_table_that_no_conductor_has_is_reported_with_its_misfit():
    rows = [BARE | {"frequency_hz": 50}, BARE | {"frequency_hz": 1250, "r1_ohm_per_km": 4}]
    case = with_line_type({"over_frequency": rows})
    result = hpfkernel.validate(case, voltage_tolerance=1e-6)
    assert result.outcome == "differs" and "% (type own)" in result.notes[0]
    alike = hpfkernel.solve(with_ladders(case))
    assert abs(alike.voltage - result.simulation.voltage)[..., :8].max() < 1e-7 * 230


def test_the_simulation_ends_where_there_is_no_steady_state():
    with pytest.raises(NoSteadyState, match="% of the followers' power"):
        simulate(Case.from_dict(small(followers={"f": follower(p_kw=-2000)})))
