"""The known inputs of the stepwise route's solves, as Functions on the tape.

These are all that the solves take besides the sources. One block makes them from the model's variables, so that
pyadjoint can differentiate the solves by those variables.
"""

from typing import NamedTuple

import firedrake as fd
import numpy as np

from ...common.taping import Taped
from ...model.coefficients.parameters import Direction, Parameter
from ...timestepping.conditions import Prescribed
from .blocks import TapedExperiment
from .parametrised import Parametrised, ParametrisedBlock


class Given(NamedTuple):
    """The outputs of a `KnownInputsBlock`, arranged by their use."""

    initial: fd.Function
    dirichlet: list[fd.Function]  # the Dirichlet values, if any, at the end of each stage; zero at the other nodes
    placeholders: list[dict[fd.Function, fd.Function]]  # on each stage, what replaces each placeholder coefficient


class KnownInputsBlock(ParametrisedBlock[TapedExperiment]):
    """The block from the model's variables to the known inputs.

    Its outputs are the initial state, a copy of each variable, the Dirichlet values, and each signal on each stage.
    Every stage has Functions of its own, so that a replay gives it the values for its time.
    """

    def __init__(self, parametrised: Parametrised[TapedExperiment]) -> None:
        super().__init__(parametrised)
        self.equation = parametrised.first.time_stepped.stepper.equation
        self.signals = dict(self.equation.schedule.signals)

    def arranged(self, outputs: Taped) -> Given:
        remaining = iter(outputs)
        steps = range(self.equation.stages.count)
        initial = next(remaining)
        variables = {self.equation.schedule.placeholder(key): next(remaining) for key in self.parametrised.variables}
        dirichlet = [next(remaining) for _ in steps if self.equation.dirichlet]
        of_scheme = {key: table for key, table in self.equation.schedule.tables.items() if key not in self.signals}
        placeholders = [
            variables
            | {key: next(remaining) for key in self.signals}
            | {key: fd.Constant(table[stage]) for key, table in of_scheme.items()}
            for stage in steps
        ]
        return Given(initial, dirichlet, placeholders)

    def _functions(self, prescribed: Prescribed, variables: Taped, tables: list[np.ndarray]) -> Taped:
        """The block's outputs or their derivatives as a flat list, in the order that `arranged` reads."""
        equation = self.equation
        dirichlet = [fd.Function(equation.space) for _ in range(equation.stages.count) if equation.dirichlet]
        for function, values in zip(dirichlet, prescribed.dirichlet[1:]):
            function.dat.data[equation.dirichlet_nodes] = values
        signals = [fd.Function(equation.schedule.reals, val=value) for row in np.transpose(tables) for value in row]
        return [equation.geometry.function(prescribed.initial), *variables, *dirichlet, *signals]

    def value(self, experiment: TapedExperiment, given: Taped) -> Taped:
        stepper = experiment.time_stepped.stepper
        schedule = experiment.time_stepped.stepper.equation.schedule
        variables = [schedule.placeholder(variable).copy(deepcopy=True) for variable in self.parametrised.variables]
        tables = [schedule.table(*signal) for signal in self.signals.values()]
        return self._functions(stepper.conditions.prescribed, variables, tables)

    def derivative(self, experiment: TapedExperiment, given: Taped, direction: Direction) -> Taped:
        stepper = experiment.time_stepped.stepper
        schedule = experiment.time_stepped.stepper.equation.schedule
        variables = [
            fd.Function(schedule.placeholder(variable).function_space()) for variable in self.parametrised.variables
        ]
        variables[self.parametrised.variables.index(direction.variable)].assign(direction.along)
        tables = [np.zeros(schedule.stages.count) for _ in self.signals]
        if isinstance(direction.variable, Parameter):
            derivatives = [schedule.derivative(schedule.bind(*signal), direction) for signal in self.signals.values()]
            tables = [np.array(schedule.by_stage(derivative)) for derivative in derivatives]
        return self._functions(stepper.conditions.derivative(direction), variables, tables)

    def gradient(self, experiment: TapedExperiment, given: Taped, seeds: Taped, function: fd.Function) -> fd.Cofunction:
        stepper = experiment.time_stepped.stepper
        equation = experiment.time_stepped.stepper.equation
        dual = np.zeros(len(equation.geometry.owned)) if seeds[0] is None else seeds[0].dat.data_ro.copy()
        if equation.dirichlet:
            dual[equation.dirichlet_nodes] = 0.0
        gradient = stepper.conditions.gradient(equation.schedule.placeholder(function), dual)
        if (of_copy := seeds[1 + self.parametrised.variables.index(function)]) is not None:
            gradient.dat.data[...] += of_copy.dat.data_ro
        return gradient

    def tangent(self, experiment: TapedExperiment, given: Taped, tangents: Taped) -> Taped:
        return []

    def adjoint(self, experiment: TapedExperiment, given: Taped, seeds: Taped) -> Taped:
        return []
