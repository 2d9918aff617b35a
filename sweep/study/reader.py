"""What the kinds of axis share while a study is read: the case, its parameters, and faults."""

import reprlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
from pydantic import BeforeValidator, Field

from hpfkernel.files import Also, Document, Fault, InputError, nearest
from sweep.study.axis import MAX_AXIS_VALUES, MAX_COLUMNS, Column, Keys

if TYPE_CHECKING:
    from hpfkernel.case import Case, Parameter

MAX_FAULTS_IN_A_COLUMN = 20

Paths = Annotated[
    tuple[str, ...],
    BeforeValidator(lambda given: [given] if isinstance(given, str) else given),
    Field(min_length=1),
    Also(str),
]


@contextmanager
def collecting(faults: list[Fault]) -> Iterator[None]:
    """Note what the block finds wrong, and go on, so that one run reports every fault."""
    try:
        yield
    except InputError as error:
        faults.extend(error.faults)


def raise_any(faults: Sequence[Fault]) -> None:
    if faults:
        raise InputError(faults)


def find_file(given: str | PathLike[str], folder: Path, document: Document, keys: Keys) -> Path:
    """The file that a study names, relative to the study's own folder."""
    path, neighbours = folder / given, []
    with suppress(OSError, RuntimeError, ValueError):  # no such folder, user or possible name
        path = folder / Path(given).expanduser()
        if path.is_file():
            return path
        neighbours = sorted(item.name for item in path.parent.iterdir() if item.is_file())
    message = f"there is no file {path}{nearest(path.name, neighbours)}"
    raise InputError(document.fault(keys, message))


@dataclass(frozen=True)
class Target:
    """The parameters that one `set` names. They all get the same value."""

    case: "Case"
    parameters: tuple["Parameter", ...]
    keys: Keys

    @cached_property
    def kind(self) -> type:
        kinds = {parameter.kind for parameter in self.parameters}
        return int if int in kinds else kinds.pop()

    def parse(self, given: Any) -> Any:
        """One value, of the parameters' kind. Raises ValueError."""
        if given is None:
            raise ValueError("has no value")
        if isinstance(given, dict | list | tuple):
            raise ValueError(f"must be a single value, not {reprlib.repr(given)}")
        value = self._strictest.parse(given)
        if isinstance(value, str):
            self._check_word(value)
        elif isinstance(value, int) and abs(value) >= 2**53:
            raise ValueError(f"{reprlib.repr(given)} is too large")
        return value

    def parse_all(self, given: Sequence[Any], fault: Callable[[int, str], Fault]) -> np.ndarray:
        """Values of the parameters' kind. `fault` places a message at a position."""
        values, faults = [], []
        for position, item in enumerate(given):
            try:
                values.append(self.parse(item))
            except ValueError as error:
                faults.append(fault(position, str(error)))
                if len(faults) == MAX_FAULTS_IN_A_COLUMN:
                    break
        raise_any(faults)
        return np.array(values, dtype=object if self.kind is str else self.kind)

    def from_numbers(self, numbers: np.ndarray, fault: Callable[[int, str], Fault]) -> np.ndarray:
        """Computed numbers as values of the parameters' kind."""
        path = self._strictest.path
        if self.kind not in (int, float):
            takes = "true or false" if self.kind is bool else "words"
            raise InputError(fault(0, f"gives numbers, but {path} takes {takes}"))
        wrong, takes = ~np.isfinite(numbers), "finite numbers"
        if self.kind is int:
            wrong |= (numbers != np.rint(numbers)) | (np.abs(numbers) >= 2**53)
            takes = "whole numbers"
        if wrong.any():
            position = int(wrong.argmax())
            message = f"gives {numbers[position]:.15g}, but {path} takes {takes}"
            raise InputError(fault(position, message))
        return numbers.astype(self.kind, copy=False)

    def column(
        self, name: str, values: np.ndarray, distribution: dict[str, Any] | None = None
    ) -> Column:
        paths = tuple(parameter.path for parameter in self.parameters)
        units = " or ".join(dict.fromkeys(parameter.units or "1" for parameter in self.parameters))
        return Column(name, paths, values, units, self.keys, distribution)

    @cached_property
    def _strictest(self) -> "Parameter":
        return next(parameter for parameter in self.parameters if parameter.kind is self.kind)

    @cached_property
    def _verdicts(self) -> dict[str, str | None]:
        """For each word so far, what is wrong with it."""
        nodes = self.case.node_names if self._strictest.path.endswith(".node") else ()
        return dict.fromkeys(nodes)

    def _check_word(self, word: str) -> None:
        """A word that the case does not know is a typo. Other faults only spoil their cases."""
        if word not in self._verdicts:
            faults: list[Fault] = []
            with collecting(faults):
                self.case.with_values({self._strictest.path: word})
            messages = (fault.message for fault in faults if fault.message.startswith("unknown"))
            self._verdicts[word] = next(messages, None)
        if verdict := self._verdicts[word]:
            raise ValueError(verdict)


@dataclass
class Reader:
    document: Document
    case: "Case"
    folder: Path
    names: set[str] = field(default_factory=set)  # of coordinates so far, in lower case

    def refuse(self, keys: Keys, message: str) -> InputError:
        return InputError(self.document.fault(keys, message))

    def target(self, patterns: Sequence[str], keys: Keys) -> Target:
        """The parameters that these paths match."""
        found: dict[str, Parameter] = {}
        faults = []
        for pattern in patterns:
            try:
                found |= {parameter.path: parameter for parameter in self.case.parameters(pattern)}
            except InputError as error:
                faults += [self.document.fault(keys, str(fault)) for fault in error.faults]
        raise_any(faults)
        by_kind = {float if item.kind is int else item.kind: path for path, item in found.items()}
        if len(by_kind) > 1:
            paths = " and ".join(by_kind.values())
            raise self.refuse(keys, f"{paths} take different kinds of value")
        return Target(self.case, tuple(found.values()), keys)

    def check_size(self, length: int, columns: int, keys: Keys) -> None:
        """Refuse an axis that is too large, before its values are made."""
        if columns > MAX_COLUMNS:
            message = f"varies {columns:,} parameters separately; the limit is {MAX_COLUMNS:,}"
            raise self.refuse(keys, message)
        if length * columns > MAX_AXIS_VALUES:
            size = f"{length:,} values for each of {columns:,} parameters"
            raise self.refuse(keys, f"has {size}; the limit is {MAX_AXIS_VALUES:,} in all")
