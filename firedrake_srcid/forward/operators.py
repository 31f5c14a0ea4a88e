"""The matrices of a time step, from the derivatives of its residual.

With A = ∂F/∂Uⁿ, B = −∂F/∂Uⁿ⁻¹, C = −∂F/∂f and b = −F(0, 0, 0), a step is A Uⁿ = B Uⁿ⁻¹ + C fⁿ + b.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Generic, TypeVar

import firedrake as fd
import numpy as np
import ufl
from firedrake.petsc import PETSc, garbage_cleanup
from ufl.core.expr import Expr

from ..errors import InputError
from .couplings import Expansion, FieldCoupling, Tensor, UniformCoupling
from .equation import Equation, Placed
from .linear import LinearOptions, LinearSolver, RowOperator, is_symmetric, solver_with_fixed, vector_over
from .nodal import require_finite
from .parameters import Direction
from .patch import Patch
from .schedule import expanded
from .separation import separate_form

CACHE_BYTES = 10**9  # for each operator that changes with time
# What is kept for a step, in bytes for each vertex: a load, a coupling, and by dimension the factors.
VECTOR_BYTES, MATRIX_BYTES, FACTOR_BYTES = 8, 300, {1: 300, 2: 1500, 3: 8000}
OVERHEAD_BYTES = 50_000  # of PETSc's and Firedrake's objects, whatever their size
CLEAN_EVERY = 20  # steps that are built and dropped
Built = TypeVar("Built")


class PerStage(Generic[Built]):
    """What is built from a form on each stage. It is kept for as many as fit in memory, and shared by those alike."""

    def __init__(self, equation: Equation, form: ufl.Form, build: Callable[[], Built], bytes_per_value: float) -> None:
        self.equation, self.build, self.alike = equation, build, equation.schedule.alike(form)
        self.room = max(2, int(CACHE_BYTES / (bytes_per_value * equation.space.dim() + OVERHEAD_BYTES)))
        self.kept: dict[int, Built] = {}
        self._dropped = 0

    def __call__(self, stage: int) -> Built:
        first = self.alike[stage]
        if first not in self.kept:
            if len(self.kept) == self.room:
                self.kept.popitem()  # the latest: the earliest would be gone before the next march came to them
                self._dropped += 1
                if self._dropped % CLEAN_EVERY == 0:  # in parallel, PETSc frees objects only when all ranks ask
                    garbage_cleanup(self.equation.geometry.mesh)
            self.equation.schedule.go_to(first)
            self.kept[first] = self.build()
        return self.kept[first]


@dataclass
class Step:
    solver: LinearSolver
    implicit: PETSc.Mat  # A, with the rows and columns of fixed values still in it
    explicit: PETSc.Mat  # B
    explicit_transpose: PETSc.Mat


class Operators:
    def __init__(self, equation: Equation, linear: LinearOptions) -> None:
        self.equation, self.geometry, self.linear = equation, equation.geometry, linear
        self._new, self._old = fd.Function(equation.space), fd.Function(equation.space)
        residual = equation.residual(self._new, self._old, [])
        self._implicit = expanded(fd.derivative(residual, self._new))
        self._explicit = expanded(-fd.derivative(residual, self._old))
        self.constant = not equation.schedule.holds_time(self._implicit + self._explicit)
        self._only_solver: LinearSolver | None = None
        factor_bytes = FACTOR_BYTES[self.geometry.dimension]
        self.step = PerStage(equation, self._implicit + self._explicit, self._build_step, factor_bytes)
        if self.constant:
            self.step(0)  # which refuses bad values at once
        unknown = fd.TrialFunction(equation.space)
        self._supply = ufl.rhs(ufl.replace(residual, {self._new: unknown, self._old: unknown}))
        self.supply = self.supply_slope(None)

    def supply_slope(self, direction: Direction | None) -> UniformCoupling:
        """b or its derivative, as the coupling of an unknown that is 1."""
        return UniformCoupling(self._expand(self._supply, self._vector, VECTOR_BYTES, direction), self.geometry.comm)

    def matrix_slopes(self, direction: Direction) -> tuple[Expansion, Expansion]:
        """The derivatives of −A and B."""
        implicit = self._expand(-self._implicit, self._matrix, MATRIX_BYTES, direction)
        return implicit, self._expand(self._explicit, self._matrix, MATRIX_BYTES, direction)

    def _matrix(self, form: ufl.Form) -> PETSc.Mat:
        matrix = self.geometry.assemble(form, mat_type="aij").petscmat
        if not np.isfinite(matrix.norm(PETSc.NormType.FROBENIUS)):
            raise InputError("a coefficient or a source's factor is not finite everywhere.")
        return matrix

    def _vector(self, form: ufl.Form) -> PETSc.Vec:
        values = self.geometry.assemble(form).dat.data_ro.copy()
        require_finite(values, self.geometry, "a flux, ambient or source")
        return vector_over(values, self.geometry.comm)

    def _build_step(self) -> Step:
        implicit, explicit = self._matrix(self._implicit), self._matrix(self._explicit)
        if implicit.getDiagonal().min()[1] <= 0:
            raise InputError("capacity and conductivity must be positive everywhere.")
        fixed, dimension = self.equation.fixed_nodes, self.geometry.dimension
        solver = self._only_solver or solver_with_fixed(implicit, fixed, dimension, self.linear)
        if self.constant:  # damped half steps have the same A
            self._only_solver = solver
        transpose = explicit if is_symmetric(explicit) else explicit.transpose(PETSc.Mat())
        return Step(solver, implicit, explicit, transpose)

    def _expand(
        self, form: ufl.Form, assemble: Callable[[ufl.Form], Tensor], bytes_per_vertex: int, direction: Direction | None
    ) -> Expansion:
        expansion, schedule = Expansion(self.equation.stages, [], None), self.equation.schedule
        for term in [] if form.empty() else separate_form(schedule.slope(form, direction), schedule):
            if term.weights is None:
                expansion.remainder = PerStage(self.equation, term.part, partial(assemble, term.part), bytes_per_vertex)
            else:
                require_finite(term.weights, self.geometry, "a function of time")
                expansion.terms.append((term.weights, assemble(term.part)))
        return expansion

    def _source_derivative(self, source: Placed, along: Expr) -> ufl.Form:
        f = fd.Function(self.geometry.space)
        residual = self.equation.residual(self._new, self._old, [(source, f)])
        return expanded(-fd.derivative(residual, f, along))

    def uniform_coupling(
        self, source: Placed, measure: float = 1.0, direction: Direction | None = None
    ) -> UniformCoupling:
        """C for an unknown that is the same everywhere, or its derivative."""
        form = self._source_derivative(source, self.geometry.function(np.ones(len(self.geometry.owned))))
        return UniformCoupling(self._expand(form, self._vector, VECTOR_BYTES, direction), self.geometry.comm, measure)

    def field_coupling(
        self, source: Placed, patch: Patch, mass: RowOperator, direction: Direction | None = None
    ) -> FieldCoupling:
        """C for an unknown with a value at each vertex of its patch, or its derivative."""

        def columns_of_patch(form: ufl.Form) -> PETSc.Mat:
            matrix = self._matrix(form)
            (first, last), first_column = matrix.getOwnershipRange(), matrix.getOwnershipRangeColumn()[0]
            rows = PETSc.IS().createStride(last - first, first, 1, comm=matrix.comm)
            columns = PETSc.IS().createGeneral((first_column + patch.local).astype(PETSc.IntType), comm=matrix.comm)
            return matrix.createSubMatrix(rows, columns)

        form = self._source_derivative(source, fd.TrialFunction(self.geometry.space))
        return FieldCoupling(self._expand(form, columns_of_patch, MATRIX_BYTES, direction), patch, mass)
