"""The observation of a film, or of readings at many points, through the means of their bins (`bins.py`).

The misfit is h a Σ n (ū − z̄)² over all times and bins. Here ū and z̄ are the means of the model and of the n readings
in a bin, h is the usual spacing of the times, and a is the area that one pixel stands for. So the misfit approximates
the paper's ∫∫ (u − z)², and a weight suits a film however many pixels it has.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import sparse

from ...common.errors import InputError
from ...common.locating import locate
from ...common.noise import drift_warnings, rounding_noise
from ...common.simplices import OUTSIDE_TOLERANCE, element_masses, written
from ...common.timegrid import usual_spacing, within
from ...model.equation import Equation
from ...model.geometry import BODY, Geometry
from ...model.observation_matrix import ObservationMatrix
from ..observation import FitTable, Observation, Reader, Trace, state_at
from .bins import BinnedReadings, Bins
from .film import Film, PointReadings, checked_times
from .reduction import ReducedFilm
from .surface import Surface


class BinnedObservation(Observation):
    """An observation with one output for each bin. `data` is a table [time, bin], with zero for no reading."""

    is_binned = True

    def __init__(
        self, equation: Equation, readings: BinnedReadings, noise: float | None, given: float | None, name: str
    ) -> None:
        if given is not None and not 0 < given < np.inf:
            raise InputError(f"the noise must be positive, not {given}.")
        self.geometry = geometry = equation.geometry
        self.grid = equation.time
        self.scheme = equation.scheme
        self.readings = readings
        self.name = name
        self.noise = noise
        self.noise_given = given is not None
        self.notes = []
        bins = readings.bins
        self.rounding = rounding_noise(readings.means[:, bins.sizes == 1])  # a mean of several has no last digit
        self.outputs = ObservationMatrix.of_matrix(geometry, bins.of_vertices)
        covered = geometry.points[np.unique(bins.piece_vertices, axis=0)]
        measure = geometry.extent * element_masses(covered, geometry.symmetry).sum()
        self._density = (usual_spacing(readings.times) or self.grid.step) * measure / bins.sizes.sum()
        self._scales = np.sqrt(self._density * readings.counts)
        self._sampling = state_at(self.grid, self.scheme, readings.times)
        self.merged = float(readings.counts.sum()) - self.count
        self.data = (self._scales * np.nan_to_num(readings.means)).ravel()

    def apply(self, levels: np.ndarray) -> np.ndarray:
        return (self._scales * (self._sampling @ levels)).ravel()

    def transpose(self, residual: np.ndarray) -> np.ndarray:
        return self._sampling.T @ (self._scales * residual.reshape(self._scales.shape))

    def unit_noise(self, random: np.random.Generator) -> np.ndarray:
        return np.sqrt(self._density) * random.choice([-1.0, 1.0], len(self.data)) * (self._scales > 0).ravel()

    @property
    def density(self) -> float:
        return self._density

    @cached_property
    def count(self) -> float:
        return float(np.count_nonzero(self._scales))

    @property
    def groups(self) -> list[np.ndarray]:
        return [np.where(self._scales > 0, np.arange(len(self.data)).reshape(self._scales.shape), -1)]

    @property
    def noise_share(self) -> float:
        means = self.readings.means
        swing = float(np.nanmax(np.fmax.reduce(means) - np.fmin.reduce(means)))
        return (
            self.noise / np.sqrt(self.readings.bins.sizes.mean()) / swing if self.noise is not None and swing else 1.0
        )

    def reader(self, equation: Equation) -> Reader:
        bins = self.readings.bins
        pieces = equation.nodes.outputs(list(zip(bins.piece_vertices, bins.piece_weights)))
        outputs = ObservationMatrix(pieces.comm, sparse.csr_array(bins.of_pieces @ pieces.matrix))
        sampling = state_at(equation.time, self.scheme, self.readings.times)
        return Reader(outputs, lambda levels: (self._scales * (sampling @ levels)).ravel())

    def table(self, levels: np.ndarray) -> FitTable:
        return FitTable(self.readings.times, self.readings.means, self._sampling @ levels)

    def traces(self, levels: np.ndarray) -> list[Trace]:
        bins = self.readings.bins
        times = self.readings.times
        columns = zip(bins.positions, bins.sizes.tolist(), self.readings.means.T, (self._sampling @ levels).T)
        return [
            Trace(f"{self.name} {number}", position, times, readings, model, self.noise, averaged=size)
            for number, (position, size, readings, model) in enumerate(columns, 1)
        ]


class FilmObservation(BinnedObservation):
    """The observation of a `Film`. `uniform_start` is the model's initial temperature, if that is one known number."""

    is_film = True

    def __init__(self, equation: Equation, film: Film, name: str, uniform_start: float | None) -> None:
        self.reduced = ReducedFilm(film, surface_of(film, equation.geometry), equation.time, uniform_start)
        super().__init__(equation, self.reduced.readings, self.reduced.noise, film.noise, name)
        self.notes = [f"{name}: {warning}" for warning in self.reduced.warnings]
        self.remarks = [f"{name}: {note}" for note in self.reduced.notes]

    def traces(self, levels: np.ndarray) -> list[Trace]:
        return [
            replace(trace, name=f"{self.name} near {written(trace.position)}", of_film=True)
            for trace in super().traces(levels)
        ]

    def table(self, levels: np.ndarray) -> FitTable:
        """A single column, for the mean over the film's pixels."""
        readings = self.readings
        means = (readings.overall(values)[:, None] for values in (readings.means, self._sampling @ levels))
        return FitTable(readings.times, *means)


def surface_of(film: Film, geometry: Geometry) -> Surface:
    if film.region is not None and film.boundary is not None:
        raise InputError("a film shows a region or a boundary, not both.")
    if geometry.symmetry and film.region is None and film.boundary is None:
        raise InputError("no camera sees the cross-section of a body with a symmetry, so name the `boundary` it sees.")
    on_boundary = film.boundary is not None or (film.region is None and geometry.dimension == 3)
    tags = film.boundary if on_boundary else film.region
    chosen = geometry.simplices(geometry.resolve("all" if tags is None else tags, on_boundary))
    return Surface(geometry.points, geometry.cells, chosen)


def observation_of_points(equation: Equation, given: PointReadings, label: str) -> BinnedObservation:
    """The observation of `PointReadings`. Its bins are named by the `label` and their number."""
    geometry = equation.geometry
    grid = equation.time
    points = np.array(given.points, float, ndmin=1)
    points = points.reshape(len(points), -1)
    values = np.array(given.values, float, ndmin=2)
    if points.shape[1] != geometry.dimension or values.ndim != 2 or values.shape[1] != len(points):
        raise InputError(f"the readings need points of {geometry.dimension} coordinate(s), and a column for each.")
    if not np.isfinite(points).all() or np.isinf(values).any():
        raise InputError("the points must be finite, and the values finite or NaN.")
    times = checked_times(given.times, len(values), grid.is_steady)
    cells = geometry.simplices(BODY)
    hits = locate(points, geometry.points[cells], OUTSIDE_TOLERANCE)
    if not len(hits.points):
        spans = f"{written(geometry.points.min(axis=0))} to {written(geometry.points.max(axis=0))}"
        raise InputError(f"none of the {len(points)} points of the data lies in the body, which spans {spans}.")
    outside = len(points) - len(hits.points)
    inside = within(grid, times) | grid.is_steady
    values = values[inside]
    hits = hits.only(np.isfinite(values[:, hits.points]).any(axis=0))
    if not len(hits.points):
        raise InputError("the data hold no reading within the time span.")
    # A missing reading would move its bin's centre, so points that have gaps are never averaged.
    bins = Bins(geometry.points, cells[hits.simplices], hits.weights, np.isnan(values[:, hits.points]).any(axis=0))
    means = (bins.averaging(hits.points, len(points)) @ values.T).T
    readings = BinnedReadings(bins, times[inside], means, bins.sizes * np.isfinite(means))
    noise = given.noise or readings.noise_in_time()
    means_in_time = readings.averaged(grid.end) if grid.is_steady else readings
    observation = BinnedObservation(equation, means_in_time, noise, given.noise, label)
    if grid.is_steady:
        read = readings.only(readings.counts.sum(axis=1) > 0)
        observation.notes += drift_warnings("The points' mean", read.overall(read.means), noise)
    if outside:
        observation.notes.append(f"{outside} point(s) of the data lie outside the body and were left out.")
    return observation
