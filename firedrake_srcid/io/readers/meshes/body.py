"""The `Body`: a simplicial mesh as plain arrays, with named regions and boundaries."""

from dataclasses import dataclass, field

import numpy as np

from ....common.errors import InputError, match_name
from ....common.simplices import sizes, written
from ..expressions import Expression

METRES = {"m": 1.0, "mm": 1e-3, "cm": 1e-2, "um": 1e-6, "km": 1e3, "inch": 0.0254, "ft": 0.3048}


@dataclass
class Parts:
    """Named sets of cells or facets, which may overlap.

    Items that lie in the same sets share a tag, so each name stands for some tags.
    """

    what: str
    item_tags: np.ndarray
    tags: dict[str, tuple[int, ...]]
    numbers: dict[str, str]  # a part's number in the file, or another name for it → its name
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
            item_tags *= 2
            item_tags[members] += 1
            item_tags = (np.cumsum(np.bincount(item_tags) > 0) - 1)[item_tags]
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

    def with_set(self, name: str, members: np.ndarray) -> "Parts":
        sets = {other: np.flatnonzero(self.members(tags)) for other, tags in self.tags.items()}
        unusable = {other: cause for other, cause in self.unusable.items() if other != name}
        return Parts.of(self.what, len(self.item_tags), sets | {name: members}, self.numbers, unusable)

    def members(self, tags: tuple[int, ...]) -> np.ndarray:
        return np.isin(self.item_tags, tags)


@dataclass(frozen=True)
class Solid:
    """A solid of a CAD file, with its volume in the file's unit."""

    name: str
    volume: float


@dataclass
class Body:
    """The vertices, cells and outer facets of a simplicial mesh, with its named regions and boundaries."""

    points: np.ndarray
    cells: np.ndarray
    facets: np.ndarray  # the outer ones
    regions: Parts
    boundaries: Parts
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    buried: list[str] = field(default_factory=list)  # the file's boundaries that lie inside, since parts were joined
    axisymmetric: bool = False  # as the file says
    unit: str | None = None  # of length, if the file states one
    solids: list[Solid] = field(default_factory=list)

    @property
    def dimension(self) -> int:
        return self.points.shape[1]

    @property
    def volume(self) -> float:
        return float(sizes(self.points[self.cells]).sum())

    def name_faces(self, name: str, where: Expression) -> None:
        """Make a boundary of the outer faces whose corners all satisfy a condition."""
        axes = "xyz"[: self.dimension]
        if name == "all" or name in self.boundaries.tags:
            raise InputError(f"there is a boundary {name!r} already. Choose another name.")
        if unknown := where.variables - set(axes):
            raise InputError(f"this may hold only {', '.join(axes)} and exact parameters, not {min(unknown)}.")
        holds = np.broadcast_to(where.evaluate(dict(zip(axes, self.points.T))), len(self.points))
        if not np.isin(holds, (0, 1)).all():
            raise InputError('this must be a condition, such as "x < 1e-6".')
        members = np.flatnonzero((holds == 1)[self.facets].all(axis=1))
        if not len(members):
            low, high = (written(corner) for corner in (self.points.min(axis=0), self.points.max(axis=0)))
            raise InputError(f"no outer face has all its corners there. The body spans {low} to {high}, after scaling.")
        self.boundaries = self.boundaries.with_set(name, members)
