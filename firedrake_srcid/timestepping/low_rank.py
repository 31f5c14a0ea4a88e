"""A field in space and time as a sum of a few products, and forming its levels for those who watch them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..model.observation_matrix import ObservationMatrix
from .stepper import LevelCallback, TimeStepper

BLOCK_VALUES = 8 * 10**6  # of the state, which are formed at once


class LowRankField(NamedTuple):
    """`amounts @ shapes` at the start and after each stage."""

    amounts: np.ndarray
    shapes: np.ndarray


@dataclass(frozen=True)
class Thinned:
    """A watcher that needs only these rising levels, and the one with the greatest value. It may be shown others."""

    callback: LevelCallback
    levels: np.ndarray

    def __call__(self, level: int, state: np.ndarray) -> None:
        self.callback(level, state)


def joined(*fields: LowRankField) -> LowRankField:
    return LowRankField(np.hstack([field.amounts for field in fields]), np.vstack([field.shapes for field in fields]))


def at_levels(stepper: TimeStepper, rows: np.ndarray) -> np.ndarray:
    """Of rows for the start and for each stage."""
    return rows[np.r_[0, stepper.stages.last + 1]]


def read(stepper: TimeStepper, field: LowRankField, outputs: ObservationMatrix) -> np.ndarray:
    return at_levels(stepper, field.amounts) @ outputs.combine(field.shapes[:, outputs.local])


def show(stepper: TimeStepper, field: LowRankField, callbacks: Sequence[LevelCallback]) -> None:
    amounts = at_levels(stepper, field.amounts)
    needed = np.zeros(stepper.steps + 1, bool)
    for callback in callbacks:
        if isinstance(callback, Thinned) and len(callback.levels) < len(amounts):
            needed[callback.levels] = True
            needed |= _may_hold_the_greatest(stepper, amounts, field.shapes, callback.levels)
        else:
            needed[:] = True
    levels = np.flatnonzero(needed)
    for level, state in zip(levels.tolist(), _formed(stepper, amounts[levels], field.shapes), strict=True):
        for callback in callbacks:
            callback(level, state)


def _may_hold_the_greatest(
    stepper: TimeStepper, amounts: np.ndarray, shapes: np.ndarray, known: np.ndarray
) -> np.ndarray:
    """For each level. It exceeds the nearest known one by at most each amount's change times its shape's size."""
    comm = stepper.equation.geometry.comm
    my_peaks = [state.max(initial=-np.inf) for state in _formed(stepper, amounts[known], shapes)]
    peaks = np.max(comm.allgather(my_peaks), axis=0)
    sizes = np.max(comm.allgather(np.abs(shapes).max(axis=1, initial=0.0)), axis=0)
    nearest = np.searchsorted((known[1:] + known[:-1]) / 2, np.arange(len(amounts)))
    bounds = peaks[nearest] + np.abs(amounts - amounts[known[nearest]]) @ sizes
    return comm.bcast(bounds >= peaks.max())  # so that no rounding can set the ranks apart


def _formed(stepper: TimeStepper, amounts: np.ndarray, shapes: np.ndarray) -> Iterator[np.ndarray]:
    """Each row is good only until the next is asked for."""
    count = max(1, BLOCK_VALUES // stepper.equation.space.dim())
    block = np.empty((min(count, len(amounts)), shapes.shape[1]))
    for start in range(0, len(amounts), count):
        rows = amounts[start : start + count]
        yield from np.matmul(rows, shapes, out=block[: len(rows)])
        if monitor := stepper.counter.monitor:
            monitor.during_march(start + len(rows), len(amounts))
