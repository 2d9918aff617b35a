"""What runs on a Dask worker: the checks when it joins a run, and the solving of blocks.

A study may be large, so each worker gets it once, on admission, and a task is only block numbers.
"""

import asyncio
import pickle
import queue
import threading
import time
import uuid
from collections.abc import Callable, Sequence
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import ExitStack
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

import hpfkernel
from sweep.errors import RunError
from sweep.plan import Plan
from sweep.store.derived import stored_rows
from sweep.store.location import ClaimLost, Location
from sweep.store.resume import take_back
from sweep.store.rows import Rows, read_rows
from sweep.store.variables import CONVERGED, PENDING, REASON, STATUS, VARIABLES
from sweep.store.write import write_block

ADMISSION_S = 10.0  # how long a task waits for its worker to be admitted
SIGHT_S = 3.0  # how long a network file system may take to show a new folder
LEASE_S = 600.0  # a killed run cannot dismiss its job, so a job that is not renewed is dropped


class NotAdmitted(Exception):
    """A task reached a worker that does not have its study."""


class Job:
    """One run's plan, as one worker process holds it."""

    def __init__(self, plan: Plan, location: Location, claim: str, threads: int) -> None:
        self.plan, self.location, self.claim = plan, location, claim
        self._solvers: queue.LifoQueue[hpfkernel.BatchSolver] = queue.LifoQueue()
        self._solvers.put(self._new_solver())
        self._searcher = None
        if plan.study.search:
            from sweep.runner.searching import Searcher  # with xarray, which is slow to import

            self._searcher = Searcher(plan)
        self._writers = threading.BoundedSemaphore(threads)
        self._blas = ThreadpoolController()  # after the solver has loaded its libraries
        self._first_limit = self._blas.limit(limits=1)

    def close(self) -> None:
        self._first_limit.restore_original_limits()

    def run(
        self,
        number: int,
        make_way: Callable[[], None] | None = None,
        writer: Executor | None = None,
    ) -> "Future[None] | None":
        """Solve and store a block. The next one can compute while the disk works, in two ways.

        `make_way` is called to let another task in. A `writer` takes the writing off this thread.
        """
        self._blas.limit(limits=1)
        rows = self._complete(number)
        if writer:
            return writer.submit(self._write, number, rows, None)
        self._write(number, rows, make_way)
        return None

    def _write(self, number: int, rows: Rows, make_way: Callable[[], None] | None) -> None:
        plan = self.plan
        with ExitStack() as stack:

            def on_wait() -> None:
                rows.clear()
                if make_way:
                    stack.enter_context(self._writers)  # so a slow disk cannot pile up blocks
                    make_way()

            try:
                write_block(
                    self.location, self.claim, plan.layout, plan.blocks, number, rows, on_wait
                )
            except OSError as error:
                raise RunError(f"cannot write to {self.location}: {error}") from error
            except ClaimLost as lost:
                take_back(self.location, plan.layout, plan.blocks, lost.landed)
                raise

    def _new_solver(self) -> "hpfkernel.BatchSolver":
        study, line_currents = self.plan.study, self.plan.layout.needs_line_currents
        return hpfkernel.BatchSolver(
            study.case, study.stability, line_currents, modes=study.storage.modes
        )

    def _complete(self, number: int) -> Rows:
        """A block's rows: those that are stored, and the others solved."""
        plan, layout, stored = self.plan, self.plan.layout, None
        indices = plan.blocks.indices(number)
        if number in plan.begun:
            stored = read_rows(self.location, layout, plan.blocks, number, layout.written_shape)
        if stored is None:
            return self._solve(indices, plan.blocks.size(number))
        if len(pending := np.flatnonzero(stored[STATUS.name] == PENDING)):
            for name, rows in self._solve([at[pending] for at in indices], len(pending)).items():
                stored[name] = stored[name].copy()
                stored[name][pending] = rows
        return stored

    def _solve(self, indices: Sequence[np.ndarray], size: int) -> Rows:
        try:
            solver = self._solvers.get_nowait()
        except queue.Empty:
            solver = self._new_solver()
        if self._searcher:
            rows = self._searcher.rows(solver, indices, size, self._rows_of)
        else:
            rows = self._in_batches(solver, indices, size)
        self._solvers.put(solver)
        return rows

    def _in_batches(
        self, solver: "hpfkernel.BatchSolver", indices: Sequence[np.ndarray], size: int
    ) -> Rows:
        plan = self.plan
        step = -(-size // -(-size // plan.batch_size))  # batches of equal size
        parts: dict[str, list[np.ndarray]] = {}
        for start in range(0, size, step):
            values = plan.study.values_at([axis[start : start + step] for axis in indices])
            count = min(step, size - start)
            for name, rows in self._rows_of(solver.solve(values, plan.study.h_max)).items():
                # Cases in which nothing is set come back as one.
                parts.setdefault(name, []).append(rows if values else rows.repeat(count, axis=0))
        return {
            name: rows[0] if len(rows) == 1 else np.concatenate(rows)
            for name, rows in parts.items()
        }

    def _rows_of(self, batch: "hpfkernel.Batch") -> Rows:
        layout = self.plan.layout
        self._check_ratings(batch)
        return {
            variable.name: layout.select(
                variable, stored_rows(variable.name, layout.study.case, batch)
            )
            for variable in (*layout.solved_variables, REASON)
        }

    def _check_ratings(self, batch: "hpfkernel.Batch") -> None:
        """Wrong nominal voltages in the store would make every per-unit value wrong."""
        layout = self.plan.layout
        if not layout.ratings_vary:
            ratings = layout.select(VARIABLES["nominal_voltage"], batch.nominal_voltage)
            if (ratings != layout.nominal_voltages)[batch.status == CONVERGED].any():
                raise RunError("an axis changes nominal voltages in a way that a store cannot hold")


_jobs: dict[str, Job | None] = {}  # by claim; None once its run has ended
_renewed: dict[str, float] = {}
_admissions = threading.Condition()
_blocks_written = 0


def blocks_written() -> int:
    return _blocks_written


def is_paused(dask_worker: Any) -> bool:
    return dask_worker.status.name == "paused"


def software_version() -> str:
    return f"{hpfkernel.__version__} (results version {hpfkernel.RESULTS_VERSION})"


async def admit(version: str, claim: str, payload: bytes, dask_worker: Any) -> str | None:
    """Check this worker and give it the job. Returns the key of a file that it has written.

    None means that it cannot work yet.
    """
    if software_version() != version:
        raise RunError(f"it has hpf-sweep {software_version()}, and this run has {version}")
    if is_paused(dask_worker):
        return None
    return await asyncio.to_thread(_admit, claim, payload, dask_worker.state.nthreads)


def _admit(claim: str, payload: bytes, threads: int) -> str:
    plan, location = pickle.loads(payload)  # from the run's own client, like any Dask task
    probe, deadline = f"{claim}/probe-{uuid.uuid4().hex}", time.monotonic() + SIGHT_S
    while True:
        try:
            location.commit(claim, {probe: [b"."]})
            break
        except ClaimLost:
            if time.monotonic() > deadline:
                raise RunError(unshared(location)) from None
            time.sleep(0.2)
        except OSError as error:
            raise RunError(f"it cannot write to {location.address}: {error}") from error
    job = _jobs.get(claim) or Job(plan, location, claim, threads)
    with _admissions:
        if _jobs.setdefault(claim, job) is not job:
            job.close()
        renew(claim)
        _admissions.notify_all()
    return probe


def unshared(location: Location) -> str:
    return (
        f"it does not see the same store at {location.address}; "
        "use a path that is shared with every worker, or an object store"
    )


def dismiss(claim: str) -> None:
    with _admissions:
        if job := _jobs.get(claim):
            job.close()
        _jobs[claim] = None
        renew(claim)
        _admissions.notify_all()


def renew(claim: str) -> None:
    """Keep this run's job, and drop those of dead runs. Live ones stay, however many they are."""
    with _admissions:
        _renewed[claim] = now = time.monotonic()
        for dead in [other for other, last in _renewed.items() if now - last > LEASE_S]:
            del _renewed[dead]
            _jobs.pop(dead, None)


def solve_blocks(numbers: Sequence[int], claim: str) -> None:
    """The task."""
    global _blocks_written
    with _admissions:
        if not _admissions.wait_for(lambda: claim in _jobs, ADMISSION_S):
            raise NotAdmitted
    with ThreadPoolExecutor(1) as writer:
        earlier = None
        for number in numbers:
            if not (job := _jobs.get(claim)):
                raise NotAdmitted  # its run has ended, or was taken for dead
            later = job.run(number, _make_way, None if number == numbers[-1] else writer)
            if earlier:
                earlier.result()  # so a slow disk cannot pile up blocks
            earlier = later
            _blocks_written += 1


def _make_way() -> None:
    from distributed import get_worker, secede

    # A closing worker waits for this thread while it holds a lock that `secede` needs.
    if get_worker().status.name == "running":
        secede()
