"""The spatial observation operator y = W U, from the nodal values U of the state to a few outputs y.

An output is a weighted sum of nodal values: the state at a point or at a vertex, or its mean over a place. Time
stepping need only record the outputs, and the adjoint takes its loads from Wᵀ.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import TypeVar

import numpy as np
from mpi4py import MPI
from numpy.typing import ArrayLike
from scipy import sparse

from ..common.errors import located
from .geometry import Geometry

Name = TypeVar("Name")
WeightedSum = tuple[np.ndarray, np.ndarray]  # vertices, and their weights

BLOCK_VALUES = 10**6  # the most nodal values to buffer at once, since a region's mean reads all of its vertices


class ObservationMatrix:
    """The sparse matrix W, with its columns distributed. Each rank adds its own part, so none has to own a point."""

    def __init__(self, comm: MPI.Comm, weights: sparse.csr_array) -> None:
        """`weights` has a column for each of this rank's values."""
        self.comm = comm
        self.count = weights.shape[0]
        self.local = np.unique(weights.indices)  # the positions of this rank's values that are read
        self.reads = bool(comm.allreduce(weights.count_nonzero()))  # whether any weight is nonzero, on any rank
        self.block = max(1, BLOCK_VALUES // max(1, comm.allreduce(weights.nnz)))  # time levels to buffer at once
        self.matrix = weights
        self._weights = sparse.csr_array(weights[:, self.local])

    @classmethod
    def of_matrix(cls, geometry: Geometry, matrix: sparse.csr_array) -> "ObservationMatrix":
        """Build it from a matrix that has a column for each point of the whole mesh."""
        return cls(geometry.comm, sparse.csr_array(matrix[:, geometry.owned]))

    @classmethod
    def of_sums(cls, geometry: Geometry, sums: Sequence[WeightedSum]) -> "ObservationMatrix":
        starts = np.cumsum([0, *(len(vertices) for vertices, _ in sums)])
        vertices = np.concatenate([np.empty(0, int), *(vertices for vertices, _ in sums)])
        weights = np.concatenate([np.empty(0), *(weights for _, weights in sums)])
        return cls.of_matrix(
            geometry, sparse.csr_array((weights, vertices, starts), shape=(len(sums), len(geometry.points)))
        )

    @classmethod
    def at_points(cls, geometry: Geometry, positions: Mapping[Name, ArrayLike], what: str) -> "ObservationMatrix":
        sums = []
        for name, position in positions.items():
            with located(f"{what} {name!r}"):
                location = geometry.locator.inside(position)
            sums.append((location.vertices, location.weights))
        return cls.of_sums(geometry, sums)

    @classmethod
    def at_vertices(cls, geometry: Geometry, vertices: np.ndarray) -> "ObservationMatrix":
        return cls.of_matrix(geometry, sparse.csr_array(sparse.identity(len(geometry.points), format="csr")[vertices]))

    @classmethod
    def stacked(cls, parts: Sequence["ObservationMatrix"]) -> "ObservationMatrix":
        """Return the matrix that has the rows of all parts, in their order."""
        if len(parts) == 1:
            return parts[0]
        return cls(parts[0].comm, sparse.csr_array(sparse.vstack([part.matrix for part in parts])))

    def whole(self, geometry: Geometry) -> sparse.csr_array:
        """W with a column for each point of the whole mesh, on every rank."""
        columns = np.concatenate(self.comm.allgather(geometry.owned))
        return sparse.csr_array(sparse.hstack(self.comm.allgather(self.matrix), format="csc")[:, np.argsort(columns)])

    def recorder(self, levels: int) -> "Recorder":
        return Recorder(self, levels)

    def combine(self, traces: np.ndarray) -> np.ndarray:
        """Apply W to each row of nodal values at `local`. The rows of outputs are the same on every rank."""
        mine = np.ascontiguousarray((self._weights @ traces.T).T)
        return mine if self.comm.size == 1 else self.comm.allreduce(mine)

    def spread(self, rows: np.ndarray) -> np.ndarray:
        """Apply Wᵀ to each row of outputs. This is the transpose of `combine`."""
        return np.ascontiguousarray((self._weights.T @ rows.T).T)

    def spread_backwards(self, rows: np.ndarray) -> Iterator[np.ndarray]:
        """Yield the rows of `spread` one by one from the last, in the order in which the adjoint needs them."""
        for end in range(len(rows), 0, -self.block):
            yield from self.spread(rows[max(end - self.block, 0) : end])[::-1]


class Recorder:
    """A callback for time stepping that keeps the outputs at each level, and not the state."""

    def __init__(self, outputs: ObservationMatrix, levels: int) -> None:
        self.outputs = outputs
        self._last = levels - 1
        self._block = min(levels, outputs.block)
        self._traces = np.empty((self._block, len(outputs.local)))
        self._readings = np.zeros((levels, outputs.count))

    def __call__(self, level: int, state: np.ndarray) -> None:
        row = level % self._block
        state.take(self.outputs.local, out=self._traces[row], mode="clip")
        if row + 1 == self._block or level == self._last:
            self._readings[level - row : level + 1] = self.outputs.combine(self._traces[: row + 1])

    def readings(self) -> np.ndarray:
        return self._readings
