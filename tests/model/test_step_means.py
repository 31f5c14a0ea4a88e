"""Values that jump or pulse within a time step, against their integrals in closed form."""

import firedrake as fd
import numpy as np
import pytest
import ufl
from hypothesis import given, settings
from hypothesis import strategies as st
from pyadjoint import Control, ReducedFunctional, continue_annotation, pause_annotation, set_working_tape, taylor_test
from scipy.special import erf

import firedrake_srcid as srcid
from firedrake_srcid import study, t

MESH, GRID = fd.IntervalMesh(10, 0.02), srcid.TimeGrid(100.0, 40)
(X,) = fd.SpatialCoordinate(MESH)
INSULATED = {"capacity": 50.0, "conductivity": 1e-3}  # it holds 1 J/(m² K)


def on(condition):
    return fd.conditional(condition, 1.0, 0.0)


def heat_by_step(load, grid=GRID, **more):
    """What an insulated wall gains in each step from a source of this mean density over 50."""
    model = srcid.HeatModel(MESH, grid, **INSULATED, known_sources=[srcid.KnownSource(50 * load)], **more)
    state = model.simulate()
    return np.diff([fd.assemble(50 * state.at(level) * fd.dx) for level in range(grid.steps + 1)])


def pulse_train(times, period, width):
    whole, rest = np.divmod(times, period)
    return whole * width + np.minimum(rest, width)


CURRENT = np.arange(0, 100.01, 0.05), 3.0 * (np.arange(2001) % 20 == 7)  # a triangle of 0.1 s in each second
INTEGRALS = {
    "pulses between the midpoints": (on(srcid.remainder(t, 2.5) < 0.5), lambda s: pulse_train(s, 2.5, 0.5)),
    "pulses on the midpoints": (on(abs(srcid.remainder(t, 2.5) - 1.25) < 0.1), lambda s: 0.08 * s),
    "a laser": (1e6 * on(srcid.remainder(t, 0.0137) < 1e-6), lambda s: 1e6 * pulse_train(s, 0.0137, 1e-6)),
    "one short pulse": (on(ufl.And(t > 51.0, t < 51.001)), lambda s: np.clip(s - 51, 0, 0.001)),
    "a narrow Gaussian": (fd.exp(-(((t - 51) / 1e-3) ** 2)), lambda s: 5e-4 * np.pi**0.5 * erf((s - 51) / 1e-3)),
    "alternating current": (fd.sin(100 * np.pi * t) ** 2, lambda s: s / 2),
    "the peaks of a quick sine": (on(fd.sin(80 * np.pi * t) > 0.99), lambda s: s * np.arccos(0.99) / np.pi),
    "the square of a product": ((50 * X * fd.sin(0.8 * np.pi * t)) ** 2, lambda s: s / 6),
    "ripple on a large load": (t + on(srcid.remainder(t, 2.5) < 0.5), lambda s: s**2 / 2 + pulse_train(s, 2.5, 0.5)),
    "an infinite start": (1 / fd.sqrt(t), lambda s: 2 * np.sqrt(s)),
    "the square of a logged current": (srcid.series(*CURRENT) ** 2, lambda s: 0.3 * np.floor(s + 0.55)),
    "pulses in a place": (
        fd.conditional(ufl.And(X < 0.01, ufl.And(srcid.remainder(t, 2.5) < 0.5, t < 50.2)), 3.0, 1.0),
        lambda s: s + pulse_train(np.minimum(s, 50.2), 2.5, 0.5),
    ),
    "a Gaussian in space and time": (
        fd.exp(-X / 0.02 - ((t - 51) / 0.01) ** 2),
        lambda s: (1 - 1 / np.e) * 5e-3 * np.pi**0.5 * erf((s - 51) / 0.01),
    ),
}


@pytest.mark.parametrize("name", INTEGRALS)
def test_a_load_brings_its_heat_in_each_step(name):
    load, integral = INTEGRALS[name]
    expected = np.diff(integral(GRID.levels))
    assert heat_by_step(load, substeps=1) == pytest.approx(expected, abs=1e-6 * expected.max())


@settings(max_examples=15)
@given(st.floats(0.01, 30), st.floats(0.001, 0.999), st.sampled_from([1, 3]), st.booleans())
def test_any_pulse_train_brings_its_heat_whatever_the_stepping(period, duty, substeps, damped):
    load = on(srcid.remainder(t, fd.Constant(period)) < fd.Constant(duty * period))
    found = heat_by_step(load, srcid.TimeGrid(100.0, 7), substeps=substeps, damped_start=damped)
    assert found == pytest.approx(np.diff(pulse_train(np.linspace(0, 100, 8), period, duty * period)), abs=1e-8)


def test_a_problem_files_pulses_are_reported_as_they_arrive(tmp_path):
    (tmp_path / "problem.toml").write_text("""
        mesh = { interval = [0, 0.02], cells = 10 }
        time = { end = 100, steps = 40 }
        model = { capacity = 4e6, conductivity = 16, initial = 20 }
        source = [{ name = "heater", boundary = "left", known = true, exact = "1e5*(t % 2.5 < 0.5)" }]
    """)
    result = srcid.read_problem(tmp_path / "problem.toml", simulating=True).simulate(tmp_path / "out")
    assert result.summary["sources"]["heater"]["total"] == pytest.approx(2e6)
    assert result.source().values == pytest.approx(2e4)


def test_smooth_loads_and_the_papers_scheme_keep_the_midpoint_rule():
    smooth = fd.sin(t / 7) ** 2 + fd.conditional(t < 31, t, 31) + on(t > 50)  # a kink, and a jump on a level
    middles = GRID.midpoints
    expected = 2.5 * (np.sin(middles / 7) ** 2 + np.minimum(middles, 31) + (middles > 50))
    assert heat_by_step(smooth, substeps=1) == pytest.approx(expected, rel=1e-10)
    assert heat_by_step(on(t > 51), scheme="paper") == pytest.approx(2.5 * (middles > 51), abs=1e-10)


def test_pulsed_surroundings_give_the_mean_of_their_heat():
    pulse, grid = on(srcid.remainder(t, 1.0) < 0.1), srcid.TimeGrid(3000.0, 200)
    faces = {
        520: srcid.Boundary(transfer=0.1 * pulse, ambient=20 + 500 * pulse),
        (0.9 * 300**4 + 0.1 * 800**4) ** 0.25: srcid.Boundary(emissivity=1e-3, surroundings=300 + 500 * pulse),
    }
    for steady, face in faces.items():
        model = srcid.HeatModel(MESH, grid, capacity=50.0, initial=400.0, boundaries={1: face}, units="K")
        assert model.simulate().values[-1] == pytest.approx(steady, rel=1e-3)


def test_absorption_behind_a_receding_front_keeps_its_heat():
    mesh, grid = fd.IntervalMesh(2000, 0.02), srcid.TimeGrid(30.0, 10)
    depth = fd.SpatialCoordinate(mesh)[0] - 1e-4 * t
    load = srcid.KnownSource(on(depth > 0) * fd.exp(-depth / 1e-4) / 1e-4)
    state = srcid.HeatModel(mesh, grid, known_sources=[load], substeps=1).simulate()
    assert fd.assemble(state.at(-1) * fd.dx) == pytest.approx(30, rel=1e-3)


def test_a_travelling_pulse_draws_a_warning():
    model = wall(on(srcid.remainder(t - X / 1e-3, 2.5) < 0.01))
    solution = srcid.InverseProblem(model, readings(model), srcid.Source(varies="time")).solve(1.0)
    assert any("only sampled once in each step" in warning for warning in solution.warnings)


def test_more_pulses_than_can_be_counted_are_refused():
    with pytest.raises(srcid.InputError, match="too often to integrate. Give its mean"):
        heat_by_step(on(srcid.remainder(t, 1e-6) < 1e-7))


def wall(switched=None, **values):
    faces = {2: srcid.Boundary(transfer=500.0)} | values.pop("boundaries", {})
    heaters = [] if switched is None else [srcid.KnownSource(5e5 * switched)]
    return srcid.HeatModel(
        MESH, GRID, capacity=4e6, conductivity=16.0, boundaries=faces, known_sources=heaters, **values
    )


def readings(model, *sources):
    return study.sensor_data(model.simulate(*sources), [[0.003], [0.012]], GRID.levels, noise=0.002)


@pytest.mark.parametrize("time", [30.0, 31.7])
def test_a_doubtful_switching_time_has_its_part_of_the_budget(time):
    flux = srcid.Source("flux", varies="time", boundary=1)
    true = wall(on(t > fd.Constant(time)))
    sensors = readings(true, srcid.SourceFunction(true, flux, 1e4 * fd.sin(np.pi * t / 100) ** 2))

    def solved(switched_on):
        return srcid.InverseProblem(wall(on(t > switched_on)), sensors, flux, discretisation=False).solve(1e-9)

    early, late = (2.5 * solved(fd.Constant(time + shift)).source.power().sum() for shift in (-4, 4))
    budget = solved(srcid.Parameter("on", time, std=4.0)).uncertainty().budget["flux"]
    assert budget["on"] == pytest.approx((late - early) / 2, rel=0.01) and budget["on"] > 3e4


SWITCHED = {
    "a heater, from the start": (lambda p: wall(on(t >= p)), 0.0, 13.3),
    "a period": (lambda p: wall(on(srcid.remainder(t, p) < 10)), 30.0, 33.3),
    "a duty shorter than a step": (lambda p: wall(on(srcid.remainder(t, 1.0) < p)), 0.1, 0.37),
    "a root after its start": (lambda p: wall(fd.conditional(t > p, fd.sqrt(t - p) * X / 0.02, 0)), 20.0, 33.3),
    "a fan": (lambda p: wall(5.0, boundaries={1: srcid.Boundary(transfer=2e3 * on(t > p))}), 50.0, 33.3),
    "a fixed value": (lambda p: wall(boundaries={1: srcid.Boundary(value=9 * on(t > p))}, substeps=2), 25.0, 33.3),
    "a logged threshold": (lambda p: wall(on(srcid.series([0, 50, 100], [0, 1, 0]) > p)), 0.5, 0.33),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", SWITCHED)
def test_a_jump_in_time_is_fitted(name):
    model, start, true = SWITCHED[name]
    sensors = readings(model(srcid.Parameter("p", true)))
    problem = srcid.InverseProblem(model(srcid.Parameter("p", start, fit=True)), sensors, [], discretisation=False)
    assert srcid.check_gradient(problem).passed
    solution = problem.solve()
    found = solution.parameters["p"]
    assert solution.converged and abs(found.value - true) < 4 * found.std < 0.01 * true


@pytest.mark.slow
@pytest.mark.parametrize("route", ["taped", "stepwise"])
def test_the_tape_has_the_derivative_by_a_switching_time(route):
    switched_on = srcid.Parameter("on", 31.0, fit=True)
    problem = srcid.InverseProblem(wall(on(t > switched_on)), readings(wall(on(t > 50))), [], gradient=route)
    with set_working_tape():
        continue_annotation()
        control = Control(switched_on)
        misfit = ReducedFunctional(problem.misfit(), control)
        pause_annotation()
        assert taylor_test(misfit, switched_on, switched_on.like(50.0)) > 1.95


def test_a_jump_that_cannot_be_followed_is_refused():
    moving = srcid.Parameter("on", 31.0, std=1.0)
    current = srcid.series([0, 20, 40, 100], [0, 1, 2, 3])
    with pytest.raises(srcid.InputError, match="'on' cannot be fitted or doubted.*paper's scheme"):
        wall(on(t > moving), scheme="paper")
    with pytest.raises(srcid.InputError, match="'on' cannot be fitted or doubted.*formula of series"):
        wall(srcid.at_stamps(current * on(t > moving)))
    wall(srcid.at_stamps(fd.conditional(t > moving, current * (t - moving), 0)))  # a kink has a derivative
