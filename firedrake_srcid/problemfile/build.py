"""The objects of the Python API that a checked problem file describes."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import firedrake as fd
import numpy as np
import ufl
from firedrake.mesh import plex_from_cell_list

from ..errors import InputError
from ..forward.description import Boundary, KnownSource, Material, Source
from ..forward.linear import LinearOptions
from ..forward.model import HeatModel
from ..forward.signals import series, t
from ..inverse.problem import InverseProblem
from ..observations.field import BoundaryField
from ..observations.sensors import Sensor
from ..readers.expressions import ARITHMETIC, COMPARISONS, ONE_ARGUMENT
from ..readers.meshes.body import Body
from .case import Case, Values
from .values import Series


def _as_number(test: Callable[..., Any]) -> Callable[..., Any]:
    return lambda a, b: ufl.conditional(test(a, b), 1.0, 0.0)


def _power(base: Any, exponent: Any) -> Any:
    return base ** (float(exponent) if isinstance(exponent, fd.Constant) else exponent)


UFL: dict[str, Callable[..., Any]] = {
    **{name: getattr(ufl, name) for name in (*ONE_ARGUMENT, "sign", "atan2") if name not in ("log", "abs")},
    **{name: _as_number(getattr(ufl, name)) for name in COMPARISONS},
    **ARITHMETIC,
    "and": _as_number(lambda a, b: ufl.And(ufl.ne(a, 0), ufl.ne(b, 0))),
    "or": _as_number(lambda a, b: ufl.Or(ufl.ne(a, 0), ufl.ne(b, 0))),
    "not": lambda a: ufl.conditional(ufl.eq(a, 0), 1.0, 0.0),
    "where": lambda test, a, b: ufl.conditional(ufl.ne(test, 0), a, b),
    "erf": lambda a: ufl.erf(ufl.variable(a)),  # UFL would take the symbol t for a literal
    "log": ufl.ln, "min": ufl.min_value, "max": ufl.max_value, "pow": _power, "number": fd.Constant,
}  # fmt: skip


def firedrake_mesh(body: Body) -> Any:
    comm = fd.COMM_WORLD
    if len(body.cells) < comm.size:
        raise InputError(f"the mesh has {len(body.cells)} cell(s), too few for {comm.size} ranks.")
    plex = plex_from_cell_list(body.dimension, body.cells, body.points, comm)
    plex.createLabel("Cell Sets")
    plex.createLabel("Face Sets")
    if comm.rank == 0:  # the others get their share when Firedrake distributes the mesh
        for cell, tag in enumerate(body.regions.item_tags.tolist()):
            plex.setLabelValue("Cell Sets", cell, tag)
        for vertices, tag in zip((body.facets + len(body.cells)).tolist(), body.boundaries.item_tags.tolist()):
            plex.setLabelValue("Face Sets", vertices[0] if body.dimension == 1 else plex.getFullJoin(vertices)[0], tag)
    return fd.Mesh(plex, comm=comm)


class Built:
    def __init__(self, case: Case) -> None:
        self.case, self.mesh = case, firedrake_mesh(case.body)
        self._variables = {"t": t, **dict(zip("xyz", fd.SpatialCoordinate(self.mesh)))}
        self.sources = {keys.name: (keys, self._in_ufl(values)) for keys, values in zip(case.keys.source, case.sources)}

    def _in_ufl(self, values: Values) -> Values:
        def convert(value: Any) -> Any:
            if isinstance(value, list):
                return [convert(entry) for entry in value]
            if isinstance(value, Series):
                return series(value.times, value.values)
            return value.build(self._variables, UFL)

        return {key: value if key in ("region", "boundary") else convert(value) for key, value in values.items()}

    def placed(self, name: str, varies: str) -> Source:
        """A source with its place and factor only."""
        values = self.sources[name][1]
        return Source(
            name,
            varies=varies,
            **{key: values[key] for key in ("factor", "region", "boundary") if key in values},
        )

    @cached_property
    def model(self) -> HeatModel:
        case, keys = self.case, self.case.keys
        known = [
            KnownSource(
                values.get("factor", 1) * values["exact"],
                region=values.get("region"),
                boundary=values.get("boundary"),
            )
            for source, values in self.sources.values()
            if source.known or case.simulating
        ]
        return HeatModel(
            self.mesh,
            case.grid,
            **self._in_ufl(case.material),
            regions={tags: Material(**self._in_ufl(values)) for tags, values in case.regions.items()},
            boundaries={tags: Boundary(**self._in_ufl(values)) for tags, values in case.boundaries.items()},
            known_sources=known,
            scheme=keys.time.scheme,
            symmetry=keys.mesh.symmetry,
            extent=keys.mesh.extent,
            linear=LinearOptions(keys.solver.linear, keys.solver.petsc),
        )

    def _data(self) -> BoundaryField | list[Sensor]:
        data, readings = self.case.keys.data, self.case.readings
        assert data is not None
        if data.boundary:
            boundary = self.case.data_boundary or "all"
            return BoundaryField(
                readings.times,
                readings.points,
                readings.values,
                boundary=boundary,
                between=data.between,
                noise=data.noise,
            )
        return [
            Sensor(
                name,
                np.array(sensor.position),
                readings.times,
                values,
                noise=sensor.noise or data.noise,
                offset=sensor.offset,
            )
            for (name, sensor), values in zip(data.sensors.items(), readings.values.T)
        ]

    @cached_property
    def problem(self) -> InverseProblem:
        keys = self.case.keys
        sought = [
            Source(
                name,
                varies=source.varies,
                bounds=(source.bounds[0], source.bounds[1]) if source.bounds else None,
                balance=source.balance,
                **{key: value for key, value in values.items() if key != "exact"},
            )
            for name, (source, values) in self.sources.items()
            if not source.known
        ]
        solver = keys.solver
        return InverseProblem(
            self.model,
            self._data(),
            sought,
            probes=keys.probes,
            gradient=solver.gradient,
            convolution=solver.convolution,
        )
