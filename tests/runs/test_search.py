"""The edge that a search finds, against circuit laws and against full grids."""

import json
import math

import numpy as np
import pytest
import xarray as xr
from run_helpers import BENCHMARK, hpf

import hpfkernel
import sweep

VOLTS, OHM = 230.0, 0.1
RISE = {"overvoltage_percent": 10}


def feeder(**sections):
    """A stiff supply, and two resistive lines in a row."""
    kind = {"r_ohm_per_km": (OHM * np.eye(3)).tolist(), "l_mh_per_km": np.zeros((3, 3)).tolist()}
    return {
        "v_ln_v": VOLTS,
        "h_max": 7,
        "sources": {"grid": {"node": "n0", "z_sc_ohm": 1e-7}},
        "line_types": {"wire": kind},
        "lines": {
            f"l{n}": {"from": f"n{n - 1}", "to": f"n{n}", "type": "wire", "length_m": 1000}
            for n in (1, 2)
        },
        "generators": {"pv": {"node": "n1", "p_kw": 0, "model": "power"}},
    } | sections


def kw_at_rise(rise, ohm=OHM, v_pu=1.0):
    volts = VOLTS * (1 + rise)
    return 3e-3 * volts * (volts - VOLTS * v_pu) / ohm


def study(axes=None, case=None, store=None, **search):
    keys = {"set": "generators.pv.p_kw", "between": [0, 500], "within": 1, "limits": RISE} | search
    return {"case": case or feeder(), "axes": axes, "search": keys, "store": store}


def supply(*values):
    return {"v": {"set": "sources.grid.v_pu", "values": list(values)}}


@pytest.fixture
def run(tmp_path, threads):
    def run(keys, name="out", **options):
        return sweep.run(keys, tmp_path / f"{name}.zarr", threads, progress=False, **options).load()

    return run


def test_the_capacity_is_that_of_ohms_law(run):
    results = run(study(supply(0.7, 1, 1.05, 1.15), within=0.1))
    expected = [math.floor(10 * kw_at_rise(0.1, v_pu=v)) / 10 for v in (1, 1.05)]
    np.testing.assert_array_equal(results.capacity, [500, *expected, np.nan])
    assert results.binds.values.tolist() == ["end of range", *["overvoltage"] * 3]
    assert results.binds_node.values[0] == "" and results.binds_node.values[1] in ("n1", "n2")
    assert results.capacity.units == "kW"
    injected = results.hpf.power().active.sel(device="pv").sum("phase") / 1e3
    np.testing.assert_allclose(injected, [500, *expected, 0], atol=1e-4)
    assert results.hpf.case(v=1).generators["pv"].p_kw == expected[0]
    assert results.sel(v=1.15).hpf.case().generators["pv"].p_kw == 0
    assert results.where(results.capacity < 400).binds.count() == 2


def test_downwards_and_without_limits_it_ends_at_the_nose(run):
    results = run(study(between=[0, -1000], within=2, limits="none"))
    nose = 3e-3 * VOLTS**2 / (4 * OHM)
    assert (results.capacity.item(), results.binds.item()) == (-2 * (nose // 2), "diverged")


def test_every_node_as_the_place_gives_a_map(run):
    lateral = {"from": "n1", "to": "n3", "phases": "a", "to_phases": "a"}
    unit = {"from": "n1", "to": "mv", "s_kva": 100, "v_from_kv": 0.3984, "v_to_kv": 10}
    unit |= {"r_percent": 1, "x_percent": 4, "vector_group": "YNyn0"}
    case = feeder(switches={"lateral": lateral}, transformers={"up": unit})
    axes = {"place": {"set": "generators.pv.node", "nodes": "*"}}
    results = run(study(axes, case, {"variables": ["thd"], "nodes": ["n0"]}))
    assert results.place.values.tolist() == ["n0", "n1", "n2"]
    rise = 1.1 * results.hpf.case(place="n1").nominal_voltages["n1"] / VOLTS - 1
    expected = [500, *(math.floor(kw_at_rise(rise, n * OHM)) for n in (1, 2))]
    assert results.capacity.values.tolist() == expected
    ax = results.hpf.plot.capacity()
    coloured = next(dots for dots in ax.collections if dots.get_array() is not None)
    assert sorted(coloured.get_array()) == sorted(expected)
    assert "no edge at 1 node" in ax.get_title("left")


def test_a_resonance_is_found_if_the_scan_is_fine_enough(run):
    """The fifth is amplified by 1 / |1 - w² L C + j w R C|, which passes 4 near 405 uF only."""
    ohm, henry, omega = 0.02, 1e-3, 5 * 100 * np.pi
    case = feeder(generators={}, shunts={"bank": {"node": "n1", "c_uf": 1}})
    case["sources"]["grid"]["harmonics"] = [{"order": 5, "percent": 1}]
    case["line_types"]["wire"] = {
        "r_ohm_per_km": (ohm * np.eye(3)).tolist(),
        "l_mh_per_km": np.eye(3).tolist(),
    }
    farad = np.arange(1, 4002) * 1e-6
    gain = 1 / abs(1 - omega**2 * henry * farad + 1j * omega * ohm * farad)
    keys = {"set": "shunts.bank.c_uf", "between": [1, 4001]}
    keys["limits"] = {"harmonics_percent": {5: 4}, "base": "nominal"}
    found = run(study(case=case, **keys))
    assert (found.capacity.item(), found.binds.item()) == ((gain > 4).argmax(), "h5")
    assert run(study(case=case, scan=4, **keys), "coarse").binds.item() == "end of range"


def benchmark_with_a_point():
    keys = hpfkernel.load_case(BENCHMARK.with_name("cigre_lv_mild.yaml"))
    keys = keys.with_values({"loads.*.scale": 0.4}).to_dict()
    point = {"node": "N15", "devices": ["pq15", "bank"], "demand_a": 60}
    bank = {"node": "N15", "capacitor_kvar": 5}
    return keys | {"h_max": 13, "connection_points": {"pcc": point}, "shunts": {"bank": bank}}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("path", "between", "limits"),
    [
        ("followers.pq15.p_kw", [0, 400], "en50160"),
        ("connection_points.pcc.demand_a", [210, 10], {"currents": {"tdd_percent": 25}}),
        ("followers.pq15.p_kw", [0, 400], {"equipment": {"capacitor_voltage_percent": 106}}),
        ("converter_types.lcl60.stages.0.k_fb", [10, 0.5], "none"),
    ],
)
@pytest.mark.filterwarnings("ignore:h_max is 13")
def test_it_equals_a_grid_with_a_tenth_of_the_solves(path, between, limits, run, monkeypatch):
    case, axes = benchmark_with_a_point(), {"q": {"set": "followers.pq15.q_kvar"}}
    axes["q"]["values"] = [-30, 0]
    grid = run({"case": case, "axes": axes | {"x": {"set": path, "linspace": [*between, 201]}}})
    asked = {"thd_percent": 100} if limits == "none" else limits
    way = "up" if between[1] > between[0] else "down"
    expected = grid.hpf.hosting_capacity("x", asked, between[0], way)

    solve, counts = hpfkernel.BatchSolver.solve, []

    def counting(solver, values, *rest, **keys):
        counts.append(len(values.get(path, ())))
        return solve(solver, values, *rest, **keys)

    monkeypatch.setattr(hpfkernel.BatchSolver, "solve", counting)
    within = abs(between[1] - between[0]) / 200
    found = run(study(axes, case, set=path, between=between, within=within, limits=limits), "edge")
    assert 0 < sum(counts) <= grid.status.size / 10
    assert found.capacity.notnull().all() and (found.binds != "end of range").all()
    np.testing.assert_allclose(found.capacity, expected.capacity, rtol=1e-12)
    assert found.binds.values.tolist() == expected.binds.values.tolist()
    assert found.binds_node.values.tolist() == expected.node.values.tolist()
    at_capacity = grid.voltage.sel(x=found.capacity, method="nearest")
    np.testing.assert_allclose(found.voltage, at_capacity, atol=1e-4)


@pytest.mark.slow
def test_it_resumes_extends_and_is_overwritten(run, tmp_path):
    store, whole = tmp_path / "out.zarr", study(supply(1, 1.01, 1.02, 1.03, 1.2))
    fresh = run(whole, "fresh")
    run(study(supply(1, 1.02, 1.03)), block_size=1)
    (store / "binds" / "c.1").unlink()
    assert sweep.open_results(store).binds.values.tolist() == ["overvoltage", "", "overvoltage"]
    run(study(supply(1, 1.02, 1.03)))
    extended = run(whole, extend=True)
    found = ["capacity", "binds"]
    xr.testing.assert_identical(extended[found], fresh[found])
    with pytest.raises(hpfkernel.InputError, match=r"search\.limits\.overvoltage_percent: was 10"):
        run(study(whole["axes"], limits={"overvoltage_percent": 8}))
    assert "capacity" not in run({"case": feeder()}, overwrite=True)
    assert not (store / "capacity").exists()


def test_the_commands_take_its_store(tmp_path, on_threads):
    file, store = tmp_path / "study.yaml", tmp_path / "out.zarr"
    (tmp_path / "own.yaml").write_text("extends: en50160")
    file.write_text(json.dumps(study(supply(1, 1.02), limits="own.yaml")))
    assert "up to 27 solves a case" in hpf("run", file, "--dry-run").stdout
    assert "incomplete: h_max is 7" in hpf("run", file, "-o", store, *on_threads).stderr
    assert hpf("check", store).exit_code == 0
    for ending in ("nc", "csv"):
        assert hpf("export", store, "-o", tmp_path / f"out.{ending}").exit_code == 0
    assert "binds,,,,,overvoltage" in (tmp_path / "out.csv").read_text()
    results = sweep.open_results(store)
    moved = results.assign(capacity=results.capacity + 1)
    assert [v.name for v in sweep.diff(results, moved).variables if v.beyond] == ["capacity"]


def test_without_a_search_its_names_are_free(run, tmp_path):
    keys = {"case": feeder(), "axes": {"binds": supply(1, 1.01)["v"]}}
    run(keys).thd.max(["node", "phase"]).rename("capacity").drop_encoding().to_zarr(
        tmp_path / "out.zarr", mode="a", consolidated=False
    )
    run(keys, overwrite=True)
    assert list((tmp_path / "out.zarr").glob("_set_aside_1/capacity"))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"between": [5, 5]}, "search.between: must be [first, last]"),
        ({"between": [5]}, "search.between: must be [first, last]"),
        ({"within": 501}, "search.within: must be at most the range, 500"),
        ({"within": 1e-12}, "a billionth"),
        ({"set": "h_max"}, "takes no fractions"),
        ({"set": "generators.pw.p_kw"}, "matches nothing"),
        ({"limits": "en5016"}, "search.limits: en5016: is neither a file nor a standard"),
        ({"limits": None}, "must be a standard's name"),
        ({"limits": {"thd": 3}}, "search.limits"),
        ({"limits": "ieee1547"}, "the case has no `connection_points`"),
        ({"axes": supply(1), "set": "sources.*.v_pu"}, "and so does the search"),
        ({"axes": {"capacity": supply(1)["v"]}}, "the search uses the name 'capacity'"),
        ({"axes": {"x": {"set": "generators.pv.node", "nodes": "m*"}}}, "no node matches 'm*'"),
        ({"axes": {"x": {"set": "lines.l1.to", "nodes": "*"}}}, "is for the node of a device"),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(keys, message, run, tmp_path):
    with pytest.raises(hpfkernel.InputError) as caught:
        run(study(**keys))
    assert message in str(caught.value)
    assert not (tmp_path / "out.zarr").exists()
