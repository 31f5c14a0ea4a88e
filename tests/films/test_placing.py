"""Where each pixel lands on the body, against rays that are cast by hand."""

import firedrake as fd
import numpy as np
import pytest
from films.scenes import CORNERS, DEPTH, HEIGHT, SEEN, WIDTH, Tube

import firedrake_srcid as srcid
from firedrake_srcid.model.geometry import Geometry
from firedrake_srcid.observations.films.film import Pictures
from firedrake_srcid.observations.films.observation import surface_of
from firedrake_srcid.observations.films.placing import Placing


def placed(mesh, shape, **keys):
    film = srcid.Film([0.0], np.zeros((1, *shape)), **keys)
    return Placing(film, Pictures(film), surface_of(film, Geometry(mesh, None, 1.0)))


def box():
    return fd.BoxMesh(8, 6, 2, WIDTH, HEIGHT, DEPTH)


def centres(columns, rows):
    return np.meshgrid((np.arange(columns) + 0.5) * WIDTH / columns, (np.arange(rows)[::-1] + 0.5) * HEIGHT / rows)


@pytest.mark.parametrize("boundary", [SEEN, "all", None])
def test_corners_at_the_parts_own_keep_every_pixel_on_the_face_that_is_turned_to_the_camera(boundary):
    placing = placed(box(), (12, 20), corners=CORNERS, boundary=boundary)
    x, y = centres(20, 12)
    assert placing.usable.all() and not placing.notes
    np.testing.assert_allclose(placing.positions, np.stack([x, y, 0 * x + DEPTH], axis=-1), atol=1e-12)


def test_a_mirrored_picture_stays_on_its_face_with_a_note():
    placing = placed(box(), (12, 20), corners=CORNERS[[2, 1, 0]] * [[1, 1, 1], [1, 0, 1], [1, 1, 1]])
    assert placing.positions[0, 0] == pytest.approx([WIDTH / 40, HEIGHT / 24, DEPTH]) and "mirror" in placing.notes[0]


def test_corners_belong_to_the_crop_and_the_mask_to_the_whole_picture():
    mask = np.ones((30, 40), bool)
    mask[5, 7] = False
    placing = placed(box(), (30, 40), corners=CORNERS, crop=[4, 3, 24, 15], mask=mask)
    assert np.argwhere(~placing.usable).tolist() == [[2, 3]]
    np.testing.assert_allclose(placing.positions[..., 0], centres(20, 12)[0])


@pytest.mark.parametrize(("edge", "margin"), [(None, 2), (0, 0), (4, 4)])
def test_pixels_beside_the_part_and_along_its_edge_are_left_out(edge, margin):
    beyond = CORNERS + np.array([[-1, 1, 0], [1, 1, 0], [-1, -1, 0]]) * 0.0125
    placing = placed(box(), (80, 100), corners=beyond, edge=edge)
    expected = np.zeros((80, 100), bool)
    expected[10 + margin : 70 - margin, 10 + margin : 90 - margin] = True
    assert (placing.usable == expected).all() and "3,200 miss the part" in placing.notes[0]
    outline = placing.outline().reshape(-1, 2)
    assert [*outline.min(axis=0), *outline.max(axis=0)] == pytest.approx([9.5, 9.5, 89.5, 69.5])


def test_an_outermost_pixel_that_reaches_past_the_part_is_left_out():
    placing = placed(box(), (12, 20), corners=CORNERS - [[0.002, 0, 0], [0, 0, 0], [0.002, 0, 0]], edge=1)
    assert not placing.usable[:, 0].any() and placing.usable[:, 1:].all()


@pytest.mark.parametrize("seed", range(6))
def test_four_marks_give_any_perspective_of_a_plane(seed):
    random = np.random.default_rng(seed)
    to_plate = np.array([[WIDTH / 30, 0, -0.01], [0, -HEIGHT / 20, HEIGHT + 0.01], [0, 0, 1]])
    to_plate += random.normal(size=(3, 3)) * [[2e-4, 2e-4, 0], [2e-4, 2e-4, 0], [4e-3, 4e-3, 0]]

    def position(column, row):
        x, y, divisor = np.tensordot(to_plate, [column, row, np.ones_like(row)], 1)
        return np.stack([x / divisor, y / divisor, 0 * x + DEPTH], axis=-1)

    flat = seed % 2  # a 2D mesh is the same plane
    mesh = fd.RectangleMesh(8, 6, WIDTH, HEIGHT) if flat else box()
    pixels = np.array([[3, 2], [33, 4], [30, 25], [5, 22]], float)
    marks = [{"pixel": pixel, "at": position(*pixel)[: 3 - flat]} for pixel in pixels]
    placing = placed(mesh, (30, 40), marks=marks, crop=[2, 1, 40, 30])
    expected = position(*np.meshgrid(np.arange(2.0, 40), np.arange(1.0, 30)))[..., : 3 - flat]
    assert placing.usable.sum() > 200
    np.testing.assert_allclose(placing.positions[placing.usable], expected[placing.usable], atol=1e-10)


def test_marks_on_a_solid_give_what_a_pinhole_camera_sees_short_of_grazing():
    tube = Tube()
    placing = placed(tube.model((1, 96, 12)).mesh, tube.shape, marks=tube.marks(), boundary=tube.OUTSIDE)
    angle, z = tube.seen()
    true = np.stack([tube.OUTER * np.cos(angle), tube.OUTER * np.sin(angle), z], axis=-1)
    assert np.abs(placing.positions - true)[placing.usable].max() < 1.5e-4  # a third of a pixel
    rays = tube.CAMERA - true
    cosines = np.sum(rays * true * [1, 1, 0], axis=-1) / np.linalg.norm(rays, axis=-1) / tube.OUTER
    assert np.degrees(np.arccos(cosines[placing.usable].min())) == pytest.approx(70, abs=2)
    assert placing.usable[(cosines > 0.6) & (z > 0.005) & (z < 0.055)].all() and not placing.view.warnings


def test_a_face_behind_another_is_not_observed():
    """The camera looks into the tube's mouth, where it sees only the top of the far inner wall."""
    tube = Tube()
    placing = placed(tube.model((1, 96, 12)).mesh, tube.shape, marks=tube.marks(), boundary=1)
    x, y, z = placing.positions[placing.usable].T
    assert len(z) > 100 and z.min() > 0.04 and (x * tube.CAMERA[0] + y * tube.CAMERA[1] < 0).all()


LINES = {
    "a rod": (lambda: fd.UnitIntervalMesh(5), {"corners": [1, 0]}, lambda s: [1 - s]),
    "an edge": (
        lambda: fd.UnitSquareMesh(3, 3),
        {"corners": [[0, 1], [1, 1]], "boundary": "all"},
        lambda s: [s, 1 + 0 * s],
    ),
    "a diagonal": (lambda: fd.UnitSquareMesh(3, 3), {"corners": [[0, 0], [1, 1]]}, lambda s: [s, s]),
    "a face": (
        lambda: fd.UnitCubeMesh(2, 2, 2),
        {"corners": [[0, 0.3, 0], [1, 0.3, 0]]},
        lambda s: [s, 0.3 + 0 * s, 0 * s],
    ),
}


@pytest.mark.parametrize("shape", [(1, 10), (10, 1)])
@pytest.mark.parametrize("name", LINES)
def test_a_line_of_pixels_runs_between_its_ends(name, shape):
    mesh, keys, expected = LINES[name]
    placing = placed(mesh(), shape, **keys)
    assert placing.usable.all()
    np.testing.assert_allclose(placing.positions.reshape(10, -1).T, expected((np.arange(10) + 0.5) / 10), atol=1e-12)


SQUARE = [{"pixel": [20 * x, 12 * (1 - y)], "at": [WIDTH * x, HEIGHT * y, DEPTH]} for x in (0, 1) for y in (0, 1)]


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({}, "either corners or marks"),
        ({"corners": CORNERS[:, :2]}, "3 finite coordinate"),
        ({"corners": CORNERS[:2]}, "three corners"),
        ({"corners": 1e3 * CORNERS + 1}, "after any `scale`"),
        ({"corners": CORNERS, "boundary": 1}, "hidden behind other faces, or turned away"),
        ({"corners": CORNERS, "boundary": SEEN, "region": "all"}, "not both"),
        ({"corners": CORNERS, "crop": [0, 0, 21, 12]}, "within the 20 × 12 pixels"),
        ({"corners": CORNERS, "mask": np.ones((20, 12))}, "the mask has 12 × 20"),
        ({"corners": CORNERS, "mask": np.zeros((12, 20))}, "240 are masked"),
        ({"marks": SQUARE[:3]}, "four marks"),
        ({"marks": [*SQUARE[:3], {"pixel": [0, 6], "at": [0, HEIGHT / 2, DEPTH]}]}, "on one line"),
        (
            {"marks": [SQUARE[0] | {"at": SQUARE[1]["at"]}, SQUARE[1] | {"at": SQUARE[0]["at"]}, *SQUARE[2:]]},
            "exchanged",
        ),
        ({"marks": [*SQUARE, {"pixel": [5, 5], "at": [0.05, 0.03, 0.05]}]}, "six are needed"),
    ],
)
def test_a_placing_that_cannot_be_is_refused_with_its_cause(keys, cause):
    with pytest.raises(srcid.InputError, match=cause):
        placed(box(), (12, 20), **keys)


def test_a_mark_that_disagrees_draws_a_warning():
    marks = [*SQUARE, {"pixel": [16, 2], "at": [WIDTH / 2, HEIGHT / 2, DEPTH]}]
    assert "mark 5 is" in placed(box(), (12, 20), marks=marks).view.warnings[0]
