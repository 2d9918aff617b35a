"""What a check found: why, where and in which cases the limits are broken."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from sweep.analysis.cells import describe, label_text
from sweep.analysis.limits import Limits
from sweep.analysis.times import shown, time_axes
from sweep.wording import counted

MAX_LABELS_LISTED = 6
_LISTED = ("compliant", "breaching", "unstable", "diverged", "invalid", "pending", "unchecked")


@dataclass(frozen=True, repr=False)
class Verdict:
    """What a check found. It is true if compliant.

    A `usage` is a value in percent of its limit, so above 100 it is a breach.

    Attributes:
        limits: Those that were applied.
        cases: Over the axes: each case's `outcome`, highest `thd` in percent and highest `usage`,
            with that usage's `criterion`, `limit`, `node` and `phase`.
        criteria: The worst cell of each criterion, worst first.
        nodes: The worst cell of each node, worst first.
        gaps: Where the results cover less than the limits ask.
        notes: How to read the verdict.
        over: The axis of the statistics, if any. A case is then a week, or the whole of it.
        left_out: Which of voltages, currents and equipment are limited, but were not checked.
    """

    limits: Limits
    cases: xr.Dataset
    criteria: pd.DataFrame
    nodes: pd.DataFrame
    gaps: tuple[str, ...]
    notes: tuple[str, ...]
    over: str | None = None
    left_out: tuple[str, ...] = ()

    @property
    def counts(self) -> dict[str, int]:
        """The number of cases with each outcome."""
        found = pd.Series(self.cases["outcome"].values.ravel()).value_counts()
        return {name: int(found.get(name, 0)) for name in _LISTED}

    @property
    def compliant(self) -> bool:
        """Whether every case is solved, stable and within every limit that could be checked."""
        return self.counts["compliant"] == self.cases["outcome"].size

    @property
    def complete(self) -> bool:
        """Whether all that the limits ask could be checked."""
        return not self.gaps

    @property
    def noun(self) -> str:
        """What the verdict counts."""
        return "case" if self.over is None else "week" if self.over in self.cases.dims else "series"

    def __bool__(self) -> bool:
        return self.compliant

    def worst_cases(self, count: int = 10) -> pd.DataFrame:
        """List the solved, stable cases of highest usage.

        Args:
            count: The most rows.

        Returns:
            A row for each case, with its worst cell: `value`, `limit` and `margin` in the row's
                `unit`, and `usage` in percent.
        """
        usage = self.cases["usage"].values.ravel()
        ranked = np.argsort(-usage, kind="stable")[: min(count, np.isfinite(usage).sum())]
        table: dict[str, Any] = {"case": [case_label(self.cases["usage"], at) for at in ranked]}
        for name in ("criterion", "node", "phase", "limit", "usage"):
            table[name] = self.cases[name].values.ravel()[ranked]
        frame = with_margins(pd.DataFrame(table))
        return frame.assign(unit=frame["criterion"].map(self.criteria["unit"]))

    def breaches_by_axis(self, outcome: str = "breaching") -> dict[str, str]:
        """Tell where on each axis the breaches lie.

        Args:
            outcome: The outcome to look for, such as `unstable`: a key of `counts`.

        Returns:
            By axis, the labels at which some case has it, as text such as "0 to 30".
        """
        breaching = self.cases["outcome"] == outcome
        if not breaching.any():
            return {}
        return {
            str(dim): _span(breaching.any([other for other in breaching.dims if other != dim]))
            for dim in breaching.dims
            if breaching.sizes[dim] > 1
        }

    @property
    def headline(self) -> str:
        """The verdict and the counts, in one line."""
        counts, total = self.counts, self.cases["outcome"].size
        name = self.limits.name + (f" over {self.over}" if self.over else "")
        cases = counted(total, self.noun).replace("seriess", "series")
        failed = counts["breaching"] or counts["unstable"]
        if self.compliant:
            scope = " as far as checked" if self.gaps else ""
            subject = f"the {self.noun} keeps" if total == 1 else f"all {cases} keep"
            line = f"Compliant with {name}{scope}: {subject} the limits"
        else:
            parts = ", ".join(f"{count:,} {outcome}" for outcome, count in counts.items() if count)
            verdict = "Not compliant" if failed else "Not shown to comply"
            line = f"{verdict} with {name}: of {cases}, {parts}"
        if self.left_out:
            verb = "was" if self.left_out == ("equipment",) else "were"
            line += f"; {' and '.join(self.left_out)} {verb} not checked"
        times = time_axes(self.cases)
        if times and counts["breaching"] and not self.over and self.limits.has_statistics:
            line += f"; each time is judged alone, and --over {times[0]} judges by weeks"
        return line

    def __repr__(self) -> str:
        lines = [self.headline, *(f"note: {gap}" for gap in self.gaps)]
        if len(self.criteria):
            lines.append(
                self.criteria.head(5)
                .drop(columns="position")
                .to_string(float_format="{:.2f}".format)
            )
        return "\n".join(lines)


def with_margins(frame: pd.DataFrame) -> pd.DataFrame:
    value = frame["usage"] * frame["limit"] / 100
    frame.insert(frame.columns.get_loc("limit"), "value", value)
    frame.insert(frame.columns.get_loc("usage"), "margin", frame["limit"] - value)
    return frame


def position(cases: xr.DataArray, flat_index: int) -> tuple[int, ...]:
    return tuple(map(int, np.unravel_index(flat_index, cases.shape)))


def case_label(cases: xr.DataArray, flat_index: int) -> str:
    place = position(cases, flat_index)
    return describe({d: shown(cases[d][at])[0] for d, at in zip(cases.dims, place, strict=True)})


def _span(breaches: xr.DataArray) -> str:
    """The labels that are marked; neighbours on a numeric axis as "0 to 30"."""
    labels, hit = shown(breaches[breaches.dims[0]]), breaches.values
    if hit.all():
        return "every value"
    runs = list(np.flatnonzero(hit)[:, None])
    if labels.dtype.kind in "iufM":
        at = np.flatnonzero(hit[labels.argsort()])
        labels, runs = labels.sort_values(), np.split(at, np.flatnonzero(np.diff(at) > 1) + 1)
    listed = ", ".join(
        " to ".join(label_text(labels[end]) for end in dict.fromkeys((run[0], run[-1])))
        for run in runs[:MAX_LABELS_LISTED]
    )
    more = f", ... ({hit.sum():,} of {len(hit):,})" if len(runs) > MAX_LABELS_LISTED else ""
    return listed + more
