"""The stages of the time stepping: the Crank–Nicolson steps that are really taken.

Each step of the time grid is divided into equal substeps. With a damped start (Rannacher's), the first substep is
taken as two implicit Euler half steps. A stage is a substep, or one of those two halves.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..common.timegrid import TimeGrid


@dataclass(frozen=True)
class Stepping:
    """The number of substeps in each step of the time grid, and whether the start is damped."""

    substeps: int = 1
    damped: bool = False


class Stages:
    """How the stages lie in the time grid. `fine` is the grid of the substeps.

    The arrays `substep`, `step`, `share` and `gate` have an entry for each stage.
    """

    def __init__(self, grid: TimeGrid, stepping: Stepping) -> None:
        self.grid = grid
        self.substeps = stepping.substeps
        self.damped = stepping.damped
        self.fine = replace(grid, steps=grid.steps * self.substeps)
        self.substep = np.concatenate([np.zeros(int(self.damped), int), np.arange(self.fine.steps)])
        self.step = self.substep // self.substeps
        self.count = len(self.substep)
        self.last = np.searchsorted(self.step, np.arange(grid.steps), side="right") - 1  # the stage that ends each step
        # The time level at the start and after each stage; None where a stage ends between two levels.
        self.levels: list[int | None] = [0, *[None] * self.count]
        for level, stage in enumerate(self.last.tolist(), 1):
            self.levels[stage + 1] = level
        self.share = np.where(self.damped & (self.substep == 0), 0.5, 1.0)  # each stage's length, in substeps
        # `gate` multiplies the sought sources, so that they give all of a damped substep's heat in its second half.
        # The state that they cause is then exactly Crank–Nicolson's, so their first step has the response of any other.
        self.gate = np.where(self.damped & (np.arange(self.count) == 0), 0.0, 1.0)

    def mean_by_step(self, values: np.ndarray) -> np.ndarray:
        """Return the mean over each step of a rate that is given for each stage, and acts for a whole substep."""
        return np.bincount(self.step, values, self.grid.steps) / self.substeps
