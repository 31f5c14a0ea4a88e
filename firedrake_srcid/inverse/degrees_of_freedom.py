"""The degrees of freedom of a fit: the traces of H and H², where H is its derivative by the readings."""

from collections.abc import Sequence

import numpy as np

from ..observations.readings import Readings
from ..operators.least_squares.gathered import GatheredMap
from ..optimisation.constrained import Curvature
from ..optimisation.linear_cg import Operator

PROBES = 4  # samples of noise: n degrees of freedom come out within √(n/2), and alike for like penalties
PROBE_RTOL = 0.01  # of their solves; the traces' errors are of its square


def probes(readings: Readings, count: int = PROBES) -> list[np.ndarray]:
    """Samples of unit noise, always the same."""
    random = np.random.default_rng(1)
    return [readings.unit_noise(random) for _ in range(count)]


def probed_traces(fitted: Operator, noises: Sequence[np.ndarray], count: float) -> tuple[float, float]:
    """Hutchinson's estimates, from what the fit makes of each sample of noise."""
    scale = count / sum(noise @ noise for noise in noises)
    fits = [fitted(noise) for noise in noises]
    return scale * sum(fit @ noise for fit, noise in zip(fits, noises)), scale * sum(fit @ fit for fit in fits)


def traces_under(gathered: GatheredMap, curvature: Curvature) -> tuple[float, float]:
    """Of the linear fit with this penalty: exactly, if its matrices are formed anyway."""
    solve = gathered.shifted_solver(curvature, PROBE_RTOL)
    readings = gathered.readings
    if gathered.dense:
        returned = solve(gathered.normal_matrix)
        return float(np.trace(returned)), float(np.sum(returned * returned.T))
    return probed_traces(
        lambda noise: gathered.forward(solve(gathered.transpose(noise))), probes(readings), readings.count
    )
