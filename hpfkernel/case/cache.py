"""What a case's variations may reuse. No result depends on it."""

from collections.abc import Callable, Hashable
from typing import Any, TypeVar

MAX_ENTRIES = 256

Result = TypeVar("Result")


class Cache:
    """`case.cache`: shared with the cases that `with_values` makes, and freed with the last."""

    def __init__(self) -> None:
        self.clear()

    def clear(self) -> None:
        self.solves = 0
        self.template: Any = None  # the factored network of the last single solve
        self._entries: dict[Hashable, Any] = {}

    def call(self, function: Callable[..., Result], *arguments: Hashable) -> Result:
        """Of a pure function."""
        entries, key = self._entries, (function, *arguments)
        if key not in entries:
            if len(entries) >= MAX_ENTRIES:
                entries = self._entries = {}
            entries[key] = function(*arguments)
        return entries[key]

    def __reduce__(self) -> tuple[type, tuple]:
        return Cache, ()  # a copy, or a case that is sent to a worker, starts empty
