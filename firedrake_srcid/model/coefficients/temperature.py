"""The symbol `u` for the temperature in a coefficient, and piecewise linear tables against the temperature."""

from collections.abc import Sequence

import numpy as np
import ufl
from pyadjoint import stop_annotating
from ufl.core.expr import Expr

from ...common.errors import InputError
from ...common.untaped import Symbol
from .numeric import evaluate
from .values import Value, as_expression


class Temperature(Symbol):
    """The temperature `u`, in K or °C, for use in values. A coefficient that depends on it makes the model nonlinear.

    It may stand in any value but an initial value, a Dirichlet value or a prior. A model replaces it by its state.
    Its own value is NaN, so that using it outside a model cannot go unseen.

    Examples
    --------
    With the capacity 1 + u, a heat of 4 J/m³ raises the temperature from 0 to 2, since u + u²/2 = 4 there.

    >>> model = srcid.HeatModel(fd.UnitIntervalMesh(10), srcid.TimeGrid(1.0, 10), capacity=1 + srcid.u)
    >>> round(float(model.simulate(4.0).sample([[0.5]])[-1, 0]), 3)
    2.0
    """

    def __new__(cls) -> "Temperature":
        return object.__new__(cls)

    def __init__(self) -> None:
        with stop_annotating():
            super().__init__(np.nan, name="u")


u = Temperature()


class TableRange(Symbol):
    """A symbol of value zero that is added to a table's expression, to tell a model where the table ends."""

    def __new__(cls, *_: float) -> "TableRange":
        return object.__new__(cls)

    def __init__(self, low: float, high: float) -> None:
        with stop_annotating():
            super().__init__(0.0, name="table")
        self.low = low
        self.high = high


def table(rows: Sequence[Sequence[Value]]) -> Expr:
    """Return a value that is interpolated linearly in the temperature between rows, and is constant beyond them.

    A solution has a note if the temperature leaves the table's range.

    Parameters
    ----------
    rows : sequence of (float, value)
        At least two pairs of a temperature, in K or °C, and the value at it. The temperatures must rise. A value may
        be a number or a UFL expression, such as a `Parameter`.

    Returns
    -------
    ufl.core.expr.Expr
        An expression of `u`, for use in values.

    Raises
    ------
    InputError
        If there are fewer than two rows, a row is not a pair, or the temperatures are not numbers that rise.

    Examples
    --------
    The capacity rises from 1 to 3 over the first 2 K, which take 4 J/m³. The next 3 J/m³ give 1 K more.

    >>> capacity = srcid.table([(0.0, 1.0), (2.0, 3.0)])
    >>> model = srcid.HeatModel(fd.UnitIntervalMesh(10), srcid.TimeGrid(1.0, 10), capacity=capacity)
    >>> round(float(model.simulate(7.0).sample([[0.5]])[-1, 0]), 3)
    3.0
    """
    if len(rows) < 2 or any(len(row) != 2 for row in rows):
        raise InputError("a table needs at least two rows, each of a temperature and a value.")
    knots, heights = ([as_expression(entry) for entry in column] for column in zip(*rows))
    numbers = np.array([evaluate(knot, lambda _: None) for knot in knots], float)
    if not (np.diff(numbers) > 0).all():
        raise InputError(f"a table's temperatures must be numbers that rise, not {numbers.tolist()}.")
    lines = [
        low + (high - low) / (end - start) * (u - start)
        for start, end, low, high in zip(knots, knots[1:], heights, heights[1:])
    ]
    return _chosen(knots, [heights[0], *lines, heights[-1]]) + TableRange(numbers[0], numbers[-1])


def _chosen(knots: list[Expr], pieces: list[Expr]) -> Expr:
    """Select the piece in which `u` lies by binary search, so that a long table nests only a few levels deep."""
    if not knots:
        return pieces[0]
    middle = len(knots) // 2
    below = _chosen(knots[:middle], pieces[: middle + 1])
    above = _chosen(knots[middle + 1 :], pieces[middle + 1 :])
    return ufl.conditional(ufl.lt(u, knots[middle]), below, above)
