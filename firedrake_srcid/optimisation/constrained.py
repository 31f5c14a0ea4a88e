"""A least-squares problem with kinks in its penalty, or with bounds.

Vectors here are whole and the same on every rank; only the marches inside G are distributed.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np
from scipy import sparse

from .linear_cg import Operator


@dataclass(frozen=True)
class Curvature:
    """A penalty's half Hessian. `apply` is exact, while `matrix` may have lost the smoothest modes to rounding."""

    apply: Operator
    matrix: sparse.csr_array
    ridge: np.ndarray  # a small diagonal that makes the matrix definite, and so fit to precondition


class WholeMap(Protocol):
    """G, with its transpose in the dot product."""

    def forward(self, x: np.ndarray) -> np.ndarray: ...

    def transpose(self, y: np.ndarray) -> np.ndarray: ...

    def shifted_solver(self, curvature: Curvature, rtol: float, negligible: float = 0.0) -> Operator:
        """(GᵀG + curvature)⁻¹, to a relative error in energy, or a squared one that is negligible."""


@dataclass(frozen=True)
class NormSum:
    """Σ measures[i] |gᵢ|, where the vectors gᵢ are consecutive runs of `matrix @ x`."""

    matrix: sparse.csr_array
    measures: np.ndarray
    amplitude: float

    @cached_property
    def transposed(self) -> sparse.csr_array:
        return sparse.csr_array(self.matrix.T)

    def vectors(self, x: np.ndarray) -> np.ndarray:
        return (self.matrix @ x).reshape(len(self.measures), -1)

    def value(self, x: np.ndarray) -> float:
        return float(self.measures @ norms(self.vectors(x)))


def norms(vectors: np.ndarray) -> np.ndarray:
    return np.sqrt(np.einsum("ij,ij->i", vectors, vectors))


@dataclass(frozen=True)
class Constrained:
    """Minimise ‖G x − data‖² + weight (‖root x‖² + Σ lengths), with lower ≤ x ≤ upper."""

    linear_map: WholeMap  # for values and gradients
    fastest: WholeMap  # the same map, for curvature
    data: np.ndarray
    root: sparse.csr_array
    lengths: Sequence[NormSum]
    lower: np.ndarray
    upper: np.ndarray
    measures: np.ndarray  # of each value, in the sources' L²
    amplitudes: np.ndarray  # the rough size of each value
    nonsmooth: np.ndarray  # marks the values whose penalty is made of lengths

    @cached_property
    def quadratic(self) -> sparse.csr_array:
        return sparse.csr_array(self.root.T @ self.root)

    @cached_property
    def _root_transposed(self) -> sparse.csr_array:
        return sparse.csr_array(self.root.T)

    def apply_quadratic(self, x: np.ndarray) -> np.ndarray:
        return self._root_transposed @ (self.root @ x) if self.root.nnz else np.zeros(len(x))

    def penalty(self, x: np.ndarray) -> float:
        return float(np.sum((self.root @ x) ** 2)) + sum(term.value(x) for term in self.lengths)

    @property
    def typical_penalty(self) -> float:
        """About that of values of their rough size, which change slowly."""
        return float(self.measures @ np.where(self.nonsmooth, self.amplitudes, self.amplitudes**2))

    def ridge(self, weight: float) -> np.ndarray:
        """A hundredth of the curvature that a length of the source's own size has: it anchors what tv leaves free."""
        return weight * self.nonsmooth * self.measures / (200 * self.amplitudes)
