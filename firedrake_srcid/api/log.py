"""Reads a data logger's file into columns of readings against time, for scripts and for `srcid inspect`.

Columns that could be temperatures are screened for spikes and other damage. This module needs no Firedrake.
"""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from ..common.errors import InputError, located
from ..common.files import FilePath
from ..common.timegrid import usual_spacing
from ..io.problemfile.entries import Format
from ..io.problemfile.parse import validated
from ..io.problemfile.readings import table_format
from ..io.readers.tables.cells import Kind
from ..io.readers.tables.log import TimedTable, read_timed_table
from ..io.readers.tables.units import could_be_temperature
from ..io.screening.record import Record
from ..io.screening.screen import Screen
from ..io.storage.folder import Summary

ERROR_CODE_RATIO = 100  # a value over this many times the greatest screened reading is a logger's error code


def read_log(path: FilePath | Sequence[FilePath], **keys: object) -> "Log":
    """Read a table of readings against time, such as a data logger writes.

    Parameters
    ----------
    path : str, Path or a sequence of them
        The file: delimited text, a workbook, TDMS or Parquet. Several files make one record.
    **keys : dict
        The format keys of a problem file's [data], for what the file leaves open: `time`, `time_unit`,
        `interval` (in s), `timezone`, `restarts`, `date_order`, `decimal`, `delimiter`, `encoding`, `sheet`,
        `header_line` and `missing`. `screen=False` turns off the screening for spikes and other damage.

    Returns
    -------
    Log
        The times and the columns of readings.

    Raises
    ------
    InputError
        If the file cannot be read, or can be read in two ways. The message then names the key that settles it.

    Examples
    --------
    >>> np.savetxt("log.csv", [[0, 20.0], [1, 20.5], [2, 21.5]], "%g", ",", header="Time (min),T1", comments="")
    >>> srcid.read_log("log.csv").times.tolist()
    [0.0, 60.0, 120.0]
    """
    paths = [Path(part) for part in path] if isinstance(path, Sequence) and not isinstance(path, str) else [Path(path)]
    if not paths:
        raise InputError("the list of files is empty.")
    given = {
        key: list(value) if isinstance(value, tuple) else value for key, value in keys.items() if value is not None
    }
    with located(paths[0]):
        checked = validated(Format, given)
    return Log(read_timed_table(paths, table_format(checked)), checked.screen is not False)


class Log:
    """The readings of a data logger, as `read_log` returns them.

    `log[name]` is a column of readings, with NaN for each missing one. Rows without a time are left out.

    Attributes
    ----------
    times : ndarray
        The time of each row, in s.
    names : list of str
        The names of the columns of readings.
    units : dict
        The unit that the file states for each of those columns, by name.
    notes : list of str
        What was guessed or left out in reading the file.
    warnings : list of str
        Signs that the record is damaged or may have been misread.

    Examples
    --------
    >>> np.savetxt("log.csv", [[0, 20.0], [1, -9999], [2, 21.5]], "%g", ",", header="t,T1", comments="")
    >>> log = srcid.read_log("log.csv")
    >>> log.names, log["T1"].tolist()
    (['T1'], [20.0, nan, 21.5])
    """

    def __init__(self, timed: TimedTable, screen: bool = True) -> None:
        self._timed = timed
        self._rows = slice(None) if timed.times is None else np.isfinite(timed.times)
        numeric = [column for column in timed.table.columns.values() if column.kind is Kind.NUMBER]
        self._values = {column.name: timed.readings(column.name) for column in numeric if not column.fault}
        self.units = {c.name: c.unit for c in numeric if not c.fault and c.name not in timed.time_columns}
        self._screen = Screen("Column")
        if screen and timed.times is not None and not timed.table.is_field:
            self._screen_temperatures(timed.times)
        faults = [f"Column {c.name!r} cannot be used: {c.fault}" for c in timed.table.columns.values() if c.fault]
        self.notes = [*timed.table.notes, *faults, *self._screen.notes]
        self.warnings = [*timed.table.warnings, *self._screen.warnings]

    def _screen_temperatures(self, times: np.ndarray) -> None:
        """Screen only the columns that could be temperatures: a current or a power may well leap, or be constant."""
        records = {}
        for name, unit in self.units.items():
            if could_be_temperature(name, unit) and name not in self._timed.other_times:
                record = Record(times, self._values[name], self._timed.lines_of(name), self._timed.table.place_of_line)
                record.values = self._values[name] = self._screen.cleaned(name, record)
                records[name] = record
        self._screen.judge(records, dict.fromkeys(records, (np.nanmin(times), np.nanmax(times))), [])

    @property
    def times(self) -> np.ndarray:
        """The time of each row, in seconds."""
        return self._timed.require_times()[self._rows]

    @property
    def names(self) -> list[str]:
        """The names of the columns of readings."""
        return list(self.units)

    def __getitem__(self, name: str) -> np.ndarray:
        if not isinstance(name, str):
            raise InputError(f"a column is chosen by its name, not by {name!r}.")
        self._timed.readings(name)  # raises what is wrong with the name or the column
        return self._values[self._timed.table.column(name).name][self._rows].copy()

    def __iter__(self) -> Iterator[str]:
        return iter(self.units)

    def __repr__(self) -> str:
        return f"<Log of {self._timed.table.path!r}: {self.names}>"

    def describe(self) -> Summary:
        """Summarise the log.

        Returns
        -------
        dict
            What `srcid inspect --json` prints, such as `rows`, `duration`, `columns` and `warnings`.
        """
        table = self._timed.table
        times = None if self._timed.times is None else self.times
        return {
            "rows": len(table.lines),
            "duration": None if times is None else float(np.ptp(times)),
            "columns": [self._described(name) for name, values in self._values.items() if np.isfinite(values).any()],
            "time": list(self._timed.time_columns),
            "spacing": None if times is None else usual_spacing(times),
            "header_line": table.header_line,
            "first_line": int(table.lines.min()) if table.is_text else None,
            "notes": self.notes,
            "warnings": self.warnings,
            "screened": self._screen.described(),
        }

    def _described(self, name: str) -> Summary:
        """A column's statistics before screening. Spikes count, unless they are so large as to be error codes."""
        column = self._timed.table.columns[name]
        values = self._timed.readings(name)
        present = values[np.abs(values) <= ERROR_CODE_RATIO * np.nanmax(np.abs(self._values[name]))]
        return {
            "name": name,
            "count": len(present),
            "mean": float(np.sum(present / len(present))),  # a plain sum could overflow
            "unit": column.unit,
            "missing": int(len(values) if column.lines is None else np.count_nonzero(column.lines)) - len(present),
            "least": float(present.min()),
            "greatest": float(present.max()),
        }
