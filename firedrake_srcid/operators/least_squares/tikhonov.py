"""Tikhonov regularisation: minimising ‖G x − d‖² + ρ xᵀRx, for any regularisation parameter ρ.

G and d come from a linearisation, and R from a quadratic penalty. Users call ρ the weight.
"""

from functools import cached_property
from typing import TYPE_CHECKING

from ...common.cost_model import MOST_SHOWN, NEARLY_ALL_SHOWN
from ...common.progress import Monitor
from ...controls.matern import MaternPenalty
from ...controls.penalties import QuadraticPenalty
from ...optimisation.deflation import MOST_DIRECTIONS, Deflation
from ...optimisation.linear_cg import Operator
from .linearisation import Linearisation
from .maps import NodalMap

if TYPE_CHECKING:
    from .spectral import SpectralInverse

FEW_READINGS = 2 * MOST_DIRECTIONS  # a fit seldom has more degrees of freedom than half of its readings


class TikhonovProblem:
    """A linearisation under a quadratic penalty. It offers G in the forms that the parts of a solve need."""

    def __init__(self, linearisation: Linearisation, penalty: QuadraticPenalty, monitor: Monitor) -> None:
        self.linearisation = linearisation
        self.penalty = penalty
        self.monitor = monitor
        self.controls = linearisation.controls
        self.prior = linearisation.prior
        self.readings = linearisation.readings
        self._for_films: dict[float, Operator | None] = {}

    @cached_property
    def fastest(self) -> NodalMap:
        return NodalMap(self.linearisation.fastest, self.penalty)

    @cached_property
    def by_route(self) -> NodalMap:
        return NodalMap(self.linearisation.by_route, self.penalty)

    @cached_property
    def can_precondition(self) -> bool:
        """Whether the circulant preconditioner is used, which needs sources that vary in time only.

        Without it the iterations grow with the record's length, and those for h2 lose its fine detail to rounding.
        """
        if not self.controls.histories:
            return False
        if self.penalty.is_stiff:
            return True
        helps = not self.penalty.is_l2 or self.linearisation.gathered.circulant.is_close
        return helps and self.linearisation.fast_methods

    @cached_property
    def deflation(self) -> Deflation:
        """The low-rank preconditioner, which serves every weight. It costs a solve for each degree of freedom."""
        return Deflation(self.fastest, self.penalty.solve, len(self.readings.data))

    @property
    def has_matern_in_space(self) -> bool:
        """Whether some source has the Matérn prior in space."""
        return any(isinstance(part, MaternPenalty) and part.in_space for part in self.penalty.parts)

    @property
    def deflates(self) -> bool:
        """Whether that is the preconditioner: for a field under the Matérn prior, if it can hold all that is fitted.

        That prior's variances span so many decades that plain CG would take thousands of iterations on exact readings.
        """
        return self.has_matern_in_space and len(self.readings.data) <= FEW_READINGS and not self.linearisation.symbols

    def hessian(self, weight: float) -> Operator:
        """The action of GᵀG + ρR for ρ = `weight`."""
        nodal = self.fastest
        return lambda x: nodal.transpose(nodal.forward(x)) + weight * nodal.penalty.apply(x)

    def preconditioner(self, weight: float) -> Operator | None:
        """A multiple of an approximation of (GᵀG + ρR)⁻¹ for ρ = `weight`, or None if no preconditioner is used."""
        if weight and self.can_precondition:
            return self.linearisation.gathered.circulant.inverse(self.penalty.parts, weight)
        if weight and self.deflates:
            return self.deflation.inverse(weight)
        if weight not in self._for_films:
            self._for_films.clear()  # the last one's factorisation is large
            self._for_films[weight] = self._film_preconditioner(weight) if weight else None
        return self._for_films[weight]

    def _film_preconditioner(self, weight: float) -> Operator | None:
        """The spectral preconditioner where the film shows nearly all of each source, or else a closed loop if any."""
        if not self.linearisation.has_filmed_field:
            return None
        from .closed_loop import closed_loop  # slow to import

        if self.shown < NEARLY_ALL_SHOWN and (for_weight := closed_loop(self.linearisation.fastest, self.penalty)):
            return for_weight(weight)
        continues = self.shown > 0 and self.has_matern_in_space
        return self.spectral_inverse(weight) if self.shows_most or continues else None

    @property
    def shown(self) -> float:
        """The least share of any source's vertices that a film shows; 0 if there are no symbols."""
        return min((float(symbol.covered.mean()) for symbol in self.linearisation.symbols or ()), default=0.0)

    @property
    def shows_most(self) -> bool:
        return self.shown >= MOST_SHOWN

    def spectral_inverse(self, weight: float) -> "SpectralInverse":
        """The spectral approximation of (GᵀG + ρR)⁻¹, for a problem that has symbols."""
        from .spectral import SpectralInverse  # slow to import

        return SpectralInverse(self.linearisation.symbols or (), self.penalty, weight)
