"""A minimum of J, with the problem that it minimises."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy import sparse

from ..operators.least_squares.inversions import Inversion, QuadraticInversion, SparseInversion
from ..operators.least_squares.tikhonov import TikhonovProblem
from ..optimisation.constrained import Constrained
from ..optimisation.minimum import Minimum
from .constraints import constrained, is_constrained
from .laplace import ON_BOUND, gaussian_root, slacks
from .ranking import Ranking
from .regularisation import Regularisation
from .weight_choice import Weight

EXACT_FIT = 1e-7  # of the readings' size: a smaller residual is the rounding of the marches


@dataclass(frozen=True)
class TikhonovEstimate:
    tikhonov: TikhonovProblem
    regularisation: Regularisation
    weight: Weight
    minimum: Minimum[np.ndarray]  # its minimiser is a vector of the unknowns
    ranking: Ranking | None = None  # if the penalty was chosen from the data
    inner: int | None = None  # the iterations of the last linearised problem, where the minimum's are Gauss–Newton's
    _inversions: dict[float, Inversion] = field(default_factory=dict, init=False)

    @cached_property
    def _constrained(self) -> Constrained:
        return constrained(self.tikhonov.linearisation, self.regularisation)

    def penalty(self, x: np.ndarray) -> float:
        """Of f − f*."""
        if self.regularisation.nonsmooth:
            return self._constrained.penalty(self.tikhonov.controls.gather(x))
        return self.tikhonov.penalty.value(x)

    @cached_property
    def _whole(self) -> np.ndarray:
        return self.tikhonov.controls.gather(self.minimum.minimiser - self.tikhonov.prior)

    @cached_property
    def is_gaussian(self) -> bool:
        """Whether the penalty is quadratic near the answer."""
        if not is_constrained(self.regularisation):
            return True
        return not self.regularisation.nonsmooth and bool(slacks(self._constrained, self._whole).min() > ON_BOUND)

    @cached_property
    def _gaussian_root(self) -> sparse.csr_array:
        readings = self.tikhonov.readings
        problem = self._constrained
        misfit = np.sum((problem.fastest.forward(self._whole) - problem.data) ** 2)
        variance = readings.noise_variance if readings.noise else misfit / readings.count
        least = EXACT_FIT**2 * float(np.mean(readings.data**2)) or 1.0
        return gaussian_root(problem, self.weight.value, self._whole, max(float(variance), least))

    def inversion(self, share: float = 1.0) -> Inversion:
        """The linear problem that this one is, or is like near its answer, with a share of the weight."""
        if share not in self._inversions:
            self._inversions[share] = (
                QuadraticInversion(self.tikhonov, share * self.weight.value)
                if self.is_gaussian
                else SparseInversion(self.tikhonov, np.sqrt(share) * self._gaussian_root)
            )
        return self._inversions[share]
