"""A study that is ready to run. It describes its cases and never lists them."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from hpfkernel.files import Document, read_document
from hpfkernel.summaries import html_table
from sweep.study.axis import Axis, label_text
from sweep.study.loading import largest_h_max, read_parts
from sweep.study.placement import SAMPLE_DIM, Placement
from sweep.study.search import Search
from sweep.study.storage import Storage
from sweep.wording import counted, printable

if TYPE_CHECKING:
    from hpfkernel import Case

_PLACING = {"place": "how many get a copy", "placements": "who gets one"}


@dataclass(frozen=True, eq=False, repr=False)
class Study:
    """A case, and the axes whose product gives the cases to solve.

    Make one with `load_study` or `Study.from_dict`.

    Attributes:
        case: The case before any axis changes it, with the copies of any placement.
        stability: Whether each case's growth rate is found.
        storage: What is kept of each case: the file's `store` section.
        search: The search in each case of the axes, if any.
        placements: The random placements, one for each axis with `place`.
    """

    case: "Case"
    _axes: tuple[Axis, ...]
    stability: bool
    storage: Storage
    search: Search | None = None
    placements: tuple[Placement, ...] = ()

    @classmethod
    def from_dict(cls, data: Mapping[str, Any], folder: str | PathLike[str] = ".") -> "Study":
        """Validate the keys of a study file.

        Args:
            data: The keys. `case` is a path, a dict or a Case, and `values` may be an array.
            folder: Where relative paths of files start.

        Returns:
            The study.

        Raises:
            InputError: With every fault.
        """
        return cls(*read_parts(Document(data), Path(folder)))

    @property
    def dims(self) -> tuple[str, ...]:
        """The names of the axes, in the results' order."""
        return tuple(axis.name for axis in self._axes)

    @property
    def shape(self) -> tuple[int, ...]:
        """The number of labels on each axis."""
        return tuple(axis.size for axis in self._axes)

    @property
    def size(self) -> int:
        """The number of cases."""
        return math.prod(self.shape)

    @cached_property
    def h_max(self) -> int:
        """The largest h_max of any case."""
        return largest_h_max(self.case, self._axes)

    @cached_property
    def paths(self) -> tuple[str, ...]:
        """Every parameter that varies."""
        searched = self.search.paths if self.search else ()
        placed = (path for placement in self.placements for path in placement.paths)
        return (*(path for axis in self._axes for path in _paths(axis)), *placed, *searched)

    @cached_property
    def reshaping_axes(self) -> tuple[int, ...]:
        """Those that set more than plain numbers, so that each label needs its own network."""
        return tuple(
            position
            for position, axis in enumerate(self._axes)
            if any(column.values.dtype != float for column in axis.columns)
        )

    def coordinates(self) -> dict[str, tuple[str, np.ndarray, dict[str, Any]]]:
        """The labels of each axis and the values of each parameter, in xarray's form."""
        return {
            name: (axis.name, values, attributes)
            for axis in self._axes
            for name, (values, attributes) in axis.coordinates().items()
        }

    def values_at(self, indices: Sequence[np.ndarray]) -> dict[str, np.ndarray]:
        """Each parameter's values in some cases.

        Args:
            indices: For each axis, an array with the cases' positions on it.

        Returns:
            By path, a value for each case, as `BatchSolver.solve` takes them.
        """
        values: dict[str, np.ndarray] = {}
        for axis, positions in zip(self._axes, indices, strict=True):
            for column in axis.columns:
                values |= dict.fromkeys(column.paths, column.values[positions])
        at = dict(zip(self.dims, indices, strict=True))
        for placement in self.placements:
            flags = placement.is_placed(at[placement.dim], at[SAMPLE_DIM])
            values |= dict(zip(placement.paths, flags.T, strict=True))
        return values

    def placed(self, devices: Sequence[str]) -> tuple[tuple[str, ...], np.ndarray]:
        """The placements' dimensions, and along them and `devices`, which are copies in service."""
        placing = {SAMPLE_DIM, *(placement.dim for placement in self.placements)}
        sizes = {axis.name: axis.size for axis in self._axes if axis.name in placing}
        at = dict(zip(sizes, np.indices(tuple(sizes.values()), sparse=True), strict=True))
        places = {name: place for place, name in enumerate(devices)}
        flags = np.zeros((*sizes.values(), len(devices)), bool)
        for each in self.placements:
            columns = [places[name] for name in each.copies]
            flags[..., columns] = each.is_placed(at[each.dim], at[SAMPLE_DIM])
        return tuple(sizes), flags

    def to_dict(self) -> dict[str, Any]:
        """All that decides the results apart from the case, to compare two studies by.

        A long list of values stands as a digest, so this is not the input of `from_dict`.
        """
        return {
            "dims": list(self.dims),
            "axes": {axis.name: axis.to_dict() for axis in self._axes},
            "stability": self.stability,
            "store": self.storage.model_dump(mode="json"),
            **({"search": self.search.to_dict()} if self.search else {}),
        }

    def __repr__(self) -> str:
        rows = [
            f"  {name} ({size}): {labels}; sets {paths}" for name, size, labels, paths in self._rows
        ]
        return printable("\n".join([self._title, *rows]))

    def _repr_html_(self) -> str:
        return html_table(self._title, self._rows, ("axis", "size", "labels", "sets"))

    @property
    def _title(self) -> str:
        cases = counted(self.size, "case")
        stability = ", with stability" if self.stability else ""
        title = f"Study of {self.case.name or 'a grid'}: {cases} to order {self.h_max}{stability}"
        return f"{title}; searches {self.search}" if self.search else title

    @property
    def _rows(self) -> list[tuple[str, str, str, str]]:
        return [
            (
                axis.name,
                f"{axis.size:,}",
                _labels(axis),
                _some(_paths(axis)) or _PLACING.get(axis.kind, "nothing"),
            )
            for axis in self._axes
        ]


def load_study(path: str | PathLike[str]) -> Study:
    """Read and validate a study file, with its case and tables.

    Args:
        path: A YAML or JSON file.

    Returns:
        The study.

    Raises:
        InputError: With every fault, by file and line.
    """
    return Study(*read_parts(read_document(path), Path(path).parent))


def _paths(axis: Axis) -> list[str]:
    return [path for column in axis.columns for path in column.paths]


def _labels(axis: Axis) -> str:
    text = _some(axis.coordinates()[axis.name][0], axis.remarks.get("local_zone"))
    skipped = axis.remarks.get("skipped_rows")
    return f"{text} ({counted(skipped, 'row')} with gaps left out)" if skipped else text


def _some(items: Sequence[Any] | np.ndarray, zone: str | None = None) -> str:
    shown = items if len(items) <= 4 else [*items[:2], "...", items[-1]]
    return ", ".join(label_text(item, zone) for item in shown)
