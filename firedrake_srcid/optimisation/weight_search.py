"""Runs a parameter choice rule on the curve that Lanczos gives for a quadratic penalty.

One Lanczos run starts from the data, and gives the misfit and the penalty. Others start from samples of noise, and give
Hutchinson's estimates of the traces. The quadrature converges at large weights first, so the runs grow, and the rule is
shown the accurate part of the curve, only until the rule has decided. Where a `Deflation` is kept
anyway, its eigenpairs give the curve instead.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..common.progress import Monitor
from .deflation import Deflation
from .lanczos import PER_DECADE, Lanczos, weight_grid
from .linear_map import LinearMap
from .weight_rules import NEAR, Curve, Rule, RuleInputs

EXACT_FIT = 1e-10  # below this share of the data's squared norm, the optimiser's tolerance decides the answer
# The quadrature's error, counted in readings, may be this share of the effective degrees of freedom.
ACCURACY = 0.05  # if the traces are estimated from noise
ROUGH_ACCURACY = 0.3  # if they are not
ASK_EVERY = PER_DECADE // 12  # new weights between calls of the rule, which can cost more than an iteration
ROUNDING_DECADES = 13  # this far below the greatest eigenvalue, the others still have two digits
MOST_FREEDOM = 0.9  # a rough tr S is kept below this share of the readings, since GCV has a pole at all of them


@dataclass(frozen=True)
class Choice:
    """The point of a curve that a rule has chosen."""

    curve: Curve
    index: int
    cut_short: bool  # the iterations ran out before the rule was satisfied
    at_floor: bool = False  # the curve reached the smallest weight of the grid

    @property
    def weight(self) -> float:
        return float(self.curve.weights[self.index])


def _leading(accurate: np.ndarray) -> int:
    """How many entries at the start are true."""
    return len(accurate) if accurate.all() else int(np.argmin(accurate))


def choose_weight(
    rule: Rule,
    linear_map: LinearMap,
    data: np.ndarray,
    inputs: RuleInputs,
    noises: Sequence[np.ndarray],
    max_iterations: int,
    monitor: Monitor,
) -> Choice:
    """Extend the least accurate Lanczos run until the rule decides. `noises` are unit noise samples for the traces."""
    of_data = Lanczos(linear_map, data, monitor.state("lanczos data"))
    of_noise = [
        Lanczos(linear_map, noise, monitor.state(f"lanczos probe {index}"), of_data.weights)
        for index, noise in enumerate(noises)
    ]
    runs = [of_data, *of_noise]
    accuracy = ACCURACY if of_noise else ROUGH_ACCURACY
    seen = 0
    while True:
        allowed = accuracy * np.maximum(of_data.ritz_freedom, 1.0) / inputs.count
        reaches = [_leading(run.error <= allowed * run.residual) for run in runs]
        known = min(reaches)
        lagging = runs[int(np.argmin(reaches))]
        useful = min(_leading(of_data.residual > EXACT_FIT * of_data.size) + 1, len(of_data.weights))
        spent = lagging.iterations >= max_iterations
        complete = known >= useful or spent
        if known >= seen + ASK_EVERY or complete:
            seen = known
            curve = _curve(of_data, of_noise, inputs, max(min(known, useful), 1), complete)
            index = rule(curve, inputs)
            if index is not None:
                return Choice(curve, index, spent and known < useful, known >= len(of_data.weights))
        lagging.extend()
        monitor.report("Choosing the weight", of_data.iterations)


def _curve(of_data: Lanczos, of_noise: Sequence[Lanczos], inputs: RuleInputs, count: int, complete: bool) -> Curve:
    """The curve at the first `count` weights."""
    weights = of_data.weights[:count]
    misfit = of_data.residual[:count]
    penalty = np.maximum(of_data.left_over[:count] - misfit, 0.0) / weights
    if not of_noise:  # the Ritz values give a rough count for both traces, which is enough for a guard
        freedom = np.minimum(of_data.ritz_freedom[:count], MOST_FREEDOM * inputs.count)
        return Curve(weights, misfit, penalty, freedom, freedom, complete)
    scale = inputs.count / sum(run.size for run in of_noise)
    left_over = scale * np.sum([run.left_over[:count] for run in of_noise], axis=0)  # trace (1 − S)
    unfitted = scale * np.sum([run.residual[:count] for run in of_noise], axis=0)  # trace (1 − S)²
    freedom = inputs.count - left_over
    squared_freedom = inputs.count - 2 * left_over + unfitted
    return Curve(weights, misfit, penalty, freedom, squared_freedom, complete)


def spectral_curve(
    weights: np.ndarray, eigenvalues: np.ndarray, components: np.ndarray, rest: float, complete: bool
) -> Curve:
    """The curve from K's eigenvalues and the data's components along their vectors. `rest` is the misfit beyond."""
    shares = eigenvalues / np.add.outer(weights, eigenvalues)
    left = weights[:, None] / np.add.outer(weights, eigenvalues)
    squares = components**2
    penalty = (shares * left) @ squares / weights
    return Curve(weights, rest + left**2 @ squares, penalty, shares.sum(axis=1), (shares**2).sum(axis=1), complete)


def choose_by_deflation(
    rule: Rule, deflation: Deflation, data: np.ndarray, inputs: RuleInputs, monitor: Monitor
) -> Choice:
    """Grow the deflation's basis until the rule decides on the weights that outweigh what is left of K.

    The traces are then exact, and the basis goes on to precondition the solves at the chosen weight.
    """
    shift = float(np.finfo(float).max)
    while True:
        deflation.grow(shift)
        eigenvalues, directions = deflation.eigenpairs()
        components = directions @ data
        weights = weight_grid(eigenvalues[-1], ROUNDING_DECADES)
        known = max(_leading(weights >= deflation.remaining_eigenvalue), 1)
        rest = float(np.sum((data - components @ directions) ** 2))
        curve = spectral_curve(weights[:known], eigenvalues, components, rest, complete=False)
        useful = min(_leading(curve.misfit > EXACT_FIT * (data @ data)) + 1, len(weights))
        complete = known >= useful or deflation.is_full
        curve = spectral_curve(weights[: min(known, useful)], eigenvalues, components, rest, complete)
        if (index := rule(curve, inputs)) is not None:
            return Choice(curve, index, cut_short=deflation.is_full and known < useful and index >= known - NEAR)
        shift = min(shift / 2, deflation.remaining_eigenvalue)
        monitor.report("Choosing the weight", deflation.rank)
