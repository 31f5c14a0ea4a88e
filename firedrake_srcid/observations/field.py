"""The observation of a temperature field on part of the boundary, as in the paper.

The misfit is ∫∫ (u − z)² over that boundary and the time span, where u is the state and z the readings. It becomes a
Euclidean norm through a root of the boundary's mass matrix in space, and the roots of Gauss weights in time.
"""

from dataclasses import KW_ONLY, dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from ..common.errors import InputError, require_choice
from ..common.noise import estimate_noise, rounding_noise
from ..common.timegrid import RECORD_SLACK, in_steps, require_cover, usual_spacing, within
from ..model.equation import Equation
from ..model.geometry import Tags
from ..model.observation_matrix import ObservationMatrix
from ..model.patch import Patch
from .observation import Observation, Reader, Trace, interpolation, state_at


@dataclass(frozen=True)
class BoundaryField:
    """Readings of the temperature at many points of a boundary, such as a thermal camera gives.

    The readings are carried to the boundary's vertices, and the misfit is the integral of the squared difference over
    the boundary and the time span. The arguments are checked when the field is given to an `InverseProblem`.

    Parameters
    ----------
    times : array_like
        The time stamps in s, in increasing order. They may begin late, but must last to the end of the time span.
    points : array_like
        The coordinates in m, as [point, dimension]. The points must cover the boundary, but need not be vertices.
        Points that are not on it are left out.
    values : array_like
        The readings as [time, point], in the model's unit of temperature (°C or K). NaN is a missing reading.
    boundary : int, sequence of int or "all", optional
        The tags of the observed boundary. The default is "all".
    between : {"linear", "hold"}, optional
        With "linear", the default, the readings are linear between the times. With "hold", each reading holds over the
        interval that it ends.
    noise : float, optional
        The standard deviation of one reading, in K. By default it is estimated from the readings.

    Examples
    --------
    Both faces of an insulated slab of unit capacity warm by 2 K/s, which takes 2 W/m³.

    >>> model = srcid.HeatModel(fd.UnitIntervalMesh(10), srcid.TimeGrid(1.0, 10))
    >>> times = model.time.levels
    >>> field = srcid.BoundaryField(times, [[0.0], [1.0]], np.outer(2 * times, [1, 1]))
    >>> solution = srcid.InverseProblem(model, field, srcid.Source(varies="time")).solve(weight=1e-8)
    >>> round(float(solution.source.values.mean()), 2)
    2.0
    """

    times: ArrayLike
    points: ArrayLike
    values: ArrayLike
    _: KW_ONLY
    boundary: Tags = "all"
    between: str = "linear"
    noise: float | None = None


class FieldObservation(Observation):
    """The observation of a `BoundaryField`. Its outputs are the state's values at the boundary's vertices.

    ∫∫ (u − z)² is integrated by Gauss points between all time levels and stamps, which is exact for both schemes.
    """

    def __init__(self, equation: Equation, field: BoundaryField, label: str = "point") -> None:
        """The field's points are named by the `label` and their number."""
        from .scattered import Scatter  # its imports are slow, and sensors do not need them

        if equation.time.is_steady:
            raise InputError("a BoundaryField is an integral over time. Give a steady problem PointReadings or a Film.")
        self.grid = equation.time
        self.scheme = equation.scheme
        geometry = equation.geometry
        self.geometry = geometry
        self.label = label
        self.times, points, values = _checked(field, geometry.dimension)
        self.patch = Patch.of(geometry, geometry.resolve(field.boundary, True))
        self.outputs = ObservationMatrix.at_vertices(geometry, self.patch.vertices)
        self._scatter = Scatter(self.patch, points)
        self.points = points[self._scatter.used]
        self.values = values[:, self._scatter.used]
        self.notes = []
        if left_out := len(points) - len(self.points):
            self.notes.append(f"{left_out} point(s) of the data are not on the chosen boundary and were left out.")
        self._from_levels, self._from_stamps = self._time_quadrature(field.between == "hold")
        self._root = self.patch.mass_root
        self._mask: np.ndarray | None = None
        data = self._weigh(self._from_stamps, self._scatter.to_vertices(self.values))
        if not np.isfinite(data).any():
            raise InputError("the data hold no reading within the time span.")
        if not np.isfinite(data).all():
            self._mask = np.isfinite(data).astype(float)
        self.data = np.nan_to_num(data)
        self.noise_given = field.noise is not None
        self.noise = field.noise or estimate_noise(self.times, self.values)
        self.rounding = rounding_noise(self.values)

    def _time_quadrature(self, hold: bool) -> tuple[sparse.csr_array, sparse.csr_array]:
        """The matrices that take the state's levels and the data's stamps to the Gauss points in time.

        Each row is multiplied by the root of its point's quadrature weight.
        """
        grid = self.grid
        spacing = usual_spacing(self.times)
        if spacing is None and not hold:
            raise InputError("a field that is linear in time needs at least two time stamps.")
        slack = RECORD_SLACK * (spacing or grid.span)
        require_cover(grid, self.times, "the record", slack, may_begin_late=True)
        stamps = in_steps(grid, self.times)
        knots = np.union1d(np.arange(grid.steps + 1), stamps)
        first = max(stamps[0], 0)
        last = min(stamps[-1], grid.steps)
        if hold:
            # The first reading ends an interval too. If the record begins late, that interval has the usual length.
            first = 0 if self.times[0] - slack <= grid.start else first - (spacing or 0.0) / grid.step
            knots = np.union1d(knots, first)
        knots = knots[(knots >= first) & (knots <= last)]
        piecewise_constant = hold and self.scheme == "paper"
        offsets = np.array([0.5] if piecewise_constant else [0.5 - 12**-0.5, 0.5 + 12**-0.5])
        nodes = (knots[:-1, None] + np.diff(knots)[:, None] * offsets).ravel()
        roots = sparse.diags(np.sqrt(np.repeat(np.diff(knots), len(offsets)) * grid.step / len(offsets)))
        from_levels = interpolation(np.arange(grid.steps + 1.0), nodes, hold=self.scheme == "paper")
        return sparse.csr_array(roots @ from_levels), sparse.csr_array(roots @ interpolation(stamps, nodes, hold))

    def _masked(self, values: np.ndarray) -> np.ndarray:
        return values if self._mask is None else values * self._mask

    def _weigh(self, in_time: sparse.csr_array, rows: np.ndarray) -> np.ndarray:
        return self._masked((self._root @ (in_time @ rows).T).ravel())

    def _unweigh(self, in_time: sparse.csr_array, residual: np.ndarray) -> np.ndarray:
        return in_time.T @ (self._root.T @ self._masked(residual).reshape(self._root.shape[0], -1)).T

    def apply(self, levels: np.ndarray) -> np.ndarray:
        return self._weigh(self._from_levels, levels)

    def transpose(self, residual: np.ndarray) -> np.ndarray:
        return self._unweigh(self._from_levels, residual)

    def unit_noise(self, random: np.random.Generator) -> np.ndarray:
        return self._weigh(self._from_stamps, self._scatter.to_vertices(random.choice([-1.0, 1.0], self.values.shape)))

    @cached_property
    def density(self) -> float:
        smooth = self.apply(np.ones((self.grid.steps + 1, self.outputs.count)))
        by_reading = self._scatter.transpose(self._unweigh(self._from_stamps, smooth))
        return float(np.sum(by_reading**2) / (smooth @ smooth))

    @property
    def groups(self) -> list[np.ndarray]:
        indices = (
            np.arange(len(self.data)) if self._mask is None else np.where(self._mask, np.arange(len(self.data)), -1)
        )
        return [indices.reshape(self._root.shape[0], -1).T]

    def reader(self, equation: Equation) -> Reader:
        """Read the model at the data's points and stamps, so that it is interpolated just as the data are."""
        weights = self._scatter.weights
        ends = self._scatter.weights.indptr[1:-1]
        points = zip(np.split(self.patch.vertices[weights.indices], ends), np.split(weights.data, ends))
        at_stamps = state_at(equation.time, self.scheme, np.clip(self.times, self.grid.start, self.grid.end))

        def read(levels: np.ndarray) -> np.ndarray:
            readings = np.where(np.isfinite(self.values), at_stamps @ levels, np.nan)
            return np.nan_to_num(self._weigh(self._from_stamps, self._scatter.to_vertices(readings)))

        return Reader(equation.nodes.outputs(list(points)), read)

    def traces(self, levels: np.ndarray) -> list[Trace]:
        inside = within(self.grid, self.times)
        model = self._scatter.weights @ (state_at(self.grid, self.scheme, self.times[inside]) @ levels).T
        return [
            Trace(f"{self.label} {index + 1}", point, self.times[inside], readings, fitted, self.noise)
            for index, (point, readings, fitted) in enumerate(zip(self.points, self.values[inside].T, model))
        ]


def _checked(field: BoundaryField, dimension: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    require_choice(field.between, ("linear", "hold"), "way between stamps")
    times, points, values = (np.array(array, float) for array in (field.times, field.points, field.values))
    points = points.reshape(len(points), -1)
    if points.shape[1] != dimension or values.shape != (len(times), len(points)):
        raise InputError(f"a field needs points of {dimension} coordinate(s), and a row of values for each time.")
    finite = np.isfinite(times).all() and np.isfinite(points).all() and not np.isinf(values).any()
    if not (finite and (np.diff(times) > 0).all()):
        raise InputError("a field's times must increase, and its times, points and values be finite.")
    if field.noise is not None and not 0 < field.noise < np.inf:
        raise InputError(f"the noise must be positive, not {field.noise}.")
    return times, points, values
