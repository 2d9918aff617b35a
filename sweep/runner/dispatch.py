"""Handing blocks to Dask in a bounded window, and dealing with the tasks that fail."""

import math
import time
import uuid
from collections import Counter
from contextlib import suppress
from itertools import islice
from typing import Any, Self

import numpy as np

from sweep.cluster import Pool
from sweep.errors import RunError
from sweep.plan import Plan
from sweep.runner.crew import Crew
from sweep.runner.progress import Progress
from sweep.runner.vigil import Vigil
from sweep.runner.worker import NotAdmitted, solve_blocks
from sweep.store.claim import Claim
from sweep.store.survey import Begun, count_new_cases
from sweep.study.axis import label_text
from sweep.wording import duration

TICK_S = 0.05
FIRST_NOTICE_S = 10.0  # without progress; later notices come at longer and longer intervals
MAX_NOTICE_GAP_S = 600.0
TASKS_PER_S = 25  # at 5 ms a task, the scheduler has room for a plan that is wrong several times
TASK_S = 1.5  # by the plan's rough estimate; a task costs its worker a few milliseconds too
LEAST_BLOCK_S = 0.1  # so that tiny blocks, which the user has asked for, are taken singly
MAX_BOUNCES = 10
LEAST_PATIENCE_S = 5.0  # with workers; it takes a few answers to see that they compute
RESCUE_S = 1.0  # between two looks at what stalled workers hold


class Dispatcher:
    """Tasks return nothing: what has been done is read from the store."""

    def __init__(self, pool: Pool, plan: Plan, claim: Claim, progress: Progress) -> None:
        self._pool, self._plan, self._claim, self._progress = pool, plan, claim, progress
        self._crew = Crew(pool.client, plan, claim)
        self._running: dict[Any, tuple[int, ...]] = {}  # each future's blocks
        self._again: list[int] = []
        self._failures: dict[int, str] = {}  # blocks whose task failed, and how
        self._failures_in_a_row = 0
        self._bounces: Counter[int] = Counter()
        self._blocks_left = plan.blocks.count
        self._patience_s = max(pool.patience_s, LEAST_PATIENCE_S)
        self._vigil = Vigil(self._crew, self._patience_s)
        self._rescued: set[Any] = set()  # futures whose blocks have been given out again
        self._next_rescue, self._next_notice = 0.0, FIRST_NOTICE_S

    def __enter__(self) -> Self:
        self._crew.__enter__()
        return self

    def __exit__(self, *_: object) -> None:
        self._vigil.close()
        for future in self._running:
            with suppress(Exception):
                future.release()
        if self._pool.outlives_run:
            self._crew.dismiss()
        self._crew.__exit__()

    def await_worker(self) -> None:
        """Until the workers that are there, at least one, have passed their checks."""
        if self._pool.outlives_run:
            self._submit([()])  # an adaptive cluster starts workers only for tasks
        while not self._crew.has_admitted:
            self._tick()

    def solve(self, numbers: np.ndarray, fail_fast: bool, begun: Begun) -> None:
        """Raises RunError if some block could not be done, after doing all the others."""
        self._blocks_left, self._begun = len(numbers), begun
        self.await_worker()
        self._progress.begin()
        self._vigil.note_progress()
        if not self._work_through(numbers, fail_fast, alone=False):
            return
        # A worker that dies takes the tasks waiting on it along. Alone, only the guilty fail.
        suspects, self._failures = sorted(self._failures), {}
        self._failures_in_a_row = 0
        if self._work_through(np.array(suspects, int), fail_fast, alone=True) and self._failures:
            raise self._give_up()

    def _work_through(self, numbers: np.ndarray, fail_fast: bool, alone: bool) -> bool:
        """False if stopped at an unsolved case."""
        waiting, left = map(int, numbers), len(numbers)
        while left or self._again or self._running:
            threads = max(1, sum(self._crew.threads.values()))
            window = 1 if alone else 32 + 12 * threads
            if len(self._running) <= window // 2:  # many tasks at once cost less than each alone
                tasks: list[tuple[int, ...]] = [(number,) for number in self._again]
                self._again.clear()
                while left and len(tasks) + len(self._running) < window:
                    tasks.append(tuple(islice(waiting, 1 if alone else self._share(left, threads))))
                    left -= len(tasks[-1])
                self._submit(tasks)
            self._tick()
            self._rescue()
            if self._collect() and fail_fast:
                return False
            if self._failures_in_a_row > 4 + 4 * threads:
                raise self._give_up()
        return True

    def _share(self, left: int, threads: int) -> int:
        """Blocks for the next task: several where they end quickly, and fewer towards the end."""
        block_s = self._plan.block_seconds
        for_the_scheduler = threads / TASKS_PER_S / max(block_s, LEAST_BLOCK_S)
        for_the_worker = TASK_S / block_s if block_s > LEAST_BLOCK_S / 2 else 1
        return max(1, min(math.ceil(max(for_the_scheduler, for_the_worker)), left // (2 * threads)))

    def _submit(self, tasks: list[tuple[int, ...]]) -> None:
        if not tasks:
            return
        batch = uuid.uuid4().hex
        keys = [("hpf-blocks-" + batch, index) for index in range(len(tasks))]
        options: dict[str, Any] = {"key": keys, "claim": self._claim.key}
        if (stalled := self._vigil.stalled()) and (sound := self._crew.threads.keys() - stalled):
            options |= {"workers": list(sound), "allow_other_workers": True}
        try:
            futures = self._pool.client.map(solve_blocks, tasks, **options)
        except Exception:
            self._crew.check()
            raise
        self._running.update(zip(futures, tasks, strict=True))

    def _tick(self) -> None:
        time.sleep(TICK_S)
        self._crew.check()
        self._pool.tend(self._blocks_left)
        self._vigil.tick()
        waited, workers = self._vigil.idle_s, len(self._crew.threads)
        self._progress.show(workers, waited)
        patience_s = self._patience_s if workers else self._pool.patience_s
        troubles = self._vigil.troubles() if waited > min(patience_s, self._next_notice) else ""
        cause = troubles or self._pool.advice
        if waited > patience_s:
            lack = "progress" if workers else "worker"
            raise RunError(f"there has been no {lack} for {duration(waited)}; {cause}")
        if waited < FIRST_NOTICE_S:
            self._next_notice = FIRST_NOTICE_S
        elif waited > self._next_notice:
            self._next_notice = waited + min(2 * waited, MAX_NOTICE_GAP_S)
            state = "no progress" if troubles and self._crew.has_admitted else "waiting for workers"
            so_far = f"{duration(waited)} of at most {duration(patience_s)}"
            self._progress.warn(f"{state} ({so_far}); {cause}")

    def _rescue(self) -> None:
        """Give the blocks of stalled workers to others too. Whoever ends first has done them."""
        if time.monotonic() < self._next_rescue:
            return
        self._next_rescue = time.monotonic() + RESCUE_S
        stalled = self._vigil.stalled()
        if not stalled or not self._crew.threads.keys() - stalled:
            return
        keys = self._crew.tasks_on(stalled)
        if stuck := {future for future in self._running if future.key in keys} - self._rescued:
            self._rescued |= stuck
            self._progress.warn(f"{self._vigil.troubles()}; the other workers take over")
            self._submit([*{self._running[future] for future in stuck}])

    def _collect(self) -> int:
        """Take in the tasks that have ended. Returns how many of their cases were unsolved."""
        written: list[int] = []
        for future in [future for future in self._running if future.status != "pending"]:
            if (numbers := self._running.pop(future, None)) is None:
                continue
            rivals = [f for f, n in self._running.items() if n == numbers] if self._rescued else []
            # A task is lost if its worker left after it was done; Dask would redo it.
            if future.status in ("finished", "lost"):
                written += numbers
                for needless in (future, *rivals):
                    needless.release()
                    self._running.pop(needless, None)
                    self._rescued.discard(needless)
            elif all(rival in self._rescued for rival in rivals):
                for rival in rivals:
                    rival.release()
                    del self._running[rival]
                self._note_failure(future, numbers)
        if not written:
            return 0
        self._failures_in_a_row = 0
        self._vigil.note_progress()
        self._blocks_left -= len(written)
        location, blocks = self._claim.location, self._plan.blocks
        cases, unsolved = count_new_cases(location, blocks, written, self._begun)
        self._progress.advance(cases, unsolved)
        return unsolved

    def _note_failure(self, future: Any, numbers: tuple[int, ...]) -> None:
        from distributed import KilledWorker

        self._crew.check()
        if future.status == "cancelled":
            raise RunError("the scheduler has dropped the run's tasks; was the cluster restarted?")
        error = future.exception(timeout=60)
        if isinstance(error, RunError):
            raise RunError(str(error))
        if isinstance(error, NotAdmitted):
            self._bounces.update(numbers)
            if any(self._bounces[number] > MAX_BOUNCES for number in numbers):
                raise RunError("a worker takes tasks, but cannot be reached to be checked")
            self._crew.admit_again()
            self._again.extend(numbers)
        elif numbers:
            killed = isinstance(error, KilledWorker)
            how = "its worker died" if killed else f"{type(error).__name__}: {error}"
            self._failures |= dict.fromkeys(numbers, how)
            self._failures_in_a_row += 1
            self._progress.warn(f"a task failed at {self._describe(numbers[0])}: {how}")

    def _give_up(self) -> RunError:
        cases = sum(map(self._plan.blocks.size, self._failures))
        lines = [f"\n  {self._describe(n)}: {how}" for n, how in islice(self._failures.items(), 5)]
        return RunError(
            f"the tasks of {cases:,} cases keep failing, so those stay pending "
            f"(workers die most often for lack of memory):{''.join(lines)}"
        )

    def _describe(self, number: int) -> str:
        """A block by the labels of its first and last case."""
        study = self._plan.study
        coordinates, parts = study.coordinates(), []
        for dim, span in zip(study.dims, self._plan.blocks.ranges(number), strict=True):
            ends = dict.fromkeys(label_text(coordinates[dim][1][i]) for i in (span[0], span[-1]))
            parts.append(f"{dim} = {' to '.join(ends)}")
        return ", ".join(parts) or "the only case"
