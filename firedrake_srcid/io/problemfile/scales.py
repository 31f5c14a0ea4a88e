"""Warns when a problem's temperatures seem to be on different scales, such as kelvin and °C."""

from collections.abc import Iterator, Mapping

import numpy as np

from ..readers.tables.units import COLDEST_KELVIN, FREEZING, SYMBOLS
from ..screening.record import Record

# A sensor seems to be in kelvin if its lowest reading, less 273.15, is this close to a temperature given in °C.
BELOW_AMBIENT = 5.0  # K
ABOVE_AMBIENT = 10.0  # K
ADVICE = "Give all on one scale, or add [units] with `temperature`, so that columns which state a unit are converted."


def scale_warnings(
    stated: Mapping[str, str], records: Mapping[str, Record], references: Mapping[str, float]
) -> Iterator[str]:
    """Yield at most one warning of mixed scales.

    `stated` has the units of the columns that were not converted, and `references` the problem file's temperatures by
    their keys.
    """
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
