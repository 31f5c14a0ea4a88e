"""The finite element space of the state, and where its nodal values lie.

The state is P1, so its nodes are the vertices. Lagrange elements of a higher degree serve only to estimate the
discretisation error of P1.
"""

from collections.abc import Sequence
from functools import cached_property
from itertools import combinations_with_replacement

import firedrake as fd
import numpy as np
import ufl
from scipy import sparse, special
from ufl.core.expr import Expr

from ..common.simplices import row_ids
from .geometry import Geometry, Place
from .observation_matrix import ObservationMatrix, WeightedSum
from .patch import Patch


class Nodes:
    """The nodes of P1 elements. `size` is the number that this rank owns."""

    def __init__(self, geometry: Geometry) -> None:
        self.geometry = geometry
        self.degree = 1
        self.space = geometry.space
        self.size = len(geometry.owned)

    def integral(self, integrand: Expr, place: Place) -> ufl.Form:
        return self.geometry.integral(integrand, place, self.degree)

    @property
    def points(self) -> np.ndarray:
        return np.column_stack([self.from_vertices(axis) for axis in self.geometry.points[self.geometry.owned].T])

    def on(self, place: Place) -> np.ndarray:
        """Return the positions of a place's nodes among this rank's values."""
        return self.geometry.local(self.geometry.simplices(place))

    def from_vertices(self, values: np.ndarray) -> np.ndarray:
        """Return the nodal values of the P1 function that has these vertex values."""
        return values

    def outputs(self, read: Sequence[WeightedSum | Place]) -> ObservationMatrix:
        """Return the matrix that reads the state at points (by barycentric coordinates) or its means on places."""
        sums = [Patch.of(self.geometry, one).mean if isinstance(one, Place) else one for one in read]
        return ObservationMatrix.of_sums(self.geometry, sums)


class HigherNodes(Nodes):
    """The equispaced nodes of Lagrange elements of a higher degree.

    Each node is the mean of `degree` vertices, which need not be distinct. Their sorted numbers are the node's key.
    """

    def __init__(self, geometry: Geometry, degree: int) -> None:
        self.geometry = geometry
        self.degree = degree
        self.space = fd.FunctionSpace(geometry.mesh, "CG", degree, variant="equispaced")
        self.size = self.space.dof_dset.size

    @cached_property
    def _keys(self) -> np.ndarray:
        """The key of each node that this rank owns."""
        duals = self.space.finat_element.fiat_equivalent.dual_basis()
        places = np.array([next(iter(dual.get_point_dict())) for dual in duals])
        counts = np.round(self.degree * np.column_stack([1 - places.sum(axis=1), places])).astype(int)
        corners = np.array([np.repeat(np.arange(counts.shape[1]), row) for row in counts])
        cells = self.geometry.numbering[self.geometry.space.cell_node_map().values_with_halo]
        keys = np.zeros((self.space.dof_dset.total_size, self.degree), cells.dtype)
        keys[self.space.cell_node_map().values_with_halo] = np.sort(cells[:, corners], axis=2)
        return keys[: self.size]

    def _find(self, keys: np.ndarray) -> np.ndarray:
        """Return the positions of the nodes with these keys among this rank's values; −1 for those of other ranks."""
        ids = row_ids(np.concatenate([self._keys, np.sort(keys, axis=1)]))
        positions = np.full(len(ids), -1)
        positions[ids[: self.size]] = np.arange(self.size)
        return positions[ids[self.size :]]

    def _choices(self, corners: int) -> np.ndarray:
        """The nodes of a simplex, each by the corners that it is the mean of."""
        return np.array(list(combinations_with_replacement(range(corners), self.degree)))

    def on(self, place: Place) -> np.ndarray:
        simplices = self.geometry.simplices(place)
        found = np.unique(self._find(simplices[:, self._choices(simplices.shape[1])].reshape(-1, self.degree)))
        return found[found >= 0]

    def from_vertices(self, values: np.ndarray) -> np.ndarray:
        return self.geometry.gather(values)[self._keys].mean(axis=1)

    def outputs(self, read: Sequence[WeightedSum | Place]) -> ObservationMatrix:
        rows = [np.empty(0, int)]
        keys = [np.empty((0, self.degree), int)]
        entries = [np.empty(0)]
        means = sparse.lil_array((len(read), self.size))
        for row, one in enumerate(read):
            if isinstance(one, Place):
                tested = self.geometry.assemble(self.integral(fd.TestFunction(self.space), one)).dat.data_ro
                means[[row]] = tested / self.geometry.comm.allreduce(tested.sum())
                continue
            (vertices, weights) = one
            choices = self._choices(len(one[0]))
            counts = (choices[:, :, None] == np.arange(len(vertices))).sum(axis=1)
            rows.append(np.full(len(choices), row))
            keys.append(vertices[choices])
            entries.append(special.binom(self.degree * weights, counts).prod(axis=1))  # Lagrange's basis functions
        columns = self._find(np.concatenate(keys))
        mine = np.concatenate(entries)[columns >= 0], (np.concatenate(rows)[columns >= 0], columns[columns >= 0])
        return ObservationMatrix(
            self.geometry.comm, sparse.csr_array(sparse.csr_array(mine, shape=means.shape) + means)
        )
