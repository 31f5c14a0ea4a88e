"""Draws planned sensors on the body, with the sources that they are to find."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.text import Text
from matplotlib.transforms import Bbox

from ..common.simplices import outer_facets

STRONG = 0.5  # a source is drawn where it has at least this share of its greatest strength
VIEWS = {1: [(0, 1)], 2: [(0, 1)], 3: [(0, 1), (0, 2), (1, 2)]}  # pairs of axes; a rod gets a second one of its own
BODY_COLOUR = "0.88"  # a light grey
ROD_WIDTH = 0.04  # a 1D body is drawn as a rod whose width is this share of its length
MARK = 8  # points
# Where a name is tried, in points from its mark.
OFFSETS = [(x, y) for distance in range(16, 90, 14) for y in (distance, -distance) for x in (0, 16, -16, 32, -32)]
LEADER = {"arrowstyle": "-", "linewidth": 0.5, "shrinkA": 0, "shrinkB": MARK / 2}


@dataclass(frozen=True)
class Layout:
    """What the picture shows: the mesh, the sources, and the positions of the `kept` and the `new` sensors."""

    points: np.ndarray
    cells: np.ndarray
    sources: dict[str, np.ndarray]  # the strength at each point
    kept: dict[str, np.ndarray]
    new: dict[str, np.ndarray]
    further: np.ndarray  # a row for the best place of one more, if there is one


def _polygons(points: np.ndarray, cells: np.ndarray, view: tuple[int, int]) -> np.ndarray:
    if points.shape[1] == 1:
        along = points[cells[:, [0, 1, 1, 0]], 0]
        return np.stack([along, 0 * along + ROD_WIDTH * np.ptp(points) * np.array([-0.5, -0.5, 0.5, 0.5])], axis=2)
    return points[:, view][outer_facets(cells) if points.shape[1] == 3 else cells]


def _spots(points: Iterable[np.ndarray], view: tuple[int, int]) -> np.ndarray:
    return np.array([np.append(point, 0.0)[list(view)] for point in points]).reshape(-1, 2)


def _mark(axis: Axes, points: Iterable[np.ndarray], view: tuple[int, int], label: str, **style: str) -> None:
    if len(spots := _spots(points, view)):
        axis.plot(*spots.T, linestyle="", color="black", markersize=MARK, label=label, **style)  # type: ignore[arg-type]


def _name(axis: Axes, layout: Layout, view: tuple[int, int]) -> None:
    """Label each sensor at the nearest place free of marks and other labels. The axes must be laid out first."""
    named = layout.new | layout.kept
    spots = _spots([*named.values(), *layout.further], view)
    centres = axis.transData.transform(spots)
    half = MARK * axis.figure.dpi / 72 / 2
    taken = [Bbox([centre - half, centre + half]) for centre in centres]
    pixels = centres[: len(named)].round()
    for pixel, first in zip(*np.unique(pixels, axis=0, return_index=True)):
        names = ", ".join(name for name, at in zip(named, pixels) if (at == pixel).all())
        spot = spots[first]
        text = axis.annotate(
            names,
            spot,
            (0, 0),
            textcoords="offset points",
            ha="center",
            va="center",
            arrowprops=LEADER,
            in_layout=False,
        )
        for offset in OFFSETS:
            text.xyann = offset
            text.update_positions(axis.figure.canvas.get_renderer())  # type: ignore[attr-defined]
            box = Text.get_window_extent(text)  # without its leader
            if not box.count_overlaps(taken) and axis.bbox.count_contains(box.get_points()) == 2:
                break
        else:
            text.xyann = OFFSETS[0]
        taken.append(box)


def _draw_view(axis: Axes, layout: Layout, view: tuple[int, int]) -> None:
    def fill(cells: np.ndarray, colour: str) -> None:
        polygons = list(_polygons(layout.points, cells, view))
        axis.add_collection(PolyCollection(polygons, color=colour, linewidth=0.3, rasterized=True))

    fill(layout.cells, BODY_COLOUR)
    for index, strength in enumerate(layout.sources.values()):
        corners = (strength >= STRONG * strength.max())[layout.cells].sum(axis=1)
        fill(layout.cells[corners == corners.max()], f"C{index}")  # a source on a face fills no whole cell
    _mark(axis, layout.kept.values(), view, "there already", marker="s", markerfacecolor="white")
    _mark(axis, layout.new.values(), view, "new", marker="o", markeredgecolor="white")
    _mark(axis, layout.further, view, "one more", marker="x")
    axis.set(xlabel="xyz"[view[0]], ylabel="xyz"[view[1]])
    axis.margins(0.08)
    axis.set_aspect("equal", adjustable="datalim")
    axis.yaxis.set_visible(layout.points.shape[1] > 1)


@rc_context({"text.parse_math": False})
def draw_places(layout: Layout, path: Path) -> None:
    """Draw the layout to a file. A 3D body is shown in projection along each axis."""
    views = VIEWS[layout.points.shape[1]]
    figure = Figure(figsize=(2 + 4.5 * len(views), 5 if layout.points.shape[1] > 1 else 2.5), layout="constrained")
    axes = figure.subplots(1, len(views), squeeze=False)[0]
    for axis, view in zip(axes, views):
        _draw_view(axis, layout, view)
    marks, labels = axis.get_legend_handles_labels()
    patches = [Patch(color=f"C{index}") for index in range(len(layout.sources))]
    figure.legend([*marks, *patches], [*labels, *layout.sources], loc="outside right center")
    figure.suptitle("Planned sensors, and where each source is strong")
    FigureCanvasAgg(figure).draw()
    for axis, view in zip(axes, views):
        _name(axis, layout, view)
    figure.savefig(path, dpi=110)
