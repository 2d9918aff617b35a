import csv
import signal
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from study_helpers import P15, hpf, made_up_results, saved

import sweep
from sweep.analysis import export as exporting

NAMES = ["=1+1", '<b>a,"b"</b>', "-10 %", "Süd;=2"]


@pytest.fixture(scope="module")
def results():
    scenarios = {name: {"loads.*.scale": number / 4} for number, name in enumerate(NAMES)}
    results = made_up_results(
        p={"set": P15, "values": [0.1, -20]},
        s={"scenarios": scenarios},
        on={"set": "loads.z19.in_service", "values": [True, False]},
    ).sel(node=["N15", "N2"], device=["z19"], harmonic=[1, 5])
    failed = {"p": -20, "s": NAMES[0], "on": False}
    results.status.loc[failed], results.voltage.loc[failed] = 2, complex(np.nan, np.nan)
    return results


@pytest.fixture(scope="module")
def store(results, tmp_path_factory):
    return saved(results, tmp_path_factory.mktemp("export") / "s.zarr")


def table_of(results, folder):
    sweep.export(results, folder / "out.csv")
    return pd.read_csv(folder / "out.csv", float_precision="round_trip")


@pytest.mark.parametrize("at_once", [1, 40, 10**6])
def test_each_row_holds_the_value_of_its_labels(results, tmp_path, monkeypatch, at_once):
    monkeypatch.setattr(exporting, "VALUES_AT_ONCE", at_once)
    table = table_of(results.transpose("harmonic", ...), tmp_path)
    assert ",".join(table) == (
        "p,s,on,loads.all.scale,status,variable,node,device,phase,harmonic,"
        "value,angle_deg,real,imag,units"
    )
    assert len(table) == exporting.count_rows(results) == 16 * (12 + 6 + 6)
    rows = table.query("variable == 'voltage' and status == 'converged'")
    expected = (230 + rows.p + rows.node.str[1:].astype(int)) / (rows.harmonic + 1)
    np.testing.assert_allclose(rows.value, expected, rtol=1e-14)
    np.testing.assert_allclose(rows.imag, expected / 2, rtol=1e-14)
    np.testing.assert_allclose(rows.angle_deg, 30, rtol=1e-14)
    assert set(table.query("s == 'Süd;=2'")["loads.all.scale"]) == {0.75}
    thd = table.query("variable == 'thd' and node == 'N15'")
    assert (set(thd.value), set(thd.units), thd.real.count()) == ({3.75}, {"%"}, 0)
    failed = table.query("variable == 'voltage' and status == 'diverged'")
    assert (len(failed), set(failed.p), failed.value.count()) == (12, {-20}, 0)


def test_names_stay_text(results, tmp_path):
    sweep.export(results, tmp_path / "out.CSV")
    with (tmp_path / "out.CSV").open(encoding="utf-8", newline="") as file:
        rows = list(csv.DictReader(file))
    assert {row["s"] for row in rows} == {"'=1+1", '<b>a,"b"</b>', "'-10 %", "Süd;=2"}
    assert {row["p"] for row in rows} == {"0.1", "-20.0"}


def test_a_selected_label_stays_a_column(results, tmp_path):
    table = table_of(results.sel(p=0.1, node="N2", harmonic=5), tmp_path)
    assert set(table.p) == {0.1}
    assert set(table.query("variable == 'voltage'").node) == {"N2"}
    assert table.query("variable == 'thd'").harmonic.count() == 0
    assert len(table_of(made_up_results()[["thd", "status"]], tmp_path)) == 22 * 3


def test_an_axis_may_be_named_like_a_column(results, tmp_path):
    assert set(table_of(results.rename(p="angle_deg"), tmp_path).angle_deg_axis) == {0.1, -20}


def test_netcdf_holds_real_and_imaginary_parts(results, store, tmp_path):
    pytest.importorskip("h5netcdf")
    assert hpf("export", store, "-o", tmp_path / "out.nc").exit_code == 0
    with xr.open_dataset(tmp_path / "out.nc") as read:
        xr.testing.assert_equal(read.voltage_real + 1j * read.voltage_imag, results.voltage)
        xr.testing.assert_equal(read.status, results.status)
        assert read.voltage_imag.units == "V"
        assert read.attrs["case"] == results.attrs["case"]


def test_the_command_selects(store, tmp_path):
    options = ["--variable", "voltage", "--node", "N2", "--harmonic", "5", "--phase", "a,c"]
    options += ["--select", f"s={NAMES[1]}", "--select", "p=1e-1", "--select", "on=False"]
    assert hpf("export", store, "-o", tmp_path / "out.csv", *options).exit_code == 0
    table = pd.read_csv(tmp_path / "out.csv")
    assert list(table.phase) == ["a", "c"]
    assert list(table.value) == pytest.approx([232.1 / 6] * 2)
    assert list(table.on) == [False] * 2


def test_timestamps_are_selected_and_written(results, tmp_path):
    timed = results.assign_coords(p=np.array(["2026-01-01", "2026-01-01T00:10"], "M8[ns]"))
    chosen = exporting.select(timed, ["thd"], {"p": ["2026-01-01 00:10"]})
    assert set(table_of(chosen, tmp_path).p) == {"2026-01-01 00:10:00"}


@pytest.mark.parametrize(
    ("name", "options", "cause"),
    [
        ("out.xlsx", [], "must end in .csv or .nc"),
        ("out.csv", ["--node", "N155"], "did you mean 'N15'"),
        ("out.csv", ["--variable", "volts"], "did you mean 'voltage'"),
        ("out.csv", ["--select", "p=3"], "it has 0.1, -20.0"),
        ("out.csv", ["--select", "q=3"], "has no 'q'"),
        ("out.csv", ["--select", "p"], "is not like"),
    ],
)
def test_bad_input_writes_nothing(store, tmp_path, name, options, cause):
    result = hpf("export", store, "-o", tmp_path / name, *options)
    assert (result.exit_code, list(tmp_path.iterdir())) == (2, [])
    assert cause in result.stderr


def test_a_failure_leaves_the_earlier_file_as_it_was(store, tmp_path, monkeypatch):
    def fail(*_):
        raise OSError(28, "No space left on device")

    (tmp_path / "out.csv").write_text("earlier")
    monkeypatch.setattr(exporting, "read", fail)
    assert hpf("export", store, "-o", tmp_path / "out.csv").exit_code == 1
    assert [path.read_text() for path in tmp_path.iterdir()] == ["earlier"]


FULL_DISKS = """
import resource, sys, sweep
results = sweep.open_results(sys.argv[1])
for limit in (0, 1000, 10_000, 30_000):
    resource.setrlimit(resource.RLIMIT_FSIZE, (limit, resource.RLIM_INFINITY))
    try:
        sweep.export(results, sys.argv[2])
    except OSError as error:
        print(error)
"""


@pytest.mark.slow
def test_a_failed_netcdf_write_is_an_error_and_no_crash(store, tmp_path):
    pytest.importorskip("h5netcdf")
    (target := tmp_path / "out.nc").write_text("earlier")
    command = [sys.executable, "-B", "-c", FULL_DISKS, store, target]
    done = subprocess.run(command, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    assert done.stdout.splitlines() == [f"{target}: cannot be written: File too large"] * 4
    assert [path.read_text() for path in tmp_path.iterdir()] == ["earlier"]


TERMINATED_IN_NETCDF = """
import os, signal, sys
from sweep.analysis.netcdf import _UnfailingFile as File
from sweep.cli import main
write = File.write
def terminating(*arguments):
    File.write = write
    os.kill(os.getpid(), signal.SIGTERM)
    return write(*arguments)
File.write = terminating
main(["export", sys.argv[1], "-o", sys.argv[2] + "/out.nc"])
"""
TERMINATED_IN_A_SCRIPT = """
import pathlib, signal, sys
from sweep.saving import whole_file
with whole_file(pathlib.Path(sys.argv[2], "report.html")) as draft:
    draft.write_text("half")
    signal.raise_signal(signal.SIGTERM)
"""


@pytest.mark.slow
@pytest.mark.parametrize(
    ("code", "ending"),
    [(TERMINATED_IN_NETCDF, 130), (TERMINATED_IN_A_SCRIPT, -signal.SIGTERM)],
    ids=["command", "script"],
)
def test_sigterm_leaves_no_draft(store, tmp_path, code, ending):
    pytest.importorskip("h5netcdf")
    done = subprocess.run([sys.executable, "-c", code, store, tmp_path], capture_output=True)
    assert (done.returncode, list(tmp_path.iterdir())) == (ending, [])
