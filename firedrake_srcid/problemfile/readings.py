"""The logs that a problem file names: its readings, and series that serve as values."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from ..errors import InputError
from ..readers.tables.log import TimedTable, read_timed_table
from ..readers.tables.table import TableFormat
from ..readers.tables.units import SYMBOLS, converted, temperature_unit
from ..simplices import row_ids
from .schema import Data, Format, Logged


@dataclass
class FieldReadings:
    times: np.ndarray
    values: np.ndarray  # [time, point]
    points: np.ndarray


def table_format(keys: Format) -> TableFormat:
    stated = {key: getattr(keys, key) for key in Format.model_fields}
    stated["missing"] = tuple(keys.missing)
    return TableFormat(**stated)


@dataclass
class Logs:
    folder: Path
    data: Data | None
    notes: list[str]
    unit: str | None  # of temperature, to which columns are converted
    unconverted: dict[str, str] = field(default_factory=dict)  # the units that columns state, if there is no such unit
    opened: dict[tuple[Path, TableFormat], TimedTable] = field(default_factory=dict)

    def _open(self, name: str, keys: Format) -> TimedTable:
        wanted = self.folder / name, table_format(keys)
        if wanted not in self.opened:
            self.opened[wanted] = log = read_timed_table(*wanted)
            self.notes += [f"{name}: {note}" for note in log.table.notes]
        return self.opened[wanted]

    @property
    def has_main(self) -> bool:
        return bool(self.data and self.data.file and (self.folder / self.data.file).exists())

    @property
    def main(self) -> TimedTable:
        if self.data is None or self.data.file is None:
            raise InputError("no data file is named.")
        return self._open(self.data.file, self.data)

    def _column(self, log: TimedTable, name: str, consequence: str, unit: str | None = None) -> np.ndarray:
        values = log.readings(name)
        column, missing = log.table.column(name), int(np.isnan(values).sum())
        if column.name in log.time_columns:
            raise InputError(
                f"{log.table.path}: column {column.name!r} was taken as the time. Name the time with the key `time`."
            )
        if missing == len(values):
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
        if logged.file is None and (extra := logged.given(*Format.model_fields)):
            raise InputError(f"{extra[0]} needs a file of its own; the data file's keys are under [data].")
        log = self._open(logged.file, logged) if logged.file else self.main
        times = log.times_beside(self.main if self.has_main else None)
        values = self._column(log, logged.column, "which the series bridges", logged.unit)
        return times[np.isfinite(times)], values[np.isfinite(times)]

    def sensor(self, name: str, unit: str | None) -> tuple[np.ndarray, np.ndarray, str]:
        """The times and readings of a column of the data file, and its exact name."""
        times = self.main.require_times()
        values = self._column(self.main, name, "left out of the misfit", unit)
        return times[np.isfinite(times)], values[np.isfinite(times)], self.main.table.column(name).name

    def field_readings(self, dimension: int) -> FieldReadings:
        log = self.main
        timed = np.isfinite(log.require_times())
        coordinates = np.column_stack([log.readings(axis) for axis in "xyz"[:dimension]])
        values = self._column(log, "value", "left out of the misfit")
        return _field(log.require_times()[timed], coordinates[timed], values[timed], log.table.lines[timed])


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
