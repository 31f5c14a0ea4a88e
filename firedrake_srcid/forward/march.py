"""Marching through all steps, forwards or by the transposes backwards, on PETSc vectors alone."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

import numpy as np

from ..progress import Monitor
from .couplings import Collector, Feed
from .equation import Equation
from .linear import LinearOptions, vector_over
from .operators import Operators

Watcher = Callable[[int, np.ndarray], None]  # is shown each level's state, which it must not keep

# Progress and signals are attended to inside a march only if it takes seconds, and a step dwarfs the attending.
LONG_MARCH, LARGE_MESH = 5 * 10**6, 5000  # steps × vertices, and vertices
# On [−1, 1] Chebyshev polynomials stay below 1, and outside they grow exponentially; norms differ by far less.
UNSTABLE_GROWTH = 100


class March:
    """Each PETSc vector here shares its memory with an array, through which single entries are set."""

    def __init__(self, equation: Equation, linear: LinearOptions) -> None:
        self.equation, self.operators, self.steps = equation, Operators(equation, linear), equation.time.steps
        self.count = 0  # marches so far
        self._monitor: Monitor | None = None
        self._arrays = np.zeros((3, len(equation.geometry.owned)))
        self._vectors = [vector_over(array, equation.geometry.comm) for array in self._arrays]

    @contextmanager
    def watched_by(self, monitor: Monitor) -> Iterator[None]:
        """Enter a monitor, and tell it of each step meanwhile if the marches are long."""
        vertices, before = len(self.equation.geometry.points), self._monitor
        if self.steps * vertices > LONG_MARCH and vertices > LARGE_MESH:
            self._monitor = monitor
        try:
            with monitor:
                yield
        finally:
            self._monitor = before

    def _begin(self) -> None:
        self.count += 1
        self._arrays[:] = 0.0  # nothing of an earlier march may serve as an iterative solver's first guess

    def forward(self, feeds: Sequence[Feed], watchers: Sequence[Watcher], homogeneous: bool = False) -> None:
        """If `homogeneous`, the initial value, the fixed values and all that is given count as zero."""
        self._begin()
        (state, load, lifted), (u, rhs, lift) = self._arrays, self._vectors
        fixed, step_of, monitor = self.equation.fixed, self.operators.step, self._monitor
        if not homogeneous:
            state[:] = self.equation.initial
            feeds = [*feeds, *self.operators.supply.feeds(np.ones((self.steps, 1)))]
        for watch in watchers:
            watch(0, state)
        for n in range(self.steps):
            step = step_of(n)
            step.explicit.mult(u, rhs)
            for feed in feeds:
                feed(n, rhs)
            if fixed:
                if not homogeneous:
                    lifted[fixed.local] = -fixed.values[n + 1]
                    step.implicit.multAdd(lift, rhs, rhs)
                load[fixed.local] = state[fixed.local] = 0.0
            step.solver.solve(rhs, u)
            if fixed:
                state[fixed.local] = 0.0 if homogeneous else fixed.values[n + 1]
            for watch in watchers:
                watch(n + 1, state)
            if monitor:
                monitor.during_march(n + 1, self.steps)

    def backward(self, local: np.ndarray, forcing: np.ndarray, collectors: Sequence[Collector]) -> None:
        """The transpose of the homogeneous march. `forcing` has a row per level, at the vertices `local`."""
        self._begin()
        (adjoint, load, _), (p, rhs, _) = self._arrays, self._vectors
        fixed, step_of, monitor = self.equation.fixed, self.operators.step, self._monitor
        takers = [collector.take for collector in collectors]
        for n in reversed(range(self.steps)):
            step = step_of(n)
            load[local] += forcing[n + 1]
            if fixed:
                load[fixed.local] = 0.0
            step.solver.solve_transpose(rhs, p)
            for take in takers:
                take(n, p, adjoint)
            step.explicit_transpose.mult(p, rhs)
            if monitor:
                monitor.during_march(self.steps - n, self.steps)

    def chebyshev(self, local: np.ndarray, load: np.ndarray, terms: int, collectors: Sequence[Collector]) -> bool:
        """Show the collectors Tⱼ(S) A⁻ᵀ load, where an adjoint march would show Sʲ A⁻ᵀ load, for a constant S = A⁻ᵀBᵀ.

        Returns False if these grow, which means that S has eigenvalues outside [−1, 1].
        """
        self._begin()
        (adjoint, forcing, _), (p, rhs, _) = self._arrays, self._vectors
        step, fixed, first_norm = self.operators.step(0), self.equation.fixed, 0.0
        current, earlier = np.zeros((2, len(adjoint)))
        forcing[local] = load
        for term in range(terms):
            if fixed:
                forcing[fixed.local] = 0.0
            step.solver.solve_transpose(rhs, p)
            if term > 1:  # Tⱼ₊₁ = 2 S Tⱼ − Tⱼ₋₁
                adjoint *= 2
                adjoint -= earlier
            earlier, current = current, earlier
            current[:] = adjoint
            p.stateIncrease()  # PETSc caches norms, and does not see what NumPy writes
            for collector in collectors:
                collector.take(term, p, adjoint)
            first_norm = first_norm or p.norm()
            step.explicit_transpose.mult(p, rhs)
            if self._monitor:
                self._monitor.during_march(term + 1, terms)
        return bool(p.norm() <= UNSTABLE_GROWTH * first_norm)

    def history(self, feeds: Sequence[Feed]) -> np.ndarray:
        levels = np.empty((self.steps + 1, self._arrays.shape[1]))
        self.forward(feeds, [levels.__setitem__])
        return levels
