"""The forward operator as a stored matrix, for coefficients that change in time and so allow no convolution.

All sources must be uniform in space. Each column is the response to an impulse of one source on one
step, and many columns are stepped in time together.
"""

from collections.abc import Sequence

import numpy as np
from firedrake.petsc import PETSc

from ..common.cost_model import PER_MATRIX_ENTRY
from ..controls.terms import SourceTerm
from ..model.observation_matrix import ObservationMatrix
from ..timestepping.stepper import TimeStepper

AT_ONCE = 64  # columns stepped together: they share a step's overhead, but all start at the earliest impulse


class MatrixOperator:
    """A `ForwardOperator` that multiplies by `matrix[level, output, source, step]`."""

    is_convolution = False

    def __init__(self, matrix: np.ndarray, terms: Sequence[SourceTerm]) -> None:
        self.shape = matrix.shape[:2]
        self.terms = terms
        self.matrix = matrix.reshape(self.shape[0] * self.shape[1], matrix.shape[2] * matrix.shape[3])
        self.seconds = PER_MATRIX_ENTRY * matrix.size

    def apply(self, values: Sequence[np.ndarray]) -> np.ndarray:
        self.terms[0].solver.counter.progress.pause()
        by_step = [np.broadcast_to(rows[:, 0], term.space.time.steps) for term, rows in zip(self.terms, values)]
        return (self.matrix @ np.concatenate(by_step)).reshape(self.shape)

    def adjoint(self, dual: np.ndarray) -> list[np.ndarray]:
        gradients = []
        for term, by_step in zip(self.terms, (dual.ravel() @ self.matrix).reshape(len(self.terms), -1)):
            rows = by_step.reshape(term.space.rows, -1).sum(axis=1, keepdims=True)
            gradients.append(term.space.mass.solve(rows) / term.space.duration)
        return gradients


def matrix_operators(
    stepper: TimeStepper, terms: Sequence[SourceTerm], sets: Sequence[ObservationMatrix]
) -> list[MatrixOperator]:
    """An operator for each set of outputs, and a last one for what the state adds to the sources' power."""
    steps = stepper.steps
    count = len(terms)
    tables = [np.zeros((steps + 1, outputs.count, count, steps)) for outputs in sets]
    feedback = np.zeros((count, steps, count, steps))
    width = max(1, AT_ONCE // count)
    for first in range(0, steps, width):
        columns = slice(first, min(first + width, steps))
        _step_together(stepper, terms, columns, list(zip(sets, tables)), feedback)
    feedback = stepper.equation.geometry.comm.allreduce(feedback)
    return [MatrixOperator(table, terms) for table in (*tables, feedback)]


def _step_together(
    stepper: TimeStepper,
    terms: Sequence[SourceTerm],
    steps: slice,
    tables: Sequence[tuple[ObservationMatrix, np.ndarray]],
    feedback: np.ndarray,
) -> None:
    """Fill the columns of `tables` and `feedback` for an impulse of each source on each of these steps."""
    equation = stepper.equation
    stages = stepper.stages
    width = steps.stop - steps.start
    sizes = (equation.nodes.size, PETSc.DECIDE), (PETSc.DECIDE, len(terms) * width)
    states = PETSc.Mat().createDense(sizes, comm=equation.geometry.comm).setUp()
    states.assemble()
    old = states.getDenseArray().copy()
    power = np.zeros((*feedback.shape[:2], len(terms) * width))
    stepper.counter.progress.pause()
    stepper.counter.count += len(terms) * width
    for stage in np.flatnonzero(stages.step >= steps.start).tolist():
        step = stepper.matrices.step(stage)
        column = stages.step[stage] - steps.start
        loads = step.explicit.matMult(states)
        entries = loads.getDenseArray()
        for index, term in enumerate(terms if column < width else ()):
            for weight, vector in term.load_operator.expansion.at(stage):
                entries[:, index * width + column] += weight * vector.array_r
        if equation.dirichlet:
            entries[equation.dirichlet_nodes] = 0.0
        step.solver.solve_columns(loads, states)
        loads.destroy()
        new = states.getDenseArray().copy()
        stepper.feedback.add(power, stage, new, old)
        old = new
        if (level := stages.levels[stage + 1]) is not None:
            for outputs, table in tables:
                table[level, :, :, steps] = outputs.combine(new[outputs.local].T).T.reshape(-1, len(terms), width)
    feedback[..., steps] = power.reshape(*feedback.shape[:3], width)
    states.destroy()
