"""Sensors, each with its own time stamps."""

from collections.abc import Sequence
from copy import copy

import numpy as np
from scipy import sparse

from ..errors import InputError, located
from ..forward.channels import Channels
from ..forward.equation import Equation
from ..forward.parameters import Direction
from ..noise import estimate_noise, rounding_noise
from ..simplices import written
from ..timegrid import usual_spacing, within
from .lag import Lag
from .mounting import Mounting, Sensor
from .observation import FitTable, Observation, Reader, Trace, state_at


class SensorObservation(Observation):
    def __init__(self, equation: Equation, sensors: Sequence[Sensor]) -> None:
        if len({sensor.name for sensor in sensors}) != len(sensors) or not sensors:
            raise InputError("there must be at least one sensor, and each needs its own name.")
        self.sensors, self.geometry = list(sensors), equation.geometry
        self.grid, self.scheme = equation.time, equation.scheme
        self._records = [self._record(sensor) for sensor in sensors]
        present = [(times[np.isfinite(values)], values[np.isfinite(values)]) for times, values in self._records]
        spacings = [gap for times, _ in self._records if (gap := usual_spacing(times))]
        self._present, self._spacing = present, float(np.median(spacings)) if spacings else self.grid.step
        self._scales = np.sqrt(self._spacing * self._weigh_noise(present))
        ends = np.cumsum([len(times) for times, _ in present]).tolist()
        self._slices = [slice(start, end) for start, end in zip([0, *ends], ends)]
        self._sample()
        self._mount(equation)

    def _sample(self) -> None:
        stamps = [times for times, _ in self._present]
        blocks = [scale * state_at(self.grid, self.scheme, times) for scale, times in zip(self._scales, stamps)]
        self._sampling = sparse.csr_array(sparse.block_diag(blocks))
        self._spreading = sparse.csr_array(self._sampling.T)

    def _mount(self, equation: Equation) -> None:
        """All that depends on the parameters."""
        self.mountings, self.notes, self._schedule = [], [], equation.schedule
        for sensor in self.sensors:
            with located(f"sensor {sensor.name!r}"):
                self.mountings.append(Mounting(equation, sensor))
            if (place := self.mountings[-1].location) and place.moved:
                outside = f"Sensor {sensor.name!r} was {place.distance:.2g} outside the mesh"
                self.notes.append(f"{outside} and was moved to {written(place.point)}.")
        self.channels = equation.nodes.channels([mounting.read for mounting in self.mountings])
        parts = zip(self._scales, self._present, self.mountings)
        self.data = np.concatenate([scale * (values - mounting.offset) for scale, (_, values), mounting in parts])
        lagging = [index for index, mounting in enumerate(self.mountings) if mounting.lag]
        self._lags = {index: self._lag(index, self._present[index][0]) for index in lagging}

    def at(self, equation: Equation) -> "SensorObservation":
        made = copy(self)
        if equation.time != self.grid:
            made.grid = equation.time
            made._sample()
        made._mount(equation)
        return made

    def reader(self, equation: Equation) -> Reader:
        there = self.at(equation)
        return Reader(there.channels, there.apply)

    def _lag(self, index: int, times: np.ndarray) -> Lag:
        return Lag(self.grid, self.scheme == "paper", times, self.mountings[index].lag)

    def _record(self, sensor: Sensor) -> tuple[np.ndarray, np.ndarray]:
        with located(f"sensor {sensor.name!r}"):
            times, values = np.asarray(sensor.times, float), np.asarray(sensor.values, float)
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
        read = self._sampling @ levels.ravel(order="F")
        for index, lag in self._lags.items():
            read[self._slices[index]] += self._scales[index] * lag.apply(levels[:, index])
        return read

    def transpose(self, residual: np.ndarray) -> np.ndarray:
        by_sensor = (self._spreading @ residual).reshape(len(self.sensors), -1)
        for index, lag in self._lags.items():
            by_sensor[index] += self._scales[index] * lag.transpose(residual[self._slices[index]])
        return by_sensor.T

    def channels_slope(self, direction: Direction) -> Channels:
        return Channels.of_sums(self.geometry, [mounting.sum_slope(direction) for mounting in self.mountings])

    def slope(self, direction: Direction, levels: np.ndarray) -> np.ndarray:
        slope = np.zeros(len(self.data))
        for index, (sensor, own) in enumerate(zip(self.sensors, self._slices)):
            slope[own] = self._schedule.number(sensor.offset, direction)
            if of_lag := self._schedule.number(sensor.lag, direction):
                slope[own] += of_lag * self._lag(index, self._present[index][0]).slope(levels[:, index])
            slope[own] *= self._scales[index]
        return slope

    def _shown(self, index: int, times: np.ndarray, levels: np.ndarray) -> np.ndarray:
        """What a sensor would show at any times, without its offset."""
        state = state_at(self.grid, self.scheme, times) @ levels[:, index]
        return state + self._lag(index, times).apply(levels[:, index]) if index in self._lags else state

    def followed(self, levels: np.ndarray) -> np.ndarray:
        return np.column_stack([self._shown(index, self.grid.levels, levels) for index in range(len(self.sensors))])

    def unit_noise(self, random: np.random.Generator) -> np.ndarray:
        return np.sqrt(self._spacing) * random.choice([-1.0, 1.0], len(self.data))

    @property
    def density(self) -> float:
        return self._spacing

    @property
    def groups(self) -> list[np.ndarray]:
        by_stamps: dict[bytes, list[np.ndarray]] = {}
        for (times, values), own in zip(self._records, self._slices):
            indices = np.where(np.isfinite(values), own.start + np.cumsum(np.isfinite(values)) - 1, -1)
            by_stamps.setdefault(times.tobytes(), []).append(indices[np.argsort(times, kind="stable")])
        return [np.column_stack(columns) for columns in by_stamps.values()]

    @property
    def variances(self) -> np.ndarray:
        by_sensor = (self._scales * [noise or 0.0 for noise in self.noises]) ** 2
        return np.repeat(by_sensor, [len(times) for times, _ in self._present])

    def traces(self, levels: np.ndarray) -> list[Trace]:
        traces = []
        for index, (mounting, (times, values)) in enumerate(zip(self.mountings, self._records)):
            readings, model = values - mounting.offset, self._shown(index, times, levels)
            traces.append(Trace(mounting.sensor.name, mounting.point, times, readings, model, self.noises[index]))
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
        readings -= [mounting.offset for mounting in self.mountings]
        model = np.column_stack([self._shown(index, stamps[:, 0], levels) for index in range(len(keys))])
        return FitTable(stamps[:, 0], readings, model)


def _numbered(times: np.ndarray) -> np.ndarray:
    """Each stamp beside the number of equal ones before it, so that a repeated reading keeps a row of its own."""
    order = np.argsort(times, kind="stable")
    repeats = np.empty(len(times))
    repeats[order] = np.arange(len(times)) - np.searchsorted(times[order], times[order])
    return np.column_stack([times, repeats])
