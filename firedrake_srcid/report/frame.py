"""Draws one frame of a film, so that the [column, row] of marks and of a crop can be read off it."""

from pathlib import Path

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure
from matplotlib.ticker import AutoMinorLocator, MaxNLocator, MultipleLocator

from ..io.readers.films.stack import FrameStack
from ..io.readers.tables.units import SYMBOLS

SAMPLED_FRAMES = 12  # enough to meet the heated part of a run, and quick in any format
SHOWN_PERCENTILES = (0.1, 99.9)  # a few dead pixels must not set the colours
LONGER_SIDE = 12.8  # inches, which at DOTS_PER_INCH give two dots to each pixel of 640 × 480
SHORTEST_SIDE = 2.0  # inches; a line of pixels is stretched to this
DOTS_PER_INCH = 100
TICKS_PER_INCH = 1.4


def _shown_range(frame: np.ndarray) -> tuple[float, float]:
    values = frame[np.isfinite(frame)]
    if not values.size:
        return 0.0, 0.0
    low, high = np.percentile(values, SHOWN_PERCENTILES)
    return (low, high) if low < high else (values.min(), values.max())


def clearest_frame(stack: FrameStack) -> int:
    """The index of the frame with the most contrast, among some that are spread evenly over the film."""
    sample = np.unique(np.linspace(0, len(stack) - 1, SAMPLED_FRAMES).round().astype(int))
    return int(max(sample, key=lambda index: np.ptp(_shown_range(stack[index]))))


def draw_frame(frame: np.ndarray, title: str, unit: str | None) -> Figure:
    height, width = frame.shape
    sides = LONGER_SIDE * np.array([width, height]) / max(width, height)
    is_thin = sides.min() < SHORTEST_SIDE
    sides = np.maximum(sides, SHORTEST_SIDE)
    figure = Figure(figsize=(sides[0] + 2.4, sides[1] + 1.2), layout="compressed")  # with room for the labels
    axis = figure.subplots()
    low, high = _shown_range(frame)
    colours = colormaps["inferno"].with_extremes(bad="lightsteelblue")
    aspect = "auto" if is_thin else "equal"
    image = axis.imshow(frame, colours, vmin=low, vmax=high, interpolation="nearest", origin="upper")
    axis.set(aspect=aspect, xlabel="column", ylabel="row", title=title)
    for ruler, side, pixels in zip((axis.xaxis, axis.yaxis), sides, (width, height)):
        ticks = MaxNLocator(round(TICKS_PER_INCH * side) + 2, integer=True, steps=[1, 2, 5, 10], min_n_ticks=1)
        step = np.diff(ticks.tick_values(-0.5, pixels - 0.5))[0]
        ruler.set_major_locator(ticks)
        ruler.set_minor_locator(AutoMinorLocator(5) if step >= 5 else MultipleLocator(1))
    axis.tick_params(which="both", top=True, right=True, labeltop=True, labelright=True)
    axis.grid(color="white", alpha=0.35, linewidth=0.5)
    figure.colorbar(image, label=f"temperature ({SYMBOLS[unit]})" if unit else "temperature", extend="both", pad=0.02)
    return figure


def write_frame(frame: np.ndarray, title: str, unit: str | None, path: Path) -> None:
    draw_frame(frame, title, unit).savefig(path, dpi=DOTS_PER_INCH)
