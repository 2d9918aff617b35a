"""A case in the making: plain data, with what was assumed and refused on the way."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from typing import Any

from hpfkernel.case.names import listed
from hpfkernel.files import Fault, InputError, nearest
from hpfkernel.kinds import BRANCH_SECTIONS, DEVICE_SECTIONS
from hpfkernel.schema.fields import LARGEST

MAX_NAMES_SHOWN = 100
DIGITS = 10  # far beyond any data sheet, and short of the tools' rounding errors

Remarks = dict[str, list[str]]  # a sentence, and the elements that it is about


class UnsupportedError(Exception):
    """Why an element cannot be represented."""


class IdleError(UnsupportedError):
    """Why an element has no effect on the grid."""


@dataclass
class Draft:
    """It holds only what JSON can, so that another process can hand it over."""

    tool: str
    data: dict[str, Any] = field(default_factory=dict)  # the keys of a case file
    origins: dict[str, dict[str, str]] = field(default_factory=dict)  # the tool's names, by section
    bases: dict[str, float] = field(default_factory=dict)  # the tool's nominal volts, by node
    places: dict[str, list[float]] = field(default_factory=dict)  # x and y, by node
    cut_off: list[list[str]] = field(default_factory=list)  # conductors that an open one would feed
    assumptions: Remarks = field(default_factory=dict)
    warnings: Remarks = field(default_factory=dict)
    refusals: Remarks = field(default_factory=dict)
    # The tool's own solution: node and label, and by order their real and imaginary volts in turn.
    conductors: list[list[str]] = field(default_factory=list)
    voltages: dict[str, list[float]] = field(default_factory=dict)
    shapes: dict[str, dict[str, Any]] = field(default_factory=dict)  # load shapes, by name
    shaped: dict[str, dict[str, Any]] = field(default_factory=dict)  # who follows which, by origin
    expects_mismatch: bool = False  # the tool is known to solve something else
    _types: dict[str, str] = field(default_factory=dict)  # names, by their values as text
    _suffixes: dict[str, int] = field(default_factory=dict)  # the last that a name was given

    def assume(self, sentence: str, *names: str) -> None:
        self.assumptions.setdefault(sentence, []).extend(names)

    def warn(self, sentence: str, *names: str) -> None:
        self.warnings.setdefault(sentence, []).extend(names)

    def refuse(self, sentence: str, *names: str) -> None:
        self.refusals.setdefault(sentence, []).extend(names)

    @contextmanager
    def converting(self, label: str, in_service: bool) -> Iterator[None]:
        """Record an element's refusal and go on, so that the user hears of all at once."""
        try:
            yield
        except IdleError as error:
            self.warn(f"Left out, since {error}", label)
        except UnsupportedError as error:
            if in_service:
                self.refuse(str(error), label)
            else:
                self.assume(f"Left out, being out of service and unsupported ({error})", label)

    def add(self, section: str, name: str, origin: str, entry: dict[str, Any]) -> str:
        """Add an entry under its name, or under a longer one where that is taken."""
        rivals = next((s for s in (BRANCH_SECTIONS, DEVICE_SECTIONS) if section in s), (section,))
        unique = name
        while any(unique in self.data.get(rival, ()) for rival in rivals):
            self._suffixes[name] = self._suffixes.get(name, 1) + 1
            unique = f"{name}_{self._suffixes[name]}"
        if unique != name and len(rivals) > 1:
            self.assume("Renamed, since names are unique across kinds", f"{origin} as {unique}")
        self.data.setdefault(section, {})[unique] = tidy(entry)
        if any(isinstance(value, float) and abs(value) > LARGEST for value in entry.values()):
            self.assume(
                f"Values above {LARGEST:g}, which stand for infinity, are cut to that", origin
            )
        self.origins.setdefault(section, {})[unique] = origin
        return unique

    def shared(self, section: str, name: str, origin: str, entry: dict[str, Any]) -> str:
        """The name of a type with these values, which is added if it is new."""
        if (key := f"{section} {name} {tidy(entry)}") not in self._types:
            self._types[key] = self.add(section, name, origin, entry)
        return self._types[key]

    def raise_refusals(self, file: str) -> None:
        if self.refusals:
            raise InputError(
                Fault(why, listed(names, MAX_NAMES_SHOWN), file)
                for why, names in self.refusals.items()
            )


def tidy(value: Any) -> Any:
    """Plain data without unset keys, and with numbers that a person can read."""
    if isinstance(value, float):
        return float(f"{min(max(value, -LARGEST), LARGEST):.{DIGITS}g}") + 0.0
    if isinstance(value, dict):
        return {key: tidy(item) for key, item in value.items() if item is not None}
    if isinstance(value, list | tuple):
        return [tidy(item) for item in value]
    return tidy(value.tolist()) if hasattr(value, "tolist") else value


def left_out(patterns: Sequence[str], labels: Sequence[str], draft: Draft) -> set[str]:
    """The elements that the user asks to leave out, by patterns such as Storage.*."""
    chosen: set[str] = set()
    for pattern in patterns:
        wanted = pattern.lower().replace("[", "[[]")
        if not (found := [label for label in labels if fnmatchcase(label.lower(), wanted)]):
            raise InputError(
                f"cannot leave out {pattern!r}: no such element{nearest(pattern, labels)}"
            )
        draft.warn("Left out, as asked", *found)
        chosen.update(found)
    return chosen
