"""‖G x − data‖² + ρ ‖x‖² for every ρ: a linearisation under a quadratic penalty."""

from functools import cached_property

from ..progress import Monitor
from ..unknowns.penalties import QuadraticPenalty
from .gathered import GatheredMap
from .linearisation import Linearisation
from .maps import NodalMap


class LeastSquares:
    """It offers G in the forms that the stages of a solve need."""

    def __init__(self, linearisation: Linearisation, penalty: QuadraticPenalty, monitor: Monitor) -> None:
        self.linearisation, self.penalty, self.monitor = linearisation, penalty, monitor
        self.experiment, self.unknowns = linearisation.experiment, linearisation.unknowns
        self.observation = linearisation.observation

    @cached_property
    def cheapest(self) -> NodalMap:
        return NodalMap(self.linearisation.cheapest, self.observation, self.penalty)

    @cached_property
    def by_route(self) -> NodalMap:
        return NodalMap(self.linearisation.by_route, self.observation, self.penalty)

    @cached_property
    def gathered(self) -> GatheredMap:
        return GatheredMap(self.by_route, self.cheapest, self.monitor)
