"""The objects of the Python API that a checked problem file describes."""

from dataclasses import replace

from pyadjoint import no_annotations

from ..forward.description import Boundary, KnownSource, Material, Source
from ..forward.linear import LinearOptions
from ..forward.model import HeatModel
from ..forward.signals import Value
from ..observations.field import BoundaryField
from ..observations.sensors import Sensor
from ..problemfile.checked import CheckedFile, CheckedSource, Values
from ..problemfile.to_firedrake import firedrake_mesh, ufl_value
from .problem import InverseProblem
from .provenance import Provenance, Stated


class Built:
    @no_annotations
    def __init__(self, file: CheckedFile) -> None:
        self.file, self.mesh = file, firedrake_mesh(file.body)
        self._sought: list[Source] = []
        self._stated: dict[str, Stated] = {}
        for checked in file.sources:
            self._add_source(checked)
        self.model = self._model()

    def _in_ufl(self, values: Values) -> dict[str, Value]:
        return {key: ufl_value(value, self.mesh) for key, value in values.items()}

    def _add_source(self, checked: CheckedSource) -> None:
        keys, values = checked.keys, self._in_ufl(checked.values)
        source = Source(
            keys.name,
            varies=keys.varies,
            factor=values.get("factor", 1.0),
            region=checked.region,
            boundary=checked.boundary,
            prior=values.get("prior", 0.0),
            bounds=(keys.bounds[0], keys.bounds[1]) if keys.bounds else None,
            balance=keys.balance,
        )
        self._stated[keys.name] = Stated(replace(source, varies=checked.exact_varies), keys.known, values.get("exact"))
        if not keys.known:
            self._sought.append(source)

    def _model(self) -> HeatModel:
        file, keys = self.file, self.file.keys
        given = [stated for stated in self._stated.values() if stated.known or file.simulating]
        return HeatModel(
            self.mesh,
            file.grid,
            **self._in_ufl(file.material),
            regions={tags: Material(**self._in_ufl(values)) for tags, values in file.regions.items()},
            boundaries={tags: Boundary(**self._in_ufl(values)) for tags, values in file.boundaries.items()},
            known_sources=[KnownSource(s.heating, region=s.source.region, boundary=s.source.boundary) for s in given],
            scheme=keys.time.scheme,
            symmetry=keys.mesh.symmetry,
            extent=keys.mesh.extent,
            linear=LinearOptions(keys.solver.linear, keys.solver.petsc),
        )

    def _data(self) -> BoundaryField | list[Sensor]:
        data, readings = self.file.keys.data, self.file.readings
        assert data is not None
        if readings.points is not None:
            boundary = self.file.data_boundary or "all"
            arrays = readings.times, readings.points, readings.values
            return BoundaryField(*arrays, boundary=boundary, between=data.between, noise=data.noise)
        return [
            Sensor(name, keys.position, readings.times, values, noise=keys.noise or data.noise, offset=keys.offset)
            for (name, keys), values in zip(data.sensors.items(), readings.values.T)
        ]

    def provenance(self) -> Provenance:
        file = self.file
        return Provenance(
            name="/".join(file.path.absolute().parts[-2:]),
            text=file.text,
            notes=file.notes,
            inputs=file.input_hashes,
            protected=file.input_paths,
            fingerprint=file.fingerprint,
            regions=list(file.body.regions.tags),
            boundaries=list(file.body.boundaries.tags),
            sources=self._stated,
            posterior_method=file.keys.uncertainty.method,
            samples=file.keys.uncertainty.samples,
        )

    def inverse_problem(self) -> InverseProblem:
        solver, probes = self.file.keys.solver, self.file.keys.probes
        problem = InverseProblem(
            self.model,
            self._data(),
            self._sought,
            probes=probes,
            gradient=solver.gradient,
            convolution=solver.convolution,
        )
        problem.provenance = self.provenance()
        return problem
