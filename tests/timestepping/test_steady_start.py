"""A model that begins in its steady state, together with the sources that are sought."""

import firedrake as fd
import numpy as np
import pytest

import firedrake_srcid as srcid
from firedrake_srcid import study, t, u

GRID, DEPTHS = srcid.TimeGrid(100.0, 40), [[0.003], [0.012]]


def wall(cells=10, transfer=500.0, **values):
    cooled = {2: srcid.Boundary(transfer=transfer, ambient=20.0)}
    values = {"capacity": 4e6, "conductivity": 16.0, "initial": "steady", "boundaries": cooled} | values
    return srcid.HeatModel(fd.IntervalMesh(cells, 0.02), GRID, **values)


def readings(flux, **values):
    state = wall(30, known_sources=[srcid.KnownSource(flux, boundary=1)], **values).simulate()
    return study.sensor_data(state, DEPTHS, GRID.levels, noise=0.02)


def heated_face(flux, transfer=500.0):
    return 20 + flux * (1 / transfer + 0.02 / 16)


@pytest.mark.slow
@pytest.mark.parametrize("substeps", [1, None])  # with None, the solve copies the experiment to choose its own
def test_a_factor_that_holds_the_temperature(substeps):
    sensors = readings((500 - u) * (100 + 200 * fd.sin(np.pi * t / 100) ** 2), substeps=1)
    transfer = srcid.Source("h", varies="time", boundary=1, factor=500 - u, prior=100.0)
    solution = srcid.InverseProblem(wall(substeps=substeps), sensors, transfer).solve(penalty="h2")
    assert solution.source.values.max() == pytest.approx(300, abs=5)
    assert solution.state.values[0].max() == pytest.approx(heated_face(480 / (1 / 100 + 1 / 500 + 0.02 / 16)))


@pytest.mark.parametrize("idle", [0.0, 2e3])
def test_a_prior_that_varies_is_taken_at_the_very_start(idle):
    flux, model = srcid.Source(varies="time", boundary=1, prior=idle + 1e3 * t), wall(transfer=50.0)
    solution = srcid.InverseProblem(model, readings(idle + 1e3 * t, transfer=50.0), flux).solve()
    assert solution.state.values[0].max() == pytest.approx(heated_face(idle, 50.0))
    assert solution.source.power().sum() * GRID.step == pytest.approx(5e6 + 100 * idle, rel=5e-3)
    assert model.simulate(solution.source).values[0] == pytest.approx(solution.state.values[0])


def test_a_parameter_in_a_prior_is_fitted():
    flux = srcid.Source("flux", varies="time", boundary=1, prior=srcid.Parameter("idle", 1.5e4, fit=True))
    solution = srcid.InverseProblem(wall(), readings(2e4), flux, discretisation=False).solve()
    assert solution.parameters["idle"].value == pytest.approx(2e4, rel=2e-3)


@pytest.mark.parametrize("flux", [200.0, 0.0, -50.0])
def test_free_convection(flux):
    heater = [srcid.KnownSource(flux, boundary=1)]
    state = wall(transfer=1.4 * abs(u - 20) ** 0.25, known_sources=heater).simulate()
    assert state.sample([0.02]) == pytest.approx(20 + np.sign(flux) * (abs(flux) / 1.4) ** 0.8, abs=1e-4)


@pytest.mark.parametrize(("mean_at_start", "start"), [(False, heated_face(1e4)), (True, heated_face(1e3))])
def test_pulses_at_the_start_draw_a_warning(mean_at_start, start):
    pulses = fd.conditional(srcid.remainder(t, 0.5) < 0.05, 1e4, 0.0)
    heater = srcid.KnownSource(fd.conditional(t <= 0, 1e3, pulses) if mean_at_start else pulses, boundary=1)
    solution = srcid.InverseProblem(wall(known_sources=[heater]), readings(1e3), srcid.Source(varies="time")).solve(1.0)
    assert solution.state.values[0].max() == pytest.approx(start)
    assert any("several pulses in the first step" in warning for warning in solution.warnings) != mean_at_start
    assert any("at its `prior`" in warning for warning in solution.warnings) != mean_at_start
