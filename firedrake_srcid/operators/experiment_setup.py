"""What a user says of an experiment: the model, the sought sources, the probes, and the data as an observation."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike
from ufl.core.expr import Expr

from ..common.choices import ROUTES
from ..common.errors import InputError, located, require_choice
from ..model.coefficients.values import Copies, Value
from ..model.description import Source
from ..model.equation import Equation
from ..model.observation_matrix import ObservationMatrix
from ..observations.field import BoundaryField, FieldObservation
from ..observations.films.film import Film, PointReadings, film_names
from ..observations.mounting import Sensor, coordinates
from ..observations.observation import Observation
from ..observations.sensors import SensorObservation, SensorRecords
from ..observations.stacked import StackedObservation
from ..timestepping.heat_model import HeatModel
from ..timestepping.solver import ForwardSolver

Data = BoundaryField | Film | PointReadings | Sensor


class ExperimentSetup:
    """What the user says of an experiment, which stays the same for all values of the parameters and the sources.

    `route` is how gradients are found: "taped", "stepwise" or "hand". `fast_methods` allows impulse responses and a
    reduced model in place of time stepping. `solver`, if given, replaces the model's own solver, and its substeps and
    damping are taken as already chosen.
    """

    def __init__(
        self,
        model: HeatModel,
        data: Sequence[Data],
        sources: Sequence[Source] = (),
        probes: Mapping[str, ArrayLike] | None = None,
        route: str = "taped",
        fast_methods: bool = True,
        solver: ForwardSolver | None = None,
    ) -> None:
        require_choice(route, ROUTES, "gradient route")
        if len({source.name for source in sources}) != len(sources):
            raise InputError("each sought source needs its own name.")
        self.model = model
        self.sources = sources
        self.route = route
        self.fast_methods = fast_methods
        self.solver = solver or model.solver
        self.undecided_stepping = set() if solver else model.undecided_stepping
        copies = Copies(model.mesh, "the data")
        self.observation = _observation_of(
            data,
            self.solver.equation,
            copies,
            None if model.starts_from_readings else _uniform_start(self.solver.equation),
        )
        if model.starts_from_readings:
            self.solver = _from_first_readings(self.solver, self.observation)
        self.sensor_variables = copies.variables
        self.probes = ObservationMatrix.at_points(model.geometry, probes or {}, "probe")
        self.probe_positions = {name: np.array(position, float, ndmin=1) for name, position in (probes or {}).items()}


def _observation_of(
    data: Sequence[Data], equation: Equation, copies: Copies, uniform_start: float | None
) -> StackedObservation:
    """The observation of all the data. The sensors together make one part of it, and each other entry makes another."""
    if strangers := [entry for entry in data if not isinstance(entry, Data)]:
        raise InputError(
            f"data are Sensors, Films, PointReadings or BoundaryFields, not {type(strangers[0]).__name__}."
        )
    films = [entry for entry in data if isinstance(entry, Film)]
    sensors = [_with_copies(entry, copies) for entry in data if isinstance(entry, Sensor)]
    fields = [entry for entry in data if isinstance(entry, BoundaryField | PointReadings)]
    parts: list[Observation] = []
    if not all(isinstance(entry, BoundaryField | Sensor) for entry in data):
        from ..observations.films.observation import FilmObservation, observation_of_points  # slow to import

    for film, name in zip(films, film_names([film.name for film in films])):
        with located(name):
            parts.append(FilmObservation(equation, film, name, uniform_start))
    if sensors or not data:
        parts.append(SensorObservation(equation, SensorRecords(sensors, equation.time)))
    for number, field in enumerate(fields, 1):
        label = "point" if len(fields) == 1 else f"field {number}, point"
        if isinstance(field, BoundaryField):
            parts.append(FieldObservation(equation, field, label))
        else:
            parts.append(observation_of_points(equation, field, label))
    return StackedObservation(parts)


def _with_copies(sensor: Sensor, copies: Copies) -> Sensor:
    """The sensor with copies of the expressions in its position, offset and lag, which the caller cannot change."""

    def copied(value: Value) -> Value:
        return copies.of(value, differentiable=False) if isinstance(value, Expr) else value

    position = None if sensor.position is None else [copied(entry) for entry in coordinates(sensor.position)]
    return replace(sensor, position=position, offset=copied(sensor.offset), lag=copied(sensor.lag))


def _uniform_start(equation: Equation) -> float | None:
    """The initial temperature, if it is one number that no parameter changes."""
    schedule = equation.schedule
    values = [material["initial"] for material in equation.materials.values()]
    numbers = [schedule.by_stage(value) for value in values]
    if equation.resting is not None or equation.time.is_steady or any(map(schedule.parameters_in, values)):
        return None
    starts = {None if number is None else float(number[0]) for number in numbers}
    return starts.pop() if len(starts) == 1 else None


def _from_first_readings(solver: ForwardSolver, observation: Observation) -> ForwardSolver:
    """The solver that starts from a field through the first readings. Any doubt about them joins the notes."""
    from ..observations.initial import field_through_first_readings  # slow to import

    equation = solver.equation
    fixed = np.full(equation.nodes.size, np.nan)
    if equation.dirichlet:
        fixed[equation.dirichlet_nodes] = solver.conditions.prescribed.dirichlet[0]
    field, warnings = field_through_first_readings(observation, solver.geometry.gather(fixed))
    return solver.with_initial(field, warnings)
