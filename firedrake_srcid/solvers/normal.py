"""Further solves with the Hessian of a least-squares problem, for bands and test patterns."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .linear_map import LinearMap, inner

Preconditioner = Callable[[np.ndarray], np.ndarray]


class Solved(NamedTuple):
    x: np.ndarray
    iterations: int
    converged: bool


def solve_normal(
    linear_map: LinearMap,
    weight: float,
    rhs: np.ndarray,
    tolerance: float,
    max_iterations: int,
    precondition: Preconditioner | None = None,
) -> Solved:
    """(G*G + ρ)⁻¹ rhs, to a residual norm of `tolerance` if the iterations suffice."""
    x, residual, direction, last_square = np.zeros_like(rhs), rhs.copy(), np.zeros_like(rhs), np.inf
    for iteration in range(max_iterations + 1):
        metric = linear_map.metric(residual)
        if linear_map.pair(metric, residual) <= tolerance**2:
            return Solved(x, iteration, True)
        improved = precondition(residual) if precondition else residual
        square = linear_map.pair(metric, improved)
        direction, last_square = improved + square / last_square * direction, square
        image = linear_map.adjoint(linear_map.forward(direction)) + weight * direction
        bend = inner(linear_map, image, direction)
        if not (square > 0 and bend > 0):  # the weight is lost in rounding
            break
        x += square / bend * direction
        residual = residual - square / bend * image
    return Solved(x, iteration, False)
