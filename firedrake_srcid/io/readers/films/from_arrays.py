"""Makes a film of a stored array: chooses the array, its axes and its times, and reads it in blocks of frames."""

import fnmatch
import math
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ....common import limits
from ....common.errors import InputError, located, match_name
from ..arrays.conventions import is_packed, stated_unit, unpacked
from ..arrays.stored import NUMERIC_KINDS, StoredArray, reading
from ..tables.cells import unit_in_name
from .meanings import FALSE_COLOURS, STAMP_NAME, stamps_in_seconds, unit_of_values
from .names import natural_key
from .stack import FilmFormat, FrameStack, joined

LEAST_BLOCK_BYTES = 2**20  # small frames are read together, since opening a file costs as much as reading this
MOST_BLOCK_BYTES = 2**27  # where frames are interleaved, each block costs a pass through the file, so blocks are large
COLOUR_CHANNELS = (3, 4)
AXIS_NAMES = {"t": rf"{STAMP_NAME.pattern}|frames?", "y": r"y|rows?|height", "x": r"x|col(umn)?s?|width"}


class BlockCache:
    """The block of frames that was read last. All files of a film share one, so only one block is ever held."""

    def __init__(self) -> None:
        self._key: tuple[StoredArray, int] | None = None
        self._block = np.empty(0)

    def frame(self, array: StoredArray, axis: int, index: int) -> np.ndarray:
        length = _block_length(array, axis)
        start = index - index % length
        if self._key != (array, start):
            self._key = None
            self._block = np.empty(0)  # the old block is freed before the new one is allocated
            self._block = array.read(axis, start, min(start + length, array.shape[axis]))
            self._key = (array, start)
        return np.moveaxis(self._block, axis, 0)[index - start]


def _block_length(array: StoredArray, axis: int) -> int:
    count = array.shape[axis]
    if not array.is_streamed:
        return count
    frame_bytes = math.prod(array.shape) // count * array.dtype.itemsize
    chunk = array.chunks[axis]
    wanted = chunk * max(1, LEAST_BLOCK_BYTES // (chunk * frame_bytes))
    return max(1, min(wanted, MOST_BLOCK_BYTES // frame_bytes))


def film_of_arrays(
    path: Path, kind: str, arrays: Sequence[StoredArray], form: FilmFormat, cache: BlockCache
) -> FrameStack:
    chosen = _chosen(arrays, form)
    others = arrays if len(chosen) == 1 else []
    return joined([_film(path, kind, array, others, form, cache) for array in chosen])


def _listed(arrays: Sequence[StoredArray]) -> str:
    most = 15  # as in other lists of names
    listed = ", ".join(f"{array.name!r} {array.shown_shape} of {array.dtype.name}" for array in arrays[:most])
    return (listed or "nothing") + ", ..." * (len(arrays) > most)


def _long_axes(array: StoredArray) -> int:
    return sum(length > 1 for length in array.shape)


def _chosen(arrays: Sequence[StoredArray], form: FilmFormat) -> list[StoredArray]:
    by_name = {array.name: array for array in arrays}
    if form.variable is not None:
        name = form.variable.lstrip("/")
        names = [name] if name in by_name else [other for other in by_name if fnmatch.fnmatchcase(other, name)]
        return [by_name[each] for each in sorted(names, key=natural_key) or [match_name(name, by_name, "variable")]]
    if len(arrays) == 1:
        return list(arrays)
    numeric = [array for array in arrays if array.dtype.kind in NUMERIC_KINDS and _long_axes(array)]
    # Vectors beside a film are its coordinates, and matrices its masks or backgrounds.
    cubes = [array for array in numeric if len(array.shape) >= 3]
    matrices = [array for array in numeric if _long_axes(array) == 2]
    candidates = (matrices or cubes) if form.axes and len(form.axes) == 2 else (cubes or matrices)
    if not candidates:
        raise InputError(f"no array of numbers has the two or three axes of a film. The file holds {_listed(arrays)}.")
    if len(candidates) > 1:
        raise InputError(
            f"several arrays could be the film: {_listed(candidates)}. Name one as `variable`, or give a pattern "
            "such as 'frame*' if each is a frame."
        )
    return candidates


def _named_axes(names: Sequence[str]) -> str | None:
    """The axes as the names of a NetCDF variable's dimensions tell them. Unknown names are rows, then columns."""
    letters = [
        next((letter for letter, words in AXIS_NAMES.items() if re.fullmatch(words, name.split("/")[-1], re.I)), "")
        for name in names
    ]
    expected = "tx" if len(names) == 2 and "t" in letters else "tyx"[-len(names) :]
    if expected == "tx":
        return "".join(letter if letter == "t" else "x" for letter in letters)
    unused = iter(letter for letter in expected if letter not in letters)
    axes = "".join(letter or next(unused) for letter in letters)
    return axes if any(letters) and sorted(axes) == sorted(expected) else None


def _stored_axes(array: StoredArray, kind: str, form: FilmFormat, notes: list[str]) -> str:
    """A letter for each stored axis, with "1" for a surplus one of length 1."""
    shape = array.shown_shape
    has_channels = shape[-1] in COLOUR_CHANNELS or (len(shape) == 4 and shape[2] in COLOUR_CHANNELS)
    if has_channels and (_long_axes(array) == 4 or (len(shape) == 3 and array.dtype == np.uint8 and not form.axes)):
        raise InputError(FALSE_COLOURS)
    kept = list(range(len(shape)))
    for axis in reversed(range(len(shape))):
        if shape[axis] == 1 and len(kept) > len(form.axes or "tyx"):
            kept.remove(axis)
    if form.axes and len(form.axes) != len(kept):
        raise InputError(f"`axes` = {form.axes!r} names {len(form.axes)} axes, but the array has the shape {shape}.")
    if len(kept) not in (2, 3):
        raise InputError(f"the array has the shape {shape}, but a film has three axes and a still has two.")
    usual = "yx" if len(kept) == 2 else "yxt" if kind.startswith("MAT") else "tyx"
    named = _named_axes([array.dimensions[axis] for axis in kept]) if array.dimensions else None
    axes = form.axes or named or usual
    if not form.axes and axes != usual:
        notes.append(f"The axes were read as {axes!r}, by the names of the dimensions {array.dimensions}.")
    elif not form.axes and not named and len(kept) == 3:
        notes.append(f"The array of shape {shape} was read with the axes {axes!r}. If that is wrong, set `axes`.")
    letters = "".join(axes[kept.index(axis)] if axis in kept else "1" for axis in range(len(shape)))
    return letters[::-1] if array.is_reversed else letters


def _stamps(
    array: StoredArray, axes: str, count: int, others: Sequence[StoredArray], notes: list[str]
) -> np.ndarray | None:
    """The times from the coordinate of the time axis, or else from a vector that is named like one."""
    dimension = array.dimensions[axes.index("t")] if array.dimensions and "t" in axes else None
    vectors = [other for other in others if _long_axes(other) <= 1 and other.dtype.kind in NUMERIC_KINDS + "Mm"]
    named = [
        other
        for other in vectors
        # A capital T is a temperature, and a coordinate without a unit may only count the frames.
        if (STAMP_NAME.fullmatch(name := other.name.split("/")[-1]) and name != "T")
        or (other.name == dimension and stated_unit(other))
    ]
    fitting = [other for other in named if math.prod(other.shape) == count]
    group = array.name.rpartition("/")[0]
    fitting = (
        [other for other in fitting if other.name == dimension]
        or [other for other in fitting if other.name.rpartition("/")[0] == group]
        or fitting
    )
    if len(fitting) != 1:
        if named:
            notes.append(f"No times were taken from {_listed(named)}: one vector of {count} is needed. Check `axes`.")
        return None
    vector = fitting[0]
    stored = vector.whole().ravel()
    if stored.dtype.kind in "Mm":
        return (stored - np.zeros((), stored.dtype)) / np.timedelta64(1, "s")
    unit = stated_unit(vector) or unit_in_name(vector.name.split("/")[-1])
    return stamps_in_seconds(unpacked(vector, stored), unit, repr(vector.name), notes)


def _film(
    path: Path, kind: str, array: StoredArray, others: Sequence[StoredArray], form: FilmFormat, cache: BlockCache
) -> FrameStack:
    if array.dtype.kind not in NUMERIC_KINDS:
        raise InputError(f"the array {array.name!r} holds {array.dtype.name}, not real numbers. Save it as floats.")
    notes = [f"The film is the array {array.name!r}."] if len(others) > 1 and form.variable is None else []
    axes = _stored_axes(array, kind, form, notes)
    count, height, width = (array.shape[axes.index(letter)] if letter in axes else 1 for letter in "tyx")
    limits.require_film_size(count, height, width)
    is_transposed = "y" in axes and axes.index("x") < axes.index("y")

    def read(index: int) -> np.ndarray:
        with located(path), reading(kind):
            stored = cache.frame(array, axes.index("t"), index) if "t" in axes else array.whole()
            frame = stored.reshape(width, height).T if is_transposed else stored.reshape(height, width)
            return unpacked(array, frame)

    with reading(kind):
        stamps = _stamps(array, axes, count, others, notes) if count else None
    unit = unit_of_values(stated_unit(array), form, notes)
    is_integer = array.dtype.kind != "f" and not is_packed(array)
    return FrameStack(
        (count, height, width), read, [path], stamps=stamps, unit=unit, notes=notes, is_integer=is_integer
    )
