"""Which voltage each standard judges, and the tables of the later ones."""

import numpy as np
import pytest
from invented_results import balanced, invent
from numpy.testing import assert_allclose
from sites import site, solved

from hpfkernel import InputError

MV = 20e3 / 3**0.5


def limits_at(standard, volts):
    results = invent([balanced({1: volts}, 50)], nominal=volts)
    return results.hpf.margins(standard)["limit"].squeeze().to_series().to_dict()


def test_en_50160_of_2022_differs_in_two_orders_at_low_voltage():
    assert limits_at("en50160-2022", 230) == limits_at("en50160", 230) | {"h15": 1, "h21": 0.75}
    assert limits_at("EN 50160:2022", MV) == limits_at("en50160", MV)


@pytest.mark.parametrize(
    ("standard", "volts", "listed", "odd", "even", "thd"),
    [
        ("iec61000-2-2", 230, "2 5 1 6 .5 5 .5 1.5 3.5 3 .4 .3", (2.27, -0.27), (0.25, 0.25), 8),
        ("iec61000-3-6", MV, "1.8 4 1 5 .5 4 .5 1.2 3 2.5 .3 .2", (1.9, -0.2), (0.25, 0.22), 6.5),
        ("iec61000-3-6", 63500, "1.4 2 .8 2 .4 2 .4 1 1.5 1.5 .3 .2", (1.2, 0), (0.19, 0.16), 3),
    ],
)
def test_the_tables_of_the_iec(standard, volts, listed, odd, even, thd):
    orders = {h: odd[0] * 17 / h + odd[1] if h % 3 else 0.2 for h in range(17, 50, 2)}
    orders |= {h: even[0] * 10 / h + even[1] for h in range(10, 51, 2)}
    orders |= zip([*range(2, 10), 11, 13, 15, 21], map(float, listed.split()), strict=True)
    expected = {f"h{h}": limit for h, limit in orders.items()} | {"thd": thd}
    assert limits_at(standard, volts) == pytest.approx(expected, abs=5e-5)


def test_a_level_without_limits_is_a_gap():
    results = invent([balanced({1: volts}, 50) for volts in (230, MV)], nominal=[230, MV])
    for standard, where in ("iec61000-3-6", "up to"), ("iec61000-2-2", "above"):
        gap = f"not checked, for lack of a limit: 1 node {where} 1 kV"
        assert results.hpf.check(standard).gaps == (gap,)


@pytest.fixture
def displaced():
    """A star point 14 % off the ground, and 6 % of order 3 in all phases alike."""
    voltage = balanced({1: MV, 3: 0.06 * MV, 5: 0.02 * MV}, 40)
    voltage[:, 1] += 0.14 * MV
    results = invent([voltage], nominal=MV)
    return results.assign(thd=results.hpf.thd())


@pytest.mark.parametrize(
    "cut", [lambda r: r, lambda r: r.sel(node="N1", phase=list("cab")).chunk()]
)
def test_medium_voltage_is_judged_between_phases(displaced, cut):
    verdict = cut(displaced).hpf.check("en50160")
    assert verdict and verdict.complete
    values = verdict.criteria["value"][["thd", "h3", "h5", "overvoltage"]]
    assert_allclose(values, [2, 0, 2, np.hypot(100, 2) - 100], atol=1e-9)
    assert verdict.criteria.loc["h5", "phase"] in ("ab", "bc", "ca")
    own = cut(displaced).hpf.check({"overvoltage_percent": 10}).criteria.iloc[0]
    assert own[["phase", "value"]].tolist() == ["a", pytest.approx(np.hypot(114, 40**0.5) - 100)]


def test_without_the_spectra_a_check_says_which_voltage_it_took(displaced):
    assert "THD at 1 node is phase to ground" in str(
        displaced.sel(harmonic=[1, 5]).hpf.check().gaps
    )
    assert "voltage at 1 node is phase to ground" in str(displaced.sel(phase="a").hpf.check().gaps)


@pytest.mark.parametrize(
    ("rated", "expected"), [(420, 100 * 255 / 230), (480, 100 * 255 / 277.128)]
)
def test_low_voltage_is_nominally_230_v_whatever_the_transformer(rated, expected):
    results = invent([balanced({1: 255}, 40)], nominal=rated / 3**0.5)
    assert results.hpf.check().criteria.loc["overvoltage", "value"] == pytest.approx(
        expected - 100, abs=1e-3
    )


def test_indices_and_limits_are_phase_to_neutral():
    neutral = np.zeros((2, 41), complex)
    neutral[0, [1, 3]], neutral[1] = (23, 13.8), np.nan  # the second node has none
    clean = balanced({1: 230, 5: 4.6}, 40)
    results = invent([clean + neutral[0], clean], current=np.ones((2, 3, 41), complex))
    results["neutral_voltage"] = ("node", "harmonic"), neutral
    hpf = results.hpf
    assert_allclose(hpf.thd(), 2)
    assert_allclose(hpf.rms(), np.hypot(230, 4.6))
    assert_allclose(abs(hpf.per_unit().sel(harmonic=1)), 1)
    assert_allclose(hpf.sequence().sel(sequence="zero"), 0, atol=1e-9)
    for by_place in (
        hpf.waveform(),
        hpf.crest_factor(),
        hpf.power()["active"],
        hpf.margins("en50160").T,
    ):
        dim = "device" if "device" in by_place.dims else "node"
        assert_allclose(by_place.isel({dim: 0}), by_place.isel({dim: 1}), atol=1e-9)


def test_a_loaded_neutral_in_a_solved_grid():
    """10 A of order 3 in each phase drop 1 V along it, and 3 V along the neutral."""
    cable = {"r_ohm_per_km": np.eye(4).tolist(), "l_mh_per_km": np.zeros((4, 4)).tolist()}
    line = {"from": "station", "to": "pcc", "type": "c", "length_m": 100, "phases": "abcn"}
    sources = {"grid": {"node": "station", "z_sc_ohm": 0}}
    results = solved(site({3: 10}, sources=sources, line_types={"c": cable}, lines={"l": line}))
    verdict = results.hpf.check()
    assert_allclose(verdict.criteria["value"][["h3", "thd"]], 100 * 4 / 230)
    assert_allclose(results.hpf.neutral_current(), [30])
    with pytest.raises(InputError, match="needs 'neutral_voltage'"):
        results.drop_vars("neutral_voltage").hpf.rms()
