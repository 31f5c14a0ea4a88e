"""Makes the maps of a source that varies in space and of its band, without a film.

A source on an area or in a solid is shown on the step of its greatest power. One on a line, which is a 1D body or
the edge of a 2D one, is shown as position against time, or as a profile if it does not vary in time.
"""

from dataclasses import replace

import numpy as np

from ..common.choices import IN_SPACE, IN_TIME
from ..common.simplices import element_masses, written
from ..io.storage.stored import StoredResult
from .charts import Line
from .field_bands import band_limits, field_band
from .flattening import Flat, flattened, unrolled
from .maps import BAND, EVEN_SAMPLES, HEAT, Map, Profile, Ruler, centres, evenly_resampled, limits_of, undetermined_dots
from .units import Units
from .wording import source_called

SAME_POWER = 1e-6  # the relative difference up to which a power is the plain integral of a source's values
MOST_UNSEEN = 0.2  # if a greater share of a field is undetermined, much of it may lie outside the film's picture
BAND_TITLE = "Its band (±2σ)"  # which always follows the field's own map


def source_title(name: str) -> str:
    return f"The {source_called(name)}"


def unfilmed_fields(result: StoredResult) -> list[str]:
    """The fields that no film's maps show in full, the sought ones first."""
    sources = result.summary["sources"]
    names = [name for name, source in sources.items() if source["varies"] in IN_SPACE and not _is_filmed(result, name)]
    return sorted(names, key=lambda name: sources[name]["known"])


def _is_filmed(result: StoredResult, name: str) -> bool:
    """Whether a film shows the whole of a field. Of one in a solid, it shows only the skin."""
    source = result.summary["sources"][name]
    is_deep = result.points.shape[1] == 3 and not source.get("on_boundary") and not source.get("along")
    if is_deep or all(name not in film.sources for film in result.films.values()):
        return False
    band = field_band(result, name, np.array([at_greatest_power(result, name)[0]]))
    return band is None or band.undetermined[0, np.unique(result.read(f"support/{name}"))].mean() <= MOST_UNSEEN


def at_greatest_power(result: StoredResult, name: str) -> tuple[int, np.ndarray]:
    """The step of a field's greatest power, and its values at all points on that step."""
    step = int(np.argmax(np.abs(result.power(name).values)))
    return step, result.read(f"source/{name}", step if result.summary["sources"][name]["varies"] in IN_TIME else ())


def source_scale(result: StoredResult, name: str) -> tuple[str, float]:
    """The label for a field's values, and the size of the unit that it names, such as 1000 for kW/m².

    The values are a flux or a power density only if the source has no factor. A result does not store the factor, but
    without one the power is the integral of the values.
    """
    source = result.summary["sources"][name]
    if "measure" not in source:  # the first release did not store it
        return "source", 1.0
    quantity = "flux" if source["on_boundary"] else "power density"
    step, values = at_greatest_power(result, name)
    place = result.read(f"support/{name}")
    weights = element_masses(result.points[place], result.summary["problem"]["symmetry"]).sum(axis=2)
    integral = source["measure"] * np.average(values[place], weights=weights)
    has_factor = not np.isclose(integral, result.power(name).values[step], rtol=SAME_POWER, atol=0.0)
    units = Units(result.summary)
    prefix, multiple = units.prefix(np.abs(values).max())
    return units.axis(quantity, prefix) + " ÷ its factor" * has_factor, multiple


def source_maps(result: StoredResult, name: str) -> list[Map] | list[Profile]:
    """The map of a field, and that of its band if it has one. A field on single points has none: its power says all."""
    place = result.read(f"support/{name}")
    if place.shape[1] == 1:
        return []
    if place.shape[1] == 2:
        return _along_line(result, name, place)
    source = result.summary["sources"][name]
    units = Units(result.summary)
    step, values = at_greatest_power(result, name)
    label, multiple = source_scale(result, name)
    along = source.get("along") or ()
    flat = flattened(result.points, place, values / multiple, along)
    when = f" at {units.when(result.times[step + 1])}" if source["varies"] in IN_TIME else ""
    across, up = (Ruler(units.axis(ruler.label), ruler.start, ruler.end) for ruler in (flat.across, flat.up))
    title = source_title(name) + when + _view(flat, result.points[place], units)
    shown = Map(title, label, flat.values[None], limits_of(flat.values), across, up, True, HEAT)
    if (band := field_band(result, name, np.array([step]))) is None:
        return [shown]
    width, undetermined = (flattened(result.points, place, values, along, rows[0]).values for rows in band)
    return _with_band(shown, name, width / multiple, undetermined)


def _with_band(shown: Map, name: str, width: np.ndarray, undetermined: np.ndarray) -> list[Map]:
    """A field's map with its veil, and the map of its band, from pictures of the two parts of a `FieldBand`."""
    limits = band_limits(width, undetermined > 0)
    band = replace(shown, title=BAND_TITLE, values=width[None], limits=limits, colours=BAND)
    return [replace(shown, undetermined=undetermined[None] > 0.5), band]


def _view(flat: Flat, corners: np.ndarray, units: Units) -> str:
    """The words that say which part of a 3D source is shown."""
    if flat.normal is None:
        return ""
    if flat.cut is not None:
        return f", cut at {flat.normal} = {flat.cut:.4g}{units.after('x')}"
    depths = corners[..., "xyz".index(flat.normal)]
    if np.ptp(depths) <= 1e-9 * np.ptp(corners):  # the surface is flat, to rounding
        return f", on {flat.normal} = {depths.max():.4g}{units.after('x')}"
    return f", its {'+' if flat.side > 0 else '−'}{flat.normal} side"


def _along_line(result: StoredResult, name: str, segments: np.ndarray) -> list[Map] | list[Profile]:
    units = Units(result.summary)
    line = unrolled(result.points, segments)
    start = written(result.points[line.vertices[0, 0]])
    position = units.axis(line.axis) if line.axis else f"{units.axis('distance')} from {start}"
    up = Ruler(position, line.places.min(), line.places.max())
    places = centres(up, EVEN_SAMPLES)
    label, multiple = source_scale(result, name)
    some = np.s_[:: 1 + (len(result.times) - 2) // EVEN_SAMPLES]
    judged = field_band(result, name, np.arange(len(result.times) - 1)[some])
    if result.summary["sources"][name]["varies"] not in IN_TIME:
        band = result.source(name)
        edges = None if band.edges is None else line.sampled(band.edges / multiple, places)
        curve = Line("", places, line.sampled(band.values[None] / multiple, places)[0], edges)
        dots = undetermined_dots(curve, line.sampled(judged.undetermined, places)[0] > 0.5) if judged else []
        return [Profile(source_title(name) + ", with ±2σ" * (edges is not None), [curve, *dots], position, label)]
    middles = (result.times[:-1] + result.times[1:])[some] / 2
    across, steps = evenly_resampled(units.axis("time"), middles / units.time_unit)
    values = line.sampled(result.read(f"source/{name}", some), places[::-1])[steps].T / multiple
    shown = Map(source_title(name), label, values[None], limits_of(values), across, up, False, HEAT)
    if judged is None:
        return [shown]
    width, undetermined = (line.sampled(rows, places[::-1])[steps].T for rows in judged)
    return _with_band(shown, name, width / multiple, undetermined)
