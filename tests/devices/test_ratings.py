"""The warning when a solution needs more than a converter's rated current or DC voltage."""

import numpy as np
import pytest
from click.testing import CliRunner
from grids import CONFIGS
from inverters import on_supply

import hpfkernel
import sweep
from sweep.cli import main

STAGE = {"l_mh": 5, "k_fb": 10, "t_fb_s": 0.01, "k_ft": 1}
LINK = {"v_dc_v": 600, "c_uf": 1e6, "k_fb": 1e3, "t_fb_s": 1}


def rated(legs=3, link=(), **follower):
    kind = {"legs": legs, "stages": [STAGE], "i_rated_a": 20, "dc_link": LINK | dict(link)}
    return on_supply(kind, tones=[], ohm=0, h_max=5, **follower)


@pytest.mark.parametrize(("legs", "phases", "between"), [(3, "abc", 3**0.5), (2, "b", 1)])
@pytest.mark.parametrize("compensated", [True, False])
def test_both_shares_follow_from_the_phasors(legs, phases, between, compensated):
    solution = hpfkernel.solve(rated(legs, {"compensated": compensated}, phases=phases, q_kvar=2))
    current = (4000 - 2000j) / 230 / len(phases)
    peak = 2**0.5 * between * abs(230 + 0.5j * np.pi * current)
    assert solution.loading[1] == pytest.approx(100 * abs(current) / 20, rel=1e-3)
    assert solution.modulation[1] == pytest.approx(100 * peak / 600, rel=1e-3)
    assert np.isnan(solution.loading[0]) and not solution.warnings


def test_a_solve_names_the_converter_and_the_rating():
    assert not hpfkernel.solve(rated(p_kw=13.8)).warnings
    (current,) = hpfkernel.solve(rated(p_kw=15)).warnings
    assert "pv: the solution needs up to 108.7 % of the rated current" in current
    (voltage,) = hpfkernel.solve(rated(link={"v_dc_v": 500})).warnings
    assert "112.8 % of the DC link's voltage" in voltage


def test_the_dataset_stores_both_and_status_and_check_count_them(tmp_path):
    axes = {
        "power": {"set": "followers.pv.p_kw", "values": [6.9, 15]},
        "dc": {"set": "converter_types.unit.dc_link.v_dc_v", "values": [500, 600, 700]},
    }
    store = str(tmp_path / "rated.zarr")
    results = sweep.run({"case": rated(), "axes": axes}, store, workers=1)
    assert results.converter_loading.values[:, 0] == pytest.approx([50, 108.7], rel=1e-3)
    assert (results.converter_modulation > 100).values.tolist() == [[True, False, False]] * 2
    for command in "status", "check":
        said = " ".join(CliRunner().invoke(main, [command, store]).output.split())
        assert "3 converged cases a converter needs more current" in said
        assert "2 converged cases a converter needs more voltage" in said
    within = results.isel(power=0, dc=[1, 2]).hpf.check()
    assert not any("a converter needs" in note for note in within.notes)


def test_the_street_keeps_every_rating():
    solution = hpfkernel.solve(hpfkernel.load_case(CONFIGS / "street.yaml"))
    assert solution.converged and not solution.warnings
    assert np.nanmin(solution.loading) > 70 and np.nanmin(solution.modulation) > 70
