"""From a linearisation to an estimate: settle the penalty and the weight, then run the optimiser that they need."""

from dataclasses import dataclass, replace

from ..common.penalty_terms import AUTO, require_rule_if_auto
from ..common.progress import Monitor, StageState
from ..operators.least_squares.linearisation import Linearisation
from ..operators.least_squares.tikhonov import TikhonovProblem
from ..optimisation.minimum import Stopping
from .estimate import TikhonovEstimate
from .fixed_weight import Observer, optimise
from .penalty_choice import Search, balanced, choose_penalty
from .ranking import Ranking
from .regularisation import Regularisation, Scales, needs_balancing, regularise, stated_terms
from .weight_choice import Weight, require_valid_weight, settle_weight


@dataclass(frozen=True)
class SolveOptions:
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
    def provisional(self) -> "SolveOptions":
        """For an outer iteration that is still too far from its end for the penalty to be chosen."""
        return replace(self, penalty="l2") if self.penalty == AUTO else self

    def with_kept(self, state: StageState) -> "SolveOptions":
        """With whatever `kept_penalty` and `Weight.as_state` have put in a state."""
        kept = self
        if "penalty" in state:
            kept = replace(kept, penalty=state["penalty"], ranking=Ranking.from_state(state) or self.ranking)
        if "weight" in state:
            rule = self.weight if isinstance(self.weight, str) else None
            kept = replace(kept, weight=Weight.from_state(state, rule))
        return kept


def kept_penalty(estimate: TikhonovEstimate) -> StageState:
    return {"penalty": estimate.regularisation.name, **(estimate.ranking.as_state() if estimate.ranking else {})}


def minimise(linearisation: Linearisation, options: SolveOptions, monitor: Monitor) -> TikhonovEstimate:
    terms = stated_terms(linearisation.controls, options.penalty)
    if any(term.kind == AUTO for term in terms):
        ranking, weight = choose_penalty(linearisation, terms, _search(options, monitor))
        options = replace(options, penalty=str(ranking.penalties[ranking.winner]), weight=weight, ranking=ranking)
    regularisation = settle_penalty(linearisation, options, monitor)
    tikhonov = TikhonovProblem(linearisation, regularisation.quadratic, monitor)
    weight = settle_weight(options.weight, tikhonov, regularisation, options.stopping)
    minimum = optimise(tikhonov, regularisation, weight.value, options.stopping, options.observer)
    return TikhonovEstimate(tikhonov, regularisation, weight, minimum, options.ranking)


def settle_penalty(linearisation: Linearisation, options: SolveOptions, monitor: Monitor) -> Regularisation:
    """Once each source's kind is known."""
    terms = stated_terms(linearisation.controls, options.penalty)
    if needs_balancing(terms):
        terms = balanced(linearisation, terms, _search(options, monitor))
    return regularise(linearisation, terms, options.scales)


def _search(options: SolveOptions, monitor: Monitor) -> Search:
    rule = options.weight if isinstance(options.weight, str) else AUTO
    return Search(rule, options.scales, options.stopping, monitor)
