"""A field in space and time in low-rank form, U(x, t) = Σₖ aₖ(t) φₖ(x), and its evaluation at the time levels.

The aₖ are called amounts, and the φₖ shapes. Outputs, which are weighted sums of nodal values, are read without forming
the field. For callbacks that need the whole state, it is formed a block of levels at a time.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..model.observation_matrix import ObservationMatrix
from .stepper import LevelCallback, TimeStepper

BLOCK_VALUES = 8 * 10**6  # how many values of the state are formed at once


class LowRankField(NamedTuple):
    """The field `amounts @ shapes`. For a state, it has a row for the start and one for the end of each stage."""

    amounts: np.ndarray
    shapes: np.ndarray


@dataclass(frozen=True)
class Thinned:
    """A callback that needs only some time levels, though it may be called with others too.

    It needs `levels`, which are in ascending order, and the level at which the state has its greatest value.
    """

    callback: LevelCallback
    levels: np.ndarray

    def __call__(self, level: int, state: np.ndarray) -> None:
        self.callback(level, state)


def joined(*fields: LowRankField) -> LowRankField:
    """The sum of these fields."""
    return LowRankField(np.hstack([field.amounts for field in fields]), np.vstack([field.shapes for field in fields]))


def at_levels(stepper: TimeStepper, rows: np.ndarray) -> np.ndarray:
    """Select the rows of the time levels, from an array with a row for the start and for the end of each stage."""
    return rows[np.r_[0, stepper.stages.last + 1]]


def read(stepper: TimeStepper, field: LowRankField, outputs: ObservationMatrix) -> np.ndarray:
    """The field's outputs, with a row for each time level."""
    return at_levels(stepper, field.amounts) @ outputs.combine(field.shapes[:, outputs.local])


def show(stepper: TimeStepper, field: LowRankField, callbacks: Sequence[LevelCallback]) -> None:
    """Form the field at each level that any callback needs, and pass it to all the callbacks."""
    amounts = at_levels(stepper, field.amounts)
    needed = np.zeros(stepper.steps + 1, bool)
    for callback in callbacks:
        if isinstance(callback, Thinned) and len(callback.levels) < len(amounts):
            needed[callback.levels] = True
            needed |= _may_have_the_maximum(stepper, amounts, field.shapes, callback.levels)
        else:
            needed[:] = True
    levels = np.flatnonzero(needed)
    for level, state in zip(levels.tolist(), _formed(stepper, amounts[levels], field.shapes), strict=True):
        for callback in callbacks:
            callback(level, state)


def _may_have_the_maximum(
    stepper: TimeStepper, amounts: np.ndarray, shapes: np.ndarray, known: np.ndarray
) -> np.ndarray:
    """For each level, whether the field may have its greatest value there.

    The field is formed only at the `known` levels. Any other level exceeds the nearest of those by at most Σₖ |Δaₖ| max
    |φₖ|.
    """
    comm = stepper.equation.geometry.comm
    my_peaks = [state.max(initial=-np.inf) for state in _formed(stepper, amounts[known], shapes)]
    peaks = np.max(comm.allgather(my_peaks), axis=0)
    sizes = np.max(comm.allgather(np.abs(shapes).max(axis=1, initial=0.0)), axis=0)
    nearest = np.searchsorted((known[1:] + known[:-1]) / 2, np.arange(len(amounts)))
    bounds = peaks[nearest] + np.abs(amounts - amounts[known[nearest]]) @ sizes
    return comm.bcast(bounds >= peaks.max())  # so that rounding cannot make the ranks disagree


def _formed(stepper: TimeStepper, amounts: np.ndarray, shapes: np.ndarray) -> Iterator[np.ndarray]:
    """Yield the rows of `amounts @ shapes`. They share a buffer, so each is valid only until the next is asked for."""
    count = max(1, BLOCK_VALUES // stepper.equation.space.dim())
    block = np.empty((min(count, len(amounts)), shapes.shape[1]))
    for start in range(0, len(amounts), count):
        rows = amounts[start : start + count]
        yield from np.matmul(rows, shapes, out=block[: len(rows)])
        if monitor := stepper.counter.monitor:
            monitor.during_pass(start + len(rows), len(amounts))
