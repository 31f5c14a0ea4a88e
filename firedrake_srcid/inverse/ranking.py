"""How the candidates for the penalty did, and which of them wins."""

from dataclasses import dataclass, fields
from typing import Self

import numpy as np

from ..common.progress import StageState
from ..optimisation.weight_rules import plain_score, robust_score

# These were set on other seeds of scripts/penalty_study.py than the docs report.
LIKE_L2 = 1.2  # times the variance that l2 leaves: about what chance adds in a record of some hundred readings
CHOSEN_JUMPS = 0.15  # more freedom is charged to a rough fit: in a near tie, a staircase is the costlier mistake
TEMPERING = 4.0  # of log-likelihoods, which favour a candidate too much, since each was tuned on the same readings


@dataclass(frozen=True)
class Candidate:
    penalty: str
    weight: float
    freedom: float  # the degrees of freedom of its fit
    score: float  # robust cross-validation, over that of the chosen one
    eligible: bool  # it fits about as well as l2, or better
    plausibility: float  # the share of its squared difference from the chosen one that the bands allow for


@dataclass(frozen=True)
class Ranking:
    """Arrays have an entry for each candidate that was tried. The first is l2, or as near it as the sources allow."""

    penalties: np.ndarray  # as a user would give them
    weights: np.ndarray
    misfits: np.ndarray
    freedoms: np.ndarray
    squared_freedoms: np.ndarray
    rough_shares: np.ndarray  # of the sources
    values: np.ndarray  # of the unknowns
    readings: float
    too_costly: np.ndarray  # the kinds that were not tried

    @property
    def scores(self) -> np.ndarray:
        charge = 1 + CHOSEN_JUMPS * self.rough_shares
        return robust_score(self.misfits, charge * self.freedoms, charge * self.squared_freedoms, self.readings)

    @property
    def eligible(self) -> np.ndarray:
        """The robust score can take a rough source for noise. A fit that leaves more than l2 does has done so."""
        variances = self.misfits / np.maximum(self.readings - self.freedoms, 1.0)
        return variances <= LIKE_L2 * variances[0]

    @property
    def winner(self) -> int:
        return int(self.order[0])

    @property
    def plausibilities(self) -> np.ndarray:
        """Akaike's likelihoods beside the winner's, and at most 1."""
        scores = np.log(np.maximum(plain_score(self.misfits, self.freedoms, self.readings), np.finfo(float).tiny))
        return np.exp(np.minimum(self.readings / 2 * (scores[self.winner] - scores) / TEMPERING, 0.0))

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
