"""Where and how a sensor reads the state, in one setting of the parameters."""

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
    """Readings at a point, or with the position None of the mean over a `region` or a `boundary`.

    NaN is a missing one. `offset` is how much too high the sensor reads, and `lag` its time constant.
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
        """The derivative of the weights, as the sensor moves within its cell."""
        if self.location is None:
            return np.empty(0, int), np.empty(0)
        corners = self.geometry.points[self.location.vertices]
        along_edges = np.linalg.solve((corners[1:] - corners[0]).T, self._position(direction))
        return self.location.vertices, np.array([-along_edges.sum(), *along_edges])
