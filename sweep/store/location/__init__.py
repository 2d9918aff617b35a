"""Where a store lives: a folder, or a prefix in an object store."""

import os

from hpfkernel.files import InputError
from sweep.store.location.base import OWNER, REVOKED, ClaimLost, Files, Location
from sweep.store.location.bucket import Bucket
from sweep.store.location.folder import Folder

__all__ = [
    "OWNER",
    "REVOKED",
    "Bucket",
    "ClaimLost",
    "Files",
    "Folder",
    "Location",
    "StorePath",
    "locate",
]

StorePath = str | os.PathLike[str]


def locate(store: StorePath | Location) -> Location:
    if isinstance(store, Location):
        return store
    name = os.fspath(store)
    if not name.strip():
        raise InputError("the store's name is empty")
    path = name.removeprefix("file://").removeprefix("local://")
    return Bucket(name) if "://" in path else Folder(path, name)
