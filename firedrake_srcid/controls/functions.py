"""The pyadjoint types of a sought source: `SourceFunction` is the control, and `SourceCofunction` its dual.

A source is the product of a known factor and the control f. The inner product is that of L² over the source's region
or boundary and the time span: (f, g) = Σₙ Δt fₙᵀ M gₙ, where M is the mass matrix. It is also the default Riesz map.
"""

from collections.abc import Iterable, Sequence

import firedrake as fd
import numpy as np
from numpy.typing import ArrayLike
from pyadjoint import AdjFloat, annotate_tape, stop_annotating
from ufl.core.expr import Expr

from ..common.errors import InputError, located
from ..common.taping import AffineBlock, BilinearBlock, Snapshot, Taped, add_to_tape, record, record_on_first_use
from ..common.untaped import inputs_in, refuse_derivatives
from ..model.coefficients.values import Copies, Value
from ..model.description import KnownSource, Source
from ..model.observation_matrix import ObservationMatrix
from ..timestepping.heat_model import HeatModel
from ..timestepping.loads import LoadTerm
from ..timestepping.solver import ForwardSolver
from ..timestepping.trajectory import ActiveSource
from .spaces import SourceSpace
from .terms import SourceTerm, linearised_at
from .vectors import SourceVector


class SourceCofunction(SourceVector):
    """A derivative with respect to a source. Calling it on a SourceFunction gives the directional derivative.

    Its rows are those of its Riesz representer in L², which the adjoint state gives without any solve.
    """

    @classmethod
    def from_entries(cls, term: SourceTerm, entries: np.ndarray) -> "SourceCofunction":
        """The derivative that has these partial derivatives with respect to the nodal values."""
        return cls.from_rows(term, term.space.mass.solve(entries) / term.space.duration)

    def entries(self) -> np.ndarray:
        return self.source_space.duration * self.source_space.mass.apply(self.rows)

    def _set_entries(self, entries: np.ndarray) -> None:
        self.rows = self.from_entries(self.term, entries).rows

    def in_space_of(self, term: SourceTerm) -> "SourceCofunction":
        """The same derivative in the space of another model, whose extent or symmetry may give it another L²."""
        rows = self.rows_in(term.space)
        if term.space.geometry.measures_like(self.source_space.geometry):
            return self.from_rows(term, rows)
        return self.from_entries(term, self.entries())

    def __add__(self, other: "SourceCofunction") -> "SourceCofunction":
        if not isinstance(other, SourceCofunction):
            return NotImplemented
        return self.from_rows(self.term, self.rows + other.in_space_of(self.term).rows)

    def __mul__(self, factor: float) -> "SourceCofunction":
        return self.from_rows(self.term, self.rows * float(factor))

    def __call__(self, direction: "SourceFunction") -> float:
        if not isinstance(direction, SourceFunction):
            raise InputError("a derivative is called on a SourceFunction.")
        return self.source_space.inner(self.rows, direction.spread_over(self.source_space))

    def _ad_dot(self, other: SourceVector, options: object = None) -> float:
        return self(other.riesz_representation() if isinstance(other, SourceCofunction) else other)

    def riesz_representation(self, riesz_map: str | None = None) -> "SourceFunction":
        """The gradient in L², or with "l2" the partial derivatives with respect to the nodal values."""
        if riesz_map not in (None, "L2", "l2"):
            raise InputError(f"the Riesz map is 'L2' or 'l2', not {riesz_map!r}.")
        return SourceFunction.from_rows(self.term, self.entries() if riesz_map == "l2" else self.rows.copy())


class SourceFunction(SourceVector):
    """A value of a sought source's control: constant on each time step, and P1 in space.

    The heat source is the `Source`'s factor times this function. With the factor 1, its unit is therefore W/m³ in a
    region and W/m² on a boundary. It supports `+`, `-`, and `*` and `/` by a number, and it can be a pyadjoint
    `Control`. While the working tape is annotating, its arithmetic, inner products, `like`, `copy`, `at` and
    `from_functions` are taped.

    Parameters
    ----------
    model : HeatModel
        The model whose mesh and time grid the function lives on.
    source : Source, optional
        Where the source acts, its factor, and whether it varies in space, in time or in both. The default is
        `Source()`, which varies in both over the whole body.
    value : float, UFL expression or numpy.ndarray, optional
        The function's values, as for `like`. The default is 0.

    Raises
    ------
    InputError
        If the value is not finite, has the wrong shape, or varies in more ways than the source does.

    Examples
    --------
    >>> model = srcid.HeatModel(fd.UnitIntervalMesh(10), srcid.TimeGrid(1.0, 10))
    >>> f = srcid.SourceFunction(model, srcid.Source(varies="time"), 2 * srcid.t)
    >>> f.values[:3].round(3).tolist()
    [0.1, 0.3, 0.5]
    >>> round((3 * f.like(1.0)).norm(), 6)
    3.0
    """

    _is_gradient = False

    def __init__(self, model: HeatModel, source: Source | None = None, value: Value = 0.0) -> None:
        super().__init__()
        with stop_annotating():
            self.term = SourceTerm(SourceSpace(model.geometry, model.time, source or Source()), model.solver)
        self.rows = np.empty(self.source_space.shape)
        self._overwrite(self.like(value))

    @property
    def values(self) -> np.ndarray:
        """A writable view of the values: (steps, vertices), (steps,) or (vertices,), by what the source varies in.

        The vertices are those of the source's region or boundary that this rank owns. With `along`, they are only the
        few that carry its values, and every rank has all of them. A source that is one number has the shape (1,).
        """
        return self.rows if self.source_space.source.varies == "space-time" else self.rows.reshape(-1)

    @property
    def points(self) -> np.ndarray:
        """The coordinates of the vertices in `values`."""
        space = self.source_space
        return space.patch.points[space.patch.mine] if space.uniform else space.points[space.mine]

    def spread_over(self, space: SourceSpace) -> np.ndarray:
        """The rows in a space that may be larger: a function of time or of space alone is also a function of both."""
        own = self.source_space
        if own.same_place(space) and own.rows <= space.rows:
            if own.uniform or (not space.uniform and own.source.along == space.source.along):
                return np.broadcast_to(self.rows, space.shape)
            if not space.replicated:
                return np.broadcast_to(own.on_patch(self.rows), space.shape)
        return self.rows_in(space)

    def like(self, value: "Value | SourceFunction") -> "SourceFunction":
        """Make another function in the same space.

        Parameters
        ----------
        value : float, UFL expression, numpy.ndarray or SourceFunction
            The new function's values. An array must be shaped as `values`.

        Returns
        -------
        SourceFunction
            The new function. It can be differentiated with respect to `value` only if that is a SourceFunction.
        """
        space = self.source_space
        if isinstance(value, SourceFunction):
            return record(_sum_block(self.term, [value]), value)[0]
        with located("the source's value"), stop_annotating():
            made = self.from_rows(self.term, rows_of(value, self.term))
        role = "a SourceFunction that was made from a value, and not by `from_functions`"
        return refuse_derivatives(made, inputs_in(value, role), space.geometry.comm)

    def __add__(self, other: "SourceFunction") -> "SourceFunction":
        if not isinstance(other, SourceFunction):
            return NotImplemented
        return record(_sum_block(self.term, [self, other]), self, other)[0]

    def __mul__(self, factor: float) -> "SourceFunction":
        space = self.source_space
        if not isinstance(factor, AdjFloat):  # a Constant is read like any value, and so refuses a derivative
            number = AdjFloat(float(factor))
            factor = refuse_derivatives(number, inputs_in(factor, "a SourceFunction's multiple"), space.geometry.comm)
        scaling = BilinearBlock(
            lambda number, f: self.from_rows(self.term, float(number) * f.rows),
            lambda seed, f: seed(f),
            lambda seed, number: seed * number,
        )
        return record(scaling, factor, self)[0]

    def _overwrite(self, other: "SourceFunction") -> "SourceFunction":
        self.rows[...] = other.rows
        if other.block_variable.creation_timestep >= 0:  # it came from the tape
            add_to_tape(_sum_block(self.term, [other]), [other], [self])
        return self

    def inner(self, other: "SourceFunction") -> float:
        """The L² inner product over the source's region or boundary and the time span.

        Parameters
        ----------
        other : SourceFunction
            A function in the same space.

        Returns
        -------
        float
            ∫∫ f g dx dt, where f is this function and g the other.
        """
        space = self.source_space
        other.rows_in(space)
        product = BilinearBlock(
            lambda a, b: AdjFloat(space.inner(a.rows, b.rows)),
            lambda seed, b: SourceCofunction.from_rows(self.term, float(seed) * b.rows),
            lambda seed, a: SourceCofunction.from_rows(self.term, float(seed) * a.rows).in_space_of(other.term),
        )
        return record(product, self, other)[0] if annotate_tape() else space.inner(self.rows, other.rows)

    def norm(self) -> float:
        """The L² norm over the source's region or boundary and the time span.

        Returns
        -------
        float
            The square root of ∫∫ f² dx dt.
        """
        return self.inner(self) ** 0.5

    def distance(self, other: "Value | SourceFunction") -> float:
        """The L² distance to another function, or to an expression.

        Parameters
        ----------
        other : SourceFunction, float or UFL expression
            An expression is taken at the vertices and the middles of the steps. It may vary in more ways than the
            source does.

        Returns
        -------
        float
            The norm of the difference. It can be differentiated only if `other` is a SourceFunction of the same kind.
        """
        space = self.source_space
        if isinstance(other, SourceFunction):
            if other.source_space.same_kind(space):
                return (self - other).norm()
            wider = max(space, other.source_space, key=lambda one: one.size)
            difference = self.spread_over(wider) - other.spread_over(wider)
            distance = wider.inner(difference, difference) ** 0.5
        else:
            distance = self.term.distance(self.rows, other)
        if not annotate_tape():
            return distance
        inputs = inputs_in([self, other], "a `distance` to anything but a SourceFunction of the same kind")
        return refuse_derivatives(AdjFloat(distance), inputs, space.geometry.comm)

    def at(self, step: int) -> fd.Function:
        """The values on one time step, as a Firedrake Function.

        Parameters
        ----------
        step : int
            The index of the step, from 0. A negative one counts from the end.

        Returns
        -------
        firedrake.Function
            A new P1 function on the model's mesh. It is zero at the vertices outside the source's region or boundary.
        """
        space = self.source_space
        row = range(space.time.steps)[step] % space.rows

        def extract(given: Taped) -> Taped:
            return [space.geometry.function(space.everywhere(given[0].rows[[row]])[0], space.source.name)]

        def insert(duals: Taped) -> Taped:
            entries = np.zeros(space.shape)
            entries[row] = space.restrict(duals[0].dat.data_ro[None])[0]
            return [SourceCofunction.from_entries(self.term, entries)]

        return record_on_first_use(extract([self])[0], AffineBlock(extract, extract, insert), [Snapshot(self)])

    def sample(self, positions: Iterable[ArrayLike]) -> np.ndarray:
        """The function's values at some points, without the source's factor.

        Parameters
        ----------
        positions : iterable of array_like
            The coordinates of each point, in m. The points should lie in the source's region or on its boundary.

        Returns
        -------
        numpy.ndarray
            A row for each step and a column for each point.
        """
        space = self.source_space
        outputs = ObservationMatrix.at_points(space.geometry, dict(enumerate(positions)), "point")
        per_step = np.broadcast_to(self.rows, (space.time.steps, self.rows.shape[1]))
        return outputs.combine(space.everywhere(per_step)[:, outputs.local])

    def power(self) -> np.ndarray:
        """The integral of factor × control over the source's region or boundary, on each step.

        A factor that depends on the temperature is evaluated with the state of the solution that this function is part
        of. If there is no such solution, the state is computed with this as the only sought source.

        Returns
        -------
        numpy.ndarray
            The power on each step, in W.
        """
        term = self.term
        if term.depends_on_temperature and not term.is_linearised_at(self.rows):
            (term,) = linearised_at(term.solver, [term], [self.rows])[1]
        return term.load_operator.power(self.rows)

    def from_functions(self, functions: Sequence[fd.Function]) -> "SourceFunction":
        """Make another function in the same space from Firedrake Functions. This operation is taped.

        Parameters
        ----------
        functions : sequence of firedrake.Function
            P1 functions on the model's mesh: one for each step, or just one if the source varies in space only.

        Returns
        -------
        SourceFunction
            The function with their values in the source's region or on its boundary.

        Raises
        ------
        InputError
            If the source does not vary in all directions of space, or the functions are not of that number and kind.
        """
        space = self.source_space
        if space.replicated or len(functions) != space.rows:
            raise InputError(
                f"this needs a source that varies in space, without `along`, and {space.rows} function(s)."
            )
        like_the_state = space.geometry.mesh, space.geometry.space.ufl_element()  # as a vector's component can be
        if any((function.function_space().mesh(), function.ufl_element()) != like_the_state for function in functions):
            raise InputError("the functions must be P1 on the model's mesh.")

        def stack(given: Taped) -> Taped:
            zero = np.zeros(space.shape[1])
            rows = [zero if f is None else f.dat.data_ro[space.patch.local] for f in given]
            return [self.from_rows(self.term, np.array(rows))]

        def unstack(duals: Taped) -> Taped:
            parts = [fd.Cofunction(function.function_space().dual()) for function in functions]
            for part, row in zip(parts, duals[0].entries()):
                part.dat.data[space.patch.local] = row
            return parts

        return record(AffineBlock(stack, stack, unstack), *functions)[0]

    def _term_in(self, solver: ForwardSolver) -> SourceTerm:
        """This source's term in the equation of any model on the same mesh."""
        if solver.equation is self.term.solver.equation:
            return self.term
        space = self.source_space
        if solver.geometry is not space.geometry:
            space = SourceSpace(solver.geometry, solver.time, space.source)
        return SourceTerm(space, solver)

    def load_terms(self, solver: ForwardSolver) -> list[LoadTerm]:
        """The load terms that add this source to each step of a linear model, which need not be its own."""
        term = self._term_in(solver)
        return term.load_operator.load_terms(self.rows_in(term.space))

    def steady_start_load(self, solver: ForwardSolver) -> tuple[str, KnownSource]:
        """The source's name, and the load that its prior gives to the steady initial state of the solver's model."""
        term = self._term_in(solver)
        return steady_start_load_of(term.space, own_prior(term))

    def active(self, solver: ForwardSolver) -> ActiveSource:
        term = self._term_in(solver)
        return term.active(self.rows_in(term.space))

    def _ad_dot(self, other: SourceVector, options: object = None) -> float:
        if isinstance(other, SourceCofunction):
            return other(self)
        return self.source_space.inner(self.rows, other.rows_in(self.source_space))

    def _ad_init_zero(self, dual: bool = False) -> SourceVector:
        kind = SourceCofunction if dual else SourceFunction
        return kind.from_rows(self.term, np.zeros(self.source_space.shape))

    def _ad_convert_riesz(self, value: SourceCofunction, riesz_map: str | None = None) -> "SourceFunction":
        gradient = value.in_space_of(self.term).riesz_representation(riesz_map)
        gradient._is_gradient = riesz_map != "l2"
        return gradient

    @staticmethod
    def _ad_to_list(function: "SourceFunction") -> list[float]:
        # SciPy's line searches pair gradients with steps by the dot product, so a gradient goes to them
        # as the partial derivatives that it represents.
        space = function.source_space
        rows = function.rows
        listed = SourceCofunction.from_rows(function.term, rows).entries() if function._is_gradient else rows
        return space.gather(listed).ravel().tolist()

    @staticmethod
    def _ad_assign_numpy(target: "SourceFunction", array: np.ndarray, offset: int) -> tuple["SourceFunction", int]:
        space = target.source_space
        end = offset + target.source_space.size
        target.rows = np.reshape(array[offset:end], (space.rows, -1))[:, space.mine]
        return target, end


def _sum_block(term: SourceTerm, summands: Sequence[SourceFunction]) -> AffineBlock:
    """The tape's block that adds functions like these, and gives the sum in this term's space."""
    own_terms = [summand.term for summand in summands]

    def add(given: Taped) -> Taped:
        first, *others = (summand.rows_in(term.space) for summand in given if summand is not None)
        return [SourceFunction.from_rows(term, sum(others, first) if others else first.copy())]

    return AffineBlock(add, add, lambda duals: [duals[0].in_space_of(own) for own in own_terms])


def rows_of(value: Value | SourceFunction, term: SourceTerm) -> np.ndarray:
    """A new array of a source's values, from any of the ways to give them."""
    space = term.space
    if isinstance(value, SourceFunction):
        return value.rows_in(space).copy()
    if isinstance(value, np.ndarray) and value.ndim:
        squeezed = tuple(length for length in space.shape if length != 1)
        if np.squeeze(value).shape != squeezed or not np.isfinite(value).all():
            raise InputError(f"an array must be finite and have {space.shape[0]} × {space.shape[1]} values.")
        return np.array(value, float).reshape(space.shape)
    return term.interpolate(value)


def own_prior(term: SourceTerm) -> Expr | np.ndarray:
    """A copy of a source's prior that the caller cannot change: its expression, or else its values."""
    space = term.space
    prior = space.source.prior
    with located(f"the prior of source {space.source.name!r}"):
        if isinstance(prior, SourceFunction) or (isinstance(prior, np.ndarray) and prior.ndim):
            return rows_of(prior, term)
        return Copies(space.geometry.mesh, "").of(prior, differentiable=False)


def steady_start_load_of(space: SourceSpace, prior: Expr | np.ndarray) -> tuple[str, KnownSource]:
    """A sought source's name, and the load that its prior gives to a steady initial state.

    An expression is evaluated at the start time, like every other value. An array gives its values on the first step.
    """
    source = space.source
    if isinstance(prior, np.ndarray):
        prior = space.geometry.function(space.everywhere(prior[:1])[0])
    return source.name, KnownSource(source.factor * prior, region=source.region, boundary=source.boundary)
