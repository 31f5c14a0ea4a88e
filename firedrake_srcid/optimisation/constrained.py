"""A least-squares problem with a nonsmooth penalty or with bounds, as the interior-point method and ADMM take it.

    minimise ‖G x − d‖² + ρ (‖root x‖² + Σ measureᵢ |gᵢ|)   subject to   lower ≤ x ≤ upper

Each gᵢ is a short vector that is linear in x: a gradient or a jump for tv, and a value for l1. The code calls its
Euclidean norm a length. Vectors are whole and the same on every rank; only the time stepping inside G is distributed.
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
    """Half of a penalty's Hessian. `apply` is exact, while `matrix` may have lost the smoothest modes to rounding."""

    apply: Operator
    matrix: sparse.csr_array
    ridge: np.ndarray  # a small diagonal that makes the matrix definite, and so fit to precondition


class WholeMap(Protocol):
    """The forward operator G on whole vectors, with its transpose in the dot product."""

    def forward(self, x: np.ndarray) -> np.ndarray: ...

    def transpose(self, y: np.ndarray) -> np.ndarray: ...

    def shifted_solver(self, curvature: Curvature, rtol: float, negligible: float = 0.0) -> Operator:
        """Return a solver for GᵀG + curvature.

        It stops at the relative error `rtol` in the energy norm, or at a squared error below `negligible`.
        """


@dataclass(frozen=True)
class NormSum:
    """Σ measures[i] |gᵢ|, where the vectors gᵢ are consecutive runs of `matrix @ x`."""

    matrix: sparse.csr_array
    measures: np.ndarray  # each value's lumped measure in its source's L² norm, times that source's balance
    amplitude: float  # the typical size of the source's values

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
    """The problem to minimise ‖G x − data‖² + weight (‖root x‖² + Σ lengths), with lower ≤ x ≤ upper."""

    linear_map: WholeMap  # for values and gradients
    fastest: WholeMap  # the same map, for curvature
    data: np.ndarray
    root: sparse.csr_array  # a square root of the penalty's quadratic part
    lengths: Sequence[NormSum]  # the penalty's nonsmooth terms
    lower: np.ndarray
    upper: np.ndarray
    measures: np.ndarray  # of each value, in the sources' L²
    amplitudes: np.ndarray  # the typical size of each value
    nonsmooth: np.ndarray  # marks the values whose penalty is nonsmooth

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
        """An estimate of the penalty of slowly varying values of the typical size."""
        return float(self.measures @ np.where(self.nonsmooth, self.amplitudes, self.amplitudes**2))

    def ridge(self, weight: float) -> np.ndarray:
        """Return a small diagonal that anchors what tv leaves free.

        It is a hundredth of the curvature of a norm |g| whose g has the source's own size.
        """
        return weight * self.nonsmooth * self.measures / (200 * self.amplitudes)
