"""A store in a folder of a local or shared file system."""

import os
import shutil
import uuid
from collections.abc import Callable, Collection, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import suppress
from pathlib import Path
from typing import Any

from sweep.saving import sync
from sweep.store.location.base import OWNER, ClaimLost, Files, Location
from sweep.store.location.durable import write_durably

SYNCS_AT_ONCE = 16


class Folder(Location):
    """Files are written inside the claim's folder and renamed into place.

    So revoking a claim stops its writers at once, and takes their half-written files with it.
    """

    def __init__(self, path: str, name: str) -> None:
        self.path = Path(path).expanduser().resolve()
        self.address, self.name = str(self.path), name
        self._threads = ThreadPoolExecutor(SYNCS_AT_ONCE)  # they start on demand, and end with it

    def __reduce__(self) -> tuple[Any, ...]:
        return Folder, (self.address, self.name)

    def read_many(self, keys: Sequence[str]) -> list[bytes | None]:
        contents: list[bytes | None] = [None] * len(keys)
        for index, key in enumerate(keys):
            with suppress(FileNotFoundError, NotADirectoryError, IsADirectoryError):
                contents[index] = (self.path / key).read_bytes()
        return contents

    def entries(self, folder: str = "") -> dict[str, int]:
        sizes = {}
        try:
            with os.scandir(self.path / folder) as found:
                for entry in found:
                    with suppress(FileNotFoundError):
                        sizes[entry.name] = entry.stat(follow_symlinks=False).st_size
        except FileNotFoundError:
            pass
        except NotADirectoryError:
            if not folder:
                raise self.fault("is a file or lies under one, and a store is a folder") from None
        return sizes

    def open_claim(self, claim: str, owner: bytes) -> None:
        (self.path / claim).mkdir(parents=True)
        self.commit(claim, {f"{claim}/{OWNER}": owner})

    def commit(self, claim: str, *steps: Files) -> None:
        prefix = uuid.uuid4().hex
        files = {key: content for step in steps for key, content in step.items()}
        staged = {key: self.path / claim / f"{prefix}-{n}" for n, key in enumerate(files)}
        try:
            self._side_by_side(lambda key: write_durably(staged[key], files[key]), files)
            for step in steps:
                self._publish({key: staged[key] for key in step})
        except OSError:
            for path in staged.values():
                with suppress(OSError):
                    path.unlink()
            if not (self.path / claim).exists():
                raise ClaimLost from None
            raise

    def _publish(self, staged: Mapping[str, Path]) -> None:
        changed = set()
        for key, source in staged.items():
            target = self.path / key
            changed.add(target.parent)
            if not target.parent.exists() and source.exists():
                target.parent.mkdir(parents=True, exist_ok=True)
                changed.update(self.path / parent for parent in Path(key).parents)
            source.replace(target)
        self._side_by_side(sync, changed)

    def _side_by_side(self, action: Callable[[Any], None], items: Collection[Any]) -> None:
        """So that syncs share the disk's flushes or the file server's round trips."""
        if len(items) < 2:
            list(map(action, items))
            return
        futures = [self._threads.submit(action, item) for item in items]
        wait(futures)  # for all, or a file could appear after its failed commit has tidied up
        for future in futures:
            future.result()

    def remove(self, folder: str, names: Collection[str]) -> None:
        parent = self.path / folder
        if folder and parent.is_symlink() and "zarr.json" in names:  # maybe another store's array
            parent.unlink()
            return
        for path in (parent / name for name in names):
            with suppress(FileNotFoundError):
                if path.is_dir() and not path.is_symlink():
                    shutil.rmtree(path)
                else:
                    path.unlink()
        if names:
            with suppress(FileNotFoundError):
                sync(parent)
        if folder:
            with suppress(OSError):
                parent.rmdir()

    def copy(self, claim: str, targets: Mapping[str, str]) -> None:
        staged = {target: self.path / claim / uuid.uuid4().hex for target in targets.values()}
        try:
            for source, target in targets.items():
                try:
                    staged[target].hardlink_to(self.path / source)  # no file changes in place
                except OSError:
                    shutil.copyfile(self.path / source, staged[target])
                    sync(staged[target])
            self._publish(staged)
        except OSError:
            if not (self.path / claim).exists():
                raise ClaimLost from None
            raise

    def move(self, source: str, target: str) -> None:
        (self.path / source).rename(self.path / target)

    def revoke(self, claim: str) -> None:
        # Emptying a folder takes a while, in which its writers could go on; a rename does not.
        revoked = self.path / f"{claim.removesuffix('.revoked')}.revoked"
        with suppress(FileNotFoundError):
            (self.path / claim).rename(revoked)
        shutil.rmtree(revoked, ignore_errors=True)

    def free_bytes(self) -> int:
        nearest = next(path for path in (self.path, *self.path.parents) if path.exists())
        return shutil.disk_usage(nearest).free
