"""The records in which a user gives an infrared film, or readings at many points of the body."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from numbers import Integral
from typing import Protocol, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike

from ...common.errors import InputError

Tags = int | str | Sequence[int]
MISSING_CODE = -999.0  # exports write this, or −9999, for a pixel without a reading; no temperature is so low


@runtime_checkable
class Frames(Protocol):
    """Pictures that are read one at a time, such as an array [time, row, column] or the `stack` of a `Recording`."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    def __getitem__(self, index: int, /) -> np.ndarray: ...


@dataclass(frozen=True)
class Film:
    """The temperatures that an infrared camera recorded, and where its picture lies on the body.

    Each frame is read once, and reduced to about one reading for each vertex that the camera sees. The misfit
    approximates ∫∫ (u − z)² over the seen surface and the time span. Pixels that miss the part, see it at a grazing
    angle or lie at its edge are left out. The arguments are checked when the film is given to an `InverseProblem`.

    Parameters
    ----------
    times : array_like or None
        The time of each frame in s, in increasing order. A steady problem needs none, and takes the frames' mean.
    frames : array_like
        The temperatures as [time, row, column], in the model's unit. NaN is a missing reading. A 2D array is a still,
        or a line of pixels as [time, column] if it has a row for each of several `times`. To stream a large file, give
        the `stack` of its `Recording`.
    corners : array_like, optional
        The outer top left, top right and bottom left corners of the picture after `crop`, in m; or the two ends of a
        line of pixels. The camera looks straight at their plane. They may lie off the part.
    marks : sequence of dict, optional
        In place of `corners`, for a view in perspective: points that are known both in the picture and on the body, as
        ``{"pixel": [column, row], "at": [x, y, z]}``. Give at least four in one plane, or six that are not. Pixels are
        counted before `crop`, and [0, 0] is the centre of the top left one.
    boundary : int, sequence of int or "all", optional
        The tags of the boundary that the camera sees. The default is the whole surface of a 3D mesh.
    region : int, sequence of int or "all", optional
        In place of `boundary`: the tags of the region that it sees. The default is the whole of a 1D or 2D mesh.
    crop : (int, int, int, int), optional
        The part of the picture to use: left, top, right and bottom, of which the last two are excluded.
    mask : array_like, optional
        An array [row, column] over the picture before `crop`. Pixels at which it is zero, False or NaN are left out.
    background : (float, float), optional
        The times between which the body was uniform. Each pixel's offset is taken from those frames.
    since : float, optional
        The time from which the frames count as readings. A steady problem needs it to leave out a warm-up.
    until : float, optional
        The time up to which they count.
    noise : float, optional
        The standard deviation of one pixel in one frame, in K. By default it is estimated from the film.
    edge : int, optional
        How many pixels to leave out along the part's edge, where they mix it with the background. By default it is
        1 to 3, by the part's size in the picture.
    screen : bool, default True
        Whether to leave out dead pixels, codes of −999 or less, and frames that freeze or leap while the camera's
        shutter closes.
    name : str, optional
        The film's name in the results. By default it is "film", with a number if there are several.

    Examples
    --------
    An insulated plate of unit capacity warms evenly by 2 K/s, which takes 2 W/m³.

    >>> model = srcid.HeatModel(fd.UnitSquareMesh(4, 4), srcid.TimeGrid(1.0, 10))
    >>> times = model.time.levels
    >>> frames = 2 * times[:, None, None] * np.ones((24, 32))
    >>> film = srcid.Film(times, frames, corners=[[0, 1], [1, 1], [0, 0]])
    >>> solution = srcid.InverseProblem(model, film, srcid.Source(varies="none")).solve(weight=1e-8)
    >>> round(float(solution.source.values[0]), 3)
    2.0
    """

    times: ArrayLike | None
    frames: ArrayLike | Frames
    _: KW_ONLY
    corners: ArrayLike | None = None
    marks: Sequence[Mapping[str, ArrayLike]] | None = None
    boundary: Tags | None = None
    region: Tags | None = None
    crop: Sequence[int] | None = None
    mask: ArrayLike | None = None
    background: Sequence[float] | None = None
    since: float | None = None
    until: float | None = None
    noise: float | None = None
    edge: int | None = None
    screen: bool = True
    name: str | None = None


@dataclass(frozen=True)
class PointReadings:
    """Readings at many points in the body or on its surface, without a `Sensor` for each.

    They are compared with the model at the points themselves. Where the points outnumber the vertices, those around
    each vertex are averaged first, as a film's pixels are.

    Parameters
    ----------
    times : array_like or None
        The time stamps in s, in increasing order. A steady problem needs none, and takes each point's mean.
    points : array_like
        The coordinates in m, as [point, dimension]. Points outside the body are left out.
    values : array_like
        The readings as [time, point], in the model's unit of temperature. NaN is a missing reading.
    noise : float, optional
        The standard deviation of one reading, in K. By default it is estimated from the readings.

    Examples
    --------
    >>> model = srcid.HeatModel(fd.UnitSquareMesh(4, 4), srcid.TimeGrid(1.0, 10))
    >>> times = model.time.levels
    >>> readings = srcid.PointReadings(times, [[0.2, 0.3], [0.7, 0.6]], np.outer(2 * times, [1, 1]))
    >>> solution = srcid.InverseProblem(model, readings, srcid.Source(varies="none")).solve(weight=1e-8)
    >>> round(float(solution.source.values[0]), 3)
    2.0
    """

    times: ArrayLike | None
    points: ArrayLike
    values: ArrayLike
    _: KW_ONLY
    noise: float | None = None


class Pictures:
    """A film's frames after `crop`, with its arguments checked. `shape` is (rows, columns), and `mask` has it too."""

    def __init__(self, film: Film) -> None:
        frames = film.frames if isinstance(film.frames, Frames) else np.asarray(film.frames, float)
        if len(frames.shape) in (1, 2):
            frames = np.atleast_2d(np.asarray(frames))
            is_line = film.times is not None and np.size(film.times) == frames.shape[0] > 1
            frames = frames[:, None] if is_line else frames[None]
        if len(frames.shape) != 3 or not all(frames.shape):
            raise InputError(f"the frames must be an array [time, row, column], not one of the shape {frames.shape}.")
        self._frames = frames
        self._screen = film.screen
        self.count: int = frames.shape[0]
        height, width = frames.shape[1:]
        self.whole_shape = (height, width)
        self.left, self.top, right, bottom = _checked_crop(film.crop, width, height)
        self.window = np.s_[self.top : bottom, self.left : right]
        self.shape = (bottom - self.top, right - self.left)
        mask = np.ones(self.whole_shape, bool)
        if film.mask is not None:
            mask = np.nan_to_num(np.array(film.mask, float, ndmin=2)) != 0
        if mask.shape != self.whole_shape:
            size = " × ".join(map(str, mask.shape[::-1]))
            raise InputError(f"the mask has {size} pixels, but the picture has {width} × {height} before any crop.")
        self.mask = mask[self.window]
        if film.edge is not None and not (isinstance(film.edge, Integral) and int(film.edge) >= 0):
            raise InputError(f"edge must be a whole number of pixels that is not negative, not {film.edge!r}.")

    def __getitem__(self, index: int) -> np.ndarray:
        picture = np.asarray(self._frames[int(index)][self.window], float)
        is_code = picture <= MISSING_CODE
        return np.where(is_code, np.nan, picture) if self._screen and is_code.any() else picture


def _checked_crop(crop: Sequence[int] | None, width: int, height: int) -> Sequence[int]:
    if crop is None:
        return 0, 0, width, height
    if len(crop) == 4 and all(isinstance(entry, Integral) for entry in crop):
        left, top, right, bottom = map(int, crop)
        if 0 <= left < right <= width and 0 <= top < bottom <= height:
            return left, top, right, bottom
    raise InputError(f"crop must be left, top, right and bottom within the {width} × {height} pixels, not {crop}.")


def film_names(given: Sequence[str | None]) -> list[str]:
    """The names of some films: their own, or else "film" with a number if there are several."""
    names = [name or ("film" if len(given) == 1 else f"film {number}") for number, name in enumerate(given, 1)]
    if len(set(names)) < len(names):
        raise InputError("each film needs its own name.")
    return names


def checked_times(times: ArrayLike | None, count: int, steady: bool) -> np.ndarray:
    """The stamps of `count` frames as an array. A steady problem may give none, and the frames are then numbered."""
    if times is None:
        if not steady:
            raise InputError("the readings need their times, unless the problem is steady.")
        return np.arange(float(count))
    stamps = np.array(times, float, ndmin=1)
    if stamps.shape != (count,):
        raise InputError(f"there are {count} frame(s), but {stamps.size} time(s).")
    if not (np.isfinite(stamps).all() and (np.diff(stamps) > 0).all()):
        raise InputError("the times must be finite and increase.")
    return stamps
