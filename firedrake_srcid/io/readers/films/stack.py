"""What every reader of films takes and gives: a `FilmFormat` and a `FrameStack`."""

import math
import operator
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from numbers import Integral, Real
from pathlib import Path

import numpy as np

from ....common import limits
from ....common.errors import InputError, require_choice
from ..tables.units import SCALES, SYMBOLS, converted


@dataclass(frozen=True)
class FilmFormat:
    """The user's answers to what a film's file leaves open."""

    variable: str | None = None  # the array's name, or a pattern for several that follow each other in time
    axes: str | None = None  # the order of time, row and column: "tyx", "yxt", "tx", "yx" and so on
    width: int | None = None  # the pixels in a row, for text with one frame to a line
    unit: str | None = None  # overrides the file's own
    calibration: tuple[float, float] | None = None  # temperature = first × stored value + second

    def __post_init__(self) -> None:
        if self.variable is not None and not isinstance(self.variable, str):
            raise InputError(f"`variable` must be a name, not {self.variable!r}.")
        if self.axes is not None and (
            not isinstance(self.axes, str) or "".join(sorted(self.axes)) not in ("txy", "tx", "xy")
        ):
            raise InputError(
                f"`axes` must be an order of 'tyx', of 'tx' for a line of pixels, or of 'yx' for a still, "
                f"not {self.axes!r}."
            )
        if self.width is not None and (not isinstance(self.width, Integral) or self.width < 1):
            raise InputError(f"`width` must be a whole number of at least 1, not {self.width!r}.")
        if self.unit is not None:
            require_choice(self.unit, SCALES, "unit")
        if self.calibration is not None and not _is_calibration(self.calibration):
            raise InputError(
                f"`calibration` must be two finite numbers, a factor other than 0 and an offset, "
                f"not {self.calibration!r}."
            )


def _is_calibration(given: object) -> bool:
    if not isinstance(given, tuple | list) or len(given) != 2:
        return False
    return all(isinstance(number, Real) and math.isfinite(number) for number in given) and given[0] != 0


class FrameStack:
    """The frames of a film, each read when it is asked for. A still has one frame, and a line has the height 1.

    `read` gives the frame of an index as floats. `stamps` are the frames' times in seconds from any origin, by
    which the times of several files are joined. `is_integer` says that the file stores unscaled integers.
    """

    def __init__(
        self,
        shape: tuple[int, int, int],
        read: Callable[[int], np.ndarray],
        paths: Sequence[Path],
        *,
        stamps: np.ndarray | None = None,
        unit: str | None = None,
        notes: Sequence[str] = (),
        is_integer: bool = False,
    ) -> None:
        if not all(shape):
            raise InputError(f"the film is empty: it has {shape[0]} frames of {shape[2]} × {shape[1]} pixels.")
        limits.require_film_size(*shape)
        self.shape = shape
        self.paths = list(paths)
        self.stamps = stamps
        self.unit = unit
        self.notes = list(dict.fromkeys(notes))
        self.is_integer = is_integer
        self._read = read

    @property
    def times(self) -> np.ndarray | None:
        """Seconds from the first frame by the file's own stamps, or None if there are none that increase."""
        return None if self.stamps is None or self.stamp_fault else self.stamps - self.stamps[0]

    @property
    def stamp_fault(self) -> str | None:
        """Why the file's stamps cannot be used, if it has any."""
        if self.stamps is None:
            return None
        is_sound = np.isfinite(self.stamps) & np.r_[True, np.diff(self.stamps) > 0]
        return None if is_sound.all() else f"the time stamps do not increase at frame {np.argmin(is_sound)}"

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, index: int) -> np.ndarray:
        """One frame as [row, column], with NaN where a value is missing. It cannot be written to."""
        if not -len(self) <= operator.index(index) < len(self):
            raise IndexError(f"there is no frame {index} among {len(self)}")
        frame = self._read(int(index) % len(self))
        is_infinite = np.isinf(frame)
        frame = np.where(is_infinite, np.nan, frame) if is_infinite.any() else frame.view()
        frame.flags.writeable = False
        return frame

    def __iter__(self) -> Iterator[np.ndarray]:
        return (self[index] for index in range(len(self)))

    def mapped(self, change: Callable[[np.ndarray], np.ndarray], unit: str | None, *notes: str) -> "FrameStack":
        """This film with `change` applied to each frame as it is read."""
        return FrameStack(
            self.shape,
            lambda index: change(self._read(index)),
            self.paths,
            stamps=self.stamps,
            unit=unit,
            notes=[*self.notes, *notes],
        )

    def in_unit(self, unit: str | None) -> "FrameStack":
        """This film in another unit of temperature, or as it is if either unit is unknown."""
        own = self.unit
        if unit is None or own is None or unit == own:
            return self
        require_choice(unit, SCALES, "unit")
        note = f"The film was converted from {SYMBOLS[own]} to {SYMBOLS[unit]}."
        return self.mapped(lambda frame: converted(frame, own, unit), unit, note)


def require_same_size(size: Sequence[int], first: Sequence[int], where: object) -> None:
    if tuple(size) != tuple(first):
        raise InputError(
            f"{where}: this frame has {size[1]} × {size[0]} pixels, but the first has {first[1]} × {first[0]}."
        )


def joined(parts: Sequence[FrameStack]) -> FrameStack:
    """Films one after the other, in the first unit that any of them states."""
    if len(parts) == 1:
        return parts[0]
    for part in parts:
        require_same_size(part.shape[1:], parts[0].shape[1:], part.paths[0])
    unit = next((part.unit for part in parts if part.unit), None)
    alike = [part.in_unit(unit) for part in parts]
    starts = np.cumsum([0, *map(len, parts)])
    notes = [note for part in alike for note in part.notes]
    if unit and not all(part.unit for part in parts):
        notes.append(f"Some files state no unit, and were taken to be in {SYMBOLS[unit]} like the others.")

    def read(index: int) -> np.ndarray:
        which = np.searchsorted(starts, index, side="right") - 1
        return alike[which][index - starts[which]]

    stamps = [part.stamps for part in parts if part.stamps is not None]
    return FrameStack(
        (int(starts[-1]), *parts[0].shape[1:]),
        read,
        list(dict.fromkeys(path for part in parts for path in part.paths)),
        stamps=np.concatenate(stamps) if len(stamps) == len(parts) else None,
        unit=unit,
        notes=notes,
        is_integer=any(part.is_integer for part in parts),
    )
