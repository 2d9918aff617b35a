"""The one exception for bad input."""

import importlib
from collections.abc import Iterable
from dataclasses import dataclass
from types import ModuleType

MAX_FAULTS_SHOWN = 200


@dataclass(frozen=True)
class Fault:
    """One thing that is wrong, with as much of its place as is known."""

    message: str
    key: str = ""
    file: str = ""
    line: int | None = None

    def __str__(self) -> str:
        place = f"{self.file}:{self.line}" if self.file and self.line else self.file
        return ": ".join(part for part in (place, self.key, self.message) if part)


class InputError(ValueError):
    """Input that cannot be used. Its text lists the faults.

    Args:
        faults: A message, or one or more faults. The attribute `faults` holds them all, each with
            its `message`, `key`, `file` and `line`.
    """

    def __init__(self, faults: str | Fault | Iterable[Fault]) -> None:
        if isinstance(faults, str):
            faults = Fault(faults)
        self.faults = (faults,) if isinstance(faults, Fault) else tuple(dict.fromkeys(faults))
        super().__init__(self.faults)

    def __str__(self) -> str:
        if len(self.faults) == 1:
            return str(self.faults[0])
        lines = [f"{len(self.faults)} faults", *map(str, self.faults[:MAX_FAULTS_SHOWN])]
        if len(self.faults) > MAX_FAULTS_SHOWN:
            lines.append(f"and {len(self.faults) - MAX_FAULTS_SHOWN} more")
        return "\n  ".join(lines)


class UnsolvedError(InputError):
    """The case has no operating point to linearise about."""


def require(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise InputError(
            f"this needs {module}, which comes with the extra hpf-sweep[{extra}]: "
            f'run  pip install ".[{extra}]"  in the project\'s folder ({error})'
        ) from error
