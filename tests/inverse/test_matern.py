"""The Matérn prior and the choice of its scales, against dense linear algebra and draws from the prior itself."""

import firedrake as fd
import numpy as np
import pytest
from films.fields import drawn_field, true_values
from films.scenes import error_of, plate_film, plate_model, plate_problem
from scipy import optimize
from support import DenseRod, in_order, rod

import firedrake_srcid as srcid
from firedrake_srcid import t, u
from firedrake_srcid.controls import modes
from firedrake_srcid.controls.matern import MaternPenalty
from firedrake_srcid.controls.spaces import SourceSpace
from firedrake_srcid.inverse.choice import scales


def precision(dense, time_scale, length_scale):
    """R for a `DenseRod`, from the formula in the docs."""
    steps, cells = dense.steps, dense.cells
    in_time = np.eye(steps)
    if dense.varies != "space":
        a = (time_scale * steps) ** 2
        bends = np.diff(dense.jumps, axis=0)
        in_time = in_time + 2 * a * dense.jumps.T @ dense.jumps + a**2 * bends.T @ bends
    in_space = dense.mass
    if dense.varies != "time":
        one = dense.mass + length_scale**2 * cells * dense.difference.T @ dense.difference
        lumped = dense.mass.sum(axis=1)
        in_space = one / lumped @ one / lumped @ one
    return dense.embedding.T @ np.kron(dense.tau * in_time, in_space) @ dense.embedding


def drawn(dense, time_scale, length_scale, noise, seed=0):
    """A problem whose source is drawn from the prior, with its weighted matrix and data."""
    random = np.random.default_rng(seed)
    root = np.linalg.cholesky(precision(dense, time_scale, length_scale))
    change = dense.matrix @ np.linalg.solve(root.T, random.normal(size=len(root))) + noise * random.normal(
        size=len(dense.matrix)
    )
    model = rod(dense.cells, dense.steps, substeps=1, damped_start=False)
    readings = (dense.free + change).reshape(-1, 3).T
    sensors = [srcid.Sensor(f"T{i}", i / 2, model.time.levels, own) for i, own in enumerate(readings)]
    problem = srcid.InverseProblem(model, sensors, srcid.Source(varies=dense.varies), discretisation=False)
    return problem, np.sqrt(dense.tau) * dense.matrix, np.sqrt(dense.tau) * change


def deviance(matrix, data, weighted_precision):
    """−2 log likelihood, for the likeliest variance of the noise."""
    covariance = np.eye(len(data)) + matrix @ np.linalg.solve(weighted_precision, matrix.T)
    return np.linalg.slogdet(covariance)[1] + len(data) * np.log(data @ np.linalg.solve(covariance, data))


@pytest.mark.parametrize("varies", ["space-time", "time", "space"])
def test_the_answer_is_the_dense_one(varies):
    dense = DenseRod(8, 12, varies)
    problem, matrix, data = drawn(dense, 0.2, 0.15, 0.01)
    expected = np.linalg.solve(matrix.T @ matrix + 1e-5 * precision(dense, 0.2, 0.15), matrix.T @ data)
    solution = problem.solve(1e-5, "matern", time_scale=0.2, length_scale=0.15, rtol=1e-11)
    assert in_order(solution.source) == pytest.approx(expected, abs=1e-6 * np.abs(expected).max())
    assert (solution.time_scale, solution.length_scale) == (
        None if varies == "space" else 0.2,
        None if varies == "time" else 0.15,
    )
    assert srcid.check_gradient(problem, penalty="matern").passed


@pytest.mark.parametrize("source", [{}, {"boundary": 3}, {"along": ["x"]}, {"varies": "space"}, {"varies": "time"}])
def test_the_product_the_inverse_and_the_root_are_of_one_matrix(source):
    model = srcid.HeatModel(fd.UnitSquareMesh(4, 3), srcid.TimeGrid(2.0, 6))
    space = SourceSpace(model.geometry, model.time, srcid.Source(**source), model.geometry.points[:, 0] == 0)
    penalty = MaternPenalty(space, 3.0, 0.7, 0.3)
    x = np.random.default_rng(0).normal(size=space.shape)
    root = penalty.root()
    assert space.pinned.any() != space.uniform
    assert penalty.solve(penalty.apply(x)) == pytest.approx(x, abs=1e-6)
    assert root.T @ (root @ space.gather(x).ravel()) == pytest.approx(space.gather(penalty.apply(x)).ravel())


@pytest.mark.parametrize("room", [scales.ROOM, 0])
@pytest.mark.parametrize(("varies", "steps"), [("space-time", 30), ("time", 100)])
def test_the_scales_and_the_weight_are_as_likely_as_the_dense_maximum(varies, steps, room, monkeypatch):
    monkeypatch.setattr(scales, "ROOM", room)
    dense = DenseRod(8, steps, varies)
    problem, matrix, data = drawn(dense, 0.05, 0.15, 1e-4)
    solution = problem.solve(penalty="matern")

    def at(logarithms):
        weight, time_scale, length_scale = np.exp(logarithms)
        return deviance(matrix, data, weight * precision(dense, time_scale, length_scale))

    chosen = np.log([solution.weight, solution.time_scale, solution.length_scale or 1.0])
    least = optimize.minimize(at, chosen, method="Nelder-Mead", options={"xatol": 0.05, "fatol": 0.05}).fun
    assert at(chosen) - least < 7.8  # the 95 % confidence region of three parameters
    assert 0.05 / 2 < solution.time_scale < 0.05 * 2
    again = problem.solve(solution.weight, "matern", time_scale=solution.time_scale, length_scale=solution.length_scale)
    assert again.source.distance(solution.source) < 1e-6 * solution.source.norm()


@pytest.mark.slow
def test_whittles_approximation_is_near_the_dense_maximum_for_a_film():
    """The source is drawn from the prior, and the camera has a pixel on each vertex.

    The approximation takes what the mesh does not resolve for noise, so the length scale is over two cells, and the
    film varies by about 10 K, which leaves those modes near the noise.
    """
    model = plate_model((12, 9), 16, "foil")
    corners = np.array([[-0.5, 9.5], [12.5, 9.5], [-0.5, -0.5]]) * 0.1 / 12
    film = {"corners": corners, "edge": 0, "screen": False}
    blank = plate_problem(model, model.time.levels, np.full((17, 10, 13), 21.0), "foil", film=film)
    linearisation = blank.discrete.linearisation
    (space,) = linearisation.controls.spaces
    random = np.random.default_rng(0)
    true = blank.function()
    true.values[...] = MaternPenalty(space, 1e-2, 3.0, 0.02).draw(random)
    pixels = np.stack(np.meshgrid(np.linspace(0, 0.1, 13), np.linspace(0.075, 0, 10)), axis=-1).reshape(-1, 2)
    frames = model.simulate(true).sample(pixels).reshape(17, 10, 13) + 0.2 * random.normal(size=(17, 10, 13))
    problem = plate_problem(model, model.time.levels, frames, "foil", film=film)
    solution = problem.solve(penalty="auto")
    found = solution.estimate.tikhonov.linearisation
    assert found.symbols and [candidate.penalty for candidate in solution.candidates] == ["matern"]
    normal = found.gathered.normal_matrix
    gradient = found.gathered.transpose(found.data)

    def at(weight, time_scale, length_scale):
        root = MaternPenalty(space, weight, time_scale, length_scale).root()
        prior = (root.T @ root).toarray()
        objective = found.data @ found.data - gradient @ np.linalg.solve(normal + prior, gradient)
        log_determinant = np.linalg.slogdet(normal + prior)[1] - np.linalg.slogdet(prior)[1]
        return log_determinant + len(found.data) * np.log(objective)

    likeliest = np.array([0.2**2 * found.readings.density * 1e-2, 3.0, 0.02])  # those of the draw
    reach = np.array([2, 1.5, 1.5])
    least = at(*likeliest)
    assert all(at(*likeliest * reach ** (sign * axis)) > least for sign in (-1, 1) for axis in np.eye(3))
    chosen = np.array([solution.weight, solution.time_scale, solution.length_scale])
    assert np.all(np.abs(np.log(chosen / likeliest)) < np.log(reach))
    best = problem.solve(likeliest[0], "matern", time_scale=3.0, length_scale=0.02)
    assert solution.source.distance(true) < 1.1 * best.source.distance(true)


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "shape"), [("film", "smooth"), ("sensors", "smooth"), ("steady", "moving")])
def test_auto_beats_l2_on_a_field_and_its_bands_cover(kind, shape):
    """Three fields of the study."""
    field = drawn_field(kind, shape, (0, 0))
    solution = field.problem.solve(penalty="auto")
    truth = solution.source.like(true_values(field, solution.source))
    assert solution.penalty == "matern" and solution.converged
    assert solution.source.distance(truth) < field.problem.solve().source.distance(truth)
    bands = solution.uncertainty(samples=32 if kind == "sensors" else None)
    assert np.mean(np.abs(solution.source.values - truth.values) < 2 * bands.std["source"].values) > 0.85


@pytest.mark.slow
def test_a_large_grid_and_a_fixed_edge_are_preconditioned_too(monkeypatch):
    times, frames = plate_film(40, 30, 21, "foil")
    exact = plate_problem(plate_model((20, 15), 20, "foil"), times, frames, "foil").solve(penalty="auto")
    fixed = plate_model((20, 15), 20, "foil", boundaries={1: srcid.Boundary(value=21.0)})
    pinned = plate_problem(fixed, times, frames, "foil").solve(penalty="auto")
    monkeypatch.setattr(modes, "FEW_VERTICES", 0)
    on_grid = plate_problem(plate_model((20, 15), 20, "foil"), times, frames, "foil").solve(penalty="auto")
    assert max(exact.iterations, pinned.iterations, on_grid.iterations) < 100
    assert error_of(on_grid.source) == pytest.approx(error_of(exact.source), rel=0.1)


def rod_problem(conductivity, *sources):
    """Nine sensors on a rod, under a hump that drifts. The readings come from a finer grid."""
    fine = rod(32, 40, conductivity=conductivity, boundaries={})
    model = rod(16, 20, conductivity=conductivity, boundaries={})

    def hump(mesh):
        return 4 * fd.exp(-(((fd.SpatialCoordinate(mesh)[0] - 0.3 - 0.4 * t) / 0.2) ** 2))

    sensors = srcid.study.sensor_data(fine.simulate(hump(fine.mesh)), np.linspace(0, 1, 9), model.time.levels, 1e-3)
    return srcid.InverseProblem(model, sensors, list(sources), discretisation=False), hump(model.mesh)


@pytest.mark.slow
@pytest.mark.parametrize("case", ["nonlinear", "bounded", "beside a history", "beside tv"])
def test_matern_goes_with_other_features_and_its_summary_gives_the_same_answer(case):
    others = {
        "beside a history": [srcid.Source("end", varies="time", boundary=1)],
        "beside tv": [srcid.Source("end", varies="time", boundary=1, penalty="tv")],
    }.get(case, [])
    field = srcid.Source(bounds=(0, np.inf) if case == "bounded" else None)
    problem, hump = rod_problem(0.3 + 0.1 * u if case == "nonlinear" else 0.3, field, *others)
    solution = problem.solve(penalty="matern")
    source = solution.sources["source"]
    assert solution.converged and source.distance(hump) < 0.1 * source.norm()
    assert case != "bounded" or source.values.min() >= 0
    assert 0 < solution.uncertainty().total_std["source"] < 0.1
    given = {"time_scale": solution.time_scale, "length_scale": solution.length_scale}
    again = problem.solve(solution.weight, solution.penalty, **given)
    assert again.sources["source"].distance(source) < 1e-4 * source.norm()


def test_readings_that_the_prior_explains_leave_it_alone():
    model = srcid.HeatModel(fd.UnitIntervalMesh(8), srcid.TimeGrid(1.0, 10))
    sensor = srcid.Sensor("T", 0.0, model.time.levels, np.zeros(11))
    assert not srcid.InverseProblem(model, sensor, srcid.Source()).solve(penalty="matern").source.values.any()


@pytest.mark.parametrize("bounds", [None, (0.2, np.inf)])
def test_a_prior_too_smooth_to_assemble_still_gives_an_answer_and_bands(bounds):
    model = rod(40, 40, boundaries={})
    times = model.time.levels
    noises = np.random.default_rng(0).normal(0, 1e-3, (3, 41))
    sensors = [srcid.Sensor(f"T{i}", i / 2, times, times + times**2 / 2 + noise) for i, noise in enumerate(noises)]
    problem = srcid.InverseProblem(model, sensors, srcid.Source(bounds=bounds), discretisation=False)
    solution = problem.solve(penalty="matern")
    assert not solution.estimate.tikhonov.penalty.can_assemble
    assert solution.converged and solution.source.distance(1 + t) < 0.01
    assert solution.uncertainty().total_std["source"] < 0.01


def test_a_scale_in_the_wrong_unit_is_named():
    problem = drawn(DenseRod(8, 12, "space-time"), 0.2, 0.15, 0.01)[0]
    warnings = problem.solve(1e-5, "matern", time_scale=0.2, length_scale=15).warnings
    assert ["length_scale is 15 times" in text for text in warnings if "_scale" in text] == [True]


@pytest.mark.slow
def test_auto_follows_a_moving_source_between_few_exact_readings():
    """The temperature is a blob that circles a square with cold edges, and the source is what that takes."""

    def temperature(x, y, time):
        distance = (x - np.sin(2 * np.pi * time)) ** 2 + (y - np.cos(2 * np.pi * time)) ** 2
        return 2 / np.pi * np.exp(-2 * distance) * np.cos(np.pi * x / 2) * np.cos(np.pi * y / 2)

    def source(x, y, time, h=1e-3):
        around = sum(temperature(x + i, y + j, time) for i, j in [(h, 0), (-h, 0), (0, h), (0, -h)])
        rate = (temperature(x, y, time + h) - temperature(x, y, time - h)) / (2 * h)
        return rate - (around - 4 * temperature(x, y, time)) / h**2

    mesh = fd.RectangleMesh(20, 20, 1, 1, originX=-1, originY=-1)
    initial = fd.Function(fd.FunctionSpace(mesh, "CG", 1))
    initial.dat.data[:] = temperature(*mesh.coordinates.dat.data_ro.T, 0)
    model = srcid.HeatModel(mesh, srcid.TimeGrid(1, 40), initial=initial, boundaries={"all": srcid.Boundary(value=0)})
    times = np.arange(1, 11) / 10
    places = [(x, y) for x in np.linspace(-0.9, 0.9, 10) for y in np.linspace(-0.9, 0.9, 10)]
    sensors = [srcid.Sensor(f"s{i}", at, times, temperature(*at, times)) for i, at in enumerate(places)]
    found = srcid.InverseProblem(model, sensors, srcid.Source()).solve(penalty="auto").source
    assert error_of(found, source) < 0.22
