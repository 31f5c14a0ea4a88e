"""Lays out simulated readings as the table that the same problem file's [data] will read."""

import numpy as np

from ..readers.expressions import Expression
from ..readers.tables.cells import unit_in_name
from ..readers.tables.units import converted, temperature_unit
from ..readers.times.clocks import seconds_per_unit
from ..storage.folder import READINGS
from ..storage.tables import Columns, long_form
from .checked import CheckedFile
from .entries import Logged
from .schema import Data
from .scope import Scope


def readings_table(
    file: CheckedFile, data: Data, values: np.ndarray, points: np.ndarray | None, warnings: list[str]
) -> Columns:
    """The simulated log, in the data file's names and units, with the series that the model takes from that file.

    `values` are the readings at the time levels.
    """
    name = data.time or "t"
    levels = file.grid.levels
    if file.grid.is_steady:  # both levels hold its one state
        levels = levels[-1:]
        values = values[-1:]
    times = levels / seconds_per_unit(data.time_unit, unit_in_name(name), [])
    read: list[tuple[Logged, np.ndarray]] = []
    if points is None:
        columns = [(name, times)]
        for (sensor, keys), shown in zip(data.sensors.items(), values.T):
            sources = _columns_of(sensor, shown, file.scope) if file.scope.is_series(sensor) else None
            if sources == []:
                warnings.append(f"To solve from {READINGS}, remove the series {sensor!r}, which is a column there.")
            if keys.file:
                warnings.append(f"To solve from {READINGS}, remove the file and column of the sensor {sensor!r}.")
            own = Logged(column=sensor if keys.file else keys.column or sensor, unit=keys.unit)
            read += [(column, shown) for column in sources or [own]]
    else:
        columns = [*long_form(times, points, name), ("value", values.ravel())]
    repeats = len(columns[0][1]) // len(levels)
    for series in file.scope.series.values():
        if series.logged and series.logged.file is None:
            read.append((series.logged, np.repeat(np.interp(levels, *series.bridged), repeats)))
    names = [logged.column for logged, _ in read]
    for logged, heights in read:
        if logged.column not in dict(columns):
            columns.append((logged.column, _in_own_unit(logged, heights, names, file.units)))
    return columns


def _in_own_unit(logged: Logged, values: np.ndarray, names: list[str], units: str | None) -> np.ndarray:
    if units is None:
        return values
    name = logged.column
    in_kelvin = converted(values, units, "K")
    return converted(
        values, units, logged.unit or temperature_unit(name, unit_in_name(name), in_kelvin, names) or units
    )


def _columns_of(name: str, shown: np.ndarray, scope: Scope) -> list[Logged]:
    """The data file's columns to fill with `shown` so that the series equals it, as a mean would; otherwise none."""
    definition = scope.definition(name)
    if not isinstance(definition, Expression):
        return [] if definition.file else [definition]
    operands = [_columns_of(key, shown, scope) if scope.is_series(key) else [] for key in sorted(definition.variables)]
    if not (all(operands) and np.allclose(definition.evaluate(dict.fromkeys(definition.variables, shown)), shown)):
        return []
    return [column for columns in operands for column in columns]
