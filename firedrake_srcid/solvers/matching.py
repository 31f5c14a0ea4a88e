"""The weight of a rough penalty: that which fits the data as closely as the rule found right for l2."""

from collections.abc import Callable

import numpy as np

from .conjugate_gradient import Minimum
from .interior_point import Constrained
from .rules import Tradeoff
from .search import Choice

MOST_TRIALS = 10


def match_misfit(
    problem: Constrained, choice: Choice, count: float, run: Callable[[float, str], Minimum]
) -> tuple[float, Tradeoff]:
    """Bracket the misfit by decades, then halve the bracket in the logarithm of the weight."""
    curve, index = choice.curve, choice.index
    target = float(curve.misfit[index])
    # At its best, a rough solution has fewer degrees of freedom than a smooth one, and leaves more noise unfitted.
    target *= min(count / max(count - 0.5 * curve.freedom[index], 1.0), 2.0)
    # The first trial makes the penalty's term about as large as the l2 one was.
    weight = choice.weight * float(curve.penalty[index] / (problem.measures @ problem.amplitudes))
    trials: list[tuple[float, float, float]] = []
    low = high = None
    for trial in range(MOST_TRIALS):
        found = run(weight, f"interior point {trial}")
        misfit = float(np.sum((problem.system.forward(found.x) - problem.data) ** 2))
        stalled = trials and None in (low, high) and abs(misfit - trials[-1][1]) < 0.1 * target / count
        if stalled:  # bounds forbid a closer fit, or the solution is already as plain as it can be
            break
        trials.append((weight, misfit, problem.penalty(found.x)))
        low, high = (weight, high) if misfit <= target else (low, weight)
        if low and high and high < 1.5 * low:
            break
        weight = np.sqrt(low * high) if low and high else 10 * weight if low else weight / 10
    trials.sort(key=lambda trial: -trial[0])
    best = next((trial for trial in trials if trial[1] <= target), None)
    # If no weight fits closely enough, take the largest that is nearly as good as the best.
    best = best or next(trial for trial in trials if trial[1] <= trials[-1][1] * (1 + np.sqrt(2 / count)))
    return float(best[0]), Tradeoff(*np.array(trials).T)
