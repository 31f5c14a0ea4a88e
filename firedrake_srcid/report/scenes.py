"""Reduces fields to a size that fits in the report: coarse surfaces, a few dozen frames, and a byte for each value."""

import base64
from functools import cached_property

import numpy as np

from ..common.choices import IN_SPACE, IN_TIME
from ..common.simplices import outer_facets, row_ids
from ..common.timegrid import evenly_spaced
from ..io.storage.folder import Summary
from ..io.storage.stored import StoredResult
from .charts import Axis
from .field_bands import band_limits, field_band
from .source_maps import BAND_TITLE, at_greatest_power, source_title
from .units import Units

MOST_FRAMES = 41
MOST_SOURCES = 6
MOST_MARKS = 150
VERTICES = 24_000  # the most in all panels together
PANEL_VERTICES = 8000  # the most in one panel
UNIFORM_LEVEL = 170  # a field of one value is drawn in this level of the 255, an orange
PROFILE_VERTICES = 400  # the most along the line of a 1D body


def _packed(array: np.ndarray, kind: str) -> str:
    return base64.b64encode(array.astype(kind).tobytes()).decode()


def _coarsened(points: np.ndarray, simplices: np.ndarray, most: int) -> tuple[np.ndarray, np.ndarray]:
    """Merge vertices that share a box of a grid, until few enough are left. Returns them and the simplices."""
    vertices, local = np.unique(simplices, return_inverse=True)
    local = local.reshape(simplices.shape)
    boxes = 2.0 * most ** (1 / max(min(simplices.shape[1] - 1, 2), 1))
    # By rank rather than by length, so that refined and thin parts keep their detail.
    ranks = np.column_stack([np.searchsorted(np.sort(axis), axis) for axis in points[vertices].T]) / len(vertices)
    kept = np.arange(len(vertices))
    cluster = np.arange(len(vertices))
    while len(kept) > most:
        ids = row_ids((ranks * boxes).astype(int))
        # The vertex farthest from the middle stands for its box, which keeps the outline.
        order = np.lexsort((-np.abs(ranks - 0.5).sum(axis=1), ids))
        kept = order[np.unique(ids[order], return_index=True)[1]]
        cluster = ids
        boxes = 0.85 * boxes
    merged = np.sort(cluster[local], axis=1)
    merged = merged[(np.diff(merged, axis=1) > 0).all(axis=1)]
    return vertices[kept], merged[np.unique(row_ids(merged), return_index=True)[1]]


class Scenes:
    """The coarsened surfaces and the frames of a result's fields, including the frame nearest the hottest time."""

    def __init__(self, result: StoredResult) -> None:
        self.result = result
        self.dimension = result.points.shape[1]
        self.rows = evenly_spaced(1 if result.is_steady else len(result.state_levels), MOST_FRAMES)  # of the state
        hottest = int(np.argmin(np.abs(result.times[result.state_levels] - result.summary["hottest"]["time"])))
        self.first_frame = int(np.argmin(np.abs(self.rows - hottest)))
        self.rows[self.first_frame] = hottest
        self.levels = result.state_levels[self.rows]
        self.steps = np.maximum(self.levels - 1, 0)
        self.low = result.points.min(axis=0)
        self.size = float(np.ptp(result.points, axis=0).max())
        self.surfaces: list[dict[str, object]] = []
        self.panels: list[dict[str, object]] = []

    @cached_property
    def _skin(self) -> np.ndarray:
        return outer_facets(self.result.cells)

    def _shown(self, simplices: np.ndarray) -> np.ndarray:
        if simplices.shape[1] < 4:
            return simplices
        return self._skin if len(simplices) == len(self.result.cells) else outer_facets(simplices)

    def _surface(self, simplices: np.ndarray, most: int) -> tuple[int, np.ndarray]:
        vertices, faces = _coarsened(self.result.points, self._shown(simplices), most)
        scaled = np.round((self.result.points[vertices] - self.low) / self.size * 65535)
        self.surfaces.append(
            {"points": _packed(scaled, "<u2"), "faces": _packed(faces, "<u2"), "corners": faces.shape[1]}
        )
        return len(self.surfaces) - 1, vertices

    def _cut_open(self, cells: np.ndarray, through: np.ndarray) -> np.ndarray:
        depth = self.result.points[cells, 1].mean(axis=1)
        return cells[depth >= min(through[1], np.quantile(depth, 0.7))]

    def _add(self, title: str, surface: tuple[int, np.ndarray], key: str, varies: str, palette: str = "heat") -> None:
        steps = self.rows if key == self.result.state_key else self.steps
        if varies in IN_SPACE:
            values = np.array(
                [self.result.read(key, row)[surface[1]] for row in (steps if varies in IN_TIME else [()])]
            )
        else:
            values = self.result.read(key)[steps if varies in IN_TIME else [0], None]
        limits = (0.0, 1.0) if palette == "share" else (float(values.min()), float(values.max()))
        self._add_values(title, surface[0], values, limits, palette)

    def _add_values(
        self, title: str, surface: int, values: np.ndarray, limits: tuple[float, float], palette: str
    ) -> None:
        low, high = limits
        scaled = np.round((values - low) / (high - low) * 255) if low < high else np.full(values.shape, UNIFORM_LEVEL)
        axis = Axis([np.array([low, high])], False, 0.05)  # for a profile along a 1D body
        self.panels.append(
            {
                "title": title,
                "surface": surface,
                "values": _packed(np.clip(scaled, 0, 255), "u1"),
                "rows": len(values),
                "low": low,
                "high": high,
                "palette": palette,
                "axis": [axis.low, axis.high],
                "ticks": axis.ticks(),
            }
        )

    def _add_source(self, name: str, source: Summary, most: int) -> None:
        result = self.result
        varies = source["varies"]
        is_field = varies in IN_SPACE
        note = ""
        place = result.read(f"support/{name}")
        if place.shape[1] == 1 or (self.dimension == 1 and not is_field):
            return  # one number at each time, which its chart already shows
        if place.shape[1] == 4 and is_field:
            _, values = at_greatest_power(result, name)
            place = self._cut_open(place, result.points[np.argmax(np.abs(values))])
            note = ", cut open"
        surface = self._surface(place, most // (1 if is_field else 2))
        self._add(source_title(name) + note, surface, f"source/{name}", varies)
        if band := field_band(result, name, self.steps):
            width = band.width[:, surface[1]]
            veil = band.undetermined[:, surface[1]] > 0.5
            self.panels[-1]["undetermined"] = _packed(np.packbits(veil), "u1")
            limits = (0.0, float(width.max())) if self.dimension == 1 else band_limits(width, veil)
            self._add_values(BAND_TITLE, surface[0], width, limits, "band")
            self._add(f"Share of {name} that the data determined{note}", surface, f"determined/{name}", varies, "share")

    def _marks(self) -> list[dict[str, object]]:
        summary = self.result.summary
        fit = self.result.fit
        marks = [(name, sensor["position"], False) for name, sensor in summary["sensors"].items()]
        marks += [(name, position, True) for name, position in summary["probes"].items()]
        if fit and not fit.names:  # the points of a field
            marks += [("", point, False) for point in fit.positions[evenly_spaced(len(fit.positions), MOST_MARKS)]]
        return [
            {"name": name, "at": ((np.array(position) - self.low) / self.size).tolist(), "probe": probe}
            for name, position, probe in marks
        ]

    def build(self) -> dict[str, object]:
        result = self.result
        summary = self.result.summary
        sources = list(summary["sources"].items())[:MOST_SOURCES]
        # A uniform source needs only its outline, and a field has three panels.
        panels = 1 + (self.dimension == 3) + sum(3 if source["varies"] in IN_SPACE else 0.5 for _, source in sources)
        most = PROFILE_VERTICES if self.dimension == 1 else int(min(PANEL_VERTICES, VERTICES / panels))
        title = Units(summary).axis("temperature").replace("t", "T", 1)
        self._add(title, self._surface(result.cells, most), result.state_key, "space-time")
        if self.dimension == 3:
            opened = self._surface(self._cut_open(result.cells, np.array(summary["hottest"]["position"])), most)
            self._add(f"{title}, cut open near the hottest point", opened, result.state_key, "space-time")
        for name, source in sources:
            self._add_source(name, source, most)
        return {
            "dimension": self.dimension,
            "low": self.low.tolist(),
            "size": self.size,
            "spans": (np.ptp(result.points, axis=0) / self.size).tolist(),
            "times": [Units(summary).when(time) for time in result.times[self.levels].tolist() if not result.is_steady],
            "x_label": Units(summary).axis("x"),
            "x_ticks": Axis([result.points[:, 0]], False, 0.0).ticks(),
            "first": self.first_frame,
            "surfaces": self.surfaces,
            "panels": self.panels,
            "marks": self._marks(),
        }
