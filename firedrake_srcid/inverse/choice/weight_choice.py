"""Choosing the regularisation parameter ρ, which users call the weight, in J = ‖G x − d‖² + ρ · penalty(x).

`settle_weight` takes a number as it is. For a rule's name, `apply_rule` computes the curve of the misfit, the penalty
and the effective degrees of freedom against falling ρ, until the rule (`optimisation/weight_rules.py`) picks a point on
it. The curve comes from one of five places:

1. For a quadratic penalty without bounds, Lanczos gives all weights at once (`optimisation/weight_search.py`).
2. For h1 or h2 on histories (sources that vary in time only), Lanczos may run out of iterations or of weights.
   Preconditioned solves at trial weights are then interpolated (`optimisation/weight_sampling.py`).
3. For a nonsmooth penalty or bounds, solves at trial weights by the interior-point method or ADMM are interpolated too.
4. For a field that a film shows, a few preconditioned solves are extended by the symbol of GᵀG (`spectral_weight.py`).
5. For a field under `matern` with no symbols and few readings, the eigenpairs of its preconditioner give all weights.

Under `matern`, the rule "auto" maximises the marginal likelihood (`optimisation/likelihood.py`, `whittle.py`). If the
model is plainly wrong, "auto" judges only the part of the readings that a source can reach (`reachable.py`).
"""

from dataclasses import dataclass, replace
from numbers import Real

import numpy as np

from ...common.choices import RULES
from ...common.errors import InputError, require_choice
from ...common.penalty_terms import Term
from ...common.progress import Inner, StageState
from ...operators.least_squares.inversions import QuadraticInversion
from ...operators.least_squares.tikhonov import TikhonovProblem
from ...optimisation import weight_rules
from ...optimisation.likelihood import likeliest
from ...optimisation.linear_map import inner
from ...optimisation.minimum import Stopping
from ...optimisation.weight_rules import NEED_TRACES, Curve, RuleInputs, Tradeoff
from ...optimisation.weight_sampling import Trial, WeightRange, sample_weights
from ...optimisation.weight_search import Choice, choose_by_deflation, choose_weight
from ..constraints import constrained
from ..degrees_of_freedom import probed_traces, probes
from ..nonsmooth_methods import method_for
from ..regularisation import Regularisation, rule_inputs
from .open_scales import OpenScales
from .reachable import reachable_part

NOISE_SAMPLES = 2  # each of Hutchinson's probes costs as much as the data's run; two give the traces to a few per cent
TRIAL_RTOL = 1e-6  # a trial weight needs only its misfit, to well within one reading's share
TRIAL_ACCURACY = 0.03  # the same tolerance for a linear solve, in standard deviations of one reading's noise
PATIENCE = 300  # this many Lanczos iterations cost about as much as preconditioned solves along the whole curve
ABOVE = 10.0  # trials start at this multiple of the weight at which a typical source's penalty outweighs all the data
DECADES = 14  # the trial weights span this many decades, which reaches down to rounding
CLEARLY_LOWER = 10.0  # two searches can differ by less than this factor by chance, and the first is then kept
H2_DECADES = 24  # h2 needs more, since it outweighs l2 by up to the fourth power of the number of steps


@dataclass(frozen=True)
class Weight:
    """A value of the regularisation parameter, and how it was chosen."""

    value: float
    rule: str | None = None  # None if the value was given
    curve: Tradeoff | None = None  # the curve on which the rule chose
    cut_short: bool = False  # the iterations ran out before the rule was satisfied

    @property
    def freedom(self) -> float:
        """The effective degrees of freedom at this weight; 0 if the curve does not have them."""
        curve = self.curve
        return float(curve.freedom[curve.weights == self.value][0]) if isinstance(curve, Curve) else 0.0

    def as_state(self) -> StageState:
        curve = np.array([self.curve.weights, self.curve.misfit, self.curve.penalty] if self.curve else [])
        return {"weight": self.value, "curve": curve, "cut_short": self.cut_short}

    @classmethod
    def from_state(cls, state: StageState, rule: str | None) -> "Weight":
        curve = Tradeoff(*state["curve"]) if len(state["curve"]) else None
        return cls(state["weight"], rule, curve, state["cut_short"])


def settle_weight(
    weight: float | str | Weight, tikhonov: TikhonovProblem, regularisation: Regularisation, stopping: Stopping
) -> Weight:
    """Return the weight that was given or chosen earlier, or else the one that the named rule chooses."""
    if isinstance(weight, Weight):
        return weight
    if isinstance(weight, str):
        return weight_of(apply_rule(weight, tikhonov, regularisation, stopping), weight)
    if weight == 0 and regularisation.constrained:
        raise InputError("tgv, tv, l1 and bounds need a weight above 0.")
    return Weight(float(weight))


def require_valid_weight(weight: float | str | Weight) -> None:
    if isinstance(weight, str):
        require_choice(weight, RULES, "rule for the weight")
    elif not isinstance(weight, Weight) and not (isinstance(weight, Real) and 0 <= weight < np.inf):
        raise InputError(f"the weight must be a rule's name or a number that is not negative, not {weight!r}.")


def weight_of(choice: Choice | None, rule: str) -> Weight:
    return Weight(choice.weight, rule, choice.curve, choice.cut_short) if choice else Weight(1.0, rule)


def apply_rule(
    rule: str, tikhonov: TikhonovProblem, regularisation: Regularisation, stopping: Stopping
) -> Choice | None:
    """Run the named rule on this problem's curve.

    Return None if G*d = 0. The prior then explains all that the sources could, so that every weight is as good.
    """
    linearisation = tikhonov.linearisation
    if rule == "discrepancy" and tikhonov.readings.noise is None:
        raise InputError("the discrepancy principle needs the noise, and the readings are too few to estimate it.")
    inputs = rule_inputs(linearisation, regularisation)
    by_likelihood = rule == "auto" and regularisation.is_matern and not inputs.numbers
    # Bounds are left out of the likelihood, which is that of the Gaussian prior alone.
    search = _Search(regularisation, inputs, stopping, by_likelihood or not regularisation.constrained)
    decide = likeliest if by_likelihood else weight_rules.RULES[rule]
    if search.is_linear and (symbols := linearisation.symbols):
        from .spectral_weight import choose_by_symbols  # slow to import
        from .whittle import by_whittle

        if not linearisation.sources_can_explain:
            return None
        if by_likelihood:
            terms = [Term("matern", balance) for balance in regularisation.balances.tolist()]
            none_open = OpenScales(linearisation, terms, regularisation.scales)
            return by_whittle(none_open, symbols, stopping.max_iterations, tikhonov.monitor)[1]
        return choose_by_symbols(decide, tikhonov, symbols, inputs, stopping.max_iterations)
    choice = search.run(decide, tikhonov, rule in NEED_TRACES)
    if not choice or rule != "auto" or inputs.numbers:
        return choice
    return _within_reach(choice, tikhonov, search)


@dataclass(frozen=True)
class _Search:
    """Runs a rule on the curve of a problem without symbols. One that `is_linear` is solved without constraints."""

    regularisation: Regularisation
    inputs: RuleInputs
    stopping: Stopping
    is_linear: bool

    def run(self, rule: weight_rules.Rule, tikhonov: TikhonovProblem, needs_traces: bool = True) -> Choice | None:
        data = tikhonov.linearisation.data
        linear_map = tikhonov.fastest.smallest
        descent = linear_map.adjoint(data)
        if not (square := inner(linear_map, descent, descent)):
            return None
        if not self.is_linear:
            return _by_constrained_trials(rule, tikhonov, self.regularisation, self.inputs, self.stopping)
        if tikhonov.deflates:
            return choose_by_deflation(rule, tikhonov.deflation, data, self.inputs, tikhonov.monitor)
        can_sample = tikhonov.can_precondition and not tikhonov.penalty.is_l2
        most = min(self.stopping.max_iterations, PATIENCE) if can_sample else self.stopping.max_iterations
        noises = probes(tikhonov.readings, NOISE_SAMPLES if needs_traces else 0)
        choice = choose_weight(rule, linear_map, data, self.inputs, noises, most, tikhonov.monitor)
        if can_sample and (choice.cut_short or choice.at_floor):
            span = _weight_range(tikhonov, square / float(data @ data))
            return _by_linear_trials(rule, tikhonov, span, self.inputs, self.stopping)
        return choice


def _within_reach(first: Choice, tikhonov: TikhonovProblem, search: _Search) -> Choice:
    """Choose again on the reachable part of the readings, if the model's error may have misled the first choice."""
    linearisation = tikhonov.linearisation
    part = reachable_part(linearisation, float(first.curve.misfit[first.index]), tikhonov.monitor)
    if part is None:
        return first
    reduced = TikhonovProblem(linearisation.with_data(part.data), tikhonov.penalty, Inner(tikhonov.monitor))
    second = search.run(part.likeliest if search.regularisation.is_matern else part.robust_gcv, reduced)
    if second is None or second.weight * CLEARLY_LOWER > first.weight:
        return first
    second = replace(second, curve=replace(second.curve, misfit=second.curve.misfit + part.unreachable))
    return second if part.is_clearly_better(second, first, linearisation.readings.count) else first


def _weight_range(tikhonov: TikhonovProblem, scale: float) -> WeightRange:
    data = tikhonov.linearisation.data
    return WeightRange(ABOVE * scale, H2_DECADES if tikhonov.penalty.is_stiff else DECADES, float(data @ data))


def _by_linear_trials(
    rule: weight_rules.Rule, tikhonov: TikhonovProblem, span: WeightRange, inputs: RuleInputs, stopping: Stopping
) -> Choice:
    """Run the rule on a curve from preconditioned linear solves: one for the data and one for each probe, per trial."""
    nodal = tikhonov.fastest
    data = tikhonov.linearisation.data
    monitor = tikhonov.monitor
    noises = probes(tikhonov.readings, NOISE_SAMPLES)
    converged = []
    deviation = np.sqrt(inputs.variance or TRIAL_RTOL**2 * span.data_square / inputs.count)

    def trial(weight: float) -> Trial:
        inversion = QuadraticInversion(tikhonov, weight)

        def solved(given: np.ndarray, deviation: float) -> np.ndarray:
            found = inversion.solve(given, None, TRIAL_ACCURACY * deviation, stopping.max_iterations)
            converged.append(found.converged)
            return found.x

        x = solved(data, deviation)
        of_unit_noise = np.sqrt(tikhonov.readings.density)
        traces = probed_traces(lambda noise: nodal.forward(solved(noise, of_unit_noise)), noises, inputs.count)
        return Trial(float(np.sum((nodal.forward(x) - data) ** 2)), nodal.penalty.value(x), *traces)

    choice = sample_weights(rule, trial, span, inputs, monitor.state("trial weights"), monitor)
    return replace(choice, cut_short=not all(converged))


def _by_constrained_trials(
    rule: weight_rules.Rule,
    tikhonov: TikhonovProblem,
    regularisation: Regularisation,
    inputs: RuleInputs,
    stopping: Stopping,
) -> Choice:
    """Run the rule on a curve from loosely converged solves with the nonsmooth penalty or the bounds."""
    problem = constrained(tikhonov.linearisation.by_fastest_method(), regularisation)
    monitor = tikhonov.monitor
    method = method_for(tikhonov, problem)
    state = monitor.state("trial")
    loose = trial_stopping(stopping)

    def trial(weight: float) -> Trial:
        x = method.minimise(weight, loose, state).minimiser
        misfit = float(np.sum((problem.fastest.forward(x) - problem.data) ** 2))
        traces = method.traces(weight, loose, state)
        method.loosen(state)
        return Trial(misfit, problem.penalty(x), *traces)

    span = _weight_range(tikhonov, float(problem.data @ problem.data) / problem.typical_penalty)
    return sample_weights(rule, trial, span, inputs, monitor.state("trial weights"), monitor)


def trial_stopping(stopping: Stopping) -> Stopping:
    return replace(stopping, rtol=max(stopping.rtol, TRIAL_RTOL))
