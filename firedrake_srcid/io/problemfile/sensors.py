"""Checks a problem file's sensors: the place, offset, lag and noise of each, and its readings."""

from dataclasses import dataclass

import numpy as np

from ...common.errors import InputError, located
from ...common.simplices import Locator
from ..readers.expressions import variable
from ..screening.record import Record
from ..screening.screen import Screen
from . import schema
from .parse import key_path
from .readings import FORMAT_KEYS
from .scope import Quantity, Scope, Series

Tags = tuple[int, ...]


@dataclass(frozen=True)
class CheckedSensor:
    """How a sensor is mounted. It reads at a `position`, or reads the mean over a `region` or `boundary`."""

    noise: float | None
    offset: Quantity
    lag: Quantity
    position: list[Quantity] | None
    region: Tags | str | None
    boundary: Tags | str | None


def check_sensor(
    name: str, keys: schema.Sensor, scope: Scope, locator: Locator, tags: Tags | str | None
) -> CheckedSensor:
    """Check one sensor's keys. `tags` mark the region or boundary whose mean it reads, if there is one."""
    where = key_path("data", "sensors", name)
    numbers = {}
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


def read_records(data: schema.Data, scope: Scope, screen: Screen) -> dict[str, Record]:
    """Each sensor's readings in order of time, with NaN for each that does not count."""
    records = {}
    columns = set()
    for name, keys in data.sensors.items():
        with located(key_path("data", "sensors", name)):
            if scope.is_series(name):
                series = _from_series(name, keys, scope)
                record = Record(series.times, series.values)
            else:
                record = scope.logs.record(keys, keys.column or name, "left out of the misfit")
                table = scope.logs.log_of(keys).table
                column = id(table), table.column(keys.column or name).name
                if column in columns:
                    raise InputError("another sensor already reads this column.")
                columns.add(column)
            record = record.only(np.argsort(record.times, kind="stable"))
            since, until = counted_span(keys)
            if since >= until:
                raise InputError("since must be earlier than until.")
        record.values[(record.times < since) | (record.times > until)] = np.nan
        if scope.logs.screens(keys):
            record.values = screen.cleaned(name, record, holds=not scope.logs.steady)
        records[name] = record
    return records


def counted_span(keys: schema.Sensor, start: float = -np.inf, end: float = np.inf) -> tuple[float, float]:
    """The part of a span in which a sensor counts."""
    return start if keys.since is None else max(start, keys.since), end if keys.until is None else min(end, keys.until)


def _from_series(name: str, keys: schema.Sensor, scope: Scope) -> Series:
    if misplaced := keys.given("unit", "file", "column", *FORMAT_KEYS):
        raise InputError(f"it reads a series, so its {misplaced[0]} belongs with that series' columns.")
    if uncertain := scope.uncertain_in(variable(name)):
        raise InputError(f"its readings cannot depend on the parameter {min(uncertain)!r}. Give it an offset instead.")
    if scope.is_extended(name):
        raise InputError("its series has `before`, which would make up readings. Leave that key out for a sensor.")
    return scope.read(name)
