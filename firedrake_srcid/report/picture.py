"""Draws result.png, which shows the films, the sources, the probes and the fit at a glance.

Each film has rows of maps, a field with a band has a row for the two, and the other panels follow in pairs. They are
placed by arithmetic, since Matplotlib's own layout would double the time that drawing takes.
"""

import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..common.timegrid import evenly_spaced
from ..io.storage.stored import Band, Fit, StoredResult
from . import panels, steady, wording
from .charts import Line
from .curves import curves
from .film_maps import FilmMaps, film_maps
from .maps import BAND, Map, Profile
from .source_maps import source_maps, unfilmed_fields
from .units import Units

MOST_LINES = 8  # more could not be told apart by their colours
MOST_NAMES = 16  # as many as fit one above the other in a panel
MOST_FIELDS = 4  # more would not be seen at a glance
MAPS_IN_A_ROW = 3
# The layout, in inches. The margins of a panel hold its numbers, its labels and its title.
WIDTH = 11.0
PANEL_HEIGHT = 2.4
VALUE_HEIGHT = 0.5  # for a bar and the words above it
TALLEST_MAP = 3.2
LEFT = 0.95
LEFT_OF_PIXELS = 0.62  # the numbers of rows are short
RIGHT = 0.2
ABOVE = 0.4
BELOW = 0.6
HEADING = 0.35


class Panel(NamedTuple):
    """A function that draws on an axis, and the height in inches that it needs."""

    draw: Callable[[Axes], None]
    height: float = PANEL_HEIGHT


class Row(NamedTuple):
    """Panels side by side, in a row that has room for `columns` of them, each with this margin on its `left`."""

    panels: list[Panel]
    columns: int
    left: float = LEFT
    heading: str = ""

    @property
    def height(self) -> float:
        return max(panel.height for panel in self.panels)

    @property
    def whole_height(self) -> float:
        return HEADING * bool(self.heading) + ABOVE + self.height + BELOW


def _panel(shown: Map | Profile, frame: int = 0, width: float = WIDTH / 2 - LEFT - RIGHT) -> Panel:
    if isinstance(shown, Profile):
        return Panel(partial(panels.draw_profile, profile=shown))
    height = min(width / shown.aspect, TALLEST_MAP) if shown.to_scale else PANEL_HEIGHT
    return Panel(partial(panels.draw_map, shown=shown, frame=frame), height + panels.SCALE_GAP + panels.SCALE_THICKNESS)


def _film_rows(result: StoredResult, film: FilmMaps) -> list[Row]:
    when = f" at {film.times[film.first_frame]}" if film.times else ""
    heading = f"{wording.film_title(film.name)}{when}. {wording.film_fit(result.summary, film.name)}"
    readings, *fields, residual = film.panels
    has_bands = any(isinstance(shown, Map) and shown.colours is BAND for shown in fields)
    ordered = [readings, residual, *fields] if has_bands else film.panels  # so that each band is beside its field
    columns = 2 if has_bands or len(ordered) in (2, 4) else MAPS_IN_A_ROW
    left = LEFT_OF_PIXELS if isinstance(film.panels[0], Map) and film.panels[0].to_scale else LEFT
    drawn = [_panel(shown, film.first_frame, WIDTH / columns - left - RIGHT) for shown in ordered]
    starts = range(0, len(drawn), columns)
    return [Row(drawn[start : start + columns], columns, left, "" if start else heading) for start in starts]


def _over_time(title: str, times: np.ndarray, bands: dict[str, Band], units: Units, quantity: str) -> Profile:
    lines = [Line(name, times / units.time_unit, band.values, band.edges) for name, band in bands.items()][:MOST_LINES]
    banded = ", with ±2σ" * any(line.edges is not None for line in lines)
    return Profile(title + banded, lines, units.axis("time"), units.axis(quantity))


def _draw_powers(axis: Axes, result: StoredResult) -> None:
    units = Units(result.summary)
    powers = {name: result.power(name) for name in result.summary["sources"]}
    middles = (result.times[:-1] + result.times[1:]) / 2
    panels.draw_profile(axis, _over_time("Power of each source", middles, powers, units, "power"))
    starts = [source.get("undetermined_since") for source in result.summary["sources"].values()]
    for index, since in enumerate(starts[:MOST_LINES]):
        if since is not None:
            span = np.array([since, result.times[-1]]) / units.time_unit
            axis.axvspan(*span, facecolor="none", edgecolor=f"C{index}", hatch="///", linewidth=0)
    if any(since is not None for since in starts[:MOST_LINES]):
        axis.set_title(f"{axis.get_title()} (hatched: undetermined)", fontsize="medium")


def _draw_fit(axis: Axes, result: StoredResult, fit: Fit, as_residual: bool) -> None:
    units = Units(result.summary)
    shown = evenly_spaced(len(fit.positions), MOST_LINES)
    lines = []
    for place in shown:
        own = np.isfinite(fit.model[:, place])  # the other rows are the stamps of other films or sensors
        times, readings, model = panels.thinned(
            fit.times[own] / units.time_unit, fit.readings[own, place], fit.model[own, place]
        )
        if as_residual:
            axis.plot(times, model - readings, linewidth=0.6)
        else:
            axis.plot(times, readings, ".", markersize=3, color="0.7", zorder=1)
            lines += axis.plot(times, model, linewidth=1)
    axis.set_xlabel(units.axis("time"))
    if as_residual:
        axis.set(title="Model minus readings", ylabel=units.axis("residual"))
        return
    names = [wording.trace_called(result.summary, fit.names[i]) if fit.names else f"point {i + 1}" for i in shown]
    panels.legend(axis, lines, names)
    some = f", {len(shown)} of {len(fit.positions)}" * (len(shown) < len(fit.positions))
    axis.set(title="Readings (grey) and model" + some, ylabel=units.axis("temperature"))


def _transient_panels(result: StoredResult, fields: list[Panel]) -> list[Panel]:
    units = Units(result.summary)
    fit = result.fit
    drawn = [Panel(partial(_draw_powers, result=result))] if result.summary["sources"] or not fit else []
    drawn += fields
    for curve in curves(result)[:2]:
        line = Line("", curve.temperatures, curve.band.values, curve.band.edges)
        drawn.append(_panel(Profile(curve.title, [line], units.axis("temperature"), curve.label)))
    if result.probes:
        drawn.append(_panel(_over_time("State at the probes", result.times, result.probes, units, "temperature")))
    if fit:
        drawn += [Panel(partial(_draw_fit, result=result, fit=fit, as_residual=which)) for which in (False, True)]
    return drawn


def _steady_panels(result: StoredResult, fields: list[Panel]) -> list[Panel]:
    units = Units(result.summary)

    def of_values(values: list[steady.Value], title: str, quantity: str) -> list[Panel]:
        some = f", {MOST_LINES} of {len(values)}" * (len(values) > MOST_LINES)
        shown = values[:MOST_LINES]
        label = units.axis(quantity)
        panel = partial(panels.draw_values, values=shown, title=title + some, label=label, as_bars=quantity == "power")
        return [Panel(panel, VALUE_HEIGHT * (len(shown) + 1))] if values else []

    drawn = of_values(steady.powers(result), "Power of each source", "power")
    drawn += fields
    drawn += of_values(steady.probes(result), "Temperature at the probes", "temperature")
    if (compared := steady.comparison(result)) and len(compared.names) > MOST_NAMES:
        drawn += map(_panel, compared.as_clouds(units))
    elif compared:
        for one in (panels.draw_readings, panels.draw_residuals):
            drawn.append(Panel(partial(one, compared=compared, units=units)))
    return drawn


def _paired(drawn: list[Panel]) -> list[Row]:
    """Rows of two panels. If one is left over, the first has a row to itself."""
    odd = len(drawn) % 2
    groups = [drawn[:1]] * odd + [drawn[start : start + 2] for start in range(odd, len(drawn), 2)]
    return [Row(group, len(group)) for group in groups]


@rc_context({"text.parse_math": False, "axes.formatter.useoffset": False, "axes.titlesize": 11, "axes.titley": 1.0})
def draw(result: StoredResult, figure: Figure) -> Figure:
    rows = [row for film in film_maps(result) for row in _film_rows(result, film)]
    fields = [[_panel(shown) for shown in source_maps(result, name)] for name in unfilmed_fields(result)[:MOST_FIELDS]]
    rows += [Row(own, 2) for own in fields if len(own) == 2]
    alone = [own[0] for own in fields if len(own) == 1]
    rows += _paired((_steady_panels if result.is_steady else _transient_panels)(result, alone))
    height = sum(row.whole_height for row in rows) or PANEL_HEIGHT
    figure.set_size_inches(WIDTH, height)
    top = height
    for row in rows:
        if row.heading:
            figure.text(0.5, (top - HEADING) / height, row.heading, ha="center", fontsize="large", fontweight="bold")
        top -= row.whole_height
        pitch = WIDTH / row.columns
        for column, panel in enumerate(row.panels):
            place = np.array([column * pitch + row.left, top + BELOW, pitch - row.left - RIGHT, row.height])
            panel.draw(figure.add_axes(tuple(place / [WIDTH, height, WIDTH, height])))
    return figure


def write_picture(result: StoredResult, target: Path | BinaryIO) -> None:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph|Matplotlib currently does not support")  # names may be in any script
        draw(result, Figure()).savefig(target, format="png", dpi=100, pil_kwargs={"compress_level": 2})
