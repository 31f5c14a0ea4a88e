"""The monitor of a long solve, which shows its progress and saves a checkpoint at intervals."""

import math
import time

from mpi4py import MPI

from ...common.progress import StageState
from ...common.progress_bar import ProgressBar
from .checkpoint import SAVE_EVERY, Checkpoint


class Supervisor(ProgressBar):
    """A progress bar that also saves the state every `save_every` seconds, and when it is asked to stop."""

    def __init__(self, checkpoint: Checkpoint, resume: bool, silent: bool, save_every: float = SAVE_EVERY) -> None:
        super().__init__(silent)
        self.comm = MPI.COMM_WORLD
        self.checkpoint = checkpoint
        self.save_every = save_every
        self.states = checkpoint.load(self.comm.rank) if resume else {}
        self._saved_at = time.monotonic()
        self._finished = False

    def state(self, name: str) -> StageState:
        return self.states.setdefault(name, {})

    def begin(self, stage: str) -> None:
        super().begin(stage)
        self._attend(self.save_every / 2)  # sooner between stages, so that a full disk at the end costs little

    def report(
        self, stage: str, iteration: int, fraction: float | None = None, gradient_norm: float | None = None
    ) -> None:
        super().report(stage, iteration, fraction, gradient_norm)
        self._attend(self.save_every)

    def during_pass(self, step: int, steps: int) -> None:
        super().during_pass(step, steps)
        self._attend(self.save_every)

    def pause(self) -> None:
        self._attend(math.inf)

    def finish(self) -> None:
        self._finished = True
        if self.comm.rank == 0:
            self.checkpoint.discard()

    def stop_request(self) -> int:
        """A number that is not 0 if this rank has been asked to stop."""
        return 0

    def stop(self, request: int) -> None:
        """Called on all ranks, with the state saved, after any was asked to stop."""

    def _attend(self, interval: float) -> None:
        """Save or stop if that is due on any rank. All ranks must agree, though their clocks and signals differ."""
        if self._finished:
            return
        wishes = self.stop_request(), time.monotonic() - self._saved_at >= interval
        request, due = wishes if self.comm.size == 1 else max(self.comm.allgather(wishes))
        if request or due:
            self.checkpoint.save(self.states, self.comm)
            self._saved_at = time.monotonic()
        if request:
            self.stop(request)
