"""Workers on this machine, for the length of one run.

They are plain subprocesses. Dask's own are made by `multiprocessing`, which runs the user's
script again in each unless it has a `__main__` guard.
"""

import logging
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

from hpfkernel.files import InputError
from sweep.cluster.pool import CLOSE_S, LOOPBACK, Pool
from sweep.errors import RunError

MAX_WORKERS = 1024
MAX_FAILED_STARTS = 3

# Dask's watch over itself wakes each process 150 times a second, on cores that the workers need.
_QUIET = {"distributed.worker.profile.enabled": False, "distributed.admin.tick.interval": "1s"}
_ENVIRONMENT = {
    **dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1"),
    **{f"DASK_{key.upper().replace('.', '__')}": str(value) for key, value in _QUIET.items()},
}


class LocalPool(Pool):
    advice = "is this machine short of memory, or very busy?"
    outlives_run = False

    def __init__(self, workers: int | None = None) -> None:
        super().__init__()
        if workers is not None and not (isinstance(workers, int) and 1 <= workers <= MAX_WORKERS):
            raise InputError(f"workers must be from 1 to {MAX_WORKERS}, not {workers!r}")
        self._wanted, self.is_optional = workers, workers is None
        self._processes: list[subprocess.Popen[bytes]] = []
        self._failed_starts = 0

    def __str__(self) -> str:
        return "this machine"

    @contextmanager
    def started(self, blocks: int) -> Iterator[None]:
        with ExitStack() as stack:
            self._scratch = stack.enter_context(
                tempfile.TemporaryDirectory(prefix="hpf-", ignore_cleanup_errors=True)
            )
            stack.callback(self._stop_workers)
            # The workers load their libraries while the scheduler starts.
            for _ in range(min(self._wanted or usable_cores(), blocks)):
                self._processes.append(self._spawn())
            self._address = stack.enter_context(_scheduler())
            stack.enter_context(self._connected(self._address))
            stack.callback(self._stop_workers)  # first, or the scheduler would wait for them
            for process in self._processes:
                self._direct(process)
            yield

    def tend(self, blocks_left: int) -> None:
        for index, process in enumerate(self._processes):
            if process.poll() is not None:
                _end(process)
                self._failed_starts += process.returncode == 1  # an exception, not a signal
                if self._failed_starts > MAX_FAILED_STARTS * len(self._processes):
                    raise RunError("the worker processes do not start; their messages are above")
                self._processes[index] = self._spawn()
                self._direct(self._processes[index])

    def _spawn(self) -> "subprocess.Popen[bytes]":
        # The same modules as here, and none from the current folder that this process lacks.
        path = os.pathsep.join(entry or os.curdir for entry in map(str, sys.path))
        return subprocess.Popen(
            [sys.executable, "-P", "-m", "sweep.cluster.local_worker", self._scratch],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            bufsize=0,
            start_new_session=True,  # Ctrl-C is for the run to handle, also while they start
            env={**os.environ, **_ENVIRONMENT, "PYTHONPATH": path},
        )

    def _direct(self, process: "subprocess.Popen[bytes]") -> None:
        assert process.stdin is not None
        with suppress(OSError):  # it has died, and `tend` replaces it
            process.stdin.write(f"{self._address}\n".encode())

    def _stop_workers(self) -> None:
        for process in self._processes:
            process.kill()
        while self._processes:
            _end(self._processes.pop())


def usable_cores() -> int:
    """Dask counts those that this process is bound to, and not every Slurm binds its jobs."""
    from dask.system import CPU_COUNT

    granted = os.environ.get("SLURM_CPUS_ON_NODE", "")
    return min(CPU_COUNT, int(granted) or CPU_COUNT) if granted.isdecimal() else CPU_COUNT


def _end(process: "subprocess.Popen[bytes]") -> None:
    assert process.stdin is not None
    process.stdin.close()
    process.wait()


@contextmanager
def _scheduler() -> Iterator[str]:
    import dask
    from distributed import LocalCluster

    with dask.config.set(_QUIET):
        cluster = LocalCluster(
            n_workers=0,
            host=LOOPBACK,
            dashboard_address=f"{LOOPBACK}:0",  # with None, its HTTP server listens everywhere
            silence_logs=logging.CRITICAL,
            scheduler_kwargs={"dashboard": False, "allowed_failures": 1},
        )
    try:
        yield cluster.scheduler_address
    finally:
        with suppress(Exception):
            cluster.close(timeout=CLOSE_S)
