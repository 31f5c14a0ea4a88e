"""How the candidates for the penalty did, and which of them wins."""

from dataclasses import dataclass, fields
from typing import Self

import numpy as np

from ..progress import StageState
from ..solvers.rules import plain_score, robust_score


@dataclass(frozen=True)
class Candidate:
    penalty: str
    weight: float
    freedom: float  # the degrees of freedom of its fit
    score: float  # robust cross-validation, over that of the chosen one
    eligible: bool  # it predicts the readings at least as well as l2
    plausibility: float  # its share in the bands' allowance for the choice


@dataclass(frozen=True)
class Ranking:
    """Arrays have an entry for each candidate that was tried. The first is l2, or as near it as the sources allow."""

    penalties: np.ndarray  # as a user would give them
    weights: np.ndarray
    misfits: np.ndarray
    freedoms: np.ndarray
    squared_freedoms: np.ndarray
    values: np.ndarray  # of the unknowns
    readings: float
    too_costly: np.ndarray  # the kinds that were not tried

    @property
    def scores(self) -> np.ndarray:
        return robust_score(self.misfits, self.freedoms, self.squared_freedoms, self.readings)

    @property
    def _plain_scores(self) -> np.ndarray:
        return np.maximum(plain_score(self.misfits, self.freedoms, self.readings), np.finfo(float).tiny)

    @property
    def eligible(self) -> np.ndarray:
        """The robust score favours plain answers. One that predicts the readings worse than l2 is too plain."""
        return self._plain_scores <= self._plain_scores[0]

    @property
    def winner(self) -> int:
        return int(self.order[0])

    @property
    def plausibilities(self) -> np.ndarray:
        """Akaike's weights, with no rival above the winner."""
        gains = self.readings / 2 * (np.log(self._plain_scores[self.winner]) - np.log(self._plain_scores))
        likelihoods = np.exp(np.minimum(gains, 0.0))
        return likelihoods / likelihoods.sum()

    @property
    def order(self) -> np.ndarray:
        """The winner first, and then by their scores."""
        return np.lexsort((self.scores, ~self.eligible))

    def candidates(self) -> list[Candidate]:
        scores = self.scores / self.scores[self.winner] if self.scores[self.winner] else np.ones(len(self.scores))
        columns = self.penalties, self.weights, self.freedoms, scores, self.eligible, self.plausibilities
        return [Candidate(*row) for row in zip(*(column[self.order].tolist() for column in columns))]

    def departures(self) -> np.ndarray:
        """Changes of the unknowns, whose squares sum to the variance that the choice adds (Buckland et al., 1997)."""
        changes = np.sqrt(self.plausibilities)[:, None] * (self.values - self.values[self.winner])
        return np.delete(changes, self.winner, axis=0)

    def as_state(self) -> StageState:
        return {f"ranking {field.name}": getattr(self, field.name) for field in fields(self)}

    @classmethod
    def from_state(cls, state: StageState) -> Self | None:
        keys = [f"ranking {field.name}" for field in fields(cls)]
        return cls(*(state[key] for key in keys)) if keys[0] in state else None
