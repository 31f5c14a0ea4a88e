"""Standard deviations under the Gaussian reading of the penalty, or of what stands for it near the answer.

With H = GᵀG + ρR, the answer's error is H⁻¹ (Gᵀe − ρR x) for the noise e and the true source x. Both methods give
vectors whose squares sum to its variances, and everything that is reported is a linear function of those vectors.
For white noise of variance s² and the prior s² (ρR)⁻¹, the covariance is the posterior's, s² H⁻¹.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from ..common.choices import POSTERIOR_METHODS
from ..common.cost_model import PER_RANDOM_NUMBER, affordable_applications
from ..common.errors import InputError, UncertaintyUnavailable, require_choice
from ..controls.functions import SourceFunction
from ..inverse.answer import Answer
from ..inverse.estimate import TikhonovEstimate
from ..operators.least_squares.inversions import UNLIMITED
from ..operators.problem import Problem
from ..operators.sensitivities import Sensitivities
from .assumptions import ACCURACY, PosteriorAssumptions, assumptions_from_fit, stated_assumptions, undetermined_since
from .error_budget import ErrorBudget

# unknowns: when chosen (about a second), and when asked for (some 10 GB)
EXACT_UP_TO = 2500
EXACT_LIMIT = 20_000
SAMPLE_COUNTS = (128, 64, 32)  # they give a deviation to 6, 9 and 13 %
SAME_VARIANCE = 0.02  # a hundredth of a deviation
LIFT = 1e-13  # of the diagonal, so that a covariance stays positive in rounding
H2_STEPS = 1500  # up to so many, the matrix of h2 keeps its smoothest modes in rounding
TOO_COSTLY = (
    "they would take long for a problem of this size. Ask for a number of samples, such as 50, to get them anyway."
)


@dataclass(frozen=True)
class Uncertainty:
    """Posterior standard deviations, keyed by the names of sources or probes."""

    method: str
    samples: int | None
    std: dict[str, SourceFunction]
    determined: dict[str, SourceFunction]  # the share of each value's prior variance that the data removed
    power_std: dict[str, np.ndarray]
    total_std: dict[str, float]
    probe_std: dict[str, np.ndarray]
    budget: dict[str, dict[str, float]]  # of each total: the deviation that is due to each cause
    discretisation_parts: dict[str, dict[str, float]]  # of that cause: due to the mesh, steps and interpolation
    undetermined_since: dict[str, float | None]  # the time from which the readings say nothing of a source


class _Squares:
    """Sums of the squares of all that is reported, over vectors of the unknowns."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        nothing = Sensitivities.none(problem)
        self.values = np.zeros(problem.controls.size)
        self.prior = np.zeros(problem.controls.size)
        self.power = np.zeros(nothing.power.shape[1])
        self.total = np.zeros(len(problem.terms))
        self.probes = np.zeros(nothing.probes.shape[1])

    def add(self, x: np.ndarray) -> None:
        power = self.problem.power_change(x)
        self.values += x**2
        self.power += power**2
        self.total += self.problem.controls.totals(power) ** 2
        self.probes += self.problem.probe_change(x) ** 2

    def widen(self, assumptions: PosteriorAssumptions) -> None:
        """The prior has allowed for a shortfall already, with about half of the variance. A larger one replaces it."""
        short = _Squares(self.problem)
        for bias in assumptions.biases:
            short.add(bias)
        for key in ("values", "power", "total", "probes"):
            squares = getattr(self, key)
            setattr(self, key, np.maximum(squares, squares / 2 + getattr(short, key)))
        # No one value is known better than this. Totals take the source to go on as it did, as its shortfall has it.
        self.values = np.maximum(self.values, assumptions.open_values**2)
        # A steady source's power is its total over the span, so it must have the same band.
        in_time = np.concatenate([np.full(space.time.steps, space.rows > 1) for space in self.problem.controls.spaces])
        self.power = np.maximum(self.power, in_time * self.problem.power(assumptions.open_values) ** 2)

    def divide(self, count: int) -> None:
        for squares in (self.values, self.prior, self.power, self.total, self.probes):
            squares /= count

    def as_uncertainty(
        self,
        samples: int | None,
        error_budget: ErrorBudget,
        assumptions: PosteriorAssumptions | None,
        rivals: Iterable[np.ndarray],
        since: dict[str, float | None],
    ) -> Uncertainty:
        """With what the readings leave open, the departures of other penalties, and the errors of other causes."""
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
            "samples" if samples else "exact",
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
    """`error_budget` is called only if there can be bands, since it may be costly."""
    require_choice(method, POSTERIOR_METHODS, "method")
    if samples is not None and samples < 2:
        raise InputError("at least two samples are needed.")
    estimate = answer.estimate
    if estimate is None:
        return _Squares(answer.problem).as_uncertainty(None, error_budget(), None, (), {})
    tikhonov = estimate.tikhonov
    weight = estimate.weight.value
    noise = tikhonov.readings.noise
    size = tikhonov.controls.gathered_size
    if not noise or not weight:
        raise UncertaintyUnavailable("they need a noise and a weight above zero.")
    if not estimate.minimum.converged:
        raise UncertaintyUnavailable("the optimiser did not converge.")
    if method == "exact" and size > EXACT_LIMIT:
        raise UncertaintyUnavailable(f"the exact method takes at most {EXACT_LIMIT:,} unknown values, not {size:,}.")
    can_assemble = not tikhonov.penalty.is_h2 or all(space.time.steps <= H2_STEPS for space in tikhonov.controls.spaces)
    if method == "exact" and not can_assemble:
        raise UncertaintyUnavailable(f"with h2, the exact method takes at most {H2_STEPS:,} steps.")
    small = can_assemble and size <= min(EXACT_UP_TO, affordable_applications(tikhonov.fastest.seconds))
    exactly = method == "exact" or (method == "auto" and not samples and small)
    count = None if exactly else samples or _affordable_samples(estimate)
    assumptions = assumptions_from_fit(estimate, error_budget()) if from_fit else stated_assumptions(estimate)
    squares = _Squares(answer.problem)
    if count:
        _add_samples(squares, _Sampler(estimate, assumptions), count)
    else:
        _add_exactly(squares, estimate, assumptions)
    if not estimate.is_gaussian:
        squares.prior = _mean_squares(estimate)
    rivals = estimate.ranking.departures() if estimate.ranking else ()
    return squares.as_uncertainty(
        count, error_budget(), assumptions, rivals, undetermined_since(estimate, assumptions.noise)
    )


def _mean_squares(estimate: TikhonovEstimate) -> np.ndarray:
    """Of each source's f − f*. They stand for the prior's variance, which kinks and bounds do not define."""
    controls = estimate.tikhonov.controls
    squares = []
    found = controls.split(estimate.minimum.minimiser - estimate.tikhonov.prior)
    for space, rows in zip(controls.spaces, found):
        squares.append(np.full(space.shape, space.inner(rows, rows) / space.measure or np.inf))
    return controls.join(squares)


def _add_exactly(squares: _Squares, estimate: TikhonovEstimate, assumptions: PosteriorAssumptions) -> None:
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


class _Sampler:
    """Randomise, then optimise: each sample solves the problem for random data and a random prior."""

    def __init__(self, estimate: TikhonovEstimate, assumptions: PosteriorAssumptions) -> None:
        self.inversion = estimate.inversion()
        self.assumptions = assumptions
        self.monitor = estimate.tikhonov.monitor
        self.random = np.random.default_rng(2)

    def draw(self, most_iterations: int) -> tuple[np.ndarray, np.ndarray | None, int]:
        """An error, the source that it is the error of, and the iterations that it took."""
        noise = self.assumptions.noise
        deviation = np.sqrt(self.assumptions.prior_variance)
        tolerance = ACCURACY * np.sqrt(noise.variances.mean())
        solved, source = self.inversion.sample(noise.draw, deviation, self.random, tolerance, most_iterations)
        if not solved.converged:
            raise UncertaintyUnavailable(TOO_COSTLY)
        return solved.x, source, solved.iterations


def _affordable_samples(estimate: TikhonovEstimate) -> int:
    """The cost of a trial sample decides how many the budget allows. Later ones cost no more."""
    nodal = estimate.tikhonov.fastest
    budget = affordable_applications(estimate.inversion().seconds)
    random_numbers = sum(space.rows * space.mass_root.shape[0] for space in nodal.controls.spaces)
    # Drawing from the prior and reporting a sample cost as much as this many iterations.
    per_draw = int((2 * nodal.seconds + PER_RANDOM_NUMBER * random_numbers) / nodal.smallest.seconds)
    most_iterations = budget // SAMPLE_COUNTS[-1] - per_draw
    if most_iterations < 1:
        raise UncertaintyUnavailable(TOO_COSTLY)
    cost = per_draw + _Sampler(estimate, stated_assumptions(estimate)).draw(most_iterations)[2]
    return next((number for number in SAMPLE_COUNTS if number * cost <= budget), SAMPLE_COUNTS[-1])


def _add_samples(squares: _Squares, sampler: _Sampler, count: int) -> None:
    for done in range(count):
        sampler.monitor.report("Uncertainty", done, done / count)
        error, from_prior, _ = sampler.draw(UNLIMITED)
        squares.add(error)
        if from_prior is not None:
            squares.prior += from_prior**2
    squares.divide(count)
