"""Progress on standard error: a bar on a terminal, plain lines elsewhere."""

import sys
import time
from typing import Any

PLAIN_EVERY = 5.0  # seconds


class Display:
    def __init__(self, silent: bool) -> None:
        self.silent, self._stage, self._shown = silent, "", 0.0
        self._since = (0.0, 0.0)  # the time and the fraction at which the stage was first seen
        self._bar: Any = None

    def __enter__(self) -> "Display":
        if not self.silent and sys.stderr.isatty():
            from rich import console, progress

            columns = [
                progress.TextColumn("{task.description}"),
                progress.BarColumn(20),
                progress.TextColumn("{task.fields[detail]}"),
            ]
            self._bar = progress.Progress(
                *columns, console=console.Console(stderr=True), transient=True, redirect_stdout=False
            )
            self._bar.start()
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar:
            self._bar.stop()

    def say(self, line: str) -> None:
        if not self.silent:
            print(line, file=sys.stderr, flush=True)

    def show(
        self, stage: str, count: str = "", fraction: float | None = None, gradient_norm: float | None = None
    ) -> None:
        now, new = time.monotonic(), stage != self._stage
        if self.silent or not (new or now - self._shown >= (0.1 if self._bar else PLAIN_EVERY)):
            return
        if new or (fraction or 0.0) < self._since[1]:
            self._since = now, fraction or 0.0
        self._stage, self._shown = stage, now
        details = [count, "" if gradient_norm is None else f"gradient norm {gradient_norm:.2e}"]
        if fraction is not None and fraction > self._since[1]:
            left = round((now - self._since[0]) * max(1 - fraction, 0) / (fraction - self._since[1]))
            details.append(f"about {left // 60}:{left % 60:02} left")
        detail = ", ".join(filter(None, details))
        if self._bar is None:
            self.say(f"{stage}: {detail}" if detail else stage)
            return
        if new:
            for task in self._bar.task_ids:
                self._bar.remove_task(task)
            self._bar.add_task(stage, total=None if fraction is None else 1.0, detail="")
        self._bar.update(self._bar.task_ids[0], completed=max(fraction or 0.0, 0.0), detail=detail)
