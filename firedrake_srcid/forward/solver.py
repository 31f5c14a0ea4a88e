"""The forward problem for fixed values of the parameters, with whatever has been factorised for it.

A `ForwardSolver` never changes. Other parameter values, another discretisation or another linearisation point each
give a new one, so nothing that it has cached can go stale.
"""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
from pyadjoint import no_annotations

from .channels import Channels
from .description import KnownSource, Physics
from .equation import Discretisation, Equation, Placed
from .linear import LinearOptions
from .march import March
from .parameters import Setting
from .reduced import Reduced, Stepper
from .ringing import needed_substeps, start_rings, switched_loads
from .start import Start
from .tally import Tally
from .trajectory import Acting, Trajectory


class ForwardSolver:
    """Time stepping and the reduced model for one `Equation`, which `start` holds.

    A nonlinear model is linearised along its state under the known sources and those in `about`. `notes` tell the user
    what was chosen for the stepping.
    """

    def __init__(self, start: Start, tally: Tally, about: Sequence[Acting] = (), notes: Sequence[str] = ()) -> None:
        self.start = start
        self.equation = start.equation
        self.linear: LinearOptions = start.linear
        self.geometry = start.geometry
        self.time = start.equation.time
        self.tally = tally
        self.notes = list(notes)
        self._about = about

    @cached_property
    @no_annotations
    def march(self) -> March:
        nonlinear = self.is_nonlinear_under(source.placed for source in self._about)
        trajectory = Trajectory(self.start, self.linear, self._about, self.tally) if nonlinear else None
        return March(self.start, self.linear, self.tally, trajectory)

    @cached_property
    def reduced(self) -> Reduced:
        return Reduced(self.march)

    def stepper(self, may_reduce: bool) -> Stepper:
        return self.reduced if may_reduce else self.march

    def is_nonlinear_under(self, sources: Iterable[Placed]) -> bool:
        """Whether the equation or the factor of one of these sources depends on the temperature."""
        return self.equation.nonlinear or any(self.equation.holds_temperature(source.factor) for source in sources)

    def all_notes(self) -> list[str]:
        """What was chosen for the stepping, and which tables' ranges the state leaves."""
        return [*self.notes, *(self.march.about.range_notes() if self.march.about else ())]

    @no_annotations
    def _rebuilt(
        self, discretisation: Discretisation, physics: Physics, setting: Setting, notes: Sequence[str] = ()
    ) -> "ForwardSolver":
        start = Start(Equation(discretisation, physics, setting), self.linear)
        return ForwardSolver(start, self.tally, notes=[*self.notes, *notes])

    def with_parameters(self, setting: Setting) -> "ForwardSolver":
        """The solver for other values of the parameters. Values that make no physical sense raise InputError."""
        return self._rebuilt(self.equation.discretisation, self.equation.physics, setting)

    def discretised(self, discretisation: Discretisation, notes: Sequence[str] = ()) -> "ForwardSolver":
        return self._rebuilt(discretisation, self.equation.physics, self.equation.schedule.setting, notes)

    def with_priors(self, priors: Mapping[str, KnownSource]) -> "ForwardSolver":
        """The solver whose steady start, if it has one, includes the sought sources of these names at these loads."""
        physics = self.equation.physics
        if physics.resting is None or not priors:
            return self
        physics = replace(physics, priors={**physics.priors, **priors})
        return self._rebuilt(self.equation.discretisation, physics, self.equation.schedule.setting)

    def linearised_at(self, sources: Sequence[Acting]) -> "ForwardSolver":
        """The solver that is linearised along the state under these sources, which are bound to its equation."""
        return ForwardSolver(self.start, self.tally, sources, self.notes)

    @no_annotations
    def without_ringing(
        self,
        undecided: Collection[str],
        loads: Callable[[], list[np.ndarray]],
        channels: Channels,
        noise_share: float = 1.0,
    ) -> "ForwardSolver":
        """The solver with enough damping and substeps that Crank–Nicolson does not ring; this one if it does not.

        `undecided` names what the user has left open, of "damped" and "substeps". `loads` gives the sought sources'
        load vectors, whose response must be right at these outputs. `noise_share` is the noise over the readings' range.
        """
        given = self.equation.discretisation.stepping
        stepping = given
        notes = []
        if "damped" in undecided and start_rings(self.march):
            stepping = replace(stepping, damped=True)
            notes.append("The first step was damped, since Crank–Nicolson would ring after so sudden a start.")
        if "substeps" in undecided:
            switching = [*switched_loads(self.march.operators.supply.expansion), *loads()]
            stepping = replace(stepping, substeps=needed_substeps(self.march, switching, channels, noise_share))
        if stepping.substeps != given.substeps:
            notes.append(f"Each step was taken in {stepping.substeps} substeps, since Crank–Nicolson would ring.")
        if stepping == given:
            return self
        note = " ".join([*notes, "`substeps = 1` turns this off."])
        return self.discretised(replace(self.equation.discretisation, stepping=stepping), [note])
