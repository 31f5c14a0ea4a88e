"""Values in UFL: numbers, the symbol `t` and logged series, and what they are on each step."""

from collections.abc import Sequence
from typing import Literal, TypeAlias

import firedrake as fd
import numpy as np
import ufl
from firedrake.mesh import MeshGeometry
from numpy.typing import ArrayLike
from pyadjoint import no_annotations, stop_annotating
from ufl.algorithms.analysis import extract_type
from ufl.core.expr import Expr
from ufl.core.terminal import Terminal

from ..errors import InputError
from ..timegrid import TimeGrid, merge_repeats, require_cover, step_means, usual_spacing
from ..untaped import Symbol, creation_order

Value: TypeAlias = float | Expr | Sequence | np.ndarray  # lists and arrays are tensors
Sampling = Literal["mean", "end", "start"]


class Signal(Symbol):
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


def series(times: ArrayLike, values: ArrayLike) -> Expr:
    """A logged quantity, linear between its stamps, for use in UFL expressions like `t`."""
    stamps, heights = np.asarray(times, float), np.asarray(values, float)
    if stamps.ndim != 1 or stamps.shape != heights.shape or not np.isfinite(stamps).all():
        raise InputError("a series needs one finite time for each value.")
    if not np.isfinite(heights).any():
        raise InputError("a series needs at least one value.")
    return Signal(merge_repeats(stamps, heights))


def as_expression(value: Value) -> Expr:
    """Numbers become Constants, so that problems that differ only in them share compiled kernels."""
    if isinstance(value, Expr):
        return value
    if isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim):
        return ufl.as_tensor([as_expression(entry) for entry in value])
    try:
        number = float(value)  # type: ignore[arg-type]
    except (TypeError, ValueError):
        raise InputError(f"{value!r} is neither a number nor a UFL expression.") from None
    if not np.isfinite(number):
        raise InputError(f"{number} is not finite.")
    return fd.Constant(number)


def terminals(expression: Expr | ufl.Form) -> set[Terminal]:
    return extract_type(expression, Terminal)


def _coefficients(expression: Expr) -> list[fd.Constant | fd.Function]:
    """In order of creation, so that equal problems give equal forms on every rank and in every run."""
    found = [part for part in terminals(expression) if isinstance(part, fd.Constant | fd.Function)]
    return sorted(found, key=creation_order)


@no_annotations
def frozen(value: Value) -> Expr:
    """The value with its own copies of Constants and Functions, so that the user's are never read again."""
    expression = as_expression(value)
    copies = {part: _copy(part) for part in _coefficients(expression) if not isinstance(part, Symbol)}
    return ufl.replace(expression, copies)


def _copy(part: fd.Constant | fd.Function) -> fd.Constant | fd.Function:
    if isinstance(part, fd.Constant):
        return fd.Constant(part.values().reshape(part.ufl_shape))
    space = part.function_space()
    if space.component is None:
        return part.copy(deepcopy=True)
    copy = fd.Function(space.collapse())  # a component is only a view of its vector's values
    copy.dat.data_wo[...] = part.dat.data_ro
    return copy


class Schedule:
    """A model's stand-ins for the signals in the user's expressions.

    They are functions on the R space, which pyadjoint replays correctly, each with a table of its value on
    every step.
    """

    def __init__(self, mesh: MeshGeometry, grid: TimeGrid) -> None:
        self.grid = grid
        self.reals = fd.FunctionSpace(mesh, "R", 0)
        self.tables: dict[fd.Function, np.ndarray] = {}
        self._stand_ins: dict[tuple[Signal, Sampling], fd.Function] = {}

    def bind(self, value: Value, sampling: Sampling) -> Expr:
        """The value, frozen, with a stand-in for each signal."""
        expression = frozen(value)
        signals = [part for part in _coefficients(expression) if isinstance(part, Signal)]
        return ufl.replace(expression, {signal: self._stand_in(signal, sampling) for signal in signals})

    def _stand_in(self, signal: Signal, sampling: Sampling) -> fd.Function:
        if (signal, sampling) not in self._stand_ins:
            table = signal.table(self.grid, sampling)
            function = self._stand_ins[signal, sampling] = fd.Function(self.reals)
            self.tables[function] = table
        return self._stand_ins[signal, sampling]

    def varies(self, expression: Expr | ufl.Form) -> bool:
        return any(part in self.tables for part in terminals(expression))

    def varies_in_space(self, expression: Expr) -> bool:
        fields = (ufl.classes.GeometricQuantity, fd.Function)
        return any(isinstance(part, fields) and part not in self.tables for part in terminals(expression))

    def go_to(self, step: int) -> None:
        for function, table in self.tables.items():
            function.dat.data[0] = table[step]
