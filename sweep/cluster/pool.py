"""A source of workers, and the two kinds that somebody else keeps running."""

import json
import re
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from hpfkernel.files import Fault, InputError
from sweep.errors import RunError

LOOPBACK = "127.0.0.1"
CLOSE_S = 5
FILE_S = 10  # a script may start the scheduler just before the run


class Pool:
    """The workers behind a user's own client. Subclasses make the client themselves."""

    patience_s = 600.0  # without progress
    advice = "start some with `dask worker`"
    outlives_run = True
    is_optional = False  # whether a small study may do without it

    def __init__(self, client: Any = None) -> None:
        if getattr(client, "asynchronous", False):
            raise InputError("a run needs a blocking Client, not one with asynchronous=True")
        if client is not None and not hasattr(client, "nthreads"):
            raise InputError(f"client must be a distributed.Client, not {type(client).__name__}")
        self.client = client

    def __str__(self) -> str:
        return "the client's cluster"

    @contextmanager
    def started(self, blocks: int) -> Iterator[None]:
        """Inside, `client` is connected. Workers may still be on their way."""
        yield

    def tend(self, blocks_left: int) -> None:
        """Called many times a second during a run, to replace workers or change their number."""

    def job_script(self) -> str | None:
        """What would be submitted to a queue."""
        return None

    @contextmanager
    def _connected(self, address: str, security: Any = None) -> Iterator[None]:
        from distributed import Client

        # In two steps, so that a client interrupted while it connects is closed too. Otherwise
        # its finaliser tries that at exit, and waits for ever.
        self.client = Client.__new__(Client)
        try:
            self.client.__init__(address, security=security, set_as_default=False)
            yield
        finally:
            try:
                with suppress(Exception):  # the scheduler may be dead
                    self.client.close(timeout=CLOSE_S)
            finally:
                self.client.status = "closed"


class SchedulerPool(Pool):
    """A running scheduler, by its address or its scheduler file. TLS is set in Dask's config."""

    def __init__(self, target: str) -> None:
        super().__init__()
        is_address = (
            re.fullmatch(r"(\w+://)?[^/\\]+:\d{1,5}/?", target) and not Path(target).exists()
        )
        self.address = target.rstrip("/") if is_address else _address_in_file(target)

    def __str__(self) -> str:
        return f"the scheduler at {self.address}"

    @contextmanager
    def started(self, blocks: int) -> Iterator[None]:
        with ExitStack() as stack:
            try:
                stack.enter_context(self._connected(self.address))
            except Exception as error:  # TLS and unknown protocols raise kinds of their own
                raise RunError(f"cannot connect to {self}: {error}") from error
            yield


def _address_in_file(path: str) -> str:
    """Dask itself would wait for ever, in silence, for a file that is not there."""
    deadline = time.monotonic() + FILE_S
    while time.monotonic() < deadline and not (Path(path).exists() and Path(path).stat().st_size):
        time.sleep(0.1)
    try:
        return str(json.loads(Path(path).read_bytes())["address"])
    except OSError as error:
        message = f"neither an address like tcp://host:8786 nor a scheduler file ({error.strerror})"
    except (ValueError, KeyError, TypeError):
        message = "this is not a file that `dask scheduler --scheduler-file` wrote"
    raise InputError(Fault(message, file=path))
