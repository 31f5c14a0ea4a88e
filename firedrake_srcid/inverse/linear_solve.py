"""One Tikhonov solve, from a linearisation to an estimate.

`minimise` chooses the kind of penalty if it is "auto" (`penalty_choice.py`), fixes its scales and balances
(`scales.py`, `regularisation.py`), chooses the regularisation parameter (`weight_choice.py`), and runs the optimiser
that the penalty needs (`fixed_weight.py`).
"""

from dataclasses import dataclass, replace

from ..common.penalty_terms import AUTO, require_rule_if_auto
from ..common.progress import Monitor, StageState
from ..controls.spaces import Controls
from ..operators.least_squares.linearisation import Linearisation
from ..operators.least_squares.tikhonov import TikhonovProblem
from ..optimisation.minimum import Stopping
from .choice.penalty_choice import Search, balanced, choose_penalty, seeks_large_field
from .choice.ranking import Ranking
from .choice.scales import likeliest_scales
from .choice.weight_choice import Weight, require_valid_weight, settle_weight, weight_of
from .estimate import TikhonovEstimate
from .fixed_weight import optimise
from .nonsmooth_methods import Observer
from .regularisation import Regularisation, Scales, needs_balancing, needs_scales, regularise, stated_terms


@dataclass(frozen=True)
class SolveOptions:
    """How the sources are to be found."""

    weight: float | str | Weight  # ρ itself, the name of a rule, or the result of an earlier choice
    penalty: str
    scales: Scales
    stopping: Stopping
    observer: Observer | None = None
    ranking: Ranking | None = None  # if the penalty is one that was chosen earlier
    guess_scales: bool = False  # leave open scales at their first guess, instead of choosing them from the readings

    def __post_init__(self) -> None:
        require_valid_weight(self.weight)
        require_rule_if_auto(self.penalty, self.weight)

    @property
    def provisional(self) -> "SolveOptions":
        """These options without the costly choices, for an outer iteration that is still far from its end."""
        return replace(self, penalty="l2" if self.penalty == AUTO else self.penalty, guess_scales=True)

    def leaves_choices(self, controls: Controls) -> bool:
        """Whether these options differ in effect from the provisional ones."""
        return self.penalty == AUTO or needs_scales(stated_terms(controls, self.penalty), self.scales)

    def with_kept(self, state: StageState) -> "SolveOptions":
        """Return these options with any penalty and weight that `kept_penalty` and `Weight.as_state` put in a state."""
        kept = self
        if "penalty" in state:
            kept = replace(kept, penalty=state["penalty"], ranking=Ranking.from_state(state) or self.ranking)
        kept = replace(kept, scales=Scales.from_state(state) or self.scales)
        if "weight" in state:
            rule = self.weight if isinstance(self.weight, str) else None
            kept = replace(kept, weight=Weight.from_state(state, rule))
        return kept


def kept_penalty(estimate: TikhonovEstimate) -> StageState:
    """Return the entries of a state that make later iterations keep this estimate's penalty."""
    regularisation = estimate.regularisation
    ranking = estimate.ranking.as_state() if estimate.ranking else {}
    return {"penalty": regularisation.name, **regularisation.scales.as_state(), **ranking}


def minimise(linearisation: Linearisation, options: SolveOptions, monitor: Monitor) -> TikhonovEstimate:
    terms = stated_terms(linearisation.controls, options.penalty)
    uncontested = seeks_large_field(linearisation.controls, terms)
    if uncontested:
        options = replace(options, penalty="matern")
    elif any(term.kind == AUTO for term in terms):
        ranking, weight, scales = choose_penalty(linearisation, terms, _search(options, monitor))
        penalty = str(ranking.penalties[ranking.winner])
        options = replace(options, penalty=penalty, weight=weight, scales=scales, ranking=ranking)
    options = _with_scales(linearisation, options, monitor)
    regularisation = _with_balances(linearisation, options, monitor)
    tikhonov = TikhonovProblem(linearisation, regularisation.quadratic, monitor)
    weight = settle_weight(options.weight, tikhonov, regularisation, options.stopping)
    minimum = optimise(tikhonov, regularisation, weight.value, options.stopping, options.observer)
    if uncontested:
        options = replace(options, ranking=Ranking.of_one(regularisation.name, weight.value, weight.freedom))
    return TikhonovEstimate(tikhonov, regularisation, weight, minimum, options.ranking)


def _with_scales(linearisation: Linearisation, options: SolveOptions, monitor: Monitor) -> SolveOptions:
    """The options with any scales that come from the readings, and with the weight if that was found on the way."""
    terms = stated_terms(linearisation.controls, options.penalty)
    if options.guess_scales or not needs_scales(terms, options.scales):
        return options
    scales, choice = likeliest_scales(linearisation, terms, options.scales, options.stopping, monitor)
    applies = choice and options.weight == AUTO and all(term.kind == "matern" for term in terms)
    return replace(options, scales=scales, weight=weight_of(choice, AUTO) if applies else options.weight)


def settle_penalty(linearisation: Linearisation, options: SolveOptions, monitor: Monitor) -> Regularisation:
    """Fix the scales and the balances of a penalty in which each source's kind is known."""
    return _with_balances(linearisation, _with_scales(linearisation, options, monitor), monitor)


def _with_balances(linearisation: Linearisation, options: SolveOptions, monitor: Monitor) -> Regularisation:
    terms = stated_terms(linearisation.controls, options.penalty)
    if needs_balancing(terms):
        terms = balanced(linearisation, terms, _search(options, monitor))
    return regularise(linearisation, terms, options.scales)


def _search(options: SolveOptions, monitor: Monitor) -> Search:
    rule = options.weight if isinstance(options.weight, str) else AUTO
    return Search(rule, options.scales, options.stopping, monitor)
