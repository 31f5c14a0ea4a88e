"""The common form in which every reader returns a mesh, before its cells are cut into simplices."""

from dataclasses import dataclass, field

import numpy as np

from ....common.errors import InputError
from .body import Solid

# Shape → dimension and number of corners, which come first in a cell of any order.
SHAPES = {
    "vertex": (0, 1), "line": (1, 2), "triangle": (2, 3), "quad": (2, 4),
    "tetra": (3, 4), "pyramid": (3, 5), "wedge": (3, 6), "hexahedron": (3, 8),
}  # fmt: skip


@dataclass(frozen=True)
class MeshOptions:
    """What the user can state where a file leaves it open. The names are problem-file keys."""

    scale: float = 1.0
    size: float | None = None
    join: bool = True
    array: str | None = None
    name: str | None = None


@dataclass
class Block:
    """Cells of one shape."""

    shape: str
    corners: np.ndarray  # indices of points
    curved: bool = False  # whether the file has more nodes in a cell than these

    @property
    def dimension(self) -> int:
        return SHAPES[self.shape][0]


@dataclass
class RawMesh:
    """A mesh as its file holds it: points, blocks of cells, and named sets.

    `cell_sets` and `aliases` are keyed by the cells' dimension and a name. A set maps blocks to its members in each.
    """

    points: np.ndarray
    blocks: list[Block] = field(default_factory=list)
    cell_sets: dict[tuple[int, str], dict[int, np.ndarray]] = field(default_factory=dict)
    aliases: dict[tuple[int, str], str] = field(default_factory=dict)
    point_sets: dict[str, np.ndarray] = field(default_factory=dict)
    free_faces: dict[str, dict[int, np.ndarray]] = field(default_factory=dict)  # boundaries: the outer faces of cells
    ties: list[tuple[str, str]] = field(default_factory=list)  # boundaries that the file says are one
    axisymmetric: bool = False
    unit: str | None = None
    solids: list[Solid] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def add_block(self, shape: str, nodes: np.ndarray, curved: bool = False) -> int:
        count = SHAPES[shape][1]
        self.blocks.append(Block(shape, nodes[:, :count].astype(np.int64), curved or nodes.shape[1] > count))
        return len(self.blocks) - 1

    def add_to_set(self, name: str, block: int, members: np.ndarray | None = None, number: int | None = None) -> None:
        """Add some cells of a block, by default all, to a named set. `number` becomes an alias of the name."""
        members = np.arange(len(self.blocks[block].corners)) if members is None else members
        if len(members):
            dimension = self.blocks[block].dimension
            blocks = self.cell_sets.setdefault((dimension, name), {})
            blocks[block] = np.union1d(blocks[block], members) if block in blocks else members
            if number is not None:
                self.aliases.setdefault((dimension, str(number)), name)

    def add_tagged(self, block: int, tags: np.ndarray, names: dict[tuple[int, int], str]) -> None:
        order = np.argsort(tags, kind="stable")
        distinct, starts = np.unique(tags[order], return_index=True)
        for tag, members in zip(distinct.astype(np.int64).tolist(), np.split(order, starts[1:])):
            self.add_to_set(names.get((self.blocks[block].dimension, tag), str(tag)), block, members, tag)


class Numbering:
    """Finds nodes or elements by the numbers that a file gives them."""

    def __init__(self, numbers: np.ndarray, what: str) -> None:
        self.what = what
        self._order = np.argsort(numbers, kind="stable")
        self._sorted = numbers[self._order].astype(np.int64)
        repeated = self._sorted[1:][np.diff(self._sorted) == 0]
        if len(repeated):
            raise InputError(f"the {what} number {repeated[0]} is given twice.")

    def between(self, first: int, last: int, stride: int) -> np.ndarray:
        """The indices of the items whose numbers lie in a range, which includes `last`."""
        span = slice(*np.searchsorted(self._sorted, [first, last + 1]))
        return self._order[span][(self._sorted[span] - first) % stride == 0]

    def existing(self, numbers: np.ndarray) -> np.ndarray:
        """The indices of those numbers that are in use, since a set may list others too."""
        places = np.searchsorted(self._sorted, numbers)
        return self._order[places[np.append(self._sorted, -1)[places] == numbers]]

    def find(self, numbers: np.ndarray) -> np.ndarray:
        numbers = numbers.astype(np.int64)
        if len(self._sorted) and self._sorted[-1] - self._sorted[0] == len(self._sorted) - 1:
            places = numbers - self._sorted[0]  # without gaps, as is usual, no search is needed
        else:
            places = np.searchsorted(self._sorted, numbers)
        places = np.clip(places, 0, max(len(self._sorted) - 1, 0))
        unknown = numbers[self._sorted[places] != numbers] if len(self._sorted) else numbers.ravel()
        if len(unknown):
            raise InputError(f"the file refers to the {self.what} {unknown[0]}, which it does not hold.")
        return self._order[places]
