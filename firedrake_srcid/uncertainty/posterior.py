"""The bands: standard deviations of the sources, of their power and total heat, and of the probes.

A band is ±2 standard deviations. With x = f − f*, the Hessian H = GᵀG + ρR and the noise e, the Tikhonov estimate of x
has the error H⁻¹ (Gᵀe − ρR x). The variance of each reported quantity is built in five steps:

1. The posterior. For noise of covariance C and the prior s² (ρR)⁻¹, the error has the covariance H⁻¹ (GᵀCG + s²ρR) H⁻¹.
   For white noise, C = s² I, that is s² H⁻¹. C and s² come from `assumptions.py`. Under a nonsmooth penalty or an
   active bound, Laplace's approximation takes the place of ρR.
2. The regularisation bias b of a source like the answer, which raises the variance v to max(v, v/2 + b²). Values that
   the readings do not show also get a lower limit on their deviation. Both are left out with `from_fit=False`.
3. If the penalty was chosen from the data, each runner-up adds its weighted squared difference from the answer.
4. The uncertain and the fitted parameters and the discretisation add their variance (`error_budget.py`).
5. After a calibration, the error of the model that it measured adds its variance (`model_error.py`).

Steps 1 to 3 together are the cause "noise" in `Uncertainty.budget`. Step 1 is exact, by a dense Cholesky factorisation,
or sampled (`sampling.py`). Both methods give vectors whose outer products sum to the covariance. Every reported
quantity is linear in x, so its variance is the sum of its squares over those vectors. A field that is too costly for
many samples gets a rough posterior: a few samples, loosely solved or from a film's symbols, whose squares are pooled.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import linalg

from ..common.choices import POSTERIOR_METHODS
from ..common.cost_model import affordable_applications
from ..common.errors import InputError, UncertaintyUnavailable, require_choice
from ..inverse.answer import Answer
from ..inverse.estimate import TikhonovEstimate
from ..operators.least_squares.inversions import SpectralInversion
from .assumptions import PosteriorAssumptions, assumptions_from_fit, stated_assumptions, undetermined_since
from .error_budget import ErrorBudget
from .sampling import (
    POOLED_SAMPLES,
    SAMPLE_COUNTS,
    TOO_COSTLY,
    Sampler,
    affordable_samples,
    total_variances,
)
from .variances import Squares, Uncertainty

EXACT_UP_TO = 2500  # controls, up to which "auto" chooses the exact method: it then takes about a second
EXACT_LIMIT = 20_000  # controls, up to which the exact method may be asked for: it then takes some 10 GB
SAME_VARIANCE = 0.02  # variances this close count as equal, since their deviations differ by only a hundredth
LIFT = 1e-13  # this share of its diagonal is added to a covariance, so that it stays positive definite in rounding


def posterior(
    answer: Answer, error_budget: Callable[[], ErrorBudget], method: str, samples: int | None, from_fit: bool
) -> Uncertainty:
    """The standard deviations of an answer. Raises UncertaintyUnavailable, with the reason, if there can be none.

    `error_budget` may be costly, so it is a function that is called only once the checks have passed. With `from_fit`,
    the noise and the prior are inferred from the residual; without it, they are as stated.
    """
    require_choice(method, POSTERIOR_METHODS, "method")
    if samples is not None and samples < 2:
        raise InputError("at least two samples are needed.")
    estimate = answer.estimate
    if estimate is None:
        return Squares(answer.problem).as_uncertainty("exact", None, error_budget(), None, (), {})
    tikhonov = estimate.tikhonov
    weight = estimate.weight.value
    noise = tikhonov.readings.noise
    size = tikhonov.controls.gathered_size
    if noise is None:
        raise UncertaintyUnavailable("they need the noise, and the readings are too few to estimate it. Give `noise`.")
    if not noise or not weight:
        raise UncertaintyUnavailable("they need a noise and a weight above zero.")
    if not estimate.minimum.converged:
        raise UncertaintyUnavailable("the optimiser did not converge.")
    if method == "exact" and size > EXACT_LIMIT:
        raise UncertaintyUnavailable(f"the exact method takes at most {EXACT_LIMIT:,} unknown values, not {size:,}.")
    can_assemble = tikhonov.penalty.can_assemble
    if method == "exact" and not can_assemble:
        raise UncertaintyUnavailable(
            "the exact method would lose this smooth a penalty to rounding; with h2 it takes at most 1,500 steps."
        )
    small = can_assemble and size <= min(EXACT_UP_TO, affordable_applications(tikhonov.fastest.seconds))
    exactly = method == "exact" or (method == "auto" and not samples and small)
    count = None
    sampled = estimate
    if not exactly:
        count, sampled = (samples, estimate) if samples else _sampling_plan(estimate)
    assumptions = assumptions_from_fit(sampled, error_budget()) if from_fit else stated_assumptions(estimate)
    squares = Squares(answer.problem)
    is_spectral = sampled.rough and isinstance(sampled.inversion(), SpectralInversion)
    if count:
        _add_samples(squares, sampled, assumptions, count)
    else:
        _add_exactly(squares, estimate, assumptions)
    if is_spectral and count == POOLED_SAMPLES:
        squares.scale_to(Sampler(sampled, assumptions, estimate.inversion()).draw()[0])
    # A factor that depends on the temperature makes the total depend on the state, which only samples take in.
    if count and _has_field(estimate) and not any(term.depends_on_temperature for term in answer.problem.terms):
        squares.total = total_variances(answer.problem, estimate, assumptions)
    if not estimate.is_gaussian:
        squares.prior = _mean_squares(estimate)
    rivals = estimate.ranking.departures() if estimate.ranking else ()
    since = undetermined_since(estimate, assumptions.noise)
    used = "spectral" if is_spectral else "samples" if count else "exact"
    return squares.as_uncertainty(used, count, error_budget(), assumptions, rivals, since)


def _has_field(estimate: TikhonovEstimate) -> bool:
    return not all(space.uniform for space in estimate.tikhonov.controls.spaces)


def _sampling_plan(estimate: TikhonovEstimate) -> tuple[int, TikhonovEstimate]:
    """How many samples to draw, and of which estimate: this one, or for a costly field its rough form."""
    rough = replace(estimate, rough=True)
    spaces = estimate.tikhonov.controls.spaces
    can_pool = all(space.rows > 1 for space in spaces if not space.uniform)
    is_spectral = isinstance(rough.inversion(), SpectralInversion) if _has_field(estimate) else False
    if not (is_spectral and can_pool) and (count := affordable_samples(estimate)):
        return count, estimate
    if not _has_field(estimate):
        raise UncertaintyUnavailable(TOO_COSTLY)
    return POOLED_SAMPLES if can_pool else SAMPLE_COUNTS[0 if is_spectral else -1], rough


def _mean_squares(estimate: TikhonovEstimate) -> np.ndarray:
    """The mean square of each source's f − f*, repeated for each of its values.

    It takes the place of the prior's variance, which a nonsmooth penalty or an active bound does not define.
    """
    controls = estimate.tikhonov.controls
    squares = []
    found = controls.split(estimate.minimum.minimiser - estimate.tikhonov.prior)
    for space, rows in zip(controls.spaces, found):
        squares.append(np.full(space.shape, space.inner(rows, rows) / space.measure or np.inf))
    return controls.join(squares)


def _add_exactly(squares: Squares, estimate: TikhonovEstimate, assumptions: PosteriorAssumptions) -> None:
    """Add the rows of a dense Z, where ZᵀZ = H⁻¹ (GᵀCG + s²ρR) H⁻¹ is the covariance of the error."""
    tikhonov = estimate.tikhonov
    even = assumptions.noise.even_variance
    controls = tikhonov.controls
    gathered = tikhonov.linearisation.gathered
    root = estimate.inversion().root
    penalty = (root.T @ root).toarray()
    of_prior = assumptions.prior_variance
    if estimate.is_gaussian:
        squares.prior = controls.scatter(of_prior * np.sum(_inverse_root(penalty) ** 2, axis=0))
    rows = _inverse_root(gathered.normal_matrix + penalty)
    if even and np.isclose(of_prior, even, rtol=SAME_VARIANCE, atol=0):
        rows *= np.sqrt(even)
    else:
        of_noise = even * gathered.normal_matrix if even else gathered.weighted_normal_matrix(assumptions.noise.apply)
        pulls = of_noise + of_prior * penalty  # the covariance of Gᵀe − ρRx
        rows = (_root(pulls + LIFT * np.diag(np.diag(pulls))).T @ rows.T) @ rows
    for index, row in enumerate(rows, 1):
        squares.add(controls.scatter(row))
        tikhonov.monitor.report("Uncertainty", index, index / len(rows))


def _root(matrix: np.ndarray) -> np.ndarray:
    try:
        return linalg.cholesky(matrix, lower=True)
    except linalg.LinAlgError:
        raise UncertaintyUnavailable("the weight is too small for the posterior to be computed.") from None


def _inverse_root(matrix: np.ndarray) -> np.ndarray:
    """Z with ZᵀZ = matrix⁻¹."""
    return linalg.lapack.dtrtri(_root(matrix), lower=True)[0]


def _add_samples(squares: Squares, estimate: TikhonovEstimate, assumptions: PosteriorAssumptions, count: int) -> None:
    sampler = Sampler(estimate, assumptions)
    for done in range(count):
        estimate.tikhonov.monitor.report("Uncertainty", done, done / count)
        error, from_prior, _ = sampler.draw()
        squares.add(error)
        if from_prior is not None:
            squares.prior += from_prior**2
    squares.divide(count)
    if estimate.rough:
        squares.pool()
