"""From a linearisation to an estimate: settle the penalty and the weight, then run the optimiser that they need."""

from dataclasses import dataclass, replace

from ..linearised.least_squares import LeastSquares
from ..linearised.linearisation import Linearisation
from ..penalty_terms import AUTO, require_rule_if_auto
from ..progress import Monitor, StageState
from ..solvers.minimum import Stopping
from .candidates import Search, balanced, choose_penalty
from .estimate import Estimate
from .optimise import Observer, optimise
from .ranking import Ranking
from .regularisation import Regularisation, Scales, needs_balancing, regularise, stated_terms
from .weight import Weight, require_valid_weight, settle_weight


@dataclass(frozen=True)
class Choices:
    """How the sources are to be found."""

    weight: float | str | Weight
    penalty: str
    scales: Scales
    stopping: Stopping
    observer: Observer | None = None
    ranking: Ranking | None = None  # if the penalty is one that was chosen earlier

    def __post_init__(self) -> None:
        require_valid_weight(self.weight)
        require_rule_if_auto(self.penalty, self.weight)

    @property
    def provisional(self) -> "Choices":
        """For an outer iteration that is still too far from its end for the penalty to be chosen."""
        return replace(self, penalty="l2") if self.penalty == AUTO else self

    def with_kept(self, state: StageState) -> "Choices":
        """With whatever `kept_penalty` and `Weight.as_state` have put in a state."""
        kept = self
        if "penalty" in state:
            kept = replace(kept, penalty=state["penalty"], ranking=Ranking.from_state(state) or self.ranking)
        if "weight" in state:
            rule = self.weight if isinstance(self.weight, str) else None
            kept = replace(kept, weight=Weight.from_state(state, rule))
        return kept


def kept_penalty(estimate: Estimate) -> StageState:
    return {"penalty": estimate.regularisation.name, **(estimate.ranking.as_state() if estimate.ranking else {})}


def minimise(linearisation: Linearisation, choices: Choices, monitor: Monitor) -> Estimate:
    terms = stated_terms(linearisation.unknowns, choices.penalty)
    if any(term.kind == AUTO for term in terms):
        ranking, weight = choose_penalty(linearisation, terms, _search(choices, monitor))
        choices = replace(choices, penalty=str(ranking.penalties[ranking.winner]), weight=weight, ranking=ranking)
    regularisation = settle_penalty(linearisation, choices, monitor)
    least_squares = LeastSquares(linearisation, regularisation.quadratic, monitor)
    weight = settle_weight(choices.weight, least_squares, regularisation, choices.stopping)
    minimum = optimise(least_squares, regularisation, weight.value, choices.stopping, choices.observer)
    return Estimate(least_squares, regularisation, weight, minimum, choices.ranking)


def settle_penalty(linearisation: Linearisation, choices: Choices, monitor: Monitor) -> Regularisation:
    """Once each source's kind is known."""
    terms = stated_terms(linearisation.unknowns, choices.penalty)
    if needs_balancing(terms):
        terms = balanced(linearisation, terms, _search(choices, monitor))
    return regularise(linearisation, terms, choices.scales)


def _search(choices: Choices, monitor: Monitor) -> Search:
    rule = choices.weight if isinstance(choices.weight, str) else AUTO
    return Search(rule, choices.scales, choices.stopping, monitor)
