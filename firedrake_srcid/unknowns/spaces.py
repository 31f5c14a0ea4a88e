"""The discrete space of a sought source: constant on each step, and P1 or constant in space.

Values are arrays (rows, columns): a row per step or just one, and a column per vertex that this
rank owns or just one, which every rank then holds.
"""

from collections.abc import Sequence
from copy import copy
from dataclasses import replace
from functools import cached_property
from itertools import pairwise
from typing import TypeVar

import numpy as np
from firedrake import TestFunction
from mpi4py import MPI
from pyadjoint import no_annotations
from scipy import sparse

from ..errors import InputError, located
from ..forward.couplings import Coupling, Feed
from ..forward.cut_cells import CutCells
from ..forward.description import Source
from ..forward.linear import RowOperator
from ..forward.model import HeatModel
from ..forward.nodal import at_nodes, require_finite
from ..forward.nodes import Nodes
from ..forward.parameters import Direction
from ..forward.patch import Patch
from ..forward.schedule import Schedule
from ..forward.singularities import with_finite_derivatives
from ..forward.stages import Stages, Stepping
from ..forward.trajectory import Acting
from ..forward.values import Copies, Value

Summed = TypeVar("Summed", float, np.ndarray)


class Scaling:
    """What a RowOperator is on a single column."""

    def __init__(self, factor: float) -> None:
        self.factor = factor

    def apply(self, rows: np.ndarray) -> np.ndarray:
        return rows * self.factor

    def pair(self, a: np.ndarray, b: np.ndarray) -> float:
        return self.factor * float(np.vdot(a, b))

    def solve(self, rows: np.ndarray) -> np.ndarray:
        return rows / self.factor


class SourceSpace:
    def __init__(self, model: HeatModel, source: Source) -> None:
        self.model, self.geometry, self.time = model, model.geometry, model.time
        copies = Copies(model.mesh, f"the factor of the source {source.name!r}")
        with located(f"source {source.name!r}"):
            self.source = replace(source, factor=copies.of(source.factor))
            self.placed = model.equation.place(source, self.source.factor)
        self.variables, self.untaped = copies.variables, copies.untaped
        self.patch = patch = Patch.of(self.geometry, self.placed.place)
        self.uniform = source.varies == "time"
        self.rows = 1 if source.varies == "space" else self.time.steps
        self.duration = self.time.span / self.rows  # of one row
        self.measure = patch.measure * self.time.span
        self.width = 1 if self.uniform else len(patch.vertices)  # columns on all ranks together
        self.mine = np.zeros(1, int) if self.uniform else patch.mine
        self.shape = (self.rows, len(self.mine))
        self.size = self.rows * self.width  # of all ranks together
        self.about: np.ndarray | None = None  # the values that a nonlinear model is linearised about
        self.copies = self.geometry.comm.size if self.uniform else 1  # ranks that hold each column

    def on(self, model: HeatModel, about: np.ndarray | None = None) -> "SourceSpace":
        """The same space in another setting or linearisation of its model."""
        made = copy(self)
        vars(made).pop("coupling", None)
        made.model, made.placed = model, model.equation.place(self.source, self.source.factor)
        made.about = about
        return made

    def acting(self, rows: np.ndarray) -> Acting:
        return Acting(self.placed, self.patch.local, rows.copy())

    def is_about(self, rows: np.ndarray) -> bool:
        return self.about is not None and self.geometry.comm.allreduce(np.array_equal(rows, self.about), MPI.LAND)

    def feeds(self, rows: np.ndarray) -> list[Feed]:
        """What a march with all that is given takes for these values."""
        if self.about is None:
            return self.coupling.feeds(rows)
        return [] if self.is_about(rows) else self.coupling.feeds(rows - self.about)

    def same_place(self, other: "SourceSpace") -> bool:
        """Whether both are on the same part of the same mesh, with the same steps."""
        same_mesh = self.geometry.mesh is other.geometry.mesh
        return same_mesh and self.time == other.time and self.placed.place == other.placed.place

    @cached_property
    def mass_root(self) -> sparse.csr_array:
        return sparse.csr_array([[np.sqrt(self.patch.measure)]]) if self.uniform else self.patch.mass_root

    @cached_property
    def mass_matrix(self) -> sparse.csr_array:
        return sparse.csr_array([[self.patch.measure]]) if self.uniform else self.patch.mass

    @property
    def has_gradient(self) -> bool:
        return not self.uniform and self.patch.dimension > 0

    def operator(self, matrix: sparse.csr_array) -> RowOperator | Scaling:
        if self.uniform:
            return Scaling(float(matrix[0, 0]))
        return RowOperator(matrix, self.mine, self.geometry.comm, self.patch.dimension)

    @cached_property
    def mass(self) -> RowOperator | Scaling:
        return self.operator(self.mass_matrix)

    @cached_property
    def coupling(self) -> Coupling:
        return self.coupling_slope(None)

    @no_annotations
    def coupling_slope(self, direction: Direction | None) -> Coupling:
        operators = self.model.march.operators
        with located(f"source {self.source.name!r}"):
            if isinstance(self.mass, Scaling):
                return operators.uniform_coupling(self.placed, self.patch.measure, direction)
            return operators.field_coupling(self.placed, self.patch, self.mass, direction)

    def total(self, mine: Summed) -> Summed:
        """The sum over all ranks of something that was summed over this rank's columns."""
        return mine if self.uniform or self.geometry.comm.size == 1 else self.geometry.comm.allreduce(mine)

    def inner(self, a: np.ndarray, b: np.ndarray) -> float:
        """That of L² over the patch and the time span."""
        return self.duration * float(self.total(self.mass.pair(a, b)))

    def gather(self, rows: np.ndarray) -> np.ndarray:
        """Rows with all their columns, on every rank."""
        whole = np.zeros((len(rows), self.width))
        whole[:, self.mine] = rows
        return self.total(whole)

    def everywhere(self, rows: np.ndarray) -> np.ndarray:
        """Rows at all of this rank's vertices, with zero outside the patch."""
        values = np.zeros((len(rows), len(self.geometry.owned)))
        values[:, self.patch.local] = rows
        return values

    def restrict(self, values: np.ndarray) -> np.ndarray:
        """The transpose of `everywhere`."""
        rows = values[:, self.patch.local]
        return self.geometry.comm.allreduce(rows.sum(axis=1, keepdims=True)) if self.uniform else rows

    @no_annotations
    def evaluate(self, value: Value, direction: Direction | None = None) -> tuple[np.ndarray, bool]:
        """An expression or its derivative on each step, in the fewest rows and columns; and if it varies in space."""
        geometry, equation = self.geometry, self.model.equation
        schedule = Schedule(geometry.mesh, Stages(self.time, Stepping()), equation.scheme, equation.schedule.setting)
        bound = schedule.bind(Copies(geometry.mesh, "").of(value), "mean")
        expression = schedule.slope(with_finite_derivatives(CutCells(schedule, False).resolved(bound, "")), direction)
        spatial = schedule.varies_in_space(expression)
        local = self.patch.local if spatial else np.arange(len(geometry.owned))[:1]
        steps = self.time.steps if schedule.varies(expression) else 1
        values = at_nodes(expression, Nodes(geometry), schedule, local, steps, self.placed.place)
        require_finite(values, geometry, "it")
        if not spatial:  # a rank that owns no vertex gets the value from the others
            values = values.max(axis=1, keepdims=True, initial=-np.inf)
            geometry.comm.Allreduce(MPI.IN_PLACE, values, MPI.MAX)
        return values, spatial

    def interpolate(self, value: Value, direction: Direction | None = None) -> np.ndarray:
        values, spatial = self.evaluate(value, direction)
        if len(values) > self.rows or (spatial and self.uniform):
            raise InputError(f"it varies in more than {self.source.varies}, unlike the source.")
        return np.broadcast_to(values, self.shape).copy()

    def along(self, value: Value, states: np.ndarray) -> np.ndarray:
        """A value that holds the temperature, under a state with these levels. A history takes its mean in space."""
        geometry, temperature = self.geometry, self.geometry.function(states[0])
        own = self.model.equation.schedule
        schedule = Schedule(geometry.mesh, Stages(self.time, Stepping()), own.scheme, own.setting, temperature)
        tested = schedule.bind(value, "mean") * TestFunction(geometry.space)
        assemble, rows = geometry.assembler(geometry.integral(tested, self.placed.place)), []
        for step in range(self.time.steps):
            schedule.go_to(step)
            temperature.dat.data_wo[:] = (states[step] + states[step + 1]) / 2
            rows.append(assemble())
        projected = self.mass.solve(self.restrict(np.array(rows)))
        return projected if self.rows > 1 else projected.mean(axis=0, keepdims=True)

    def distance(self, values: np.ndarray, other: Value) -> float:
        """The L² distance to an expression, which may vary in more ways than the space does."""
        given, spatial = self.evaluate(other)
        difference = values - given
        if spatial and self.uniform:
            mass = RowOperator(self.patch.mass, self.patch.mine, self.geometry.comm, 1)
            square = self.geometry.comm.allreduce(mass.pair(difference, difference)) * self.duration
        else:
            square = self.inner(difference, difference)
        return float(np.sqrt(square * self.rows / len(difference)))


def linearised_about(
    model: HeatModel, spaces: Sequence[SourceSpace], values: Sequence[np.ndarray]
) -> tuple[HeatModel, list[SourceSpace]]:
    """The model and the spaces on it, about these values if the model is nonlinear under them."""
    spaces = [space.on(model) for space in spaces]
    if not model.is_nonlinear_under(space.placed for space in spaces):
        return model, list(spaces)
    acting = [space.acting(rows) for space, rows in zip(spaces, values)]
    model = model.under(acting)
    return model, [space.on(model, source.rows) for space, source in zip(spaces, acting)]


class Unknowns:
    """The values of all sought sources, end to end in one vector."""

    def __init__(self, spaces: Sequence[SourceSpace], comm: MPI.Comm) -> None:
        self.spaces, self.comm = spaces, comm
        self._ends = np.cumsum([0, *(space.rows * len(space.mine) for space in spaces)]).tolist()
        ends = np.cumsum([0, *(space.size for space in spaces)]).tolist()
        self.slices = [slice(*pair) for pair in pairwise(ends)]  # of each source in a gathered vector
        self.size, self.gathered_size = self._ends[-1], ends[-1]  # on this rank, and on all
        self.names = [space.source.name for space in spaces]

    @property
    def bounded(self) -> bool:
        return any(space.source.bounds and np.isfinite(space.source.bounds).any() for space in self.spaces)

    def bounds(self) -> tuple[np.ndarray, np.ndarray]:
        """The least and the greatest value of each entry of a gathered vector."""
        pairs = np.array([space.source.bounds or (-np.inf, np.inf) for space in self.spaces], float)
        lower, upper = np.repeat(pairs, [space.size for space in self.spaces], axis=0).T
        return lower, upper

    def split(self, vector: np.ndarray) -> list[np.ndarray]:
        return [vector[a:b].reshape(space.shape) for space, a, b in zip(self.spaces, self._ends, self._ends[1:])]

    @staticmethod
    def join(parts: Sequence[np.ndarray]) -> np.ndarray:
        return parts[0].ravel() if len(parts) == 1 else np.concatenate([[], *(part.ravel() for part in parts)])

    def dual(self, gradients: Sequence[np.ndarray]) -> np.ndarray:
        """The entries of a derivative, from its gradient in each source's L²."""
        return self.join([space.duration * space.mass.apply(rows) for space, rows in zip(self.spaces, gradients)])

    @property
    def histories(self) -> bool:
        return all(space.uniform for space in self.spaces)

    def power(self, vector: np.ndarray) -> np.ndarray:
        """Each source's on each step."""
        parts = zip(self.spaces, self.split(vector))
        return np.array([space.coupling.power(rows) for space, rows in parts])

    def only(self, index: int, values: np.ndarray | float) -> np.ndarray:
        """The vector that is zero except for one source."""
        vector = np.zeros(self.size)
        self.split(vector)[index][...] = values
        return vector

    def gather(self, vector: np.ndarray) -> np.ndarray:
        """The whole vector on every rank, in an order that does not depend on the ranks."""
        if self.histories:
            return vector.copy()
        return self.join([space.gather(part) for space, part in zip(self.spaces, self.split(vector))])

    def scatter(self, whole: np.ndarray) -> np.ndarray:
        if self.histories:
            return whole.copy()
        parts = zip(self.spaces, self.slices)
        return self.join([whole[own].reshape(space.rows, -1)[:, space.mine] for space, own in parts])
