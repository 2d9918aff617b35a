"""A store that is extended equals a fresh run's, and only its new cases are solved."""

import json
import os
import shutil
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st
from run_helpers import HERE, assert_nothing_false, files_in, hpf, status_of

import hpfkernel
import sweep
from sweep.store import case_reasons
from sweep.store.claim import CLAIMS

pytestmark = pytest.mark.filterwarnings("ignore:Consolidated metadata", "ignore:Object at")
OLD = yaml.safe_load((HERE / "format_1.yaml").read_text())
PATHS = {
    "pf": "loads.motor.pf",  # above 1 is invalid
    "kva": "loads.motor.s_kva",
    "h": "h_max",
    "at": "loads.motor.node",
    "v": "v_ln_v",
}


def study(store=OLD["store"], **axes):
    axes = {
        name: axis if isinstance(axis, dict) else {"set": PATHS[name], "values": list(axis)}
        for name, axis in axes.items()
    }
    return {"case": OLD["case"], "axes": axes, "store": store}


def file_of(keys, folder):
    (file := folder / "study.json").write_text(json.dumps(keys))
    return file


@contextmanager
def counting_cases():
    counts, solve = [], hpfkernel.BatchSolver.solve

    def counted(*arguments, **keys):
        batch = solve(*arguments, **keys)
        counts.append(len(batch.status))
        return batch

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(hpfkernel.BatchSolver, "solve", counted)
        yield counts


def assert_equal(found, fresh):
    """The solver's last bits depend on which cases it takes together."""
    xr.testing.assert_identical(case_reasons(found), case_reasons(fresh))
    xr.testing.assert_allclose(found.load(), fresh.load(), rtol=1e-9, atol=1e-9)
    assert found.attrs == fresh.attrs


@pytest.fixture
def grow():
    def run_both(folder, small, large, block_size=2):
        before = sweep.run(small, folder / "out.zarr", block_size=block_size).status.size
        with counting_cases() as counts:
            found = sweep.run(large, folder / "out.zarr", extend=True)
        assert sum(counts) == found.status.size - before
        assert_equal(found, sweep.run(large, folder / "fresh.zarr"))
        xr.testing.assert_identical(xr.open_zarr(folder / "out.zarr").load(), found)
        assert not list((folder / "out.zarr").glob("**/[0-9]*.[0-9]"))

    return run_both


@st.composite
def growing_axes(draw):
    pools = {"pf": [0.8, 0.9, 1, 2], "kva": [1, 2, 3, 4, 5, 6], "h": [5, 7, 9], "at": "AB"}
    small, large = {}, {}
    for name in draw(st.lists(st.sampled_from(list(pools)), min_size=1, max_size=3, unique=True)):
        large[name] = draw(st.permutations(pools[name]))
        most = len(large[name]) - (not small)
        labels = st.sampled_from(large[name])
        small[name] = draw(st.lists(labels, min_size=1, max_size=most, unique=True))
    return small, large


@pytest.mark.slow
@settings(max_examples=3)
@given(axes=growing_axes(), block_size=st.integers(3, 12))
def test_labels_anywhere(grow, tmp_path_factory, axes, block_size):
    grow(tmp_path_factory.mktemp("grown"), study(**axes[0]), study(**axes[1]), block_size)


def drawn(count, method):
    draw = {"size": {"set": PATHS["kva"], "normal": {"mean": 10, "std": 1}}}
    return {"samples": count, "method": method, "draw": draw}


def spaced(count):
    return {"set": PATHS["kva"], "linspace": [0.1, 1.3, count]}


def rows(*sizes):
    return {"together": {"size": {"set": PATHS["kva"], "values": list(sizes)}}}


FEW = {"voltage_nodes": ["B"], "precision": "single"}
SCENARIOS = {"base": None, "large": {"loads.motor.s_kva": 20}}
MORE_SCENARIOS = {"moved": {"loads.motor.node": "A"}, **SCENARIOS, "idle": {"loads.*.scale": 0}}
POINTS = {"case": OLD["case"] | {"connection_points": {"site": {"node": "B", "through": "L"}}}}
ENDS = {"variables": ["voltage", "end_current", "line_loss"]}
KINDS = {
    "other variables": (study(ENDS, kva=[2, 3]) | POINTS, study(ENDS, kva=[1, 2, 3]) | POINTS),
    "monte_carlo": (study(n=drawn(3, "monte_carlo")), study(n=drawn(8, "monte_carlo"))),
    "sobol": (study(n=drawn(3, "sobol")), study(n=drawn(8, "sobol"))),
    "finer": (study(kva=spaced(4)), study(kva=spaced(22))),
    "unlabelled rows": (study(row=rows(5, 5, 7)), study(row=rows(5, 6, 5, 7))),
    "scenarios": (study(s={"scenarios": SCENARIOS}), study(s={"scenarios": MORE_SCENARIOS})),
    "ratings": (study(FEW, v=[230, 240], h=[5]), study(FEW, v=[220, 230, 240], h=[5, 7])),
}


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_each_kind_of_axis(grow, tmp_path, kind):
    grow(tmp_path, *KINDS[kind])


def test_tonights_rows_rewrite_only_the_last_block(on_threads, tmp_path, store):
    def series(hours):
        lines = (f"2027-01-31 {hour:02}:00+01:00,{hour + 1}\n" for hour in range(hours))
        (table := tmp_path / "series.csv").write_text("when,size\n" + "".join(lines))
        columns = {"size": PATHS["kva"]}
        return study(time={"table": str(table), "time": "when", "columns": columns})

    sweep.run(series(11), store, extend=True, block_size=4)  # the first night makes it
    before, file = files_in(store / "voltage"), file_of(series(15), tmp_path)
    refusal = hpf("run", file, "-o", store)
    assert refusal.exit_code == 2
    assert "4 more labels on time; pass --extend" in refusal.stderr
    assert "4 cases left to do" in hpf("run", file, "-o", store, "--extend", "--dry-run").stdout
    assert files_in(store / "voltage") == before
    result = hpf("run", file, "-o", store, "--extend", "--json", *on_threads)
    assert json.loads(result.stdout)["solved_now"] == 4
    changed = {path.name for path, _ in before.items() - files_in(store / "voltage").items()}
    assert changed == {"c.2.0.0.0", "zarr.json"}
    assert_equal(sweep.open_results(store), sweep.run(file, tmp_path / "fresh.zarr"))


@pytest.mark.parametrize("kva", [[5, 10, 20, 30], [1, 5, 10, 20]], ids=["append", "insert"])
def test_a_store_of_format_1(threads, store, tmp_path, kva):
    shutil.copytree(HERE / "format_1.zarr", store)
    larger = study(pf=[1, 2, 0.9], kva=kva)
    with counting_cases() as counts:
        results = sweep.run(larger, store, threads, extend=True)
    assert sum(counts) == 6
    kept = sweep.open_results(HERE / "format_1.zarr")
    xr.testing.assert_equal(results.sel(pf=kept.pf, kva=kept.kva), kept)
    xr.testing.assert_allclose(results, sweep.run(larger, tmp_path / "new", threads), atol=1e-6)


@pytest.mark.slow
def test_on_s3(bucket, deny_deletes, tmp_path):
    url, thd = f"{bucket}/out.zarr", {"variables": ["thd"]}
    sweep.run(study(thd, pf=[1, 2]), url)
    sweep.run(study(thd, pf=[0.9, 1, 2]), url, extend=True)
    deny_deletes()
    with pytest.raises(sweep.RunError, match="cannot delete"):
        sweep.run(study(thd, pf=[0.5, 0.9, 1, 2]), url, extend=True)
    appended = study(thd, pf=[0.9, 1, 2, 0.8])
    found = sweep.run(appended, url, extend=True)
    assert_equal(found, sweep.run(appended, tmp_path / "fresh.zarr"))


CHANGED_CASE = {**OLD["case"], "frequency_hz": 60}


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        (study(pf=[1, 2, 3], kva=[5, 10, 20]) | {"case": CHANGED_CASE}, "case.frequency_hz: was"),
        (study(pf=[1, 2, 3], kva=[5, 20]), "kva: the study lacks 1 label of the store (10)"),
        (study(pf=[2, 1], kva=[5, 10, 20]), "no axis has a new label"),
        (study(pf=[1, 2, 3], kva=[5, 10, 20], h=[5]), "study.dims"),
        (study(FEW, pf=[1, 2, 3], kva=[5, 10, 20]), "study.store.precision"),
        (
            study(pf=[1, 2], kva={"set": "lines.L.length_m", "values": [5, 10, 20, 30]}),
            "at kva = 5, lines.L.length_m was 1000, and is now 5",
        ),
    ],
)
def test_anything_else_is_refused(tmp_path, store, keys, cause):
    shutil.copytree(HERE / "format_1.zarr", store)
    before, file = files_in(store), file_of(keys, tmp_path)
    plain, extending = (hpf("run", file, "-o", store, *flag) for flag in ([], ["--extend"]))
    assert (plain.exit_code, extending.exit_code, files_in(store)) == (2, 2, before)
    assert cause in extending.stderr and "--extend" not in plain.stderr


def test_a_larger_latin_hypercube_is_refused(store):
    sweep.run(study(n=drawn(3, "latin_hypercube")), store)
    with pytest.raises(hpfkernel.InputError, match="drawn anew"):
        sweep.run(study(n=drawn(6, "latin_hypercube")), store, extend=True)


def test_pending_and_damaged_cases_are_solved_and_additions_kept(store, tmp_path):
    shutil.copytree(HERE / "format_1.zarr", store)
    earlier = sweep.open_results(store)
    xr.Dataset({"by_case": (("pf", "kva"), np.ones((2, 3))), "by_node": ("node", [1, 2])}).to_zarr(
        store, mode="a"
    )
    (store / "status" / "c.0.0").unlink()
    (store / "thd" / "c.0.1.0.0").write_bytes(b"garbage")
    larger = study(pf=[1, 2], kva=[1, 5, 10, 20])
    results = sweep.run(larger, store, extend=True)
    assert results.by_node.values.tolist() == [1, 2]
    assert (store / "_set_aside_1" / "by_case" / "zarr.json").exists()
    fresh = sweep.run(larger, tmp_path / "fresh.zarr")
    xr.testing.assert_allclose(results.drop_vars("by_node"), fresh, atol=1e-6)
    with pytest.raises(sweep.RunError, match="extended"):
        earlier.thd.load()


def test_a_tiny_store_gets_blocks_that_suit_a_large_study(grow, tmp_path, monkeypatch):
    monkeypatch.setattr("sweep.store.extension.MANY_BLOCKS", 10)
    grow(tmp_path, study(kva=[1]), study(kva=range(1, 101)))
    assert len(list((tmp_path / "out.zarr" / "status").iterdir())) < 25


@pytest.mark.slow
@pytest.mark.parametrize("kva", [[5, 10, 20, 30], [1, 5, 10, 20]], ids=["append", "insert"])
def test_a_kill_at_any_step_loses_nothing(tmp_path, store, monkeypatch, kva):
    """Copies the folder after each change to it, as a kill there would leave it."""
    thd, moments = {"variables": ["thd"]}, []
    small = sweep.run(study(thd, kva=[5, 10, 20]), store, block_size=2).load()
    larger = sweep.Study.from_dict(study(thd, kva=kva))

    def copying(change):
        def changed(*arguments, **options):
            change(*arguments, **options)
            path = Path(arguments[-1])
            if {*path.parts} & watched or path == store / "zarr.json":
                moments.append(tmp_path / f"moment-{len(moments)}")
                claims = [path.name for path in (store / CLAIMS).iterdir() if path.is_dir()]
                shutil.copytree(store, moments[-1], ignore=shutil.ignore_patterns(*claims))

        return changed

    watched = {"kva", "thd", "status"}  # the other arrays go through the same steps
    with monkeypatch.context() as patch:
        patch.setattr("sweep.runner.execution._solve", lambda *_: None)
        for name in ("replace", "unlink"):
            patch.setattr(os, name, copying(getattr(os, name)))
        with pytest.raises(sweep.RunError):
            sweep.run(larger, store, extend=True)
    assert len(moments) > 10
    fresh = sweep.run(larger, tmp_path / "fresh.zarr").load()
    for number, moment in enumerate(moments):
        plain = xr.open_zarr(moment, chunks=None).load()
        xr.testing.assert_equal(plain.sel(kva=small.kva), small)
        assert status_of(moment)["converged"] == 3
        if number % 8 == 1:
            assert_nothing_false(moment, fresh if plain.kva.size == 4 else small)
            with counting_cases() as counts:
                assert_equal(sweep.run(larger, moment, extend=True), fresh)
            assert sum(counts) == 1
