"""One run at a time writes to a store, and a dead run's claim needs nobody to remove it.

A claim is a folder with an owner's file, which is rewritten every few seconds. Every write goes
through it (see `Location.commit`), so taking a claim for dead by mistake stops its run but
cannot mix two runs' results.
"""

import json
import os
import re
import socket
import threading
import time
import uuid
from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from typing import Self

import psutil

from sweep.errors import RunError
from sweep.store.location import OWNER, REVOKED, Folder, Location

CLAIMS = "hpf_sweep_claims"

BEAT_S = 3.0
LEASE_S = 30.0  # a claim that has not been renewed for this long is dead
CLOCK_ERROR_S = 600.0  # how far another machine's clock may be off
START_ERROR_S = 3.0  # how far the start that the system gives for a process may be off
TIE_S = 5.0  # how long the later of two runs that start together has to withdraw


@dataclass(frozen=True)
class Owner:
    host: str
    pid: int
    started: float
    beat: float

    def __str__(self) -> str:
        return f"process {self.pid} on {self.host}"

    @property
    def is_here(self) -> bool:
        return self.host == socket.gethostname()

    @property
    def seems_alive(self) -> bool:
        if time.time() - self.beat > LEASE_S:
            return False
        if not self.is_here:
            return True
        try:
            process = psutil.Process(self.pid)
            # A restarted container gives the new run the number of the killed one.
            is_another = process.create_time() > self.started + START_ERROR_S
            return not is_another and process.status() != psutil.STATUS_ZOMBIE
        except psutil.Error as error:
            return isinstance(error, psutil.AccessDenied)


def owners(location: Location) -> dict[str, Owner | None]:
    """Every claim on a store, with None where its owner cannot be read."""
    names = [n for n in location.entries(CLAIMS) if re.fullmatch(r"[0-9a-f]{32}(\.revoked)?", n)]
    contents = location.read_many([f"{CLAIMS}/{name}/{OWNER}" for name in names])
    found: dict[str, Owner | None] = {}
    for name, content in zip(names, contents, strict=True):
        if content != REVOKED:
            found[f"{CLAIMS}/{name}"] = None
            if not name.endswith(".revoked"):
                with suppress(TypeError, ValueError):
                    found[f"{CLAIMS}/{name}"] = Owner(**json.loads(content or b""))
    return found


class Claim:
    """The right to write to a store, held for the length of a `with` block."""

    def __init__(self, location: Location, notify: Callable[[str], None] | None = None) -> None:
        self.location = location
        self.key = f"{CLAIMS}/{uuid.uuid4().hex}"
        self._notify = notify
        self._is_new_folder = isinstance(location, Folder) and not location.path.exists()
        self._owner = Owner(socket.gethostname(), os.getpid(), time.time(), time.time())
        self._released = threading.Event()
        self._heart = threading.Thread(target=self._renew, name="hpf claim", daemon=True)

    def __enter__(self) -> Self:
        try:
            # Announce first and look afterwards: of two runs, at least one sees the other.
            self.location.open_claim(self.key, self._signature())
            self._heart.start()
            self._outlast_rivals()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        self._released.set()
        if self._heart.is_alive():
            self._heart.join(LEASE_S)
        with suppress(OSError, RunError):  # a claim that stays behind expires
            self.location.revoke(self.key)
            if isinstance(self.location, Folder) and set(self.location.entries()) == {CLAIMS}:
                (self.location.path / CLAIMS).rmdir()  # the run never began
                if self._is_new_folder:
                    self.location.path.rmdir()

    def _signature(self) -> bytes:
        return json.dumps(asdict(replace(self._owner, beat=time.time()))).encode()

    def _renew(self) -> None:
        while not self._released.wait(BEAT_S):
            with suppress(OSError, RunError):  # the workers' writes report what is wrong
                self.location.commit(self.key, {f"{self.key}/{OWNER}": self._signature()})

    def _outlast_rivals(self) -> None:
        """Remove the dead claims. Raises RunError if another is alive."""
        began = time.monotonic()
        first_seen: dict[str, Owner] = {}
        while rivals := {k: o for k, o in owners(self.location).items() if k != self.key}:
            waited = time.monotonic() - began
            waiting = False
            for key, owner in rivals.items():
                if owner is None or _is_dead(owner, first_seen.get(key), waited):
                    self.location.revoke(key)
                    continue
                if key not in first_seen and not owner.is_here and self._notify:
                    self._notify(f"waiting up to {LEASE_S:.0f} s to see if {owner} still writes")
                alive = owner.is_here or owner.beat != first_seen.get(key, owner).beat
                if alive and (owner.started <= self._owner.started or waited > TIE_S):
                    raise RunError(
                        f"{self.location}: another run is writing to this store ({owner}); "
                        "wait for it or stop it, then run this again"
                    )
                first_seen.setdefault(key, owner)
                waiting = True
            if not waiting:
                return
            time.sleep(0.2)


def _is_dead(owner: Owner, first_seen: Owner | None, waited: float) -> bool:
    if owner.is_here:
        return not owner.seems_alive
    is_old = time.time() - owner.beat > LEASE_S + CLOCK_ERROR_S
    return is_old or (owner == first_seen and waited > LEASE_S)
