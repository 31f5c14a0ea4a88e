"""Streams the lines of a text file or a workbook, and splits them into labels and numbers."""

import csv
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from .....common import limits
from .....common.errors import InputError
from ...tables import workbooks
from ...tables.cells import GAP, TEMPERATURE_UNIT, Kind, kind_of
from ...text import HEAD, decode, marked_encoding

SEPARATORS = ("\t", ";", "|", ",", " ")  # a tie goes to the first, since the last two also occur within cells
LONGEST_LINE = 2**26  # characters; a frame of 1280 × 1024 pixels on one line has half of this at full precision
MOST_LABELS = 3  # a frame's number, a date and a clock time
JUDGED_CELLS = 64  # of each line, which is enough to tell the separator
FRAME_LABEL = re.compile(r"(?:frame|bild|image)[\s_#:=]*\d+\W*", re.I)
SPACED_LABEL = re.compile(r"^\s*(frame|bild|image)\s+(?=\d)", re.I)
UNIT_SUFFIX = re.compile(rf"(?:(?<=\d)\s*|^)({TEMPERATURE_UNIT})$", re.I)
SPACED_UNIT = re.compile(rf"(?<=\d) (?=(?:{TEMPERATURE_UNIT})(?:\s|$))", re.I)
GROUPED = re.compile(r"[-+]?\d{1,3}(?:,\d{3})+\.\d+|[-+]?\d{1,3}(?:\.\d{3})+,\d+")
# FLIR's programs put one of the first two before a value that is beyond the camera's range.
OUT_OF_RANGE = re.compile(r"[<>]\s*-?[\d.,]+|-?1[.,]#(?:INF|IND|QNAN)\d*")


def lines_of(path: Path, notes: list[str]) -> Iterator[str]:
    with path.open("rb") as raw:
        head = raw.read(HEAD)
    if head.startswith(workbooks.SIGNATURES):
        limits.require_file(path, limits.TABLE_BYTES)
        yield from workbooks.sheet_lines(path.read_bytes(), None, notes)
        return
    decode(head, None, [])  # refuses what is no text
    marked = marked_encoding(head)
    # Latin-1 keeps every byte, so that the few lines which are not ASCII can be decoded one by one.
    with path.open(encoding=marked or "latin-1", errors="replace") as stream:
        while line := stream.readline(LONGEST_LINE):
            if len(line) == LONGEST_LINE:
                raise InputError(f"a line is longer than the limit of {LONGEST_LINE:,} characters.")
            line = line if marked or line.isascii() else decode(line.encode("latin-1"), None, [])
            yield line.rstrip("\n\x1a\0").replace("\ufeff", "")


@dataclass
class Line:
    """A line's cells as numbers. `values` is NaN for an empty cell, a gap such as "nan", and text."""

    number: int
    text: str
    cells: list[str]
    values: np.ndarray
    is_empty: np.ndarray
    words: list[int]  # which cells are text
    units: set[str]
    marks: set[str]  # the decimal marks in its numbers

    @cached_property
    def labels(self) -> list[str]:
        return [self.cells[index].strip() for index in self.words]

    @cached_property
    def filled(self) -> int:
        """How many cells hold a number or a gap."""
        return len(self.cells) - int(self.is_empty.sum()) - len(self.words)

    @property
    def is_numeric(self) -> bool:
        """Whether there are values, with no text but some labels before them."""
        return self.filled > 0 and max(self.words, default=0) < MOST_LABELS

    @property
    def begins_frame(self) -> bool:
        return any(FRAME_LABEL.fullmatch(label) for label in self.labels[:MOST_LABELS])

    @property
    def stamp(self) -> str:
        """The date and the clock time among the labels."""
        return " ".join(label for label in self.labels[:MOST_LABELS] if kind_of(label) in (Kind.DATE, Kind.CLOCK))


def _cells(text: str, separator: str) -> list[str]:
    if "[" in text and text.rstrip().endswith(("]", '"', "],")):  # a list, as a sensor's script prints it
        text = re.sub(r'"?\[(?=\s*[-\d])|(?<=[\d.,\s])\]"?,?', "", text)
    if separator == " ":
        return SPACED_UNIT.sub("", SPACED_LABEL.sub(r"\1", text)).replace('"', "").split()
    if '"' in text:
        try:
            return next(csv.reader([text], delimiter=separator, skipinitialspace=True))
        except csv.Error:
            pass
    return text.split(separator)


def parsed(number: int, text: str, separator: str, most: int | None = None) -> Line:
    cells = _cells(text, separator)[:most]
    line = Line(number, text, cells, np.full(len(cells), np.nan), np.zeros(len(cells), bool), [], set(), set())
    # Nearly all of a film is plain numbers, but for the cells at the ends of a line.
    start = 0
    while start < min(MOST_LABELS, len(cells)) and not _is_plain(cells[start]):
        start += 1
    stop = len(cells) - (len(cells) > start and not _is_plain(cells[-1]))
    by_one = [*range(start), *range(stop, len(cells))]
    plain = "\n".join(cells[start:stop])
    if start < stop and (unit := UNIT_SUFFIX.search(cells[start].strip())) and unit.start():
        line.units.add(unit[1])
        plain = plain.replace(unit[1], "")
    try:
        if "_" in plain:  # which Python would skip
            raise ValueError
        line.values[start:stop] = np.array(plain.replace(",", ".").split("\n"), float)
        line.marks.update(mark for mark in ".," if mark in plain)
    except ValueError:
        by_one = list(range(len(cells)))
    for index in by_one:
        _read_cell(line, index)
    return line


def _is_plain(cell: str) -> bool:
    return bool(re.fullmatch(r"\s*-?\d+(?:[.,]\d+)?(?:[eE][-+]?\d+)?(?:\s*(?:°?[CFK]|℃|℉))?\s*", cell))


def _read_cell(line: Line, index: int) -> None:
    cell = line.cells[index].strip().replace("−", "-")
    unit = UNIT_SUFFIX.search(cell) if cell and not cell[-1].isdigit() else None
    cell = cell[: unit.start()] if unit else cell
    if GROUPED.fullmatch(cell):
        cell = cell.replace(min(".,", key=cell.index), "")
    try:
        line.values[index] = float(cell.replace(",", ".").replace("_", "?"))
        line.marks.update(mark for mark in ".," if mark in cell)
    except ValueError:
        line.is_empty[index] = not cell
        if cell and not (GAP.fullmatch(cell) or OUT_OF_RANGE.fullmatch(cell)):
            line.words.append(index)
            return
    if unit and (cell or index):
        line.units.add(unit[1])


def find_separator(sample: Sequence[str]) -> str:
    """The separator under which most of the sample is rows of numbers."""

    def score(separator: str) -> int:
        present = (text for text in sample if separator in text)
        lines = (parsed(0, text[: 32 * JUDGED_CELLS], separator, JUDGED_CELLS) for text in present)
        return sum(len(line.text) for line in lines if line.filled > max(1, len(line.words)))

    return max(SEPARATORS, key=score)
