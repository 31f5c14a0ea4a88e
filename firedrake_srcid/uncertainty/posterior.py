"""The bands: standard deviations of the sources, of their power and total heat, and of the probes.

A band is ±2 standard deviations. With x = f − f*, the Hessian H = GᵀG + ρR and the noise e, the Tikhonov estimate of x
has the error H⁻¹ (Gᵀe − ρR x). The variance of each reported quantity is built in four steps:

1. The posterior. For noise of covariance C and the prior s² (ρR)⁻¹, the error has the covariance H⁻¹ (GᵀCG + s²ρR) H⁻¹.
   For white noise, C = s² I, that is s² H⁻¹. C and s² come from `assumptions.py`. Under a nonsmooth penalty or an
   active bound, Laplace's approximation takes the place of ρR.
2. The regularisation bias b of a source like the answer, which raises the variance v to max(v, v/2 + b²). Values that
   the readings do not show also get a lower limit on their deviation. Both are left out with `from_fit=False`.
3. If the penalty was chosen from the data, each runner-up adds its weighted squared difference from the answer.
4. The uncertain and the fitted parameters and the discretisation add their variance (`error_budget.py`).

Steps 1 to 3 together are the cause "noise" in `Uncertainty.budget`. Step 1 is exact, by a dense Cholesky factorisation,
or sampled (`sampling.py`). Both methods give vectors whose outer products sum to the covariance. Every reported
quantity is linear in x, so its variance is the sum of its squares over those vectors. A field that is too costly for
many samples gets a rough posterior: a few samples, loosely solved or from a film's symbols, whose squares are pooled.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from ..common.choices import POSTERIOR_METHODS
from ..common.cost_model import affordable_applications
from ..common.errors import InputError, UncertaintyUnavailable, require_choice
from ..controls.functions import SourceFunction
from ..inverse.answer import Answer
from ..inverse.estimate import TikhonovEstimate
from ..operators.least_squares.inversions import SpectralInversion
from ..operators.problem import Problem
from ..operators.sensitivities import Sensitivities
from .assumptions import PosteriorAssumptions, assumptions_from_fit, stated_assumptions, undetermined_since
from .error_budget import ErrorBudget
from .sampling import (
    POOLED_SAMPLES,
    SAMPLE_COUNTS,
    TOO_COSTLY,
    Sampler,
    affordable_samples,
    pooled,
    pooled_in_time,
    total_variances,
)

EXACT_UP_TO = 2500  # controls, up to which "auto" chooses the exact method: it then takes about a second
EXACT_LIMIT = 20_000  # controls, up to which the exact method may be asked for: it then takes some 10 GB
SAME_VARIANCE = 0.02  # variances this close count as equal, since their deviations differ by only a hundredth
LIFT = 1e-13  # this share of its diagonal is added to a covariance, so that it stays positive definite in rounding
H2_STEPS = 1500  # with more steps, the assembled matrix of h2 loses its smoothest modes to rounding


@dataclass(frozen=True)
class Uncertainty:
    """The standard deviations of a solution, as `Solution.uncertainty` returns them. A band is ±2 of them.

    They include the posterior's variance, the bias of the regularisation, the spread among plausible penalties, the
    errors of the parameters that have a `std` or are fitted, and the discretisation error if that was estimated. All
    other constants are taken as exact. The dictionaries are keyed by the source's name, except for `probe_std`.

    Attributes
    ----------
    method : str
        How the posterior was computed: "exact", "samples", or "spectral" for samples of a film's stationary
        approximation. The totals of fields are exact under all three.
    samples : int or None
        The number of samples; None for the exact method.
    std : dict of str to SourceFunction
        The standard deviation of each value of the source, in the source's own unit.
    determined : dict of str to SourceFunction
        The share of each value's prior variance that the data removed: 1 − posterior variance / prior variance.
    power_std : dict of str to numpy.ndarray
        The standard deviation of the source's power on each time step, in W.
    total_std : dict of str to float
        The standard deviation of the source's total heat over the time span, in J.
    probe_std : dict of str to numpy.ndarray
        By the probe's name, the standard deviation of its temperature at each time level, in K.
    budget : dict of str to dict of str to float
        The part of `total_std` that is due to each cause, in J. The causes are "noise", "discretisation" if that was
        estimated, and each uncertain or fitted parameter. They add in squares unless parameters are correlated.
    discretisation_parts : dict of str to dict of str to float
        The cause "discretisation" split into "mesh", "steps" and "interpolation", in J; empty if it was not estimated.
    undetermined_since : dict of str to float or None
        The time, in s, from which the readings say nothing of the source; None if they show it to the end.

    Examples
    --------
    An insulated bar under a unit source warms as u = t. One sensor gives the total heat, 1 J, to about a per cent.

    >>> grid = srcid.TimeGrid(1.0, 10)
    >>> model = srcid.HeatModel(fd.UnitIntervalMesh(10), grid)
    >>> sensor = srcid.Sensor("end", [1.0], grid.levels, grid.levels, noise=0.01)
    >>> problem = srcid.InverseProblem(model, [sensor], srcid.Source("heater", varies="time"), discretisation=False)
    >>> bands = problem.solve(weight=1e-4).uncertainty()
    >>> bands.method, round(bands.total_std["heater"], 2), list(bands.budget["heater"])
    ('exact', 0.01, ['noise'])
    """

    method: str
    samples: int | None
    std: dict[str, SourceFunction]
    determined: dict[str, SourceFunction]
    power_std: dict[str, np.ndarray]
    total_std: dict[str, float]
    probe_std: dict[str, np.ndarray]
    budget: dict[str, dict[str, float]]
    discretisation_parts: dict[str, dict[str, float]]
    undetermined_since: dict[str, float | None]


class _Squares:
    """The variances of all reported quantities, accumulated as sums of squares over vectors of the controls."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        nothing = Sensitivities.none(problem)
        self.values = np.zeros(problem.controls.size)
        self.prior = np.zeros(problem.controls.size)
        self.power = np.zeros(nothing.power.shape[1])
        self.total = np.zeros(len(problem.terms))
        self.probes = np.zeros(nothing.probes.shape[1])

    def add(self, x: np.ndarray) -> None:
        """Add the squares of this change of the controls, and of its effect on the power, totals and probes."""
        power = self.problem.power_change(x)
        self.values += x**2
        self.power += power**2
        self.total += self.problem.controls.totals(power) ** 2
        self.probes += self.problem.probe_change(x) ** 2

    def widen(self, assumptions: PosteriorAssumptions) -> None:
        """Allow for the regularisation bias b, and for the values that the readings do not show.

        About half of the posterior variance v is the bias that the prior expects. Where b² is larger, it replaces that
        half, which gives max(v, v/2 + b²).
        """
        short = _Squares(self.problem)
        for bias in assumptions.biases:
            short.add(bias)
        for key in ("values", "power", "total", "probes"):
            squares = getattr(self, key)
            setattr(self, key, np.maximum(squares, squares / 2 + getattr(short, key)))
        # This lower limit is for single values. Totals have only the bias, which takes the source to go on as before.
        self.values = np.maximum(self.values, assumptions.least_deviations**2)
        # A steady source's power is its total divided by the time span, so it gets no lower limit either.
        in_time = np.concatenate([np.full(space.time.steps, space.rows > 1) for space in self.problem.controls.spaces])
        self.power = np.maximum(self.power, in_time * self.problem.power(assumptions.least_deviations) ** 2)

    def divide(self, count: int) -> None:
        for squares in (self.values, self.prior, self.power, self.total, self.probes):
            squares /= count

    def pool(self) -> None:
        """Average the squares of a few samples over neighbours in space and in time."""
        problem = self.problem
        controls = problem.controls
        for squares in (self.values, self.prior):
            for space, rows in zip(controls.spaces, controls.split(squares)):
                rows[...] = pooled(space, rows)
        self.power = np.concatenate([pooled_in_time(own) for own in controls.split_power(self.power)])
        self.probes = np.concatenate([[], *map(pooled_in_time, problem.split_probes(self.probes).values())])

    def as_uncertainty(
        self,
        method: str,
        samples: int | None,
        error_budget: ErrorBudget,
        assumptions: PosteriorAssumptions | None,
        rivals: Iterable[np.ndarray],
        since: dict[str, float | None],
    ) -> Uncertainty:
        """Add steps 2 to 4 of the module's list to the posterior variances, and take the square roots.

        `rivals` are the weighted differences of the other penalties' answers from the chosen one.
        """
        problem = self.problem
        names = problem.controls.names
        changes = error_budget.changes
        determined = np.clip(1 - self.values / self.prior, 0, 1)
        totals = problem.controls.totals(changes.power)
        if assumptions:
            self.widen(assumptions)
        for departure in rivals:
            self.add(departure)

        def deviation(squares: np.ndarray, sensitivities: np.ndarray) -> np.ndarray:
            return np.sqrt(squares + error_budget.variance(sensitivities))

        return Uncertainty(
            method,
            samples,
            std=problem.named(deviation(self.values, changes.values)),
            determined=problem.named(determined),
            power_std=dict(zip(names, problem.controls.split_power(deviation(self.power, changes.power)))),
            total_std=dict(zip(names, deviation(self.total, totals).tolist())),
            probe_std=problem.split_probes(deviation(self.probes, changes.probes)),
            budget={
                name: {"noise": float(np.sqrt(square)), **error_budget.budget(sensitivities)}
                for name, square, sensitivities in zip(names, self.total, totals.T)
            },
            discretisation_parts={
                name: error_budget.discretisation_parts(sensitivities) for name, sensitivities in zip(names, totals.T)
            },
            undetermined_since=since,
        )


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
        return _Squares(answer.problem).as_uncertainty("exact", None, error_budget(), None, (), {})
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
    can_assemble = not tikhonov.penalty.is_stiff or all(
        space.time.steps <= H2_STEPS for space in tikhonov.controls.spaces
    )
    if method == "exact" and not can_assemble:
        raise UncertaintyUnavailable(f"with h2 or matern, the exact method takes at most {H2_STEPS:,} steps.")
    small = can_assemble and size <= min(EXACT_UP_TO, affordable_applications(tikhonov.fastest.seconds))
    exactly = method == "exact" or (method == "auto" and not samples and small)
    count = None
    sampled = estimate
    if not exactly:
        count, sampled = (samples, estimate) if samples else _sampling_plan(estimate)
    assumptions = assumptions_from_fit(sampled, error_budget()) if from_fit else stated_assumptions(estimate)
    squares = _Squares(answer.problem)
    if count:
        _add_samples(squares, sampled, assumptions, count)
    else:
        _add_exactly(squares, estimate, assumptions)
    # A factor that depends on the temperature makes the total depend on the state, which only samples take in.
    if count and _has_field(estimate) and not any(term.depends_on_temperature for term in answer.problem.terms):
        squares.total = total_variances(answer.problem, estimate, assumptions)
    if not estimate.is_gaussian:
        squares.prior = _mean_squares(estimate)
    rivals = estimate.ranking.departures() if estimate.ranking else ()
    since = undetermined_since(estimate, assumptions.noise)
    is_spectral = sampled.rough and isinstance(sampled.inversion(), SpectralInversion)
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


def _add_exactly(squares: _Squares, estimate: TikhonovEstimate, assumptions: PosteriorAssumptions) -> None:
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


def _add_samples(squares: _Squares, estimate: TikhonovEstimate, assumptions: PosteriorAssumptions, count: int) -> None:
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
