"""Choosing and setting up PETSc's linear solvers."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import count
from typing import Any

import numpy as np
from firedrake.petsc import PETSc
from scipy import sparse

from ..errors import SolverError, require_choice

METHODS = ("auto", "direct", "iterative")
# The most unknowns for which a factorisation pays, by dimension: on one rank, and on several.
DIRECT_UP_TO = {1: (np.inf, np.inf), 2: (2_000_000, 300_000), 3: (120_000, 30_000)}
SMALL = 20_000
MULTIGRID = {
    "ksp_type": "cg", "ksp_rtol": 1e-11, "ksp_max_it": 2000, "ksp_initial_guess_nonzero": True, "pc_type": "gamg",
}  # fmt: skip
_prefixes = count()


@dataclass(frozen=True)
class LinearOptions:
    """How each time step is solved. `petsc` holds PETSc options, which override the automatic ones."""

    method: str = "auto"
    petsc: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        require_choice(self.method, METHODS, "linear solver")

    def parameters(self, size: int, dimension: int, ranks: int, symmetric: bool = True) -> dict[str, Any]:
        if "pc_type" in self.petsc:
            return {
                "ksp_type": "cg" if symmetric else "gmres",
                "ksp_rtol": MULTIGRID["ksp_rtol"],
                **self.petsc,
            }
        if self.method == "iterative" or (self.method == "auto" and size > DIRECT_UP_TO[dimension][ranks > 1]):
            return MULTIGRID | ({} if symmetric else {"ksp_type": "gmres"}) | dict(self.petsc)
        factor: dict[str, Any] = {"pc_type": "cholesky" if symmetric else "lu"}
        factor["pc_factor_zeropivot"] = 0.0  # PETSc's threshold is absolute, and entries in SI units can be tiny
        if ranks > 1 and size > SMALL:
            factor["pc_factor_mat_solver_type"] = "mumps"
        elif symmetric and (dimension == 3 or (dimension == 2 and size <= SMALL)):
            factor["pc_factor_mat_solver_type"] = "cholmod"
        else:
            factor["pc_factor_mat_ordering_type"] = "nd" if dimension > 1 else "rcm"
        if ranks > 1 and size <= SMALL:  # a copy on each rank beats the cost of a parallel solve
            factor = {"pc_type": "redundant"} | {f"redundant_{key}": value for key, value in factor.items()}
        return {"ksp_type": "preonly", **factor, **self.petsc}


class LinearSolver:
    """`solve(rhs, x)` and `solve_transpose(rhs, x)` on PETSc vectors."""

    def __init__(self, matrix: Any, dimension: int, options: LinearOptions, symmetric: bool = True) -> None:
        parameters = options.parameters(matrix.getSize()[0], dimension, matrix.comm.size, symmetric)
        prefix = f"srcid_{next(_prefixes)}_"
        database = PETSc.Options(prefix)
        self.ksp = PETSc.KSP().create(matrix.comm)
        self.ksp.setOptionsPrefix(prefix)
        self.ksp.setOperators(matrix)
        try:
            for key, value in parameters.items():
                database[key] = value
            self.ksp.setFromOptions()
            self.ksp.setUp()
            # Nested solvers read their options at the first solve.
            solution, rhs = matrix.createVecs()
            matrix.getDiagonal(rhs)
            self._checked(rhs, solution)
            self.unused = [key for key in options.petsc if not database.used(key)]
        except PETSc.Error as error:
            raise SolverError(f"PETSc could not set up the linear solver {parameters}: {error}") from None
        finally:
            for key in parameters:
                del database[key]
        self.direct = parameters["ksp_type"] == "preonly"
        self.solve = self.ksp.getPC().apply if self.direct and not options.petsc else self._checked
        self.solve_transpose = self.solve if symmetric else self.ksp.solveTranspose

    def _checked(self, rhs: Any, solution: Any) -> None:
        self.ksp.solve(rhs, solution)
        if self.ksp.getConvergedReason() < 0:
            raise SolverError(
                f"the linear solver failed with PETSc's reason {self.ksp.getConvergedReason()}. Capacity and "
                "conductivity must be positive; if they are, try the direct linear solver."
            )


def is_symmetric(matrix: Any) -> bool:
    vector, image = matrix.createVecs()
    other = image.duplicate()
    vector.array[:] = np.random.default_rng(matrix.comm.rank).random(vector.local_size)
    matrix.mult(vector, image)
    matrix.multTranspose(vector, other)
    other.axpy(-1.0, image)
    return bool(other.norm() <= 1e-12 * image.norm())


def vector_over(array: np.ndarray, comm: Any) -> Any:
    """A PETSc vector that shares this array's memory."""
    return PETSc.Vec().createWithArray(array, size=(len(array), PETSc.DECIDE), comm=comm)


def distribute(matrix: sparse.csr_array, mine: np.ndarray, comm: Any) -> Any:
    """A PETSc matrix from one that every rank holds whole; this rank gets the rows `mine`."""
    rows = sparse.csr_array(matrix[mine][:, np.concatenate(comm.allgather(mine))])
    rows.sort_indices()
    arrays = rows.indptr.astype(PETSc.IntType), rows.indices.astype(PETSc.IntType), rows.data
    return PETSc.Mat().createAIJ([(len(mine), matrix.shape[0])] * 2, csr=arrays, comm=comm)


class RowOperator:
    """A symmetric matrix in space, applied to or solved for each row of an array."""

    def __init__(self, matrix: sparse.csr_array, mine: np.ndarray, comm: Any, dimension: int) -> None:
        self.matrix, self.dimension = distribute(matrix, mine, comm), max(dimension, 1)
        self._given, self._result = np.zeros(len(mine)), np.zeros(len(mine))
        self._vectors = vector_over(self._given, comm), vector_over(self._result, comm)
        self._solver: LinearSolver | None = None

    def _each(self, operation: Any, rows: np.ndarray) -> np.ndarray:
        out = np.empty(rows.shape)
        for row, target in zip(rows, out):
            self._given[:] = row
            self._vectors[0].stateIncrease()
            operation(*self._vectors)
            target[:] = self._result
        return out

    def apply(self, rows: np.ndarray) -> np.ndarray:
        return self._each(self.matrix.mult, rows)

    def pair(self, a: np.ndarray, b: np.ndarray) -> float:
        """This rank's part of the sum over the rows of aᵀ matrix b."""
        total = 0.0
        for left, right in zip(a, b):
            self._given[:] = right
            self.matrix.mult(*self._vectors)
            total += left @ self._result
        return total

    def solve(self, rows: np.ndarray) -> np.ndarray:
        if self._solver is None:
            self._solver = LinearSolver(self.matrix, self.dimension, LinearOptions())
            self._solver.ksp.setInitialGuessNonzero(False)
        return self._each(self._solver.solve, rows)
