"""Converters from a datasheet, and with a test report's emission."""

import pickle

import numpy as np
import pytest
import yaml
from click.testing import CliRunner
from inverters import LCL, behind_a_neutral, injected, on_supply

import hpfkernel
from sweep.cli import main

THREE = {"datasheet": {"s_kva": 10, "v_ll_kv": 0.4, "switching_khz": 16}}
ONE = {"datasheet": {"s_kva": 5, "v_ln_v": 230, "switching_khz": 20}}
REPORT = [{"order": 3, "i_a": 0.2, "angle_deg": 40}, {"order": 5, "percent": 2, "angle_deg": -70}]
UNIT = "converter_types.unit"


@pytest.mark.slow
@pytest.mark.parametrize("hertz", [50, 60])
@pytest.mark.parametrize(
    ("kva", "volts", "khz", "phases"),
    [
        (1, 230, 40, "a"),
        (7.4, 240, 10, "a"),
        (10, 400, 20, "abc"),
        (250, 480, 5, "abc"),
        (5000, 690, 2, "abc"),
    ],
)
def test_the_design_is_stable_down_to_a_short_circuit_ratio_of_3(kva, volts, khz, phases, hertz):
    rating = {"v_ln_v": volts} if phases == "a" else {"v_ll_kv": volts / 1e3}
    kind = {"datasheet": {"s_kva": kva, "switching_khz": khz, **rating}}
    nominal = volts / len(phases) ** 0.5
    case = on_supply(kind, tones=[], h_max=5, hertz=hertz, volts=nominal, phases=phases)
    values = {
        "sources.grid.z_sc_ohm": volts**2 / (1e3 * kva) / np.array([3, 3, 50]),
        "followers.pv.p_kw": kva * np.array([1.0, -1, 1]),
    }
    batch = hpfkernel.BatchSolver(case, stability=True).solve(values)
    assert (batch.growth_rate < -5).all() and (batch.loop_growth_rate < -5).all()


@pytest.mark.parametrize("khz", [3.6, 5, 16, 100])
def test_the_filter_keeps_the_design_rules(khz):
    sheet = THREE["datasheet"] | {"switching_khz": khz}
    inner, shunt, outer = on_supply({"datasheet": sheet}).converter_types["unit"].stages
    first, second, farad = 1e-3 * inner.l_mh, 1e-3 * outer.l_mh, 1e-6 * shunt.c_uf
    resonance = np.sqrt((first + second) / (first * second * farad))
    assert 120 * np.pi * (first + second) <= 0.1 * 16 and 120 * np.pi * farad <= 0.05 / 16
    assert 600 < resonance / (2 * np.pi) < 500 * khz
    assert shunt.r_damp_ohm == pytest.approx(1 / (3 * resonance * farad), rel=2e-3)


def test_the_printed_type_is_the_one_that_is_solved():
    line = "datasheet --s-kva 5 --v-ln-v 230 --switching-khz 20 --name unit"
    printed = CliRunner().invoke(main, line.split()).output
    kind = yaml.safe_load(printed)["converter_types"]["unit"]
    ours, theirs = (injected(hpfkernel.solve(on_supply(x, phases="a"))) for x in (ONE, kind))
    assert "not the maker's" in printed and (ours == theirs).all()
    refused = CliRunner().invoke(main, ["datasheet", "--s-kva", "5", "--switching-khz", "20"])
    assert refused.exit_code == 2 and "v_ll_kv" in refused.output


def test_overrides_survive_copies_and_the_rest_follows_the_rating(tmp_path):
    case = on_supply(THREE | {"pll": None, "delay_s": 0, "dc_link": {"v_dc_v": 800}, "legs": 4})
    copies = [
        case,
        hpfkernel.Case.from_dict(case.to_dict()),
        pickle.loads(pickle.dumps(case)),
        hpfkernel.load_case(hpfkernel.write_case(case, tmp_path / "case.yaml")[-1]),
        case.with_values({f"{UNIT}.v_filter_s": 0.01}),
    ]
    old = case.converter_types["unit"]
    doubled = [copy.with_values({f"{UNIT}.datasheet.s_kva": 20}) for copy in copies]
    copied = old.model_copy(update={"datasheet": THREE["datasheet"] | {"s_kva": 20}})
    for new in (copied, *(each.converter_types["unit"] for each in doubled)):
        assert (new.pll, new.delay_s, new.dc_link.v_dc_v, new.legs) == (None, 0, 800, 4)
        assert new.dc_link.c_uf == pytest.approx(2 * old.dc_link.c_uf, rel=1e-3)
        assert new.stages[0].l_mh == pytest.approx(old.stages[0].l_mh / 2, rel=1e-3)


def test_rating_design_and_emission_are_swept_together():
    case = on_supply(ONE | {"emission": REPORT}, phases="a", h_max=7)
    values = {
        f"{UNIT}.stages.2.k_fb": [3.0, 5, 4],
        f"{UNIT}.datasheet.s_kva": [5.0, 8, 8],
        f"{UNIT}.emission.1.percent": [1.0, 0, 3],
    }
    batch = hpfkernel.BatchSolver(case).solve(values)
    for index, current in enumerate(batch.current):
        alone = case.with_values({path: x[index] for path, x in values.items()})
        np.testing.assert_allclose(current[1], injected(hpfkernel.solve(alone)), atol=1e-6)


@pytest.mark.parametrize(
    ("kind", "phases", "shares", "lead_deg"),
    [
        (ONE, "b", {3: [0, 1, 0], 5: [0, 1, 0]}, -120),
        (ONE, "ab", {3: [1, -1, 0], 5: [1, -1, 0]}, 30),
        (
            THREE | {"legs": 4},
            "abc",
            {3: [1, 1, 1], 5: np.exp([0, 2j * np.pi / 3, 4j * np.pi / 3])},
            0,
        ),
        (
            {"legs": 3, "stages": LCL, "i_rated_a": 9},
            "abc",
            {
                3: np.exp([0, -2j * np.pi / 3, 2j * np.pi / 3]),
                5: np.exp([0, 2j * np.pi / 3, 4j * np.pi / 3]),
            },
            0,
        ),
    ],
)
def test_a_clean_stiff_supply_gets_just_the_report(kind, phases, shares, lead_deg):
    kind = kind | {"emission": REPORT}
    case = on_supply(kind, tones=[], ohm=0, source={"angle_deg": 25}, phases=phases)
    expected = np.zeros((3, 16), complex)
    rated = case.converter_types["unit"].i_rated_a
    for order, amperes, degrees in (3, 0.2, 40), (5, 0.02 * rated, -70):
        turn = np.exp(1j * np.radians(degrees + order * (25 + lead_deg)))
        expected[:, order] = amperes * turn * np.array(shares[order])
    np.testing.assert_allclose(injected(hpfkernel.solve(case))[:, 2:], expected[:, 2:], atol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "phases"), [(ONE, "b"), (THREE | {"legs": 4}, "abc")])
def test_emission_agrees_with_the_time_domain_on_a_neutral(kind, phases):
    case = behind_a_neutral(kind | {"emission": REPORT}, phases=phases, h_max=7)
    result = hpfkernel.validate(case, h_max=15, voltage_tolerance=1e-6, current_tolerance=1e-6)
    assert result.passed, result.reason


@pytest.mark.parametrize(("kind", "phases"), [(THREE, "abc"), (ONE, "a")])
def test_emission_leaves_the_modes_on_a_stiff_supply_as_they_are(kind, phases):
    quiet, emitting = (
        hpfkernel.solve(on_supply(keys, phases=phases, h_max=7), stability=True).growth_rate
        for keys in (kind, kind | {"emission": REPORT})
    )
    assert quiet < 0
    assert emitting == pytest.approx(quiet, rel=1e-3)


def test_emission_leaves_the_impedance_as_it_is():
    plain, emitting = (
        hpfkernel.scan(on_supply(kind, phases="a", h_max=7), "bus", [130, 420]).impedance
        for kind in (ONE, ONE | {"emission": REPORT})
    )
    np.testing.assert_allclose(emitting[:, 0, 0, 0], plain[:, 0, 0, 0], rtol=1e-3)


def test_a_datasheet_for_another_voltage_is_doubted():
    assert "is for 230 V" in on_supply(ONE, phases="ab").warnings[0]
    assert not on_supply(ONE, phases="a").warnings


@pytest.mark.parametrize(
    ("kind", "message"),
    [
        ({"datasheet": {"s_kva": 5, "switching_khz": 20}}, "give v_ll_kv for three phases"),
        ({"datasheet": THREE["datasheet"] | {"switching_khz": 16_000}}, "datasheet.switching_khz"),
        (ONE | {"legs": 3}, "with v_ln_v has legs: 2"),
        (THREE | {"pll": {"hz": 3}}, "pll.hz"),
        ({"legs": 3, "stages": LCL, "emission": REPORT}, "in percent needs i_rated_a"),
        (THREE | {"emission": [{"order": 5}]}, "either i_a or percent"),
        (THREE | {"emission": [{"order": 1, "i_a": 3}]}, "emission.0.order"),
        (THREE | {"emission": REPORT * 2}, "order 3 stands more than once"),
    ],
)
def test_impossible_data_is_refused(kind, message):
    with pytest.raises(hpfkernel.InputError, match=message) as caught:
        on_supply(kind)
    assert len(caught.value.faults) == 1
