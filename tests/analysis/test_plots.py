"""What the plots draw, read back from their axes."""

import io
import sys

import numpy as np
import pytest
from grids import CONFIGS
from invented_results import balanced, fifth_along, invent
from matplotlib.contour import ContourSet
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import hpfkernel
import sweep
from hpfkernel import InputError
from sweep.analysis.plots.layout import Layout


@pytest.fixture
def ax():
    return Figure().add_subplot()


def drawn(ax, label):
    (artist,) = [a for a in (*ax.collections, *ax.lines, *ax.containers) if a.get_label() == label]
    return artist


def test_the_spectrum_shows_the_worst_case_under_its_limits(ax):
    assert fifth_along([1, 7, 3]).hpf.plot.spectrum(limits="en50160", ax=ax) is ax
    bars = {round(bar.get_center()[0]): bar.get_height() for bar in drawn(ax, "phase b")}
    assert (bars[5], bars[7]) == pytest.approx((7, 0))
    limits = {round(s[:, 0].mean()): s[0, 1] for s in drawn(ax, "EN 50160:2010").get_segments()}
    assert (limits[5], limits[7]) == (6, 5)
    assert ax.get_title("left") == "Worst: node N1 at p=10"
    assert ax.get_ylabel() == "voltage (% of fundamental)"


def test_the_waveform_leaves_out_an_absent_phase_and_names_instability(ax):
    voltage = balanced({1: 100})
    voltage[2] = np.nan
    invent([voltage], loop_growth_rate=1.0).hpf.plot.waveform(ax=ax)
    time, volts = drawn(ax, "phase a").get_data()
    assert_allclose(volts, 100 * np.sqrt(2) * np.cos(2 * np.pi * time / 20), atol=1e-9)
    assert (len(ax.lines), ax.get_xlabel(), ax.get_ylabel()) == (2, "time (ms)", "voltage (V)")
    assert "(unstable)" in ax.get_title("left")


def test_the_map_puts_the_contour_and_the_failures_in_their_places(ax):
    x, y = np.array([6.0, 0, 2, 4]), np.array([1.0, 3, 5, 7])  # THD is x + y; x is not in order
    status, rate = np.ones((4, 4), int), -np.ones((4, 4))
    status[0, 3], rate[1, 0] = 2, 5
    voltage = [[[balanced({1: 100, 5: a + b})] for b in y] for a in x]
    results = invent(voltage, axes={"x": x, "y": y}, status=status, loop_growth_rate=rate)
    results.hpf.plot.map("x", "y", limits="en50160", ax=ax)
    (contour,) = [artist for artist in ax.collections if isinstance(artist, ContourSet)]
    points = contour.get_paths()[0].vertices
    assert_allclose(points[1:-1].sum(axis=1), 8)  # its ends run on to the frame
    assert drawn(ax, "unsolved").get_offsets().tolist() == [[6, 7]]
    assert drawn(ax, "unstable").get_offsets().tolist() == [[0, 1]]
    assert_allclose(ax.collections[0].get_array().filled(np.nan)[0], [np.nan, 3, 5, 7])


def test_the_distribution_counts_solved_cases_and_names_the_rest(ax):
    fifth_along([1, 2, 3, 9, 5], status=[1, 1, 1, 1, 2]).hpf.plot.distribution(limits=8, ax=ax)
    assert sum(bar.get_height() for bar in ax.patches) == 4
    assert "1 past the limit; 1 unsolved or unstable" in ax.get_title("left")


def test_the_profile_follows_the_lines_of_the_selected_case(ax, mixed):
    case = mixed.sel(pv=100, gain=1, h_max=25)
    case.hpf.plot.profile(ax=ax)
    points = dict(zip(case["node"].values, drawn(ax, "phase b").get_offsets(), strict=True))
    assert_allclose(points["N15"], [6 * 35 + 30, case["thd"].sel(node="N15", phase="b")])
    assert ax.get_xlabel() == "distance from the supply (m)"


def test_the_grid_is_coloured_by_thd_at_the_nodes_own_places(ax, mild):
    places = {name: {"x": n, "y": n**2} for n, name in enumerate(mild.node_names) if name != "N1"}
    case = hpfkernel.Case.from_dict(mild.to_dict() | {"nodes": places})
    results = sweep.to_dataset(hpfkernel.solve(case))
    results.hpf.plot.grid(ax=ax)
    (dots,) = [artist for artist in ax.collections if artist.get_array() is not None]
    colours = dict(zip(map(tuple, dots.get_offsets().tolist()), dots.get_array(), strict=True))
    assert colours[4, 16] == results["thd"].sel(node=mild.node_names[4]).max()


def test_the_schematic_gives_every_node_its_own_place(mild):
    layout = Layout(mild)
    assert layout.map_positions() is None
    assert len(np.unique(layout.tree_positions(), axis=0)) == 22


@pytest.mark.slow
@pytest.mark.parametrize("plot", ["spectrum", "map", "curve", "distribution", "profile", "grid"])
def test_each_plot_renders_a_lean_store_with_markup_in_its_names(ax, lean, plot):
    getattr(lean.isel(situation=[1]).hpf.plot, plot)(limits="ieee519", ax=ax)
    ax.figure.savefig(io.BytesIO(), format="raw", dpi=30)
    assert any("IEEE 519" in text for text in ax.get_legend_handles_labels()[1]) or plot == "grid"
    assert any("%" in label for a in ax.figure.axes for label in (a.get_xlabel(), a.get_ylabel()))


@pytest.mark.parametrize(
    ("draw", "message"),
    [
        (lambda r: r.hpf.plot.map("pv", "gian"), "did you mean 'gain'"),
        (lambda r: r.sel(pv=0, gain=1).hpf.plot.map(), "2 different axes"),
        (lambda r: r.hpf.plot.curve(values="h55", limits="en50160"), "no criterion 'h55'"),
        (lambda r: r.hpf.plot.spectrum("current", limits="en50160"), "limits apply to voltage and"),
        (lambda r: r.sel(pv=-2000).hpf.plot.profile(), "no solved, stable case"),
    ],
)
def test_a_plot_that_cannot_be_drawn_says_why(mixed, draw, message):
    with pytest.raises(InputError, match=message):
        draw(mixed)


def test_timestamps_with_a_zone_are_called_utc(ax):
    times = np.array(["2026-03-01T10:00", "2026-03-01T11:00"], "M8[ns]")
    results = fifth_along([1, 7]).assign_coords(p=("p", times, {"time_zone": "Europe/Zurich"}))
    assert results.hpf.plot.curve(ax=ax).get_xlabel() == "p (UTC)"
    verdict = results.hpf.check()
    assert verdict.breaches_by_axis() == {"p": "2026-03-01 11:00:00"}
    assert "Timestamps are in UTC." in verdict.notes


def test_a_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(InputError, match=r"hpf-sweep\[plot\]"):
        fifth_along([1]).hpf.plot.spectrum()


@pytest.mark.parametrize(
    ("values", "scale"), [([0.1, 0.2, 0.5, 1, 5], "log"), ([1, 5, 10, 15, 20], "linear")]
)
def test_an_axis_is_logarithmic_if_that_spaces_its_values_more_evenly(ax, values, scale):
    fifth_along([1, 2, 3, 4, 5]).assign_coords(p=values).hpf.plot.curve(ax=ax)
    assert ax.get_xscale() == scale


def test_the_stability_map_takes_the_growth_rate_of_a_store_without_modes(ax, tmp_path):
    axes = {
        "length": {"set": "lines.feeder.length_m", "values": [300, 520]},
        "power": {"set": "followers.*.scale", "values": [0.9, 1]},
    }
    study = {"case": str(CONFIGS / "weak_grid.yaml"), "stability": True, "store": {"modes": False}}
    results = sweep.run(study | {"axes": axes}, tmp_path / "rates.zarr")
    results.hpf.plot.stability("length", "power", ax=ax)
    assert_allclose(ax.collections[0].get_array(), results["growth_rate"].T)
    with pytest.raises(InputError, match="needs stability: true"):
        results.drop_vars("growth_rate").hpf.plot.stability()
