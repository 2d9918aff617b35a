"""Blocks, and the size on disk."""

import itertools
import json
import math
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from run_helpers import BENCHMARK, benchmark, hpf, status_of, study_of

import sweep
from hpfkernel import InputError
from sweep.plan import BLOCK_BYTES, make_plan
from sweep.store.blocks import Blocks

PATHS = {
    "p15": "followers.pq15.p_kw",
    "p16": "followers.pq16.p_kw",
    "unbalance": "loads.*.unbalance",
}


def large_study(lengths, **keys):
    axes = {name: {"set": PATHS[name], "linspace": [0, 1, n]} for name, n in lengths.items()}
    return {"case": str(BENCHMARK), "axes": axes, **keys}


@settings(max_examples=50, deadline=None, derandomize=True, database=None)
@given(st.lists(st.tuples(st.integers(1, 7), st.integers(1, 8)), min_size=1, max_size=3))
def test_blocks_cover_every_case_once(axes):
    blocks = Blocks(*zip(*axes, strict=True))
    covered = np.zeros(blocks.shape, int)
    for number in range(blocks.count):
        np.add.at(covered, blocks.indices(number), 1)
        assert blocks.number(blocks.position(number)) == number
    assert (covered == 1).all()


@pytest.mark.parametrize("order", list(itertools.permutations(PATHS)))
def test_blocks_lie_along_the_setpoints_whatever_the_order_of_the_axes(order):
    lengths = {"p15": 97, "p16": 103, "unbalance": 10}
    plan = make_plan(sweep.Study.from_dict(large_study({name: lengths[name] for name in order})))
    block = dict(zip(order, plan.blocks.block_shape, strict=True))
    assert block["unbalance"] == 1
    assert 500 < math.prod(block.values()) < BLOCK_BYTES / 40_000
    assert plan.blocks.count * math.prod(block.values()) < 1.1 * plan.study.size  # little padding


def test_small_and_expensive_studies_have_blocks_for_several_workers():
    assert make_plan(sweep.Study.from_dict(large_study({"p15": 3000}))).blocks.count >= 8
    slow = benchmark(25).with_values({"solver.method": "toeplitz"})
    assert make_plan(study_of(slow, p=(PATHS["p15"], range(20)))).blocks.count >= 10


@pytest.mark.parametrize("block_size", [0, -1, 2.5, 10**6])
def test_impossible_block_sizes_are_refused(block_size):
    with pytest.raises(InputError, match="block"):
        make_plan(sweep.Study.from_dict(large_study({"p15": 10**6})), block_size)


@pytest.mark.parametrize("tone", [5, 2])
def test_the_dry_run_foretells_the_size(tmp_path, store, on_threads, tone):
    study = large_study({"p15": 200})
    study["axes"]["tone"] = {"set": "sources.substation.harmonics.0.order", "values": [tone]}
    (file := tmp_path / "study.json").write_text(json.dumps(study))
    foretold = json.loads(hpf("run", file, "-o", store, "--dry-run", "--json").stdout)
    assert (foretold["total"], store.exists()) == (200, False)
    hpf("run", file, "-o", store, *on_threads)
    assert status_of(store)["bytes"] == pytest.approx(foretold["bytes_expected"], rel=0.1)
    assert "0 cases left to do" in hpf("run", file, "-o", store, "--dry-run").stdout


def test_planning_a_huge_study_needs_neither_dask_nor_xarray(tmp_path):
    study = large_study({"p15": 1000, "p16": 1000, "unbalance": 100}, store={"variables": ["vuf"]})
    (file := tmp_path / "study.json").write_text(json.dumps(study))
    code = (
        "import sys; sys.argv[0] = 'hpf'; from sweep.cli import main; main(standalone_mode=False);"
        "assert not {'dask', 'xarray', 'zarr'} & set(sys.modules)"
    )
    command = [sys.executable, "-c", code, "run", file, "--dry-run"]
    text = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    assert "100,000,000 cases" in text
    assert "saves 99 % of the 2.0" in text


def test_a_run_that_cannot_fit_says_so_first(tmp_path, store, monkeypatch):
    monkeypatch.setattr("sweep.store.location.Folder.free_bytes", lambda _: 10**9)
    (file := tmp_path / "study.json").write_text(json.dumps(large_study({"p15": 100_000})))
    assert "the disk has 1 GB free" in hpf("run", file, "-o", store, "--dry-run").stderr
    result = hpf("run", file, "-o", store)
    assert (result.exit_code, store.exists()) == (1, False)
    assert "needs about 2.0" in result.stderr
