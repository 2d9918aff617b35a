"""The accessor and `hpf check` on stores that the runner wrote."""

import json
import warnings
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from click.testing import CliRunner
from invented_results import nothing_computed
from numpy.testing import assert_allclose

import hpfkernel
import sweep
from hpfkernel import InputError
from sweep.cli import main

PLANNING = Path(__file__).parents[2] / "configs" / "planning_limits.yaml"


def check(*arguments):
    return CliRunner().invoke(main, ["check", *map(str, arguments)], catch_exceptions=False)


def test_indices_from_the_spectra_equal_the_solvers(mixed):
    with nothing_computed():
        bare = mixed.drop_vars(["thd", "vuf"]).hpf
        thd, vuf = bare.thd(), bare.vuf()
        for lazy in (bare.margins, bare.power, bare.crest_factor, bare.waveform, bare.sequence):
            assert lazy().chunks
    assert_allclose(thd, mixed["thd"], atol=1e-9)
    assert_allclose(vuf, mixed["vuf"], atol=1e-9)


def test_followers_inject_their_setpoints(mixed):
    power = mixed.sel(pv=[0, 100], gain=0.2, h_max=25).hpf.power().sum("phase")
    assert_allclose(power["fundamental_active"].sel(device="pq15"), [0, 100e3], atol=300)
    assert_allclose(power["fundamental_reactive"].sel(device="pq15"), -16237, atol=300)
    assert (power["active"].sel(device="z19") < 0).all()


def test_power_follows_a_device_that_the_sweep_moves(solve_study, mild):
    axes = {"place": {"set": "followers.pq15.node", "values": ["N2", "N15"]}}
    axes["rating"] = {"set": "v_ln_v", "values": [220, 240]}
    results = sweep.open_results(solve_study(mild, axes))
    active = results.hpf.power()["fundamental_active"].sel(device="pq15").sum("phase")
    assert_allclose(active, -49.4e3, rtol=0.01)
    assert_allclose(abs(results.hpf.per_unit()).sel(node="N1", harmonic=1), 1, atol=0.04)
    assert results.hpf.check().counts["unchecked"] == 0


def test_the_case_behind_the_worst_cell_solves_to_that_value(mixed):
    with pytest.warns(UserWarning, match="unsolved or unstable"):
        cell = mixed.hpf.worst()
    assert cell == mixed["thd"].sel(gain=[0.2, 1]).max()
    case = mixed.hpf.case(cell)
    assert hpfkernel.solve(case).thd.max() == pytest.approx(cell.item(), rel=1e-8)
    labels = {dim: cell[dim].item() for dim in ("pv", "gain", "h_max")}
    assert mixed.hpf.case(**labels) == mixed.sel(labels).hpf.case() == case


def test_the_case_behind_a_scenario_and_a_sample(lean):
    cell = lean.isel(situation=1, sample=7)
    again = sweep.to_dataset(hpfkernel.solve(cell.hpf.case()))
    assert_allclose(again["thd"].sel(node=["N15", "N1"]), cell["thd"], rtol=1e-6)


def test_a_case_is_never_guessed(mixed):
    with pytest.raises(InputError, match="choose one value of"):
        mixed.hpf.case(pv=0)
    with pytest.raises(InputError, match="dropped"):
        mixed.sel(pv=0, gain=1, h_max=25, drop=True).hpf.case()
    with pytest.raises(InputError, match="no case at pv=7"):
        mixed.hpf.case(pv=7, gain=1, h_max=25)
    with pytest.raises(InputError, match="did you mean 'gain'"):
        mixed.hpf.case(gian=1)


def test_a_lean_store_gives_right_numbers_or_says_why_not(lean):
    assert lean.hpf.thd().min() > 100 * abs(lean.hpf.per_unit()).sel(harmonic=5).min()
    assert lean.hpf.power(orders=[1])["active"].notnull().any(["sample", "phase"])[0].sum() == 2
    with pytest.raises(InputError, match="lacks 2 to 4, 6, 8 to 25"):
        lean.hpf.thd("current")
    gaps = " ".join(lean.hpf.check().gaps)
    assert "only 2 of the grid's 22 nodes" in gaps
    assert "orders 2 to 4, 6, 8 to 25" in gaps


SELECTIONS = {
    "whole": lambda r: r,
    "plain xarray": lambda r: xr.open_zarr(r.encoding["source"]),
    "transposed": lambda r: r.compute().transpose("harmonic", "h_max", "phase", ...),
    "one place": lambda r: r.sel(node="N15", phase="c"),
    "one case": lambda r: r.sel(pv=250, gain=1, h_max=25),
    "dropped labels": lambda r: r.sel(h_max=25, drop=True),
    "stacked": lambda r: r.stack(both=["pv", "gain"]),
    "masked": lambda r: r.where(r["status"] == 1),
    "picked": lambda r: r.isel(
        pv=xr.DataArray([1, 3], dims="k"), gain=xr.DataArray([0, 1], dims="k")
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", SELECTIONS)
def test_a_check_of_a_selection_agrees_with_plain_numpy(mixed, name):
    results = SELECTIONS[name](mixed)
    rms = np.sqrt((abs(results["voltage"]) ** 2).sum("harmonic", min_count=1))
    rms = rms.where(results["loop_growth_rate"] < 0)
    worst = results.hpf.check().criteria.iloc[0]
    assert (worst.name, worst["node"]) == ("overvoltage", "N15")
    assert worst["value"] == pytest.approx(float(100 * (rms.max() / 230 - 1).compute()))
    margins = results.hpf.margins()
    assert margins.where(np.isfinite(margins)).min().values == pytest.approx(worst["margin"])


def test_hosting_capacity_is_where_solving_again_first_fails(mixed):
    with pytest.warns(UserWarning, match="h_max is 25"):
        found = mixed.sel(h_max=25).hpf.hosting_capacity("pv")
    assert found["binds"].values.tolist() == ["overvoltage", "overvoltage", "unstable"]
    assert_allclose(found["capacity"], [100, 100, np.nan])
    peaks = [
        abs(hpfkernel.solve(mixed.hpf.case(pv=pv, gain=1, h_max=25)).voltage).max()
        for pv in (100, 250)
    ]
    assert peaks[0] < 1.1 * 230 < peaks[1]


def test_check_prints_breaches_and_exits_4(mixed_store):
    result = check(mixed_store, "--limits", "en50160")
    assert result.exit_code == 4
    assert "of 24 cases, 8 compliant, 4 breaching, 6 unstable, 6 diverged" in result.stdout
    assert "incomplete: h_max is as low as 11" in result.stdout
    assert "overvoltage  N15" in result.stdout
    assert "  pv: 250\n" in result.stdout
    assert "each converter's own loop only" in result.stdout


@pytest.mark.parametrize(
    ("pv", "gain", "code"), [(0, 1, 0), (-2000, 1, 3), (0, 20, 4), (250, 1, 4)]
)
def test_the_exit_code_of_each_outcome(mixed, tmp_path, pv, gain, code):
    part = mixed.sel(pv=[pv, 100], gain=[gain]).drop_encoding().compute()
    with warnings.catch_warnings(action="ignore"):  # of consolidated metadata
        part.to_zarr(tmp_path / "part.zarr")
    result = check(tmp_path / "part.zarr", "--json")
    assert result.exit_code == code
    assert json.loads(result.stdout)["compliant"] is (code == 0)


def test_check_takes_a_file_and_chosen_nodes(lean_store):
    summary = json.loads(check(lean_store, "--limits", PLANNING, "--node", "N1", "--json").stdout)
    assert summary["limits"] == "example planning levels"
    assert [row["node"] for row in summary["nodes"]] == ["N1"]
    refused = check(lean_store, "--node", "N51")
    assert (refused.exit_code, refused.stdout) == (2, "")
    assert "holds no node 'N51'" in refused.stderr


def test_check_prints_no_control_characters(lean_store, tmp_path):
    (tmp_path / "own.yaml").write_text('name: "a\\e]0;b"\nthd_percent: 8\n')
    assert "a\\x1b]0;b" in check(lean_store, "--limits", tmp_path / "own.yaml").stdout


def test_the_case_behind_a_cell_is_found_on_an_axis_that_a_result_renamed(solve_study, mild):
    tones = {"set": "sources.substation.harmonics.*.sequence", "values": ["zero", "negative"]}
    results = sweep.open_results(solve_study(mild, {"sequence": tones}))
    fifth = abs(results.hpf.sequence()).sel(harmonic=5)
    cell = results.hpf.worst(fifth.sel(sequence="negative", sequence_axis=["zero"]))
    assert results.hpf.case(cell).sources["substation"].harmonics[0].sequence == "zero"


@pytest.mark.parametrize("name", ["value", "excess", "limit", "active"])
def test_an_axis_may_have_a_name_that_the_analysis_uses(mixed, name):
    from matplotlib.figure import Figure

    results = mixed.sel(h_max=25).rename(pv=name).load()
    worst = results.hpf.worst(results.sel(gain=0.2, **{name: [0, 250]}).hpf.margins())
    assert results.hpf.case(worst).followers["pq15"].p_kw == 250
    power = results.sel({name: 100, "gain": 0.2, "device": "pq15"}).hpf.power()
    assert_allclose(power["fundamental_active"].sum(), 100e3, atol=300)
    ax = results.hpf.plot.map(name, "gain", limits=8, ax=Figure().add_subplot())
    assert ax.get_xlabel() == f"{name} (kW)"


def test_check_says_where_the_unstable_cases_lie(mixed_store):
    assert "gain: 20\n" in check(mixed_store).stdout.partition("Unstable cases occur at")[2]
