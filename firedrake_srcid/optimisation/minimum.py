"""When an optimiser stops, and what it gives back."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Generic, TypeVar

from ..common.errors import InputError
from ..common.progress import Iteration

Point = TypeVar("Point")


@dataclass(frozen=True)
class Stopping:
    """An optimiser's relative and absolute tolerances, and its limit on iterations."""

    rtol: float = 1e-8
    atol: float = 0.0
    max_iterations: int = 10_000

    def __post_init__(self) -> None:
        if not (self.rtol >= 0 and self.atol >= 0 and self.max_iterations >= 0):
            raise InputError("rtol, atol and max_iterations must not be negative.")


@dataclass(frozen=True)
class Minimum(Generic[Point]):
    """Where an optimiser ended. `history` begins with the starting point."""

    minimiser: Point
    converged: bool
    history: list[Iteration]

    @property
    def iterations(self) -> int:
        return len(self.history) - 1


def history_of(rows: Sequence[Sequence[float]]) -> list[Iteration]:
    """Build a history from rows of the objective and the gradient's norm, as a saved state keeps them."""
    return [Iteration(number, float(objective), float(norm)) for number, (objective, norm) in enumerate(rows)]
