"""Choosing and setting up PETSc's linear solvers, and applying PETSc's matrices to NumPy arrays.

A system is factorised, by Cholesky or LU, up to a size that depends on the dimension and on the number of ranks. A
larger one is solved by conjugate gradients or GMRES, with algebraic multigrid (GAMG) as the preconditioner.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cache
from itertools import count

import numpy as np
from firedrake.petsc import PETSc
from mpi4py import MPI
from scipy import sparse

from ..common.choices import LINEAR_METHODS
from ..common.errors import InputError, SolverError, require_choice

Options = dict[str, str | bool | int | float]
Operation = Callable[[PETSc.Vec, PETSc.Vec], None]  # reads the first vector and writes the second

# The most nodal values for which a factorisation pays, by dimension: on one rank, and on several.
DIRECT_UP_TO = {1: (np.inf, np.inf), 2: (2_000_000, 300_000), 3: (120_000, 30_000)}
SMALL = 20_000  # nodal values, up to which a factorisation on every rank beats a parallel one
ITERATIVE_RTOL = 1e-11  # well below the optimiser's, since the errors of all steps add up
MULTIGRID: Options = {"ksp_max_it": 2000, "ksp_initial_guess_nonzero": True, "pc_type": "gamg"}
NEGLIGIBLE = 1e-280  # a vector this small has died out, and scaling it up would overflow
_prefixes = count()


@dataclass(frozen=True)
class LinearOptions:
    """How the linear system of each time step is solved.

    Parameters
    ----------
    method : {"auto", "direct", "iterative"}, default "auto"
        "direct" factorises the matrix, by Cholesky or LU. "iterative" uses conjugate gradients or GMRES with algebraic
        multigrid. "auto" factorises unless the mesh is too large for that to pay.
    petsc : mapping, default {}
        PETSc options, without the leading dash, which override the automatic ones. With a "pc_type" among them,
        `method` is ignored. An option that PETSc does not use raises InputError when the solver is set up.
    memory : float, default 1
        The gigabytes in which matrix factors are kept, where each step has its own, and as much again for each source's
        matrices. What does not fit is computed again in each pass of time stepping. A reduced model may take as much
        on each rank, and is always allowed 1.

    Raises
    ------
    InputError
        If the method is unknown, or the memory is negative or not finite.

    Examples
    --------
    >>> linear = srcid.LinearOptions(petsc={"ksp_type": "cg", "pc_type": "jacobi"})
    >>> model = srcid.HeatModel(fd.UnitIntervalMesh(10), srcid.TimeGrid(1.0, 10), initial=20.0, linear=linear)
    >>> round(float(model.simulate(5.0).values[-1].mean()), 3)
    25.0
    """

    method: str = "auto"
    petsc: Mapping[str, str | bool | int | float] = field(default_factory=dict)
    memory: float = 1.0

    def __post_init__(self) -> None:
        require_choice(self.method, LINEAR_METHODS, "linear solver")
        if not 0 <= self.memory < np.inf:
            raise InputError(f"the memory must be finite and not negative, not {self.memory}.")
        object.__setattr__(self, "petsc", dict(self.petsc))  # a copy, since it is not read until time stepping starts

    def parameters(self, size: int, dimension: int, ranks: int, symmetric: bool = True) -> Options:
        """The PETSc options for one linear system.

        Parameters
        ----------
        size : int
            The number of rows of the matrix, over all ranks.
        dimension : int
            The dimension of the mesh, which determines the fill-in of a factorisation.
        ranks : int
            The number of MPI ranks.
        symmetric : bool, default True
            Whether the matrix is symmetric, which allows Cholesky or conjugate gradients.

        Returns
        -------
        dict
            The automatic options, overridden by those in `petsc`.
        """
        krylov: Options = {"ksp_type": "cg" if symmetric else "gmres", "ksp_rtol": ITERATIVE_RTOL}
        if "pc_type" in self.petsc:
            return {**krylov, **self.petsc}
        if self.method == "iterative" or (self.method == "auto" and size > DIRECT_UP_TO[dimension][ranks > 1]):
            return {**krylov, **MULTIGRID, **self.petsc}
        return {"ksp_type": "preonly", **_factorisation(size, dimension, ranks, symmetric), **self.petsc}


def _factorisation(size: int, dimension: int, ranks: int, symmetric: bool) -> Options:
    options: Options = {"pc_type": "cholesky" if symmetric else "lu"}
    options["pc_factor_zeropivot"] = 0.0  # PETSc's threshold is absolute, and entries in SI units can be tiny
    if ranks > 1 and size > SMALL:
        options["pc_factor_mat_solver_type"] = "mumps"
    elif symmetric and (dimension == 3 or (dimension == 2 and size <= SMALL)):
        options["pc_factor_mat_solver_type"] = "cholmod"
    else:
        options["pc_factor_mat_ordering_type"] = "nd" if dimension > 1 else "rcm"
    if ranks > 1 and size <= SMALL:
        return {"pc_type": "redundant", **{f"redundant_{key}": value for key, value in options.items()}}
    return options


class LinearSolver:
    """A PETSc solver for one matrix.

    `solve(rhs, x)` and `solve_transpose(rhs, x)` act on PETSc vectors, and an iterative solver starts from x. `unused`
    lists the user's options that PETSc did not read.
    """

    def __init__(self, matrix: PETSc.Mat, dimension: int, options: LinearOptions, symmetric: bool = True) -> None:
        free_dropped_objects(matrix.comm)
        parameters = options.parameters(matrix.getSize()[0], dimension, matrix.comm.size, symmetric)
        prefix = f"srcid_{next(_prefixes)}_"
        database = PETSc.Options(prefix)
        ksp = PETSc.KSP().create(matrix.comm)
        ksp.setOptionsPrefix(prefix)
        ksp.setOperators(matrix)
        checked = _CheckedSolve(ksp)
        try:
            for key, value in parameters.items():
                database[key] = value
            ksp.setFromOptions()
            ksp.setUp()
            # Nested solvers read their options at the first solve.
            checked.solve(matrix.getDiagonal(), matrix.createVecRight())
            self.unused = [key for key in options.petsc if not database.used(key)]
        except PETSc.Error as error:
            raise SolverError(f"PETSc could not set up the linear solver {parameters}: {error}") from None
        finally:
            for key in parameters:
                del database[key]
        self.matrix = matrix
        self.direct = parameters["ksp_type"] == "preonly"
        self._ksp = ksp
        # A factorisation that has solved once cannot fail later, and the checks would double a small step's cost.
        unchecked = self.direct and not options.petsc
        self.solve: Operation = ksp.getPC().apply if unchecked else checked.solve
        transposed = ksp.getPC().applyTranspose if unchecked else checked.solve_transpose
        self.solve_transpose: Operation = self.solve if symmetric else transposed

    def solve_columns(self, loads: PETSc.Mat, solutions: PETSc.Mat) -> None:
        self._ksp.matSolve(loads, solutions)


def solver_with_dirichlet(
    matrix: PETSc.Mat, dirichlet: np.ndarray | None, dimension: int, options: LinearOptions
) -> LinearSolver:
    """A solver for the matrix with the rows and columns of the Dirichlet nodes eliminated.

    `dirichlet` has the local indices of those nodes on this rank.
    """
    if dirichlet is not None:
        diagonal = matrix.getDiagonal()
        matrix = matrix.copy()
        rows = (dirichlet + matrix.getOwnershipRange()[0]).astype(PETSc.IntType)
        matrix.zeroRowsColumns(rows, diag=diagonal.sum() / diagonal.size)
    solver = LinearSolver(matrix, dimension, options, is_symmetric(matrix))
    if solver.unused:
        raise InputError(f"PETSc did not use the option(s) {solver.unused}; check their spelling.")
    return solver


class _CheckedSolve:
    """A solve that works at any magnitude of the right-hand side and the first guess, or raises SolverError."""

    def __init__(self, ksp: PETSc.KSP) -> None:
        self.ksp = ksp
        self.matrix = ksp.getOperators()[0]
        self.unit_rhs, self.image = self.matrix.createVecs()

    def solve(self, rhs: PETSc.Vec, solution: PETSc.Vec) -> None:
        self._run(self.ksp.solve, rhs, solution)

    def solve_transpose(self, rhs: PETSc.Vec, solution: PETSc.Vec) -> None:
        self._run(self.ksp.solveTranspose, rhs, solution)

    def _run(self, solve: Operation, rhs: PETSc.Vec, solution: PETSc.Vec) -> None:
        # A response that dies out would underflow in the solver's squares, so the problem is scaled to size 1.
        rhs.stateIncrease()
        rhs.copy(self.unit_rhs)
        size = _normalise(self.unit_rhs)
        if not size:
            solution.set(0.0)
            return
        if self.ksp.getInitialGuessNonzero() and _normalise(solution):
            # The guess's best multiple is never worse than zero, however little it has to do with this problem.
            self.matrix.mult(solution, self.image)
            solution.scale(self.unit_rhs.dot(solution) / self.image.dot(solution))
        solve(self.unit_rhs, solution)
        if self.ksp.getConvergedReason() < 0:
            raise SolverError(
                f"the linear solver failed with PETSc's reason {self.ksp.getConvergedReason()}. "
                "Try the direct linear solver."
            )
        solution.scale(size)


def _normalise(vector: PETSc.Vec) -> float:
    """Scale a vector so that its largest entry is 1 in size, and return the size that it had."""
    vector.stateIncrease()  # PETSc caches norms, and does not see what NumPy writes to the same memory
    size = vector.norm(PETSc.NormType.INFINITY)
    if size <= NEGLIGIBLE:
        vector.set(0.0)
        return 0.0
    vector.scale(1 / size)
    return size


def free_dropped_objects(comm: MPI.Comm | PETSc.Comm) -> None:
    """Free the PETSc objects that Python has dropped. Call this before making anything large.

    On several ranks, PETSc frees them only when all ranks ask for it together.
    """
    if comm.size > 1:
        PETSc.garbage_cleanup(comm)
    if 1 < comm.size == MPI.COMM_WORLD.size:
        _keep_garbage_list()


@cache
def _keep_garbage_list() -> None:
    """Keep PETSc's list of dropped objects alive on every rank, so that no rank hangs at exit.

    At exit, PETSc cleans up on those ranks that still have such a list, and waits there for the others. The list is
    destroyed with a rank's last object, so this creates an object that is never freed.
    """
    PETSc.Vec().create(comm=PETSc.COMM_WORLD).incRef()
    PETSc.garbage_cleanup(PETSc.COMM_WORLD)


def is_symmetric(matrix: PETSc.Mat) -> bool:
    """Whether the matrix and its transpose give the same product with a random vector."""
    vector, image = matrix.createVecs()
    other = image.duplicate()
    vector.array[:] = np.random.default_rng(matrix.comm.rank).random(vector.local_size)
    matrix.mult(vector, image)
    matrix.multTranspose(vector, other)
    other.axpy(-1.0, image)
    return bool(other.norm() <= 1e-12 * image.norm())  # the rounding of assembly


def vector_over(array: np.ndarray, comm: MPI.Comm) -> PETSc.Vec:
    """A PETSc vector that shares this array's memory."""
    return PETSc.Vec().createWithArray(array, size=(len(array), PETSc.DECIDE), comm=comm)


def applied(operation: Operation, values: np.ndarray, comm: MPI.Comm) -> np.ndarray:
    result = np.zeros(len(values))
    operation(vector_over(values, comm), vector_over(result, comm))
    return result


def distribute(matrix: sparse.csr_array, mine: np.ndarray, comm: MPI.Comm) -> PETSc.Mat:
    """A PETSc matrix from a sparse one of which every rank has a full copy. This rank gets the rows `mine`."""
    free_dropped_objects(comm)
    rows = sparse.csr_array(matrix[mine][:, np.concatenate(comm.allgather(mine))])
    rows.sort_indices()
    arrays = rows.indptr.astype(PETSc.IntType), rows.indices.astype(PETSc.IntType), rows.data
    return PETSc.Mat().createAIJ([(len(mine), matrix.shape[0])] * 2, csr=arrays, comm=comm)


class RowOperator:
    """A symmetric matrix in space, applied to or solved for each row of an array."""

    def __init__(self, matrix: sparse.csr_array, mine: np.ndarray, comm: MPI.Comm, dimension: int) -> None:
        self.matrix = distribute(matrix, mine, comm)
        self.dimension = max(dimension, 1)
        self._given = np.zeros(len(mine))
        self._result = np.zeros(len(mine))
        self._vectors = vector_over(self._given, comm), vector_over(self._result, comm)
        self._solver: LinearSolver | None = None

    def _each(self, operation: Operation, rows: np.ndarray) -> np.ndarray:
        out = np.empty(rows.shape)
        self._result[:] = 0.0  # an iterative solver's first guess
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
        for left, right in zip(a, b, strict=True):
            self._given[:] = right
            self.matrix.mult(*self._vectors)
            total += left @ self._result
        return total

    def solve(self, rows: np.ndarray) -> np.ndarray:
        if self._solver is None:
            self._solver = LinearSolver(self.matrix, self.dimension, LinearOptions())
        return self._each(self._solver.solve, rows)
