"""Chunks that workers write themselves, read back by Zarr."""

import errno
import os

import numpy as np
import pytest
import zarr

from sweep.store.blocks import Blocks
from sweep.store.location.durable import DIRECT_BYTES, page_aligned, write_durably
from sweep.store.variables import VARIABLES

RANDOM = np.random.default_rng(0)


def spectra(cases, nodes):
    """Orders that are zero, noise, NaN, alike in all cases, and zero but for one hidden case."""
    rows = RANDOM.normal(size=(cases, nodes, 3, 12)).view(complex)
    rows[..., 0] = rows[..., 4] = 0
    rows[..., 2] = complex(np.nan, np.nan)
    rows[..., 3] = rows[0, ..., 3]
    rows[cases // 5, -1, -1, 4] = 1e-20j
    return rows


@pytest.mark.parametrize("precision", ["double", "single"])
@pytest.mark.parametrize(("cases", "block", "nodes"), [(700, 400, 9), (2, 1, 3000), (5, 3, 2)])
def test_zarr_reads_every_value_of_a_chunk(tmp_path, cases, block, nodes, precision):
    voltage, blocks = VARIABLES["voltage"], Blocks((cases,), (block,))
    voltage = voltage.in_single_precision() if precision == "single" else voltage
    rows = spectra(cases, nodes).astype(voltage.dtype)
    array = zarr.create_array(
        tmp_path / "voltage",
        shape=rows.shape,
        chunks=(block, *rows.shape[1:]),
        dtype=voltage.dtype,
        **voltage.codecs(1),
    )
    for number in range(blocks.count):
        own, path = rows[number * block :][:block], tmp_path / voltage.key((number,))
        write_durably(path, voltage.encode(own, blocks, number))
        decoded = voltage.decode(path.read_bytes(), blocks, number, rows.shape[1:])
        np.testing.assert_array_equal(decoded, own)
    np.testing.assert_array_equal(array[...], rows)


def test_only_the_orders_that_vary_take_room():
    rows = spectra(400, 9)
    chunk = VARIABLES["voltage"].encode(rows, Blocks((400,), (400,)), 0)
    assert len(chunk) == pytest.approx(2 * rows[..., 0].nbytes, rel=0.02)


@pytest.mark.parametrize("trouble", [None, "refused", "short", "unaligned"])
@pytest.mark.parametrize("tail", [0, 1234])
def test_a_large_file_is_whole_however_the_system_takes_it(tmp_path, monkeypatch, trouble, tail):
    content = page_aligned(DIRECT_BYTES + tail + 1)[trouble == "unaligned" :][: DIRECT_BYTES + tail]
    content[:] = RANDOM.integers(256, size=len(content))
    write = os.write

    def troubled(descriptor, pages):
        if trouble == "refused":
            raise OSError(errno.EINVAL, "no direct writes here")
        return write(descriptor, pages[:8192] if trouble == "short" else pages)

    monkeypatch.setattr(os, "write", troubled)
    write_durably(tmp_path / "file", content)
    assert (tmp_path / "file").read_bytes() == content.tobytes()
