"""Progress on standard error: a bar on a terminal, plain lines elsewhere."""

import sys
import time
from typing import TYPE_CHECKING, Self

from mpi4py import MPI

from .progress import Monitor

if TYPE_CHECKING:
    from rich.progress import Progress

BAR_EVERY = 0.1  # seconds between updates of the bar, which is as fast as an eye follows
PLAIN_EVERY = 5.0  # seconds between plain lines, so that a log file stays short


class ProgressBar(Monitor):
    """A monitor that shows the stage, its iteration and the time left. Only the first rank shows anything."""

    def __init__(self, silent: bool = False) -> None:
        self.silent = silent or MPI.COMM_WORLD.rank > 0
        self._bar: Progress | None = None
        self._depth = 0
        self._shown_at = 0.0
        self._stage = ""
        self._count = ""
        self._shown_stage = ""
        self._said: set[str] = set()  # the stages and the lines that were printed
        self._fraction: float | None = None
        self._gradient_norm: float | None = None
        self._first_seen = (0.0, 0.0)  # the time and the fraction from which the time left is judged

    def __enter__(self) -> Self:
        self._depth += 1
        if self._depth == 1 and not self.silent and sys.stderr.isatty():
            self._bar = _rich_bar()
            self._shown_stage = ""
            self._bar.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._depth -= 1
        if not self._depth and self._bar:
            self._bar.stop()
            self._bar = None

    def say(self, line: str) -> None:
        if not self.silent:
            print(line, file=sys.stderr, flush=True)

    def begin(self, stage: str) -> None:
        self._stage = stage
        self._count = ""
        self._fraction = None
        self._gradient_norm = None
        self._show("", None)

    def report(
        self, stage: str, iteration: int, fraction: float | None = None, gradient_norm: float | None = None
    ) -> None:
        self._stage = stage
        self._count = f"iteration {iteration}"
        self._fraction = fraction
        self._gradient_norm = gradient_norm
        self._show("", fraction)

    def during_pass(self, step: int, steps: int) -> None:
        self._show(f"step {step} of {steps}", self._fraction)

    def _show(self, step: str, fraction: float | None) -> None:
        now = time.monotonic()
        new = self._stage != self._shown_stage
        # Stages take turns in a search. A bar shows each turn at once, but a log file only a stage's first.
        urgent = new if self._bar else self._stage not in self._said
        if self.silent or not (urgent or now - self._shown_at >= (BAR_EVERY if self._bar else PLAIN_EVERY)):
            return
        if new or (fraction or 0.0) < self._first_seen[1]:
            self._first_seen = now, fraction or 0.0
        self._shown_stage = self._stage
        self._shown_at = now
        norm = "" if self._gradient_norm is None else f"gradient norm {self._gradient_norm:.2e}"
        detail = ", ".join(filter(None, [self._count, step, norm, self._time_left(now, fraction)]))
        if self._bar is None:
            line = f"{self._stage}: {detail}" if detail else self._stage
            if line not in self._said:
                self.say(line)
            self._said |= {self._stage, line}
            return
        if new:
            for task in self._bar.task_ids:
                self._bar.remove_task(task)
            self._bar.add_task(self._stage, total=None if fraction is None else 1.0, detail="")
        self._bar.update(self._bar.task_ids[0], completed=max(fraction or 0.0, 0.0), detail=detail)

    def _time_left(self, now: float, fraction: float | None) -> str:
        then, done_then = self._first_seen
        if fraction is None or fraction <= done_then:
            return ""
        seconds = round((now - then) * max(1 - fraction, 0) / (fraction - done_then))
        return f"about {seconds // 60}:{seconds % 60:02} left"


def _rich_bar() -> "Progress":
    from rich import console, progress  # slow to import, and only a terminal needs it

    description = progress.TextColumn("{task.description}")
    detail = progress.TextColumn("{task.fields[detail]}")
    errors = console.Console(stderr=True)
    return progress.Progress(
        description, progress.BarColumn(20), detail, console=errors, transient=True, redirect_stdout=False
    )


def monitor_for(progress: bool | Monitor) -> Monitor:
    """The monitor that the API's `progress` argument stands for."""
    if isinstance(progress, Monitor):
        return progress
    return ProgressBar() if progress else Monitor()
