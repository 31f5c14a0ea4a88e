"""Tikhonov regularisation: minimising ‖G x − d‖² + ρ xᵀRx, for any regularisation parameter ρ.

G and d come from a linearisation, and R from a quadratic penalty. Users call ρ the weight.
"""

from functools import cached_property

from ...common.progress import Monitor
from ...controls.penalties import QuadraticPenalty
from ...optimisation.linear_cg import Operator
from .linearisation import Linearisation
from .maps import NodalMap


class TikhonovProblem:
    """A linearisation under a quadratic penalty. It offers G in the forms that the parts of a solve need."""

    def __init__(self, linearisation: Linearisation, penalty: QuadraticPenalty, monitor: Monitor) -> None:
        self.linearisation = linearisation
        self.penalty = penalty
        self.monitor = monitor
        self.controls = linearisation.controls
        self.prior = linearisation.prior
        self.readings = linearisation.readings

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
        if not (weight and self.can_precondition):
            return None
        return self.linearisation.gathered.circulant.inverse(self.penalty.parts, weight)
