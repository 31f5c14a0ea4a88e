"""Signals, which are symbols for functions of time: `t`, logged series, and formulas of these.

In UFL a signal is a Constant. Its `table` gives the number that a model puts in its place on each time step.
"""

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

Sampling = Literal["mean", "end", "start"]  # the mean over each step, the value at its end, or at the initial time
Record = tuple[np.ndarray, np.ndarray]  # stamps, and values with NaN for the missing ones
LONG_AGO = 1e6  # a series has its value `before` for this many times its own length: more than any model's time span


class Signal(Symbol):
    """The time `t`, in seconds, for use in values. Its class is also the base of all other functions of time.

    A model replaces it by the time on each step. Its own value is NaN, so that using it outside a model cannot go
    unseen.

    Examples
    --------
    Under the source 2t, an insulated body of unit capacity has the temperature t².

    >>> model = srcid.HeatModel(fd.UnitIntervalMesh(10), srcid.TimeGrid(3.0, 10))
    >>> round(float(model.simulate(2 * srcid.t).sample([[0.5]])[-1, 0]), 3)
    9.0
    """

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
    """Return the parameters that an expression depends on, directly or through its signals."""
    symbols = [part for part in coefficients(expression) if isinstance(part, Parameter | Signal)]
    return [parameter for symbol in symbols for parameter in symbol.parameters]


class Logged(Signal):
    """A logged time series, which is linear between its stamps."""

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
    """An expression of series and parameters, evaluated at the series' stamps.

    `columns` has each series' values at these stamps. `heights` is only a mask: 0, or NaN where a value is missing.
    """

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
            change = ufl.diff(ufl.replace(with_finite_derivatives(self.expression), {parameter: variable}), variable)
            self._derivatives[parameter] = Formula(ufl.algorithms.expand_derivatives(change), self.times, self.columns)
        return self._derivatives[parameter]


def series(times: ArrayLike, values: ArrayLike, *, before: float | str | None = None) -> Expr:
    """Return a logged quantity (a time series) that is linear between its stamps, for use in values like `t`.

    Parameters
    ----------
    times : array_like
        The time stamps, in seconds. The values at a repeated stamp are averaged.
    values : array_like
        The value at each stamp. NaN marks a missing one, across which the series is linear too.
    before : float or "first", optional
        What the quantity was before its first stamp: a number, or "first" for the value at that stamp. With the
        default, None, the stamps must cover a model's time span.

    Returns
    -------
    ufl.core.expr.Expr
        A scalar symbol. Under the "midpoint" scheme, a coefficient takes it at its mean over each step.

    Raises
    ------
    InputError
        If there is not one finite time for each value, all values are missing, or `before` is invalid.

    Examples
    --------
    A power that rises to 4 W/m³ and falls again within a second brings 2 J/m³.

    >>> power = srcid.series([0.0, 0.25, 1.0], [0.0, 4.0, 0.0])
    >>> model = srcid.HeatModel(fd.UnitIntervalMesh(10), srcid.TimeGrid(1.0, 10))
    >>> round(float(model.simulate(power).sample([[0.5]])[-1, 0]), 3)
    2.0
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
    """Return a new series from a formula of other series, by evaluating it at their time stamps.

    Left as an expression, the formula may see only each series' mean over a step, and the product of two means is not
    the mean of the product.

    Parameters
    ----------
    formula : ufl.core.expr.Expr
        An expression of at least one `series`, and otherwise only of `t`, numbers and parameters. Series with
        different stamps are interpolated to the stamps of all, for the time that they have in common.

    Returns
    -------
    ufl.core.expr.Expr
        A series that is linear between those stamps, and still depends on the formula's parameters.

    Raises
    ------
    InputError
        If the formula has no series, depends on the position or the temperature, or is not finite at a stamp, or if
        its series have no time in common.

    Examples
    --------
    An alternating current has the mean 0 on each step, but its square has the mean 4.

    >>> current = srcid.series(np.linspace(0, 1, 21), 2.0 * (-1) ** np.arange(21))
    >>> model = srcid.HeatModel(fd.UnitIntervalMesh(10), srcid.TimeGrid(1.0, 10))
    >>> round(float(model.simulate(srcid.at_stamps(current**2)).sample([[0.5]])[-1, 0]), 3)
    4.0
    """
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
