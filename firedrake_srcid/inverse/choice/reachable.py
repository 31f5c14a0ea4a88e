"""The part of the readings that a source can reach, for choosing the weight when the model is wrong.

Several sensors can disagree with a model in ways that no source could explain. That misfit is the same at every weight.
A rule that takes it for noise smooths away what all the sensors show. So where the residual is far above the noise, the
readings are fitted with hardly any penalty, and the rule is run again on that fit, which has fewer degrees of freedom
than the readings and none of their disagreement.
"""

from dataclasses import dataclass, replace
from weakref import WeakKeyDictionary

import numpy as np

from ...common.cost_model import affordable_applications
from ...common.penalty_terms import Term
from ...common.progress import Inner, Monitor
from ...operators.least_squares.gathered import GatheredMap
from ...operators.least_squares.inversions import QuadraticInversion
from ...operators.least_squares.linearisation import Linearisation
from ...operators.least_squares.tikhonov import TikhonovProblem
from ...optimisation.likelihood import likeliest
from ...optimisation.weight_rules import FAR, HOPELESS, Curve, RuleInputs, robust_gcv_score
from ...optimisation.weight_search import Choice
from ..degrees_of_freedom import PROBE_RTOL, PROBES, probed_traces, probes
from ..regularisation import Scales, regularise

MOSTLY = 0.5  # unless at least this share of the misfit is out of reach, it cannot have misled the rule much
MOST_FREEDOM = 0.8  # of the directions within reach. Nearer to all, the score has its pole and the fit its own bias.
# The factors by which the penalty grows if a smaller weight restores detail. With less, the larger weight had lost
# little; with more, the fit has passed the L-curve's corner. They are empirical, from slabs with a wrong conductivity
# and with sensors that disagree.
RESTORING = 1.2, 30.0
SIGNIFICANT = 3.0  # standard deviations of a χ² variable; chance exceeds this about once in a hundred times
FIT_ACCURACY = 0.01  # of that fit, in standard deviations of the residual


@dataclass(frozen=True)
class Reachable:
    """The nearly unpenalised fit, which takes the place of the `data`, and what it leaves out."""

    data: np.ndarray
    count: float  # the number of directions within reach
    unreachable: float  # the misfit of that fit

    def robust_gcv(self, curve: Curve, _: RuleInputs) -> int | None:
        """The rule that minimises the robust GCV score of `count` readings, whose noise is not known."""
        usable = curve.freedom <= MOST_FREEDOM * self.count
        scores = robust_gcv_score(curve.misfit, curve.freedom, curve.squared_freedom, self.count)
        best = int(np.argmin(np.where(usable, scores, np.inf)))
        passed = not usable.all() or len(scores) > max(best, curve.lead) + FAR
        return best if passed or curve.complete else None

    def likeliest(self, curve: Curve, inputs: RuleInputs) -> int | None:
        """The rule that maximises their likelihood."""
        return likeliest(curve, replace(inputs, count=self.count))

    def is_clearly_better(self, closer: Choice, smoother: Choice, readings: float) -> bool:
        """Whether the `closer` of two fits to this many `readings` follows more than the model's error.

        That error is not all out of reach, so a closer fit can be worse. Either of two signs is enough. One is that the
        penalty grows as it does when smoothed detail comes back. The other is an F-test: each degree of freedom that is
        added removes more misfit than there is in each direction out of reach.
        """
        growth = closer.curve.penalty[closer.index] / smoother.curve.penalty[smoother.index]
        if RESTORING[0] < growth < RESTORING[1]:
            return True
        added = closer.curve.freedom[closer.index] - smoother.curve.freedom[smoother.index]
        removed = smoother.curve.misfit[smoother.index] - closer.curve.misfit[closer.index]
        by_chance = added + SIGNIFICANT * np.sqrt(2 * max(added, 1.0))
        return bool(removed * (readings - self.count) > by_chance * self.unreachable)


_found: WeakKeyDictionary[GatheredMap, Reachable | None] = WeakKeyDictionary()  # all trials of a problem share its map


def reachable_part(linearisation: Linearisation, misfit: float, monitor: Monitor) -> Reachable | None:
    """The reachable part, if a fit with this misfit is far above the noise and mostly out of reach; otherwise None."""
    readings = linearisation.readings
    if not readings.noise or misfit <= HOPELESS * readings.count * readings.noise_variance:
        return None
    if linearisation.gathered not in _found:
        _found[linearisation.gathered] = _fitted(linearisation, monitor)
    found = _found[linearisation.gathered]
    return found if found and MOSTLY * misfit <= found.unreachable <= misfit else None


def _fitted(linearisation: Linearisation, monitor: Monitor) -> Reachable | None:
    """Fit the readings under l2 at a tiny weight. The result is None if the cost model does not allow that."""
    controls = linearisation.controls
    readings = linearisation.readings
    data = linearisation.data
    penalty = regularise(linearisation, [Term("l2")] * len(controls.spaces), Scales()).quadratic
    tikhonov = TikhonovProblem(linearisation, penalty, Inner(monitor))
    gradient = linearisation.data_gradient
    variance = HOPELESS * readings.noise_variance  # the residual's is at least this
    square = (data @ data) ** 2 / controls.dot(gradient, penalty.solve(gradient))  # about the answer's ‖x‖², or less
    # At this weight, a direction is fitted if the whole answer, put into it, would show above such a residual.
    inversion = QuadraticInversion(tikhonov, variance / square)
    most_iterations = affordable_applications(inversion.seconds) // (1 + PROBES)
    converged = []

    def fitted(given: np.ndarray, tolerance: float = PROBE_RTOL * np.sqrt(readings.density)) -> np.ndarray:
        solved = inversion.solve(given, None, tolerance, most_iterations)
        converged.append(solved.converged)
        return tikhonov.fastest.forward(solved.x)

    fit = fitted(data, FIT_ACCURACY * np.sqrt(variance))
    if not converged[0]:
        return None
    count = probed_traces(fitted, probes(readings), readings.count)[0]
    return Reachable(fit, count, float(np.sum((data - fit) ** 2))) if all(converged) else None
