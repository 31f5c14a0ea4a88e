"""Converts the rows of delimited text to typed columns, and skips comments, blank lines and garbled rows."""

import re
from collections.abc import Iterator, Sequence
from functools import cache
from itertools import zip_longest

import numpy as np

from ....common.errors import InputError
from .cells import VALUES, Kind, kind_of
from .layout import Layout, find_layout, is_comment, same_heading
from .numbers import NumberColumn, find_decimal
from .records import Records, Row, sample_of
from .table import Column, TableFormat

BLOCK = 20_000  # rows that are split at once
SHAPE = str.maketrans("123456789", "000000000")  # a cell's kind does not depend on which digits it has
STRAY = re.compile(r"[^\t -~]")
# Garbled lines are taken for accidents of transmission unless they exceed both of these limits.
FEW_GARBLED = 3  # a number of lines
GARBLED_SHARE = 0.05  # a share of all lines


def read_columns(records: Records, form: TableFormat, notes: list[str]) -> tuple[list[Column], np.ndarray, int | None]:
    """Return the columns, the line number of each row, and the line number of the header."""
    layout = find_layout(records, form.header_line, notes)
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
            else:
                column.cells.extend(by_column[index])
        all_lines.append(np.array(lines))
    if not all_lines:
        raise InputError("found no rows of numbers.")
    for index, reader in readers.items():
        columns[index].take_numbers(reader)
    return columns, np.concatenate(all_lines), None if layout.header is None else layout.header + 1


def _data_blocks(records: Records, layout: Layout, notes: list[str]) -> Iterator[tuple[list[Row], list[int]]]:
    """The rows of data with their line numbers, without comments, blanks and other text."""
    key = layout.value_columns[0]
    width = len(layout.kinds)
    needed = layout.value_columns[-1] + 1 if records.delimiter == " " else key + 1
    preamble = [records[index] for index in range(layout.start)]
    below_header = range(layout.start if layout.header is None else layout.header + 1, layout.start)
    skipped = [index + 1 for index in below_header if Kind.NUMBER in layout.cell_kinds(preamble[index])]
    new_heading = None
    garbled = []

    @cache
    def begins_as_data(first: str, keyed: str) -> bool:
        return layout.is_data([*[first] * key, keyed])

    for start in range(layout.start, len(records), BLOCK):
        rows = []
        lines = []
        block = records.block(start, start + BLOCK)
        has_strays = STRAY.search("".join(map("".join, block)))
        for line, row in enumerate(block, start + 1):
            if has_strays and _is_garbled(row, layout):
                garbled.append(line)
                continue
            quick = needed <= len(row) <= width and begins_as_data(row[0] if key else "", row[key].translate(SHAPE))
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
    if len(garbled) > max(FEW_GARBLED, GARBLED_SHARE * len(records)):
        raise InputError(
            f"{len(garbled)} lines have stray characters among their digits, from line {garbled[0]}. "
            "If the file is not damaged, set `encoding` or `delimiter`."
        )
    if garbled:
        notes.append(f"{len(garbled)} line(s) are garbled and were skipped, from line {garbled[0]}.")
    if skipped:
        notes.append(f"{len(skipped)} line(s) of text among or after the data were skipped, from line {skipped[0]}.")


def _is_garbled(row: Row, layout: Layout) -> bool:
    """Whether stray bytes spoil a value. The whole row goes, since they may have replaced a delimiter."""
    for cell, kind in zip(row, layout.kinds):
        if kind in VALUES and not (cell.isascii() and cell.isprintable()):
            shape = cell.translate(SHAPE)
            if STRAY.search(shape) and re.match(r"\W*0|.*0\W*$", shape) and kind_of(shape) is Kind.TEXT:
                return not is_comment(row) and any(kind_of(other) in VALUES or other[:1].isdigit() for other in row)
    return False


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
