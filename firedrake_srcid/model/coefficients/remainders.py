"""The remainder a % b = a − b ⌊a/b⌋, which UFL lacks.

For a function of time alone, the floor is a signal that NumPy evaluates. Otherwise the remainder is written as a
sawtooth, with atan(tan(·)).
"""

from collections.abc import Sequence

import firedrake as fd
import numpy as np
import ufl
from ufl.core.expr import Expr
from ufl.corealg.traversal import unique_post_traversal

from ...common.timegrid import TimeGrid
from .numeric import evaluate
from .parameters import Parameter, ParameterValues
from .signals import Sampling, Signal, parameters_of
from .values import Value, as_expression, coefficients, terminals

NUDGE = 1e-12  # a shift, in periods: rounding must not put a whole number of periods just before the jump


class Floor(Signal):
    """The whole part of a function of time. Between its jumps, its derivative by any parameter is zero."""

    def __init__(self, argument: Expr) -> None:
        super().__init__()
        self.argument = argument

    @property
    def parameters(self) -> Sequence[Parameter]:
        return parameters_of(self.argument)

    def table(self, grid: TimeGrid, sampling: Sampling, parameter_values: ParameterValues) -> np.ndarray:
        signals = [part for part in coefficients(self.argument) if isinstance(part, Signal)]
        tables = {signal: signal.table(grid, sampling, parameter_values) for signal in signals}
        return np.floor(evaluate(self.argument, {**tables, **parameter_values}.get))  # type: ignore[arg-type]


def remainder(dividend: Value, divisor: Value) -> Expr:
    """Return Python's `dividend % divisor` as a UFL expression, for periodic values such as a train of pulses.

    Parameters
    ----------
    dividend : value
        A number, a Constant, a Function or a UFL expression, such as `t`.
    divisor : value
        The period, in the unit of the dividend.

    Returns
    -------
    ufl.core.expr.Expr
        The remainder, which has the divisor's sign. If it varies in space, a model refuses any parameter in it that
        has `fit` or `std`.

    Examples
    --------
    A heater of 10 W/m³ is on for 0.01 s in every 0.25 s. The pulses bring their heat, though the steps are longer.

    >>> pulses = fd.conditional(srcid.remainder(srcid.t, 0.25) < 0.01, 10.0, 0.0)
    >>> model = srcid.HeatModel(fd.UnitIntervalMesh(10), srcid.TimeGrid(1.0, 10))
    >>> round(float(model.simulate(pulses).sample([[0.5]])[-1, 0]), 3)
    0.4
    """
    dividend = as_expression(dividend)
    divisor = as_expression(divisor)
    quotient = dividend / divisor
    of_time = any(isinstance(part, Signal) for part in terminals(quotient))
    if not of_time or evaluate(quotient, lambda _: None) is None:
        return sawtooth(dividend, divisor)
    numbers = {part: float(part) for part in coefficients(quotient) if type(part) is fd.Constant and not part.ufl_shape}
    return dividend - divisor * Floor(ufl.replace(quotient, numbers))


def sawtooth_phases(expression: Expr) -> list[Expr]:
    """Return the argument of the tangent in each `sawtooth` of the expression."""
    nodes = [node.ufl_operands[0] for node in unique_post_traversal(expression) if isinstance(node, ufl.classes.Atan)]
    return [node.ufl_operands[0] for node in nodes if isinstance(node, ufl.classes.Tan)]


def sawtooth(dividend: Expr, divisor: Expr) -> Expr:
    """Return the remainder, up to rounding, in functions that UFL has, so that it can vary in space too."""
    phase = ufl.pi * (dividend / divisor + NUDGE - 0.5)
    return divisor * (0.5 - NUDGE + ufl.atan(ufl.tan(phase)) / ufl.pi)
