"""The Crank–Nicolson steps that a march really takes: substeps, of which the first may be two implicit half steps."""

from dataclasses import dataclass, replace

import numpy as np

from ..common.timegrid import TimeGrid


@dataclass(frozen=True)
class Stepping:
    substeps: int = 1
    damped: bool = False


class Stages:
    """Arrays here have an entry for each stage."""

    def __init__(self, grid: TimeGrid, stepping: Stepping) -> None:
        self.grid = grid
        self.substeps = stepping.substeps
        self.damped = stepping.damped
        self.fine = replace(grid, steps=grid.steps * self.substeps)
        self.substep = np.concatenate([np.zeros(int(self.damped), int), np.arange(self.fine.steps)])
        self.step = self.substep // self.substeps
        self.count = len(self.substep)
        self.last = np.searchsorted(self.step, np.arange(grid.steps), side="right") - 1  # the stage that ends each step
        self.levels: list[int | None] = [0, *[None] * self.count]  # at the start and after each stage, if there is one
        for level, stage in enumerate(self.last.tolist(), 1):
            self.levels[stage + 1] = level
        self.share = np.where(self.damped & (self.substep == 0), 0.5, 1.0)  # its length, in substeps
        # The sought sources give all of a damped substep's heat in its second half. The state that they cause is then
        # exactly that of Crank–Nicolson, so their first step has the same response as any other.
        self.gate = np.where(self.damped & (np.arange(self.count) == 0), 0.0, 1.0)

    def mean_by_step(self, values: np.ndarray) -> np.ndarray:
        """Of what the stages each add for the length of a substep."""
        return np.bincount(self.step, values, self.grid.steps) / self.substeps
