"""Cutting cells of any common shape into simplices, so that neighbours' cuts agree.

Every face is cut along the diagonal through its lowest-numbered vertex, and every solid is a cone
from its lowest-numbered vertex. Two cells thus cut a shared face alike, and no vertex is added.
"""

import re

import numpy as np

from ...errors import InputError

# Shape → dimension and number of corners, which come first in a cell of any order.
SHAPES = {
    "vertex": (0, 1), "line": (1, 2), "triangle": (2, 3), "quad": (2, 4),
    "tetra": (3, 4), "pyramid": (3, 5), "wedge": (3, 6), "hexahedron": (3, 8),
}  # fmt: skip
FACES: dict[str, list[tuple[int, ...]]] = {
    "pyramid": [(0, 1, 2, 3), (0, 1, 4), (1, 2, 4), (2, 3, 4), (3, 0, 4)],
    "wedge": [(0, 1, 2), (3, 4, 5), (0, 1, 4, 3), (1, 2, 5, 4), (2, 0, 3, 5)],
    "hexahedron": [(0, 1, 2, 3), (4, 5, 6, 7), (0, 1, 5, 4), (1, 2, 6, 5), (2, 3, 7, 6), (3, 0, 4, 7)],
}


def shape_of(cell_type: str) -> str:
    shape = re.sub(r"\d+$", "", cell_type)
    if shape not in SHAPES:
        raise InputError(f"cells of the type {cell_type!r} are not supported.")
    return shape


def _halves(quads: np.ndarray, first: np.ndarray) -> np.ndarray:
    turned = np.take_along_axis(quads, (first[:, None] + np.arange(4)) % 4, axis=1)
    return np.concatenate([turned[:, [0, 1, 2]], turned[:, [0, 2, 3]]])


def split(shape: str, cells: np.ndarray, plane: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray]:
    """Simplices, and the index of the cell that each came from. `plane` holds a 2D mesh's points."""
    corners = cells[:, : SHAPES[shape][1]]
    parents = np.arange(len(corners))
    if shape == "quad":
        first = corners.argmin(axis=1)
        if plane is not None:  # a dart must be cut through its inward corner
            edges = plane[np.roll(corners, -1, axis=1)] - plane[corners]
            before = np.roll(edges, 1, axis=1)
            turns = before[..., 0] * edges[..., 1] - before[..., 1] * edges[..., 0]
            turns *= np.sign(turns.sum(axis=1, keepdims=True))
            first = np.where(turns.min(axis=1) <= 1e-9 * turns.max(axis=1), turns.argmin(axis=1), first)
        pieces, parents = _halves(corners, first), np.tile(parents, 2)
    elif shape in FACES:
        apex = corners.min(axis=1)
        cones, origins = [], []
        for face in FACES[shape]:
            away = np.flatnonzero((corners[:, face] != apex[:, None]).all(axis=1))
            triangles, of_face = split("quad" if len(face) == 4 else "triangle", corners[away][:, face])
            origins.append(away[of_face])
            cones.append(np.column_stack([apex[origins[-1]], triangles]))
        pieces, parents = np.concatenate(cones), np.concatenate(origins)
    else:
        pieces = corners
    # Some programs write a wedge as a hexahedron with repeated corners.
    distinct = (np.diff(np.sort(pieces, axis=1), axis=1) > 0).all(axis=1)
    return pieces[distinct], parents[distinct]
