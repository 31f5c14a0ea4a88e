"""Samples of the error, for posteriors that are too large to factorise, and what stands in where few can be afforded.

A sample is drawn by randomise-then-optimise: it is the solution for random noise as the readings and a random prior
mean. Where a field allows only a few, the squares of neighbouring values are pooled, since their variances are alike.
The variance of a total is not sampled for a field, but found exactly.
"""

import numpy as np
from scipy.ndimage import uniform_filter1d

from ..common.cost_model import PER_RANDOM_NUMBER, affordable_applications
from ..common.errors import UncertaintyUnavailable
from ..controls.spaces import SourceSpace
from ..inverse.estimate import TikhonovEstimate
from ..operators.least_squares.inversions import UNLIMITED, Inversion
from ..operators.problem import Problem
from .assumptions import PosteriorAssumptions, solve_accuracy, stated_assumptions

SAMPLE_COUNTS = (128, 64, 32)  # these give a standard deviation to 6, 9 and 13 %
POOLED_SAMPLES = 8  # each pooled variance has some ten independent values from each, so this gives it to about 10 %
POOLED_STEPS = 0.1  # a quantity that has one value for each step is pooled over this share of the record
TOTAL_ACCURACY = 0.03  # of the solve for a total, in the Hessian's norm. The variance's relative error is its square.
TOO_COSTLY = (
    "they would take long for a problem of this size. Ask for a number of samples, such as 50, to get them anyway."
)


class Sampler:
    """Draws the samples. They are seeded, so a solution always gets the same bands.

    An `inversion` takes the place of the estimate's own, which still sets the accuracy.
    """

    def __init__(
        self, estimate: TikhonovEstimate, assumptions: PosteriorAssumptions, inversion: Inversion | None = None
    ) -> None:
        self.inversion = inversion or estimate.inversion()
        self.assumptions = assumptions
        self.tolerance = solve_accuracy(estimate) * np.sqrt(assumptions.noise.variances.mean())
        self.random = np.random.default_rng(2)

    def draw(self, most_iterations: int = UNLIMITED) -> tuple[np.ndarray, np.ndarray | None, int]:
        """A sample of the error, the source drawn from the prior for it (if known), and the iterations taken."""
        noise = self.assumptions.noise
        deviation = np.sqrt(self.assumptions.prior_variance)
        solved, source = self.inversion.sample(noise.draw, deviation, self.random, self.tolerance, most_iterations)
        if not solved.converged:
            raise UncertaintyUnavailable(TOO_COSTLY)
        return solved.x, source, solved.iterations


def affordable_samples(estimate: TikhonovEstimate) -> int | None:
    """How many samples the cost model allows, judged by one trial sample; None if it allows too few.

    Later samples cost no more than the first.
    """
    nodal = estimate.tikhonov.fastest
    budget = affordable_applications(estimate.inversion().seconds)
    random_numbers = sum(space.rows * space.mass_root.shape[0] for space in nodal.controls.spaces)
    # Drawing from the prior and reporting a sample cost as much as this many iterations.
    per_draw = int((2 * nodal.seconds + PER_RANDOM_NUMBER * random_numbers) / nodal.smallest.seconds)
    most_iterations = budget // SAMPLE_COUNTS[-1] - per_draw
    if most_iterations < 1:
        return None
    try:
        cost = per_draw + Sampler(estimate, stated_assumptions(estimate)).draw(most_iterations)[2]
    except UncertaintyUnavailable:
        return None
    return next((number for number in SAMPLE_COUNTS if number * cost <= budget), SAMPLE_COUNTS[-1])


def pooled_in_time(squares: np.ndarray) -> np.ndarray:
    """The running mean of squares that are given for each step."""
    window = 2 * int(POOLED_STEPS * len(squares) / 2) + 1
    return np.maximum(uniform_filter1d(squares, window, axis=0, mode="nearest"), 0.0)  # it rounds below zero


def pooled(space: SourceSpace, squares: np.ndarray) -> np.ndarray:
    """A source's mean squares as [step, vertex], replaced by a function of the vertex times one of the step."""
    if space.uniform:
        return pooled_in_time(squares)
    by_vertex = squares.mean(axis=0)
    by_step = space.total(np.sum(squares / np.where(by_vertex > 0, by_vertex, 1.0), axis=1)) / space.width
    return np.outer(by_step, by_vertex)


def shortfall_by_step(space: SourceSpace, variances: np.ndarray, error: np.ndarray) -> np.ndarray:
    """For each step of a field, the factor by which one true sample shows its variances to be too small, if any."""
    if space.uniform or space.rows == 1:
        return np.ones(space.rows)
    ratios = np.divide(error**2, variances, out=np.ones(error.shape), where=variances > 0)
    return np.maximum(space.total(ratios.sum(axis=1)) / space.width, 1.0)


def total_variances(problem: Problem, estimate: TikhonovEstimate, assumptions: PosteriorAssumptions) -> np.ndarray:
    """The posterior variance of each source's total heat, by one solve each.

    If the total is cᵀx and h = H⁻¹c, its error is hᵀ(Gᵀe − ρRx), whose variance is (Gh)ᵀ C (Gh) + s² hᵀρRh.
    """
    inversion = estimate.inversion()
    nodal = estimate.tikhonov.fastest
    controls = problem.controls
    variances = []
    for index, term in enumerate(problem.terms):
        gradient = controls.only(index, term.total_gradient())
        # By the Cauchy–Schwarz inequality, any source x shows that hᵀHh is at least (cᵀx)² / xᵀHx.
        trial = controls.only(index, np.sign(controls.split(gradient)[index]))
        curvature = np.sum(nodal.forward(trial) ** 2) + inversion.penalty(trial)
        least = controls.dot(gradient, trial) / np.sqrt(curvature or 1.0)
        h = inversion.solve_hessian(gradient, TOTAL_ACCURACY * least, UNLIMITED).x
        of_noise = assumptions.noise.covariance(nodal.forward(h)[None]).item()
        variances.append(of_noise + assumptions.prior_variance * inversion.penalty(h))
        estimate.tikhonov.monitor.report("Uncertainty of the totals", index + 1)
    return np.array(variances)
