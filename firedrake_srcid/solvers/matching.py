"""The weight of a rough penalty: that which fits the data as closely as the rule found right for l2."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .interior_point import Constrained
from .rules import Tradeoff
from .search import Choice

MOST_TRIALS = 10
CLOSE_ENOUGH = 1.5  # the ratio of two weights whose answers hardly differ
STALLED = 0.1  # of one reading's share of the misfit: a decade that changes it less has changed nothing


class Trial(NamedTuple):
    weight: float
    misfit: float
    penalty: float


def _target(choice: Choice, count: float) -> float:
    """At its best, a rough solution has about half the degrees of freedom of a smooth one, and leaves more noise."""
    spare_readings = max(count - choice.curve.freedom[choice.index] / 2, count / 2, 1.0)
    return float(choice.curve.misfit[choice.index]) * count / spare_readings


def match_misfit(
    problem: Constrained, choice: Choice, count: float, minimiser: Callable[[float, int], np.ndarray]
) -> tuple[float, Tradeoff]:
    """Bracket the misfit by decades, then halve the bracket in the logarithm of the weight.

    `count` is the number of readings, and `minimiser` takes a weight and the number of its trial.
    """
    target = _target(choice, count)
    # The first trial makes the penalty's term about as large as the l2 one was.
    weight = choice.weight * float(choice.curve.penalty[choice.index] / (problem.measures @ problem.amplitudes))
    trials: list[Trial] = []
    low = high = None
    for number in range(MOST_TRIALS):
        x = minimiser(weight, number)
        misfit = float(np.sum((problem.linear_map.forward(x) - problem.data) ** 2))
        if trials and None in (low, high) and abs(misfit - trials[-1].misfit) < STALLED * target / count:
            break  # bounds forbid a closer fit, or the solution is already as plain as it can be
        trials.append(Trial(weight, misfit, problem.penalty(x)))
        low, high = (weight, high) if misfit <= target else (low, weight)
        if low and high:
            if high < CLOSE_ENOUGH * low:
                break
            weight = np.sqrt(low * high)
        else:
            weight = 10 * weight if low else weight / 10
    trials.sort(key=lambda trial: -trial.weight)
    if all(trial.misfit > target for trial in trials):  # take the largest that is within chance of the best
        target = trials[-1].misfit * (1 + np.sqrt(2 / count))
    best = next(trial for trial in trials if trial.misfit <= target)
    return float(best.weight), Tradeoff(*np.array(trials).T)
