"""Decides whether a block of numbers is one frame, or holds a whole frame on each line."""

import numpy as np

from .....common.errors import InputError
from ..meanings import STAMP_NAME
from ..stack import FilmFormat
from .lines import MOST_LABELS, Line
from .margins import Margins, is_whole
from .sensors import SENSOR_WIDTHS

WIDEST_PICTURE = 4096  # a longer line is not a row of any camera
PICTURE_SHAPES = (1, 3 / 4, 4 / 5, 4 / 3)  # the usual ratios of height to width
CLEARLY = 1.5  # noise alone makes two mean differences of some hundreds of pixels agree far better than this


def _difference(pixels: np.ndarray, lag: int) -> np.ndarray:
    """For each column, the mean difference from the column `lag` further on."""
    return np.nan_to_num(np.abs(pixels[:, lag:] - pixels[:, :-lag])).mean(axis=0)


def _is_folded(pixels: np.ndarray, width: int) -> bool | None:
    """Whether each line looks like rows of `width` pixels laid end to end, or None if the values do not tell.

    Such a line jumps where its rows meet, or is more alike a whole row further on than half a row. A single row of
    a picture only drifts further and further.
    """
    steps = _difference(pixels, 1)
    seams = steps[width - 1 :: width]
    beside_seams = np.maximum(steps[width - 2 :: width][: len(seams)], steps[width::width])
    whole_row = _difference(pixels, width).mean()
    half_row = _difference(pixels, width // 2).mean()
    if np.median(seams) > CLEARLY * np.median(beside_seams) or half_row > CLEARLY * whole_row:
        return True
    return False if whole_row > CLEARLY * steps.mean() and whole_row > half_row else None


def _refuse_further_columns(pixels: np.ndarray, row: Line) -> None:
    """Refuse a small sensor's frames with a few other readings beside them, which would pass for a wide picture."""
    for extra in range(1, MOST_LABELS + 1):
        count = pixels.shape[1] - extra
        candidates = (pixels[:, first : first + count] for first in range(extra + 1))
        if count in SENSOR_WIDTHS and any(_is_folded(part, SENSOR_WIDTHS[count]) for part in candidates):
            raise InputError(
                f"line {row.number} seems to hold a frame of {count} pixels and {extra} other values. Remove those "
                "columns, or set `axes` to 'yx' if the lines are the rows of one picture."
            )


def folded_width(
    pixels: np.ndarray,
    rows: list[Line],
    margins: Margins,
    stated: tuple[int, int] | None,
    form: FilmFormat,
    notes: list[str],
) -> int | None:
    """The width of the frame that each line holds, or None if the lines are the rows of a matrix."""
    lines, count = pixels.shape
    if form.axes in ("tx", "xt"):
        return count
    if form.axes in ("yx", "xy"):
        return None
    is_labelled = all(row.begins_frame or row.stamp for row in rows)
    # Under column numbers, the first column holds the rows' coordinates unless it is named as a time.
    has_clock = margins.clock is not None and (
        not margins.has_column_numbers or STAMP_NAME.fullmatch(margins.names[margins.clock])
    )
    is_timed = is_labelled or has_clock
    if form.width is not None:
        if count % form.width:
            raise InputError(f"line {rows[0].number} has {count} values, which make no rows of `width` = {form.width}.")
        return form.width if is_timed or count > form.width else None
    if stated and count == stated[0] * stated[1]:
        return stated[1]
    width = SENSOR_WIDTHS.get(count)
    if width is None:
        _refuse_further_columns(pixels, rows[0])
        if is_timed or count > WIDEST_PICTURE:
            raise InputError(
                f"each line seems to hold a frame of {count} values. Set `width` to the number of pixels in a row, "
                "or `axes` to 'tx' for a line of pixels, or to 'yx' if the lines are the rows of one picture."
            )
        return None
    if not is_timed and count <= WIDEST_PICTURE:
        if rows[0].begins_frame or (stated and stated[1] == count):
            return None
        is_folded = _is_folded(pixels, width)
        if is_folded is False:
            notes.append(f"The lines are rows of one picture. If each is a frame, set `width` to {width}.")
            return None
        if is_folded is None and lines / count in PICTURE_SHAPES:
            raise InputError(
                f"{lines} lines of {count} values could be one picture, or a frame of {width} × {count // width} "
                f"each. Set `axes` to 'yx' for the first, or `width` to {width} for the second."
            )
    notes.append(
        f"Each line was read as a frame of {width} × {count // width} pixels. If that is wrong, set `width` or `axes`."
    )
    return width


def refuse_split_decimals(pixels: np.ndarray, row: Line) -> None:
    """Refuse 23,5,23,6, where commas are both separators and decimal marks: every second value is a fraction."""
    if "," not in row.text or row.marks or pixels.shape[1] % 2 or pixels.shape[1] < 4 or not is_whole(pixels):
        return
    # Pixels that are two apart differ more than neighbours do, and never several times less.
    if _difference(pixels, 1).mean() > 3 * _difference(pixels[:, ::2], 1).mean() + 1:
        raise InputError(
            f"line {row.number}: commas seem to be both separators and decimal marks, as in {row.text[:24]!r}. "
            "Export the file with semicolons or with decimal points."
        )
