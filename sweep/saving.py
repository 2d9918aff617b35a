"""Saving files whole and durably, and as people can safely open them."""

import errno
import os
import re
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from sweep.interrupts import tidy_termination


@contextmanager
def whole_file(target: Path) -> Iterator[Path]:
    """A draft to write to. It replaces `target` only once it is complete."""
    draft = target.with_name(f".{uuid.uuid4().hex}.partial")
    with tidy_termination():
        try:
            target.parent.mkdir(parents=True, exist_ok=True)
            yield draft
            sync(draft)
            draft.replace(target)
        except OSError as error:
            raise OSError(f"{target}: cannot be written: {error.strerror or error}") from error
        finally:
            with suppress(OSError):
                draft.unlink()


def sync(path: Path) -> None:
    """Wait until a file, or a folder's list of files, is on the disk."""
    is_folder = path.is_dir()
    if is_folder and os.name != "posix":
        return
    descriptor = os.open(path, os.O_RDONLY if is_folder else os.O_RDWR)
    try:
        os.fsync(descriptor)
        if hasattr(os, "posix_fadvise"):  # else a sweep pushes everything else out of memory
            os.posix_fadvise(descriptor, 0, 0, os.POSIX_FADV_DONTNEED)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP):  # a file system that cannot sync
            raise
    finally:
        os.close(descriptor)


def csv_cell(text: str) -> str:
    """Text that a spreadsheet will not take for a formula."""
    if re.match(r"[\t\r\n]|\s*[=+@-]", text) and not re.fullmatch(r"[-+]\d+(\.\d+)?", text):
        text = "'" + text
    # Semicolons and tabs too: in many locales a spreadsheet splits the line at those.
    return '"' + text.replace('"', '""') + '"' if re.search(r'[,;"\t\r\n]', text) else text
