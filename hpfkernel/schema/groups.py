"""Connected groups of items, by union-find."""

from collections.abc import Hashable, Iterable


class Groups:
    """Items joined into connected groups (union-find)."""

    def __init__(self, pairs: Iterable[tuple[Hashable, Hashable]] = ()) -> None:
        self._parent: dict[Hashable, Hashable] = {}
        for first, second in pairs:
            self.join(first, second)

    def root(self, item: Hashable) -> Hashable:
        parent = self._parent
        while (above := parent.get(item, item)) != item:
            parent[item] = parent.get(above, above)  # halve the path
            item = parent[item]
        return item

    def join(self, first: Hashable, second: Hashable) -> None:
        self._parent[self.root(second)] = self.root(first)
