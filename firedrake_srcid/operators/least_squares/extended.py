"""G on gathered vectors that have auxiliary unknowns after the controls, as `tgv` has its slopes.

No reading depends on those. They matter only in a penalty's curvature, whose matrix is then [[A, B], [Bᵀ, C]], with C
acting on them alone.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ...optimisation.constrained import Curvature
from ...optimisation.linear_cg import Operator
from .gathered import DIAGONAL_LIFT, GatheredMap


class ExtendedMap(GatheredMap):
    """A `GatheredMap` whose vectors go on with `auxiliaries[i]` unknowns for each source i."""

    def __init__(self, plain: GatheredMap, auxiliaries: Sequence[int]) -> None:
        super().__init__(plain.operator, plain.counter)
        self.plain = plain
        self.circulant = plain.circulant
        self.owners = np.repeat(np.arange(len(auxiliaries)), auxiliaries)
        self.size = plain.size + len(self.owners)

    def padded(self, x: np.ndarray) -> np.ndarray:
        return np.concatenate([x, np.zeros((len(self.owners), *x.shape[1:]))])

    def forward(self, x: np.ndarray) -> np.ndarray:
        return self.plain.forward(x[: self.plain.size])

    def transpose(self, y: np.ndarray) -> np.ndarray:
        return self.padded(self.plain.transpose(y))

    @cached_property
    def normal_matrix(self) -> np.ndarray:
        return np.pad(self.plain.normal_matrix, (0, len(self.owners)))

    def completion(self, matrix: sparse.csr_array) -> Operator:
        """The map from controls x to the extended vector (x, −C⁻¹Bᵀx), which minimises the quadratic form."""
        size = self.plain.size
        solve = splu(sparse.csc_array(matrix[size:, size:])).solve
        coupling = matrix[size:, :size]
        return lambda x: np.concatenate([x, -solve(coupling @ x)])

    def preconditioner(self, curvature: Curvature) -> Operator:
        lift = DIAGONAL_LIFT * curvature.matrix.diagonal()
        matrix = sparse.csr_array(curvature.matrix + sparse.diags_array(lift))
        return self._by_schur_complement(matrix, curvature) if self.dense else self._by_source(matrix, curvature)

    def _by_schur_complement(self, matrix: sparse.csr_array, curvature: Curvature) -> Operator:
        """The exact inverse, by eliminating the auxiliary unknowns."""
        size = self.plain.size
        solve_auxiliary = splu(sparse.csc_array(matrix[size:, size:])).solve
        following = -solve_auxiliary(matrix[size:, :size].toarray())
        complement = matrix[:size, :size] + matrix[:size, size:] @ following
        solve = self.plain.dense_solver(complement, curvature.ridge[:size])

        def inverse(rhs: np.ndarray) -> np.ndarray:
            x = solve(rhs[:size] + following.T @ rhs[size:])
            return np.concatenate([x, following @ x + solve_auxiliary(rhs[size:])])

        return inverse

    def _by_source(self, matrix: sparse.csr_array, curvature: Curvature) -> Operator:
        """An approximate inverse with a block for each source, which includes that source's auxiliary unknowns."""
        places = []
        solvers = []
        for index, own in enumerate(self.controls.slices):
            auxiliary = self.plain.size + np.flatnonzero(self.owners == index)
            places.append(both := np.concatenate([np.arange(own.start, own.stop), auxiliary]))
            block = matrix[both][:, both]
            if len(auxiliary) and (taps := self.circulant.whitening_taps(index)) is not None:
                solvers.append(_whitened_inverse(taps, block, own.stop - own.start))
            else:
                solvers.append(self.plain.block_solver(index, block, curvature.ridge[both]))

        def inverse(rhs: np.ndarray) -> np.ndarray:
            x = np.empty(self.size)
            for own, solve in zip(places, solvers):
                x[own] = solve(rhs[own])
            return x

        return inverse


def _whitened_inverse(taps: np.ndarray, matrix: sparse.csr_array, steps: int) -> Operator:
    """As `preconditioners.whitened_inverse`, for a matrix that has auxiliary unknowns after the history's steps."""
    size = float(taps @ taps)
    whitening = sparse.diags_array(list(taps), offsets=-np.arange(len(taps)), shape=(steps, steps))
    scales = sparse.diags_array((np.arange(matrix.shape[0]) < steps) + size * matrix.diagonal()).power(-0.5)
    coupling = scales @ sparse.eye_array(matrix.shape[0], steps)
    system = sparse.block_array(
        [[size * scales @ matrix @ scales, coupling], [coupling.T, -whitening @ whitening.T / size]], format="csc"
    )
    solve = splu(system).solve
    return lambda dual: scales @ solve(np.concatenate([size * (scales @ dual), np.zeros(steps)]))[: len(dual)]
