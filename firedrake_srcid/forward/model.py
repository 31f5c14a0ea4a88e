"""The model that users build, and its state."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from pyadjoint import no_annotations

from ..timegrid import TimeGrid
from .channels import Channels
from .description import Boundary, KnownSource, Material
from .equation import Equation
from .geometry import Geometry
from .linear import LinearOptions
from .march import March
from .signals import Value


class HeatModel:
    """capacity u_t − div(conductivity ∇u) + reaction u = sources, on a Firedrake mesh.

    Values are numbers or UFL expressions, which may hold `t` and `series`. They are copied here, so
    later changes to a Constant or Function do not reach the model. `boundaries` and `regions` are
    keyed by a mesh tag or a tuple of tags; the boundary "all" is whatever the others leave.
    """

    @no_annotations
    def __init__(
        self,
        mesh: Any,
        time: TimeGrid,
        *,
        capacity: Value = 1.0,
        conductivity: Value = 1.0,
        reaction: Value = 0.0,
        initial: Value = 0.0,
        boundaries: Mapping[Any, Boundary] | None = None,
        regions: Mapping[Any, Material] | None = None,
        known_sources: Sequence[KnownSource] = (),
        scheme: str = "midpoint",
        symmetry: str | None = None,
        extent: float = 1.0,
        linear: LinearOptions | None = None,
    ) -> None:
        self.mesh, self.time = mesh, time
        material = Material(capacity=capacity, conductivity=conductivity, reaction=reaction, initial=initial)
        geometry = Geometry(mesh, symmetry, extent)
        self._equation = Equation(
            geometry,
            time,
            scheme,
            material,
            regions or {},
            boundaries or {},
            known_sources,
            linear or LinearOptions(),
        )

    @property
    def space(self) -> Any:
        """The P1 function space of the state."""
        return self._equation.space

    @cached_property
    def _march(self) -> March:
        return March(self._equation)

    @no_annotations
    def simulate(self, *sources: Value) -> "State":
        """The state under the model's known sources and these: SourceFunctions, or values for the whole body."""
        feeds = []
        for source in sources:
            if hasattr(source, "_feeds"):
                feeds += source._feeds(self)
            else:
                placed = self._equation.place(KnownSource(source), source)
                feeds += self._march.operators.uniform_coupling(placed).feeds(np.ones((self.time.steps, 1)))
        return State(self, self._march.history(feeds))


class State:
    """The state at every time level. `values` has a row per level and this rank's vertex values."""

    def __init__(self, model: HeatModel, values: np.ndarray) -> None:
        self.model, self.values = model, values

    def at(self, level: int) -> Any:
        """A new Firedrake Function with the state at `model.time.levels[level]`."""
        return self.model._equation.geometry.function(self.values[level], "state")

    def sample(self, positions: Sequence[Any] | np.ndarray) -> np.ndarray:
        """The state at some points: a row per level, a column per point, the same on every rank."""
        channels = Channels.at_points(self.model._equation.geometry, dict(enumerate(positions)), "point")
        return channels.combine(self.values[:, channels.local])
