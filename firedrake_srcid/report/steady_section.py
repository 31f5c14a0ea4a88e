"""Lays out a steady result's values for the report, as tables with bars. The template escapes all their text."""

from dataclasses import dataclass, field
from typing import NamedTuple

from ..io.storage.stored import Band, StoredResult
from . import steady, wording
from .charts import Chart, chart
from .steady import Value
from .units import Units

MOST_ROWS = 24  # more sensors than this are taken in more quickly as a cloud of dots


class Row(NamedTuple):
    """The cells of a row, and the left end and the length of its bar and of its band, in per cent."""

    cells: list[str]
    bar: tuple[float, float] | None = None
    band: tuple[float, float] | None = None


@dataclass(frozen=True)
class Table:
    title: str
    rows: list[Row]
    heads: list[str] = field(default_factory=list)


def _with_bars(values: list[Value], cells: list[list[str]] | None = None) -> list[Row]:
    """Rows with bars from zero, on a common scale. A single value has nothing to be compared with, and gets none."""
    cells = cells or [[value.name, value.words] for value in values]
    if len(values) == 1:
        return [Row(cells[0])]
    left = min(0.0, *(min(value.low, value.value) for value in values))
    width = max(0.0, *(max(value.high, value.value) for value in values)) - left or 1.0

    def stretch(start: float, end: float) -> tuple[float, float]:
        return round(100 * (min(start, end) - left) / width, 2), round(100 * abs(end - start) / width, 2)

    return [
        Row(own, stretch(0.0, value.value), stretch(value.low, value.high) if value.low < value.high else None)
        for value, own in zip(values, cells)
    ]


def source_tables(result: StoredResult) -> list[Table]:
    tables = []
    if powers := steady.powers(result):
        tables.append(Table("Power of each source", _with_bars(powers)))
    if probes := steady.probes(result):
        tables.append(Table("Temperature at the probes", [Row([probe.name, probe.words]) for probe in probes]))
    return tables


def fit_figures(result: StoredResult) -> tuple[list[Table], list[Chart]]:
    """The readings against the model: as a table or, if they are many, as charts."""
    units = Units(result.summary)
    if (compared := steady.comparison(result)) is None:
        return [], []
    if len(compared.names) > MOST_ROWS:
        return [], [chart(one.title, one.lines, one.x_label, one.y_label) for one in compared.as_clouds(units)]
    residuals = [Value(name, size, size, size, "") for name, size in zip(compared.names, compared.residuals.tolist())]
    degrees = units.after("temperature")
    cells = [
        [name, f"{reading:.5g}{degrees}", f"{model:.5g}{degrees}", f"{model - reading:+.2g}{units.after('residual')}"]
        for name, reading, model in zip(compared.names, compared.readings, compared.model)
    ]
    return [Table("Readings and model", _with_bars(residuals, cells), ["", "Reading", "Model", "Residual"])], []


def candidate_tables(result: StoredResult) -> list[Table]:
    chosen, *rivals = [entry["penalty"] for entry in result.summary["candidates"]] or [""]
    unit = Units(result.summary).after("power")
    tables = []
    for source in result.summary["sources"]:
        if (powers := result.read_if_stored(f"candidate_power/{source}")) is not None:
            names = [f"{chosen} (chosen)", *rivals]
            values = [Value.of(name, Band(power, None), unit) for name, power in zip(names, powers)]
            tables.append(Table(f"Power of the {wording.source_called(source)} under each penalty", _with_bars(values)))
    return tables
