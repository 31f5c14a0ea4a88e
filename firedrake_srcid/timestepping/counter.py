"""Counting the passes of time stepping and the reduced model's linear solves, and reporting progress.

A pass is one run through all steps, forwards or backwards.
"""

from collections.abc import Iterator
from contextlib import contextmanager

from ..common.progress import Monitor

# Progress and signals are handled within a pass only if both of these are exceeded.
LONG_PASS = 5 * 10**6  # steps × vertices, above which a pass takes seconds
LARGE_MESH = 5000  # vertices, above which a step costs far more than the call to the monitor


class SolveCounter:
    """Counts the work that a model does, for all parameter values together, and keeps the monitor of its progress.

    `count` is the number of passes of time stepping. `solves` is the number of linear solves that were spent on finding
    the modes of reduced models.
    """

    def __init__(self, steps: int, vertices: int) -> None:
        self.count = 0
        self._long = steps * vertices > LONG_PASS and vertices > LARGE_MESH
        self.progress = Monitor()
        self.solves = 0

    @property
    def monitor(self) -> Monitor | None:
        """The monitor to tell of each step, or None if a pass is too short for that to be worthwhile."""
        return self.progress if self._long else None

    @contextmanager
    def watched_by(self, monitor: Monitor) -> Iterator[None]:
        """Enter a monitor's context, and report progress to it meanwhile: at each step, if the passes are long."""
        before = self.progress
        self.progress = monitor
        try:
            with monitor:
                yield
        finally:
            self.progress = before
