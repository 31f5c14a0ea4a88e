"""The monitor of a long solve: it shows progress, saves the state now and then, and stops when asked."""

import time
from typing import Any

from ..progress import Monitor
from .checkpoint import Checkpoint, States
from .display import Display
from .signals import Interrupted, StopRequest


class Supervisor(Monitor):
    def __init__(
        self,
        comm: Any,
        display: Display,
        stop: StopRequest,
        checkpoint: Checkpoint,
        states: States,
        save_every: float,
        resume_command: str,
    ) -> None:
        self.comm, self.display, self.stop, self.checkpoint, self.states = (
            comm,
            display,
            stop,
            checkpoint,
            states,
        )
        self.save_every, self.resume_command = save_every, resume_command
        self._saved = time.monotonic()
        self._latest: tuple[str, str, float | None, float | None] = ("", "", None, None)

    def state(self, name: str) -> dict[str, Any]:
        return self.states.setdefault(name, {})

    def report(
        self, stage: str, iteration: int, fraction: float | None = None, gradient_norm: float | None = None
    ) -> None:
        self._latest = stage, f"iteration {iteration}", fraction, gradient_norm
        self.display.show(*self._latest)
        self.attend()

    def begin(self, stage: str) -> None:
        self._latest = stage, "", None, None
        self.display.show(stage)
        self.attend()

    def during_march(self, step: int) -> None:
        stage, count, *rest = self._latest
        self.display.show(stage, ", ".join(filter(None, [count, f"step {step + 1}"])), *rest)
        self.attend()

    def attend(self) -> None:
        """All ranks must agree to save or stop, though their clocks and signals differ."""
        wish = self.stop.number or int(time.monotonic() - self._saved >= self.save_every)
        wish = wish if self.comm.size == 1 else max(self.comm.allgather(wish))
        if not wish:
            return
        self.checkpoint.save(self.states, self.comm)
        self._saved = time.monotonic()
        if wish > 1:
            raise Interrupted(wish, f"stopped, with the state saved. To go on:\n  {self.resume_command}")
