"""Makes the maps of a film: what the camera recorded, each sought field and its band as it sees them, and the residual.

A picture gives maps over its pixels, with a frame for each time. A line of pixels gives maps of position against
time or, if it has a single frame, profiles.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from matplotlib.colors import Colormap

from ..common.choices import IN_TIME
from ..io.storage.stored import Band, FilmFit, StoredResult
from .charts import COLOURS, GREY, Line
from .field_bands import band_limits, field_band
from .maps import BAND, DIVERGING, HEAT, Map, Profile, Ruler, evenly_resampled, limits_of, undetermined_dots
from .source_maps import BAND_TITLE, source_scale, source_title
from .units import Units

FILM_PERCENTILES = (0.1, 99.9)  # a few wild pixels must not set the colours
FOOTROOM = 0.03  # of the scale, added below it, so that noise does not speckle the coldest places with black
RESIDUAL_PERCENTILE = 99.8  # of the residual's size: about three standard deviations, if it is noise


@dataclass(frozen=True)
class FilmMaps:
    """The panels of one film. `times` has the time of each of their frames in words, and is empty if there is one."""

    name: str
    panels: list[Map] | list[Profile]
    times: list[str]
    first_frame: int


class Layer(NamedTuple):
    """One quantity over the film's [time, row, column]. A field may have its band's `edges` and a veil."""

    title: str
    label: str
    values: np.ndarray
    limits: tuple[float, float]
    colours: Colormap = HEAT
    undetermined: np.ndarray | None = None
    edges: np.ndarray | None = None


def film_maps(result: StoredResult) -> list[FilmMaps]:
    return [_maps_of(result, name, film) for name, film in result.films.items()]


def _maps_of(result: StoredResult, name: str, film: FilmFit) -> FilmMaps:
    units = Units(result.summary)
    layers = _layers(result, film)
    if min(len(film.rows), len(film.columns)) == 1:
        return FilmMaps(name, _along_line(film, layers, units), [], 0)
    across = _pixel_ruler("column", film.columns)
    down = _pixel_ruler("row", film.rows)
    up = Ruler(down.label, down.end, down.start)
    outlines = [film.outline, *[None] * (len(layers) - 1)]
    maps = [
        Map(one.title, one.label, one.values, one.limits, across, up, True, one.colours, outline, one.undetermined)
        for one, outline in zip(layers, outlines)
    ]
    times = [units.when(time) for time in film.times.tolist()] if len(film.times) > 1 else []
    return FilmMaps(name, maps, times, _most_telling_frame(result, film))


def _layers(result: StoredResult, film: FilmFit) -> list[Layer]:
    units = Units(result.summary)
    residual = film.model - film.readings
    used = np.isfinite(residual)
    shown = film.model[np.isfinite(film.model)]  # whose range keeps a small hot spot on the scale
    reach = 0.0
    if used.any():
        shown = np.append(shown, np.percentile(film.readings[used], FILM_PERCENTILES))
        reach = float(np.percentile(np.abs(residual[used]), RESIDUAL_PERCENTILE))
    low, high = limits_of(shown)
    fields = [layer for name in film.sources for layer in _field_layers(result, film, name)]
    return [
        Layer("The readings", units.axis("temperature"), film.readings, (low - FOOTROOM * (high - low), high)),
        *fields,
        Layer(
            "Model minus readings", units.axis("residual"), residual, limits_of(np.array([-reach, reach])), DIVERGING
        ),
    ]


def _field_layers(result: StoredResult, film: FilmFit, name: str) -> list[Layer]:
    """The layer of a field, and that of its band if it has one."""
    label, multiple = source_scale(result, name)
    values = film.sources[name] / multiple
    view = film.views.get(name)
    if view is None or (band := field_band(result, name, view.steps)) is None:
        return [Layer(source_title(name), label, values, limits_of(values))]
    width = view.pictures(band.width) / multiple
    bounds = result.read_if_stored(f"source_bounds/{name}")
    edges = Band(values, width / 2, None if bounds is None else bounds / multiple).edges
    veil = view.pictures(band.undetermined)
    return [
        Layer(source_title(name), label, values, limits_of(values), HEAT, veil > 0.5, edges),
        Layer(BAND_TITLE, label, width, band_limits(width, veil > 0), BAND),
    ]


def _pixel_ruler(label: str, numbers: np.ndarray) -> Ruler:
    half_stride = (numbers[1] - numbers[0]) / 2
    return Ruler(label, float(numbers[0] - half_stride), float(numbers[-1] + half_stride))


def _most_telling_frame(result: StoredResult, film: FilmFit) -> int:
    """The frame in which the first field that varies in time is strongest or, without one, the part is warmest."""
    moving = [values for name, values in film.sources.items() if result.summary["sources"][name]["varies"] in IN_TIME]
    signal = moving[0] if moving else film.model - limits_of(film.model)[0]
    return int(np.argmax(np.nansum(np.square(signal, dtype=float), axis=(1, 2))))


def _along_line(film: FilmFit, layers: list[Layer], units: Units) -> list[Map] | list[Profile]:
    """The layers at the pixels that see the part, against the coordinate that changes most along the line."""
    positions = film.positions.reshape(-1, film.positions.shape[-1])
    seen = np.flatnonzero(np.isfinite(positions).all(axis=1))
    if len(seen):
        axis = int(np.argmax(np.ptp(positions[seen], axis=0)))
        label = units.axis("xyz"[axis])
        places = positions[seen, axis]
    else:  # the part is so small in the picture that the sample misses it
        seen = np.arange(len(positions))
        label = "pixel"
        places = film.columns if len(film.rows) == 1 else film.rows
    if len(film.times) == 1:
        return _profiles(film, layers, seen, places, label)
    across, frames = evenly_resampled(units.axis("time"), film.times / units.time_unit)
    up, pixels = evenly_resampled(label, places)
    chosen = np.ix_(seen[pixels[::-1]], frames)

    def laid_out(values: np.ndarray) -> np.ndarray:
        return values.reshape(len(film.times), -1).T[chosen][None]

    veils = [None if layer.undetermined is None else laid_out(layer.undetermined) for layer in layers]
    return [
        Map(one.title, one.label, laid_out(one.values), one.limits, across, up, False, one.colours, None, veil)
        for one, veil in zip(layers, veils)
    ]


def _profiles(film: FilmFit, layers: list[Layer], seen: np.ndarray, places: np.ndarray, label: str) -> list[Profile]:
    """The layers of a single frame as curves. A band is drawn round its field's curve, and needs none of its own."""
    readings = Line("readings", places, film.readings.ravel()[seen], colour=GREY, dots=True)
    model = Line("model", places, film.model.ravel()[seen], colour=COLOURS[0])
    profiles = [Profile(layers[0].title, [readings, model], label, layers[0].label)]
    for layer in layers[1:]:
        if layer.colours is BAND:
            continue
        edges = None if layer.edges is None else layer.edges.reshape(2, -1)[:, seen]
        curve = Line("", places, layer.values.ravel()[seen], edges, COLOURS[1])
        dots = [] if layer.undetermined is None else undetermined_dots(curve, layer.undetermined.ravel()[seen])
        profiles.append(Profile(layer.title + ", with ±2σ" * (edges is not None), [curve, *dots], label, layer.label))
    return profiles
