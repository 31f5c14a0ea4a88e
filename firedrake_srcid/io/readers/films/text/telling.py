"""Tells a film in text from a data logger's table, for `srcid inspect`. In doubt, a file is a log."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ..meanings import STAMP_NAME
from . import preamble
from .blocks import blocks_of
from .lines import lines_of
from .margins import find_margins, without_column_numbers
from .sensors import SENSOR_WIDTHS

LEAST_FILM_WIDTH = 32  # a log with this many columns names them, or has a time
MOST_LOG_COLUMNS = 128  # a table with names and as many columns as a sensor has pixels is a log up to this
JUDGED_LINES = 300  # enough to pass a preamble, and quick even for a long log


def _beginning(path: Path) -> Iterator[str]:
    return (line for _, line in zip(range(JUDGED_LINES), lines_of(path, [])))


def looks_like_film(path: Path) -> bool:
    """Whether the beginning of a text file is that of a film, and hardly that of a log."""
    if path.suffix.lower() in (".xls", ".xlsx", ".xlsm", ".xlsb", ".ods"):  # these are too slow to read twice
        return False
    block = next(blocks_of(_beginning(path)), None)
    if block is None:
        return False
    rows, top = without_column_numbers(block, [])
    margins = find_margins(block, rows, top, [])
    count = margins.stop - margins.start
    has_names = bool(margins.names) and top is None
    has_time = margins.clock is not None or any(row.stamp for row in rows)
    if any(line.begins_frame for line in (rows[0], *block.heading[-1:])) and not has_names:
        return True
    if count in SENSOR_WIDTHS and (count > MOST_LOG_COLUMNS or not has_names):
        return True
    if has_names or has_time or any(STAMP_NAME.fullmatch(name) for name in margins.names):
        return False
    if margins.counter is not None:  # which alone could be a log's seconds
        return top is not None
    if count < 2:
        return False
    pixels = np.nan_to_num([row.values[margins.start : margins.stop] for row in rows])
    could_be_times = len(rows) > 1 and (np.diff(pixels[:, 0]) > 0).all() and np.ptp(np.diff(pixels[:, :2])) > 0
    stated = preamble.stated_size(block.heading)
    return bool(stated and stated[1] == count) or (count >= LEAST_FILM_WIDTH and not could_be_times)
