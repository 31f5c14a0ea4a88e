"""A source that depends on the temperature, against that: the boiling curve."""

from typing import NamedTuple

import numpy as np

from ..io.storage.stored import Band, StoredResult
from .units import Units


class Curve(NamedTuple):
    title: str
    label: str
    temperatures: np.ndarray
    band: Band


def curves(result: StoredResult) -> list[Curve]:
    """For each such source, its unknown if that is a history, and its mean flux or density, while they are seen."""
    found = []
    units = Units(result.summary)
    for name, source in result.summary["sources"].items():
        if (temperatures := result.temperature(name)) is None:
            continue
        since = source.get("undetermined_since")
        seen = result.times[:-1] < (np.inf if since is None else max(since, result.times[1]))
        quantity = "flux" if source["on_boundary"] else "power density"
        shown = [(f"{quantity.capitalize()} of {name}", units.axis(quantity), result.power(name), source["measure"])]
        if source["varies"] == "time":
            shown.insert(0, (name, name, result.source(name), 1.0))
        for title, label, band, divisor in shown:
            std = None if band.std is None else band.std[seen] / divisor
            bounds = (
                None
                if band.bounds is None
                else band.bounds[..., seen if band.bounds.ndim > 1 else slice(None)] / divisor
            )
            found.append(
                Curve(
                    f"{title} against its mean temperature",
                    label,
                    temperatures[seen],
                    Band(band.values[seen] / divisor, std, bounds),
                )
            )
    return found
