"""The paper's conjugate gradient, and a preconditioned one for further solves with the same Hessian."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..progress import Iteration, Monitor
from .linear_map import LinearMap


@dataclass(frozen=True)
class Stopping:
    rtol: float
    atol: float
    max_iterations: int


@dataclass
class Minimum:
    x: np.ndarray
    converged: bool
    history: list[Iteration]


def history_of(rows: list[list[float]]) -> list[Iteration]:
    return [Iteration(number, float(row[0]), float(row[1])) for number, row in enumerate(rows)]


def conjugate_gradient(
    system: LinearMap,
    data: np.ndarray,
    weight: float,
    start: np.ndarray,
    stopping: Stopping,
    monitor: Monitor,
    callback: Callable[[Iteration, np.ndarray], None],
) -> Minimum:
    """Polak–Ribière directions with the exact step, until ‖∇J‖ ≤ atol + rtol ‖∇J(start)‖.

    The residual, and the metrics of x and of the direction, update linearly, so an iteration costs one
    forward map, one adjoint and one metric.
    """
    state = monitor.state("conjugate gradient")
    if not state:
        x_metric, zero = system.metric(start), np.zeros_like(start)
        residual = system.forward(start) - data if system.pair(x_metric, start) else -data
        state.update(x=start, x_metric=x_metric, residual=residual, history=[], last_square=np.inf)
        state.update(direction=zero, direction_metric=zero, last_gradient=zero)
    while True:
        x, x_metric, residual, history = (state[name] for name in ("x", "x_metric", "residual", "history"))
        gradient = system.adjoint(2 * residual) + (2 * weight) * x
        metric = system.metric(gradient)
        square = system.pair(metric, gradient)
        norm = float(np.sqrt(max(square, 0.0)))
        entry = [float(residual @ residual) + weight * system.pair(x_metric, x), norm]
        number, first = len(history), history[0][1] if history else norm
        target = stopping.atol + stopping.rtol * first
        callback(Iteration(number, entry[0], norm), x)
        if norm <= target or number >= stopping.max_iterations or not np.isfinite(norm):
            return Minimum(x, norm <= target, history_of([*history, entry]))
        monitor.report("Minimising", number, np.log(first / norm) / np.log(first / target) if target else None, norm)
        beta = (square - system.pair(metric, state["last_gradient"])) / state["last_square"]
        euclidean = metric is gradient
        direction = beta * state["direction"] - gradient
        direction_metric = direction if euclidean else beta * state["direction_metric"] - metric
        image = system.forward(direction)
        slope = image @ residual + weight * system.pair(direction_metric, x)
        step = -slope / (image @ image + weight * system.pair(direction_metric, direction))
        x = x + step * direction
        # The state changes only here, so the run can be stopped inside any march.
        history.append(entry)
        state.update(
            x=x,
            x_metric=x if euclidean else x_metric + step * direction_metric,
            residual=residual + step * image,
        )
        state.update(direction=direction, direction_metric=direction_metric, last_gradient=gradient, last_square=square)


def solve_normal(
    system: LinearMap,
    weight: float,
    rhs: np.ndarray,
    tolerance: float,
    max_iterations: int,
    precondition: Callable[[np.ndarray], np.ndarray] | None = None,
) -> tuple[np.ndarray, int] | None:
    """(G*G + ρ)⁻¹ rhs to a residual norm of `tolerance`, and the iterations; None if they do not suffice."""
    x, residual, direction, last = np.zeros_like(rhs), rhs.copy(), np.zeros_like(rhs), np.inf
    for iteration in range(max_iterations + 1):
        metric = system.metric(residual)
        if system.pair(metric, residual) <= tolerance**2:
            return x, iteration
        improved = precondition(residual) if precondition else residual
        square = system.pair(metric, improved)
        direction, last = improved + square / last * direction, square
        image = system.adjoint(system.forward(direction)) + weight * direction
        step = square / system.pair(system.metric(image), direction)
        x += step * direction
        residual = residual - step * image
    return None
