"""The dataset's variables, and the Zarr chunks that hold them.

Workers encode chunks here rather than through `zarr`, whose writes cost a millisecond an array,
copy the data and are not synced to disk. `codecs` tells Zarr what `encode` does.
"""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from sweep.store.blocks import Blocks
from sweep.store.packing import LEAST_ORDER_BYTES, packed_by_order, with_checksum

STATUS_NAMES = ("pending", "converged", "diverged", "invalid")
PENDING, CONVERGED, DIVERGED, INVALID = range(4)

GRID_DIMS = ("node", "device", "line", "line_end", "connection_point", "phase", "harmonic")
VOLTAGES = ("voltage", "neutral_voltage")  # `voltage_nodes` keeps these at a few nodes
# The worst converter's use of its ratings, and the key of a type that gives each rating.
RATINGS = {"converter_loading": "i_rated_a", "converter_modulation": "dc_link"}

# In the encoding of a lazy variable: a case is pending if it lacks a file of this variable.
FILES_CHECKED = "hpf_files_checked"

BLOSC: dict[str, Any] = {"cname": "lz4", "clevel": 1, "blocksize": 2**18}


@dataclass(frozen=True)
class Variable:
    name: str
    dims: tuple[str, ...]  # after the study's axes
    dtype: str
    units: str
    long_name: str
    extra_attrs: dict[str, Any] = field(default_factory=dict, compare=False)
    group: str = ""
    interim: bool = False  # its chunks' names lack the "c.", while a store is being extended

    @property
    def path(self) -> str:
        return f"{self.group}/{self.name}" if self.group else self.name

    @property
    def attrs(self) -> dict[str, Any]:
        return {"units": self.units, "long_name": self.long_name, **self.extra_attrs}

    @property
    def fill_value(self) -> Any:
        fills = {"c": complex(np.nan, np.nan), "f": np.nan, "i": 0, "O": ""}
        return fills[np.dtype(self.dtype).kind]

    def in_single_precision(self) -> "Variable":
        """Numbers that come once a case take no room, and stay as they are."""
        return replace(self, dtype={"<c16": "<c8", "<f8": "<f4"}[self.dtype]) if self.dims else self

    def key(self, position: tuple[int, ...]) -> str:
        name = ".".join(map(str, (*position, *(0 for _ in self.dims))))
        return f"{self.path}/{name}" if self.interim else f"{self.path}/c.{name}".removesuffix(".")

    def block_of(self, chunk_name: str, blocks: Blocks) -> int | None:
        """The number of the block that a file in this variable's folder belongs to."""
        prefix, *indices = ("c." * self.interim + chunk_name).split(".")
        if prefix != "c" or indices[len(blocks.shape) :] != ["0"] * len(self.dims):
            return None
        try:
            return blocks.number(tuple(map(int, indices[: len(blocks.shape)])))
        except ValueError:
            return None

    def memory_order(self, axes: int) -> tuple[int, ...]:
        """Harmonics go outermost, as the solver has them. Orders of zeros then pack to nothing."""
        order = tuple(range(axes + len(self.dims)))
        return (order[-1], *order[:-1]) if "harmonic" in self.dims else order

    def codecs(self, axes: int) -> dict[str, Any]:
        """Arguments for `zarr.create_array`."""
        from zarr.codecs import BloscCodec, Crc32cCodec, TransposeCodec

        transposed = "harmonic" in self.dims
        return {
            "filters": [TransposeCodec(order=self.memory_order(axes))] if transposed else [],
            "compressors": [BloscCodec(shuffle="noshuffle", **BLOSC), Crc32cCodec()],
            "chunk_key_encoding": {"name": "default", "separator": "."},  # no nested folders
        }

    def encode(self, rows: np.ndarray, blocks: Blocks, number: int) -> np.ndarray:
        """A block's chunk and its checksum, from one row for each case."""
        from numcodecs import Blosc, VLenUTF8

        extent, inner = blocks.extent(number), rows.shape[1:]
        order = self.memory_order(len(extent))
        chunk: Any = rows.reshape(extent + inner).transpose(order)
        if extent == blocks.block_shape:
            chunk = np.ascontiguousarray(chunk, self.dtype)
        else:
            shape = blocks.block_shape + inner
            padded = np.full([shape[axis] for axis in order], self.fill_value, self.dtype)
            padded[tuple(map(slice, chunk.shape))] = chunk
            chunk = padded
        if self.dtype == "O":
            chunk = VLenUTF8().encode(chunk.ravel())
        if "harmonic" in self.dims and chunk[0].nbytes >= LEAST_ORDER_BYTES:
            parts = packed_by_order(chunk.reshape(len(chunk), math.prod(blocks.block_shape), -1))
        else:
            parts = [Blosc(shuffle=Blosc.NOSHUFFLE, **BLOSC).encode(chunk)]
        return with_checksum(parts)

    def decode(
        self, content: bytes | None, blocks: Blocks, number: int, inner: tuple[int, ...] = ()
    ) -> np.ndarray | None:
        """A block's rows, each of the shape `inner`. None if they are absent or damaged."""
        from numcodecs import Blosc, VLenUTF8

        if content is None or not is_intact(content):
            return None
        raw = Blosc().decode(content[:-4])
        values = VLenUTF8().decode(raw) if self.dtype == "O" else np.frombuffer(raw, self.dtype)
        shape, order = blocks.block_shape + inner, self.memory_order(len(blocks.shape))
        chunk = values.reshape([shape[axis] for axis in order]).transpose(np.argsort(order))
        inside: Any = (*map(slice, blocks.extent(number)), ...)
        return chunk[inside].reshape(-1, *inner)


def is_intact(content: bytes | np.ndarray | None) -> bool:
    import google_crc32c

    if content is None or len(content) <= 4:
        return False
    return google_crc32c.value(content[:-4]) == int.from_bytes(bytes(content[-4:]), "little")


_SPECTRUM = ("phase", "harmonic")
_FLAGS = {"flag_values": [0, 1, 2, 3], "flag_meanings": " ".join(STATUS_NAMES)}

VARIABLES = {
    variable.name: variable
    for variable in (
        Variable("voltage", ("node", *_SPECTRUM), "<c16", "V", "RMS voltage, phase to ground"),
        Variable(
            "neutral_voltage", ("node", "harmonic"), "<c16", "V", "RMS voltage of the neutral"
        ),
        Variable("current", ("device", *_SPECTRUM), "<c16", "A", "RMS current into the grid"),
        Variable("thd", ("node", "phase"), "<f8", "%", "total harmonic distortion of the voltage"),
        Variable("vuf", ("node",), "<f8", "%", "voltage unbalance factor"),
        Variable("line_current", ("line", *_SPECTRUM), "<c16", "A", "RMS current at the from end"),
        Variable("line_current_to", ("line", *_SPECTRUM), "<c16", "A", "RMS current at the to end"),
        Variable(
            "connection_current", ("connection_point", *_SPECTRUM), "<c16", "A", "RMS current"
        ),
        Variable("end_current", ("line_end", *_SPECTRUM), "<c16", "A", "RMS current into the line"),
        Variable(
            "neutral_current", ("line_end", "harmonic"), "<c16", "A", "RMS current into the neutral"
        ),
        Variable("line_loss", ("line",), "<f8", "W", "active power lost, over all orders"),
        Variable("nominal_voltage", ("node",), "<f8", "V", "nominal voltage, phase to ground"),
        Variable("status", (), "i1", "1", "outcome of the case", _FLAGS),
        Variable("iterations", (), "<i4", "1", "iterations of the solver"),
        Variable("residual", (), "<f8", "p.u.", "residual of the equations"),
        Variable("converter_loading", (), "<f8", "%", "most of a converter's rated current"),
        Variable("converter_modulation", (), "<f8", "%", "most of a converter's DC voltage"),
        Variable("loop_growth_rate", (), "<f8", "1/s", "growth rate of the worst converter alone"),
        Variable("growth_rate", (), "<f8", "1/s", "growth rate of the whole system"),
        Variable("mode_growth_rate", (), "<f8", "1/s", "growth rate of the weakest converter mode"),
        Variable("mode_frequency", (), "<f8", "Hz", "frequency of the weakest converter mode"),
        Variable("mode_device", (), "<f8", "1", "its leading converter, among the case's devices"),
        Variable("capacity", (), "<f8", "1", "last value before the first failure"),
        Variable("binds", (), "O", "1", "what fails first"),
        Variable("binds_node", (), "O", "1", "where it fails"),
    )
}
MODES = ("mode_growth_rate", "mode_frequency", "mode_device")
STATUS = VARIABLES["status"]
FOUND = ("capacity", "binds", "binds_node")  # by a search; without one, the names are free


def end_label(line: str, node: str) -> str:
    """Along `line_end`."""
    return f"{line}@{node}"


# Text among the results would break `results.where(...)`, so it has a group of its own.
# Only blocks with a failure have a chunk.
REASON = Variable("reason", (), "O", "1", "why the case was not solved", group="failures")
