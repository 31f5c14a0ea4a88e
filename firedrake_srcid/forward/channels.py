"""Linear read-outs of the state: at points, or at chosen vertices."""

from collections.abc import Mapping, Sequence
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from ..errors import located
from ..simplices import Location
from .geometry import Geometry

Name = TypeVar("Name")


class Channels:
    """A few weighted sums of vertex values. Each rank adds what it owns, so none has to own a point."""

    def __init__(self, geometry: Geometry, matrix: sparse.csr_array, locations: Sequence[Location] = ()) -> None:
        self.comm, self.count, self.locations = geometry.comm, matrix.shape[0], locations
        self.local = geometry.local(matrix.indices)
        self._weights = sparse.csr_array(matrix[:, geometry.owned[self.local]])

    @classmethod
    def at_points(cls, geometry: Geometry, positions: Mapping[Name, ArrayLike], what: str) -> "Channels":
        matrix = sparse.lil_array((len(positions), len(geometry.points)))
        locations = []
        for row, (name, position) in enumerate(positions.items()):
            with located(f"{what} {name!r}"):
                locations.append(geometry.locator.inside(position))
            matrix[row, locations[-1].vertices] = locations[-1].weights
        return cls(geometry, matrix.tocsr(), locations)

    @classmethod
    def at_vertices(cls, geometry: Geometry, vertices: np.ndarray) -> "Channels":
        return cls(geometry, sparse.csr_array(sparse.identity(len(geometry.points), format="csr")[vertices]))

    def recorder(self, levels: int) -> "Recorder":
        return Recorder(self, levels)

    def combine(self, traces: np.ndarray) -> np.ndarray:
        """From rows of the values at `local` to rows of the channels, the same on every rank."""
        mine = np.ascontiguousarray((self._weights @ traces.T).T)
        return mine if self.comm.size == 1 else self.comm.allreduce(mine)

    def spread(self, rows: np.ndarray) -> np.ndarray:
        """The transpose of `combine`."""
        return np.ascontiguousarray((self._weights.T @ rows.T).T)


class Recorder:
    """Watches a march and keeps only the values that the channels need."""

    def __init__(self, channels: Channels, levels: int) -> None:
        self.channels = channels
        self._traces = np.empty((levels, len(channels.local)))

    def __call__(self, level: int, state: np.ndarray) -> None:
        state.take(self.channels.local, out=self._traces[level], mode="clip")

    def readings(self) -> np.ndarray:
        return self.channels.combine(self._traces)
