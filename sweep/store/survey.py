"""What is in a store, found without xarray and whatever state it is in."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from hpfkernel import OVERLOAD_PERCENT
from sweep.store.blocks import Blocks
from sweep.store.location import Location
from sweep.store.metadata import Header, read_header
from sweep.store.variables import (
    CONVERGED,
    PENDING,
    REASON,
    STATUS,
    STATUS_NAMES,
    Variable,
    is_intact,
)
from sweep.wording import counted

MAX_REASONS = 1000  # distinct ones; a reason may quote a value, and so differ in every case
OTHER_REASONS = "other reasons"
FILES_AT_ONCE = 64
_NEEDS = {
    "converter_loading": "current than its rating",
    "converter_modulation": "voltage than its DC link has",
}

# For each block that an extension has enlarged: how many cases are done, and how many unsolved.
Begun = dict[int, tuple[int, int]]


@dataclass
class Survey:
    """The state of every block, and counts of the cases."""

    finished: np.ndarray = field(default_factory=lambda: np.zeros(0, bool))  # for each block
    begun: Begun = field(default_factory=dict)
    counts: dict[str, int] = field(default_factory=lambda: dict.fromkeys(STATUS_NAMES, 0))
    reasons: Counter[str] = field(default_factory=Counter)
    unstable_converters: int = 0  # converged cases in which a converter's own loop grows
    unstable_systems: int = 0
    overloaded: Counter[str] = field(default_factory=Counter)  # converged cases, by rating
    damaged_blocks: int = 0
    damaged_labels: int = 0
    has_lost_root: bool = False
    bytes_on_disk: int = 0

    @property
    def total(self) -> int:
        return sum(self.counts.values())

    @property
    def unsolved(self) -> int:
        return self.counts["diverged"] + self.counts["invalid"]

    @property
    def is_complete(self) -> bool:
        return not (self.counts["pending"] or self.damaged_labels or self.has_lost_root)

    def warnings(self) -> list[str]:
        """What must not pass for a good result."""
        findings = {
            "a converter's own loop is unstable (loop_growth_rate > 0)": self.unstable_converters,
            "the system is unstable (growth_rate > 0)": self.unstable_systems,
        }
        return [
            f"in {counted(count, 'converged case')} {finding}: no real grid would hold that state"
            for finding, count in findings.items()
            if count
        ] + [overload_warning(name, count) for name, count in self.overloaded.items() if count]


def overloaded_cases(rating: np.ndarray, status: np.ndarray) -> int:
    return int(((rating > OVERLOAD_PERCENT) & (status == CONVERGED)).sum())


def overload_warning(name: str, count: int) -> str:
    return (
        f"in {counted(count, 'converged case')} a converter needs more {_NEEDS[name]} "
        f"({name} > 100 %): a real one would limit it"
    )


def list_blocks(location: Location, header: Header) -> tuple[np.ndarray, np.ndarray, int]:
    """Which blocks have a status, which of those have all their files, and the bytes of all."""
    present, size = [], 0
    # The status is written last, so it is listed first: a run may be going on.
    for variable in header.variables:
        found = np.zeros(header.blocks.count, bool)
        for name, length in location.entries(variable.path).items():
            number = variable.block_of(name, header.blocks)
            if number is not None:
                found[number] = length > 0
                size += length
        present.append(found)
    return present[0], np.logical_and.reduce(present), size


def take_survey(location: Location, header: Header, verify: bool = False) -> Survey:
    """Count the cases. `verify` also reads every chunk and tests its checksum."""
    blocks = header.blocks
    marked, whole, size = list_blocks(location, header)
    if verify:
        for number in np.flatnonzero(whole).tolist():
            keys = [variable.key(blocks.position(number)) for variable in header.variables]
            whole[number] = all(map(is_intact, location.read_many(keys)))

    survey = Survey(np.zeros_like(whole), has_lost_root=header.is_rebuilt, bytes_on_disk=size)
    survey.damaged_blocks = int((marked & ~whole).sum())
    survey.damaged_labels = sum(not is_intact(c) for c in location.read_many([*header.labels]))
    growth = [variable for variable in header.variables if variable.name.endswith("growth_rate")]
    growth += [variable for variable in header.variables if variable.name in _NEEDS]
    scalars = [header.variables[0], *growth]
    reason = replace(REASON, interim=scalars[0].interim)
    counts = np.zeros(len(STATUS_NAMES), int)
    for number, arrays in read_blocks(location, blocks, scalars, np.flatnonzero(whole)):
        if len(arrays) <= len(growth):
            survey.damaged_blocks += 1
            continue
        status = arrays[STATUS.name]
        survey.finished[number] = (status != PENDING).all()
        if not survey.finished[number]:
            survey.begun[number] = int((status != PENDING).sum()), int((status > CONVERGED).sum())
        counts += np.bincount(status, minlength=len(counts))
        solved = status == CONVERGED
        if "loop_growth_rate" in arrays:
            survey.unstable_converters += int((arrays["loop_growth_rate"][solved] > 0).sum())
        for name in filter(arrays.__contains__, _NEEDS):
            survey.overloaded[name] += overloaded_cases(arrays[name], status)
        if "growth_rate" in arrays:
            survey.unstable_systems += int((arrays["growth_rate"][solved] > 0).sum())
        if (status > CONVERGED).any():
            key = reason.key(blocks.position(number))
            reasons = REASON.decode(location.read(key), blocks, number)
            count_reasons(survey.reasons, status, reasons)
    counts[PENDING] = math.prod(blocks.shape) - counts[CONVERGED:].sum()
    survey.counts = dict(zip(STATUS_NAMES, counts.tolist(), strict=True))
    return survey


def survey_of(location: Location, verify: bool = False) -> Survey | None:
    header = read_header(location)
    return take_survey(location, header, verify) if header else None


def read_blocks(
    location: Location,
    blocks: Blocks,
    variables: Sequence[Variable],
    numbers: Sequence[int] | np.ndarray,
) -> Iterator[tuple[int, dict[str, np.ndarray]]]:
    """Each block's number and its readable arrays, of variables with one value a case."""
    for start in range(0, len(numbers), FILES_AT_ONCE):
        some = [int(number) for number in numbers[start : start + FILES_AT_ONCE]]
        keys = [v.key(blocks.position(number)) for number in some for v in variables]
        contents = iter(location.read_many(keys))
        for number in some:
            arrays = {v.name: v.decode(next(contents), blocks, number) for v in variables}
            yield number, {name: array for name, array in arrays.items() if array is not None}


def count_new_cases(
    location: Location, blocks: Blocks, numbers: list[int], begun: Begun
) -> tuple[int, int]:
    """Of blocks that have just been written: the cases they have gained, and the unsolved ones."""
    found = read_blocks(location, blocks, [STATUS], numbers)
    unsolved = sum(int((arrays[STATUS.name] > CONVERGED).sum()) for _, arrays in found if arrays)
    earlier = [begun.get(number, (0, 0)) for number in numbers]
    cases = sum(map(blocks.size, numbers)) - sum(done for done, _ in earlier)
    return cases, unsolved - sum(failed for _, failed in earlier)


def count_reasons(counts: Counter[str], status: np.ndarray, reasons: np.ndarray | None) -> None:
    """Add the failed cases to `counts`. A status stands in for a reason that is not there."""
    failed = status > CONVERGED
    texts: Iterable[str] = [""] * int(failed.sum()) if reasons is None else reasons[failed]
    for code, text in zip(status[failed], texts, strict=True):
        reason = text or STATUS_NAMES[int(code)]
        counts[reason if reason in counts or len(counts) < MAX_REASONS else OTHER_REASONS] += 1
