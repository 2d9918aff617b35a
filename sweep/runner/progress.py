"""Telling how a run is going, on standard error: a bar in a terminal, log lines elsewhere."""

import sys
import time
from contextlib import suppress
from datetime import datetime
from typing import Any, Self

from sweep.wording import counted, duration, printable

FIRST_LINE_S = 5.0  # later lines come at longer and longer intervals
MAX_LINE_GAP_S = 60.0
REDRAW_S = 0.25
IDLE_S = 5.0  # without progress for longer, the time that is left is unknown


class Progress:
    """Warnings are always shown. `verbose` adds the notes at the start and the end."""

    def __init__(self, shown: bool = True, verbose: bool = False) -> None:
        self.total = self.done = self.unsolved = self.solved_now = 0
        self.seconds = 0.0  # from the first task to the last result
        self._shown, self._verbose = shown, verbose
        self._in_terminal = sys.stderr.isatty()
        self.began: float | None = None
        self._next_update = FIRST_LINE_S
        self._bar: Any = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar:
            with suppress(OSError):
                self._bar.stop()
            self._bar = None

    def note(self, text: str) -> None:
        if self._verbose:
            self._write(text)

    def warn(self, text: str) -> None:
        self._write(f"warning: {text}")

    def begin(self) -> None:
        if self.began is not None:
            return
        self.began = time.monotonic()
        if self._shown and self._in_terminal:
            self._bar, self._next_update = _start_bar(self.total), 0.0

    def advance(self, cases: int, unsolved: int) -> None:
        self.done += cases
        self.solved_now += cases
        self.unsolved += unsolved
        self.seconds = time.monotonic() - (self.began or 0)

    def show(self, workers: int, idle_s: float = 0.0) -> None:
        if not self._shown or self.began is None:
            return
        elapsed = time.monotonic() - self.began
        if elapsed < self._next_update:
            return
        if self._bar:
            self._next_update = elapsed + REDRAW_S
            text = self._state(workers, elapsed, idle_s)
            self._bar.update(self._bar.task_ids[0], completed=self.done, description=text)
            with suppress(OSError):
                self._bar.refresh()
        else:
            self._next_update = elapsed + min(elapsed, MAX_LINE_GAP_S)
            self._write(self._state(workers, elapsed, idle_s))

    def _state(self, workers: int, elapsed: float, idle_s: float) -> str:
        parts = [f"{self.done:,} of {self.total:,} cases ({100 * self.done // self.total} %)"]
        if self.unsolved:
            parts.append(f"{self.unsolved:,} unsolved")
        parts.append(counted(workers, "worker"))
        if idle_s > IDLE_S:
            parts.append(f"no progress for {duration(idle_s)}")
        elif self.solved_now and workers:
            parts.append(f"{duration((self.total - self.done) * elapsed / self.solved_now)} left")
        return ", ".join(parts)

    def _write(self, text: str) -> None:
        text = printable(text)
        if not self._in_terminal:
            text = f"{datetime.now().astimezone().isoformat(timespec='seconds')} {text}"
        with suppress(OSError):  # a full log file or a closed pipe must not end the run
            if self._bar:
                self._bar.console.out(text, highlight=False)
            else:
                print(text, file=sys.stderr, flush=True)


def _start_bar(total: int) -> Any:
    from rich.console import Console
    from rich.progress import BarColumn, TextColumn
    from rich.progress import Progress as Bar

    columns = BarColumn(20), TextColumn("{task.description}", markup=False)
    bar = Bar(*columns, console=Console(stderr=True), auto_refresh=False, transient=True)
    bar.add_task("", total=total)
    bar.start()
    return bar
