"""A table as a log: readings against time in seconds."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ...errors import InputError, located, suggestion
from ...timegrid import usual_spacing
from .cells import SECONDS, Kind
from .numbers import placeholders
from .stamps import DAY, clock_seconds, date_seconds
from .table import Column, Table, TableFormat, read_table

TIME_NAME = re.compile(
    r"(?i:time|elapsed|zeit|tiempo|temps\b|tempo\b|tijd|x_value|duration|^(sec(ond)?s?|min(ute)?s|hours?|millis)$)"
    r"|^t(?![^\W_])"
)


@dataclass
class TimedTable:
    table: Table
    times: np.ndarray | None  # of each row; NaN where a row has none
    time_columns: tuple[str, ...]
    origin: float | None = None  # the date or clock time of t = 0, in seconds

    def times_beside(self, main: "TimedTable | None") -> np.ndarray:
        """The times, counted from another log's first reading if both have dates or clock times."""
        if main is None or main.origin is None or self.origin is None:
            return self.require_times()
        shift = self.origin - main.origin
        if min(self.origin, main.origin) < 100 * DAY:  # one has no dates, so take the nearest day
            shift = (shift + DAY / 2) % DAY - DAY / 2
        return self.require_times() + shift

    def require_times(self) -> np.ndarray:
        if self.times is None:
            raise InputError(
                f"{self.table.path}: cannot tell which column is the time. Name it with the key `time`, or give the "
                f"seconds between rows as `interval`. {suggestion('time', self.table.columns)}"
            )
        return self.times

    def readings(self, name: str) -> np.ndarray:
        """A numeric column, with NaN for each missing reading."""
        with located(self.table.path):
            column = self.table.column(name)
            if column.kind is not Kind.NUMBER:
                raise InputError(f"column {column.name!r} holds no numbers.")
        if column.name in self.time_columns:
            return column.values
        return np.where(placeholders(column.values), np.nan, column.values)


def read_timed_table(path: Path, form: TableFormat) -> TimedTable:
    table = read_table(path, form)
    if form.interval is not None:
        return TimedTable(table, form.interval * np.arange(len(table.lines)), ())
    with located(path):
        columns = _time_columns(table, form.time)
        if not columns:
            return TimedTable(table, None, ())
        first, origin = columns[0], None
        if first.kind is Kind.NUMBER:
            if not (form.time_unit or first.unit):
                _refuse_serial_dates(first)
            scale = seconds_per_unit(form.time_unit, first.unit, table.notes)
            times = np.where(np.abs(first.values) < 1e30, first.values * scale, np.nan)
        elif first.kind is Kind.CLOCK:
            times, origin = clock_seconds(first.cells, table.lines, form.time_unit or first.unit, table.notes)
        else:
            cells = first.cells
            if len(columns) == 2:
                pairs = zip(first.cells, columns[1].cells)
                cells = [f"{_date_part(d)} {c.strip()}" if d.strip() and c.strip() else "" for d, c in pairs]
            times, origin = date_seconds(cells, table.lines, form.date_order, table.notes)
        if not np.isfinite(times).any():
            raise InputError(f"column {first.name!r} holds no times.")
    _note_irregularities(times, table)
    return TimedTable(table, times, tuple(column.name for column in columns), origin)


def seconds_per_unit(chosen: str | None, stated: str | None, notes: list[str]) -> float:
    if chosen is not None and chosen.lower() not in SECONDS:
        raise InputError(f"unknown time_unit {chosen!r}. {suggestion(chosen, ['s', 'ms', 'us', 'min', 'h', 'd'])}")
    unit = (chosen or stated or "s").lower().rstrip(".")
    if unit not in SECONDS:
        notes.append(f"The time's unit {stated!r} is not known, so times were not converted; `time_unit` sets it.")
    elif SECONDS[unit] != 1 and chosen is None:
        notes.append(f"Times were converted from {unit!r} to seconds.")
    return SECONDS.get(unit, 1.0)


def _refuse_serial_dates(column: Column) -> None:
    """A spreadsheet counts days from 1900, so its dates of this century are 36,526 and up, in tiny steps."""
    values = column.values[np.isfinite(column.values)]
    if len(values) > 1 and values.min() > 36_526 and values.max() < 73_000 and (usual_spacing(values) or 1) < 0.05:
        raise InputError(
            f"column {column.name!r} could hold seconds, or a spreadsheet's dates in days. "
            "Set `time_unit` to 's' or 'd'."
        )


def _date_part(cell: str) -> str:
    """Spreadsheets give a date in a column of its own the time 00:00:00."""
    return cell.strip().removesuffix(" 00:00:00")


def _time_columns(table: Table, name: str | None) -> list[Column]:
    """The column of the time, or a date column and its clock column."""
    columns = list(table.columns.values())
    chosen = table.column(name) if name else _likely_time(table)
    if chosen is None:
        return []
    if chosen.kind in (Kind.TEXT, Kind.GAP):
        raise InputError(f"column {chosen.name!r} holds no numbers, dates or clock times.")
    index = next(index for index, column in enumerate(columns) if column is chosen)
    for neighbour in columns[index + 1 : index + 2] + columns[max(index - 1, 0) : index]:
        date, clock = (chosen, neighbour) if chosen.kind is Kind.DATE else (neighbour, chosen)
        paired = date.kind is Kind.DATE and clock.kind is Kind.CLOCK
        if paired and not any(":" in _date_part(cell) for cell in date.cells[:100]):
            return [date, clock]
    return [chosen]


def _likely_time(table: Table) -> Column | None:
    """The first column of dates, clock times, or numbers with a time's name; else a rising first column."""
    columns = list(table.columns.values())
    numeric = [column for column in columns if column.kind is Kind.NUMBER]

    def rising(column: Column) -> bool:
        steps = np.diff(column.values[np.isfinite(column.values)])
        return bool((steps >= 0).all() and steps.any())

    def named_as_time(column: Column) -> bool:
        timed = (column.unit or "").lower() in SECONDS
        if re.match(r"t[\W_]", column.name) and not timed:  # t_surface is a temperature
            return column is columns[0] and rising(column)
        return bool(TIME_NAME.search(column.name)) or (timed and column is columns[0] and rising(column))

    for column in columns:
        if column.kind in (Kind.DATE, Kind.CLOCK) or (column.kind is Kind.NUMBER and named_as_time(column)):
            return table.column(column.name)
    unnamed = table.header_line is None or columns[0].name in ("T", "column 1")
    if len(numeric) > 1 and numeric[0] is columns[0] and unnamed and rising(columns[0]):
        table.notes.append("The first column rises steadily and was taken as the time.")
        return table.column(columns[0].name)
    return None


def _note_irregularities(times: np.ndarray, table: Table) -> None:
    present = np.isfinite(times)
    if not present.all():
        table.notes.append(
            f"{(~present).sum()} row(s) have no time and are left out, from line {table.lines[~present][0]}."
        )
    backwards = np.diff(times[present]) < 0
    if backwards.any():
        line = table.lines[present][1:][backwards][0]
        table.notes.append(
            f"The time goes backwards {backwards.sum()} time(s), first at line {line}; each row keeps its stamp."
        )
