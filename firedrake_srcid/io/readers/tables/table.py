"""The common form in which every reader returns a table: named columns, and the line that each row came from."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from ....common.errors import InputError, match_name
from .cells import Kind
from .numbers import NumberColumn


@dataclass(frozen=True)
class TableFormat:
    """What the user can state where a file leaves it open. The names are problem-file keys."""

    time: str | None = None
    time_unit: str | None = None
    interval: float | None = None
    timezone: str | None = None
    restarts: str | None = None
    date_order: str | None = None
    decimal: str | None = None
    delimiter: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    header_line: int | None = None
    missing: tuple[str | float, ...] = ()


@dataclass
class Column:
    """One column of a table, with numbers in `values` or anything else in `cells`."""

    name: str
    kind: Kind
    unit: str | None
    values: np.ndarray = field(default_factory=lambda: np.empty(0))  # numbers; NaN where there is none
    cells: list[str] = field(default_factory=list)  # dates, clock times and text
    words: tuple[str, ...] = ()  # what stood in place of numbers
    fault: str | None = None  # why the column cannot be used
    lines: np.ndarray | None = None  # if it has rows of its own: the line of each, and 0 in those of others

    def take_numbers(self, reader: NumberColumn) -> None:
        self.values = reader.finish()
        self.words = tuple(sorted(reader.words))
        self.fault = reader.fault
        self.unit = self.unit or next(iter(reader.units), None)
        if np.isfinite(self.values).any():
            self.kind = Kind.NUMBER


@dataclass
class Table:
    """The columns of one or more files by name, with the notes and warnings from reading them."""

    paths: list[Path]
    columns: dict[str, Column]
    lines: np.ndarray  # of each row, counted on from one file to the next
    header_line: int | None
    notes: list[str]
    warnings: list[str] = field(default_factory=list)
    lines_before: list[int] = field(default_factory=lambda: [0])  # each file
    is_text: bool = True  # or else it has rows in place of lines

    @property
    def path(self) -> str:
        return " + ".join(map(str, self.paths))

    @property
    def is_field(self) -> bool:
        """Whether it has a row for each time and point."""
        return {"x", "value"} <= {name.lower() for name in self.columns}

    def column(self, name: str) -> Column:
        if name not in self.columns and f"{name} (2)" in self.columns:
            raise InputError(f"more than one column is named {name!r}. Choose '{name} (1)' or '{name} (2)'.")
        column = self.columns[match_name(name, self.columns, "column")]
        if column.fault:
            raise InputError(f"column {column.name!r}: {column.fault}")
        return column

    def place(self, row: int) -> str:
        return self.place_of_line(int(self.lines[row]))

    def place_of_line(self, line: int) -> str:
        file = int(np.searchsorted(self.lines_before, line)) - 1
        place = f"{'line' if self.is_text else 'row'} {line - self.lines_before[file]}"
        return place if len(self.paths) == 1 else f"{place} of {self.paths[file].name}"
