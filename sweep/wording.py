"""Names and numbers as people read them."""

from collections.abc import Iterable


def printable(text: str) -> str:
    """Users' names may hold characters that a terminal would obey."""
    return "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in text)


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def duration(seconds: float) -> str:
    if seconds < 120:
        return f"{seconds:.1f} s" if seconds < 10 else f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 7200 else f"{seconds / 3600:.1f} h"


def byte_size(count: float) -> str:
    for unit in ("B", "kB", "MB", "GB", "TB"):
        if count < 999.5:
            return f"{count:.3g} {unit}"
        count /= 1000
    return f"{count:,.1f} PB"


def listed(names: Iterable[object], most: int = 5) -> str:
    unique = list(dict.fromkeys(map(str, names)))
    return ", ".join(unique[:most]) + f" and {len(unique) - most:,} more" * (len(unique) > most)
