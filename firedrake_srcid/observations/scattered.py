"""The interpolation of readings at scattered points of a boundary to its vertices.

With the matrix W that evaluates a P1 function at the points, the nodal values v minimise ‖W v − z‖² + ε vᵀKv. Here z
are the readings, K is the boundary's stiffness matrix, and ε is small.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ..common.errors import InputError
from ..common.locating import Neighbours
from ..common.simplices import Locator, written
from ..model.patch import Patch

SMOOTHING = 1e-3  # the weight of the gradient's penalty, which is too small to bend the fit where there are points
SAME_POINT = 1e-5  # as a share of the body's size, since coordinates in a log have about six digits
# The next two say how far a point may lie from the patch, as a share of a facet's size.
ON_EDGE = 0.01  # for a point that lies nearer still to another part of the surface
OFF_SURFACE = 0.25  # for any other, since points of a finer mesh lie off a coarse mesh's flat facets


class Scatter:
    """The linear map from readings at points to values at a patch's vertices. `used` lists the points on the patch.

    If every vertex has its own point, the values carry over as they are. Otherwise the P1 function is fitted to the
    points by least squares, with just enough penalty on its gradient to make it linear between points that are farther
    apart than the vertices.
    """

    def __init__(self, patch: Patch, points: np.ndarray) -> None:
        self.patch = patch
        corners = patch.points[patch.simplices]
        size = float(np.linalg.norm(corners - corners[:, :1], axis=2).max())
        rounding = SAME_POINT * np.ptp(patch.geometry.points, axis=0).max()
        gaps, vertex = Neighbours(patch.points).nearest(points)
        locator = Locator(patch.points, patch.simplices)
        weights = sparse.lil_array((len(points), len(patch.points)))
        weights[np.flatnonzero(gaps <= rounding), vertex[gaps <= rounding]] = 1.0
        for index in np.flatnonzero((gaps > rounding) & (gaps <= 2 * size)):
            found = locator.nearest(points[index])
            nearer_elsewhere = patch.geometry.locator.nearest(points[index]).distance < 0.5 * found.distance
            if found.distance <= (ON_EDGE if nearer_elsewhere else OFF_SURFACE) * found.cell_size:
                weights[index, found.vertices] = found.weights
        self.used = np.flatnonzero(np.diff(weights.tocsr().indptr))
        if not len(self.used):
            raise InputError(f"none of the {len(points)} points of the data lies on the chosen boundary.")
        self.weights = sparse.csr_array(weights.tocsr()[self.used])
        used = points[self.used]
        reach, self.nearest = Neighbours(used).nearest(patch.points)
        self.exact = len(self.used) == len(patch.points) and bool((reach <= rounding).all())
        spacing = Neighbours(used).nearest(used, 2)[0][:, 1].max() if len(self.used) > 1 and size else 0.0
        if reach.max() > 1.001 * max(spacing, size) + rounding:
            raise InputError(
                f"the data do not cover the chosen boundary: no point is near {written(patch.points[reach.argmax()])}."
            )

    def _solver(self, weights: sparse.csr_array) -> Callable[[np.ndarray], np.ndarray]:
        normal = weights.T @ weights
        if self.patch.dimension:
            normal = normal + SMOOTHING * self.patch.stiffness / self.patch.stiffness.diagonal().mean()
        # The tiny diagonal serves pieces whose readings are all missing; their values are masked later.
        return splu(sparse.csc_matrix(normal + 1e-15 * sparse.identity(normal.shape[0]))).solve

    def to_vertices(self, rows: np.ndarray) -> np.ndarray:
        """The values at the vertices for each row of readings. A vertex whose nearest point has no reading gets NaN."""
        if self.exact:
            return rows[:, self.nearest]
        values = np.full((len(rows), len(self.patch.points)), np.nan)
        patterns, which = np.unique(np.isfinite(rows), axis=0, return_inverse=True)
        for index, present in enumerate(patterns):
            weights = self.weights[np.flatnonzero(present)]
            chosen = which.ravel() == index
            values[chosen] = self._solver(weights)(weights.T @ rows[chosen][:, present].T).T
        return np.where(np.isfinite(rows[:, self.nearest]), values, np.nan)

    def transpose(self, rows: np.ndarray) -> np.ndarray:
        """The transpose of `to_vertices` when nothing is missing."""
        return (self.weights @ (rows.T if self.exact else self._solver(self.weights)(rows.T))).T
