"""The labels of a node's conductors: the phases a, b and c, the neutral n, and any others.

The label g is the ground. Labels are a string where each is one of these five letters, and a
tuple otherwise, so either form can be counted and iterated.
"""

import re
from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from hpfkernel.files import Only

PHASES = "abc"
NEUTRAL, GROUND = "n", "g"
MAX_CONDUCTORS = 100  # at one end of an element
MAX_LABEL = 20  # characters

Labels = str | tuple[str, ...]
Conductor = tuple[str, str]  # a node, and a label

_LETTERS = frozenset("abcng")


def joined(labels: Any) -> Labels:
    return "".join(labels) if _LETTERS.issuperset(labels) else tuple(labels)


def spelled(labels: Labels) -> str:
    return labels if isinstance(labels, str) else f"[{', '.join(labels)}]"


def in_order(labels: Any) -> list[str]:
    """Phases, the neutral, then the others."""
    return sorted(labels, key=lambda label: (label not in _LETTERS, len(label), label))


def own_star(device: str) -> str:
    """The label of a floating star point, which no file can name."""
    return f"*{device}"


def _checked(given: Any, may_repeat: bool = False) -> Labels:
    if isinstance(given, list | tuple):
        if not all(type(label) in (str, int) for label in given):
            raise ValueError("a list of conductors holds labels, such as [a, b, c, n, 5]")
        labels = [str(label).lower() for label in given]
        if odd := [x for x in labels if not re.fullmatch(rf"\w{{1,{MAX_LABEL}}}", x)]:
            raise ValueError(f"a label is 1 to {MAX_LABEL} letters or digits, not {odd[0]!r:.40}")
    else:
        labels = list(str(given).lower())
    wires = [label for label in labels if label != GROUND]
    is_known = isinstance(given, list | tuple) or _LETTERS.issuperset(labels)
    repeats = len(set(wires)) != len(wires)
    if not (is_known and labels) or (
        repeats and not (may_repeat and isinstance(given, list | tuple))
    ):
        raise ValueError(
            "must be distinct letters of a, b and c, n for the neutral and g for ground, such as "
            f"ab or abcn, or a list of labels; not {given!r:.40}"
        )
    if len(labels) > MAX_CONDUCTORS:
        raise ValueError(f"has {len(labels):,} conductors; the limit is {MAX_CONDUCTORS}")
    return tuple(labels) if repeats else joined(labels)


_Written = Only(
    Annotated[str, Field(pattern="^[abcngABCNG]+$")]
    | Annotated[tuple[str, ...], Field(min_length=1, max_length=MAX_CONDUCTORS)]
)
Phases = Annotated[Labels, BeforeValidator(_checked), _Written]
# In a list, several wires may end on one conductor.
Wires = Annotated[Labels, BeforeValidator(lambda given: _checked(given, may_repeat=True)), _Written]
