"""G on gathered vectors, which every rank holds whole, and solvers for GᵀG plus a penalty's curvature.

Transposes here are in the Euclidean dot product. This form serves the methods that need matrices, such as Newton's
method for nonsmooth penalties and bounds. A small system is solved by a dense Cholesky factorisation, and a large one
by preconditioned conjugate gradients (CG). A history is a source that varies in time only.
"""

from collections.abc import Callable
from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np
from mpi4py import MPI
from scipy import fft, linalg, sparse

from ...controls.spaces import Controls
from ...optimisation.constrained import Curvature
from ...optimisation.linear_cg import Operator, energy_left, linear_cg
from ...timestepping.counter import SolveCounter
from ...timestepping.linear_solvers import LinearOptions, LinearSolver, applied, distribute
from ..stacked import StackedOperator
from .preconditioners import CirculantPreconditioner, whitened_inverse

if TYPE_CHECKING:
    from .symbols import Symbol

DENSE_NEWTON = 1500  # the most controls for which Newton's matrix is formed: its factorisation takes some 50 ms
# These shifts keep a factorisation positive despite rounding, and are too small to change a search direction.
DIAGONAL_LIFT = 1e-12  # the share of its diagonal that is added to a dense matrix
SPARSE_LIFT = 1e-13  # the same for a sparse matrix
RIDGE_SHARE = 1e-8  # the share of the curvature's ridge that is added to a dense matrix
# CG's remaining error is estimated from the gains of at least this many of its last iterations.
STEADY_WINDOW = 3  # if the preconditioner includes the misfit, since CG then has no plateaus
PLATEAU_WINDOW = 10  # otherwise
MOST_ITERATIONS = 2000  # any iterate of CG leads downhill, so Newton's method can go on from the last


class GatheredMap:
    """G, Gᵀ and GᵀG on gathered vectors of the controls."""

    def __init__(self, operator: StackedOperator, counter: SolveCounter) -> None:
        self.operator = operator
        self.readings = operator.readings
        self.controls = controls = operator.controls
        self.counter = counter
        self.size = controls.gathered_size
        self.circulant = CirculantPreconditioner(operator)
        self.dense = self.size <= DENSE_NEWTON
        self.window = STEADY_WINDOW if self.dense or controls.histories else PLATEAU_WINDOW

    @cached_property
    def symbols(self) -> "list[Symbol] | None":
        """The probed symbols of GᵀG. They are kept here, since all trials of a linearisation share this object."""
        from .symbols import probed_symbols  # slow to import

        return probed_symbols(self.operator)

    def forward(self, x: np.ndarray) -> np.ndarray:
        return self.operator.apply(self.controls.split(self.controls.scatter(x)))

    def transpose(self, y: np.ndarray) -> np.ndarray:
        return self.controls.gather(self.controls.dual(self.operator.adjoint(y)))

    def padded(self, x: np.ndarray) -> np.ndarray:
        """A gathered vector with zeros for the auxiliary unknowns, of which only an `ExtendedMap` has any."""
        return x

    def completion(self, matrix: sparse.csr_array) -> Operator:
        """The map that appends to a gathered vector the auxiliary unknowns which minimise this quadratic form."""
        return np.asarray

    def normal(self, x: np.ndarray) -> np.ndarray:
        return self.transpose(self.forward(x))

    @cached_property
    def normal_matrix(self) -> np.ndarray:
        """GᵀG as a dense matrix."""
        return self.weighted_normal_matrix(np.asarray)

    def weighted_normal_matrix(self, weigh: Operator) -> np.ndarray:
        """GᵀCG, for a symmetric C that is given by its action."""
        matrix = np.eye(self.size)
        monitor = self.counter.progress
        for index, row in enumerate(matrix, 1):
            row[:] = self.transpose(weigh(self.forward(row)))
            monitor.report("Forming the Hessian", index, index / self.size)
        return (matrix + matrix.T) / 2

    def shifted_solver(self, curvature: Curvature, rtol: float, negligible: float = 0.0) -> Operator:
        """A solver for (GᵀG + curvature) x = rhs.

        CG stops when its estimate of the squared error in the energy norm is at most rtol² times the solution's, or at
        most `negligible`.
        """
        precondition = self.preconditioner(curvature)
        window = self.window

        def enough(_: np.ndarray, gains: list[float]) -> bool:
            return energy_left(gains, window) <= max(rtol**2 * sum(gains), negligible)

        def iterate(rhs: np.ndarray) -> np.ndarray:
            return linear_cg(self.shifted(curvature), rhs, enough, MOST_ITERATIONS, precondition).x

        solve = precondition if self.dense else iterate
        return lambda rhs: self.controls.comm.bcast(solve(rhs))  # ranks must take the very same decisions

    def shifted(self, curvature: Curvature) -> Operator:
        """The action of GᵀG + curvature."""
        return lambda x: (self.normal_matrix @ x if self.dense else self.normal(x)) + curvature.apply(x)

    def preconditioner(self, curvature: Curvature) -> Operator:
        """An approximation of (GᵀG + curvature)⁻¹.

        For a large problem it is block diagonal by source. Only a history's block then includes GᵀG, which is
        approximated by its whitening filter.
        """
        if self.dense:
            return self.dense_solver(curvature.matrix.toarray(), curvature.ridge)
        slices = self.controls.slices
        solvers = [
            self.block_solver(
                index, curvature.matrix if len(slices) == 1 else curvature.matrix[own, own], curvature.ridge[own]
            )
            for index, own in enumerate(slices)
        ]
        return lambda dual: Controls.join([solve(dual[own]) for solve, own in zip(solvers, slices)])

    def dense_solver(self, curvature: np.ndarray, ridge: np.ndarray) -> Operator:
        dense = self.normal_matrix + curvature
        dense[np.diag_indices(self.size)] *= 1 + DIAGONAL_LIFT
        dense[np.diag_indices(self.size)] += RIDGE_SHARE * ridge
        factor = linalg.cho_factor(dense.T, overwrite_a=True, check_finite=False)
        return partial(linalg.cho_solve, factor, check_finite=False)

    def block_solver(self, index: int, block: sparse.csr_array, ridge: np.ndarray) -> Operator:
        """The preconditioner's block for one source, from that source's block of the curvature."""
        if (taps := self._taps[index]) is not None:
            return whitened_inverse(taps, block)
        space = self.controls.spaces[index]
        lifted = block + sparse.diags_array(ridge + SPARSE_LIFT * block.diagonal())
        # Time couples the values as one more direction of space would.
        return sparse_solver(sparse.csr_array(lifted), (space.rows > 1) + space.dimension)

    @cached_property
    def _taps(self) -> list[np.ndarray | None]:
        return [self.circulant.whitening_taps(index) for index in range(len(self.controls.spaces))]


def sparse_solver(matrix: sparse.csr_array, directions: int) -> Operator:
    """A solver on this rank alone, for a matrix that couples its values as a mesh of dimension `directions` would."""
    on_this_rank = distribute(matrix, np.arange(matrix.shape[0]), MPI.COMM_SELF)
    solver = LinearSolver(on_this_rank, int(np.clip(directions, 1, 3)), LinearOptions())
    return lambda rhs: applied(solver.solve, rhs, MPI.COMM_SELF)


def cosine_solver(matrix: sparse.csr_array, controls: Controls) -> Operator:
    """A solver for a matrix that is the same on every step, and that couples neighbouring steps by differences.

    The discrete cosine transform in time leaves one matrix in space for each mode. Those cost far less to factorise
    than the whole.
    """
    blocks = []
    for space, own in zip(controls.spaces, controls.slices):
        first, second = (slice(own.start + row * space.width, own.start + (row + 1) * space.width) for row in (0, 1))
        in_time = -matrix[first, second] if space.rows > 1 else sparse.csr_array((space.width,) * 2)
        symbol = sparse.diags_array(4 * np.sin(np.pi / 2 * np.arange(space.rows) / space.rows) ** 2)
        in_space = matrix[first, first] - in_time
        blocks.append(sparse.kron(symbol, in_time) + sparse.kron(sparse.identity(space.rows), in_space))
    solve = sparse_solver(sparse.csr_array(sparse.block_diag(blocks)), 2)

    def transformed(transform: Callable[..., np.ndarray], x: np.ndarray) -> np.ndarray:
        parts = (x[own].reshape(space.rows, -1) for space, own in zip(controls.spaces, controls.slices))
        return Controls.join([transform(rows, axis=0, norm="ortho") for rows in parts])

    return lambda rhs: transformed(fft.idct, solve(transformed(fft.dct, rhs)))
