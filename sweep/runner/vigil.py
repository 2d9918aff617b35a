"""Telling workers that are busy with a long block from those that have stalled.

Being connected says nothing: so is a worker that Dask has paused, that is frozen, or that waits
for a dead file server. Workers are asked only while no task ends, so a sound run pays nothing.
"""

import time
from collections import Counter
from concurrent.futures import Future
from dataclasses import dataclass

from sweep.runner.crew import Crew
from sweep.runner.pulse import Pulse, take_pulse
from sweep.wording import counted

ASK_S = 2.0  # between two questions to a worker
STALL_S = 30.0  # without progress, before a worker's tasks go to others too

SILENT = "giving no answer"
PAUSED = "paused by Dask for lack of memory"
STUCK = "in a task that does not compute, as when storage hangs"


@dataclass
class _Watch:
    answer: "Future[Pulse | None] | None" = None
    asked: float = 0.0
    pulse: Pulse | None = None
    doubted_since: float | None = None
    trouble: str = SILENT


class Vigil:
    def __init__(self, crew: Crew, patience_s: float) -> None:
        self._crew, self._watches = crew, dict[str, _Watch]()
        self._ask_s, self._stall_s = min(ASK_S, patience_s / 10), min(STALL_S, patience_s / 2)
        self._last_task = self._last_progress = self._last_tick = time.monotonic()

    @property
    def idle_s(self) -> float:
        """Since a task ended, or a worker was last seen to compute."""
        return time.monotonic() - self._last_progress

    def note_progress(self) -> None:
        self._last_task = self._last_progress = time.monotonic()

    def stalled(self) -> set[str]:
        limit = time.monotonic() - self._stall_s
        doubts = ((address, watch.doubted_since) for address, watch in self._watches.items())
        return {address for address, since in doubts if since is not None and since < limit}

    def troubles(self) -> str:
        """What is wrong with the workers that are in doubt."""
        counts = Counter(w.trouble for w in self._watches.values() if w.doubted_since is not None)
        return ", ".join(f"{counted(n, 'worker')} {trouble}" for trouble, n in counts.items())

    def tick(self) -> None:
        now, watches = time.monotonic(), self._watches
        if now - self._last_tick > self._stall_s:  # it was the run that slept, as after Ctrl-Z
            self._last_progress += min(now - self._last_tick, self.idle_s)
            watches = {}
        self._last_tick = now
        self._watches = {a: watches.get(a) or _Watch() for a in self._crew.threads}
        is_quiet = now - self._last_task > self._ask_s
        for address, watch in self._watches.items():
            if watch.answer is not None:
                if watch.answer.done():
                    self._judge(watch, watch.answer.result())
                elif now - watch.asked > self._stall_s:
                    watch.trouble = SILENT
            elif now - watch.asked > self._ask_s and (is_quiet or watch.doubted_since is not None):
                watch.answer, watch.asked = self._crew.ask(address, take_pulse), now
                watch.doubted_since = watch.doubted_since or now

    def close(self) -> None:
        for watch in self._watches.values():
            if watch.answer is not None:
                watch.answer.cancel()

    def _judge(self, watch: _Watch, pulse: Pulse | None) -> None:
        before, watch.pulse, watch.answer = watch.pulse, pulse, None
        if pulse is None:
            watch.trouble = SILENT
        elif before and pulse.has_advanced_from(before):
            watch.doubted_since, self._last_progress = None, time.monotonic()
        elif pulse.is_paused or pulse.cpu_s:
            watch.trouble = PAUSED if pulse.is_paused else STUCK
        else:
            watch.doubted_since = None  # it has no task
