"""The forward problem for fixed values of the parameters, with whatever has been factorised for it.

A `ForwardSolver` never changes. Other parameter values, another discretisation or another linearisation point each
give a new one, so nothing that it has cached can go stale.
"""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
from pyadjoint import no_annotations

from ..model.coefficients.parameters import ParameterValues
from ..model.description import KnownSource, Physics
from ..model.equation import BoundFactor, Discretisation, Equation
from ..model.observation_matrix import ObservationMatrix
from .conditions import Conditions
from .counter import SolveCounter
from .linear_solvers import LinearOptions
from .reduced import Reduced, StateSolver
from .ringing import needed_substeps, start_rings, switched_loads
from .stepper import TimeStepper
from .trajectory import ActiveSource, Trajectory


class ForwardSolver:
    """Time stepping and the reduced model for one `Equation`, which is that of `conditions`.

    A nonlinear model is linearised along its state under the known sources and those in `sources`. `notes` tell the
    user what was chosen for the stepping.
    """

    def __init__(
        self,
        conditions: Conditions,
        counter: SolveCounter,
        sources: Sequence[ActiveSource] = (),
        notes: Sequence[str] = (),
    ) -> None:
        self.conditions = conditions
        self.equation = conditions.equation
        self.linear: LinearOptions = conditions.linear
        self.geometry = conditions.geometry
        self.time = conditions.equation.time
        self.counter = counter
        self.notes = list(notes)
        self._sources = sources

    @cached_property
    @no_annotations
    def stepper(self) -> TimeStepper:
        nonlinear = self.is_nonlinear_with(source.bound_factor for source in self._sources)
        trajectory = Trajectory(self.conditions, self.linear, self._sources, self.counter) if nonlinear else None
        return TimeStepper(self.conditions, self.linear, self.counter, trajectory)

    @cached_property
    def reduced(self) -> Reduced:
        return Reduced(self.stepper)

    def state_solver(self, may_reduce: bool) -> StateSolver:
        return self.reduced if may_reduce else self.stepper

    def is_nonlinear_with(self, sources: Iterable[BoundFactor]) -> bool:
        """Whether the equation or the factor of one of these sources depends on the temperature."""
        return self.equation.nonlinear or any(self.equation.depends_on_temperature(source.factor) for source in sources)

    def all_notes(self) -> list[str]:
        """Notes for the user on what was chosen for the stepping, and on each table whose range the state leaves."""
        return [*self.notes, *(self.stepper.trajectory.range_notes() if self.stepper.trajectory else ())]

    @no_annotations
    def _rebuilt(
        self,
        discretisation: Discretisation,
        physics: Physics,
        parameter_values: ParameterValues,
        notes: Sequence[str] = (),
    ) -> "ForwardSolver":
        conditions = Conditions(Equation(discretisation, physics, parameter_values), self.linear)
        return ForwardSolver(conditions, self.counter, notes=[*self.notes, *notes])

    def with_parameters(self, parameter_values: ParameterValues) -> "ForwardSolver":
        """The solver for other values of the parameters. Values that make no physical sense raise InputError."""
        return self._rebuilt(self.equation.discretisation, self.equation.physics, parameter_values)

    def discretised(self, discretisation: Discretisation, notes: Sequence[str] = ()) -> "ForwardSolver":
        return self._rebuilt(discretisation, self.equation.physics, self.equation.schedule.parameter_values, notes)

    def with_priors(self, priors: Mapping[str, KnownSource]) -> "ForwardSolver":
        """The solver whose steady start, if it has one, includes the sought sources of these names at these loads."""
        physics = self.equation.physics
        if physics.resting is None or not priors:
            return self
        physics = replace(physics, priors={**physics.priors, **priors})
        return self._rebuilt(self.equation.discretisation, physics, self.equation.schedule.parameter_values)

    def with_initial(self, values: np.ndarray, notes: Sequence[str]) -> "ForwardSolver":
        """The solver that starts from these values at all points of the mesh."""
        physics = self.equation.physics
        initial = self.geometry.function(values[self.geometry.owned])
        materials = {**physics.materials, "all": {**physics.materials["all"], "initial": initial}}
        physics = replace(physics, materials=materials)
        return self._rebuilt(self.equation.discretisation, physics, self.equation.schedule.parameter_values, notes)

    def linearised_at(self, sources: Sequence[ActiveSource]) -> "ForwardSolver":
        """The solver that is linearised along the state under these sources, which are bound to its equation."""
        return ForwardSolver(self.conditions, self.counter, sources, self.notes)

    @no_annotations
    def without_ringing(
        self,
        undecided: Collection[str],
        loads: Callable[[], list[np.ndarray]],
        outputs: ObservationMatrix,
        noise_share: float = 1.0,
    ) -> "ForwardSolver":
        """A solver with enough damping and substeps that Crank–Nicolson does not ring; this one if it needs no more.

        `undecided` names which of "damped" and "substeps" the user has left open. `loads` gives the sought sources'
        load vectors, whose response must be right at these outputs. `noise_share` is the noise divided by the range of
        the readings.
        """
        given = self.equation.discretisation.stepping
        stepping = given
        notes = []
        if "damped" in undecided and start_rings(self.stepper):
            stepping = replace(stepping, damped=True)
            notes.append("The first step was damped, since Crank–Nicolson would ring after so sudden a start.")
        if "substeps" in undecided:
            switching = [*switched_loads(self.stepper.matrices.known_load.expansion), *loads()]
            stepping = replace(stepping, substeps=needed_substeps(self.stepper, switching, outputs, noise_share))
        if stepping.substeps != given.substeps:
            notes.append(f"Each step was taken in {stepping.substeps} substeps, since Crank–Nicolson would ring.")
        if stepping == given:
            return self
        note = " ".join([*notes, "`substeps = 1` turns this off."])
        return self.discretised(replace(self.equation.discretisation, stepping=stepping), [note])
