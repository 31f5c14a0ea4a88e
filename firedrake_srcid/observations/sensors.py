"""Point sensors, each with its own time stamps."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from ..errors import InputError, located
from ..forward.channels import Channels
from ..forward.equation import Equation
from ..noise import estimate_noise, rounding_noise
from ..simplices import written
from ..timegrid import usual_spacing, within
from .observation import FitTable, Observation, Trace, state_at


@dataclass(frozen=True)
class Sensor:
    """Readings at a point. NaN is a missing one. `offset` is how much too high the sensor reads."""

    name: str
    position: ArrayLike
    times: ArrayLike
    values: ArrayLike
    _: KW_ONLY
    noise: float | None = None
    offset: float = 0.0


class SensorObservation(Observation):
    def __init__(self, equation: Equation, sensors: Sequence[Sensor]) -> None:
        if len({sensor.name for sensor in sensors}) != len(sensors) or not sensors:
            raise InputError("there must be at least one sensor, and each needs its own name.")
        self.sensors, self.grid, self.scheme = list(sensors), equation.time, equation.scheme
        self.channels = Channels.at_points(equation.geometry, {s.name: s.position for s in sensors}, "sensor")
        self.notes = [
            f"Sensor {sensor.name!r} was {place.distance:.2g} outside the mesh and was moved to {written(place.point)}."
            for sensor, place in zip(sensors, self.channels.locations)
            if place.moved
        ]
        self._records = [self._record(sensor) for sensor in sensors]
        present = [(times[np.isfinite(values)], values[np.isfinite(values)]) for times, values in self._records]
        spacings = [gap for times, _ in self._records if (gap := usual_spacing(times))]
        self._spacing = float(np.median(spacings)) if spacings else self.grid.step
        self._scales = np.sqrt(self._spacing * self._weigh_noise(present))
        self.data = np.concatenate([scale * values for scale, (_, values) in zip(self._scales, present)])
        blocks = [scale * state_at(self.grid, self.scheme, times) for scale, (times, _) in zip(self._scales, present)]
        self._sampling = sparse.csr_array(sparse.block_diag(blocks))
        self._spreading = sparse.csr_array(self._sampling.T)

    def _record(self, sensor: Sensor) -> tuple[np.ndarray, np.ndarray]:
        with located(f"sensor {sensor.name!r}"):
            times, values = np.asarray(sensor.times, float), np.asarray(sensor.values, float) - sensor.offset
            if times.ndim != 1 or times.shape != values.shape or not np.isfinite(times).all() or np.isinf(values).any():
                raise InputError("it needs one finite time for each value, and values that are finite or NaN.")
            if sensor.noise is not None and not 0 < sensor.noise < np.inf:
                raise InputError(f"its noise must be positive, not {sensor.noise}.")
            inside = within(self.grid, times)
            if not np.isfinite(values[inside]).any():
                raise InputError(f"it has no reading between t = {self.grid.start:g} and {self.grid.end:g}.")
        return times[inside], values[inside]

    def _weigh_noise(self, present: list[tuple[np.ndarray, np.ndarray]]) -> np.ndarray:
        """Set the noise, and return the sensors' weights. They are equal unless some noise is given."""
        self.noises = [sensor.noise or estimate_noise(*record) for sensor, record in zip(self.sensors, present)]
        self.noise_given = all(sensor.noise for sensor in self.sensors)
        self.rounding = float(np.sqrt(np.mean([rounding_noise(values) ** 2 for _, values in present])))
        known = np.array([noise for noise in self.noises if noise is not None])
        self.noise = float(np.sqrt(np.mean(known**2))) if len(known) else None
        if not any(sensor.noise for sensor in self.sensors):
            return np.ones(len(present))
        precisions = np.array([noise or self.noise for noise in self.noises]) ** -2.0
        self.noise = float(precisions.mean() ** -0.5)
        if len(set(self.noises)) == 1:
            self.noise = self.noises[0]  # exactly as given
        return precisions / precisions.mean()

    def apply(self, levels: np.ndarray) -> np.ndarray:
        return self._sampling @ levels.ravel(order="F")

    def transpose(self, residual: np.ndarray) -> np.ndarray:
        return (self._spreading @ residual).reshape(len(self.sensors), -1).T

    def unit_noise(self, random: np.random.Generator) -> np.ndarray:
        return np.sqrt(self._spacing) * random.choice([-1.0, 1.0], len(self.data))

    @property
    def density(self) -> float:
        return self._spacing

    def traces(self, levels: np.ndarray) -> list[Trace]:
        traces = []
        for index, (sensor, (times, values)) in enumerate(zip(self.sensors, self._records)):
            model = state_at(self.grid, self.scheme, times) @ levels[:, index]
            position = self.channels.locations[index].point
            traces.append(Trace(sensor.name, position, times, values, model, self.noises[index]))
        return traces

    def table(self, levels: np.ndarray) -> FitTable:
        """Sensors with stamps of their own get a row for each stamp of any of them."""
        if all(np.array_equal(times, self._records[0][0]) for times, _ in self._records):
            return super().table(levels)
        keys = [_numbered(times) for times, _ in self._records]
        stamps, rows = np.unique(np.concatenate(keys), axis=0, return_inverse=True)
        columns = np.repeat(np.arange(len(keys)), [len(key) for key in keys])
        readings = np.full((len(stamps), len(keys)), np.nan)
        readings[rows.ravel(), columns] = np.concatenate([values for _, values in self._records])
        return FitTable(stamps[:, 0], readings, state_at(self.grid, self.scheme, stamps[:, 0]) @ levels)


def _numbered(times: np.ndarray) -> np.ndarray:
    """Each stamp beside the number of equal ones before it, so that a repeated reading keeps a row of its own."""
    order = np.argsort(times, kind="stable")
    repeats = np.empty(len(times))
    repeats[order] = np.arange(len(times)) - np.searchsorted(times[order], times[order])
    return np.column_stack([times, repeats])
