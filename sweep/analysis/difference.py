"""The result of comparing two runs, and its text."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from html import escape
from typing import Any

import numpy as np

from sweep.study.axis import label_text
from sweep.wording import counted

MAX_LINES = 20  # of changed inputs in the text


@dataclass(frozen=True)
class Change:
    """One value that moved. For a phasor, `old` and `new` are magnitudes."""

    labels: dict[str, Any]
    old: float
    new: float
    change: float  # the size of the difference, of the complex one for a phasor
    relative: float  # the change in per unit of the variable's base


@dataclass(frozen=True)
class VariableChanges:
    """How one variable moved over the cases that converged in both runs."""

    name: str
    units: str
    tolerance: str  # as text; "" if the variable was not held to one
    compared: int
    beyond: int  # values past the tolerance
    unmatched: int  # values that are NaN in one run only
    largest: tuple[Change, ...]  # at most one of each case, largest first


@dataclass(frozen=True)
class StatusChange:
    old: str
    new: str
    count: int
    examples: tuple[dict[str, Any], ...]


@dataclass(frozen=True, repr=False)
class Difference:
    """What `sweep.diff` found. `str()` gives the text of `hpf diff`.

    Attributes:
        cases: The number of cases that both runs have.
        converged: Of those, how many converged in both.
        pending: How many are pending in both, so that nothing is known of them.
        inputs: The changed inputs, in words.
        only_old: By dimension, the labels of the old run alone; variables under `variables`.
        only_new: The same of the new run.
        statuses: Each change of status, with `old`, `new`, `count` and `examples`.
        variables: For each, its `name`, `units`, the number of values `beyond` the tolerance,
            and the `largest` changes.
        strict: Whether changed inputs and labels count as exceeded.
        basis: What was compared, if not the cases themselves.
        zones: By axis, the time zone in which its times are shown.
    """

    cases: int
    converged: int
    pending: int
    inputs: tuple[str, ...]
    only_old: dict[str, np.ndarray]
    only_new: dict[str, np.ndarray]
    statuses: tuple[StatusChange, ...]
    variables: tuple[VariableChanges, ...]
    strict: bool = False
    basis: str = ""
    zones: dict[str, str] = field(default_factory=dict)

    @property
    def exceeded(self) -> bool:
        """Whether `hpf diff` exits 4."""
        return bool(self._reasons())

    @property
    def summary(self) -> str:
        """The verdict and the counts, in one line."""
        verdict = "Changed: " + "; ".join(self._reasons()) if self.exceeded else "Within tolerance"
        counts = f"{counted(self.cases, 'case')} in common, {self.converged:,} converged in both"
        if self.pending:
            verdict += "" if self.exceeded else " as far as solved"
            counts += f", {self.pending:,} pending in both"
        return f"{verdict}. {counts}. {self.basis}".strip()

    def _reasons(self) -> list[str]:
        reasons = []
        if moved := [v.name for v in self.variables if v.beyond or (v.unmatched and v.tolerance)]:
            reasons.append(f"{', '.join(moved)} past the tolerance")
        if self.statuses:
            reasons.append(f"the status of {counted(sum(s.count for s in self.statuses), 'case')}")
        if self.strict and self.inputs:
            reasons.append(counted(len(self.inputs), "input"))
        if self.strict and (self.only_old or self.only_new):
            reasons.append("labels in one run only")
        return reasons

    def __repr__(self) -> str:
        more = len(self.inputs) - MAX_LINES
        sections = {
            "Changed inputs": [*self.inputs[:MAX_LINES], *[f"and {more:,} more"] * (more > 0)],
            "Only in the old run": _label_lines(self.only_old, self.zones),
            "Only in the new run": _label_lines(self.only_new, self.zones),
            "Changed statuses": list(self._status_lines()),
        }
        blocks = [[title, *lines] for title, lines in sections.items() if lines]
        blocks += [
            [_heading(item), *_change_lines(item, self.zones)]
            for item in self.variables
            if _moved(item)
        ]
        parts = ["\n  ".join(block) for block in blocks]
        if same := [item.name for item in self.variables if item.compared and not _moved(item)]:
            parts.append(f"Identical: {', '.join(same)}")
        return "\n\n".join([self.summary, *parts])

    def _repr_html_(self) -> str:
        return f"<pre>{escape(repr(self))}</pre>"

    def _status_lines(self) -> Iterator[str]:
        for change in self.statuses:
            yield f"{change.old} -> {change.new}: {counted(change.count, 'case')}"
            yield from (f"  {_place(labels, self.zones)}" for labels in change.examples if labels)


def _moved(item: VariableChanges) -> bool:
    return bool(item.largest or item.unmatched)


def _place(labels: dict[str, Any], zones: dict[str, str]) -> str:
    return ", ".join(
        f"{name}={label_text(label, zones.get(name))}" for name, label in labels.items()
    )


def _label_lines(labels: dict[str, np.ndarray], zones: dict[str, str]) -> list[str]:
    return [
        f"{dim}: {', '.join(label_text(label, zones.get(dim)) for label in some[:8])}"
        + (f" and {len(some) - 8:,} more" if len(some) > 8 else "")
        for dim, some in labels.items()
    ]


def _heading(item: VariableChanges) -> str:
    verdict = f"{item.beyond:,} of {item.compared:,} values past {item.tolerance}"
    facts = [verdict if item.tolerance else "no tolerance given"]
    facts += [f"{item.unmatched:,} are NaN in one run only"] * bool(item.unmatched)
    return f"{item.name} in {item.units} ({'; '.join(facts)})"


def _change_lines(item: VariableChanges, zones: dict[str, str]) -> list[str]:
    rows = [
        (
            f"{c.old:.6g}",
            f"{c.new:.6g}",
            f"{c.change:.3g}",
            f"{c.relative:.2g}",
            _place(c.labels, zones),
        )
        for c in item.largest
    ]
    return list(_aligned([("old", "new", "change", "p.u.", "where"), *rows])) if rows else []


def _aligned(rows: Sequence[Sequence[str]]) -> Iterable[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for *numbers, place in rows:
        yield "  ".join([*map(str.rjust, numbers, widths), place]).rstrip()
