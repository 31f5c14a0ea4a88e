"""The statistical model behind the bands: the noise's covariance, the prior's variance, and the regularisation bias.

`stated_assumptions` gives the textbook model: white noise of variance s², and the prior s² (ρR)⁻¹, where ρ is the
regularisation parameter (the weight). `assumptions_from_fit` widens it by what the fit shows. The noise then includes
whatever the residual has beyond it, and the bias ρ (G*G + ρ)⁻¹ x is evaluated for a source x like the answer.
"""

from dataclasses import dataclass

import numpy as np

from ..inverse.estimate import TikhonovEstimate
from ..inverse.projected_sensitivities import SLACK, explained
from ..observations.correlation import Noise, noise_shown_by
from .error_budget import ErrorBudget
from .staircasing import unseen_stairs

ACCURACY = 1e-3  # bounds the error of each solve, in posterior standard deviations; a looser one shows in the bands
ROUGH_ACCURACY = 0.3  # the same for a rough posterior. Few quantities come near that bound, and it has few samples.
MOST_ITERATIONS = 5000  # of each solve for a bias
PROBES = 4  # random data vectors; this many give a mean over directions to some tens of per cent
PROBE_ACCURACY = 1e-3  # the relative accuracy of the solve for each of them
PLAUSIBLE = 3.0  # a known cause may explain a part of the residual by up to this many of its standard deviations
NEGLIGIBLE = 1e-3  # a change below this share of the residual explains none of it, and its shape may be only rounding
VISIBLE = 2.0  # standard deviations of the noise by which a source must move the readings to be seen at all


@dataclass(frozen=True)
class PosteriorAssumptions:
    """What the bands assume of the noise and of the true source."""

    noise: Noise
    prior_variance: float  # s², where the prior's covariance is s² (ρR)⁻¹
    biases: list[np.ndarray]  # for each source, the regularisation bias of a source like the answer
    least_deviations: np.ndarray  # lower limits on the deviations, where the readings miss a source or its staircasing


def solve_accuracy(estimate: TikhonovEstimate) -> float:
    return ROUGH_ACCURACY if estimate.rough else ACCURACY


def stated_assumptions(estimate: TikhonovEstimate) -> PosteriorAssumptions:
    """White noise of the given or estimated size, and the prior that it and the weight imply."""
    readings = estimate.tikhonov.readings
    variance = readings.noise_variance
    white = Noise(np.full(len(readings.data), variance), [])
    return PosteriorAssumptions(white, variance, [], np.zeros(estimate.tikhonov.controls.size))


def assumptions_from_fit(estimate: TikhonovEstimate, error_budget: ErrorBudget) -> PosteriorAssumptions:
    """The noise that the residual shows, a prior that matches it, and the bias of sources like the answer."""
    tikhonov = estimate.tikhonov
    controls = tikhonov.controls
    found = controls.split(estimate.minimum.minimiser - tikhonov.prior)
    biases, least_deviations = zip(
        *(_bias_and_least_deviations(estimate, index, rows) for index, rows in enumerate(found))
    )
    known = [*error_budget.effects_on_residual(), *map(tikhonov.fastest.forward, biases)]
    noise = _unexplained_noise(error_budget, np.array(known)).spread_evenly()
    variance = stated_assumptions(estimate).prior_variance
    if noise.excess:
        variance = max(variance, _variance_where_fitted(estimate, noise))
    return PosteriorAssumptions(noise, variance, list(biases), controls.join(least_deviations))


def _unexplained_noise(error_budget: ErrorBudget, known: np.ndarray) -> Noise:
    """The noise that the residual shows once the known causes are taken out of it, since the bands count those already.

    Each row of `known` is the change of the residual that one standard deviation of a cause makes.
    """
    answer = error_budget.answer
    known = known[np.linalg.norm(known, axis=1) > NEGLIGIBLE * np.linalg.norm(answer.residual)]
    amounts = np.clip(np.linalg.lstsq(known.T, answer.residual, rcond=None)[0], -PLAUSIBLE, PLAUSIBLE)
    return noise_shown_by(answer.residual - amounts @ known, answer.problem.readings, error_budget.fitted_directions)


def _variance_where_fitted(estimate: TikhonovEstimate, noise: Noise) -> float:
    """The noise's mean variance in the directions of the data that the sources fit, by random probing.

    The regularisation parameter is the ratio of this variance to the prior's, so this is what scales the prior.
    """
    random = np.random.default_rng(4)
    size = len(noise.variances)
    draws = random.standard_normal((1 if estimate.rough else PROBES, size))  # a large fit has many directions
    followed = draws - explained(estimate, draws, 1.0, PROBE_ACCURACY)[1]
    return float(np.trace(noise.covariance(followed)) / (np.sum(followed**2) or 1.0))


def _regularisation_bias(estimate: TikhonovEstimate, x: np.ndarray, share: float = 1.0) -> np.ndarray:
    """The regularisation bias ρ (G*G + ρ)⁻¹ x: the part of x that an inversion of its exact readings does not recover.

    ρ is this `share` of the estimate's regularisation parameter.
    """
    readings = estimate.tikhonov.readings
    tolerance = solve_accuracy(estimate) * (readings.noise or 0.0) * np.sqrt(readings.density)
    return estimate.inversion(share).solve(None, x, tolerance, MOST_ITERATIONS).x


def _bias_and_least_deviations(
    estimate: TikhonovEstimate, index: int, rows: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For one source with the values `rows`: its regularisation bias, and a lower limit on each value's deviation.

    `unseen` is the share of a constant source that the inversion loses at each value: 0 where the readings show the
    source, and 1 where they do not. The lower limit is that share of the answer's RMS size.

    The prior lets errors at neighbouring times cancel, but a true source goes on where the sensors lose sight of it.
    So the bias is that of the answer continued into the unseen part, at the `level` that it has at the edge of it.
    """
    controls = estimate.tikhonov.controls
    space = controls.spaces[index]
    size = np.sqrt(space.inner(rows, rows) / space.measure)
    if not size:
        return np.zeros(controls.size), rows
    # A nonsmooth penalty or a bound releases a source that the readings show, so its Gaussian is weakened here.
    share = 1.0 if estimate.is_gaussian else SLACK
    unseen = np.clip(
        controls.split(_regularisation_bias(estimate, controls.only(index, size), share))[index] / size, 0, 1
    )
    edge = unseen**2 * (1 - unseen)
    level = space.total(float(np.sum(edge * rows))) / (space.total(float(np.sum(edge * (1 - unseen)))) or np.inf)
    on_bounds = controls.bounded and not estimate.is_gaussian
    shrinking = 0.0 if on_bounds else rows  # a bound's Gaussian would pull the answer to zero, not to the bound
    least_deviations = size * unseen
    if space.uniform and estimate.regularisation.kinds[index] == "tv":
        least_deviations = np.maximum(least_deviations, unseen_stairs(estimate, index, rows))
    return _regularisation_bias(estimate, controls.only(index, shrinking + level * unseen)), least_deviations


def undetermined_since(estimate: TikhonovEstimate, noise: Noise) -> dict[str, float | None]:
    """For each source, the time from which the readings no longer show it; None if they show it to the end.

    A source of the answer's RMS size is switched on for the last steps only. Doubling and bisection find the most
    steps for which its effect on the readings stays hidden in the noise.
    """
    tikhonov = estimate.tikhonov
    found = {}
    controls = tikhonov.controls
    for index, (space, rows) in enumerate(zip(controls.spaces, controls.split(estimate.minimum.minimiser))):
        size = np.sqrt(space.inner(rows, rows) / space.measure)
        hidden = 0
        shown = space.rows
        while shown - hidden > 1 + hidden // 10:  # both are numbers of steps, counted from the end
            steps = min(max(2 * hidden, 1), (hidden + shown) // 2)
            effect = tikhonov.fastest.forward(
                controls.only(index, size * (np.arange(space.rows) >= space.rows - steps)[:, None])
            )
            visible = (effect @ effect) ** 2 > VISIBLE**2 * noise.covariance(effect[None]).item()
            hidden, shown = (hidden, steps) if visible else (steps, shown)
        found[space.source.name] = float(space.time.levels[-1 - hidden]) if hidden else None
    return found
