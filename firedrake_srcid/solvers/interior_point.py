"""A primal-dual Newton method for penalties with kinks, and for bounds.

Lengths are rounded, |g| → √(|g|² + ε²), and linearised with a dual vector as by Chan, Golub and Mulet.
Bounds get a logarithmic barrier, weighted by the mesh's measure. Rounding and barrier shrink together.
Vectors here are whole and the same on every rank; only the marches inside G are distributed.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy import sparse

from ..progress import Iteration, Monitor, StageState
from .minimum import Minimum, Stopping, history_of

SHRINK = 0.1  # of the barrier and of ε², each time that Newton's method has caught up with them
TO_BOUNDARY = 0.99  # of the way to a bound, at most, in one step
ARMIJO, SHORTEST_STEP = 1e-4, 1e-12  # the usual share of the promised decrease; and where halving gives up
TRUSTED_STEP = 0.3  # a shorter one shows that Newton's decrement says little yet
START = 0.1  # the first margin from the bounds, barrier and damping, as shares of the amplitude, the misfit and 1
UNDAMPED = 1e-2  # below this damping, the decrement is that of Newton's method proper
NEWTON_RTOL = 0.03  # a more exact direction saves no steps
RIDGE = 1e-2  # of the curvature that a length of the source's own size has: enough to anchor what tv leaves free
TOUCHING = 1e-7  # of the amplitude: nearer to a bound than this, only the barrier keeps a value off it
SHARPEST = 1e-5  # the least ε, as a share of the amplitude: Newton's matrix grows as its inverse
EXACT_FIT, FINEST = 1e-10, 1e-13  # objectives below this share of the data's, and changes below this, are rounding
MOST_ITERATIONS = 400  # several times what any problem that converges has needed


class NewtonMap(Protocol):
    """G on whole vectors, with its transpose in the dot product."""

    def forward(self, x: np.ndarray) -> np.ndarray: ...

    def transpose(self, y: np.ndarray) -> np.ndarray: ...

    def solve_shifted(self, matrix: sparse.csr_array, ridge: np.ndarray, rhs: np.ndarray, rtol: float) -> np.ndarray:
        """(2 GᵀG + matrix)⁻¹ rhs. `ridge` is a small diagonal that makes `matrix` fit to precondition."""


@dataclass(frozen=True)
class Lengths:
    """Σ measures[i] |gᵢ|, where the vectors gᵢ are consecutive runs of `matrix @ x`."""

    matrix: sparse.csr_array
    measures: np.ndarray
    amplitude: float

    def vectors(self, x: np.ndarray) -> np.ndarray:
        return (self.matrix @ x).reshape(len(self.measures), -1)

    def rounded(self, vectors: np.ndarray, rounding: float) -> np.ndarray:
        return np.sqrt(np.sum(vectors**2, axis=1) + (rounding * self.amplitude) ** 2)

    def value(self, x: np.ndarray, rounding: float = 0.0) -> float:
        return float(self.measures @ self.rounded(self.vectors(x), rounding))


@dataclass(frozen=True)
class Constrained:
    """Minimise ‖G x − data‖² + weight (xᵀ quadratic x + Σ lengths), with lower ≤ x ≤ upper."""

    linear_map: NewtonMap
    data: np.ndarray
    quadratic: sparse.csr_array
    lengths: Sequence[Lengths]
    lower: np.ndarray
    upper: np.ndarray
    measures: np.ndarray  # of each value, in the sources' L²
    amplitudes: np.ndarray  # the rough size of each value

    def penalty(self, x: np.ndarray, rounding: float = 0.0) -> float:
        return float(x @ (self.quadratic @ x)) + sum(term.value(x, rounding) for term in self.lengths)


class _Newton:
    """The primal and dual variables live in `state`, so that a run can be saved and resumed."""

    def __init__(self, problem: Constrained, weight: float, state: StageState) -> None:
        self.problem, self.weight, self.state = problem, weight, state
        below, above = np.flatnonzero(np.isfinite(problem.lower)), np.flatnonzero(np.isfinite(problem.upper))
        # Each bound reads sign * (x[index] - limit) ≥ 0.
        self.index = np.concatenate([below, above])
        self.sign = np.concatenate([np.ones(len(below)), -np.ones(len(above))])
        self.limit = np.concatenate([problem.lower[below], problem.upper[above]])
        self.shares = problem.measures[self.index] / max(problem.measures[self.index].sum(), 1e-300)
        if "x" not in state:
            margin = np.minimum(START * problem.amplitudes, (problem.upper - problem.lower) / 4)
            x = np.clip(0.0, problem.lower + margin, problem.upper - margin)
            residual = problem.linear_map.forward(x) - problem.data
            state.update(x=x, residual=residual, rounding=1.0, damping=START, gap=START * float(residual @ residual))
            # Slacks are carried along: x − limit would lose them to rounding near the end.
            state["slacks"] = self.sign * (x[self.index] - self.limit)
            state["multipliers"] = state["gap"] * self.shares / state["slacks"]
            state.update({f"dual {i}": np.zeros_like(term.vectors(x)) for i, term in enumerate(problem.lengths)})

    def _scatter(self, values: np.ndarray) -> np.ndarray:
        return np.bincount(self.index, values, len(self.state["x"]))

    def direction(self) -> tuple[np.ndarray, np.ndarray]:
        """The gradient of the smoothed objective, and the Newton direction."""
        problem, state, x = self.problem, self.state, self.state["x"]
        gradient, hessian = 2 * (problem.quadratic @ x), 2 * problem.quadratic
        ridge = np.zeros(len(x))
        for i, term in enumerate(problem.lengths):
            vectors = term.vectors(x)
            length = term.rounded(vectors, state["rounding"])
            unit = vectors / length[:, None]
            outer = (1 - state["damping"]) * state[f"dual {i}"][:, :, None] * unit[:, None, :]
            across = np.eye(unit.shape[1]) - (outer + outer.transpose(0, 2, 1)) / 2  # a length bends only across itself
            blocks = across * (term.measures / length)[:, None, None]
            places = np.arange(len(length) + 1)
            gradient += term.matrix.T @ (term.measures[:, None] * unit).ravel()
            hessian = hessian + term.matrix.T @ sparse.bsr_array((blocks, places[:-1], places)).tocsr() @ term.matrix
            ridge = RIDGE * self.weight * problem.measures / problem.amplitudes
        gradient = 2 * problem.linear_map.transpose(state["residual"]) + self.weight * gradient
        gradient -= self._scatter(self.sign * state["gap"] * self.shares / state["slacks"])
        barrier = sparse.diags(self._scatter(state["multipliers"] / state["slacks"]).astype(float))
        sparse_part = sparse.csr_array(self.weight * hessian + barrier)
        return gradient, problem.linear_map.solve_shifted(sparse_part, ridge, -gradient, NEWTON_RTOL)

    def advance(self, direction: np.ndarray, slope: float) -> float:
        """Step along the direction as far as the bounds and Armijo's rule allow. Returns the step."""
        problem, state = self.problem, self.state
        image, opening = problem.linear_map.forward(direction), self.sign * direction[self.index]
        step = largest = _largest_step(state["slacks"], opening)
        while step > SHORTEST_STEP and self._change(step, direction, image, opening) > ARMIJO * step * slope:
            step /= 2
        # Where Newton overshoots the kinks, lean towards lagged diffusivity, which never does.
        state["damping"] = state["damping"] / 4 if step == largest else min(1.0, state["damping"] * largest / step * 2)
        for i, term in enumerate(problem.lengths):
            vectors, moved = term.vectors(state["x"]), step * term.vectors(direction)
            length = term.rounded(vectors, state["rounding"])[:, None]
            lengthening = np.sum(vectors * moved, axis=1, keepdims=True) / length
            dual = (vectors + moved - state[f"dual {i}"] * lengthening) / length
            state[f"dual {i}"] = dual / np.maximum(1.0, np.linalg.norm(dual, axis=1, keepdims=True))
        push = (state["gap"] * self.shares - state["multipliers"] * opening) / state["slacks"] - state["multipliers"]
        state["multipliers"] = state["multipliers"] + _largest_step(state["multipliers"], push) * push
        for name, change in (("x", direction), ("residual", image), ("slacks", opening)):
            state[name] = state[name] + step * change
        return step

    def _change(self, step: float, direction: np.ndarray, image: np.ndarray, opening: np.ndarray) -> float:
        """The change of the smoothed objective, formed without subtracting large numbers."""
        problem, state, x = self.problem, self.state, self.state["x"]
        penalty = step * direction @ (problem.quadratic @ (2 * x + step * direction))
        for term in problem.lengths:
            old, moved = term.vectors(x), step * term.vectors(direction)
            both = term.rounded(old, state["rounding"]) + term.rounded(old + moved, state["rounding"])
            penalty += term.measures @ (np.sum(moved * (2 * old + moved), axis=1) / both)
        barrier = state["gap"] * self.shares @ np.log1p(step * opening / state["slacks"])
        return float(step * image @ (2 * state["residual"] + step * image) + self.weight * penalty - barrier)

    def on_bounds(self) -> np.ndarray:
        """x, with the values that the barrier only just keeps off a bound put on it."""
        x = self.state["x"].copy()
        touching = self.state["slacks"] < TOUCHING * self.problem.amplitudes[self.index]
        x[self.index[touching]] = self.limit[touching]
        return x


def _largest_step(values: np.ndarray, change: np.ndarray) -> float:
    falling = change < 0
    return float(min(1.0, TO_BOUNDARY * np.min(values[falling] / -change[falling], initial=np.inf)))


def interior_point(
    problem: Constrained,
    weight: float,
    stopping: Stopping,
    state: StageState,
    monitor: Monitor,
    callback: Callable[[Iteration, np.ndarray], None] | None = None,
) -> Minimum[np.ndarray]:
    """Stops when the barrier's gap and Newton's decrement are both below rtol/10 of the objective."""
    newton, history = _Newton(problem, weight, state), state.setdefault("history", [])
    smallest = EXACT_FIT * float(problem.data @ problem.data)
    sharpest = max(np.sqrt(stopping.rtol) / 10, SHARPEST)  # the final ε, as a share of the source's amplitude
    while not state.get("ended"):
        gradient, direction = newton.direction()
        decrement = -float(gradient @ direction)
        objective = float(state["residual"] @ state["residual"]) + weight * problem.penalty(state["x"])
        norm = float(np.sqrt(gradient @ (gradient / problem.measures)))
        if callback:
            callback(Iteration(len(history), objective, norm), state["x"])
        target = max(stopping.rtol / 10, FINEST) * max(objective, smallest)
        gap = state["gap"] if len(newton.index) else 0.0
        rounding = state["rounding"] if problem.lengths else 0.0
        final = gap <= target and rounding <= sharpest * 1.01 and state["damping"] < UNDAMPED
        converged = final and (decrement <= target or norm <= stopping.atol)
        ended = converged or len(history) >= min(stopping.max_iterations, MOST_ITERATIONS)
        step = 0.0 if ended else newton.advance(direction, -decrement)
        history.append([objective, norm])
        state.update(ended=ended, converged=converged)
        blur = weight * (problem.penalty(state["x"], rounding) - problem.penalty(state["x"]))
        caught_up = decrement <= target or (decrement <= gap + blur and step > TRUSTED_STEP)
        if caught_up:
            state["gap"] = max(SHRINK * state["gap"], min(state["gap"], target / 2))
            state["rounding"] = max(SHRINK**0.5 * state["rounding"], sharpest)
        done = np.log(history[0][0] / max(gap, decrement, target)) / np.log(max(history[0][0] / target, 2))
        monitor.report("Minimising", len(history), done, norm)
    return Minimum(newton.on_bounds(), bool(state["converged"]), history_of(history))
