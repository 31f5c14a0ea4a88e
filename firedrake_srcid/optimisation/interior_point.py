"""A primal-dual interior-point method for nonsmooth penalties and bounds, with Mehrotra's predictor and corrector.

It solves a `Constrained` problem as a second-order cone program (`cones.py`). Each iteration sets up one Newton system,
GᵀG plus the curvature of the penalty and the cones, and solves it twice: for a predictor that aims at the final barrier
parameter μ, and for a corrector whose aim depends on how far the predictor could go.
"""

from collections.abc import Callable, Sequence

import numpy as np
from scipy import sparse

from ..common.progress import Iteration, Monitor, StageState
from .cones import Bounds, Cones, NormCones, Pair, gap
from .constrained import Constrained, Curvature
from .minimum import Minimum, Stopping, history_of
from .weight_search import EXACT_FIT

TO_BOUNDARY = 0.95  # one step goes at most this share of the way to a cone's boundary
MARGIN = 0.1  # the start keeps this share of the amplitude away from the bounds
NEWTON_RTOL = 0.03  # a more exact direction saves no steps
ARRIVED = 1.5  # μ has arrived once it is within this factor of its final value
TOUCHING = 1e-7  # within this share of the amplitude from a bound, only the barrier keeps a value off it
SHARPEST = 1e-5  # the least rounding of |g| at 0, as a share of the amplitude: Newton's matrix grows as its inverse
FINEST = 1e-13  # changes below this share of the objective are rounding
MOST_ITERATIONS = 200  # several times what any problem that converges has needed


class _Newton:
    """The Newton iteration. Its primal and dual variables live in `state`, so that a run can be saved and resumed."""

    def __init__(self, problem: Constrained, weight: float, state: StageState) -> None:
        self.problem = problem
        self.weight = weight
        self.state = state
        self.bounds = Bounds(problem) if np.isfinite([problem.lower, problem.upper]).any() else None
        self.cones: list[Cones] = [NormCones(term, weight) for term in problem.lengths]
        self.cones += [self.bounds] if self.bounds else []
        if "x" not in state:
            margin = np.minimum(MARGIN * problem.amplitudes, (problem.upper - problem.lower) / 4)
            x = np.clip(0.0, problem.lower + margin, problem.upper - margin)
            residual = problem.linear_map.forward(x) - problem.data
            state.update(x=x, residual=residual)
            self._keep([cones.start(x, self.objective()) for cones in self.cones])
        for index, cones in enumerate(self.cones):
            cones.go_to(Pair(state[f"slacks {index}"], state[f"multipliers {index}"]))

    def _keep(self, pairs: Sequence[Pair]) -> None:
        """Store the multipliers and the slacks. Recomputing a slack as x − limit would lose it to rounding."""
        for index, (cones, pair) in enumerate(zip(self.cones, pairs)):
            self.state[f"slacks {index}"], self.state[f"multipliers {index}"] = pair
            cones.go_to(pair)

    def objective(self) -> float:
        residual = self.state["residual"]
        return float(residual @ residual) + self.weight * self.problem.penalty(self.state["x"])

    def curvature(self) -> Curvature:
        problem = self.problem
        weight = self.weight
        of_cones = sum((cones.curvature() for cones in self.cones), sparse.csr_array(problem.quadratic.shape)) / 2
        matrix = of_cones + weight * problem.quadratic if problem.root.nnz else of_cones

        def apply(x: np.ndarray) -> np.ndarray:
            return sum(cones.bend(x) for cones in self.cones) / 2 + weight * problem.apply_quadratic(x)

        return Curvature(apply, matrix, problem.ridge(weight))

    def linearise(self, target: float) -> np.ndarray:
        """Set up Newton's system, as exactly as the decrement's `target` needs. Return the Lagrangian's gradient."""
        problem = self.problem
        state = self.state
        self._solve = problem.fastest.shifted_solver(self.curvature(), NEWTON_RTOL, NEWTON_RTOL**2 * target)
        self._smooth = problem.linear_map.transpose(state["residual"]) + self.weight * problem.apply_quadratic(
            state["x"]
        )
        return 2 * self._smooth + sum(cones.pull() for cones in self.cones)

    def direction(self, centres: np.ndarray, predicted: Sequence[Pair | None]) -> tuple[np.ndarray, list[Pair], float]:
        """Return the Newton step towards these values of μ: the change of x, those of the cones, and the decrement."""
        aims = [cones.aim(centre, change) for cones, centre, change in zip(self.cones, centres, predicted)]
        gradient = 2 * self._smooth + sum(cones.pull(aim) for cones, aim in zip(self.cones, aims))
        direction = self._solve(-gradient / 2)
        changes = [cones.follow(aim, direction) for cones, aim in zip(self.cones, aims)]
        return direction, changes, -float(gradient @ direction)

    def _moved(self, changes: Sequence[Pair]) -> tuple[float, list[Pair]]:
        crowding = max((cones.crowding(change) for cones, change in zip(self.cones, changes)), default=0.0)
        step = TO_BOUNDARY / max(crowding, TO_BOUNDARY)
        return step, [cones.at.moved(step, change) for cones, change in zip(self.cones, changes)]

    def centres(self, pairs: Sequence[Pair] = ()) -> np.ndarray:
        """The mean μ of each kind of cone."""
        pairs = pairs or [cones.at for cones in self.cones]
        return np.array([gap(cones, pair) / cones.weights.sum() for cones, pair in zip(self.cones, pairs)])

    def advance(self, final: np.ndarray, predicted: Sequence[Pair]) -> None:
        """Take the corrector step. The farther the predictor could go towards the final μ, the lower this one aims."""
        left = np.maximum(self.centres() - final, 0.0)
        after = np.maximum(self.centres(self._moved(predicted)[1]) - final, 0.0)
        shares = np.divide(after, left, out=np.zeros(len(left)), where=left > final)
        aims = final + min(shares.max(initial=0.0), 1.0) ** 3 * left
        direction, changes, _ = self.direction(self._behind_bounds(aims), predicted)
        image = self.problem.linear_map.forward(direction)
        (step, pairs) = self._moved(changes)
        self.state.update(x=self.state["x"] + step * direction, residual=self.state["residual"] + step * image)
        self._keep(pairs)

    def _behind_bounds(self, aims: np.ndarray) -> np.ndarray:
        """Hold the norms' μ back until the bounds' gap is as small: sharp corners jam while the barrier moves x."""
        if not self.bounds:
            return aims
        alike = aims[-1] / np.array([cones.weights.sum() for cones in self.cones])
        return np.maximum(aims, np.minimum(alike, self.centres()))

    def on_bounds(self) -> np.ndarray:
        """Return x, with each value that the barrier only just keeps off a bound put on that bound."""
        x = self.state["x"].copy()
        if bounds := self.bounds:
            touching = bounds.at.slacks < TOUCHING * self.problem.amplitudes[bounds.index]
            x[bounds.index[touching]] = bounds.limit[touching]
        return x


def final_curvature(problem: Constrained, weight: float, state: StageState) -> Curvature:
    """Return the curvature at the end of a run.

    A linear problem with this curvature follows small changes of the data as the answer does.
    """
    return _Newton(problem, weight, state).curvature()


def interior_point(
    problem: Constrained,
    weight: float,
    stopping: Stopping,
    state: StageState,
    monitor: Monitor,
    callback: Callable[[Iteration, np.ndarray], None] | None = None,
) -> Minimum[np.ndarray]:
    """Minimise the problem at this weight, starting or resuming from `state`.

    It stops when the bounds' gap and Newton's decrement are below rtol/10 of the objective, and the corners of the
    norms are rounded over only √rtol/10 of the amplitude.
    """
    newton = _Newton(problem, weight, state)
    history = state.setdefault("history", [])
    smallest = EXACT_FIT * float(problem.data @ problem.data)
    sharpest = max(np.sqrt(stopping.rtol) / 10, SHARPEST)  # the final rounding, as a share of the source's amplitude
    while not state.get("ended"):
        objective = newton.objective()
        target = max(stopping.rtol / 10, FINEST) * max(objective, smallest)
        gradient = newton.linearise(target)
        norm = float(np.sqrt(gradient @ (gradient / problem.measures)))
        if callback:
            callback(Iteration(len(history), objective, norm), state["x"])
        final = np.array([*(sharpest * term.amplitude for term in problem.lengths), target / 2][: len(newton.cones)])
        _, predicted, decrement = newton.direction(final, [None] * len(final))
        farthest = float(np.max(newton.centres() / final, initial=1.0))
        converged = farthest <= ARRIVED and (decrement <= target or norm <= stopping.atol)
        ended = converged or len(history) >= min(stopping.max_iterations, MOST_ITERATIONS)
        if not ended:
            newton.advance(final, predicted)
        history.append([objective, norm])
        state.update(ended=ended, converged=converged, farthest=max(farthest, state.get("farthest", ARRIVED)))
        monitor.report("Minimising", len(history), 1 - np.log(farthest) / np.log(state["farthest"]), norm)
    return Minimum(newton.on_bounds(), bool(state["converged"]), history_of(history))
