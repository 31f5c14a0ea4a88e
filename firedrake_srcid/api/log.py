"""A logger's file, for scripts and for `srcid inspect`. This needs no Firedrake."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ..errors import InputError, located
from ..files import FilePath
from ..problemfile.parse import validated
from ..problemfile.readings import table_format
from ..problemfile.schema import Format
from ..readers.tables.cells import Kind
from ..readers.tables.log import TimedTable, read_timed_table
from ..storage.folder import Summary
from ..timegrid import usual_spacing


def read_log(path: FilePath, **keys: object) -> "Log":
    """Read a table of readings against time. `keys` are the format keys of a problem file's [data]."""
    given = {
        key: list(value) if isinstance(value, tuple) else value for key, value in keys.items() if value is not None
    }
    with located(path):
        checked = validated(Format, given)
    return Log(read_timed_table(Path(path), table_format(checked)))


class Log:
    """`log[name]` is a column of readings, with NaN for each missing one. Rows without a time are left out."""

    def __init__(self, timed: TimedTable) -> None:
        self._timed, self.notes = timed, list(timed.table.notes)
        self._rows = slice(None) if timed.times is None else np.isfinite(timed.times)
        self._numeric = [column for column in timed.table.columns.values() if column.kind is Kind.NUMBER]
        self.notes += [f"Column {c.name!r} cannot be used: {c.fault}" for c in self._numeric if c.fault]
        self.units = {c.name: c.unit for c in self._numeric if not c.fault and c.name not in timed.time_columns}

    @property
    def times(self) -> np.ndarray:
        """In seconds."""
        return self._timed.require_times()[self._rows]

    @property
    def names(self) -> list[str]:
        """Of the columns of readings."""
        return list(self.units)

    def __getitem__(self, name: str) -> np.ndarray:
        if not isinstance(name, str):
            raise InputError(f"a column is chosen by its name, not by {name!r}.")
        return self._timed.readings(name)[self._rows]

    def __iter__(self) -> Iterator[str]:
        return iter(self.units)

    def __repr__(self) -> str:
        return f"<Log of {str(self._timed.table.path)!r}: {self.names}>"

    def describe(self) -> Summary:
        """What `srcid inspect --json` prints."""
        table, times = self._timed.table, None if self._timed.times is None else self.times
        columns = []
        for column in self._numeric:
            values = np.empty(0) if column.fault else self._timed.readings(column.name)
            if len(present := values[np.isfinite(values)]):
                columns.append(
                    {
                        "name": column.name,
                        "count": len(present),
                        "mean": float(np.sum(present / len(present))),  # a plain sum could overflow
                        "unit": column.unit,
                        "missing": len(values) - len(present),
                        "least": float(present.min()),
                        "greatest": float(present.max()),
                    }
                )
        return {
            "rows": len(table.lines),
            "duration": None if times is None else float(np.ptp(times)),
            "columns": columns,
            "time": list(self._timed.time_columns),
            "spacing": None if times is None else usual_spacing(times),
            "header_line": table.header_line,
            "first_line": int(table.lines[0]),
            "notes": self.notes,
        }
