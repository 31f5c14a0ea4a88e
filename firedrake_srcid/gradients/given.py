"""All that the stepwise route's solves take besides the sources, as Functions on the tape."""

from typing import NamedTuple

import firedrake as fd
import numpy as np

from ..forward.parameters import Direction, Parameter
from ..forward.start import Prescribed
from ..taping import Taped
from .block import Setup
from .settings import Settable, SettingBlock


class Given(NamedTuple):
    initial: fd.Function
    fixed: list[fd.Function]  # at the end of each stage, if there are fixed values; zero elsewhere
    stand_ins: list[dict[fd.Function, fd.Function]]  # what replaces the model's own on each stage


class GivenBlock(SettingBlock[Setup]):
    """Its outputs are the initial state, a copy of each variable, the fixed values, and each signal on each stage.

    Functions of its own give each stage its time on every replay.
    """

    def __init__(self, settable: Settable[Setup]) -> None:
        super().__init__(settable)
        self.equation = settable.first.marched.march.equation
        self.signals = dict(self.equation.schedule.signals)

    def arranged(self, outputs: Taped) -> Given:
        remaining, steps = iter(outputs), range(self.equation.stages.count)
        initial = next(remaining)
        variables = {self.equation.schedule.stand_in(key): next(remaining) for key in self.settable.variables}
        fixed = [next(remaining) for _ in steps if self.equation.fixed]
        of_scheme = {key: table for key, table in self.equation.schedule.tables.items() if key not in self.signals}
        stand_ins = [
            variables
            | {key: next(remaining) for key in self.signals}
            | {key: fd.Constant(table[stage]) for key, table in of_scheme.items()}
            for stage in steps
        ]
        return Given(initial, fixed, stand_ins)

    def _functions(self, prescribed: Prescribed, variables: Taped, tables: list[np.ndarray]) -> Taped:
        equation = self.equation
        fixed = [fd.Function(equation.space) for _ in range(equation.stages.count) if equation.fixed]
        for function, values in zip(fixed, prescribed.fixed[1:]):
            function.dat.data[equation.fixed_nodes] = values
        signals = [fd.Function(equation.schedule.reals, val=value) for row in np.transpose(tables) for value in row]
        return [equation.geometry.function(prescribed.initial), *variables, *fixed, *signals]

    def value(self, setup: Setup, given: Taped) -> Taped:
        march, schedule = setup.marched.march, setup.marched.march.equation.schedule
        variables = [schedule.stand_in(variable).copy(deepcopy=True) for variable in self.settable.variables]
        tables = [schedule.table(*signal) for signal in self.signals.values()]
        return self._functions(march.start.prescribed, variables, tables)

    def slope(self, setup: Setup, given: Taped, direction: Direction) -> Taped:
        march, schedule = setup.marched.march, setup.marched.march.equation.schedule
        variables = [fd.Function(schedule.stand_in(variable).function_space()) for variable in self.settable.variables]
        variables[self.settable.variables.index(direction.variable)].assign(direction.along)
        tables = [np.zeros(schedule.stages.count) for _ in self.signals]
        if isinstance(direction.variable, Parameter):
            slopes = [schedule.slope(schedule.bind(*signal), direction) for signal in self.signals.values()]
            tables = [np.array(schedule.history(slope)) for slope in slopes]
        return self._functions(march.start.slope(direction), variables, tables)

    def gradient(self, setup: Setup, given: Taped, seeds: Taped, function: fd.Function) -> fd.Cofunction:
        march, equation = setup.marched.march, setup.marched.march.equation
        dual = np.zeros(len(equation.geometry.owned)) if seeds[0] is None else seeds[0].dat.data_ro.copy()
        if equation.fixed:
            dual[equation.fixed_nodes] = 0.0
        gradient = march.start.gradient(equation.schedule.stand_in(function), dual)
        if (of_copy := seeds[1 + self.settable.variables.index(function)]) is not None:
            gradient.dat.data[...] += of_copy.dat.data_ro
        return gradient

    def tangent(self, setup: Setup, given: Taped, tangents: Taped) -> Taped:
        return []

    def adjoint(self, setup: Setup, given: Taped, seeds: Taped) -> Taped:
        return []
