"""The map on whole vectors that every rank holds, for methods that need matrices."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from mpi4py import MPI
from scipy import fft, linalg, sparse

from ..forward.linear import LinearOptions, LinearSolver, distribute, vector_over
from ..progress import Monitor
from .systems import System, tapered

DENSE_NEWTON = 1500  # the most unknowns for which Newton's matrix is formed
ORDER = 24  # of the autoregression that stands for a history's response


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

    def _inverse_filter(self, index: int) -> sparse.csr_array | None:
        """For a history, a banded B with ‖G B z‖ ≈ ‖z‖: the autoregression that whitens its impulse response."""
        space, observation = self.unknowns.spaces[index], self.fast.observation
        if not space.uniform:
            return None
        impulse = self.unknowns.only(index, np.eye(space.rows, 1, -(space.rows // 4)))
        response = self.fast.response.tangent(self.unknowns.split(impulse))[space.rows // 4 + 1 :]
        power = np.abs(fft.rfft(tapered(response), 2 * len(response), axis=0)) ** 2
        correlation = fft.irfft(power @ observation.channel_weights(space.rows))[: min(len(response), ORDER + 1)]
        if not correlation[0] > 0:
            return None
        correlation[0] *= 1 + 1e-10
        taps = linalg.solve_toeplitz(correlation, np.eye(len(correlation))[0])
        return sparse.csr_array(sparse.diags(taps / np.sqrt(taps[0]), -np.arange(len(taps)), (space.rows, space.rows)))

    @cached_property
    def _whitening(self) -> tuple[sparse.csr_array, np.ndarray]:
        """B for all sources, and the diagonal that stands for BᵀGᵀGB: 1 for histories, and 0 where it is unknown."""
        sizes = [space.rows * space.width for space in self.unknowns.spaces]
        filters = [self._inverse_filter(index) for index in range(len(sizes))]
        blocks = [sparse.identity(size) if found is None else found for size, found in zip(sizes, filters)]
        return sparse.csr_array(sparse.block_diag(blocks)), np.repeat([found is not None for found in filters], sizes)

    def _preconditioner(self, matrix: sparse.csr_array, ridge: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        """The sparse part of Newton's matrix, and for histories a sparse likeness of the misfit's part too."""
        change, whitened = self._whitening
        shifted = change.T @ (matrix + sparse.diags(ridge * ~whitened)) @ change
        shifted = sparse.csr_array(shifted + sparse.diags(2.0 * whitened + 1e-13 * shifted.diagonal()))
        dimension = max((s.rows > 1) + s.has_gradient * (s.patch.simplices.shape[1] - 1) for s in self.unknowns.spaces)
        whole = distribute(shifted, np.arange(self.size), MPI.COMM_SELF)
        solver = LinearSolver(whole, int(np.clip(dimension, 1, 3)), LinearOptions())
        solver.ksp.setInitialGuessNonzero(False)

        def precondition(residual: np.ndarray) -> np.ndarray:
            solved = np.zeros(self.size)
            solver.solve(vector_over(change.T @ residual, MPI.COMM_SELF), vector_over(solved, MPI.COMM_SELF))
            return change @ solved

        return precondition

    def _iterate(self, matrix: sparse.csr_array, ridge: np.ndarray, rhs: np.ndarray, rtol: float) -> np.ndarray:
        precondition = self._preconditioner(matrix, ridge)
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
