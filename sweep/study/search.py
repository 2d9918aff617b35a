"""The study's `search`: one number that is raised, in each case, until a limit is broken."""

import math
from dataclasses import dataclass
from decimal import Decimal
from os import PathLike
from typing import Any

import numpy as np
from pydantic import Field, PositiveFloat

from hpfkernel.files import InputError, Schema
from sweep.analysis.limits import Limits, load_limits
from sweep.study.axis import Keys
from sweep.study.reader import Paths, Reader
from sweep.study.spacing import Ends

MAX_STEPS = 10**9
MAX_SCAN = 10_000
USUAL_SCANS = range(4, 21)


@dataclass(frozen=True)
class Search:
    """Its values lie on a grid: step 0 is `first`, each is `within` further, the last is `last`."""

    paths: tuple[str, ...]
    units: str
    first: float
    last: float
    within: float
    steps: int
    scan: int  # the intervals of the coarse scan
    limits: Limits | None  # without any, a case only has to be solved and stable

    def values(self, steps: np.ndarray) -> np.ndarray:
        """Taken in decimals, so that three steps of 0.1 give 0.3."""
        first, stride = _decimal(self.first), _decimal(self.within)
        stride = stride if self.last > self.first else -stride
        return np.array(
            [self.last if k == self.steps else float(first + k * stride) for k in steps.tolist()]
        )

    @property
    def coarse_steps(self) -> np.ndarray:
        return np.arange(self.scan + 1) * self.steps // self.scan

    @property
    def most_solves(self) -> int:
        return _most_solves(self.steps, self.scan)

    def to_dict(self) -> dict[str, Any]:
        limits = self.limits and self.limits.model_dump(
            mode="json", exclude_defaults=True, exclude={"note", "statistics"}
        )
        return {
            "set": sorted(self.paths),
            "between": [self.first, self.last],
            "within": self.within,
            "scan": self.scan,
            "limits": limits,
        }

    def __str__(self) -> str:
        more = f" and {len(self.paths) - 1} more" * (len(self.paths) > 1)
        goal = self.limits.name if self.limits else "stability"
        return (
            f"{self.paths[0]}{more} from {self.first:g} to {self.last:g} within {self.within:g}, "
            f"for the edge of {goal}: up to {self.most_solves:,} solves a case"
        )


class SearchKeys(Schema):
    """A search for the edge of compliance or stability.

    Attributes:
        set: The dotted path of a number, or several that get one value. No axis may set it too.
        between: [first, last], in the parameter's unit. The search starts at the first.
        within: The resolution, in the parameter's unit.
        limits: A standard, a file of limits relative to this file, or that file's keys. With
            `none`, a case only has to be solved and stable.
        scan: The number of intervals of the coarse scan; by default 4 to 20.
    """

    set: Paths
    between: Ends
    within: PositiveFloat
    limits: object = "en50160"
    scan: int | None = Field(None, ge=1, le=MAX_SCAN)

    def build(self, keys: Keys, reader: Reader) -> Search:
        target = reader.target(self.set, (*keys, "set"))
        if target.kind is not float:
            message = f"{target.parameters[0].path} takes no fractions; put it on an axis"
            raise reader.refuse((*keys, "set"), message)
        if len(self.between) != 2 or not 0 < abs(self.between[1] - self.between[0]) < math.inf:
            raise reader.refuse((*keys, "between"), "must be [first, last], two different numbers")
        first, last = self.between
        span = abs(_decimal(last) - _decimal(first))
        if not span / MAX_STEPS <= _decimal(self.within) <= span:
            message = (
                f"must be at most the range, {span.normalize():f}, and a billionth of it or more"
            )
            raise reader.refuse((*keys, "within"), message)
        steps = math.ceil(span / _decimal(self.within))
        scan = min(self.scan or _usual_scan(steps), steps)
        column = target.column("capacity", np.empty(0))
        limits = self._limits((*keys, "limits"), reader)
        return Search(column.paths, column.units, first, last, self.within, steps, scan, limits)

    def _limits(self, keys: Keys, reader: Reader) -> Limits | None:
        source: Any = self.limits
        if source == "none":
            return None
        if isinstance(source, str | PathLike):
            try:
                is_beside = (reader.folder / source).is_file()
            except (OSError, ValueError):
                raise reader.refuse(keys, "is neither a file nor a standard") from None
            source = reader.folder / source if is_beside else source
        try:
            return load_limits(source)
        except InputError as error:
            raise InputError(
                fault if fault.line else reader.document.fault(keys, str(fault))
                for fault in error.faults
            ) from None


def _decimal(number: float) -> Decimal:
    return Decimal(repr(number))


def _most_solves(steps: int, scan: int) -> int:
    """The scan, the halving of its longest interval, and the spectra at the capacity."""
    return scan + 1 + (-(-steps // scan) - 1).bit_length() + 1


def _usual_scan(steps: int) -> int:
    """The finest that takes at most a tenth of the grid's solves."""
    fitting = (scan for scan in USUAL_SCANS if 10 * _most_solves(steps, scan) <= steps + 1)
    return max(fitting, default=USUAL_SCANS[0])
