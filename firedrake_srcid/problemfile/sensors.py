"""A problem file's sensors: how each is mounted, and what it read."""

from dataclasses import dataclass

import numpy as np

from ..errors import InputError, located
from ..readers.expressions import variable
from ..simplices import Locator
from . import schema
from .parse import key_path
from .scope import Quantity, Scope, Series

Tags = tuple[int, ...]


@dataclass(frozen=True)
class CheckedSensor:
    noise: float | None
    offset: Quantity
    lag: Quantity
    position: list[Quantity] | None
    region: Tags | str | None
    boundary: Tags | str | None


def check_sensor(
    name: str, keys: schema.Sensor, scope: Scope, locator: Locator, tags: Tags | str | None
) -> CheckedSensor:
    """`tags` are those of the place that it reads the mean of."""
    where, numbers = key_path("data", "sensors", name), {}
    for key in ("offset", "lag"):
        with located(f"{where}.{key}"):
            numbers[key] = scope.number(getattr(keys, key))
            value = float(numbers[key].evaluate())
            if not np.isfinite(value) or (key == "lag" and value < 0):
                raise InputError(f"this must be finite{' and not negative' * (key == 'lag')}, but it is {value:g}.")
    position = None
    if keys.position is not None:
        with located(where):
            position = [scope.number(entry) for entry in keys.position]
            locator.inside([float(entry.evaluate()) for entry in position])
    region, boundary = (None, tags) if keys.boundary else (tags, None)
    return CheckedSensor(keys.noise, numbers["offset"], numbers["lag"], position, region, boundary)


def read_records(data: schema.Data, scope: Scope) -> dict[str, Series]:
    """Each sensor's readings in order of time: those of the series of its name, or else of that column."""
    records, columns = {}, set()
    for name, keys in data.sensors.items():
        with located(key_path("data", "sensors", name)):
            if scope.is_series(name):
                series = _from_series(name, keys, scope)
                times, values = series.times, series.values
            else:
                times, values, column = scope.logs.sensor(name, keys.unit)
                if column in columns:
                    raise InputError("another sensor already reads this column.")
                columns.add(column)
        order = np.argsort(times, kind="stable")
        records[name] = Series(times[order], values[order])
    return records


def _from_series(name: str, keys: schema.Sensor, scope: Scope) -> Series:
    if keys.unit:
        raise InputError("it reads a series, so its unit belongs with that series' columns.")
    if uncertain := scope.uncertain_in(variable(name)):
        raise InputError(f"its readings cannot depend on the parameter {min(uncertain)!r}. Give it an offset instead.")
    return scope.read(name)
