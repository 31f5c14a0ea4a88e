"""The heat equation and its Crank–Nicolson step, in UFL."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import firedrake as fd
import numpy as np
import ufl
from mpi4py import MPI
from ufl import dot, grad

from .. import limits
from ..errors import InputError, located, require_choice
from ..timegrid import TimeGrid
from .description import Boundary, KnownSource, Material, Source
from .geometry import Geometry, Tags
from .linear import LinearOptions
from .nodal import at_vertices, clement, require_finite
from .separation import history
from .signals import Sampling, Schedule, Value

SCHEMES: dict[str, Sampling] = {"midpoint": "mean", "paper": "end"}
Part = tuple[int, ...] | None


@dataclass(frozen=True)
class Placed:
    """A known factor on some cells or outer facets."""

    factor: Any
    tags: Part
    boundary: bool


class Equation:
    """The forms, initial value and fixed values of a `HeatModel`, with its values bound to its steps."""

    def __init__(
        self,
        geometry: Geometry,
        time: TimeGrid,
        scheme: str,
        base: Material,
        regions: Mapping[Any, Material],
        boundaries: Mapping[Any, Boundary],
        known_sources: Sequence[KnownSource],
        linear: LinearOptions,
    ) -> None:
        require_choice(scheme, SCHEMES, "scheme")
        limits.require_size(time.steps, len(geometry.points))
        self.geometry, self.time, self.scheme, self.linear = geometry, time, scheme, linear
        self.space = geometry.space
        self.schedule = Schedule(geometry.mesh, time)
        if "all" in regions:
            raise InputError("values for all regions are the model's own; regions are keyed by their tags.")
        self._materials = [
            (tags, self._bind(material, base))
            for tags, material in zip(geometry.partition(["all", *regions], False), [base, *regions.values()])
            if tags != ()
        ]
        self._boundaries = [
            (tags, self._bind(boundary, Boundary()))
            for tags, boundary in zip(geometry.partition(list(boundaries), True), boundaries.values())
            if tags != ()
        ]
        self._known = [self.place(source, source.value) for source in known_sources]

    def _bind(self, given: Any, defaults: Any) -> Any:
        sampling: dict[str, Sampling] = {"initial": "start", "value": "end"}
        bound = {}
        for name in (field.name for field in fields(given)):
            value = getattr(defaults if getattr(given, name) is None else given, name)
            if value is not None:
                with located(name):
                    bound[name] = self.schedule.bind(value, sampling.get(name, SCHEMES[self.scheme]))
                    self._check(name, bound[name])
        if "value" in bound:
            return _Fixed(bound["value"], self.schedule.bind(given.value, "start"))
        return type(given)(**bound)

    def _check(self, name: str, value: Any) -> None:
        """Refuse a wrong shape, and a wrong sign where it shows without a mesh."""
        dimension = self.geometry.dimension
        if value.ufl_shape not in ([(), (dimension, dimension)] if name == "conductivity" else [()]):
            raise InputError(f"a value of shape {value.ufl_shape} does not fit a {dimension}D mesh.")
        entries = [history(value[index] if index else value, self.schedule) for index in np.ndindex(value.ufl_shape)]
        if isinstance(value, fd.Function) and not value.ufl_shape and value not in self.schedule.tables:
            entries = [np.array([self.geometry.comm.allreduce(value.dat.data_ro.min(initial=np.inf), MPI.MIN)])]
        if any(entry is None for entry in entries):
            return
        size = dimension if value.ufl_shape else 1
        matrices = require_finite(np.array(entries), self.geometry, "it").T.reshape(-1, size, size)
        if not np.allclose(matrices, matrices.transpose(0, 2, 1), rtol=1e-10, atol=0):
            raise InputError("it must be symmetric.")
        lowest = np.linalg.eigvalsh(matrices).min()
        if name in ("capacity", "conductivity") and lowest <= 0:
            raise InputError("it must be positive" + (" definite." if value.ufl_shape else "."))
        if name in ("reaction", "transfer") and lowest < 0:
            raise InputError("it must not be negative.")

    def place(self, source: Source | KnownSource, factor: Value) -> Placed:
        if source.region is not None and source.boundary is not None:
            raise InputError("a source is in a region or on a boundary, not both.")
        on_boundary = source.boundary is not None
        where: Tags = next((tags for tags in (source.boundary, source.region) if tags is not None), "all")
        return Placed(self.schedule.bind(factor, "mean"), self.geometry.resolve(where, on_boundary), on_boundary)

    def storage(self, u: Any, v: Any) -> ufl.Form:
        return sum(self.geometry.integral(m.capacity * u * v, tags) for tags, m in self._materials)

    def transport(self, u: Any, v: Any) -> ufl.Form:
        """The paper's bilinear form a(u, v)."""
        integral = self.geometry.integral
        inside = sum(
            integral(dot(m.conductivity * grad(u), grad(v)) + m.reaction * u * v, tags) for tags, m in self._materials
        )
        return inside + sum(
            integral(b.transfer * u * v, tags, True) for tags, b in self._open() if b.transfer is not None
        )

    def supply(self, v: Any) -> Any:
        """All that is given and heats the body: flux, ambient and known sources. 0 if there is none."""
        integral = self.geometry.integral
        terms = [self.heating(source, 1, v) for source in self._known]
        for tags, b in self._open():
            if b.flux is not None:
                terms.append(integral(b.flux * v, tags, True))
            if b.transfer is not None and b.ambient is not None:
                terms.append(integral(b.transfer * b.ambient * v, tags, True))
        return sum(terms)

    def heating(self, source: Placed, f: Any, v: Any) -> ufl.Form:
        return self.geometry.integral(source.factor * f * v, source.tags, source.boundary)

    def residual(self, new: Any, old: Any, sources: Sequence[tuple[Placed, Any]]) -> ufl.Form:
        """F(Uⁿ, Uⁿ⁻¹, fⁿ). The schemes differ only in when its coefficients are sampled."""
        v, rate = fd.TestFunction(self.space), fd.Constant(1 / self.time.step)
        heating = self.supply(v) + sum(self.heating(source, f, v) for source, f in sources)
        return self.storage(rate * (new - old), v) + self.transport(0.5 * (new + old), v) - heating

    def _open(self) -> Iterator[tuple[Part, Boundary]]:
        return ((tags, b) for tags, b in self._boundaries if isinstance(b, Boundary))

    def _vertices(self, tags: Part, boundary: bool) -> np.ndarray:
        return self.geometry.local(self.geometry.simplices(tags, boundary))

    @cached_property
    def fixed(self) -> tuple[np.ndarray, np.ndarray] | None:
        """This rank's vertices with a fixed value, and their values at every time level."""
        parts = [(self._vertices(tags, True), b) for tags, b in self._boundaries if isinstance(b, _Fixed)]
        if not parts:
            return None
        local = np.unique(np.concatenate([vertices for vertices, _ in parts]))
        values = np.zeros((self.time.steps + 1, len(local)))
        for vertices, fixed in parts:
            columns = np.searchsorted(local, vertices)
            values[:1, columns] = at_vertices(fixed.first, self.geometry, self.schedule, vertices, 1)
            values[1:, columns] = at_vertices(fixed.later, self.geometry, self.schedule, vertices, self.time.steps)
        return local, require_finite(values, self.geometry, "a boundary's value")

    @cached_property
    def initial(self) -> np.ndarray:
        total, count = np.zeros((2, len(self.geometry.owned)))
        for tags, material in self._materials:  # a vertex between regions gets their mean
            local = self._vertices(tags, False)
            if self.scheme == "paper" and history(material.initial, self.schedule) is None:
                self.schedule.go_to(0)
                total[local] += clement(material.initial, self.geometry)[local]
            else:
                total[local] += at_vertices(material.initial, self.geometry, self.schedule, local, 1)[0]
            count[local] += 1
        values = total / count
        if self.fixed:
            values[self.fixed[0]] = self.fixed[1][0]
        return require_finite(values, self.geometry, "the initial value")


@dataclass(frozen=True)
class _Fixed:
    later: Any
    first: Any
