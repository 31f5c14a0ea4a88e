"""A Gaussian that stands for kinks and bounds near an answer: Laplace's approximation on its pieces.

A length g in the penalty has the prior exp(−λ|g|), which is a mixture of Gaussians. Given g, their variance has the
mean |g|/λ + 1/λ² (Park and Casella, 2008). So jumps are nearly free, and flat pieces flex only by 1/λ. A value that a
force holds on a bound is treated as such a length of zero.
"""

import numpy as np
from scipy import sparse

from ..optimisation.constrained import Constrained, norms

ON_BOUND = 1e-4  # of the amplitude: the barrier leaves a value about so far from a bound that only just binds
STIFFEST = 1e-5  # of the amplitude: the least that anything flexes, so that the matrices keep some digits


def slacks(problem: Constrained, x: np.ndarray) -> np.ndarray:
    """From the nearer bound, as shares of the amplitude."""
    return np.minimum(x - problem.lower, problem.upper - x) / problem.amplitudes


def gaussian_root(problem: Constrained, weight: float, x: np.ndarray, variance: float) -> sparse.csr_array:
    """Q, such that ‖Qx‖² takes the place of the weighted penalty. `variance` is that of the noise in one datum."""
    roots = [np.sqrt(weight) * problem.root, _of_values(problem.ridge(weight), problem.nonsmooth)]
    for term in problem.lengths:
        lengths = norms(term.vectors(x))
        reach = 2 * variance / (weight * term.measures)
        flex = _flex(reach, float(np.average(lengths, weights=term.measures)), term.amplitude)
        factors = np.sqrt(variance / (lengths * reach + flex**2))
        roots.append(sparse.diags_array(np.repeat(factors, term.matrix.shape[0] // len(lengths))) @ term.matrix)
    slack = slacks(problem, x)
    if (held := slack <= ON_BOUND).any():
        residual = problem.fastest.forward(x) - problem.data
        force = np.abs(problem.fastest.transpose(residual) + weight * problem.apply_quadratic(x))
        reach = np.divide(variance, force, out=np.full(len(x), np.inf), where=force > 0)
        flex = _flex(reach, slack[np.isfinite(slack)].mean() * problem.amplitudes, problem.amplitudes)
        roots.append(_of_values(variance / flex**2, held))
    return sparse.csr_array(sparse.vstack(roots))


def _flex(reach: np.ndarray, usual: float | np.ndarray, amplitude: float | np.ndarray) -> np.ndarray:
    """1/λ grows as cells shrink. So that the bands do not, nothing flexes by more than is usual in the answer."""
    return np.maximum(np.minimum(reach, usual), STIFFEST * amplitude)


def _of_values(curvatures: np.ndarray, marked: np.ndarray) -> sparse.csr_array:
    return sparse.diags_array(np.sqrt(curvatures), format="csr")[np.flatnonzero(marked)]
