"""Symbols for functions of time: `t`, logged series, and formulas of these."""

from collections.abc import Sequence
from numbers import Real
from typing import Literal

import numpy as np
import ufl
from numpy.typing import ArrayLike
from pyadjoint import stop_annotating
from ufl.core.expr import Expr

from ...common.errors import InputError
from ...common.timegrid import (
    FIRST_VALUE,
    TimeGrid,
    align,
    interval_means,
    merge_repeats,
    require_cover,
    usual_spacing,
    with_earlier_value,
)
from ...common.untaped import Symbol
from .numeric import evaluate
from .parameters import Parameter, ParameterValues
from .singularities import with_finite_derivatives
from .values import Value, as_expression, coefficients

Sampling = Literal["mean", "end", "start"]
Record = tuple[np.ndarray, np.ndarray]  # stamps, and values with NaN for the missing ones
LONG_AGO = 1e6  # lengths of a series, for which it has its earlier value: longer than any model's time span


class Signal(Symbol):
    """The time itself. It holds NaN, so that using it outside a model cannot go unseen."""

    @property
    def parameters(self) -> Sequence[Parameter]:
        return ()

    def __new__(cls, *_: object) -> "Signal":
        return object.__new__(cls)

    def __init__(self) -> None:
        with stop_annotating():
            super().__init__(np.nan, name="t" if type(self) is Signal else "series")

    def table(self, grid: TimeGrid, sampling: Sampling, parameter_values: ParameterValues) -> np.ndarray:
        """The value on each step: its mean, its value at the step's end, or that at the grid's start."""
        return {"mean": grid.midpoints, "end": grid.levels[1:], "start": np.full(grid.steps, grid.start)}[sampling]

    def derivative(self, parameter: Parameter) -> "Signal | None":
        """The signal whose table is the derivative of this one's by one of its `parameters`; None if that is zero."""
        return None


t = Signal()


def parameters_of(expression: Expr) -> list[Parameter]:
    """Those that it depends on, also through the signals in it."""
    symbols = [part for part in coefficients(expression) if isinstance(part, Parameter | Signal)]
    return [parameter for symbol in symbols for parameter in symbol.parameters]


class Logged(Signal):
    def __init__(self, times: np.ndarray, values: np.ndarray) -> None:
        super().__init__()
        self.times = times
        self.heights = values

    def record(self, parameter_values: ParameterValues) -> Record:
        return self.times, self.heights

    def table(self, grid: TimeGrid, sampling: Sampling, parameter_values: ParameterValues) -> np.ndarray:
        times, values = merge_repeats(*self.record(parameter_values))
        if not len(times):
            raise InputError("a series needs at least one value.")
        require_cover(grid, times, "a series", slack=usual_spacing(times) or 0.0)
        if sampling == "mean":
            return interval_means(grid.levels, times, values)
        return np.interp(t.table(grid, sampling, parameter_values), times, values)


class Formula(Logged):
    """An expression of series and parameters, worked out at the series' stamps. `columns` are their values there."""

    def __init__(self, expression: Expr, times: np.ndarray, columns: dict[Signal, np.ndarray]) -> None:
        present = np.isfinite(list(columns.values())).all(axis=0)
        super().__init__(times, np.where(present, 0.0, np.nan))
        self.expression = expression
        self.columns = columns
        self._derivatives: dict[Parameter, Formula] = {}

    @property
    def parameters(self) -> Sequence[Parameter]:
        return [part for part in coefficients(self.expression) if isinstance(part, Parameter)]

    def record(self, parameter_values: ParameterValues) -> Record:
        values = evaluate(self.expression, {**self.columns, t: self.times, **parameter_values}.get)
        if values is None:
            raise InputError("a formula of series can hold only series, the time, numbers and parameters.")
        if not np.isfinite(np.where(self.heights == 0, values, 0.0)).all():
            raise InputError("a formula of series is not finite at all of their stamps.")
        return self.times, self.heights + values

    def derivative(self, parameter: Parameter) -> "Formula":
        if parameter not in self._derivatives:
            variable = ufl.variable(parameter)
            slope = ufl.diff(ufl.replace(with_finite_derivatives(self.expression), {parameter: variable}), variable)
            self._derivatives[parameter] = Formula(ufl.algorithms.expand_derivatives(slope), self.times, self.columns)
        return self._derivatives[parameter]


def series(times: ArrayLike, values: ArrayLike, *, before: float | str | None = None) -> Expr:
    """A logged quantity, linear between its stamps, for use in UFL expressions like `t`.

    `before` is what it was before its first stamp: a number, or "first" for the value at that stamp. Without it, the
    stamps must cover a model's time span.
    """
    stamps = np.array(times, float)
    heights = np.array(values, float)
    if stamps.ndim != 1 or stamps.shape != heights.shape or not np.isfinite(stamps).all():
        raise InputError("a series needs one finite time for each value.")
    if not np.isfinite(heights).any():
        raise InputError("a series needs at least one value.")
    if before is None:
        return Logged(stamps, heights)
    if not (before == FIRST_VALUE or (isinstance(before, Real) and np.isfinite(before))):
        raise InputError(f"`before` must be a finite number or {FIRST_VALUE!r}, not {before!r}.")
    return Logged(*with_earlier_value(stamps, heights, before, stamps.min() - LONG_AGO * (np.ptp(stamps) or 1.0)))


def at_stamps(formula: Value) -> Expr:
    """A series from a formula of others. Left as an expression, the formula would see only their means on each step."""
    expression = as_expression(formula)
    inner = {part: part.expression for part in coefficients(expression) if isinstance(part, Formula)}
    expression = ufl.replace(expression, inner)
    operands = [part for part in coefficients(expression) if isinstance(part, Logged)]
    if not operands:
        raise InputError("a formula of series needs a series, whose stamps it takes.")
    numbers = {part: float(part) for part in coefficients(expression) if _is_plain_number(part)}
    times, columns = align([operand.record({}) for operand in operands])
    made = Formula(ufl.replace(expression, numbers), times, dict(zip(operands, columns)))
    made.record({})
    return made


def _is_plain_number(part: Expr) -> bool:
    return isinstance(part, ufl.classes.ConstantValue) and not (isinstance(part, Symbol) or part.ufl_shape)
