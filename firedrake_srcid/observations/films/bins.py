"""Reduces many readings to about one for each vertex, so that later costs do not depend on their number.

A *bin* is the set of pixels or points that lie nearest to one vertex. The mean of its n readings is compared with the
mean of the model at the same points, and has the weight n. White noise thus stays white, and nothing is interpolated.
Where the points are no more than the vertices, each is a bin of its own.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ...common.noise import estimate_noise
from ...common.simplices import row_ids
from ...common.timegrid import evenly_spaced

NOISE_READINGS = 100_000  # this many give the noise to a few parts in a thousand


class Bins:
    """The bins of points that have these barycentric `weights` in simplices with these `vertices`.

    The model is linear in each simplex, so the points that a bin has in one simplex are merged into a *piece* at their
    centre. `of_pieces` takes the values at the pieces to the bins' means.
    """

    def __init__(
        self, mesh_points: np.ndarray, vertices: np.ndarray, weights: np.ndarray, apart: np.ndarray | bool = False
    ) -> None:
        """Points that are marked `apart` each get a bin of their own."""
        count = len(vertices)
        # The slight tilt keeps rounding from deciding where a point lies midway between two vertices.
        nearest = vertices[np.arange(count), np.argmax(weights + 1e-9 * np.arange(weights.shape[1]), axis=1)]
        crowded = count > np.count_nonzero(np.bincount(vertices.ravel()))
        labels = np.where(apart | (not crowded), len(mesh_points) + np.arange(count), nearest)
        self.of_point = np.unique(labels, return_inverse=True)[1]
        self.sizes = np.bincount(self.of_point)
        pieces = row_ids(np.column_stack([self.of_point, vertices]))
        in_piece = np.bincount(pieces)
        first = np.empty(len(in_piece), int)
        first[pieces] = np.arange(count)
        self.piece_vertices = vertices[first]
        self.piece_weights = np.column_stack([np.bincount(pieces, column) / in_piece for column in weights.T])
        owners = self.of_point[first]
        self.of_pieces = sparse.csr_array((in_piece / self.sizes[owners], (owners, np.arange(len(first)))))
        self.of_vertices = self.of_pieces @ interpolation(self.piece_vertices, self.piece_weights, len(mesh_points))
        self.positions = self.of_vertices @ mesh_points

    def averaging(self, columns: np.ndarray, width: int) -> sparse.csr_array:
        """The matrix that takes the bins' means from a vector of this width, which has the points in these columns."""
        return sparse.csr_array((1 / self.sizes[self.of_point], (self.of_point, columns)), (len(self.sizes), width))


def interpolation(vertices: np.ndarray, weights: np.ndarray, count: int) -> sparse.csr_array:
    """The matrix from values at `count` vertices to points that have these barycentric coordinates."""
    starts = np.arange(0, weights.size + 1, weights.shape[1])
    return sparse.csr_array((weights.ravel(), vertices.ravel(), starts), shape=(len(weights), count))


@dataclass(frozen=True)
class BinnedReadings:
    """The `means` of the bins as [time, bin], and the `counts` of readings in each. A mean of none is NaN."""

    bins: Bins
    times: np.ndarray
    means: np.ndarray
    counts: np.ndarray

    def only(self, rows: np.ndarray) -> "BinnedReadings":
        return BinnedReadings(self.bins, self.times[rows], self.means[rows], self.counts[rows])

    def averaged(self, time: float) -> "BinnedReadings":
        """The mean over all times, as readings at this one time."""
        counts = self.counts.sum(axis=0, keepdims=True)
        means = np.nansum(self.means * self.counts, axis=0, keepdims=True) / np.where(counts, counts, np.nan)
        return BinnedReadings(self.bins, np.array([time]), means, counts)

    def overall(self, values: np.ndarray) -> np.ndarray:
        """At each time, the mean over all readings of values that are given like `means`."""
        return np.nansum(values * self.counts, axis=1) / self.counts.sum(axis=1)

    def noise_in_time(self) -> float | None:
        """The noise of one reading, from the changes of the bins' means; None if the record is too short.

        Noise that neighbouring pixels share does not average out in a bin, and so counts for more here, as it should.
        """
        columns = evenly_spaced(len(self.bins.sizes), max(NOISE_READINGS // len(self.times), 1))
        return estimate_noise(self.times, self.means[:, columns] * np.sqrt(self.bins.sizes[columns]))
