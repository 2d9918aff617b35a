"""Spectra as a Blosc chunk (c-blosc's README_CHUNK_FORMAT) that has one block for each order.

An order that is zero, NaN or alike in all cases packs to almost nothing, and the others not at
all. Blosc itself would try every byte and copy it twice, which takes half as long as solving.
"""

import struct
from collections.abc import Iterator, Sequence

import numpy as np

from sweep.store.location.base import Content
from sweep.store.location.durable import page_aligned

LEAST_ORDER_BYTES = 2**16  # smaller blocks would be slow to read

_HEADER = struct.Struct("<4B3i")
_VERSIONS = 2, 1  # of the chunk format, and of LZ4's
_FLAGS = 1 << 5 | 1 << 4  # LZ4, blocks in one piece, and no shuffle
_SAMPLED_PAIRS = 4  # of neighbouring cases
_WORTHWHILE = 0.95


def packed_by_order(spectra: np.ndarray) -> list[Content]:
    """The chunk's parts, from contiguous (order, case, value). What does not pack is a view."""
    blocks = list(_blocks(spectra.view(np.uint8)))
    first = _HEADER.size + 4 * len(blocks)
    *offsets, size = np.cumsum([first, *(4 + len(block) for block in blocks)])
    header = _HEADER.pack(*_VERSIONS, _FLAGS, 1, spectra.nbytes, spectra[0].nbytes, size)
    parts: list[Content] = [header, np.array(offsets, "<i4").tobytes()]
    for block in blocks:
        parts += [len(block).to_bytes(4, "little"), block]
    return parts


def with_checksum(parts: Sequence[Content]) -> np.ndarray:
    """A chunk's file: the parts and their CRC-32C."""
    import google_crc32c

    file, end, checksum = page_aligned(sum(map(len, parts)) + 4), 0, 0
    for part in parts:  # each is read twice while it is in the cache
        checksum = google_crc32c.extend(checksum, part)
        file[end : (end := end + len(part))] = np.frombuffer(part, np.uint8)
    file[end:] = np.array([checksum], "<u4").view(np.uint8)
    return file


def _blocks(orders: np.ndarray) -> Iterator[Content]:
    """A reader takes a block of the full length as not packed."""
    last = orders.shape[1] - 1
    starts = np.linspace(0, max(last - 1, 0), _SAMPLED_PAIRS).astype(int)
    samples, zeros = orders[:, np.unique(np.minimum([starts, starts + 1], last))], b""
    for order, sample in zip(orders.reshape(len(orders), -1), samples, strict=True):
        if not sample.any() and not order.view(np.uint64).max():
            yield (zeros := zeros or _lz4(order))
        elif len(_lz4(sample.ravel())) < _WORTHWHILE * sample.size:
            yield packed if len(packed := _lz4(order)) < len(order) else order
        else:
            yield order


def _lz4(values: np.ndarray) -> bytes:
    from numcodecs import lz4

    return lz4.compress(values, 9)[4:]  # less numcodecs' own header
