"""Counting marches, and telling a monitor of their steps."""

from collections.abc import Iterator
from contextlib import contextmanager

from ..common.progress import Monitor

# Progress and signals are attended to inside a march only if it takes seconds, and a step dwarfs the attending.
# steps × vertices, and vertices
LONG_MARCH = 5 * 10**6
LARGE_MESH = 5000


class SolveCounter:
    """Counts the marches of a model in all of its settings, and holds whoever watches their steps."""

    def __init__(self, steps: int, vertices: int) -> None:
        self.count = 0
        self._long = steps * vertices > LONG_MARCH and vertices > LARGE_MESH
        # those that found modes
        self.progress = Monitor()
        self.solves = 0

    @property
    def monitor(self) -> Monitor | None:
        """Who is told of each step."""
        return self.progress if self._long else None

    @contextmanager
    def watched_by(self, monitor: Monitor) -> Iterator[None]:
        """Enter a monitor, and tell it of each step meanwhile if the marches are long."""
        before = self.progress
        self.progress = monitor
        try:
            with monitor:
                yield
        finally:
            self.progress = before
