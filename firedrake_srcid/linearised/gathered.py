"""G on vectors that every rank holds whole, in the dot product, for the methods that need matrices."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from mpi4py import MPI
from scipy import linalg, sparse

from ..forward.linear import LinearOptions, LinearSolver, distribute, vector_over
from ..progress import Monitor
from ..solvers.normal import Preconditioner
from .maps import NodalMap
from .preconditioners import whitening_filter

DENSE_NEWTON = 1500  # the most unknowns for which Newton's matrix is formed: its factorisation takes some 50 ms
# Shares of the diagonal and of the ridge that keep a factorisation positive in rounding, yet change no direction.
DIAGONAL_LIFT, SPARSE_LIFT, RIDGE_SHARE = 1e-12, 1e-13, 1e-8
MOST_ITERATIONS = 2000  # any iterate of CG leads downhill, so Newton's method can go on from the last


class GatheredMap:
    """Gradients come by the route that the user chose, and curvature from the cheapest map."""

    def __init__(self, by_route: NodalMap, cheapest: NodalMap, monitor: Monitor) -> None:
        self.by_route, self.cheapest, self.monitor = by_route, cheapest, monitor
        self.unknowns, self.size = cheapest.unknowns, cheapest.unknowns.gathered_size

    def forward(self, x: np.ndarray) -> np.ndarray:
        return self.by_route.forward(self.unknowns.scatter(x))

    def transpose(self, y: np.ndarray) -> np.ndarray:
        return self._transpose(self.by_route, y)

    def _transpose(self, nodal: NodalMap, y: np.ndarray) -> np.ndarray:
        gradients = zip(self.unknowns.spaces, nodal.l2_adjoint(y))
        entries = [space.duration * space.mass.apply(rows) for space, rows in gradients]
        return self.unknowns.gather(self.unknowns.join(entries))

    def normal(self, x: np.ndarray) -> np.ndarray:
        return self._transpose(self.cheapest, self.cheapest.forward(self.unknowns.scatter(x)))

    @cached_property
    def normal_matrix(self) -> np.ndarray:
        """GᵀG."""
        return self.weighted_normal_matrix(np.asarray)

    def weighted_normal_matrix(self, weigh: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        """GᵀCG, for a symmetric C that is given by its action."""
        matrix = np.eye(self.size)
        for index, row in enumerate(matrix, 1):
            row[:] = self._transpose(self.cheapest, weigh(self.cheapest.forward(self.unknowns.scatter(row))))
            self.monitor.report("Forming the Hessian", index, index / self.size)
        return (matrix + matrix.T) / 2

    def solve_shifted(self, matrix: sparse.csr_array, ridge: np.ndarray, rhs: np.ndarray, rtol: float) -> np.ndarray:
        if self.size <= DENSE_NEWTON:
            dense = 2 * self.normal_matrix + matrix.toarray()
            dense[np.diag_indices(self.size)] *= 1 + DIAGONAL_LIFT
            dense[np.diag_indices(self.size)] += RIDGE_SHARE * ridge
            solution = linalg.cho_solve(linalg.cho_factor(dense, overwrite_a=True, check_finite=False), rhs)
        else:
            solution = self._iterate(matrix, ridge, rhs, rtol)
        return self.unknowns.comm.bcast(solution)  # ranks must take the very same decisions

    @cached_property
    def _whitening(self) -> tuple[sparse.csr_array, np.ndarray]:
        """B for all sources, and the diagonal that stands for BᵀGᵀGB: 1 for histories, and 0 where it is unknown."""
        sizes = [space.size for space in self.unknowns.spaces]
        filters = [whitening_filter(self.cheapest, index) for index in range(len(sizes))]
        blocks = [sparse.identity(size) if found is None else found for size, found in zip(sizes, filters)]
        return sparse.csr_array(sparse.block_diag(blocks)), np.repeat([found is not None for found in filters], sizes)

    def _preconditioner(self, matrix: sparse.csr_array, ridge: np.ndarray) -> Preconditioner:
        """The sparse part of Newton's matrix, and for histories a sparse likeness of the misfit's part too."""
        change, whitened = self._whitening
        shifted = change.T @ (matrix + sparse.diags(ridge * ~whitened)) @ change
        shifted = sparse.csr_array(shifted + sparse.diags(2.0 * whitened + SPARSE_LIFT * shifted.diagonal()))
        # Time couples the values as one more direction of space would.
        directions = max((s.rows > 1) + (s.patch.dimension if s.has_gradient else 0) for s in self.unknowns.spaces)
        on_this_rank = distribute(shifted, np.arange(self.size), MPI.COMM_SELF)
        solver = LinearSolver(on_this_rank, int(np.clip(directions, 1, 3)), LinearOptions())

        def precondition(residual: np.ndarray) -> np.ndarray:
            solved = np.zeros(self.size)
            solver.solve(vector_over(change.T @ residual, MPI.COMM_SELF), vector_over(solved, MPI.COMM_SELF))
            return change @ solved

        return precondition

    def _iterate(self, matrix: sparse.csr_array, ridge: np.ndarray, rhs: np.ndarray, rtol: float) -> np.ndarray:
        precondition = self._preconditioner(matrix, ridge)
        x, direction = np.zeros((2, self.size))
        residual, last_square, gains = rhs.copy(), np.inf, []
        for _ in range(MOST_ITERATIONS):
            improved = precondition(residual)
            square = float(residual @ improved)
            direction, last_square = improved + square / last_square * direction, square
            image = 2 * self.normal(direction) + matrix @ direction
            bend = float(direction @ image)
            if not (square > 0 and bend > 0):  # nothing but rounding is left
                break
            x += square / bend * direction
            residual -= square / bend * image
            gains.append(square**2 / bend)
            # The latest gains in energy estimate the error that is left (Hestenes and Stiefel).
            latest = gains[-max(10, len(gains) // 4) :]
            if sum(latest) <= rtol**2 * sum(gains):
                break
        return x
