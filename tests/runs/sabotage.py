"""Loaded into workers by the tests. Files in the folder SABOTAGE_ORDERS say what goes wrong.

| file | its number | effect |
| --- | --- | --- |
| hold | how many blocks a worker does | then it makes `held-<pid>` and waits for this to go |
| crash | a block | kills any worker that starts it |
| limit | bytes | the system refuses to write larger files |
"""

import itertools
import os
import resource
import signal
import time
from pathlib import Path

import hpfkernel
from sweep.runner.worker import Job


def dask_setup(worker):
    orders, run, started = Path(os.environ["SABOTAGE_ORDERS"]), Job.files_of, itertools.count()
    hpfkernel.__version__ = os.environ.get("SABOTAGE_VERSION", hpfkernel.__version__)

    def order(name):
        try:
            return int((orders / name).read_text())
        except FileNotFoundError:
            return None

    def sabotaged_run(job, number, *arguments):
        done = next(started)
        while (allowed := order("hold")) is not None and done >= allowed:
            (orders / f"held-{os.getpid()}").touch()
            time.sleep(0.02)
        if number == order("crash"):
            os.kill(os.getpid(), signal.SIGKILL)
        if limit := order("limit"):
            resource.setrlimit(resource.RLIMIT_FSIZE, (limit, limit))
        return run(job, number, *arguments)

    Job.files_of = sabotaged_run
