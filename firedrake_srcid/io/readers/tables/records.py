"""Finds the delimiter of a text table, and splits its lines into rows of cells."""

import csv
import re
from collections import Counter

from ..text import LOST
from .cells import VALUES, Kind, kind_of

Row = list[str]
DELIMITERS = ("\t", ";", "|", ",", " ")  # those that can mean nothing else come first
COMMENT = re.compile(r"\s*\"?(?:[#%!]+|//)\s*")
# Delimiters within a cell. A comma between digits may be a decimal mark, so it is tried last.
INNER_DELIMITERS = (re.compile(r",?\s+(?:->\s+)?|\s*[;|]\s*"), re.compile(r"\s*[,;|]\s*|\s+"))
NEARLY_ALL = 0.8  # of the rows; the rest may be damaged


def split_line(line: str, delimiter: str) -> Row:
    if delimiter == " ":
        line = " ".join(line.split())
    if '"' not in line:
        return line.split(delimiter)
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return [line]


def sample_of(count: int, most: int = 600) -> list[int]:
    """Indices of the first lines, and of others spread over the rest."""
    return [*range(min(count, most)), *range(most, count, max(1, count // most))]


def find_delimiter(lines: list[str]) -> str:
    """The delimiter that leaves most of the text in cells that are numbers or times."""
    sample = [lines[i][:5000] for i in sample_of(len(lines), 200) if not COMMENT.match(lines[i])]
    scores = {}
    for delimiter in DELIMITERS:
        rows = [row for line in sample if len(row := split_line(line, delimiter)) > 1]
        scores[delimiter] = sum(len(c.strip()) for row in rows for c in row if kind_of(c) in VALUES)
    whole = sum(len(line.strip()) for line in sample if kind_of(line) in VALUES)
    best = max(scores.values())
    titled_with_comma = any("," in line and kind_of(line) not in VALUES for line in sample)
    headerless = bool(sample) and kind_of(sample[0]) in VALUES
    if whole > best and not (scores[","] and (titled_with_comma or headerless)):
        return "\t"
    found = next(delimiter for delimiter in DELIMITERS if scores[delimiter] >= 0.6 * best)
    listed = sum(bool(re.search(r"\d[^\s,]*, +[-+]?\d", line)) for line in sample) > len(sample) / 2
    return "," if found == " " and listed else found  # a comma before a space is no decimal mark


class Records:
    """The rows of a file, split when asked for. Row i is line i + 1."""

    def __init__(self, lines: list[str], delimiter: str) -> None:
        self.lines = lines
        self.delimiter = delimiter
        self._width = 0  # of the usual row, once other delimiters are allowed
        self._compounds: list[tuple[int, re.Pattern[str], int]] = []  # a column, what splits it, and into how many

    def __len__(self) -> int:
        return len(self.lines)

    def __getitem__(self, index: int) -> Row:
        return [cell.strip() for cell in self.block(index, index + 1)[0]]

    def block(self, start: int, stop: int) -> list[Row]:
        """Split many rows quickly. Cells may keep the spaces around them."""
        delimiter = self.delimiter
        lines = self.lines[start:stop]
        if delimiter == " ":
            rows = [split_line(line, delimiter) if '"' in line else line.split() or [""] for line in lines]
        else:
            rows = [split_line(line, delimiter) if '"' in line else line.split(delimiter) for line in lines]
        if self._width > 1:
            rows = [row if len(row) > 1 else self._split_otherwise(row[0]) for row in rows]
        return [self._split_compounds(row) for row in rows] if self._compounds else rows

    def allow_other_delimiters(self) -> None:
        """Split at other delimiters in rows that lack the file's own, and in columns with several values in a cell."""
        sample = [self[index] for index in sample_of(len(self), 200) if not COMMENT.match(self.lines[index])]
        sample = [row for row in sample if len(row) > 1 and any(kind_of(cell) in VALUES for cell in row)]
        if not sample:
            return
        self._width = Counter(map(len, sample)).most_common(1)[0][0]
        usual = [row for row in sample if len(row) == self._width]
        for column in reversed(range(self._width)):
            for pattern in INNER_DELIMITERS:
                counts = Counter(_values_within(row[column], pattern) for row in usual)
                count, rows = counts.most_common(1)[0]
                if count > 1 and rows > NEARLY_ALL * len(usual):
                    self._compounds.append((column, pattern, count))
                    break

    def _split_otherwise(self, line: str) -> Row:
        if kind_of(line) is Kind.TEXT:
            for delimiter in DELIMITERS[:-1]:
                if len(row := split_line(line, delimiter)) == self._width:
                    return row
        return [line]

    def _split_compounds(self, row: Row) -> Row:
        if len(row) > self._width and not any(kind_of(cell) in VALUES for cell in row):
            return row  # a header that has a name for each value already
        for column, pattern, count in self._compounds:
            if column < len(row):
                pieces = pattern.split(row[column].strip())
                if len(pieces) != count:  # a name serves them all, but there is no telling which value is missing
                    holds_value = any(kind_of(piece) in VALUES for piece in pieces)
                    pieces = [row[column] + LOST * holds_value] * count
                row[column : column + 1] = pieces
        return row


def _values_within(cell: str, pattern: re.Pattern[str]) -> int:
    pieces = pattern.split(cell) if kind_of(cell) is Kind.TEXT else []
    return len(pieces) if all(kind_of(piece) in VALUES for piece in pieces) else 0


def text_records(text: str, delimiter: str | None, notes: list[str]) -> Records:
    lines = text.split("\n")
    declared = re.fullmatch(r'"?sep=(.)"?', lines[0].strip(" "))
    if declared:
        lines[0] = ""
    _join_wrapped_cells(lines)
    stated = delimiter or (declared[1] if declared else None)
    records = Records(lines, stated or find_delimiter(lines))
    _keep_innermost_table(records, notes)
    if not stated:
        records.allow_other_delimiters()
    return records


def _join_wrapped_cells(lines: list[str]) -> None:
    """Spreadsheets quote a header that has a line break in it; bring it back on one line."""
    for index in range(min(len(lines) - 1, 200)):
        line, following = lines[index : index + 2]
        left_open = line.count('"') % 2 and re.search(r'(^|[,;\t])"[^"]*$', line)
        if left_open and re.match(r'[^",;\t]+"([,;\t]|$)', following):
            lines[index : index + 2] = ["", f"{line} {following}"]


def _keep_innermost_table(records: Records, notes: list[str]) -> None:
    """Of nested tables, keep the innermost. Each level's header and rows are indented by one more empty cell."""
    delimiter = records.delimiter
    depth = 0
    for row in map(records.__getitem__, range(min(len(records), 5))):
        kinds = [kind_of(cell) for cell in row]
        if any(row[:depth]) or kinds[depth : depth + 2] != [Kind.TEXT] * 2 or set(kinds) & set(VALUES):
            break
        depth += 1
    if depth < 2 or delimiter == " ":
        return
    inner = [line.startswith(delimiter * (depth - 1)) for line in records.lines]
    if sum(inner) > len(inner) / 2 and not inner[depth]:
        records.lines = [line[depth - 1 :] if kept else "" for line, kept in zip(records.lines, inner)]
        notes.append(f"The file holds {depth} nested tables. Only the innermost, named on line {depth}, is read.")
