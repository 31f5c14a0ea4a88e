"""Tikhonov regularisation: minimising ‖G x − d‖² + ρ xᵀRx, for any regularisation parameter ρ.

G and d come from a linearisation, and R from a quadratic penalty. Users call ρ the weight.
"""

from functools import cached_property

from ...common.progress import Monitor
from ...controls.penalties import QuadraticPenalty
from ...optimisation.linear_cg import Operator
from .linearisation import Linearisation
from .maps import NodalMap

# The spectral preconditioner takes the film to show all of a source. These are shares of the source's vertices.
NEARLY_ALL = 0.99  # if it shows fewer, a closed loop takes fewer passes in all, though twice as many in an iteration
MOST = 0.85  # if it shows fewer, the spectral preconditioner does more harm in the rest than it does good there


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
        if self.penalty.is_h2:
            return True
        helps = not self.penalty.is_l2 or self.linearisation.gathered.circulant.is_close
        return helps and self.linearisation.fast_methods

    def preconditioner(self, weight: float) -> Operator | None:
        """A multiple of an approximation of (GᵀG + ρR)⁻¹ for ρ = `weight`, or None if no preconditioner is used."""
        if weight and self.can_precondition:
            return self.linearisation.gathered.circulant.inverse(self.penalty.parts, weight)
        if weight not in self._for_films:
            self._for_films.clear()  # the last one's factorisation is large
            self._for_films[weight] = self._film_preconditioner(weight) if weight else None
        return self._for_films[weight]

    def _film_preconditioner(self, weight: float) -> Operator | None:
        """The spectral preconditioner where the film shows nearly all of each source, or else a closed loop if any."""
        if not self.linearisation.has_filmed_field:
            return None
        from .closed_loop import closed_loop
        from .spectral import spectral_preconditioner

        symbols = self.linearisation.symbols
        shown = min(symbol.covered.mean() for symbol in symbols) if symbols else 0.0
        if shown < NEARLY_ALL and (for_weight := closed_loop(self.linearisation.fastest, self.penalty)):
            return for_weight(weight)
        return spectral_preconditioner(symbols, self.penalty, weight) if symbols and shown >= MOST else None
