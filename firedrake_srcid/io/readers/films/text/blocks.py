"""Gathers a file's lines into blocks: runs of equally long rows of numbers, each with the text above it.

A line that looks like a damaged row is an error, since skipping it would shift every later pixel.
"""

import itertools
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from .....common.errors import InputError
from ..meanings import EXPORT_ADVICE
from .lines import MOST_LABELS, Line, find_separator, parsed

SAMPLE_LINES = 400  # more than any camera's preamble
SAMPLE_CHARACTERS = 2**17  # some tens of rows of a large frame
LEAST_SAMPLE_LINES = 3  # so that a long line of names is not all of the sample
BLOCK_VALUES = 2**22  # a longer run is handed on in pieces; it is more than any matrix that a camera exports
HEADING_LINES = 1000  # no more are kept, so that a long text without numbers takes no memory


@dataclass
class Block:
    heading: list[Line] = field(default_factory=list)
    rows: list[Line] = field(default_factory=list)
    is_continued: bool = False  # whether it is a further piece of the block before it


def _is_rule(line: Line) -> bool:
    """Whether the line is blank, or only underlines a heading."""
    return not line.text.strip(" \t-=_*") and "\t" not in line.text


def _is_setting(line: Line) -> bool:
    """Whether the line begins with a name, such as "Emissivity"."""
    return line.words[:1] == [0] and not (line.begins_frame or line.stamp)


def _usual_length(sample: Sequence[Line]) -> int:
    """The number of cells in a row of the film: that of the lines which hold most of the numbers."""
    weights: Counter[int] = Counter()
    for line in sample:
        if line.is_numeric and not (_is_setting(line) and line.filled <= MOST_LABELS) and not _is_rule(line):
            weights[len(line.cells)] += line.filled**2  # so that a few rows outweigh many short lines of settings
    if not weights:
        raise InputError(f"no rows of numbers were found. {EXPORT_ADVICE}")
    return max(weights, key=lambda length: (weights[length], length))


def _is_row(line: Line, length: int) -> bool:
    if len(line.cells) != length or _is_rule(line):
        return False
    if not line.words:
        return True
    # A spreadsheet pads a setting such as "Emissivity, 0.95" to the full length.
    return line.is_numeric and bool(line.begins_frame or line.filled >= max(2, length / 2))


def _fault(line: Line, length: int) -> InputError:
    if line.words and len(line.cells) == length:
        return InputError(f"line {line.number}: {line.labels[-1][:40]!r} is not a number.")
    return InputError(
        f"line {line.number} has {len(line.cells)} cells, where the film's rows have {length}. "
        "Is the file damaged or cut short?"
    )


def _is_consecutive(values: np.ndarray) -> bool:
    return len(values) > 1 and bool((np.diff(values) == 1).all())


def counts_up(values: np.ndarray) -> bool:
    return _is_consecutive(values) and values[0] in (0, 1)


def _fitted(line: Line, length: int, separator: str, is_closed: bool) -> list[Line]:
    """The line with the usual number of cells, if it differs only by a closing separator or by its first cell.

    `is_closed` says that the film's rows end in a separator.
    """
    surplus = len(line.cells) - length
    if surplus == 1 and line.begins_frame and line.words == [0]:  # the label becomes a heading
        rest = separator.join(line.cells[1:])
        return [parsed(line.number, line.cells[0], separator), parsed(line.number, rest, separator)]
    if surplus == 1 and line.is_empty[-1]:
        return [parsed(line.number, line.text, separator, length)]
    if surplus in (-1, -2) and not line.marks and _is_consecutive(line.values[np.isfinite(line.values)]):
        # Column numbers may lack the corner before them, and the separator after them.
        cells = line.cells + [""] * (is_closed and not line.is_empty[-1])
        if len(cells) + np.isfinite(line.values[0]) >= length:
            return [parsed(line.number, separator.join(["nan"] * (length - len(cells)) + cells), separator)]
    return [line]


def blocks_of(texts: Iterator[str]) -> Iterator[Block]:
    sample: list[str] = []
    size = 0
    for text in texts:
        sample.append(text)
        size += len(text)
        if len(sample) >= SAMPLE_LINES or (size > SAMPLE_CHARACTERS and len(sample) >= LEAST_SAMPLE_LINES):
            break
    separator = find_separator(sample)
    head = [parsed(number, text, separator) for number, text in enumerate(sample, 1)]
    length = _usual_length(head)
    is_closed = all(line.is_empty[-1] for line in head if line.filled and _is_row(line, length))
    fitted = partial(_fitted, length=length, separator=separator, is_closed=is_closed)
    is_row = [_is_row(part, length) for line in head for part in fitted(line)]
    is_double_spaced = not any(first and second for first, second in itertools.pairwise(is_row))
    rest = (parsed(number, text, separator) for number, text in enumerate(texts, len(head) + 1))
    lines = (part for line in itertools.chain(head, rest) for part in fitted(line))
    return _gathered((line for line in lines if line.text.strip() or not is_double_spaced), length)


def _is_broken_row(line: Line, length: int) -> bool:
    """Whether a line that is no row has most of a row's numbers, and is not a setting that begins with its name."""
    is_full = line.filled > max(length / 2, len(line.words))
    return is_full and (len(line.cells) == length or (line.is_numeric and not _is_setting(line)))


def _gathered(lines: Iterator[Line], length: int) -> Iterator[Block]:
    block = Block()
    has_begun = False
    # A few bare numbers, such as a time, are a heading if the first frame has the like, and otherwise a broken row.
    heading_lengths = set()
    for line in lines:
        is_row = _is_row(line, length)
        if not is_row and not _is_rule(line) and line.filled:
            is_bare = not line.words or (line.is_numeric and not _is_setting(line))
            if is_bare and not has_begun:
                heading_lengths.add(len(line.cells))
            if _is_broken_row(line, length) or (is_bare and len(line.cells) not in heading_lengths):
                raise _fault(line, length)
        if block.rows and (not is_row or line.begins_frame or len(block.rows) * length >= BLOCK_VALUES):
            has_values = any(row.filled for row in block.rows)
            if has_values:
                yield block
            block = Block([] if has_values else block.heading, is_continued=is_row and not line.begins_frame)
        if is_row:
            has_begun |= line.filled > 0
            line.cells[MOST_LABELS:] = [""] * (length - MOST_LABELS)  # frees the strings, which outweigh the values
            block.rows.append(line)
        elif line.text.strip() and len(block.heading) < HEADING_LINES:
            block.heading.append(line)
    if any(row.filled for row in block.rows):
        yield block
