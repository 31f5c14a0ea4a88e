"""Reads an infrared camera's files into frames against time, for scripts and for `srcid inspect`.

This module needs no Firedrake.
"""

import math
import os
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path

import numpy as np

from ..common import limits
from ..common.errors import InputError
from ..common.files import FilePath
from ..io.readers.films.opening import film_paths, frame_times, open_film
from ..io.readers.films.stack import FilmFormat, FrameStack
from ..io.readers.tables.units import converted
from ..io.storage.folder import Summary

SUM_SCALE = 2.0**40  # a plain sum could overflow, and dividing by a power of two rounds nothing
HOTTEST = 4000.0  # beyond the range of infrared cameras in °C or K, and of nearly all in °F


def read_film(
    file: FilePath | Sequence[FilePath],
    *,
    rate: float | None = None,
    times: Sequence[float] | np.ndarray | None = None,
    variable: str | None = None,
    axes: str | None = None,
    width: int | None = None,
    unit: str | None = None,
    calibration: tuple[float, float] | None = None,
) -> "Recording":
    """Read an infrared film or a still.

    Parameters
    ----------
    file : str, Path or a sequence of them
        NPY, NPZ, MAT, HDF5, NetCDF, TIFF, text, or FLIR's radiometric JPEG, SEQ or FFF. Several files follow each
        other in time. A pattern such as "frames/*.txt" is taken in natural order, 5 before 10.
    rate : float, optional
        Frames a second, with the first at t = 0. By default the file's own stamps give the times.
    times : sequence of float, optional
        The time of each frame in s, instead of `rate`.
    variable : str, optional
        The array's name, if the file has several that could be the film. A pattern joins several in time.
    axes : str, optional
        The order of time, row and column. The default is "tyx", and "yxt" for a MAT file. A matrix is a still,
        unless this is "tx" or "xt" for a line of pixels.
    width : int, optional
        The number of pixels in a row, for text with one frame to a line.
    unit : {"C", "K", "F"}, optional
        The unit of the values, in place of the one that the file states.
    calibration : pair of float, optional
        The a and b of temperature = a × stored value + b, for raw counts or centikelvins.

    Returns
    -------
    Recording
        The times and the frames.

    Raises
    ------
    InputError
        If the file holds no temperatures, is damaged, or can be read in two ways. The message says what to export,
        or names the argument that settles it.

    Examples
    --------
    >>> np.save("run.npy", np.full((3, 24, 32), 20.5))
    >>> film = srcid.read_film("run.npy", rate=5)
    >>> film.times.tolist(), film.frames.shape
    ([0.0, 0.2, 0.4], (3, 24, 32))
    """
    files = file if isinstance(file, Sequence) and not isinstance(file, str) else [file]
    if not all(isinstance(name, str | os.PathLike) for name in files):
        raise InputError("`file` must be a path, a pattern or a list of them.")
    form = FilmFormat(variable, axes, width, unit, calibration)
    stack = open_film(film_paths(Path(), [os.fspath(name) for name in files]), form)
    is_untimed = rate is None and times is None and stack.times is None and len(stack) > 1
    return Recording(stack, None if is_untimed else frame_times(stack, rate, times))


class Recording:
    """The frames of an infrared camera, as `read_film` returns them.

    Attributes
    ----------
    times : ndarray or None
        The time of each frame, in s. It is None if there are several frames, and neither stamps nor a rate.
    frames : ndarray
        The temperatures as [time, row, column], with NaN for each missing one. They are loaded on first use.
    stack : sequence of ndarray
        The same frames, each read from the file when it is asked for. Use it for a film too large to hold.
    unit : str or None
        "C", "K" or "F", if it is known.
    notes : list of str
        What was guessed or left out in reading the files.

    Examples
    --------
    >>> np.savetxt("still.csv", [[20.5, 21.5, 22.5], [20.5, np.nan, 22.5]], "%g", ";")
    >>> still = srcid.read_film("still.csv")
    >>> still.stack[0][0].tolist(), still.describe()["mean"]
    ([20.5, 21.5, 22.5], 21.5)
    """

    def __init__(self, stack: FrameStack, times: np.ndarray | None) -> None:
        self.stack = stack
        self.times = times
        self.unit = stack.unit
        self.notes = stack.notes

    @cached_property
    def frames(self) -> np.ndarray:
        """The temperatures as [time, row, column], all in memory."""
        limits.require_held_array(8 * math.prod(self.stack.shape), "Use `stack`, which reads a frame at a time.")
        frames = np.empty(self.stack.shape)
        for index, frame in enumerate(self.stack):
            frames[index] = frame
        return frames

    def __repr__(self) -> str:
        count, height, width = self.stack.shape
        return f"<Recording of {str(self.stack.paths[0])!r}: {count} frames of {width} × {height} pixels>"

    def describe(self) -> Summary:
        """Summarise the film, in one pass through its frames.

        Returns
        -------
        dict
            What `srcid inspect --json` prints, such as `frames`, `width`, `height`, `mean` and `warnings`.
        """
        count, height, width = self.stack.shape
        size = count * height * width
        present = 0
        total = 0.0
        least = math.inf
        greatest = -math.inf
        empty_frames = 0
        for frame in self.stack:
            is_missing = np.isnan(frame)
            values = frame[~is_missing] if is_missing.any() else frame
            present += values.size
            total += float((values / SUM_SCALE).sum())
            least = min(least, float(values.min(initial=math.inf)))
            greatest = max(greatest, float(values.max(initial=-math.inf)))
            empty_frames += not values.size
        warnings = [f"{empty_frames} of the {count} frames hold no value."] if empty_frames else []
        if least < converted(np.zeros(()), "K", self.unit or "F") or greatest > HOTTEST:
            warnings.append(
                f"Values from {least:.6g} to {greatest:.6g} cannot all be temperatures. Are some of them codes for "
                "dead pixels, or is a `calibration` needed?"
            )
        return {
            "frames": count,
            "width": width,
            "height": height,
            "mean": total / present * SUM_SCALE if present else None,
            "least": least if present else None,
            "greatest": greatest if present else None,
            "missing": size - present,
            "unit": self.unit,
            "duration": None if self.times is None else float(self.times[-1] - self.times[0]),
            "files": len(self.stack.paths),
            "notes": self.notes,
            "warnings": warnings,
        }
