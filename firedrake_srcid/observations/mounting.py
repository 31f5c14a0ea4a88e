"""A sensor as the user describes it, and where and how it reads the state at given values of the parameters.

A point sensor reads the P1 interpolant in its cell. Any other sensor reads the mean over a region or a boundary.
"""

from dataclasses import KW_ONLY, dataclass

import numpy as np
from numpy.typing import ArrayLike
from ufl.core.expr import Expr

from ..common.errors import InputError, located
from ..common.simplices import Location
from ..model.coefficients.parameters import Direction
from ..model.coefficients.values import Value
from ..model.equation import Equation
from ..model.geometry import Place, Tags
from ..model.observation_matrix import WeightedSum
from ..model.patch import Patch


@dataclass(frozen=True)
class Sensor:
    """The readings of one temperature sensor, at a point or as the mean over a region or a boundary.

    Give exactly one of `position`, `region` and `boundary`. The position, the offset and the lag may depend on a
    `Parameter`. The arguments are checked when the sensor is given to an `InverseProblem`.

    Parameters
    ----------
    name : str
        A name that no other sensor of the experiment has.
    position : array_like, float, UFL expression or None
        The coordinates in m, or None for a sensor that reads a mean.
    times : array_like
        The sensor's own time stamps, in s. Readings outside the model's time span are left out.
    values : array_like
        A reading for each stamp, in the model's unit of temperature (°C or K). NaN is a missing reading.
    noise : float, optional
        The standard deviation of one reading, in K. By default it is estimated from the readings.
    offset : float or Parameter, optional
        How much too high the sensor reads (its bias), in K. This is subtracted from the readings. The default is 0.
    lag : float or Parameter, optional
        The sensor's first-order time constant, in s. The sensor begins at the body's temperature. The default is 0.
    region : int, sequence of int or "all", optional
        The tags of the region whose mean the sensor reads. The default is None.
    boundary : int, sequence of int or "all", optional
        The tags of the boundary whose mean the sensor reads. The default is None.

    Examples
    --------
    An insulated slab of unit capacity warms by 2 K/s, which takes 2 W/m³. The sensor reads 0.5 K too high.

    >>> model = srcid.HeatModel(fd.UnitIntervalMesh(10), srcid.TimeGrid(1.0, 10))
    >>> times = model.time.levels
    >>> sensor = srcid.Sensor("middle", [0.5], times, 2 * times + 0.5, noise=0.01, offset=0.5)
    >>> solution = srcid.InverseProblem(model, [sensor], srcid.Source(varies="time")).solve(weight=1e-8)
    >>> round(float(solution.source.values.mean()), 2)
    2.0
    """

    name: str
    position: ArrayLike | Value | None
    times: ArrayLike
    values: ArrayLike
    _: KW_ONLY
    noise: float | None = None
    offset: Value = 0.0
    lag: Value = 0.0
    region: Tags | None = None
    boundary: Tags | None = None


def coordinates(position: ArrayLike | Value) -> list[Value]:
    if isinstance(position, Expr):
        return list(position) if position.ufl_shape else [position]
    if isinstance(position, list | tuple):
        return list(position)
    return np.atleast_1d(np.asarray(position)).tolist()


class Mounting:
    """A sensor's location, offset and lag as numbers, at the parameter values of one equation.

    `read` is what the sensor's output is made of: vertices with their weights, or the place that it averages over.
    """

    def __init__(self, equation: Equation, sensor: Sensor) -> None:
        self.sensor = sensor
        self.geometry = equation.geometry
        self.schedule = equation.schedule
        if [sensor.position is None, sensor.region is None, sensor.boundary is None].count(False) != 1:
            raise InputError("it needs exactly one of a position, a region and a boundary.")
        with located("offset"):
            self.offset = self.schedule.number(sensor.offset)
        with located("lag"):
            self.lag = self.schedule.number(sensor.lag)
            if self.lag < 0:
                raise InputError(f"it must not be negative, but is {self.lag:g}.")
        self.location: Location | None = None
        self.read: WeightedSum | Place
        tags = sensor.boundary if sensor.region is None else sensor.region
        if tags is None:
            self.location = self.geometry.locator.inside(self._position(None))
            self.read = (self.location.vertices, self.location.weights)
            self.point = self.location.point
        else:
            self.read = self.geometry.resolve(tags, sensor.region is None)
            vertices, weights = Patch.of(self.geometry, self.read).mean
            self.point = weights @ self.geometry.points[vertices]

    def _position(self, direction: Direction | None) -> np.ndarray:
        with located("position"):
            return np.array([self.schedule.number(entry, direction) for entry in coordinates(self.sensor.position)])

    def weights_derivative(self, direction: Direction) -> WeightedSum:
        """The derivative of the interpolation weights, as the parameters move the sensor within its cell."""
        if self.location is None:
            return np.empty(0, int), np.empty(0)
        corners = self.geometry.points[self.location.vertices]
        along_edges = np.linalg.solve((corners[1:] - corners[0]).T, self._position(direction))
        return self.location.vertices, np.array([-along_edges.sum(), *along_edges])
