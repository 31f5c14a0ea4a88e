"""Draws the single panels of result.png, each on a Matplotlib axis: curves, maps, and the values of a steady result."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from .charts import Line, band_range
from .maps import Map, Profile, centres
from .steady import Comparison, Value
from .units import Units

MOST_POINTS = 3000  # of dots or of a band: several for each pixel of a panel's width
OUTLINE_COLOUR = "#00d5ff"  # a cyan, which neither colour scale has
NO_DATA_COLOUR = "#c9ced4"  # a grey that is darker than the middle of the residual's scale
VEIL_COLOUR = (1.0, 1.0, 1.0, 0.5)  # it washes out what is undetermined, and leaves its pattern to be seen
SCALE_GAP = 0.52  # inches from a map down to its colour bar, which hold the axis's numbers and label
SCALE_THICKNESS = 0.12  # inches
SHORTEST_SCALE = 2.6  # inches, which hold five long numbers
BAR_COLOUR = "#5aa5d2"  # light enough for a black band to show on it
LONGEST_NAME = 24  # letters; a longer one would leave its panel too little room
LETTERS_IN_MARGIN = 8  # as many as fit to the left of any panel
LETTER_WIDTH = 0.085  # inches
LEAST_ROWS = 2  # a panel of named values has room for this many, so that a single bar is no slab


def thinned(*arrays: np.ndarray) -> list[np.ndarray]:
    return [array[:: 1 + len(array) // MOST_POINTS] for array in arrays]


def legend(axis: Axes, lines: Sequence[Line2D], names: Sequence[str]) -> None:
    if lines:
        axis.legend(lines, names, fontsize="small", ncols=1 + len(names) // 5, loc="best")


def draw_profile(axis: Axes, profile: Profile) -> None:
    drawn = [_draw_line(axis, line) for line in profile.lines]
    heights = np.concatenate([[], *(band_range(line.y, line.edges) for line in profile.lines)])
    heights = heights[np.isfinite(heights)]
    if len(heights) and (margin := 0.05 * np.ptp(heights)) > 1e-12 * np.abs(heights).max():  # else only rounding
        axis.set_ylim(heights.min() - margin, heights.max() + margin)
    names = [line.name for line in profile.lines if line.name]
    legend(axis, [own for own, line in zip(drawn, profile.lines) if line.name], names)
    axis.set(title=profile.title, xlabel=profile.x_label, ylabel=profile.y_label)


def _draw_line(axis: Axes, line: Line) -> Line2D:
    if line.dots:
        return axis.plot(*thinned(line.x, line.y), ".", markersize=4, color=line.colour)[0]
    (drawn,) = axis.plot(line.x, line.y, linewidth=1.2, color=line.colour)
    if line.edges is not None:
        places, low, high = thinned(line.x, *line.edges)
        axis.fill_between(places, low, high, color=drawn.get_color(), alpha=0.25, linewidth=0)
    return drawn


def draw_map(axis: Axes, shown: Map, frame: int = 0) -> None:
    """Draw one frame, with its colour bar below it. Both stay within the room that the axis had."""
    figure = axis.figure
    inches = np.tile(figure.bbox.size, 2) / figure.dpi  # of the figure, for a place and a size
    left, bottom, room, headroom = axis.get_position().bounds * inches
    height = headroom - SCALE_GAP - SCALE_THICKNESS
    width = room
    if shown.to_scale:
        height = min(height, room / shown.aspect)
        width = height * shown.aspect
    foot = bottom + headroom - height
    axis.set_position(tuple([left + (room - width) / 2, foot, width, height] / inches))
    length = min(max(width, SHORTEST_SCALE), room)
    place = [left + (room - length) / 2, foot - SCALE_GAP - SCALE_THICKNESS, length, SCALE_THICKNESS] / inches
    extent = (shown.across.start, shown.across.end, shown.up.start, shown.up.end)
    low, high = shown.limits
    colours = shown.colours.with_extremes(bad=NO_DATA_COLOUR)
    image = axis.imshow(
        shown.values[frame], colours, aspect="auto", interpolation="nearest", vmin=low, vmax=high, extent=extent
    )
    label = shown.label
    if shown.undetermined is not None and shown.undetermined[frame].any():
        _draw_veil(axis, shown, shown.undetermined[frame])
        label += "; pale and dotted: undetermined"
    if shown.outline is not None:
        axis.add_collection(LineCollection(list(shown.outline), color=OUTLINE_COLOUR, linewidth=1.2), autolim=False)
    across = shown.across.widened(shown.margin)
    up = shown.up.widened(shown.margin)
    axis.set(title=shown.title, xlabel=across.label, ylabel=up.label, xlim=across[1:], ylim=up[1:])
    axis.locator_params(axis="x", nbins=int(np.clip(1.6 * width, 2, 6)))  # as many numbers as fit side by side
    axis.locator_params(axis="y", nbins=int(np.clip(2.5 * height, 2, 6)))
    ticks = MaxNLocator(5, steps=[1, 2, 5, 10])
    figure.colorbar(image, figure.add_axes(tuple(place)), orientation="horizontal", label=label, ticks=ticks)


def _draw_veil(axis: Axes, shown: Map, undetermined: np.ndarray) -> None:
    rulers = zip((shown.across, shown.up), undetermined.shape[::-1])
    x, y = (np.r_[ruler.start, centres(ruler, count), ruler.end] for ruler, count in rulers)
    padded = np.pad(undetermined[::-1], 1, mode="edge").astype(float)  # so that the veil reaches the rim
    veil = axis.contourf(x, y, padded, [0.5, 1.5], colors=[VEIL_COLOUR], hatches=[".."])
    veil.set(edgecolor="white", linewidth=0)


def _name_rows(axis: Axes, names: Sequence[str]) -> None:
    """Give each name a row, from the top down, and narrow the axis by the room that long names need."""
    names = [name if len(name) <= LONGEST_NAME else f"{name[: LONGEST_NAME - 1]}…" for name in names]
    spare = max(LEAST_ROWS - len(names), 0) / 2
    axis.set_yticks(range(len(names)), names)
    axis.set_ylim(len(names) - 0.5 + spare, -0.6 - spare)
    axis.locator_params(axis="x", nbins=5)
    room = max(max(map(len, names)) - LETTERS_IN_MARGIN, 0) * LETTER_WIDTH * axis.figure.dpi / axis.figure.bbox.width
    left, bottom, width, height = axis.get_position().bounds
    axis.set_position((left + room, bottom, width - room, height))


def draw_values(axis: Axes, values: Sequence[Value], title: str, label: str, as_bars: bool) -> None:
    """Draw named values with their bands, and write each above its mark. Bars suit values with a true zero."""
    rows = np.arange(len(values))
    sizes, lows, highs = np.array([(value.value, value.low, value.high) for value in values]).T
    if as_bars:
        axis.barh(rows, sizes, 0.36, color=BAR_COLOUR)
    else:
        axis.plot(sizes, rows, "o")
        axis.margins(x=0.3)  # for the words at the outermost marks
    if banded := bool((lows < highs).any()):
        axis.errorbar((lows + highs) / 2, rows, xerr=(highs - lows) / 2, fmt="none", color="black", capsize=3)
    _name_rows(axis, [value.name for value in values])
    for row, value in enumerate(values):
        if as_bars:
            axis.text(0.02, row - 0.2, value.words, transform=axis.get_yaxis_transform(), va="bottom")
        else:
            axis.annotate(value.words, (value.value, row), (0, 7), textcoords="offset points", ha="center")
    axis.set(title=title + ", with ±2σ" * banded, xlabel=label)


def draw_readings(axis: Axes, compared: Comparison, units: Units) -> None:
    rows = np.arange(len(compared.names))
    lines = axis.plot(compared.readings, rows, "o", color="0.7", markersize=9)
    lines += axis.plot(compared.model, rows, "+", markersize=12)
    legend(axis, lines, ["reading", "model"])
    _name_rows(axis, compared.names)
    axis.set(title="Readings and model", xlabel=units.axis("temperature"))


def draw_residuals(axis: Axes, compared: Comparison, units: Units) -> None:
    axis.barh(np.arange(len(compared.names)), compared.residuals, 0.5, color="C1")
    axis.axvline(0.0, color="black", linewidth=0.8)
    _name_rows(axis, compared.names)
    axis.set(title="Model minus readings", xlabel=units.axis("residual"))
