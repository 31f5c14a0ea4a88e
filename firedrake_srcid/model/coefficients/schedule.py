"""What the symbols in a model's values stand for on each stage, and derivatives by them."""

from numbers import Real
from typing import Literal, TypeVar

import firedrake as fd
import numpy as np
import ufl
from firedrake.mesh import MeshGeometry
from pyadjoint import no_annotations
from ufl.core.expr import Expr

from ...common.errors import InputError
from ...common.simplices import row_ids
from ..stages import Stages
from .numeric import evaluate
from .parameters import Direction, Parameter, ParameterValues, Variable, refuse_uncertain
from .remainders import sawtooth_phases
from .signals import Formula, Sampling, Signal
from .step_means import require_fixed_jumps, switching_parameters, with_step_means
from .temperature import TableRange, u
from .values import Value, as_expression, coefficients, terminals

Timing = Sampling | Literal["step"]  # on each substep; or the mean over the whole step
Symbolic = TypeVar("Symbolic", Expr, ufl.Form)


class Schedule:
    """A model's stand-ins for signals and parameters.

    They are functions on the R space, which UFL can differentiate by and pyadjoint replays correctly. That of a signal
    has a table of its value on every stage.
    """

    def __init__(
        self,
        mesh: MeshGeometry,
        stages: Stages,
        scheme: str,
        parameter_values: ParameterValues,
        temperature: fd.Function | None = None,
    ) -> None:
        """`temperature` stands in for `u`, where that has a meaning."""
        self.scheme = scheme
        self.temperature = temperature
        self.stages = stages
        self.grid = stages.grid
        self.parameter_values = parameter_values
        self.reals = fd.FunctionSpace(mesh, "R", 0)
        self.tables: dict[fd.Function, np.ndarray] = {}
        self.signals: dict[fd.Function, tuple[Signal, Timing]] = {}
        self._of_signals: dict[tuple[Signal, Timing], fd.Function] = {}
        self._of_parameters: dict[Parameter, fd.Function] = {}
        self._numbers: dict[fd.Function, float] = {}

    @no_annotations
    def bind(self, value: Value, sampling: Timing) -> Expr:
        """The value in this setting, with a stand-in for each symbol."""
        expression = self._averaged(as_expression(value), sampling)
        stand_ins = {
            part: self._of_signal(part, sampling) if isinstance(part, Signal) else self.stand_in(part)
            for part in coefficients(expression)
            if isinstance(part, Signal | Parameter) or part in self.parameter_values
        }
        stand_ins |= {part: 0.0 for part in coefficients(expression) if isinstance(part, TableRange)}
        if u in terminals(expression):
            if self.temperature is None:
                raise InputError("this cannot depend on the temperature.")
            stand_ins[u] = self.temperature
        bound = ufl.replace(expression, stand_ins)
        for phase in sawtooth_phases(bound):
            if self.varies_in_space(phase):
                self.refuse_uncertain(phase, "the jumps of a remainder that varies in space")
        return bound

    def _averaged(self, expression: Expr, sampling: Timing) -> Expr:
        """The paper's scheme samples every value at single times, and so does any scheme at the start."""
        if sampling == "start":
            return expression
        if self.scheme == "paper":
            refuse_uncertain(
                switching_parameters(expression), "a jump in time under the paper's scheme", "Use 'midpoint'."
            )
            return expression
        if sampling == "step":
            return with_step_means(expression, self.grid, "mean", self.parameter_values)
        return with_step_means(expression, self.stages.fine, sampling, self.parameter_values)

    def parameters_in(self, bound: Expr) -> list[Parameter]:
        """Those that a bound expression depends on."""
        held = terminals(bound)
        direct = [parameter for parameter, stand_in in self._of_parameters.items() if stand_in in held]
        signals = [signal for stand_in, (signal, _) in self.signals.items() if stand_in in held]
        return [*direct, *(parameter for signal in signals for parameter in signal.parameters)]

    def refuse_uncertain(self, bound: Expr, jump: str) -> None:
        """Refuse a fitted or doubtful parameter in the part of a value that makes this jump."""
        refuse_uncertain(
            self.parameters_in(bound), jump, "Write each jump as a plain comparison, such as x < R or u < T."
        )

    @no_annotations
    def stand_in(self, variable: Variable) -> fd.Function:
        if not isinstance(variable, Parameter):
            return self.parameter_values.get(variable, variable)
        if variable not in self._of_parameters:
            value = self.parameter_values.get(variable, variable.value)
            function = self._of_parameters[variable] = fd.Function(self.reals, val=value)
            self._numbers[function] = value
        return self._of_parameters[variable]

    @no_annotations
    def _of_signal(self, signal: Signal, sampling: Timing) -> fd.Function:
        if (signal, sampling) not in self._of_signals:
            if isinstance(signal, Formula):
                require_fixed_jumps(signal, self.parameter_values)
            function = self._of_signals[signal, sampling] = self.tabled(self.table(signal, sampling))
            self.signals[function] = signal, sampling
        return self._of_signals[signal, sampling]

    def table(self, signal: Signal, sampling: Timing) -> np.ndarray:
        if sampling == "step":
            return signal.table(self.grid, "mean", self.parameter_values)[self.stages.step]
        return signal.table(self.stages.fine, sampling, self.parameter_values)[self.stages.substep]

    @no_annotations
    def tabled(self, table: np.ndarray) -> fd.Function:
        """A stand-in that has these values on the stages."""
        function = fd.Function(self.reals)
        self.tables[function] = table
        return function

    def depends_on_time(self, form: ufl.Form) -> bool:
        return any(part in self.signals for part in terminals(form))

    def alike(self, symbolic: Expr | ufl.Form) -> list[int]:
        """For each stage, the first on which all stand-ins in it have the same values."""
        held = terminals(symbolic)
        tables = [np.zeros(self.stages.count), *(table for part, table in self.tables.items() if part in held)]
        _, first, which = np.unique(row_ids(np.column_stack(tables)), return_index=True, return_inverse=True)
        return first[which].tolist()

    def varies(self, expression: Expr | ufl.Form) -> bool:
        return any(part in self.tables for part in terminals(expression))

    def varies_in_space(self, expression: Expr) -> bool:
        fields = [
            part for part in terminals(expression) if isinstance(part, ufl.classes.GeometricQuantity | fd.Function)
        ]
        return any(part not in self.tables and part not in self._numbers for part in fields)

    def history(self, expression: Expr) -> np.ndarray | None:
        """The value on each stage of a bound scalar that does not vary in space; otherwise None."""
        found = evaluate(expression, lambda part: self.tables.get(part, self._numbers.get(part)))
        return None if found is None else np.broadcast_to(found, self.stages.count)

    def against_temperature(self, expression: Expr, temperatures: np.ndarray) -> np.ndarray | None:
        """The values of a bound scalar that depends on nothing else that varies; otherwise None."""
        return evaluate(expression, lambda part: temperatures if part is self.temperature else self._numbers.get(part))

    def number(self, value: Value, direction: Direction | None = None) -> float:
        """A number or an expression of parameters, or its derivative in a direction."""
        if isinstance(value, Real) and np.isfinite(float(value)):
            return 0.0 if direction else float(value)
        bound = self.bind(value, "start")
        found = None if self.varies(bound) else self.history(self.derivative(bound, direction))
        if found is None or not np.isfinite(found[0]):
            raise InputError("it must be a finite number, or an expression of parameters alone.")
        return float(found[0])

    def go_to(self, stage: int) -> None:
        for function, table in self.tables.items():
            function.dat.data[0] = table[stage]

    def go_to_start(self) -> None:
        for function, (signal, _) in self.signals.items():
            function.dat.data[0] = signal.table(self.grid, "start", self.parameter_values)[0]

    def chain(self, stand_in: fd.Function, parameter: Variable) -> fd.Function | None:
        """The stand-in for a signal's derivative; None if that is zero."""
        signal, sampling = self.signals[stand_in]
        derivative = signal.derivative(parameter) if parameter in set(signal.parameters) else None
        return None if derivative is None else self._of_signal(derivative, sampling)

    def derivative(self, symbolic: Symbolic, direction: Direction | None) -> Symbolic:
        """The derivative of a bound expression or form. Without a direction, it is given back as it is."""
        if direction is None:
            return symbolic
        held = terminals(symbolic)
        (variable, along) = direction
        changes = [(self.stand_in(variable), along)]
        for stand_in in [function for function in self.signals if function in held]:
            if (derivative := self.chain(stand_in, variable)) is not None:
                changes.append((stand_in, derivative * along))
        terms = [expanded(ufl.derivative(symbolic, of, change)) for of, change in changes if of in held]
        return sum(terms, ufl.Form([]) if isinstance(symbolic, ufl.Form) else ufl.zero(symbolic.ufl_shape))


def expanded(symbolic: Symbolic) -> Symbolic:
    """With its derivatives worked out. A form that vanishes has no integrals."""
    found = ufl.algorithms.expand_derivatives(symbolic)
    return ufl.Form([]) if isinstance(found, ufl.ZeroBaseForm) else found
