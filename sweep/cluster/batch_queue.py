"""Workers in the jobs of a batch queue, which dask-jobqueue submits.

Dask's own `adapt` goes by the tasks it has been given, and a run gives it only a window of them.
So the number of jobs is kept here, from the blocks that are left.
"""

import asyncio
import itertools
import logging
import math
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from hpfkernel.files import read_document, require
from sweep.cluster import slurm
from sweep.cluster.description import CLUSTER_CLASSES, ClusterFile
from sweep.cluster.pool import LOOPBACK, Pool
from sweep.errors import RunError

BLOCKS_PER_WORKER = 10  # an adaptive cluster asks for no worker that would get fewer
ADJUST_S = 1.0
ABSENCE_S = 10.0  # a job without workers for this long has ended; a restart is quicker
RESUBMIT_S = 60.0  # after the queue has refused a job
OUTAGE_S = 600.0  # how long a queue that has given workers may refuse every job
INQUIRY_S = 20.0  # between two questions to the queue
MAX_STILLBORN = 3
CANCEL_S = 60


class QueuePool(Pool):
    patience_s = 24 * 3600.0
    outlives_run = False

    def __init__(self, path: str) -> None:
        super().__init__()
        self.file = read_document(path).validate(ClusterFile)
        self.advice = f"look at the queue, and at the jobs' logs in {self.file.log_directory}"
        self._class = getattr(require("dask_jobqueue", "cluster"), CLUSTER_CLASSES[self.file.kind])
        if self.file.tls:
            require("cryptography", "cluster")
        self._last_seen: dict[str, float] = {}  # when each job last had a worker
        self._next_adjustment = self._next_inquiry = 0.0
        self._stillborn_in_a_row = 0
        # Dask would reuse a name, and 15 s after losing a worker it cancels the job of that name.
        self._names = (f"job{number}" for number in itertools.count())
        self._refused_since: float | None = None

    def __str__(self) -> str:
        return f"a {self.file.kind} queue"

    def job_script(self) -> str:
        """As it would be submitted, apart from the scheduler's address and the TLS files."""
        arguments = {**self.file.job_arguments(), "interface": self.file.interface}
        missing = [path for path in _lineage(self.file.log_directory) if not path.exists()]
        try:
            return self._class.job_cls("SCHEDULER", name="NAME", **arguments).job_script()
        finally:
            for path in missing:  # dask-jobqueue makes the folder, and a dry run writes nothing
                with suppress(OSError):
                    path.rmdir()

    @contextmanager
    def started(self, blocks: int) -> Iterator[None]:
        file = self.file
        Path(file.log_directory).mkdir(parents=True, exist_ok=True)
        options = {"dashboard": False, "dashboard_address": f"{LOOPBACK}:0"}
        job_class = self._class.job_cls
        with tempfile.TemporaryDirectory(prefix=".tls-", dir=file.log_directory) as private:
            try:
                self._cluster = self._class(
                    security=_security(Path(private)) if file.tls else None,
                    job_cls=slurm.job_class(job_class) if file.kind == "slurm" else job_class,
                    interface=file.interface,
                    scheduler_options=options | ({"host": file.host} if file.host else {}),
                    silence_logs=logging.CRITICAL,
                    **file.job_arguments(),
                )
            except (ValueError, RuntimeError) as error:
                raise RunError(f"cannot start a scheduler for {self}: {error}") from error
            try:
                self._cluster.scheduler.add_plugin(_on_arrival(self._see), name="hpf-arrivals")
                with self._connected(self._cluster.scheduler_address, self._cluster.security):
                    self.tend(blocks)
                    yield
            finally:
                with suppress(Exception):
                    self._cluster.close(timeout=CANCEL_S)

    def wanted_jobs(self, blocks_left: int) -> int:
        useful = math.ceil(blocks_left / (BLOCKS_PER_WORKER * self.file.cores))
        return max(1, self.file.jobs.minimum, min(useful, self.file.jobs.maximum))

    def tend(self, blocks_left: int) -> None:
        if time.monotonic() >= self._next_adjustment:
            self._next_adjustment = time.monotonic() + ADJUST_S
            self._cluster.sync(self._adjust, self.wanted_jobs(blocks_left))

    async def _adjust(self, wanted: int) -> None:
        """Replace the jobs that have ended, and give back waiting or idle ones beyond `wanted`."""
        cluster = self._cluster
        stillborn = await self._stillborn_jobs()
        workers = cluster.scheduler.workers.values()
        for worker in workers:
            self._see(worker)
        busy = {self._job_of(worker) for worker in workers if worker.processing}
        jobs, now = list(cluster.worker_spec), time.monotonic()
        ended = [job for job in jobs if now - self._last_seen.get(job, now) > ABSENCE_S] + stillborn
        spare = sorted(set(jobs) - busy - set(ended), key=self._last_seen.__contains__)
        surplus = spare[: max(0, len(jobs) - len(ended) - wanted)]
        for job in ended + surplus:
            del cluster.worker_spec[job]
        for job in itertools.islice(self._names, max(0, wanted - len(cluster.worker_spec))):
            cluster.worker_spec[job] = cluster.new_spec
        if cluster.worker_spec.keys() != cluster.workers.keys():
            await self._cancel_and_submit()

    def _job_of(self, worker: Any) -> str:
        return worker.name if self.file.cores == 1 else str(worker.name).rpartition("-")[0]

    def _see(self, worker: Any) -> None:
        job = self._job_of(worker)
        if job not in self._last_seen:
            self._stillborn_in_a_row = 0
        self._last_seen[job] = time.monotonic()

    async def _stillborn_jobs(self) -> list[str]:
        """Jobs that have left the queue without ever bringing a worker. Only Slurm is asked."""
        unseen = self._cluster.workers.keys() - self._last_seen.keys()
        if self.file.kind != "slurm" or not unseen or time.monotonic() < self._next_inquiry:
            return []
        self._next_inquiry = time.monotonic() + INQUIRY_S
        jobs = {self._cluster.workers[name]: name for name in unseen}
        departed = await asyncio.to_thread(slurm.departed, jobs)
        gone = [jobs[job] for job in departed if jobs[job] not in self._last_seen]
        self._stillborn_in_a_row += len(gone)
        if self._stillborn_in_a_row >= MAX_STILLBORN and not self._cluster.scheduler.workers:
            folder = self.file.log_directory
            raise RunError(f"the jobs end without starting a worker; their logs are in {folder}")
        return gone

    async def _cancel_and_submit(self) -> None:
        """Make the queue's jobs those of `worker_spec`."""
        cluster = self._cluster
        try:
            await cluster
            self._refused_since = None
        except (OSError, RuntimeError, ValueError) as error:
            # Not by `scale_down`, which may submit again, and be refused again.
            for name in [name for name, job in cluster.workers.items() if job.job_id is None]:
                del cluster.workers[name], cluster.worker_spec[name]
            self._refused_since = self._refused_since or time.monotonic()
            may_pass = self._last_seen and time.monotonic() - self._refused_since < OUTAGE_S
            if not (cluster.worker_spec or may_pass):
                command = cluster.job_cls.submit_command
                raise RunError(f"cannot submit a job with {command}: {error}".strip()) from None
            self._next_adjustment = time.monotonic() + RESUBMIT_S


def _security(private: Path) -> Any:
    """The keys of Dask's configuration, or else new ones in a folder that only the user reads.

    Whoever reaches an open scheduler can run code as its user.
    """
    import dask
    from distributed import Security

    if dask.config.get("distributed.comm.tls.ca-file", None):
        return Security()
    made, cert, key = Security.temporary(), private / "cert.pem", private / "key.pem"
    cert.write_text(str(made.tls_worker_cert))
    key.write_text(str(made.tls_worker_key))
    files = {
        f"tls_{role}_{path.stem}": str(path)
        for role in ("client", "scheduler", "worker")
        for path in (cert, key)
    }
    return Security(require_encryption=True, tls_ca_file=str(cert), **files)


def _on_arrival(see: Callable[[Any], None]) -> Any:
    """A worker may come and go between two adjustments."""
    from distributed import SchedulerPlugin

    class Arrivals(SchedulerPlugin):
        def add_worker(self, scheduler: Any, worker: str) -> None:
            see(scheduler.workers[worker])

    return Arrivals()


def _lineage(folder: str) -> list[Path]:
    return [Path(folder), *Path(folder).parents]
