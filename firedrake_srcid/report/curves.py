"""Gives each temperature-dependent source as a curve against its mean temperature, such as a boiling curve."""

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
    """The curves of each temperature-dependent source, over the steps that the data determine.

    One shows its mean flux or power density. If the source varies in time only, another shows its own values.
    """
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
