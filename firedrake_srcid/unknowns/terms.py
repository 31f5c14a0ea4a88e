"""How a sought source enters one model's equation: as the load term factor × unknown.

The unknown's space knows no model, so several experiments can share it. Each has a `SourceTerm` of its own for it.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from firedrake import TestFunction
from mpi4py import MPI
from pyadjoint import no_annotations

from ..errors import InputError, located
from ..forward.couplings import Coupling, Feed
from ..forward.cut_cells import CutCells
from ..forward.equation import Placed
from ..forward.linear import RowOperator
from ..forward.nodal import at_nodes, require_finite
from ..forward.nodes import Nodes
from ..forward.parameters import Direction
from ..forward.schedule import Schedule
from ..forward.singularities import with_finite_derivatives
from ..forward.solver import ForwardSolver
from ..forward.stages import Stages, Stepping
from ..forward.trajectory import Acting
from ..forward.values import Copies, Value
from .spaces import Scaling, SourceSpace


class SourceTerm:
    """A source's space, bound to a forward solver.

    `about` has the values at which a nonlinear solver is linearised. `placed` is the factor as the solver's equation
    has bound it, if that is known already.
    """

    def __init__(
        self, space: SourceSpace, solver: ForwardSolver, about: np.ndarray | None = None, placed: Placed | None = None
    ) -> None:
        self.space = space
        self.solver = solver
        self.about = about
        with located(f"source {space.source.name!r}"):
            self.placed = placed or solver.equation.place(space.source, space.source.factor)

    @property
    def depends_on_temperature(self) -> bool:
        return self.solver.equation.holds_temperature(self.placed.factor)

    def acting(self, rows: np.ndarray) -> Acting:
        return Acting(self.placed, self.space.patch.local, rows.copy())

    def is_about(self, rows: np.ndarray) -> bool:
        """Whether these are the values at which the solver is linearised."""
        comm = self.space.geometry.comm
        return self.about is not None and comm.allreduce(np.array_equal(rows, self.about), MPI.LAND)

    def feeds(self, rows: np.ndarray) -> list[Feed]:
        """The loads that give the state under these values. A linearised solver takes only the change from `about`."""
        if self.about is None:
            return self.coupling.feeds(rows)
        return [] if self.is_about(rows) else self.coupling.feeds(rows - self.about)

    @cached_property
    def coupling(self) -> Coupling:
        """C = −∂F/∂f, which takes the unknown's values to each stage's right-hand side."""
        return self.coupling_slope(None)

    @no_annotations
    def coupling_slope(self, direction: Direction | None) -> Coupling:
        """The derivative of C in a direction of the parameters; without a direction, C itself."""
        operators = self.solver.march.operators
        space = self.space
        with located(f"source {space.source.name!r}"):
            if isinstance(space.mass, Scaling):
                return operators.uniform_coupling(self.placed, space.patch.measure, direction)
            return operators.field_coupling(self.placed, space.patch, space.mass, direction)

    def _schedule(self, temperature: object = None) -> Schedule:
        """A schedule with the solver's parameter values, and with whole steps as its stages."""
        equation = self.solver.equation
        stages = Stages(self.space.time, Stepping())
        return Schedule(self.space.geometry.mesh, stages, equation.scheme, equation.schedule.setting, temperature)

    @no_annotations
    def evaluate(self, value: Value, direction: Direction | None = None) -> tuple[np.ndarray, bool]:
        """An expression or its derivative on each step, in the fewest rows and columns; and if it varies in space."""
        geometry = self.space.geometry
        schedule = self._schedule()
        bound = schedule.bind(Copies(geometry.mesh, "").of(value), "mean")
        expression = schedule.slope(with_finite_derivatives(CutCells(schedule, False).resolved(bound, "")), direction)
        spatial = schedule.varies_in_space(expression)
        local = self.space.patch.local if spatial else np.arange(len(geometry.owned))[:1]
        steps = self.space.time.steps if schedule.varies(expression) else 1
        values = at_nodes(expression, Nodes(geometry), schedule, local, steps, self.placed.place)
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
        return np.broadcast_to(values, self.space.shape).copy()

    def project_along(self, value: Value, states: np.ndarray) -> np.ndarray:
        """The L² projection of an expression that depends on the temperature, for a state with these time levels."""
        space = self.space
        geometry = space.geometry
        temperature = geometry.function(states[0])
        schedule = self._schedule(temperature)
        tested = schedule.bind(value, "mean") * TestFunction(geometry.space)
        assemble = geometry.assembler(geometry.integral(tested, self.placed.place))
        rows = []
        for step in range(space.time.steps):
            schedule.go_to(step)
            temperature.dat.data_wo[:] = (states[step] + states[step + 1]) / 2
            rows.append(assemble())
        projected = space.mass.solve(space.restrict(np.array(rows)))
        return projected if space.rows > 1 else projected.mean(axis=0, keepdims=True)

    def distance(self, values: np.ndarray, other: Value) -> float:
        """The L² distance to an expression, which may vary in more ways than the source does."""
        space = self.space
        given, spatial = self.evaluate(other)
        difference = values - given
        if spatial and space.uniform:
            mass = RowOperator(space.patch.mass, space.patch.mine, space.geometry.comm, 1)
            square = space.geometry.comm.allreduce(mass.pair(difference, difference)) * space.duration
        else:
            square = space.inner(difference, difference)
        return float(np.sqrt(square * space.rows / len(difference)))


def linearised_at(
    solver: ForwardSolver, terms: Sequence[SourceTerm], values: Sequence[np.ndarray]
) -> tuple[ForwardSolver, list[SourceTerm]]:
    """A solver and its source terms, linearised at these values of the sources. A linear solver stays as it is."""
    if not solver.is_nonlinear_under(term.placed for term in terms):
        return solver, list(terms)
    acting = [term.acting(rows) for term, rows in zip(terms, values)]
    solver = solver.linearised_at(acting)
    return solver, [SourceTerm(term.space, solver, source.rows, term.placed) for term, source in zip(terms, acting)]


def feeds_of(terms: Sequence[SourceTerm], values: Sequence[np.ndarray]) -> list[Feed]:
    """The loads of all these sources at these values."""
    return [feed for term, rows in zip(terms, values) for feed in term.feeds(rows)]
