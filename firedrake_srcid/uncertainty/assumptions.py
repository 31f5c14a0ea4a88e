"""What the bands take the noise and the true source to be like. Both come from what the fit shows."""

from dataclasses import dataclass

import numpy as np

from ..inverse.estimate import TikhonovEstimate
from ..inverse.projected_sensitivities import SLACK, explained
from ..observations.correlation import Noise, noise_shown_by
from .error_budget import ErrorBudget
from .staircasing import unseen_stairs

ACCURACY = 1e-3  # bounds the error of each solve, in posterior standard deviations; a looser one shows in the bands
MOST_ITERATIONS = 5000
# random readings, which give a mean over directions to some tens of per cent
PROBES = 4
PROBE_ACCURACY = 1e-3
PLAUSIBLE = 3.0  # standard deviations of a known cause that may explain a part of the residual
NEGLIGIBLE = 1e-3  # of the residual: so small a change explains none of it, and its shape may be only rounding
VISIBLE = 2.0  # standard deviations of the noise by which a source must move the readings to be seen at all


@dataclass(frozen=True)
class PosteriorAssumptions:
    noise: Noise
    prior_variance: float  # the prior has the covariance of this times (ρR)⁻¹
    biases: list[np.ndarray]  # for each source: what the penalty takes from one like the answer
    open_values: np.ndarray  # the least deviations, where the readings do not show a source, or the shape of its stairs


def stated_assumptions(estimate: TikhonovEstimate) -> PosteriorAssumptions:
    """White noise of the given or estimated size, and the prior that it and the weight imply."""
    readings = estimate.tikhonov.readings
    variance = readings.noise_variance
    white = Noise(np.full(len(readings.data), variance), [])
    return PosteriorAssumptions(white, variance, [], np.zeros(estimate.tikhonov.controls.size))


def assumptions_from_fit(estimate: TikhonovEstimate, error_budget: ErrorBudget) -> PosteriorAssumptions:
    tikhonov = estimate.tikhonov
    controls = tikhonov.controls
    found = controls.split(estimate.minimum.minimiser - tikhonov.prior)
    biases, open_values = zip(*(_unseen(estimate, index, rows) for index, rows in enumerate(found)))
    known = [*error_budget.effects_on_residual(), *map(tikhonov.fastest.forward, biases)]
    noise = _unexplained_noise(error_budget, np.array(known)).spread_evenly()
    variance = stated_assumptions(estimate).prior_variance
    if noise.excess:
        variance = max(variance, _variance_where_fitted(estimate, noise))
    return PosteriorAssumptions(noise, variance, list(biases), controls.join(open_values))


def _unexplained_noise(error_budget: ErrorBudget, known: np.ndarray) -> Noise:
    """What `known` changes of one standard deviation explain of the residual is in the bands already."""
    answer = error_budget.answer
    known = known[np.linalg.norm(known, axis=1) > NEGLIGIBLE * np.linalg.norm(answer.residual)]
    amounts = np.clip(np.linalg.lstsq(known.T, answer.residual, rcond=None)[0], -PLAUSIBLE, PLAUSIBLE)
    return noise_shown_by(answer.residual - amounts @ known, answer.problem.readings, error_budget.fitted_directions)


def _variance_where_fitted(estimate: TikhonovEstimate, noise: Noise) -> float:
    """The noise's, in the directions that the sources follow. It is against that that the weight sets the prior."""
    random = np.random.default_rng(4)
    size = len(noise.variances)
    draws = random.standard_normal((PROBES, size))
    followed = draws - explained(estimate, draws, 1.0, PROBE_ACCURACY)[1]
    return float(np.trace(noise.covariance(followed)) / (np.sum(followed**2) or 1.0))


def _lost(estimate: TikhonovEstimate, x: np.ndarray, share: float = 1.0) -> np.ndarray:
    """What the inversion does not give back of a source, if it is fed its exact readings: ρ (G*G + ρ)⁻¹ x."""
    readings = estimate.tikhonov.readings
    tolerance = ACCURACY * (readings.noise or 0.0) * np.sqrt(readings.density)
    return estimate.inversion(share).solve(None, x, tolerance, MOST_ITERATIONS).x


def _unseen(estimate: TikhonovEstimate, index: int, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A source's shortfall and its open values.

    The prior lets errors at neighbouring times cancel, but a true source goes on where the sensors lose sight of it.
    So the answer is continued there at the level that it has at the edge of their sight.
    """
    controls = estimate.tikhonov.controls
    space = controls.spaces[index]
    size = np.sqrt(space.inner(rows, rows) / space.measure)
    if not size:
        return np.zeros(controls.size), rows
    share = 1.0 if estimate.is_gaussian else SLACK  # a kink or a bound lets go of a source that the readings show
    unseen = np.clip(controls.split(_lost(estimate, controls.only(index, size), share))[index] / size, 0, 1)
    edge = unseen**2 * (1 - unseen)
    level = space.total(float(np.sum(edge * rows))) / (space.total(float(np.sum(edge * (1 - unseen)))) or np.inf)
    on_bounds = controls.bounded and not estimate.is_gaussian
    shrinking = 0.0 if on_bounds else rows  # what stands for a bound would pull it to zero instead
    open_values = size * unseen
    if space.uniform and estimate.regularisation.kinds[index] == "tv":
        open_values = np.maximum(open_values, unseen_stairs(estimate, index, rows))
    return _lost(estimate, controls.only(index, shrinking + level * unseen)), open_values


def undetermined_since(estimate: TikhonovEstimate, noise: Noise) -> dict[str, float | None]:
    """For each source, the time from which one of the answer's size would not show above the noise, if any."""
    tikhonov = estimate.tikhonov
    found = {}
    controls = tikhonov.controls
    for index, (space, rows) in enumerate(zip(controls.spaces, controls.split(estimate.minimum.minimiser))):
        size = np.sqrt(space.inner(rows, rows) / space.measure)
        hidden = 0
        shown = space.rows
        while shown - hidden > 1 + hidden // 10:  # of the last steps
            steps = min(max(2 * hidden, 1), (hidden + shown) // 2)
            effect = tikhonov.fastest.forward(
                controls.only(index, size * (np.arange(space.rows) >= space.rows - steps)[:, None])
            )
            visible = (effect @ effect) ** 2 > VISIBLE**2 * noise.covariance(effect[None]).item()
            hidden, shown = (hidden, steps) if visible else (steps, shown)
        found[space.source.name] = float(space.time.levels[-1 - hidden]) if hidden else None
    return found
