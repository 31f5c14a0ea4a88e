"""The tangent linear model: the derivatives of the state by a model's variables, from those of the step's residual.

Differentiating A Uⁿ = B Uⁿ⁻¹ + C fⁿ + b gives the same step for U′, with the load −A′Uⁿ + B′Uⁿ⁻¹ + C′fⁿ + b′. For a
nonlinear model the load is −∂F/∂p along the trajectory. A variable that varies in space has too many directions for
that, so `gradient_by_function` uses the adjoint.
"""

from collections.abc import Sequence
from typing import NamedTuple

import firedrake as fd
import numpy as np
from firedrake.petsc import PETSc

from ..common.cost_model import reduced_sensitivities_pay
from ..controls.terms import load_terms_of
from ..model.coefficients.parameters import Direction
from ..model.coefficients.schedule import expanded
from ..model.observation_matrix import ObservationMatrix
from ..observations.observation import Observation
from ..timestepping.linear_solvers import vector_over
from ..timestepping.loads import GradientAccumulator, LoadTerm
from ..timestepping.low_rank import read
from ..timestepping.reduced import Reduced
from .reduced_sensitivities import reduced_sensitivities
from .time_stepped import TimeSteppedOperator


class OutputSensitivities(NamedTuple):
    """The observation's outputs and the derivatives of the outputs and probes. Each array has a row for each level."""

    levels: np.ndarray  # the observation's outputs
    outputs: list[np.ndarray]  # their derivative in each direction
    probes: list[np.ndarray]  # the probes' derivative in each direction


class TangentLinearModel:
    """The derivatives in some directions of the variables, at these values of the sources.

    The derivatives are stepped in time beside the state, so that the state need not be stored.
    """

    def __init__(
        self, time_stepped: TimeSteppedOperator, values: Sequence[np.ndarray], directions: Sequence[Direction]
    ) -> None:
        self.time_stepped = time_stepped
        self.stepper = time_stepped.stepper
        self.values = values
        self.directions = directions
        self._load_operators = [
            [term.load_operator_derivative(direction) for term in time_stepped.terms] for direction in directions
        ]
        geometry = self.stepper.equation.geometry
        self._states = np.zeros((3, len(geometry.owned)))
        self._from_state = np.zeros((len(directions), len(values), self.stepper.steps))
        self._new, self._old, self._product = (vector_over(row, geometry.comm) for row in self._states)

    def _load_terms(self, index: int) -> list[LoadTerm]:
        """All load terms of the tangent linear equation for the direction with this index."""
        step_matrices = self.stepper.matrices
        direction = self.directions[index]
        if self.stepper.trajectory:
            return step_matrices.known_load_derivative(direction).load_terms()
        matrices = list(zip(step_matrices.matrix_derivatives(direction), (self._new, self._old)))

        def from_state(stage: int, rhs: PETSc.Vec) -> None:
            for expansion, state in matrices:
                for weight, matrix in expansion.at(stage):
                    matrix.mult(state, self._product)
                    rhs.axpy(weight, self._product)

        return [from_state, *self._known_load_terms(index)]

    def _known_load_terms(self, index: int) -> list[LoadTerm]:
        """The load terms that do not depend on the state: C′fⁿ + b′."""
        of_sources = [
            load_term
            for derivative, rows in zip(self._load_operators[index], self.values)
            for load_term in derivative.load_terms(rows)
        ]
        return [*self.stepper.matrices.known_load_derivative(self.directions[index]).load_terms(), *of_sources]

    def of(
        self, observation: Observation, probes: ObservationMatrix | None = None, reduced: Reduced | None = None
    ) -> OutputSensitivities:
        """The derivatives of the outputs and probes. `reduced` is used if it is given, applies and costs less."""
        probes = probes or ObservationMatrix.of_sums(self.stepper.equation.geometry, [])
        found = reduced and self._by_modes(observation, probes, reduced)
        return found or self._by_time_stepping(observation, probes)

    def _by_modes(
        self, observation: Observation, probes: ObservationMatrix, reduced: Reduced
    ) -> OutputSensitivities | None:
        """The derivatives from the reduced model, or None if that does not apply or would cost more."""
        stepper = self.stepper
        directions = self.directions
        sets = (observation.outputs, probes)
        if not reduced_sensitivities_pay(stepper.size, sum(outputs.count for outputs in sets), len(directions)):
            return None
        if (
            state := reduced.state(load_terms_of(self.time_stepped.terms, self.values), passes=1 + len(directions))
        ) is None:
            return None
        load_terms = [self._known_load_terms(index) for index in range(len(directions))]
        if (sensitivities := reduced_sensitivities(stepper, state, directions, load_terms, sets)) is None:
            return None
        moved = [read(stepper, state, observation.outputs_derivative(direction)) for direction in directions]
        return OutputSensitivities(
            read(stepper, state, observation.outputs), list(map(np.add, sensitivities[0], moved)), sensitivities[1]
        )

    def _by_time_stepping(self, observation: Observation, probes: ObservationMatrix) -> OutputSensitivities:
        stepper = self.stepper
        count = self.stepper.steps + 1
        state_levels = stepper.given_stages(load_terms_of(self.time_stepped.terms, self.values))
        derivative_levels = [
            stepper.each_stage(self._load_terms(index), stepper.conditions.derivative(direction), workspace=index + 1)
            for index, direction in enumerate(self.directions)
        ]
        seen = observation.outputs.recorder(count)
        moved = [observation.outputs_derivative(direction).recorder(count) for direction in self.directions]
        sensitivities = [(observation.outputs.recorder(count), probes.recorder(count)) for _ in self.directions]
        of_state = [recorder for recorder in (seen, *moved) if recorder.outputs.reads]
        of_derivatives = [[recorder for recorder in pair if recorder.outputs.reads] for pair in sensitivities]
        earlier = np.zeros((len(self.directions), stepper.equation.nodes.size))
        for index, (state, level) in enumerate(zip(state_levels, stepper.stages.levels)):
            self._states[1] = self._states[0]
            self._states[0] = state
            watched = [(state, of_state), *zip(map(next, derivative_levels), of_derivatives)]
            for power, (new, _), old in zip(self._from_state, watched[1:], earlier) if stepper.feedback else ():
                if index:
                    stepper.feedback.add(power, index - 1, new, old)
                old[:] = new
            if level is None:
                continue
            for values, recorders in watched:
                for recorder in recorders:
                    recorder(level, values)
        of_outputs = [sensed.readings() + motion.readings() for (sensed, _), motion in zip(sensitivities, moved)]
        return OutputSensitivities(
            seen.readings(), of_outputs, [at_probes.readings() for _, at_probes in sensitivities]
        )

    def power(self) -> np.ndarray:
        """The derivative of the sources' power through their factors, as [direction, source, step].

        Call `of` first, since that collects the part that comes through the state.
        """
        powers = [
            [derivative.power(rows) for derivative, rows in zip(row, self.values)] for row in self._load_operators
        ]
        return np.reshape(powers, self._from_state.shape) + self.stepper.equation.geometry.comm.allreduce(
            self._from_state
        )


def gradient_by_function(
    time_stepped: TimeSteppedOperator, values: Sequence[np.ndarray], dual: np.ndarray, variable: fd.Function
) -> fd.Cofunction:
    """The derivative of Σ dual × outputs by a Function, from the adjoint states λⁿ.

    It is −Σ λⁿ · ∂F/∂variable, plus the part that comes through the initial state.
    """
    stepper = time_stepped.stepper
    outputs = time_stepped.outputs
    equation = time_stepped.stepper.equation
    function = equation.schedule.placeholder(variable)
    new, old, adjoint, *sources = (fd.Function(equation.space) for _ in range(3 + len(values)))
    residual = equation.residual(new, old, [(term.bound_factor, f) for term, f in zip(time_stepped.terms, sources)])
    form = expanded(fd.derivative(-fd.action(residual, adjoint), function))
    total = np.zeros_like(function.dat.data_ro)
    accumulators = []
    if not form.empty():
        assemble = equation.geometry.assembler(form)
        states = [state.copy() for state in stepper.given_stages(load_terms_of(time_stepped.terms, values))]

        def take(stage: int, step: int, _: PETSc.Vec, multipliers: np.ndarray) -> None:
            equation.schedule.go_to(stage)
            old.dat.data[:] = states[stage]
            new.dat.data[:] = states[stage + 1]
            adjoint.dat.data[:] = multipliers
            for term, source, rows in zip(time_stepped.terms, sources, values):
                source.dat.data[term.space.patch.local] = term.space.on_patch(rows[[step % term.space.rows]])[0]
            total[...] += assemble()

        accumulators.append(GradientAccumulator(take, lambda: total))
    gradient = stepper.conditions.gradient(
        function, stepper.backward(outputs.local, outputs.spread_backwards(dual), accumulators)
    )
    gradient.dat.data[...] += total
    return gradient
