"""The response to each step of each history as a matrix, for coefficients that change and so allow no convolution."""

from collections.abc import Sequence

import numpy as np
from firedrake.petsc import PETSc

from ..forward.channels import Channels
from ..forward.march import March
from ..unknowns.spaces import SourceSpace

MOST_COLUMNS, MOST_BYTES = 1500, 4e8  # beyond these, the marches of a whole solve cost less
AT_ONCE = 64  # columns that march together: they share a step's overhead, but all begin with the earliest


class Tabulated:
    """`matrix[level, output, source, step]`."""

    def __init__(self, matrix: np.ndarray, spaces: Sequence[SourceSpace]) -> None:
        self.shape, self.spaces = matrix.shape[:2], spaces
        self.matrix = matrix.reshape(self.shape[0] * self.shape[1], matrix.shape[2] * matrix.shape[3])

    def tangent(self, values: Sequence[np.ndarray]) -> np.ndarray:
        self.spaces[0].model.tally.progress.pause()
        return (self.matrix @ np.concatenate(values).ravel()).reshape(self.shape)

    def adjoint(self, dual: np.ndarray) -> list[np.ndarray]:
        entries = (dual.ravel() @ self.matrix).reshape(len(self.spaces), -1, 1)
        return [space.mass.solve(rows) / space.duration for space, rows in zip(self.spaces, entries)]


def tabulating_pays(march: March, spaces: Sequence[SourceSpace], outputs: int) -> bool:
    columns = len(spaces) * march.steps
    small = columns <= MOST_COLUMNS and 8 * columns * march.steps * outputs <= MOST_BYTES
    return small and all(space.uniform for space in spaces) and march.operators.step(0).solver.direct


def tabulated(march: March, spaces: Sequence[SourceSpace], sets: Sequence[Channels]) -> list[Tabulated]:
    """For each set of channels; and last, for what the state adds to the sources' power on each step."""
    steps, count = march.steps, len(spaces)
    tables = [np.zeros((steps + 1, channels.count, count, steps)) for channels in sets]
    feedback = np.zeros((count, steps, count, steps))
    width = max(1, AT_ONCE // count)
    for first in range(0, steps, width):
        columns = slice(first, min(first + width, steps))
        _march_together(march, spaces, columns, list(zip(sets, tables)), feedback)
    feedback = march.equation.geometry.comm.allreduce(feedback)
    return [Tabulated(table, spaces) for table in (*tables, feedback)]


def _march_together(
    march: March,
    spaces: Sequence[SourceSpace],
    steps: slice,
    tables: Sequence[tuple[Channels, np.ndarray]],
    feedback: np.ndarray,
) -> None:
    """With a column for an impulse of each source on each of these steps."""
    equation, stages, width = march.equation, march.stages, steps.stop - steps.start
    sizes = (equation.nodes.size, PETSc.DECIDE), (PETSc.DECIDE, len(spaces) * width)
    states = PETSc.Mat().createDense(sizes, comm=equation.geometry.comm).setUp()
    states.assemble()
    old, power = states.getDenseArray().copy(), np.zeros((*feedback.shape[:2], len(spaces) * width))
    march.tally.progress.pause()
    march.tally.count += len(spaces) * width
    for stage in np.flatnonzero(stages.step >= steps.start).tolist():
        step, column = march.operators.step(stage), stages.step[stage] - steps.start
        loads = step.explicit.matMult(states)
        entries = loads.getDenseArray()
        for index, space in enumerate(spaces if column < width else ()):
            for weight, vector in space.coupling.expansion.at(stage):
                entries[:, index * width + column] += weight * vector.array_r
        if equation.fixed:
            entries[equation.fixed_nodes] = 0.0
        step.solver.solve_columns(loads, states)
        loads.destroy()
        new = states.getDenseArray().copy()
        march.feedback.add(power, stage, new, old)
        old = new
        if (level := stages.levels[stage + 1]) is not None:
            for channels, table in tables:
                table[level, :, :, steps] = channels.combine(new[channels.local].T).T.reshape(-1, len(spaces), width)
    feedback[..., steps] = power.reshape(*feedback.shape[:3], width)
    states.destroy()
