"""Finds a film's files, opens them with the reader of their format, and settles the values' unit and the times."""

import glob
import itertools
import math
from collections.abc import Sequence
from numbers import Real
from pathlib import Path

import numpy as np

from ....common import limits
from ....common.errors import InputError, located
from ..arrays.containers import kind_of_container, open_arrays
from ..arrays.stored import reading
from .from_arrays import BlockCache, film_of_arrays
from .kinds import REFUSALS, kind_of_film
from .meanings import CALIBRATION_ADVICE, EXPORT_ADVICE
from .names import natural_key
from .stack import FilmFormat, FrameStack, joined
from .text.reader import read_text_film
from .text.telling import looks_like_film

LEAST_COUNTS = 1000  # whole numbers with a median above this are counts of 14 or 16 bits, or tenths of a kelvin


def film_paths(folder: Path, files: Sequence[str]) -> list[Path]:
    """The files that some names stand for. A name that does not exist is a pattern, taken in natural order."""
    if not files:
        raise InputError("the list of files is empty.")
    paths = []
    for name in files:
        if not any(mark in name for mark in "*?[") or (folder / name).exists():
            paths.append(folder / name)
            continue
        found = [folder / match for match in glob.glob(name, root_dir=folder) if (folder / match).is_file()]
        if not found:
            raise InputError(f"{folder / name}: no file matches this pattern.")
        # In t_0.25 and t_0.5 the point is a decimal point, but not in a date or a time such as 12.05.30.
        decimals = all(path.stem.count(".") <= 1 for path in found)
        paths += sorted(found, key=lambda path: natural_key(path.with_suffix(""), decimals))
    return paths


def open_film(paths: Sequence[Path], form: FilmFormat) -> FrameStack:
    """The film that some files make, one after the other."""
    if not paths:
        raise InputError("the list of files is empty.")
    cache = BlockCache()
    parts = []
    for kind, group in itertools.groupby(paths, _checked_kind):
        if kind == "text":
            parts.append(_calibrated(read_text_film(list(group), form), form))
        else:
            parts += [_open_binary(path, kind, form, cache) for path in group]
    stack = joined(parts)
    if form.width not in (None, stack.shape[2]):
        raise InputError(f"{paths[0]}: `width` is {form.width}, but the frames are {stack.shape[2]} pixels wide.")
    if form.calibration is None:
        _refuse_counts(stack, form)
    if stack.stamp_fault and len(stack) > 1:
        stack.notes.append(f"The file's times were not used: {stack.stamp_fault}.")
    return stack


def _checked_kind(path: Path) -> str:
    with located(path):
        limits.require_file(path, limits.FILM_BYTES)
        kind = kind_of_film(path)
        if kind in REFUSALS:
            raise InputError(REFUSALS[kind])
    return kind


def _open_binary(path: Path, kind: str, form: FilmFormat, cache: BlockCache) -> FrameStack:
    # Each format's library is slow to import.
    with located(path):
        if kind in ("FLIR", "JPEG"):
            from .flir import embedded_frame, open_flir

            if kind == "FLIR" or embedded_frame(path):
                if form.calibration or form.variable or form.axes not in (None, "tyx", "yx"):
                    raise InputError("a FLIR file describes itself. Leave out `calibration`, `variable` and `axes`.")
                # The calibration leaves no doubt about the unit, so another one is converted to.
                return open_flir(path, is_jpeg=kind == "JPEG").in_unit(form.unit)
        if kind == "TIFF":
            from .tiff import open_tiff

            arrays = [open_tiff(path)]
        elif kind in ("JPEG", "picture"):
            from .pictures import grey_array

            arrays = [grey_array(path)]
        else:
            arrays = open_arrays(path, kind)
        stack = film_of_arrays(path, kind, arrays, form, cache)
        if stack.is_integer and not (form.calibration or form.unit or stack.unit):
            raise InputError(
                f"the file holds integers, which are raw counts or grey levels rather than temperatures. "
                f"{EXPORT_ADVICE} {CALIBRATION_ADVICE}"
            )
    return _calibrated(stack, form)


def _calibrated(stack: FrameStack, form: FilmFormat) -> FrameStack:
    if form.calibration is None:
        stack.unit = form.unit or stack.unit
        return stack
    factor, offset = form.calibration
    # The file's unit is that of the stored values, which need not be that of the calibrated ones.
    unit = form.unit or (stack.unit if (factor, offset) == (1, 0) else None)
    return stack.mapped(lambda frame: factor * frame + offset, unit)


def _refuse_counts(stack: FrameStack, form: FilmFormat) -> None:
    """Refuse counts that were saved as floats or as text, or under a unit of temperature."""
    sample = []
    for index in sorted({0, len(stack) // 2, len(stack) - 1}):
        frame = stack[index]
        sample.append(frame[np.isfinite(frame)])
        if (sample[-1] % 1).any():
            return
    values = np.concatenate(sample)
    if len(values) and np.median(values) > LEAST_COUNTS:
        raise InputError(
            f"{stack.paths[0]}: the values are whole numbers around {np.median(values):.0f}, which are raw counts "
            f"rather than temperatures. {EXPORT_ADVICE} {CALIBRATION_ADVICE}"
        )
    if len(values) and np.ptp(values) and form.unit is None:
        stack.notes.append("The values are whole numbers. If they are not degrees, set `calibration`.")


def frame_times(stack: FrameStack, rate: float | None, times: Sequence[float] | np.ndarray | None) -> np.ndarray:
    """The time of each frame in seconds: by a rate, as given, or else by the file's own stamps."""
    if rate is not None and times is not None:
        raise InputError("give `rate` or `times`, not both.")
    if rate is not None:
        if isinstance(rate, bool) or not isinstance(rate, Real) or not 0 < float(rate) < math.inf:
            raise InputError(f"`rate` must be a positive number of frames a second, not {rate!r}.")
        return np.arange(len(stack)) / float(rate)
    if times is not None:
        return _checked_times(times, len(stack))
    if len(stack) == 1:
        return np.zeros(1)
    if stack.times is None:
        cause = stack.stamp_fault or f"the file gives no times for its {len(stack)} frames"
        raise InputError(f"{stack.paths[0]}: {cause}. Set `rate`, in frames a second, or list the `times`.")
    return stack.times


def _checked_times(times: Sequence[float] | np.ndarray, count: int) -> np.ndarray:
    try:
        is_numeric = np.asarray(times).dtype.kind in "fiu" and np.ndim(times) == 1
    except ValueError:
        is_numeric = False
    if not is_numeric or not np.isfinite(times).all():
        raise InputError("`times` must be a list of finite numbers, in seconds.")
    seconds = np.array(times, float)
    if len(seconds) != count:
        raise InputError(f"`times` has {len(seconds)} values, but the film has {count} frames.")
    for index in np.flatnonzero(np.diff(seconds) <= 0):
        raise InputError(f"`times` must increase, but {seconds[index + 1]:g} follows {seconds[index]:g}.")
    return seconds


def read_mask(path: Path) -> np.ndarray:
    """Which pixels to use, as [row, column]: those that are not black in a picture, or not 0 or NaN in an array."""
    with located(path):
        limits.require_file(path, limits.HELD_ARRAY_BYTES)
        if kind_of_container(path) != "NPY":
            from .pictures import is_not_black

            return is_not_black(path)
        (array,) = open_arrays(path, "NPY")
        if len(array.shape) > 2 or array.dtype.kind not in "bfiu":
            raise InputError(f"a mask must be a matrix of numbers, not {array.shown_shape} of {array.dtype.name}.")
        with reading("NPY"):
            values = array.whole()
        return np.atleast_2d(np.nan_to_num(values.T if array.is_reversed else values) != 0)


def is_film(path: Path) -> bool:
    """Whether a file, or a pattern, is a film beyond reasonable doubt. Text that could well be a log is not."""
    try:
        if not path.exists():
            return any(mark in str(path) for mark in "*?[")
        return path.is_file() and (kind_of_film(path) != "text" or looks_like_film(path))
    except (OSError, InputError):
        return False
