"""Gathers the single values of a steady result, which take the place of its charts over time."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..common.simplices import written
from ..io.storage.stored import Band, StoredResult
from .charts import COLOURS, GREY, Line
from .maps import Profile
from .units import Units
from .wording import plus_minus


class Value(NamedTuple):
    """A named number, in `words` with its ±2σ and its unit. Its band reaches from `low` to `high`."""

    name: str
    value: float
    low: float
    high: float
    words: str

    @classmethod
    def of(cls, name: str, band: Band, unit: str) -> "Value":
        value = float(band.values[-1])
        low, high = (value, value) if band.edges is None else band.edges[:, -1].tolist()
        return cls(name, value, low, high, plus_minus(value, None if band.std is None else float(band.std[-1])) + unit)


def powers(result: StoredResult) -> list[Value]:
    unit = Units(result.summary).after("power")
    sources = result.summary["sources"].items()
    return [Value.of(name + " (known)" * source["known"], result.power(name), unit) for name, source in sources]


def probes(result: StoredResult) -> list[Value]:
    unit = Units(result.summary).after("temperature")
    return [Value.of(name, band, unit) for name, band in result.probes.items()]


@dataclass(frozen=True)
class Comparison:
    """The mean reading of each sensor or point of a field, and the model's value there. Films have maps instead."""

    names: list[str]
    readings: np.ndarray
    model: np.ndarray

    @property
    def residuals(self) -> np.ndarray:
        return self.model - self.readings

    def as_clouds(self, units: Units) -> list[Profile]:
        """The model and the residual against the readings, for places that are too many to name."""
        ends = np.array([self.readings.min(), self.readings.max()])
        order = np.argsort(self.readings)
        readings = self.readings[order]
        model = Line("", readings, self.model[order], colour=COLOURS[0], dots=True)
        residual = Line("", readings, self.residuals[order], colour=COLOURS[1], dots=True)
        label = f"reading: {units.axis('temperature')}"
        return [
            Profile(
                "The model against the readings",
                [Line("", ends, ends, colour=GREY), model],
                label,
                f"model: {units.axis('temperature')}",
            ),
            Profile(
                "Model minus readings", [Line("", ends, 0 * ends, colour=GREY), residual], label, units.axis("residual")
            ),
        ]


def comparison(result: StoredResult) -> Comparison | None:
    """The readings beside the model, or None if there are none but those of films."""
    if (fit := result.fit) is None:
        return None
    present = np.isfinite(fit.readings + fit.model)
    films = len(result.summary.get("films", ()))
    places = [place for place in range(films, len(fit.positions)) if present[:, place].any()]
    if not places:
        return None
    names = [fit.names[place] if fit.names else written(fit.positions[place]) for place in places]
    readings, model = (values[:, places].mean(axis=0, where=present[:, places]) for values in (fit.readings, fit.model))
    return Comparison(names, readings, model)
