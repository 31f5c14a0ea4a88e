"""How a long computation reports its progress, and keeps the state that it needs to be resumed.

A stage here is a named part of the computation, not a stage of a time step.
"""

from dataclasses import dataclass
from typing import Any, Self

StageState = dict[str, Any]  # numbers and arrays, by name


@dataclass(frozen=True)
class Iteration:
    """One entry of an optimiser's history. Number 0 is the starting point."""

    number: int
    objective: float
    gradient_norm: float


class Monitor:
    """The receiver of a computation's progress and states. All ranks make every call together.

    This base class shows and saves nothing, while `io.checkpoints.supervisor.Supervisor` does both. A monitor is
    entered as a context for each stretch of work, and may be entered again inside one.
    """

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        pass

    def state(self, name: str) -> StageState:
        """The dictionary in which a stage keeps all that changes. It is not empty if the stage is being resumed."""
        return {}

    def begin(self, stage: str) -> None:
        """A stage that has no iterations starts."""

    def report(
        self, stage: str, iteration: int, fraction: float | None = None, gradient_norm: float | None = None
    ) -> None:
        """An iteration is done, and the states are fit to be saved."""

    def during_pass(self, step: int, steps: int) -> None:
        """A step of a long pass of time stepping is done."""

    def pause(self) -> None:
        """The forward map is about to be applied, and the states are fit to be saved. A run can be stopped here."""

    def finish(self) -> None:
        """The result is stored, so no state need be kept."""


class Inner(Monitor):
    """The monitor of a solve within an outer iteration.

    Its states are not saved, so a resumed run does that outer iteration again.
    """

    def __init__(self, outer: Monitor) -> None:
        self.outer = outer
        self._states = dict[str, StageState]()

    def state(self, name: str) -> StageState:
        return self._states.setdefault(name, {})

    def report(
        self, stage: str, iteration: int, fraction: float | None = None, gradient_norm: float | None = None
    ) -> None:
        self.outer.report(stage, iteration, fraction, gradient_norm)

    def during_pass(self, step: int, steps: int) -> None:
        self.outer.during_pass(step, steps)

    def pause(self) -> None:
        self.outer.pause()
