"""The discrete spaces of the controls: constant on each time step, and P1 or constant in space.

The values of one source are an array (rows, columns). It has a row for each step, or just one if the source is steady.
It has a column for each vertex that this rank owns. A source that is `uniform` in space has a single column instead,
and one that varies along some coordinates only has a column for each knot (`knots.py`). Those two are `replicated`:
every rank has a copy of all their columns. A history is a source that varies in time only.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import TypeVar

import numpy as np
from mpi4py import MPI
from scipy import sparse

from ..common.choices import IN_TIME, WHEN_STEADY
from ..common.errors import InputError, located
from ..common.slices import consecutive_slices
from ..common.timegrid import TimeGrid
from ..model.coefficients.values import Copies
from ..model.description import Source, place_of
from ..model.geometry import Geometry
from ..model.patch import Patch
from ..timestepping.linear_solvers import RowOperator

Summed = TypeVar("Summed", float, np.ndarray)
PINNING = 30.0  # a pinned value is about this many times smaller than its neighbours; more only costs digits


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
    """The function space of a sought source's control, with its L² inner product. It belongs to no model.

    `fixed` marks the mesh's vertices at which the temperature is prescribed, so that a source there has no effect.
    """

    def __init__(self, geometry: Geometry, time: TimeGrid, source: Source, fixed: np.ndarray | None = None) -> None:
        self.geometry = geometry
        self.time = time
        self.given = source  # `source` has a copy of the factor, which the caller cannot change
        copies = Copies(geometry.mesh, f"the factor of the source {source.name!r}")
        varies = WHEN_STEADY.get(source.varies, source.varies) if time.is_steady else source.varies
        with located(f"source {source.name!r}"):
            self.source = replace(source, factor=copies.of(source.factor), varies=varies)
            self.patch = patch = Patch.of(geometry, place_of(source, geometry))
            self.axes = _axes(source, geometry.dimension)
        self.variables = copies.variables
        self.untaped = copies.untaped
        self.uniform = not source.varies_in_space
        self.rows = time.steps if varies in IN_TIME else 1
        self.duration = self.time.span / self.rows  # of one row
        self.measure = patch.measure * self.time.span
        self.knots = np.arange(1 if self.uniform else len(patch.vertices))  # the patch's vertex for each column
        self.interpolation: sparse.csr_array | None = None  # from the knots to the patch, if it varies along some axes
        if source.along:
            from .knots import knots_along  # its imports are slow

            knots, interpolation = knots_along(patch, self.axes)
            if len(knots) < len(patch.vertices):
                self.knots = knots
                self.interpolation = interpolation
        self.replicated = self.uniform or self.interpolation is not None
        self.width = len(self.knots)  # columns on all ranks together
        self.mine = np.arange(self.width) if self.replicated else patch.mine
        self.shape = (self.rows, len(self.mine))
        self.size = self.rows * self.width  # of all ranks together
        self.copies = self.geometry.comm.size if self.replicated else 1  # ranks that hold each column
        self.pinned = np.zeros(self.width, bool)  # the columns that have no effect, since they lie on fixed vertices
        if fixed is not None and self.has_gradient:
            free = ~fixed[patch.vertices]
            self.pinned = ~free if self.interpolation is None else self.interpolation.T @ free <= 0

    def same_place(self, other: "SourceSpace") -> bool:
        """Whether both are on the same part of the same mesh, with the same steps."""
        same_mesh = self.geometry.mesh is other.geometry.mesh
        return same_mesh and self.time == other.time and self.patch.place == other.patch.place

    def same_kind(self, other: "SourceSpace") -> bool:
        """Whether both vary in the same ways."""
        return (self.source.varies, self.source.along) == (other.source.varies, other.source.along)

    @property
    def points(self) -> np.ndarray:
        """The coordinates of the vertex to which each column belongs, for all ranks together."""
        return self.patch.points[self.knots]

    @property
    def dimension(self) -> int:
        """The number of directions in space in which the source varies."""
        return 0 if self.uniform else min(self.patch.dimension, len(self.axes))

    @property
    def has_gradient(self) -> bool:
        return self.dimension > 0

    def _on_columns(self, on_vertices: sparse.csr_array) -> sparse.csr_array:
        """A matrix that acts on the values at the patch's vertices, made to act on the columns."""
        return on_vertices if self.interpolation is None else sparse.csr_array(on_vertices @ self.interpolation)

    @cached_property
    def mass_root(self) -> sparse.csr_array:
        if self.uniform:
            return sparse.csr_array([[np.sqrt(self.patch.measure)]])
        return self._on_columns(self.patch.mass_root)

    @cached_property
    def mass_matrix(self) -> sparse.csr_array:
        if self.uniform:
            return sparse.csr_array([[self.patch.measure]])
        return sparse.csr_array(self.mass_root.T @ self.mass_root) if self.replicated else self.patch.mass

    @cached_property
    def gradient(self) -> sparse.csr_array:
        return self._on_columns(self.patch.gradient)

    @cached_property
    def stiffness_root(self) -> sparse.csr_array:
        return self._on_columns(self.patch.stiffness_root)

    @cached_property
    def stiffness(self) -> sparse.csr_array:
        return sparse.csr_array(self.stiffness_root.T @ self.stiffness_root)

    @cached_property
    def pinned_stiffness(self) -> sparse.csr_array:
        """The stiffness matrix with a Dirichlet condition on the `pinned` columns, imposed by the penalty method."""
        return sparse.csr_array(self.stiffness + sparse.diags_array(PINNING * self.pinned * self.stiffness.diagonal()))

    def operator(self, matrix: sparse.csr_array) -> RowOperator | Scaling:
        if self.uniform:
            return Scaling(float(matrix[0, 0]))
        return RowOperator(matrix, self.mine, MPI.COMM_SELF if self.replicated else self.geometry.comm, self.dimension)

    @cached_property
    def mass(self) -> RowOperator | Scaling:
        return self.operator(self.mass_matrix)

    @cached_property
    def patch_mass(self) -> RowOperator:
        """The mass matrix for values at this rank's vertices of the patch, whatever the source varies in."""
        if isinstance(self.mass, RowOperator) and not self.replicated:
            return self.mass
        return RowOperator(self.patch.mass, self.patch.mine, self.geometry.comm, self.patch.dimension)

    def total(self, mine: Summed) -> Summed:
        """The sum over all ranks of something that was summed over this rank's columns."""
        return mine if self.replicated or self.geometry.comm.size == 1 else self.geometry.comm.allreduce(mine)

    def inner(self, a: np.ndarray, b: np.ndarray) -> float:
        """The L² inner product over the patch and the time span."""
        return self.duration * float(self.total(self.mass.pair(a, b)))

    def gather(self, rows: np.ndarray) -> np.ndarray:
        """Rows with all their columns, on every rank."""
        whole = np.zeros((len(rows), self.width))
        whole[:, self.mine] = rows
        return self.total(whole)

    def on_patch(self, rows: np.ndarray) -> np.ndarray:
        """The values at this rank's vertices of the patch. A uniform source keeps its one column, which broadcasts."""
        return rows if self.interpolation is None else rows @ self.interpolation[self.patch.mine].T

    def from_patch(self, values: np.ndarray) -> np.ndarray:
        """The transpose of `on_patch`."""
        if self.interpolation is not None:
            return self.geometry.comm.allreduce(values @ self.interpolation[self.patch.mine])
        return self.geometry.comm.allreduce(values.sum(axis=1, keepdims=True)) if self.uniform else values

    def everywhere(self, rows: np.ndarray) -> np.ndarray:
        """Extend rows to all of this rank's vertices, with zero outside the patch."""
        values = np.zeros((len(rows), len(self.geometry.owned)))
        values[:, self.patch.local] = self.on_patch(rows)
        return values

    def restrict(self, values: np.ndarray) -> np.ndarray:
        """The transpose of `everywhere`."""
        return self.from_patch(values[:, self.patch.local])

    def at_knots(self, values: np.ndarray) -> np.ndarray:
        """The columns of a source that has these values at this rank's vertices of the patch."""
        if self.interpolation is None:
            return values
        whole = np.zeros((len(values), len(self.patch.vertices)))
        whole[:, self.patch.mine] = values
        return self.geometry.comm.allreduce(whole[:, self.knots])


def _axes(source: Source, dimension: int) -> list[int]:
    """The indices of the coordinates along which a source may vary."""
    axes = ["xyz".index(name) for name in source.along or "xyz"[:dimension]]
    if max(axes) >= dimension:
        raise InputError(f"the mesh is {dimension}D and has no coordinate {'xyz'[max(axes)]} to vary along.")
    return axes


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
        """Whether no source varies in space, and some vary in time."""
        in_time = any(space.source.varies in IN_TIME for space in self.spaces)
        return in_time and all(space.uniform for space in self.spaces)

    @property
    def replicated(self) -> bool:
        return all(space.replicated for space in self.spaces)

    def dot(self, a: np.ndarray, b: np.ndarray) -> float:
        """The dot product of two vectors, in which each value counts once however many ranks have a copy of it."""
        return sum(space.total(float(a[own] @ b[own])) for space, own in zip(self.spaces, self._local))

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
        if self.replicated:
            return vector.copy()
        return self.join([space.gather(part) for space, part in zip(self.spaces, self.split(vector))])

    def scatter(self, whole: np.ndarray) -> np.ndarray:
        if self.replicated:
            return whole.copy()
        parts = zip(self.spaces, self.slices)
        return self.join([whole[own].reshape(space.rows, -1)[:, space.mine] for space, own in parts])
