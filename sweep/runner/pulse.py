"""What a worker says of itself when a run has gone quiet."""

import time
from dataclasses import dataclass
from typing import Any

from sweep.runner import worker

COMPUTING = 0.02  # of a core; a thread that only polls takes less


@dataclass(frozen=True)
class Pulse:
    time_s: float
    is_paused: bool
    blocks: int  # that it has written, for any run
    cpu_s: dict[Any, float]  # of each running task's thread, by the task's key

    def has_advanced_from(self, before: "Pulse") -> bool:
        least = COMPUTING * (self.time_s - before.time_s)
        shared = self.cpu_s.keys() & before.cpu_s.keys()
        computes = any(self.cpu_s[key] - before.cpu_s[key] > least for key in shared)
        has_ended_a_task = len(shared) < len(before.cpu_s)
        return computes or has_ended_a_task or self.blocks > before.blocks


async def take_pulse(dask_worker: Any) -> Pulse:
    with dask_worker.active_threads_lock:  # so that none of the threads ends meanwhile
        cpu_s = {key: _cpu_s(thread) for thread, key in dask_worker.active_threads.items()}
    return Pulse(time.monotonic(), worker.is_paused(dask_worker), worker.blocks_written(), cpu_s)


def _cpu_s(thread: int) -> float:
    if hasattr(time, "pthread_getcpuclockid"):
        return time.clock_gettime(time.pthread_getcpuclockid(thread))
    return time.process_time() - time.thread_time()  # of all threads but the event loop's
