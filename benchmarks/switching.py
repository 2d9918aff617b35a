"""Processor time for drawing devices' `in_service`, beside drawing the followers' `p_kw`."""

import time
from pathlib import Path

import numpy as np

import hpfkernel

CASES = 600
case = hpfkernel.load_case(Path(__file__).parents[1] / "configs" / "cigre_lv.yaml")
random = np.random.default_rng(0)
DRAWS = {
    "followers.*.p_kw": lambda: random.uniform(0, 50, CASES),
    "followers.*.in_service": lambda: random.random(CASES) < 0.5,
    "followers.*.in_service loads.*.in_service": lambda: random.random(CASES) < 0.5,
}

for patterns, draw in DRAWS.items():
    paths = [each.path for pattern in patterns.split() for each in case.parameters(pattern)]
    solver, seconds = hpfkernel.BatchSolver(case), []
    for _ in range(4):
        values, began = {path: draw() for path in paths}, time.process_time()
        assert (solver.solve(values).status == 1).all()
        seconds.append(time.process_time() - began)
    first, later = (1e3 * each / CASES for each in (seconds[0], min(seconds[1:])))
    print(f"{patterns}: {first:.3f} ms a case in the first batch, then {later:.3f}")
