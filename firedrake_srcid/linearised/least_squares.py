"""‖G x − data‖² + ρ ‖x‖² for every ρ: a linearisation under a quadratic penalty."""

from functools import cached_property

from ..progress import Monitor
from ..solvers.normal import Operator
from ..unknowns.penalties import QuadraticPenalty
from .linearisation import Linearisation
from .maps import NodalMap


class LeastSquares:
    """It offers G in the forms that the stages of a solve need."""

    def __init__(self, linearisation: Linearisation, penalty: QuadraticPenalty, monitor: Monitor) -> None:
        self.linearisation, self.penalty, self.monitor = linearisation, penalty, monitor
        self.unknowns = linearisation.unknowns
        self.prior = linearisation.prior
        self.readings = linearisation.readings

    @cached_property
    def cheapest(self) -> NodalMap:
        return NodalMap(self.linearisation.cheapest, self.penalty)

    @cached_property
    def by_route(self) -> NodalMap:
        return NodalMap(self.linearisation.by_route, self.penalty)

    @cached_property
    def can_precondition(self) -> bool:
        """Without it the iterations grow with the record, and those of h2 lose its fine detail to rounding."""
        if not self.unknowns.histories:
            return False
        if self.penalty.curved:
            return True
        helps = not self.penalty.plain or self.linearisation.gathered.likeness.is_close
        return helps and self.linearisation.fast_methods

    def preconditioner(self, weight: float) -> Operator | None:
        """A multiple of about (GᵀG + ρR)⁻¹."""
        if not (weight and self.can_precondition):
            return None
        return self.linearisation.gathered.likeness.inverse(self.penalty.parts, weight)
