"""Warnings that temperatures seem to be on different scales."""

from collections.abc import Iterator, Mapping

import numpy as np

from ..readers.tables.units import COLDEST_KELVIN, FREEZING, SYMBOLS
from ..screening.record import Record

# Readings that are least by 273 K and no more than this above an ambient began at that ambient, on the other scale.
BELOW_AMBIENT = 5.0
ABOVE_AMBIENT = 10.0
ADVICE = "Give all on one scale, or add [units] with `temperature`, so that columns which state a unit are converted."


def scale_warnings(
    stated: Mapping[str, str], records: Mapping[str, Record], references: Mapping[str, float]
) -> Iterator[str]:
    """`stated` are the units of the columns that were not converted, and `references` temperatures by their keys."""
    by_unit = {unit: name for name, unit in stated.items()}
    if len(by_unit) > 1:
        listed = " and ".join(f"{name!r} is in {SYMBOLS[unit]}" for unit, name in sorted(by_unit.items()))
        yield f"The columns state different units, and none was converted: {listed}. {ADVICE}"
        return
    for name, record in records.items():
        coldest = float(np.nanmin(record.values))
        for key, value in references.items():
            stated_kelvin = set(by_unit) == {"K"} and value < COLDEST_KELVIN < coldest
            looks_like_kelvin = not by_unit and -BELOW_AMBIENT < coldest - value - FREEZING < ABOVE_AMBIENT
            if stated_kelvin or (looks_like_kelvin and value < COLDEST_KELVIN):
                verb = "is" if stated_kelvin else "seems to be"
                yield f"Sensor {name!r} {verb} in kelvin (K), but {key} is {value:g}, which looks like °C. {ADVICE}"
                return
