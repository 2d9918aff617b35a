"""The kernel's CPU time on the benchmark grid, alone or in turns with another checkout.

    python benchmarks/kernel.py [--beside OTHER_CHECKOUT]

Each figure is the least of several turns, as this kind of machine drifts.
"""

import argparse
import json
import os
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np

import hpfkernel

ROOT = Path(__file__).resolve().parents[1]
RANDOM = np.random.default_rng(0)
STAGES = "converter_types.lcl60.stages"
TURNS = 5


def least(action: Callable[[], object], rounds: int) -> float:
    action()
    times = []
    for _ in range(rounds):
        started = time.process_time()
        action()
        times.append(time.process_time() - started)
    return min(times)


def batch(
    case: hpfkernel.Case, paths: list[str], low: float, high: float, count: int = 1500
) -> float:
    solver = hpfkernel.BatchSolver(case)
    values = {path: RANDOM.uniform(low, high, count) for path in paths}
    return least(lambda: solver.solve(values), 3) / count


def loop(case: hpfkernel.Case, path: str) -> float:
    return least(lambda: hpfkernel.solve(case.with_values({path: RANDOM.uniform(0.5, 1)})), 30)


def measurements() -> Iterator[tuple[str, float]]:
    case = hpfkernel.load_case(ROOT / "configs" / "cigre_lv.yaml")
    powers = [f"followers.{name}.p_kw" for name in case.followers]
    yield "The four setpoints vary", batch(case, powers, -50, 50)
    yield "All loads vary", batch(case, [f"loads.{name}.scale" for name in case.loads], 0, 1.3)
    yield "A gain varies", batch(case, [f"{STAGES}.2.k_fb"], 0.05, 0.5, 600)
    yield "A loop over `solve`, with a new setpoint", loop(case, "followers.pq15.scale")
    yield "A loop over `solve`, with a new network", loop(case, "loads.z19.scale")
    if not hasattr(hpfkernel, "sensitivity"):
        return
    phases = case.with_values({f"{STAGES}.0.l_mh": [0.3, 0.325, 0.36]})
    axes = case.with_values({f"{STAGES}.2.k_fb": [0.2, 0.4]})
    yield "Unequal phases, the setpoints vary", batch(phases, powers, -50, 50, 600)
    yield "Unequal axes, the setpoints vary", batch(axes, powers, -50, 50, 600)
    yield "One phase's inductance varies", batch(phases, [f"{STAGES}.0.l_mh.2"], 0.3, 0.4, 300)
    yield "One axis's gain varies", batch(axes, [f"{STAGES}.2.k_fb.1"], 0.1, 0.4, 300)
    numbers = list(hpfkernel.sensitivity(case, node="N15").numbers)
    chosen = np.random.default_rng(0).choice(numbers, 100, replace=False).tolist()
    yield (
        "A THD's sensitivity to 100 numbers, with its solve",
        least(lambda: hpfkernel.sensitivity(case, chosen, node="N15"), 5),
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--beside", type=Path)
    parser.add_argument("--once", action="store_true", help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.once:
        return print(json.dumps(dict(measurements())))
    best: dict[Path, dict[str, float]] = {root: {} for root in (ROOT, options.beside) if root}
    for _ in range(TURNS):
        for root, own in best.items():
            environment = os.environ | {"PYTHONPATH": str(root)}
            found = json.loads(
                subprocess.check_output([sys.executable, __file__, "--once"], env=environment)
            )
            own |= {work: min(seconds, own.get(work, np.inf)) for work, seconds in found.items()}
    for work in best[ROOT]:
        cells = (f"{own[work] * 1e6:,.0f} µs" if work in own else "" for own in best.values())
        print(f"| {work} | {' | '.join(cells)} |")


if __name__ == "__main__":
    main()
