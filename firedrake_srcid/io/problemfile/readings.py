"""Opens the logs that a problem file names, for the sensors' readings and for series that serve as coefficients."""

from dataclasses import dataclass, field, fields, replace
from pathlib import Path

import numpy as np

from ...common.errors import InputError
from ...common.simplices import row_ids
from ..readers.tables.log import TimedTable, read_timed_table
from ..readers.tables.table import TableFormat
from ..readers.tables.units import SYMBOLS, converted, temperature_unit
from ..readers.times.clocks import UNIX_ORIGIN
from ..screening.record import Record
from ..screening.screen import Screen
from .entries import Format, Logged
from .schema import Data, Sensor

FORMAT_KEYS = [key.name for key in fields(TableFormat)]


@dataclass
class FieldReadings:
    """Readings of a field, at each of `points` at each of `times`."""

    times: np.ndarray
    values: np.ndarray  # [time, point]
    points: np.ndarray


def table_format(keys: Format) -> TableFormat:
    stated = {key: getattr(keys, key) for key in FORMAT_KEYS}
    stated["missing"] = tuple(keys.missing)
    return TableFormat(**stated)


@dataclass
class Logs:
    """The logs of one problem file, each opened once, with a common origin of time and unit of temperature."""

    folder: Path
    data: Data | None
    notes: list[str]
    unit: str | None  # of temperature, to which columns are converted
    numbers: list[float] = field(default_factory=list)  # all that the problem file holds
    steady: bool = False  # then a log needs no time
    unconverted: dict[str, str] = field(default_factory=dict)  # the units that columns state, if there is no such unit
    opened: dict[tuple[tuple[Path, ...], TableFormat], TimedTable] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)

    def _open(self, names: list[str], keys: Format) -> TimedTable:
        form = table_format(keys)
        form = replace(form, timezone=form.timezone or (self.data.timezone if self.data else None))
        wanted = (tuple(self.folder / name for name in names), form)
        label = " + ".join(names)
        if wanted not in self.opened:
            log = read_timed_table(*wanted)
            if self.steady and not form.time and log.clock is None:
                log = read_timed_table(wanted[0], replace(form, interval=1.0))  # which numbers the rows
            self.opened[wanted] = log
            self._count_as_the_file_does(log)
            self.notes += [f"{label}: {note}" for note in log.table.notes]
            self.warnings += [f"{label}: {warning}" for warning in log.table.warnings]
        return self.opened[wanted]

    def _count_as_the_file_does(self, log: TimedTable) -> None:
        """Count t in seconds since 1970 if the log does and the problem file gives a time in that count."""
        clock = log.clock
        if clock and clock.epoch and clock.origin:
            first = clock.origin - UNIX_ORIGIN
            duration = float(np.nanmax(clock.seconds))
            if any(first - duration <= number <= first + 2 * duration for number in self.numbers):
                log.clock = replace(clock, seconds=clock.seconds + first, origin=UNIX_ORIGIN)
                log.table.notes.append("t counts from 1970, as the problem file does.")

    @property
    def has_main(self) -> bool:
        return bool(self.data and self.data.file and (self.folder / self.data.file[0]).exists())

    @property
    def main(self) -> TimedTable:
        if self.data is None or self.data.file is None:
            raise InputError("no data file is named.")
        return self._open(self.data.file, self.data)

    @property
    def _reference(self) -> TimedTable | None:
        """The log whose first stamp is t = 0: the data file, or else the first sensor's own."""
        if self.has_main:
            return self.main
        for sensor in self.data.sensors.values() if self.data else ():
            if sensor.file and (self.folder / sensor.file[0]).exists():
                return self._open(sensor.file, sensor)
        return None

    @property
    def first_stamp(self) -> float:
        """The first time in the readings' logs, or 0 if there are none. A time span without a `start` begins there."""
        own = (
            [s for s in self.data.sensors.values() if s.file and (self.folder / s.file[0]).exists()]
            if self.data
            else []
        )
        logs = [*map(self.log_of, own), *([self.main] if self.has_main else [])]
        return min((float(np.nanmin(log.times_beside(self._reference))) for log in logs), default=0.0)

    def screens(self, keys: Format) -> bool:
        return keys.screen if keys.screen is not None else not self.data or self.data.screen is not False

    def log_of(self, keys: Logged | Sensor) -> TimedTable:
        if keys.file is None and (extra := keys.given(*FORMAT_KEYS)):
            raise InputError(f"{extra[0]} needs a file of its own; the data file's keys are under [data].")
        return self._open(keys.file, keys) if keys.file else self.main

    def record(self, keys: Logged | Sensor, column: str, consequence: str) -> Record:
        """A column's rows, in the file's order and with NaN for each missing reading."""
        log = self.log_of(keys)
        reference = self._reference
        times = log.times_beside(reference)
        ours = log.clock
        theirs = reference.clock if reference else None
        if reference and ours and theirs and ours.is_dated and theirs.is_dated and ours.zoned != theirs.zoned:
            unzoned = reference if ours.zoned else log
            self.warnings.append(
                f"The stamps of {unzoned.table.paths[0].name} state no zone, while another log's do, and "
                "were taken as UTC. Set `timezone`."
            )
        values = self._column(log, column, consequence, keys.unit)
        lines = log.lines_of(column)
        return Record(times, values, lines, log.table.place_of_line).only(lines > 0)

    def _column(self, log: TimedTable, name: str, consequence: str, unit: str | None = None) -> np.ndarray:
        values = log.readings(name)
        column = log.table.column(name)
        missing = int(np.isnan(values if column.lines is None else values[column.lines > 0]).sum())
        if column.name in log.time_columns:
            raise InputError(
                f"{log.table.path}: column {column.name!r} was taken as the time. Name the time with the key `time`."
            )
        if np.isnan(values).all():
            raise InputError(f"{log.table.path}: column {column.name!r} holds no readings.")
        if missing:
            codes = [
                *column.words,
                *(f"{code:g}" for code in np.unique(column.values[np.isnan(values)]) if code == code),
            ]
            shown = f" ({', '.join(codes[:8])})" if codes else ""
            self.notes.append(f"Column {column.name!r} has {missing} missing reading(s){shown}, {consequence}.")
        return self._converted(
            column.name, values, unit or temperature_unit(column.name, column.unit, values, log.table.columns)
        )

    def _converted(self, name: str, values: np.ndarray, unit: str | None) -> np.ndarray:
        if unit is None or unit == self.unit:
            return values
        if self.unit is None:
            self.unconverted[name] = unit
            return values
        self.notes.append(f"Column {name!r} was converted from {SYMBOLS[unit]} to {SYMBOLS[self.unit]}.")
        return converted(values, unit, self.unit)

    def series(self, logged: Logged) -> tuple[np.ndarray, np.ndarray]:
        """The times and values of a logged series.

        A power may well jump, so by default a column is screened only if it is said to hold temperatures.
        """
        record = self.record(logged, logged.column, "which the series bridges")
        table = self.log_of(logged).table
        column = table.column(logged.column)
        is_temperature = logged.unit or temperature_unit(column.name, column.unit, column.values, table.columns)
        if logged.screen or (is_temperature and self.screens(logged)):
            record.values = Screen("Column", self.notes).cleaned(column.name, record, holds=False)
        return record.times, record.values

    def field_readings(self, dimension: int) -> FieldReadings:
        log = self.main
        timed = np.isfinite(log.require_times())
        coordinates = np.column_stack([log.readings(axis) for axis in "xyz"[:dimension]])
        values = self._column(log, "value", "left out of the misfit")
        times = log.require_times() if log.time_columns or not self.steady else np.zeros(len(timed))
        return _field(times[timed], coordinates[timed], values[timed], log.table.lines[timed])


def _field(times: np.ndarray, coordinates: np.ndarray, values: np.ndarray, lines: np.ndarray) -> FieldReadings:
    """A table with a row for each time and point, as an array. Repeated readings are averaged."""
    placeless = np.isnan(coordinates).any(axis=1)
    if placeless.any():
        raise InputError(f"line {lines[placeless][0]} has no coordinates.")
    stamps, row = np.unique(times, return_inverse=True)
    _, first, column = np.unique(row_ids(coordinates), return_index=True, return_inverse=True)
    if len(stamps) * len(first) > 20 * len(values):
        raise InputError("a field needs readings at the same points at each time stamp.")
    total, count, present = *np.zeros((2, len(stamps), len(first))), np.isfinite(values)
    np.add.at(total, (row[present], column[present]), values[present])
    np.add.at(count, (row[present], column[present]), 1)
    return FieldReadings(stamps, total / np.where(count, count, np.nan), coordinates[first])
