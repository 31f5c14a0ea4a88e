"""Turns a checked problem file into the objects of the Python API.

The file's expressions become UFL, and its tables become a `HeatModel`, `Source`s, `Sensor`s or a `BoundaryField`,
and from these an `InverseProblem` or a `Plan`. A history is a source that varies in time only.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from firedrake.mesh import MeshGeometry
from pyadjoint import no_annotations

from ..common.choices import FROM_READINGS, IN_TIME, STEADY
from ..common.errors import InputError
from ..common.progress import Monitor
from ..controls.spaces import SourceSpace
from ..controls.terms import SourceTerm
from ..io.problemfile.checked import CheckedFile, CheckedSource, Values
from ..io.problemfile.histories import as_sought_history
from ..io.problemfile.to_firedrake import Symbols
from ..model.coefficients.values import Value
from ..model.description import Boundary, Material, Source
from ..model.observation_matrix import ObservationMatrix
from ..observations.field import BoundaryField
from ..observations.films.film import PointReadings
from ..observations.mounting import Sensor
from ..operators.experiment_setup import Data
from ..timestepping.heat_model import HeatModel
from ..timestepping.linear_solvers import LinearOptions
from ..timestepping.solver import ForwardSolver
from .planning import Plan, plan_sensors
from .problem import InverseProblem
from .provenance import Provenance, StatedSource


def _term(source: Source, solver: ForwardSolver) -> SourceTerm:
    return SourceTerm(SourceSpace(solver.geometry, solver.time, source), solver)


class ProblemObjects:
    """The model and sources of a problem file on its mesh, from which its inverse problem, plan or simulation is made.

    To check a calibration, the parameters in `constants` are fixed at those values, and the known source with the name
    `withheld` is sought. Its true history is then `withheld_history`.
    """

    @no_annotations
    def __init__(
        self,
        file: CheckedFile,
        mesh: MeshGeometry,
        constants: Mapping[str, float] | None = None,
        withheld: str | None = None,
    ) -> None:
        self.file = file
        self.mesh = mesh
        self.symbols = Symbols(file.scope, mesh, file.grid, constants)
        self._sought: list[Source] = []
        self._stated: dict[str, StatedSource] = {}
        for checked in file.sources:
            if checked.keys.name == withheld:
                checked = as_sought_history(checked, file.grid, file.keys.model.initial == STEADY)
                self.withheld_history = self.symbols.value(checked.values["exact"])
            self._add_source(checked)
        self.model = self._model(file.simulating)

    def _in_ufl(self, values: Values) -> dict[str, Value]:
        return {key: self.symbols.value(value) for key, value in values.items()}

    def _add_source(self, checked: CheckedSource) -> None:
        keys = checked.keys
        values = self._in_ufl(checked.values)
        source = Source(
            keys.name,
            varies=keys.varies,
            factor=values.get("factor", 1.0),
            region=checked.region,
            boundary=checked.boundary,
            prior=values.get("prior", 0.0),
            bounds=(keys.bounds[0], keys.bounds[1]) if keys.bounds else None,
            balance=keys.balance,
            penalty=keys.penalty,
            along=keys.along,
        )
        self._stated[keys.name] = StatedSource(
            replace(source, varies=checked.exact_varies, along=None), keys.known, values.get("exact")
        )
        if not keys.known:
            self._sought.append(source)

    def _model(self, with_sought: bool) -> HeatModel:
        """The heat model with the known sources and, if `with_sought`, the sought ones at their exact values."""
        file = self.file
        keys = self.file.keys
        given = [stated for stated in self._stated.values() if stated.known or with_sought]
        material = self._in_ufl(file.material)
        if keys.model.initial in (STEADY, FROM_READINGS):
            material["initial"] = keys.model.initial
        return HeatModel(
            self.mesh,
            file.grid,
            **material,
            regions={tags: Material(**self._in_ufl(values)) for tags, values in file.regions.items()},
            boundaries={tags: Boundary(**self._in_ufl(values)) for tags, values in file.boundaries.items()},
            known_sources=[stated.to_simulate() for stated in given],
            scheme=keys.time.scheme,
            symmetry=keys.mesh.symmetry,
            extent=keys.mesh.extent,
            linear=LinearOptions(keys.solver.linear, keys.solver.petsc, keys.solver.memory),
            units=file.units,
            substeps=keys.time.substeps,
            damped_start=keys.time.damped_start,
        )

    def solver_to_simulate(self, outputs: ObservationMatrix) -> ForwardSolver:
        """The model's solver, with the substeps and damped start that an inversion of these outputs would choose."""
        solver = self.model.solver
        if self.model.starts_from_readings:
            raise InputError('model.initial: a simulation cannot start from "readings". State the initial value.')

        def loads() -> list[np.ndarray]:
            terms = [_term(source, solver) for source in self._sought if source.varies in IN_TIME]
            return [load for term in terms for load in term.load_operator.loads()]

        return solver.without_ringing(self.model.undecided_stepping, loads, outputs)

    def plan(self, count: int, noise: float, on: list[str] | None, progress: bool | Monitor) -> Plan:
        keys = self.file.keys
        nothing = np.empty(0)
        if keys.film:
            raise InputError("film: a plan places sensors, and cannot add them to a film.")
        if keys.data and keys.data.boundary:
            raise InputError("data.boundary: a plan places sensors, and cannot add them to a field of readings.")
        return plan_sensors(
            self._model(with_sought=False),
            self._sought,
            {source.name: self._expected(source) for source in self._sought},
            count,
            noise,
            on=self.file.tags(on, "the boundary for the sensors", True) or "all",
            kept=[self.sensor(name, nothing, nothing) for name in self.file.sensors],
            penalty=keys.regularization.penalty,
            time_scale=keys.regularization.time_scale,
            convolution=keys.solver.convolution,
            progress=progress,
        )

    def _expected(self, source: Source) -> Value:
        """The source's exact value. If that depends on the temperature, the history that it takes in a simulation."""
        stated = self._stated[source.name]
        if not stated.exact_depends_on_temperature or source.varies != "time":
            return stated.exact
        solver = self.solver_to_simulate(ObservationMatrix.of_sums(self.model.geometry, []))
        return _term(source, solver).project_along(stated.exact, solver.stepper.states([]))[:, 0]

    def sensor(self, name: str, times: np.ndarray, values: np.ndarray) -> Sensor:
        checked = self.file.sensors[name]
        number = self.symbols.number
        data = self.file.keys.data
        return Sensor(
            name,
            checked.position and [number(entry) for entry in checked.position],
            times,
            values,
            noise=checked.noise or (data.noise if data else None),
            offset=number(checked.offset),
            lag=number(checked.lag),
            region=checked.region,
            boundary=checked.boundary,
        )

    def _data(self) -> list[Data]:
        file = self.file
        keys = file.keys.data
        data: list[Data] = [film.as_film() for film in file.films]
        data += [self.sensor(name, record.times, record.values) for name, record in file.measurements.records.items()]
        if keys and (field := file.measurements.field):
            arrays = (field.times, field.points, field.values)
            if keys.boundary and not file.grid.is_steady:
                boundary = file.data_boundary or "all"
                data.append(BoundaryField(*arrays, boundary=boundary, between=keys.between, noise=keys.noise))
            else:
                data.append(PointReadings(*arrays, noise=keys.noise))
        return data

    def provenance(self) -> Provenance:
        file = self.file
        return Provenance(
            name="/".join(file.path.absolute().parts[-2:]) + (f", run {file.run.name}" if file.run else ""),
            text=file.text,
            notes=file.notes,
            warnings=file.warnings,
            screened=file.measurements.screen.described(),
            inputs=file.input_hashes,
            protected=file.input_paths,
            fingerprint=file.fingerprint,
            regions=list(file.body.regions.tags),
            boundaries=list(file.body.boundaries.tags),
            sources=self._stated,
            penalty_is_default=not any(
                table.given("penalty") for table in (file.keys.regularization, *file.keys.source)
            ),
            posterior_method=file.keys.uncertainty.method,
            samples=file.keys.uncertainty.samples,
            stored_levels=file.keys.output.levels,
            per_run=[name for name, stated in file.scope.parameters.items() if stated.per_run],
        )

    def inverse_problem(self) -> InverseProblem:
        solver = self.file.keys.solver
        probes = self.file.keys.probes
        problem = InverseProblem(
            self.model,
            self._data(),
            self._sought,
            probes=probes,
            gradient=solver.gradient,
            convolution=solver.convolution,
            parameters=list(self.symbols.parameters.values()),
            discretisation=self.file.keys.uncertainty.discretisation,
            from_fit=self.file.keys.uncertainty.from_fit,
        )
        problem.provenance = self.provenance()
        return problem
