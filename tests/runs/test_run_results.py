"""What a run stores is what the solver gives for each case alone."""

import itertools
import json
import shutil
import subprocess
import sys

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from run_helpers import HERE, Process, assert_same, benchmark, status_of, study_of

import hpfkernel
import sweep
from sweep.cluster import Pool
from sweep.runner.dispatch import Dispatcher
from sweep.runner.execution import Options, execute
from sweep.runner.progress import Progress
from sweep.store import case_reasons, failure_reasons
from sweep.store.location import locate
from sweep.store.location.folder import Folder

AXES = {
    "p15": ("followers.pq15.p_kw", [-50.0, 0.0, 35.0, -1e5]),  # the last diverges
    "unbalance": ("loads.*.unbalance", [0.0, 0.5, 1.0, 9.0]),  # the last is invalid
    "h_max": ("h_max", [5, 7, 12]),
    "tone": ("sources.substation.harmonics.0.order", [2, 5, 11]),
    "length": ("lines.L3.length_m", [10.0, 80.0]),
    "law": ("converter_types.lcl60.reference", ["reciprocal", "taylor2"]),
    "on": ("followers.pq16.in_service", [True, False]),
}


@st.composite
def axes_of_studies(draw):
    names = draw(st.lists(st.sampled_from(list(AXES)), min_size=1, max_size=3, unique=True))
    values = {name: st.sampled_from(AXES[name][1]) for name in names}
    return {
        name: (AXES[name][0], draw(st.lists(values[name], min_size=2, max_size=3, unique=True)))
        for name in names
    }


def assert_cell_is_the_single_solve(cell, case, values):
    try:
        solution = hpfkernel.solve(case.with_values(values))
    except hpfkernel.InputError:
        solution = None
    assert cell.status == (3 if solution is None else solution.status)
    if cell.status != 1:
        assert all(cell[name].isnull().all() for name in ("voltage", "current", "thd", "vuf"))
        return
    orders = solution.case.h_max + 1
    for name in ("voltage", "current"):
        assert cell[name][..., orders:].isnull().all()
        np.testing.assert_allclose(cell[name][..., :orders], getattr(solution, name), atol=1e-5)
    for name in ("thd", "vuf", "loop_growth_rate"):
        np.testing.assert_allclose(cell[name], getattr(solution, name), atol=1e-5)


@settings(max_examples=12, deadline=None, derandomize=True, database=None)
@given(axes=axes_of_studies(), block_size=st.integers(1, 30))
def test_a_cell_equals_the_single_solve(threads, tmp_path_factory, axes, block_size):
    study, store = study_of(**axes), tmp_path_factory.mktemp("cells")
    results = sweep.run(study, store, threads, block_size=block_size).load()
    assert results.status.dims == tuple(axes)
    for labels in itertools.product(*(values for _, values in axes.values())):
        values = {path: label for (path, _), label in zip(axes.values(), labels, strict=True)}
        cell = results.sel(dict(zip(axes, labels, strict=True)))
        assert_cell_is_the_single_solve(cell, study.case, values)


@pytest.mark.parametrize("block_size", [1, 5, None])
def test_workers_and_blocks_do_not_matter(threads, study_file, store, undisturbed, block_size):
    results = sweep.run(study_file, store, threads, block_size=block_size).load()
    numbers = ["voltage", "current", "thd", "vuf", "status"]
    xr.testing.assert_allclose(results[numbers], undisturbed[numbers], atol=1e-6)
    assert results.attrs == undisturbed.attrs


def test_a_block_may_take_several_calls_of_the_solver(threads, store, monkeypatch):
    monkeypatch.setattr("sweep.plan.BATCH_BYTES", 3 * 32 * 3 * 8 * 16)
    powers = np.linspace(-30, 30, 8)
    study = study_of(p=("followers.pq15.p_kw", powers))
    results = sweep.run(study, store, threads, block_size=8).load()
    for power in powers:
        values = {"followers.pq15.p_kw": power}
        assert_cell_is_the_single_solve(results.sel(p=power), study.case, values)


@pytest.mark.slow
def test_a_task_may_take_several_blocks(threads, study_file, store, undisturbed, monkeypatch):
    sizes, submit = [], Dispatcher._submit

    def counting(self, tasks):
        sizes.extend(map(len, tasks))
        submit(self, tasks)

    monkeypatch.setattr(Dispatcher, "_submit", counting)
    monkeypatch.setattr("sweep.runner.dispatch.TASKS_PER_S", 1e-3)
    study = study_of(p=("followers.pq15.p_kw", np.arange(150) / 3))
    power = sweep.run(study, store, threads, block_size=1).sel(harmonic=1).load()
    assert sum(sizes) == 150 and max(sizes) > 1 and sizes[-1] == 1
    power = (power.voltage.sel(node="N15") * power.current.sel(device="pq15").conj()).sum("phase")
    np.testing.assert_allclose(power.real / 1e3, np.arange(150) / 3, atol=1)


def test_failed_cases_have_reasons_and_spoil_nothing(threads, store, capsys):
    study = study_of(p=("followers.pq15.p_kw", [10, -1e5]), pf=("loads.z19.pf", [0.9, 1.5, 1]))
    results = sweep.run(study, store, threads, block_size=4)
    assert results.status.values.tolist() == [[1, 3, 1], [2, 3, 2]]
    assert "4 cases could not be solved" in capsys.readouterr().err

    reasons = case_reasons(results)
    assert reasons.sel(p=10, pf=1).item() == ""
    assert "loads.z19.pf" in case_reasons(results.sel(p=10, pf=1.5)).item()
    assert failure_reasons(results) == {reasons[0, 1].item(): 2, reasons[1, 0].item(): 2}
    assert failure_reasons(results.isel(p=[0]).load()) == {reasons[0, 1].item(): 1}
    assert "loads.z19.pf" in case_reasons(results.transpose("pf", ...))[1, 0].item()
    # A selection that has lost its place can still tell the status.
    assert failure_reasons(results.isel(p=1, drop=True)) == {"diverged": 2, "invalid": 1}
    assert results.where(results.status == 1).thd.notnull().all(["node", "phase"]).sum() == 2


def test_the_selection_is_applied(threads, store):
    selection = {
        "variables": ["voltage", "thd", "line_current", "line_loss"],
        "nodes": ["N15", "N2"],
        "lines": ["L7"],
        "harmonics": [1, 5],
        "precision": "single",
    }
    study = study_of(store=selection, p=("followers.pq15.p_kw", [5, 20]))
    cell = sweep.run(study, store, threads).sel(p=20).load()
    case = study.case.with_values({"followers.pq15.p_kw": 20})
    full = sweep.to_dataset(hpfkernel.solve(case, line_currents=True))
    expected = full.sel(node=["N15", "N2"], line=["L7"], harmonic=[1, 5])
    assert not {"current", "vuf"} & set(cell)
    assert (cell.voltage.dtype, cell.thd.dtype) == (np.complex64, np.float32)
    for name in selection["variables"]:
        xr.testing.assert_allclose(cell[name].drop_vars("p"), expected[name], rtol=1e-6)


def test_swept_ratings_and_nodes_are_coordinates_over_their_axes(threads, store):
    study = study_of(v=("v_ln_v", [230, 400]), at=("followers.pq15.node", ["N15", "N3"]))
    results = sweep.run(study, store, threads).load()
    assert results.coords["nominal_voltage"].sel(node="N4", at="N3").values.tolist() == [230, 400]
    assert results.device_node.sel(device="pq15").values.tolist() == ["N15", "N3"]
    assert results.device_node.sel(device="pq16").values.tolist() == ["N16", "N16"]


def test_a_study_without_axes_is_one_case(threads, store):
    results = sweep.run(study_of(), store, threads).load()
    xr.testing.assert_identical(results, sweep.to_dataset(hpfkernel.solve(benchmark())))


@pytest.mark.slow
def test_plain_xarray_opens_a_store_without_a_warning(threads, store):
    study = study_of(law=AXES["law"], on=AXES["on"], p=AXES["p15"])
    results = sweep.run(study, store, threads, block_size=3).load()
    code = (
        "import sys, xarray as xr; results = xr.open_zarr(sys.argv[1]).load();"
        "xr.open_zarr(sys.argv[1], group='failures').load();"
        "assert not {'sweep', 'hpfkernel'} & set(sys.modules); print(int(results.status.sum()))"
    )
    done = subprocess.run([sys.executable, "-Werror", "-c", code, store], capture_output=True)
    assert (done.stderr, int(done.stdout)) == (b"", results.status.sum())

    xr.testing.assert_identical(xr.open_zarr(store).load(), results)
    assert all({"units", "long_name"} <= set(v.attrs) for v in results.variables.values())
    assert results.status.flag_meanings == "pending converged diverged invalid"
    assert results.status.flag_values == [0, 1, 2, 3]
    assert hpfkernel.Case.from_dict(json.loads(results.attrs["case"])) == study.case
    assert json.loads(results.attrs["versions"])["hpf-sweep"] == hpfkernel.__version__


def test_labels_work_in_everyday_xarray(undisturbed):
    cell = undisturbed.isel(p15=0, unbalance=1, h_max=0)
    assert cell.vuf.idxmax("node").item() == cell.node[cell.vuf.argmax("node")].item()
    assert cell.reindex(device=["pq15", "other"]).device_node.values[0] == "N15"


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
def test_a_selection_written_by_xarray_opens(undisturbed, store):
    undisturbed.sel(h_max=7).to_zarr(store)
    assert_same(store, undisturbed.sel(h_max=7))


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
def test_a_variable_added_by_xarray_loses_nothing(threads, study_file, store, undisturbed):
    sweep.run(study_file, store, threads).thd.max("node").rename("top").to_zarr(store, mode="a")
    assert "format_version" not in xr.open_zarr(store).attrs  # which is xarray's way
    resumed = sweep.run(study_file, store, threads)
    xr.testing.assert_allclose(resumed.drop_vars("top"), undisturbed)
    assert resumed.attrs == undisturbed.attrs


def test_open_results_never_show_the_study_that_replaced_them(threads, store):
    def run(kw):
        study = {"case": benchmark(), "axes": {"p": {"set": AXES["p15"][0], "values": [kw]}}}
        return sweep.run(study, store, threads, overwrite=True)

    first, second, same = run(0), run(30), run(30)
    xr.testing.assert_identical(second.load(), same.load())
    with pytest.raises(sweep.RunError, match="replaced"):
        first.thd.load()


@pytest.mark.slow
@pytest.mark.parametrize("name", ["nominal_voltage", "p15", "node"])
def test_lost_labels_are_never_read_and_are_written_again(threads, study_file, store, name):
    whole = sweep.run(study_file, store, threads).load()
    shutil.rmtree(store / name)
    with pytest.raises(sweep.RunError, match=name):
        sweep.open_results(store)
    assert status_of(store)["state"] == "stopped"
    xr.testing.assert_identical(sweep.run(study_file, store, threads).load(), whole)


@pytest.mark.slow
def test_a_script_needs_no_main_guard(study_file, store, undisturbed, tmp_path):
    script = tmp_path / "script.py"
    script.write_text(
        f"import sweep\nprint('once')\n"
        f"sweep.run({str(study_file)!r}, 'out.zarr', workers=2, block_size=2)\n"
    )
    with Process(tmp_path, script) as process:
        assert (process.finish(), process.out) == (0, "once\n")
        assert all(
            "waiting for workers" in line for line in process.err.splitlines() if "%" not in line
        )
    assert_same(store, undisturbed)


def test_it_runs_inside_an_event_loop_as_in_a_notebook(study_file, store, undisturbed):
    import asyncio

    async def cell():
        return sweep.run(study_file, store, workers=1, block_size=2)

    xr.testing.assert_identical(asyncio.run(cell()).load(), undisturbed)


def test_a_store_of_format_1_is_resumed(threads, store):
    shutil.copytree(HERE / "format_1.zarr", store)
    (store / "status" / "c.0.0").unlink()
    results = sweep.run(HERE / "format_1.yaml", store, threads)
    xr.testing.assert_allclose(results, sweep.open_results(HERE / "format_1.zarr"))


def test_keys_of_a_later_release_do_not_stop_a_resume(threads, store, monkeypatch):
    case_keys, study_keys = hpfkernel.Case.to_dict, sweep.Study.to_dict

    def later_case(case):
        keys = case_keys(case) | {"new_section": {}, "new_option": "auto"}
        keys["loads"]["motor"]["new_share"] = 0.5
        return keys

    def later_study(study):
        keys = study_keys(study) | {"new_job": None}
        keys["axes"]["pf"]["new_setting"] = None
        return keys

    monkeypatch.setattr(hpfkernel.Case, "to_dict", later_case)
    monkeypatch.setattr(sweep.Study, "to_dict", later_study)
    test_a_store_of_format_1_is_resumed(threads, store)


def test_a_store_of_format_1_opens_whole():
    """Made by release 0.1.0 from format_1.yaml. Never make it again."""
    results = sweep.open_results(HERE / "format_1.zarr").load()
    assert results.attrs["format_version"] == 1
    assert results.status.values.tolist() == [[1, 1, 1], [3, 3, 3]]
    assert list(failure_reasons(results)) == [case_reasons(results)[1, 0].item()]
    assert "loads.motor.pf" in next(iter(failure_reasons(results)))
    assert results.device_node.values.tolist() == ["A", "B"]
    assert results.voltage.sel(pf=2).isnull().all()
    # An ideal source, and a divider of the line's 1 ohm and a resistive load.
    cells = results.sel(pf=1, phase="a")
    divided = 1 / (1 + 1 / (3 * 230**2 / (1e3 * cells.kva)))
    np.testing.assert_allclose(cells.voltage.sel(node="B", harmonic=1), 230 * divided, rtol=1e-6)
    np.testing.assert_allclose(cells.voltage.sel(node="B", harmonic=5), 9.2 * divided, rtol=1e-6)
    np.testing.assert_allclose(cells.thd, 4, rtol=1e-6)
    amperes = (230 * (1 - divided)).values
    np.testing.assert_allclose(cells.line_current.sel(line="L", harmonic=1), amperes, rtol=1e-6)


def test_a_small_run_needs_neither_workers_nor_xarray(study_file, store, undisturbed):
    code = (
        "import sys; sys.argv[0] = 'hpf'; from sweep.cli import main; main(standalone_mode=False);"
        "assert not {'distributed', 'xarray'} & set(sys.modules)"
    )
    options = "-o", store, "--block-size", "2"
    subprocess.run([sys.executable, "-c", code, "run", study_file, *options], check=True)
    assert_same(store, undisturbed)


def test_a_small_run_that_turns_out_slow_goes_on_with_workers(
    threads, study_file, store, undisturbed, monkeypatch
):
    pool, progress, tasks, submit = Pool(threads), Progress(), [], Dispatcher._submit
    pool.is_optional = True
    monkeypatch.setattr("sweep.runner.alone.START_S", 0)
    monkeypatch.setattr(Dispatcher, "_submit", lambda d, new: [tasks.extend(new), submit(d, new)])
    execute(sweep.load_study(study_file), locate(store), pool, Options(block_size=2), progress)
    assert (sorted(sum(tasks, ())), progress.solved_now) == (list(range(1, 12)), 24)
    xr.testing.assert_allclose(sweep.open_results(store), undisturbed, atol=1e-6)


def test_a_write_that_fails_behind_the_solver_ends_the_run(threads, store, monkeypatch):
    commit = Folder.commit

    def failing(location, claim, *steps):
        if "status/c.0" in steps[-1]:
            raise OSError("no room")
        commit(location, claim, *steps)

    monkeypatch.setattr(Folder, "commit", failing)
    monkeypatch.setattr(Dispatcher, "_share", lambda *_: 3)
    with pytest.raises(sweep.RunError, match="no room"):
        sweep.run(study_of(p=("followers.pq15.p_kw", range(3))), store, threads, block_size=1)


def test_a_block_of_several_batches_keeps_each_case_in_its_place(store, monkeypatch):
    monkeypatch.setattr("sweep.plan.BATCH_BYTES", 50_000)  # five cases
    powers, scales = [-30, 0, 10, 40], [0.5, 1.2, 0.8]
    study = study_of(p=("followers.pq15.p_kw", powers), scale=("loads.*.scale", scales))
    results = sweep.run(study, store, block_size=12)
    for p, scale in itertools.product(powers, scales):
        case = study.case.with_values({"followers.pq15.p_kw": p, "loads.*.scale": scale})
        stored = results.voltage.sel(p=p, scale=scale)
        np.testing.assert_allclose(stored, hpfkernel.solve(case).voltage, atol=1e-5)
