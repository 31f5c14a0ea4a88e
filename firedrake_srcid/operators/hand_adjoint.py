"""The paper's Crank–Nicolson state and adjoint equations, written out by hand.

Nothing here differentiates a form or transposes a matrix. So the model must be linear, and its bilinear form a(u, v)
symmetric. docs/paper.md says which paper is meant.
"""

from collections.abc import Callable, Sequence

import firedrake as fd
import numpy as np
import ufl

from ..controls.terms import SourceTerm
from ..model.observation_matrix import ObservationMatrix
from ..timestepping.linear_solvers import LinearSolver
from ..timestepping.solver import ForwardSolver
from ..timestepping.step_matrices import FACTOR_BYTES, PerStage, room_for
from .tape.stepwise import homogeneous_dirichlet


class HandAdjoint:
    """A `ForwardOperator` that shares only the weak forms with the others, and so checks them."""

    is_convolution = False

    def __init__(self, solver: ForwardSolver, terms: Sequence[SourceTerm], outputs: ObservationMatrix) -> None:
        self.equation = equation = solver.equation
        self.linear = solver.linear
        self.spaces = [term.space for term in terms]
        self.outputs = outputs
        self.seconds = 2 * solver.stepper.size.pass_seconds
        self.given = solver.conditions.prescribed
        self.known = fd.Function(equation.space)  # the level that a step starts from
        self.sources = [fd.Function(equation.space) for _ in terms]
        u = fd.TrialFunction(equation.space)
        v = fd.TestFunction(equation.space)
        rate = equation.rate
        self.implicit = equation.mass_form(rate * u, v) + equation.bilinear_form(equation.theta * u, v)
        explicit = equation.mass_form(rate * self.known, v)
        if not equation.time.is_steady:
            explicit -= equation.bilinear_form((equation.share - equation.theta) * self.known, v)
        heating = sum(
            equation.source_form(term.bound_factor, f, equation.gate * v) for term, f in zip(terms, self.sources)
        )
        self._explicit = self._assembler(explicit)
        self._homogeneous_load = self._assembler(explicit + heating)
        self._load = self._assembler(explicit + heating + equation.load_form(equation.share * v))
        self._lift = self._assembler(fd.action(self.implicit, self.known))
        self._tested = [
            self._assembler(equation.source_form(term.bound_factor, self.known, equation.gate * v)) for term in terms
        ]
        room = room_for(equation, solver.linear, FACTOR_BYTES[equation.geometry.dimension])
        self._solver = PerStage(equation, self.implicit, self._factorise, room)

    def _assembler(self, form: ufl.Form) -> Callable[[int], np.ndarray]:
        assemble = self.equation.geometry.assembler(form)

        def on_step(step: int) -> np.ndarray:
            self.equation.schedule.go_to(step)
            return assemble()

        return on_step

    def _factorise(self) -> LinearSolver:
        geometry = self.equation.geometry
        matrix = geometry.assemble(self.implicit, bcs=homogeneous_dirichlet(self.equation), mat_type="aij").petscmat
        return LinearSolver(matrix, geometry.dimension, self.linear)

    def _advance(self, step: int, load: np.ndarray, dirichlet_values: np.ndarray | None = None) -> None:
        """Solve (c w/τ, v) + aⁿ(w/2, v) = load, and put w in `known`."""
        local = self.equation.dirichlet_nodes if self.equation.dirichlet else np.empty(0, int)
        if dirichlet_values is not None:
            self.known.dat.data[:] = 0.0
            self.known.dat.data[local] = dirichlet_values
            load = load - self._lift(step)
        load[local] = 0.0
        solver = self._solver(step)
        solution, rhs = solver.matrix.createVecs()
        rhs.array[:] = load
        solver.solve(rhs, solution)
        self.known.dat.data[:] = solution.array_r
        self.known.dat.data[local] = 0.0 if dirichlet_values is None else dirichlet_values
        solution.destroy()
        rhs.destroy()

    def levels(self, values: Sequence[np.ndarray], homogeneous: bool = False) -> np.ndarray:
        """The outputs at every level, from (c ∂Uⁿ, v) + aⁿ((Uⁿ + Uⁿ⁻¹)/2, v) = (fⁿ, v) + (gⁿ, v).

        With `homogeneous`, the initial state, the Dirichlet values and the known loads g are zero.
        """
        equation = self.equation
        recorder = self.outputs.recorder(self.equation.time.steps + 1)
        load = self._homogeneous_load if homogeneous else self._load
        self.known.dat.data[:] = 0.0 if homogeneous else self.given.initial
        recorder(0, self.known.dat.data_ro)
        for stage, (step, level) in enumerate(zip(equation.stages.step, equation.stages.levels[1:])):
            for space, function, rows in zip(self.spaces, self.sources, values):
                function.dat.data[space.patch.local] = space.on_patch(rows[[step % space.rows]])[0]
            dirichlet_values = self.given.dirichlet[stage + 1] if equation.dirichlet and not homogeneous else None
            self._advance(stage, load(stage), dirichlet_values)
            if level is not None:
                recorder(level, self.known.dat.data_ro)
        return recorder.readings()

    def apply(self, values: Sequence[np.ndarray]) -> np.ndarray:
        return self.levels(values, homogeneous=True)

    def explicit_step(self, step: int) -> int:
        """The step whose coefficients act on Pⁿ. The paper takes n, which is exact only if they are constant."""
        return min(step + 1, self.equation.stages.count - 1)

    def adjoint(self, dual: np.ndarray) -> list[np.ndarray]:
        """The gradient by each source, from the adjoint states P.

        They solve (cⁿ Pⁿ⁻¹ − cⁿ⁺¹ Pⁿ, v)/τ + aⁿ(Pⁿ⁻¹, v)/2 + aⁿ⁺¹(Pⁿ, v)/2 = (residual, v), backwards from Pᴹ = 0.
        """
        stages = self.equation.stages
        tau = self.equation.stages.fine.step
        forcing = self.outputs.spread(dual)
        tested = [np.zeros(space.shape) for space in self.spaces]
        self.known.dat.data[:] = 0.0
        for stage in reversed(range(stages.count)):
            load = self._explicit(self.explicit_step(stage))
            if (level := stages.levels[stage + 1]) is not None:
                load[self.outputs.local] += forcing[level] / tau
            self._advance(stage, load)
            for space, assemble, rows in zip(self.spaces, self._tested, tested):
                rows[stages.step[stage] % space.rows] += space.restrict(assemble(stage)[None])[0] * tau / space.duration
        return [space.mass.solve(rows) for space, rows in zip(self.spaces, tested)]
