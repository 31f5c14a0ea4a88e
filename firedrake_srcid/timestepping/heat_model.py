"""The model that users build, and its state."""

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

from ..common.choices import STEADY, TEMPERATURE_UNITS
from ..common.errors import InputError, require_choice
from ..common.timegrid import TimeGrid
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

    def at_rest(self, solver: ForwardSolver) -> tuple[str, KnownSource]: ...


class HeatModel:
    """capacity (u_t + velocity·∇u) − div(conductivity ∇u) + reaction (u − ambient) = sources, on a Firedrake mesh.

    Values are numbers or UFL expressions, which may hold `t`, `u`, `series` and Parameters. They are copied here, so
    later changes to a Constant or Function do not reach the model. `boundaries` and `regions` are
    keyed by a mesh tag or a tuple of tags; the boundary "all" is whatever the others leave.
    `units` is "C" or "K", and says that all else is in SI.
    `substeps` and `damped_start` are by default chosen so that the answer does not ring.
    """

    @no_annotations
    def __init__(
        self,
        mesh: MeshGeometry,
        time: TimeGrid,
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
        steady = isinstance(initial, str) and initial == STEADY
        if "all" in regions:
            raise InputError("values for all regions are the model's own; regions are keyed by their tags.")
        if steady and any(material.initial is not None for material in regions.values()):
            raise InputError("a model that begins in its steady state cannot have an initial value in a region.")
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
        own = replace(own, initial=0.0 if steady else initial)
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
        """The state under the model's known sources and these: SourceFunctions, or values for the whole body.

        A steady start has each SourceFunction's source at its prior, as it has in a solve.
        """
        solver = self._solver_without_ringing
        if solver.equation.resting is not None:
            solver = solver.with_priors(
                dict(source.at_rest(solver) for source in sources if isinstance(source, Heating))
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
        state = State(self, solver.stepper.history(load_terms))
        state.untaped = self.untaped_with(sources, "a state from `simulate`")
        return state

    def untaped_with(self, sources: Sequence[object], role: str) -> list[Input]:
        """All on the caller's tape that a state depends on."""
        variables = [Input(snapshot, role) for snapshot in self.variables.values()]
        return [*self.untaped, *variables, *inputs_in(sources, role)]


def _in_whole_body(value: Value, solver: ForwardSolver) -> ActiveSource:
    bound_factor = solver.equation.place(KnownSource(value), Copies(solver.geometry.mesh, "").of(value))
    return ActiveSource(bound_factor, slice(None), np.ones((1, 1)))


def _undecided_stepping(scheme: str, substeps: int | None, damped_start: bool | None) -> set[str]:
    if substeps is not None and not (isinstance(substeps, Integral) and int(substeps) >= 1):
        raise InputError(f"substeps must be a whole number of at least 1, not {substeps!r}.")
    if scheme == "paper" and (damped_start or substeps not in (None, 1)):
        raise InputError("the paper's scheme has no substeps and no damped start; use 'midpoint'.")
    if scheme == "paper" or substeps == 1:
        return set()
    return {name for name, given in (("substeps", substeps), ("damped", damped_start)) if given is None}


class State:
    """The state at every time level. `values` has a row per level and this rank's vertex values."""

    def __init__(self, model: HeatModel, values: np.ndarray) -> None:
        self.model = model
        self.values = values
        self.untaped: list[Input] = []

    def at(self, level: int) -> fd.Function:
        """A new Firedrake Function with the state at `model.time.levels[level]`."""
        return refuse_derivatives_on_use(self.model.geometry.function(self.values[level], "state"), self.untaped)

    def sample(self, positions: Iterable[ArrayLike]) -> np.ndarray:
        """The state at some points: a row per level, a column per point, the same on every rank."""
        outputs = ObservationMatrix.at_points(self.model.geometry, dict(enumerate(positions)), "point")
        return outputs.combine(self.values[:, outputs.local])
