"""Reads a table as a log: columns of readings against the time in seconds."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ....common.errors import InputError, located, suggestion
from ..times.choice import find_clock
from ..times.clocks import Clock
from ..times.jumps import without_jumps
from ..times.stamps import DAY
from .cells import Kind
from .formats import read_table
from .joining import joined
from .longform import find_labels, widened
from .numbers import placeholders
from .table import Table, TableFormat


@dataclass
class TimedTable:
    """A table with the clock that gives the time of its rows, if it has one."""

    table: Table
    clock: Clock | None
    other_times: frozenset[str] = frozenset()  # the columns that hold times of any kind
    zone_offset: float = 0.0  # how far the stamps were ahead of the clock's origin, before `timezone` corrected them

    @property
    def times(self) -> np.ndarray | None:
        """The time of each row in seconds, with NaN where a row has none."""
        return self.clock.seconds if self.clock else None

    @property
    def time_columns(self) -> tuple[str, ...]:
        return self.clock.names if self.clock else ()

    def times_beside(self, main: "TimedTable | None") -> np.ndarray:
        """The times, counted from the origin of the `main` log if both logs have dates or clock times."""
        own = self.clock
        theirs = main.clock if main else None
        if main is None or own is None or theirs is None or own.origin is None or theirs.origin is None:
            return self.require_times()
        shift = own.origin - theirs.origin
        if not (own.is_dated and theirs.is_dated):  # then take the nearest day, by the clocks on the wall
            shift = (shift + self.zone_offset - main.zone_offset + DAY / 2) % DAY - DAY / 2
        return own.seconds + shift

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

    def lines_of(self, name: str) -> np.ndarray:
        """The line of each of a column's readings; 0 in rows that have no time, or are not its own."""
        lines = self.table.column(name).lines
        lines = self.table.lines if lines is None else lines
        return lines if self.times is None else np.where(np.isfinite(self.times), lines, 0)


def read_timed_table(paths: Path | Sequence[Path], form: TableFormat) -> TimedTable:
    """Read a log from one file, or from several that make one record."""
    table = joined([read_table(path, form) for path in ([paths] if isinstance(paths, Path) else paths)])
    if form.interval is not None:
        return _noted(TimedTable(table, Clock((), form.interval * np.arange(len(table.lines)))), [])
    with located(table.path):
        clock, time_columns = find_clock(table, form)
        if clock is None:
            return _noted(TimedTable(table, None), [])
        _require_time_in_each_file(clock, table)
        labels = find_labels(table, clock.seconds, time_columns)
        records = labels.rows() if labels else [np.arange(len(table.lines))]
        clock, offset = without_jumps(clock, records, table, form)
        _note_irregularities(clock.seconds, records, table)
        timed = _noted(TimedTable(table, clock, frozenset(time_columns), offset), labels.columns if labels else [])
        if labels:
            timed.table, seconds = widened(table, labels, clock.seconds, time_columns)
            timed.clock = replace(clock, seconds=seconds)
    return timed


def _require_time_in_each_file(clock: Clock, table: Table) -> None:
    files = np.searchsorted(table.lines_before, table.lines[np.isfinite(clock.seconds)]) - 1
    for index, path in enumerate(table.paths):
        if index not in files:
            raise InputError(f"{path.name} has no times in {clock.label}, as the other files have.")


def _noted(timed: TimedTable, used: list[str]) -> TimedTable:
    """The table, with a note that lists the columns that cannot be read."""
    columns = [c for c in timed.table.columns.values() if c.kind is Kind.TEXT and c.name not in used]
    examples = [f"{c.name!r} ({next((cell.strip() for cell in c.cells if cell.strip()), '')[:24]!r})" for c in columns]
    if examples:
        more = ", ..." if len(examples) > 8 else ""
        timed.table.notes.append(f"Columns of text are not read: {', '.join(examples[:8])}{more}.")
    return timed


def _note_irregularities(times: np.ndarray, records: list[np.ndarray], table: Table) -> None:
    if len(timeless := np.flatnonzero(np.isnan(times))):
        table.notes.append(f"{len(timeless)} row(s) have no time and are left out, from {table.place(timeless[0])}.")
    timed = [rows[np.isfinite(times[rows])] for rows in records]
    backwards = np.concatenate([rows[1:][np.diff(times[rows]) < 0] for rows in timed])
    if len(backwards):
        table.notes.append(
            f"The time goes backwards {len(backwards)} time(s), first at {table.place(backwards.min())}; "
            "each row keeps its stamp."
        )
