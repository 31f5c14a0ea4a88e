"""The heat equation and its Crank–Nicolson step, in UFL."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import firedrake as fd
import numpy as np
import ufl
from ufl import dot, grad
from ufl.core.expr import Expr

from .. import limits
from ..errors import InputError, located, require_choice
from ..timegrid import TimeGrid
from .checks import require_valid
from .description import KnownSource, Physics, Source, Values
from .geometry import Place
from .nodes import Nodes
from .parameters import Setting
from .schedule import Schedule
from .signals import Sampling
from .stages import Stages, Stepping
from .values import Value

SCHEMES: dict[str, Sampling] = {"midpoint": "mean", "paper": "end"}  # when coefficients are sampled
AT_LEVELS: dict[str, Sampling] = {"initial": "start", "value": "end"}  # what is sampled alike in both


@dataclass(frozen=True)
class Placed:
    """A known factor in a place."""

    factor: Expr
    place: Place


@dataclass(frozen=True)
class Discretisation:
    nodes: Nodes
    time: TimeGrid
    scheme: str
    stepping: Stepping


class Equation:
    """The forms of a `HeatModel` in one setting, with its values bound to its steps."""

    def __init__(self, discretisation: Discretisation, physics: Physics, setting: Setting) -> None:
        self.discretisation, self.nodes, self.time = discretisation, discretisation.nodes, discretisation.time
        self.geometry, self.space, self.scheme = self.nodes.geometry, self.nodes.space, discretisation.scheme
        geometry, stepping = self.geometry, discretisation.stepping
        require_choice(self.scheme, SCHEMES, "scheme")
        limits.require_size(self.time.steps * stepping.substeps, len(geometry.points))
        self.stages = Stages(self.time, stepping)
        self.schedule = Schedule(geometry.mesh, self.stages, setting)
        self.share = self.schedule.tabled(self.stages.share) if stepping.damped else 1
        self.gate = self.schedule.tabled(self.stages.gate) if stepping.damped else 1
        self.materials: dict[Place, Values] = {}
        self.fixed: dict[Place, Values] = {}
        self._open: dict[Place, Values] = {}
        materials, boundaries = physics.materials, physics.boundaries
        for place, material in zip(geometry.partition(list(materials), False), materials.values()):
            if place.tags != ():
                self.materials[place] = self._bind(materials["all"] | material, place)
        for place, boundary in zip(geometry.partition(list(boundaries), True), boundaries.values()):
            if place.tags == ():
                continue
            if "value" in boundary:
                self.fixed[place] = self._bind({"value": boundary["value"], "initial": boundary["value"]}, place)
            else:
                self._open[place] = self._bind(boundary, place)
        self._known = [self.place(source, source.value) for source in physics.known]
        self.resting = None if physics.resting is None else [self.place(s, s.value) for s in physics.resting]

    def _bind(self, values: Mapping[str, Value], place: Place) -> Values:
        bound = {}
        for name, value in values.items():
            with located(name):
                bound[name] = self.schedule.bind(value, AT_LEVELS.get(name, SCHEMES[self.scheme]))
                require_valid(name, bound[name], place, self.geometry, self.schedule)
        return bound

    def place(self, source: Source | KnownSource, factor: Value) -> Placed:
        if source.region is not None and source.boundary is not None:
            raise InputError("a source is in a region or on a boundary, not both.")
        if source.boundary is not None:
            place = self.geometry.resolve(source.boundary, True)
        else:
            place = self.geometry.resolve("all" if source.region is None else source.region, False)
        bound = self.schedule.bind(factor, "step" if isinstance(source, Source) else "mean")
        if bound.ufl_shape:
            raise InputError(f"a source must be a scalar, not a value of shape {bound.ufl_shape}.")
        return Placed(bound, place)

    def _with(self, *keys: str) -> list[tuple[Place, Values]]:
        """The regions and the open boundaries that have all of these."""
        everywhere = (self.materials | self._open).items()
        return [(place, values) for place, values in everywhere if all(key in values for key in keys)]

    def storage(self, u: Expr, v: Expr) -> ufl.Form:
        return sum(self.nodes.integral(m["capacity"] * u * v, place) for place, m in self._with("capacity"))

    def transport(self, u: Expr, v: Expr) -> ufl.Form:
        """The paper's bilinear form a(u, v)."""
        integral, terms = self.nodes.integral, []
        for place, m in self.materials.items():
            terms.append(integral(dot(m["conductivity"] * grad(u), grad(v)) + m["reaction"] * u * v, place))
        terms += [integral(b["transfer"] * u * v, place) for place, b in self._with("transfer")]
        return sum(terms)

    def supply(self, v: Expr, known: Sequence[Placed] | None = None) -> ufl.Form:
        """All that is given and heats the body: flux, ambient and known sources. 0 if there is none."""
        integral = self.nodes.integral
        terms = [self.heating(source, 1, v) for source in (self._known if known is None else known)]
        terms += [integral(b["flux"] * v, place) for place, b in self._with("flux")]
        for loss in ("transfer", "reaction"):
            terms += [integral(m[loss] * m["ambient"] * v, place) for place, m in self._with(loss, "ambient")]
        return sum(terms)

    def heating(self, source: Placed, f: Expr, v: Expr) -> ufl.Form:
        return self.nodes.integral(source.factor * f * v, source.place)

    def residual(self, new: Expr, old: Expr, sources: Sequence[tuple[Placed, Expr]]) -> ufl.Form:
        """F(Uⁿ, Uⁿ⁻¹, fⁿ). The schemes differ only in when its coefficients are sampled.

        A stage with the share ½ of a substep is implicit Euler's.
        """
        v, rate, share = fd.TestFunction(self.space), fd.Constant(1 / self.stages.fine.step), self.share
        between = (0.5 * new + (share - 0.5) * old) / share if self.stages.damped else 0.5 * (new + old)
        heating = self.supply(share * v) + sum(self.heating(source, f, self.gate * v) for source, f in sources)
        return self.storage(rate * (new - old), v) + self.transport(between, share * v) - heating

    def steady_residual(self, u: Expr) -> ufl.Form:
        v = fd.TestFunction(self.space)
        return self.transport(u, v) - self.supply(v, self.resting)

    @cached_property
    def fixed_nodes(self) -> np.ndarray | None:
        """This rank's values that are fixed; None if no rank has any."""
        return np.unique(np.concatenate([self.nodes.on(place) for place in self.fixed])) if self.fixed else None
