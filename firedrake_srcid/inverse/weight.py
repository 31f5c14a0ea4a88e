"""The weight: as it was given, or as a rule chooses it."""

from dataclasses import dataclass, replace
from numbers import Real

import numpy as np

from ..choices import RULES
from ..errors import InputError, require_choice
from ..linearised.least_squares import LeastSquares
from ..solvers.interior_point import Constrained, interior_point
from ..solvers.linear_map import inner
from ..solvers.matching import match_misfit
from ..solvers.minimum import Stopping
from ..solvers.rules import NEED_TRACES, Context, Tradeoff
from ..solvers.search import Choice, choose_weight

NOISE_SAMPLES = 2  # each costs as much as the data's own run, and two give the traces to a few per cent
TRIAL_RTOL = 1e-4  # a trial weight needs only its misfit, to a few digits


@dataclass(frozen=True)
class Weight:
    value: float
    quadratic: float  # of the quadratic penalty; for tv and l1, of the l2 penalty that smooths about as much
    rule: str | None = None
    curve: Tradeoff | None = None  # what the rule saw
    cut_short: bool = False  # the iterations ran out before the rule was satisfied


def require_valid_weight(weight: float | str | Weight, constrained: bool) -> None:
    if isinstance(weight, Weight):
        return
    if isinstance(weight, str):
        require_choice(weight, RULES, "rule for the weight")
    elif not (isinstance(weight, Real) and 0 <= weight < np.inf):
        raise InputError(f"the weight must be a rule's name or a number that is not negative, not {weight!r}.")
    elif weight == 0 and constrained:
        raise InputError("tv, l1 and bounds need a weight above 0.")


def settle_weight(
    weight: float | str | Weight, least_squares: LeastSquares, rough: Constrained | None, stopping: Stopping
) -> Weight:
    """`rough` is the problem under tv or l1, if that is the one to be solved."""
    if isinstance(weight, Weight):
        return weight
    if not isinstance(weight, str):
        return Weight(float(weight), float(weight))
    choice = _choose(weight, least_squares, stopping)
    if choice is None:
        return Weight(1.0, 1.0, weight)
    chosen = Weight(choice.weight, choice.weight, weight, choice.curve, choice.cut_short)
    if rough is None:
        return chosen
    monitor, loose = least_squares.monitor, replace(stopping, rtol=max(stopping.rtol, TRIAL_RTOL))

    def minimiser(trial: float, number: int) -> np.ndarray:
        return interior_point(rough, trial, loose, monitor.state(f"interior point {number}"), monitor).minimiser

    value, curve = match_misfit(rough, choice, least_squares.observation.count, minimiser)
    return replace(chosen, value=value, curve=curve)


def _choose(rule: str, least_squares: LeastSquares, stopping: Stopping) -> Choice | None:
    """None if the prior already explains all that the sources could, so that every weight is as good."""
    observation, data = least_squares.observation, least_squares.linearisation.data
    if rule == "discrepancy" and observation.noise is None:
        raise InputError("the discrepancy principle needs the noise, and the readings are too few to estimate it.")
    linear_map = least_squares.cheapest.smallest
    descent = linear_map.adjoint(data)
    if not inner(linear_map, descent, descent):
        return None
    variance = None if observation.noise is None else observation.noise**2 * observation.density
    context = Context(
        observation.count,
        variance,
        floor=variance if variance and observation.noise_given else observation.rounding**2 * observation.density,
        plain=least_squares.penalty.plain,
        histories=all(space.uniform for space in least_squares.unknowns.spaces),
    )
    random = np.random.default_rng(1)
    noises = [observation.unit_noise(random) for _ in range(NOISE_SAMPLES if rule in NEED_TRACES else 0)]
    return choose_weight(rule, linear_map, data, context, noises, stopping.max_iterations, least_squares.monitor)
