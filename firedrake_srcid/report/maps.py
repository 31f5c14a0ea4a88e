"""Describes a coloured map, or a profile along a line, in terms that both the report and result.png can draw."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import Colormap, ListedColormap

from .charts import GREY, Line

# The heat scale stops short of black, which is kept for a background that is colder than all of the part.
HEAT = ListedColormap(colormaps["inferno"](np.linspace(0.1, 1, 256))).with_extremes(under="black")
DIVERGING = colormaps["RdBu_r"]
BAND = colormaps["viridis"]  # unlike the heat scale, so that a band is not taken for its field
FREE_ASPECT = 4 / 3  # the width over the height of a map whose axes have different units
LONGEST_ASPECT = 5.0  # a picture that is narrower than this is stretched, since nothing could be seen in it
MARGIN = 0.02  # of a picture's size, left round it so that an outline on its very rim shows
EVEN_SAMPLES = 360  # along an axis that is resampled: about the width of a map on the screen, in pixels


class Ruler(NamedTuple):
    """An axis of a map, with its values at the picture's left and right edges, or at its lower and upper ones."""

    label: str
    start: float
    end: float

    def widened(self, share: float) -> "Ruler":
        margin = share * (self.end - self.start)
        return Ruler(self.label, self.start - margin, self.end + margin)


@dataclass(frozen=True)
class Map:
    """Pictures as [frame, row, column], with the top row first and NaN where there is nothing to show.

    `label` names their quantity, and `limits` are the ends of its colour scale. The axes of a map that is `to_scale`
    have the same unit. An `outline` is an array [segment, end, coordinate] in that unit. A field's
    map is veiled where it is `undetermined`, which is a mask in the shape of the values.
    """

    title: str
    label: str
    values: np.ndarray
    limits: tuple[float, float]
    across: Ruler
    up: Ruler
    to_scale: bool
    colours: Colormap
    outline: np.ndarray | None = None
    undetermined: np.ndarray | None = None

    @property
    def aspect(self) -> float:
        """The width over the height at which the map is drawn."""
        if not self.to_scale:
            return FREE_ASPECT
        true_aspect = abs((self.across.end - self.across.start) / (self.up.end - self.up.start))
        return float(np.clip(true_aspect, 1 / LONGEST_ASPECT, LONGEST_ASPECT))

    @property
    def margin(self) -> float:
        return MARGIN if self.to_scale else 0.0


@dataclass(frozen=True)
class Profile:
    """Curves against position, which take the place of a map where there is one coordinate and no time."""

    title: str
    lines: list[Line]
    x_label: str
    y_label: str


def undetermined_dots(curve: Line, undetermined: np.ndarray) -> list[Line]:
    """Grey dots on the undetermined part of a field's curve, if it has such a part."""
    dots = Line("undetermined", curve.x[undetermined], curve.y[undetermined], colour=GREY, dots=True)
    return [dots] if undetermined.any() else []


def limits_of(values: np.ndarray) -> tuple[float, float]:
    """The ends of a colour scale for these values. They differ even if the values are all equal or all missing."""
    finite = values[np.isfinite(values)]
    low, high = (float(finite.min()), float(finite.max())) if finite.size else (0.0, 0.0)
    if high - low > 1e-6 * abs(high):  # anything less is the rounding of single precision
        return low, high
    spread = 0.05 * abs(high) or 1.0
    return low - spread, high + spread


def evenly_resampled(label: str, places: np.ndarray) -> tuple[Ruler, np.ndarray]:
    """A ruler over these places, and the index of the place that is nearest to each of its even divisions."""
    order = np.argsort(places)
    ordered = places[order]
    half_gap = np.ptp(ordered) / (len(ordered) - 1) / 2 if np.ptp(ordered) else 0.5
    ruler = Ruler(label, float(ordered[0] - half_gap), float(ordered[-1] + half_gap))
    # A whole number of divisions for each place keeps evenly spaced places equally wide.
    count = len(places) * max(EVEN_SAMPLES // len(places), 1)
    return ruler, order[np.searchsorted((ordered[1:] + ordered[:-1]) / 2, centres(ruler, count))]


def centres(ruler: Ruler, count: int) -> np.ndarray:
    """The middles of `count` even divisions of a ruler."""
    return ruler.start + (np.arange(count) + 0.5) / count * (ruler.end - ruler.start)
