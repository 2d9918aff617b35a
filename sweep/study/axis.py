"""What every kind of axis comes down to: labels, and columns of parameter values."""

import hashlib
import json
import re
from dataclasses import dataclass, field
from datetime import UTC
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

Keys = tuple[str | int, ...]

MAX_AXES = 20
MAX_AXIS_LENGTH = 10_000_000
MAX_AXIS_VALUES = 50_000_000  # over all columns of an axis; they are held in memory
MAX_COLUMNS = 10_000  # each is an array in the store
MAX_CASES = 10**10
MAX_NAME_LENGTH = 120
MAX_LISTED = 100  # a longer column is described by a digest

RESERVED_NAMES = frozenset(
    {
        *("voltage", "current", "thd", "vuf", "line_current", "line_loss"),
        *("status", "reason", "iterations", "residual", "growth_rate", "loop_growth_rate"),
        *("node", "device", "voltage_node", "line", "phase", "harmonic"),
        *("nominal_voltage", "has_spectrum", "device_node", "device_kind"),
        *("failures", "hpf_sweep_claims", "zarr.json"),  # beside the arrays in a store
    }
)


@dataclass(frozen=True, eq=False)
class Column:
    """The values that some parameters take along an axis. It becomes a coordinate."""

    name: str
    paths: tuple[str, ...]
    values: np.ndarray  # float, int or bool; object for words, and where None unsets
    units: str
    keys: Keys  # its place in the study file
    distribution: dict[str, Any] | None = None  # if the values were drawn from one

    def coordinate(self) -> tuple[np.ndarray, dict[str, Any]]:
        """The values as they are stored, and their attributes."""
        values = as_coordinate(self.values)
        more = f" and {len(self.paths) - 1} more" if len(self.paths) > 1 else ""
        long_name = self.paths[0] + more
        return values, {"long_name": long_name, "units": self.units, "parameters": [*self.paths]}

    def to_dict(self) -> dict[str, Any]:
        paths = sorted(self.paths)
        if self.distribution is None:
            return {"set": paths, "values": _described(self.values)}
        # The last bit of a draw depends on the processor, which must not stop a resume.
        rounded = self.values.astype(np.float32) if self.values.dtype == float else self.values
        return {"set": paths, **self.distribution, "sha256": _digest(rounded)}


@dataclass(frozen=True, eq=False)
class Axis:
    """One dimension. A column of the axis's own name labels it, or `labels`, or 0, 1, 2..."""

    name: str
    kind: str
    size: int
    columns: tuple[Column, ...]
    labels: np.ndarray | None = None
    settings: dict[str, Any] = field(default_factory=dict)  # such as the seed or the time zone
    remarks: dict[str, Any] = field(default_factory=dict)  # attributes that decide no result

    def coordinates(self) -> dict[str, tuple[np.ndarray, dict[str, Any]]]:
        found = {column.name: column.coordinate() for column in self.columns}
        if self.name in found:
            labels, attributes = found.pop(self.name)
        else:
            labels = np.arange(self.size) if self.labels is None else self.labels
            # xarray writes the units of timestamps itself.
            units = {} if labels.dtype.kind == "M" else {"units": "1"}
            attributes = {"long_name": self.name, **units}
        attributes |= {"axis": self.kind, **self.settings, **self.remarks}
        return {self.name: (labels, attributes), **found}

    def to_dict(self) -> dict[str, Any]:
        labels = {} if self.labels is None else {"labels": _described(self.labels)}
        columns = {column.name: column.to_dict() for column in self.columns}
        return {"kind": self.kind, "size": self.size, **self.settings, **labels, "columns": columns}


def as_coordinate(values: np.ndarray) -> np.ndarray:
    """With NaN or "" for unset ones."""
    if values.dtype != object:
        return values
    items = values.tolist()
    if any(isinstance(item, str) for item in items):
        return np.array([item or "" for item in items], dtype=object)
    return np.array(items, dtype=float)


def name_problem(name: str) -> str | None:
    """Why this cannot name a coordinate, which is a folder of the store, if it cannot."""
    if name.lower() in RESERVED_NAMES:
        return f"the dataset uses the name {name.lower()!r} itself; choose another"
    if len(name.encode()) > MAX_NAME_LENGTH:
        return f"a name may be at most {MAX_NAME_LENGTH} bytes long"
    # No spaces: xarray keeps the names of coordinates in one text, with spaces between them.
    if not re.fullmatch(r"[^\W_]([\w.-]*\w)?", name):
        return "a name starts with a letter or digit, and goes on with those, _, - or ."
    return None


def derived_name(text: str, taken: set[str]) -> str:
    """A free coordinate name made from a path or a column's heading. Adds it to `taken`."""
    stem = re.sub(r"[^\w.-]+", "_", text.replace("*", "all"))
    stem = stem.encode()[: MAX_NAME_LENGTH - 10].decode(errors="ignore").strip("_.-") or "value"
    name, count = stem, 1
    while name.lower() in taken or name.lower() in RESERVED_NAMES:
        count += 1
        name = f"{stem}_{count}"
    taken.add(name.lower())
    return name


def first_repeat(values: np.ndarray) -> tuple[int, int] | None:
    """The positions of the first value that comes twice."""
    if values.dtype != object and _all_different(values):
        return None
    seen: dict[Any, int] = {}
    for position, value in enumerate(values.tolist()):
        if seen.setdefault(value, position) != position:
            return seen[value], position
    return None


def label_text(label: Any, zone: str | None = None) -> str:
    """A label or value for people to read, with nothing in it that a terminal would obey.

    With a `zone`, a time in UTC is shown there.
    """
    if isinstance(label, np.datetime64) and zone:
        time = label.astype("M8[us]").item().replace(tzinfo=UTC).astimezone(ZoneInfo(zone))
        return time.isoformat(" ", "seconds" if time.second else "minutes")
    if isinstance(label, np.datetime64):
        return str(np.datetime_as_string(label, unit="s")).removesuffix(":00").replace("T", " ")
    text = f"{label:.10g}" if isinstance(label, float) else str(label)
    return text if text.isprintable() else repr(text)


def _all_different(values: np.ndarray) -> bool:
    ordered = np.sort(values, kind="stable")  # linear for values that are already in order
    return bool((ordered[1:] != ordered[:-1]).all())


def _described(values: np.ndarray) -> Any:
    if len(values) > MAX_LISTED:
        first, last = _described(values[[0, -1]])
        return {"first": first, "last": last, "sha256": _digest(values)}
    if values.dtype.kind == "M":
        return np.datetime_as_string(values, unit="auto").tolist()
    return values.tolist()


def _digest(values: np.ndarray) -> str:
    if values.dtype == object:
        return hashlib.sha256(json.dumps(values.tolist()).encode()).hexdigest()
    return hashlib.sha256(values.astype(values.dtype.newbyteorder("<")).tobytes()).hexdigest()
