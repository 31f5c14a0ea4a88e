"""Chooses where to put sensors before an experiment, by Bayesian A-optimal design.

Each sought source is a history, which means that it varies in time only. It gets a Gaussian prior whose size is that
of its expected value. The places minimise Σ (posterior RMS error / size)² over the sources, among the vertices of a
boundary. The search treats the record as endless, so that each frequency stands alone; the errors that are reported
are those of the real, finite record. A nonlinear model is linearised about the expected values.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from numbers import Integral
from pathlib import Path

import numpy as np
from pyadjoint import no_annotations

from ..common.errors import InputError, located
from ..common.files import FilePath
from ..common.penalty_terms import Term
from ..common.progress import Monitor
from ..common.progress_bar import monitor_for
from ..controls.functions import SourceFunction, rows_of
from ..inverse.regularisation import Scales, regularise, stated_terms
from ..model.coefficients.values import Value
from ..model.description import Source
from ..model.geometry import Tags
from ..model.observation_matrix import ObservationMatrix
from ..observations.mounting import Sensor
from ..observations.sensors import SensorObservation
from ..operators.experiment_setup import ExperimentSetup
from ..operators.problem import Problem, build_problem
from ..report.places import Layout, draw_places
from ..timestepping.heat_model import HeatModel
from ..timestepping.solver import ForwardSolver
from ..uncertainty.planning.expected import GaussianPrior, expected_errors
from ..uncertainty.planning.responses import frequencies, responses
from ..uncertainty.planning.search import Spectrum, best_places
from .writing import on_first_rank

# A penalty that is no Gaussian prior is replaced by the quadratic one whose typical sources have the same spectrum.
GAUSSIAN_KINDS = {"auto": "h1", "tv": "h1", "l1": "l2", "matern": "h2", "tgv": "h2"}
MATCHINGS = 4  # rounds of matching a smooth prior to `exact`; each changes it far less than the last
COINCIDENT = 1e-6  # a vertex within this share of the body's size from a kept sensor is occupied


@dataclass(frozen=True)
class Plan:
    """The places chosen for new sensors (an experimental design), as `plan_sensors` and `Case.plan` return them.

    Attributes
    ----------
    positions : list of list of float
        The coordinates of each new sensor, in m.
    names : list of str
        A name for each new sensor.
    errors : dict of str to float
        Each source's expected RMS error, as a share of its size.
    sizes : dict of str to float
        Each source's size: the RMS of its exact value less its prior, in the source's unit.
    next_position : list of float or None
        The best place for one more sensor, or None if no vertex is left.
    next_errors : dict of str to float or None
        What `errors` would be with that sensor too.

    Examples
    --------
    >>> model = srcid.HeatModel(fd.UnitIntervalMesh(10), srcid.TimeGrid(1.0, 20))
    >>> flux = srcid.Source("flux", varies="time", boundary=1)
    >>> plan = srcid.plan_sensors(model, flux, {"flux": 2.0}, count=1, noise=0.01)
    >>> plan.names, plan.sizes, plan.next_position
    (['T1'], {'flux': 2.0}, [1.0])
    """

    positions: list[list[float]]
    errors: dict[str, float]
    sizes: dict[str, float]
    next_position: list[float] | None
    next_errors: dict[str, float] | None
    _layout: Layout = field(repr=False)
    _model: HeatModel = field(repr=False)

    @property
    def names(self) -> list[str]:
        """The names of the new sensors: T1, T2 and so on, without any that a kept sensor has."""
        return list(self._layout.new)

    def draw(self, path: FilePath) -> None:
        """Write a picture of the places on the body. All ranks call this.

        Parameters
        ----------
        path : str or Path
            The file to write: a .png, .svg or .pdf.
        """
        on_first_rank(self._model.mesh.comm, lambda: draw_places(self._layout, Path(path)))


@no_annotations
def plan_sensors(
    model: HeatModel,
    sources: Source | Sequence[Source],
    exact: Mapping[str, Value | SourceFunction],
    count: int,
    noise: float,
    *,
    on: Tags = "all",
    kept: Sequence[Sensor] = (),
    penalty: str = "l2",
    time_scale: float | None = None,
    convolution: bool = True,
    progress: bool | Monitor = False,
) -> Plan:
    """Choose the boundary vertices at which further sensors leave the least expected error in the sought sources.

    Every sensor is taken to be read at each time level, with white Gaussian noise. The places are added greedily and
    then exchanged, which need not find the very best set.

    Parameters
    ----------
    model : HeatModel
        The forward model, without the sought sources.
    sources : Source or sequence of Source
        The sought sources. Each must have `varies="time"`.
    exact : dict
        What each source is expected to be, by its name: a number, a UFL expression or a SourceFunction, in the
        source's unit. It must differ from the source's prior.
    count : int
        The number of sensors to add.
    noise : float
        The standard deviation of one reading, in K. A kept sensor may state its own.
    on : int, tuple of int or "all", default "all"
        The tags of the boundary on which the sensors may go.
    kept : sequence of Sensor, default ()
        Sensors that are already in place. Their readings are ignored.
    penalty : str, default "l2"
        The penalty that the inversion will use, which says how smooth the sources are expected to be.
        "l1" counts as "l2", "tv" and "auto" as "h1", and "matern" and "tgv" as "h2".
    time_scale : float, optional
        The time scale T of the penalty, in s. By default it is the time span.
    convolution : bool, default True
        Whether to use impulse responses and a reduced model where they are cheaper than time stepping.
    progress : bool, default False
        Whether to show a progress bar.

    Returns
    -------
    Plan
        The places, and the errors that are expected with them.

    Raises
    ------
    InputError
        If a source varies in space or has no exact value, or the boundary has too few free vertices.

    Examples
    --------
    A flux into the right end of a rod is best seen at that end.

    >>> model = srcid.HeatModel(fd.UnitIntervalMesh(10), srcid.TimeGrid(1.0, 20))
    >>> flux = srcid.Source("flux", varies="time", boundary=2)
    >>> srcid.plan_sensors(model, flux, {"flux": srcid.t}, count=1, noise=0.01).positions
    [[1.0]]
    """
    sought = [sources] if isinstance(sources, Source) else list(sources)
    if model.time.is_steady or model.starts_from_readings:
        raise InputError("sensors are planned for a problem in time, whose initial value is stated.")
    _require_plannable(sought, exact, count, noise)
    geometry = model.geometry
    monitor = monitor_for(progress)
    vertices = np.unique(geometry.simplices(geometry.resolve(on, True)))
    rig = _Rig(model, sought, exact, [_read_at_levels(s, model, noise) for s in kept], noise, convolution)
    with model.solver.counter.watched_by(monitor):
        monitor.begin("Finding the responses")
        # An experiment needs a sensor. If none is kept, a placeholder is added, whose responses are not used.
        first = rig.linearised([] if kept else geometry.points[vertices[:1]])
        taken = _positions(first)[: len(kept)]
        vertices = _free(vertices, geometry.points, taken, count)
        angles, shares = frequencies(model.time.steps)
        gaussian_prior = _gaussian_prior(first, rig.values(first), penalty, time_scale)
        own, places = responses(first.experiments[0], ObservationMatrix.at_vertices(geometry, vertices), angles)
        of_kept = (
            own[:, : len(kept)] * gaussian_prior.sizes / np.reshape([sensor.noise for sensor in rig.kept], (-1, 1))
        )
        spectrum = Spectrum(shares, gaussian_prior.precisions(angles), of_kept, places * gaussian_prior.sizes / noise)
        monitor.begin("Choosing the places")
        chosen = best_places(spectrum, count)
        if not all(shape.is_l2 for shape in gaussian_prior.shapes):
            for _ in range(MATCHINGS):
                gaussian_prior = gaussian_prior.matched(angles, spectrum.variances(chosen))
                spectrum = replace(spectrum, prior=gaussian_prior.precisions(angles))
            chosen = best_places(spectrum, count)
        further = [spectrum.best_addition(chosen)] if count < len(vertices) else []
        chosen, further = geometry.comm.bcast((chosen, further))
        names = first.controls.names
        points = geometry.points[vertices[[*chosen, *further]]]
        found = [
            expected_errors(rig.linearised(points[:size]).linearisation, gaussian_prior, monitor)
            for size in range(count, len(points) + 1)
        ]
    # A further sensor never increases the error, though sampled estimates can make it seem to.
    errors = [dict(zip(names, row)) for row in np.minimum.accumulate(found).tolist()]
    layout = Layout(
        geometry.points,
        geometry.cells,
        {name: _strength(first, index) for index, name in enumerate(names)},
        kept=dict(zip((sensor.name for sensor in kept), taken)),
        new=dict(zip(rig.new_names(count), points)),
        further=points[count:],
    )
    next_position, next_errors = (points[-1].tolist(), errors[-1]) if further else (None, None)
    sizes = dict(zip(names, gaussian_prior.sizes.tolist()))
    return Plan(points[:count].tolist(), errors[0], sizes, next_position, next_errors, layout, model)


def _require_plannable(sources: Sequence[Source], exact: Mapping[str, object], count: int, noise: float) -> None:
    if not (isinstance(count, Integral) and count >= 1):
        raise InputError(f"the number of sensors must be a whole number of at least 1, not {count!r}.")
    if not 0 < noise < np.inf:
        raise InputError(f"the noise must be positive, not {noise}.")
    if not sources:
        raise InputError("no source is sought, so there is nothing to place sensors for.")
    for source in sources:
        if source.varies != "time":
            raise InputError(f'sensors are planned for histories, and {source.name!r} needs varies = "time" to be one.')
        if exact.get(source.name) is None:
            raise InputError(f"a plan needs the exact value that the source {source.name!r} is expected to have.")


def _read_at_levels(sensor: Sensor, model: HeatModel, noise: float) -> Sensor:
    return replace(sensor, times=model.time.levels, values=0 * model.time.levels, noise=sensor.noise or noise)


@dataclass
class _Rig:
    """The planned experiment without its new sensors, from which a problem is built for any choice of their places."""

    model: HeatModel
    sources: list[Source]
    exact: Mapping[str, Value | SourceFunction]
    kept: list[Sensor]
    noise: float
    convolution: bool
    solver: ForwardSolver | None = None

    def new_names(self, count: int) -> list[str]:
        taken = {sensor.name for sensor in self.kept}
        return [name for number in range(count + len(taken)) if (name := f"T{number + 1}") not in taken][:count]

    def linearised(self, positions: Sequence[np.ndarray] | np.ndarray) -> Problem:
        """The problem with the kept sensors and new ones at these positions, linearised about the exact sources."""
        new = [Sensor(name, position, [], []) for name, position in zip(self.new_names(len(positions)), positions)]
        sensors = [*self.kept, *(_read_at_levels(sensor, self.model, self.noise) for sensor in new)]
        setup = ExperimentSetup(self.model, sensors, self.sources, fast_methods=self.convolution, solver=self.solver)
        problem = build_problem([setup])
        if not problem.nonlinear:
            self.solver = problem.experiments[0].solver  # the next call reuses its stepping, factors and modes
        return problem.linearised_at(self.values(problem))

    def values(self, problem: Problem) -> np.ndarray:
        """The exact sources, as a vector of the controls."""
        values = []
        for name, term in zip(problem.controls.names, problem.terms):
            with located(f"the exact value of {name!r}"):
                values.append(rows_of(self.exact[name], term))
        return problem.controls.join(values)


def _positions(problem: Problem) -> list[np.ndarray]:
    (sensors,) = problem.experiments[0].observation.parts
    assert isinstance(sensors, SensorObservation)
    return [mounting.point for mounting in sensors.mountings]


def _free(vertices: np.ndarray, points: np.ndarray, taken: Sequence[np.ndarray], count: int) -> np.ndarray:
    """The vertices that no kept sensor occupies. There must be at least `count` of them."""
    for position in taken:
        vertices = vertices[np.linalg.norm(points[vertices] - position, axis=1) > COINCIDENT * np.ptp(points)]
    if count > len(vertices):
        raise InputError(f"the boundary has only {len(vertices)} free vertices for {count} sensors.")
    return vertices


def _gaussian_prior(problem: Problem, values: np.ndarray, penalty: str, time_scale: float | None) -> GaussianPrior:
    """A prior with the penalty's spectrum, scaled to the mean square of each exact source less its prior value."""
    controls = problem.controls
    exact = (values - problem.prior).reshape(len(controls.spaces), -1)
    for name, rows in zip(controls.names, exact):
        if not rows.any():
            raise InputError(f"the exact value of {name!r} equals its prior, so it gives no size to plan for.")
    terms = [Term(GAUSSIAN_KINDS.get(term.kind, term.kind), 1.0) for term in stated_terms(controls, penalty)]
    shapes = list(regularise(problem.linearisation, terms, Scales(time_scale)).quadratic.parts)
    every = np.pi * np.arange(exact.shape[1]) / exact.shape[1]
    return GaussianPrior(
        exact, shapes, np.mean(exact**2, axis=1) / [np.mean(1 / shape.time_symbol(every)) for shape in shapes]
    )


def _strength(problem: Problem, index: int) -> np.ndarray:
    """The magnitude of a source's load per unit measure at each vertex, for the picture."""
    space = problem.controls.spaces[index]
    strength = np.abs(space.geometry.gather(np.sum(problem.terms[index].load_operator.loads(), axis=0)))
    strength[space.patch.vertices] /= np.maximum(space.patch.mean[1], np.finfo(float).tiny)
    return strength
