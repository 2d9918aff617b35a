"""Neutrals, earthing, and grounded and open wires: the solver against the simulation."""

import dataclasses

import numpy as np
import pytest
from dynamics_cases import TONES, assert_proved, follower, line, small

import hpfkernel
from hpfkernel import Case
from hpfkernel.analyses import validation

LOAD = {"node": "n", "p_kw": 12, "q_kvar": 4, "weights": [0.5, 0.2, 0.3]}
ROD = {"node": "n", "phases": "n", "r_ohm": 8, "l_mh": 0.5}
FORMER = {"node": "s", "type": "lc100"}


def wires(count, capacitance=True):
    near = 0.6 ** abs(np.subtract.outer(range(count), range(count)))
    kind = {"r_ohm_per_km": 0.05 + np.diag(np.linspace(0.3, 0.6, count)), "l_mh_per_km": 1 + near}
    if capacitance:
        kind["c_nf_per_km"] = 400 * np.linalg.inv(near + np.eye(count))
    return {key: matrix.tolist() for key, matrix in kind.items()}


def feeder(phases="abcg", to_phases="abcn", capacitance=True, **sections):
    return small(
        **{
            "line_types": {"w": wires(len(phases), capacitance)},
            "lines": {"l": line("w", phases=phases, to_phases=to_phases)},
            "loads": {"z": LOAD},
        }
        | sections
    )


def four_legs(data):
    for kind in data["converter_types"].values():
        kind["legs"] = 4
    return data


GRIDS = {
    "a neutral grounded at the source": feeder(),
    "earthing at both ends": feeder("abcn", shunts={"far": ROD, "near": ROD | {"node": "s"}}),
    "a neutral earthed by its capacitance alone": feeder("abcn"),
    "no earth at all": feeder("abcn", capacitance=False),
    "a broken neutral": feeder([*"abc", "open"]),
    "a broken neutral without capacitance": feeder([*"abc", "open"], capacitance=False),
    "a shield grounded at both ends": feeder("abcgg", "abcng"),
    "a spare wire": feeder([*"abcg", 5], [*"abcn", 5]),
    "spare wires that nothing touches": feeder([*"abcn", 5, 6], [*"abcn", 5, 6], False),
    "a spare wire beside three": feeder([*"abc", 5], [*"abc", 5], False),
    "loads that choose their return": feeder(
        loads={
            "to earth": {"node": "n", "phases": "ag", "p_kw": 1},
            "two": {"node": "n", "phases": "bcn", "p_kw": 5, "q_kvar": -1},
            "across": {"node": "n", "phases": "nb", "connection": "delta", "p_kw": 2},
            "delta": LOAD | {"connection": "delta"},
        },
        shunts={"bank": {"node": "n", "capacitor_kvar": 6, "tuned_order": 4.3, "r_ohm": 0.2}},
    ),
    "a switch in the neutral": feeder(
        "abcn", switches={"bond": {"from": "s", "to": "n", "phases": "g", "to_phases": "n"}}
    ),
    "a source held at its terminal": feeder(
        "abcn",
        sources={"grid": {"node": "s", "z_sc_ohm": 0.1, "v_at": "terminal", "harmonics": TONES}},
        shunts={"rod": ROD},
    ),
    "a three-leg follower": feeder(followers={"f": follower(node="n")}),
    "a four-leg follower": four_legs(feeder(followers={"f": follower(node="n")})),
    "an unearthed island": four_legs(
        feeder("abcn", "abcn", False, sources={}, formers={"v": FORMER})
    ),
    "an earthed island": four_legs(
        feeder("abcn", sources={}, formers={"v": FORMER}, shunts={"rod": ROD})
    ),
}


@pytest.mark.parametrize("name", GRIDS)
def test_the_solver_agrees_on_every_conductor(name):
    assert_proved(GRIDS[name], h_max=31)


def test_the_toeplitz_method_agrees_on_a_neutral():
    data = four_legs(feeder(followers={"f": follower(node="n")}))
    data["converter_types"]["lcl60"]["stages"][2]["l_mh"] = [0.3, 0.35, 0.4]
    assert_proved(data, h_max=25)


def test_the_neutrals_waveform_is_ohms_law():
    kind = {"r_ohm_per_km": [[5, 0], [0, 7]], "l_mh_per_km": [[0, 0], [0, 0]]}
    data = feeder(
        "ag", "an", line_types={"w": kind}, sources={"grid": {"node": "s", "z_sc_ohm": 0}}
    )
    data["loads"] = {"z": {"node": "n", "phases": "a", "p_kw": 2.3}}
    found = assert_proved(data).simulation
    expected = np.sqrt(2) * 230 * 0.7 / (23 + 1.2) * np.cos(100 * np.pi * found.time)
    np.testing.assert_allclose(found.neutral_waveform[0], expected, atol=1e-9)
    assert np.isnan(found.neutral_voltage[1]).all()


def test_a_wrong_neutral_voltage_does_not_pass(monkeypatch):
    case = Case.from_dict(feeder())
    right = hpfkernel.solve(case)
    wrong = dataclasses.replace(right, neutral_voltage=1.1 * right.neutral_voltage)
    monkeypatch.setattr(validation, "solve", lambda _: wrong)
    assert "the voltage of n differs" in hpfkernel.validate(case).reason
