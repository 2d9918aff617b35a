"""The duty of capacitors, transformers and neutrals, against hand calculation."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sites import BEHIND_A_TRANSFORMER, site, solved

import sweep
from hpfkernel import InputError

STIFF = {"grid": {"node": "pcc", "z_sc_ohm": 0, "harmonics": [{"order": 5, "percent": 4}]}}


@pytest.mark.parametrize(
    "bank",
    [
        {"capacitor_kvar": 50},
        {"capacitor_kvar": 50, "connection": "delta"},
        {"capacitor_kvar": 20, "connection": "delta", "phases": "ca"},
        {"capacitor_kvar": 50, "connection": "floating_wye"},
        {"capacitor_kvar": 50, "connection": "floating_wye", "phases": "ab"},
        {"c_uf": 300, "phases": "b"},
        {"capacitor_kvar": 25, "scale": 3},
        {"c_uf": 300, "connection": "delta", "phases": "acb"},
    ],
)
def test_a_capacitor_under_four_percent_of_order_5(bank):
    duty = solved(site(sources=STIFF, shunts={"c": {"node": "pcc"} | bank})).hpf.capacitor_duty()
    expected = {"current": np.hypot(100, 20), "voltage": np.hypot(100, 4), "kvar": 100.8}
    for name, percent in expected.items():
        assert_allclose([duty[name].min(), duty[name].max()], percent)


def test_each_branch_of_a_delta_has_its_own_voltage():
    tones = [{"order": 1, "percent": 10, "sequence": "negative"}]
    case = site(
        sources={"grid": STIFF["grid"] | {"harmonics": tones}},
        shunts={"c": {"node": "pcc", "capacitor_kvar": 50, "connection": "delta"}},
    )
    results = solved(case)
    volts = results["voltage"].sel(node="pcc", harmonic=1).values
    expected = 100 * abs(volts - np.roll(volts, -1)) / (230 * 3**0.5)
    assert_allclose(results.hpf.capacitor_duty()["voltage"].squeeze(), expected)


def test_a_filters_reactor_raises_the_capacitors_voltage(solve_study):
    bank = {"node": "pcc", "capacitor_kvar": 50, "tuned_order": 4, "v_rated_v": 230}
    axes = {"rated": {"set": "shunts.f.v_rated_v", "values": [230, 260]}}
    results = sweep.open_results(solve_study(site(sources=STIFF, shunts={"f": bank}), axes))
    percent = np.hypot(100 / (1 - 1 / 16), 4 / (1 - 25 / 16))  # V / (1 - h² / 16)
    found = results.hpf.capacitor_duty()["voltage"].sel(device="f", phase="a")
    assert_allclose(found, [percent, percent * 230 / 260])
    verdict = results.hpf.check(
        {"extends": "en50160", "equipment": {"capacitor_voltage_percent": 105}}
    )
    assert verdict.headline.startswith(
        "Not compliant with EN 50160:2010 with own limits: of 2 cases, 1"
    )
    assert verdict.criteria.iloc[0][["node", "value", "case"]].tolist() == [
        "f",
        pytest.approx(percent),
        "rated=230",
    ]


@pytest.fixture(scope="module")
def loaded():
    rated = 1000 / 0.4 / 3**0.5
    return solved(site({1: 0.8 * rated, 3: 0.1 * rated, 5: 0.2 * rated}, **BEHIND_A_TRANSFORMER))


def test_a_transformers_k_factor_and_losses(loaded):
    squares, weighted = 0.64 + 0.01 + 0.04, 0.64 + 0.01 * 9 + 0.04 * 25
    duty = loaded.hpf.transformer_duty(eddy_loss_percent=10).sel(line="t1")
    assert_allclose(duty["k_factor"], weighted / squares)
    assert_allclose(duty["loss"], 100 * (squares + 0.1 * weighted) / 1.1)
    assert_allclose(duty["harmonic_loss"], 30_000 * (0.05 + 0.1 * 1.09) / 1.1)
    plain = loaded.hpf.transformer_duty()["loss"] / 100 * 30_000
    assert_allclose(plain, loaded["line_loss"])


def test_the_neutral_carries_three_times_order_3(loaded):
    amperes = 0.3 * 1000 / 0.4 / 3**0.5
    assert_allclose(loaded.hpf.neutral_current(), [amperes])
    limits = {"equipment": {"neutral_current_a": {"t1": 400}, "k_factor": 4}}
    criteria = loaded.hpf.check(limits).criteria
    assert criteria.loc["neutral_current", ["node", "phase", "value", "unit"]].tolist() == [
        *("t1", "", pytest.approx(amperes), "A")
    ]
    assert criteria.loc["k_factor", "usage"] == pytest.approx(100 * 1.73 / 0.69 / 4)


def test_equipment_that_cannot_be_checked_is_named(loaded):
    limits = {"thd_percent": 50, "equipment": {"k_factor": 4, "capacitor_kvar_percent": 135}}
    assert loaded.hpf.check(limits).gaps == ()
    verdict = loaded.drop_vars("line_current_to").hpf.check(limits)
    assert verdict.headline.endswith("; equipment was not checked")
    assert "'line_current_to' among the study's `store.variables`" in verdict.gaps[0]
    with pytest.raises(InputError, match="k_factor of 't2'"):
        loaded.hpf.check({"equipment": {"k_factor": {"t2": 4}}})
    with pytest.raises(InputError, match="needs eddy_loss_percent"):
        loaded.hpf.check({"equipment": {"transformer_loss_percent": 100}})


def test_a_transformer_with_a_neutral_and_a_split_phase_service():
    transformers = {"t1": BEHIND_A_TRANSFORMER["transformers"]["t1"] | {"to_phases": "abcn"}}
    four_wires = BEHIND_A_TRANSFORMER | {"transformers": transformers}
    duty = solved(site({1: 1000 / 0.4 / 3**0.5}, **four_wires)).hpf.transformer_duty()
    assert_allclose(duty["loss"], 100)

    half = {"node": "pcc", "phases": "gb", "v_kv": 0.12, "r_percent": [0.02] * 2}
    can = {"from": "mv", "phases": "a", "to": "pcc", "to_phases": "ag", "s_kva": 25}
    can |= {"v_from_kv": 7.2, "v_to_kv": 0.12, "r_percent": 0.02, "x_percent": 0}
    can |= {"further_windings": [half | {"x_percent": [0, 0]}]}
    bank = {"node": "pcc", "phases": "ab", "connection": "delta", "capacitor_kvar": 1}
    service = four_wires | {"transformers": {"can": can}, "shunts": {"c": bank}, "nortons": {}}
    results = solved(site(**service, connection_points={}))
    assert_allclose(results.hpf.capacitor_duty()["current"].max(), 100)
    with pytest.raises(InputError, match="no transformer of two separate windings"):
        results.hpf.transformer_duty()
