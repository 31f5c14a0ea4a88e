"""The coarser space of a source that varies along some coordinates only, such as f(x, y) in a 3D region.

Its values belong to *knots*, which are some of the patch's vertices. The source is linear between the knots in those
coordinates, and constant in the others. Since every knot is a vertex, the interpolation has full rank.
"""

import numpy as np
from scipy import sparse
from scipy.spatial import ConvexHull, Delaunay

from ..common.locating import Neighbours, locate
from ..common.simplices import row_ids
from ..model.patch import Patch

SAME_PLACE = 1e-7  # as a share of the patch's size: coordinates this close differ only by a mesh file's rounding
CLOSEST = 0.5  # on an unstructured mesh, knots are at least this share of a cell's size apart


def knots_along(patch: Patch, axes: list[int]) -> tuple[np.ndarray, sparse.csr_array]:
    """The knots as indices of the patch's vertices, and the matrix that interpolates from them to all its vertices."""
    size = np.ptp(patch.points, axis=0).max() or 1.0
    projected = (patch.points[:, axes] - patch.points[:, axes].min(axis=0)) / size
    places = row_ids(np.round(projected / SAME_PLACE).astype(np.int64))
    knots = np.unique(places, return_index=True)[1]
    count = len(places)
    _, spreads, directions = np.linalg.svd(projected - projected.mean(axis=0), full_matrices=False)
    directions = directions[spreads > SAME_PLACE * np.sqrt(count)]
    if _in_layers(places, patch.simplices, len(directions)) or (
        len(knots) == count and len(directions) >= patch.dimension
    ):
        return knots, sparse.csr_array((np.ones(count), (np.arange(count), places)))
    projected = projected @ directions.T
    knots = _thinned(projected, patch.simplices)
    return knots, _interpolation(projected, knots)


def _in_layers(places: np.ndarray, simplices: np.ndarray, dimension: int) -> bool:
    """Whether the vertices lie over each other, as in an extruded mesh. Along one axis, no cell may skip a place."""
    return np.bincount(places).min() > 1 and (dimension > 1 or np.ptp(places[simplices], axis=1).max() <= 1)


def _thinned(points: np.ndarray, simplices: np.ndarray) -> np.ndarray:
    """Some of the points, about one for each cell's size. Those on the outline come first, so that they cover all."""
    cell_sizes = np.ptp(points[simplices], axis=1).max(axis=1)
    corners = simplices.ravel()
    sizes = np.bincount(corners, np.repeat(cell_sizes, simplices.shape[1])) / np.bincount(corners)
    outline = ConvexHull(points).vertices if points.shape[1] > 1 else [points.argmin(), points.argmax()]
    neighbours = Neighbours(points)
    covered = np.zeros(len(points), bool)
    knots = []
    for index in [*outline, *np.argsort(sizes, kind="stable")]:
        if not covered[index]:
            knots.append(index)
            covered[neighbours.within(points[[index]], CLOSEST * sizes[index])[1]] = True
    return np.sort(knots)


def _interpolation(points: np.ndarray, knots: np.ndarray) -> sparse.csr_array:
    """Linear interpolation in the knots' Delaunay triangulation. A point outside it takes the nearest knot's value."""
    if points.shape[1] > 1 and len(knots) > points.shape[1]:
        simplices = Delaunay(points[knots]).simplices
    else:
        order = np.argsort(points[knots, 0])
        simplices = np.column_stack([order[:-1], order[1:]])
    corners = np.repeat(Neighbours(points[knots]).nearest(points)[1][:, None], simplices.shape[1], axis=1)
    weights = np.full(corners.shape, 1 / simplices.shape[1])
    if simplices.shape[1] > points.shape[1]:
        found = locate(points, points[knots][simplices])
        corners[found.points] = simplices[found.simplices]
        weights[found.points] = found.weights
    rows = np.repeat(np.arange(len(points)), simplices.shape[1])
    return sparse.csr_array((weights.ravel(), (rows, corners.ravel())), shape=(len(points), len(knots)))
