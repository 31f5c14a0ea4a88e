"""Searches among many points at once: for their neighbours, and for the simplices that contain them."""

from itertools import chain
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

ROUNDING = 1e-7  # a barycentric coordinate this far below zero belongs to a point on the simplex's edge
FLAT = 1e-9  # a simplex whose size is below this share of its radius to the power of the dimension contains nothing
AT_ONCE = 2000  # simplices that are searched together, which bounds the memory


class Neighbours:
    """A k-d tree of some points."""

    def __init__(self, points: np.ndarray) -> None:
        # Firedrake's kernels make the processor flush subnormal numbers to zero, and SciPy's tree then recurses
        # without end on many coordinates that are 0. So the points are moved away from the origin.
        self._shift = (np.ptp(points, axis=0).max() or 1.0) - points.min(axis=0)
        self._tree = KDTree(points + self._shift, balanced_tree=False)

    def nearest(self, positions: np.ndarray, count: int = 1) -> tuple[np.ndarray, np.ndarray]:
        """For each position, the distances to the `count` nearest points, and their indices."""
        return self._tree.query(positions + self._shift, count)

    def within(self, centres: np.ndarray, radii: np.ndarray | float) -> tuple[np.ndarray, np.ndarray]:
        """Every pair of a ball and a point in it, as the ball's index and the point's."""
        found = self._tree.query_ball_point(centres + self._shift, radii, return_sorted=False)
        counts = np.fromiter(map(len, found), int, len(found))
        return np.repeat(np.arange(len(found)), counts), np.fromiter(chain.from_iterable(found), int, counts.sum())


class Hits(NamedTuple):
    """Pairs of a point and a simplex, by their indices, with the point's barycentric coordinates in the simplex."""

    points: np.ndarray
    simplices: np.ndarray
    weights: np.ndarray

    def only(self, chosen: np.ndarray) -> "Hits":
        return Hits(*(array[chosen] for array in self))

    def best(self, scores: np.ndarray) -> "Hits":
        """For each point, the pair with the highest score, in the order of the points."""
        order = np.lexsort((-scores, self.points))
        return self.only(order[np.diff(self.points[order], prepend=-1) > 0])


def containing(points: np.ndarray, corners: np.ndarray, slack: float = ROUNDING) -> Hits:
    """Every pair of a point and a simplex that contains it. The simplices fill their space, and may overlap.

    A point still counts if its barycentric coordinates are at most `slack` below zero.
    """
    dimension = points.shape[1]
    centres = corners.mean(axis=1)
    radii = np.linalg.norm(corners - centres[:, None], axis=2).max(axis=1)
    edges = corners[:, 1:] - corners[:, :1]
    solid = np.flatnonzero(np.abs(np.linalg.det(edges)) > FLAT * radii**dimension)
    neighbours = Neighbours(points)
    parts = [Hits(np.empty(0, int), np.empty(0, int), np.empty((0, dimension + 1)))]
    for start in range(0, len(solid), AT_ONCE):
        chosen = solid[start : start + AT_ONCE]
        which, near = neighbours.within(centres[chosen], radii[chosen] * (1 + (dimension + 1) * slack))
        offsets = points[near] - corners[chosen, 0][which]
        along = np.einsum("pd,pde->pe", offsets, np.linalg.inv(edges[chosen])[which])
        weights = np.column_stack([1 - along.sum(axis=1), along])
        parts.append(Hits(near, chosen[which], weights).only(weights.min(axis=1) >= -slack))
    return Hits(*map(np.concatenate, zip(*parts)))


def locate(points: np.ndarray, corners: np.ndarray, slack: float = ROUNDING) -> Hits:
    """The simplex of a mesh in which each point lies deepest. A point outside by up to `slack` is moved onto it."""
    hits = containing(points, corners, slack)
    hits = hits.best(hits.weights.min(axis=1))
    weights = np.maximum(hits.weights, 0.0)
    return Hits(hits.points, hits.simplices, weights / weights.sum(axis=1, keepdims=True))
