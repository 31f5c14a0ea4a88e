"""The stepwise route, in which stock pyadjoint records a Firedrake `solve` for every stage.

It is slow, and serves as the reference for the other routes.
"""

from collections.abc import Sequence

import firedrake as fd
import numpy as np
import ufl
from pyadjoint import stop_annotating

from ...common.taping import AffineBlock, Taped, TapedArray, record
from ...controls.functions import SourceCofunction, SourceFunction
from ...controls.terms import SourceTerm
from ...model.coefficients.parameters import Direction
from ...model.equation import Equation
from ...model.observation_matrix import ObservationMatrix
from .blocks import TapedExperiment
from .known_inputs import KnownInputsBlock
from .parametrised import Parametrised, ParametrisedBlock

DIRECT = {"ksp_type": "preonly", "pc_type": "lu", "pc_factor_mat_solver_type": "mumps"}
# The absolute tolerance only lets a residual of exactly zero pass, as for a body at rest.
NEWTON = {"snes_rtol": 1e-13, "snes_stol": 1e-12, "snes_atol": 1e-300, "snes_linesearch_type": "bt"}


def homogeneous_dirichlet(equation: Equation) -> list[fd.DirichletBC]:
    """Firedrake's boundary condition for zero at the equation's Dirichlet nodes. The list is empty if it has none."""
    if not equation.dirichlet:
        return []
    geometry = equation.geometry
    everyone = np.concatenate(geometry.comm.allgather(geometry.owned[equation.dirichlet_nodes]))

    class AtVertices(fd.DirichletBC):
        # Tags alone cannot leave out an axis of symmetry.
        nodes = np.flatnonzero(np.isin(geometry.numbering, everyone)).astype(np.int32)

    with stop_annotating():
        zero = fd.Function(equation.space)
    return [AtVertices(equation.space, zero, "on_boundary")]


def record_steps(parametrised: Parametrised[TapedExperiment], sources: Sequence[SourceFunction]) -> TapedArray:
    """Record a solve for each stage on the working tape, and return the outputs at every level."""
    terms = parametrised.first.time_stepped.terms
    equation = parametrised.first.time_stepped.stepper.equation
    equation.geometry.require_unmoved()
    by_step = [_record_fields(source, term) for source, term in zip(sources, terms)]
    block = KnownInputsBlock(parametrised)
    given = block.arranged(block.record())
    states = [given.initial]
    nonlinear = parametrised.first.time_stepped.stepper.trajectory is not None
    for stage, step in enumerate(equation.stages.step.tolist()):
        heating = [(term.bound_factor, fields[step % term.space.rows]) for term, fields in zip(terms, by_step)]
        free = fd.Function(equation.space)
        unknown = free if nonlinear else fd.TrialFunction(equation.space)
        residual = equation.residual(
            unknown + given.dirichlet[stage] if equation.dirichlet else unknown, states[-1], heating
        )
        residual = ufl.replace(residual, given.placeholders[stage])
        if nonlinear:
            free.dat.data[:] = states[-1].dat.data_ro  # Newton's first guess
            fd.solve(residual == 0, free, bcs=homogeneous_dirichlet(equation), solver_parameters=NEWTON | DIRECT)
        else:
            left, right = ufl.system(residual)
            fd.solve(left == right, free, bcs=homogeneous_dirichlet(equation), solver_parameters=DIRECT)
        states.append(fd.Function(equation.space).assign(free + given.dirichlet[stage]) if equation.dirichlet else free)
    return OutputsBlock(parametrised).record(
        *(u for u, level in zip(states, equation.stages.levels) if level is not None)
    )[0]


def _record_fields(source: SourceFunction, term: SourceTerm) -> list[fd.Function]:
    """Record the map from a source to one Function on the whole mesh for each of its rows."""
    space = term.space
    geometry = space.geometry
    own_term = source.term

    def fields(given: Taped) -> Taped:
        return [geometry.function(row) for row in space.everywhere(given[0].rows_in(space))]

    def adjoint(duals: Taped) -> Taped:
        zero = np.zeros(len(geometry.owned))
        entries = space.restrict(np.array([zero if dual is None else dual.dat.data_ro for dual in duals]))
        return [SourceCofunction.from_entries(term, entries).in_space_of(own_term)]

    return record(AffineBlock(fields, fields, adjoint), source)


class OutputsBlock(ParametrisedBlock[TapedExperiment]):
    """The block from the state at every level to the outputs."""

    @staticmethod
    def _read(outputs: ObservationMatrix, states: Taped) -> Taped:
        rows = [np.zeros(len(outputs.local)) if u is None else u.dat.data_ro[outputs.local] for u in states]
        return [TapedArray(outputs.combine(np.array(rows)))]

    def value(self, experiment: TapedExperiment, given: Taped) -> Taped:
        experiment.observation.geometry.require_unmoved()
        return self._read(experiment.observation.outputs, given)

    def tangent(self, experiment: TapedExperiment, given: Taped, tangents: Taped) -> Taped:
        return self._read(experiment.observation.outputs, tangents)

    def derivative(self, experiment: TapedExperiment, given: Taped, direction: Direction) -> Taped:
        return self._read(experiment.observation.outputs_derivative(direction), given)

    def adjoint(self, experiment: TapedExperiment, given: Taped, seeds: Taped) -> Taped:
        outputs = experiment.observation.outputs
        loads = [fd.Cofunction(state.function_space().dual()) for state in given]
        for load, row in zip(loads, outputs.spread(seeds[0].array)):
            load.dat.data[outputs.local] = row
        return loads
