"""Steady problems, against closed forms."""

import firedrake as fd
import numpy as np
import pytest
from scipy.optimize import brentq
from support import in_order

import firedrake_srcid as srcid

LENGTH, CONDUCTIVITY, AIR, HEAT = 0.1, 5.0, 20.0, 4e4
PLACES = np.array([0.0, 0.03, 0.06, 0.1])


def wall(cells=40, conductivity=CONDUCTIVITY, **cooling):
    boundaries = {2: srcid.Boundary(**({"transfer": 50.0, "ambient": AIR} | cooling))}
    return srcid.HeatModel(
        fd.IntervalMesh(cells, LENGTH), "steady", conductivity=conductivity, boundaries=boundaries, units="C"
    )


def profile(x, face=AIR + HEAT * LENGTH / 50):
    return face + HEAT * (LENGTH**2 - x**2) / (2 * CONDUCTIVITY)


def sensors(values, noise=0.05):
    return [srcid.Sensor(f"T{i}", x, [0.0], [value], noise=noise) for i, (x, value) in enumerate(zip(PLACES, values))]


ONE_NUMBER = srcid.Source(varies="none")


def test_a_simulation_gives_the_parabola_at_both_levels():
    state = wall().simulate(HEAT).sample(PLACES[:, None])
    np.testing.assert_allclose(state, [profile(PLACES)] * 2, rtol=1e-10)


def test_one_number_has_the_deviation_of_least_squares():
    problem = srcid.InverseProblem(wall(), sensors(profile(PLACES)), ONE_NUMBER, probes={"middle": [0.05]})
    solution = problem.solve()
    bands = solution.uncertainty()
    per_heat = (profile(PLACES) - AIR) / HEAT
    deviation = 0.05 / np.linalg.norm(per_heat)
    assert solution.source.values[0] == pytest.approx(HEAT, abs=0.1 * deviation) and not solution.warnings
    assert bands.total_std["source"] == pytest.approx(LENGTH * deviation, rel=0.05)
    assert solution.probes["middle"] == pytest.approx([profile(0.05)] * 2, abs=0.01)
    assert bands.probe_std["middle"] == pytest.approx([deviation * (profile(0.05) - AIR) / HEAT] * 2, rel=0.05)


def test_one_reading_gives_one_number_with_no_noise_stated():
    sensor = srcid.Sensor("T", 0.0, [0.0], [profile(0.0)])
    assert srcid.InverseProblem(wall(), sensor, ONE_NUMBER).solve().source.values[0] == pytest.approx(HEAT, rel=1e-4)


def test_several_readings_are_averaged_and_their_scatter_gives_the_noise():
    values = profile(0.0) + np.array([-0.3, 0.1, np.nan, 0.4, -0.2])
    solution = srcid.InverseProblem(
        wall(), srcid.Sensor("T", 0.0, 100 * np.arange(5), values, lag=9.0), ONE_NUMBER
    ).solve()
    assert solution.source.values[0] == pytest.approx(HEAT, rel=1e-3)
    assert solution.noise == pytest.approx(np.nanstd(values, ddof=1) / 2)


@pytest.mark.slow
def test_bands_cover_the_power_over_draws_of_the_noise_and_of_a_doubtful_transfer():
    random = np.random.default_rng(0)
    model = wall(transfer=srcid.Parameter("h", 50.0, std=1.0))
    scores = []
    for _ in range(40):
        values = profile(PLACES, AIR + HEAT * LENGTH / random.normal(50, 1)) + 0.5 * random.normal(size=4)
        solution = srcid.InverseProblem(model, sensors(values, 0.5), ONE_NUMBER, discretisation=False).solve()
        scores.append(LENGTH * (solution.source.values[0] - HEAT) / solution.uncertainty().total_std["source"])
    assert np.mean(np.abs(scores) < 2) >= 0.85 and 0.5 < np.std(scores) < 1.4


LOSSES = {
    "free convection": ({"transfer": 15 * abs(srcid.u - AIR) ** 0.25}, lambda face: 15 * (face - AIR) ** 1.25),
    "radiation": (
        {"transfer": 0.0, "emissivity": 0.9},
        lambda face: 0.9 * 5.670374419e-8 * ((face + 273.15) ** 4 - 293.15**4),
    ),
}


@pytest.mark.parametrize("name", LOSSES)
def test_a_nonlinear_loss_is_solved_from_a_body_at_rest(name):
    cooling, loss = LOSSES[name]
    face = brentq(lambda face: loss(face) - HEAT * LENGTH, AIR, 1e3)
    solution = srcid.InverseProblem(wall(**cooling), sensors(profile(PLACES, face)), ONE_NUMBER).solve()
    assert solution.converged and solution.source.values[0] == pytest.approx(HEAT, rel=1e-4)
    assert 0 < solution.uncertainty().total_std["source"] < 1e-3 * HEAT * LENGTH


def test_a_parameter_is_fitted_beside_a_sought_source():
    model = wall(transfer=srcid.Parameter("h", 20.0, fit=True))
    solution = srcid.InverseProblem(model, sensors(profile(PLACES)), ONE_NUMBER).solve()
    assert solution.converged and solution.parameters["h"].value == pytest.approx(50, rel=1e-3)
    assert solution.source.values[0] == pytest.approx(HEAT, rel=1e-3) and 0 < solution.parameters["h"].std < 0.5


def fin(cells, **values):
    return srcid.HeatModel(
        fd.UnitSquareMesh(cells, cells), "steady", **({"conductivity": 0.01, "reaction": 1.0} | values)
    )


def still(size=60, noise=0.002):
    """Under the source 1 + cos πx cos 2πy."""
    x, y = np.meshgrid((np.arange(size) + 0.5) / size, (np.arange(size)[::-1] + 0.5) / size)
    picture = 1 + np.cos(np.pi * x) * np.cos(2 * np.pi * y) / (1 + 0.05 * np.pi**2)
    picture += noise * np.random.default_rng(0).normal(size=picture.shape)
    return srcid.Film(None, picture, corners=[[0, 1], [1, 1], [0, 0]])


@pytest.mark.parametrize("penalty", ["l2", "h1", "tv", "auto"])
def test_a_still_gives_a_field_under_each_penalty(penalty):
    model = fin(20)
    x, y = fd.SpatialCoordinate(model.mesh)
    solution = srcid.InverseProblem(model, still(), discretisation=False).solve(penalty=penalty)
    assert solution.converged and solution.noise == pytest.approx(0.002, rel=0.1)
    assert solution.source.values.shape == (441,)
    assert solution.source.distance(1 + fd.cos(np.pi * x) * fd.cos(2 * np.pi * y)) < 0.04
    assert solution.source.power()[0] == pytest.approx(1, abs=2 * solution.uncertainty().total_std["source"])


@pytest.mark.parametrize("nonlinear", [False, True])
def test_the_taylor_test_passes_and_the_routes_agree(nonlinear):
    values = {"conductivity": 0.01 * (1 + srcid.u**2)} if nonlinear else {}
    model = fin(5, boundaries={1: srcid.Boundary(value=1.0)}, **values)
    assert srcid.check_gradient(srcid.InverseProblem(model, still(20))).passed
    gradients = []
    for route in ("taped", "stepwise", "hand")[: 3 - nonlinear]:
        problem = srcid.InverseProblem(model, still(20), gradient=route)
        functional = problem.reduced_functional(1e-2)
        functional(problem.function(0.5))
        gradients.append(in_order(functional.derivative().riesz_representation()))
    for gradient in gradients[1:]:
        np.testing.assert_allclose(gradient, gradients[0], atol=1e-8)


def test_what_has_no_steady_state_is_refused():
    with pytest.raises(srcid.InputError, match="no steady state, since heat cannot leave"):
        srcid.InverseProblem(fin(4, reaction=0.0), still(20)).solve()
    with pytest.raises(srcid.InputError, match="no value can depend on the time"):
        fin(4, reaction=1 + srcid.t)


@pytest.mark.parametrize("kind", ["sensor", "film", "points"])
def test_a_warm_up_among_the_readings_draws_a_warning_and_since_leaves_it_out(kind):
    model = srcid.HeatModel(fd.UnitSquareMesh(4, 4), "steady", reaction=1.0)
    times = np.arange(300.0)
    values = 10 * -np.expm1(-times / 20)[:, None, None] + np.random.default_rng(0).normal(0, 0.02, (300, 8, 8))

    def solved(since):
        data = {
            "sensor": srcid.Sensor("T", [0.5, 0.5], times[since:], values[since:, 0, 0]),
            "film": srcid.Film(times, values, corners=[[0, 1], [1, 1], [0, 0]], since=since),
            "points": srcid.PointReadings(times[since:], [[0.2, 0.2], [0.7, 0.4]], values[since:, 0, :2]),
        }
        return srcid.InverseProblem(model, data[kind], ONE_NUMBER).solve()

    assert any("settled part" in warning for warning in solved(0).warnings)
    settled = solved(200)
    assert not settled.warnings and settled.source.values[0] == pytest.approx(10, abs=0.01)


def test_a_film_of_a_body_with_a_symmetry_must_name_what_it_sees():
    model = srcid.HeatModel(fd.UnitSquareMesh(4, 4), "steady", reaction=1.0, symmetry="cylindrical")
    with pytest.raises(srcid.InputError, match="cross-section"):
        srcid.InverseProblem(model, srcid.Film(None, np.ones((8, 8)), corners=[[0, 1], [1, 1], [0, 0]]), ONE_NUMBER)


@pytest.mark.slow
def test_free_convection_passes_the_gradient_check_at_rest_and_takes_tv_with_a_bound():
    mesh = fd.RectangleMesh(20, 4, 0.06, 0.01)
    cooling = 1250 * (4 + 2.5 * abs(srcid.u - AIR) ** 0.25)
    model = srcid.HeatModel(mesh, "steady", conductivity=20.0, reaction=cooling, ambient=AIR, initial=AIR, units="C")
    source = srcid.Source(bounds=(0, np.inf))
    true = srcid.SourceFunction(model, source, fd.conditional(fd.SpatialCoordinate(mesh)[0] < 0.02, 3e5, 0.0))
    state = model.simulate(true)
    points = mesh.coordinates.dat.data_ro
    values = state.values[-1] + np.random.default_rng(0).normal(0, 0.01, len(points))
    problem = srcid.InverseProblem(model, srcid.PointReadings(None, points, [values], noise=0.01), source)
    assert srcid.check_gradient(problem).passed
    solution = problem.solve(penalty="tv")
    assert solution.converged and solution.source.distance(true) < 0.05 * true.norm()
