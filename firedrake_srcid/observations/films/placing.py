"""Finds the point of the body that each pixel sees, and decides which pixels can be trusted to show only that point.

The surface and the pixels are mapped to the camera's image plane. Of the simplices that cover a pixel there, the one
nearest to the camera wins, as in a depth buffer.
"""

from functools import cached_property

import numpy as np
from scipy import ndimage

from ...common.errors import InputError
from ...common.locating import Hits, containing
from ...common.simplices import written
from .camera import View, mapped, remark_on_pixels, view_by_corners, view_by_marks
from .film import Film, Pictures
from .surface import Surface

GRAZING_DEGREES = 70  # from the normal. Beyond this, even a paint's emissivity has fallen by a tenth.
# A lens blurs an edge over one to three pixels. Each margin, in pixels, is taken if it keeps this share of the part.
MARGINS = {3: 0.9, 2: 0.8}
STEP = 4.0  # pixels' widths. A surface that is not grazing recedes by at most three from one pixel to the next.
HIDDEN = 1e-4  # an edge is hidden if a face lies in front of it by this share of the body's size; less is rounding
RIM = 0.49  # the outermost pixels are also tested this far from their centres, just inside the picture's rim
FEW_SIMPLICES = 20  # on a surface with fewer, a picture may well cover only one cell


def seen_at(view: View, points: np.ndarray, simplices: np.ndarray, pixels: np.ndarray) -> Hits:
    """For each of these [column, row], the nearest of the simplices that it sees, if there is any."""
    projected, divisors = mapped(view.of_body, points)
    in_front = np.flatnonzero((divisors[simplices] > 0).all(axis=1))
    in_plane, of_pixels = mapped(view.of_pixels, pixels)
    below_horizon = np.flatnonzero(of_pixels > 0)
    hits = containing(in_plane[below_horizon], projected[simplices[in_front]])
    found = in_front[hits.simplices]
    weights = np.maximum(hits.weights, 0.0) / divisors[simplices[found]]  # which corrects them for the perspective
    hits = Hits(below_horizon[hits.points], found, weights / weights.sum(axis=1, keepdims=True))
    nearness = np.zeros(len(points)) if view.camera is None else points @ view.towards_camera(points.mean(axis=0))
    return hits.best(np.einsum("pc,pc->p", hits.weights, nearness[simplices[found]]))


def pixel_grid(rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """The [column, row] of every pixel in these rows and columns, row by row."""
    return np.stack(np.meshgrid(columns, rows), axis=-1).reshape(-1, 2)


class Placing:
    """A film's picture on a surface. Its arrays are over [row, column] after the crop.

    `simplices` has the index of the simplex that each pixel sees, or −1, and `weights` its barycentric coordinates
    there. `usable` marks the pixels that see the named surface well, and are not masked.
    """

    def __init__(self, film: Film, pictures: Pictures, surface: Surface) -> None:
        if (film.corners is None) == (film.marks is None):
            raise InputError("give either corners or marks, to say where the picture lies on the body.")
        self.surface = surface
        if film.corners is not None:
            self.view = view_by_corners(film.corners, pictures.shape, surface)
            remark_on_pixels(self.view, np.array(film.corners, float), pictures.shape)
        else:
            self.view = view_by_marks(film.marks or [], (pictures.left, pictures.top), surface)
        self.notes = list(self.view.notes)
        cosines = np.ones(len(surface.simplices))
        if surface.is_boundary:
            cosines = np.einsum("fd,fd->f", surface.normals, self.view.towards_camera(surface.centres))
        self._facing = cosines > 1e-6
        simplices, weights = self._with_rim(pictures.shape)
        inner = np.s_[1:-1, 1:-1]
        self.simplices = simplices[inner]
        self.weights = weights[inner]
        on_part = (simplices >= 0) & surface.named[simplices]
        if not on_part[inner].any():
            raise InputError(self._why_nothing_is_seen(pictures.shape))
        grazing = on_part[inner] & (cosines[self.simplices] < np.cos(np.radians(GRAZING_DEGREES)))
        inside = _without_margin(on_part, film.edge)[inner]
        if film.edge != 0 and self.view.camera is not None:
            inside &= ~self._at_steps(on_part[inner])
        self.usable = inside & ~grazing & pictures.mask
        left_out = {
            "miss the part": ~on_part[inner],
            f"see it at more than {GRAZING_DEGREES}°": grazing,
            "lie at its edge": on_part[inner] & ~inside & ~grazing,
            "are masked": inside & ~grazing & ~pictures.mask,
        }
        causes = ", ".join(f"{marked.sum():,} {cause}" for cause, marked in left_out.items() if marked.any())
        if not self.usable.any():
            raise InputError(f"no pixel is left: {causes}.")
        if len(surface.simplices) > FEW_SIMPLICES and len(np.unique(self.simplices[self.usable])) <= 2 < min(
            pictures.shape
        ):
            self.view.warnings.append("The whole picture lies within one cell of the mesh. Are both in the same unit?")
        if causes:
            self.notes.append(f"{(~self.usable).sum():,} of {self.usable.size:,} pixels are left out: {causes}.")

    def _with_rim(self, shape: tuple[int, int]) -> tuple[np.ndarray, np.ndarray]:
        """`simplices` and `weights`, with one more row and column on each side for the picture's rim."""
        rows, columns = (np.concatenate([[-RIM], np.arange(count), [count - 1 + RIM]]) for count in shape)
        facing = np.flatnonzero(self._facing)
        hits = seen_at(self.view, self.surface.points, self.surface.simplices[facing], pixel_grid(rows, columns))
        simplices = np.full(len(rows) * len(columns), -1)
        weights = np.zeros((len(simplices), self.surface.dimension + 1))
        simplices[hits.points] = facing[hits.simplices]
        weights[hits.points] = hits.weights
        return simplices.reshape(len(rows), -1), weights.reshape(len(rows), len(columns), -1)

    @cached_property
    def positions(self) -> np.ndarray:
        """The point that each pixel sees, or NaN."""
        corners = self.surface.points[self.surface.simplices[self.simplices]]
        return np.where(self.simplices[..., None] >= 0, np.einsum("rck,rckd->rcd", self.weights, corners), np.nan)

    def _at_steps(self, on_part: np.ndarray) -> np.ndarray:
        """The pixels on either side of a step in depth, such as the edge of a chip. They mix two temperatures too."""
        marked = np.zeros(on_part.shape, bool)
        for axis in (0, 1):
            gaps = np.moveaxis(np.linalg.norm(np.diff(self.positions, axis=axis), axis=2), axis, 0)
            if (gaps > 0).any():
                steps = gaps > STEP * np.median(gaps[gaps > 0])
                np.moveaxis(marked, axis, 0)[1:] |= steps
                np.moveaxis(marked, axis, 0)[:-1] |= steps
        return marked

    def _why_nothing_is_seen(self, shape: tuple[int, int]) -> str:
        named = self.surface.points[self.surface.simplices[self.surface.named]]
        spans = f"{written(named.min(axis=(0, 1)))} to {written(named.max(axis=(0, 1)))}"
        hidden = " It is hidden behind other faces, or turned away." if (self.simplices >= 0).any() else ""
        return (
            f"none of the {shape[1]} × {shape[0]} pixels sees the chosen part, which spans {spans}.{hidden} "
            "Corners and marks are in the mesh's coordinates, after any `scale`."
        )

    def outline(self) -> np.ndarray:
        """The mesh's outline as it appears in the picture, as [segment, end, column and row]. A line has none."""
        surface = self.surface
        ends = surface.points[surface.outline(self._facing)] if surface.dimension == 2 else np.empty(0)
        segments = self.view.pixels_of(ends) if len(ends) else None
        if segments is None:
            return np.empty((0, 2, 2))
        if self.view.camera is None:
            return segments
        middles = ends.mean(axis=1)
        triangles = surface.simplices[self._facing]
        hits = seen_at(self.view, surface.points, triangles, np.asarray(self.view.pixels_of(middles)))
        in_front = np.einsum("pk,pkd->pd", hits.weights, surface.points[triangles[hits.simplices]])
        gaps = np.linalg.norm(in_front - middles[hits.points], axis=1)
        return np.delete(segments, hits.points[gaps > HIDDEN * np.ptp(surface.points, axis=0).max()], axis=0)


def _without_margin(on_part: np.ndarray, margin: int | None) -> np.ndarray:
    """The pixels that are more than a margin from any that misses the part. None takes the widest that is cheap."""
    if on_part.all():
        return on_part
    distances = ndimage.distance_transform_cdt(on_part, "chessboard")
    if margin is None:
        margin = next((wide for wide, kept in MARGINS.items() if (distances > wide).sum() >= kept * on_part.sum()), 1)
    return distances > margin
