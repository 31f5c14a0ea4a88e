"""Reading a table: its numeric columns by name, and its time."""

import gc
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import zip_longest
from pathlib import Path

import numpy as np

from ...errors import InputError, located, match_name
from .cells import VALUES, Kind, kind_of
from .layout import Layout, find_layout, is_comment, same_heading
from .numbers import NumberColumn, find_decimal
from .records import Records, Row, read_records, sample_of

BLOCK = 20_000  # rows that are split at once


@dataclass(frozen=True)
class TableFormat:
    """What the user can state where a file leaves it open. The names are problem-file keys."""

    time: str | None = None
    time_unit: str | None = None
    interval: float | None = None
    date_order: str | None = None
    decimal: str | None = None
    delimiter: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    header_line: int | None = None
    missing: tuple[str | float, ...] = ()


@dataclass
class Column:
    name: str
    kind: Kind
    unit: str | None
    values: np.ndarray = field(default_factory=lambda: np.empty(0))  # numbers; NaN where there is none
    cells: list[str] = field(default_factory=list)  # dates and clock times
    words: tuple[str, ...] = ()  # what stood in place of numbers
    fault: str | None = None  # why the column cannot be used


@dataclass
class Table:
    path: Path
    columns: dict[str, Column]
    lines: np.ndarray  # the line of each row
    header_line: int | None
    notes: list[str]

    def column(self, name: str) -> Column:
        if name not in self.columns and f"{name} (2)" in self.columns:
            raise InputError(f"more than one column is named {name!r}. Choose '{name} (1)' or '{name} (2)'.")
        column = self.columns[match_name(name, self.columns, "column")]
        if column.fault:
            raise InputError(f"column {column.name!r}: {column.fault}")
        return column


def read_table(path: Path, form: TableFormat) -> Table:
    notes: list[str] = []
    collecting = gc.isenabled()
    gc.disable()  # millions of short-lived lists would make collection the main cost
    try:
        with located(path):
            records = read_records(path, form.encoding, form.delimiter, form.sheet, notes)
            layout = find_layout(records, form.header_line)
            columns, lines = _read_columns(records, layout, form, notes)
    finally:
        if collecting:
            gc.enable()
    return Table(path, columns, lines, None if layout.header is None else layout.header + 1, notes)


def _read_columns(
    records: Records, layout: Layout, form: TableFormat, notes: list[str]
) -> tuple[dict[str, Column], np.ndarray]:
    columns = [Column(*described) for described in zip(layout.names, layout.kinds, layout.units)]
    # A column that is empty in the sample may still hold numbers further on.
    numeric = [index for index, kind in enumerate(layout.kinds) if kind in (Kind.NUMBER, Kind.GAP)]
    sample = [records[layout.start + index] for index in sample_of(len(records) - layout.start)]
    sample = [row for row in sample if layout.is_data(row)]
    cells = [[row[index] for row in sample if index < len(row)] for index in numeric]
    decimal = form.decimal or find_decimal(cells, records.delimiter, notes)
    readers = {index: NumberColumn(decimal) for index in numeric}
    stated = {str(code).strip() for code in form.missing if isinstance(code, str)}
    all_lines = []
    for rows, lines in _data_blocks(records, layout, notes):
        by_column: list[Sequence[str]] = list(zip_longest(*rows, fillvalue=""))
        by_column += [[""] * len(rows)] * (len(columns) - len(by_column))
        for index, column in enumerate(columns):
            if index in readers:
                block = by_column[index]
                readers[index].add(["" if c.strip() in stated else c for c in block] if stated else block, lines)
            elif column.kind in VALUES:
                column.cells.extend(by_column[index])
        all_lines.append(np.array(lines))
    for index, reader in readers.items():
        column = columns[index]
        column.values, column.words, column.fault = reader.finish(), tuple(sorted(reader.words)), reader.fault
        column.values[np.isin(column.values, [code for code in form.missing if not isinstance(code, str)])] = np.nan
        column.unit = column.unit or next(iter(reader.units), None)
        if np.isfinite(column.values).any():
            column.kind = Kind.NUMBER
    return {column.name: column for column in columns}, np.concatenate(all_lines)


def _data_blocks(records: Records, layout: Layout, notes: list[str]) -> Iterator[tuple[list[Row], list[int]]]:
    """The rows of data with their line numbers, without comments, blanks and other text."""
    key, width = layout.value_columns[0], len(layout.kinds)
    needed = layout.value_columns[-1] + 1 if records.delimiter == " " else key + 1
    plain_key = re.compile({Kind.NUMBER: r"\s*-?\d[\d.,]*\s*", Kind.DATE: r"\s*\d+[-/.]\d+[-/.]\d+[-+\d:.,TZAPM ]*"}
                           .get(layout.kinds[key], r"\s*\d+:[\d:.,APM ]+")).fullmatch  # fmt: skip
    preamble = [records[index] for index in range(layout.start)]
    below_header = range(layout.start if layout.header is None else layout.header + 1, layout.start)
    skipped = [index + 1 for index in below_header if Kind.NUMBER in layout.cell_kinds(preamble[index])]
    new_heading = None
    for start in range(layout.start, len(records), BLOCK):
        rows, lines = [], []
        for line, row in enumerate(records.block(start, start + BLOCK), start + 1):
            quick = key == 0 and needed <= len(row) <= width and plain_key(row[0])
            if not quick and not _accept(row, line, layout, records):
                if any(cell.strip() for cell in row) and not is_comment(row):
                    skipped.append(line)
                    if layout.header is not None and same_heading(row, preamble[layout.header]):
                        new_heading = None
                    elif _names_other_columns(row, layout, preamble):
                        new_heading = line
                continue
            if new_heading:
                raise InputError(
                    f"line {new_heading} begins a second table with other names. Keep one table in a file."
                )
            rows.append(row)
            lines.append(line)
        if rows:
            yield rows, lines
    if skipped:
        notes.append(f"{len(skipped)} line(s) of text among or after the data were skipped, from line {skipped[0]}.")


def _accept(row: Row, line: int, layout: Layout, records: Records) -> bool:
    """Whether a row is data. One that could be data in more than one way is an error."""
    if not layout.is_data(row):
        found = layout.cell_kinds(row) if row and not is_comment(row) else []
        damaged = found and found[0] is not Kind.GAP and re.match(r"\s*[-+]?\d", row[layout.value_columns[0]])
        if damaged and any(kind in VALUES for kind in found[1:]):
            raise InputError(
                f"line {line}: cannot read {row[layout.value_columns[0]][:40]!r} like the rest of its column."
            )
        return False
    if records.delimiter == " " and 1 < len(row) <= layout.value_columns[-1]:
        raise InputError(f"line {line} has too few values, and spaces do not show which is missing. Write NaN there.")
    if layout.header is not None and any(kind_of(cell) in VALUES for cell in row[len(layout.kinds) :]):
        raise InputError(f"line {line} has more numbers than the table has columns.")
    found = layout.cell_kinds(row)
    return not (records.delimiter == " " and found.count(Kind.TEXT) > len(found) / 2)


def _names_other_columns(row: Row, layout: Layout, preamble: list[Row]) -> bool:
    full = all(kind is Kind.TEXT for kind in layout.cell_kinds(row)) and len(layout.value_columns) > 1
    if not full or layout.header is None or any(same_heading(row, other) for other in preamble):
        return False
    # Free text can split into as many cells; a new table shares at least one name with the old one.
    return any(cell.strip() in layout.names for cell in row)
