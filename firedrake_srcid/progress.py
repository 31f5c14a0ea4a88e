"""How a long computation reports where it is, and keeps what it needs to carry on."""

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Iteration:
    """One entry of an optimiser's history. Number 0 is the starting point."""

    number: int
    objective: float
    gradient_norm: float


class Monitor:
    """Says nothing and remembers nothing. The command line's shows progress and saves states."""

    def state(self, name: str) -> dict[str, Any]:
        """Where a stage keeps its numbers and arrays. It is not empty if the stage is being resumed."""
        return {}

    def report(
        self, stage: str, iteration: int, fraction: float | None = None, gradient_norm: float | None = None
    ) -> None:
        """Called by all ranks together."""
