"""The heat equation and its Crank–Nicolson step, in UFL."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from typing import NamedTuple

import firedrake as fd
import numpy as np
import ufl
from ufl import dot, grad
from ufl.core.expr import Expr

from .. import limits
from ..errors import InputError, located, require_choice
from ..timegrid import TimeGrid
from .checks import require_valid
from .description import Boundary, KnownSource, Material, Source
from .geometry import Geometry, Place, Tags
from .nodal import at_vertices, clement, require_finite
from .separation import history
from .signals import Sampling, Schedule, Value

SCHEMES: dict[str, Sampling] = {"midpoint": "mean", "paper": "end"}  # when coefficients are sampled
AT_LEVELS: dict[str, Sampling] = {"initial": "start", "value": "end"}  # what is sampled alike in both
Bound = dict[str, Expr]  # the values that a Material or Boundary gives, by their keys


@dataclass(frozen=True)
class Placed:
    """A known factor in a place."""

    factor: Expr
    place: Place


class FixedValues(NamedTuple):
    """This rank's vertices with a fixed value, and their values at every time level."""

    local: np.ndarray
    values: np.ndarray


class Equation:
    """The forms, initial value and fixed values of a `HeatModel`, with its values bound to its steps.

    `materials` has the model's own under "all", which the others take what they do not set from.
    """

    def __init__(
        self,
        geometry: Geometry,
        time: TimeGrid,
        scheme: str,
        materials: Mapping[Tags, Material],
        boundaries: Mapping[Tags, Boundary],
        known_sources: Sequence[KnownSource],
    ) -> None:
        require_choice(scheme, SCHEMES, "scheme")
        limits.require_size(time.steps, len(geometry.points))
        self.geometry, self.time, self.scheme, self.space = geometry, time, scheme, geometry.space
        self.schedule = Schedule(geometry.mesh, time)
        self._materials: dict[Place, Bound] = {}
        self._open: dict[Place, Bound] = {}
        self._fixed: dict[Place, Bound] = {}
        for place, material in zip(geometry.partition(list(materials), False), materials.values()):
            if place.tags != ():
                self._materials[place] = self._bind(_given(materials["all"]) | _given(material), place)
        for place, boundary in zip(geometry.partition(list(boundaries), True), boundaries.values()):
            if place.tags == ():
                continue
            if boundary.value is None:
                self._open[place] = self._bind(_given(boundary), place)
            else:
                self._fixed[place] = self._bind({"value": boundary.value, "initial": boundary.value}, place)
        self._known = [self.place(source, source.value) for source in known_sources]

    def _bind(self, values: Mapping[str, Value], place: Place) -> Bound:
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
        bound = self.schedule.bind(factor, "mean")
        if bound.ufl_shape:
            raise InputError(f"a source must be a scalar, not a value of shape {bound.ufl_shape}.")
        return Placed(bound, place)

    def storage(self, u: Expr, v: Expr) -> ufl.Form:
        return sum(self.geometry.integral(m["capacity"] * u * v, place) for place, m in self._materials.items())

    def transport(self, u: Expr, v: Expr) -> ufl.Form:
        """The paper's bilinear form a(u, v)."""
        integral, terms = self.geometry.integral, []
        for place, m in self._materials.items():
            terms.append(integral(dot(m["conductivity"] * grad(u), grad(v)) + m["reaction"] * u * v, place))
        for place, b in self._open.items():
            if "transfer" in b:
                terms.append(integral(b["transfer"] * u * v, place))
        return sum(terms)

    def supply(self, v: Expr) -> ufl.Form:
        """All that is given and heats the body: flux, ambient and known sources. 0 if there is none."""
        integral = self.geometry.integral
        terms = [self.heating(source, 1, v) for source in self._known]
        for place, b in self._open.items():
            if "flux" in b:
                terms.append(integral(b["flux"] * v, place))
            if "transfer" in b and "ambient" in b:
                terms.append(integral(b["transfer"] * b["ambient"] * v, place))
        return sum(terms)

    def heating(self, source: Placed, f: Expr, v: Expr) -> ufl.Form:
        return self.geometry.integral(source.factor * f * v, source.place)

    def residual(self, new: Expr, old: Expr, sources: Sequence[tuple[Placed, Expr]]) -> ufl.Form:
        """F(Uⁿ, Uⁿ⁻¹, fⁿ). The schemes differ only in when its coefficients are sampled."""
        v, rate = fd.TestFunction(self.space), fd.Constant(1 / self.time.step)
        heating = self.supply(v) + sum(self.heating(source, f, v) for source, f in sources)
        return self.storage(rate * (new - old), v) + self.transport(0.5 * (new + old), v) - heating

    def _vertices(self, place: Place) -> np.ndarray:
        return self.geometry.local(self.geometry.simplices(place))

    @cached_property
    def fixed(self) -> FixedValues | None:
        if not self._fixed:
            return None
        vertices = [self._vertices(place) for place in self._fixed]
        local = np.unique(np.concatenate(vertices))
        values = np.zeros((self.time.steps + 1, len(local)))
        for mine, bound in zip(vertices, self._fixed.values()):
            columns = np.searchsorted(local, mine)
            values[:1, columns] = at_vertices(bound["initial"], self.geometry, self.schedule, mine, 1)
            values[1:, columns] = at_vertices(bound["value"], self.geometry, self.schedule, mine, self.time.steps)
        return FixedValues(local, require_finite(values, self.geometry, "a boundary's value"))

    @cached_property
    def initial(self) -> np.ndarray:
        total, count = np.zeros((2, len(self.geometry.owned)))
        for place, material in self._materials.items():  # a vertex between regions gets their mean
            local, value = self._vertices(place), material["initial"]
            if self.scheme == "paper" and history(value, self.schedule) is None:
                self.schedule.go_to(0)
                total[local] += clement(value, self.geometry)[local]
            else:
                total[local] += at_vertices(value, self.geometry, self.schedule, local, 1, place)[0]
            count[local] += 1
        values = total / count
        if self.fixed:
            values[self.fixed.local] = self.fixed.values[0]
        return require_finite(values, self.geometry, "the initial value")


def _given(description: Material | Boundary) -> dict[str, Value]:
    values = {field.name: getattr(description, field.name) for field in fields(description)}
    return {name: value for name, value in values.items() if value is not None}
