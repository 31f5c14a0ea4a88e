"""The effective degrees of freedom of a fit, tr S, and tr S².

The influence matrix S is the derivative of the fitted readings by the data. For a quadratic penalty xᵀRx it is S = G
(GᵀG + ρR)⁻¹ Gᵀ. The traces are exact where GᵀG is formed anyway. Otherwise they are Hutchinson's estimates, which
average zᵀHz and ‖Hz‖² over samples z of noise, called probes.
"""

from collections.abc import Sequence

import numpy as np

from ..observations.readings import Readings
from ..operators.least_squares.gathered import GatheredMap
from ..optimisation.constrained import Curvature
from ..optimisation.linear_cg import Operator

PROBES = 4  # n degrees of freedom come out within √(n/2), with similar errors for similar penalties
PROBE_RTOL = 0.01  # the tolerance of a probe's solve; the error of the traces is of the order of its square


def probes(readings: Readings, count: int = PROBES) -> list[np.ndarray]:
    """Return samples of unit noise. They are seeded, so every call gives the same ones."""
    random = np.random.default_rng(1)
    return [readings.unit_noise(random) for _ in range(count)]


def probed_traces(fitted: Operator, noises: Sequence[np.ndarray], count: float) -> tuple[float, float]:
    """Return Hutchinson's estimates of tr S and tr S² for `count` independent readings. `fitted` applies S."""
    scale = count / sum(noise @ noise for noise in noises)
    fits = [fitted(noise) for noise in noises]
    return scale * sum(fit @ noise for fit, noise in zip(fits, noises)), scale * sum(fit @ fit for fit in fits)


def traces_under(gathered: GatheredMap, curvature: Curvature) -> tuple[float, float]:
    """Return tr S and tr S² of the linear fit whose penalty has this curvature; exactly, if GᵀG is formed anyway."""
    solve = gathered.shifted_solver(curvature, PROBE_RTOL)
    readings = gathered.readings
    if gathered.dense:
        returned = solve(gathered.normal_matrix)
        return float(np.trace(returned)), float(np.sum(returned * returned.T))
    return probed_traces(
        lambda noise: gathered.forward(solve(gathered.transpose(noise))), probes(readings), readings.count
    )
