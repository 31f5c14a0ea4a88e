"""Reads text files into frames. Text is slow to parse, so it is parsed once, into a temporary file of floats."""

import tempfile
import weakref
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from .....common import limits
from .....common.errors import InputError, located
from ...tables.cells import Kind, kind_of, unit_in_name
from ...tables.units import converted
from ...times.stamps import clock_seconds, date_seconds
from ..meanings import EPOCH_UNITS, stamps_in_seconds, unit_of_values
from ..stack import FilmFormat, FrameStack, require_same_size
from . import preamble
from .blocks import BLOCK_VALUES, Block, blocks_of
from .folding import folded_width, refuse_split_decimals
from .lines import Line, lines_of
from .margins import Margins, find_margins, is_whole, period_of, pixels_of, without_column_numbers

SPOOL_MEMORY = 2**25  # bytes; a smaller film never touches the disk
MILLISECOND_STEPS = 20  # whole stamps that step by this much or more could be a microcontroller's milliseconds


class _TextFilm:
    """The frames and stamps that have been read so far."""

    def __init__(self, form: FilmFormat) -> None:
        self.form = form
        self.notes: list[str] = []
        self.count = 0
        self.size = (0, 0)
        self.unit: str | None = None
        self._stamps: list[str | float | None] = []
        self._clock_name: str | None = None  # of the column of numeric stamps, if there is one
        self._spool = tempfile.SpooledTemporaryFile(SPOOL_MEMORY)  # noqa: SIM115
        weakref.finalize(self, self._spool.close)

    def frame(self, index: int) -> np.ndarray:
        length = 8 * self.size[0] * self.size[1]
        self._spool.seek(index * length)
        return np.frombuffer(self._spool.read(length)).reshape(self.size)

    def add_file(self, path: Path) -> None:
        margins = None
        marks: set[str] = set()
        unit = None
        for block in blocks_of(lines_of(path, self.notes)):
            rows, top = without_column_numbers(block, self.notes)
            is_first = margins is None
            margins = margins or find_margins(block, rows, top, self.notes)
            pixels = pixels_of(rows, margins)
            if is_first:
                refuse_split_decimals(pixels, rows[0])
                stated = preamble.stated_size(block.heading)
                width = folded_width(pixels, rows, margins, stated, self.form, self.notes)
            if block.is_continued and (width is None or self.form.axes == "xt"):
                raise InputError(f"a matrix may hold {BLOCK_VALUES:,} values at most. Set `axes` or `width`.")
            marks = _checked_marks(marks, rows)
            unit = self._unit_of(block, rows) or unit
            self.unit = self.unit or unit
            if unit and self.unit and unit != self.unit and not self.form.unit:
                self.notes.append("The frames state different units, and were converted to that of the first.")
                pixels = converted(pixels, unit, self.unit)
            if width is None:
                self._add_matrix(pixels, block, rows, margins, stated)
            else:
                self._add_lines(pixels, block, rows, margins, width)
            self.notes[:] = dict.fromkeys(self.notes)
        if margins is None:
            raise InputError("no rows of numbers were found.")
        if marks == {","}:
            self.notes.append("Commas are decimal marks.")

    def _unit_of(self, block: Block, rows: list[Line]) -> str | None:
        words = {word for row in rows for word in row.units} or {preamble.stated_unit(block.heading) or ""}
        units = {unit_of_values(word, self.form, self.notes) for word in words}
        if len(units) > 1:
            raise InputError(f"the values from line {rows[0].number} on have different units, {sorted(words)}.")
        return units.pop()

    def _add_matrix(
        self, pixels: np.ndarray, block: Block, rows: list[Line], margins: Margins, stated: tuple[int, int] | None
    ) -> None:
        # Frames may follow each other without a break, if the row numbers or the preamble tell their height.
        height = len(pixels)
        if margins.counter is not None:
            height = period_of(np.array([row.values[margins.counter] for row in rows]), True) or height
        if stated and stated[1] == pixels.shape[1]:
            height = stated[0]
        elif stated:
            self.notes.append(f"The file states {stated[1]} × {stated[0]} pixels, but has rows of {pixels.shape[1]}.")
        if len(pixels) % height:
            raise InputError(
                f"the matrix from line {rows[0].number} has {len(pixels)} rows, but a frame has {height}. "
                "Is the file cut short?"
            )
        frames = pixels.reshape(-1, height, pixels.shape[1])
        stamp = preamble.stated_time(block.heading) if len(frames) == 1 else None
        self._add(frames, [rows[0].stamp or stamp] * len(frames), rows[0])

    def _add_lines(self, pixels: np.ndarray, block: Block, rows: list[Line], margins: Margins, width: int) -> None:
        stamps: list[str | float | None] = [row.stamp or None for row in rows]
        if any(stamps) and not all(stamps):
            raise InputError(f"line {rows[stamps.index(None)].number} has no stamp, unlike the other frames.")
        if self.form.axes == "xt":
            self._add(pixels.T[:, None, :], [None] * width, rows[0])
            return
        if margins.clock is not None and not any(stamps):
            stamps = [float(row.values[margins.clock]) for row in rows]
            self._clock_name = margins.names[margins.clock] if margins.names else ""
        elif len(rows) == 1 and not any(stamps):
            stamps = [preamble.stated_time(block.heading)]
        self._add(pixels.reshape(len(rows), -1, width), stamps, rows[0])

    def _add(self, frames: np.ndarray, stamps: Sequence[str | float | None], first: Line) -> None:
        if self.form.axes in ("xy", "txy"):
            frames = frames.swapaxes(1, 2)
        self.size = self.size if self.count else frames.shape[1:]
        require_same_size(frames.shape[1:], self.size, f"line {first.number}, which begins a frame")
        self.count += len(frames)
        limits.require_film_size(self.count, *self.size)
        self._stamps += stamps
        self._spool.write(frames.tobytes())

    def seconds(self) -> np.ndarray | None:
        """The frames' stamps, if all have one of the same kind."""
        texts = [stamp for stamp in self._stamps if isinstance(stamp, str)]
        if None in self._stamps or 0 < len(texts) < self.count:
            return None
        if texts:
            try:
                convert = date_seconds if kind_of(texts[0]) is Kind.DATE else clock_seconds
                return convert(texts, "frame {}".format, None, self.notes)[0]
            except InputError as error:
                self.notes.append(f"The file's times were not used: {str(error).split(' Set `')[0]}")
                return None
        values = np.array(self._stamps, float)
        if self._clock_name is None:
            return values
        unit = unit_in_name(self._clock_name)
        is_coarse = len(values) > 1 and is_whole(values) and np.median(np.diff(values)) >= MILLISECOND_STEPS
        is_counter = is_whole(values) and not self._clock_name
        if not unit and (is_coarse or is_counter) and values[0] < EPOCH_UNITS[-1][0]:
            self.notes.append("The stamps were not used, since they are whole numbers of an unknown unit.")
            return None
        return stamps_in_seconds(values, unit, "the stamps' column", self.notes)


def _checked_marks(marks: set[str], rows: list[Line]) -> set[str]:
    for row in rows:
        marks = marks | row.marks
        if len(marks) > 1:
            raise InputError(f"line {row.number}: the numbers have both points and commas. Use one decimal mark.")
    return marks


def read_text_film(paths: Sequence[Path], form: FilmFormat) -> FrameStack:
    film = _TextFilm(form)
    for path in paths:
        with located(path):
            if form.variable is not None:
                raise InputError("a text file has no variables. Leave out `variable`.")
            if form.axes and len(form.axes) == 3 and form.axes[0] != "t":
                raise InputError(f"in a text file the frames follow each other, so `axes` cannot be {form.axes!r}.")
            film.add_file(path)
    stamps = film.seconds()
    return FrameStack((film.count, *film.size), film.frame, paths, stamps=stamps, unit=film.unit, notes=film.notes)
