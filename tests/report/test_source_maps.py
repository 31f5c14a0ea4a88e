"""Fields on surfaces, in solids and on edges are drawn as filled maps with the right values."""

import firedrake as fd
import numpy as np
import pytest
from matplotlib.figure import Figure

import firedrake_srcid as srcid
from firedrake_srcid.common.simplices import outer_facets
from firedrake_srcid.io.readers.meshes.builtin import Axis, grid_body
from firedrake_srcid.report.flattening import flattened, unrolled
from firedrake_srcid.report.maps import centres

SLAB = grid_body([Axis([0, 3], 6), Axis([0, 0.5], 2), Axis([0, 2], 4)])  # which is thin in y


def coordinates(flat):
    rows, columns = flat.values.shape
    return np.meshgrid(centres(flat.across, columns), centres(flat.up, rows)[::-1])


@pytest.mark.parametrize(("slope", "y"), [(1, 0.5), (-1, 0.0)])
def test_a_surface_is_seen_from_its_broad_and_strong_side(slope, y):
    flat = flattened(SLAB.points, outer_facets(SLAB.cells), 5 + SLAB.points @ [1, slope, 2])
    x, z = coordinates(flat)
    assert (flat.across, flat.up, flat.side) == (("x", 0, 3), ("z", 0, 2), slope)
    np.testing.assert_allclose(flat.values, 5 + x + slope * y + 2 * z)


def test_a_solid_is_cut_where_it_is_strong_and_across_what_it_does_not_vary_along():
    flat = flattened(SLAB.points, SLAB.cells, SLAB.points @ [1, 4, 2])
    x, z = coordinates(flat)
    assert flat.normal == "y" and 0.25 < flat.cut < 0.5
    np.testing.assert_allclose(flat.values, x + 4 * flat.cut + 2 * z)
    assert flattened(SLAB.points, SLAB.cells, SLAB.points @ [1, 4, 0], along=["x", "y"]).normal == "z"


def test_an_edge_is_unrolled_round_its_corners_and_keeps_its_gaps():
    points = np.array([[0.0, 0], [2, 0], [2, 1], [0, 1], [3, 0], [4, 0]])
    values = np.array([[0.0, 2, 3, 5, 7, 9]])
    bent = unrolled(points, np.array([[2, 3], [1, 0], [1, 2]]))
    assert bent.axis is None and bent.sampled(values, np.array([1, 2.5, 4])).tolist() == [[1, 2.5, 4]]
    broken = unrolled(points, np.array([[5, 4], [0, 1]]))
    assert broken.axis == "x"
    np.testing.assert_equal(broken.sampled(values, np.array([1, 2.5, 3.5])), [[1, np.nan, 8]])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("mesh", "labels"),
    [("rectangle = [[0, 0], [1, 1]]", ("time", "y")), ("box = [[0, 0, 0], [1, 1, 1]]", ("y", "z"))],
)
def test_a_flux_on_the_left_is_a_filled_map(tmp_path, mesh, labels):
    text = f'[mesh]\n{mesh}\ncells = 2\n[time]\nend = 1\nsteps = 4\n[[source]]\nboundary = "left"\nexact = "8*y*t"'
    (tmp_path / "problem.toml").write_text(text)
    figure = srcid.read_problem(tmp_path / "problem.toml", simulating=True).simulate(tmp_path / "out").plot(Figure())
    (axis,) = (axis for axis in figure.axes if axis.images)
    picture = axis.images[0].get_array()
    assert (axis.get_xlabel(), axis.get_ylabel()) == labels and not np.ma.is_masked(picture)
    assert picture[0, -1] == pytest.approx(7, rel=0.01)  # at y = 1, in the middle of the last step


def test_a_state_in_3d_is_plotted_on_a_cut():
    model = srcid.HeatModel(fd.BoxMesh(2, 2, 1, 2, 1, 0.1), srcid.TimeGrid(1.0, 2))
    axis = Figure().subplots()
    np.testing.assert_allclose(srcid.plot.field(axis, model.simulate(2.0), time=0.5).get_array().filled(np.nan), 1.0)
    assert axis.get_xlim() == (0, 2) and axis.get_title().startswith("z = ")
