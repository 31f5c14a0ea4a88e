"""The discrete spaces of the controls: constant on each time step, and P1 or constant in space.

The values of one source are an array (rows, columns). It has a row for each step, or just one if the source is steady.
It has a column for each vertex that this rank owns. A source that varies in time only (a history, or `uniform` source)
has a single column instead, of which every rank has a copy.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import TypeVar

import numpy as np
from mpi4py import MPI
from scipy import sparse

from ..common.errors import located
from ..common.slices import consecutive_slices
from ..common.timegrid import TimeGrid
from ..model.coefficients.values import Copies
from ..model.description import Source, place_of
from ..model.geometry import Geometry
from ..model.patch import Patch
from ..timestepping.linear_solvers import RowOperator

Summed = TypeVar("Summed", float, np.ndarray)


class Scaling:
    """Multiplication by a number. It takes the place of a `RowOperator` for a source with a single column."""

    def __init__(self, factor: float) -> None:
        self.factor = factor

    def apply(self, rows: np.ndarray) -> np.ndarray:
        return rows * self.factor

    def pair(self, a: np.ndarray, b: np.ndarray) -> float:
        return self.factor * float(np.vdot(a, b))

    def solve(self, rows: np.ndarray) -> np.ndarray:
        return rows / self.factor


class SourceSpace:
    """The function space of a sought source's control, with its L² inner product. It belongs to no model."""

    def __init__(self, geometry: Geometry, time: TimeGrid, source: Source) -> None:
        self.geometry = geometry
        self.time = time
        self.given = source  # `source` has a copy of the factor, which the caller cannot change
        copies = Copies(geometry.mesh, f"the factor of the source {source.name!r}")
        with located(f"source {source.name!r}"):
            self.source = replace(source, factor=copies.of(source.factor))
            self.patch = patch = Patch.of(geometry, place_of(source, geometry))
        self.variables = copies.variables
        self.untaped = copies.untaped
        self.uniform = source.varies == "time"
        self.rows = 1 if source.varies == "space" else self.time.steps
        self.duration = self.time.span / self.rows  # of one row
        self.measure = patch.measure * self.time.span
        self.width = 1 if self.uniform else len(patch.vertices)  # columns on all ranks together
        self.mine = np.zeros(1, int) if self.uniform else patch.mine
        self.shape = (self.rows, len(self.mine))
        self.size = self.rows * self.width  # of all ranks together
        self.copies = self.geometry.comm.size if self.uniform else 1  # ranks that hold each column

    def same_place(self, other: "SourceSpace") -> bool:
        """Whether both are on the same part of the same mesh, with the same steps."""
        same_mesh = self.geometry.mesh is other.geometry.mesh
        return same_mesh and self.time == other.time and self.patch.place == other.patch.place

    @cached_property
    def mass_root(self) -> sparse.csr_array:
        return sparse.csr_array([[np.sqrt(self.patch.measure)]]) if self.uniform else self.patch.mass_root

    @cached_property
    def mass_matrix(self) -> sparse.csr_array:
        return sparse.csr_array([[self.patch.measure]]) if self.uniform else self.patch.mass

    @property
    def has_gradient(self) -> bool:
        return not self.uniform and self.patch.dimension > 0

    def operator(self, matrix: sparse.csr_array) -> RowOperator | Scaling:
        if self.uniform:
            return Scaling(float(matrix[0, 0]))
        return RowOperator(matrix, self.mine, self.geometry.comm, self.patch.dimension)

    @cached_property
    def mass(self) -> RowOperator | Scaling:
        return self.operator(self.mass_matrix)

    def total(self, mine: Summed) -> Summed:
        """The sum over all ranks of something that was summed over this rank's columns."""
        return mine if self.uniform or self.geometry.comm.size == 1 else self.geometry.comm.allreduce(mine)

    def inner(self, a: np.ndarray, b: np.ndarray) -> float:
        """The L² inner product over the patch and the time span."""
        return self.duration * float(self.total(self.mass.pair(a, b)))

    def gather(self, rows: np.ndarray) -> np.ndarray:
        """Rows with all their columns, on every rank."""
        whole = np.zeros((len(rows), self.width))
        whole[:, self.mine] = rows
        return self.total(whole)

    def everywhere(self, rows: np.ndarray) -> np.ndarray:
        """Extend rows to all of this rank's vertices, with zero outside the patch."""
        values = np.zeros((len(rows), len(self.geometry.owned)))
        values[:, self.patch.local] = rows
        return values

    def restrict(self, values: np.ndarray) -> np.ndarray:
        """The transpose of `everywhere`."""
        rows = values[:, self.patch.local]
        return self.geometry.comm.allreduce(rows.sum(axis=1, keepdims=True)) if self.uniform else rows


class Controls:
    """The layout of the values of all sought sources, end to end in one vector.

    A vector has this rank's values only, unless it is called gathered.
    """

    def __init__(self, spaces: Sequence[SourceSpace], comm: MPI.Comm) -> None:
        self.spaces = spaces
        self.comm = comm
        self._local = consecutive_slices(space.rows * len(space.mine) for space in spaces)
        self.slices = consecutive_slices(space.size for space in spaces)  # of each source in a gathered vector
        self.size = sum(own.stop - own.start for own in self._local)  # on this rank
        self.gathered_size = sum(space.size for space in spaces)  # on all ranks together
        self.names = [space.source.name for space in spaces]

    @property
    def bounded(self) -> bool:
        return any(space.source.bounds and np.isfinite(space.source.bounds).any() for space in self.spaces)

    def bounds(self) -> tuple[np.ndarray, np.ndarray]:
        """The least and the greatest value of each entry of a gathered vector."""
        pairs = np.array([space.source.bounds or (-np.inf, np.inf) for space in self.spaces], float)
        lower, upper = np.repeat(pairs, [space.size for space in self.spaces], axis=0).T
        return lower, upper

    def split(self, vector: np.ndarray) -> list[np.ndarray]:
        return [vector[own].reshape(space.shape) for space, own in zip(self.spaces, self._local)]

    @staticmethod
    def join(parts: Sequence[np.ndarray]) -> np.ndarray:
        return parts[0].ravel() if len(parts) == 1 else np.concatenate([[], *(part.ravel() for part in parts)])

    def dual(self, gradients: Sequence[np.ndarray]) -> np.ndarray:
        """The partial derivatives with respect to the nodal values, from the gradient in each source's L²."""
        return self.join([space.duration * space.mass.apply(rows) for space, rows in zip(self.spaces, gradients)])

    @property
    def histories(self) -> bool:
        return all(space.uniform for space in self.spaces)

    def clip(self, vector: np.ndarray) -> np.ndarray:
        """The nearest vector within the bounds."""
        parts = zip(self.spaces, self.split(vector))
        return self.join([np.clip(rows, *space.source.bounds or (None, np.inf)) for space, rows in parts])

    def split_power(self, power: np.ndarray) -> list[np.ndarray]:
        """Split an array that has all sources' powers end to end along its last axis into one for each source."""
        return [power[..., own] for own in consecutive_slices(space.time.steps for space in self.spaces)]

    def totals(self, power: np.ndarray) -> np.ndarray:
        """Integrate each source's power over its time span. The result's last axis runs over the sources."""
        totals = [space.time.step * own.sum(axis=-1) for space, own in zip(self.spaces, self.split_power(power))]
        return np.stack(totals, axis=-1) if totals else power[..., :0]

    def only(self, index: int, values: np.ndarray | float) -> np.ndarray:
        """The vector that is zero except for one source."""
        vector = np.zeros(self.size)
        self.split(vector)[index][...] = values
        return vector

    def gather(self, vector: np.ndarray) -> np.ndarray:
        """The whole vector on every rank, in an order that does not depend on the ranks."""
        if self.histories:
            return vector.copy()
        return self.join([space.gather(part) for space, part in zip(self.spaces, self.split(vector))])

    def scatter(self, whole: np.ndarray) -> np.ndarray:
        if self.histories:
            return whole.copy()
        parts = zip(self.spaces, self.slices)
        return self.join([whole[own].reshape(space.rows, -1)[:, space.mine] for space, own in parts])
