"""Lays out the maps of films and of fields on lines for the report. The template escapes all their text.

The frames of a map stand one above the other in a single PNG, with a byte for each value. The page shows one of them
through a window, and the slider only moves the picture behind it. So the maps also print, and show without JavaScript.
"""

import base64
import io
from dataclasses import dataclass

import numpy as np
from matplotlib.colors import to_hex
from PIL import Image

from ..common.choices import IN_TIME
from ..io.storage.stored import StoredResult
from . import wording
from .charts import Axis, Chart, chart
from .film_maps import film_maps
from .maps import Map, Profile, Ruler
from .source_maps import source_maps, unfilmed_fields

# The bytes of a picture: nothing to show, a value below the scale, and from there on the colours of the scale.
MISSING = 0
BELOW = 1
LOWEST = 2
LEVELS = 256 - LOWEST
BAR_STOPS = 17  # a browser blends a colour bar between this many colours, which is too fine to see
MOST_COLUMNS = 4  # more maps than this in a row would be too small, so they go in rows of three


@dataclass(frozen=True)
class DrawnMap:
    """A map as the template draws it. Places are in per cent of its frame, from the lower left corner."""

    shown: Map
    picture: str  # a PNG, in Base64
    veil: str  # likewise, opaque where the field is undetermined; empty if it is so nowhere
    inset: float  # of the picture in the frame
    outline: str  # an SVG path, from the upper left corner
    x_ticks: list[tuple[float, str]]
    y_ticks: list[tuple[float, str]]
    bar_colours: list[str]
    bar_ticks: list[tuple[float, str]]


@dataclass(frozen=True)
class FilmSection:
    """A film's part of the report. It has `maps` or, for a single frame of a line, `charts`."""

    title: str
    facts: str
    maps: list[DrawnMap]
    charts: list[Chart]
    times: list[str]
    first_frame: int

    @property
    def has_gaps(self) -> bool:
        return any(np.isnan(drawn.shown.values).any() for drawn in self.maps)

    @property
    def columns(self) -> int:
        return len(self.maps) if len(self.maps) <= MOST_COLUMNS else 3


def film_sections(result: StoredResult) -> list[FilmSection]:
    return [
        FilmSection(
            wording.film_title(film.name),
            wording.film_facts(result.summary, film.name),
            [_drawn(panel) for panel in film.panels if isinstance(panel, Map)],
            [chart(one.title, one.lines, one.x_label, one.y_label) for one in film.panels if isinstance(one, Profile)],
            film.times,
            film.first_frame,
        )
        for film in film_maps(result)
    ]


def line_maps(result: StoredResult) -> list[list[DrawnMap]]:
    """For each field on a line that varies in time and that no film shows, its maps of position against time."""
    return [
        [_drawn(shown) for shown in source_maps(result, name) if isinstance(shown, Map)]
        for name in unfilmed_fields(result)
        if result.summary["sources"][name]["varies"] in IN_TIME and result.read(f"support/{name}").shape[1] == 2
    ]


def _drawn(shown: Map) -> DrawnMap:
    across = shown.across.widened(shown.margin)
    up = shown.up.widened(shown.margin)
    return DrawnMap(
        shown,
        _png(shown),
        _veil(shown.undetermined) if shown.undetermined is not None and shown.undetermined.any() else "",
        round(100 * shown.margin / (1 + 2 * shown.margin), 3),
        "" if shown.outline is None else _path(shown.outline, across, up),
        _ticks(across),
        _ticks(up),
        [to_hex(colour) for colour in shown.colours(np.linspace(0, 1, BAR_STOPS))],
        _ticks(Ruler(shown.label, *shown.limits)),
    )


def _ticks(ruler: Ruler) -> list[tuple[float, str]]:
    ticks = Axis([np.array([ruler.start, ruler.end])], False, 0.0).ticks()
    return ticks if ruler.start < ruler.end else [(round(100 - place, 2), label) for place, label in ticks]


def _png(shown: Map) -> str:
    low, high = shown.limits
    levels = np.rint((shown.values - low) * ((LEVELS - 1) / (high - low))) + LOWEST
    codes = np.where(np.isnan(levels), MISSING, np.clip(levels, BELOW, 255)).astype(np.uint8)
    picture = Image.fromarray(codes.reshape(-1, codes.shape[2]))
    picture.putpalette(shown.colours(np.r_[[-1.0] * LOWEST, np.linspace(0, 1, LEVELS)], bytes=True)[:, :3].tobytes())
    return _encoded(picture)


def _veil(undetermined: np.ndarray) -> str:
    picture = Image.fromarray(undetermined.reshape(-1, undetermined.shape[2]).astype(np.uint8))
    picture.putpalette(bytes(6))
    return _encoded(picture)


def _encoded(picture: Image.Image) -> str:
    picture.save(stream := io.BytesIO(), "png", transparency=MISSING, compress_level=3)  # higher levels gain little
    return base64.b64encode(stream.getvalue()).decode()


def _path(outline: np.ndarray, across: Ruler, up: Ruler) -> str:
    places = 100 * (outline - [across.start, up.end]) / [across.end - across.start, up.start - up.end]
    return "".join("M{:.2f} {:.2f}L{:.2f} {:.2f}".format(*segment) for segment in places.reshape(-1, 4).tolist())
