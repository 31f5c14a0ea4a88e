"""How a sought source enters one model's equation: as the load term factor × control.

The control's space knows no model, so several experiments can share it. Each experiment binds the space to its own
solver with a `SourceTerm`.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from firedrake import TestFunction
from mpi4py import MPI
from pyadjoint import no_annotations

from ..common.errors import InputError, located
from ..model.coefficients.cut_cells import CutCells
from ..model.coefficients.parameters import Direction
from ..model.coefficients.schedule import Schedule
from ..model.coefficients.singularities import with_finite_derivatives
from ..model.coefficients.values import Copies, Value
from ..model.equation import BoundFactor
from ..model.interpolation import at_nodes, require_finite
from ..model.nodes import Nodes
from ..model.stages import Stages, Stepping
from ..timestepping.loads import FieldLoadOperator, GradientAccumulator, LoadTerm, UniformLoadOperator
from ..timestepping.solver import ForwardSolver
from ..timestepping.trajectory import ActiveSource
from .spaces import SourceSpace

OFF_AXES = 0.5  # interpolating even a step between the knots misses less than this share of its RMS variation


class KnotLoadOperator:
    """The load operator of a source that varies along some coordinates only. It interpolates to the whole patch."""

    def __init__(self, on_patch: FieldLoadOperator, space: SourceSpace) -> None:
        self.on_patch = on_patch
        self.space = space
        self.expansion = on_patch.expansion
        self.loads = on_patch.loads

    def unweighted(self) -> "KnotLoadOperator":
        return KnotLoadOperator(self.on_patch.unweighted(), self.space)

    def load_terms(self, values: np.ndarray) -> list[LoadTerm]:
        return self.on_patch.load_terms(self.space.on_patch(values))

    def accumulator(self, rows: int) -> GradientAccumulator:
        space = self.space
        tested = self.on_patch.tested_accumulator(rows)
        return GradientAccumulator(tested.take, lambda: space.mass.solve(space.from_patch(tested.finish())))

    def power(self, values: np.ndarray) -> np.ndarray:
        return self.on_patch.power(self.space.on_patch(values))

    def power_gradient(self) -> np.ndarray:
        return self.space.from_patch(self.on_patch.power_gradient())


LoadOperator = UniformLoadOperator | FieldLoadOperator | KnotLoadOperator


class SourceTerm:
    """A source's space, bound to a forward solver.

    `linearisation_point` has the values at which a nonlinear solver is linearised. `bound_factor` is the factor as the
    solver's equation has bound it, if that is known already.
    """

    def __init__(
        self,
        space: SourceSpace,
        solver: ForwardSolver,
        linearisation_point: np.ndarray | None = None,
        bound_factor: BoundFactor | None = None,
    ) -> None:
        self.space = space
        self.solver = solver
        self.linearisation_point = linearisation_point
        with located(f"source {space.source.name!r}"):
            self.bound_factor = bound_factor or solver.equation.place(space.source, space.source.factor)

    @property
    def depends_on_temperature(self) -> bool:
        return self.solver.equation.depends_on_temperature(self.bound_factor.factor)

    def active(self, rows: np.ndarray) -> ActiveSource:
        return ActiveSource(self.bound_factor, self.space.patch.local, self.space.on_patch(rows).copy())

    def is_linearised_at(self, rows: np.ndarray) -> bool:
        """Whether these are the values at which the solver is linearised."""
        comm = self.space.geometry.comm
        return self.linearisation_point is not None and comm.allreduce(
            np.array_equal(rows, self.linearisation_point), MPI.LAND
        )

    def load_terms(self, rows: np.ndarray) -> list[LoadTerm]:
        """The load terms that give the state under these values.

        A linearised solver takes only the change from `linearisation_point`.
        """
        if self.linearisation_point is None:
            return self.load_operator.load_terms(rows)
        return [] if self.is_linearised_at(rows) else self.load_operator.load_terms(rows - self.linearisation_point)

    def total_gradient(self) -> np.ndarray:
        """The derivative of the source's total heat by its values, at a fixed state."""
        by_step = self.space.time.step * self.load_operator.power_gradient()
        return by_step if self.space.rows > 1 else by_step.sum(axis=0, keepdims=True)

    @cached_property
    def load_operator(self) -> LoadOperator:
        """C = −∂F/∂f, which takes the control's values to each stage's right-hand side."""
        return self.load_operator_derivative(None)

    @no_annotations
    def load_operator_derivative(self, direction: Direction | None) -> LoadOperator:
        """The derivative of C in a direction of the parameters; without a direction, C itself."""
        matrices = self.solver.stepper.matrices
        space = self.space
        with located(f"source {space.source.name!r}"):
            if space.uniform:
                return matrices.uniform_load_operator(self.bound_factor, space.patch.measure, direction)
            on_patch = matrices.field_load_operator(self.bound_factor, space.patch, space.patch_mass, direction)
            return KnotLoadOperator(on_patch, space) if space.replicated else on_patch

    def _schedule(self, temperature: object = None) -> Schedule:
        """A schedule with the solver's parameter values, and with whole steps as its stages."""
        equation = self.solver.equation
        stages = Stages(self.space.time, Stepping())
        return Schedule(
            self.space.geometry.mesh, stages, equation.scheme, equation.schedule.parameter_values, temperature
        )

    @no_annotations
    def evaluate(self, value: Value, direction: Direction | None = None) -> tuple[np.ndarray, bool]:
        """The values of an expression or of its derivative on each step, and whether it varies in space.

        There is only one row if it is constant in time, and only one column if it is constant in space.
        """
        geometry = self.space.geometry
        schedule = self._schedule()
        bound = schedule.bind(Copies(geometry.mesh, "").of(value), "mean")
        expression = schedule.derivative(
            with_finite_derivatives(CutCells(schedule, False).resolved(bound, "")), direction
        )
        spatial = schedule.varies_in_space(expression)
        local = self.space.patch.local if spatial else np.arange(len(geometry.owned))[:1]
        steps = self.space.time.steps if schedule.varies(expression) else 1
        values = at_nodes(expression, Nodes(geometry), schedule, local, steps, self.bound_factor.place)
        require_finite(values, geometry, "it")
        if not spatial:  # a rank that owns no vertex gets the value from the others
            values = values.max(axis=1, keepdims=True, initial=-np.inf)
            geometry.comm.Allreduce(MPI.IN_PLACE, values, MPI.MAX)
        return values, spatial

    def interpolate(self, value: Value, direction: Direction | None = None) -> np.ndarray:
        """The values in the source's space of an expression, or of its derivative."""
        values, spatial = self.evaluate(value, direction)
        if len(values) > self.space.rows or (spatial and self.space.uniform):
            raise InputError(f"it varies in more than {self.space.source.varies}, unlike the source.")
        if spatial and self.space.interpolation is not None:
            self._require_along(values)
        return np.broadcast_to(self.space.at_knots(values) if spatial else values, self.space.shape).copy()

    def _require_along(self, values: np.ndarray) -> None:
        """Refuse values at the vertices that are far from those of any source with this `along`."""
        space = self.space
        comm = space.geometry.comm
        count = len(space.patch.vertices)
        missed = comm.allreduce(np.sum((space.on_patch(space.at_knots(values)) - values) ** 2))
        means = comm.allreduce(values.sum(axis=1, keepdims=True)) / count
        variation = comm.allreduce(np.sum((values - means) ** 2 + (1e-9 * means) ** 2))
        if missed > OFF_AXES**2 * variation:
            raise InputError(f"it varies along other coordinates than {list(space.source.along or ())}.")

    def project_along(self, value: Value, states: np.ndarray) -> np.ndarray:
        """The L² projection of an expression that depends on the temperature, for a state with these time levels."""
        space = self.space
        geometry = space.geometry
        temperature = geometry.function(states[0])
        schedule = self._schedule(temperature)
        tested = schedule.bind(value, "mean") * TestFunction(geometry.space)
        assemble = geometry.assembler(geometry.integral(tested, self.bound_factor.place))
        rows = []
        for step in range(space.time.steps):
            schedule.go_to(step)
            temperature.dat.data_wo[:] = (states[step] + states[step + 1]) / 2
            rows.append(assemble())
        projected = space.mass.solve(space.restrict(np.array(rows)))
        return projected if space.rows > 1 else projected.mean(axis=0, keepdims=True)

    def distance(self, values: np.ndarray, other: Value) -> float:
        """The L² distance to an expression, which may vary in more ways than the source does."""
        return self.distance_to_evaluated(values, *self.evaluate(other))

    def distance_to_evaluated(self, values: np.ndarray, given: np.ndarray, spatial: bool) -> float:
        """The same distance, to an expression as `evaluate` has given it."""
        space = self.space
        difference = (space.on_patch(values) if spatial else values) - given
        if spatial:
            square = space.geometry.comm.allreduce(space.patch_mass.pair(difference, difference)) * space.duration
        else:
            square = space.inner(difference, difference)
        return float(np.sqrt(square * space.rows / len(difference)))


def linearised_at(
    solver: ForwardSolver, terms: Sequence[SourceTerm], values: Sequence[np.ndarray]
) -> tuple[ForwardSolver, list[SourceTerm]]:
    """A solver and its source terms, linearised at these values of the sources. A linear solver stays as it is."""
    if not solver.is_nonlinear_with(term.bound_factor for term in terms):
        return solver, list(terms)
    solver = solver.linearised_at([term.active(rows) for term, rows in zip(terms, values)])
    return solver, [SourceTerm(term.space, solver, rows.copy(), term.bound_factor) for term, rows in zip(terms, values)]


def load_terms_of(terms: Sequence[SourceTerm], values: Sequence[np.ndarray]) -> list[LoadTerm]:
    """The loads of all these sources at these values."""
    return [load_term for term, rows in zip(terms, values) for load_term in term.load_terms(rows)]
