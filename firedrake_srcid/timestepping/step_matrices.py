"""The matrices of a time step, from the derivatives of its residual.

With A = ∂F/∂Uⁿ, B = −∂F/∂Uⁿ⁻¹, C = −∂F/∂f and b = −F(0, 0, 0), a step is A Uⁿ = B Uⁿ⁻¹ + C fⁿ + b.
For a nonlinear model the derivatives are taken along a trajectory, which gives the tangent linear model.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Generic, TypeVar

import firedrake as fd
import numpy as np
import ufl
from firedrake.petsc import PETSc, garbage_cleanup
from ufl.core.expr import Expr

from ..common.errors import InputError
from ..model.coefficients.parameters import Direction
from ..model.coefficients.schedule import expanded
from ..model.coefficients.separation import Term, separate_form
from ..model.coefficients.values import terminals
from ..model.equation import BoundFactor, Equation
from ..model.interpolation import require_finite
from ..model.patch import Patch
from .linear_solvers import (
    LinearOptions,
    LinearSolver,
    Operation,
    RowOperator,
    is_symmetric,
    solver_with_dirichlet,
    vector_over,
)
from .loads import Expansion, FieldLoadOperator, Tensor, UniformLoadOperator
from .reuse import slot_for
from .steady import steady_solver
from .trajectory import Trajectory

# These estimate the memory that is kept for a stage, in bytes for each nodal value.
VECTOR_BYTES = 8  # a load vector
MATRIX_BYTES = 300  # a sparse matrix, such as a load operator
FACTOR_BYTES = {1: 300, 2: 1500, 3: 8000}  # the factors of a step, by dimension
OVERHEAD_BYTES = 50_000  # what PETSc's and Firedrake's objects add for each stage, whatever their size
CLEAN_EVERY = 20  # PETSc's garbage is collected whenever this many stages have been dropped
Built = TypeVar("Built")


class PerStage(Generic[Built]):
    """A cache of what is built from a form on each stage, such as a vector or a factorised step.

    It keeps at most `room` entries. Stages on which the form's coefficients have the same values share one.
    """

    def __init__(
        self,
        equation: Equation,
        form: ufl.Form,
        build: Callable[[], Built],
        room: int,
        trajectory: Trajectory | None = None,
    ) -> None:
        self.equation = equation
        self.build = build
        self.room = room
        self.alike = list(range(equation.stages.count)) if trajectory else equation.schedule.alike(form)
        self._go_to = trajectory.go_to if trajectory else equation.schedule.go_to
        self.kept: dict[int, Built] = {}
        self._dropped = 0

    def __call__(self, stage: int) -> Built:
        first = self.alike[stage]
        if first not in self.kept:
            if len(self.kept) == self.room:
                self.kept.popitem()  # the newest: dropping the oldest would leave none for the next pass to reuse
                self._dropped += 1
                if self._dropped % CLEAN_EVERY == 0:  # in parallel, PETSc frees objects only when all ranks ask
                    garbage_cleanup(self.equation.geometry.mesh)
            self._go_to(first)
            self.kept[first] = self.build()
        return self.kept[first]


def room_for(equation: Equation, linear: LinearOptions, bytes_per_value: float) -> int:
    """The number of stages for which an object of this size fits in the memory that is allowed."""
    return max(2, int(1e9 * linear.memory / (bytes_per_value * equation.space.dim() + OVERHEAD_BYTES)))


@dataclass
class Step:
    """The matrices of one stage, with a solver for A from which the Dirichlet nodes are eliminated."""

    solver: LinearSolver
    implicit: PETSc.Mat  # A, with the rows and columns of the Dirichlet nodes still in it
    explicit: PETSc.Mat  # B
    symmetric: bool

    @cached_property
    def times_explicit_transpose(self) -> Operation:
        return self.explicit.mult if self.symmetric else self.explicit.multTranspose


class StepMatrices:
    """Assembles A, B, b and C for each stage, and their derivatives with respect to the parameters.

    `constant` says that the model is linear, and that the coefficients in A and B do not depend on time.
    """

    def __init__(self, equation: Equation, linear: LinearOptions, trajectory: Trajectory | None) -> None:
        self.equation = equation
        self.geometry = equation.geometry
        self.linear = linear
        self.trajectory = trajectory
        self._new, self._old = (
            (trajectory.new, trajectory.old) if trajectory else (fd.Function(equation.space) for _ in range(2))
        )
        self._residual = trajectory.residual if trajectory else equation.residual(self._new, self._old, [])
        self._only_solver: LinearSolver | None = None
        self.constant = not (trajectory or equation.schedule.depends_on_time(self._implicit + self._explicit))
        if self.constant:
            self.step(0)  # which refuses bad values at once

    @cached_property
    def _implicit(self) -> ufl.Form:
        return expanded(fd.derivative(self._residual, self._new))

    @cached_property
    def _explicit(self) -> ufl.Form:
        return expanded(-fd.derivative(self._residual, self._old))

    @cached_property
    def step(self) -> PerStage[Step]:
        build = partial(self._build_step, self._matrices(self._implicit), self._matrices(self._explicit))
        return self._per_stage(self._implicit + self._explicit, build, FACTOR_BYTES[self.geometry.dimension])

    @cached_property
    def _load_form(self) -> ufl.Form:
        if self.trajectory:  # only the load's shapes in space are used then, so any state serves
            given = self.equation.load_form(fd.TestFunction(self.equation.space)) or ufl.Form([])
            return ufl.replace(given, {self.equation.temperature: self.equation.function(self.trajectory.state(0))})
        unknown = fd.TrialFunction(self.equation.space)
        return ufl.rhs(ufl.replace(self._residual, {self._new: unknown, self._old: unknown}))

    @cached_property
    def known_load(self) -> UniformLoadOperator:
        return UniformLoadOperator(self._expand(self._load_form, self._vectors, VECTOR_BYTES, None), self.geometry.comm)

    def known_load_derivative(self, direction: Direction) -> UniformLoadOperator:
        """The derivative of b, as the load operator of a control that is 1.

        Along a trajectory, it is the derivative of the whole of −F.
        """
        form = -self._residual if self.trajectory else self._load_form
        return UniformLoadOperator(self._expand(form, self._vectors, VECTOR_BYTES, direction), self.geometry.comm)

    def matrix_derivatives(self, direction: Direction) -> tuple[Expansion, Expansion]:
        """The derivatives of −A and B."""
        implicit = self._expand(-self._implicit, self._matrices, MATRIX_BYTES, direction)
        return implicit, self._expand(self._explicit, self._matrices, MATRIX_BYTES, direction)

    def _depends_on_state(self, form: ufl.Form) -> bool:
        return bool(self.trajectory and terminals(form) & {self._new, self._old, *self.trajectory.unknowns})

    def _per_stage(self, form: ufl.Form, build: Callable[[], Built], bytes_per_value: float) -> PerStage[Built]:
        room = room_for(self.equation, self.linear, bytes_per_value)
        return PerStage(self.equation, form, build, room, self.trajectory if self._depends_on_state(form) else None)

    def vectors(self, form: ufl.Form) -> PerStage[PETSc.Vec]:
        return self._per_stage(form, self._vectors(form), VECTOR_BYTES)

    def _matrices(self, form: ufl.Form) -> Callable[[], PETSc.Mat]:
        assemble = self.geometry.matrix_assembler(form)

        def checked() -> PETSc.Mat:
            matrix = assemble()
            if not np.isfinite(matrix.norm(PETSc.NormType.FROBENIUS)):
                raise InputError("a coefficient or a source's factor is not finite everywhere.")
            return matrix

        return checked

    def _vectors(self, form: ufl.Form) -> Callable[[], PETSc.Vec]:
        assemble = self.geometry.assembler(form)
        geometry = self.geometry
        return lambda: vector_over(require_finite(assemble(), geometry, "a flux, ambient or source"), geometry.comm)

    def _build_step(self, of_implicit: Callable[[], PETSc.Mat], of_explicit: Callable[[], PETSc.Mat]) -> Step:
        implicit = of_implicit()
        explicit = of_explicit()
        if not (self.trajectory or self.equation.advects) and implicit.getDiagonal().min()[1] <= 0:
            raise InputError("capacity and conductivity must be positive everywhere.")
        make = partial(self._solver_for, implicit)
        if self.constant and not self._only_solver:  # damped half steps have the same A
            self._only_solver = slot_for(("solver", self.linear), self.equation, [implicit]).get(make)
        return Step(self._only_solver or make(), implicit, explicit, not self.trajectory and is_symmetric(explicit))

    def _solver_for(self, implicit: PETSc.Mat) -> LinearSolver:
        if self.equation.time.is_steady:
            return steady_solver(implicit, self.equation, self.linear)
        return solver_with_dirichlet(implicit, self.equation.dirichlet_nodes, self.geometry.dimension, self.linear)

    def _expand(
        self,
        form: ufl.Form,
        assembler: Callable[[ufl.Form], Callable[[], Tensor]],
        bytes_per_value: int,
        direction: Direction | None,
    ) -> Expansion:
        """Separate a form, or its derivative in a direction, into functions of time and assembled tensors."""
        expansion = Expansion(self.equation.stages, [], None)
        schedule = self.equation.schedule
        form = form if form.empty() else schedule.derivative(form, direction)
        if form.empty():
            return expansion
        for term in [Term(None, form)] if self._depends_on_state(form) else separate_form(form, schedule):
            if term.weights is None:
                expansion.remainder = self._per_stage(term.part, assembler(term.part), bytes_per_value)
            else:
                require_finite(term.weights, self.geometry, "a function of time")
                expansion.terms.append((term.weights, assembler(term.part)()))
        return expansion

    def _source_derivative(self, source: BoundFactor, along: Expr) -> ufl.Form:
        f = fd.Function(self.geometry.space)
        return expanded(fd.derivative(self.equation.sought_source_form(self._new, self._old, [(source, f)]), f, along))

    def uniform_load_operator(
        self, source: BoundFactor, measure: float = 1.0, direction: Direction | None = None
    ) -> UniformLoadOperator:
        """C for a control that is uniform in space, or C's derivative in a direction of the parameters."""
        form = self._source_derivative(source, self.geometry.function(np.ones(len(self.geometry.owned))))
        return UniformLoadOperator(
            self._expand(form, self._vectors, VECTOR_BYTES, direction), self.geometry.comm, measure
        )

    def field_load_operator(
        self, source: BoundFactor, patch: Patch, mass: RowOperator, direction: Direction | None = None
    ) -> FieldLoadOperator:
        """C for a control with a value at each vertex of its patch, or C's derivative in a direction."""

        def assembler(form: ufl.Form) -> Callable[[], PETSc.Mat]:
            assemble = self._matrices(form)
            return lambda: columns_of_patch(assemble())

        def columns_of_patch(matrix: PETSc.Mat) -> PETSc.Mat:
            (first, last) = matrix.getOwnershipRange()
            first_column = matrix.getOwnershipRangeColumn()[0]
            rows = PETSc.IS().createStride(last - first, first, 1, comm=matrix.comm)
            columns = PETSc.IS().createGeneral((first_column + patch.local).astype(PETSc.IntType), comm=matrix.comm)
            return matrix.createSubMatrix(rows, columns)

        form = self._source_derivative(source, fd.TrialFunction(self.geometry.space))
        return FieldLoadOperator(self._expand(form, assembler, MATRIX_BYTES, direction), patch, mass)
