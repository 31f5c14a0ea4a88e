"""Stock pyadjoint records a `solve` for every step. Slow, and the reference for the other routes."""

from collections.abc import Sequence

import firedrake as fd
import numpy as np
import ufl
from pyadjoint import stop_annotating

from ..forward.channels import Channels
from ..forward.equation import Equation
from ..taping import AffineBlock, Taped, TapedArray, record
from ..unknowns.functions import SourceCofunction, SourceFunction
from ..unknowns.spaces import SourceSpace

DIRECT = {"ksp_type": "preonly", "pc_type": "lu", "pc_factor_mat_solver_type": "mumps"}


def fixing(equation: Equation, level: int | None) -> list[fd.DirichletBC]:
    """Firedrake's condition for the fixed values at a level, or for zero there."""
    if not equation.fixed:
        return []
    geometry, (local, values) = equation.geometry, equation.fixed
    everyone = np.concatenate(geometry.comm.allgather(geometry.owned[local]))

    class AtVertices(fd.DirichletBC):
        # Tags alone cannot leave out an axis of symmetry.
        nodes = np.flatnonzero(np.isin(geometry.numbering, everyone)).astype(np.int32)

    with stop_annotating():
        value = fd.Function(equation.space)
    value.dat.data[local] = 0.0 if level is None else values[level]
    return [AtVertices(equation.space, value, "on_boundary")]


class Stepwise:
    def __init__(self, equation: Equation, spaces: Sequence[SourceSpace], channels: Channels) -> None:
        self.equation, self.spaces, self.channels = equation, spaces, channels

    def record(self, sources: Sequence[SourceFunction]) -> TapedArray:
        equation = self.equation
        equation.geometry.require_unmoved()
        by_step = [self._record_steps(source, space) for source, space in zip(sources, self.spaces)]
        states = [equation.geometry.function(equation.initial)]
        for step in range(equation.time.steps):
            heating = [(space.placed, fields[step % space.rows]) for space, fields in zip(self.spaces, by_step)]
            residual = equation.residual(fd.TrialFunction(equation.space), states[-1], heating)
            # Functions of its own give each step its time on every replay.
            now = {f: fd.Function(f.function_space(), val=table[step]) for f, table in equation.schedule.tables.items()}
            left, right = ufl.system(ufl.replace(residual, now))
            states.append(fd.Function(equation.space))
            fd.solve(left == right, states[-1], bcs=fixing(equation, step + 1), solver_parameters=DIRECT)
        return self._record_channels(states)

    def _record_steps(self, source: SourceFunction, space: SourceSpace) -> list[fd.Function]:
        geometry, own_space = space.geometry, source.source_space

        def fields(given: Taped) -> Taped:
            return [geometry.function(row) for row in space.everywhere(given[0].rows_in(space))]

        def adjoint(duals: Taped) -> Taped:
            zero = np.zeros(len(geometry.owned))
            entries = space.restrict(np.array([zero if dual is None else dual.dat.data_ro for dual in duals]))
            return [SourceCofunction.from_entries(space, entries).in_space(own_space)]

        return record(AffineBlock(fields, fields, adjoint), source)

    def _record_channels(self, states: list[fd.Function]) -> TapedArray:
        channels = self.channels

        def read(given: Taped) -> Taped:
            self.equation.geometry.require_unmoved()
            rows = [np.zeros(len(channels.local)) if u is None else u.dat.data_ro[channels.local] for u in given]
            return [TapedArray(channels.combine(np.array(rows)))]

        def adjoint(duals: Taped) -> Taped:
            loads = [fd.Cofunction(self.equation.space.dual()) for _ in states]
            for load, row in zip(loads, channels.spread(duals[0].array)):
                load.dat.data[channels.local] = row
            return loads

        return record(AffineBlock(read, read, adjoint), *states)[0]
