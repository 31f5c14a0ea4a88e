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
from .linear import LinearOptions, LinearSolver, RowOperator, is_symmetric, vector_over
from .nodal import require_finite
from .patch import Patch
from .separation import separate_form

CACHE_BYTES = 10**9  # for each operator that changes with time
# What is kept for a step, in bytes for each vertex: a load, a coupling, and by dimension the factors.
VECTOR_BYTES, MATRIX_BYTES, FACTOR_BYTES = 8, 300, {1: 300, 2: 1500, 3: 8000}
OVERHEAD_BYTES = 50_000  # of PETSc's and Firedrake's objects, whatever their size
CLEAN_EVERY = 20  # steps that are built and dropped
Built = TypeVar("Built")


class PerStep(Generic[Built]):
    """Something that is built for each step, and kept for as many steps as fit in memory."""

    def __init__(self, equation: Equation, build: Callable[[], Built], bytes_per_vertex: float) -> None:
        self.equation, self.build = equation, build
        self.room = int(CACHE_BYTES / (bytes_per_vertex * len(equation.geometry.points) + OVERHEAD_BYTES))
        self.kept: dict[int, Built] = {}

    def __call__(self, step: int) -> Built:
        if step in self.kept:
            return self.kept[step]
        self.equation.schedule.go_to(step)
        built = self.build()
        if step < self.room:
            self.kept[step] = built
        elif step % CLEAN_EVERY == 0:  # in parallel, PETSc frees objects only when all ranks ask
            garbage_cleanup(self.equation.geometry.mesh)
        return built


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
        self._implicit = ufl.algorithms.expand_derivatives(fd.derivative(residual, self._new))
        self._explicit = ufl.algorithms.expand_derivatives(-fd.derivative(residual, self._old))
        self.constant = not (equation.schedule.varies(self._implicit) or equation.schedule.varies(self._explicit))
        self.step: Callable[[int], Step]
        if self.constant:
            only = self._build_step()
            self.step = lambda _: only
        else:
            self.step = PerStep(equation, self._build_step, FACTOR_BYTES[self.geometry.dimension])
        unknown = fd.TrialFunction(equation.space)
        supply = ufl.rhs(ufl.replace(residual, {self._new: unknown, self._old: unknown}))
        self.supply = UniformCoupling(self._expand(supply, self._vector, VECTOR_BYTES), self.geometry.comm)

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
        diagonal = implicit.getDiagonal()
        if diagonal.min()[1] <= 0:
            raise InputError("capacity and conductivity must be positive everywhere.")
        reduced = implicit
        if self.equation.fixed:
            reduced = implicit.copy()
            rows = (self.equation.fixed.local + implicit.getOwnershipRange()[0]).astype(PETSc.IntType)
            reduced.zeroRowsColumns(rows, diag=diagonal.sum() / diagonal.size)
        solver = LinearSolver(reduced, self.geometry.dimension, self.linear, is_symmetric(reduced))
        if solver.unused:
            raise InputError(f"PETSc did not use the option(s) {solver.unused}; check their spelling.")
        transpose = explicit if is_symmetric(explicit) else explicit.transpose(PETSc.Mat())
        return Step(solver, implicit, explicit, transpose)

    def _expand(self, form: ufl.Form, assemble: Callable[[ufl.Form], Tensor], bytes_per_vertex: int) -> Expansion:
        expansion = Expansion([], None)
        for term in separate_form(form, self.equation.schedule) if form.integrals() else []:
            if term.weights is None:
                expansion.remainder = PerStep(self.equation, partial(assemble, term.part), bytes_per_vertex)
            else:
                require_finite(term.weights, self.geometry, "a function of time")
                expansion.terms.append((term.weights, assemble(term.part)))
        return expansion

    def _source_derivative(self, source: Placed, direction: Expr) -> ufl.Form:
        f = fd.Function(self.equation.space)
        residual = self.equation.residual(self._new, self._old, [(source, f)])
        return ufl.algorithms.expand_derivatives(-fd.derivative(residual, f, direction))

    def uniform_coupling(self, source: Placed, measure: float = 1.0) -> UniformCoupling:
        """C for an unknown that is the same everywhere."""
        form = self._source_derivative(source, self.geometry.function(np.ones(len(self.geometry.owned))))
        return UniformCoupling(self._expand(form, self._vector, VECTOR_BYTES), self.geometry.comm, measure)

    def field_coupling(self, source: Placed, patch: Patch, mass: RowOperator) -> FieldCoupling:
        """C for an unknown with a value at each vertex of its patch."""

        def columns_of_patch(form: ufl.Form) -> PETSc.Mat:
            matrix = self._matrix(form)
            first, last = matrix.getOwnershipRange()
            rows = PETSc.IS().createStride(last - first, first, 1, comm=matrix.comm)
            columns = PETSc.IS().createGeneral((first + patch.local).astype(PETSc.IntType), comm=matrix.comm)
            return matrix.createSubMatrix(rows, columns)

        form = self._source_derivative(source, fd.TrialFunction(self.equation.space))
        return FieldCoupling(self._expand(form, columns_of_patch, MATRIX_BYTES), patch, mass)
