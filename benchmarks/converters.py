"""Converters with a PLL and a DC link beside OpenDSS, on one core.

    python benchmarks/converters.py [--feeder LVTestCase/Master.dss]

In OpenDSS each converter is a load of constant power. Times are the processor's.
"""

import argparse
import os
import shutil
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = "1"
os.environ["OPENDSSDIRECT_PY_USE_NUMPY"] = "1"

import numpy as np
from peer import Peer, benchmark_commands

import hpfkernel

ROOT = Path(__file__).resolve().parents[1]
RANDOM = np.random.default_rng(0)
ROUNDS = 5
LOOPS = {
    "pll": {"natural_hz": 20},
    "v_filter_s": 0.02,
    "dc_link": {"v_dc_v": 750, "c_uf": 3000, "k_fb": 150, "t_fb_s": 0.05},
}


def seconds(action: Callable[[], object]) -> float:
    start = time.process_time()
    action()
    return time.process_time() - start


def race(work: str, case: hpfkernel.Case, values: dict, peer: Peer, turns: int) -> None:
    """The best of rounds in which the two take turns."""
    solver, count = hpfkernel.BatchSolver(case), len(next(iter(values.values())))
    assert (solver.solve(values).status == hpfkernel.Status.CONVERGED).all()
    edit = peer.editor([name.lower() for name in case.followers], RANDOM)
    rounds = [
        (
            seconds(lambda: solver.solve(values)) / count,
            seconds(lambda: peer.seconds_per_case(edit, turns)) / turns,
        )
        for _ in range(ROUNDS)
    ]
    ours, theirs = 1e6 * np.min(rounds, axis=0)
    print(f"{work}: {theirs / ours:.1f}x ({ours:,.0f} µs a case against {theirs:,.0f})")


def benchmark_grid(scratch: Path) -> None:
    plain = hpfkernel.load_case(ROOT / "configs" / "cigre_lv.yaml")
    case = plain.with_values({f"converter_types.lcl60.{key}": x for key, x in LOOPS.items()})
    values = {f"followers.{name}.p_kw": RANDOM.uniform(-50, 50, 600) for name in case.followers}
    peer = Peer(benchmark_commands(plain), scratch)
    race("Benchmark grid, a PLL and a DC link in every follower", case, values, peer, 60)
    case = case.with_values({"converter_types.lcl60.dc_link.compensated": False})
    race("The same, not compensated", case, values, peer, 60)


def european_feeder(scratch: Path, master: Path) -> None:
    """An inverter beside each of its 55 loads."""
    copy = shutil.copytree(master.parent, scratch / "feeder") / master.name
    feeder = hpfkernel.import_opendss(copy).case
    followers = {
        f"pv_{name}": {"node": load.node, "phases": load.phases[0], "type": "pv", "p_kw": 2}
        for name, load in feeder.loads.items()
    }
    kind = {"datasheet": {"s_kva": 4, "v_ln_v": 240, "switching_khz": 20}}
    added = {"h_max": 25, "converter_types": {"pv": kind}, "followers": followers}
    case = hpfkernel.Case.from_dict(feeder.to_dict() | added)
    commands = [f'redirect "{copy}"', "batchedit monitor..* enabled=no"]
    commands += ["batchedit energymeter..* enabled=no"] + [
        f"new load.{name} bus1={pv.node}.{'abc'.index(pv.phases) + 1} phases=1 kv=0.24 kw=-2 kvar=0"
        for name, pv in case.followers.items()
    ]
    values = {f"followers.{name}.p_kw": RANDOM.uniform(0, 4, 64) for name in followers}
    work = f"European LV feeder, {len(followers)} single-phase inverters"
    race(work, case, values, Peer(commands, scratch), 3)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--feeder", type=Path, help="Master.dss of the European LV test feeder")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        benchmark_grid(Path(scratch))
        if options.feeder:
            european_feeder(Path(scratch), options.feeder)


if __name__ == "__main__":
    main()
