"""The Matérn prior, as the quadratic penalty `matern`: the precision (1 − T² ∂ₜ²)² (1 − ℓ² Δ)³ on x = f − f*.

This is the stochastic PDE form of a Matérn field (Lindgren, Rue and Lindström, 2011), multiplied by one in time. With
the mass matrix M, its lumped form L, the stiffness matrix K, and the first and second differences in time Δ₁ and Δ₂,

    R = balance Δt (I + 2a Δ₁ᵀΔ₁ + a² Δ₂ᵀΔ₂) ⊗ A L⁻¹ A L⁻¹ A,  A = M + ℓ² K,  a = (T / Δt)².

Unlike h1 and h2, it is a product of its parts in time and in space. It needs no eigenfunctions, so any mesh will do.
The cube recovers smooth sources better than a square does. A fourth power gains little more, and loses digits.

K has a Dirichlet condition where the temperature is prescribed, and a natural one elsewhere. So x nearly vanishes
there, as it does under l2. With a zero slope there instead, the prior's modes would not be the heat equation's, and
readings that are sparse in time would be fitted by oscillations between their stamps.
"""

from functools import cached_property

import numpy as np
from scipy import sparse

from .penalties import GREATEST_CONDITION, SourcePenalty
from .spaces import SourceSpace


class MaternPenalty(SourcePenalty):
    """One source's Matérn penalty. T is `time_scale`, and ℓ is `length_scale`."""

    def __init__(self, space: SourceSpace, balance: float, time_scale: float, length_scale: float) -> None:
        super().__init__(space, balance, time_scale, length_scale)
        self.in_curvature = self.in_time**2 if space.rows > 2 else 0.0
        self.in_time *= 2

    def _spatial(self, mass_factor: float = 1.0) -> sparse.csr_array:
        return sparse.csr_array(mass_factor * self.space.mass_matrix + self.in_space * self.space.pinned_stiffness)

    @cached_property
    def _lumped(self) -> np.ndarray:
        return self.space.mass_matrix @ np.ones(self.space.width)

    def with_balance(self, balance: float, space: SourceSpace) -> "MaternPenalty":
        return MaternPenalty(space, balance, space.duration * (self.in_time / 2) ** 0.5, self.in_space**0.5)

    @property
    def can_assemble(self) -> bool:
        greatest = 2 * np.max(self.space.stiffness.diagonal() / self._lumped) if self.in_space else 0.0  # eigenvalue
        return bool(self.time_symbol(np.array(np.pi)) * (1 + self.in_space * greatest) ** 3 <= GREATEST_CONDITION)

    def symbol(self, angles: np.ndarray, eigenvalues: np.ndarray, lumping: np.ndarray) -> np.ndarray:
        in_space = (1 + self.in_space * eigenvalues) ** 3 * (lumping**2 if self.in_space else 1.0)
        return np.outer(self.scale * in_space, self.time_symbol(angles))

    def time_factors(self, eigenvalues: np.ndarray, lumping: np.ndarray) -> np.ndarray:
        return self.symbol(np.zeros(1), eigenvalues, lumping)[:, 0]

    def apply(self, x: np.ndarray) -> np.ndarray:
        operator = self._spatial_operator
        product = operator.apply(self.scale * (x + self._differences_in_time(x)))
        for _ in range(2 if self.in_space else 0):
            product = operator.apply(product / self._lumped[self.space.mine])
        return product

    def solve(self, dual: np.ndarray) -> np.ndarray:
        operator = self._spatial_operator
        rows = operator.solve(dual) / self.scale
        for _ in range(2 if self.in_space else 0):
            rows = operator.solve(rows * self._lumped[self.space.mine])
        return self.solve_in_time(rows)

    @cached_property
    def _shifts(self) -> np.ndarray:
        return self.time_symbol(self._angles)

    @cached_property
    def root_in_space(self) -> sparse.csr_array:
        """Q with QᵀQ = A L⁻¹ A L⁻¹ A, over all ranks' columns."""
        space = self.space
        if not self.in_space:
            return space.mass_root
        pins = sparse.diags_array(np.sqrt((space.pinned_stiffness - space.stiffness).diagonal()), format="csr")
        of_stiffness = sparse.vstack([space.stiffness_root, pins[np.flatnonzero(space.pinned)]])
        of_one_power = sparse.vstack([space.mass_root, np.sqrt(self.in_space) * of_stiffness])
        return sparse.csr_array(of_one_power @ sparse.diags_array(1 / self._lumped) @ self._spatial())

    @cached_property
    def _roots(self) -> list[tuple[sparse.csr_array, sparse.csr_array]]:
        return [(in_time, self.root_in_space) for in_time in self._time_roots()]
