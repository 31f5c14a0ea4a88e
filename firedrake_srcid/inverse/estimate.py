"""The result of a Tikhonov solve: the minimum of J, with the problem, the penalty and the weight that define J.

The uncertainty analysis and the parameter fit need further solves with the same problem, which `inversion` provides.
With a nonsmooth penalty or an active bound, those solves use Laplace's approximation (`laplace.py`).
"""

from dataclasses import dataclass, field
from functools import cached_property
from typing import cast

import numpy as np
from scipy import sparse

from ..operators.least_squares.gathered import GatheredMap
from ..operators.least_squares.inversions import Inversion, QuadraticInversion, SparseInversion, SpectralInversion
from ..operators.least_squares.tikhonov import TikhonovProblem
from ..optimisation.constrained import Constrained
from ..optimisation.minimum import Minimum
from .choice.ranking import Ranking
from .choice.weight_choice import Weight
from .constraints import completed, constrained
from .laplace import ON_BOUND, gaussian_root, slacks
from .regularisation import Regularisation

EXACT_FIT = 1e-7  # a residual below this share of the readings' size is the rounding of the time stepping


@dataclass(frozen=True)
class TikhonovEstimate:
    """A minimum of J, with all that is needed to solve the same problem for other data."""

    tikhonov: TikhonovProblem
    regularisation: Regularisation
    weight: Weight
    minimum: Minimum[np.ndarray]  # its minimiser is a vector of the controls
    ranking: Ranking | None = None  # if the penalty was chosen from the data
    inner: int | None = None  # the last linearised solve's iterations, if `minimum` counts those of Gauss–Newton
    rough: bool = False  # whether `inversion` may be an approximation, for a posterior that would cost too much
    _inversions: dict[float, Inversion] = field(default_factory=dict, init=False)

    @cached_property
    def _constrained(self) -> Constrained:
        return constrained(self.tikhonov.linearisation, self.regularisation)

    def penalty(self, x: np.ndarray) -> float:
        """Return the penalty of x = f − f*, without the weight."""
        if self.regularisation.nonsmooth:
            return self._constrained.penalty(completed(self._constrained, self.tikhonov.controls.gather(x)))
        return self.tikhonov.penalty.value(x)

    @cached_property
    def _gathered_x(self) -> np.ndarray:
        return completed(self._constrained, self.tikhonov.controls.gather(self.minimum.minimiser - self.tikhonov.prior))

    @cached_property
    def is_gaussian(self) -> bool:
        """Whether the posterior is Gaussian near the answer: the penalty is quadratic and no bound is active."""
        if not self.regularisation.constrained:
            return True
        return not self.regularisation.nonsmooth and bool(slacks(self._constrained, self._gathered_x).min() > ON_BOUND)

    @cached_property
    def _gaussian_root(self) -> sparse.csr_array:
        readings = self.tikhonov.readings
        problem = self._constrained
        misfit = np.sum((problem.fastest.forward(self._gathered_x) - problem.data) ** 2)
        variance = readings.noise_variance if readings.noise else misfit / readings.count
        least = EXACT_FIT**2 * float(np.mean(readings.data**2)) or 1.0
        return gaussian_root(problem, self.weight.value, self._gathered_x, max(float(variance), least))

    def inversion(self, share: float = 1.0) -> Inversion:
        """Return this problem, or its Gaussian approximation at the answer, with the weight multiplied by `share`."""
        if share not in self._inversions:
            self._inversions[share] = self._inversion(share)
        return self._inversions[share]

    def _inversion(self, share: float) -> Inversion:
        weight = share * self.weight.value
        if not self.is_gaussian:
            return SparseInversion(
                self.tikhonov, cast(GatheredMap, self._constrained.fastest), np.sqrt(share) * self._gaussian_root
            )
        if self.rough and self.tikhonov.shows_most:
            return SpectralInversion(self.tikhonov, weight, self.tikhonov.spectral_inverse(weight))
        return QuadraticInversion(self.tikhonov, weight)
