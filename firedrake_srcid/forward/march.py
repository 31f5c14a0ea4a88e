"""Marching through all steps, forwards or by the transposes backwards, on PETSc vectors alone."""

from collections.abc import Callable, Sequence

import numpy as np

from .couplings import Collector, Feed
from .equation import Equation
from .linear import vector_over
from .operators import Operators

Watcher = Callable[[int, np.ndarray], None]  # is shown each level's state, which it must not keep


class March:
    def __init__(self, equation: Equation) -> None:
        self.equation, self.operators, self.steps = equation, Operators(equation), equation.time.steps
        self.count = 0  # marches so far
        self.heartbeat: Callable[[int], None] | None = None  # told of each step, in long runs
        self._arrays = np.zeros((3, len(equation.geometry.owned)))
        self._vectors = [vector_over(array, equation.geometry.comm) for array in self._arrays]

    def forward(self, feeds: Sequence[Feed], watchers: Sequence[Watcher], homogeneous: bool = False) -> None:
        """If `homogeneous`, the initial value, the fixed values and all that is given count as zero."""
        self.count += 1
        (state, load, lifted), (u, rhs, lift) = self._arrays, self._vectors
        fixed, step_of, heartbeat = self.equation.fixed, self.operators.step, self.heartbeat
        state[:] = 0.0 if homogeneous else self.equation.initial
        u.stateIncrease()
        if not homogeneous:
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
                    lifted[fixed[0]] = -fixed[1][n + 1]
                    step.implicit.multAdd(lift, rhs, rhs)
                load[fixed[0]] = state[fixed[0]] = 0.0
            step.solver.solve(rhs, u)
            if fixed:
                state[fixed[0]] = 0.0 if homogeneous else fixed[1][n + 1]
            for watch in watchers:
                watch(n + 1, state)
            if heartbeat:
                heartbeat(n)

    def backward(self, local: np.ndarray, forcing: np.ndarray, collectors: Sequence[Collector]) -> None:
        """The transpose of the homogeneous march. `forcing` has a row per level, at the vertices `local`."""
        self.count += 1
        (adjoint, load, _), (p, rhs, _) = self._arrays, self._vectors
        fixed, step_of, heartbeat = self.equation.fixed, self.operators.step, self.heartbeat
        takers = [collector.take for collector in collectors]
        p.set(0.0)
        rhs.set(0.0)
        rhs.stateIncrease()  # setting a vector caches its norm, which the forcing changes
        for n in reversed(range(self.steps)):
            step = step_of(n)
            load[local] += forcing[n + 1]
            if fixed:
                load[fixed[0]] = 0.0
            step.solver.solve_transpose(rhs, p)
            for take in takers:
                take(n, p, adjoint)
            step.explicit_transpose.mult(p, rhs)
            if heartbeat:
                heartbeat(self.steps - 1 - n)

    def chebyshev(self, local: np.ndarray, load: np.ndarray, terms: int, collectors: Sequence[Collector]) -> bool:
        """Show the collectors Tⱼ(S) A⁻ᵀ load, where an adjoint march would show Sʲ A⁻ᵀ load, for a constant S = A⁻ᵀBᵀ.

        Returns False if these grow, which means that S has eigenvalues outside [−1, 1].
        """
        self.count += 1
        (adjoint, forcing, _), (p, rhs, _) = self._arrays, self._vectors
        step, fixed, first = self.operators.step(0), self.equation.fixed, 0.0
        current, earlier = np.zeros((2, len(adjoint)))
        forcing[:] = 0.0
        forcing[local] = load
        for term in range(terms):
            if fixed:
                forcing[fixed[0]] = 0.0
            rhs.stateIncrease()
            step.solver.solve_transpose(rhs, p)
            if term > 1:
                adjoint *= 2
                adjoint -= earlier
            earlier, current = current, earlier
            current[:] = adjoint
            p.stateIncrease()
            for collector in collectors:
                collector.take(term, p, adjoint)
            first = first or p.norm()
            step.explicit_transpose.mult(p, rhs)
            if self.heartbeat:
                self.heartbeat(term)
        return bool(p.norm() <= 100 * first)

    def history(self, feeds: Sequence[Feed]) -> np.ndarray:
        levels = np.empty((self.steps + 1, self._arrays.shape[1]))
        self.forward(feeds, [levels.__setitem__])
        return levels
