"""The heat equation as users state it, and the temperatures that solve it.

`HeatModel` checks and copies the user's values, and builds the `ForwardSolver` that does the numerical work: P1 finite
elements in space, and Crank–Nicolson in time. `State` is the temperature at every time level.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from numbers import Integral
from typing import Protocol, runtime_checkable

import firedrake as fd
import numpy as np
from firedrake.mesh import MeshGeometry
from numpy.typing import ArrayLike
from pyadjoint import no_annotations

from ..common.choices import FROM_READINGS, STEADY, TEMPERATURE_UNITS
from ..common.errors import InputError, require_choice
from ..common.timegrid import SteadyGrid, TimeGrid
from ..common.untaped import Input, inputs_in, refuse_derivatives_on_use
from ..model.coefficients.values import Copies, Value
from ..model.description import Boundary, KnownSource, Material, Physics, given
from ..model.equation import Discretisation, Equation
from ..model.geometry import Geometry, Tags
from ..model.nodes import Nodes
from ..model.observation_matrix import ObservationMatrix
from ..model.stages import Stepping
from .conditions import Conditions
from .counter import SolveCounter
from .linear_solvers import LinearOptions
from .loads import LoadTerm
from .solver import ForwardSolver
from .trajectory import ActiveSource


@runtime_checkable
class Heating(Protocol):
    """A source that knows its own place and factor, as a SourceFunction does."""

    def load_terms(self, solver: ForwardSolver) -> list[LoadTerm]: ...

    def active(self, solver: ForwardSolver) -> ActiveSource: ...

    def steady_start_load(self, solver: ForwardSolver) -> tuple[str, KnownSource]: ...


class HeatModel:
    """The heat equation on a Firedrake mesh, with its coefficients, conditions and known sources.

        capacity (u_t + velocity·∇u) − div(conductivity ∇u) + reaction (u − ambient) = sources

    It is discretised by P1 finite elements and the Crank–Nicolson scheme. A value is a number or a UFL expression,
    which may depend on the position, `t`, `u`, `series` and Parameters. Values are copied here, so later changes to a
    Constant or Function do not reach the model. Units are given below in SI; without `units`, any consistent set works.

    Parameters
    ----------
    mesh : firedrake mesh
        A mesh of straight simplices, with coordinates in m. It must not be moved afterwards.
    time : TimeGrid or "steady"
        The time steps, in s. With "steady" the equation has no u_t, and no value may depend on the time. Such a model
        has one step of length 1, so a source's total heat equals its power, and both time levels hold the one state.
    capacity : value, default 1
        The volumetric heat capacity, which is density × specific heat, in J/(m³ K). It must be positive.
    conductivity : value, default 1
        The thermal conductivity, in W/(m K): a positive scalar, or a symmetric positive definite tensor.
    reaction : value, default 0
        The coefficient of a heat loss within the body, as along a fin, in W/(m³ K). It must not be negative.
    ambient : value, optional
        The temperature that the reaction pulls towards, in °C or K. By default it is 0.
    velocity : vector value, optional
        The velocity of a flow or of a moving body, in m/s. By default there is no advection.
    initial : value, "steady" or "readings", default 0
        The temperature at the start, in °C or K. "steady" takes the steady state under the values at the start.
        "readings" takes a field through the first readings of the `InverseProblem` that is given this model;
        the bands take that field as exact.
    boundaries : mapping to Boundary, optional
        The boundary conditions, keyed by a mesh tag or a tuple of tags. The key "all" stands for every face that the
        other keys leave. A face without a condition is insulated, as all are by default.
    regions : mapping to Material, optional
        The values that differ in parts of the body, keyed by a mesh tag or a tuple of tags. By default there are none.
    known_sources : sequence of KnownSource, default ()
        The sources that are given, and not sought.
    scheme : {"midpoint", "paper"}, default "midpoint"
        When the coefficients are sampled. "midpoint" takes the middle of each step, and is of second order in time.
        "paper" takes the end of each step and the Clément interpolant of the initial value, and is of first order.
    symmetry : {"cylindrical", "spherical"}, optional
        Makes the first coordinate a radius: "cylindrical" on a 1D or a 2D (r–z) mesh, and "spherical" on a 1D mesh.
        By default the coordinates are Cartesian.
    extent : float, default 1
        The thickness or length (m), or the area (m²), that the mesh leaves out, so that totals are for the whole body.
    linear : LinearOptions, optional
        How the linear system of each step is solved. The default is `LinearOptions()`.
    units : {"C", "K"}, optional
        The unit of temperature. Giving it says that all else is in SI, which radiation needs. By default it is unknown.
    substeps : int, optional
        The number of Crank–Nicolson steps within each step of `time`. By default it is 1, or more where the solution
        would ring, that is, alternate from step to step. The scheme "paper" has no substeps.
    damped_start : bool, optional
        Whether to begin with two implicit Euler half steps (Rannacher's start). By default this is done where the start
        would ring, unless `substeps` is 1. The scheme "paper" has no damped start.

    Attributes
    ----------
    mesh : firedrake mesh
        The mesh that was given.
    time : TimeGrid
        The time steps that were given.
    space : firedrake function space
        The P1 function space of the state.

    Raises
    ------
    InputError
        If a value makes no physical sense, the mesh lacks a tag, or the arguments contradict each other.

    Examples
    --------
    A rod whose ends are held at 20 and at 100 has a linear steady state.

    >>> ends = {1: srcid.Boundary(value=20.0), 2: srcid.Boundary(value=100.0)}
    >>> model = srcid.HeatModel(fd.UnitIntervalMesh(10), srcid.TimeGrid(1.0, 10), boundaries=ends, initial="steady")
    >>> model.simulate().sample([[0.25], [0.5]])[-1].round(3).tolist()
    [40.0, 60.0]
    """

    @no_annotations
    def __init__(
        self,
        mesh: MeshGeometry,
        time: TimeGrid | str,
        *,
        capacity: Value = 1.0,
        conductivity: Value = 1.0,
        reaction: Value = 0.0,
        ambient: Value | None = None,
        velocity: Value | None = None,
        initial: Value | str = 0.0,
        boundaries: Mapping[Tags, Boundary] | None = None,
        regions: Mapping[Tags, Material] | None = None,
        known_sources: Sequence[KnownSource] = (),
        scheme: str = "midpoint",
        symmetry: str | None = None,
        extent: float = 1.0,
        linear: LinearOptions | None = None,
        units: str | None = None,
        substeps: int | None = None,
        damped_start: bool | None = None,
    ) -> None:
        regions = regions or {}
        if isinstance(time, str):
            require_choice(time, [STEADY], "time, other than a TimeGrid,")
            time = SteadyGrid()
        start = initial if isinstance(initial, str) else None
        if start not in (None, STEADY, FROM_READINGS):
            raise InputError(
                f"the initial value {start!r} is neither a number, a UFL expression, {STEADY!r} nor {FROM_READINGS!r}."
            )
        steady = start == STEADY and not time.is_steady
        self.starts_from_readings = start == FROM_READINGS and not time.is_steady
        if "all" in regions:
            raise InputError("values for all regions are the model's own; regions are keyed by their tags.")
        if start and any(material.initial is not None for material in regions.values()):
            begins = "in its steady state" if start == STEADY else "from the readings"
            raise InputError(f"a model that begins {begins} cannot have an initial value in a region.")
        if units is not None:
            require_choice(units, TEMPERATURE_UNITS, "unit of temperature")
        self.mesh = mesh
        self.time = time
        self.linear = linear or LinearOptions()
        self.units = units
        self.geometry = Geometry(mesh, symmetry, extent)
        own = Material(
            capacity=capacity, conductivity=conductivity, reaction=reaction, ambient=ambient, velocity=velocity
        )
        own = replace(own, initial=0.0 if start else initial)
        copies = Copies(mesh, "a value of the model")
        known = [source.copied(copies.of) for source in known_sources]
        physics = Physics(
            {tags: copies.of_all(given(material)) for tags, material in {"all": own, **regions}.items()},
            {tags: copies.of_all(given(boundary)) for tags, boundary in (boundaries or {}).items()},
            known,
            resting=[source.before_start() for source in known] if steady else None,
            absolute_zero={"K": 0.0, "C": -273.15}.get(units or ""),
        )
        self.undecided_stepping = _undecided_stepping(scheme, substeps, damped_start)
        stepping = Stepping(int(substeps or 1), bool(damped_start))
        if time.is_steady:  # there is nothing to choose
            self.undecided_stepping = set()
            stepping = Stepping()
        equation = Equation(Discretisation(Nodes(self.geometry), time, scheme, stepping), physics, {})
        self.solver = ForwardSolver(
            Conditions(equation, self.linear), SolveCounter(time.steps, len(self.geometry.points))
        )
        self.variables = copies.variables
        self.untaped = [*copies.untaped, *inputs_in([mesh, extent, time], "the model's mesh, extent or steps")]

    @cached_property
    def _solver_without_ringing(self) -> ForwardSolver:
        return self.solver.without_ringing(self.undecided_stepping, list, ObservationMatrix.of_sums(self.geometry, []))

    @property
    def space(self) -> fd.functionspaceimpl.WithGeometry:
        """The P1 function space of the state."""
        return self.geometry.space

    @no_annotations
    def simulate(self, *sources: Value | Heating) -> "State":
        """Solve the forward problem, under the model's known sources and these further ones.

        A steady start takes each SourceFunction's source at its prior, as it does in an inverse solve.

        Parameters
        ----------
        *sources : SourceFunction or value
            A SourceFunction acts in its own place, with its own factor. A value heats the whole body, in W/m³.
            By default only the known sources act.

        Returns
        -------
        State
            The temperature at every time level.
        """
        if self.starts_from_readings:
            raise InputError('with initial = "readings", only an InverseProblem knows the start. State it to simulate.')
        solver = self._solver_without_ringing
        if solver.equation.resting is not None:
            solver = solver.with_priors(
                dict(source.steady_start_load(solver) for source in sources if isinstance(source, Heating))
            )
        active = [
            source.active(solver) if isinstance(source, Heating) else _in_whole_body(source, solver)
            for source in sources
        ]
        load_terms = []
        if solver.is_nonlinear_with(source.bound_factor for source in active):
            solver = solver.linearised_at(active)
        else:
            for source, acts in zip(sources, active):
                if isinstance(source, Heating):
                    load_terms += source.load_terms(solver)
                else:
                    load_terms += solver.stepper.matrices.uniform_load_operator(acts.bound_factor).load_terms()
        state = State(self, solver.stepper.states(load_terms))
        state.untaped = self.untaped_with(sources, "a state from `simulate`")
        return state

    def untaped_with(self, sources: Sequence[object], role: str) -> list[Input]:
        """The inputs on the caller's pyadjoint tape that a state under these sources depends on."""
        variables = [Input(snapshot, role) for snapshot in self.variables.values()]
        return [*self.untaped, *variables, *inputs_in(sources, role)]


def _in_whole_body(value: Value, solver: ForwardSolver) -> ActiveSource:
    bound_factor = solver.equation.place(KnownSource(value), Copies(solver.geometry.mesh, "").of(value))
    return ActiveSource(bound_factor, slice(None), np.ones((1, 1)))


def _undecided_stepping(scheme: str, substeps: int | None, damped_start: bool | None) -> set[str]:
    """Check the options for the stepping, and return which of "substeps" and "damped" are left to be chosen."""
    if substeps is not None and not (isinstance(substeps, Integral) and int(substeps) >= 1):
        raise InputError(f"substeps must be a whole number of at least 1, not {substeps!r}.")
    if scheme == "paper" and (damped_start or substeps not in (None, 1)):
        raise InputError("the paper's scheme has no substeps and no damped start; use 'midpoint'.")
    if scheme == "paper" or substeps == 1:
        return set()
    return {name for name, given in (("substeps", substeps), ("damped", damped_start)) if given is None}


class State:
    """The temperature at every time level, which is the solution of the forward problem.

    `HeatModel.simulate` returns one, and a `Solution` has one as its `state`.

    Parameters
    ----------
    model : HeatModel
        The model whose mesh and time levels the values belong to.
    values : numpy.ndarray
        The temperatures, in °C or K, with a row for each time level and a column for each vertex of this MPI rank.
        They are kept as the attribute `values`.

    Examples
    --------
    An insulated rod with a capacity of 1 warms at the rate of its source.

    >>> model = srcid.HeatModel(fd.UnitIntervalMesh(10), srcid.TimeGrid(1.0, 10), initial=20.0)
    >>> state = model.simulate(5.0)
    >>> state.values.shape
    (11, 11)
    >>> state.sample([[0.5]])[::5, 0].round(3).tolist()
    [20.0, 22.5, 25.0]
    """

    def __init__(self, model: HeatModel, values: np.ndarray) -> None:
        self.model = model
        self.values = values
        self.untaped: list[Input] = []

    def at(self, level: int) -> fd.Function:
        """The state at one time level, as a Firedrake Function.

        Parameters
        ----------
        level : int
            The index of the time in `model.time.levels`. The start is 0, and the end is -1.

        Returns
        -------
        firedrake.Function
            A new Function in `model.space`.
        """
        return refuse_derivatives_on_use(self.model.geometry.function(self.values[level], "state"), self.untaped)

    def sample(self, positions: Iterable[ArrayLike]) -> np.ndarray:
        """The state at some points, at every time level.

        Parameters
        ----------
        positions : iterable of array_like
            The coordinates of each point, in m. The points must lie in the mesh.

        Returns
        -------
        numpy.ndarray
            The temperatures, with a row for each level and a column for each point. They are the same on every rank.
        """
        outputs = ObservationMatrix.at_points(self.model.geometry, dict(enumerate(positions)), "point")
        return outputs.combine(self.values[:, outputs.local])
