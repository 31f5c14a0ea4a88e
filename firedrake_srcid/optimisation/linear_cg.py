"""Preconditioned linear conjugate gradients on plain arrays, for solves with a least-squares problem's Hessian.

These serve Newton's systems, the trial weights and the uncertainty. The method in `cg.py` minimises a pyadjoint
functional instead.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from .linear_map import LinearMap, inner

Operator = Callable[[np.ndarray], np.ndarray]
Enough = Callable[[np.ndarray, list[float]], bool]


class Solved(NamedTuple):
    x: np.ndarray
    iterations: int
    converged: bool
    residual: np.ndarray


def linear_cg(
    matrix: Operator,
    rhs: np.ndarray,
    enough: Enough,
    max_iterations: int,
    precondition: Operator | None = None,
    pair: Callable[[np.ndarray, np.ndarray], float] = np.dot,
    negligible: float = 0.0,
) -> Solved:
    """Conjugate gradients for a matrix that is symmetric and positive definite in the inner product `pair`.

    `enough` decides when to stop. It is given the residual and the gains: the fall of the squared error in the energy
    norm in each iteration so far. A preconditioner that is close to the matrix's inverse shows that error itself, and
    sooner. For such a one, the solve also stops once the residual's square in its norm is at most `negligible`.
    """
    x = np.zeros_like(rhs)
    residual = rhs.copy()
    direction = np.zeros_like(rhs)
    last_square = np.inf
    gains: list[float] = []
    while not enough(residual, gains):
        if len(gains) >= max_iterations:
            return Solved(x, len(gains), False, residual)
        improved = precondition(residual) if precondition else residual
        square = float(pair(residual, improved))
        if 0 < square <= negligible:
            return Solved(x, len(gains), True, residual)
        direction = improved + square / last_square * direction
        last_square = square
        image = matrix(direction)
        curvature = float(pair(image, direction))
        if not (square > 0 and curvature > 0):
            # After a preconditioner, only rounding is left by now. Without one, the weight itself is lost in rounding.
            return Solved(x, len(gains), precondition is not None, residual)
        x += square / curvature * direction
        residual -= square / curvature * image
        gains.append(square**2 / curvature)
    return Solved(x, len(gains), True, residual)


def solve_normal(
    linear_map: LinearMap, weight: float, rhs: np.ndarray, tolerance: float, max_iterations: int
) -> Solved:
    """Solve the normal equations (G*G + ρ) x = rhs, to a residual norm of `tolerance` if the iterations suffice."""
    return linear_cg(
        lambda x: linear_map.adjoint(linear_map.forward(x)) + weight * x,
        rhs,
        lambda residual, _: inner(linear_map, residual, residual) <= tolerance**2,
        max_iterations,
        pair=partial(inner, linear_map),
    )


def energy_left(gains: list[float], window: int) -> float:
    """Estimate a solve's squared error in the energy norm, as the sum of its latest gains (Hestenes and Stiefel)."""
    return sum(gains[-max(window, len(gains) // 4) :]) if gains else np.inf
