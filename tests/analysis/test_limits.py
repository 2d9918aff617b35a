"""Limits, margins, the verdict and hosting capacity, on chosen numbers."""

import numpy as np
import pytest
import xarray as xr
from invented_results import balanced, fifth_along, invent, nothing_computed
from numpy.testing import assert_allclose

from hpfkernel import InputError
from sweep.analysis.limits import load_limits


def test_the_table_of_en_50160():
    margins = invent([balanced({1: 230}, 40)]).hpf.margins("EN 50160").sel(node="N1", phase="a")
    odd = {3: 5, 5: 6, 7: 5, 9: 1.5, 11: 3.5, 13: 3, 15: 0.5, 17: 2, 19: 1.5, 21: 0.5}
    orders = {2: 2, 4: 1, 23: 1.5, 25: 1.5} | odd | dict.fromkeys(range(6, 25, 2), 0.5)
    expected = {"thd": 8, "vuf": 2, "overvoltage": 10, "undervoltage": 10}
    expected |= {f"h{order}": limit for order, limit in orders.items()}
    assert margins.to_series().to_dict() == pytest.approx(expected)
    assert margins.attrs["gaps"] == []


def test_each_standard_divides_by_its_own_base():
    hpf = invent([balanced({1: 180, 5: 9, 7: 12})], nominal=200).sel(phase="a").squeeze().hpf
    en, ieee = hpf.margins("en50160"), hpf.margins("ieee519")
    assert_allclose(en.sel(criterion=["h5", "thd"]), [6 - 5, 8 - 100 * 15 / 180])
    assert_allclose(ieee.sel(criterion=["h5", "thd"]), [5 - 4.5, 8 - 7.5])
    true_rms = np.sqrt(180**2 + 15**2) / 2
    assert_allclose(en.sel(criterion="undervoltage"), true_rms - 90)
    assert_allclose(en.sel(criterion="overvoltage"), 110 - true_rms)


def test_each_node_has_the_limits_of_its_voltage_level():
    nominal = 1e3 * np.array([0.4, 1, 20, 69, 110, 161, 220]) / np.sqrt(3)
    results = invent([balanced({1: volts}, 50) for volts in nominal], nominal=nominal.round(1))
    limit = results.hpf.margins("ieee519")["limit"]
    assert limit.sel(criterion="thd").values.tolist() == [8, 8, 5, 5, 2.5, 2.5, 1.5]
    assert limit.sel(criterion="h50").values.tolist() == [5, 5, 3, 3, 1.5, 1.5, 1]
    verdict = results.hpf.check("en50160")
    assert verdict.gaps == ("not checked, for lack of a limit: 4 nodes above 36 kV",)
    assert set(verdict.nodes.index) == {"N1", "N2", "N3"}
    with pytest.raises(InputError, match="no limit at the voltage"):
        results.sel(node="N7").hpf.check("en50160")


def test_a_swept_rating_moves_a_node_to_another_level():
    volts = np.array([230.0, 11547.0])
    results = invent([[balanced({1: v, 5: 0.04 * v}, 50)] for v in volts], axes={"v": volts})
    results = results.assign_coords(nominal_voltage=(("v", "node"), volts[:, None]))
    cases = results.hpf.check("ieee519").cases
    assert cases["outcome"].values.tolist() == ["compliant", "breaching"]
    assert cases["limit"].values.tolist() == [5, 3]


def test_thd_stops_at_the_order_that_the_standard_names():
    results = invent([balanced({1: 100, 5: 3, 39: 4, 47: 12}, 50)], nominal=100)
    results["thd"] = results.hpf.thd()
    assert_allclose(results.hpf.margins("en50160").sel(criterion="thd"), 8 - 5)
    assert_allclose(results.hpf.margins("ieee519").sel(criterion="thd"), 8 - 13)
    assert "can only overstate" in results.sel(harmonic=[1, 5]).hpf.check().gaps[0]


@pytest.mark.parametrize("precision", ["c16", "c8"])
def test_a_value_on_its_limit_complies(precision):
    results = fifth_along([6, 6.0001])
    results["voltage"] = results["voltage"].astype(precision)
    assert results.hpf.check().cases["outcome"].values.tolist() == ["compliant", "breaching"]
    assert (results.hpf.margins().sel(p=0) >= 0).all()


def test_unsolved_and_unstable_cases_never_comply():
    results = fifth_along(
        [1] * 7 + [np.nan],
        status=[1, 0, 2, 3, 1, 1, 1, 1],
        loop_growth_rate=[np.nan, -1, -1, -1, 2, -1, -1, -1],
        growth_rate=[-1, -1, -1, -1, -1, 2, np.nan, -1],
    )
    results["voltage"][-1] = np.nan
    verdict = results.hpf.check()
    assert not verdict
    assert " ".join(verdict.cases["outcome"].values) == (
        "compliant pending diverged invalid unstable unstable unchecked unchecked"
    )
    assert (results.hpf.margins()[1:7] == -np.inf).all()
    assert results.isel(p=[0, 2]).hpf.check().headline.startswith("Not shown to comply")
    assert results.isel(p=[0, 4]).hpf.check().headline.startswith("Not compliant")
    with pytest.raises(InputError, match="'growth_rate'"):
        results.assign_attrs(stability=True).drop_vars("growth_rate").hpf.check()


def test_a_dead_node_is_an_undervoltage():
    verdict = invent([balanced({1: 230}), balanced({})]).hpf.check()
    assert verdict.criteria.iloc[0][["node", "value"]].tolist() == ["N2", 100]


@pytest.mark.parametrize(
    ("cut", "gap"),
    [
        (lambda r: r.sel(harmonic=slice(0, 13)), "orders 14 to 25"),
        (lambda r: r.sel(harmonic=5), "vuf, overvoltage, undervoltage, orders 2 to 25"),
        (lambda r: r.drop_vars("voltage"), "orders 2 to 25"),
        (lambda r: r.sel(phase="b"), "only 1 of the 3 phases"),
        (lambda r: r.sel(phase="b", drop=True), "only 1 of the 3 phases"),
        (lambda r: r.assign_attrs(h_max=13).sel(harmonic=slice(0, 13)), "h_max is 13, but"),
    ],
)
def test_a_check_says_what_it_could_not_cover(cut, gap):
    results = fifth_along([1, 2])
    results["thd"] = results.hpf.thd()
    assert results.hpf.check().gaps == ()
    verdict = cut(results).hpf.check()
    assert gap in " ".join(verdict.gaps)
    assert "as far as checked" in verdict.headline


def test_nothing_to_check_is_an_error():
    with pytest.raises(InputError, match="hold nothing that EN 50160"):
        fifth_along([1]).drop_vars("voltage").hpf.check()
    with pytest.raises(InputError, match="empty along p"):
        fifth_along([1]).isel(p=[]).hpf.check()


@pytest.mark.parametrize("chunks", [None, {"p": 2, "limit": 3}, {"p": 1, "node": 2, "harmonic": 4}])
def test_the_verdict_finds_planted_breaches_whatever_the_chunks(chunks):
    voltage = np.tile(balanced({1: 230}, 40), (5, 4, 3, 1, 1))
    voltage[3, 1, 2, 1, 7] = 0.075 * 230
    voltage[4, 3, 0, 2, 7] = 0.055 * 230
    voltage[4, 3, 2, 0, 2] = 0.024 * 230
    results = invent(voltage, axes={"p": 10.0 * np.arange(5), "limit": list("wxyz")})
    verdict = (results.chunk(chunks) if chunks else results).hpf.check()
    assert (verdict.counts["compliant"], verdict.counts["breaching"]) == (18, 2)
    columns = ["node", "phase", "value", "margin", "breaching", "case"]
    assert verdict.criteria.index[:3].tolist() == ["h7", "h2", "thd"]
    assert verdict.criteria.loc["h7", columns].tolist() == pytest.approx(
        ["N3", "b", 7.5, -2.5, 2, "p=30, limit_axis=x"]
    )
    assert verdict.nodes["breaching"].to_dict() == {"N3": 2, "N1": 1, "N2": 0}
    assert verdict.nodes.loc["N1", ["criterion", "phase", "thd"]].tolist() == pytest.approx(
        ["h7", "c", 5.5]
    )
    assert verdict.worst_cases(2)["criterion"].tolist() == ["h7", "h2"]
    assert verdict.breaches_by_axis() == {"p": "30 to 40", "limit_axis": "x, z"}


def test_a_check_reads_each_chunk_once_even_when_it_cuts_them(monkeypatch):
    monkeypatch.setattr("sweep.analysis.selection.VALUES_IN_A_PIECE", 200)
    results, reads = fifth_along([1, 2, 3, 7, 5, 9, 4]).chunk(p=4), []

    def read(block):
        reads.append(len(block))
        return block

    voltage = results["voltage"].data
    results["voltage"].data = voltage.map_blocks(read, meta=voltage._meta)
    assert results.hpf.check().breaches_by_axis() == {"p": "30, 50"}
    assert sorted(reads) == [3, 4]


def capacity(results, **keys):
    found = results.hpf.hosting_capacity("p", **keys).compute()
    return [found[name].item() for name in ("capacity", "fails_at", "last_compliant", "binds")]


@pytest.mark.parametrize(
    ("percents", "keys", "expected"),
    [
        ([1, 5, 7, 8], {}, [10, 20, 10, "h5"]),
        ([1, 7, 5, 7], {}, [0, 10, 20, "h5"]),
        ([1, 2, 3], {}, [20, np.nan, 20, "end of axis"]),
        ([7, 7], {}, [np.nan, 0, np.nan, "h5"]),
        ([1, 1, 1], {"status": [1, 2, 1]}, [0, 10, 20, "diverged"]),
        ([1, 1, 1], {"loop_growth_rate": [-1, -1, 3]}, [10, 20, 10, "unstable"]),
    ],
)
def test_hosting_capacity_stops_at_the_first_failure(percents, keys, expected):
    results = fifth_along(percents, **keys)
    assert capacity(results) == pytest.approx(expected, nan_ok=True)
    assert capacity(results.isel(p=slice(None, None, -1))) == pytest.approx(expected, nan_ok=True)


def test_hosting_capacity_walks_outwards_from_zero():
    results = fifth_along([7, 5, 1, 2, 3, 9]).assign_coords(p=[-20, -10, 0, 10, 20, 30])
    assert capacity(results)[:2] == [20, 30]
    assert capacity(results, direction="down")[:2] == [-10, -20]
    assert capacity(results.sel(p=slice(None, 0)))[:2] == [-10, -20]
    assert np.isnan(capacity(results, start=-20)[0])
    with pytest.raises(InputError, match="not a numeric axis"):
        results.hpf.hosting_capacity("node")


def test_hosting_capacity_is_lazy_and_keeps_the_other_axes():
    results = xr.concat([fifth_along([1, 5, 7]), fifth_along([1, 7, 9])], "tap", data_vars="all")
    results = results.assign(results.chunk(p=1).data_vars.variables).assign_coords(tap=[1, 2])
    with nothing_computed():
        found = results.hpf.hosting_capacity("p")
    assert found["capacity"].to_series().to_dict() == {1: 10, 2: 0}
    assert found["node"].values.tolist() == ["N1", "N1"]
    with pytest.warns(UserWarning, match="orders 14 to 25"):
        results.sel(harmonic=slice(13)).hpf.hosting_capacity("p")


def test_worst_leaves_out_unstable_cases_and_says_so():
    results = fifth_along([1, 4, 9, 2], loop_growth_rate=[-1, -1, 5, -1])
    with pytest.warns(UserWarning, match="1 unsolved or unstable"):
        cell = results.chunk(p=3).hpf.worst()
        margin = results.hpf.worst(results.hpf.margins().sel(criterion=["h5", "h7"]))
    assert (cell.item(), cell["p"], cell["node"]) == (pytest.approx(4), 10, "N1")
    assert (margin.item(), margin["criterion"]) == (pytest.approx(2), "h5")
    assert results.hpf.worst(results.hpf.thd().sel(p=30)).item() == pytest.approx(2)
    assert results.hpf.worst(results.hpf.thd().sel(p=[30, 0]), smallest=True)["p"] == 0
    assert results.hpf.worst("loop_growth_rate")["p"] == 20
    with pytest.raises(InputError, match="no solved, stable case"):
        results.sel(p=20).hpf.worst()


def test_percentiles_are_numpys_and_do_not_hide_failures():
    percents = np.random.default_rng(4).uniform(0, 5, 30)
    results = fifth_along(percents).sel(node="N1", phase="a")
    with nothing_computed():
        found = results.assign(results.chunk(p=7).data_vars.variables).hpf.percentile([0, 95], "p")
    assert_allclose(found, np.percentile(percents, [0, 95]))

    results["status"][:2] = 2
    hpf, fifth = results.hpf, results.hpf.margins().sel(criterion="h5")
    assert hpf.percentile(95, "p").isnull()
    assert_allclose(hpf.percentile(95, "p", skip_failed=True), np.percentile(percents[2:], 95))
    ranked = np.percentile([-1e9, -1e9, *(6 - percents[2:])], 50)
    assert_allclose(hpf.percentile([5, 50], "p", fifth), [-np.inf, ranked])


def test_levels_override_the_top_of_a_file(tmp_path):
    path = tmp_path / "own.yaml"
    path.write_text(
        "thd_percent: 4\nharmonics_percent: {3: 2}\nother_harmonics_percent: 1\n"
        "levels:\n- {up_to_kv: 1, thd_percent: 6, harmonics_percent: {4: 0.5}}\n- {}\n"
    )
    limits = load_limits(path)
    assert limits.name == "own.yaml"
    assert limits.table(4) == [
        {"thd": 6, "h2": 1, "h3": 2, "h4": 0.5},
        {"thd": 4, "h2": 1, "h3": 2, "h4": 1},
    ]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("name: x\nthd_precent: 8", r":2: thd_precent: unknown key; did you mean 'thd_percent'"),
        ("thd_percent: 6,5", "decimal point"),
        ("thd_percent: -1", ":1: thd_percent: must be greater than 0"),
        ("vuf_percent: 2\nthd_percent:", ":2: thd_percent: has no value"),
        ("harmonics_percent:\n  5: 6\n  1: 3", ":3: harmonics_percent.1"),
        ("harmonics_percent: {5: 6, 05: 3}", "twice"),
        ("harmonics_percent: {9: 1,5}", "harmonics_percent.5: '1,5' has a decimal comma"),
        ("tdd_percent: 8", ":1: tdd_percent: belongs under `currents`"),
        ("name: empty", "sets no limit"),
        (
            "thd_percent: 8\nlevels: [{up_to_kv: 20}, {up_to_kv: 1}]",
            ":2: levels: must be in rising",
        ),
    ],
)
def test_a_bad_file_of_limits_is_refused_with_its_line(tmp_path, text, message):
    (tmp_path / "own.yaml").write_text(text)
    with pytest.raises(InputError, match=message):
        load_limits(tmp_path / "own.yaml")


def test_an_unknown_standard_gets_a_suggestion():
    with pytest.raises(InputError, match=r"the standards are en50160, .*ieee519"):
        load_limits("ieee591")
