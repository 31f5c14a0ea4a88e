"""Where a picture lies on the body: the camera's projection, from its corners or from marks.

Both the body and the pixels are mapped to an *image plane*, which has as many dimensions as the seen surface. A pixel
sees whatever falls on the same point of that plane. Both maps are projective, and act on homogeneous coordinates.

- Corners give a parallel projection along the normal of their plane.
- Marks in one plane give a homography between the pixels and that plane, onto which the body is projected likewise.
- Marks on a solid give a pinhole camera, by the direct linear transformation (DLT).
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike

from ...common.errors import InputError
from .surface import Surface

PARALLEL = 1e-6  # two directions are parallel if the sine of their angle is below this
DEGENERATE = 1e-6  # marks fix a projection only if the DLT's second smallest singular value is above this share
PLANAR = 0.05  # marks whose spread out of a plane is below this share of their size say little of the perspective
SKEW_DEGREES = 15.0  # a camera that is meant to look straight at the part shears the picture by far less
OBLONG = 1.3  # pixels are square, and only a view at over 40° from the normal would stretch them this much
WELL_FITTED = 2.0  # pixels: marks can be read off a picture about this well
FAR_AWAY = 0.01  # if the distance to the camera varies by less than this share, its position is lost in rounding
NEAR = 0.1  # if it varies by more than this share, the marks surely show on which side the camera is
HARDLY_SEEN = 0.1  # a side from which less than this share of what the other side shows is seen is the wrong one
NEARER = 0.5  # the picture lies on one side if that side's faces are at most this share as far from it


@dataclass(frozen=True)
class View:
    """The two maps to the image plane. Pixels are [column, row] after the crop."""

    of_body: np.ndarray  # from [x, y, z, 1]
    of_pixels: np.ndarray  # from [column, row, 1]
    camera: np.ndarray | None  # its homogeneous position; None if the image plane is the mesh's own space
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def towards_camera(self, points: np.ndarray) -> np.ndarray:
        """The unit vector from each point to the camera."""
        assert self.camera is not None
        directions = self.camera[:-1] - self.camera[-1] * points
        return directions / np.linalg.norm(directions, axis=-1, keepdims=True)

    def pixels_of(self, points: np.ndarray) -> np.ndarray | None:
        """Where these points appear in the picture; None if it is only a line."""
        if self.of_pixels.shape != (3, 3) or np.linalg.matrix_rank(self.of_pixels) < 3:
            return None
        return mapped(np.linalg.solve(self.of_pixels, self.of_body), points)[0]


def mapped(matrix: np.ndarray, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The images of points under a projective map, and the homogeneous coordinate by which each was divided."""
    images = points @ matrix[:, :-1].T + matrix[:, -1]
    with np.errstate(divide="ignore", invalid="ignore"):
        return images[..., :-1] / images[..., -1:], images[..., -1]


def view_by_corners(corners: ArrayLike, shape: tuple[int, int], surface: Surface) -> View:
    """The view whose picture, of this (rows, columns), has these outer corners."""
    dimension = surface.points.shape[1]
    given = _coordinates(corners, dimension, "each corner")
    rows, columns = shape
    if len(given) not in (2, 3):
        raise InputError("corners are the top left, top right and bottom left, or the two ends of a line of pixels.")
    if len(given) == 2 and min(shape) > 1 and surface.dimension > 1:
        raise InputError(f"the picture has {columns} × {rows} pixels, so it needs three corners, not two ends.")
    spans = np.vstack([given[1:] - given[0], np.zeros(dimension)])[:2]  # across the columns, and down the rows
    if len(given) == 2 and columns == 1:
        spans = spans[::-1]
    steps = spans / [[columns], [rows]]
    if not steps.any():
        raise InputError("the corners are all at one point.")
    positions = np.column_stack([steps.T, given[0] + steps.sum(axis=0) / 2])  # of the pixels, in the mesh's space
    positions = np.vstack([positions, [0, 0, 1]])
    if not surface.is_boundary:
        return View(np.eye(dimension + 1), positions, None)
    longest = spans[np.argmax(np.linalg.norm(spans, axis=1))]
    if dimension == 2:
        return _parallel_view(given[0], np.array([-longest[1], longest[0]]), positions, surface, handed=False)
    normal = np.cross(spans[1], spans[0])
    if np.linalg.norm(normal) > PARALLEL * np.prod(np.linalg.norm(spans, axis=1)):
        return _parallel_view(given[0], normal, positions, surface, handed=True)
    outward = surface.normal_near(given[0] + longest / 2)  # a line of pixels looks straight at the surface
    normal = outward - longest * (outward @ longest) / (longest @ longest)
    if np.linalg.norm(normal) < PARALLEL:
        raise InputError("the line of pixels is perpendicular to the surface.")
    return _parallel_view(given[0], normal, positions, surface, handed=False)


def remark_on_pixels(view: View, corners: np.ndarray, shape: tuple[int, int]) -> None:
    """Tell the user if three corners make the pixels skew or oblong, as they do when given in the wrong order."""
    if len(corners) != 3 or min(shape) == 1:
        return
    across, down = (corners[1:] - corners[0]).reshape(2, -1) / np.array(shape)[::-1, None]
    width = np.linalg.norm(across)
    height = np.linalg.norm(down)
    order = "The corners must be the top left, the top right and the bottom left."
    if (skew := np.degrees(np.arcsin(min(abs(across @ down) / (width * height), 1.0)))) > SKEW_DEGREES:
        view.warnings.append(f"The corners shear the picture by {skew:.0f}°. {order}")
    elif max(width / height, height / width) > OBLONG:
        view.notes.append(f"The corners make each pixel {width / height:.2g} times as wide as it is high. {order}")


def _parallel_view(
    origin: np.ndarray, normal: np.ndarray, positions: np.ndarray, surface: Surface, handed: bool
) -> View:
    """The projection along a normal onto a plane, in which the pixels have these homogeneous `positions`.

    If `handed`, the normal points to the side from which the picture is not mirrored. The camera is put on the other
    side only if the seen faces, or the plane's position, clearly call for that.
    """
    normal = normal / np.linalg.norm(normal)
    in_plane = np.linalg.svd(normal[None])[2][1:]
    of_body = np.vstack([np.column_stack([in_plane, -in_plane @ origin]), np.append(0 * origin, 1.0)])
    (area, distance), (other_area, other_distance) = (surface.facing(sign * normal, origin) for sign in (1, -1))
    nearer = other_area > HARDLY_SEEN * area and other_distance < NEARER * distance
    turned = area < HARDLY_SEEN * other_area or nearer
    notes = ["The picture is placed as a mirror image of what a camera there would see."] * bool(turned and handed)
    return View(of_body, of_body @ positions, np.append(-normal if turned else normal, 0.0), notes)


def view_by_marks(marks: Sequence[Mapping[str, ArrayLike]], origin: tuple[int, int], surface: Surface) -> View:
    """The view that fits the marks best. `origin` is the [column, row] at which the crop begins."""
    if not all(isinstance(mark, Mapping) and set(mark) == {"pixel", "at"} for mark in marks):
        raise InputError("each mark needs its `pixel`, as [column, row], and the position that it is `at`.")
    if surface.dimension != 2:
        raise InputError("marks are for a picture of a surface. Place a line of pixels by its two ends, as corners.")
    if len(marks) < 4:
        raise InputError(f"a view needs four marks in one plane, or six on a solid, but there are {len(marks)}.")
    pixels = _coordinates([mark["pixel"] for mark in marks], 2, "each mark's pixel") - origin
    points = _coordinates([mark["at"] for mark in marks], surface.points.shape[1], "each mark's position")
    _, spreads, axes = np.linalg.svd(points - points.mean(axis=0))
    out_of_plane = spreads[2] / spreads[0] if surface.is_boundary and spreads[0] else 0.0
    view = _planar_view(pixels, points, axes, surface) if out_of_plane < PLANAR else None
    on_a_solid = len(marks) >= 6 and out_of_plane > DEGENERATE
    if view is None or (on_a_solid and _misses(view, pixels, points).max() > WELL_FITTED / 2):
        view = _pinhole_view(pixels, points, surface) or view
    if view is None:
        raise InputError("the marks are not in one plane, so six are needed, of which at most four lie in any plane.")
    if (misses := _misses(view, pixels, points)).max() > WELL_FITTED:
        view.warnings.append(
            f"The marks do not fit one view: mark {misses.argmax() + 1} is {misses.max():.3g} pixels from where the "
            "best one puts it. Check the marks, and whether the lens distorts the picture."
        )
    return view


def _misses(view: View, pixels: np.ndarray, points: np.ndarray) -> np.ndarray:
    return np.linalg.norm(view.pixels_of(points) - pixels, axis=1)


def _planar_view(pixels: np.ndarray, points: np.ndarray, axes: np.ndarray, surface: Surface) -> View:
    """The view by a homography. The first two `axes` span the marks' plane."""
    centre = points.mean(axis=0)
    in_plane = (points - centre) @ axes[:2].T
    homography = _direct_linear_transformation(pixels, in_plane)
    if homography is None or np.linalg.matrix_rank(homography) < 3:
        raise InputError("the marks do not fix a view: three of them lie on one line.")
    if mapped(homography, pixels)[1].min() <= 0:
        raise InputError("no view puts the marks in this order. Two of them may have been exchanged.")
    positions = np.vstack([np.column_stack([axes[:2].T, centre]), [0, 0, 1]]) @ homography
    if not surface.is_boundary:
        return View(np.eye(3), positions, None)
    corner, right, below = mapped(positions, pixels.mean(axis=0) + np.array([[0, 0], [1, 0], [0, 1]]))[0]
    view = _parallel_view(centre, np.cross(below - corner, right - corner), positions, surface, handed=True)
    return replace(view, notes=[*view.notes, *surface.notes_unless_flat(view.towards_camera(centre), centre)])


def _pinhole_view(pixels: np.ndarray, points: np.ndarray, surface: Surface) -> View | None:
    projection = _direct_linear_transformation(points, pixels)
    if projection is None:
        return None
    centre = points.mean(axis=0)
    image, divisor = mapped(projection, centre)
    across, down = (projection[:2, :3] - np.outer(image, projection[2, :3])) / divisor  # the gradients of the pixels
    unmirrored = np.cross(down, across)
    perspective = np.ptp(mapped(projection, surface.points)[1]) / divisor
    if perspective > FAR_AWAY:
        position = -np.linalg.solve(projection[:, :3], projection[:, 3])
        # Small errors in the marks can put a distant camera behind the body. The picture's handedness is safer then.
        if perspective > NEAR or (position - centre) @ unmirrored > 0:
            return View(projection, np.eye(3), np.append(position, 1.0))
    return View(projection, np.eye(3), np.append(unmirrored, 0.0))


def _direct_linear_transformation(points: np.ndarray, images: np.ndarray) -> np.ndarray | None:
    """The projective map that best takes the points to these images in a plane; None if they leave it open.

    Both sets are normalised first, as Hartley recommends. The map gives the points' centre a divisor of 1.
    """
    of_points, of_images = _normalisation(points), _normalisation(images)
    source = np.column_stack([mapped(of_points, points)[0], np.ones(len(points))])
    target = mapped(of_images, images)[0]
    rows = [
        np.kron(np.append(np.eye(2)[axis], -image[axis]), point)
        for point, image in zip(source, target)
        for axis in (0, 1)
    ]
    _, sizes, directions = np.linalg.svd(np.array(rows))
    unknowns = len(directions)
    if len(sizes) < unknowns - 1 or sizes[unknowns - 2] < DEGENERATE * sizes[0]:
        return None
    matrix = np.linalg.solve(of_images, directions[-1].reshape(3, -1)) @ of_points
    divisor = mapped(matrix, points.mean(axis=0))[1]
    return matrix / divisor if divisor else None


def _normalisation(points: np.ndarray) -> np.ndarray:
    """The map that centres the points, and scales them to a size of about 1."""
    matrix = np.eye(points.shape[1] + 1)
    matrix[:-1, -1] = -points.mean(axis=0)
    matrix[:-1] /= points.std(axis=0).max() or 1.0
    return matrix


def _coordinates(given: object, dimension: int, what: str) -> np.ndarray:
    try:
        points = np.array(given, float, ndmin=1)
        points = points.reshape(len(points), -1)
    except ValueError:  # the entries differ in length
        points = np.empty((0, 0))
    if points.shape[1] != dimension or not np.isfinite(points).all():
        raise InputError(f"{what} needs {dimension} finite coordinate(s).")
    return points
