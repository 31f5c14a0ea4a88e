"""The mass and stiffness matrices of P1 functions on a region or a piece of boundary, as SciPy arrays.

They are Mᵢⱼ = ∫ φᵢ φⱼ and Kᵢⱼ = ∫ ∇φᵢ·∇φⱼ, with the weight of the symmetry. On a boundary, ∇ is tangential.
Each matrix is built as BᵀB from a sparse root B, which is available too.
"""

from functools import cached_property

import numpy as np
from scipy import sparse

from ..common.simplices import basis_gradients, element_masses
from .geometry import Geometry, Place


class Patch:
    """The simplices of one place. Its matrices are over all of the patch's vertices, and the same on every rank."""

    def __init__(self, geometry: Geometry, place: Place) -> None:
        self.geometry = geometry
        self.place = place
        simplices = geometry.simplices(place)
        self.vertices = np.unique(simplices)
        self.simplices = np.searchsorted(self.vertices, simplices)
        self.points = geometry.points[self.vertices]
        self.local = geometry.local(self.vertices)  # the positions of this rank's vertices among its nodal values
        self.mine = np.searchsorted(self.vertices, geometry.owned[self.local])  # and among the patch's vertices

    @classmethod
    def of(cls, geometry: Geometry, place: Place) -> "Patch":
        """Return the place's patch, which all callers share, since the matrices of a whole body take seconds."""
        if place not in geometry.patches:
            geometry.patches[place] = cls(geometry, place)
        return geometry.patches[place]

    @property
    def dimension(self) -> int:
        return self.simplices.shape[1] - 1

    def _element_masses(self) -> np.ndarray:
        return self.geometry.extent * element_masses(self.points[self.simplices], self.geometry.symmetry)

    def _by_element(self, rows: np.ndarray) -> sparse.csr_array:
        """Stack each element's rows (elements, count, corners) into one matrix over the vertices."""
        columns = np.broadcast_to(self.simplices[:, None, :], rows.shape)
        starts = np.arange(0, rows.size + 1, rows.shape[2])
        return sparse.csr_array((rows.ravel(), columns.ravel(), starts), shape=(len(starts) - 1, len(self.vertices)))

    @cached_property
    def element_measures(self) -> np.ndarray:
        return self._element_masses().sum(axis=(1, 2))

    @cached_property
    def measure(self) -> float:
        return float(self.element_measures.sum())

    @cached_property
    def mass_root(self) -> sparse.csr_array:
        """B with one row per corner of each element, and BᵀB the mass matrix."""
        return self._by_element(np.linalg.cholesky(self._element_masses()).transpose(0, 2, 1))

    @cached_property
    def mass(self) -> sparse.csr_array:
        return sparse.csr_array(self.mass_root.T @ self.mass_root)

    @property
    def mean(self) -> tuple[np.ndarray, np.ndarray]:
        """The vertices, and their weights in the mean over the patch."""
        return self.vertices, self.mass @ np.ones(len(self.vertices)) / self.measure

    @cached_property
    def gradient(self) -> sparse.csr_array:
        """The matrix from vertex values to the components of the gradient along each element, element by element."""
        return self._by_element(basis_gradients(self.points[self.simplices]))

    @cached_property
    def stiffness_root(self) -> sparse.csr_array:
        """B with one row per component of each element's gradient, and BᵀB the stiffness matrix."""
        scale = np.repeat(np.sqrt(self.element_measures), self.dimension)
        return sparse.csr_array(self.gradient.multiply(scale[:, None]))

    @cached_property
    def stiffness(self) -> sparse.csr_array:
        return sparse.csr_array(self.stiffness_root.T @ self.stiffness_root)
