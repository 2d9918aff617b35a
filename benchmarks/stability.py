"""Time of the stability check and of the simulation, on one core.

    python benchmarks/stability.py [--large]

It prints the table of docs/reference/stability.md, and exits 1 if the benchmark takes over 0.2 s.
"""

import argparse
import os
import statistics
import sys
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import hpfkernel
from hpfkernel.dynamics.model import build_model

CONFIGS = Path(__file__).parents[1] / "configs"
TARGET_SECONDS = 0.2


def feeder(nodes: int, followers: int, capacitance: bool) -> hpfkernel.Case:
    """The benchmark's source and converters on a tree of short cables, with 20 loads."""
    data = hpfkernel.load_case(CONFIGS / "cigre_lv.yaml").to_dict()
    if not capacitance:
        data["line_types"]["UG1"] |= {"c1_nf_per_km": None, "c0_nf_per_km": None}
    data["lines"] = {
        f"L{n}": {"from": f"N{n // 2}", "to": f"N{n}", "type": "UG1", "length_m": 20}
        for n in range(2, nodes + 1)
    }
    data["formers"] = {}
    data["followers"] = {
        f"pq{n}": {"node": f"N{nodes - n}", "type": "lcl60", "p_kw": 4} for n in range(followers)
    }
    data["loads"] = {
        f"z{n}": {"node": f"N{nodes - 2 * n}", "s_kva": 8, "pf": 0.95, "weights": [0.5, 0.3, 0.2]}
        for n in range(20)
    }
    return hpfkernel.Case.from_dict(data)


def cases(large: bool) -> Iterator[tuple[str, hpfkernel.Case]]:
    benchmark = hpfkernel.load_case(CONFIGS / "cigre_lv.yaml")
    yield "benchmark", benchmark
    yield (
        "benchmark, grid-stage `k_fb` 10",
        benchmark.with_values({"converter_types.lcl60.stages.2.k_fb": 10}),
    )
    yield "`weak_grid.yaml`", hpfkernel.load_case(CONFIGS / "weak_grid.yaml")
    if large:
        yield "100 nodes of cable, 10 followers", feeder(100, 10, capacitance=True)
        yield "900 nodes without capacitance, 20 followers", feeder(900, 20, capacitance=False)


def median_seconds(job: Callable[[], object], budget: float = 2.0) -> float:
    times: list[float] = []
    while sum(times) < budget:
        start = time.perf_counter()
        job()
        times.append(time.perf_counter() - start)
    return statistics.median(times)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--large", action="store_true", help="add two large grids; takes minutes")
    print("| case | states | `growth_rate` (1/s) | solve with stability | `validate` |")
    print("| --- | --- | --- | --- | --- |")
    taken = {}
    for name, case in cases(parser.parse_args().large):
        check = partial(hpfkernel.solve, case, stability=True)
        rate = check().growth_rate
        taken[name] = median_seconds(check)
        proof = f"{median_seconds(partial(hpfkernel.validate, case)):.2g} s" if rate < 0 else "-"
        states = build_model(case, outputs=False).size
        print(f"| {name} | {states} | {rate:.4g} | {taken[name]:.2g} s | {proof} |", flush=True)
    if taken["benchmark"] > TARGET_SECONDS:
        sys.exit(f"missed: a benchmark case should take under {TARGET_SECONDS} s")


if __name__ == "__main__":
    main()
