"""Cutting cells of any common shape into simplices, so that neighbours' cuts agree.

Every face is cut along the diagonal through its lowest-numbered vertex, and every solid is a cone from its
lowest-numbered vertex. Two cells thus cut a shared face alike, and no vertex is added. A solid for which that fails,
or whose face meets two triangles that lie the other way, is a cone from a new vertex at its centre.
"""

from collections.abc import Sequence

import numpy as np

from ....common.simplices import signed_sizes
from .raw import Block

# The corners of each face of a solid. All faces have the same orientation, seen from outside.
FACES: dict[str, list[tuple[int, ...]]] = {
    "tetra": [(0, 2, 1), (0, 1, 3), (1, 2, 3), (2, 0, 3)],
    "pyramid": [(0, 3, 2, 1), (0, 1, 4), (1, 2, 4), (2, 3, 4), (3, 0, 4)],
    "wedge": [(0, 2, 1), (3, 4, 5), (0, 1, 4, 3), (1, 2, 5, 4), (2, 0, 3, 5)],
    "hexahedron": [(0, 3, 2, 1), (4, 5, 6, 7), (0, 1, 5, 4), (1, 2, 6, 5), (2, 3, 7, 6), (3, 0, 4, 7)],
}
SLIVER = 1e-9  # of its cell's volume: a smaller piece is flat


class Splitter:
    """Cuts blocks of cells into simplices, and appends any new vertices to `points`.

    `gained` is the volume that cutting warped cells adds, and `worst` is the place where it adds most.
    """

    def __init__(self, points: np.ndarray, blocks: Sequence[Block]) -> None:
        self.points = points
        self._count = len(points)
        self.gained = 0.0
        self.worst = points[0]
        self._most_gained = 0.0
        solids = [block for block in blocks if block.dimension == 3]
        mixed = any(block.shape != "tetra" for block in solids)
        sides = [
            self._codes(block.corners[:, face[side]], block.corners[:, face[side - 1]])
            for block in solids * mixed
            for face in FACES[block.shape]
            for side in range(3 * (len(face) == 3))
        ]
        self._edges = np.unique(np.concatenate([[-1], *sides]))  # of the file's own triangles

    def _codes(self, one: np.ndarray, other: np.ndarray) -> np.ndarray:
        return np.minimum(one, other) * self._count + np.maximum(one, other)

    def _is_edge(self, one: np.ndarray, other: np.ndarray) -> np.ndarray:
        codes = self._codes(one, other)
        return self._edges[np.searchsorted(self._edges, codes, side="right") - 1] == codes

    def split(self, block: Block) -> tuple[np.ndarray, np.ndarray]:
        """Simplices, and the index of the cell that each came from."""
        pieces = block.corners
        parents = np.arange(len(block.corners))
        if block.shape == "quad":
            pieces = _halves(pieces, self._diagonals(pieces))
            parents = np.tile(parents, 2)
        elif block.dimension == 3 and block.shape != "tetra":
            pieces, parents = self._split_solids(block)
        distinct = _has_distinct_corners(pieces)
        return pieces[distinct], parents[distinct]

    def _diagonals(self, quads: np.ndarray) -> np.ndarray:
        """The corner through which each quadrilateral is cut."""
        first = quads.argmin(axis=1)
        if self.points.shape[1] == 2:  # a dart must be cut through its inward corner
            edges = self.points[np.roll(quads, -1, axis=1)] - self.points[quads]
            before = np.roll(edges, 1, axis=1)
            turns = before[..., 0] * edges[..., 1] - before[..., 1] * edges[..., 0]
            turns *= np.sign(turns.sum(axis=1, keepdims=True))
            return np.where(turns.min(axis=1) <= SLIVER * turns.max(axis=1), turns.argmin(axis=1), first)
        rows = np.arange(len(quads))
        crossed = self._is_edge(quads[rows, (first + 1) % 4], quads[rows, (first + 3) % 4])
        return (first + (crossed & _has_distinct_corners(quads))) % 4

    def _split_solids(self, block: Block) -> tuple[np.ndarray, np.ndarray]:
        corners = block.corners
        count = len(block.corners)
        triangles = []
        owners = []
        away = []
        awkward = np.zeros(count, bool)
        bulges = np.zeros(count)  # the volume between the flat halves of its faces and the curved faces themselves
        apex = corners.min(axis=1)
        for face in (corners[:, face] for face in FACES[block.shape]):
            if face.shape[1] == 4:
                awkward |= (first := self._diagonals(face)) != face.argmin(axis=1)
                bulges += np.where(first % 2, -0.5, 0.5) * signed_sizes(self.points[face])
            triangles.append(_halves(face, first) if face.shape[1] == 4 else face)
            owners.append(np.tile(np.arange(count), face.shape[1] - 2))
            away.append((face != apex[:, None]).all(axis=1)[owners[-1]])
        surface = np.concatenate(triangles)
        parents = np.concatenate(owners)
        cones = np.column_stack([apex[parents], surface])
        kept = np.concatenate(away) & _has_distinct_corners(surface)
        awkward[parents[kept][self._shares(cones[kept], parents[kept]) < SLIVER]] = True
        centred = awkward[parents] & _has_distinct_corners(surface)
        cones[centred, 0] = (len(self.points) + np.cumsum(awkward) - 1)[parents[centred]]
        self.points = np.concatenate([self.points, self.points[corners[awkward]].mean(axis=1)])
        cones = cones[kept | centred]
        parents = parents[kept | centred]
        volumes = signed_sizes(self.points[cones])
        gains = np.bincount(parents, np.abs(volumes), count) - np.abs(np.bincount(parents, volumes, count) + bulges)
        self.gained += float(gains.sum())
        if count and np.abs(gains).max() > self._most_gained:
            self._most_gained = float(np.abs(gains).max())
            self.worst = self.points[corners[np.argmax(np.abs(gains))]].mean(axis=0)
        return cones, parents

    def _shares(self, cones: np.ndarray, parents: np.ndarray) -> np.ndarray:
        """Each simplex's share of its cell's volume, which is negative if it is inverted."""
        volumes = signed_sizes(self.points[cones])
        whole = np.bincount(parents, volumes)[parents]
        return volumes / np.where(whole, whole, np.inf)


def _halves(quads: np.ndarray, first: np.ndarray) -> np.ndarray:
    turned = np.take_along_axis(quads, (first[:, None] + np.arange(4)) % 4, axis=1)
    return np.concatenate([turned[:, [0, 1, 2]], turned[:, [0, 2, 3]]])


def _has_distinct_corners(cells: np.ndarray) -> np.ndarray:
    """Which cells repeat no corner. Some programs write a wedge as a hexahedron with repeated corners."""
    return np.count_nonzero(np.diff(np.sort(cells, axis=1), axis=1), axis=1) == cells.shape[1] - 1
