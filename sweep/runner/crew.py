"""Keeping track of a cluster's workers, and admitting each one to a run when it appears."""

import asyncio
import time
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from typing import Any, Self

from sweep.errors import RunError
from sweep.plan import Plan
from sweep.runner import worker
from sweep.store.claim import Claim

POLL_S = 0.25
SCHEDULER_SILENCE_S = 300.0
TOGETHER_S = 2.0  # how long workers that came together wait for each other's admission
MAX_SINGLY = 8  # after that, so many are asked one by one, in case one is frozen
PAUSED_S = 1.0  # before a paused worker is asked again


class Crew:
    """Works on the client's event loop, so that a dead worker never holds up the run itself."""

    def __init__(self, client: Any, plan: Plan, claim: Claim) -> None:
        import cloudpickle

        self.threads: dict[str, int] = {}  # of every worker that is connected
        self.has_admitted = False
        self._client, self._claim = client, claim
        self._payload = cloudpickle.dumps((plan, claim.location))
        self._asked: set[str] = set()
        self._problem: str | None = None
        self._last_answer = time.monotonic()

    def __enter__(self) -> Self:
        self._watch = self._start(self._keep_watch())
        return self

    def __exit__(self, *_: object) -> None:
        self._watch.cancel()

    def dismiss(self) -> None:
        """Have the workers drop the study and whatever remains of its tasks."""
        self._watch.cancel()
        if self._client.status == "running":
            with suppress(Exception):  # the workers forget it in time anyway
                self._start(self._on_workers(None, worker.dismiss, self._claim.key)).result(3)

    def check(self) -> None:
        """Raises RunError if a worker is unfit or the scheduler has gone."""
        if self._problem:
            raise RunError(self._problem)
        if self._client.status != "running":
            raise RunError("the connection to the scheduler was lost")
        if time.monotonic() - self._last_answer > SCHEDULER_SILENCE_S:
            raise RunError(f"the scheduler has not answered for {SCHEDULER_SILENCE_S:.0f} s")

    def admit_again(self) -> None:
        self._asked = set()

    def ask(self, address: str, question: Callable[..., Any]) -> "Future[Any]":
        """The answer of one worker; None if it cannot be reached."""

        async def asking() -> Any:
            with suppress(Exception):
                answer = (await self._on_workers([address], question))[address]
                return None if isinstance(answer, BaseException) else answer
            return None

        return self._start(asking())

    def tasks_on(self, addresses: set[str]) -> set[Any]:
        """The keys of the tasks that these workers have been given."""

        async def asking() -> dict[str, Any]:
            return await self._client.scheduler.processing(workers=list(addresses))

        with suppress(Exception):  # one has just left, or `check` will tell
            return {key for keys in self._start(asking()).result(10).values() for key in keys}
        return set()

    def _start(self, coroutine: Any) -> Any:
        return asyncio.run_coroutine_threadsafe(coroutine, self._client.loop.asyncio_loop)

    async def _on_workers(self, addresses: list[str] | None, *call: Any) -> dict[str, Any]:
        run = self._client.run
        return await run(*call, workers=addresses, on_error="return", asynchronous=True)

    async def _keep_watch(self) -> None:
        renewed = time.monotonic()
        async with asyncio.TaskGroup() as errands:
            while True:
                with suppress(OSError, RuntimeError):  # `check` tells when it is for good
                    self.threads = await self._client.nthreads(asynchronous=True)
                    self._last_answer = time.monotonic()
                new = self.threads.keys() - self._asked
                self._asked = set(self.threads)
                if new:
                    errands.create_task(self._admit_together(list(new)))
                if time.monotonic() - renewed > worker.LEASE_S / 5:
                    renewed = time.monotonic()
                    errands.create_task(self._renew())
                await asyncio.sleep(POLL_S if self.has_admitted else POLL_S / 5)

    async def _renew(self) -> None:
        with suppress(Exception):
            await self._on_workers(None, worker.renew, self._claim.key)

    async def _admit_together(self, addresses: list[str]) -> None:
        """One message carries the study to all, but its answer waits for the last of them."""
        together = asyncio.ensure_future(self._admit(addresses))
        try:
            await asyncio.wait([together], timeout=TOGETHER_S)
            if not (together.done() or self.has_admitted) and len(addresses) > 1:
                await asyncio.gather(*(self._admit([one]) for one in addresses[:MAX_SINGLY]))
            await together
        finally:
            together.cancel()

    async def _admit(self, addresses: list[str]) -> None:
        call = worker.admit, worker.software_version(), self._claim.key, self._payload
        try:
            answers = await self._on_workers(addresses, *call)
        except Exception as error:
            answers = dict.fromkeys(addresses, error)
        paused = {address for address, answer in answers.items() if answer is None}
        for address, answer in answers.items():
            if isinstance(answer, OSError):  # it has left, or will be asked again
                self._asked.discard(address)
            elif answer and (problem := await asyncio.to_thread(self._problem_with, answer)):
                self._problem = f"the worker at {address} cannot take part: {problem}"
        if not self._problem and any(isinstance(answer, str) for answer in answers.values()):
            self.has_admitted = True
        if paused:
            await asyncio.sleep(PAUSED_S)
            self._asked -= paused

    def _problem_with(self, answer: str | BaseException) -> str | None:
        if isinstance(answer, RunError):
            return str(answer)
        if isinstance(answer, BaseException):
            return f"{type(answer).__name__}: {answer}; it needs the same version of hpf-sweep"
        location, deadline = self._claim.location, time.monotonic() + worker.SIGHT_S
        try:
            while location.read(answer) is None:
                if time.monotonic() > deadline:
                    return worker.unshared(location)
                time.sleep(0.2)
        except (OSError, RunError) as error:
            return str(error)
        return None
