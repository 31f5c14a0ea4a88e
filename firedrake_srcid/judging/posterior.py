"""Standard deviations under the Gaussian reading of a quadratic penalty.

With noise of variance s² in each direction of the data, the prior has the covariance s² (ρR)⁻¹ and the
posterior s² (GᵀG + ρR)⁻¹. Both methods give vectors whose squares sum to the posterior's variances, and
everything that is reported is a linear function of those vectors.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from ..choices import POSTERIOR_METHODS
from ..errors import InputError, UncertaintyUnavailable, require_choice
from ..inverse.minimise import Estimate
from ..linearised.least_squares import LeastSquares
from ..linearised.linearisation import Linearisation
from ..linearised.preconditioners import circulant_inverse
from ..solvers.normal import solve_normal
from ..unknowns.functions import SourceFunction
from .constants import Constants
from .cost import affordable_pairs, pairs_per_draw

EXACT_UP_TO, EXACT_LIMIT = 2500, 20_000  # unknowns: when chosen (about a second), and when asked for (some 10 GB)
SAMPLE_COUNTS = (128, 64, 32)  # they give a deviation to 6, 9 and 13 %
SAMPLE_ACCURACY = 0.2  # bounds each sample's error, in posterior standard deviations
ON_BOUND = 1e-4  # of the largest value: the barrier leaves a value about so far from a bound that only just binds
UNLIMITED = 10**6  # iterations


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


class _Squares:
    """Sums of the squares of all that is reported, over vectors of the unknowns."""

    def __init__(self, linearisation: Linearisation) -> None:
        self.linearisation, self.experiment = linearisation, linearisation.experiment
        steps, sources = self.experiment.model.time.steps, len(self.experiment.spaces)
        self.values, self.prior = np.zeros((2, self.experiment.unknowns.size))
        self.power, self.total = np.zeros((sources, steps)), np.zeros(sources)
        self.probes = np.zeros((steps + 1, self.experiment.probes.count))

    def add(self, x: np.ndarray) -> None:
        experiment, time, power = self.experiment, self.experiment.model.time, self.experiment.unknowns.power(x)
        self.values += x**2
        self.power += power**2
        self.total += (time.step * power.sum(axis=1)) ** 2
        if experiment.probes.count:
            self.probes += self.linearisation.at_probes.tangent(experiment.unknowns.split(x)) ** 2

    def as_uncertainty(self, samples: int | None, variance: float, constants: Constants) -> Uncertainty:
        """With the errors of the parameters added."""
        experiment, names, changes = self.experiment, self.experiment.unknowns.names, constants.changes
        variance /= samples or 1
        totals = experiment.model.time.step * changes.power.sum(axis=2)

        def deviation(squares: np.ndarray, slopes: np.ndarray) -> np.ndarray:
            return np.sqrt(variance * squares + constants.variance(slopes))

        return Uncertainty(
            "samples" if samples else "exact",
            samples,
            std=experiment.named(deviation(self.values, changes.values)),
            determined=experiment.named(np.clip(1 - self.values / self.prior, 0, 1)),
            power_std=dict(zip(names, deviation(self.power, changes.power))),
            total_std=dict(zip(names, deviation(self.total, totals).tolist())),
            probe_std=dict(zip(experiment.probe_positions, deviation(self.probes, changes.probes).T)),
            budget={
                name: {"noise": float(np.sqrt(variance * square)), **constants.budget(slopes)}
                for name, square, slopes in zip(names, self.total, totals.T)
            },
        )


def posterior(constants: Constants, method: str, samples: int | None) -> Uncertainty:
    require_choice(method, POSTERIOR_METHODS, "method")
    if samples is not None and samples < 2:
        raise InputError("at least two samples are needed.")
    estimate = constants.answer.estimate
    if estimate is None:
        return _Squares(constants.answer.linearisation).as_uncertainty(None, 0.0, constants)
    least_squares, weight = estimate.least_squares, estimate.weight.value
    _require_gaussian(estimate)
    noise, size = least_squares.observation.noise, least_squares.unknowns.gathered_size
    if not noise or not weight:
        raise UncertaintyUnavailable("they need a noise and a weight above zero.")
    if not estimate.minimum.converged:
        raise UncertaintyUnavailable("the optimiser did not converge.")
    if method == "exact" and size > EXACT_LIMIT:
        raise UncertaintyUnavailable(f"the exact method takes at most {EXACT_LIMIT:,} unknown values, not {size:,}.")
    squares = _Squares(least_squares.linearisation)
    small = size <= min(EXACT_UP_TO, affordable_pairs(least_squares.cheapest))
    if method == "exact" or (method == "auto" and not samples and small):
        _add_exactly(squares, least_squares, weight)
        samples = None
    else:
        samples = _add_samples(squares, least_squares, weight, samples)
    return squares.as_uncertainty(samples, noise**2 * least_squares.observation.density, constants)


def _require_gaussian(estimate: Estimate) -> None:
    unknowns = estimate.least_squares.unknowns
    if estimate.regularisation.rough:
        raise UncertaintyUnavailable(f"the {estimate.regularisation.name} penalty has no Gaussian posterior.")
    if unknowns.bounded:
        values, (lower, upper) = unknowns.gather(estimate.minimum.minimiser), unknowns.bounds()
        if (np.minimum(values - lower, upper - values) <= ON_BOUND * np.abs(values).max()).any():
            raise UncertaintyUnavailable("the answer lies on a bound, where the posterior is not Gaussian.")


def _add_exactly(squares: _Squares, least_squares: LeastSquares, weight: float) -> None:
    unknowns, prior = least_squares.unknowns, weight * least_squares.penalty.matrix().toarray()
    squares.prior = unknowns.scatter(np.sum(_inverse_root(prior) ** 2, axis=0))
    for index, row in enumerate(_inverse_root(least_squares.gathered.normal_matrix + prior), 1):
        squares.add(unknowns.scatter(row))
        least_squares.monitor.report("Uncertainty", index, index / len(prior))


def _inverse_root(matrix: np.ndarray) -> np.ndarray:
    """Z with ZᵀZ = matrix⁻¹."""
    try:
        return linalg.lapack.dtrtri(linalg.cholesky(matrix, lower=True), lower=True)[0]
    except linalg.LinAlgError:
        raise UncertaintyUnavailable("the weight is too small for the posterior to be computed.") from None


def _add_samples(squares: _Squares, least_squares: LeastSquares, weight: float, count: int | None) -> int:
    """Randomise, then optimise: each sample solves the problem for random data and a random prior.

    Without a `count`, the cost of the first sample decides how many the budget allows. Returns their number.
    """
    nodal, random = least_squares.cheapest, np.random.default_rng(2)
    precondition = circulant_inverse(nodal, weight)
    linear_map = nodal if precondition else nodal.smallest
    budget, per_draw = affordable_pairs(nodal, compressed=True), pairs_per_draw(nodal)
    too_costly = UncertaintyUnavailable(
        "they would take long for a problem of this size. Ask for a number of samples, such as 50, to get them anyway."
    )

    def add_one(most_iterations: int) -> int:
        if most_iterations < 1:
            raise too_costly
        from_prior = nodal.penalty.draw(random) / np.sqrt(weight)
        seen = linear_map.from_nodal(from_prior)
        rhs = linear_map.adjoint(random.standard_normal(len(nodal.observation.data))) + weight * seen
        solved = solve_normal(linear_map, weight, rhs, SAMPLE_ACCURACY * np.sqrt(weight), most_iterations, precondition)
        if not solved.converged:
            raise too_costly
        squares.add(from_prior + linear_map.to_nodal(solved.x - seen))
        squares.prior += from_prior**2
        return solved.iterations

    cost = per_draw + add_one(UNLIMITED if count else budget // SAMPLE_COUNTS[-1] - per_draw)
    count = count or next((number for number in SAMPLE_COUNTS if number * cost <= budget), SAMPLE_COUNTS[-1])
    for done in range(1, count):
        least_squares.monitor.report("Uncertainty", done, done / count)
        add_one(UNLIMITED)
    return count
