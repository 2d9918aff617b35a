"""Copies of a device at random customers."""

import numpy as np
import pytest
import xarray as xr
from run_helpers import BENCHMARK

import hpfkernel
import sweep

LANE = BENCHMARK.with_name("lane.yaml")
PV = {"node": "busbar", "phases": "a", "p_kw": 4, "model": "power"}


def keys(more=None, loads=None, **axis):
    case = {"extends": str(LANE), "h_max": 5, "generators": {"pv": PV, "chp": PV}, "loads": loads}
    axis = {"place": "generators.pv", "share": [0, 0.25, 0.5, 1], "samples": 6} | axis
    return {"case": case, "axes": {"share": axis, **(more or {})}}


def placed(**axis):
    study = sweep.Study.from_dict(keys(**axis))
    return study.placed(study.placements[0].copies)[1]


def test_places_are_counted_nested_seeded_and_even():
    flags = placed(samples=2000)
    assert (flags.sum(axis=2).T == [0, 5, 9, 18]).all()
    assert (flags[1:] >= flags[:-1]).all()
    assert abs(flags[2].mean(axis=0) - 0.5).max() < 4 * (0.25 / 2000) ** 0.5
    assert (placed() == flags[:, :6]).all() and (placed(seed=1) != placed()).any()
    assert (placed(share=None, count={"range": [5, 10, 4]}) == flags[1:3, :6]).all()


def test_a_copy_takes_its_customers_node_and_phase():
    farms = {f"farm{n}": {"node": "p6", "p_kw": 3} for n in range(4)}
    case = sweep.Study.from_dict(keys(loads=farms, at=["loads.house1?", "loads.farm*"])).case
    houses = [f"house{n}" for n in range(10, 19)]
    assert list(case.generators) == ["chp", *(f"pv_{name}" for name in (*houses, *farms))]
    for name in houses:
        assert case.generators[f"pv_{name}"].ends == case.loads[name].ends
    assert [case.generators[f"pv_{name}"].phases for name in farms] == list("abca")


def test_the_store_says_who_got_one_and_grows(tmp_path, threads):
    def run(study, name, **options):
        study["store"] = {"devices": ["station"]}
        return sweep.run(study, tmp_path / name, threads, progress=False, **options).load()

    second = {"chp": {"place": "generators.chp", "count": [0, 2], "samples": 6}}
    results = run(keys(second), "whole.zarr")
    assert results.status.dims == ("share", "placement", "chp")
    injects = abs(results.current.sel(harmonic=1)).sum("phase") > 0
    assert (injects == results.placed).drop_sel(device="station").all()

    one = results.sel(share=0.25, placement=3, chp=2)
    lane = hpfkernel.load_case(LANE).to_dict() | {"h_max": 5, "generators": {}}
    for name in one.device.values[one.placed.values]:
        house = lane["loads"][name.partition("_")[2]]
        lane["generators"][name] = PV | {"node": house["node"], "phases": house["phases"]}
    assert len(lane["generators"]) == 5 + 2
    for case in (hpfkernel.Case.from_dict(lane), results.hpf.case(share=0.25, placement=3, chp=2)):
        np.testing.assert_allclose(one.voltage, hpfkernel.solve(case).voltage, atol=1e-5)

    ax = results.hpf.plot.spread("share", "vuf")
    worst = results.vuf.max(["node", "chp"])
    np.testing.assert_allclose(ax.lines[0].get_ydata(), worst.median("placement"))

    smaller = keys({"chp": second["chp"] | {"samples": 4}}, share=[0.25, 1], samples=4)
    run(smaller, "grown.zarr")
    grown = run(keys(second), "grown.zarr", extend=True)
    xr.testing.assert_allclose(grown.voltage, results.voltage, atol=1e-5)
    xr.testing.assert_equal(grown.placed, results.placed)
    with pytest.raises(hpfkernel.InputError, match="seed"):
        run(keys(second, seed=2, share=[0, 0.25, 0.3, 0.5, 1]), "grown.zarr", extend=True)


@pytest.mark.parametrize(
    ("axis", "message"),
    [
        ({"share": [10, 20]}, "write 0.3 for 30 %"),
        ({"share": [0.5, 0.5]}, "0.5 comes twice"),
        ({"share": "half"}, "axes.share.share"),
        ({"share": {"linspce": [0, 1, 3]}}, "must be a list of numbers"),
        ({"count": [1]}, "exactly one of share and count"),
        ({"share": None, "count": [19]}, "whole numbers from 0 to 18"),
        ({"place": "sources.station"}, "other than a source or former"),
        ({"at": "loads.flat*"}, "matches no device"),
        ({"samples": 10**7}, "the limit is"),
        ({"more": {"x": {"set": "generators.*.in_service", "values": [True]}}}, "the placement"),
        ({"more": {"placement": {"set": "h_max", "values": [3]}}}, "is taken"),
        ({"more": {"x": {"place": "generators.chp", "count": [1]}}}, "the same as those of share"),
    ],
)
def test_bad_input_is_refused(axis, message):
    with pytest.raises(hpfkernel.InputError) as caught:
        sweep.Study.from_dict(keys(**axis))
    assert message in str(caught.value)
