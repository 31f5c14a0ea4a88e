"""Marching through all steps, forwards or by the transposes backwards, on PETSc vectors alone."""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from itertools import islice

import numpy as np
from firedrake.petsc import PETSc

from ..cost_model import ModelSize
from .couplings import Collector, Feed
from .equation import Equation
from .feedback import Feedback
from .linear import LinearOptions, vector_over
from .operators import Operators
from .start import Prescribed, Start
from .tally import Tally
from .trajectory import Trajectory

Watcher = Callable[[int, np.ndarray], None]  # is shown each level's state, which it must not keep


class Lane:
    """The vectors of one march. Each shares its memory with an array, through which single entries are set."""

    def __init__(self, equation: Equation) -> None:
        self.arrays = np.zeros((3, equation.nodes.size))
        self.vectors = [vector_over(array, equation.geometry.comm) for array in self.arrays]


class March:
    """For a nonlinear model, the steps are those linearised `about` a trajectory."""

    def __init__(self, start: Start, linear: LinearOptions, tally: Tally, about: Trajectory | None) -> None:
        self.start, self.equation, self.tally, self.about = start, start.equation, tally, about
        self.operators = Operators(self.equation, linear, about)
        self.steps, self.stages = self.equation.time.steps, self.equation.stages
        self.size = ModelSize(
            self.equation.space.dim(), self.equation.geometry.dimension, self.steps, self.stages.count
        )
        self._lanes: list[Lane] = []

    @cached_property
    def feedback(self) -> Feedback:
        return Feedback(self.operators)

    def _begin(self, lane: int = 0) -> tuple[np.ndarray, list[PETSc.Vec]]:
        self.tally.progress.pause()
        self.tally.count += 1
        self._lanes += [Lane(self.equation) for _ in range(len(self._lanes), lane + 1)]
        self._lanes[lane].arrays[:] = 0.0  # nothing of an earlier march may serve as an iterative solver's first guess
        return self._lanes[lane].arrays, self._lanes[lane].vectors

    def each_stage(
        self, feeds: Sequence[Feed], given: Prescribed | None, lane: int = 0, order: Sequence[int] | None = None
    ) -> Iterator[np.ndarray]:
        """The state at the start and after each stage, in one array. Marches that go side by side need a lane each."""
        (state, load, lifted), (u, rhs, lift) = self._begin(lane)
        fixed, step_of, monitor = self.equation.fixed_nodes, self.operators.step, self.tally.monitor
        if given:
            state[:] = given.initial
        yield state
        for n in order or range(self.stages.count):
            step = step_of(n)
            step.explicit.mult(u, rhs)
            for feed in feeds:
                feed(n, rhs)
            if fixed is not None:
                if given:
                    lifted[fixed] = -given.fixed[n + 1]
                    step.implicit.multAdd(lift, rhs, rhs)
                load[fixed] = state[fixed] = 0.0
            step.solver.solve(rhs, u)
            if fixed is not None:
                state[fixed] = given.fixed[n + 1] if given else 0.0
            yield state
            if monitor:
                monitor.during_march(n + 1, self.stages.count)

    def given_stages(self, feeds: Sequence[Feed], order: Sequence[int] | None = None) -> Iterator[np.ndarray]:
        """With all that is given, besides these. About a trajectory, they feed only a change of its sources."""
        if self.about:
            states = map(self.about.state, range(self.stages.count + 1))
            return map(np.add, states, self.each_stage(feeds, None)) if feeds else states
        return self.each_stage([*feeds, *self.operators.supply.feeds()], self.start.prescribed, order=order)

    def forward(self, feeds: Sequence[Feed], watchers: Sequence[Watcher], homogeneous: bool = False) -> None:
        """If `homogeneous`, the initial value, the fixed values and all that is given count as zero."""
        states = self.each_stage(feeds, None) if homogeneous else self.given_stages(feeds)
        for state, level in zip(states, self.stages.levels):
            if level is not None:
                for watch in watchers:
                    watch(level, state)

    def backward(self, local: np.ndarray, forcing: Iterator[np.ndarray], collectors: Sequence[Collector]) -> np.ndarray:
        """The transpose of the homogeneous march. `forcing` gives each level's values at `local`, from the last.

        Returns the derivative by the initial state.
        """
        (adjoint, load, _), (p, rhs, _) = self._begin()
        fixed, step_of, monitor = self.equation.fixed_nodes, self.operators.step, self.tally.monitor
        takers, levels, steps = (
            [collector.take for collector in collectors],
            self.stages.levels,
            self.stages.step.tolist(),
        )
        for n in range(self.stages.count - 1, -2, -1):
            if levels[n + 1] is not None:
                load[local] += next(forcing)
            if fixed is not None:
                load[fixed] = 0.0
            if n < 0:
                break
            step = step_of(n)
            step.solver.solve_transpose(rhs, p)
            for take in takers:
                take(n, steps[n], p, adjoint)
            step.times_explicit_transpose(p, rhs)
            if monitor:
                monitor.during_march(self.stages.count - n, self.stages.count)
        return load.copy()

    def power_from_state(self, feeds: Sequence[Feed]) -> np.ndarray:
        """What the response to these adds to the power of the trajectory's sources, as [source, step]."""
        power, old = np.zeros((self.feedback.count, self.steps)), np.zeros(self.equation.nodes.size)
        for stage, state in enumerate(islice(self.each_stage(feeds, None), 1, None)):
            self.feedback.add(power, stage, state, old)
            old[:] = state
        return self.equation.geometry.comm.allreduce(power)

    def history(self, feeds: Sequence[Feed]) -> np.ndarray:
        levels = np.empty((self.steps + 1, self.equation.nodes.size))
        self.forward(feeds, [levels.__setitem__])
        return levels
