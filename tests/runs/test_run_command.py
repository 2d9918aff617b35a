"""`hpf solve`, `hpf run` and `hpf status` as their users see them."""

import json
import os
import pty
import re
import shutil
import subprocess
import sys
from contextlib import suppress
from datetime import datetime

import pytest
import xarray as xr
from run_helpers import BENCHMARK, BLOCKS, assert_same, files_in, hpf, status_of

import hpfkernel
import sweep
from sweep.cli.run import dated


def case_with(folder, values):
    path = folder / "case.json"
    path.write_text(json.dumps(hpfkernel.load_case(BENCHMARK).with_values(values).to_dict()))
    return path


def study_over(folder, path, values):
    file = folder / "over.json"
    axes = {"x": {"set": path, "values": values}}
    file.write_text(json.dumps({"case": str(BENCHMARK), "axes": axes}))
    return file


def test_solve_prints_each_node_without_the_heavy_libraries():
    code = (
        "import sys; sys.argv[0] = 'hpf'; from sweep.cli import main; main(standalone_mode=False);"
        "assert not {'dask', 'xarray', 'zarr', 'pandas'} & set(sys.modules)"
    )
    command = [sys.executable, "-c", code, "solve", BENCHMARK]
    lines = subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()
    rows = {line.split()[0]: line.split()[1:] for line in lines if re.match(r"N\d", line)}
    results = sweep.to_dataset(hpfkernel.solve(hpfkernel.load_case(BENCHMARK))).sel(node="N15")
    expected = [*abs(results.voltage.sel(harmonic=1)).values, *results.thd.values, results.vuf]
    assert len(rows) == 22
    assert list(map(float, rows["N15"])) == pytest.approx(list(map(float, expected)), abs=0.006)


def test_solve_writes_a_store_and_replaces_it_only_when_told(store):
    assert hpf("solve", BENCHMARK, "-o", store).exit_code == 0
    expected = sweep.to_dataset(hpfkernel.solve(hpfkernel.load_case(BENCHMARK)))
    assert_same(store, expected)
    assert xr.open_zarr(store).voltage.dims == ("node", "phase", "harmonic")
    assert status_of(store)["converged"] == 1
    assert hpf("solve", BENCHMARK, "-o", store).exit_code == 2
    assert hpf("solve", BENCHMARK, "-o", store, "--overwrite").exit_code == 0


def test_solve_exits_3_with_the_reason(tmp_path, store):
    result = hpf("solve", case_with(tmp_path, {"followers.pq15.p_kw": -1e5}), "-o", store)
    assert result.exit_code == 3
    assert next(iter(status_of(store)["reasons"])) in result.stderr
    assert "N15" not in result.stdout


def test_an_unstable_converter_is_warned_of(tmp_path, store, on_threads):
    gain = "converter_types.lcl60.stages.2.k_fb"
    assert "unstable" in hpf("solve", case_with(tmp_path, {gain: 10})).stderr
    result = hpf("run", study_over(tmp_path, gain, [0.2, 10]), "-o", store, *on_threads)
    assert "in 1 converged case a converter's own loop is unstable" in result.stderr
    assert status_of(store)["unstable_converters"] == 1


@pytest.mark.slow
def test_stability_is_printed_and_stored(tmp_path, store, on_threads):
    assert "Stability: stable" in hpf("solve", BENCHMARK, "--stability").stdout
    study = study_over(tmp_path, "converter_types.lcl60.stages.2.k_fb", [0.2, 10])
    study.write_text(json.dumps({**json.loads(study.read_text()), "stability": True}))
    result = hpf("run", study, "-o", store, *on_threads)
    assert "in 1 converged case the system is unstable" in result.stderr
    assert (sweep.open_results(store).growth_rate > 0).values.tolist() == [False, True]


def test_run_logs_with_timestamps_and_says_what_to_do_next(study_file, store, on_threads):
    result = hpf("run", study_file, "-o", store, *on_threads)
    assert result.exit_code == 0
    assert "24 cases: 24 converged" in result.stdout
    assert f"hpf report {store}" in result.stdout
    assert len(lines := result.stderr.splitlines()) >= 2
    assert all(datetime.fromisoformat(line.split()[0]).tzinfo for line in lines)


def test_a_terminal_gets_a_bar(study_file, store, on_threads):
    screen, terminal = pty.openpty()
    command = [sys.executable, "-m", "sweep", "run", study_file, "-o", store, *on_threads]
    environment = {**os.environ, "TERM": "xterm", "COLUMNS": "120"}
    process = subprocess.Popen(command, stdout=terminal, stderr=terminal, env=environment)
    os.close(terminal)
    shown = b""
    with suppress(OSError):  # the end of a terminal's output
        while more := os.read(screen, 4096):
            shown += more
    os.close(screen)
    assert process.wait() == 0
    assert re.search(r"━.* of 24 cases", shown.decode())


def test_unsolved_cases_exit_3_with_their_reasons(tmp_path, store, on_threads):
    study = study_over(tmp_path, "loads.z19.pf", [0.9, 1.5])
    result = hpf("run", study, "-o", store, "--json", *on_threads)
    summary = json.loads(result.stdout)
    assert result.exit_code == summary["exit_code"] == 3
    assert [summary[key] for key in ("total", "converged", "invalid", "solved_now")] == [2, 1, 1, 2]
    again = hpf("run", study, "-o", store, *on_threads)
    assert again.exit_code == 3
    assert "loads.z19.pf" in again.stdout
    assert "loads.z19.pf" in hpf("status", store).stdout


def test_fail_fast_leaves_the_rest_pending(tmp_path, store, on_threads):
    study = study_over(tmp_path, "loads.z19.pf", [1.5, *(n / 1000 for n in range(700, 900))])
    result = hpf("run", study, "-o", store, "--block-size", 1, "--fail-fast", *on_threads)
    status = status_of(store)
    assert (result.exit_code, status["invalid"], status["state"]) == (3, 1, "stopped")
    assert status["pending"] > 0


def test_the_date_goes_into_the_name(tmp_path, study_file, on_threads):
    now = datetime(2027, 1, 31, 2)
    assert dated("a/{date}/{date:%Y%m%d-%H}{x}.zarr", now) == "a/2027-01-31/20270131-02{x}.zarr"
    result = hpf("run", study_file, "-o", tmp_path / "n" / "{date}.zarr", "--json", *on_threads)
    (made,) = (tmp_path / "n").iterdir()
    assert re.fullmatch(r"\d{4}-\d\d-\d\d\.zarr", made.name)
    assert json.loads(result.stdout)["store"] == str(made)


@pytest.mark.parametrize(
    "options",
    [
        ("--workers", 0),
        ("--workers", 2, "--scheduler", "tcp://127.0.0.1:1"),
        ("--scheduler", "no-such-file.json"),
        ("--cluster", "no-such-file.yaml"),
        ("--block-size", 0),
    ],
)
def test_bad_options_exit_2_with_nothing_written(study_file, store, options, monkeypatch):
    monkeypatch.setattr("sweep.cluster.pool.FILE_S", 0.1)
    assert (hpf("run", study_file, "-o", store, *options).exit_code, store.exists()) == (2, False)


@pytest.mark.parametrize("command", ["run", "solve"])
@pytest.mark.parametrize("kind", ["folder", "file", "zarr", "copy"])
@pytest.mark.filterwarnings("ignore:Consolidated metadata")
def test_what_is_not_our_store_is_never_overwritten(
    tmp_path, study_file, store, undisturbed, kind, command
):
    if kind == "folder":
        store.mkdir()
        (store / "thesis.tex").write_text("years of work")
    elif kind == "file":
        store.write_text("years of work")
    else:
        (
            undisturbed[["status"]].drop_encoding() if kind == "copy" else xr.Dataset({"x": 1})
        ).to_zarr(store)
    before = files_in(tmp_path)
    result = hpf(command, study_file if command == "run" else BENCHMARK, "-o", store, "--overwrite")
    assert (result.exit_code, files_in(tmp_path)) == (2, before)
    assert hpf("status", store).exit_code == 2


def test_overwrite_replaces_the_arrays_and_keeps_other_files(
    tmp_path, study_file, store, on_threads, undisturbed
):
    hpf("run", study_over(tmp_path, "loads.z19.pf", [0.9, 1.5]), "-o", store, *on_threads)
    (store / "notes.txt").write_text("mine")
    assert hpf("run", study_file, "-o", store, "--overwrite", *BLOCKS, *on_threads).exit_code == 0
    assert_same(store, undisturbed)
    assert ((store / "notes.txt").read_text(), (store / "x").exists()) == ("mine", False)


@pytest.fixture
def begun(tmp_path, store, on_threads):
    """A finished store, with its study and case in files that a test may change."""
    shutil.copy(BENCHMARK, tmp_path / "case.yaml")
    (tmp_path / "table.csv").write_text("scale\n" + "".join(f"{n / 100}\n" for n in range(120)))
    study = tmp_path / "study.yaml"
    study.write_text(
        "case: case.yaml\naxes:\n  h_max: {set: h_max, values: [5]}\n"
        "  row: {table: table.csv, columns: {scale: loads.z19.scale}}\n"
    )
    result = hpf("run", study, "-o", store, *on_threads)
    assert result.exit_code == 0, result.output
    return study


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new, 1))


def test_a_changed_comment_is_no_change(begun, store):
    edit(begun, "axes:", "# a remark\naxes:")
    edit(begun.with_name("case.yaml"), "length_m: 35}", "length_m: 35.0}  # measured")
    before = files_in(store)
    assert (hpf("run", begun, "-o", store).exit_code, files_in(store)) == (0, before)


def test_a_store_from_before_a_key_was_added_is_resumed(begun, store):
    root = json.loads((store / "zarr.json").read_text())
    case, study = (json.loads(root["attributes"][key]) for key in ("case", "study"))
    del case["loads"]["z19"]["series_share"], study["stability"], study["store"]["precision"]
    root["attributes"] |= {"case": json.dumps(case), "study": json.dumps(study)}
    (store / "zarr.json").write_text(json.dumps(root))
    assert hpf("run", begun, "-o", store).exit_code == 0
    edit(begun.with_name("case.yaml"), "s_kva: 51.2,", "s_kva: 51.2, series_share: 0.5,")
    edit(begun, "axes:", "stability: true\nstore: {precision: single}\naxes:")
    refusal = hpf("run", begun, "-o", store).stderr
    assert all(key in refusal for key in ("series_share", "stability", "precision"))


def test_other_input_is_refused_with_what_differs(begun, store, monkeypatch):
    case = begun.with_name("case.yaml")
    edit(case, "length_m: 35}", "length_m: 36}")
    for old, new in [("z19", "z_"), ("z20", "z19"), ("z_", "z20")]:
        edit(case, f"  {old}:", f"  {new}:")
    edit(begun, "[5]", "[7]")
    edit(begun.with_name("table.csv"), "0.57\n", "0.571\n")
    monkeypatch.setattr(hpfkernel, "RESULTS_VERSION", hpfkernel.RESULTS_VERSION + 1)
    monkeypatch.setattr("sweep.store.resume.MAX_DIFFERENCES", 50)
    before = files_in(store)
    result = hpf("run", begun, "-o", store)
    assert (result.exit_code, files_in(store)) == (2, before)
    for difference in (
        "case.lines.L1.length_m: was 35.0, is now 36.0",
        "case.loads: the order of the names has changed",
        "h_max.values.0: was 5, is now 7",
        "scale.values: the values have changed",
        "solver version",
        "--overwrite",
    ):
        assert difference in result.stderr


def test_status_names_what_is_broken(study_file, store, on_threads, undisturbed):
    hpf("run", study_file, "-o", store, *BLOCKS, *on_threads)
    (store / "voltage" / "c.0.0.0.0.0.0").unlink()
    (store / "thd" / "c.1.0.0.0.0").write_bytes(b"")
    (store / "status" / "c.2.0.0").write_bytes(b"garbage")
    flipped = store / "current" / "c.0.1.0.0.0.0"
    flipped.write_bytes(flipped.read_bytes()[::-1])
    assert [status_of(store)[key] for key in ("pending", "damaged_blocks")] == [6, 3]
    assert status_of(store, "--verify")["pending"] == 8
    with pytest.raises(sweep.RunError, match=r"current/c\.0\.1\.0\.0\.0\.0 is damaged"):
        sweep.open_results(store).current.compute()
    assert "damaged in 3 blocks" in hpf("status", store).stderr

    result = hpf("run", study_file, "-o", store, "--verify", "--json", *on_threads)
    assert json.loads(result.stdout)["solved_now"] == 8
    assert_same(store, undisturbed)


def test_a_store_of_a_later_format_is_refused(store):
    hpf("solve", BENCHMARK, "-o", store)
    edit(store / "zarr.json", '"format_version": 1', '"format_version": 2')
    with pytest.raises(hpfkernel.InputError, match="later release"):
        sweep.open_results(store)


def test_the_warnings_of_the_case_come_once(tmp_path, store, on_threads):
    village = hpfkernel.load_case(BENCHMARK.with_name("village.yaml"))
    case = village.with_values({"v_ln_v": 230, "transformers.station.v_to_kv": 0.42})
    study = tmp_path / "study.yaml"
    study.write_text(json.dumps({"case": case.to_dict()}))
    for options in (["--dry-run"], on_threads):
        assert hpf("run", study, "-o", store, *options).stderr.count(case.warnings[0]) == 1
