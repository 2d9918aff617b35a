"""What runs on a Dask worker: the checks when it joins a run, and the solving of blocks.

A study may be large, so each worker gets it once, on admission, and a task is only block numbers.
"""

import asyncio
import pickle
import queue
import threading
import time
import uuid
from collections.abc import Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

import hpfkernel
from sweep.errors import RunError
from sweep.plan import Plan
from sweep.store.derived import stored_rows
from sweep.store.location import ClaimLost, Files, Location
from sweep.store.resume import take_back
from sweep.store.rows import Rows, read_rows
from sweep.store.variables import CONVERGED, PENDING, REASON, STATUS, VARIABLES
from sweep.store.write import block_files

ADMISSION_S = 10.0  # how long a task waits for its worker to be admitted
SIGHT_S = 3.0  # how long a network file system may take to show a new folder
WRITES_BEHIND = 2  # blocks of a thread: one keeps the disk busy while the other waits for syncs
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
        self._turns = threading.BoundedSemaphore(threads * WRITES_BEHIND)
        self._writers = ThreadPoolExecutor(threads * WRITES_BEHIND)
        self._blas = ThreadpoolController()  # after the solver has loaded its libraries
        self._first_limit = self._blas.limit(limits=1)

    def close(self) -> None:
        self._first_limit.restore_original_limits()

    def run(self, number: int) -> None:
        """Solve and store a block."""
        self.write(self.files_of(number))

    def files_of(self, number: int) -> Sequence[Files]:
        """Solve a block."""
        self._blas.limit(limits=1)
        try:
            solver = self._solvers.get_nowait()
        except queue.Empty:
            solver = self._new_solver()
        rows = self._complete(solver, number)
        files = block_files(self.plan.layout, self.plan.blocks, number, rows)
        self._solvers.put(solver)  # only now, as the rows lie in its memory
        return files

    def write(self, steps: Sequence[Files]) -> None:
        try:
            self.location.commit(self.claim, *steps)
        except OSError as error:
            raise RunError(f"cannot write to {self.location}: {error}") from error
        except ClaimLost as lost:
            take_back(self.location, self.plan.layout, self.plan.blocks, lost.landed)
            raise

    def write_behind(self, steps: Sequence[Files]) -> "Future[None]":
        """While the next block is solved. It waits for its turn, so a slow disk piles up none."""
        self._turns.acquire()
        write = self._writers.submit(self.write, steps)
        write.add_done_callback(lambda _: self._turns.release())
        return write

    def _new_solver(self) -> "hpfkernel.BatchSolver":
        study, line_currents = self.plan.study, self.plan.layout.needs_line_currents
        return hpfkernel.BatchSolver(
            study.case, study.stability, line_currents, modes=study.storage.modes
        )

    def _complete(self, solver: "hpfkernel.BatchSolver", number: int) -> Rows:
        """A block's rows: those that are stored, and the others solved."""
        plan, layout, stored = self.plan, self.plan.layout, None
        indices = plan.blocks.indices(number)
        if number in plan.begun:
            stored = read_rows(self.location, layout, plan.blocks, number, layout.written_shape)
        if stored is None:
            return self._solve(solver, indices, plan.blocks.size(number))
        if len(pending := np.flatnonzero(stored[STATUS.name] == PENDING)):
            solved = self._solve(solver, [at[pending] for at in indices], len(pending))
            for name, rows in solved.items():
                stored[name] = stored[name].copy()
                stored[name][pending] = rows
        return stored

    def _solve(
        self, solver: "hpfkernel.BatchSolver", indices: Sequence[np.ndarray], size: int
    ) -> Rows:
        """Cases that share a network go into the same batch."""
        if self._searcher:
            return self._searcher.rows(solver, indices, size, self._rows_of)
        plan, whole = self.plan, Rows()
        batches = -(-size // plan.batch_size)
        networks = [indices[axis] for axis in plan.network_axes if batches > 1]
        for cases in np.array_split(np.lexsort([np.arange(size), *networks]), batches):
            values = plan.study.values_at([axis[cases] for axis in indices])
            found = self._rows_of(solver.solve(values, plan.study.h_max, reuse=True))
            if values and batches == 1:
                return found
            for name, rows in found.items():  # cases in which nothing is set come back as one
                if name not in whole:
                    whole[name] = np.empty_like(rows, shape=(size, *rows.shape[1:]))
                whole[name][cases] = rows
        return whole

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
            location.commit(claim, {probe: b"."})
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
    writes: list[Future[None]] = []
    try:
        for number in numbers:
            if not (job := _jobs.get(claim)):
                raise NotAdmitted  # its run has ended, or was taken for dead
            if any(write.done() and write.exception() for write in writes):
                break
            writes.append(job.write_behind(job.files_of(number)))
            _blocks_written += 1
        _make_way()
    finally:
        wait(writes)
    for write in writes:
        write.result()


def _make_way() -> None:
    """Let the next task compute while this one waits for the disk."""
    from distributed import get_worker, secede

    # A closing worker waits for this thread while it holds a lock that `secede` needs.
    if get_worker().status.name == "running":
        secede()
