"""The alternating direction method of multipliers (ADMM), for nonsmooth problems too large for Newton's method.

Each vector g under a norm in the penalty, and each bounded value, gets a copy: ADMM's splitting variable. The proximal
step acts on the copies exactly, by soft thresholding or by clipping to the bounds. The quadratic terms of the augmented
Lagrangian, called springs here, tie the copies to x. The step for x solves with GᵀG + c A, where A is the springs'
matrix and c = ρ / (2 · threshold). Only c changes during a run, so nothing is factorised twice.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from ..common.progress import Iteration, Monitor, StageState
from .constrained import Constrained, NormSum, norms
from .deflation import Deflation
from .minimum import Minimum, Stopping, history_of
from .weight_search import EXACT_FIT

RELAXATION = 1.8  # the usual over-relaxation
BALANCE = 0.5  # the threshold adapts towards this ratio of the scaled multipliers' norm to the copies' norm
LEAST_THRESHOLD = 1e-4  # the soft threshold is a share of the amplitude, which starts at 1 and stays above this
CHECK_EVERY = 10  # steps between convergence checks; the threshold adapts whenever the number of checks has doubled
TOLERANCE = 10.0  # this times √rtol is the relative error that may be left in the residuals and the objective
UNDERESTIMATE = 2.0  # a safety factor: the objective's excess leaves out the dual residual, some tens of per cent
# The weight of the problem's ridge. It slows the steps of a source's mean, yet must exceed the springs' rounding.
RIDGE = 1e-3


def _springs_of(term: NormSum) -> sparse.csr_array:
    stiffness = np.repeat(term.measures / term.amplitude, term.matrix.shape[0] // max(len(term.measures), 1))
    return term.transposed @ sparse.diags_array(stiffness) @ term.matrix


def _bounded(problem: Constrained) -> NormSum:
    """Return the term that selects the bounded values, with the stiffness of their springs as its measures.

    These springs are as stiff as the penalty's are for a feature whose size lies between a cell's and the body's.
    """
    marked = np.flatnonzero(np.isfinite(problem.lower) | np.isfinite(problem.upper))
    of_cells = sum(_springs_of(term).diagonal() for term in problem.lengths) @ problem.amplitudes**2
    factor = np.sqrt(of_cells / problem.typical_penalty)
    rows = sparse.diags_array(1 / problem.amplitudes, format="csr")
    return NormSum(rows[marked], factor * (problem.measures * problem.amplitudes)[marked], 1.0)


def springs(problem: Constrained) -> sparse.csr_array:
    """Return the springs' matrix A, with a ridge that makes it definite where the springs leave x free."""
    ridge = sparse.diags_array(problem.ridge(RIDGE), format="csr")
    return sum((_springs_of(term) for term in (*problem.lengths, _bounded(problem))), ridge)


class _Copies:
    """The splitting variables of one term of the penalty, or of the bounds if `limits` is given.

    The state keeps only `held`, the sum of each copy and its scaled multiplier, from which both follow.
    """

    def __init__(self, term: NormSum, key: str, limits: tuple[np.ndarray, np.ndarray] | None = None) -> None:
        self.term = term
        self.key = key
        self.limits = limits
        self.stiffness = (term.measures / term.amplitude)[:, None]

    def copies(self, held: np.ndarray, threshold: float) -> np.ndarray:
        """Apply the proximal operator: clip to the bounds, or shrink each vector by the soft threshold."""
        if self.limits:
            return np.clip(held, *self.limits)
        shrunk = threshold * self.term.amplitude
        return held * (1 - shrunk / np.maximum(norms(held), shrunk))[:, None]

    def gap(self, x: np.ndarray, copies: np.ndarray, held: np.ndarray, threshold: float) -> float:
        """Return how far the term at x exceeds its tangent at the copies. The bounds' term is zero within them."""
        vectors = self.term.vectors(x)
        rise = 0.0 if self.limits else self.term.measures @ (norms(vectors) - norms(copies))
        subgradients = self.stiffness * (held - copies) / threshold
        return float(rise - np.vdot(subgradients, vectors - copies))

    def square(self, vectors: np.ndarray) -> float:
        return float(np.vdot(self.stiffness * vectors, vectors))


class _Splitting:
    """The ADMM iteration. All that changes lives in `state`, so that a run can be saved and resumed."""

    def __init__(self, problem: Constrained, deflation: Deflation, weight: float, state: StageState) -> None:
        self.problem = problem
        self.deflation = deflation
        self.weight = weight
        self.state = state
        self.parts = [_Copies(term, f"held {index}") for index, term in enumerate(problem.lengths)]
        if len((bounded := _bounded(problem)).measures):
            limits = bounded.vectors(problem.lower), bounded.vectors(problem.upper)
            self.parts.append(_Copies(bounded, "held at bounds", limits))
        if "x" not in state:
            state.update(x=np.zeros(len(problem.lower)), threshold=1.0, least_shift=np.inf)
            state.update({part.key: part.term.vectors(state["x"]) for part in self.parts})
        self.residual = problem.linear_map.forward(state["x"]) - problem.data
        self._prepare()

    def _prepare(self) -> None:
        state = self.state
        self.shift = self.weight / (2 * state["threshold"])
        state["least_shift"] = min(state["least_shift"], self.shift)
        self.deflation.grow(state["least_shift"])  # so a resumed run has the same directions
        self.inverse = self.deflation.inverse(self.shift)
        self.vectors = [part.term.vectors(state["x"]) for part in self.parts]
        self.copies = [part.copies(state[part.key], state["threshold"]) for part in self.parts]

    def advance(self) -> None:
        problem = self.problem
        state = self.state
        gradient = problem.linear_map.transpose(self.residual)
        for part, vectors, copies in zip(self.parts, self.vectors, self.copies):
            stretch = vectors - 2 * copies + state[part.key]
            gradient += self.shift * (part.term.transposed @ (part.stiffness * stretch).ravel())
        self.step = self.inverse(gradient)
        x = state["x"] - self.step
        self.residual = problem.linear_map.forward(x) - problem.data
        self.before = self.copies
        state["x"] = x
        self.vectors = [part.term.vectors(x) for part in self.parts]
        for part, vectors, copies in zip(self.parts, self.vectors, self.copies):
            state[part.key] = state[part.key] + RELAXATION * (vectors - copies)
        self.copies = [part.copies(state[part.key], state["threshold"]) for part in self.parts]

    def _norms(self) -> list[float]:
        """Return the norms of the primal residual, the dual residual, the copies and the scaled multipliers."""
        squares = np.zeros(4)
        for part, vectors, copies, before in zip(self.parts, self.vectors, self.copies, self.before):
            multipliers = self.state[part.key] - copies
            squares += [part.square(v) for v in (vectors - copies, copies - before, copies, multipliers)]
        return np.sqrt(squares).tolist()

    def error(self) -> float:
        """Return the greatest of the relative residuals (Boyd et al., 2011) and the objective's relative excess."""
        apart, moved, size, multipliers = self._norms()
        least = LEAST_THRESHOLD * np.sqrt(self.problem.typical_penalty)
        return float(max(apart / max(size, least), moved / (multipliers or 1.0), UNDERESTIMATE * self._excess()))

    def _excess(self) -> float:
        """Estimate the objective's relative excess over its minimum.

        It is the sum of the gap, the cost of clipping to the bounds, and what the ridge may still hold back.
        """
        problem = self.problem
        state = self.state
        answer = self.answer()
        objective = self.objective(answer)
        gap = self.weight * sum(
            part.gap(answer, copies, state[part.key], state["threshold"])
            for part, copies in zip(self.parts, self.copies)
        )
        of_bounds = abs(objective - self.objective(state["x"]))
        held_back = 2 * self.shift * np.abs(problem.ridge(RIDGE) * self.step) @ problem.amplitudes
        negligible = EXACT_FIT * float(problem.data @ problem.data + self.weight * problem.typical_penalty)
        return (gap + of_bounds + held_back) / max(objective, negligible)

    def adapt(self) -> None:
        """Rescale the threshold: convergence is quickest where the copies and their multipliers are alike in size."""
        *_, size, multipliers = self._norms()
        before = self.state["threshold"]
        threshold = max(before * float(np.clip(BALANCE * size / (multipliers or 1.0), 0.1, 10)), LEAST_THRESHOLD)
        for part, copies in zip(self.parts, self.copies):
            self.state[part.key] = copies + (self.state[part.key] - copies) * threshold / before
        self.state["threshold"] = threshold
        self._prepare()

    def answer(self) -> np.ndarray:
        return np.clip(self.state["x"], self.problem.lower, self.problem.upper)

    def objective(self, x: np.ndarray) -> float:
        residual = self.residual + self.problem.fastest.forward(x - self.state["x"])
        return float(residual @ residual) + self.weight * self.problem.penalty(x)


def admm(
    problem: Constrained,
    deflation: Deflation,
    weight: float,
    stopping: Stopping,
    state: StageState,
    monitor: Monitor,
    callback: Callable[[Iteration, np.ndarray], None] | None = None,
) -> Minimum[np.ndarray]:
    """Minimise the problem at this weight. `deflation` must be built on the matrix `springs(problem)`.

    An entry of the history stands for `CHECK_EVERY` steps, and has the relative error in place of a gradient's norm.
    """
    run = _Splitting(problem, deflation, weight, state)
    target = TOLERANCE * np.sqrt(stopping.rtol)
    history = state.setdefault("history", [])
    if not history:
        history.append([run.objective(run.answer()), 1.0])
    while True:
        number = len(history) - 1
        error = history[-1][1]
        if callback:
            callback(Iteration(number, *history[-1]), state["x"])
        converged = number > 0 and error <= target
        if converged or number * CHECK_EVERY >= stopping.max_iterations:
            return Minimum(run.answer(), converged, history_of(history))
        monitor.report("Minimising", number, np.log(error) / np.log(target) if 0 < target < 1 else None, error)
        for _ in range(CHECK_EVERY):
            run.advance()
        history.append([run.objective(run.answer()), run.error()])
        if (number + 1).bit_count() == 1:
            run.adapt()
