"""What only the Toeplitz method takes: unequal phases and axes, and users' own models."""

import json
import pickle

import numpy as np
import pytest
from grids import BASE_AMPERES, BASE_VOLTS, CONFIGS

import hpfkernel
from hpfkernel import Case, InputError, Status
from hpfkernel.case import PeriodicModel

OMEGA = 2 * np.pi * 50
EYE = np.eye(2)
TONES = [{"order": 3, "percent": 2}, {"order": 5, "percent": 4, "angle_deg": 20}]
INDUCTOR = {"l_mh": 2, "r_ohm": 0.05}
PI = {"k_fb": 3, "t_fb_s": 0.01, "k_ft": 0.8, "k_ff": 0}
# The same inductor and the same controller, written out.
HARDWARE = {"a": -25 * np.eye(3), "b": 500 * np.eye(3), "e": -500 * np.eye(3), "c": np.eye(3)}
CONTROL = {
    "b": np.hstack([-EYE, 0 * EYE]),
    "e": EYE,
    "c": 300 * EYE,
    "d": np.hstack([-3 * EYE, 0.8 * EYE]),
    "f": 3 * EYE,
}


def follower_case(h_max=21, **converter):
    return Case(
        v_ln_v=230,
        h_max=h_max,
        sources={"grid": {"node": "n", "z_sc_ohm": 0.2, "angle_deg": 25, "harmonics": TONES}},
        converter_types={"own": {"legs": 3} | converter},
        followers={"pq": {"node": "n", "type": "own", "p_kw": 20, "q_kvar": 5}},
        loads={"z": {"node": "n", "p_kw": 20, "q_kvar": 4, "weights": [0.5, 0.3, 0.2]}},
    )


def assert_same(first, second):
    first, second = hpfkernel.solve(first), hpfkernel.solve(second)
    assert abs(first.voltage - second.voltage).max() < 1e-8 * BASE_VOLTS
    assert abs(first.current - second.current).max() < 1e-8 * BASE_AMPERES


def assert_as_in_the_time_domain(case):
    check = hpfkernel.validate(case, h_max=case.h_max + 20)
    assert check.outcome == "agrees", check.reason
    assert check.worst.voltage_pu < 1e-6 and check.worst.current_pu < 1e-5
    assert max(check.worst.voltage_deg, check.worst.current_deg) < 0.01
    return check.solution


UNEQUAL = {
    "single_follower": {
        "0.l_mh": [0.25, 0.325, 0.4],
        "0.r_ohm": [0.001, 0.02, 0.005],
        "1.c_uf": [70, 90, 110],
        "1.r_damp_ohm": [0, 0.1, 0.2],
        "2.l_mh": [0.4, 0.3, 0.25],
        "0.k_fb": [10.5, 8],
        "1.t_fb_s": [0.0026, 0.004],
        "2.k_fb": [0.2, 0.4],
        "2.k_ft": [1, 0.9],
        "2.k_ff": [1, 0.5],
    },
    "single_former": {
        "0.l_mh": [0.15, 0.2, 0.3],
        "0.r_ohm": 0.05,
        "1.c_uf": [120, 150, 190],
        "1.g_siemens": [0, 0.02, 0.01],
        "0.k_ft": [1, 0.8],
        "1.k_fb": [0.05, 0.08],
    },
}


@pytest.mark.slow
@pytest.mark.parametrize("legs", [3, 4])
@pytest.mark.parametrize("name", UNEQUAL)
def test_unequal_phases_and_axes_agree_with_the_time_domain(name, legs):
    values = {f"converter_types.*.stages.{path}": value for path, value in UNEQUAL[name].items()}
    values |= {"converter_types.*.legs": legs, "sources.grid.angle_deg": 5, "h_max": 13}
    values |= {"sources.grid.harmonics": [*TONES, {"order": 2, "percent": 1}]}
    case = hpfkernel.load_case(CONFIGS / f"{name}.yaml").with_values(values)
    solution = assert_as_in_the_time_domain(case)
    assert abs(solution.current[1, :, 7]).min() > 1e-3  # no tone is there: the converter couples


def test_lists_of_equal_values_change_nothing():
    listed = {"l_mh": [2] * 3, "r_ohm": [0.05] * 3} | {key: [gain] * 2 for key, gain in PI.items()}
    assert_same(follower_case(stages=[listed]), follower_case(stages=[INDUCTOR | PI]))


@pytest.mark.parametrize("legs", [3, 4])
@pytest.mark.parametrize(
    "own",
    [
        {"stages": [INDUCTOR], "control": CONTROL},
        {"stages": [INDUCTOR | PI], "hardware": HARDWARE},
        {"role": "follower", "hardware": HARDWARE, "control": CONTROL},
    ],
)
def test_a_model_written_out_equals_its_stage(own, legs):
    assert_same(follower_case(legs=legs, **own), follower_case(legs=legs, stages=[INDUCTOR | PI]))


def test_hardware_in_turning_coordinates_is_the_same_hardware():
    """With its state in the DQ frame, the inductor's b, e and c are periodic."""

    def park(theta):
        angles = theta - 2 * np.pi / 3 * np.arange(3)
        return np.sqrt(2 / 3) * np.array([np.cos(angles), -np.sin(angles)])

    turning = PeriodicModel(
        a=[[-25, OMEGA], [-OMEGA, -25]],
        b=lambda theta: 500 * park(theta),
        e=lambda theta: -500 * park(theta),
        c=lambda theta: park(theta).T,
    )
    stages = [INDUCTOR | PI]
    assert_same(follower_case(stages=stages, hardware=turning), follower_case(stages=stages))


def pulsing(order):
    def gain(theta):
        return np.diag([3 + np.sin(order * theta + 0.4), 3])

    feedback = {"d": lambda theta: np.hstack([-gain(theta), 0.8 * EYE]), "f": gain}
    return follower_case(13, stages=[INDUCTOR], control=PeriodicModel(**CONTROL | feedback))


@pytest.mark.slow
@pytest.mark.parametrize("order", [1, 2])
def test_a_periodic_gain_agrees_with_the_time_domain(order):
    solution = assert_as_in_the_time_domain(pulsing(order))
    assert (abs(solution.current[1, :, ::2]).max() > 1e-2) == (order == 1)


def test_a_model_is_data_that_can_be_stored_and_swept():
    case = pulsing(2)
    assert Case.from_dict(json.loads(json.dumps(case.to_dict()))) == case
    assert pickle.loads(pickle.dumps(case)) == case
    (term,) = case.converter_types["own"].control.f[1:]
    assert (term.order, term.cos[0][0], term.sin[0][0]) == pytest.approx(
        (2, np.sin(0.4), np.cos(0.4))
    )
    case = follower_case(stages=[INDUCTOR], control=CONTROL)
    gains = {f"converter_types.own.control.d.0.cos.{at}": [0.8, 0.3] for at in ("0.2", "1.3")}
    batch = hpfkernel.BatchSolver(case).solve(gains)
    staged = hpfkernel.solve(follower_case(stages=[INDUCTOR | PI | {"k_ft": 0.3}]))
    assert abs(batch.voltage[1] - staged.voltage).max() < 1e-8 * BASE_VOLTS
    assert abs(batch.voltage[0] - staged.voltage).max() > 0.1


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"f": np.eye(3)}, "disagree on the number of outputs"),
        ({"b": EYE, "d": EYE}, "must have 4 inputs"),
        ({"c": [[1, 2], [3]]}, "differ in size"),
        ({"c": np.full((2, 2), np.nan)}, "finite"),
        ({"c": 1j * EYE}, "number"),
        ({"c": np.zeros((2, 101))}, "at most 100"),
        ({"c": (), "d": (), "f": ()}, "no output"),
        ({"c": [{"order": 0, "sin": EYE}]}, "no sin"),
        ({"c": lambda theta: theta * EYE}, "period 2 pi"),
        ({"c": lambda theta: np.cos(40 * theta) * EYE}, "above order 32"),
        ({"c": lambda theta: np.exp(1j * theta) * EYE}, "real matrix"),
        ({"c": lambda theta: 3}, "real matrix"),
    ],
)
def test_a_faulty_model_is_refused(change, message):
    with pytest.raises(InputError, match=f"(?s)converter_types.own.*{message}"):
        follower_case(stages=[INDUCTOR], control=CONTROL | change)


@pytest.mark.parametrize(
    ("converter", "message"),
    [
        ({}, "stages is required"),
        ({"stages": [INDUCTOR | PI], "control": CONTROL}, "no k_fb"),
        ({"stages": [INDUCTOR | PI], "role": "former"}, "only for a type without stages"),
        ({"hardware": HARDWARE, "control": CONTROL}, "give role"),
        ({"hardware": HARDWARE, "control": CONTROL, "role": "former"}, "follower's type"),
        ({"stages": [INDUCTOR | PI], "hardware": {"c": np.eye(4)}}, "must have 3 outputs"),
    ],
)
def test_models_must_fit_their_type(converter, message):
    with pytest.raises(InputError, match=message):
        follower_case(**converter)


def test_an_integrator_outside_any_feedback_is_named():
    case = follower_case(stages=[INDUCTOR], control=CONTROL | {"c": 0 * EYE})
    solution = hpfkernel.solve(case)
    assert solution.status == Status.INVALID
    assert "converter_types.own" in solution.reason and "no steady state" in solution.reason
