"""Laplace's approximation: a Gaussian prior that replaces a nonsmooth penalty and active bounds near an answer.

Each term |g| of the penalty is the prior exp(−λ|g|), with λ = ρ · measure / 2s² for the noise's variance s². That prior
is a scale mixture of Gaussians, and given g their variance has the mean |g|/λ + 1/λ² (Park and Casella, 2008). So jumps
are nearly free, and flat pieces flex only by 1/λ. A value on an active bound is treated as such a term with g = 0,
whose λ comes from the force with which J presses the value against the bound.
"""

import numpy as np
from scipy import sparse

from ..optimisation.constrained import Constrained, norms

ON_BOUND = 1e-4  # the barrier leaves a value about this share of the amplitude from a bound that only just binds
STIFFEST = 1e-5  # everything flexes by at least this share of the amplitude, so that the matrices keep some digits


def slacks(problem: Constrained, x: np.ndarray) -> np.ndarray:
    """Return each value's distance from its nearer bound, as a share of its amplitude."""
    return np.minimum(x - problem.lower, problem.upper - x) / problem.amplitudes


def gaussian_root(problem: Constrained, weight: float, x: np.ndarray, variance: float) -> sparse.csr_array:
    """Return Q such that ‖Qx‖² takes the place of ρ · penalty. `variance` is that of the noise in one datum."""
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
    """Limit `reach`, which is 1/λ, to what is usual in the answer. Otherwise the bands would grow as cells shrink."""
    return np.maximum(np.minimum(reach, usual), STIFFEST * amplitude)


def _of_values(curvatures: np.ndarray, marked: np.ndarray) -> sparse.csr_array:
    """Return the rows of Q that give each marked value its own curvature."""
    return sparse.diags_array(np.sqrt(curvatures), format="csr")[np.flatnonzero(marked)]
