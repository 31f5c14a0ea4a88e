"""Time in UFL: the symbol `t`, logged series, and their values on each step."""

from collections.abc import Sequence
from typing import Any, Literal

import firedrake as fd
import numpy as np
import ufl
from pyadjoint import stop_annotating
from ufl.algorithms.analysis import extract_type

from ..errors import InputError
from ..timegrid import TimeGrid, merge_repeats, require_cover, step_means, usual_spacing

Value = Any  # a number, a UFL expression, a Constant or a Function
Sampling = Literal["mean", "end", "start"]


class Signal(fd.Constant):
    """A symbol for a function of time. It holds NaN, so that using it outside a model cannot go unseen."""

    def __init__(self, record: tuple[np.ndarray, np.ndarray] | None = None) -> None:
        with stop_annotating():
            super().__init__(np.nan, name="series" if record else "t")
        self.record = record

    def table(self, grid: TimeGrid, sampling: Sampling) -> np.ndarray:
        """The value on each step: its mean, its value at the step's end, or that at the grid's start."""
        times = {"mean": grid.midpoints, "end": grid.levels[1:], "start": np.full(grid.steps, grid.start)}[sampling]
        if self.record is None:
            return times
        require_cover(grid, self.record[0], "a series", slack=usual_spacing(self.record[0]) or 0.0)
        return step_means(grid, *self.record) if sampling == "mean" else np.interp(times, *self.record)


t = Signal()


def series(times: Sequence[float] | np.ndarray, values: Sequence[float] | np.ndarray) -> Value:
    """A logged quantity, linear between its stamps, for use in UFL expressions like `t`."""
    stamps, heights = np.asarray(times, float), np.asarray(values, float)
    if stamps.ndim != 1 or stamps.shape != heights.shape or not np.isfinite(stamps).all():
        raise InputError("a series needs one finite time for each value.")
    if not np.isfinite(heights).any():
        raise InputError("a series needs at least one value.")
    return Signal(merge_repeats(stamps, heights))


def as_expression(value: Value) -> ufl.core.expr.Expr:
    """Numbers become Constants, so that problems that differ only in them share compiled kernels."""
    if isinstance(value, ufl.core.expr.Expr):
        return value
    if isinstance(value, list | tuple | np.ndarray):
        return ufl.as_tensor([as_expression(entry) for entry in value])
    try:
        number = float(value)
    except (TypeError, ValueError):
        raise InputError(f"{value!r} is neither a number nor a UFL expression.") from None
    if not np.isfinite(number):
        raise InputError(f"{number} is not finite.")
    return fd.Constant(number)


def terminals(expression: Any) -> set[Any]:
    return extract_type(expression, ufl.classes.Terminal)


class Schedule:
    """A model's private stand-ins for the signals and coefficients in the user's expressions.

    Signals become functions on the R space, which pyadjoint replays correctly, each with a table of
    its value on every step. Coefficients are copied, so the user's are never read again or written.
    """

    def __init__(self, mesh: Any, grid: TimeGrid) -> None:
        self.grid = grid
        self.reals = fd.FunctionSpace(mesh, "R", 0)
        self.tables: dict[Any, np.ndarray] = {}
        self._stand_ins: dict[tuple[Signal, Sampling], Any] = {}

    def bind(self, value: Value, sampling: Sampling) -> ufl.core.expr.Expr:
        expression = as_expression(value)
        mapping = {}
        # In order of creation, so that equal problems give equal forms on every rank and in every run.
        coefficients = [part for part in terminals(expression) if isinstance(part, fd.Constant | fd.Function)]
        for part in sorted(coefficients, key=lambda part: (type(part).__name__, part.count())):
            if isinstance(part, Signal):
                mapping[part] = self._stand_in(part, sampling)
            elif isinstance(part, fd.Constant):
                mapping[part] = fd.Constant(part.values().reshape(part.ufl_shape))
            else:
                mapping[part] = part.copy(deepcopy=True)
        return ufl.replace(expression, mapping)

    def _stand_in(self, signal: Signal, sampling: Sampling) -> Any:
        if (signal, sampling) not in self._stand_ins:
            function = self._stand_ins[signal, sampling] = fd.Function(self.reals)
            self.tables[function] = signal.table(self.grid, sampling)
        return self._stand_ins[signal, sampling]

    def varies(self, expression: Any) -> bool:
        return any(part in self.tables for part in terminals(expression))

    def go_to(self, step: int) -> None:
        for function, table in self.tables.items():
            function.dat.data[0] = table[step]
