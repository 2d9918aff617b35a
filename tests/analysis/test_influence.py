"""Sobol indices, against functions whose indices are known."""

import numpy as np
import pytest
import xarray as xr
from grids import CONFIGS

import hpfkernel
import sweep
from sweep.store.layout import Layout


def drawn(samples=4096, method="sobol", **laws):
    draw = {x: {"set": f"followers.{x}.p_kw", **law} for x, law in laws.items()}
    axes = {"sample": {"samples": samples, "method": method, "draw": draw}}
    study = sweep.Study.from_dict({"case": CONFIGS / "cigre_lv.yaml", "axes": axes})
    ones = xr.DataArray(np.ones(samples), dims="sample")
    return Layout(study).skeleton().assign(status=ones.astype("i1"), loop_growth_rate=-ones)


@pytest.mark.parametrize("method", ["sobol", "monte_carlo", "latin_hypercube"])
def test_the_indices_of_ishigamis_function(method):
    turn = {"uniform": [-np.pi, np.pi]}
    r = drawn(method=method, pq11=turn, pq15=turn, pq16=turn)
    result = np.sin(r.pq11) * (1 + 0.1 * r.pq16**4) + 7 * np.sin(r.pq15) ** 2
    parts = np.array([(1 + 0.1 * np.pi**4 / 5) ** 2 / 2, 49 / 8, 0])
    variance = parts.sum() + 0.01 * np.pi**8 * (1 / 18 - 1 / 50)
    found = r.hpf.influence(result)
    assert found.input.values.tolist() == ["pq11", "pq15", "pq16"]
    np.testing.assert_allclose(found, parts / variance, atol=0.04)
    ax = r.hpf.plot.influence(result)
    assert [label.get_text() for label in ax.get_yticklabels()] == ["pq16", "pq11", "pq15"]


def test_choices_nodes_and_failed_cases():
    r = drawn(pq11={"choice": [0, 2]}, pq15={"normal": [0, 1]}, pq16={"choice": [0, 1]})
    by_node = xr.DataArray(np.eye(r.sizes["node"])[3], {"node": r.node})
    r["vuf"] = (100 + r.pq11 + r.pq15) * by_node
    r["status"][:10], r["vuf"][:10] = 2, 1e6
    with pytest.warns(UserWarning, match="10 unsolved"):
        np.testing.assert_allclose(r.hpf.influence("vuf"), [0.5, 0.5, 0], atol=0.04)
        assert r.isel(node=0).hpf.influence("vuf").isnull().all()
    for selection, message in ((slice(20), "at least 64"), (0, "one axis of `samples`")):
        with pytest.raises(hpfkernel.InputError, match=message):
            r.isel(sample=selection).hpf.influence("vuf")
