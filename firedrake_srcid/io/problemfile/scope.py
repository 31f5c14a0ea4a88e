"""Resolves the names in a problem file's expressions: its parameters, and its series (logged functions of time)."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from ...common.errors import InputError, located, suggestion
from ...common.timegrid import TimeGrid, align, merge_repeats, with_earlier_value
from ..readers.expressions import (
    CONSTANTS,
    VARIABLES,
    Expression,
    constant,
    parse_expression,
    require_usable_name,
    variable,
)
from . import entries, schema
from .parameters import FROM, StatedParameter, fit_file, loaded_without, read_fit, stated_parameter
from .parse import key_path
from .readings import Logs


@dataclass(frozen=True)
class Series:
    """A function of time from a log's column, or from a formula of other series.

    `values` has NaN for each missing reading. A formula is evaluated at the parameters' starting values.
    """

    times: np.ndarray
    values: np.ndarray
    logged: entries.Logged | None = None
    formula: Expression | None = None

    @cached_property
    def bridged(self) -> tuple[np.ndarray, np.ndarray]:
        return merge_repeats(self.times, self.values)

    def held_over(self, grid: TimeGrid) -> tuple[np.ndarray, np.ndarray]:
        """The times and values, extended by the first and last value to any end of the grid that they do not reach."""
        stamps = self.bridged[0]
        ends = [time for time in (grid.start, grid.end) if not stamps[0] <= time <= stamps[-1]]
        return np.concatenate([self.times, ends]), np.concatenate([self.values, np.interp(ends, *self.bridged)])


class Scope:
    """The parameters and series that expressions can name.

    Exact parameters are substituted into expressions as numbers. A series is read when it is first used.
    """

    def __init__(self, keys: schema.ProblemFile, folder: Path, logs: Logs) -> None:
        self.logs = logs
        self._definitions = dict(keys.series)
        self.parameters: dict[str, StatedParameter] = {}
        self.series: dict[str, Series] = {}
        self._start = keys.time.start
        self.warnings: list[str] = []
        self.loaded_from: Path | None = None
        self._meanings = {name: variable(name) for name in VARIABLES}
        self._add_parameters(dict(keys.parameters), folder)
        for name, definition in keys.series.items():
            with located(key_path("series", name)):
                require_usable_name(name)
                if name in self._meanings:
                    raise InputError("a parameter has this name too.")
                if isinstance(definition, Expression):
                    self._definitions[name] = self.resolve(definition)
                self._meanings[name] = variable(name)

    def _add_parameters(self, entries: dict[str, schema.Parameter | str], folder: Path) -> None:
        loaded: dict[str, StatedParameter] = {}
        if FROM in entries:
            with located(key_path("parameters", FROM)):
                if not isinstance(entries[FROM], str):
                    raise InputError("this must be the path of a parameters.toml, in quotes.")
                self.loaded_from = fit_file(folder / str(entries.pop(FROM)))
                loaded = read_fit(self.loaded_from, self.warnings.append)
        for name, stated in loaded_without(loaded, {*entries, *self._definitions}).items():
            self._add_parameter(name, stated)
        for name, entry in entries.items():
            with located(key_path("parameters", name)):
                keys = schema.Parameter.model_validate({}) if isinstance(entry, str) else entry
                given = parse_expression(entry) if isinstance(entry, str) else keys.value
                value = (
                    self._of_parameters(given) if given else constant(loaded[name].value) if name in loaded else None
                )
                require_usable_name(name)
            if isinstance(entry, str) and value and value.variables:
                self._meanings[name] = value  # a formula of uncertain parameters stands for itself
            else:
                self._add_parameter(name, stated_parameter(name, keys, value))

    def _add_parameter(self, name: str, stated: StatedParameter) -> None:
        self.parameters[name] = stated
        self._meanings[name] = constant(stated.value) if stated.exact else variable(name)

    def _of_parameters(self, expression: Expression) -> Expression:
        resolved = self.resolve(expression)
        if others := resolved.variables - set(self.parameters):
            raise InputError(f"this can hold only numbers and parameters, not {min(others)}.")
        return resolved

    def number(self, expression: Expression) -> "Quantity":
        """A value that depends on parameters alone."""
        return Quantity(self._of_parameters(expression), self)

    def resolve(self, expression: Expression) -> Expression:
        for name in sorted(expression.variables - set(self._meanings)):
            if name in self._definitions:
                raise InputError(f"the series {name!r} cannot be used here; it must be defined first.")
            if name == "T" or name.lower() in ("temp", "temperature"):
                raise InputError(f"unknown name {name!r}. Did you mean 'u'? That is the temperature; t is the time.")
            raise InputError(f"unknown name {name!r}. {suggestion(name, [*self._meanings, *CONSTANTS])}")
        return expression.substituted(self._meanings)

    def quantity(self, given: Expression | entries.Logged) -> "Quantity":
        if isinstance(given, Expression):
            if given.operation == "table":
                self._check_table(given.operands[1:])
            return self._quantity(self.resolve(given))
        name = f"column {len(self._definitions)}"  # which no expression can hold
        self._definitions[name] = given
        self.series[name] = self._logged(given)
        return self._quantity(variable(name))

    def _quantity(self, resolved: Expression) -> "Quantity":
        if self.logs.steady:
            resolved = self._with_means(resolved)
            if "t" in resolved.variables:
                raise InputError("in a steady problem, no value can depend on the time t.")
        return Quantity(resolved, self)

    def _with_means(self, expression: Expression) -> Expression:
        """The expression with each series' mean in its place. One with uncertain parameters keeps its formula."""
        meanings = {name: variable(name) for name in expression.variables}
        for name in filter(self.is_series, expression.variables):
            series = self.read(name)
            if series.formula and self.uncertain_in(series.formula):
                meanings[name] = self._with_means(series.formula)
            else:
                meanings[name] = constant(float(np.nanmean(series.values)))
        return expression.substituted(meanings)

    def _check_table(self, entries: Sequence[Expression]) -> None:
        knots = [float(self.number(entry).evaluate()) for entry in entries][::2]
        if not (np.diff(knots) > 0).all():
            raise InputError(f"a table's temperatures must rise, not {knots}.")

    def is_series(self, name: str) -> bool:
        return name in self._definitions

    def definition(self, name: str) -> Expression | entries.Logged:
        return self._definitions[name]

    def read(self, name: str) -> Series:
        if name not in self.series:
            definition = self._definitions[name]
            if isinstance(definition, Expression):
                self.series[name] = self._worked_out(name, definition)
            else:
                with located(key_path("series", name)):
                    self.series[name] = self._logged(definition)
        return self.series[name]

    def _logged(self, keys: entries.Logged) -> Series:
        times, values = self.logs.series(keys)
        if keys.before is not None:
            since = self.logs.first_stamp if self._start is None else self._start
            times, values = with_earlier_value(times, values, keys.before, since)
        return Series(times, values, logged=keys)

    def _worked_out(self, name: str, formula: Expression) -> Series:
        operands = {key: self.read(key) for key in sorted(formula.variables) if self.is_series(key)}
        with located(key_path("series", name)):
            if not operands or formula.variables & set("xyzu"):
                raise InputError(
                    "a formula needs an earlier series, whose stamps it takes, and cannot hold x, y, z or u. "
                    "Write any other formula directly in the value that needs it."
                )
            times, columns = align([(series.times, series.values) for series in operands.values()])
            present = np.isfinite(columns).all(axis=0)
            values = formula.evaluate({**self.starts, "t": times, **dict(zip(operands, columns))})
            if (wrong := present & ~np.isfinite(values)).any():
                raise InputError(f"it is not finite at t = {times[wrong][0]:g}.")
            if not present.any():
                raise InputError("there is no time at which all of its series have a value.")
        return Series(times, np.where(present, values, np.nan), formula=formula)

    @property
    def starts(self) -> dict[str, float]:
        return {name: stated.value for name, stated in self.parameters.items()}

    def is_extended(self, name: str) -> bool:
        """Whether a series, or one that its formula depends on, was extended to earlier times by `before`."""
        definition = self._definitions[name]
        if isinstance(definition, Expression):
            return any(self.is_extended(other) for other in definition.variables if self.is_series(other))
        return definition.before is not None

    def uncertain_in(self, expression: Expression) -> set[str]:
        """The fitted and uncertain parameters that an expression depends on, directly or through series."""
        found = expression.variables & set(self.parameters)
        for name in expression.variables:
            if isinstance(formula := self._definitions.get(name), Expression):
                found |= self.uncertain_in(formula)
        return found


class Quantity:
    """A scalar expression whose names are all resolved, together with the series that it depends on."""

    def __init__(self, expression: Expression, scope: Scope) -> None:
        self.expression = expression
        self.scope = scope
        self.series = {name: scope.read(name) for name in sorted(expression.variables) if scope.is_series(name)}
        self.variables = (expression.variables & set(VARIABLES)) | ({"t"} if self.series else set())

    @property
    def knots(self) -> np.ndarray | None:
        """The temperatures of the rows if this is a table against the temperature, and else None."""
        if self.expression.operation != "table":
            return None
        return np.array([knot.evaluate(self.scope.starts) for knot in self.expression.operands[1::2]])

    def evaluate(self, **at: np.ndarray) -> np.ndarray:
        """The values at the given coordinates and times, with the parameters at their starting values."""
        logged = {name: np.interp(at["t"], *series.bridged) for name, series in self.series.items()}
        return self.expression.evaluate({**self.scope.starts, **logged, **at})
