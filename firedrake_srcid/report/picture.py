"""Draws result.png, which shows the sources, the fit and the state at a glance."""

import warnings
from pathlib import Path
from typing import BinaryIO

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.tri import Triangulation

from ..common.timegrid import evenly_spaced
from ..io.storage.stored import Band, StoredResult
from .charts import band_range
from .curves import curves
from .units import Units

MOST_LINES = 8
MOST_POINTS = 3000


def _thin(*arrays: np.ndarray) -> list[np.ndarray]:
    return [array[:: 1 + len(array) // MOST_POINTS] for array in arrays]


def _legend(axis: Axes, lines: list[Line2D], names: list[str]) -> None:
    if lines:
        axis.legend(lines, names, fontsize="small", ncols=1 + len(names) // 5, loc="best")


def _bands(axis: Axes, times: np.ndarray, bands: dict[str, Band], legend: bool = True) -> None:
    lines = []
    for band in list(bands.values())[:MOST_LINES]:
        lines += axis.plot(times, band.values, linewidth=1.2)
        if band.edges is not None:
            shown, low, high = _thin(times, *band.edges)
            axis.fill_between(shown, low, high, color=lines[-1].get_color(), alpha=0.25, linewidth=0)
    if lines:
        heights = np.concatenate([band_range(band.values, band.edges) for band in list(bands.values())[:MOST_LINES]])
        if margin := 0.05 * np.ptp(heights):
            axis.set_ylim(heights.min() - margin, heights.max() + margin)
    _legend(axis, lines if legend else [], list(bands)[:MOST_LINES])


def _banded(bands: dict[str, Band]) -> str:
    return ", with ±2σ" * any(band.std is not None for band in bands.values())


def _shade_undetermined(axis: Axes, result: StoredResult) -> None:
    starts = [source.get("undetermined_since") for source in result.summary["sources"].values()]
    for index, since in enumerate(starts[:MOST_LINES]):
        if since is not None:
            span = np.array([since, result.times[-1]]) / Units(result.summary).time_unit
            axis.axvspan(*span, facecolor="none", edgecolor=f"C{index}", hatch="///", linewidth=0)
    if any(since is not None for since in starts[:MOST_LINES]):
        axis.set_title(f"{axis.get_title()} (hatched: undetermined)", fontsize="medium")


def _source_field(axis: Axes, result: StoredResult, name: str) -> None:
    """A source that varies in space: over x and t in 1D, else on the step of its greatest power."""
    steady = result.summary["sources"][name]["varies"] == "space"
    points = result.points
    step = int(np.argmax(np.abs(result.power(name).values)))
    units = Units(result.summary)
    axis.set(
        xlabel=units.axis("x"),
        title=name if steady or points.shape[1] == 1 else f"{name} at {units.when(result.times[step + 1])}",
    )
    if points.shape[1] == 1 and steady:
        _bands(axis, points[:, 0], {name: result.source(name)})
        return
    drawn: ScalarMappable
    if points.shape[1] == 1:
        stride = 1 + len(result.times) // 500
        values = result.read(f"source/{name}", np.s_[::stride])
        times = result.times[1::stride] / units.time_unit
        drawn = axis.pcolormesh(points[:, 0], times, values, shading="nearest", cmap="inferno")
    else:
        values = result.read(f"source/{name}", () if steady else step)
        place = result.read(f"support/{name}")
        if place.shape[1] == 3 and points.shape[1] == 2:
            drawn = axis.tripcolor(
                Triangulation(points[:, 0], points[:, 1], place), values, shading="gouraud", cmap="inferno"
            )
        else:  # seen from above, the strongest value lies on top
            shown = np.unique(place)[np.argsort(np.abs(values[np.unique(place)]))]
            drawn = axis.scatter(points[shown, 0], points[shown, 1], c=values[shown], s=25, cmap="inferno")
        axis.set_aspect("equal", adjustable="datalim")
    axis.set_ylabel(units.axis("time" if points.shape[1] == 1 else "y"))
    axis.figure.colorbar(drawn, ax=axis, label="source")


@rc_context({"text.parse_math": False, "axes.formatter.useoffset": False})
def draw(result: StoredResult, figure: Figure) -> Figure:
    sources = result.summary["sources"]
    fit = result.fit
    units = Units(result.summary)
    field = next((name for name, source in sources.items() if source["varies"] != "time"), None)
    against = {f"curve {index}": curve for index, curve in enumerate(curves(result)[:2])}
    wanted = {
        "power": sources or not fit,
        "field": field,
        **against,
        "probes": result.probes,
        "fit": fit,
        "residual": fit,
    }
    panels = [panel for panel, shown in wanted.items() if shown]
    rows = (len(panels) + 1) // 2
    figure.set_size_inches(11, 3.4 * rows)
    layout = [panels[0], *panels] if len(panels) % 2 else panels  # the first takes the place that is left over
    spacing = dict(left=0.08, right=0.97, top=1 - 0.1 / rows, bottom=0.16 / rows, hspace=0.42, wspace=0.22)
    mosaic: list = [layout[row : row + 2] for row in range(0, len(layout), 2)]
    axes = figure.subplot_mosaic(mosaic, gridspec_kw=spacing)
    levels = result.times / units.time_unit
    powers = {name: result.power(name) for name in sources}
    if "power" in axes:
        _bands(axes["power"], (levels[:-1] + levels[1:]) / 2, powers)
        axes["power"].set(title="Power of each source" + _banded(powers), ylabel=units.axis("power"))
        _shade_undetermined(axes["power"], result)
    if field:
        _source_field(axes["field"], result, field)
    if result.probes:
        _bands(axes["probes"], levels, result.probes)
        axes["probes"].set(title="State at the probes" + _banded(result.probes), ylabel=units.axis("temperature"))
    if fit:
        shown = evenly_spaced(len(fit.positions), MOST_LINES)
        times, readings, model = _thin(fit.times / units.time_unit, fit.readings[:, shown], fit.model[:, shown])
        axes["fit"].plot(times, readings, ".", markersize=3, color="0.7")
        lines = axes["fit"].plot(times, model, linewidth=1)
        _legend(axes["fit"], lines, [fit.names[i] if fit.names else f"point {i + 1}" for i in shown])
        some = f", {len(shown)} of {len(fit.positions)}" * (len(shown) < len(fit.positions))
        axes["fit"].set(title="Readings (grey) and model" + some, ylabel=units.axis("temperature"))
        axes["residual"].plot(times, model - readings, linewidth=0.6)
        axes["residual"].set(title="Model minus readings", ylabel=units.axis("residual"))
    for panel, curve in against.items():
        _bands(axes[panel], curve.temperatures, {curve.label: curve.band}, legend=False)
        axes[panel].set(title=curve.title, xlabel=units.axis("temperature"), ylabel=curve.label)
    for panel in set(panels) - {"field", *against}:
        axes[panel].set_xlabel(units.axis("time"))
    return figure


def write_picture(result: StoredResult, target: Path | BinaryIO) -> None:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph|Matplotlib currently does not support")  # names may be in any script
        draw(result, Figure()).savefig(target, format="png", dpi=100, pil_kwargs={"compress_level": 2})
