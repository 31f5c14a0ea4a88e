"""Tells a block's pixels from what stands round them: labels, row and column numbers, stamps and empty cells."""

import re
from dataclasses import dataclass

import numpy as np

from .....common.errors import InputError
from ..meanings import STAMP_NAME
from .blocks import Block, counts_up
from .lines import MOST_LABELS, Line
from .sensors import SENSOR_WIDTHS

COUNTER_NAME = re.compile(r"(?:frame|row|index|image|no|nr)[\s_.]*(?:no|nr|number|id|index)?\.?|#", re.I)
APART = 10  # a column of stamps differs from the first pixels by this many times more than neighbouring pixels do
TELLING_ROWS = 5  # noise rises evenly through this many rows less than once in a thousand times
ROUNDING = 0.05  # of the step between coordinates, which are printed with few digits
LEAST_EPOCH = 1e8  # seconds since 1970 are above this, and no pixel is
JITTER = 0.3  # of the usual step between stamps; a serial port's timing stays within this


@dataclass(frozen=True)
class Margins:
    """Which columns are pixels, as the first block of a file shows it."""

    start: int
    stop: int
    names: tuple[str, ...]  # from a header, for the columns before the pixels; empty without one
    counter: int | None  # the column that numbers the rows
    clock: int | None  # the column of numeric stamps, or of coordinates
    has_column_numbers: bool


def is_whole(values: np.ndarray) -> bool:
    return not (values[np.isfinite(values)] % 1).any()


def period_of(column: np.ndarray, any_start: bool) -> int | None:
    """The length of the runs in which a column numbers its rows, or None if it does not."""
    period = int(np.argmax(np.r_[column[1:], column[0]] == column[0])) + 1
    run = column[:period] - (column[0] if any_start and column[0] % 1 == 0 else 0)
    return period if counts_up(run) and np.array_equal(column, np.resize(column[:period], len(column))) else None


def _numbers_columns(top: Line, below: np.ndarray) -> bool:
    """Whether a block's first row holds the columns' numbers or coordinates."""
    present = np.isfinite(top.values)
    numbers = top.values[present]
    if top.begins_frame or top.stamp or len(numbers) < 2 or not len(below):
        return False
    has_corner = not present[0] and np.isfinite(below[:, 0]).all() or bool(top.words)
    steps = np.diff(numbers)
    # In a linear field, the second row rises as the first does.
    is_like_next = np.allclose(np.diff(below[0, present]), steps, rtol=ROUNDING)
    if counts_up(numbers) or (numbers[0] == 0 and counts_up(numbers[1:])):
        has_own_style = not top.marks and (not is_whole(below) or not (below[:, 1:] <= numbers[-1]).any())
        return has_corner or has_own_style or (period_of(below[:, 0], False) is not None and not is_like_next)
    return bool(has_corner and steps[0] != 0 and np.allclose(steps, steps[0], rtol=ROUNDING) and not is_like_next)


def without_column_numbers(block: Block, notes: list[str]) -> tuple[list[Line], Line | None]:
    """A block's rows of pixels, and the row of column numbers that stood above them."""
    rows = block.rows
    filled = [index for index, row in enumerate(rows) if row.filled]
    # A line of separators is a spreadsheet's blank line, unless the file also leaves single pixels empty.
    if len({rows[index].filled for index in filled[1:]}) <= 1 and len(rows) > filled[-1] - filled[0] + 1:
        notes.append("Lines of nothing but separators were skipped.")
        rows = rows[filled[0] : filled[-1] + 1]
    if block.is_continued or not _numbers_columns(rows[0], np.array([row.values for row in rows[1:]])):
        return rows, None
    notes.append("The numbers above the columns were left out.")
    is_repeated = np.array_equal(rows[-1].values, rows[0].values, equal_nan=True)
    return rows[1 : len(rows) - is_repeated], rows[0]


def _is_clock(values: np.ndarray) -> bool:
    """Whether the first column rises evenly, and has nothing to do with the pixels beside it."""
    steps = np.diff(values[:, 0])
    if len(steps) < 1 or values.shape[1] < 3 or not (steps >= 0).all() or not np.median(steps) > 0:
        return False
    is_even = np.mean(np.abs(steps / np.median(steps) - 1) < JITTER) > 0.5
    first, *further = np.median(np.nan_to_num(np.abs(np.diff(values, axis=1))), axis=0)
    # A few rows rise evenly by chance, so they need more evidence. A steep field also begins with a large
    # difference, but goes on with somewhat smaller ones.
    is_telling = len(values) >= TELLING_ROWS or values.shape[1] - 1 in SENSOR_WIDTHS or values[0, 0] > LEAST_EPOCH
    gap = min(first, abs(values[0, 0] - values[0, 1]))  # a heated edge starts from the temperature beside it
    return bool(is_telling and is_even and gap > APART * max(further[0], np.median(further)))


def _names_columns(line: Line, is_empty: np.ndarray) -> bool:
    """Whether a line has a name for most columns. It may lack a closing separator."""
    return abs(len(line.cells) - len(is_empty)) <= 1 and len(line.words) > max(1, (~is_empty).sum() / 2)


def find_margins(block: Block, rows: list[Line], top: Line | None, notes: list[str]) -> Margins:
    values = np.array([row.values for row in rows])
    length = values.shape[1]
    is_empty = np.all([row.is_empty for row in rows], axis=0)
    above = top or (block.heading[-1] if block.heading else None)
    is_header = above is not None and (above is top or _names_columns(above, is_empty))
    names = [cell.strip() for cell in above.cells[:MOST_LABELS]] if above and is_header else []
    names += [""] * MOST_LABELS
    stop = length - int(np.argmin(is_empty[::-1]))
    labelled = max((row.words[-1] + 1 for row in rows if row.words), default=0)
    if not labelled and is_empty[0]:
        notes.append("The first column is empty, and was left out.")
        labelled = 1
    start = 0
    counter = None
    clock = None
    while start < min(MOST_LABELS, stop - 1):
        column = values[:, start]
        has_corner = top is not None and start <= labelled and not np.isfinite(top.values[start])
        is_numeric = np.isfinite(column).all()
        is_named_counter = COUNTER_NAME.fullmatch(names[start]) and is_whole(column)
        # In a picture of whole numbers, 0, 1, 2 could be temperatures.
        stands_out = not is_whole(values[:, start + 1 :]) or not (values[:, start + 1 :] <= column.max() + 1).any()
        if is_numeric and STAMP_NAME.fullmatch(names[start]) and names[start] != "T":
            clock = start
        elif is_numeric and (is_named_counter or (period_of(column, has_corner) and (top or stands_out))):
            notes.append("The numbers beside the rows were left out.")
            counter = start
        elif is_numeric and (has_corner if top else _is_clock(values[:, start:stop])):
            notes.append(f"Column {start + 1} holds stamps or coordinates, and was not read as pixels.")
            clock = start
        elif start >= labelled:
            break
        elif not is_numeric and np.isfinite(column).any():
            bad = next(row for row in rows if row.words)
            raise InputError(f"line {bad.number}: {bad.labels[-1][:40]!r} is not a number.")
        start += 1
    if counter is not None and stop - start > 1 and np.array_equal(values[:, stop - 1], values[:, counter]):
        stop -= 1
    return Margins(start, stop, tuple(names[:MOST_LABELS]) if is_header else (), counter, clock, top is not None)


def pixels_of(rows: list[Line], margins: Margins) -> np.ndarray:
    for row in rows:
        if row.words and row.words[-1] >= margins.start:
            raise InputError(f"line {row.number}: {row.labels[-1][:40]!r} is not a number.")
    values = np.array([row.values for row in rows])
    for beyond in values[:, margins.stop :].T:
        is_counter = margins.counter is not None and np.array_equal(beyond, values[:, margins.counter])
        if np.isfinite(beyond).any() and not is_counter:
            raise InputError(
                f"line {rows[np.argmax(np.isfinite(beyond))].number} has a value in a column that the first frame "
                "leaves empty. Write missing pixels as NaN."
            )
    return values[:, margins.start : margins.stop]
