"""Draws result.png, which shows the films, the sources, the probes and the fit at a glance.

Each film has a row of maps, and the other panels follow in pairs. They are placed by arithmetic, since Matplotlib's
own layout would double the time that drawing takes.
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

from ..common.choices import IN_SPACE
from ..common.timegrid import evenly_spaced
from ..io.storage.stored import Band, Fit, StoredResult
from . import panels, steady, wording
from .charts import Line
from .curves import curves
from .film_maps import FilmMaps, film_maps
from .maps import Map, Profile
from .source_maps import source_map
from .units import Units

MOST_LINES = 8  # more could not be told apart by their colours
MOST_NAMES = 16  # as many as fit one above the other in a panel
MOST_FIELDS = 4  # more would not be seen at a glance
MAPS_IN_A_ROW = 3
# The layout, in inches. The margins of a panel hold its numbers, its labels and its title.
WIDTH = 11.0
PANEL_HEIGHT = 2.4
TALLEST_MAP = 3.2
LEFT = 0.95
RIGHT = 0.2
ABOVE = 0.4
BELOW = 0.6
HEADING = 0.35
STYLE = {"text.parse_math": False, "axes.formatter.useoffset": False, "axes.titlesize": 11, "axes.titley": 1.0}

Panel = Callable[[Axes], None]


class Row(NamedTuple):
    """Panels side by side, of this height in inches, in a row that has room for `columns` of them."""

    panels: list[Panel]
    columns: int
    height: float
    heading: str = ""

    @property
    def whole_height(self) -> float:
        return HEADING * bool(self.heading) + ABOVE + self.height + BELOW


def _panel(shown: Map | Profile, frame: int = 0) -> Panel:
    if isinstance(shown, Map):
        return partial(panels.draw_map, shown=shown, frame=frame)
    return partial(panels.draw_profile, profile=shown)


def _film_rows(result: StoredResult, film: FilmMaps) -> list[Row]:
    when = f" at {film.times[film.first_frame]}" if film.times else ""
    heading = f"{wording.film_title(film.name)}{when}. {wording.film_fit(result.summary, film.name)}"
    drawn = [_panel(shown, film.first_frame) for shown in film.panels]
    columns = 2 if len(drawn) in (2, 4) else MAPS_IN_A_ROW
    height = PANEL_HEIGHT
    if isinstance(first := film.panels[0], Map):
        own = min((WIDTH / columns - LEFT - RIGHT) / first.aspect, TALLEST_MAP) if first.to_scale else PANEL_HEIGHT
        height = own + panels.BAR_GAP + panels.BAR_THICKNESS
    starts = range(0, len(drawn), columns)
    return [Row(drawn[start : start + columns], columns, height, "" if start else heading) for start in starts]


def _fields(result: StoredResult) -> list[Panel]:
    """The maps of the fields that no film's maps show. A film shows only the skin of a field in a solid."""
    names = []
    for name, source in result.summary["sources"].items():
        is_deep = result.points.shape[1] == 3 and not source["on_boundary"] and not source.get("along")
        if source["varies"] in IN_SPACE and (is_deep or all(name not in f.sources for f in result.films.values())):
            names.append(name)
    names.sort(key=lambda name: result.summary["sources"][name]["known"])
    return [_panel(shown) for name in names[:MOST_FIELDS] if (shown := source_map(result, name))]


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


def _transient_panels(result: StoredResult) -> list[Panel]:
    units = Units(result.summary)
    fit = result.fit
    drawn: list[Panel] = [partial(_draw_powers, result=result)] if result.summary["sources"] or not fit else []
    drawn += _fields(result)
    for curve in curves(result)[:2]:
        line = Line("", curve.temperatures, curve.band.values, curve.band.edges)
        drawn.append(_panel(Profile(curve.title, [line], units.axis("temperature"), curve.label)))
    if result.probes:
        drawn.append(_panel(_over_time("State at the probes", result.times, result.probes, units, "temperature")))
    if fit:
        drawn += [partial(_draw_fit, result=result, fit=fit, as_residual=residual) for residual in (False, True)]
    return drawn


def _steady_panels(result: StoredResult) -> list[Panel]:
    units = Units(result.summary)

    def of_values(values: list[steady.Value], title: str, quantity: str) -> list[Panel]:
        some = f", {MOST_LINES} of {len(values)}" * (len(values) > MOST_LINES)
        labels = {"title": title + some, "label": units.axis(quantity)}
        panel = partial(panels.draw_values, values=values[:MOST_LINES], as_bars=quantity == "power", **labels)
        return [panel] if values else []

    drawn = of_values(steady.powers(result), "Power of each source", "power")
    drawn += _fields(result)
    drawn += of_values(steady.probes(result), "Temperature at the probes", "temperature")
    if (compared := steady.comparison(result)) and len(compared.names) > MOST_NAMES:
        drawn += map(_panel, compared.as_clouds(units))
    elif compared:
        drawn += [partial(one, compared=compared, units=units) for one in (panels.draw_readings, panels.draw_residuals)]
    return drawn


def _paired(drawn: list[Panel]) -> list[Row]:
    """Rows of two panels. If one is left over, the first has a row to itself."""
    odd = len(drawn) % 2
    groups = [drawn[:1]] * odd + [drawn[start : start + 2] for start in range(odd, len(drawn), 2)]
    rows = []
    for group in groups:
        has_map = any(getattr(panel, "func", None) is panels.draw_map for panel in group)
        rows.append(Row(group, len(group), PANEL_HEIGHT + has_map * (panels.BAR_GAP + panels.BAR_THICKNESS)))
    return rows


@rc_context(STYLE)
def draw(result: StoredResult, figure: Figure) -> Figure:
    rows = [row for film in film_maps(result) for row in _film_rows(result, film)]
    rows += _paired(_steady_panels(result) if result.is_steady else _transient_panels(result))
    height = sum(row.whole_height for row in rows) or PANEL_HEIGHT
    figure.set_size_inches(WIDTH, height)
    top = height
    for row in rows:
        if row.heading:
            figure.text(0.5, (top - HEADING) / height, row.heading, ha="center", fontsize="large", fontweight="bold")
        top -= row.whole_height
        pitch = WIDTH / row.columns
        for column, panel in enumerate(row.panels):
            place = np.array([column * pitch + LEFT, top + BELOW, pitch - LEFT - RIGHT, row.height])
            panel(figure.add_axes(tuple(place / [WIDTH, height, WIDTH, height])))
    return figure


def write_picture(result: StoredResult, target: Path | BinaryIO) -> None:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph|Matplotlib currently does not support")  # names may be in any script
        draw(result, Figure()).savefig(target, format="png", dpi=100, pil_kwargs={"compress_level": 2})
