"""Computes line charts as coordinates for the report's SVG. All text is left to the template, which escapes it."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from ..io.storage.folder import Summary

WIDTH = 1000
HEIGHT = 400
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#6a3d9a", "#555555")
USUAL_BAND = 0.95  # the quantile of a band's width up to which it is shown whole
LEAST_MARK = 0.6  # per cent of the width, so that a single reading shows
GREY, INK = "#b4b9c0", "#1c2128"


@dataclass
class Line:
    """One curve of a chart, with its uncertainty band if it has one."""

    name: str
    x: np.ndarray
    y: np.ndarray
    edges: np.ndarray | None = None  # of its band: the lower and the upper one
    colour: str | None = None
    dots: bool = False


@dataclass
class Chart:
    """A chart as the template draws it, with its ticks and curves in the picture's coordinates."""

    title: str
    x_label: str
    y_label: str
    x_ticks: list[tuple[float, str]]  # places in per cent
    y_ticks: list[tuple[float, str]]
    undetermined: float | None  # the place in per cent from which it is shaded
    marks: list[tuple[float, float]] = field(default_factory=list)  # stretches of damage, in per cent
    marked: str = ""  # their kinds
    drawn: list[dict[str, object]] = field(default_factory=list)


class Axis:
    """The range and the linear or logarithmic scale of one axis of a chart."""

    def __init__(self, arrays: Sequence[np.ndarray], logarithmic: bool, margin: float) -> None:
        self.logarithmic = logarithmic
        values = self._scaled(np.concatenate(arrays))
        values = values[np.isfinite(values)]
        low, high = (values.min(), values.max()) if len(values) else (0.0, 1.0)
        pad = margin * (high - low) if high - low > 1e-12 * abs(high) else 0.05 * abs(high) or 1.0
        self.low = float(low - pad)
        self.high = float(high + pad)

    def _scaled(self, values: np.ndarray) -> np.ndarray:
        return np.log10(np.where(values > 0, values, np.nan)) if self.logarithmic else values

    def share(self, values: np.ndarray) -> np.ndarray:
        return (self._scaled(values) - self.low) / (self.high - self.low)

    def ticks(self) -> list[tuple[float, str]]:
        span = self.high - self.low
        decade = 10 ** np.floor(np.log10(span / 5))
        step = next(decade * factor for factor in (1, 2, 5, 10) if span / (decade * factor) <= 6)
        places = step * np.arange(np.ceil(self.low / step), np.floor(self.high / step) + 1) + 0.0
        digits = int(np.ceil(np.log10(max(abs(self.low), abs(self.high)) / step))) + 1
        labels = [f"{10**p:.2g}" if self.logarithmic else f"{p:.{max(digits, 5)}g}" for p in places]
        return [(round(100 * (p - self.low) / span, 2), label) for p, label in zip(places, labels)]


def _outline(
    x: np.ndarray, y: np.ndarray, buckets: int, picks: Sequence[str] = ("argmin", "argmax")
) -> tuple[np.ndarray, np.ndarray]:
    """Few enough points to draw, keeping each bucket's extremes so that no peak is lost."""
    x, y = x[np.isfinite(x + y)], y[np.isfinite(x + y)]
    if len(x) > 2 * buckets:
        size = -(-len(x) // buckets)
        rows = np.pad(y, (0, -len(y) % size), mode="edge").reshape(-1, size)
        chosen = [getattr(rows, pick)(axis=1) + size * np.arange(len(rows)) for pick in picks]
        keep = np.unique(np.minimum(np.concatenate([[0, len(x) - 1], *chosen]), len(x) - 1))
        x = x[keep]
        y = y[keep]
    return x, y


def _points(x: np.ndarray, y: np.ndarray, dots: bool = False) -> str:
    pairs = [f"{WIDTH * a:.1f} {HEIGHT * (1 - b):.0f}" for a, b in zip(x.tolist(), y.tolist())]
    return "".join(f"M{pair}h.01" for pair in pairs) if dots or len(pairs) < 2 else "M" + "L".join(pairs)


def band_range(values: np.ndarray, edges: np.ndarray | None) -> np.ndarray:
    """The heights that an axis must show. A band that is very wide on only a few steps is left to run off the axis."""
    if edges is None:
        return values
    usual = np.nanquantile(np.abs(edges - values).max(axis=0), USUAL_BAND)
    return np.clip(edges, values - usual, values + usual).ravel()


def chart(
    title: str,
    lines: Sequence[Line],
    x_label: str,
    y_label: str,
    log: str = "",
    buckets: int = 500,
    y_range: tuple[float, float] | None = None,
    undetermined: float | None = None,
    damage: Sequence[Summary] = (),
) -> Chart:
    """Lay out a chart. `log` names the logarithmic axes, such as "xy". It is shaded from x = `undetermined` on."""
    heights = [band_range(line.y, line.edges) for line in lines]
    across = Axis([line.x for line in lines], "x" in log, 0.04 if "x" in log else 0.0)
    up = Axis([np.array(y_range)] if y_range else heights, "y" in log, 0.05)
    shaded = None if undetermined is None else round(100 * float(across.share(np.array(undetermined))), 2)
    made = Chart(title, x_label, y_label, across.ticks(), up.ticks(), shaded)
    made.marked = ", ".join(dict.fromkeys(entry["kind"] for entry in damage))
    for entry in damage:
        start, end = np.round(100 * across.share(np.array([entry["start"], entry["end"]])), 1).tolist()
        if end >= 0 and start <= 100:
            made.marks.append((max(start - LEAST_MARK / 2, 0), min(end + LEAST_MARK / 2, 100)))
    made.marks = list(dict.fromkeys(made.marks))
    for index, line in enumerate(lines):
        x = across.share(line.x)
        band = None
        if line.edges is not None:
            top = _outline(x, up.share(line.edges[1]), buckets, ["argmax"])
            bottom = _outline(x, up.share(line.edges[0]), buckets, ["argmin"])
            band = _points(np.r_[top[0], bottom[0][::-1]], np.r_[top[1], bottom[1][::-1]]) + "Z"
        path = _points(*_outline(x, up.share(line.y), buckets), line.dots)
        width = (11 if len(x) == 1 else 3.5) if line.dots or len(x) == 1 else 1.5
        colour = line.colour or COLOURS[index % len(COLOURS)]
        made.drawn.append({"name": line.name, "colour": colour, "path": path, "band": band, "width": width})
    return made
