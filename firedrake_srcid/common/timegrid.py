"""The grid of equal time steps, and the alignment and averaging of logged series on it.

A level is a time at which a step begins or ends. A stamp is the time of a logged value.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import ClassVar

import numpy as np

from .errors import InputError

RECORD_SLACK = 1.5  # spacings by which a record may fall short of the time span: one reading, with its jitter
LATE_START = 0.05  # after this share of the time span, a first reading does not show the initial state
FIRST_VALUE = "first"  # says that a series had its first value before its first stamp too


@dataclass(frozen=True)
class TimeGrid:
    """Equal time steps from `start` to `end`. Step n runs from `levels[n]` to `levels[n + 1]`.

    Parameters
    ----------
    end : float
        The final time, in s.
    steps : int
        The number of steps, at least 1.
    start : float, optional
        The initial time, in s. The default is 0.

    Raises
    ------
    InputError
        If `steps` is not a positive whole number, or `end` is not finite and after `start`.

    Examples
    --------
    >>> time = srcid.TimeGrid(60.0, 4)
    >>> time.step
    15.0
    >>> time.levels.tolist()
    [0.0, 15.0, 30.0, 45.0, 60.0]
    """

    end: float
    steps: int
    start: float = 0.0
    is_steady: ClassVar[bool] = False

    def __post_init__(self) -> None:
        if not isinstance(self.steps, Integral) or self.steps < 1:
            raise InputError(f"steps must be a whole number of at least 1, not {self.steps!r}.")
        if not (np.isfinite(self.span) and self.span > 0):
            raise InputError(f"the end ({self.end:g}) must be finite and after the start ({self.start:g}).")

    @property
    def span(self) -> float:
        """The time from the start to the end, in s."""
        return self.end - self.start

    @property
    def step(self) -> float:
        """The length of one step, in s."""
        return self.span / self.steps

    @property
    def levels(self) -> np.ndarray:
        """The `steps + 1` times at which the state is computed, from the start to the end, in s."""
        return np.linspace(self.start, self.end, self.steps + 1)

    @property
    def midpoints(self) -> np.ndarray:
        """The time at the middle of each step, in s."""
        return self.levels[:-1] + self.step / 2


@dataclass(frozen=True)
class SteadyGrid(TimeGrid):
    """The grid of a steady problem: one step of unit length, so that a source's total heat equals its power.

    The step is an implicit Euler step in which nothing is stored, and all readings belong to its end.
    """

    end: float = 1.0
    steps: int = 1
    is_steady: ClassVar[bool] = True


def in_steps(grid: TimeGrid, times: np.ndarray) -> np.ndarray:
    """Times counted in steps from the start. One that misses a level only by rounding lands on it."""
    position = (np.asarray(times, float) - grid.start) / grid.step
    nearest = np.round(position)
    # Stamps are often written with six or seven digits; a large origin costs digits of its own.
    rounding = 1e-6 + 4 * np.spacing(max(abs(grid.start), abs(grid.end))) / grid.step
    return np.where(np.abs(position - nearest) <= rounding, nearest, position)


def within(grid: TimeGrid, times: np.ndarray) -> np.ndarray:
    position = in_steps(grid, times)
    return (position >= 0) & (position <= grid.steps)


def evenly_spaced(count: int, most: int) -> np.ndarray:
    """At most `most` evenly spaced indices below `count`, including the first and the last."""
    return np.unique(np.round(np.linspace(0, count - 1, min(count, most))).astype(int))


def usual_spacing(times: np.ndarray) -> float | None:
    """The median gap between distinct time stamps."""
    gaps = np.diff(np.unique(times))
    return float(np.median(gaps)) if len(gaps) else None


def require_cover(
    grid: TimeGrid, times: np.ndarray, what: str, slack: float = 0.0, may_begin_late: bool = False
) -> None:
    """Refuse stamps that begin after the grid or end before it by more than `slack`."""
    first = float(np.min(times))
    last = float(np.max(times))
    begins, ends = in_steps(grid, np.array([first - slack, last + slack]))
    if (begins >= grid.steps if may_begin_late else begins > 0) or ends < grid.steps:
        raise InputError(
            f"{what} runs from t = {first:.10g} to {last:.10g}, which does not cover the time span "
            f"from {grid.start:.10g} to {grid.end:.10g}."
        )


def with_earlier_value(
    times: np.ndarray, values: np.ndarray, before: float | str, since: float
) -> tuple[np.ndarray, np.ndarray]:
    """Extend a series back to the time `since` with the value `before`, or with its first value if that is "first"."""
    stamps, means = merge_repeats(times, values)
    if since >= stamps[0]:
        return times, values
    earlier = means[0] if before == FIRST_VALUE else float(before)
    just_before = stamps[0] - max(1e-9 * (stamps[-1] - stamps[0]), 16 * np.spacing(abs(stamps[0])))
    return np.concatenate([[since, just_before], times]), np.concatenate([[earlier, earlier], values])


def merge_repeats(times: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Sorted distinct stamps with their mean values; missing values are left out."""
    present = np.isfinite(values)
    stamps, which = np.unique(times[present], return_inverse=True)
    return stamps, np.bincount(which, values[present]) / np.bincount(which)


def align(records: Sequence[tuple[np.ndarray, np.ndarray]]) -> tuple[np.ndarray, list[np.ndarray]]:
    """Bring records to common stamps.

    Records that have the same stamps are paired row by row. Otherwise they are interpolated to the union of their
    stamps, within the time that all of them cover.
    """
    first = records[0][0]
    if all(np.array_equal(times, first) for times, _ in records):
        return first, [values for _, values in records]
    merged = [merge_repeats(*record) for record in records]
    begin = max(times[0] for times, _ in merged)
    end = min(times[-1] for times, _ in merged)
    if begin > end:
        raise InputError("its series have no time in common.")
    stamps = np.unique(np.concatenate([times for times, _ in merged]))
    stamps = stamps[(stamps >= begin) & (stamps <= end)]
    return stamps, [np.interp(stamps, *record) for record in merged]


def interval_means(edges: np.ndarray, times: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The mean between each edge and the next, of a series that is linear between its stamps."""
    knots = np.union1d(edges, times[(times > edges[0]) & (times < edges[-1])])
    heights = np.interp(knots, times, values)
    areas = np.diff(knots) * (heights[:-1] + heights[1:]) / 2
    return np.add.reduceat(areas, np.searchsorted(knots, edges[:-1])) / np.diff(edges)
