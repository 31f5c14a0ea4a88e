"""Further solves with the Hessian of a least-squares problem, by conjugate gradients."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .linear_map import LinearMap, inner

Operator = Callable[[np.ndarray], np.ndarray]


class Solved(NamedTuple):
    x: np.ndarray
    iterations: int
    converged: bool


def solve_normal(
    linear_map: LinearMap, weight: float, rhs: np.ndarray, tolerance: float, max_iterations: int
) -> Solved:
    """(G*G + ρ)⁻¹ rhs, to a residual norm of `tolerance` if the iterations suffice."""
    x, residual, direction, last_square = np.zeros_like(rhs), rhs.copy(), np.zeros_like(rhs), np.inf
    for iteration in range(max_iterations + 1):
        square = inner(linear_map, residual, residual)
        if square <= tolerance**2:
            return Solved(x, iteration, True)
        direction, last_square = residual + square / last_square * direction, square
        image = linear_map.adjoint(linear_map.forward(direction)) + weight * direction
        bend = inner(linear_map, image, direction)
        if not bend > 0:  # the weight is lost in rounding
            break
        x += square / bend * direction
        residual = residual - square / bend * image
    return Solved(x, iteration, False)


def solve_preconditioned(
    matrix: Operator,
    precondition: Operator,
    rhs: np.ndarray,
    enough: Callable[[np.ndarray, list[float]], bool],
    max_iterations: int,
) -> Solved:
    """On whole vectors, in the dot product. `enough` is shown the residual, and each iteration's gain in energy."""
    x, residual, direction, last_square = np.zeros_like(rhs), rhs.copy(), np.zeros_like(rhs), np.inf
    gains: list[float] = []
    while not enough(residual, gains):
        if len(gains) >= max_iterations:
            return Solved(x, len(gains), False)
        improved = precondition(residual)
        square = float(residual @ improved)
        direction, last_square = improved + square / last_square * direction, square
        image = matrix(direction)
        bend = float(direction @ image)
        if not (square > 0 and bend > 0):  # nothing but rounding is left
            break
        x += square / bend * direction
        residual -= square / bend * image
        gains.append(square**2 / bend)
    return Solved(x, len(gains), True)


def energy_left(gains: list[float], window: int) -> float:
    """The squared error of a solve, which its latest gains estimate (Hestenes and Stiefel)."""
    return sum(gains[-max(window, len(gains) // 4) :]) if gains else np.inf
