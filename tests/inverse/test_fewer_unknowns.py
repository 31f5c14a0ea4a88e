"""Sources that are one number, or that vary along some coordinates only."""

import firedrake as fd
import numpy as np
import pytest
from films.scenes import CORNERS, SEEN, plate_film, plate_model
from support import rod

import firedrake_srcid as srcid
from firedrake_srcid import t
from firedrake_srcid.controls.spaces import SourceSpace


def shaken(mesh, seed=0):
    """The mesh with its inner vertices moved, so that none lies over another."""
    points = mesh.coordinates.dat.data
    inner = ((points > 0) & (points < 1)).all(axis=1)
    points[inner] += np.random.default_rng(seed).uniform(-0.03, 0.03, points[inner].shape)
    return mesh


@pytest.mark.parametrize("along", [["x"], ["x", "z"]])
@pytest.mark.parametrize("structured", [True, False])
def test_the_knots_carry_any_linear_function_of_their_coordinates_and_no_other(along, structured):
    mesh = fd.UnitCubeMesh(6, 6, 6)
    model = srcid.HeatModel(mesh if structured else shaken(mesh), srcid.TimeGrid(1.0, 2))
    x, y, z = fd.SpatialCoordinate(mesh)
    linear = 1 + 2 * x + (3 * z if len(along) > 1 else 0)
    f = srcid.SourceFunction(model, srcid.Source(varies="space", along=along), linear)
    assert 5 ** len(along) <= len(f.values) <= 10 ** len(along) and (len(f.values) == 7 ** len(along) or not structured)
    assert f.distance(linear) < 1e-12 and f.power()[0] == pytest.approx(2 if len(along) == 1 else 3.5)
    assert f.distance(linear + y) > 0.25
    assert np.linalg.eigvalsh(f.source_space.mass_matrix.toarray())[0] > 1e-4


def test_along_all_of_a_faces_directions_is_the_whole_field():
    model = srcid.HeatModel(fd.UnitCubeMesh(2, 2, 2), srcid.TimeGrid(1.0, 2))
    space = SourceSpace(model.geometry, model.time, srcid.Source(boundary=6, along=["x", "y"]))
    assert space.width == 9 and not space.replicated


def readings_of(model, source, value, positions):
    state = model.simulate(srcid.SourceFunction(model, source, value)).sample(positions)
    return [
        srcid.Sensor(f"T{i}", p, model.time.levels, column) for i, (p, column) in enumerate(zip(positions, state.T))
    ]


@pytest.mark.slow
@pytest.mark.parametrize("nonlinear", [False, True])
@pytest.mark.parametrize("keys", [{"varies": "none"}, {"along": ["x"]}, {"varies": "space", "along": ["y"]}])
def test_the_taylor_test_passes_and_the_routes_agree(keys, nonlinear):
    mesh = shaken(fd.UnitSquareMesh(5, 5))
    model = srcid.HeatModel(mesh, srcid.TimeGrid(1.0, 4), conductivity=0.1 + (0.05 * srcid.u**2 if nonlinear else 0))
    source = srcid.Source(factor=1 + fd.SpatialCoordinate(mesh)[1], **keys)
    data = readings_of(model, source, 1.0, [[0, 0], [0.5, 1], [1, 0.3]])
    assert srcid.check_gradient(srcid.InverseProblem(model, data, source), penalty="h1").passed
    gradients = []
    for route in ("taped", "stepwise", "hand")[: 3 - nonlinear]:
        problem = srcid.InverseProblem(model, data, source, gradient=route)
        functional = problem.reduced_functional(1e-2)
        functional(problem.function(0.5))
        gradients.append(functional.derivative().riesz_representation().values)
    for gradient in gradients[1:]:
        np.testing.assert_allclose(gradient, gradients[0], atol=1e-8)


@pytest.mark.parametrize("penalty", ["l2", "h1", "h2", "tv"])
@pytest.mark.parametrize("values", [{}, {"reaction": 1 + t}])
def test_a_number_is_found_beside_a_history(values, penalty):
    """With constant coefficients that takes impulse responses, and otherwise a stored matrix."""
    model = rod(**values, substeps=8)
    number = srcid.Source("leak", varies="none", boundary=1)
    history = srcid.Source("heater", varies="time", boundary=2)
    state = model.simulate(srcid.SourceFunction(model, number, 0.7), srcid.SourceFunction(model, history, 1 + t))
    noisy = state.sample([[0.0], [1.0]]) + 1e-3 * np.random.default_rng(0).normal(size=(41, 2))
    data = [srcid.Sensor(name, x, model.time.levels, noisy[:, x]) for x, name in enumerate("ab")]
    solution = srcid.InverseProblem(model, data, [number, history], discretisation=False).solve(penalty=penalty)
    deviation = solution.uncertainty().std["leak"].values[0]
    assert solution.converged and abs(solution.sources["leak"].values[0] - 0.7) < 3 * deviation < 0.1
    # l2 pulls the last steps, which the sensors hardly see, towards zero.
    assert np.abs(solution.sources["heater"].values - 1 - model.time.midpoints)[:-4].mean() < 0.05


@pytest.mark.slow
@pytest.mark.parametrize("keys", [{}, {"bounds": (0, np.inf), "varies": "space"}])
def test_a_film_gives_a_source_whose_profile_in_depth_is_known(keys):
    """A source that is even through an insulated plate warms it as it would a foil of the same heat per volume."""

    def flux(x, y, t):
        return 2e4 * np.exp(-((x - 0.04) ** 2 + (y - 0.03) ** 2) / 0.015**2) * (1 + 0 * t if keys else np.sin(t / 7))

    model = plate_model((24, 18, 2), 20)
    film = srcid.Film(*plate_film(60, 45, 21, "foil", flux=flux), corners=CORNERS, boundary=SEEN)
    source = srcid.Source(along=["x", "y"], factor=1 / 5e-4, **keys)
    solution = srcid.InverseProblem(model, film, source).solve()
    assert solution.converged and solution.source.values.shape[-1] == 25 * 19
    assert keys or solution.marches < 100
    true = flux(*solution.source.points.T[:2], model.time.midpoints[:, None])
    assert np.linalg.norm(solution.source.values - true) < 0.08 * np.linalg.norm(true)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"along": ["t"]}, "some of 'x', 'y' and 'z'"),
        ({"along": ["y"]}, "no coordinate y"),
        ({"along": ["x"], "varies": "time"}, "varies in space"),
    ],
)
def test_directions_that_make_no_sense_are_refused(keys, cause):
    with pytest.raises(srcid.InputError, match=cause):
        srcid.SourceFunction(rod(), srcid.Source(**keys))


@pytest.mark.parametrize("structured", [True, False])
def test_a_value_that_varies_across_along_is_refused_but_a_step_along_it_is_not(structured):
    mesh = fd.UnitSquareMesh(8, 8)
    model = srcid.HeatModel(mesh if structured else shaken(mesh), srcid.TimeGrid(1.0, 2))
    x, y = fd.SpatialCoordinate(mesh)
    source = srcid.Source(varies="space", along=["x"])
    assert srcid.SourceFunction(model, source, fd.conditional(x > 0.5, 1.0, 0.0)).values.max() == pytest.approx(1)
    with pytest.raises(srcid.InputError, match="other coordinates"):
        srcid.SourceFunction(model, source, 100 * y)
