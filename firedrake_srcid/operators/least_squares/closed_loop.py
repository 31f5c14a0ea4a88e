"""A preconditioner for one source that lies where the camera looks, however unevenly it sees that surface.

With the density d of the readings on the surface, GᵀG + ρ is within a small factor of TᵀT for T = √d G + √ρ. This is
Pearson and Wathen's matching. Solving T f = r is a closed loop: one pass of time stepping in which the source is
f = (r − √d u)/√ρ, so that the body has one more Robin or reaction term. Applying (TᵀT)⁻¹ thus costs two passes.
"""

from collections.abc import Callable, Sequence

import numpy as np
from scipy import sparse

from ...controls.penalties import QuadraticPenalty
from ...timestepping.linear_solvers import Operation, distribute, solver_with_dirichlet, vector_over
from ...timestepping.loads import FieldLoadOperator
from ..stacked import StackedOperator

UNREAD = 0.1  # a level with less than this share of the greatest weight lies in a gap; sampling alone leaves it more
ON_SOURCE = 0.8  # the loop ignores readings off the source, so at least this share of their weight must lie on it


def closed_loop(operator: StackedOperator, penalty: QuadraticPenalty) -> Callable[[float], "ClosedLoop"] | None:
    """A function that gives the preconditioner for a weight; None if this problem has none.

    It needs the l2 penalty and a single source, which varies in all that the state does and has a constant factor.
    """
    (block, *other_blocks) = operator.blocks
    if other_blocks or len(block.terms) != 1 or not penalty.is_l2:
        return None
    (term,) = block.terms
    space = term.space
    load = term.load_operator
    if not isinstance(load, FieldLoadOperator) or space.rows < space.time.steps or not load.multiple_of_mass:
        return None
    factors = np.abs(load.multiple_of_mass * np.asarray(load.expansion.weights))
    observation = block.observation
    by_level = observation.transpose(observation.apply(np.ones((space.time.steps + 1, observation.outputs.count))))[1:]
    is_read = by_level.sum(axis=1) > UNREAD * by_level.sum(axis=1).max()
    weights = observation.outputs.whole(space.geometry).T @ by_level[is_read].mean(axis=0)
    on_source = weights[space.patch.vertices]
    if np.ptp(factors) or on_source.sum() < ON_SOURCE * weights.sum():
        return None
    fourth_roots = sparse.diags_array((np.maximum(on_source, 0.0) / space.mass_matrix.sum(axis=0)) ** 0.25)
    coupling = sparse.csr_array(fourth_roots @ space.mass_matrix @ fourth_roots)
    return lambda weight: ClosedLoop(operator, coupling, is_read, factors[0], np.sqrt(weight * penalty.parts[0].scale))


class ClosedLoop:
    """Applies (TᵀMT)⁻¹ with T = M⁻¹E G + √ρ.

    The `coupling` E is the mass matrix weighted by √d. It is zero on the steps whose ends are not marked `is_read`.
    """

    def __init__(
        self,
        operator: StackedOperator,
        coupling: sparse.csr_array,
        is_read: np.ndarray,
        factor: float,
        sqrt_weight: float,
    ) -> None:
        (term,) = operator.blocks[0].terms
        self.space = space = term.space
        self.stepper = stepper = term.solver.stepper
        self.coupling = space.operator(coupling)
        self.is_read = is_read
        self.gain = factor / sqrt_weight
        self.sqrt_weight = sqrt_weight
        geometry = space.geometry
        step = stepper.matrices.step(stepper.stages.count - 1)
        implicit = step.implicit
        self.explicit = step.explicit
        if (substeps := stepper.stages.substeps) > 1:
            # The source holds over all substeps. One implicit Euler step has nearly their response, and does not ring.
            # A substep has M/τ ± K/2, so these are M/Δt and M/Δt + K.
            self.explicit = (step.implicit + step.explicit) * (0.5 / substeps)
            implicit = self.explicit + step.implicit - step.explicit
        embedding = sparse.identity(len(geometry.points), format="csr")[space.patch.vertices]
        on_mesh = sparse.csr_array(self.gain * embedding.T @ coupling @ embedding)
        matrices = {True: implicit + distribute(on_mesh, geometry.owned, geometry.comm), False: implicit}
        dirichlet = stepper.equation.dirichlet_nodes
        solvers = {
            read: solver_with_dirichlet(matrices[read], dirichlet, geometry.dimension, term.solver.linear)
            for read in sorted(set(is_read.tolist()))
        }
        self.solvers = [solvers[read] for read in is_read.tolist()]

    def __call__(self, dual: np.ndarray) -> np.ndarray:
        mass = self.space.mass
        rows = mass.solve(dual.reshape(self.space.shape))
        transposed = [solver.solve_transpose for solver in reversed(self.solvers)]
        adjoint = self._pass(self._coupled(rows)[::-1], transposed, self.explicit.multTranspose)[::-1]
        loads = mass.apply(rows - adjoint)
        loads -= self._coupled(self._pass(loads, [solver.solve for solver in self.solvers], self.explicit.mult))
        return mass.solve(loads).ravel() / self.sqrt_weight**2

    def _coupled(self, rows: np.ndarray) -> np.ndarray:
        return self.gain * self.is_read[:, None] * self.coupling.apply(rows)

    def _pass(self, loads: np.ndarray, solves: Sequence[Operation], times_explicit: Operation) -> np.ndarray:
        """The state on the source's vertices after each step, under these loads on them."""
        equation = self.stepper.equation
        self.stepper.counter.progress.pause()
        self.stepper.counter.count += 1
        state, load = np.zeros((2, equation.nodes.size))
        state_vector, load_vector = (vector_over(array, equation.geometry.comm) for array in (state, load))
        local = self.space.patch.local
        states = np.empty_like(loads)
        for given, solve, found in zip(loads, solves, states):
            times_explicit(state_vector, load_vector)
            load[local] += given
            if equation.dirichlet:
                load[equation.dirichlet_nodes] = 0.0
            solve(load_vector, state_vector)
            found[:] = state[local]
        return states
