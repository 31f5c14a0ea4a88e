"""What the readings say about the parameters, once the sought sources have made up for all that they can.

A parameter's effect on the readings counts only where no source could have the same. Minimising the whole functional
would instead favour constants under which the source is small, since that is cheap in the penalty.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..model.coefficients.parameters import Parameter
from ..observations.correlation import noise_shown_by
from ..operators.sensitivities import Sensitivities, parameter_sensitivities
from .answer import Answer
from .estimate import EXACT_FIT, TikhonovEstimate

# An effect is explained to this share of its size. A combination of effects that is not well above it is no effect.
ACCURACY = 1e-7
NO_EFFECT = 1e-6
# What a source can do is judged at this share of the weight, where its penalty hardly holds it back.
SLACK = 1e-3
# A direction keeps less than this of its size at that weight if only the penalty had kept the sources from it.
BEYOND_SOURCES = 30 * SLACK
MOST_ITERATIONS = 5000  # of each such solve


@dataclass(frozen=True)
class Influence:
    """Some changes of the model, and how far the sources can make up for each."""

    sensitivities: Sensitivities
    compensations: np.ndarray  # values of the unknowns
    left: np.ndarray  # what these leave of the change in the readings


def influence(answer: Answer, changes: Sensitivities, accuracy: float = ACCURACY) -> Influence:
    if answer.estimate is None:
        return Influence(changes, np.zeros((len(changes.readings), 0)), changes.readings)
    return Influence(changes, *explained(answer.estimate, changes.readings, 1.0, accuracy))


class ProjectedSensitivities:
    """Near an answer, `projected_residual` + `effects` @ (a change of the parameters) is noise with the covariance `noise`."""

    def __init__(self, answer: Answer, parameters: Sequence[Parameter]) -> None:
        self.answer = answer
        self.readings = answer.problem.readings
        self.influence = influence(answer, parameter_sensitivities(answer.problem, answer.values, parameters))
        self.sizes = np.linalg.norm(self.influence.sensitivities.readings, axis=1)
        left = self.influence.left
        fitted = np.array([parameter.fit for parameter in parameters], bool) & (self.sizes > 0)
        self.directions = _orthonormal(left[fitted] / self.sizes[fitted, None], NO_EFFECT)
        if answer.estimate:
            beyond = explained(answer.estimate, self.directions, SLACK, BEYOND_SOURCES / 10)[1]
            self.directions = _orthonormal(beyond, BEYOND_SOURCES)
        self.effects = self.directions @ left.T
        self.projected_residual = self.directions @ answer.residual
        self._left_over = answer.residual - self.projected_residual @ self.directions

    @cached_property
    def white_variance(self) -> float:
        """Of one datum, as the residual shows it once the parameters fit."""
        least = EXACT_FIT**2 * float(np.mean(self.readings.data**2)) or np.finfo(float).tiny
        return max(float(np.mean(self._left_over**2)), least)

    @cached_property
    def noise(self) -> np.ndarray:
        """As the residual's size and correlation show it, and at least that of the readings' own noise."""
        left_over = self._left_over
        if self.answer.estimate:  # what only the penalty kept the sources from fitting does not touch the parameters
            (left_over,) = explained(self.answer.estimate, left_over[None], SLACK, BEYOND_SOURCES / 10)[1]
        return noise_shown_by(left_over, self.readings, self.directions).covariance(self.directions)

    @cached_property
    def variance(self) -> float:
        """The one number by which the misses are weighed against priors."""
        return max(float(np.trace(self.noise)) / max(len(self.noise), 1), self.white_variance)


def _orthonormal(rows: np.ndarray, least: float) -> np.ndarray:
    """Rows that span the combinations of these which are not smaller than `least`."""
    if not len(rows):
        return rows
    _, sizes, directions = np.linalg.svd(rows, full_matrices=False)
    return directions[sizes > least]


def explained(
    estimate: TikhonovEstimate, rows: np.ndarray, share: float, accuracy: float
) -> tuple[np.ndarray, np.ndarray]:
    """For each change of the readings, the sources that imitate it at a share of the weight, and what they leave."""
    nodal = estimate.tikhonov.fastest
    compensations = np.empty((len(rows), nodal.size))
    left = rows.copy()
    for index, row in enumerate(rows):
        tolerance = 2 * accuracy * float(np.linalg.norm(row))  # at most half of it is in the readings
        compensations[index] = estimate.inversion(share).solve(row, None, tolerance, MOST_ITERATIONS).x
        left[index] -= nodal.forward(compensations[index])
        estimate.tikhonov.monitor.report("Weighing changes of the model", index + 1)
    return compensations, left
