"""A run deletes only what is its own, and a store is known and mended by its metadata."""

import json
import shutil

import pytest
import xarray as xr
from run_helpers import BENCHMARK, HERE, assert_same, files_in, hpf, status_of, study_of

import hpfkernel
import sweep
from sweep.plan import make_plan
from sweep.runner.worker import Job
from sweep.store import failure_reasons
from sweep.store.claim import CLAIMS, Claim
from sweep.store.location import Bucket, ClaimLost, locate
from sweep.store.write import create_store

pytestmark = pytest.mark.filterwarnings("ignore:Consolidated metadata", "ignore:Object at")
OLD_STUDY, OLD_STORE = HERE / "format_1.yaml", HERE / "format_1.zarr"
MINE = xr.Dataset({"voltage": ("x", [1.0, 2.0])})


def powers(*kw):
    return study_of(p=("followers.pq15.p_kw", kw))


@pytest.fixture
def old(store):
    return shutil.copytree(OLD_STORE, store)


@pytest.fixture
def claimed(store):
    """As a run leaves a folder when it is killed in its first moment."""
    (store / CLAIMS / ("0" * 32)).mkdir(parents=True)
    return store


@pytest.mark.parametrize("start", ["old", "claimed"])
def test_what_others_keep_in_the_folder_stays(request, start, store):
    request.getfixturevalue(start)
    shutil.copytree(OLD_STORE, store / "last_week.zarr")
    MINE.to_zarr(store / "mine")
    MINE.to_zarr(store / "older", zarr_format=2)
    shutil.copytree(store / "mine" / "voltage", store / "an_array")
    shutil.copytree(store / "mine", store / CLAIMS / "mine")
    tops = ["last_week.zarr", "mine", "older", "an_array", f"{CLAIMS}/mine"]
    if start == "old":
        tops += ["voltage/mine", "failures/mine", "kva/mine"]
        for top in tops[-3:]:
            shutil.copytree(store / "mine", store / top)
    before = [files_in(store / top) for top in tops]
    results = sweep.run(powers(1, 2), store, overwrite=start == "old")
    assert [files_in(store / top) for top in tops] == before
    assert (results.status == 1).all() and not (store / "pf").exists()


@pytest.mark.parametrize("start", ["old", "claimed"])
@pytest.mark.parametrize("kind", ["store", "file", "folder"])
def test_a_name_that_is_taken_is_refused(request, start, store, kind):
    request.getfixturevalue(start)
    if kind == "store":
        MINE.to_zarr(store / "p")
    else:
        (file := store / ("p" if kind == "file" else "p/c")).parent.mkdir(exist_ok=True)
        file.write_text("years of work")
    before = files_in(store)
    with pytest.raises(hpfkernel.InputError, match="p is not part of a store"):
        sweep.run(powers(1, 2), store, overwrite=True)
    assert files_in(store) == before


@pytest.mark.parametrize("zarr_format", [2, 3])
def test_a_dataset_written_into_a_folder_that_was_once_claimed(claimed, zarr_format):
    MINE.to_zarr(claimed, mode="a", zarr_format=zarr_format)
    before = files_in(claimed)
    result = hpf("solve", BENCHMARK, "-o", claimed, "--overwrite")
    assert (result.exit_code, files_in(claimed)) == (2, before)


def test_an_added_variable_is_neither_deleted_nor_read_under_new_labels(store, capsys):
    top = sweep.run(powers(1, 2), store).thd.max("node").rename("top").load()
    top.to_zarr(store, mode="a")
    assert "top" not in sweep.run(powers(3, 4), store, overwrite=True)
    assert "is now in _set_aside_1" in capsys.readouterr().err
    assert (xr.open_zarr(store / "_set_aside_1", consolidated=False).top == top.values).all()
    sweep.open_results(store).vuf.max("node").rename("other").to_zarr(store, mode="a")
    assert "top" not in sweep.open_results(store)


def test_a_store_is_known_without_its_claims(old):
    shutil.rmtree(old / CLAIMS)
    (old / "voltage" / "c.0.1.0.0.0").unlink()
    assert sweep.open_results(old).status.values.tolist() == [[1, 0, 1], [3, 0, 3]]
    assert status_of(old)["damaged_blocks"] == 1
    results = sweep.run(OLD_STUDY, old)
    xr.testing.assert_allclose(results, sweep.open_results(OLD_STORE))


@pytest.mark.parametrize("content", [None, "{"])
def test_a_lost_root_is_rebuilt(old, content):
    expected = sweep.open_results(OLD_STORE).load()
    (old / "zarr.json").unlink() if content is None else (old / "zarr.json").write_text(content)
    assert [status_of(old)[key] for key in ("state", "converged")] == ["damaged", 3]
    assert_same(old, expected)
    assert failure_reasons(sweep.open_results(old)) == failure_reasons(expected)
    assert hpf("solve", BENCHMARK, "-o", old).exit_code == 2
    assert hpf("run", BENCHMARK.with_name("tone_order.yaml"), "-o", old).exit_code == 2

    assert json.loads(hpf("run", OLD_STUDY, "-o", old, "--json").stdout)["solved_now"] == 0
    assert status_of(old)["state"] == "complete"
    xr.testing.assert_identical(xr.open_zarr(old).load(), expected)


@pytest.mark.parametrize("lost", ["status/zarr.json", "kva", "voltage", CLAIMS])
def test_a_root_that_is_lost_with_more(old, lost):
    (old / "zarr.json").unlink()
    shutil.rmtree(old / lost) if (old / lost).is_dir() else (old / lost).unlink()
    if lost != CLAIMS:
        with pytest.raises(hpfkernel.InputError, match="writes them again"):
            sweep.open_results(old)
    results = sweep.run(OLD_STUDY, old)
    xr.testing.assert_allclose(results, sweep.open_results(OLD_STORE))


def test_results_of_an_unknown_study_go_only_on_request(old):
    for name in ("zarr.json", "failures/zarr.json"):
        (old / name).unlink()
    before = files_in(old)
    assert status_of(old)["state"] == "damaged"
    assert (hpf("run", OLD_STUDY, "-o", old).exit_code, files_in(old)) == (2, before)
    assert sweep.run(OLD_STUDY, old, overwrite=True).status.sum() == 12


@pytest.mark.slow
@pytest.mark.parametrize("denied", ["", "/thd/c"], ids=["all", "some"])
def test_no_old_chunk_outlives_an_overwrite_where_deletes_are_denied(bucket, deny_deletes, denied):
    url = f"{bucket}/out.zarr"
    deny_deletes(denied)
    first = sweep.run(powers(1, 2), url).load()  # which needs no deletes
    with pytest.raises(sweep.RunError, match="cannot delete"):
        sweep.run(powers(30, 40), url, overwrite=True)
    with pytest.raises(sweep.RunError if denied else hpfkernel.InputError):
        sweep.run(powers(30, 40), url)
    if denied:
        assert status_of(url)["state"] == "unmade"
    else:
        xr.testing.assert_identical(sweep.run(powers(1, 2), url).load(), first)


@pytest.mark.slow
def test_an_upload_that_lands_after_an_overwrite_is_taken_back(bucket, monkeypatch):
    url, plan, upload = f"{bucket}/out.zarr", make_plan(powers(1, 2), 2), Bucket._upload

    def late(location, files):
        if any(key.startswith("voltage/") for key in files):
            monkeypatch.setattr(Bucket, "_upload", upload)
            claim.__exit__()
            sweep.run(powers(30, 40), url, overwrite=True, block_size=2)
        upload(location, files)

    with Claim(locate(url)) as claim:
        create_store(claim.location, claim.key, plan.layout, plan.blocks)
        job = Job(plan, claim.location, claim.key, 1)
        monkeypatch.setattr(Bucket, "_upload", late)
        with pytest.raises(ClaimLost):
            job.run(0)
        job.close()
    assert status_of(url)["pending"] == 2
