"""The observation of sensors, each with its own time stamps.

The misfit is the weighted least-squares sum h Σ w (y + offset − z)² over all readings z. Here y is the state at the
sensor after its lag, w is the sensor's weight, and h is the median spacing of the stamps, which makes the sum
approximate an integral over time. In a steady problem, each sensor has one reading: the mean of its values.
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from ..common.errors import InputError, located
from ..common.noise import drift_warnings, estimate_noise, rounding_noise
from ..common.simplices import written
from ..common.slices import consecutive_slices
from ..common.timegrid import TimeGrid, usual_spacing, within
from ..model.coefficients.parameters import Direction
from ..model.equation import Equation
from ..model.observation_matrix import ObservationMatrix
from .lag import Lag
from .mounting import Mounting, Sensor
from .observation import FitTable, Observation, Reader, Trace, common_stamps, state_at

FEWEST_FOR_SCATTER = 3  # the scatter of two readings says almost nothing of their noise


class SensorRecords:
    """The sensors' readings within a time span, with their noise and weights. No parameter changes these."""

    def __init__(self, sensors: Sequence[Sensor], grid: TimeGrid) -> None:
        if len({sensor.name for sensor in sensors}) != len(sensors) or not sensors:
            raise InputError("there must be at least one sensor, and each needs its own name.")
        self.sensors = list(sensors)
        self.whole = [_record_of(sensor, grid) for sensor in sensors]  # stamps and values, with NaN for a missing one
        self.noises = [sensor.noise for sensor in sensors]
        self.warnings = list[str]()
        if grid.is_steady:
            for sensor, (times, values) in zip(sensors, self.whole):
                noise = sensor.noise or estimate_noise(times, values)
                self.warnings += drift_warnings(f"Sensor {sensor.name!r}", values[np.argsort(times)], noise)
            self.noises = [_noise_of_mean(noise, values) for noise, (_, values) in zip(self.noises, self.whole)]
            self.whole = [(grid.levels[-1:], np.nanmean(values, keepdims=True)) for _, values in self.whole]
        self.present = [(times[np.isfinite(values)], values[np.isfinite(values)]) for times, values in self.whole]
        spacings = [gap for times, _ in self.whole if (gap := usual_spacing(times))]
        self.spacing = float(np.median(spacings)) if spacings else grid.step
        self.noises = [noise or estimate_noise(*record) for noise, record in zip(self.noises, self.present)]
        self.rounding = float(np.sqrt(np.mean([rounding_noise(values) ** 2 for _, values in self.present])))
        self.noise, weights = self._noise_and_weights()
        self.scales = np.sqrt(self.spacing * weights)
        self.slices = consecutive_slices(len(times) for times, _ in self.present)  # of each sensor among the data
        self._sampling: dict[tuple[TimeGrid, str], tuple[sparse.csr_array, sparse.csr_array]] = {}

    def _noise_and_weights(self) -> tuple[float | None, np.ndarray]:
        """The common noise, and the weights w: 1/σ² scaled to a mean of 1 if any noise is given, and otherwise 1."""
        known = np.array([noise for noise in self.noises if noise is not None])
        typical = float(np.sqrt(np.mean(known**2))) if len(known) else None
        if not any(sensor.noise for sensor in self.sensors):
            return typical, np.ones(len(self.sensors))
        precisions = np.array([noise or typical for noise in self.noises]) ** -2.0
        common = self.noises[0] if len(set(self.noises)) == 1 else float(precisions.mean() ** -0.5)
        return common, precisions / precisions.mean()

    def sampling(self, grid: TimeGrid, scheme: str) -> tuple[sparse.csr_array, sparse.csr_array]:
        """The matrix from each sensor's state at the time levels to its weighted readings, and its transpose."""
        if (grid, scheme) not in self._sampling:
            blocks = [scale * state_at(grid, scheme, times) for scale, (times, _) in zip(self.scales, self.present)]
            matrix = sparse.csr_array(sparse.block_diag(blocks))
            self._sampling[grid, scheme] = matrix, sparse.csr_array(matrix.T)
        return self._sampling[grid, scheme]


def _record_of(sensor: Sensor, grid: TimeGrid) -> tuple[np.ndarray, np.ndarray]:
    with located(f"sensor {sensor.name!r}"):
        times = np.asarray(sensor.times, float)
        values = np.asarray(sensor.values, float)
        if times.ndim != 1 or times.shape != values.shape or not np.isfinite(times).all() or np.isinf(values).any():
            raise InputError("it needs one finite time for each value, and values that are finite or NaN.")
        if sensor.noise is not None and not 0 < sensor.noise < np.inf:
            raise InputError(f"its noise must be positive, not {sensor.noise}.")
        inside = within(grid, times) | grid.is_steady
        if not np.isfinite(values[inside]).any():
            span = "" if grid.is_steady else f" between t = {grid.start:g} and {grid.end:g}"
            raise InputError(f"it has no reading{span}.")
    return times[inside], values[inside]


def _noise_of_mean(noise: float | None, values: np.ndarray) -> float | None:
    """The standard error of the readings' mean. Without the `noise` of one reading, it comes from their scatter."""
    present = values[np.isfinite(values)]
    if noise is None and len(present) >= FEWEST_FOR_SCATTER:
        noise = float(np.std(present, ddof=1))
    return noise / np.sqrt(len(present)) if noise else None


class SensorObservation(Observation):
    """The observation of sensors, with one output for each.

    It binds the records to one equation, whose parameter values give each sensor its position, offset and lag.
    """

    def __init__(self, equation: Equation, records: SensorRecords) -> None:
        self.records = records
        self.geometry = equation.geometry
        self.grid = equation.time
        self.scheme = equation.scheme
        self.noise = records.noise
        self.noise_given = all(sensor.noise for sensor in records.sensors)
        self.rounding = records.rounding
        self.mountings = []
        self.notes = list(records.warnings)
        for sensor in records.sensors:
            with located(f"sensor {sensor.name!r}"):
                self.mountings.append(Mounting(equation, sensor))
            if (place := self.mountings[-1].location) and place.moved:
                outside = f"Sensor {sensor.name!r} was {place.distance:.2g} outside the mesh"
                self.notes.append(f"{outside} and was moved to {written(place.point)}.")
        self.outputs = equation.nodes.outputs([mounting.read for mounting in self.mountings])
        parts = zip(records.scales, records.present, self.mountings)
        self.data = np.concatenate([scale * (values - mounting.offset) for scale, (_, values), mounting in parts])
        self._schedule = equation.schedule
        self._sampling, self._spreading = records.sampling(self.grid, self.scheme)
        lagging = [index for index, mounting in enumerate(self.mountings) if mounting.lag and not self.grid.is_steady]
        self._lags = {index: self._lag(index, records.present[index][0]) for index in lagging}

    def with_equation(self, equation: Equation) -> "SensorObservation":
        return SensorObservation(equation, self.records)

    def reader(self, equation: Equation) -> Reader:
        there = self.with_equation(equation)
        return Reader(there.outputs, there.apply)

    def _lag(self, index: int, times: np.ndarray) -> Lag:
        return Lag(self.grid, self.scheme == "paper", times, self.mountings[index].lag)

    def apply(self, levels: np.ndarray) -> np.ndarray:
        read = self._sampling @ levels.ravel(order="F")
        for index, lag in self._lags.items():
            read[self.records.slices[index]] += self.records.scales[index] * lag.apply(levels[:, index])
        return read

    def transpose(self, residual: np.ndarray) -> np.ndarray:
        by_sensor = (self._spreading @ residual).reshape(len(self.mountings), -1)
        for index, lag in self._lags.items():
            by_sensor[index] += self.records.scales[index] * lag.transpose(residual[self.records.slices[index]])
        return by_sensor.T

    def outputs_derivative(self, direction: Direction) -> ObservationMatrix:
        return ObservationMatrix.of_sums(
            self.geometry, [mounting.weights_derivative(direction) for mounting in self.mountings]
        )

    def derivative(self, direction: Direction, levels: np.ndarray) -> np.ndarray:
        records = self.records
        change = np.zeros(len(self.data))
        for index, (sensor, own) in enumerate(zip(records.sensors, records.slices)):
            change[own] = self._schedule.number(sensor.offset, direction)
            if (of_lag := self._schedule.number(sensor.lag, direction)) and not self.grid.is_steady:
                change[own] += of_lag * self._lag(index, records.present[index][0]).derivative(levels[:, index])
            change[own] *= records.scales[index]
        return change

    def _shown(self, index: int, times: np.ndarray, levels: np.ndarray) -> np.ndarray:
        """What a sensor would show at any times, without its offset."""
        state = state_at(self.grid, self.scheme, times) @ levels[:, index]
        return state + self._lag(index, times).apply(levels[:, index]) if index in self._lags else state

    def after_lag(self, levels: np.ndarray) -> np.ndarray:
        return np.column_stack([self._shown(index, self.grid.levels, levels) for index in range(len(self.mountings))])

    def unit_noise(self, random: np.random.Generator) -> np.ndarray:
        return np.sqrt(self.records.spacing) * random.choice([-1.0, 1.0], len(self.data))

    @property
    def density(self) -> float:
        return self.records.spacing

    @property
    def groups(self) -> list[np.ndarray]:
        by_stamps: dict[bytes, list[np.ndarray]] = {}
        for (times, values), own in zip(self.records.whole, self.records.slices):
            indices = np.where(np.isfinite(values), own.start + np.cumsum(np.isfinite(values)) - 1, -1)
            by_stamps.setdefault(times.tobytes(), []).append(indices[np.argsort(times, kind="stable")])
        return [np.column_stack(columns) for columns in by_stamps.values()]

    @property
    def variances(self) -> np.ndarray:
        by_sensor = (self.records.scales * [noise or 0.0 for noise in self.records.noises]) ** 2
        return np.repeat(by_sensor, [len(times) for times, _ in self.records.present])

    def traces(self, levels: np.ndarray) -> list[Trace]:
        return [
            Trace(
                mounting.sensor.name,
                mounting.point,
                times,
                readings=values - mounting.offset,
                model=self._shown(index, times, levels),
                noise=self.records.noises[index],
                is_sensor=True,
                is_mean=mounting.location is None,
                offset=mounting.offset,
                lag=mounting.lag,
            )
            for index, (mounting, (times, values)) in enumerate(zip(self.mountings, self.records.whole))
        ]

    def table(self, levels: np.ndarray) -> FitTable:
        """If the sensors' stamps differ, the table has a row for each stamp of any sensor."""
        stamps = [times for times, _ in self.records.whole]
        if all(np.array_equal(times, stamps[0]) for times in stamps):
            return super().table(levels)
        times, rows = common_stamps(stamps)
        readings = np.full((len(times), len(stamps)), np.nan)
        for index, (own, (_, values), mounting) in enumerate(zip(rows, self.records.whole, self.mountings)):
            readings[own, index] = values - mounting.offset
        model = np.column_stack([self._shown(index, times, levels) for index in range(len(stamps))])
        return FitTable(times, readings, model)
