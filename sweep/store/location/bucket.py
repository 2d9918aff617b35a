"""A store under a URL, such as a prefix in S3."""

import glob
from collections.abc import Collection, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from typing import Any

from hpfkernel.files import require
from sweep.errors import RunError
from sweep.store.location.base import OWNER, REVOKED, ClaimLost, Files, Location

COPIES_AT_ONCE = 16


class Bucket(Location):
    """Anything that fsspec reaches. An upload is atomic, and durable once it has returned."""

    def __init__(self, url: str) -> None:
        self.address = self.name = url.rstrip("/")
        self.options: dict[str, Any] = {"use_listings_cache": False}
        if url.startswith(("s3://", "s3a://")):
            require("s3fs", "s3")
            self.options["max_concurrency"] = 1  # or each read first asks for the file's size
        from fsspec.core import url_to_fs

        try:
            self._fs, self._root = url_to_fs(self.address, **self.options)
        except (ImportError, ValueError) as error:
            raise self.fault(f"cannot use this URL: {error}") from None

    def __reduce__(self) -> tuple[Any, ...]:
        return Bucket, (self.address,)  # each machine uses its own credentials

    @contextmanager
    def _reaching(self) -> Iterator[Any]:
        try:
            yield self._fs
        except RunError:
            raise
        except Exception as error:  # each back end has exceptions of its own
            raise RunError(f"{self}: {type(error).__name__}: {error}") from error

    def _path(self, key: str) -> str:
        return f"{self._root}/{key}".rstrip("/")

    def read_many(self, keys: Sequence[str]) -> list[bytes | None]:
        if not keys:
            return []
        whole = [None] * len(keys)
        with self._reaching() as fs:
            found = fs.cat_ranges([self._path(key) for key in keys], whole, whole)
            for content in found:
                if isinstance(content, Exception) and not isinstance(content, FileNotFoundError):
                    raise content
        return [None if isinstance(content, Exception) else content for content in found]

    def entries(self, folder: str = "") -> dict[str, int]:
        path = self._path(folder)
        with self._reaching() as fs, suppress(FileNotFoundError):
            found = {entry["name"].rstrip("/"): entry for entry in fs.ls(path, detail=True)}
            itself = found.pop(path, None)
            if itself and not folder and itself["type"] == "file" and itself["size"]:
                return {"": itself["size"]}
            return {name.rpartition("/")[2]: entry["size"] or 0 for name, entry in found.items()}
        return {}

    def open_claim(self, claim: str, owner: bytes) -> None:
        self._upload({f"{claim}/{OWNER}": owner})

    def commit(self, claim: str, *steps: Files) -> None:
        self._check(claim, landed=[])
        for step in steps:
            self._upload(step)
            self._check(claim, landed=list(step))

    def _check(self, claim: str, landed: list[str]) -> None:
        if self.read(f"{claim}/{OWNER}") in (None, REVOKED):
            lost = ClaimLost()
            lost.landed = landed
            raise lost

    def _upload(self, files: Files) -> None:
        contents = {self._path(key): bytes(content) for key, content in files.items()}
        with self._reaching() as fs:
            if not fs.async_impl:  # the likes of SFTP have real folders
                for folder in {path.rpartition("/")[0] for path in contents}:
                    fs.makedirs(folder, exist_ok=True)
            fs.pipe(contents)

    def remove(self, folder: str, names: Collection[str]) -> None:
        if files := self._files(folder, set(names)):
            with self._reaching() as fs, suppress(PermissionError):
                if any(map(glob.has_magic, files)):
                    for file in files:
                        fs.rm_file(file)
                else:
                    fs.rm(files)  # many in one request, but it reads brackets as a pattern
            # s3fs ignores the refusals in the answer to such a request.
            if left := self._files(folder, set(names)):
                key = left[0].removeprefix(f"{self._root}/")
                raise RunError(f"{self}: cannot delete {key}; this needs permission to delete")
        if not self._fs.async_impl:  # the likes of SFTP have real folders
            for name in [*names, ""] if folder else names:
                with suppress(OSError):
                    self._fs.rmdir(self._path(f"{folder}/{name}".lstrip("/")))

    def _files(self, folder: str, names: set[str]) -> list[str]:
        """The paths of these entries of a folder, and of all inside them."""
        path = self._path(folder)
        with self._reaching() as fs:
            if not folder:  # not to list the whole store
                return [file for name in names for file in fs.find(f"{path}/{name}")]
            found = fs.find(path)
        return [file for file in found if file[len(path) + 1 :].partition("/")[0] in names]

    def copy(self, claim: str, targets: Mapping[str, str]) -> None:
        pairs = [(self._path(source), self._path(target)) for source, target in targets.items()]
        for start in range(0, len(pairs), COPIES_AT_ONCE):
            self._check(claim, landed=[])
            self._copy(pairs[start : start + COPIES_AT_ONCE])

    def move(self, source: str, target: str) -> None:
        old, new, names = self._path(source), self._path(target), set(self.entries(source))
        self._copy([(file, new + file.removeprefix(old)) for file in self._files(source, names)])
        self.remove(source, names)

    def _copy(self, pairs: list[tuple[str, str]]) -> None:
        with self._reaching() as fs:
            if fs.async_impl:  # on the server
                with ThreadPoolExecutor(COPIES_AT_ONCE) as threads:
                    list(threads.map(lambda pair: fs.cp_file(*pair), pairs))
                return
            for source, target in pairs:
                fs.makedirs(target.rpartition("/")[0], exist_ok=True)
                fs.pipe_file(target, fs.cat_file(source))

    def revoke(self, claim: str) -> None:
        try:
            self.remove(claim, self.entries(claim))
        except RunError:
            self._upload({f"{claim}/{OWNER}": REVOKED})
