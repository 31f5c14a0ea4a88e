"""The readings' sensitivities to the parameters, projected on the directions that no sought source can imitate.

Each sensitivity δ is inverted as if it were data, which leaves (1 − H) δ for the influence matrix H. Only that part is
set against the residual, as in variable projection. Minimising the whole functional over the parameters would instead
favour values under which the source is small, since that is cheap in the penalty.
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

ACCURACY = 1e-7  # the solve that imitates a sensitivity is accurate to this share of the sensitivity's size
NO_EFFECT = 1e-6  # a combination of unit sensitivities below this is not well above that accuracy, and counts as zero
# What a source can do is judged at this share of the weight, where its penalty hardly holds it back.
SLACK = 1e-3
# If only the penalty kept the sources from imitating a direction, less than this share of it is left at that weight.
BEYOND_SOURCES = 30 * SLACK
MOST_ITERATIONS = 5000  # for each solve that imitates a change of the readings


@dataclass(frozen=True)
class Influence:
    """Some changes of the model, and how far the sources can make up for each."""

    sensitivities: Sensitivities
    compensations: np.ndarray  # for each change, the values of the controls that imitate it
    left: np.ndarray  # for each change, the part of its effect on the readings that those do not imitate


def influence(answer: Answer, changes: Sensitivities, accuracy: float = ACCURACY) -> Influence:
    if answer.estimate is None:
        return Influence(changes, np.zeros((len(changes.readings), 0)), changes.readings)
    return Influence(changes, *explained(answer.estimate, changes.readings, 1.0, accuracy))


class ProjectedSensitivities:
    """The linear model of the residual near an answer, in the orthonormal `directions` that no source can imitate.

    For the change δ that makes the parameters true, `projected_residual + effects @ δ` is noise with the covariance
    `noise`.
    """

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
        """The variance of one datum, estimated from the part of the residual that the parameters cannot remove."""
        least = EXACT_FIT**2 * float(np.mean(self.readings.data**2)) or np.finfo(float).tiny
        return max(float(np.mean(self._left_over**2)), least)

    @cached_property
    def noise(self) -> np.ndarray:
        """The covariance of `projected_residual`, from the residual's size and correlation.

        It is at least that of the readings' own noise.
        """
        left_over = self._left_over
        if self.answer.estimate:  # what only the penalty kept the sources from fitting does not touch the parameters
            (left_over,) = explained(self.answer.estimate, left_over[None], SLACK, BEYOND_SOURCES / 10)[1]
        return noise_shown_by(left_over, self.readings, self.directions).covariance(self.directions)

    @cached_property
    def variance(self) -> float:
        """The single variance by which the projected residual is weighed against the parameters' priors."""
        return max(float(np.trace(self.noise)) / max(len(self.noise), 1), self.white_variance)


def _orthonormal(rows: np.ndarray, least: float) -> np.ndarray:
    """Return an orthonormal basis of these rows' span, from the singular values above `least`."""
    if not len(rows):
        return rows
    _, sizes, directions = np.linalg.svd(rows, full_matrices=False)
    return directions[sizes > least]


def explained(
    estimate: TikhonovEstimate, rows: np.ndarray, share: float, accuracy: float
) -> tuple[np.ndarray, np.ndarray]:
    """For each change of the readings, return the sources that imitate it at `share` times the weight, and the rest."""
    nodal = estimate.tikhonov.fastest
    compensations = np.empty((len(rows), nodal.size))
    left = rows.copy()
    for index, row in enumerate(rows):
        tolerance = 2 * accuracy * float(np.linalg.norm(row))  # at most half of it is in the readings
        compensations[index] = estimate.inversion(share).solve(row, None, tolerance, MOST_ITERATIONS).x
        left[index] -= nodal.forward(compensations[index])
        estimate.tikhonov.monitor.report("Weighing changes of the model", index + 1)
    return compensations, left
