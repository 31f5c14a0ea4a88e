"""A mesh as plain arrays, with named parts."""

from dataclasses import dataclass, field

import numpy as np

from ...errors import InputError, match_name
from ...simplices import row_ids, sizes


@dataclass
class Parts:
    """Named sets of cells or facets, which may overlap.

    Items that lie in the same sets share a tag, so each name stands for some tags.
    """

    what: str
    item_tags: np.ndarray
    tags: dict[str, tuple[int, ...]]
    numbers: dict[str, str]  # the file's number of a named part → its name
    unusable: dict[str, str]  # name → why it cannot be used

    @classmethod
    def of(
        cls,
        what: str,
        count: int,
        sets: dict[str, np.ndarray],
        numbers: dict[str, str] | None = None,
        unusable: dict[str, str] | None = None,
    ) -> "Parts":
        item_tags = np.zeros(count, np.int64)
        for members in sets.values():
            inside = np.zeros(count, np.int64)
            inside[members] = 1
            item_tags = row_ids(np.column_stack([item_tags, inside]))
        item_tags += 1
        tags = {name: tuple(np.unique(item_tags[members]).tolist()) for name, members in sets.items()}
        return cls(
            what,
            item_tags,
            tags,
            {n: name for n, name in (numbers or {}).items() if name in sets or name in (unusable or {})},
            unusable or {},
        )

    def find(self, name: str | int) -> tuple[int, ...]:
        """The tags of a part, by its name or its number."""
        key = str(name)
        if key not in self.tags and key in self.numbers:
            key = self.numbers[key]
        if key not in self.unusable:
            key = match_name(key, self.tags, self.what)
        if key not in self.tags:
            raise InputError(f"{self.what} {key!r} {self.unusable[key]}")
        return self.tags[key]

    def members(self, tags: tuple[int, ...]) -> np.ndarray:
        return np.isin(self.item_tags, tags)


@dataclass
class Body:
    points: np.ndarray
    cells: np.ndarray
    facets: np.ndarray  # the outer ones
    regions: Parts
    boundaries: Parts
    notes: list[str] = field(default_factory=list)

    @property
    def dimension(self) -> int:
        return self.points.shape[1]

    @property
    def volume(self) -> float:
        return float(sizes(self.points[self.cells]).sum())
