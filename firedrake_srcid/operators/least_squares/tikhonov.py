"""‖G x − data‖² + ρ ‖x‖² for every ρ: a linearisation under a quadratic penalty."""

from functools import cached_property

from ...common.progress import Monitor
from ...controls.penalties import QuadraticPenalty
from ...optimisation.linear_cg import Operator
from .linearisation import Linearisation
from .maps import NodalMap


class TikhonovProblem:
    """It offers G in the forms that the stages of a solve need."""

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
        """Without it the iterations grow with the record, and those of h2 lose its fine detail to rounding."""
        if not self.controls.histories:
            return False
        if self.penalty.is_h2:
            return True
        helps = not self.penalty.is_l2 or self.linearisation.gathered.circulant.is_close
        return helps and self.linearisation.fast_methods

    def preconditioner(self, weight: float) -> Operator | None:
        """A multiple of about (GᵀG + ρR)⁻¹."""
        if not (weight and self.can_precondition):
            return None
        return self.linearisation.gathered.circulant.inverse(self.penalty.parts, weight)
