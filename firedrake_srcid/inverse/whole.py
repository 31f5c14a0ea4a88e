"""The map on whole vectors that every rank holds, for methods that need matrices."""

from functools import cached_property

import numpy as np
from mpi4py import MPI
from scipy import linalg, sparse

from ..forward.linear import LinearOptions, LinearSolver, distribute, vector_over
from ..progress import Monitor
from .systems import System

DENSE_NEWTON = 1500  # the most unknowns for which Newton's matrix is formed


def _transpose(system: System, y: np.ndarray) -> np.ndarray:
    gradients = zip(system.unknowns.spaces, system.l2_adjoint(y))
    return system.unknowns.gather(system.unknowns.join([s.duration * s.mass.apply(rows) for s, rows in gradients]))


class WholeSystem:
    """Gradients come from `routed`, the route that the user chose, and curvature from `fast`."""

    def __init__(self, routed: System, fast: System, monitor: Monitor) -> None:
        self.routed, self.fast, self.monitor = routed, fast, monitor
        self.unknowns, self.size = fast.unknowns, fast.unknowns.whole_size

    def forward(self, x: np.ndarray) -> np.ndarray:
        return self.routed.forward(self.unknowns.scatter(x))

    def transpose(self, y: np.ndarray) -> np.ndarray:
        return _transpose(self.routed, y)

    def normal(self, x: np.ndarray) -> np.ndarray:
        return _transpose(self.fast, self.fast.forward(self.unknowns.scatter(x)))

    @cached_property
    def normal_matrix(self) -> np.ndarray:
        """GᵀG."""
        matrix = np.eye(self.size)
        for index, row in enumerate(matrix):
            row[:] = self.normal(row)
            self.monitor.report("Forming the Hessian", index + 1, (index + 1) / self.size)
        return (matrix + matrix.T) / 2

    def solve_shifted(self, matrix: sparse.csr_array, ridge: np.ndarray, rhs: np.ndarray, rtol: float) -> np.ndarray:
        if self.size <= DENSE_NEWTON:
            dense = 2 * self.normal_matrix + matrix.toarray()
            dense[np.diag_indices(self.size)] *= 1 + 1e-12
            dense[np.diag_indices(self.size)] += 1e-8 * ridge
            solution = linalg.cho_solve(linalg.cho_factor(dense, overwrite_a=True, check_finite=False), rhs)
        else:
            solution = self._iterate(matrix, ridge, rhs, rtol)
        return self.unknowns.comm.bcast(solution)  # ranks must take the very same decisions

    def _iterate(self, matrix: sparse.csr_array, ridge: np.ndarray, rhs: np.ndarray, rtol: float) -> np.ndarray:
        """CG, preconditioned by the penalty's own Hessian."""
        shifted = sparse.csr_array(matrix + sparse.diags(ridge + 1e-12 * matrix.diagonal()))
        dimension = min(
            3,
            max((s.rows > 1) + s.has_gradient * (s.patch.simplices.shape[1] - 1) for s in self.unknowns.spaces),
        )
        solver = LinearSolver(
            distribute(shifted, np.arange(self.size), MPI.COMM_SELF), max(dimension, 1), LinearOptions()
        )
        solver.ksp.setInitialGuessNonzero(False)

        def precondition(residual: np.ndarray) -> np.ndarray:
            solved = np.zeros(self.size)
            solver.solve(vector_over(residual.copy(), MPI.COMM_SELF), vector_over(solved, MPI.COMM_SELF))
            return solved

        x, residual, direction, last, gains = np.zeros(self.size), rhs.copy(), np.zeros(self.size), np.inf, []
        for _ in range(2000):
            improved = precondition(residual)
            square = float(residual @ improved)
            direction, last = improved + square / last * direction, square
            image = 2 * self.normal(direction) + matrix @ direction
            step = square / float(direction @ image) if square else 0.0
            x += step * direction
            residual -= step * image
            gains.append(step * square)
            # The latest gains in energy estimate the error that is left (Hestenes and Stiefel).
            if sum(gains[-max(10, len(gains) // 4) :]) <= rtol**2 * sum(gains):
                break
        return x
