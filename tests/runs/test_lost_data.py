"""A converged case whose files have gone passes nowhere, however the store is opened."""

import shutil

import pandas as pd
import pytest
import xarray as xr
from run_helpers import BENCHMARK, hpf, study_of

import hpfkernel
import sweep
from sweep.analysis.lost import with_lost_cases_pending

LIMITS = {"thd_percent": 50, "vuf_percent": 50, "overvoltage_percent": 50}
pytestmark = pytest.mark.filterwarnings("ignore:Consolidated metadata")


@pytest.fixture(scope="module")
def whole(threads, tmp_path_factory):
    store = tmp_path_factory.mktemp("whole") / "out.zarr"
    results = sweep.run(study_of(p=("followers.pq15.p_kw", [0, 10])), store, threads, block_size=1)
    assert results.hpf.check(LIMITS)
    return store


def without(name, whole, store):
    shutil.copytree(whole, store)
    (chunk,) = (store / name).glob("c.1*")
    chunk.unlink()
    return xr.open_zarr(store)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["voltage", "current", "thd", "vuf", "loop_growth_rate"])
def test_plain_xarray_passes_no_case_that_has_lost_a_file(whole, store, tmp_path, name):
    plain = without(name, whole, store)
    assert plain.status.values.tolist() == [1, 1]
    for results in (plain, plain.sel(node="N15", phase=["a", "b", "c"]).load()):
        assert results.hpf.check(LIMITS).cases.outcome.values.tolist() == ["compliant", "pending"]
    assert sweep.diff(whole, plain).exceeded
    assert sweep.diff(plain, plain).pending == 1
    sweep.export(plain.sel(node="N15", device="pq15", harmonic=1), tmp_path / "out.csv")
    statuses = pd.read_csv(tmp_path / "out.csv").groupby("p").status.unique()
    assert statuses.map(list).tolist() == [["converged"], ["pending"]]


@pytest.mark.slow
def test_nor_do_the_commands_on_a_copy_that_xarray_made(whole, store, tmp_path):
    without("voltage", whole, store).drop_encoding().to_zarr(copy := tmp_path / "copy.zarr")
    assert hpf("check", copy).exit_code in (3, 4)
    assert "1 pending" in hpf("report", copy, "-o", tmp_path / "report.html").stdout
    assert hpf("diff", copy, copy).exit_code == 3
    assert "1 of 2 cases are not solved" in hpf("export", copy, "-o", tmp_path / "a.csv").stderr


def test_lost_nominal_voltages_pass_nothing(whole, store):
    shutil.copytree(whole, store)
    shutil.rmtree(store / "nominal_voltage" / "c")
    assert xr.open_zarr(store).hpf.check(LIMITS).counts["pending"] == 2


def test_what_is_rightly_nan_is_not_lost(threads, store):
    village = hpfkernel.load_case(BENCHMARK.with_name("village.yaml"))
    (source,) = village.sources
    kept = {"voltage_nodes": ["cottage", "farm"]}
    study = study_of(village, kept, h=("h_max", [13, 25]), v=(f"sources.{source}.v_pu", [0, 1]))
    results = sweep.run(study, store, threads).load()
    assert (results.status.sel(v=1) == 1).all()
    for labels in (
        {},
        {"node": "cottage"},  # phase b alone, so no unbalance
        {"node": "cottage", "phase": "a"},
        {"node": "square"},  # no spectrum
        {"harmonic": 20},
    ):
        selection = results.sel(labels)
        xr.testing.assert_identical(with_lost_cases_pending(selection), selection)
    masked = results.where(results.node == "cottage")
    xr.testing.assert_identical(with_lost_cases_pending(masked), masked)
