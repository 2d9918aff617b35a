"""A verdict as tables of text, for the terminal and for the report alike."""

from typing import NamedTuple

import pandas as pd

from sweep.analysis.names import in_words, kind_of
from sweep.analysis.verdict import Verdict
from sweep.wording import printable

# Column: its heading, and the format of its numbers.
_COLUMNS = {
    "criterion": ("criterion", ""),
    "node": ("node", ""),
    "phase": ("phase", ""),
    "value": ("value %", ".3f"),
    "limit": ("limit %", "g"),
    "unit": ("unit", ""),
    "margin": ("margin", "+.3f"),
    "usage": ("% of limit", ".1f"),
    "breaching": ("breaching cases", ","),
    "case": ("case", ""),
}


class Table(NamedTuple):
    title: str
    headings: list[str]
    numeric: list[bool]
    rows: list[list[str]]
    breaches: list[bool]  # for each row
    left_out: int  # further rows that breach

    @classmethod
    def plain(cls, title: str, headings: list[str], rows: list[list[str]], most: int) -> "Table":
        """Of text alone, cut off after `most` rows."""
        shown = rows[:most]
        flags = [False] * len(headings), [False] * len(shown)
        return cls(title, headings, flags[0], shown, flags[1], len(rows) - len(shown))

    def __str__(self) -> str:
        lines = [[printable(cell) for cell in row] for row in (self.headings, *self.rows)]
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        layout = [f"{'<>'[right]}{n}" for right, n in zip(self.numeric, widths, strict=True)]
        text = ["  " + "  ".join(map(format, line, layout)).rstrip() for line in lines]
        more = [f"  and {self.left_out:,} more"] if self.left_out else []
        return "\n".join([self.title, *text, *more])


def tables(verdict: Verdict, top: int, spell_out: bool = False) -> list[Table]:
    """Why, where and when: the breaches by criterion, node and case, or else what comes nearest."""
    breaching = verdict.counts["breaching"]
    frames = {"criterion": verdict.criteria.reset_index(), "node": verdict.nodes.reset_index()}
    if verdict.cases["outcome"].size > 1:
        frames["case"] = verdict.worst_cases(top)
    only_nodes = all(kind_of(name) == "voltages" for name in verdict.criteria.index)
    found, place = [], "node" if only_nodes else "place"
    for key, frame in frames.items():
        broken = frame[frame["usage"] > 100]
        total = breaching if key == "case" else len(broken)
        shown = broken.head(top) if breaching else frame.head(min(top, 5))
        by = {"case": verdict.noun, "node": place}.get(key, key)
        title = f"Worst breaches by {by}" if breaching else f"Nearest to a limit, by {by}"
        dropped = [] if "case" in frames else ["case", "breaching"]
        dropped += ["unit"] if (shown["unit"] == "%").all() else []
        names = [n for n in dict.fromkeys([key, *_COLUMNS]) if n in frame and n not in dropped]
        if spell_out:
            shown = shown.assign(criterion=shown["criterion"].map(in_words))
        if len(shown):
            found.append(_table(title, shown[names], max(0, total - top), verdict.noun, place))
    return found


def _table(title: str, frame: pd.DataFrame, left_out: int, noun: str, place: str) -> Table:
    headings, formats = zip(*(_COLUMNS[name] for name in frame), strict=True)
    words = {"node": place, "case": noun, "breaching cases": f"breaching {noun.rstrip('s')}s"}
    words |= {"value %": "value", "limit %": "limit"} if "unit" in frame else {}
    headings = tuple(words.get(heading, heading) for heading in headings)
    rows = [list(map(format, row, formats)) for row in frame.itertuples(index=False)]
    breaches = (frame["usage"] > 100).tolist()
    return Table(title, list(headings), list(map(bool, formats)), rows, breaches, left_out)
