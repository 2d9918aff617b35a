"""Commas between YAML's brackets that were meant as part of a number."""

import re
from collections.abc import Iterator, Sequence

_NUMBER = re.compile(
    r"[-+]?(\d+|\d{1,3}(\.\d{3})+),\d+([eE][-+]?\d+)?"  # a decimal comma
    r"|[-+]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?",  # commas between thousands
    re.ASCII,
)
_PADDED = re.compile(r"^[-+]?(0|[1-9][\d.]*),(.*,)?0\d")  # as in 1,000 and 0,05, but not 007,008
COMMA_ADVICE = "write numbers with a decimal point and without a comma between thousands"


def has_number_comma(text: str) -> bool:
    """Whether text with a comma in it reads as one number."""
    return bool(_NUMBER.fullmatch(text))


def doubtful_runs(runs: Sequence[tuple[int, list[str]]], length: int) -> Iterator[tuple[int, str]]:
    """The position and text of each run of a list that may be one number.

    A run is items with nothing but a comma between them. `[1,2,3]` and `[0,5]` are one run, and
    lists. In `[0,5, 1,25]` the writer spaces the items, so the other commas are something else.
    """
    texts = [(start, ",".join(items)) for start, items in runs]
    spaced = all(len(items) < length for _, items in runs)
    all_numbers = all(has_number_comma(text) for _, text in texts)
    for start, text in texts:
        if (spaced and all_numbers) or _PADDED.match(text):
            yield start, text
