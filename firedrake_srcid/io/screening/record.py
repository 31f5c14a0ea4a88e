"""One sensor's record with the statistics that screening needs: its resolution, its noise and its runs."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...common.noise import estimate_noise

COARSEST_DIGIT = 1.0  # degrees; so a record of only 20 and 85 is not taken to count in steps of 65
ROUNDING = 1e-9  # readings that differ by less than this share of their size differ by round-off alone
SHORTEST = 8  # readings; in fewer, nothing can be told from what is usual


@dataclass(frozen=True)
class Finding:
    """A stretch of a record, from time `start` to `end`, that has a fault of some `kind`."""

    kind: str
    start: float
    end: float
    text: str  # follows the sensor's name


@dataclass
class Record:
    """The readings that are present, in order of time. `lines` is None for those that a formula gives."""

    times: np.ndarray
    values: np.ndarray
    lines: np.ndarray | None = None
    place: Callable[[int], str] = "line {}".format

    def __len__(self) -> int:
        return len(self.times)

    def only(self, kept: np.ndarray) -> "Record":
        return Record(self.times[kept], self.values[kept], None if self.lines is None else self.lines[kept], self.place)

    def when(self, index: int) -> str:
        line = "" if self.lines is None else f" ({self.place(int(self.lines[index]))})"
        return f"t = {self.times[index]:.10g}{line}"

    @cached_property
    def steps(self) -> np.ndarray:
        return np.diff(self.values)

    @cached_property
    def digit(self) -> float:
        """The resolution of the readings: the least difference between two distinct values."""
        floor = ROUNDING * float(np.median(np.abs(self.values)))
        gaps = np.diff(np.unique(self.values))
        return float(gaps[gaps > floor].min(initial=COARSEST_DIGIT))

    @cached_property
    def jitter(self) -> float:
        """The usual size of a step that noise and rounding alone make."""
        noise = estimate_noise(self.times, np.clip(self.values, -1e100, 1e100)) or 0.0
        sizes = np.abs(self.steps)
        # A record that rests shows its digit by how it moves on, even if a few readings lie between the rungs.
        after_rest = sizes[1:][(sizes[:-1] == 0) & (sizes[1:] > 0)]
        digit = float(np.median(after_rest)) if len(after_rest) >= SHORTEST else self.digit
        return max(np.sqrt(2) * min(noise, float(np.quantile(sizes, 0.75))), digit / 2)

    @cached_property
    def runs(self) -> tuple[np.ndarray, np.ndarray]:
        """Where each stretch of equal readings starts, and its length."""
        starts = np.flatnonzero(np.concatenate([[True], self.steps != 0]))
        return starts, np.diff(starts, append=len(self))
