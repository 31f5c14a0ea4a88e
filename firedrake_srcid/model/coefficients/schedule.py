"""The values that the symbols in a model's coefficients take on each stage, and derivatives by the parameters.

*Binding* a value replaces each of its symbols (`t`, series, parameters and `u`) by a placeholder coefficient. A form is
then compiled once, and `go_to` writes the numbers of a stage into its placeholders. The derivative of a bound form F by
a parameter p follows the chain rule through the signals s that depend on p: dF/dp = ∂F/∂p + Σ ∂F/∂s · ds/dp.
"""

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

Timing = Sampling | Literal["step"]  # a Sampling applies to each substep; "step" is the whole step's mean
Symbolic = TypeVar("Symbolic", Expr, ufl.Form)


class Schedule:
    """A model's placeholder coefficients for signals and parameters, for one set of parameter values.

    They are Functions on the R space, which UFL can differentiate by and pyadjoint replays correctly. The placeholder
    of a signal has a table of its value on every stage, in `tables`.
    """

    def __init__(
        self,
        mesh: MeshGeometry,
        stages: Stages,
        scheme: str,
        parameter_values: ParameterValues,
        temperature: fd.Function | None = None,
    ) -> None:
        """`temperature` is the placeholder for `u`. Without it, a value that depends on `u` is refused."""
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
        """Return the value with a placeholder for each symbol, and with its signals sampled as `sampling` says."""
        expression = self._averaged(as_expression(value), sampling)
        placeholders = {
            part: self._of_signal(part, sampling) if isinstance(part, Signal) else self.placeholder(part)
            for part in coefficients(expression)
            if isinstance(part, Signal | Parameter) or part in self.parameter_values
        }
        placeholders |= {part: 0.0 for part in coefficients(expression) if isinstance(part, TableRange)}
        if u in terminals(expression):
            if self.temperature is None:
                raise InputError("this cannot depend on the temperature.")
            placeholders[u] = self.temperature
        bound = ufl.replace(expression, placeholders)
        for phase in sawtooth_phases(bound):
            if self.varies_in_space(phase):
                self.refuse_uncertain(phase, "the jumps of a remainder that varies in space")
        return bound

    def _averaged(self, expression: Expr, sampling: Timing) -> Expr:
        """Replace each function of time that needs it by its step means.

        Nothing is replaced in a value at the start, or under the paper's scheme, which samples at single times.
        """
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
        """Return the parameters that a bound expression depends on, directly or through its signals."""
        held = terminals(bound)
        direct = [parameter for parameter, placeholder in self._of_parameters.items() if placeholder in held]
        signals = [signal for placeholder, (signal, _) in self.signals.items() if placeholder in held]
        return [*direct, *(parameter for signal in signals for parameter in signal.parameters)]

    def refuse_uncertain(self, bound: Expr, jump: str) -> None:
        """Refuse a fitted or uncertain parameter in the part of a value that makes this jump."""
        refuse_uncertain(
            self.parameters_in(bound), jump, "Write each jump as a plain comparison, such as x < R or u < T."
        )

    @no_annotations
    def placeholder(self, variable: Variable) -> fd.Function:
        """Return the Function that represents a parameter, or a Function of the model, in the bound forms."""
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
        """Return the signal's value on each stage."""
        if sampling == "step":
            return signal.table(self.grid, "mean", self.parameter_values)[self.stages.step]
        return signal.table(self.stages.fine, sampling, self.parameter_values)[self.stages.substep]

    @no_annotations
    def tabled(self, table: np.ndarray) -> fd.Function:
        """Return a new placeholder that takes these values on the stages."""
        function = fd.Function(self.reals)
        self.tables[function] = table
        return function

    def depends_on_time(self, form: ufl.Form) -> bool:
        """Whether a form depends on a signal. Unlike in `varies`, the tables of a damped start do not count."""
        return any(part in self.signals for part in terminals(form))

    def alike(self, symbolic: Expr | ufl.Form) -> list[int]:
        """Return, for each stage, the first stage on which all placeholders in `symbolic` have the same values."""
        held = terminals(symbolic)
        tables = [np.zeros(self.stages.count), *(table for part, table in self.tables.items() if part in held)]
        _, first, which = np.unique(row_ids(np.column_stack(tables)), return_index=True, return_inverse=True)
        return first[which].tolist()

    def varies(self, expression: Expr | ufl.Form) -> bool:
        """Whether a bound expression or form has a placeholder that can change from stage to stage."""
        return any(part in self.tables for part in terminals(expression))

    def varies_in_space(self, expression: Expr) -> bool:
        fields = [
            part for part in terminals(expression) if isinstance(part, ufl.classes.GeometricQuantity | fd.Function)
        ]
        return any(part not in self.tables and part not in self._numbers for part in fields)

    def by_stage(self, expression: Expr) -> np.ndarray | None:
        """Return a bound scalar's value on each stage; None if it varies in space or with the temperature."""
        found = evaluate(expression, lambda part: self.tables.get(part, self._numbers.get(part)))
        return None if found is None else np.broadcast_to(found, self.stages.count)

    def against_temperature(self, expression: Expr, temperatures: np.ndarray) -> np.ndarray | None:
        """Evaluate a bound scalar at these temperatures; None if it varies in space or time too."""
        return evaluate(expression, lambda part: temperatures if part is self.temperature else self._numbers.get(part))

    def number(self, value: Value, direction: Direction | None = None) -> float:
        """Evaluate a number or an expression of parameters, or its derivative in a direction."""
        if isinstance(value, Real) and np.isfinite(float(value)):
            return 0.0 if direction else float(value)
        bound = self.bind(value, "start")
        found = None if self.varies(bound) else self.by_stage(self.derivative(bound, direction))
        if found is None or not np.isfinite(found[0]):
            raise InputError("it must be a finite number, or an expression of parameters alone.")
        return float(found[0])

    def go_to(self, stage: int) -> None:
        """Give each placeholder that has a table its value on this stage."""
        for function, table in self.tables.items():
            function.dat.data[0] = table[stage]

    def go_to_start(self) -> None:
        """Give each signal's placeholder its value at the initial time."""
        for function, (signal, _) in self.signals.items():
            function.dat.data[0] = signal.table(self.grid, "start", self.parameter_values)[0]

    def chain(self, placeholder: fd.Function, parameter: Variable) -> fd.Function | None:
        """Return the placeholder for a signal's derivative by a parameter; None if that derivative is zero."""
        signal, sampling = self.signals[placeholder]
        derivative = signal.derivative(parameter) if parameter in set(signal.parameters) else None
        return None if derivative is None else self._of_signal(derivative, sampling)

    def derivative(self, symbolic: Symbolic, direction: Direction | None) -> Symbolic:
        """The derivative of a bound expression or form. Without a direction, it is given back as it is."""
        if direction is None:
            return symbolic
        held = terminals(symbolic)
        (variable, along) = direction
        changes = [(self.placeholder(variable), along)]
        for placeholder in [function for function in self.signals if function in held]:
            if (derivative := self.chain(placeholder, variable)) is not None:
                changes.append((placeholder, derivative * along))
        terms = [expanded(ufl.derivative(symbolic, of, change)) for of, change in changes if of in held]
        return sum(terms, ufl.Form([]) if isinstance(symbolic, ufl.Form) else ufl.zero(symbolic.ufl_shape))


def expanded(symbolic: Symbolic) -> Symbolic:
    """Expand the derivatives in an expression or form. A form that vanishes becomes one without integrals."""
    found = ufl.algorithms.expand_derivatives(symbolic)
    return ufl.Form([]) if isinstance(found, ufl.ZeroBaseForm) else found
