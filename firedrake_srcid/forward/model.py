"""The model that users build, and its state."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from copy import copy
from dataclasses import replace
from functools import cached_property
from numbers import Integral
from typing import Protocol, runtime_checkable

import firedrake as fd
import numpy as np
from firedrake.mesh import MeshGeometry
from numpy.typing import ArrayLike
from pyadjoint import no_annotations

from ..choices import STEADY, TEMPERATURE_UNITS
from ..errors import InputError, require_choice
from ..timegrid import TimeGrid
from ..untaped import Input, inputs_in, refuse_derivatives_on_use
from .channels import Channels
from .couplings import Feed
from .description import Boundary, KnownSource, Material, Physics, given
from .equation import Discretisation, Equation, Placed
from .geometry import Geometry, Tags
from .linear import LinearOptions
from .march import March
from .nodes import Nodes
from .parameters import Setting
from .reduced import Reduced, Stepper
from .ringing import needed_substeps, start_rings, switched_loads
from .stages import Stepping
from .start import Start
from .tally import Tally
from .trajectory import Acting, Trajectory
from .values import Copies, Value


@runtime_checkable
class Heating(Protocol):
    """A source that knows its own place and factor, as a SourceFunction does."""

    def feeds(self, model: "HeatModel") -> list[Feed]: ...

    def acting(self, model: "HeatModel") -> Acting: ...

    def at_rest(self, model: "HeatModel") -> tuple[str, KnownSource]: ...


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
        regions, steady = regions or {}, isinstance(initial, str) and initial == STEADY
        if "all" in regions:
            raise InputError("values for all regions are the model's own; regions are keyed by their tags.")
        if steady and any(material.initial is not None for material in regions.values()):
            raise InputError("a model that begins in its steady state cannot have an initial value in a region.")
        if units is not None:
            require_choice(units, TEMPERATURE_UNITS, "unit of temperature")
        self.mesh, self.time, self.linear, self.units = mesh, time, linear or LinearOptions(), units
        self.geometry = Geometry(mesh, symmetry, extent)
        own = Material(
            capacity=capacity, conductivity=conductivity, reaction=reaction, ambient=ambient, velocity=velocity
        )
        own = replace(own, initial=0.0 if steady else initial)
        copies = Copies(mesh, "a value of the model")
        known = [replace(source, value=copies.of(source.value)) for source in known_sources]
        self.physics = Physics(
            {tags: copies.of_all(given(material)) for tags, material in {"all": own, **regions}.items()},
            {tags: copies.of_all(given(boundary)) for tags, boundary in (boundaries or {}).items()},
            known,
            resting=known if steady else None,
            absolute_zero={"K": 0.0, "C": -273.15}.get(units or ""),
        )
        self._open_choices = _open_choices(scheme, substeps, damped_start)
        stepping = Stepping(int(substeps or 1), bool(damped_start))
        self.equation = Equation(Discretisation(Nodes(self.geometry), time, scheme, stepping), self.physics, {})
        self.notes: list[str] = []
        self._acting: Sequence[Acting] = ()
        self.tally = Tally(time.steps, len(self.geometry.points))
        self.variables = copies.variables
        self.untaped = [*copies.untaped, *inputs_in([mesh, extent, time], "the model's mesh, extent or steps")]

    @no_annotations
    def _with(self, physics: Physics, setting: Setting, discretisation: Discretisation) -> "HeatModel":
        made = copy(self)
        for cached in ("start", "march", "reduced", "_calm"):
            vars(made).pop(cached, None)
        made._acting = ()
        made.physics, made.time, made.equation = (
            physics,
            discretisation.time,
            Equation(discretisation, physics, setting),
        )
        return made

    def at(self, setting: Setting) -> "HeatModel":
        """The same model with other values of its variables. Those that make no sense raise InputError."""
        return self._with(self.physics, setting, self.equation.discretisation)

    def under(self, sources: Sequence[Acting]) -> "HeatModel":
        """The same model, whose march is linearised about the state under these. They are bound to its equation."""
        made = copy(self)
        for cached in ("march", "reduced", "_calm"):
            vars(made).pop(cached, None)
        made.start, made._acting = self.start, sources
        return made

    def is_nonlinear_under(self, sources: Iterable[Placed]) -> bool:
        return self.equation.nonlinear or any(self.equation.holds_temperature(source.factor) for source in sources)

    def resting_under(self, sources: Sequence[KnownSource]) -> "HeatModel":
        """The same model, with the steady state that it begins in under these sources."""
        physics, equation = replace(self.physics, resting=sources), self.equation
        return self._with(physics, equation.schedule.setting, equation.discretisation)

    def with_priors(self, priors: Mapping[str, KnownSource]) -> "HeatModel":
        """The same model, whose steady start has sought sources of these names at these loads besides all else."""
        if self.physics.resting is None or not priors:
            return self
        physics = replace(self.physics, priors={**self.physics.priors, **priors})
        return self._with(physics, self.equation.schedule.setting, self.equation.discretisation)

    def discretised(self, discretisation: Discretisation) -> "HeatModel":
        made = self._with(self.physics, self.equation.schedule.setting, discretisation)
        made._open_choices = set()
        return made

    @no_annotations
    def without_ringing(
        self, loads: Callable[[], list[np.ndarray]], channels: Channels, noise_share: float = 1.0
    ) -> "HeatModel":
        """With the stepping that the user left open chosen, for these channels and further loads that may switch."""
        given = stepping = self.equation.discretisation.stepping
        notes = []
        if "damped" in self._open_choices and start_rings(self.march):
            stepping = replace(stepping, damped=True)
            notes.append("The first step was damped, since Crank–Nicolson would ring after so sudden a start.")
        if "substeps" in self._open_choices:
            switched = switched_loads(self.march.operators.supply.expansion)
            stepping = replace(
                stepping, substeps=needed_substeps(self.march, [*switched, *loads()], channels, noise_share)
            )
        if stepping.substeps != given.substeps:
            notes.append(f"Each step was taken in {stepping.substeps} substeps, since Crank–Nicolson would ring.")
        if stepping == given:
            made = copy(self)  # which shares the factorisation
            made._open_choices = set()
            vars(made).pop("_calm", None)
            return made
        made = self.discretised(replace(self.equation.discretisation, stepping=stepping))
        made.notes = [" ".join([*notes, "`substeps = 1` turns this off."])]
        return made

    @cached_property
    def _calm(self) -> "HeatModel":
        return self.without_ringing(list, Channels.of_sums(self.geometry, [])) if self._open_choices else self

    @property
    def space(self) -> fd.functionspaceimpl.WithGeometry:
        """The P1 function space of the state."""
        return self.geometry.space

    @cached_property
    def start(self) -> Start:
        return Start(self.equation, self.linear)

    @cached_property
    @no_annotations
    def march(self) -> March:
        nonlinear = self.is_nonlinear_under(source.placed for source in self._acting)
        about = Trajectory(self.start, self.linear, self._acting, self.tally) if nonlinear else None
        return March(self.start, self.linear, self.tally, about)

    @cached_property
    def reduced(self) -> Reduced:
        return Reduced(self.march)

    def stepper(self, may_reduce: bool) -> Stepper:
        return self.reduced if may_reduce else self.march

    def all_notes(self) -> list[str]:
        """What was chosen for it, and which tables its state leaves."""
        return [*self.notes, *(self.march.about.range_notes() if self.march.about else ())]

    @no_annotations
    def simulate(self, *sources: Value | Heating) -> "State":
        """The state under the model's known sources and these: SourceFunctions, or values for the whole body.

        A steady start has each SourceFunction's source at its prior, as it has in a solve.
        """
        model, feeds = self._calm, []
        if self.physics.resting is not None:
            model = model.with_priors(dict(source.at_rest(self) for source in sources if isinstance(source, Heating)))
        acting = [
            source.acting(model) if isinstance(source, Heating) else model._whole_body(source) for source in sources
        ]
        if model.is_nonlinear_under(source.placed for source in acting):
            model = model.under(acting)
        else:
            for source, acts in zip(sources, acting):
                if isinstance(source, Heating):
                    feeds += source.feeds(model)
                else:
                    feeds += model.march.operators.uniform_coupling(acts.placed).feeds()
        state = State(self, model.march.history(feeds))
        state.untaped = self.untaped_with(sources, "a state from `simulate`")
        return state

    def untaped_with(self, sources: Sequence[object], role: str) -> list[Input]:
        """All on the caller's tape that a state depends on."""
        variables = [Input(snapshot, role) for snapshot in self.variables.values()]
        return [*self.untaped, *variables, *inputs_in(sources, role)]

    def _whole_body(self, value: Value) -> Acting:
        placed = self.equation.place(KnownSource(value), Copies(self.mesh, "").of(value))
        return Acting(placed, slice(None), np.ones((1, 1)))


def _open_choices(scheme: str, substeps: int | None, damped_start: bool | None) -> set[str]:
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
        self.model, self.values = model, values
        self.untaped: list[Input] = []

    def at(self, level: int) -> fd.Function:
        """A new Firedrake Function with the state at `model.time.levels[level]`."""
        return refuse_derivatives_on_use(self.model.geometry.function(self.values[level], "state"), self.untaped)

    def sample(self, positions: Iterable[ArrayLike]) -> np.ndarray:
        """The state at some points: a row per level, a column per point, the same on every rank."""
        channels = Channels.at_points(self.model.geometry, dict(enumerate(positions)), "point")
        return channels.combine(self.values[:, channels.local])
