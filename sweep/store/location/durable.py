"""Writing one file through to the disk."""

import errno
import os
from pathlib import Path

import numpy as np

from sweep.saving import sync
from sweep.store.location.base import Content

DIRECT_BYTES = 2**20  # from here on, the copy into the system's cache costs more than it gives
_PAGE = 4096  # a direct write takes whole pages of memory


def page_aligned(size: int) -> np.ndarray:
    """Room for a file's bytes, from which the disk can take them without a copy."""
    room = np.empty(size + _PAGE, np.uint8)
    return room[-room.ctypes.data % _PAGE :][:size]


def write_durably(path: Path, content: Content) -> None:
    view = memoryview(content)  # type: ignore[arg-type]
    is_direct = isinstance(content, np.ndarray) and len(view) >= DIRECT_BYTES
    written = _write_directly(path, view[: len(view) // _PAGE * _PAGE]) if is_direct else 0
    with path.open("r+b" if written else "wb") as file:
        file.seek(written)
        file.write(view[written:])
    sync(path)


def _write_directly(path: Path, pages: memoryview) -> int:
    """Past the system's cache. Returns how many bytes: none where the file system cannot."""
    if not hasattr(os, "O_DIRECT"):
        return 0
    try:
        descriptor = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_DIRECT, 0o666)
        try:
            return os.write(descriptor, pages)
        finally:
            os.close(descriptor)
    except OSError as error:
        if error.errno != errno.EINVAL:
            raise
        return 0
