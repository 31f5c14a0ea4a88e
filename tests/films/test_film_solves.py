"""Sources from films, against exact solutions and dense linear algebra. `-rP` prints the figures of docs/films.md."""

import firedrake as fd
import numpy as np
import pytest
from films import scenes
from films.scenes import (
    END,
    HEIGHT,
    NOISE,
    START,
    WIDTH,
    Tube,
    error_of,
    plate_film,
    plate_model,
    plate_problem,
    total_of,
)
from support import in_order

import firedrake_srcid as srcid
from firedrake_srcid.operators.least_squares.linearisation import Linearisation

# The most passes of time stepping, and the greatest error. With the readings as rows, 65c0e08 had 7.4 % on the first.
PLATES = {"seen": (100, 0.074), "far": (150, 0.08), "foil": (150, 0.05)}


@pytest.mark.slow
@pytest.mark.parametrize("heated", PLATES)
def test_a_plates_flux_takes_few_passes_with_the_automatic_weight(heated):
    solution = plate_problem(plate_model((40, 30, 3), 100, heated), *plate_film(80, 60, 101, heated), heated).solve()
    print(f"{solution.marches} passes, {solution.iterations} iterations, error {error_of(solution.source):.1%}")
    most_passes, greatest_error = PLATES[heated]
    assert solution.converged and solution.marches <= most_passes and error_of(solution.source) < greatest_error
    assert solution.noise == pytest.approx(NOISE, rel=0.02)
    assert NOISE < solution.residual_rms < 2 * NOISE  # it holds the mesh's error between the vertices too
    assert heated != "foil" or not solution.warnings


@pytest.mark.slow
def test_an_oblique_film_of_a_tube_gives_its_heat_whatever_the_camera_does():
    tube = Tube()
    model = tube.model()
    times, frames = tube.film()

    def solved(frames, **keys):
        film = srcid.Film(times, frames, marks=tube.marks(), boundary=tube.OUTSIDE, **keys)
        return srcid.InverseProblem(model, film, srcid.Source(boundary=tube.OUTSIDE)).solve()

    clean = solved(frames)
    spoilt = solved(scenes.spoilt(frames), background=[0, 2])
    totals = [total_of(solution.source) / tube.total - 1 for solution in (clean, spoilt)]
    print(f"{clean.marches} and {spoilt.marches} passes; totals off by {totals[0]:.2%} and {totals[1]:.2%}")
    assert clean.converged and max(clean.marches, spoilt.marches) <= 300
    assert abs(totals[0]) < 0.03 and abs(totals[1] - totals[0]) < 0.01
    # The cold background is blurred into the edge pixels, and would show as a sink if they were kept.
    assert clean.source.values.min() > -0.05 * 4e4 and solved(frames, edge=0).source.values.min() < -0.2 * 4e4


def small(heated="seen", *others, film=None, **options):
    model = plate_model((10, 8, 2), 12, heated)
    return plate_problem(model, *plate_film(30, 24, 13, heated), heated, *others, film=film, **options)


PART = {"mask": np.indices((24, 30))[1] < 21}  # with fewer bins, impulse responses would be used


@pytest.mark.parametrize(
    ("heated", "film", "penalty"),
    [
        *((heated, None, penalty) for heated in PLATES for penalty in ("l2", "h1")),
        ("seen", PART, "l2"),
        ("foil", PART, "l2"),
        ("foil", None, "h2"),
    ],
)
def test_a_preconditioner_changes_the_iterations_and_not_the_answer(heated, film, penalty):
    weight = {"l2": 1e-9, "h1": 1e-12, "h2": 1e-14}[penalty]
    quick = small(heated, film=film).solve(weight, penalty, rtol=1e-10)
    plain = small(heated, film=film, convolution=False).solve(weight, penalty, rtol=1e-12)
    assert (
        quick.converged and quick.source.distance(quick.source.like(plain.source.values)) < 1e-5 * plain.source.norm()
    )
    assert quick.iterations < plain.iterations / 3


@pytest.mark.parametrize("rule", ["auto", "gcv", "discrepancy"])
@pytest.mark.parametrize("film", [None, PART])
def test_the_symbols_choose_about_the_weight_that_lanczos_does(rule, film, monkeypatch):
    def solved():
        model = plate_model((20, 15), 30, "foil")
        return plate_problem(model, *plate_film(60, 45, 31, "foil"), "foil", film=mask).solve(rule)

    mask = film and {"mask": np.indices((45, 60))[1] < 36}
    by_symbols = solved()
    monkeypatch.setattr(Linearisation, "has_filmed_field", False)
    by_lanczos = solved()
    assert 1 / 2 < by_symbols.weight / by_lanczos.weight < 2 and by_symbols.marches < by_lanczos.marches / 4


@pytest.mark.parametrize("pixels", [(4, 3), (30, 24)])
def test_the_misfit_is_that_of_the_pixels_or_of_their_means_around_each_vertex(pixels):
    model = plate_model((6, 4), 5, "foil")
    columns, rows = pixels
    times = np.array([0, 3, 8, 13, 20.0])
    frames = START + np.random.default_rng(0).normal(size=(5, rows, columns))
    problem = plate_problem(model, times, frames, "foil", film={"screen": False})
    source = problem.function(1e4 * fd.SpatialCoordinate(model.mesh)[0] / WIDTH)
    x, y = np.meshgrid((np.arange(columns) + 0.5) * WIDTH / columns, (np.arange(rows)[::-1] + 0.5) * HEIGHT / rows)
    levels = model.simulate(source).sample(np.column_stack([x.ravel(), y.ravel()]))
    residual = np.array([np.interp(times, model.time.levels, pixel) for pixel in levels.T]).T - frames.reshape(5, -1)
    observation = problem.experiment.observation.films[0]
    bins = observation.readings.bins.of_point
    assert bins.max() + 1 == min(columns * rows, 35)
    sums = np.array([np.bincount(bins, row) for row in residual])
    expected = observation.density * np.sum(sums**2 / np.bincount(bins))
    assert float(problem.misfit(source)) == pytest.approx(expected, rel=1e-9)


def test_a_weight_suits_a_film_however_many_pixels_it_has():
    model = plate_model((16, 12), 20, "foil")
    few, many = (plate_problem(model, *plate_film(n, 3 * n // 4, 21, "foil"), "foil").solve(1e-7) for n in (48, 160))
    assert few.source.distance(many.source) < 0.03 * many.source.norm()


@pytest.mark.slow
@pytest.mark.parametrize("heated", ["seen", "foil"])
def test_the_taylor_test_passes_and_the_three_routes_agree(heated):
    sensor = srcid.Sensor("T", [0.04, 0.03, 0.0][: 2 if heated == "foil" else 3], [0, 10, 20], [21, 25, 30], noise=5.0)
    assert srcid.check_gradient(small(heated, sensor, film=PART)).passed
    gradients = []
    for route in ("taped", "hand", "stepwise"):
        problem = small(heated, sensor, gradient=route)
        functional = problem.reduced_functional(1e-7)
        functional(problem.function(1e4))
        gradients.append(in_order(functional.derivative().riesz_representation()))
    np.testing.assert_allclose(gradients[1:], [gradients[0]] * 2, atol=1e-9 * np.abs(gradients[0]).max())


def test_two_cameras_and_a_thermocouple_are_weighted_by_their_own_noise():
    """Each reads a uniform body wrongly by its own amount, so the answer is their mean by precision."""
    model = srcid.HeatModel(fd.UnitSquareMesh(2, 2), srcid.TimeGrid(1.0, 1), conductivity=1e6)
    left = srcid.Film([1.0], np.full((1, 10, 10), 1.0), corners=[[0, 1], [0.5, 1], [0, 0]], noise=1.0)
    right = srcid.Film([1.0], np.full((1, 5, 5), 2.0), corners=[[0.5, 1], [1, 1], [0.5, 0]], noise=0.25)
    sensor = srcid.Sensor("T", [0.5, 0.5], [1.0], [4.0], noise=0.1)
    solution = srcid.InverseProblem(
        model, [left, sensor, right], srcid.Source(varies="none"), discretisation=False
    ).solve(1e-12)
    assert solution.source.values[0] == pytest.approx((100 * 1 + 400 * 2 + 100 * 4) / 600, rel=1e-6)
    assert list(solution.films) == ["film 1", "film 2"]


@pytest.mark.slow
def test_a_film_fits_a_parameter_of_a_nonlinear_model_and_finds_a_history():
    def model(cells, steps, transfer):
        mesh = fd.RectangleMesh(cells, cells, 0.05, 0.05)
        x, y = fd.SpatialCoordinate(mesh)
        source = srcid.Source(varies="time", factor=fd.exp(-((x - 0.02) ** 2 + (y - 0.03) ** 2) / 0.01**2))
        values = {"capacity": 3.9e6, "conductivity": transfer * (1 + srcid.u / 200), "initial": START}
        return srcid.HeatModel(mesh, srcid.TimeGrid(END, steps), **values), source

    fine, source = model(40, 40, 15.0)
    state = fine.simulate(srcid.SourceFunction(fine, source, 2e7 * fd.sin(np.pi * srcid.t / END) ** 2))
    x, y = np.meshgrid((np.arange(20) + 0.5) / 400, (np.arange(20)[::-1] + 0.5) / 400)
    frames = state.sample(np.column_stack([x.ravel(), y.ravel()]))[::2].reshape(-1, 20, 20)
    frames += NOISE * np.random.default_rng(0).normal(size=frames.shape)
    coarse, source = model(20, 20, srcid.Parameter("k", 10.0, fit=True))
    film = srcid.Film(coarse.time.levels, frames, corners=[[0, 0.05], [0.05, 0.05], [0, 0]])
    solution = srcid.InverseProblem(coarse, film, source, discretisation=True).solve()
    found = solution.parameters["k"]
    assert solution.converged and abs(found.value - 15) < 2 * found.std < 2
    assert solution.source.values.mean() == pytest.approx(1e7, rel=0.01)


def test_a_film_that_begins_warm_starts_from_its_first_frame():
    times, frames = plate_film(60, 45, 41, "foil")
    time = srcid.TimeGrid(END, 20, start=10.0)
    errors = {}
    for initial in ("readings", START):
        mesh = fd.RectangleMesh(30, 22, WIDTH, HEIGHT)
        model = srcid.HeatModel(mesh, time, capacity=3.9e6, conductivity=15.0, initial=initial, extent=scenes.FOIL)
        solution = plate_problem(model, times, frames, "foil").solve(1e-8)
        errors[initial] = error_of(solution.source)
        assert any("initial value" in warning for warning in solution.warnings) == (initial == START)
    assert errors["readings"] < 0.08 and errors[START] > 1
    with pytest.raises(srcid.InputError, match="only an InverseProblem knows the start"):
        plate_model((2, 2), 2, "foil", initial="readings").simulate()


def test_sensors_start_a_rod_on_the_line_through_their_first_readings():
    boundaries = {2: srcid.Boundary(value=10.0)}
    model = srcid.HeatModel(fd.UnitIntervalMesh(40), srcid.TimeGrid(1.0, 4), initial="readings", boundaries=boundaries)
    sensors = [
        srcid.Sensor("a", 0.21, [0, 1], [30, 31]),
        srcid.Sensor("b", 0.5, [0, 1], [22, 22], offset=2.0),
        srcid.Sensor("late", 0.8, [0.5, 1], [99, 99]),
    ]
    start = srcid.InverseProblem(model, sensors, srcid.Source(varies="time")).solve(1.0).state
    assert start.sample([[0.0], [0.21], [0.5], [0.75], [1.0]])[0] == pytest.approx([30, 30, 20, 15, 10], abs=0.01)


@pytest.mark.parametrize("count", [30, 3000])
def test_points_inside_the_body_are_readings(count):
    random = np.random.default_rng(0)
    model = srcid.HeatModel(fd.UnitCubeMesh(3, 3, 3), srcid.TimeGrid(1.0, 5), initial=0.0, conductivity=1e-9)
    points = np.vstack([random.random((count, 3)), [[2, 0, 0], [0.5, 0.5, -0.3]]])
    values = np.outer(model.time.levels, 1 + points @ [1, 2, 3])
    values[2, ::7] = np.nan
    x, y, z = fd.SpatialCoordinate(model.mesh)
    source = srcid.Source(varies="none", factor=1 + x + 2 * y + 3 * z)
    problem = srcid.InverseProblem(model, srcid.PointReadings(model.time.levels, points, values), source)
    solution = problem.solve(1e-14)
    assert solution.source.values[0] == pytest.approx(1, rel=1e-6) and solution.residual_rms < 1e-6
    assert problem.notes == ["2 point(s) of the data lie outside the body and were left out."]
    assert len(solution.fit) == 30 if count == 30 else len(solution.fit) <= 64 + 429
