"""Current limits at connection points, against hand calculation."""

import json

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sites import BEHIND_A_TRANSFORMER, hpf, site, solved

import hpfkernel
import sweep
from hpfkernel import InputError


def row(verdict, criterion):
    return verdict.criteria.loc[criterion, ["value", "limit"]].tolist()


def test_ieee_519_takes_its_row_from_the_short_circuit_ratio():
    verdict = solved(site()).hpf.check("ieee519")  # 10,000 A over 400 A is 25
    assert verdict.headline == "Compliant with IEEE 519-2022: the case keeps the limits"
    assert row(verdict, "tdd") == pytest.approx([7.5, 8])
    assert row(verdict, "i5") == pytest.approx([6, 7])
    assert "short-circuit current of 10,000 A, a short-circuit ratio of 25" in str(verdict.notes)
    weak = solved(site(point={"short_circuit_a": 7999})).hpf.check("ieee519")
    assert not weak
    assert row(weak, "tdd") == pytest.approx([7.5, 5])
    assert weak.nodes.index[0] == "customer"


@pytest.mark.parametrize(
    ("kv", "ratio", "bands", "tdd"),
    [
        (0.4, 19.9, [4, 2, 1.5, 0.6, 0.3], 5),
        (0.4, 20, [7, 3.5, 2.5, 1, 0.5], 8),
        (69, 99, [10, 4.5, 4, 1.5, 0.7], 12),
        (20, 100, [12, 5.5, 5, 2, 1], 15),
        (20, 1001, [15, 7, 6, 2.5, 1.4], 20),
        (110, 30, [3.5, 1.75, 1.25, 0.5, 0.25], 4),
        (220, 24, [1, 0.5, 0.38, 0.15, 0.1], 1.5),
        (220, 60, [3, 1.5, 1.15, 0.45, 0.22], 3.75),
    ],
)
def test_the_current_table_of_ieee_519(kv, ratio, bands, tdd):
    volts = 1e3 * kv / 3**0.5
    case = site(point={"demand_a": volts / 0.023 / ratio}, v_ln_v=volts)
    limit = solved(case).hpf.margins("ieee519")["limit"].sel(node="customer").to_series()
    orders = np.arange(2, 51)
    expected = np.array(bands)[np.searchsorted([11, 17, 23, 35], orders, "right")]
    expected[[0, 2, 4]] /= 2
    assert_allclose(limit[[f"i{order}" for order in orders]], expected)
    assert limit["tdd"] == tdd


def test_ieee_1547_is_in_percent_of_the_rated_current():
    verdict = solved(site({2: 3, 11: 4}, {"rated_a": 250})).hpf.check("IEEE 1547")
    assert [row(verdict, name) for name in ("i2", "i11", "tdd", "i6")] == [
        pytest.approx(pair) for pair in ([1.2, 1], [1.6, 2], [2, 5], [0, 3])
    ]
    with pytest.raises(InputError, match="at customer, for lack of `rated_a`"):
        solved(site()).hpf.check("ieee1547")


def test_own_limits_in_amperes_and_percent():
    limits = {"currents": {"harmonics_a": {5: 20}, "other_harmonics_percent": 5, "tdd_a": 31}}
    results = solved(site())
    margins = results.hpf.margins(limits).sel(node="customer", phase="b")
    assert_allclose(margins.sel(criterion=["i5", "i7", "tdd"]), [-4, 0.5, 1])
    assert margins["unit"].sel(criterion=["i5", "i7"]).values.tolist() == ["A", "%"]
    without_demand = solved(site(point={"demand_a": None})).hpf.check(limits)
    assert without_demand.criteria["unit"].to_dict() == {"i5": "A", "tdd": "A"}
    assert without_demand.gaps == ("currents were not checked at customer, for lack of `demand_a`",)


@pytest.mark.parametrize("change", [{"connection_points": {}}, {"point": {"demand_a": None}}])
def test_the_headline_says_when_no_current_was_checked(change, tmp_path):
    hpfkernel.write_case(site(**change), tmp_path / "site.yaml")
    hpf("solve", tmp_path / "site.yaml", "-o", store := tmp_path / "site.zarr")
    done = hpf("check", store, "--limits", "ieee519", "--json")
    facts = json.loads(done.output)
    assert facts["headline"].endswith(
        "as far as checked: the case keeps the limits; currents were not checked"
    )
    assert (done.exit_code, facts["complete"]) == (0, False)
    assert hpf("check", store, "--limits", "ieee519", "--complete").exit_code == 3
    assert hpf("check", store, "--limits", "en50160", "--complete").exit_code == 0


def test_a_branch_carries_what_the_devices_behind_it_inject():
    ends = {"lv": ("pcc", 400), "mv": ("mv", 8)}
    points = {k: {"node": n, "through": "t1", "demand_a": a} for k, (n, a) in ends.items()}
    points["sum"] = {"node": "pcc", "devices": "d?ive", "demand_a": 400}
    case = site({3: 40, 5: 30}, **BEHIND_A_TRANSFORMER, connection_points=points)
    results = sweep.to_dataset(hpfkernel.solve(case))
    current = results["connection_current"]
    assert_allclose(*(current.sel(connection_point=name) for name in ("lv", "sum")), atol=1e-6)
    tdd = results.hpf.tdd({"lv": 400, "mv": 8}, "connection_current").sel(phase="a")
    assert_allclose(tdd[:2], [12.5, 7.5])  # the delta keeps order 3 in
    fault = results.hpf.short_circuit()["short_circuit_a"].sel(connection_point="lv")
    assert_allclose(fault, 400 / 3**0.5 / 0.008, rtol=1e-6)


@pytest.fixture(scope="module")
def swept(solve_study):
    axes = {
        "z": {"set": "sources.grid.z_sc_ohm", "values": [0.023, 0.046]},
        "units": {"set": "nortons.drive.scale", "values": [0.25, 0.5, 1, 1.25]},
        "demand": {"set": "connection_points.customer.demand_a", "values": [400, 200]},
    }
    return solve_study(site(), axes, store={"variables": ["thd"]})


def test_each_case_of_a_sweep_has_its_own_ratio(swept):
    results = sweep.open_results(swept)
    assert_allclose(
        results.hpf.short_circuit()["ratio"].squeeze().transpose("z", ...),
        [[25, 50], [12.5, 25]],
        rtol=1e-6,
    )
    with pytest.warns(UserWarning, match="orders 2 to 50|order 1 is missing"):
        found = results.hpf.hosting_capacity("units", "ieee519").transpose("z", ...)
    # Each unit gives a TDD of 7.5 % at 400 A and 15 % at 200 A, against 8, 12, 5 and 8 %.
    assert found["capacity"].values.tolist() == [[1, 0.5], [0.5, 0.5]]
    assert set(found["node"].values.flat) == {"customer"}
    one = results.sel(z=0.046, demand=400, units=1, node="pcc", connection_point="customer")
    assert row(one.hpf.check("ieee519"), "tdd") == pytest.approx([7.5, 5])
    with pytest.raises(InputError, match="z_sc_ohm; select without drop=True"):
        results.isel(z=0, drop=True).hpf.check("ieee519")


def test_currents_in_the_command_plots_and_export(swept, tmp_path):
    done = hpf("check", swept, "--limits", "ieee519", "--node", "pcc")
    assert done.exit_code == 4
    assert "Worst breaches by place" in done.output
    plot = sweep.open_results(swept).hpf.plot
    ax = plot.spectrum("connection_current", limits="ieee519")
    assert ax.get_title("left").startswith(
        "Worst: connection point customer at z=0.046, units=1.25"
    )
    assert max(bar.get_height() for bar in ax.patches) == pytest.approx(15)
    assert ax.get_xticks().tolist() == list(range(1, 50, 2))[1:]
    assert plot.curve("units", "tdd", limits="ieee519").lines[0].get_ydata()[2] == pytest.approx(15)
    assert hpf("export", swept, "-o", tmp_path / "all.csv").exit_code == 0
    assert "connection_point" in (tmp_path / "all.csv").read_text().partition("\n")[0]


@pytest.mark.parametrize(
    ("point", "message"),
    [
        ({"node": "pc"}, "unknown node 'pc'; did you mean 'pcc'"),
        ({"through": "t1"}, "either through or devices"),
        ({"devices": ["drvie"]}, "no device matches 'drvie'; did you mean 'drive'"),
        ({"node": "mv"}, "drive is at another voltage than mv"),
        ({"devices": None, "through": "t2"}, "unknown branch 't2'"),
        ({"demand_a": 0}, "demand_a: must be greater than 0"),
    ],
)
def test_a_bad_connection_point_is_refused(point, message):
    with pytest.raises(InputError, match=message):
        site(point=point, **BEHIND_A_TRANSFORMER)


@pytest.mark.slow
def test_a_study_cannot_move_a_point_but_may_have_an_axis_of_that_name(solve_study, tmp_path):
    axes = {"connection_point": {"set": "nortons.drive.scale", "values": [1, 9]}}
    moves = {"at": {"set": "connection_points.customer.node", "values": ["pcc"]}}
    for bad, message in (axes, "uses the name"), (moves, "moves a connection point"):
        with pytest.raises(InputError, match=message):
            sweep.Study.from_dict({"case": site(), "axes": bad})
    store = solve_study(site(connection_points={}), axes)
    verdict = sweep.open_results(store).hpf.report(tmp_path / "page.html", "ieee519")
    assert verdict.breaches_by_axis() == {"connection_point": "9"}
    assert hpf("export", store, "-o", tmp_path / "all.csv").exit_code == 0
    assert (tmp_path / "all.csv").read_text().partition("\n")[0].count("connection_point") == 1
