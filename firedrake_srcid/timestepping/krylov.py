"""The modes of the Crank–Nicolson step that some loads excite, by the block rational Krylov (Arnoldi) method.

With constant coefficients the step is A Uⁿ = B Uⁿ⁻¹ + loads, where A is a multiple of K + sM, with the stiffness matrix
K, the mass matrix M and the shift s = 2/τ. The rational Krylov space is built by solves with A, which find the fast
modes. For a long record they alternate with solves for a smaller shift, which find the slow ones. After a Galerkin
projection on that space the step is diagonalised, so that a stage multiplies each mode by a factor μ.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import cycle

import numpy as np
from firedrake.petsc import PETSc

from ..common.errors import SolverError
from .linear_solvers import LinearSolver, Operation, applied, solver_with_dirichlet
from .stepper import TimeStepper

# The basis is complete when no response changes between two checks by more than this share of its greatest size. The
# error that is then left is some ten times smaller, and an inversion magnifies it a thousandfold.
TOLERANCE = 1e-9
FIRST_CHECK = 8  # rounds of solves before convergence is first checked
GROWTH = 1.05  # the factor by which the rounds grow between checks, each of which costs an eigendecomposition
LAGS = 24  # the number of time lags at which responses are compared, spaced geometrically
DEPENDENT = 1e-11  # if orthogonalisation leaves less than this share of a new vector, that is the error of its solve
UNSTABLE_GROWTH = 100  # if a mode grows by more over the record, early responses drown in the errors of late ones
LONG_RECORD = 500  # stages, from which a second factorisation saves more solves than it costs: at 4,000, three in four
SLOW_POWER = -0.6  # the second shift is the first times stages**SLOW_POWER. Boards, plates and cubes did best near this
AT_ONCE = 32  # vectors that are multiplied together, for the sake of the cache
LEAST_MEMORY = 1.0  # gigabytes on each rank that a basis may take, unless `memory` allows more


@dataclass(frozen=True)
class ModalSpace:
    """The modes of a reduced model. They are the rows of `mixes @ basis`, and orthonormal in A's inner product."""

    basis: np.ndarray  # a row for each vector, with this rank's values
    mixes: np.ndarray  # a row for each mode, with its coefficients in the basis
    factors: np.ndarray  # the amplification factor μ, by which a stage multiplies each mode

    def respond(self, stepper: TimeStepper, drives: np.ndarray) -> np.ndarray:
        """Each mode's amplitude at the start and after each stage, from its share of each stage's load."""
        amplitudes = np.zeros((len(drives) + 1, len(self.factors)))
        halved = stepper.stages.share < 1
        for stage, drive in enumerate(drives):
            factors = (1 + self.factors) / 2 if halved[stage] else self.factors
            amplitudes[stage + 1] = factors * amplitudes[stage] + drive
        return amplitudes

    def after_a_step(self, stepper: TimeStepper, steps: int) -> np.ndarray:
        """Each mode's amplitude at the end of each of the first `steps` steps, under a unit load during the first."""
        substeps = stepper.stages.substeps
        first = np.sum(self.factors ** np.arange(substeps)[:, None], axis=0)
        return np.cumprod(np.vstack([first, np.broadcast_to(self.factors**substeps, (steps - 1, len(first)))]), axis=0)


def is_reducible(stepper: TimeStepper) -> bool:
    """Whether all stages, apart from those of a damped start, have the same symmetric Crank–Nicolson matrices."""
    matrices = stepper.matrices
    stages = stepper.stages
    if stepper.equation.time.is_steady:  # its one solve is cheaper than any reduction
        return False
    return matrices.constant and stages.share[-1] == 1 and matrices.step(stages.count - 1).symmetric


def room(stepper: TimeStepper) -> int:
    """The number of basis vectors that fit in the memory that is allowed."""
    gigabytes = max(stepper.matrices.linear.memory, LEAST_MEMORY) * stepper.equation.geometry.comm.size
    return int(1e9 * gigabytes / (8 * stepper.equation.space.dim()))


def modal_space(
    stepper: TimeStepper, solvers: Sequence[LinearSolver], loads: np.ndarray, most_vectors: int
) -> ModalSpace | None:
    """Find the modes that give the response to each row of `loads` over the whole record.

    Returns None if the responses do not converge within `most_vectors` basis vectors, if a solve fails, or if a mode
    grows too fast.
    """
    arnoldi = _Arnoldi(stepper, solvers, min(most_vectors, room(stepper), stepper.equation.space.dim()))
    stepper.counter.count += len(loads)
    rhs = loads
    rounds = 0
    check = FIRST_CHECK
    earlier = np.zeros((len(loads), 0, 1))
    while arnoldi.extend(rhs):
        rhs = arnoldi.images
        rounds = rounds + 1
        if rounds == 1:
            shares = arnoldi.comm.allreduce(loads @ arnoldi.basis.T)  # later vectors are orthogonal to the loads
        exact = not len(rhs) or (len(solvers) == 1 and rounds > stepper.stages.count)
        if exact or rounds >= check:
            space = arnoldi.space()
            with np.errstate(over="ignore"):
                if (np.abs(space.factors) ** stepper.stages.count > UNSTABLE_GROWTH).any():
                    return None
            responses = _responses(space, shares, stepper.stages.count)
            if exact or _has_settled(responses, earlier):
                return space
            earlier = responses
            check = int(GROWTH * rounds) + 2
        if monitor := stepper.counter.monitor:
            monitor.during_pass(rounds, max(check, rounds + 1))
    return None


def _responses(space: ModalSpace, shares: np.ndarray, stages: int) -> np.ndarray:
    """The responses to an impulse and to a step of each load, as coefficients in the basis.

    The result is indexed [load, basis vector, lag], with the lags of the impulse first and then those of the step.
    """
    lags = np.geomspace(1, stages, LAGS).astype(int)
    factors = space.factors[:, None]
    lost = np.where(factors == 1, np.finfo(float).eps, 1 - factors)
    with np.errstate(divide="ignore", invalid="ignore"):  # 1 − μⁿ, without the cancellation where μ is near 1
        risen = np.where(factors > 0, -np.expm1(lags * np.log1p(-lost)), 1 - factors**lags)
    in_modes = np.hstack([factors ** (lags - 1), risen / lost])
    return np.array(
        [space.mixes.T @ (share[:, None] * in_modes) for share in shares @ space.mixes[:, : shares.shape[1]].T]
    )


def _has_settled(responses: np.ndarray, earlier: np.ndarray) -> bool:
    change = responses.copy()
    change[:, : earlier.shape[1]] -= earlier
    changes, sizes = (np.linalg.norm(part, axis=1).reshape(-1, LAGS).max(axis=1) for part in (change, responses))
    return bool((changes <= TOLERANCE * sizes).all())


def shifted_solvers(stepper: TimeStepper) -> list[LinearSolver]:
    """A solver for A and, if the record is long enough for it to pay, one for A − βB.

    That matrix is a multiple of K + sM with the smaller shift s.
    """
    count = stepper.stages.count
    step = stepper.matrices.step(stepper.stages.count - 1)
    equation = stepper.equation
    if count < LONG_RECORD:
        return [step.solver]
    ratio = count**SLOW_POWER
    matrix = step.implicit.copy()
    matrix.axpy((ratio - 1) / (ratio + 1), step.explicit)
    try:
        slow = solver_with_dirichlet(
            matrix, equation.dirichlet_nodes, equation.geometry.dimension, stepper.matrices.linear
        )
    except SolverError:  # a model with a growing mode can make it indefinite
        return [step.solver]
    return [step.solver, slow]


class _Arnoldi:
    """A Krylov basis that grows block by block, and is orthonormal in A's inner product.

    `images` is B times the latest block, which gives the right-hand sides for the next.
    """

    def __init__(self, stepper: TimeStepper, solvers: Sequence[LinearSolver], most_vectors: int) -> None:
        self.step = stepper.matrices.step(stepper.stages.count - 1)
        self.counter = stepper.counter
        self.dirichlet = stepper.equation.dirichlet_nodes
        self.comm = stepper.equation.geometry.comm
        self._store = np.empty((most_vectors, stepper.equation.nodes.size))  # only what is written takes memory
        self.basis = self._store[:0]
        self.images = self._store[:0]
        self._projected = np.zeros((0, 0))
        self._solvers = cycle(solvers)

    def _times(self, multiply: Operation, rows: np.ndarray) -> np.ndarray:
        return np.reshape([applied(multiply, row, self.comm) for row in rows], rows.shape)

    def _zeroed_at_dirichlet(self, rows: np.ndarray) -> np.ndarray:
        """What an iterative solver leaves at the Dirichlet nodes would grow into a false mode, so it is set to 0."""
        if self.dirichlet is None:
            return rows
        freed = rows.copy()
        freed[:, self.dirichlet] = 0.0
        return freed

    def _solved(self, rows: np.ndarray) -> np.ndarray:
        solver = next(self._solvers)
        self.counter.solves += len(rows)
        if not solver.direct or len(rows) < 2:
            return self._times(solver.solve, rows)
        solved = np.zeros(rows.shape)
        sizes = ((rows.shape[1], PETSc.DECIDE), (PETSc.DECIDE, len(rows)))
        # Solving for all rows together costs less, since the matrix factors are read once.
        columns = [PETSc.Mat().createDense(sizes, array=array.T, comm=self.comm) for array in (rows, solved)]
        solver.solve_columns(*columns)
        for matrix in columns:
            matrix.destroy()
        return solved

    def _orthonormal(self, rows: np.ndarray, thresholds: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Orthonormalise the rows in A's inner product by Gram–Schmidt. Returns those that are kept, and A times each.

        A row is dropped unless its squared norm after the orthogonalisation exceeds its threshold.
        """
        kept = np.empty(rows.shape)
        duals = np.empty(rows.shape)
        count = 0
        for row, least in zip(rows, thresholds):
            for _ in range(2 if count else 0):  # twice is enough to be orthogonal to rounding
                row = row - self.comm.allreduce(duals[:count] @ row) @ kept[:count]
            dual = applied(self.step.implicit.mult, row, self.comm)
            if (square := self.comm.allreduce(row @ dual)) > least:
                kept[count] = row / np.sqrt(square)
                duals[count] = dual / np.sqrt(square)
                count = count + 1
        return kept[:count], duals[:count]

    def extend(self, rhs: np.ndarray) -> bool:
        """Solve for these right-hand sides, and add to the basis what is new in the solutions.

        Returns False if that fails, or if the basis has no room left.
        """
        try:
            rows = self._zeroed_at_dirichlet(self._solved(self._zeroed_at_dirichlet(rhs)))
        except SolverError:  # an iterative solver that copes with A may not with the smaller s
            return False
        duals = self._times(self.step.implicit.mult, rows)
        if not ((squares := self.comm.allreduce(np.einsum("ij,ij->i", rows, duals))) >= 0).all():
            return False  # A is not definite
        for least in (DEPENDENT**2 * squares, np.full(len(rows), DEPENDENT)):  # again, for what rounding has left
            rows -= self.comm.allreduce(duals @ self.basis.T) @ self.basis
            rows, duals = self._orthonormal(rows, least)
        old = len(self.basis)
        size = len(self.basis) + len(rows)
        if size > len(self._store):
            return False
        self._store[old:size] = rows
        self.basis, self.images = self._store[:size], self._times(self.step.explicit.mult, rows)
        return True

    def space(self) -> ModalSpace:
        """The modes in the present basis, which are the Ritz vectors of B.

        B is projected in full, and not taken from the recurrence, so that inexact solves only slow the convergence.
        """
        old = len(self._projected)
        size = len(self.basis)
        self._projected = np.pad(self._projected, (0, size - old))
        for start in range(old, size, AT_ONCE):
            images = self._times(self.step.explicit.mult, self.basis[start : start + AT_ONCE])
            self._projected[start : start + AT_ONCE] = self.comm.allreduce(images @ self.basis.T)
        factors, vectors = self.comm.bcast(np.linalg.eigh(self._projected))  # eigh reads only the lower triangle
        return ModalSpace(self.basis, vectors.T, factors)
