"""One Tikhonov solve, from a linearisation to an estimate.

`minimise` chooses the kind of penalty if it is "auto" (`penalty_choice.py`), fixes its scales and balances
(`regularisation.py`), chooses the regularisation parameter (`weight_choice.py`), and runs the optimiser that the
penalty needs (`fixed_weight.py`).
"""

from dataclasses import dataclass, replace

from ..common.penalty_terms import AUTO, require_rule_if_auto
from ..common.progress import Monitor, StageState
from ..operators.least_squares.linearisation import Linearisation
from ..operators.least_squares.tikhonov import TikhonovProblem
from ..optimisation.minimum import Stopping
from .estimate import TikhonovEstimate
from .fixed_weight import optimise
from .nonsmooth_methods import Observer
from .penalty_choice import Search, balanced, choose_penalty
from .ranking import Ranking
from .regularisation import Regularisation, Scales, needs_balancing, regularise, stated_terms
from .weight_choice import Weight, require_valid_weight, settle_weight


@dataclass(frozen=True)
class SolveOptions:
    """How the sources are to be found."""

    weight: float | str | Weight  # ρ itself, the name of a rule, or the result of an earlier choice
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
        """These options with l2 in place of "auto", for an outer iteration that is too far from its end to choose."""
        return replace(self, penalty="l2") if self.penalty == AUTO else self

    def with_kept(self, state: StageState) -> "SolveOptions":
        """Return these options with any penalty and weight that `kept_penalty` and `Weight.as_state` put in a state."""
        kept = self
        if "penalty" in state:
            kept = replace(kept, penalty=state["penalty"], ranking=Ranking.from_state(state) or self.ranking)
        if "weight" in state:
            rule = self.weight if isinstance(self.weight, str) else None
            kept = replace(kept, weight=Weight.from_state(state, rule))
        return kept


def kept_penalty(estimate: TikhonovEstimate) -> StageState:
    """Return the entries of a state that make later iterations keep this estimate's penalty."""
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
    """Fix the scales and the balances of a penalty in which each source's kind is known."""
    terms = stated_terms(linearisation.controls, options.penalty)
    if needs_balancing(terms):
        terms = balanced(linearisation, terms, _search(options, monitor))
    return regularise(linearisation, terms, options.scales)


def _search(options: SolveOptions, monitor: Monitor) -> Search:
    rule = options.weight if isinstance(options.weight, str) else AUTO
    return Search(rule, options.scales, options.stopping, monitor)
