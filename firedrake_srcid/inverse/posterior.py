"""Standard deviations under the Gaussian reading of a quadratic penalty.

With noise of variance s² in each direction of the data, the prior has the covariance s² (ρR)⁻¹ and the
posterior s² (GᵀG + ρR)⁻¹. Both methods give vectors whose squares sum to the posterior's variances, and
everything that is reported is a linear function of those vectors.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from ..errors import UncertaintyUnavailable
from ..progress import Monitor
from ..solvers.conjugate_gradient import solve_normal
from ..unknowns.functions import SourceFunction
from .cost import affordable_pairs, pairs_per_draw
from .setup import Setup
from .systems import System
from .whole import WholeSystem

METHODS = ("auto", "exact", "samples")
EXACT_UP_TO, EXACT_LIMIT = 2500, 20_000  # unknowns: when chosen, and when asked for
SAMPLE_COUNTS = (128, 64, 32)
SAMPLE_ACCURACY = 0.2  # bounds each sample's error, in posterior standard deviations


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


class _Sums:
    def __init__(self, setup: Setup) -> None:
        self.setup, steps = setup, setup.model.time.steps
        self.values, self.prior = np.zeros((2, setup.unknowns.size))
        self.power, self.total = np.zeros((len(setup.spaces), steps)), np.zeros(len(setup.spaces))
        self.probes = np.zeros((steps + 1, setup.probes.count))

    def add(self, x: np.ndarray) -> None:
        setup, time, parts = self.setup, self.setup.model.time, self.setup.unknowns.split(x)
        power = np.array([space.coupling.power(rows, time.steps) for space, rows in zip(setup.spaces, parts)])
        self.values += x**2
        self.power += power**2
        self.total += (time.step * power.sum(axis=1)) ** 2
        if setup.probes.count:
            self.probes += setup.at_probes.tangent(parts) ** 2

    def result(self, samples: int | None, variance: float) -> Uncertainty:
        names = [space.source.name for space in self.setup.spaces]
        variance /= samples or 1
        return Uncertainty(
            "samples" if samples else "exact",
            samples,
            self.setup.named(np.sqrt(variance * self.values)),
            self.setup.named(np.clip(1 - self.values / self.prior, 0, 1)),
            dict(zip(names, np.sqrt(variance * self.power))),
            dict(zip(names, np.sqrt(variance * self.total).tolist())),
            dict(zip(self.setup.probe_names, np.sqrt(variance * self.probes.T))),
        )


def posterior(
    setup: Setup,
    whole: WholeSystem,
    weight: float,
    noise: float,
    method: str,
    samples: int | None,
    monitor: Monitor,
) -> Uncertainty:
    system, sums, size = whole.fast, _Sums(setup), setup.unknowns.whole_size
    if method == "exact" and size > EXACT_LIMIT:
        raise UncertaintyUnavailable(f"the exact method takes at most {EXACT_LIMIT:,} unknown values, not {size:,}.")
    if method == "exact" or (method == "auto" and not samples and size <= min(EXACT_UP_TO, affordable_pairs(system))):
        prior = weight * system.penalty.matrix().toarray()
        sums.prior = setup.unknowns.scatter(np.sum(_inverse_root(prior) ** 2, axis=0))
        for index, row in enumerate(_inverse_root(whole.normal_matrix + prior), 1):
            sums.add(setup.unknowns.scatter(row))
            monitor.report("Uncertainty", index, index / size)
        samples = None
    else:
        for index, (count, from_prior, from_posterior) in enumerate(_samples(system, weight, samples), 1):
            sums.add(from_posterior)
            sums.prior += from_prior**2
            monitor.report("Uncertainty", index, index / count)
        samples = count
    return sums.result(samples, noise**2 * setup.observation.density)


def _inverse_root(matrix: np.ndarray) -> np.ndarray:
    """Z with ZᵀZ = matrix⁻¹."""
    try:
        return linalg.lapack.dtrtri(linalg.cholesky(matrix, lower=True), lower=True)[0]
    except linalg.LinAlgError:
        raise UncertaintyUnavailable("the weight is too small for the posterior to be computed.") from None


def _samples(system: System, weight: float, count: int | None) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
    """Randomise, then optimise: each sample solves the problem for random data and a random prior."""
    random, compact = np.random.default_rng(2), system.compact
    precondition = system.preconditioner(weight)
    solver = system if precondition else compact
    pairs = affordable_pairs(system, compact=True)
    per_draw = pairs_per_draw(system)
    too_costly = UncertaintyUnavailable(
        "they would take long for a problem of this size. Ask for a number of samples, such as 50, to get them anyway."
    )
    most = 10**6 if count else pairs // SAMPLE_COUNTS[-1] - per_draw
    if most < 1:
        raise too_costly
    drawn = 0
    while count is None or drawn < count:
        from_prior = system.penalty.draw(random) / np.sqrt(weight)
        seen = solver.project(from_prior)
        rhs = solver.adjoint(random.standard_normal(len(system.observation.data))) + weight * seen
        solved = solve_normal(solver, weight, rhs, SAMPLE_ACCURACY * np.sqrt(weight), most, precondition)
        if solved is None:
            raise too_costly
        count = count or next((n for n in SAMPLE_COUNTS if n * (solved[1] + per_draw) <= pairs), SAMPLE_COUNTS[-1])
        drawn, most = drawn + 1, 10**6
        yield count, from_prior, from_prior + solver.lift(solved[0] - seen)
