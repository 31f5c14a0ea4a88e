"""Sensors that lag, and that read a mean."""

import firedrake as fd
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal
from support import random_function, rod

import firedrake_srcid as srcid
from firedrake_srcid.observations.correlation import Noise, spectra_of
from firedrake_srcid.observations.lag import Lag


def shown(model, **mounting):
    """What a sensor shows of the model's own state."""
    times = np.linspace(0, model.time.end, 23)
    sensor = srcid.Sensor("T", mounting.pop("position", None), times, 0 * times, **mounting)
    return times, srcid.InverseProblem(model, sensor, srcid.Source(varies="time")).solve(1e30).fit[0]


@pytest.mark.parametrize("lag", [1e-4, 0.3, 50.0])
def test_a_lagging_sensor_follows_a_ramp_exactly(lag):
    model = rod(2, 5, boundaries={}, initial=7, known_sources=[srcid.KnownSource(2.0)])
    times, trace = shown(model, position=0.3, lag=lag)
    assert trace.model == pytest.approx(7 + 2 * (times + lag * np.expm1(-times / lag)), abs=1e-12)


def test_in_the_papers_scheme_it_follows_the_held_state():
    times = np.array([0.0, 0.1, 0.5, 0.7])
    behind = Lag(srcid.TimeGrid(1, 2), True, times, 0.2).apply(np.array([0.0, 1.0, 1.0]))
    assert behind == pytest.approx([0, *-np.exp(-times[1:] / 0.2)])


@given(st.integers(1, 30), st.booleans(), st.sampled_from([0, 1e-3, 0.1, 10]), st.integers(0, 99))
def test_a_lags_transpose(steps, hold, lag, seed):
    random = np.random.default_rng(seed)
    filtered = Lag(srcid.TimeGrid(1, steps), hold, np.append(random.random(9), [0, 1]), lag)
    levels, dual = random.standard_normal(steps + 1), random.standard_normal(11)
    assert filtered.apply(levels) @ dual == pytest.approx(filtered.transpose(dual) @ levels, abs=1e-12)


def test_means_are_weighted_by_the_symmetry():
    mesh = fd.UnitSquareMesh(3, 3)
    r, z = fd.SpatialCoordinate(mesh)
    model = srcid.HeatModel(mesh, srcid.TimeGrid(1, 2), initial=r + 2 * z, symmetry="cylindrical")
    assert shown(model, region="all")[1].model[0] == pytest.approx(2 / 3 + 1)
    assert shown(model, boundary=4)[1].model[0] == pytest.approx(2 / 3 + 2)
    assert shown(model, boundary=2)[1].position == pytest.approx([1, 0.5])


def test_a_mean_over_many_vertices_is_read_in_blocks(monkeypatch):
    def misfit_and_slope():
        model = rod(6, 9)
        problem = srcid.InverseProblem(model, srcid.Sensor("T", None, model.time.levels, np.ones(10), region="all"))
        functional = problem.reduced_functional(0.1)
        return functional(random_function(problem, 0)), functional.derivative()(random_function(problem, 1))

    whole = misfit_and_slope()
    monkeypatch.setattr("firedrake_srcid.model.observation_matrix.BLOCK_VALUES", 28)
    assert misfit_and_slope() == pytest.approx(whole, rel=1e-12)


@pytest.mark.parametrize(
    ("mounting", "message"),
    [({}, "exactly one"), ({"position": 0, "boundary": 1}, "exactly one"), ({"position": 0, "lag": -1}, "negative")],
)
def test_bad_mountings(mounting, message):
    with pytest.raises(srcid.InputError, match=message):
        shown(rod(2, 2), **mounting)


@pytest.mark.parametrize(("correlation", "shared"), [(0.0, 0.0), (0.9, 0.0), (0.8, 1.0)])
def test_the_residuals_noise_gives_the_variance_of_a_mean(correlation, shared):
    """Of two sensors, whose errors may be the very same."""
    draws = np.random.default_rng(0).standard_normal((2, 20_000))
    errors = signal.lfilter([np.sqrt(1 - correlation**2)], [1, -correlation], draws)
    errors[1] += shared * (errors[0] - errors[1])
    mean = np.full((1, errors.size), errors.size**-0.5)
    spectra = spectra_of((errors - errors.mean()).ravel(), np.arange(errors.size).reshape(2, -1).T, mean)
    noise = Noise(np.zeros(errors.size), [spectra])
    assert noise.covariance(mean).item() == pytest.approx((1 + shared) * (1 + correlation) / (1 - correlation), rel=0.2)
