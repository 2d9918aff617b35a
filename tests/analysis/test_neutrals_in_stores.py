"""Neutrals and the ends of lines, from a run to its exports and plots, against Ohm's law."""

import shutil

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from click.testing import CliRunner
from numpy.testing import assert_allclose

import hpfkernel
import sweep
from hpfkernel import Case, InputError
from sweep.cli import main

WIRE = 0.5  # ohm
KW = np.array([2.3, 4.6])
AMPERES = 230 / (52.9 / KW + 4 * WIRE)  # out and back, through two spans
AXES = {"kw": {"set": "loads.z.p_kw", "values": KW.tolist()}}
VARIABLES = ["voltage", "thd", "end_current", "neutral_current"]


def street():
    kind = {"r_ohm_per_km": (WIRE * np.eye(4)).tolist(), "l_mh_per_km": [[0] * 4] * 4}
    span = {"type": "w", "length_m": 1000, "to_phases": "abcn"}
    return Case(
        v_ln_v=230,
        h_max=3,
        sources={"grid": {"node": "s", "z_sc_ohm": 0, "harmonics": [{"order": 3, "percent": 10}]}},
        line_types={"w": kind},
        lines={
            "first": span | {"from": "s", "to": "pole", "phases": "abcg"},
            "second": span | {"from": "pole", "to": "house", "phases": "abcn"},
        },
        switches={"spur": {"from": "s", "to": "shed"}},
        loads={"z": {"node": "house", "p_kw": 2.3, "phases": "a"}},
    )


def hpf(*arguments):
    return CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)


@pytest.fixture(scope="module")
def store(solve_study):
    keep = {"variables": VARIABLES, "voltage_nodes": ["house", "s"], "lines": ["spur", "second"]}
    return solve_study(street(), AXES, store=keep)


def test_the_store_has_the_chosen_neutrals_and_ends(store):
    results = sweep.open_results(store).sel(harmonic=1).compute()
    assert list(results.line_end.values) == ["spur@s", "spur@shed", "second@pole", "second@house"]
    assert_allclose(results.neutral_voltage.sel(node="house"), 2 * WIRE * AMPERES)
    assert results.neutral_voltage.sel(node=["s", "pole"]).isnull().all()
    assert_allclose(results.end_current.sel(phase="a")[:, 2:], np.outer(AMPERES, [1, -1]))
    assert_allclose(results.neutral_current, np.outer(AMPERES, [np.nan, np.nan, -1, 1]))


def test_indices_take_them_by_name(store):
    results = sweep.open_results(store)
    rms = results.hpf.rms("neutral_current").sel(line_end="second@pole")
    assert_allclose(rms, AMPERES * 1.01**0.5)
    assert list(results.hpf.rms("neutral_voltage").node.values) == ["house", "s"]
    tdd = results.hpf.tdd({"second@pole": 10}, "end_current").sel(line_end="second@pole", phase="a")
    assert_allclose(tdd, AMPERES)


def test_exports(store, tmp_path):
    options = ["--line", "second", "--harmonic", 1, "--variable", "neutral_current,neutral_voltage"]
    assert hpf("export", store, "-o", tmp_path / "n.csv", *options).exit_code == 0
    rows = pd.read_csv(tmp_path / "n.csv")
    assert set(rows["line_end"].dropna()) == {"second@pole", "second@house"}
    assert set(rows["node"].dropna()) == {"house", "s"}
    assert_allclose(rows[rows["line_end"] == "second@house"]["real"], AMPERES)
    pytest.importorskip("h5netcdf")
    sweep.export(store, tmp_path / "n.nc")
    with xr.open_dataset(tmp_path / "n.nc") as file:
        volts = file.neutral_voltage_real.sel(voltage_node="house", harmonic=1)
        assert_allclose(volts, 2 * WIRE * AMPERES)


@pytest.mark.parametrize("name", ["neutral_voltage", "neutral_current", "end_current"])
def test_a_change_or_a_loss_of_one_alone_is_seen(store, name, tmp_path):
    old = sweep.open_results(store).compute()
    found = sweep.diff(old, old.assign({name: 1.01 * old[name]}))
    assert [each.name for each in found.variables if each.beyond] == [name]
    copy = shutil.copytree(store, tmp_path / "copy.zarr")
    for chunk in (copy / name).glob("c.*"):
        chunk.unlink()
    assert sweep.diff(old, xr.open_zarr(copy)).converged == 0


@pytest.mark.parametrize(
    ("name", "place", "size"),
    [("neutral_voltage", "node house", 2 * WIRE), ("neutral_current", "line end second@", 1)],
)
def test_plots_show_the_worst_neutral(store, name, place, size):
    plot = sweep.open_results(store).hpf.plot
    ax = plot.spectrum(name)
    assert place in ax.get_title(loc="left") + ax.get_title()
    heights = [bar.get_height() for bar in ax.patches]
    assert_allclose(heights, size * AMPERES[1] * np.array([0, 1, 0, 0.1]), atol=1e-9)
    (line,) = plot.waveform(name).get_lines()
    assert line.get_label() == "neutral"
    assert abs(line.get_ydata()).max() == pytest.approx(size * AMPERES[1] * 1.1 * 2**0.5)


def test_solve_prints_what_a_customer_sees_and_stores_the_currents(tmp_path):
    hpfkernel.write_case(street(), tmp_path / "street.yaml")
    result = hpf("solve", tmp_path / "street.yaml", "-o", tmp_path / "one.zarr", "--line-currents")
    house = next(row.split() for row in result.output.splitlines() if row.startswith("house"))
    assert [house[1], *house[-2:]] == ["211.60", "9.20", "9.25"]
    stored = sweep.open_results(tmp_path / "one.zarr")
    assert_allclose(stored.neutral_current.sel(line_end="first@s", harmonic=1), -9.2)
    in_memory = sweep.to_dataset(hpfkernel.solve(street(), line_currents=True))
    assert_allclose(stored.end_current, in_memory.end_current)


def test_a_third_winding_has_its_current_and_its_line_in_the_drawing():
    third = {"node": "t", "v_kv": 0.69, "vector_group": "yn5", "r_percent": [0, 0]}
    unit = {"from": "s", "to": "n", "s_kva": 100, "v_from_kv": 20, "v_to_kv": 0.4}
    unit |= {"r_percent": 0, "x_percent": 4, "vector_group": "Dyn5"}
    case = Case(
        sources={"grid": {"node": "s", "z_sc_ohm": 0}},
        transformers={"u": unit | {"further_windings": [third | {"x_percent": [6, 5]}]}},
        loads={"z": {"node": "t", "p_kw": 50}},
    )
    results = sweep.to_dataset(hpfkernel.solve(case, line_currents=True))
    amperes = abs(results.end_current.sel(line_end=["u@s", "u@n", "u@t"], phase="a", harmonic=1))
    kva = 100 / abs(2 + 0.06j)
    assert_allclose(amperes * 3**0.5, [kva / 20, 0, kva / 0.69], atol=1e-9)
    assert len(results.hpf.plot.grid("thd").collections[0].get_segments()) == 2


@pytest.mark.parametrize(
    ("axes", "variables", "words"),
    [
        ({"line_end": AXES["kw"]}, VARIABLES, "uses the name 'line_end'"),
        ({"to": {"set": "lines.second.from", "values": ["s"]}}, VARIABLES, "moves an end"),
        (AXES, ["neutral_voltage"], "stored with voltage"),
    ],
)
def test_what_cannot_be_stored_is_refused(axes, variables, words):
    with pytest.raises(InputError, match=words):
        sweep.Study.from_dict({"case": street(), "axes": axes, "store": {"variables": variables}})


def test_a_case_without_neutrals_is_stored_as_before(mild, solve_study, tmp_path):
    with pytest.raises(InputError, match="neutral_current needs a neutral"):
        sweep.Study.from_dict({"case": mild, "store": {"variables": VARIABLES}})
    axes = {
        "line_end": {"set": "loads.*.scale", "values": [0.5, 1]},
        "neutral_current": {"set": "h_max", "values": [7]},
    }
    results = sweep.open_results(solve_study(mild, axes))
    assert not {"neutral_voltage", "end_current", "neutral_current"} & set(results.data_vars)
    assert sweep.diff(results, results).converged == 2
    sweep.export(results[["thd", "status"]], tmp_path / "thd.csv")
    assert set(pd.read_csv(tmp_path / "thd.csv")["line_end"]) == {0.5, 1}
