"""One linearised least-squares fit of a few parameters: its Levenberg–Marquardt step, and its covariance.

Columns are scaled to unit norm before each solve, so the parameters' units do not matter. The iteration that uses these
steps is in `inverse/fitting.py`.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

LOOSE = 0.5  # a parameter is undetermined if its standard deviation exceeds this share of its scale
# A wide prior keeps an undetermined parameter's deviation finite. It is at least this many times `LinearFit.alone`.
WIDE = 10.0


@dataclass(frozen=True)
class LinearFit:
    """The problem to minimise ‖projected_residual + effects δ‖² / variance + ‖prior (offsets + δ)‖² over the step δ."""

    effects: np.ndarray  # the derivatives of the projected residual, with a column for each parameter
    projected_residual: np.ndarray
    noise: np.ndarray  # the covariance of the projected residual
    variance: float
    prior: np.ndarray  # a square root of the priors' precision, which is zero for parameters without a prior
    offsets: np.ndarray  # the present values minus the starting values
    scales: np.ndarray  # the typical size of each parameter

    @cached_property
    def _weighted(self) -> np.ndarray:
        return self.effects / np.sqrt(self.variance)

    @cached_property
    def alone(self) -> np.ndarray:
        """The standard deviation that the data would give each parameter if the others were known."""
        with np.errstate(divide="ignore"):
            return 1 / np.linalg.norm(self._weighted, axis=0)

    @cached_property
    def _gains(self) -> tuple[np.ndarray, np.ndarray]:
        """The matrices that carry the projected residual, and the priors' standardised errors, to the parameters."""
        widths = np.maximum(self.scales, np.where(np.isfinite(self.alone), WIDE * self.alone, 0.0))
        without_prior = ~self.prior.any(axis=0)
        stacked = np.concatenate([self._weighted, self.prior, np.diag(without_prior / widths)])
        norms = np.linalg.norm(stacked, axis=0)
        inverse = np.linalg.pinv(stacked / norms, rcond=0.0) / norms[:, None]
        return inverse[:, : len(self.projected_residual)] / np.sqrt(self.variance), inverse[
            :, len(self.projected_residual) :
        ]

    @cached_property
    def covariance(self) -> np.ndarray:
        """The parameters' sandwich covariance, since the fit is by ordinary least squares whatever the noise."""
        of_residual, of_priors = self._gains
        return of_residual @ self.noise @ of_residual.T + of_priors @ of_priors.T

    @property
    def unrestrained_step(self) -> np.ndarray:
        """Gauss–Newton's step under the priors alone, without bounds and without any pull towards the start."""
        of_residual, of_priors = self._gains
        return -of_residual @ self.projected_residual - of_priors[:, : len(self.prior)] @ (self.prior @ self.offsets)

    def response(self, effects: np.ndarray) -> np.ndarray:
        """Return the fitted values' derivative with respect to other parameters, which have these effects."""
        return -self._gains[0] @ effects

    @cached_property
    def looseness(self) -> np.ndarray:
        """A ratio that is above 1 for a parameter that has no prior and that the data do not determine."""
        return ~self.prior.any(axis=0) * np.sqrt(np.diag(self.covariance)) / (LOOSE * self.scales)

    @cached_property
    def _restraints(self) -> np.ndarray:
        """The priors, and a pull of undetermined parameters to their start, which fades fast as the data take over."""
        return np.concatenate([self.prior, np.diag(np.minimum(self.looseness, 1.0) ** 2 / self.scales)])

    def cost(self, squared_residual: float, change: np.ndarray) -> float:
        return squared_residual / self.variance + float(np.sum((self._restraints @ (self.offsets + change)) ** 2))

    def squared_size(self, change: np.ndarray, variance: float) -> float:
        """Return the squared length of a change in standard deviations, for noise of this variance."""
        return float(np.sum((self.effects @ change) ** 2) / variance + np.sum((self._restraints @ change) ** 2))

    def step(self, lowest: np.ndarray, highest: np.ndarray, damping: float) -> np.ndarray:
        """Return Marquardt's damped step within these limits. A parameter whose limits meet stays where it is."""
        from scipy.optimize import lsq_linear  # slow to import

        free = lowest < highest
        change = np.zeros(len(lowest))
        if not free.any():
            return change
        matrix = np.concatenate([self._weighted, self._restraints])[:, free]
        target = -np.concatenate([self.projected_residual / np.sqrt(self.variance), self._restraints @ self.offsets])
        norms = np.linalg.norm(matrix, axis=0)
        damped = np.concatenate([matrix / norms, np.sqrt(damping) * np.eye(len(norms))])
        limits = lowest[free] * norms, highest[free] * norms
        change[free] = lsq_linear(damped, np.pad(target, (0, len(norms))), limits, method="bvls").x / norms
        return np.clip(change, lowest, highest)
