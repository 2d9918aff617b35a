"""A small study is solved in the run's own process, as workers would take longer to start."""

import time

import numpy as np

from sweep.errors import RunError
from sweep.plan import Plan
from sweep.runner.progress import Progress
from sweep.runner.worker import Job
from sweep.store.claim import Claim
from sweep.store.survey import Begun, count_new_cases

SMALL_S = 1.0  # by the plan's rough estimate
START_S = 3.0  # about what workers cost; more work than this is handed to them after all


def is_small(plan: Plan, blocks: int) -> bool:
    return blocks * plan.block_seconds < SMALL_S


def solve_alone(
    plan: Plan, numbers: np.ndarray, begun: Begun, claim: Claim, progress: Progress, fail_fast: bool
) -> np.ndarray:
    """Returns the blocks that are left for workers."""
    progress.begin()
    job = Job(plan, claim.location, claim.key, threads=1)
    began = time.monotonic()  # after the solver's imports
    try:
        for done, number in enumerate(numbers.tolist()):
            spent = time.monotonic() - began  # at first mostly on building the network
            if done and spent > START_S / 2 and spent / done * (len(numbers) - done) > START_S:
                return numbers[done:]
            try:
                job.run(number)
            except RunError:
                raise
            except Exception:  # with workers, the other blocks are done and this one is named
                return numbers[done:]
            cases, unsolved = count_new_cases(claim.location, plan.blocks, [number], begun)
            progress.advance(cases, unsolved)
            if unsolved and fail_fast:
                break
    finally:
        job.close()
    return numbers[:0]
