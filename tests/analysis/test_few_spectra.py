"""A store with the indices of all nodes and the spectra of two, against one that has everything."""

import shutil

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import sweep
from hpfkernel import InputError
from sweep.plan import make_plan

KEPT = ["N18", "N1"]
AXES = {
    "pv": {"set": "followers.pq15.p_kw", "values": [-2000, 0, 250]},
    "load": {"set": "loads.*.scale", "values": [0.2, 0.6]},
}


@pytest.fixture(scope="module")
def store(solve_study, mild):
    return solve_study(mild, AXES, store={"voltage_nodes": KEPT})


@pytest.fixture(scope="module")
def full(solve_study, mild):
    return sweep.open_results(solve_study(mild, AXES)).load()


@pytest.fixture
def few(store):
    return sweep.open_results(store)


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
def test_plain_xarray_finds_every_index_and_the_chosen_spectra(store, full):
    plain = xr.open_zarr(store).load()
    assert plain["node"].values[plain["has_spectrum"].values].tolist() == KEPT
    for name in ("thd", "vuf", "nominal_voltage"):
        assert_allclose(plain[name].sel(node=full["node"].values), full[name], atol=1e-9)
    assert_allclose(plain["voltage"].sel(node=KEPT), full["voltage"].sel(node=KEPT), atol=1e-6)
    assert plain["voltage"].drop_sel(node=KEPT).isnull().all()
    assert len(list(store.glob("voltage/c.*"))) == len(list(store.glob("status/c.*")))


def test_the_plan_counts_only_the_chosen_spectra(mild):
    def size(**store):
        study = sweep.Study.from_dict({"case": mild, "axes": AXES, "store": store})
        return make_plan(study, block_size=6).bytes_at_most()

    assert size() - size(voltage_nodes=KEPT) == 6 * 20 * 3 * 26 * 16


@pytest.mark.parametrize(
    ("store", "message"),
    [
        ({"voltage_nodes": ["N150"]}, "unknown node 'N150'"),
        ({"voltage_nodes": "N1", "nodes": "N2"}, "not among the stored"),
        ({"voltage_nodes": "N1", "variables": "thd"}, "has no effect"),
    ],
)
def test_a_choice_that_stores_nothing_is_refused(mild, store, message):
    with pytest.raises(InputError, match=message):
        sweep.Study.from_dict({"case": mild, "store": store})


def test_a_lost_chunk_is_solved_again(store, mild, full, tmp_path):
    copy = shutil.copytree(store, tmp_path / "copy.zarr")
    next(copy.glob("voltage/c.*")).unlink()
    assert (sweep.open_results(copy)["status"] == 0).any()
    study = sweep.Study.from_dict({"case": mild, "axes": AXES, "store": {"voltage_nodes": KEPT}})
    again = sweep.run(study, copy, workers=1, progress=False)
    assert_allclose(again["voltage"].sel(node=KEPT), full["voltage"].sel(node=KEPT), atol=1e-6)


def test_indices_of_the_voltage_leave_out_or_refuse_the_other_nodes(few, full):
    assert_allclose(few.hpf.rms(), full.sel(node=KEPT).hpf.rms())
    assert few.hpf.thd().sizes["node"] == 22
    for selection in (few.sel(node="N15"), few.sel(node=["N2", "N15"])):
        with pytest.raises(InputError, match="voltage_nodes"):
            selection.hpf.waveform()
    ax = few.hpf.plot.spectrum(limits="en50160", ax=Figure().add_subplot())
    assert ax.get_title("left").startswith("Worst stored spectrum: node N18")


@pytest.mark.parametrize("nodes", [slice(None), ["N15", "N1", "N22", "N18"]])
def test_a_check_takes_what_each_node_has_and_says_what_it_lacks(few, full, nodes):
    few = few.sel(node=nodes, pv=[0, 250])
    margins = few.hpf.margins().compute()
    expected = full.sel(node=few["node"].values, pv=[0, 250]).hpf.margins()
    is_known = expected["node"].isin(KEPT) | expected["criterion"].isin(["thd", "vuf"])
    assert_allclose(margins, expected.where(is_known), atol=1e-6)
    verdict = few.hpf.check({"thd_percent": 8, "harmonics_percent": {5: 6}})
    assert "as far as checked" in verdict.headline
    assert any("without a stored spectrum" in gap and "order 5" in gap for gap in verdict.gaps)


@pytest.mark.slow
def test_a_breach_at_a_node_without_a_spectrum_is_found(few, full, tmp_path):
    limits = {"thd_percent": float(full["thd"].sel(node=KEPT).max()) + 1e-3, "h_max": 20}
    verdict = few.hpf.report(tmp_path / "page.html", limits)
    assert verdict.counts["breaching"]
    assert verdict.nodes.index[0] == full["thd"].max(["pv", "load", "phase"]).idxmax().item()
    assert "Not drawn" not in (tmp_path / "page.html").read_text()


def test_a_node_with_nothing_to_check_is_not_listed(few):
    verdict = few.drop_vars(["thd", "vuf"]).hpf.check()
    assert set(verdict.nodes.index) == set(KEPT)
    assert any("20 nodes" in gap and "thd" in gap for gap in verdict.gaps)


def test_diff_and_export_take_only_the_stored_spectra(few, full, tmp_path):
    difference = sweep.diff(full, few)
    assert not difference.exceeded
    assert set(difference.only_old["spectra"]) == set(full["node"].values) - set(KEPT)
    moved = full.assign(voltage=full["voltage"] + (full["node"] == "N1"))
    assert sweep.diff(moved, few).variables[0].largest[0].labels["node"] == "N1"

    sweep.export(few[["voltage", "vuf", "status"]].sel(harmonic=[1]), tmp_path / "few.csv")
    table = pd.read_csv(tmp_path / "few.csv").query("status == 'converged'")
    assert table.groupby("variable")["node"].nunique().to_dict() == {"voltage": 2, "vuf": 22}
    assert np.isfinite(table["value"]).all()

    pytest.importorskip("h5netcdf")
    sweep.export(few, tmp_path / "few.nc")
    with xr.open_dataset(tmp_path / "few.nc") as file:
        assert file["voltage_node"].values.tolist() == KEPT
        assert_allclose(file["voltage_real"], full["voltage"].sel(node=KEPT).real, atol=1e-6)
        assert file["thd"].sizes["node"] == 22
