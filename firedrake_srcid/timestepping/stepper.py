"""Crank–Nicolson time stepping and its discrete adjoint, on PETSc vectors alone.

A forward pass solves Aⁿ Uⁿ = Bⁿ Uⁿ⁻¹ + loads on each stage. A backward pass solves the transposed equations, (Aⁿ)ᵀ λⁿ =
(Bⁿ⁺¹)ᵀ λⁿ⁺¹ + forcing, from the last stage to the first. A stage is a step that is really taken: a whole step of the
time grid, a substep, or one half step of a damped start.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from itertools import islice

import numpy as np
from firedrake.petsc import PETSc

from ..common.cost_model import ModelSize
from ..model.equation import Equation
from .conditions import Conditions, Prescribed
from .counter import SolveCounter
from .feedback import Feedback
from .linear_solvers import LinearOptions, vector_over
from .loads import GradientAccumulator, LoadTerm
from .step_matrices import StepMatrices
from .trajectory import Trajectory

LevelCallback = Callable[[int, np.ndarray], None]  # is called with each level and its state, which it must not keep


class Workspace:
    """The vectors of one pass. Each shares its memory with an array, through which single entries are set."""

    def __init__(self, equation: Equation) -> None:
        self.arrays = np.zeros((3, equation.nodes.size))
        self.vectors = [vector_over(array, equation.geometry.comm) for array in self.arrays]


class TimeStepper:
    """Runs forward and backward passes of time stepping.

    For a nonlinear model, the steps are linearised along `trajectory`.
    """

    def __init__(
        self, conditions: Conditions, linear: LinearOptions, counter: SolveCounter, trajectory: Trajectory | None
    ) -> None:
        self.conditions = conditions
        self.equation = conditions.equation
        self.counter = counter
        self.trajectory = trajectory
        self.matrices = StepMatrices(self.equation, linear, trajectory)
        self.steps = self.equation.time.steps
        self.stages = self.equation.stages
        self.size = ModelSize(
            self.equation.space.dim(), self.equation.geometry.dimension, self.steps, self.stages.count
        )
        self._workspaces: list[Workspace] = []

    @cached_property
    def feedback(self) -> Feedback:
        return Feedback(self.matrices)

    def _begin(self, workspace: int = 0) -> tuple[np.ndarray, list[PETSc.Vec]]:
        self.counter.progress.pause()
        self.counter.count += 1
        self._workspaces += [Workspace(self.equation) for _ in range(len(self._workspaces), workspace + 1)]
        # Nothing from an earlier pass may serve as an iterative solver's first guess.
        self._workspaces[workspace].arrays[:] = 0.0
        return self._workspaces[workspace].arrays, self._workspaces[workspace].vectors

    def each_stage(
        self,
        load_terms: Sequence[LoadTerm],
        given: Prescribed | None,
        workspace: int = 0,
        order: Sequence[int] | None = None,
    ) -> Iterator[np.ndarray]:
        """Yield the state at the start and after each stage, always in the same array.

        `given` has the initial and Dirichlet values, which are zero without it. `order` lists the stages to take, if
        not all in turn. Passes that run side by side need a workspace each.
        """
        (state, load, lifted), (u, rhs, lift) = self._begin(workspace)
        dirichlet = self.equation.dirichlet_nodes
        step_of = self.matrices.step
        monitor = self.counter.monitor
        if given:
            state[:] = given.initial
        yield state
        for n in order or range(self.stages.count):
            step = step_of(n)
            step.explicit.mult(u, rhs)
            for load_term in load_terms:
                load_term(n, rhs)
            if dirichlet is not None:
                if given:
                    lifted[dirichlet] = -given.dirichlet[n + 1]
                    step.implicit.multAdd(lift, rhs, rhs)
                load[dirichlet] = state[dirichlet] = 0.0
            step.solver.solve(rhs, u)
            if dirichlet is not None:
                state[dirichlet] = given.dirichlet[n + 1] if given else 0.0
            yield state
            if monitor:
                monitor.during_pass(n + 1, self.stages.count)

    def given_stages(self, load_terms: Sequence[LoadTerm], order: Sequence[int] | None = None) -> Iterator[np.ndarray]:
        """Yield the states under these load terms, the known loads and the initial and Dirichlet values.

        Along a trajectory, the load terms stand for a change of its sources, and their linearised response is added.
        """
        if self.trajectory:
            states = map(self.trajectory.state, range(self.stages.count + 1))
            return map(np.add, states, self.each_stage(load_terms, None)) if load_terms else states
        return self.each_stage(
            [*load_terms, *self.matrices.known_load.load_terms()], self.conditions.prescribed, order=order
        )

    def forward(
        self, load_terms: Sequence[LoadTerm], callbacks: Sequence[LevelCallback], homogeneous: bool = False
    ) -> None:
        """Run a forward pass, and call each callback with the state at each time level.

        If `homogeneous`, the initial value, the Dirichlet values and the known loads count as zero. A steady problem
        has its one state at both levels.
        """
        states = self.each_stage(load_terms, None) if homogeneous else self.given_stages(load_terms)
        if self.equation.time.is_steady:
            states = iter(2 * list(states)[-1:])
        for state, level in zip(states, self.stages.levels):
            if level is not None:
                for callback in callbacks:
                    callback(level, state)

    def backward(
        self, local: np.ndarray, forcing: Iterator[np.ndarray], accumulators: Sequence[GradientAccumulator]
    ) -> np.ndarray:
        """Run the adjoint pass, which is the transpose of the homogeneous forward pass.

        `forcing` gives the adjoint's load at the nodes `local` for each level, starting from the last. Returns the
        derivative with respect to the initial state.
        """
        (adjoint, load, _), (p, rhs, _) = self._begin()
        dirichlet = self.equation.dirichlet_nodes
        step_of = self.matrices.step
        monitor = self.counter.monitor
        takers = [accumulator.take for accumulator in accumulators]
        levels = self.stages.levels
        steps = self.stages.step.tolist()
        for n in range(self.stages.count - 1, -2, -1):
            if levels[n + 1] is not None:
                load[local] += next(forcing)
            if dirichlet is not None:
                load[dirichlet] = 0.0
            if n < 0:
                break
            step = step_of(n)
            step.solver.solve_transpose(rhs, p)
            for take in takers:
                take(n, steps[n], p, adjoint)
            step.times_explicit_transpose(p, rhs)
            if monitor:
                monitor.during_pass(self.stages.count - n, self.stages.count)
        return load.copy()

    def power_from_state(self, load_terms: Sequence[LoadTerm]) -> np.ndarray:
        """What the response to these load terms adds to the power of the trajectory's sources, as [source, step]."""
        power = np.zeros((self.feedback.count, self.steps))
        old = np.zeros(self.equation.nodes.size)
        for stage, state in enumerate(islice(self.each_stage(load_terms, None), 1, None)):
            self.feedback.add(power, stage, state, old)
            old[:] = state
        return self.equation.geometry.comm.allreduce(power)

    def states(self, load_terms: Sequence[LoadTerm]) -> np.ndarray:
        """The state under these load terms and all that the model gives, with a row for each time level."""
        levels = np.empty((self.steps + 1, self.equation.nodes.size))
        self.forward(load_terms, [levels.__setitem__])
        return levels
