"""The temperature as a symbol in values, and tables against it."""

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
    """It holds NaN, so that using it outside a model cannot go unseen."""

    def __new__(cls) -> "Temperature":
        return object.__new__(cls)

    def __init__(self) -> None:
        with stop_annotating():
            super().__init__(np.nan, name="u")


u = Temperature()


class TableRange(Symbol):
    """A zero in a table's expression, by which a model learns where the table ends."""

    def __new__(cls, *_: float) -> "TableRange":
        return object.__new__(cls)

    def __init__(self, low: float, high: float) -> None:
        with stop_annotating():
            super().__init__(0.0, name="table")
        self.low = low
        self.high = high


def table(rows: Sequence[Sequence[Value]]) -> Expr:
    """A value from rows of a temperature and the value there: linear between them, and constant beyond."""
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
    """By halving, so that a long table nests only a few levels deep."""
    if not knots:
        return pieces[0]
    middle = len(knots) // 2
    below = _chosen(knots[:middle], pieces[: middle + 1])
    above = _chosen(knots[middle + 1 :], pieces[middle + 1 :])
    return ufl.conditional(ufl.lt(u, knots[middle]), below, above)
