"""What is asked of Slurm beyond submitting: which of our jobs it still has."""

import os
import re
import subprocess
from collections import defaultdict
from collections.abc import Iterable
from typing import Any

ANSWER_S = 30


def job_class(base: Any) -> Any:
    """dask-jobqueue's job, but aware that a directive can send it to another cluster."""

    class Job(base):
        cluster_option: tuple[str, ...] = ()

        def _job_id_from_submit_output(self, out: str) -> str:
            if found := re.search(r"\d(?: on cluster |;)([\w.-]+)", out):
                self.cluster_option = (f"--clusters={found[1]}",)
                self.cancel_command = f"{base.cancel_command} {self.cluster_option[0]}"
            return super()._job_id_from_submit_output(out)

    return Job


def departed(jobs: Iterable[Any]) -> list[Any]:
    """Those that Slurm has no more. It is asked by id, as a directive can rename a job."""
    by_cluster = defaultdict(list)
    for job in jobs:
        if job.job_id is not None:
            by_cluster[job.cluster_option].append(job)
    gone = []
    for option, some in by_cluster.items():
        if (queued := _queued([job.job_id for job in some], option)) is not None:
            gone += [job for job in some if job.job_id not in queued]
    return gone


def _queued(ids: list[str], options: tuple[str, ...]) -> list[str] | None:
    """None if Slurm does not answer."""
    command = ["squeue", "--noheader", "--all", "--format=%A", f"--jobs={','.join(ids)}", *options]
    # A user's own defaults, such as SQUEUE_STATES=RUNNING, would hide jobs.
    environment = {key: value for key, value in os.environ.items() if not key.startswith("SQUEUE_")}
    try:
        done = subprocess.run(
            command, capture_output=True, text=True, timeout=ANSWER_S, env=environment, check=False
        )
    except (OSError, subprocess.SubprocessError):
        return None
    if done.returncode == 0:
        return done.stdout.split()
    # Asked for a single job that it has forgotten, squeue fails.
    return [] if len(ids) == 1 and "Invalid job id" in done.stderr else None
