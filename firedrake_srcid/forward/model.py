"""The model that users build, and its state."""

from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import Protocol, runtime_checkable

import firedrake as fd
import numpy as np
from firedrake.mesh import MeshGeometry
from numpy.typing import ArrayLike
from pyadjoint import no_annotations

from ..errors import InputError
from ..timegrid import TimeGrid
from ..untaped import Input, inputs_in, refuse_derivatives_on_use
from .channels import Channels
from .couplings import Feed
from .description import Boundary, KnownSource, Material
from .equation import Equation
from .geometry import Geometry, Tags
from .linear import LinearOptions
from .march import March
from .signals import Value


@runtime_checkable
class Heating(Protocol):
    """A source that knows its own place and factor, as a SourceFunction does."""

    def feeds(self, model: "HeatModel") -> list[Feed]: ...


class HeatModel:
    """capacity u_t − div(conductivity ∇u) + reaction u = sources, on a Firedrake mesh.

    Values are numbers or UFL expressions, which may hold `t` and `series`. They are copied here, so
    later changes to a Constant or Function do not reach the model. `boundaries` and `regions` are
    keyed by a mesh tag or a tuple of tags; the boundary "all" is whatever the others leave.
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
        initial: Value = 0.0,
        boundaries: Mapping[Tags, Boundary] | None = None,
        regions: Mapping[Tags, Material] | None = None,
        known_sources: Sequence[KnownSource] = (),
        scheme: str = "midpoint",
        symmetry: str | None = None,
        extent: float = 1.0,
        linear: LinearOptions | None = None,
    ) -> None:
        if "all" in (regions or {}):
            raise InputError("values for all regions are the model's own; regions are keyed by their tags.")
        own = Material(capacity=capacity, conductivity=conductivity, reaction=reaction, initial=initial)
        materials: dict[Tags, Material] = {"all": own, **(regions or {})}
        self.mesh, self.time, self.linear = mesh, time, linear or LinearOptions()
        self.geometry = Geometry(mesh, symmetry, extent)
        self.equation = Equation(self.geometry, time, scheme, materials, boundaries or {}, known_sources)
        self.untaped = [
            *inputs_in([materials, boundaries, known_sources], "a value of the model"),
            *inputs_in([mesh, extent, time], "the model's mesh, extent or steps"),
        ]

    @property
    def space(self) -> fd.functionspaceimpl.WithGeometry:
        """The P1 function space of the state."""
        return self.geometry.space

    @cached_property
    def march(self) -> March:
        return March(self.equation, self.linear)

    @no_annotations
    def simulate(self, *sources: Value | Heating) -> "State":
        """The state under the model's known sources and these: SourceFunctions, or values for the whole body."""
        feeds = []
        for source in sources:
            if isinstance(source, Heating):
                feeds += source.feeds(self)
            else:
                placed = self.equation.place(KnownSource(source), source)
                feeds += self.march.operators.uniform_coupling(placed).feeds(np.ones((self.time.steps, 1)))
        state = State(self, self.march.history(feeds))
        state.untaped = [*self.untaped, *inputs_in(sources, "a state from `simulate`")]
        return state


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
