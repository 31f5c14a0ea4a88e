"""Ranks the candidates for the penalty by their robust generalised cross-validation (GCV) scores.

The eligible candidate with the lowest score wins. The others add to the uncertainty, each by its squared difference
from the winner times a tempered Akaike likelihood.
"""

from dataclasses import dataclass, fields
from typing import Self

import numpy as np

from ...common.progress import StageState
from ...optimisation.weight_rules import gcv_score, robust_gcv_score

# These constants were tuned on other seeds of scripts/penalty_study.py than those that the docs report.
LIKE_L2 = 1.2  # a fit may leave this multiple of l2's variance: about what chance adds in some hundred readings
# A nonsmooth fit is charged this share more degrees of freedom: in a near tie, a staircase is the costlier mistake.
CHOSEN_JUMPS = 0.15
TEMPERING = 4.0  # divides log-likelihoods, which favour a candidate too much, since each was tuned on the same readings


@dataclass(frozen=True)
class Candidate:
    """One penalty that was tried, as a solution reports it."""

    penalty: str
    weight: float
    freedom: float  # the effective degrees of freedom of its fit
    score: float  # its robust GCV score, divided by that of the chosen one
    eligible: bool  # it fits about as well as l2, or better
    plausibility: float  # the share of its squared difference from the chosen one that the bands allow for


@dataclass(frozen=True)
class Ranking:
    """The fits of the candidates that were tried, with an entry in each array for each candidate.

    The first candidate is l2, or as near to it as the sources' own penalties allow.
    """

    penalties: np.ndarray  # as a user would give them
    weights: np.ndarray
    misfits: np.ndarray
    freedoms: np.ndarray  # the effective degrees of freedom, tr S
    squared_freedoms: np.ndarray  # tr S²
    rough_shares: np.ndarray  # the share of the sources that have a nonsmooth penalty
    values: np.ndarray  # the minimisers, as vectors of the controls
    readings: float  # the number of independent readings
    too_costly: np.ndarray  # the kinds that were not tried
    unreachable: float = 0.0  # a misfit that no source can reach. It is left out of `misfits` and `readings`.

    @classmethod
    def of_one(cls, penalty: str, weight: float, freedom: float) -> Self:
        """The ranking of a penalty that had no rivals. Nothing is compared, so it needs no fit and no minimiser."""
        zero = np.zeros(1)
        return cls(
            np.array([penalty]),
            np.array([weight]),
            zero,
            zero + freedom,
            zero,
            zero,
            zero[None],
            1.0,
            np.array([], str),
        )

    @property
    def scores(self) -> np.ndarray:
        charge = 1 + CHOSEN_JUMPS * self.rough_shares
        return robust_gcv_score(self.misfits, charge * self.freedoms, charge * self.squared_freedoms, self.readings)

    @property
    def eligible(self) -> np.ndarray:
        """Whether each candidate leaves about as little variance as l2, or less.

        The robust score can take a jagged source for noise. A fit that leaves more than l2 does has made that mistake.
        """
        variances = (self.misfits + self.unreachable) / np.maximum(self.readings - self.freedoms, 1.0)
        return variances <= LIKE_L2 * variances[0]

    @property
    def winner(self) -> int:
        return int(self.order[0])

    @property
    def plausibilities(self) -> np.ndarray:
        """Each candidate's tempered Akaike likelihood, relative to the winner's and at most 1."""
        scores = np.log(np.maximum(gcv_score(self.misfits, self.freedoms, self.readings), np.finfo(float).tiny))
        return np.exp(np.minimum(self.readings / 2 * (scores[self.winner] - scores) / TEMPERING, 0.0))

    @property
    def order(self) -> np.ndarray:
        """The candidates' indices by rising score, with the eligible ones first."""
        return np.lexsort((self.scores, ~self.eligible))

    def candidates(self) -> list[Candidate]:
        scores = self.scores / self.scores[self.winner] if self.scores[self.winner] else np.ones(len(self.scores))
        columns = self.penalties, self.weights, self.freedoms, scores, self.eligible, self.plausibilities
        return [Candidate(*row) for row in zip(*(column[self.order].tolist() for column in columns))]

    def departures(self) -> np.ndarray:
        """Return changes of the controls whose squares sum to the variance that the choice of the penalty adds.

        This is the model selection variance of Buckland et al. (1997).
        """
        changes = np.sqrt(self.plausibilities)[:, None] * (self.values - self.values[self.winner])
        return np.delete(changes, self.winner, axis=0)

    def as_state(self) -> StageState:
        return {f"ranking {field.name}": getattr(self, field.name) for field in fields(self)}

    @classmethod
    def from_state(cls, state: StageState) -> Self | None:
        keys = [f"ranking {field.name}" for field in fields(cls)]
        return cls(*(state[key] for key in keys if key in state)) if keys[0] in state else None
